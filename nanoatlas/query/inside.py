"""Which of a block's points lie in an sVOI, reading and testing as little as its shape allows."""

import math
from collections.abc import Callable

import numpy as np

from nanoatlas.core.columns import Table, size, xyz
from nanoatlas.spatial.probes import BORDER, INSIDE, Probe, Solid
from nanoatlas.store.snapshot import Snapshot

_RUN = 32  # points that follow one another in a block lie close together, so a box around them is tested first


def mark_in_block(
    snapshot: Snapshot, name: str, block: int, probe: Probe, read_axes: Callable[[str], Table], scale: int = 1
) -> np.ndarray:
    """Mark a block's points that are inside.

    Most blocks on the border of a large box cross just one of its faces. Only the faces that are crossed are tested,
    so the other coordinates need not be decoded.

    Args:
        snapshot: The version of the store.
        name: Which of the block's boxes holds the points.
        block: The block's number.
        probe: The sVOI.
        read_axes: Gives the points' coordinates on some axes, such as "xz".
        scale: The coordinates are integers, this many times the position.
    """
    if not isinstance(probe, Solid) or math.isfinite(probe.radius):
        return mark_inside(probe, read_axes("xyz"), scale)
    lows, highs = snapshot.bounds(name)
    crosses_low = (lows[block] < probe.low).tolist()
    crosses_high = (highs[block] > probe.high).tolist()
    axes = [axis for place, axis in enumerate("xyz") if crosses_low[place] or crosses_high[place]]
    points = read_axes("".join(axes) or "x")

    inside = np.ones(size(points), bool)
    for place, axis in enumerate("xyz"):
        if crosses_low[place]:
            inside &= points[axis] >= math.ceil(probe.low[place] * scale)
        if crosses_high[place]:
            inside &= points[axis] <= math.floor(probe.high[place] * scale)
    return inside


def mark_inside(probe: Probe, points: Table, scale: int = 1) -> np.ndarray:
    """Mark the points that are inside. Their `x`, `y` and `z` are integers, `scale` times the position."""
    if isinstance(probe, Solid):
        return _in_solid(probe, points, scale)
    return _in_any_shape(probe, points, scale)


def _in_solid(solid: Solid, points: Table, scale: int) -> np.ndarray:
    inside = np.ones(size(points), bool)
    for axis, values in points.items():
        place = "xyz".index(axis)
        inside &= values >= math.ceil(solid.low[place] * scale)
        inside &= values <= math.floor(solid.high[place] * scale)
    if math.isinf(solid.radius):
        return inside
    rows = np.flatnonzero(inside)
    squares = np.zeros(len(rows))
    for axis, center in zip("xyz", solid.center, strict=True):
        squares += (points[axis].take(rows) / scale - center) ** 2
    inside[rows] = squares <= solid.radius * solid.radius
    return inside


def _in_any_shape(probe: Probe, points: Table, scale: int) -> np.ndarray:
    count = size(points)
    if not count:
        return np.zeros(0, bool)
    starts = np.arange(0, count, _RUN)
    lows = xyz({axis: np.minimum.reduceat(values, starts) for axis, values in points.items()})
    highs = xyz({axis: np.maximum.reduceat(values, starts) for axis, values in points.items()})
    classes = probe.boxes(lows // scale, -(-highs // scale)).astype(np.int8).repeat(_RUN)[:count]
    inside = classes == INSIDE
    rows = np.flatnonzero(classes == BORDER)
    in_doubt = xyz({axis: values.take(rows) for axis, values in points.items()})
    inside[rows] = probe.points(in_doubt if scale == 1 else in_doubt / scale)
    return inside
