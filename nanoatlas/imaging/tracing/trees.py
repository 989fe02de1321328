"""From the edges that blocks found for one object to clean trees."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from nanoatlas.core.columns import Table, run_starts
from nanoatlas.core.topology import depth_first, inherit, sum_from_root
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.tracing.skeletons import covered_um

_DUST = 1000  # voxels


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes at voxel indices (z, y, x), and edges with the strength by which they resist being cut."""

    voxels: np.ndarray
    radii: np.ndarray
    edges: np.ndarray
    strengths: np.ndarray

    def only(self, kept: np.ndarray) -> "Graph":
        whole = kept[self.edges].all(axis=1)
        return Graph(
            self.voxels[kept], self.radii[kept], (np.cumsum(kept) - 1)[self.edges[whole]], self.strengths[whole]
        )

    def parts(self) -> np.ndarray:
        return parts_of(self.edges, len(self.radii))


def parts_of(pairs: np.ndarray, count: int) -> np.ndarray:
    """The connected part of each of `count` things, which these pairs join."""
    return csgraph.connected_components(coo_array((np.ones(len(pairs)), pairs.T), (count, count)), directed=False)[1]


def graph_of(rows: Table, labels: Volume, keep_crumbs: bool) -> Graph:
    """A crumb is a separate part of few voxels, beside a much larger one."""
    keys, ends = np.unique(np.r_[rows["a"], rows["b"]], return_inverse=True)
    radii, edges = np.full(len(keys), np.inf), ends.reshape(2, -1).T
    np.minimum.at(radii, ends, np.r_[rows["ra"], rows["rb"]])
    radii = radii.clip(labels.spacing.min())
    graph = Graph(
        np.column_stack(np.unravel_index(keys, labels.shape)).astype(float), radii, edges, radii[edges].min(1)
    )
    if keep_crumbs:
        return graph
    parts = graph.parts()
    sizes = np.bincount(parts[edges[:, 0]], rows["voxels"])
    return graph.only((sizes >= min(_DUST, sizes.max() / 2))[parts])


def bridged(graph: Graph, labels: Volume, gap_um: float) -> Graph:
    """With the shortest link between each two parts that come near. These links are weaker than any other."""
    parts, points = graph.parts(), labels.world(graph.voxels)
    if not parts.any():
        return graph
    reach = gap_um + 2 * covered_um(labels, np.median(graph.radii))
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    pairs = pairs[parts[pairs[:, 0]] != parts[pairs[:, 1]]]
    lengths, between = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1), np.sort(parts[pairs], axis=1)
    order = np.lexsort((lengths, *between.T))
    best = order[run_starts(*between[order].T)] if len(order) else order
    return replace(graph, edges=np.r_[graph.edges, pairs[best]], strengths=np.r_[graph.strengths, -lengths[best]])


def weakened(graph: Graph, labels: Volume, synapses: np.ndarray, reach: float) -> Graph:
    """Neurons that an image fuses are best parted at a known synapse: at the thinnest edge near it."""
    middles, strengths = labels.world(graph.voxels[graph.edges].mean(axis=1)), graph.strengths.copy()
    distances, near = KDTree(middles).query(synapses, 12, distance_upper_bound=reach)
    costs = np.r_[graph.radii[graph.edges].min(axis=1), np.inf][near] + distances / 10
    strengths[near[np.arange(len(near)), costs.argmin(axis=1)][np.isfinite(distances[:, 0])]] = -np.inf
    return replace(graph, strengths=strengths)


def forest(graph: Graph, roots: np.ndarray) -> np.ndarray:
    """Each node's parent. Loops, and paths from one root to another, are cut at their weakest edge.

    A part with none of the roots gets its thickest node as one.
    """
    count, parts = len(graph.radii), graph.parts()
    order = np.lexsort((-graph.radii, parts))
    roots = np.r_[roots, np.delete(order[run_starts(parts[order])], parts[roots])]
    edges = np.r_[
        np.column_stack([roots, np.full(len(roots), count)]), graph.edges[np.argsort(-graph.strengths, kind="stable")]
    ]
    _, first = np.unique(edges.min(axis=1) * (count + 1) + edges.max(axis=1), return_index=True)
    ranks = coo_array((first + 1.0, edges[first].T.astype(np.int32)), (count + 1,) * 2)
    parents = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(ranks), count, directed=False)[1][:count]
    return np.where(parents == count, -1, parents).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes in depth-first order. `rows` are their rows in the graph."""

    rows: np.ndarray
    parents: np.ndarray

    @classmethod
    def of(cls, parents: np.ndarray) -> "Tree":
        return cls(*depth_first(parents, -1)[:2])

    @property
    def children(self) -> np.ndarray:
        return np.bincount(self.parents + 1, minlength=len(self.rows) + 1)[1:]

    @property
    def roots(self) -> np.ndarray:
        return inherit(self.parents, self.parents < 0)

    def only(self, kept: np.ndarray) -> "Tree":
        """Whole subtrees must go or stay."""
        return Tree(self.rows[kept], np.r_[np.cumsum(kept) - 1, -1][self.parents[kept]])

    def steps(self, points: np.ndarray) -> np.ndarray:
        """The length of each node's link to its parent."""
        return np.linalg.norm(points - points[self.parents], axis=1) * (self.parents >= 0)

    def from_ends(self, points: np.ndarray, fixed: np.ndarray) -> "Tree":
        """Each tree whose root is not `fixed`, rooted anew at the tip farthest from that."""
        roots, count = self.roots, len(self.rows)
        order = np.lexsort((-sum_from_root(self.parents, self.steps(points)), roots))
        ends = order[run_starts(roots[order])]
        ends = ends[~fixed[roots[ends]]]
        marks = np.cumsum(np.bincount(ends, minlength=count))
        last = depth_first(self.parents, -1)[2]
        # A node is above a new root if one lies in its subtree. Those links turn round.
        turned = np.flatnonzero((marks[last] > np.r_[0, marks[:-1]]) & (self.parents >= 0))
        parents = self.parents.copy()
        parents[self.parents[turned]], parents[ends] = turned, -1
        tree = Tree.of(parents)
        return Tree(self.rows[tree.rows], tree.parents)


def pruned(tree: Tree, points: np.ndarray, covers: np.ndarray, suspect: np.ndarray) -> Tree:
    """Without the twigs that end at a `suspect` node and are wholly covered by other cable. Arrays follow the graph."""
    for _ in range(3):
        own, reach, children = points[tree.rows], covers[tree.rows], tree.children
        tops = inherit(tree.parents, children[tree.parents] > 1)
        tips = np.flatnonzero((children == 0) & suspect[tree.rows] & (tree.parents[tops] >= 0))
        if not len(tips):
            break
        index, alive = KDTree(own), np.ones(len(own), bool)
        for tip in tips[np.argsort(tips - tops[tips], kind="stable")]:
            top, fork = tops[tip], tree.parents[tops[tip]]
            if children[fork] < 2:
                continue
            alive[top : tip + 1] = False
            for probe in range(tip, top - 1, -8):
                near = np.array(index.query_ball_point(own[probe], max(reach[fork], reach[probe])), int)
                if not (alive[near] & (np.linalg.norm(own[near] - own[probe], axis=1) <= reach[near])).any():
                    alive[top : tip + 1] = True
                    break
            children[fork] -= not alive[tip]
        if alive.all():
            break
        tree = tree.only(alive)
    return tree


def smoothed(tree: Tree, points: np.ndarray, rounds: int = 8) -> np.ndarray:
    """Without the staircase of the voxels. Forks and ends stay where they are."""
    middle = np.flatnonzero((tree.children == 1) & (tree.parents >= 0))
    points = points.copy()
    for _ in range(rounds):
        points[middle] = (points[tree.parents[middle]] + points[middle] + points[middle + 1]) / 3
    return points
