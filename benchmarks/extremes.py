"""Peak memory of builds whose synthetic input is lopsided.

python benchmarks/extremes.py [clump] [giant] [files]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import machine, run_measured
from tissue import NANOATLAS

import nanoatlas

ROWS = 2 * 10**6


def clump(folder: Path, rng: np.random.Generator) -> list[object]:
    """2M terminals in a cube of 10 um, 7,500 times as dense as H01."""
    table = {"neuron_id": rng.integers(1000, size=ROWS), "kind": np.resize(["pre", "post"], ROWS)}
    for axis in "xyz":
        table[axis] = rng.uniform(0, 10, ROWS).round(3)
    pd.DataFrame(table).to_parquet(folder / "sites.parquet")
    return ["--terminals", folder / "sites.parquet"]


def giant(folder: Path, rng: np.random.Generator) -> list[object]:
    """One neuron with 2M nodes and 2M terminals, and a small partner."""
    points = np.cumsum(rng.normal(0, 0.5, (ROWS, 3)), axis=0).round(3)
    rows = np.arange(ROWS)
    outputs = nanoatlas.Terminals(points, np.ones(ROWS, bool), nodes=rows)
    large = nanoatlas.Neuron("giant", points, rows - 1, types=np.full(ROWS, 2), terminals=outputs)
    small = nanoatlas.Neuron("small", terminals=nanoatlas.Terminals(points[::100]))
    nanoatlas.write([large, small], folder / "a.nn")
    return [folder / "a.nn"]


def files(folder: Path, rng: np.random.Generator) -> list[object]:
    """100,000 SWC files of three nodes."""
    for number, (x, y, z) in enumerate(rng.uniform(0, 100, (100_000, 3)).round(2)):
        rows = f"1 1 {x} {y} {z} 1 -1\n2 2 {x + 3:.2f} {y} {z} 0.2 1\n3 3 {x} {y + 3:.2f} {z} 0.3 1\n"
        (folder / f"{number}.swc").write_text(rows)
    return [folder]


CASES = {"clump": clump, "giant": giant, "files": files}


def measure(name: str, home: Path) -> None:
    folder = home / "input"
    folder.mkdir()
    arguments = CASES[name](folder, np.random.default_rng(0))
    seconds, gigabytes = run_measured(*NANOATLAS, "build", *arguments, "-o", home / "s.zarr")
    print(f"{name}: {seconds:.0f} s, {gigabytes:.2f} GB, {nanoatlas.open(home / 's.zarr')}")


if __name__ == "__main__":
    print(machine())
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as temporary:
            measure(case, Path(temporary))
