"""Finding the cable that a synaptic site sits on."""

import numpy as np

from nanoatlas.core.columns import run_starts
from nanoatlas.spatial.packed import overlaps, pack

_SITES = 1024  # at a time, which bounds the candidates in memory


def nearest_nodes(points: np.ndarray, parents: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """For each site, the nearer end of the nearest segment. Positions are whole nanometres."""
    from scipy.spatial import cKDTree

    above = np.where(parents < 0, np.arange(len(points)), parents)
    segments = pack(np.minimum(points, points[above]), np.maximum(points, points[above]))
    # No segment beyond the nearest node can win, so that distance bounds the search.
    bounds = np.ceil(cKDTree(points).query(sites)[0]).astype(np.int64)[:, None]
    nodes = np.empty(len(sites), np.int64)
    for start in range(0, len(sites), _SITES):
        part = slice(start, start + _SITES)
        site, child = overlaps(segments, sites[part] - bounds[part], sites[part] + bounds[part])
        step = (points[above[child]] - points[child]).astype(np.float64)
        offset = sites[part][site] - points[child]
        along = np.clip((offset * step).sum(axis=1) / np.maximum((step * step).sum(axis=1), 1), 0, 1)
        end = np.where(along <= 0.5, child, above[child])
        gap = ((offset - along[:, None] * step) ** 2).sum(axis=1)
        order = np.lexsort((*points[end].T, gap, site))
        nodes[part] = end[order][run_starts(site[order])]
    return nodes
