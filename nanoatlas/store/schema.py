"""The tables of a store and their columns. docs/store.md says what each column means."""

import numpy as np

from nanoatlas.core.columns import Table, run_lengths, run_starts, size, xyz
from nanoatlas.core.jit import kernel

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


def parent_rows(nodes: Table) -> tuple[np.ndarray, np.ndarray]:
    """In a table of whole neurons: the row of each node's parent, which at a root is its own; and of its first node."""
    starts = run_starts(nodes["neuron"])
    first = starts.astype(np.int32).repeat(run_lengths(starts, size(nodes)))
    return np.where(nodes["parent"] < 0, np.arange(size(nodes), dtype=np.int32), first + nodes["parent"]), first


def bounds_row(name: str, *points: np.ndarray) -> dict[str, int]:
    """The columns of a block's box around these points. With no points, the box is inside out."""
    box = np.array([[_NOWHERE, -_NOWHERE]] * 3)
    for each in points:
        _widen(box, np.ascontiguousarray(each, np.int32))
    names = [f"{name}_{end}_{axis}" for axis in "xyz" for end in ("low", "high")]
    return dict(zip(names, box.ravel().tolist(), strict=True))


@kernel
def _widen(box: np.ndarray, points: np.ndarray) -> None:
    for axis in range(3):
        low, high = box[axis, 0], box[axis, 1]
        for row in range(len(points)):
            low, high = min(low, points[row, axis]), max(high, points[row, axis])
        box[axis, 0], box[axis, 1] = low, high


def from_rows(rows: list[dict[str, int]]) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, 0) for row in rows], np.int64) for name in names}
