"""Peak memory of builds whose synthetic input is lopsided.

python benchmarks/extremes.py [clump] [giant] [files]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas
from measure import machine, run_measured
from tissue import NANOATLAS

import nanoatlas


def sites(path: Path, neurons: np.ndarray, points: np.ndarray) -> list[object]:
    """Alternately presynaptic and postsynaptic."""
    table = {"neuron_id": neurons, "kind": np.resize(["pre", "post"], len(points))}
    pandas.DataFrame(table | dict(zip("xyz", points.round(3).T, strict=True))).to_parquet(path)
    return ["--terminals", path]


def clump(folder: Path, rng: np.random.Generator) -> list[object]:
    """2M sites in a cube of 10 um, 7,500 times as dense as H01."""
    return sites(folder / "sites.parquet", rng.integers(1000, size=2 * 10**6), rng.uniform(0, 10, (2 * 10**6, 3)))


def giant(folder: Path, rng: np.random.Generator) -> list[object]:
    """One neuron with 2M nodes and 2M terminals, and a small partner."""
    count = 2 * 10**6
    points = np.cumsum(rng.normal(0, 0.5, (count, 3)), axis=0).round(3)
    own = nanoatlas.Terminals(points, np.ones(count, bool), nodes=np.arange(count))
    cell = nanoatlas.Neuron("giant", points, np.arange(count) - 1, types=np.full(count, 2), terminals=own)
    nanoatlas.write([cell, nanoatlas.Neuron("small", terminals=nanoatlas.Terminals(points[::100]))], folder / "a.nn")
    return [folder / "a.nn"]


def files(folder: Path, rng: np.random.Generator) -> list[object]:
    """100,000 SWC files of three nodes."""
    for i, (x, y, z) in enumerate(rng.uniform(0, 100, (100_000, 3)).round(2)):
        rows = f"1 1 {x} {y} {z} 1 -1\n2 2 {x + 3:.2f} {y} {z} 0.2 1\n3 3 {x} {y + 3:.2f} {z} 0.3 1\n"
        (folder / f"{i}.swc").write_text(rows)
    return [folder]


if __name__ == "__main__":
    print(machine())
    for make in (clump, giant, files):
        if make.__name__ in (sys.argv[1:] or [make.__name__]):
            with tempfile.TemporaryDirectory() as home:
                (folder := Path(home, "input")).mkdir()
                given, store = make(folder, np.random.default_rng(0)), Path(home, "s.zarr")
                seconds, gigabytes = run_measured(*NANOATLAS, "build", *given, "-o", store)
                print(f"{make.__name__}: {seconds:.0f} s, {gigabytes:.2f} GB, {nanoatlas.open(store)}")
