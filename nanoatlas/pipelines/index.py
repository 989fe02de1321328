"""The stage `index`: store each block's terminals and cable, with the summary that answers for the whole block."""

from collections.abc import Iterator

import numpy as np

from nanoatlas.core.columns import (
    Table,
    distinct_with_places,
    from_rows,
    is_constant,
    order_by,
    pick,
    size,
    span,
    take,
    xyz,
)
from nanoatlas.pipelines.attach import with_neuron_numbers
from nanoatlas.pipelines.exchange import Inbox
from nanoatlas.pipelines.neuron_set import cable_by_place
from nanoatlas.spatial.packed import morton_order
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.connectors import has_connector
from nanoatlas.store.known_pairs import has_partner, partner_positions
from nanoatlas.store.schema import BLOCK_TABLES, GUESSED, MEMBER, SIDES, box_columns
from nanoatlas.store.snapshot import Snapshot

CONTENT = (*SIDES, "cable")
"""The tables of a block that do not depend on the pairing."""


def index_batch(draft: Snapshot, blocks: range, inboxes: dict[str, Inbox]) -> Table:
    """Store some blocks, and return their rows in the index."""
    streams = [_by_block(draft, name, inboxes[name], blocks) for name in CONTENT]
    rows = []
    for tables in zip(*streams, strict=True):
        rows.append(store_block(draft.arrays, dict(zip(CONTENT, tables, strict=True))))
    return from_rows(rows)


def _by_block(draft: Snapshot, name: str, inbox: Inbox, blocks: range) -> Iterator[Table]:
    """Yield each block's rows along a space-filling curve, on which they compress well and pair quickly."""
    table = with_neuron_numbers(draft, inbox.receive(draft.arrays))
    if not table:
        yield from (BLOCK_TABLES[name].empty() for _ in blocks)
        return
    block_of = table.pop("block")
    order = order_by(block_of)
    block_of = block_of.take(order)
    spans = [span(block_of, block) for block in blocks]
    points = xyz(take(pick(table, *"xyz"), order))
    for rows in spans:
        order[rows] = order[rows].take(morton_order(points[rows]))
    # One whole column at a time, because that fits in the processor's cache.
    for column_name, column in table.items():
        if not is_constant(column):
            table[column_name] = column.take(order)
    for rows in spans:
        yield take(table, rows)


def store_block(
    arrays: ArrayStore, tables: dict[str, Table], unchanged: dict[str, ContentHash] | None = None
) -> dict[str, int]:
    """Store a block's CONTENT, and return its row in the index, less what pairing adds.

    `unchanged` has the refs of the tables that need no writing.
    """
    pre, post, cable = (tables[name] for name in CONTENT)
    row = {}
    for name, table in tables.items():
        row[name] = (unchanged or {}).get(name) or arrays.put(BLOCK_TABLES[name].check(table))
        row[f"{name}_count"] = size(table)
        row[f"{name}_widest"] = int(table["diameter"].max(initial=0))
    row["cable_widest"] = max(row["cable_widest"], int(cable["parent_diameter"].max(initial=0)))
    row["members"] = arrays.put(MEMBER.check(_members(pre, post, cable)))
    row["guessed_count"] = _count(pre["flags"] & GUESSED) + _count(post["flags"] & GUESSED)
    row["connector_count"] = _count(has_connector(pre)) + _count(has_connector(post))

    is_known = has_partner(post)
    row["known_count"] = _count(is_known)
    row["listed_pair_count"] = _count(is_known & ~has_connector(post))
    partners = partner_positions(post) if row["known_count"] else pick(post, *"xyz")
    parents = {axis: cable[axis] + cable["d" + axis] for axis in "xyz"}
    row |= box_columns("partners", partners if is_known.all() else take(partners, is_known))
    return row | box_columns("pre", pre) | box_columns("post", post) | box_columns("cable", cable, parents)


def _count(marks: np.ndarray) -> int:
    return int(np.count_nonzero(marks))


def _members(pre: Table, post: Table, cable: Table) -> Table:
    neurons, places = distinct_with_places(np.concatenate([pre["neuron"], post["neuron"], cable["neuron"]]))
    pre_places, post_places, cable_places = np.split(places, [size(pre), size(pre) + size(post)])
    return {
        "neuron": neurons,
        "pre": np.bincount(pre_places, minlength=len(neurons)),
        "post": np.bincount(post_places, minlength=len(neurons)),
        "cable_pm": cable_by_place(cable, cable_places, len(neurons)),
    }
