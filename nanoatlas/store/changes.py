"""Synapses gained and lost since the circuit tables were written.

An edited neuron has partners in nearly every group. Rather than rewrite them all, an edit adds rows to one small
table, and readers add those to the counts of the groups that they read.
"""

import numpy as np

from nanoatlas.core.columns import Table, concat, order_by, pick, run_starts, take

CHANGE = ("pre", "pre_node", "post", "post_node")

# For each of a group's tables, its keys and where a change has them.
VIEWS = {
    "efferent": {"neuron": "pre", "partner": "post"},
    "afferent": {"neuron": "post", "partner": "pre"},
    "out_links": {"neuron": "pre", "node": "pre_node", "partner": "post"},
    "in_links": {"neuron": "post", "node": "post_node", "partner": "pre"},
}


def summed(tables: list[Table], *keys: str) -> Table:
    """One row for each value of the keys, in their order, with the sum of its `synapses`."""
    table = concat(pick(table, *keys, "synapses") for table in tables)
    table = take(table, order_by(*pick(table, *keys).values()))
    starts = run_starts(*pick(table, *keys).values())
    return take(pick(table, *keys), starts) | {"synapses": np.add.reduceat(table["synapses"], starts, dtype=np.int32)}


def with_changes(name: str, table: Table, changes: Table, own: np.ndarray) -> Table:
    """Keys and counts only: routes do not add up, so they wait for `reconnect`. `own` marks the group's neurons."""
    view = VIEWS[name]
    rows = own[changes[view["neuron"]]] & (changes[view["node"]] >= 0 if "node" in view else True)
    added = take({key: changes[column] for key, column in view.items()} | pick(changes, "synapses"), rows)
    table = summed([table, added], *view)
    return take(table, table["synapses"] > 0)
