"""Segments through a voxel grid. Voxel i covers the coordinates from i up to, but not including, i + 1."""

import numpy as np

from nanoatlas.core.jit import inline, kernel


@inline
def _code(volume: np.ndarray, x: float, y: float, z: float) -> int:
    inside = 0 <= x < volume.shape[0] and 0 <= y < volume.shape[1] and 0 <= z < volume.shape[2]
    return volume[int(x), int(y), int(z)] if inside else 0


@kernel
def codes_at(volume: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The voxel value at each point, 0 outside the grid."""
    codes = np.empty(len(points), np.int64)
    for i in range(len(points)):
        codes[i] = _code(volume, points[i, 0], points[i, 1], points[i, 2])
    return codes


@inline
def _next_wall(start: float, step: float, size: int, after: float) -> float:
    """The first t past `after` at which start + t * step meets a wall of the grid."""
    if step == 0:
        return np.inf
    here, ahead = start + after * step, 1.0 if step > 0 else -1.0
    wall = max(np.floor(here), 0.0) if step > 0 else min(np.ceil(here), float(size))
    while (wall - start) / step <= after:
        wall += ahead
    return (wall - start) / step if 0 <= wall <= size else np.inf


@kernel
def crossings(volume: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The labelled stretches of each segment: (segment's row, voxel value, share of the segment)."""
    rows, codes, shares = np.empty(1024, np.int64), np.empty(1024, np.int64), np.empty(1024)
    count, (nx, ny, nz) = 0, volume.shape
    for i in range(len(starts)):
        while count + nx + ny + nz + 8 > len(rows):
            rows, codes = np.concatenate((rows, rows)), np.concatenate((codes, codes))
            shares = np.concatenate((shares, shares))
        x, y, z = starts[i, 0], starts[i, 1], starts[i, 2]
        dx, dy, dz = ends[i, 0] - x, ends[i, 1] - y, ends[i, 2] - z
        t, code, share = 0.0, _code(volume, x, y, z), 0.0
        while True:
            if code and count and rows[count - 1] == i and codes[count - 1] == code:
                shares[count - 1] += share
            elif code:
                rows[count], codes[count], shares[count] = i, code, share
                count += 1
            if t > 1:
                break
            if t == 1:  # the far end may lie on a wall, in a voxel of its own
                t, code, share = 2.0, _code(volume, ends[i, 0], ends[i, 1], ends[i, 2]), 0.0
                continue
            wall = min(_next_wall(x, dx, nx, t), _next_wall(y, dy, ny, t), _next_wall(z, dz, nz, t), 1.0)
            middle = (t + wall) / 2
            t, code, share = wall, _code(volume, x + middle * dx, y + middle * dy, z + middle * dz), wall - t
    return rows[:count], codes[:count], shares[:count]
