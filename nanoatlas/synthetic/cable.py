"""Synthetic tissue with cable, in three stages: grow the neurons, find contacts tile by tile, and write each neuron.

A neuron depends only on its cell and the seed, so the last stage grows it again instead of keeping it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, concat, size, split, take, xyz_columns
from nanoatlas.core.errors import Report
from nanoatlas.core.units import to_nm
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.morphology.nn import writer
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.spatial.partition import SAMPLES_PER_BLOCK, locate, partition
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import ShufflePart, by_destination, collect, spill
from nanoatlas.synthetic.arbors import grow
from nanoatlas.synthetic.cells import PlannedCell, neuron_ids, soma_points
from nanoatlas.synthetic.contacts import SIDES, cable_of, no_room, species_contacts, tidy_contacts
from nanoatlas.synthetic.species import Species
from nanoatlas.synthetic.twigs import with_terminals

TASK_SYNAPSES = 150_000
TASK_NEURONS = 100
FEWEST_NEURONS_IN_TILE = 20  # with fewer, a tile may hold no other neuron's axon


@dataclass(frozen=True)
class Setup:
    """What every task needs to know."""

    scratch: ArrayStore
    tiles: Table
    batch_size: int  # neurons in one task
    seed: int
    species: Species | None


@dataclass
class SentCable:
    """The segments of a batch of neurons, on their way to their tiles."""

    axons: list[ShufflePart]
    dendrites: list[ShufflePart]
    dendrites_in_tile: list[int]


@dataclass
class SentContacts:
    """The contacts of a tile, on their way to the batch of each of their two neurons."""

    boutons: list[ShufflePart]
    spines: list[ShufflePart]


def write_neurons(
    runner: Runner,
    folder: Path,
    scratch: ArrayStore,
    cells: list[PlannedCell],
    synapses: int,
    seed: int,
    species: Species | None,
) -> None:
    """Write `neurons/`, with an nN file for each cell, and `true-synapses.csv`."""
    task_count = max(len(cells) / TASK_NEURONS, synapses / TASK_SYNAPSES)
    batch_size = max(int(len(cells) / task_count), 1)
    batches = [cells[start : start + batch_size] for start in range(0, len(cells), batch_size)]
    tile_count = max(int(min(task_count, len(cells) / FEWEST_NEURONS_IN_TILE)), 1)
    setup = Setup(scratch, _tiles(cells, tile_count, seed), batch_size, seed, species)

    grown = runner.map("grow", _send_cable, [(setup, batch) for batch in batches])
    found = runner.map("contacts", _send_contacts, _tile_calls(setup, grown, synapses))
    boutons = by_destination(chain.from_iterable(sent.boutons for sent in found))
    spines = by_destination(chain.from_iterable(sent.spines for sent in found))

    (folder / "neurons").mkdir(parents=True)
    calls = [(setup, folder, batch, boutons[index], spines[index]) for index, batch in enumerate(batches)]
    runner.map("write", _write_batch, calls)
    boutons_of_batch = [boutons[index] for index in range(len(batches))]
    write_table(_true_synapses(scratch, boutons_of_batch), folder / "true-synapses.csv")


def _tiles(cells: list[PlannedCell], count: int, seed: int) -> Table:
    """Return about `count` boxes that hold like shares of the somata."""
    rng = np.random.default_rng([seed, 2])
    samples = soma_points(cells)[rng.integers(len(cells), size=count * SAMPLES_PER_BLOCK)]
    samples += rng.normal(0, 30, samples.shape)
    return partition(to_nm(samples), SAMPLES_PER_BLOCK)


def _send_cable(setup: Setup, cells: list[PlannedCell]) -> SentCable:
    neurons = {cell.number: grow(cell, setup.seed) for cell in cells}
    axons = cable_of(neurons, axon=True)
    dendrites = cable_of(neurons, axon=False)
    axon_tile = locate(setup.tiles, to_nm(axons["end"]))
    dendrite_tile = locate(setup.tiles, to_nm(dendrites["end"]))
    tile_count = setup.tiles["block"].max() + 1
    return SentCable(
        axons=_send(setup.scratch, axons, axon_tile),
        dendrites=_send(setup.scratch, dendrites, dendrite_tile),
        dendrites_in_tile=np.bincount(dendrite_tile, minlength=tile_count).tolist(),
    )


def _tile_calls(setup: Setup, grown: list[SentCable], synapses: int) -> list[tuple]:
    """Share the synapses among the tiles that have an axon, by their amounts of dendrite."""
    axons = by_destination(chain.from_iterable(sent.axons for sent in grown))
    dendrites = by_destination(chain.from_iterable(sent.dendrites for sent in grown))
    weights = np.sum([sent.dendrites_in_tile for sent in grown], axis=0)
    weights *= [bool(axons[tile]) for tile in range(len(weights))]
    if not weights.any():
        raise no_room()
    running_total = np.cumsum(weights) * synapses // weights.sum()
    quotas = np.diff(running_total, prepend=0).tolist()
    calls = []
    for tile, quota in enumerate(quotas):
        if quota:
            calls.append((setup, tile, axons[tile], dendrites[tile], quota))
    return calls


def _send_contacts(
    setup: Setup, tile: int, axon_parts: list[ShufflePart], dendrite_parts: list[ShufflePart], synapses: int
) -> SentContacts:
    def in_tile(points: np.ndarray) -> np.ndarray:
        return locate(setup.tiles, to_nm(points)) == tile

    rng = np.random.default_rng([setup.seed, 3, tile])
    axons = _receive(setup.scratch, axon_parts)
    dendrites = _receive(setup.scratch, dendrite_parts)
    if setup.species:
        contacts = species_contacts(rng, axons, dendrites, synapses, setup.species)
    else:
        contacts = tidy_contacts(rng, axons, dendrites, synapses, in_tile)
    boutons = take(contacts, contacts["has_pre"])
    spines = take(contacts, contacts["has_post"])
    return SentContacts(
        boutons=_send(setup.scratch, boutons, boutons["pre_neuron"] // setup.batch_size),
        spines=_send(setup.scratch, spines, spines["post_neuron"] // setup.batch_size),
    )


def _write_batch(
    setup: Setup,
    folder: Path,
    cells: list[PlannedCell],
    bouton_parts: list[ShufflePart],
    spine_parts: list[ShufflePart],
) -> None:
    boutons = _receive_contacts(setup.scratch, bouton_parts)
    boutons = take(boutons, ~boutons["repeats_pre"])
    spines = _receive_contacts(setup.scratch, spine_parts)
    boutons_of_neuron = dict(split(boutons, boutons["pre_neuron"]))
    spines_of_neuron = dict(split(spines, spines["post_neuron"]))
    for cell in cells:
        neuron = with_terminals(
            grow(cell, setup.seed),
            boutons_of_neuron.get(cell.number, _no_contacts()),
            spines_of_neuron.get(cell.number, _no_contacts()),
            spine_necks=setup.species is not None,
        )
        path = folder / "neurons" / f"{neuron.id}.nn"
        writer.write([neuron], path, Report(neuron.id))


def _true_synapses(scratch: ArrayStore, boutons_of_batch: list[list[ShufflePart]]) -> Iterator[pa.Table]:
    for parts in boutons_of_batch:
        contacts = _receive_contacts(scratch, parts)
        synapses = take(contacts, contacts["has_post"])
        columns = {f"{side}_neuron": neuron_ids(synapses[f"{side}_neuron"]) for side in SIDES}
        for side in SIDES:
            columns |= xyz_columns(to_nm(synapses[side]), f"{side}_")
        yield pa.table(columns)


def _no_contacts() -> Table:
    contacts: Table = {"has_post": np.zeros(0, bool), "repeats_pre": np.zeros(0, bool)}
    for side in SIDES:
        contacts[side] = np.zeros((0, 3))
        contacts[f"{side}_neuron"] = np.zeros(0, int)
        contacts[f"{side}_node"] = np.zeros(0, int)
        contacts[f"{side}_diameter"] = np.zeros(0)
    return contacts


def _receive_contacts(scratch: ArrayStore, parts: list[ShufflePart]) -> Table:
    if not parts:
        return _no_contacts()
    return concat([_no_contacts(), _receive(scratch, parts)])


def _send(scratch: ArrayStore, table: Table, destinations: np.ndarray) -> list[ShufflePart]:
    """A shuffle holds flat columns, so a column of points travels as three."""
    if not size(table):
        return []
    flat: Table = {}
    for name, column in table.items():
        flat |= xyz_columns(column, f"{name}:") if column.ndim == 2 else {name: column}
    return spill(scratch, flat, destinations)


def _receive(scratch: ArrayStore, parts: list[ShufflePart]) -> Table:
    table = collect(scratch, parts)
    point_columns = [name.removesuffix(":x") for name in table if name.endswith(":x")]
    for name in point_columns:
        table[name] = np.column_stack([table.pop(f"{name}:{axis}") for axis in "xyz"])
    return table
