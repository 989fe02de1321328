"""A moving sVOI in synthetic tissue, placed in the built-in atlas.

python benchmarks/querying.py h01      regions, neuron ids and the synapse count
python benchmarks/querying.py cable    every key, beside brain-indexer's box query if that is installed
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
from measure import machine, timed
from tissue import store

import nanoatlas
from nanoatlas.core.columns import concat, xyz
from nanoatlas.formats.atlases.reader import read_atlas
from nanoatlas.macro.transform import Affine
from nanoatlas.query.scan import middle_view
from nanoatlas.query.store import Store, snapshot_of
from nanoatlas.store.cache import Cache
from nanoatlas.store.schema import far_ends

QUICK = ("regions", "neurons", "synapses")
ALL = (*QUICK, "tracts", "somata", "afferent", "efferent", "circuits")


def opened(name: str) -> Store:
    """The store as if built with --atlas aal3, lying across the border of two regions."""
    result, move = nanoatlas.open(store(name)), np.eye(4)
    move[:3, 3] = (-38.5e6, -22.5e6, 55e6)
    snapshot = snapshot_of(result)
    snapshot.macro = replace(snapshot.macro, regions=read_atlas("aal3"), transform=Affine(move))
    return result


def walk(half_side: float, edge: float, steps: int) -> list[nanoatlas.Box]:
    """Cubes along a loop inside the tissue, a fifth of their edge apart at most."""
    angles = np.linspace(0, 2 * np.pi, steps)
    radius = min(half_side - edge / 2, edge * steps / 60)
    centers = radius * np.column_stack([np.cos(angles), np.sin(angles), np.sin(2 * angles) / 2]) + (0, 0, 550)
    return [nanoatlas.Box.cube(center, edge) for center in centers]


def latencies(label: str, ask: Callable[[nanoatlas.Box], object], boxes: list[nanoatlas.Box]) -> None:
    times = [timed(lambda box=box: ask(box))[0] * 1000 for box in boxes]
    print(f"{label}: median {np.median(times):.1f} ms, 95th percentile {np.percentile(times, 95):.1f} ms")


def keys_of(atlas: Store, keys: tuple[str, ...]) -> Callable[[nanoatlas.Box], object]:
    return lambda box: [getattr(result, key) for result in [atlas.query(box)] for key in keys]


def h01() -> None:
    atlas = opened("h01")
    ask, snapshot = keys_of(atlas, QUICK), snapshot_of(atlas)
    ask(nanoatlas.Box.cube((0, 0, 20), 50))  # loads the kernels and the index

    def cold(box: nanoatlas.Box) -> object:
        snapshot.cache = Cache(snapshot.cache.limit)
        return ask(box)

    latencies("50 um, cold (no decoded block cached)", cold, walk(500, 50, 60))
    for edge, steps in ((50, 300), (400, 12)):
        for label in ("first pass", "warm"):
            latencies(f"{edge} um, {label}", ask, walk(500, edge, steps))


def cable() -> None:
    atlas, boxes = opened("cable-10m"), walk(135, 50, 40)
    for label in ("first pass", "warm"):
        latencies(f"all keys, {label}", keys_of(atlas, ALL), boxes)
    latencies("neurons and synapses, warm", keys_of(atlas, QUICK[1:]), boxes)
    print(f"a typical answer: {atlas.query(boxes[5])}, {len(atlas.query(boxes[5]).circuits):,} circuits")
    if find_spec("brain_indexer"):
        peer(atlas, boxes)


def peer(atlas: Store, boxes: list[nanoatlas.Box]) -> None:
    """brain-indexer lists segments and synapses, in memory. It has no regions, afferents or circuits."""
    from brain_indexer import core

    snapshot = snapshot_of(atlas)
    blocks = snapshot.blocks_meeting("cable", np.array([-140, -140, 480]) * 1000, np.array([140, 140, 620]) * 1000)
    table = concat(snapshot.block("cable", block, keep=False) for block in blocks.tolist())
    middles = np.concatenate([middle_view(snapshot, block) for block in blocks.tolist()]) / 1000
    started, segments, synapses = time.perf_counter(), core.MorphIndexBulkBuilder(), core.SynapseIndexBulkBuilder()
    ends = np.stack([far_ends(table), xyz(table)], axis=1).astype(np.float32) / 1000
    for neuron in np.unique(table["neuron"]).tolist():
        points = ends[table["neuron"] == neuron].reshape(-1, 3)
        offsets = np.arange(0, len(points), 2)
        segments._add_neuron(
            neuron, points, np.zeros(len(points), np.float32), offsets, np.zeros(len(offsets), np.uint8), False
        )
    segments._finalize()
    segments, numbers = segments._index(), np.arange(len(middles))
    synapses._add_synapses(numbers, numbers, numbers, middles.astype(np.float32))
    synapses._finalize()
    synapses = synapses._index()
    print(f"brain-indexer: indexed the {len(ends):,} segments around the walk in {time.perf_counter() - started:.0f} s")

    def ask(box: nanoatlas.Box) -> object:
        neurons = np.unique(segments._find_intersecting_box_np(box.low, box.high, "best_effort")["gid"])
        return neurons, synapses._count_intersecting(box.low, box.high, "best_effort")

    latencies("brain-indexer, neurons and synapses", ask, boxes)


if __name__ == "__main__":
    print(machine())
    {"h01": h01, "cable": cable}[sys.argv[1]]()
