"""Sampling volumes of interest (sVOIs), as users give them: in micrometres, or as text with a unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.units import Length, length, lengths

Point = tuple[float, float, float]
PointLike = Sequence[Length] | np.ndarray | str

_FARTHEST_UM = 1e12
_SPACES = ("specimen", "atlas")


def _point(value: PointLike) -> Point:
    values = lengths(value)
    if len(values) != 3 or max(map(abs, values)) > _FARTHEST_UM:
        raise UsageError(f"a position needs x, y and z, each within 1,000 km, not {value!r}")
    x, y, z = values
    return x, y, z


def _space(space: str) -> str:
    if space not in _SPACES:
        raise UsageError(f"space must be 'specimen' or 'atlas', not {space!r}")
    return space


@dataclass(init=False, unsafe_hash=True)
class Ball:
    """All points within a distance of a centre, the surface included.

    Args:
        center: Three numbers in micrometres, or text with a unit such as "100,200,300nm".
        radius: A number in micrometres, or text with a unit.
        space: "specimen" for the neurons' own coordinates, or "atlas" for those of the store's macro atlas.

    Raises:
        UsageError: If the centre is no position, the radius is not above zero, or the space is unknown.

    Examples:
        >>> nanoatlas.Ball((10, 20, 30), "500nm")
        Ball(center=(10.0, 20.0, 30.0), radius=0.5, space='specimen')
    """

    center: Point
    radius: float
    space: str

    def __init__(self, center: PointLike, radius: Length, space: str = "specimen") -> None:
        self.center = _point(center)
        self.radius = length(radius)
        self.space = _space(space)
        if not 0 < self.radius <= _FARTHEST_UM:
            raise UsageError(f"a ball's radius must be above zero and within 1,000 km, not {radius!r}")


@dataclass(init=False, unsafe_hash=True)
class Box:
    """The box between two opposite corners. Its upper faces are outside, so boxes side by side share nothing.

    Args:
        low: One corner: three numbers in micrometres, or text with a unit such as "100,200,300nm".
        high: The opposite corner. Which of the two is lower on an axis does not matter.
        space: "specimen" for the neurons' own coordinates, or "atlas" for those of the store's macro atlas.

    Raises:
        UsageError: If a corner is no position, the box is flat, or the space is unknown.

    Examples:
        >>> nanoatlas.Box((0, 0, 0), "1,2,3mm").high
        (1000.0, 2000.0, 3000.0)
    """

    low: Point
    high: Point
    space: str

    def __init__(self, low: PointLike, high: PointLike, space: str = "specimen") -> None:
        lowest, highest = np.sort([_point(low), _point(high)], axis=0)
        self.low = _point(lowest)
        self.high = _point(highest)
        self.space = _space(space)
        if (lowest == highest).any():
            raise UsageError("a box's corners must differ in x, in y and in z")

    @classmethod
    def cube(cls, center: PointLike, edge: Length, space: str = "specimen") -> "Box":
        """Make a cube around a point.

        Args:
            center: Three numbers in micrometres, or text with a unit.
            edge: The length of each side, in micrometres or as text with a unit.
            space: "specimen" or "atlas", as for a box.

        Returns:
            The cube, as a Box.

        Raises:
            UsageError: If the centre is no position, or the edge is not above zero.

        Examples:
            >>> nanoatlas.Box.cube((0, 0, 0), "0.4mm").low
            (-200.0, -200.0, -200.0)
        """
        middle = np.array(_point(center))
        half_edge = length(edge) / 2
        if half_edge <= 0:
            raise UsageError(f"a cube's edge must be above zero, not {edge!r}")
        return cls(middle - half_edge, middle + half_edge, space)

    @property
    def center(self) -> Point:
        """The middle of the box, in micrometres."""
        return _point(np.add(self.low, self.high) / 2)


@dataclass(frozen=True)
class Region:
    """A named region or tract of the store's macro atlas.

    Args:
        name: Its name in the atlas. A query refuses a name that the atlas lacks.

    Examples:
        >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
        >>> result = store.query(nanoatlas.Region("Postcentral_L"))
    """

    name: str


SVOI = Ball | Box | Region


def require_svoi(svoi: object) -> None:
    if not isinstance(svoi, SVOI):
        raise UsageError(f"an sVOI is a nanoatlas.Ball, Box or Region, not {svoi!r}")
