"""Distances between tapered segments.

A segment is a row (x, y, z, radius) for its start and another for its end: the volume that a sphere sweeps as it
moves and changes radius. The gap between surfaces is negative where they overlap.
"""

import numpy as np

from nanoatlas.core.jit import inline, kernel

_GOLDEN = (5**0.5 - 1) / 2
_STEPS = 60  # narrows a segment of 1 mm to under 1e-6 nm


def cone_boxes(cones: np.ndarray, margin: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Whole-nanometre boxes around (n, 2, 4) cones."""
    radii = cones[:, :, 3:] + margin
    low, high = cones[:, :, :3] - radii, cones[:, :, :3] + radii
    return np.floor(np.minimum(low[:, 0], low[:, 1])).astype(np.int32), np.ceil(
        np.maximum(high[:, 0], high[:, 1])
    ).astype(np.int32)


def sphere_at(cones: np.ndarray, along: np.ndarray) -> np.ndarray:
    return cones[:, 0] + along[:, None] * (cones[:, 1] - cones[:, 0])


def surface_towards(spheres: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The point of each sphere's surface that is nearest its target; the centre, if the target is there."""
    offsets = targets - spheres[:, :3]
    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    return spheres[:, :3] + offsets * spheres[:, 3:] / np.where(distances > 0, distances, 1)


@inline
def _to_cone(x: float, y: float, z: float, cones: np.ndarray, j: int) -> tuple[float, float]:
    """The gap from a point to cone j, and where along the cone it is least."""
    dx, dy, dz = cones[j, 1, 0] - cones[j, 0, 0], cones[j, 1, 1] - cones[j, 0, 1], cones[j, 1, 2] - cones[j, 0, 2]
    x, y, z = x - cones[j, 0, 0], y - cones[j, 0, 1], z - cones[j, 0, 2]
    square, taper = dx * dx + dy * dy + dz * dz, cones[j, 1, 3] - cones[j, 0, 3]
    if taper * taper >= square:  # the wider end swallows the other
        t = 1.0 if taper > 0 else 0.0
    else:
        t = (x * dx + y * dy + z * dz) / square
        aside = np.sqrt((x - t * dx) ** 2 + (y - t * dy) ** 2 + (z - t * dz) ** 2)
        t = min(max(t + aside * taper / np.sqrt(square * (square - taper * taper)), 0.0), 1.0)
    return np.sqrt((x - t * dx) ** 2 + (y - t * dy) ** 2 + (z - t * dz) ** 2) - cones[j, 0, 3] - t * taper, t


@kernel
def sphere_gaps(spheres: np.ndarray, cones: np.ndarray, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sphere i and cone j: their gap, and where along the cone it is least."""
    gaps, along = np.empty(len(i)), np.empty(len(i))
    for k in range(len(i)):
        gap, along[k] = _to_cone(spheres[i[k], 0], spheres[i[k], 1], spheres[i[k], 2], cones, j[k])
        gaps[k] = gap - spheres[i[k], 3]
    return gaps, along


@kernel
def _gap_at(first: np.ndarray, i: int, s: float, second: np.ndarray, j: int) -> float:
    x = first[i, 0, 0] + s * (first[i, 1, 0] - first[i, 0, 0])
    y = first[i, 0, 1] + s * (first[i, 1, 1] - first[i, 0, 1])
    z = first[i, 0, 2] + s * (first[i, 1, 2] - first[i, 0, 2])
    return _to_cone(x, y, z, second, j)[0] - first[i, 0, 3] - s * (first[i, 1, 3] - first[i, 0, 3])


@kernel
def closest_along(first: np.ndarray, second: np.ndarray, i: np.ndarray, j: np.ndarray, reach: float) -> np.ndarray:
    """Where along each cone i of `first` it is nearest cone j of `second`; NaN where that is surely beyond reach.

    The gap is convex along the cone, so a golden-section search finds its least value.
    """
    along = np.full(len(i), np.nan)
    for k in range(len(i)):
        p, q = i[k], j[k]
        slope = abs(first[p, 1, 3] - first[p, 0, 3])  # with the length: the most that the gap can change along it
        slope += np.sqrt(
            ((first[p, 1, 0] - first[p, 0, 0]) ** 2 + (first[p, 1, 1] - first[p, 0, 1]) ** 2)
            + (first[p, 1, 2] - first[p, 0, 2]) ** 2
        )
        low, high, left, right = 0.0, 1.0, 1 - _GOLDEN, _GOLDEN
        at_left, at_right = _gap_at(first, p, left, second, q), _gap_at(first, p, right, second, q)
        for _ in range(_STEPS):
            if min(at_left, at_right) - slope * (high - low) > reach + 1:
                break
            if at_left <= at_right:
                high, right, at_right = right, left, at_left
                left = high - _GOLDEN * (high - low)
                at_left = _gap_at(first, p, left, second, q)
            else:
                low, left, at_left = left, right, at_right
                right = low + _GOLDEN * (high - low)
                at_right = _gap_at(first, p, right, second, q)
        else:
            along[k] = 0.0 if low == 0 else 1.0 if high == 1 else (low + high) / 2
    return along
