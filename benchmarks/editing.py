"""Edits of a synthetic store against a rebuild of it. The store itself is left alone.

python benchmarks/editing.py [STORE SRC...]    by default the set cable-10m
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tissue
from measure import machine, run_measured, timed

import nanoatlas
from nanoatlas.proofreading.api import edit
from nanoatlas.proofreading.editor import Editor
from nanoatlas.query.store import Store, snapshot_of
from nanoatlas.store.history import undo


def shifted(store: Store, id: str) -> nanoatlas.Neuron:
    """Every node and terminal 100 nm aside, so that nothing of the old neuron can be kept."""
    neuron = store.neuron(id)
    neuron.points, neuron.terminals.points = neuron.points + 0.1, neuron.terminals.points + 0.1
    return neuron


def measure(path: Path, title: str, change: Callable[[Editor], object], rebuild: float) -> None:
    def run() -> None:
        with edit(path) as editor:
            change(editor)

    started = time.process_time()
    seconds, _ = timed(run)
    busy = time.process_time() - started
    print(f"{title}: {seconds:.2f} s ({busy:.2f} s of CPU), 1/{rebuild / seconds:.0f} of a rebuild")


def main(original: Path, sources: list[str], folder: Path) -> None:
    rebuild, _ = run_measured(*tissue.NANOATLAS, "build", *sources, "-o", folder / "rebuilt.zarr")
    # Pieces never change, and the root is replaced rather than rewritten, so links will do for a copy.
    path = shutil.copytree(
        original, folder / "edited.zarr", copy_function=os.link, ignore=shutil.ignore_patterns("work")
    )
    snapshot = snapshot_of(store := nanoatlas.open(path))
    print(f"{store}, synthetic, in {len(snapshot.blocks['pre'])} blocks; a rebuild takes {rebuild:.1f} s")
    places = np.bincount(
        np.concatenate([snapshot.group("places", g)["neuron"] for g in range(len(snapshot.groups["nodes"]))])
    )
    order, ids = np.argsort(places), snapshot.catalogue.ids
    local = [n for n in order if snapshot.catalogue.texts["type"][n] == "interneuron"] or order.tolist()
    cases = {"warm-up: the smallest neuron": order[0], "the median interneuron": local[len(local) // 2]}
    for title, number in (cases | {"the median neuron": order[len(order) // 2]}).items():
        neuron = shifted(store, ids[number])
        title = f"replace {title} ({len(neuron.terminals):,} terminals, {places[number]} blocks)"
        measure(path, title, lambda editor, neuron=neuron: editor.replace(neuron), rebuild)
    neuron = store.neuron(ids[local[len(local) // 2 - 1]])
    at = neuron.terminals.points[0]
    measure(
        path,
        "move a terminal",
        lambda editor: editor.move_terminal(
            neuron.id, at + 0.2, position=at, kind="pre" if neuron.terminals.pre[0] else "post"
        ),
        rebuild,
    )
    nanoatlas.write(shifted(store, neuron.id), folder / "one.nn")
    seconds, _ = run_measured(*tissue.NANOATLAS, "edit", "replace", path, folder / "one.nn")
    print(f"replace an interneuron from the command line, start-up included: {seconds:.2f} s")

    edited = nanoatlas.open(path)
    measure(path, "pair the whole store anew", Editor.pair, rebuild)
    paired = nanoatlas.open(path)
    assert edited.info() | {"version": 0} == paired.info() | {"version": 0}
    assert not (edited.connectome != paired.connectome).nnz
    print(f"undo: {timed(lambda: undo(path))[0]:.3f} s")
    print(f"open with a least confidence of 0.8: {timed(lambda: nanoatlas.open(path, min_confidence=0.8))[0]:.1f} s")


if __name__ == "__main__":
    print(machine())
    original, *sources = sys.argv[1:] or (str(tissue.store("cable-10m")), str(tissue.inputs("cable-10m") / "neurons"))
    with tempfile.TemporaryDirectory(dir=Path(original).resolve().parent) as scratch:
        main(Path(original), sources, Path(scratch))
