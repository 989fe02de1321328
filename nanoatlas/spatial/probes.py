"""Exact tests of points, segments and boxes against a volume. All are (n, 3) arrays of nanometres."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.spatial.shapes import Ball, Box

OUTSIDE, BORDER, INSIDE = 0, 1, 2
_OPEN_FACE = 1e-6  # far below the half-nanometre grid of the data, and far above float64's step at one metre


class Probe(Protocol):
    def points(self, points: np.ndarray) -> np.ndarray:
        """Which points are inside."""

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Which segments have a point inside."""

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """How much of each segment is inside, from 0 to 1."""

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """OUTSIDE or INSIDE for each closed box where that is certain, else BORDER."""


class Everywhere:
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
    """A closed box, cut down to a ball if `radius` is finite."""

    low: np.ndarray
    high: np.ndarray
    center: np.ndarray
    radius: float

    @classmethod
    def of(cls, shape: Ball | Box) -> "Solid":
        center = _nm(shape.center)
        if isinstance(shape, Box):
            return cls(_nm(shape.low), _nm(shape.high) - _OPEN_FACE, center, np.inf)
        radius = float(_nm(shape.radius))
        return cls(center - radius, center + radius, center, radius)

    def points(self, points: np.ndarray) -> np.ndarray:
        return _contains(points, self.low, self.high, self.center, self.radius)

    def chords(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each segment enters and leaves, from 0 to 1. One that misses leaves before it enters."""
        return _chords(starts, ends, self.low, self.high, self.center, self.radius)

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        enter, leave = self.chords(starts, ends)
        return enter <= leave

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        enter, leave = self.chords(starts, ends)
        return np.maximum(leave - enter, 0)

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return _verdicts(low, high, self.low, self.high, self.center, self.radius)


def _nm(um: object) -> np.ndarray:
    """Rounded far below a nanometre, so that 0.4 um is exactly 400."""
    return np.round(np.asarray(um, np.float64) * 1000, 5)


@kernel
def _contains(points: np.ndarray, low: np.ndarray, high: np.ndarray, center: np.ndarray, radius: float) -> np.ndarray:
    inside = np.empty(len(points), np.bool_)
    x0, y0, z0, x1, y1, z1 = low[0], low[1], low[2], high[0], high[1], high[2]
    cx, cy, cz = center[0], center[1], center[2]
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        boxed = (x0 <= x) & (x <= x1) & (y0 <= y) & (y <= y1) & (z0 <= z) & (z <= z1)
        inside[i] = boxed & ((x - cx) ** 2 + (y - cy) ** 2 + (z - cz) ** 2 <= radius * radius)
    return inside


@kernel
def _verdicts(
    lows: np.ndarray, highs: np.ndarray, low: np.ndarray, high: np.ndarray, center: np.ndarray, radius: float
) -> np.ndarray:
    verdicts = np.empty(len(lows), np.int8)
    for i in range(len(lows)):
        touched, covered, nearest, farthest = True, True, 0.0, 0.0
        for axis in range(3):
            a, b, c = float(lows[i, axis]), float(highs[i, axis]), center[axis]
            touched &= (a <= high[axis]) & (b >= low[axis])
            covered &= (a >= low[axis]) & (b <= high[axis])
            nearest += max(a - c, c - b, 0.0) ** 2
            farthest += max(c - a, b - c) ** 2
        touched &= nearest <= radius * radius
        verdicts[i] = touched + (touched & covered & (farthest <= radius * radius))
    return verdicts


@kernel
def _chords(
    starts: np.ndarray, ends: np.ndarray, low: np.ndarray, high: np.ndarray, center: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    enter, leave = np.ones(len(starts)), np.zeros(len(starts))
    for i in range(len(starts)):
        apart = False
        for axis in range(3):
            a, b = starts[i, axis], ends[i, axis]
            apart |= (max(a, b) < low[axis]) | (min(a, b) > high[axis])
        if apart:
            continue
        first, last, square, along, at_start, at_end = 0.0, 1.0, 0.0, 0.0, -radius * radius, -radius * radius
        for axis in range(3):
            a, b = float(starts[i, axis]), float(ends[i, axis])
            if a != b:
                t0, t1 = (low[axis] - a) / (b - a), (high[axis] - a) / (b - a)
                first, last = max(first, min(t0, t1)), min(last, max(t0, t1))
            square += (b - a) ** 2
            along += (center[axis] - a) * (b - a)
            at_start += (a - center[axis]) ** 2
            at_end += (b - center[axis]) ** 2
        if radius < np.inf:
            # The ends are judged as points are, so that a node on the surface counts whatever the rounding.
            spread = along * along - square * at_start
            if at_start > 0 and at_end > 0 and (spread < 0 or not 0 < along < square):
                continue
            root = np.sqrt(max(spread, 0.0))
            first = 0.0 if at_start <= 0 else min((along - root) / square, 1.0)
            last = 1.0 if at_end <= 0 else max((along + root) / square, first)
        enter[i], leave[i] = first, last
    return enter, leave
