"""Distances between tapered segments.

A sphere is a row (x, y, z, radius). A cone is two of them, its start and its end, and stands for the volume that a
sphere sweeps as it moves and changes radius from one to the other. A gap is negative where two surfaces overlap.
"""

import numpy as np

from nanoatlas.core.jit import inline, kernel

START = 0
END = 1
RADIUS = 3

_GOLDEN = (5**0.5 - 1) / 2
_STEPS = 60  # narrows a segment of 1 mm to under 1e-6 nm


def cone_boxes(cones: np.ndarray, margin: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the low and the high corners of whole-nanometre boxes around (n, 2, 4) cones."""
    centres = cones[:, :, :RADIUS]
    radii = cones[:, :, RADIUS:] + margin
    lows = centres - radii
    highs = centres + radii
    low = np.floor(np.minimum(lows[:, START], lows[:, END]))
    high = np.ceil(np.maximum(highs[:, START], highs[:, END]))
    return low.astype(np.int32), high.astype(np.int32)


def sphere_at(cones: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Return each cone's sphere at a share of its length."""
    steps = cones[:, END] - cones[:, START]
    return cones[:, START] + along[:, None] * steps


def surface_towards(spheres: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the point of each sphere's surface that is nearest its target, or the centre if the target is there."""
    centres = spheres[:, :RADIUS]
    offsets = targets - centres
    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    distances[distances == 0] = 1
    return centres + offsets * spheres[:, RADIUS:] / distances


@inline
def _step(cones: np.ndarray, cone: int, column: int) -> float:
    return cones[cone, END, column] - cones[cone, START, column]


@inline
def _length(x: float, y: float, z: float) -> float:
    return np.sqrt(x * x + y * y + z * z)


@inline
def _to_cone(x: float, y: float, z: float, cones: np.ndarray, cone: int) -> tuple[float, float]:
    """Return the gap from a point to a cone, and where along the cone it is least.

    The point is projected onto the axis. The taper then moves the nearest sphere towards the wider end, by more the
    farther the point lies from the axis.
    """
    x -= cones[cone, START, 0]
    y -= cones[cone, START, 1]
    z -= cones[cone, START, 2]
    dx = _step(cones, cone, 0)
    dy = _step(cones, cone, 1)
    dz = _step(cones, cone, 2)
    taper = _step(cones, cone, RADIUS)
    squared_length = dx * dx + dy * dy + dz * dz
    if taper * taper >= squared_length:  # the wider end swallows the other
        along = 1.0 if taper > 0 else 0.0
    else:
        along = (x * dx + y * dy + z * dz) / squared_length
        from_axis = _length(x - along * dx, y - along * dy, z - along * dz)
        along += from_axis * taper / np.sqrt(squared_length * (squared_length - taper * taper))
        along = min(max(along, 0.0), 1.0)
    to_centre = _length(x - along * dx, y - along * dy, z - along * dz)
    return to_centre - cones[cone, START, RADIUS] - along * taper, along


@kernel
def sphere_gaps(
    spheres: np.ndarray, cones: np.ndarray, sphere_rows: np.ndarray, cone_rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Measure from each sphere's centre to its cone, in closed form, and take off the sphere's radius.

    Returns, for each pair of rows, the gap and where along the cone it is least.
    """
    gaps = np.empty(len(sphere_rows))
    places = np.empty(len(sphere_rows))
    for pair in range(len(sphere_rows)):
        row = sphere_rows[pair]
        gap, along = _to_cone(spheres[row, 0], spheres[row, 1], spheres[row, 2], cones, cone_rows[pair])
        gaps[pair] = gap - spheres[row, RADIUS]
        places[pair] = along
    return gaps, places


@kernel
def _gap_at(first: np.ndarray, row: int, along: float, second: np.ndarray, other_row: int) -> float:
    """Take the sphere at a share of one cone's length, and measure from its surface to another cone."""
    x = first[row, START, 0] + along * _step(first, row, 0)
    y = first[row, START, 1] + along * _step(first, row, 1)
    z = first[row, START, 2] + along * _step(first, row, 2)
    gap, _ = _to_cone(x, y, z, second, other_row)
    return gap - first[row, START, RADIUS] - along * _step(first, row, RADIUS)


@kernel
def closest_along(
    first: np.ndarray, second: np.ndarray, first_rows: np.ndarray, second_rows: np.ndarray, reach: float
) -> np.ndarray:
    """Find where along each cone of `first` it is nearest to its cone of `second`, by golden-section search.

    The gap is convex along the cone, so the search finds its least value. It stops early, and gives NaN, once the
    steepest possible fall over the remaining interval could not bring the gap within reach.
    """
    places = np.full(len(first_rows), np.nan)
    for pair in range(len(first_rows)):
        row = first_rows[pair]
        other = second_rows[pair]
        steepest = _length(_step(first, row, 0), _step(first, row, 1), _step(first, row, 2))
        steepest += abs(_step(first, row, RADIUS))
        low = 0.0
        high = 1.0
        left = 1 - _GOLDEN
        right = _GOLDEN
        left_gap = _gap_at(first, row, left, second, other)
        right_gap = _gap_at(first, row, right, second, other)
        out_of_reach = False
        for _ in range(_STEPS):
            out_of_reach = min(left_gap, right_gap) - steepest * (high - low) > reach + 1
            if out_of_reach:
                break
            if left_gap <= right_gap:
                high = right
                right = left
                right_gap = left_gap
                left = high - _GOLDEN * (high - low)
                left_gap = _gap_at(first, row, left, second, other)
            else:
                low = left
                left = right
                left_gap = right_gap
                right = low + _GOLDEN * (high - low)
                right_gap = _gap_at(first, row, right, second, other)
        if out_of_reach:
            continue
        if low == 0:
            places[pair] = 0.0
        elif high == 1:
            places[pair] = 1.0
        else:
            places[pair] = (low + high) / 2
    return places
