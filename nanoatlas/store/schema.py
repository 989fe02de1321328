"""The tables of a store and their columns. docs/store.md says what each column means."""

import numpy as np

from nanoatlas.core.columns import Table, xyz

# Flags of terminals, synapses and circuits.
GUESSED, POTENTIAL, STRAIGHT, PARTIAL = 1, 2, 4, 8

TERMINAL = ("x", "y", "z", "neuron", "id", "twin", "diameter", "node", "dx", "dy", "dz", "flags")
SEGMENT: tuple[str, ...] = ("x", "y", "z", "dx", "dy", "dz", "neuron", "node", "up", "last")
SEGMENT += ("diameter", "parent_diameter", "type", "parent_type")
LINK = ("neuron", "node", "partner")

BLOCK_TABLES = {
    "pre": TERMINAL,
    "post": TERMINAL,
    "guests": TERMINAL,
    "synapses": ("pre", "post"),
    "cable": SEGMENT,
    "members": ("neuron", "pre", "post", "cable_pm"),
}
GROUP_TABLES = {
    "nodes": ("x", "y", "z", "neuron", "parent", "last", "diameter", "type", "id"),
    "places": ("neuron", "block"),
    "afferent": ("neuron", "partner", "synapses"),
    "efferent": ("neuron", "partner", "synapses", "length", "flags"),
    "in_links": (*LINK, "synapses"),
    "out_links": (*LINK, "synapses"),
}
NEURON_NUMBERS = (
    "present",
    "group",
    "linked",
    "has_soma",
    "x",
    "y",
    "z",
    "diameter",
    "nodes",
    "soma_last",
    "cable_pm",
    "pre",
    "post",
)
NEURON_TEXTS = ("id", "type", "subtype", "region", "atlas_region", "shape")

TRACT_BITS = 31  # to a column, which keeps each an int32
_NOWHERE = 2**31 - 1


def far_ends(table: Table) -> np.ndarray:
    """The parent's end of each segment, or the node that each terminal sits on."""
    return xyz(table) + xyz(table, "d")


def bounds_row(name: str, *points: np.ndarray) -> dict[str, int]:
    """The columns of a block's box around these points. With no points, the box is inside out."""
    row = {}
    for i, axis in enumerate("xyz"):
        row[f"{name}_low_{axis}"] = min(int(each[:, i].min(initial=_NOWHERE)) for each in points)
        row[f"{name}_high_{axis}"] = max(int(each[:, i].max(initial=-_NOWHERE)) for each in points)
    return row


def from_rows(rows: list[dict[str, int]]) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, 0) for row in rows], np.int64) for name in names}
