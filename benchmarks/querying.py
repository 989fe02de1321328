"""Cubes in synthetic tissue: their regions, the ids of their neurons, and their count of synapses.

python benchmarks/querying.py fragments NAME    opening, and a 50 um cube beside DuckDB: fragments-10m or fragments-h01
python benchmarks/querying.py sites NAME        cubes of 50 um and 0.4 mm, in the built-in atlas: sites-10m or h01
python benchmarks/querying.py cable             every key, beside brain-indexer's box query if that is installed

In a first pass the cube never returns to a place, and the store has just been opened. An earlier pass, which is
reported too, has brought the files of those places into the system's cache.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import fragments_duckdb
import numpy as np
import tissue
from measure import machine, run_measured, timed

import nanoatlas
from nanoatlas import Box
from nanoatlas.core.columns import concat, rows_by_value, xyz
from nanoatlas.formats.atlases.reader import read_macro
from nanoatlas.macro.transform import Affine
from nanoatlas.query.blocks import middle_view
from nanoatlas.query.store import Store, snapshot_of
from nanoatlas.store.cache import Cache
from nanoatlas.store.schema import far_ends

QUICK = ("regions", "neurons", "synapses")
ALL = (*QUICK, "tracts", "somata", "afferent", "efferent", "circuits")
REGION_BORDER_NM = (-38.5e6, -22.5e6, 55e6)
FIRST_QUERY = """
import sys, nanoatlas
result = nanoatlas.open(sys.argv[1]).query(nanoatlas.Box.cube(sys.argv[2], 50))
assert result.neurons and result.synapses
"""


def in_atlas(name: str) -> Store:
    """Return a set's store as if it had been built with --atlas aal3, lying across the border of two regions."""
    store = nanoatlas.open(tissue.store(name))
    shift = np.eye(4)
    shift[:3, 3] = REGION_BORDER_NM
    snapshot_of(store).macro = replace(read_macro("aal3", None, None, None, None), transform=Affine(shift))
    return store


def scattered_cubes(store: Store, edge: float, most: int) -> list[Box]:
    """Return cubes inside the tissue that do not overlap, in a random order."""
    low, high = np.array(store.info()["bounds_um"])
    counts = np.maximum((high - low) // edge, 1).astype(int)
    margin = (high - low - counts * edge) / 2
    cells = np.random.default_rng(0).permutation(counts.prod())[:most]
    corners = low + margin + edge * np.column_stack(np.unravel_index(cells, counts))
    return [Box(corner.round(3), (corner + edge).round(3)) for corner in corners]


def walk(half_side: float, edge: float, steps: int) -> list[Box]:
    """Return cubes along a loop inside the tissue, a fifth of their edge apart at most."""
    angles = np.linspace(0, 2 * np.pi, steps)
    radius = min(half_side - edge / 2, edge * steps / 60)
    loop = np.column_stack([np.cos(angles), np.sin(angles), np.sin(2 * angles) / 2])
    return [Box.cube(center, edge) for center in radius * loop + (0, 0, 550)]


def latencies(label: str, ask: Callable[[Box], object], boxes: list[Box]) -> None:
    times = [timed(partial(ask, box))[0] * 1000 for box in boxes]
    print(f"{label}: median {np.median(times):.1f} ms, 95th percentile {np.percentile(times, 95):.1f} ms")


def answer(store: Store, keys: tuple[str, ...], box: Box) -> list[object]:
    result = store.query(box)
    return [getattr(result, key) for key in keys]


def ask_duckdb(connection: Any, box: Box) -> list[tuple]:
    corners = np.rint(np.array([box.low, box.high]) * 1000).tolist()
    return connection.execute(fragments_duckdb.cube_query(*corners)).fetchall()


def fragments(name: str) -> None:
    import duckdb

    path = tissue.store(name)
    store = nanoatlas.open(path)
    center = np.mean(store.info()["bounds_um"], axis=0)
    commands = {
        "open and a first query": [sys.executable, "-c", FIRST_QUERY, path, ",".join(map(str, center))],
        "info": [*tissue.NANOATLAS, "info", path],
    }
    for label, command in commands.items():
        seconds, gigabytes = min(run_measured(*command) for _ in range(3))
        print(f"{label}, as a process: {seconds:.2f} s, {gigabytes:.2f} GB")
    seconds, _ = timed(partial(nanoatlas.open, path, min_confidence=0.8))
    print(f"open with min_confidence: {seconds * 1000:.1f} ms")

    boxes = scattered_cubes(store, 50, 200)
    for label in ("files as they are", "first pass"):
        ask = partial(answer, nanoatlas.open(path), ("neurons", "synapses"))
        latencies(f"50 um, {label}", ask, boxes)
        with duckdb.connect(fragments_duckdb.database(name), read_only=True) as connection:
            latencies(f"DuckDB, {label}", partial(ask_duckdb, connection), boxes)
            if label == "first pass":
                latencies("50 um, again", ask, boxes)
                latencies("DuckDB, again", partial(ask_duckdb, connection), boxes)
            middle = Box.cube(center.round(), 50)
            rows = ask_duckdb(connection, middle)
            assert ask(middle) == [[id for id, _ in rows], rows[0][1]], "the two must give the same answer"


def sites(name: str) -> None:
    store = in_atlas(name)
    snapshot = snapshot_of(store)
    ask = partial(answer, store, QUICK)
    ask(scattered_cubes(store, 50, 1)[0])  # loads the kernels and the indexes

    def ask_cold(box: Box) -> None:
        snapshot.cache = Cache(snapshot.cache.limit)
        ask(box)

    for edge in (50, 400):
        boxes = scattered_cubes(store, edge, 200)
        latencies(f"{edge} um, files as they are", ask_cold, boxes)
        latencies(f"{edge} um, no block decoded before", ask_cold, boxes)
        snapshot.cache = Cache(snapshot.cache.limit)
        latencies(f"{edge} um, first pass", ask, boxes)
        latencies(f"{edge} um, again", ask, boxes)


def cable() -> None:
    store = in_atlas("cable-10m")
    boxes = walk(135, 50, 40)
    for label in ("first pass", "again"):
        latencies(f"all keys, {label}", partial(answer, store, ALL), boxes)
    latencies("neurons and synapses, again", partial(answer, store, ("neurons", "synapses")), boxes)
    typical = store.query(boxes[5])
    print(f"a typical answer: {typical}, {len(typical.circuits):,} circuits")
    if find_spec("brain_indexer"):
        brain_indexer(store, boxes)


def brain_indexer(store: Store, boxes: list[Box]) -> None:
    """brain-indexer lists segments and synapses, in memory. It has no regions, afferents or circuits."""
    snapshot = snapshot_of(store)
    low = np.min([box.low for box in boxes], axis=0) * 1000
    high = np.max([box.high for box in boxes], axis=0) * 1000
    blocks = snapshot.blocks_meeting("cable", low, high).tolist()
    table = concat(snapshot.block("cable", block, keep=False) for block in blocks)
    middles = np.concatenate([middle_view(snapshot, block) for block in blocks]) / 1000
    seconds, (segments, synapses) = timed(partial(brain_indexer_indexes, table, middles))
    print(f"brain-indexer: indexed the {len(table['x']):,} segments around the walk in {seconds:.0f} s")

    def ask(box: Box) -> object:
        neurons = np.unique(segments._find_intersecting_box_np(box.low, box.high, "best_effort")["gid"])
        return neurons, synapses._count_intersecting(box.low, box.high, "best_effort")

    latencies("brain-indexer, neurons and synapses", ask, boxes)


def brain_indexer_indexes(table: dict[str, np.ndarray], middles: np.ndarray) -> tuple:
    from brain_indexer import core

    segments = core.MorphIndexBulkBuilder()
    ends = np.stack([far_ends(table), xyz(table)], axis=1).astype(np.float32) / 1000
    for neuron, rows in rows_by_value(table["neuron"]):
        points = ends[rows].reshape(-1, 3)
        offsets = np.arange(0, len(points), 2)
        radii = np.zeros(len(points), np.float32)
        segments._add_neuron(neuron, points, radii, offsets, np.zeros(len(offsets), np.uint8), False)
    segments._finalize()

    synapses = core.SynapseIndexBulkBuilder()
    numbers = np.arange(len(middles))
    synapses._add_synapses(numbers, numbers, numbers, middles.astype(np.float32))
    synapses._finalize()
    return segments._index(), synapses._index()


if __name__ == "__main__":
    print(machine())
    {"fragments": fragments, "sites": sites, "cable": cable}[sys.argv[1]](*sys.argv[2:])
