"""Whole neurons with all their rows, and the tables that the store derives from them. Builds and edits share this."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import (
    Table,
    concat,
    distinct,
    is_run_start,
    pair_key,
    run_lengths,
    run_starts,
    size,
    split_pair_key,
    take,
    without,
    xyz,
)
from nanoatlas.core.radix import sort_integers
from nanoatlas.macro.atlas import Macro
from nanoatlas.store.catalogue_parts import NeuronRows
from nanoatlas.store.encoding import Details
from nanoatlas.store.schema import SIDES, parent_rows


@dataclass
class NeuronSet:
    """Some neurons. In every table here, `neuron` is a place among them.

    Attributes:
        ids: The id of each.
        metadata: The METADATA_NUMBERS of each.
        labels: As in NeuronRows.
        details: Of those that have any, by their place.
        nodes: Sorted by neuron.
        terminals: A table for "pre" and one for "post".
    """

    ids: pa.Array
    metadata: Table
    labels: pa.Table
    details: dict[int, Details]
    nodes: Table
    terminals: dict[str, Table]

    def __len__(self) -> int:
        return len(self.ids)

    def id_of(self, neuron: int | np.integer) -> str:
        return str(self.ids[int(neuron)].as_py())

    def count_rows(self, table: Table) -> np.ndarray:
        """Return how many rows each neuron has in a table."""
        return np.bincount(table["neuron"], minlength=len(self))

    @property
    def has_cable(self) -> np.ndarray:
        return (self.metadata["linked"] > 0) & (self.count_rows(self.nodes) > 0)

    def node_rows(self, terminals: Table) -> np.ndarray:
        """Return the row in `nodes` of the node that each terminal sits on."""
        counts = self.count_rows(self.nodes)
        first_rows = np.cumsum(counts) - counts
        return first_rows[terminals["neuron"]] + terminals["node"]


def cable_segments(nodes: Table, is_linked: np.ndarray) -> Table:
    """Return one segment from each node to its parent.

    A root gets a segment of length zero, so that a query also finds a neuron of one node.

    Args:
        nodes: The nodes of several neurons, sorted by neuron.
        is_linked: For each node, whether its neuron's source gave parent links. The others have no cable.
    """
    if not is_linked.all():
        nodes = take(nodes, is_linked)
    parents, first_rows = parent_rows(nodes)
    rows = np.arange(size(nodes), dtype=np.int32)
    segments = without(nodes, "id", "parent")
    for axis in "xyz":
        segments["d" + axis] = nodes[axis].take(parents) - nodes[axis]
    segments["node"] = rows - first_rows
    segments["parent_offset"] = rows - parents
    segments["parent_diameter"] = nodes["diameter"].take(parents)
    segments["parent_type"] = nodes["type"].take(parents)
    return segments


def picometres(dx: np.ndarray, dy: np.ndarray, dz: np.ndarray) -> np.ndarray:
    """Return the lengths of offsets as whole picometres, whose sums do not depend on the order of adding."""
    lengths = np.square(dx, dtype=np.float64)
    lengths += np.square(dy, dtype=np.float64)
    lengths += np.square(dz, dtype=np.float64)
    np.sqrt(lengths, out=lengths)
    lengths *= 1000
    return np.rint(lengths, out=lengths).astype(np.int64)


def cable_by_place(segments: Table, places: np.ndarray, count: int) -> np.ndarray:
    """Return the summed picometres of the segments at each of `count` places."""
    lengths = np.zeros(count, np.int64)
    np.add.at(lengths, places, picometres(segments["dx"], segments["dy"], segments["dz"]))
    return lengths


def places_of(*tables: Table) -> Table:
    """Return each `neuron` and `block` that occur together, in order."""
    pairs = np.concatenate([pair_key(table["neuron"], table["block"]) for table in tables])
    neurons, blocks = split_pair_key(distinct(pairs[is_run_start(pairs)]))
    return {"neuron": neurons, "block": blocks}


def region_names(macro: Macro) -> list[str | None]:
    """Return the name for each value of the catalogue's column `atlas_region`."""
    if macro.regions is None:
        return [None]
    return [macro.regions.name_of(code) for code in range(len(macro.regions.holds))]


def catalogue_rows(macro: Macro, neurons: NeuronSet, cable: Table) -> NeuronRows:
    """Return what the catalogue says of these neurons."""
    values = dict(neurons.metadata)
    values["present"] = np.ones(len(neurons), np.int32)
    values["nodes"] = neurons.count_rows(neurons.nodes)
    for side in SIDES:
        values[side] = neurons.count_rows(neurons.terminals[side])
    values["cable_pm"] = cable_by_place(cable, cable["neuron"], len(neurons))
    first_nodes = np.flatnonzero(cable["node"] == 0)
    values["soma_subtree_end"] = np.full(len(neurons), -1, np.int32)
    values["soma_subtree_end"][cable["neuron"][first_nodes]] = cable["subtree_end"][first_nodes]
    values["atlas_region"] = _atlas_regions(macro, neurons, values["nodes"] > 0)
    return NeuronRows(neurons.ids, values, neurons.labels)


def _atlas_regions(macro: Macro, neurons: NeuronSet, has_nodes: np.ndarray) -> np.ndarray:
    """Return the region at each soma. Without one it is the region with most of the nodes, or else of the terminals."""
    regions = np.zeros(len(neurons), np.int32)
    if macro.regions is None:
        return regions
    has_soma = neurons.metadata["has_soma"] > 0
    sources = [(neurons.metadata | {"neuron": np.arange(len(neurons))}, has_soma), (neurons.nodes, ~has_soma)]
    sources += [(terminals, ~has_soma & ~has_nodes) for terminals in neurons.terminals.values()]
    points = concat(
        take({name: table[name] for name in ("neuron", *"xyz")}, counts[table["neuron"]]) for table, counts in sources
    )
    codes = macro.regions.codes(macro.transform.forward(xyz(points)))

    votes = sort_integers(pair_key(points["neuron"], codes)[codes > 0])
    starts = run_starts(votes)
    voters, candidates = split_pair_key(votes[starts])
    order = np.lexsort((-run_lengths(starts, len(votes)), voters))
    winners = order[run_starts(voters[order])]
    regions[voters[winners]] = candidates[winners]
    return regions
