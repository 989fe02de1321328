"""Edits of a synthetic store. They go to a copy, so the store itself is left alone.

python benchmarks/editing.py cable         replacing neurons of cable-10m, against a rebuild
python benchmarks/editing.py label NAME    relabelling a cell and a fragment: fragments-10m or fragments-h01
python benchmarks/editing.py join NAME     joining, moving, rejecting and removing, in the same stores
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tissue
from measure import WORK, machine, run_measured, timed

import nanoatlas
from nanoatlas.proofreading.editor import Editor
from nanoatlas.query.store import Store, snapshot_of
from nanoatlas.store.neuron_rows import blocks_of


def copy_of(name: str, folder: Path) -> Path:
    """Pieces never change, and the root is replaced rather than rewritten, so links will do for a copy."""
    return shutil.copytree(tissue.store(name), folder / "edited.zarr", copy_function=os.link)


def seconds_to_edit(path: Path, change: Callable[[Editor], object]) -> float:
    def run() -> None:
        with nanoatlas.edit(path) as editor:
            change(editor)

    return timed(run)[0]


def shifted(store: Store, id: str) -> nanoatlas.Neuron:
    """Return a neuron with every node and terminal 100 nm aside, so that nothing of the old one can be kept."""
    neuron = store.neuron(id)
    neuron.points = neuron.points + 0.1
    neuron.terminals.points = neuron.terminals.points + 0.1
    return neuron


def cable(folder: Path) -> None:
    rebuild, _ = tissue.build("cable-10m")
    path = copy_of("cable-10m", folder)
    store = nanoatlas.open(path)
    snapshot = snapshot_of(store)
    print(f"{store}, synthetic, in {snapshot.block_count} blocks; a rebuild takes {rebuild:.1f} s")

    def report(title: str, change: Callable[[Editor], object]) -> None:
        seconds = seconds_to_edit(path, change)
        print(f"{title}: {seconds:.2f} s, 1/{rebuild / seconds:.0f} of a rebuild")

    cells = snapshot.catalogue.cells
    spread = np.array([len(blocks_of(snapshot, cells[row : row + 1])) for row in range(len(cells))])
    ids = snapshot.catalogue.ids_of(cells).to_pylist()
    types = snapshot.catalogue.label("type", cells).to_pylist()
    by_spread = np.argsort(spread).tolist()
    interneurons = [row for row in by_spread if types[row] == "interneuron"] or by_spread
    cases = {
        "the smallest neuron, with loading the kernels": by_spread[0],
        "the median interneuron": interneurons[len(interneurons) // 2],
        "the median neuron": by_spread[len(by_spread) // 2],
    }
    for title, row in cases.items():
        neuron = shifted(store, ids[row])
        size = f"{len(neuron.terminals):,} terminals, {spread[row]} blocks"
        report(f"replace {title} ({size})", partial(Editor.replace, neurons=neuron))

    neuron = store.neuron(ids[interneurons[len(interneurons) // 2 - 1]])
    target = neuron.terminals.points[0] + 0.2
    report("move a terminal", lambda editor: editor.move_terminal(neuron.id, target, terminal=neuron.terminals.ids[0]))
    nanoatlas.write(shifted(store, neuron.id), folder / "one.nn")
    seconds, _ = run_measured(*tissue.NANOATLAS, "edit", "replace", path, folder / "one.nn")
    print(f"replace an interneuron from the command line, start-up included: {seconds:.2f} s")
    print(f"undo: {timed(partial(nanoatlas.undo, path))[0]:.2f} s")

    seconds, confident = timed(partial(nanoatlas.open, path, min_confidence=0.8))
    print(
        f"open with min_confidence=0.8: {seconds:.3f} s; its totals, when asked for: {timed(confident.info)[0]:.1f} s"
    )


def label(folder: Path, name: str) -> None:
    path = copy_of(name, folder)
    catalogue = snapshot_of(nanoatlas.open(path)).catalogue
    numbers = catalogue.numbers_in(0)
    examples = {"a cell": catalogue.cells[:1], "a fragment": numbers[~catalogue.is_cell(numbers)][:1]}
    for title, number in examples.items():
        (id,) = catalogue.ids_of(number).to_pylist()
        seconds = seconds_to_edit(path, partial(Editor.label, id=id, type="basket"))
        print(f"relabel {title}: {seconds:.2f} s")
    seconds, _ = run_measured(*tissue.NANOATLAS, "edit", "label", path, id, "--type", "chandelier")
    print(f"relabel from the command line, start-up included: {seconds:.2f} s")


def join(folder: Path, name: str) -> None:
    path = copy_of(name, folder)
    store = nanoatlas.open(path)
    catalogue = snapshot_of(store).catalogue
    cell, other_cell = catalogue.ids_of(catalogue.cells[:2]).to_pylist()
    neuron = store.neuron(cell)
    place = neuron.terminals.points[neuron.terminals.pre][0]
    nearby = store.query(nanoatlas.Ball(place, 2)).table("synapses")
    is_fragment = ~catalogue.is_cell(catalogue.find(nearby["pre_neuron"]))
    fragment = nearby["pre_neuron"][is_fragment].iloc[0]
    print(f"{store}, synthetic; the cell has {len(neuron.terminals):,} terminals")
    changes = {
        "reject a synapse, with loading the kernels": lambda editor: editor.reject(nearby["synapse_id"][0], near=place),
        "join a fragment to a cell": lambda editor: editor.merge(cell, fragment),
        "move a terminal": lambda editor: editor.move_terminal(cell, place + 0.2, position=place, kind="pre"),
        "join two cells": lambda editor: editor.merge(other_cell, cell),
        "remove both": lambda editor: editor.remove(other_cell),
    }
    for title, change in changes.items():
        print(f"{title}: {seconds_to_edit(path, change):.2f} s")


if __name__ == "__main__":
    print(machine())
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as home:
        {"cable": cable, "label": label, "join": join}[sys.argv[1]](Path(home), *sys.argv[2:])
