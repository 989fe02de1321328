"""A stain meant for one cell also shows others faintly. Where one cell outshines the rest, only its cable is kept."""

import numpy as np
from scipy import ndimage

from nanoatlas.core.columns import Table
from nanoatlas.imaging.tracing.trees import Graph

_FAINT = 0.82  # of the brightness of the stained cell
_LARGE, _SMALL = 1 / 3, 1 / 20  # of the largest's cable


def _faint(nodes: np.ndarray, light: np.ndarray) -> np.ndarray:
    """None is faint unless exactly one of the large is not."""
    large = nodes >= _LARGE * nodes.max()
    faint = light < _FAINT * light[large].max()
    return faint & ((large & ~faint).sum() == 1)


def light_sums(edges: Table) -> np.ndarray:
    """For each label in a block's skeletons: the label, its nodes, and their summed signal."""
    if "light" not in edges:
        return np.zeros((0, 3))
    labels, rows = np.unique(edges["label"], return_inverse=True)
    return np.column_stack([labels, np.bincount(rows), np.bincount(rows, edges["light"])])


def faint_objects(sums: np.ndarray) -> set[int]:
    if not len(sums):
        return set()
    labels, rows = np.unique(sums[:, 0].astype(int), return_inverse=True)
    nodes = np.bincount(rows, sums[:, 1])
    return set(labels[_faint(nodes, np.bincount(rows, sums[:, 2]) / nodes)].tolist())


def faint_nodes(graph: Graph, bridges: np.ndarray, light: np.ndarray) -> np.ndarray:
    """Within one object: a large faint part that only a gap joins to the stained cell, and whatever hangs from that.

    `light` has a value for each edge of the graph, which lacks the `bridges`.
    """
    parts = graph.parts()
    nodes = np.bincount(parts)
    faint = _faint(nodes, np.array(ndimage.median(light, parts[graph.edges[:, 0]], np.arange(len(nodes)))))
    large = nodes >= _LARGE * nodes.max()
    if not (faint & large).any():
        return np.zeros(len(parts), bool)
    kept, (a, b) = large & ~faint, parts[np.r_[bridges, bridges[:, ::-1]]].T
    for allowed in (~faint | (nodes < _SMALL * nodes.max()), ~faint, ~faint):
        kept[b[kept[a] & allowed[b]]] = True
    return ~kept[parts]
