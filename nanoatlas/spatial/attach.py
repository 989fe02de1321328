"""Finding the node of a neuron that a terminal sits on."""

import numpy as np

from nanoatlas.core.columns import run_starts
from nanoatlas.spatial.packed import overlaps, pack

_BATCH = 1024  # terminals at a time, which bounds the candidates in memory


def nearest_nodes(points: np.ndarray, parents: np.ndarray, terminals: np.ndarray) -> np.ndarray:
    """Return, for each terminal, the row of the nearer end of the segment that is nearest to it.

    Args:
        points: The positions of one neuron's nodes, in whole nanometres.
        parents: The row of each node's parent, or -1 at a root.
        terminals: The positions to attach, in whole nanometres.
    """
    from scipy.spatial import cKDTree

    parent_rows = np.where(parents < 0, np.arange(len(points)), parents)
    parent_points = points[parent_rows]
    segments = pack(np.minimum(points, parent_points), np.maximum(points, parent_points))

    # No segment beyond the nearest node can win, so that distance bounds the search.
    to_nearest_node, _ = cKDTree(points).query(terminals)
    margins = np.ceil(to_nearest_node).astype(np.int64)[:, None]

    nodes = np.empty(len(terminals), np.int64)
    for start in range(0, len(terminals), _BATCH):
        rows = slice(start, start + _BATCH)
        batch = terminals[rows]
        terminal, child = overlaps(segments, batch - margins[rows], batch + margins[rows])
        along, squared_gaps = _project(batch[terminal], points[child], parent_points[child])
        nearer_end = np.where(along <= 0.5, child, parent_rows[child])
        order = np.lexsort((*points[nearer_end].T, squared_gaps, terminal))
        best = order[run_starts(terminal[order])]
        nodes[rows] = nearer_end[best]
    return nodes


def _project(points: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where along its segment each point is nearest, from 0 to 1, and the squared distance there."""
    steps = (ends - starts).astype(np.float64)
    offsets = points - starts
    squared_lengths = np.maximum((steps * steps).sum(axis=1), 1)
    along = (offsets * steps).sum(axis=1) / squared_lengths
    along = along.clip(0, 1)
    gaps = offsets - along[:, None] * steps
    return along, (gaps**2).sum(axis=1)
