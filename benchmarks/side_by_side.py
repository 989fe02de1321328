"""The same work under this checkout and under an older one, through public names alone. All data is synthetic.

python benchmarks/side_by_side.py OLD [NAME...]    OLD is the checkout. The sets are sites-10m and cable-10m by default

Each checkout builds its own store from the same inputs, queries it, and for a set with cable edits it.
For reading, run benchmarks/reading.py under each, with PYTHONPATH set to the checkout.
"""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import tissue
from measure import WORK, machine, run_measured, timed

import nanoatlas

THIS_CHECKOUT = Path(__file__).resolve().parents[1]
STORE = WORK / "side-by-side.zarr"
CUBES = 30
CUBE_UM = 50
EDITS = 3
QUICK = ("neurons", "synapses")
ALL = (*QUICK, "somata", "afferent", "efferent", "circuits")


def answer(store: "nanoatlas.Store", keys: tuple[str, ...], center: np.ndarray) -> list[object]:
    result = store.query(nanoatlas.Box.cube(center, CUBE_UM))
    return [getattr(result, key) for key in keys]


def time_queries(keys: tuple[str, ...]) -> dict[str, float]:
    store = nanoatlas.open(STORE)
    somata = store.table("neurons")[["soma_x", "soma_y", "soma_z"]]
    centers = somata.sample(CUBES, random_state=0).to_numpy().round()
    seconds = {}
    for label in ("first pass", "again"):
        times = [timed(partial(answer, store, keys, center))[0] for center in centers]
        seconds[f"a cube, {len(keys)} keys, {label}"] = float(np.median(times))
    return seconds


def replace_shifted(neuron: "nanoatlas.Neuron") -> None:
    neuron.points = neuron.points + 0.1
    neuron.terminals.points = neuron.terminals.points + 0.1
    with nanoatlas.edit(STORE) as editor:
        editor.replace(neuron)


def time_edits() -> dict[str, float]:
    """The first edit loads the kernels, and is not counted."""
    store = nanoatlas.open(STORE)
    neurons = [store.neuron(id) for id in store.neurons[: EDITS + 1]]
    times = [timed(partial(replace_shifted, neuron))[0] for neuron in neurons]
    return {"replace a neuron": float(np.mean(times[1:]))}


def time_use(has_cable: bool) -> dict[str, float]:
    seconds = time_queries(QUICK)
    if has_cable:
        seconds |= time_queries(ALL) | time_edits()
    return seconds


def measure(checkout: Path, name: str) -> dict[str, float]:
    """Return the seconds of each kind of work under one checkout."""
    python = ["env", f"PYTHONPATH={checkout}:{THIS_CHECKOUT / 'benchmarks'}", sys.executable, "-P"]
    for each in ("sites-1m", name):  # the first compiles the kernels
        shutil.rmtree(STORE, ignore_errors=True)
        seconds, _ = run_measured(*python, "-m", "nanoatlas", "build", *tissue.build_arguments(each), "-o", STORE)
    used = subprocess.run([*python, __file__, "--use", name], check=True, stdout=subprocess.PIPE)
    shutil.rmtree(STORE)
    return {"build": seconds} | json.loads(used.stdout)


def main(old_checkout: str, *names: str) -> None:
    print(machine())
    for name in names or ("sites-10m", "cable-10m"):
        old = measure(Path(old_checkout).resolve(), name)
        new = measure(THIS_CHECKOUT, name)
        for work, seconds in new.items():
            print(f"{name}, {work}: {seconds:.3g} s against {old[work]:.3g} s, {seconds / old[work]:.2f} of the time")


if __name__ == "__main__":
    if sys.argv[1] == "--use":
        print(json.dumps(time_use(tissue.SETS[sys.argv[2]].form == "cable")))
    else:
        main(*sys.argv[1:])
