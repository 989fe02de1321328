"""Which faint cable of a sparse image belongs to the neurons that were stained.

A stain that is meant for one cell also shows others faintly. So where exactly one large cell is much brighter than the
rest, only its cable is kept, with any that continues it. Cells are compared by their bright cable alone, so that faint
twigs do not count against them.

Specks of noise are dropped too, where they hang from a neuron by a gap that is longer than they are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.tracing.exchange import Columns
from nanoatlas.imaging.tracing.graphs import Graph, connected_parts, spanning_forest
from nanoatlas.imaging.tracing.skeletons import SkeletonEdges
from nanoatlas.imaging.tracing.trees import Forest

_FAINTER = 0.82  # of the stained cell's signal
_LARGE = 1 / 3  # of the largest cell's cable
_SCRAP = 1 / 20


@dataclass(frozen=True, eq=False)
class BrightCable(Columns):
    """For some objects: the label, the number of bright skeleton edges, and the sum of their signal."""

    label: np.ndarray
    edge_count: np.ndarray
    signal_sum: np.ndarray


def bright_cable(edges: SkeletonEdges, bright: float) -> BrightCable:
    edges = edges[edges.first_signal > bright]
    labels, which = np.unique(edges.label, return_inverse=True)
    return BrightCable(labels, np.bincount(which), np.bincount(which, edges.first_signal))


def _is_outshone(sizes: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Tell which cells to drop. Cells are dropped only where exactly one large cell is bright."""
    is_large = sizes >= _LARGE * sizes.max()
    is_fainter = signals < _FAINTER * signals[is_large].max()
    bright_large_cells = np.count_nonzero(is_large & ~is_fainter)
    return is_fainter if bright_large_cells == 1 else np.zeros_like(is_fainter)


def outshone_objects(by_block: list[BrightCable]) -> set[int]:
    """Return the labels of the objects that the stained cell outshines."""
    if not sum(map(len, by_block)):
        return set()
    cable = BrightCable.joined(by_block)
    labels, which = np.unique(cable.label, return_inverse=True)
    sizes = np.bincount(which, cable.edge_count)
    mean_signals = np.bincount(which, cable.signal_sum) / sizes
    return set(labels[_is_outshone(sizes, mean_signals)].tolist())


def outshone_nodes(graph: Graph, bright: float) -> np.ndarray:
    """Within one object, mark a large fainter cell that only a gap joins to the stained one, and what hangs from it.

    Cable without a gap is one cell, however it fades.
    """
    parts = _unbroken_parts(graph)
    is_bright = graph.signals > bright
    sizes = np.bincount(parts, is_bright)
    signals = np.zeros(len(sizes))
    if sizes.any():
        signals[sizes > 0] = ndimage.median(graph.signals[is_bright], parts[is_bright], np.flatnonzero(sizes))
    is_fainter = _is_outshone(sizes, signals)
    is_large = sizes >= _LARGE * sizes.max()
    if not (is_fainter & is_large).any():
        return np.zeros(len(graph), bool)

    # The stained cell keeps the scraps next to it, and the bright parts that a few bridges lead to.
    bridges = parts[graph.edges[graph.strengths < 0]]
    starts, ends = np.concatenate([bridges, bridges[:, ::-1]]).T
    is_scrap = np.bincount(parts) < _SCRAP * sizes.max()
    is_kept = is_large & ~is_fainter
    for may_join in (~is_fainter | is_scrap, ~is_fainter, ~is_fainter):
        is_kept[ends[is_kept[starts] & may_join[ends]]] = True
    return ~is_kept[parts]


def _unbroken_parts(graph: Graph) -> np.ndarray:
    return connected_parts(graph.edges[graph.strengths >= 0], len(graph))


def without_specks(graph: Graph, labels: Volume, bright: float) -> Graph:
    """Keep faint cable beyond a gap only if it is longer than the gaps that lead to it."""
    parts = _unbroken_parts(graph)
    is_bright = np.bincount(parts, graph.signals > bright) > 0
    if is_bright.all():
        return graph
    steps = graph.voxels[graph.edges[:, 0]] - graph.voxels[graph.edges[:, 1]]
    lengths = np.linalg.norm(steps * labels.spacing, axis=1)
    is_bridge = graph.strengths < 0
    cable = np.bincount(parts[graph.edges[~is_bridge, 0]], lengths[~is_bridge], len(is_bright))
    is_kept = _worth_their_gaps(cable, is_bright, parts[graph.edges[is_bridge]], lengths[is_bridge])
    return graph.only(is_kept[parts])


def _worth_their_gaps(cable: np.ndarray, is_bright: np.ndarray, bridges: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Hang each faint part from a bright one by the shortest bridges, and tell which parts gain more than they cost."""
    parents = spanning_forest(len(cable), bridges, -gaps, np.flatnonzero(is_bright))
    gap_between = dict(zip(map(frozenset, bridges.tolist()), gaps, strict=True))
    outwards = [part for part in Forest.of(parents).rows.tolist() if parents[part] >= 0]
    gains = cable.astype(float)
    for part in reversed(outwards):
        gains[part] -= gap_between[frozenset((part, parents[part]))]
        gains[parents[part]] += max(gains[part], 0)
    is_kept = is_bright.copy()
    for part in outwards:
        is_kept[part] = is_kept[parents[part]] and gains[part] > 0
    return is_kept
