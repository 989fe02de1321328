"""The stages `afferents` and `connect`: sum synapses into circuits, at the neurons that receive and that send them."""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.columns import (
    Table,
    blank,
    distinct,
    from_rows,
    order_by,
    pair_key,
    pick,
    run_lengths,
    run_starts,
    size,
    sorted_by,
    split,
    split_pair_key,
    take,
)
from nanoatlas.core.ids import row_keys
from nanoatlas.core.radix import sort_integers
from nanoatlas.pipelines.exchange import Inbox
from nanoatlas.pipelines.pair import send_by_neuron
from nanoatlas.pipelines.routes import add_cable, bit_columns
from nanoatlas.store.layout import Layout
from nanoatlas.store.snapshot import Snapshot

_LINK = ("neuron", "node", "partner")
_PM_PER_NM = 1000


class Received(NamedTuple):
    """The new columns of a bucket's groups, and the files with their neurons' part of each circuit's route."""

    groups: Table
    route_halves: list[str]


def connect_inputs(draft: Snapshot, bucket: int, inbox: Inbox) -> Received:
    """Store the inputs of one bucket's neurons. What their cable adds to a route goes on to the sender's bucket."""
    inputs = inbox.receive(draft.arrays) or blank(*_LINK)
    pairs = sort_integers(pair_key(inputs["neuron"], inputs["partner"]))
    starts = run_starts(pairs)
    neurons, partners = split_pair_key(pairs[starts])
    afferent = {"neuron": neurons, "partner": partners, "synapses": run_lengths(starts, len(pairs))}
    firsts = run_starts(neurons)
    totals = {"neuron": neurons[firsts], "synapses": run_lengths(starts[firsts], len(pairs))}
    rows = _store_by_group(draft, bucket, {"afferent": afferent, "inputs": totals, "in_links": _links(inputs)})

    on_cable = take(inputs, inputs["node"] >= 0)
    on_cable["length"] = np.zeros(size(on_cable), np.int64)
    on_cable["flags"] = np.zeros(size(on_cable), np.int8)
    add_cable(draft, on_cable)
    halves = _sum_routes(on_cable)
    halves["neuron"], halves["partner"] = halves["partner"], halves["neuron"]
    del halves["synapses"]
    return Received(from_rows(rows), send_by_neuron(draft, halves))


def connect_outputs(draft: Snapshot, bucket: int, inbox: Inbox, route_halves: Inbox) -> Table:
    """Store the outputs of one bucket's neurons with their routes, and return the new columns of its groups."""
    outputs = inbox.receive(draft.arrays) or blank(*_LINK, "id", "length", "flags")
    add_cable(draft, outputs)
    efferent = _sum_routes(outputs)
    _merge_route_halves(efferent, route_halves.receive(draft.arrays))
    synapses = efferent["synapses"]
    efferent["length"] = (efferent["length"] + _PM_PER_NM // 2 * synapses) // (_PM_PER_NM * synapses)
    rows = _store_by_group(draft, bucket, {"efferent": efferent, "out_links": _links(outputs)})

    # The counts are only ever summed over all groups, so the bucket's first group takes them.
    traced = take(pick(outputs, "neuron", "id"), outputs["id"] >= 0)  # a terminal that a rule made has no id
    rows[0]["paired_pre_count"] = len(distinct(row_keys(traced["neuron"], traced["id"])))
    circuit_groups = draft.catalogue.group_of(efferent["neuron"])
    for row, group in zip(rows, _groups_in(draft, bucket), strict=True):
        row["circuit_count"] = int(np.count_nonzero(circuit_groups == group))
    return from_rows(rows)


def _groups_in(draft: Snapshot, bucket: int) -> range:
    return Layout(**draft.manifest["layout"]).groups_in(bucket)


def _store_by_group(draft: Snapshot, bucket: int, tables: dict[str, Table]) -> list[dict[str, int]]:
    """Store each group's rows of some tables that are sorted by neuron, and return its refs."""
    rows = {group: dict.fromkeys(tables, 0) for group in _groups_in(draft, bucket)}
    for name, table in tables.items():
        for group, own in split(table, draft.catalogue.group_of(table["neuron"])):
            rows[group][name] = draft.put_group_table(name, group, own)
    return list(rows.values())


def _sum_routes(ends: Table) -> Table:
    """Return a row for each neuron and partner, with the sum of `length` and the union of flags and tracts."""
    order = order_by(ends["neuron"], ends["partner"])
    neurons = ends["neuron"].take(order)
    partners = ends["partner"].take(order)
    starts = run_starts(neurons, partners)
    circuits = {"neuron": neurons[starts], "partner": partners[starts], "synapses": run_lengths(starts, len(order))}
    circuits["length"] = np.add.reduceat(ends["length"].take(order), starts, dtype=np.int64)
    for name, column in bit_columns(ends).items():
        circuits[name] = np.bitwise_or.reduceat(column.take(order), starts)
    return circuits


def _merge_route_halves(circuits: Table, halves: Table) -> None:
    """Add to some of the circuits what the receiving neuron's cable adds to their route."""
    if not size(halves):
        return
    halves = sorted_by(halves, "neuron", "partner")
    keys = pair_key(circuits["neuron"], circuits["partner"])
    rows = keys.searchsorted(pair_key(halves["neuron"], halves["partner"]))
    circuits["length"][rows] += halves["length"]
    for name, column in bit_columns(halves).items():
        circuits[name][rows] |= column


def _links(ends: Table) -> Table:
    """Return how many synapses join each node to each partner."""
    links = sorted_by(take(pick(ends, *_LINK), ends["node"] >= 0), *_LINK)
    starts = run_starts(*links.values())
    return take(links, starts) | {"synapses": run_lengths(starts, size(links))}
