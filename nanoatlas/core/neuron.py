"""A neuron in memory: a forest of nodes, a soma and synaptic terminals. Lengths are float64 micrometres."""

from dataclasses import dataclass
from typing import Any

import numpy as np

SOMA, AXON, DENDRITE, APICAL = 1, 2, 3, 4
SHAPES = ("sphere", "pyramid", "ovoid", "spindle", "star")
SIZES = ("bouton", "active_zone", "postsynaptic_density", "spine")


def _column(values: Any, count: int, default: Any, dtype: type, name: str) -> np.ndarray:
    column: np.ndarray = np.full(count, default, dtype) if values is None else np.asarray(values, dtype)
    if column.shape != (count,):
        raise ValueError(f"{name} needs one value for each of the {count} points")
    return column


def _are_rows(rows: np.ndarray, count: int) -> bool:
    """argmin and argmax are several times quicker than min and max on short arrays."""
    return not len(rows) or bool(rows[rows.argmin()] >= -1 and rows[rows.argmax()] < count)


def _ids(values: Any, count: int) -> np.ndarray:
    ids = np.asarray(values)
    dtype: Any = np.int64 if ids.dtype.kind in "iu" or not count else np.dtypes.StringDType()
    return _column(ids, count, 0, dtype, "ids")


@dataclass(frozen=True, eq=False)
class Soma:
    """A cell body: one of SHAPES with its `radius` as the scale, or the shape "free" with an `outline` of points."""

    center: tuple[float, float, float]
    radius: float = float("nan")
    shape: str = "sphere"
    outline: np.ndarray | None = None


@dataclass(init=False, eq=False, repr=False)
class Terminals:
    """The synaptic sites of one neuron."""

    points: np.ndarray
    pre: np.ndarray  # True for a presynaptic site
    diameters: np.ndarray  # NaN where unknown
    nodes: np.ndarray  # the row of the node that each sits on, or -1
    ids: np.ndarray | None  # int64 or text; None leaves them to be numbered by position
    sizes: dict[str, np.ndarray]  # diameters of subsynaptic parts, keyed by SIZES
    guessed: bool  # tips standing in for sites that nobody traced
    potential: bool  # contacts between surfaces, which may or may not be synapses

    def __init__(
        self,
        points: Any = (),
        pre: Any = None,
        *,
        diameters: Any = None,
        nodes: Any = None,
        ids: Any = None,
        sizes: dict[str, np.ndarray] | None = None,
        guessed: bool = False,
        potential: bool = False,
    ) -> None:
        self.points = np.asarray(points, np.float64).reshape(-1, 3)
        count = len(self.points)
        self.pre = _column(pre, count, False, bool, "pre")
        self.diameters = _column(diameters, count, np.nan, np.float64, "diameters")
        self.nodes = _column(nodes, count, -1, np.int64, "nodes")
        self.ids = None if ids is None else _ids(ids, count)
        self.sizes = {name: _column(size, count, np.nan, np.float64, name) for name, size in (sizes or {}).items()}
        self.guessed, self.potential = guessed, potential

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        pre = int(self.pre.sum())
        return f"<Terminals: {pre:,} pre, {len(self) - pre:,} post{', guessed from tips' if self.guessed else ''}>"

    def numbered(self) -> np.ndarray:
        """The ids, or 1, 2, 3, ... by kind and position, so that the order of a table's rows never matters."""
        if self.ids is not None:
            return self.ids
        x, y, z = np.rint(self.points * 1000).T
        ids = np.empty(len(self), np.int64)
        ids[np.lexsort((self.nodes, np.nan_to_num(self.diameters, nan=-1), z, y, x, self.pre))] = np.arange(len(self))
        return ids + 1


@dataclass(init=False, eq=False, repr=False)
class Neuron:
    """One neuron. It may lack a soma, an axon, radii, labels or all of its cable, and may come in pieces."""

    id: str
    points: np.ndarray
    parents: np.ndarray  # the row of each node's parent, -1 at a root
    radii: np.ndarray  # NaN where unknown
    types: np.ndarray  # SWC type codes
    node_ids: np.ndarray  # int64 or text
    soma: Soma | None
    terminals: Terminals
    type: str | None
    subtype: str | None
    region: str | None
    space: str  # the name of the coordinate frame, as an nN header gives it
    linked: bool  # False where the source has no parent links: `parents` then only groups nodes into trees
    guessed_types: bool  # axon and dendrite were told apart by a program
    notes: tuple[str, ...]
    tree_ids: dict[int, str]  # nN's trunk and axon ids, by the row of the first node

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
        """Without `soma`, nodes of type 1 give it. Without `terminals`, the tips stand in for them."""
        from nanoatlas.core.topology import find_soma, tip_terminals

        self.id = str(id)
        self.points = np.asarray(points, np.float64).reshape(-1, 3)
        count = len(self.points)
        self.parents = _column(parents, count, -1, np.int64, "parents")
        if not _are_rows(self.parents, count):
            raise ValueError("parents must be rows of points, or -1 at a root")
        self.radii = _column(radii, count, np.nan, np.float64, "radii")
        self.types = _column(types, count, 0, np.int32, "types")
        self.node_ids = np.arange(1, count + 1) if node_ids is None else _ids(node_ids, count)
        self.type, self.subtype, self.region, self.space = type, subtype, region, space
        self.linked, self.guessed_types = linked, guessed_types
        self.notes, self.tree_ids = tuple(notes), tree_ids or {}
        self.soma = soma or find_soma(self)
        self.terminals = tip_terminals(self) if terminals is None else terminals
        if not _are_rows(self.terminals.nodes, count):
            raise ValueError("terminals.nodes must be rows of points, or -1")

    @property
    def cable_length(self) -> float:
        """The length of all parent links."""
        children = np.flatnonzero((self.parents >= 0) & self.linked)
        return float(np.linalg.norm(self.points[children] - self.points[self.parents[children]], axis=1).sum())

    def __repr__(self) -> str:
        counts = f"{len(self.points):,} nodes, {self.cable_length:,.1f} um, {len(self.terminals):,} terminals"
        return f"<Neuron {self.id!r}: {counts}>"
