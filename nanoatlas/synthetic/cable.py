"""Synthetic tissue with cable, in three stages: grow neurons, find contacts tile by tile, then write each neuron.

A neuron depends only on its cell and the seed, so the last stage grows it again rather than keep it.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, concat, size, split, take
from nanoatlas.core.errors import Report
from nanoatlas.core.units import to_nm
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.morphology.nn import writer
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.spatial.partition import SAMPLES_PER_BLOCK, locate, partition
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import ShufflePart, by_destination, collect, spill
from nanoatlas.synthetic.arbors import grow
from nanoatlas.synthetic.cells import Cell, neuron_ids
from nanoatlas.synthetic.contacts import cable_of, find_contacts, no_room, with_terminals

TASK_SYNAPSES = 150_000
TASK_NEURONS = 100
_FEWEST_IN_TILE = 20  # neurons: with fewer, a tile may hold no stranger's axon


def write_neurons(
    runner: Runner, folder: Path, scratch: ArrayStore, cells: list[Cell], synapses: int, seed: int
) -> None:
    tasks = max(len(cells) / TASK_NEURONS, synapses / TASK_SYNAPSES)
    step = max(int(len(cells) / tasks), 1)
    batches = [cells[start : start + step] for start in range(0, len(cells), step)]
    tiles = _tiles(cells, max(int(min(tasks, len(cells) / _FEWEST_IN_TILE)), 1), seed)
    grown = runner.map("grow", _send_cable, [(scratch, tiles, batch, seed) for batch in batches])
    axons = by_destination(parcel for parcels, _, _ in grown for parcel in parcels)
    dendrites = by_destination(parcel for _, parcels, _ in grown for parcel in parcels)
    weights = np.array([counts for *_, counts in grown]).sum(axis=0) * [
        bool(axons[tile]) for tile in range(len(grown[0][2]))
    ]
    if not weights.any():
        raise no_room()
    quotas = np.diff(np.cumsum(weights) * synapses // weights.sum(), prepend=0).tolist()
    calls = [
        (scratch, tiles, tile, axons[tile], dendrites[tile], quota, step, seed)
        for tile, quota in enumerate(quotas)
        if quota
    ]
    found = runner.map("contacts", _send_contacts, calls)
    boutons, spines = (by_destination(parcel for each in found for parcel in each[side]) for side in (0, 1))
    (folder / "neurons").mkdir(parents=True)
    runner.map(
        "write",
        _write_batch,
        [(scratch, folder, batch, boutons[i], spines[i], seed) for i, batch in enumerate(batches)],
    )
    write_table(_true_synapses(scratch, [boutons[i] for i in range(len(batches))]), folder / "true-synapses.csv")


def _tiles(cells: list[Cell], count: int, seed: int) -> Table:
    """About `count` boxes with like shares of the somata."""
    rng, somata = np.random.default_rng([seed, 2]), np.array([cell.soma for cell in cells])
    samples = somata[rng.integers(len(cells), size=count * SAMPLES_PER_BLOCK)]
    return partition(to_nm(samples + rng.normal(0, 30, samples.shape)), SAMPLES_PER_BLOCK)


def _send_cable(
    scratch: ArrayStore, tiles: Table, cells: list[Cell], seed: int
) -> tuple[list[ShufflePart], list[ShufflePart], list[int]]:
    neurons = {cell.number: grow(cell, seed) for cell in cells}
    axons, dendrites = cable_of(neurons, axon=True), cable_of(neurons, axon=False)
    homes = [locate(tiles, to_nm(table["end"])) for table in (axons, dendrites)]
    counts = np.bincount(homes[1], minlength=tiles["block"].max() + 1).tolist()
    return _spill(scratch, axons, homes[0]), _spill(scratch, dendrites, homes[1]), counts


def _send_contacts(
    scratch: ArrayStore,
    tiles: Table,
    tile: int,
    axons: list[ShufflePart],
    dendrites: list[ShufflePart],
    synapses: int,
    step: int,
    seed: int,
) -> list[list[ShufflePart]]:
    contacts = find_contacts(
        np.random.default_rng([seed, 3, tile]),
        _collect(scratch, axons),
        _collect(scratch, dendrites),
        synapses,
        lambda points: locate(tiles, to_nm(points)) == tile,
    )
    own = {side: take(contacts, contacts[f"has_{side}"]) for side in ("pre", "post")}
    return [_spill(scratch, table, table[f"{side}_neuron"] // step) for side, table in own.items()]


def _write_batch(
    scratch: ArrayStore,
    folder: Path,
    cells: list[Cell],
    boutons: list[ShufflePart],
    spines: list[ShufflePart],
    seed: int,
) -> None:
    tables = {"pre": _contacts(scratch, boutons), "post": _contacts(scratch, spines)}
    own = [dict(split(table, table[f"{side}_neuron"])) for side, table in tables.items()]
    for cell in cells:
        neuron = with_terminals(grow(cell, seed), *(each.get(cell.number, _contacts(scratch, [])) for each in own))
        writer.write([neuron], folder / "neurons" / f"{neuron.id}.nn", Report(neuron.id))


def _true_synapses(scratch: ArrayStore, batches: list[list[ShufflePart]]) -> Iterator[pa.Table]:
    for parcels in batches:
        contacts = _contacts(scratch, parcels)
        true = take(contacts, contacts["has_post"])
        table = {f"{side}_neuron": neuron_ids(true[f"{side}_neuron"]) for side in ("pre", "post")}
        for side in ("pre", "post"):
            table |= {f"{side}_{axis}": column for axis, column in zip("xyz", to_nm(true[side]).T, strict=True)}
        yield pa.table(table)


def _contacts(scratch: ArrayStore, parcels: list[ShufflePart]) -> Table:
    kinds = {"_neuron": np.zeros(0, int), "_node": np.zeros(0, int), "_diameter": np.zeros(0), "": np.zeros((0, 3))}
    none = {side + name: column for side in ("pre", "post") for name, column in kinds.items()}
    return concat([none | {"has_post": np.zeros(0, bool)}, *([_collect(scratch, parcels)] if parcels else [])])


def _spill(scratch: ArrayStore, table: Table, destinations: np.ndarray) -> list[ShufflePart]:
    """Spills hold flat columns, so a column of points travels as three."""
    flat = {name: column for name, column in table.items() if column.ndim == 1}
    flat |= {f"{name}:{i}": column[:, i] for name, column in table.items() if column.ndim == 2 for i in range(3)}
    return spill(scratch, flat, destinations) if size(table) else []


def _collect(scratch: ArrayStore, parcels: list[ShufflePart]) -> Table:
    flat = collect(scratch, parcels)
    points = [name[:-2] for name in flat if name.endswith(":0")]
    return {name: np.column_stack([flat.pop(f"{name}:{i}") for i in range(3)]) for name in points} | flat
