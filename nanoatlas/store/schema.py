"""The tables of a store, and what each column holds. Lengths are whole nanometres, unless a name ends in _pm."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.columns import Table, blank, run_lengths, run_starts, size, xyz
from nanoatlas.core.neuron import SIZES

# The flags of terminals, synapses and circuits.
GUESSED = 1  # a tip stands in for a terminal
POTENTIAL = 2  # a contact, which may or may not be a synapse
STRAIGHT = 4  # part of the route is a straight line from a soma
PARTIAL = 8  # part of the route does not start at a soma

SIDES = ("pre", "post")
TRACT_BITS = 31  # to a column, which keeps each an int32
USER = "user/"  # what the names of users' columns start with
_NOWHERE = 2**31 - 1


@dataclass(frozen=True)
class Schema:
    """The columns of one kind of table, each with what it holds.

    An optional column may be left out where it would be all zeros. A family is optional columns that share a prefix.
    """

    name: str
    required: dict[str, str]
    optional: dict[str, str] = field(default_factory=dict)
    families: dict[str, str] = field(default_factory=dict)

    def __iter__(self) -> Iterator[str]:
        return iter(self.required)

    def empty(self) -> Table:
        """Return a table without rows."""
        return blank(*self)

    def check(self, table: Table) -> Table:
        """Return the table, or raise KeyError if it lacks a required column or has one that is not declared."""
        for name in table:
            if name not in self.required and name not in self.optional and not name.startswith(tuple(self.families)):
                raise KeyError(f"{self.name} have no column {name!r}; theirs are {', '.join(self.required)}")
        for name in self.required:
            if name not in table and size(table):
                raise KeyError(f"{self.name} need the column {name!r}")
        return table


def _position(of: str) -> dict[str, str]:
    return {axis: f"the {axis} of {of}" for axis in "xyz"}


def _offset(prefix: str, to: str) -> dict[str, str]:
    return {prefix + axis: f"the offset along {axis} to {to}" for axis in "xyz"}


_NEURON = {"neuron": "the neuron's number"}
_NODE = "the node's place in its neuron, depth first from the soma"
_SUBTREE_END = "the last node beyond this one: all from this node to that lie beyond it"

NODE = Schema(
    "nodes",
    {
        **_NEURON,
        **_position("the node"),
        "parent": "the parent's place in the neuron, or -1 at a root",
        "subtree_end": _SUBTREE_END,
        "diameter": "-1 if unknown",
        "type": "the SWC type",
        "id": "the id that its file gave it; 0 if that is text, which the neuron's details then hold",
    },
)
TERMINAL = Schema(
    "terminals",
    {
        **_position("the terminal"),
        **_NEURON,
        "id": "its id within its neuron, or the place of a text id in the details; -1 if a rule made it",
        "duplicate_rank": "how many terminals of its neuron and kind precede it at the same position",
        "diameter": "-1 if unknown",
        "node": "the place in its neuron of the node that it sits on, or -1",
        **_offset("d", "that node"),
        "flags": "GUESSED and POTENTIAL",
    },
    {
        **{name: f"the diameter of its {name.replace('_', ' ')}" for name in SIZES},
        "partner_high": "the upper half of the key of its known presynaptic neuron",
        "partner_low": "the lower half of that key",
        **_offset("partner_d", "its known presynaptic terminal"),
        "connector": "one more than its connector's id, or minus the key of an id that is text",
    },
    {"connector/": "a connector id that is text, as words", USER: "the users' columns of its synapse, as words"},
)
SEGMENT = Schema(
    "segments",
    {
        **_position("the node"),
        **_offset("d", "its parent"),
        **_NEURON,
        "node": _NODE,
        "parent_offset": "the node's place less its parent's",
        "subtree_end": _SUBTREE_END,
        "diameter": "at the node, -1 if unknown",
        "parent_diameter": "at the parent, -1 if unknown",
        "type": "the node's SWC type",
        "parent_type": "the parent's SWC type",
    },
)
SYNAPSE = Schema(
    "synapses",
    {side: f"a row of the block's {side} terminals; rows past their end are its halo terminals" for side in SIDES},
    {"confidence": "in percent, if a model gave it", "accepted": "1 if a proofreader accepted it"},
)
MEMBER = Schema(
    "members",
    {
        **_NEURON,
        **{side: f"how many {side} terminals it has in the block" for side in SIDES},
        "cable_pm": "how much cable it has in the block",
    },
)
PLACE = Schema("places", {**_NEURON, "block": "a block that holds terminals or cable of it"})

_CIRCUIT = {**_NEURON, "partner": "the number of the neuron at the other end", "synapses": "how many join the two"}
AFFERENT = Schema("afferent circuits", _CIRCUIT)
EFFERENT = Schema(
    "efferent circuits",
    {**_CIRCUIT, "length": "the mean length of the route", "flags": "those of all its synapses"},
    families={"tracts": "a bit for each tract that the route passes, TRACT_BITS to a column"},
)
LINK = Schema(
    "links",
    {**_NEURON, "node": _NODE, "partner": _CIRCUIT["partner"], "synapses": "how many join that node to the partner"},
)
INPUT = Schema("inputs", {**_NEURON, "synapses": "how many it receives"})

NEURON = Schema(
    "neurons",
    {
        "present": "0 once it has been removed",
        "linked": "0 if its source gave no parent links",
        **{side: f"how many {side} terminals it has" for side in SIDES},
        "atlas_region": "a place in the catalogue's list of regions",
    },
    {"id_offset": "its id less the part's `id_base`, if all ids of the part are plain numbers"},
)
CELL = Schema(
    "cells",
    {
        **_NEURON,
        "linked": NEURON.required["linked"],
        "has_soma": "1 or 0",
        **_position("the soma's centre"),
        "diameter": "of the soma, -1 if unknown",
        "nodes": "how many it has",
        "cable_pm": "the length of its cable",
        "soma_subtree_end": "the last node that cable joins to the soma, or -1 without cable",
    },
)

BLOCK_TABLES = {
    "pre": TERMINAL,
    "post": TERMINAL,
    "halo_terminals": TERMINAL,
    "synapses": SYNAPSE,
    "cable": SEGMENT,
    "members": MEMBER,
}
GROUP_TABLES = {
    "nodes": NODE,
    "places": PLACE,
    "afferent": AFFERENT,
    "efferent": EFFERENT,
    "in_links": LINK,
    "out_links": LINK,
    "inputs": INPUT,
}


def far_ends(table: Table) -> np.ndarray:
    """Return the parent's end of each segment, or the node that each terminal sits on."""
    return xyz(table) + xyz(table, "d")


def parent_rows(nodes: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the row of each node's parent, which at a root is its own; and the row of its neuron's first node.

    Args:
        nodes: All nodes of some neurons, sorted by neuron.
    """
    starts = run_starts(nodes["neuron"])
    first_rows = starts.astype(np.int32).repeat(run_lengths(starts, size(nodes)))
    own_rows = np.arange(size(nodes), dtype=np.int32)
    return np.where(nodes["parent"] < 0, own_rows, first_rows + nodes["parent"]), first_rows


def box_columns(name: str, *tables: Table) -> dict[str, int]:
    """Return the columns of a block's box around the x, y and z of these tables. Around nothing it is inside out."""
    box = {}
    for axis in "xyz":
        box[f"{name}_low_{axis}"] = min(int(table[axis].min(initial=_NOWHERE)) for table in tables)
        box[f"{name}_high_{axis}"] = max(int(table[axis].max(initial=-_NOWHERE)) for table in tables)
    return box
