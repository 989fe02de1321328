"""The length and the tracts of a route, leg by leg.

A route runs from a soma along the cable to a node, on to the presynaptic terminal, across to the postsynaptic one, to
its node, and along the cable to the second soma. The three legs in the middle are known in the synapse's block. The
cable is added where each neuron's nodes are, and only for terminals that have any.
"""

from itertools import pairwise

import numpy as np

from nanoatlas.core.columns import Table, pick, rows_by_value, size, take, xyz
from nanoatlas.core.jit import kernel
from nanoatlas.core.topology import sum_from_root
from nanoatlas.macro.atlas import Macro
from nanoatlas.pipelines.neuron_set import picometres
from nanoatlas.store.schema import PARTIAL, STRAIGHT, TRACT_BITS, parent_rows
from nanoatlas.store.snapshot import Snapshot, Synapses


def measure_legs(macro: Macro, *corners: Table) -> Table:
    """Return the `length` in picometres and the tract columns of paths through these corners, each with x, y and z."""
    legs = list(pairwise(corners))
    length = np.zeros(size(corners[0]), np.int64)
    for start, end in legs:
        length += picometres(*(end[axis] - start[axis] for axis in "xyz"))
    return {"length": length} | _tract_columns(macro, legs)


def _tract_columns(macro: Macro, legs: list[tuple[Table, Table]]) -> Table:
    """Return the tracts that any leg of each row passes. Structure i is bit i % 31 of the column tracts{i // 31}."""
    if macro.tracts is None:
        return {}
    bits_by_code = np.zeros((len(macro.tracts.structures) // TRACT_BITS + 1, len(macro.tracts.holds)), np.int32)
    for code, structures in enumerate(macro.tracts.holds):
        for structure in structures:
            number, bit = divmod(structure, TRACT_BITS)
            bits_by_code[number, code] |= 1 << bit
    used = [number for number, bits in enumerate(bits_by_code) if bits.any()]
    columns = {number: np.zeros(size(legs[0][0]), np.int32) for number in used}
    for start, end in legs:
        rows, atlas_starts, atlas_ends = macro.transform.segments(xyz(start), xyz(end))
        pieces, codes, _ = macro.tracts.crossings(atlas_starts, atlas_ends)
        for number, column in columns.items():
            np.bitwise_or.at(column, rows[pieces], bits_by_code[number, codes])
    return {f"tracts{number}": column for number, column in columns.items()}


def synapse_ends(snapshot: Snapshot, synapses: Synapses, anchors: dict[str, Table]) -> tuple[Table, Table]:
    """Return each synapse as an output of one neuron, with the middle of its route, and as an input of the other.

    Both tables have `neuron`, `partner`, and the `node` at which the route leaves the neuron's cable, or -1.
    """
    pre, post, _ = synapses
    flags = (pre["flags"] | post["flags"]).astype(np.int8)
    for anchor in anchors.values():
        flags |= (anchor["has_soma"] & ~anchor["on_cable"]) * np.int8(STRAIGHT)
        flags |= ~anchor["has_soma"] * np.int8(PARTIAL)
    outputs = {"neuron": pre["neuron"], "partner": post["neuron"], "id": pre["id"], "flags": flags}
    outputs["node"] = np.where(anchors["pre"]["on_cable"], pre["node"], -1)
    outputs |= measure_legs(snapshot.macro, anchors["pre"], pre, post, anchors["post"])
    inputs = {"neuron": post["neuron"], "partner": pre["neuron"]}
    inputs["node"] = np.where(anchors["post"]["on_cable"], post["node"], -1)
    return outputs, inputs


def add_cable(snapshot: Snapshot, ends: Table) -> None:
    """Add the cable from the soma to each end's `node` to its `length`, `flags` and tracts."""
    on_cable = np.flatnonzero(ends["node"] >= 0)
    for group, own in rows_by_value(snapshot.catalogue.group_of(ends["neuron"][on_cable])):
        rows = on_cable[own]
        nodes = snapshot.group("nodes", group, keep=False, columns=(*"xyz", "parent", "subtree_end"))
        above, _ = parent_rows(nodes)
        parents = np.where(nodes["parent"] < 0, np.int64(-1), above)
        segments = measure_legs(snapshot.macro, take(pick(nodes, *"xyz"), above), nodes)

        first_rows = nodes["neuron"].searchsorted(ends["neuron"][rows])
        node_rows = first_rows + ends["node"][rows]
        ends["length"][rows] += sum_from_root(parents, segments.pop("length"))[node_rows]
        is_apart_from_soma = ends["node"][rows] > nodes["subtree_end"][first_rows]
        ends["flags"][rows[is_apart_from_soma]] |= PARTIAL
        for name, bits in segments.items():
            column = ends.setdefault(name, np.zeros(size(ends), np.int32))
            column[rows] |= _union_from_root(parents, bits)[node_rows]


def bit_columns(table: Table) -> Table:
    """Return the columns that combine by bitwise or."""
    return pick(table, "flags", *(name for name in table if name.startswith("tracts")))


@kernel
def _union_from_root(parents: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Give each node the bits of all nodes above it too. Parents come before their children."""
    for node in range(len(parents)):
        if parents[node] >= 0:
            bits[node] |= bits[parents[node]]
    return bits
