"""Boxes around runs of neighbouring points, so that a probe need test only the runs on its surface."""

import numpy as np

from nanoatlas.core.columns import Table
from nanoatlas.core.jit import kernel
from nanoatlas.spatial.probes import BORDER, INSIDE, Probe

RUN = 32


def run_boxes(points: np.ndarray, scale: int = 1) -> Table:
    """`low` and `high` for each run of int32 points that are `scale` times their position."""
    low, high = _boxes(points)
    return {"low": low // scale, "high": -(-high // scale)}


def sift(probe: Probe, boxes: Table, count: int, owners: np.ndarray, marks: np.ndarray) -> tuple[int, np.ndarray]:
    """How many of `count` points are surely inside, and the rows in doubt. Marks the owners of the former, if given."""
    return _sift(probe.boxes(boxes["low"], boxes["high"]).astype(np.int8, copy=False), count, owners, marks)


@kernel
def _boxes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low = points[::RUN].copy()
    high = low.copy()
    for run in range(len(low)):
        for axis in range(3):
            least = most = low[run, axis]
            for i in range(np.uint64(run * RUN), np.uint64(min(run * RUN + RUN, len(points)))):
                least, most = min(least, points[i, axis]), max(most, points[i, axis])
            low[run, axis], high[run, axis] = least, most
    return low, high


@kernel
def _sift(verdicts: np.ndarray, count: int, owners: np.ndarray, marks: np.ndarray) -> tuple[int, np.ndarray]:
    inside, doubts, rows = 0, 0, np.empty(count, np.int64)
    for run in range(len(verdicts)):
        start, stop = run * RUN, min(run * RUN + RUN, count)
        if verdicts[run] == INSIDE:
            inside += stop - start
            for i in range(np.uint64(start), np.uint64(min(stop, len(owners)))):
                marks[np.uint32(owners[i])] = True
        elif verdicts[run] == BORDER:
            for i in range(start, stop):
                rows[doubts + i - start] = i
            doubts += stop - start
    return inside, rows[:doubts]
