"""Exact tests of points, segments and boxes against a volume. All are (n, 3) arrays of nanometres."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nanoatlas.core.jit import kernel, small_kernel, starting_quickly
from nanoatlas.spatial.shapes import Ball, Box
from nanoatlas.spatial.vectors import xyz_at, xyz_of

# How a box lies to a volume.
OUTSIDE = 0
BORDER = 1
INSIDE = 2

_OPEN_FACE = 1e-6  # far below the half-nanometre grid of the data, and far above float64's step at one metre
_FEW_ROWS = 20_000  # which plain Python goes through sooner than a kernel loads


class Probe(Protocol):
    """A volume that can be asked what lies in it."""

    def points(self, points: np.ndarray) -> np.ndarray:
        """Return which points are inside."""

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return which segments have a point inside."""

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return how much of each segment is inside, from 0 to 1."""

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return OUTSIDE or INSIDE for each closed box where that is certain, and otherwise BORDER."""


class Everywhere:
    """The probe of all space."""

    def points(self, points: np.ndarray) -> np.ndarray:
        return np.ones(len(points), bool)

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.ones(len(starts), bool)

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.ones(len(starts))

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.full(len(low), INSIDE)


@dataclass(frozen=True, eq=False)
class Solid:
    """The probe of a Box or a Ball: a closed box, which is cut down to a ball if `radius` is finite."""

    low: np.ndarray
    high: np.ndarray
    center: np.ndarray
    radius: float

    @classmethod
    def of(cls, shape: Ball | Box) -> "Solid":
        """Return the probe of a shape, in the shape's own space."""
        center = _nm(shape.center)
        if isinstance(shape, Box):
            return cls(_nm(shape.low), _nm(shape.high) - _OPEN_FACE, center, np.inf)
        radius = float(_nm(shape.radius))
        return cls(center - radius, center + radius, center, radius)

    def points(self, points: np.ndarray) -> np.ndarray:
        if starting_quickly():
            return self._points_by_numpy(points)
        return _contains(points, self.low, self.high, self.center, self.radius)

    def chords(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where each segment enters and leaves, from 0 to 1. One that misses leaves before it enters."""
        if starting_quickly():
            return self._chords_by_numpy(starts, ends)
        return _chords(starts, ends, self.low, self.high, self.center, self.radius)

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        enter, leave = self.chords(starts, ends)
        return enter <= leave

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        enter, leave = self.chords(starts, ends)
        return np.maximum(leave - enter, 0)

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return _classify_boxes(low, high, self.low, self.high, self.center, self.radius)

    # A command on a small store is done before a kernel would have loaded. These two give the kernels' results.

    def _points_by_numpy(self, points: np.ndarray) -> np.ndarray:
        inside = self._box_meets(points, points)
        squares = (points[inside] - self.center) ** 2
        inside[inside] = squares[:, 0] + squares[:, 1] + squares[:, 2] <= self.radius * self.radius
        return inside

    def _chords_by_numpy(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_whole = self._points_by_numpy(starts) & self._points_by_numpy(ends)
        enter = np.where(is_whole, 0.0, 1.0)
        leave = 1 - enter
        lows = np.minimum(starts, ends)
        highs = np.maximum(starts, ends)
        rows = np.flatnonzero(~is_whole & self._box_meets(lows, highs))
        nearest = np.minimum(np.maximum(self.center, lows[rows]), highs[rows])
        rows = rows[np.linalg.norm(nearest - self.center, axis=1) <= self.radius + 1]  # with room for rounding
        enter[rows], leave[rows] = _chords(starts[rows], ends[rows], self.low, self.high, self.center, self.radius)
        return enter, leave

    def _box_meets(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        meets = np.ones(len(lows), bool)
        for axis in range(3):
            meets &= (lows[:, axis] <= self.high[axis]) & (highs[:, axis] >= self.low[axis])
        return meets


def _nm(um: object) -> np.ndarray:
    """Return micrometres as nanometres, rounded far below a nanometre so that 0.4 um is exactly 400."""
    return np.round(np.asarray(um, np.float64) * 1000, 5)


@kernel
def _contains(points: np.ndarray, low: np.ndarray, high: np.ndarray, center: np.ndarray, radius: float) -> np.ndarray:
    """Test each point against the box and against the ball.

    The tests are joined by `&` and not by `and`, because a loop without branches runs in vector steps.
    """
    inside = np.empty(len(points), np.bool_)
    low_x, low_y, low_z = xyz_of(low)
    high_x, high_y, high_z = xyz_of(high)
    center_x, center_y, center_z = xyz_of(center)
    for row in range(len(points)):
        x, y, z = xyz_at(points, row)
        in_box = (low_x <= x) & (x <= high_x)
        in_box &= (low_y <= y) & (y <= high_y)
        in_box &= (low_z <= z) & (z <= high_z)
        squared_distance = (x - center_x) ** 2
        squared_distance += (y - center_y) ** 2
        squared_distance += (z - center_z) ** 2
        inside[row] = in_box & (squared_distance <= radius * radius)
    return inside


@small_kernel(_FEW_ROWS)
def _classify_boxes(
    lows: np.ndarray, highs: np.ndarray, low: np.ndarray, high: np.ndarray, center: np.ndarray, radius: float
) -> np.ndarray:
    """Compare each box with the solid's box, axis by axis, and sum its least and greatest distance from the centre.

    A box is touched if its nearest point is within the radius, and covered if its farthest is. A box that is only
    touched counts 1, which is BORDER, and one that is also covered counts 2, which is INSIDE.
    """
    classes = np.empty(len(lows), np.int8)
    for row in range(len(lows)):
        touched = True
        covered = True
        nearest = 0.0
        farthest = 0.0
        for axis in range(3):
            start = float(lows[row, axis])
            stop = float(highs[row, axis])
            middle = center[axis]
            touched &= (start <= high[axis]) & (stop >= low[axis])
            covered &= (start >= low[axis]) & (stop <= high[axis])
            nearest += max(start - middle, middle - stop, 0.0) ** 2
            farthest += max(middle - start, stop - middle) ** 2
        touched &= nearest <= radius * radius
        covered &= farthest <= radius * radius
        classes[row] = np.int8(touched) + np.int8(touched & covered)
    return classes


@small_kernel(_FEW_ROWS)
def _chords(
    starts: np.ndarray, ends: np.ndarray, low: np.ndarray, high: np.ndarray, center: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find the stretch of each segment that is inside, as shares of its length.

    For a box, that is what lies between the two faces of every axis. For a ball, it lies between the two roots of the
    quadratic that gives the squared distance from the centre, less the squared radius.
    """
    enter = np.ones(len(starts))
    leave = np.zeros(len(starts))
    for row in range(len(starts)):
        apart = False
        for axis in range(3):
            apart |= max(starts[row, axis], ends[row, axis]) < low[axis]
            apart |= min(starts[row, axis], ends[row, axis]) > high[axis]
        if apart:
            continue

        first = 0.0
        last = 1.0
        squared_length = 0.0
        towards_center = 0.0
        excess_at_start = -radius * radius
        excess_at_end = -radius * radius
        for axis in range(3):
            start = float(starts[row, axis])
            end = float(ends[row, axis])
            step = end - start
            if step != 0:
                at_low_face = (low[axis] - start) / step
                at_high_face = (high[axis] - start) / step
                first = max(first, min(at_low_face, at_high_face))
                last = min(last, max(at_low_face, at_high_face))
            squared_length += step**2
            towards_center += (center[axis] - start) * step
            excess_at_start += (start - center[axis]) ** 2
            excess_at_end += (end - center[axis]) ** 2

        if radius < np.inf:
            # The ends are judged as points are, so that a node on the surface counts whatever the rounding.
            discriminant = towards_center * towards_center - squared_length * excess_at_start
            dips_in = discriminant >= 0 and 0 < towards_center < squared_length
            if excess_at_start > 0 and excess_at_end > 0 and not dips_in:
                continue
            root = np.sqrt(max(discriminant, 0.0))
            first = 0.0
            last = 1.0
            if excess_at_start > 0:
                first = min((towards_center - root) / squared_length, 1.0)
            if excess_at_end > 0:
                last = max((towards_center + root) / squared_length, first)
        enter[row] = first
        leave[row] = last
    return enter, leave
