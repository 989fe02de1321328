"""Boxes around runs of neighbouring points, so that a probe need test only the runs on its surface."""

import numpy as np

from nanoatlas.core.columns import Table
from nanoatlas.core.jit import kernel
from nanoatlas.spatial.probes import BORDER, INSIDE, Probe

RUN = 32  # consecutive points that share a box


def run_boxes(points: np.ndarray, scale: int = 1) -> Table:
    """Return the corners `low` and `high` of each run's box.

    Args:
        points: An (n, 3) array of int32, in an order that keeps neighbours together.
        scale: The points are this many times their positions. Twice a midpoint, for example, is a whole number.
    """
    low, high = _corners(points)
    rounded_up = -(-high // scale)
    return {"low": low // scale, "high": rounded_up}


def sift(probe: Probe, boxes: Table, count: int, owners: np.ndarray, marks: np.ndarray) -> tuple[int, np.ndarray]:
    """Return how many points are surely inside the probe, and the rows of those that must be tested one by one.

    Args:
        probe: The volume.
        boxes: What `run_boxes` gave for the points.
        count: The number of points.
        owners: An index into `marks` for each point, or an empty array.
        marks: Set to True at the owners of the points that are surely inside.
    """
    classes = probe.boxes(boxes["low"], boxes["high"])
    return _sift(classes.astype(np.int8, copy=False), count, owners, marks)


@kernel
def _corners(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take the least and the greatest coordinate of each run, axis by axis.

    Unsigned row numbers spare the check for negative indices, so that the inner loop runs in vector steps.
    """
    low = points[::RUN].copy()
    high = low.copy()
    for run in range(len(low)):
        start = run * RUN
        stop = min(start + RUN, len(points))
        for axis in range(3):
            least = low[run, axis]
            most = least
            for row in range(np.uint64(start), np.uint64(stop)):
                least = min(least, points[row, axis])
                most = max(most, points[row, axis])
            low[run, axis] = least
            high[run, axis] = most
    return low, high


@kernel
def _sift(classes: np.ndarray, count: int, owners: np.ndarray, marks: np.ndarray) -> tuple[int, np.ndarray]:
    """Go through the runs once. A run inside is counted and its owners marked, and one on the border is listed."""
    inside = 0
    doubtful = 0
    doubtful_rows = np.empty(count, np.int64)
    for run in range(len(classes)):
        start = run * RUN
        stop = min(start + RUN, count)
        if classes[run] == INSIDE:
            inside += stop - start
            for row in range(np.uint64(start), np.uint64(min(stop, len(owners)))):
                marks[np.uint32(owners[row])] = True
        elif classes[run] == BORDER:
            for step in range(stop - start):
                doubtful_rows[doubtful + step] = start + step
            doubtful += stop - start
    return inside, doubtful_rows[:doubtful]
