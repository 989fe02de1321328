"""Synapse F1 on traced tissue: at the default reach, with --reach auto, and calibrated.

python benchmarks/trust.py DATA    a folder with larva-l1, larva-l3 and mouse-cerebellum
"""

import sys
import tempfile
import warnings
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import nanoatlas
from nanoatlas.proofreading.api import edit
from nanoatlas.proofreading.calibrate import calibrate

SETS = ("larva-l1", "larva-l3", "mouse-cerebellum")
POSITIONS = [f"{side}_{axis}" for side in ("pre", "post") for axis in "xyz"]


def f1(found: pd.DataFrame, true: pd.DataFrame) -> float:
    first, second = (
        Counter(zip(*(t[c] for c in ("pre_neuron", "post_neuron", *POSITIONS)), strict=True)) for t in (found, true)
    )
    return 2 * (first & second).total() / (len(found) + len(true))


def paired(store: Path, **settings: object) -> pd.DataFrame:
    """The synapses, in nanometres."""
    with edit(store) as editor:
        editor.pair(**settings)
    found = nanoatlas.open(store).table("synapses")
    return found.assign(**{name: (found[name] * 1000).round().astype(int) for name in POSITIONS})


def fitted(store: Path, sample: pd.DataFrame) -> Path:
    sample.to_csv(table := store.with_suffix(".csv"), index=False)
    calibrate(store, table, units="nm", output=(settings := store.with_suffix(".json")), overwrite=True)
    return settings


def main(data: Path, folder: Path) -> None:
    truth = {
        n: pd.read_csv(data / n / "true-synapses.csv", dtype={"pre_neuron": str, "post_neuron": str}) for n in SETS
    }
    for name, true in truth.items():
        store = folder / f"{name}.zarr"
        nanoatlas.build(list((data / name).glob("swc")), store, terminals=data / name / "terminals.csv", units="nm")
        default, auto = (f1(paired(store, reach=reach), true) for reach in ("400nm", "auto"))
        print(f"{name}: 400nm {default:.3f}; auto {auto:.3f} at {nanoatlas.open(store).info()['pairing']['reach_nm']}")
        scores = []
        for column in POSITIONS[3:]:
            edges = [-np.inf, *true[column].quantile([0.2, 0.4, 0.6, 0.8]), np.inf]
            for slab in pairwise(edges):
                inside = true[column].between(*slab, "left")
                found = paired(store, settings=fitted(store, true[inside]))
                scores.append(f1(found[~found[column].between(*slab, "left")], true[~inside]))
        print(f"  15 fifths, scored on the rest: mean {np.mean(scores):.3f}, {min(scores):.3f} to {max(scores):.3f}")
    for teacher, name in (SETS[:2], SETS[1::-1]):
        settings = fitted(folder / f"{teacher}.zarr", truth[teacher])
        print(f"{name}, fitted to {teacher}: {f1(paired(folder / f'{name}.zarr', settings=settings), truth[name]):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
