"""Sampling volumes of interest (sVOIs), as users give them: in micrometres, or as text with a unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.units import Length, length, lengths

Point = tuple[float, float, float]
PointLike = Sequence[Length] | np.ndarray | str
_FARTHEST_UM = 1e12


def _point(value: PointLike) -> Point:
    values = lengths(value)
    if len(values) != 3 or max(map(abs, values)) > _FARTHEST_UM:
        raise UsageError(f"a position needs x, y and z, each within 1,000 km, not {value!r}")
    return values[0], values[1], values[2]


def _space(space: str) -> str:
    if space not in ("specimen", "atlas"):
        raise UsageError(f"space must be 'specimen' or 'atlas', not {space!r}")
    return space


@dataclass(init=False, unsafe_hash=True)
class Ball:
    """All points within `radius` of `center`, the surface included."""

    center: Point
    radius: float
    space: str

    def __init__(self, center: PointLike, radius: Length, space: str = "specimen") -> None:
        self.center, self.radius, self.space = _point(center), length(radius), _space(space)
        if not 0 < self.radius <= _FARTHEST_UM:
            raise UsageError(f"a ball's radius must be above zero and within 1,000 km, not {radius!r}")


@dataclass(init=False, unsafe_hash=True)
class Box:
    """The box between two opposite corners. Its upper faces are outside, so boxes side by side share nothing."""

    low: Point
    high: Point
    space: str

    def __init__(self, low: PointLike, high: PointLike, space: str = "specimen") -> None:
        corners = np.sort([_point(low), _point(high)], axis=0)
        self.low, self.high, self.space = _point(corners[0]), _point(corners[1]), _space(space)
        if (corners[0] == corners[1]).any():
            raise UsageError("a box's corners must differ in x, in y and in z")

    @classmethod
    def cube(cls, center: PointLike, edge: Length, space: str = "specimen") -> "Box":
        middle, half = np.array(_point(center)), length(edge) / 2
        if half <= 0:
            raise UsageError(f"a cube's edge must be above zero, not {edge!r}")
        return cls(middle - half, middle + half, space)

    @property
    def center(self) -> Point:
        return _point(np.add(self.low, self.high) / 2)


@dataclass(frozen=True)
class Region:
    """A named region or tract of the store's macro atlas."""

    name: str


SVOI = Ball | Box | Region
