"""Synapses gained and lost since the groups' circuits were written.

An edited neuron has partners in nearly every group. Rather than rewrite them all, an edit adds rows to one small
table, and readers add those to the counts of the groups that they read.
"""

import numpy as np

from nanoatlas.core.columns import Table, concat, pick, run_starts, sorted_by, take

CHANGE = ("pre", "pre_node", "post", "post_node")

KEYS_IN_CHANGES = {
    "efferent": {"neuron": "pre", "partner": "post"},
    "afferent": {"neuron": "post", "partner": "pre"},
    "out_links": {"neuron": "pre", "node": "pre_node", "partner": "post"},
    "in_links": {"neuron": "post", "node": "post_node", "partner": "pre"},
    "inputs": {"neuron": "post"},
}
"""For each of a group's tables that counts synapses: its keys, and the columns in which a change has them."""


def summed(tables: list[Table], *keys: str) -> Table:
    """Return one row for each value of the keys, in their order, with the sum of its `synapses`."""
    table = concat(pick(each, *keys, "synapses") for each in tables)
    table = sorted_by(table, *keys)
    starts = run_starts(*pick(table, *keys).values())
    sums = take(pick(table, *keys), starts)
    sums["synapses"] = np.add.reduceat(table["synapses"], starts, dtype=np.int32)
    return sums


def with_changes(name: str, table: Table, changes: Table) -> Table:
    """Return the keys and counts of a group's table after the changes of that group. Routes do not add up."""
    keys = KEYS_IN_CHANGES[name]
    added = {key: changes[column] for key, column in keys.items()}
    added["synapses"] = changes["synapses"]
    if "node" in keys:
        added = take(added, added["node"] >= 0)
    table = summed([table, added], *keys)
    return take(table, table["synapses"] > 0)
