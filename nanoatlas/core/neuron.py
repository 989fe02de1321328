"""A neuron in memory: a forest of nodes, a soma and terminals. Lengths are float64 micrometres."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nanoatlas.core.neuron_parts import (
    APICAL,
    AXON,
    DENDRITE,
    SHAPES,
    SIZES,
    SOMA,
    Soma,
    Terminals,
    checked_column,
    checked_ids,
)
from nanoatlas.core.topology import find_soma, tip_terminals

__all__ = ["APICAL", "AXON", "DENDRITE", "SHAPES", "SIZES", "SOMA", "Neuron", "Soma", "Terminals"]


def _are_rows(rows: np.ndarray, count: int) -> bool:
    """Whether each value is -1 or one of `count` rows. argmin is several times quicker than min on short arrays."""
    if not len(rows):
        return True
    lowest = rows[rows.argmin()]
    highest = rows[rows.argmax()]
    return bool(lowest >= -1 and highest < count)


@dataclass(init=False, eq=False, repr=False)
class Neuron:
    """One neuron. Each argument becomes an attribute.

    It may lack a soma, an axon, radii, labels or all of its cable, and it may come in several pieces.

    Args:
        id: Any text. It comes back exactly as it was given.
        points: An (n, 3) array with the position of each node, in micrometres.
        parents: The row in `points` of each node's parent, with -1 at a root.
        radii: In micrometres, with NaN for an unknown one.
        types: SWC type codes: 1 soma, 2 axon, 3 dendrite, 4 apical dendrite, 0 unknown.
        node_ids: Integers or text. By default 1, 2, 3, ...
        soma: The cell body. By default the nodes of type 1 give it, if there are any.
        terminals: Its synaptic sites. By default its tips stand in for them, and are marked as guessed.
        type: The cell type.
        subtype: A finer cell type.
        region: The name of the region that it belongs to.
        space: The name of the coordinate frame. It is a label, and moves nothing.
        linked: False if the source has no parent links. `parents` then only groups the nodes into trees.
        guessed_types: Whether a program told axon from dendrite.
        notes: Free text, such as credits.
        tree_ids: The ids that nN gives to trunks and axons, by the row of their first node.

    Raises:
        ValueError: If an argument lacks one value for each point, a parent or a terminal's node is no row of `points`,
            the parent links form a loop, or an integer node id is 2^63 or more.

    Examples:
        >>> points = [[0, 0, 0], [0, 10, 0], [0, -20, 0]]
        >>> nanoatlas.Neuron("n1", points, parents=[-1, 0, 0], types=[1, 3, 2])
        <Neuron 'n1': 3 nodes, 30.0 um, 2 terminals>
    """

    id: str
    points: np.ndarray
    parents: np.ndarray
    radii: np.ndarray
    types: np.ndarray
    node_ids: np.ndarray
    soma: Soma | None
    terminals: Terminals
    type: str | None
    subtype: str | None
    region: str | None
    space: str
    linked: bool
    guessed_types: bool
    notes: tuple[str, ...]
    tree_ids: dict[int, str]

    def __init__(
        self,
        id: str,
        points: Any = (),
        parents: Any = None,
        *,
        radii: Any = None,
        types: Any = None,
        node_ids: Any = None,
        soma: Soma | None = None,
        terminals: Terminals | None = None,
        type: str | None = None,
        subtype: str | None = None,
        region: str | None = None,
        space: str = "specimen",
        linked: bool = True,
        guessed_types: bool = False,
        notes: tuple[str, ...] = (),
        tree_ids: dict[int, str] | None = None,
    ) -> None:
        self.id = str(id)
        self.type = type
        self.subtype = subtype
        self.region = region
        self.space = space
        self.linked = linked
        self.guessed_types = guessed_types
        self.notes = tuple(notes)
        self.tree_ids = tree_ids or {}

        self.points = np.asarray(points, np.float64).reshape(-1, 3)
        count = len(self.points)
        self.parents = checked_column(parents, count, -1, np.int64, "parents")
        if not _are_rows(self.parents, count):
            raise ValueError("parents must be rows of points, or -1 at a root")
        self.radii = checked_column(radii, count, np.nan, np.float64, "radii")
        self.types = checked_column(types, count, 0, np.int32, "types")
        if node_ids is None:
            self.node_ids = np.arange(1, count + 1)
        else:
            self.node_ids = checked_ids(node_ids, count, "node_ids")

        self.soma = soma or find_soma(self)
        if terminals is None:
            terminals = tip_terminals(self)
        elif not _are_rows(terminals.nodes, count):
            raise ValueError("terminals.nodes must be rows of points, or -1")
        self.terminals = terminals

    @property
    def cable_length(self) -> float:
        """The summed length of all parent links, in micrometres."""
        if not self.linked:
            return 0.0
        children = np.flatnonzero(self.parents >= 0)
        offsets = self.points[children] - self.points[self.parents[children]]
        return float(np.linalg.norm(offsets, axis=1).sum())

    def __repr__(self) -> str:
        counts = f"{len(self.points):,} nodes, {self.cable_length:,.1f} um, {len(self.terminals):,} terminals"
        return f"<Neuron {self.id!r}: {counts}>"
