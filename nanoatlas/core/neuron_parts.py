"""What a neuron has beside its cable: a soma and terminals. Lengths are float64 micrometres."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# The type codes of SWC.
SOMA = 1
AXON = 2
DENDRITE = 3
APICAL = 4

SHAPES = ("sphere", "pyramid", "ovoid", "spindle", "star")
SIZES = ("bouton", "active_zone", "postsynaptic_density", "spine")
NO_CONNECTOR = -1  # among connector ids that are text, "" stands for none

_LARGEST_ID = 2**63 - 1


def checked_column(values: Any, count: int, default: Any, dtype: Any, name: str) -> np.ndarray:
    """Return `values` as an array with one value for each point, or `default` for each if there are none."""
    if values is None:
        column = np.empty(count, dtype)
        column.fill(default)
        return column
    column = np.asarray(values, dtype)
    if column.shape != (count,):
        raise ValueError(f"{name} needs one value for each of the {count} points")
    return column


def checked_ids(values: Any, count: int, name: str) -> np.ndarray:
    """Return ids as int64 if they are integers, and else as text."""
    ids = np.asarray(values)
    if ids.dtype.kind == "i" or not count:
        return checked_column(ids, count, 0, np.int64, name)
    if _largest_integer(values, ids) > _LARGEST_ID:
        raise ValueError(f"{name} must be below 2^63; give larger ones as text")
    dtype = np.int64 if ids.dtype.kind == "u" else np.dtypes.StringDType()
    return checked_column(ids, count, 0, dtype, name)


def _largest_integer(values: Any, ids: np.ndarray) -> int:
    """numpy turns a list with a huge integer into unsigned integers, floats or objects."""
    if ids.dtype.kind == "u":
        return int(ids.max(initial=0))
    if ids.dtype.kind not in "fO" or ids.ndim != 1:
        return 0
    return max((value for value in values if isinstance(value, int)), default=0)


@dataclass(frozen=True, eq=False)
class Soma:
    """A cell body.

    Args:
        center: Its x, y and z in micrometres.
        radius: The radius of a sphere of like size, in micrometres. NaN if it is unknown.
        shape: "sphere", "pyramid", "ovoid", "spindle" or "star"; or "free" for one with an outline.
        outline: For the shape "free", an (n, 3) array of points on its surface.

    Examples:
        >>> soma = nanoatlas.Soma((10.0, 20.0, 5.0), radius=6.0, shape="pyramid")
        >>> nanoatlas.Neuron("n1", soma=soma).soma.radius
        6.0
    """

    center: tuple[float, float, float]
    radius: float = float("nan")
    shape: str = "sphere"
    outline: np.ndarray | None = None


@dataclass(init=False, eq=False, repr=False)
class Terminals:
    """The terminals of one neuron: its presynaptic and postsynaptic sites. Each argument becomes an attribute.

    Args:
        points: An (n, 3) array of positions in micrometres.
        pre: True for each presynaptic terminal. By default all are postsynaptic.
        diameters: In micrometres, with NaN for an unknown one.
        nodes: The row in the neuron's `points` of the node that each sits on, or -1.
        ids: Integers or text, distinct within the neuron. By default they are numbered by position.
        connectors: The id of each terminal's connector, where its partners are known. A postsynaptic terminal is the
            partner of the presynaptic one with the same connector, in whichever neuron that is. Integers with -1 for
            none, or text with "" for none.
        sizes: Diameters of the parts "bouton", "active_zone", "postsynaptic_density" and "spine", by name.
        guessed: Whether they are only tips, which stand in for terminals that nobody traced.
        potential: Whether they are only contacts between surfaces, which may or may not be synapses.

    Raises:
        ValueError: If an argument lacks one value for each point, or an integer id is 2^63 or more.

    Examples:
        >>> nanoatlas.Terminals([[0, 0, 0], [4, 0, 0]], pre=[True, False], connectors=[900, 901])
        <Terminals: 1 pre, 1 post>
    """

    points: np.ndarray
    pre: np.ndarray
    diameters: np.ndarray
    nodes: np.ndarray
    ids: np.ndarray | None
    connectors: np.ndarray | None
    sizes: dict[str, np.ndarray]
    guessed: bool
    potential: bool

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
        connectors: Any = None,
    ) -> None:
        self.points = np.asarray(points, np.float64).reshape(-1, 3)
        count = len(self.points)
        self.pre = checked_column(pre, count, False, bool, "pre")
        self.diameters = checked_column(diameters, count, np.nan, np.float64, "diameters")
        self.nodes = checked_column(nodes, count, -1, np.int64, "nodes")
        self.ids = None if ids is None else checked_ids(ids, count, "ids")
        self.connectors = None if connectors is None else checked_ids(connectors, count, "connectors")
        self.sizes = {}
        for part, size in (sizes or {}).items():
            self.sizes[part] = checked_column(size, count, np.nan, np.float64, part)
        self.guessed = guessed
        self.potential = potential

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        pre_count = int(self.pre.sum())
        post_count = len(self) - pre_count
        remark = ", guessed from tips" if self.guessed else ""
        return f"<Terminals: {pre_count:,} pre, {post_count:,} post{remark}>"

    def has_connector(self) -> np.ndarray:
        """Say which terminals have a connector id.

        Returns:
            One boolean for each terminal.

        Examples:
            >>> nanoatlas.Terminals([[0, 0, 0], [4, 0, 0]], connectors=[900, -1]).has_connector().tolist()
            [True, False]
        """
        if self.connectors is None:
            return np.zeros(len(self), bool)
        if self.connectors.dtype.kind == "i":
            return self.connectors != NO_CONNECTOR
        return self.connectors != ""

    def numbered(self) -> np.ndarray:
        """Give every terminal an id.

        Returns:
            `ids` if there are any. Otherwise 1, 2, 3, ... by kind and position, so that the order in which terminals
            were listed never matters.

        Examples:
            >>> nanoatlas.Terminals([[9, 0, 0], [4, 0, 0]]).numbered().tolist()
            [2, 1]
        """
        if self.ids is not None:
            return self.ids
        x, y, z = np.rint(self.points * 1000).T
        diameters = np.nan_to_num(self.diameters, nan=-1)
        keys = [self.nodes, diameters, z, y, x, self.pre]  # the last one leads
        if self.connectors is not None:
            keys.insert(0, np.unique(self.connectors, return_inverse=True)[1])
        ids = np.empty(len(self), np.int64)
        ids[np.lexsort(keys)] = np.arange(1, len(self) + 1)
        return ids
