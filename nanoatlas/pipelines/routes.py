"""The length and the tracts of a route, leg by leg."""

import numpy as np

from nanoatlas.core.columns import Table, pick, xyz
from nanoatlas.core.jit import kernel
from nanoatlas.core.topology import sum_from_root
from nanoatlas.macro.atlas import Macro
from nanoatlas.pipelines.attach import picometres
from nanoatlas.store.schema import PARTIAL, STRAIGHT, TRACT_BITS, parent_rows
from nanoatlas.store.snapshot import Snapshot, Synapses


def tract_columns(macro: Macro, *legs: tuple[np.ndarray, np.ndarray]) -> Table:
    """The tracts that any of the legs (starts, ends) of each row pass: structure i is bit i % 31 of tracts{i // 31}."""
    if macro.tracts is None:
        return {}
    masks = np.zeros((len(macro.tracts.structures) // TRACT_BITS + 1, len(macro.tracts.holds)), np.int32)
    for code, places in enumerate(macro.tracts.holds):
        for place in places:
            masks[place // TRACT_BITS, code] |= 1 << place % TRACT_BITS
    columns = {f"tracts{i}": np.zeros(len(legs[0][0]), np.int32) for i, mask in enumerate(masks) if mask.any()}
    for starts, ends in legs:
        rows, a, b = macro.transform.segments(starts, ends)
        pieces, codes, _ = macro.tracts.crossings(a, b)
        for name, column in columns.items():
            np.bitwise_or.at(column, rows[pieces], masks[int(name.removeprefix("tracts")), codes])
    return columns


def last_legs(snapshot: Snapshot, synapses: Synapses) -> tuple[Table, Table]:
    """Each synapse as its two neurons see it, with the route from the anchor on. The gap counts to the first."""
    catalogue, halves = snapshot.catalogue, []
    for own, other in ((synapses.pre, synapses.post), (synapses.post, synapses.pre)):
        on_cable, points = catalogue.on_cable(own), xyz(own)
        legs = [(catalogue.anchors(own), points), *([(points, xyz(other))] if own is synapses.pre else [])]
        flags = own["flags"] | np.where(catalogue.has_soma.take(own["neuron"]), STRAIGHT * ~on_cable, PARTIAL)
        half = {"neuron": own["neuron"], "partner": other["neuron"], "node": np.where(on_cable, own["node"], -1)}
        half |= {"length": np.sum([picometres(b - a) for a, b in legs], axis=0), "flags": flags.astype(np.int8)}
        halves.append(half | tract_columns(snapshot.macro, *legs))
    return halves[0], halves[1]


def add_cable(snapshot: Snapshot, group: int, halves: Table) -> None:
    """Extend the halves of one group's neurons along the cable, back to the soma."""
    nodes, rows = snapshot.group("nodes", group, keep=False), np.flatnonzero(halves["node"] >= 0)
    if not len(rows):
        return
    above, points = parent_rows(nodes)[0], xyz(nodes)
    parents, starts = np.where(nodes["parent"] < 0, np.int64(-1), above), points.take(above, axis=0)
    root = np.searchsorted(nodes["neuron"], halves["neuron"][rows])
    at = root + halves["node"][rows]
    halves["length"][rows] += sum_from_root(parents, picometres(points - starts))[at]
    halves["flags"][rows[halves["node"][rows] > nodes["last"][root]]] |= PARTIAL  # on a fragment apart from the soma
    for name, column in tract_columns(snapshot.macro, (starts, points)).items():
        halves[name][rows] |= _union_from_root(parents, column)[at]


def bit_columns(table: Table) -> Table:
    """The columns that combine by bitwise or."""
    return pick(table, "flags", *(name for name in table if name.startswith("tracts")))


@kernel
def _union_from_root(parents: np.ndarray, bits: np.ndarray) -> np.ndarray:
    for node in range(len(parents)):
        if parents[node] >= 0:
            bits[node] |= bits[parents[node]]
    return bits
