"""Points, segments and boxes against a run-length volume.

Positions are in grid coordinates, in which voxel i covers from i up to, but not including, i + 1.
"""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.macro.runs import RunLengthVolume
from nanoatlas.spatial.probes import BORDER, INSIDE, OUTSIDE

_FIRST_CAPACITY = 1024


class PackedGrid(NamedTuple):
    """A `RunLengthVolume` in the form that compiled code can take."""

    shape: tuple[int, int, int]
    first_runs: np.ndarray
    starts: np.ndarray
    codes: np.ndarray


def packed(volume: RunLengthVolume) -> PackedGrid:
    return PackedGrid(volume.shape, volume.first_runs, volume.starts, volume.codes)


@kernel
def _row_at(grid: PackedGrid, y: float, z: float) -> int:
    """Return the row at y and z, or -1 outside the grid."""
    if 0 <= y < grid.shape[1] and 0 <= z < grid.shape[2]:
        return int(y) + int(z) * grid.shape[1]
    return -1


@kernel
def _run_at(grid: PackedGrid, row: int, x: float) -> int:
    """Return, by bisection, the last run of the row that starts at or before x, or else its first."""
    low = grid.first_runs[row]
    high = grid.first_runs[row + 1]
    while high - low > 1:
        middle = (low + high) // 2
        if grid.starts[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@kernel
def _code_at(grid: PackedGrid, x: float, y: float, z: float) -> int:
    row = _row_at(grid, y, z)
    if row < 0 or not 0 <= x < grid.shape[0]:
        return 0
    return grid.codes[_run_at(grid, row, x)]


@kernel
def codes_at(grid: PackedGrid, points: np.ndarray) -> np.ndarray:
    """Return the code at each point, and 0 outside the grid."""
    codes = np.empty(len(points), np.int64)
    for n in range(len(points)):
        codes[n] = _code_at(grid, points[n, 0], points[n, 1], points[n, 2])
    return codes


@kernel
def _next_wall(start: float, step: float, size: int, after: float) -> float:
    """Return the first t past `after` at which start + t * step meets a wall between voxels."""
    if step == 0:
        return np.inf
    here = start + after * step
    wall = max(np.floor(here), 0.0) if step > 0 else min(np.ceil(here), float(size))
    while (wall - start) / step <= after:
        wall += np.sign(step)
    if 0 <= wall <= size:
        return (wall - start) / step
    return np.inf


@kernel
def _add_stretch(stretches: np.ndarray, count: int, segment: int, code: int | np.int64, share: float) -> int:
    """Append a labelled stretch, or lengthen the last one if it goes on. Return the new number of stretches."""
    if code == 0:
        return count
    if count > 0 and stretches[count - 1, 0] == segment and stretches[count - 1, 1] == code:
        stretches[count - 1, 2] += share
        return count
    stretches[count, 0] = segment
    stretches[count, 1] = code
    stretches[count, 2] = share
    return count + 1


@kernel
def _share_in_run(grid: PackedGrid, row: int, run: int, x: float, dx: float, enter: float, leave: float) -> float:
    """Return for how much of the time from `enter` to `leave` the position x + t * dx lies in the run."""
    start = grid.starts[run]
    stop = grid.starts[run + 1] if run + 1 < grid.first_runs[row + 1] else grid.shape[0]
    if dx == 0:
        return leave - enter if start <= x < stop else 0.0
    at_start = (start - x) / dx
    at_stop = (stop - x) / dx
    return min(leave, max(at_start, at_stop)) - max(enter, min(at_start, at_stop))


@kernel
def _follow_segments(
    grid: PackedGrid, starts: np.ndarray, ends: np.ndarray, first: int, stretches: np.ndarray
) -> tuple[int, int]:
    """Fill `stretches` from the segment `first` on. Return the next segment, and the number of stretches.

    A segment is followed from one row of voxels to the next. Within a row, each run that it overlaps is a stretch.
    Both ends count as stretches of no length, because an end on a wall lies in a voxel of its own.
    """
    most_per_segment = grid.shape[0] + grid.shape[1] + grid.shape[2] + 8
    count = 0
    for segment in range(first, len(starts)):
        if count + most_per_segment > len(stretches):
            return segment, count
        x = starts[segment, 0]
        y = starts[segment, 1]
        z = starts[segment, 2]
        dx = ends[segment, 0] - x
        dy = ends[segment, 1] - y
        dz = ends[segment, 2] - z
        count = _add_stretch(stretches, count, segment, _code_at(grid, x, y, z), 0.0)
        enter = 0.0
        while enter < 1:
            wall_y = _next_wall(y, dy, grid.shape[1], enter)
            wall_z = _next_wall(z, dz, grid.shape[2], enter)
            leave = min(wall_y, wall_z, 1.0)
            middle = (enter + leave) / 2
            row = _row_at(grid, y + middle * dy, z + middle * dz)
            if row >= 0:
                low_x = x + min(enter * dx, leave * dx)
                high_x = x + max(enter * dx, leave * dx)
                for run in range(_run_at(grid, row, low_x - 1), _run_at(grid, row, high_x + 1) + 1):
                    share = _share_in_run(grid, row, run, x, dx, enter, leave)
                    if share > 0:
                        count = _add_stretch(stretches, count, segment, np.int64(grid.codes[run]), share)
            enter = leave
        end_code = _code_at(grid, ends[segment, 0], ends[segment, 1], ends[segment, 2])
        count = _add_stretch(stretches, count, segment, end_code, 0.0)
    return len(starts), count


def crossings(grid: PackedGrid, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the labelled stretches of segments: the segment's row, the code, and the share of the segment."""
    capacity = _FIRST_CAPACITY + len(starts) + 2 * sum(grid.shape)
    parts = [np.zeros((0, 3))]
    segment = 0
    while segment < len(starts):
        stretches = np.empty((capacity, 3))
        segment, count = _follow_segments(grid, starts, ends, segment, stretches)
        parts.append(stretches[:count])
        capacity *= 2
    rows, codes, shares = np.concatenate(parts).T
    return rows.astype(np.int64), codes.astype(np.int64), shares.copy()


@kernel
def _classify_box(grid: PackedGrid, wanted: np.ndarray, first: np.ndarray, last: np.ndarray) -> int:
    has_inside = False
    has_outside = False
    for axis in range(3):
        if last[axis] < 0 or first[axis] >= grid.shape[axis]:
            return OUTSIDE
        if first[axis] < 0 or last[axis] >= grid.shape[axis]:
            has_outside = True
    for k in range(max(first[2], 0), min(last[2] + 1, grid.shape[2])):
        for j in range(max(first[1], 0), min(last[1] + 1, grid.shape[1])):
            row = j + k * grid.shape[1]
            for run in range(_run_at(grid, row, float(first[0])), _run_at(grid, row, float(last[0])) + 1):
                if wanted[grid.codes[run]]:
                    has_inside = True
                else:
                    has_outside = True
            if has_inside and has_outside:
                return BORDER
    return INSIDE if has_inside else OUTSIDE


@kernel
def classify_boxes(grid: PackedGrid, wanted: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """Return INSIDE, OUTSIDE or BORDER for each box of voxels, as all, none or some of its codes are `wanted`.

    The runs of each row of a box are looked at until both a wanted and an unwanted one have been seen.
    """
    classes = np.empty(len(firsts), np.int8)
    for box in range(len(firsts)):
        classes[box] = _classify_box(grid, wanted, firsts[box], lasts[box])
    return classes
