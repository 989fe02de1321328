"""Putting edited neurons into the catalogue, their groups and their blocks. Their synapses come afterwards."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, concat, distinct, size, sorted_by, span, take, with_rows, without, xyz
from nanoatlas.core.errors import Report
from nanoatlas.core.ids import id_text
from nanoatlas.core.lookup import isin
from nanoatlas.pipelines.index import CONTENT, store_block
from nanoatlas.pipelines.ingest_tables import TABLE_COLUMNS
from nanoatlas.pipelines.neuron_set import NeuronSet, cable_segments, catalogue_rows, places_of
from nanoatlas.pipelines.repeats import rank_duplicates
from nanoatlas.pipelines.terminals import finalize_terminals
from nanoatlas.proofreading.editable_neuron import EditableNeuron
from nanoatlas.spatial.partition import locate
from nanoatlas.store.catalogue_edits import removed_rows, with_neuron_rows
from nanoatlas.store.catalogue_parts import LABELS
from nanoatlas.store.encoding import METADATA_NUMBERS, Details
from nanoatlas.store.neuron_rows import load_nodes, load_terminals
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.row_hashes import row_hashes
from nanoatlas.store.schema import NODE, SEGMENT, SIDES, TERMINAL, USER
from nanoatlas.store.snapshot import Snapshot


@dataclass
class Touched:
    """What differs between two versions.

    Attributes:
        numbers: The neurons that were edited, ascending.
        edited: The same, as a set.
        reshaped: Those whose soma or cable changed, so that all their terminals count as changed.
        terminals: The rows that either version has and the other lacks, with `pre` and `block`.
        cable: The segments of the reshaped neurons in both versions, with `block`.
    """

    numbers: np.ndarray
    edited: NumberSet
    reshaped: np.ndarray
    terminals: Table
    cable: Table

    @property
    def blocks(self) -> np.ndarray:
        return distinct(np.concatenate([self.terminals["block"], self.cable["block"]]))


def update_neurons(pool: Executor, old: Snapshot, edited: dict[str, EditableNeuron | None]) -> tuple[Snapshot, Touched]:
    """Return a draft with these neurons, where None removes one. It still has the old synapses."""
    number_of = _numbers_for(old, edited)
    ids = sorted(number_of, key=number_of.__getitem__)
    numbers = np.array([number_of[id] for id in ids], np.int32)
    is_present = np.array([edited[id] is not None for id in ids], bool)

    neurons = _finalized(old, [editable for editable in map(edited.get, ids) if editable])
    cable = cable_segments(neurons.nodes, neurons.has_cable[neurons.nodes["neuron"]])
    draft = with_neuron_rows(old, numbers[is_present], catalogue_rows(old.macro, neurons, cable))
    draft = with_neuron_rows(draft, numbers[~is_present], removed_rows(id_text(ids).filter(~is_present)))

    new = _new_tables(old, neurons, cable, numbers[is_present])
    touched = _touched(old, draft, numbers, new)
    details: dict[str, Details] = {id: {} for id in ids}
    details |= {neurons.id_of(place): each for place, each in neurons.details.items()}
    groups = distinct(draft.catalogue.group_of(touched.numbers)).tolist()
    blocks = touched.blocks.tolist()
    group_rows = pool.map(lambda group: _update_group(draft, group, touched, new, details), groups)
    block_rows = pool.map(lambda block: _update_block(old, block, touched.edited, new), blocks)
    group_index = with_rows(old.groups, dict(zip(groups, group_rows, strict=True)))
    block_index = with_rows(old.blocks, dict(zip(blocks, block_rows, strict=True)))
    return draft.with_pieces(groups=old.arrays.put(group_index), blocks=old.arrays.put(block_index)), touched


def _numbers_for(old: Snapshot, edited: dict[str, EditableNeuron | None]) -> dict[str, int]:
    """An id that the store has ever had keeps its number. One that came and went within this edit needs none."""
    number_of = {}
    next_number = len(old.catalogue)
    for id, number in zip(edited, old.catalogue.lookup(list(edited), removed=True).tolist(), strict=True):
        if number >= 0:
            number_of[id] = number
        elif edited[id] is not None:
            number_of[id] = next_number
            next_number += 1
    return number_of


def _finalized(old: Snapshot, editables: list[EditableNeuron]) -> NeuronSet:
    """Return the neurons as the stage `attach` would have them."""
    encoded = [editable.encoded() for editable in editables]
    nodes = [NODE.empty()]
    terminals = [TERMINAL.empty() | {"pre": np.zeros(0, bool)}]
    for place, each in enumerate(encoded):
        nodes.append(each.nodes | {"neuron": np.full(size(each.nodes), place, np.int32)})
        terminals.append(each.terminals | {"neuron": np.full(size(each.terminals), place, np.int32)})
    both = concat(terminals)
    is_pre = both.pop("pre")

    labels = {"neuron": pa.array(range(len(encoded)), pa.int32())}
    for name in LABELS:
        labels[name] = pa.array([getattr(each.metadata, name) for each in encoded], pa.string())
    for name, kind in old.user_columns("neurons").items():
        labels[USER + name] = pa.array([editable.user_labels.get(USER + name) for editable in editables], kind)
    neurons = NeuronSet(
        ids=id_text([editable.neuron.id for editable in editables]),
        metadata={
            name: np.array([getattr(each.metadata, name) for each in encoded], np.int32) for name in METADATA_NUMBERS
        },
        labels=pa.table(labels),
        details={place: each.metadata.details for place, each in enumerate(encoded)},
        nodes=concat(nodes),
        terminals={"pre": take(both, is_pre), "post": take(both, ~is_pre)},
    )
    finalize_terminals(neurons, [], Report(old.arrays.name))
    for table in neurons.terminals.values():
        rank_duplicates(table)  # they go by id, and new terminals have only just got theirs
    return neurons


def _new_tables(old: Snapshot, neurons: NeuronSet, cable: Table, numbers: np.ndarray) -> dict[str, Table]:
    """Return the rows that the edited neurons bring to blocks and groups, by the name of their table."""
    tables = {side: without(neurons.terminals[side], *TABLE_COLUMNS) for side in SIDES}
    tables["cable"] = cable
    tables["nodes"] = neurons.nodes
    for name, table in tables.items():
        tables[name] = table | {"neuron": numbers[table["neuron"]]}
    for name in CONTENT:
        tables[name] = _located(old, tables[name])
    tables["places"] = places_of(*(tables[name] for name in CONTENT))
    return tables


def _located(snapshot: Snapshot, table: Table) -> Table:
    return table | {"block": locate(snapshot.partition, xyz(table))}


def _with_same_shape(old: Snapshot, draft: Snapshot, numbers: np.ndarray, before: Table, after: Table) -> np.ndarray:
    """Return those of some stored neurons whose soma and cable stay as they were, given their nodes in both."""
    is_same = np.ones(len(numbers), bool)
    for name in ("present", "nodes", *METADATA_NUMBERS):
        is_same &= old.catalogue.column(name, numbers) == draft.catalogue.column(name, numbers)
    has_nodes = old.catalogue.column("nodes", numbers) > 0
    for row in np.flatnonzero(is_same & has_nodes):
        own_before = take(before, span(before["neuron"], numbers[row]))
        own_after = take(after, span(after["neuron"], numbers[row]))
        is_same[row] = all(np.array_equal(own_before[name], own_after[name]) for name in own_before)
    return numbers[is_same]


def _touched(old: Snapshot, draft: Snapshot, numbers: np.ndarray, new: dict[str, Table]) -> Touched:
    stored = numbers[numbers < len(old.catalogue)]
    old_nodes = load_nodes(old, stored)
    reshaped = np.setdiff1d(numbers, _with_same_shape(old, draft, stored, old_nodes, new["nodes"]))

    old_cable = cable_segments(old_nodes, old.catalogue.column("linked", old_nodes["neuron"]) > 0)
    cable = concat([_located(old, old_cable), new["cable"]])

    old_terminals = _located(old, load_terminals(old, stored))
    new_terminals = concat(new[side] | {"pre": np.full(size(new[side]), side == "pre")} for side in SIDES)
    old_hashes = row_hashes(old_terminals)
    new_hashes = row_hashes(new_terminals)
    terminals = concat([old_terminals, new_terminals])
    differs = ~np.concatenate([isin(old_hashes, new_hashes), isin(new_hashes, old_hashes)])
    differs |= isin(terminals["neuron"], reshaped)
    edited = NumberSet(numbers, len(draft.catalogue))
    return Touched(numbers, edited, reshaped, take(terminals, differs), take(cable, isin(cable["neuron"], reshaped)))


def _update_group(
    draft: Snapshot, group: int, touched: Touched, new: dict[str, Table], details: dict[str, Details]
) -> dict[str, int]:
    """Store a group's nodes, places and details anew, and return what changes in its row of the index."""
    catalogue = draft.catalogue
    row = {}
    for name in ("nodes", "places"):
        table = draft.group(name, group)
        kept = take(table, ~touched.edited.contains(table["neuron"]))
        added = take(new[name], catalogue.group_of(new[name]["neuron"]) == group)
        row[name] = draft.put_group_table(name, group, sorted_by(concat([kept, added]), "neuron"))
    members = touched.numbers[catalogue.group_of(touched.numbers) == group]
    merged = draft.details(group) | {id: details[id] for id in catalogue.ids_of(members).to_pylist()}
    merged = {id: each for id, each in merged.items() if each}
    row["details"] = draft.arrays.put_json(merged) if merged else 0
    return row


def _update_block(old: Snapshot, block: int, edited: NumberSet, new: dict[str, Table]) -> dict[str, int]:
    """Store a block with the edited neurons' new rows in place of their old ones, and return its row of the index."""
    tables = {}
    unchanged = {}
    for name in CONTENT:
        table = old.block(name, block, keep=name != "cable")
        added = without(take(new[name], new[name]["block"] == block), "block")
        is_gone = edited.contains(table["neuron"])
        if is_gone.any() or size(added):
            # Their order along the curve is only nearly kept, which will do.
            tables[name] = concat([take(table, ~is_gone), _narrowed(added)])
        else:
            tables[name] = table
            unchanged[name] = int(old.blocks[name][block])
    return store_block(old.arrays, tables, unchanged)


def _narrowed(table: Table) -> Table:
    """Return a table as the store would give it back, so that it does not widen the block's."""
    narrowed = {}
    for name, column in table.items():
        narrow = column.astype(np.int32)
        if name in TERMINAL.required or name in SEGMENT.required or column.any():
            narrowed[name] = narrow if (narrow == column).all() else column
    return narrowed
