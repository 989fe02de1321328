"""One object's skeleton as a graph, which may have loops and gaps, and how it is cut into a forest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from nanoatlas.core.columns import run_starts
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.tracing.skeletons import SkeletonEdges, covered_um

_CRUMB_VOXELS = 1000
_EDGES_NEAR_SYNAPSE = 12


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes and the edges between them.

    Attributes:
        voxels: The index (z, y, x) of each node.
        radii: Its distance to the outside of the object, in micrometres.
        signals: In a sparse image, the signal there.
        edges: Pairs of node rows.
        strengths: How much each edge resists being cut. It is negative for a bridge over a gap.
    """

    voxels: np.ndarray
    radii: np.ndarray
    signals: np.ndarray
    edges: np.ndarray
    strengths: np.ndarray

    def __len__(self) -> int:
        return len(self.radii)

    def only(self, is_kept: np.ndarray) -> "Graph":
        """Return the graph of some of the nodes."""
        is_whole = is_kept[self.edges].all(axis=1)
        new_rows = np.cumsum(is_kept) - 1
        edges = new_rows[self.edges[is_whole]]
        return Graph(self.voxels[is_kept], self.radii[is_kept], self.signals[is_kept], edges, self.strengths[is_whole])

    def parts(self) -> np.ndarray:
        """Return the connected part of each node."""
        return connected_parts(self.edges, len(self))


def connected_parts(pairs: np.ndarray, count: int) -> np.ndarray:
    """Return the connected part of each of `count` things, which these pairs join."""
    links = coo_array((np.ones(len(pairs)), pairs.T), (count, count))
    return csgraph.connected_components(links, directed=False)[1]


def first_of_each(groups: np.ndarray, *ranks: np.ndarray) -> np.ndarray:
    """Return the row of each group that has the lowest rank, in the order of the groups. The first rank leads."""
    order = np.lexsort((*ranks[::-1], groups))
    return order[run_starts(groups[order])] if len(order) else order


def graph_of(rows: SkeletonEdges, labels: Volume) -> Graph:
    """Join the edges of all blocks at the voxels that they share."""
    voxel_numbers, nodes = np.unique(np.r_[rows.first_voxel, rows.second_voxel], return_inverse=True)
    radii = np.full(len(voxel_numbers), np.inf)
    np.minimum.at(radii, nodes, np.r_[rows.first_depth, rows.second_depth])
    radii = radii.clip(labels.finest)
    signals = np.zeros(len(voxel_numbers))
    signals[nodes] = np.r_[rows.first_signal, rows.second_signal]
    voxels = np.column_stack(np.unravel_index(voxel_numbers, labels.shape)).astype(float)
    edges = nodes.reshape(2, -1).T
    return Graph(voxels, radii, signals, edges, strengths=radii[edges].min(axis=1))


def without_crumbs(graph: Graph, piece_voxels: np.ndarray) -> Graph:
    """Drop the separate parts of few voxels that lie beside a much larger one. `piece_voxels` follows the edges."""
    parts = graph.parts()
    sizes = np.bincount(parts[graph.edges[:, 0]], piece_voxels)
    is_large = sizes >= min(_CRUMB_VOXELS, sizes.max() / 2)
    return graph.only(is_large[parts])


def bridged(graph: Graph, labels: Volume, gap_um: float) -> Graph:
    """Add the shortest link between each two parts that come near. These links are weaker than any other edge."""
    parts = graph.parts()
    if not parts.any():
        return graph
    points = labels.world(graph.voxels)
    reach = gap_um + 2 * covered_um(labels, np.median(graph.radii))  # a skeleton stops short of its object's end
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    pairs = pairs[parts[pairs[:, 0]] != parts[pairs[:, 1]]]
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    lower_part, higher_part = np.sort(parts[pairs], axis=1).astype(np.int64).T
    shortest = first_of_each(higher_part * len(graph) + lower_part, lengths)
    edges = np.concatenate([graph.edges, pairs[shortest]])
    return replace(graph, edges=edges, strengths=np.r_[graph.strengths, -lengths[shortest]])


def weakened_at(graph: Graph, labels: Volume, synapses: np.ndarray, reach: float) -> Graph:
    """Make the thinnest edge near each synapse the weakest of all: that is where fused neurons are best parted."""
    middles = labels.world(graph.voxels[graph.edges].mean(axis=1))
    distances, near = KDTree(middles).query(synapses, _EDGES_NEAR_SYNAPSE, distance_upper_bound=reach)
    thickness = np.r_[graph.radii[graph.edges].min(axis=1), np.inf]  # the last stands for "no edge in reach"
    costs = thickness[near] + distances / 10
    chosen = near[np.arange(len(near)), costs.argmin(axis=1)]
    strengths = graph.strengths.copy()
    strengths[chosen[np.isfinite(distances[:, 0])]] = -np.inf
    return replace(graph, strengths=strengths)


def spanning_forest(count: int, edges: np.ndarray, strengths: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Return each node's parent. Loops, and paths from one root to another, are cut at their weakest edge.

    All roots are tied to one extra node, so that the strongest spanning tree from there is the forest. Nodes that no
    root reaches get the parent -1, as the roots do.
    """
    extra_node = count
    ties = np.column_stack([roots, np.full(len(roots), extra_node)])
    edges = np.concatenate([ties, edges[np.argsort(-strengths, kind="stable")]]).astype(np.int64)
    pair_keys = edges.min(axis=1) * (count + 1) + edges.max(axis=1)
    _, ranks = np.unique(pair_keys, return_index=True)
    costs = coo_array((ranks + 1.0, edges[ranks].T.astype(np.int32)), (count + 1, count + 1))
    _, parents = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(costs), extra_node, directed=False)
    parents = parents[:count].astype(np.int64)
    return np.where((parents < 0) | (parents == extra_node), -1, parents)


def parent_links(graph: Graph, roots: np.ndarray) -> np.ndarray:
    """Return each node's parent in the strongest forest. A part with none of the roots starts at its thickest node."""
    parts = graph.parts()
    thickest = first_of_each(parts, -graph.radii)
    all_roots = np.r_[roots, np.delete(thickest, parts[roots])]
    return spanning_forest(len(graph), graph.edges, graph.strengths, all_roots)
