"""The synthetic tissue that the benchmarks share. Each set is made once, and kept in the work folder.

python benchmarks/tissue.py NAME    makes a set and its store, and prints the store's path
"""

import shutil
import sys
from pathlib import Path

from measure import WORK, run_measured

NANOATLAS = (sys.executable, "-m", "nanoatlas")

# Neurons, synapses, and whether it is site tables without cable. All but the last have H01's density.
SETS = {
    "sites-1m": (142, 1_000_000, True),
    "sites-10m": (1_421, 10_000_000, True),
    "h01": (19_000, 133_700_000, True),
    "cable-10m": (1_421, 10_000_000, False),
    "circuits-10m": (19_000, 11_000_000, True),
}


def inputs(name: str) -> Path:
    neurons, synapses, tables = SETS[name]
    if not (folder := WORK / name).exists():
        sizes = ("--neurons", neurons, "--synapses", synapses, *["--tables"] * tables)
        seconds, gigabytes = run_measured(*NANOATLAS, "synth", "-o", folder, *sizes)
        print(f"synth {name}: {seconds:.0f} s, {gigabytes:.2f} GB")
    return folder


def build(name: str, *flags: object) -> tuple[float, float]:
    """Build a set's store from nothing. Returns the seconds, and the peak GB over all processes."""
    folder, path = inputs(name), WORK / f"{name}.zarr"
    shutil.rmtree(path, ignore_errors=True)
    tables = ("--terminals", folder / "terminals", "--neurons", folder / "neurons.csv")
    return run_measured(*NANOATLAS, "build", *(tables if SETS[name][2] else [folder / "neurons"]), "-o", path, *flags)


def store(name: str) -> Path:
    if not (path := WORK / f"{name}.zarr").exists():
        print("build {}: {:.0f} s, {:.2f} GB".format(name, *build(name)))
    return path


if __name__ == "__main__":
    print(store(sys.argv[1]))
