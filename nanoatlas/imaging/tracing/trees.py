"""Cleaning the trees of one object: pruning false twigs, choosing roots, and smoothing."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nanoatlas.core.topology import depth_first, inherit, sum_from_root
from nanoatlas.imaging.tracing.exchange import Columns
from nanoatlas.imaging.tracing.graphs import first_of_each

_PRUNING_ROUNDS = 3
_PROBE_STEP = 8  # nodes along a twig
_SMOOTHING_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees whose nodes are in depth-first order, so that a twig is one range of them.

    Attributes:
        rows: Each node's row in the graph.
        parents: Its parent's place in this order, or -1.
    """

    rows: np.ndarray
    parents: np.ndarray

    @classmethod
    def of(cls, parents: np.ndarray) -> "Forest":
        rows, ordered_parents, _ = depth_first(parents, -1)
        return cls(rows, ordered_parents)

    @property
    def child_counts(self) -> np.ndarray:
        return np.bincount(self.parents + 1, minlength=len(self.rows) + 1)[1:]

    @property
    def roots(self) -> np.ndarray:
        """The root of each node."""
        return inherit(self.parents, self.parents < 0)

    def only(self, is_kept: np.ndarray) -> "Forest":
        """Return some of the nodes. A node that goes must take all beyond it along."""
        new_places = np.r_[np.cumsum(is_kept) - 1, -1]  # the last is for the parent -1
        return Forest(self.rows[is_kept], new_places[self.parents[is_kept]])

    def link_lengths(self, points: np.ndarray) -> np.ndarray:
        """Return the length of each node's parent link. `points` are in this order."""
        lengths = np.linalg.norm(points - points[self.parents], axis=1)
        return np.where(self.parents >= 0, lengths, 0)

    def rooted_at_tips(self, points: np.ndarray, is_fixed: np.ndarray) -> "Forest":
        """Root each tree anew at the tip that is farthest from its root, unless that root `is_fixed`."""
        roots = self.roots
        distances = sum_from_root(self.parents, self.link_lengths(points))
        new_roots = first_of_each(roots, -distances)
        new_roots = new_roots[~is_fixed[roots[new_roots]]]

        # The parent links from a new root up to the old one turn round. They are those with a new root beyond them.
        subtree_ends = depth_first(self.parents, -1)[2]
        new_roots_before = np.r_[0, np.cumsum(np.bincount(new_roots, minlength=len(self.rows)))]
        leads_to_new_root = new_roots_before[subtree_ends + 1] > new_roots_before[:-1]
        turned = np.flatnonzero(leads_to_new_root & (self.parents >= 0))
        parents = self.parents.copy()
        parents[self.parents[turned]] = turned
        parents[new_roots] = -1
        reordered = Forest.of(parents)
        return Forest(self.rows[reordered.rows], reordered.parents)


@dataclass(frozen=True, eq=False)
class Covers(Columns):
    """What each node accounts for.

    Attributes:
        point: Its position.
        reach: How far around it the object counts as traced.
    """

    point: np.ndarray
    reach: np.ndarray


def pruned(forest: Forest, covers: Covers, is_suspect: np.ndarray) -> Forest:
    """Drop the twigs that end at a suspect node and are wholly covered by other cable. Arrays follow the graph."""
    for _ in range(_PRUNING_ROUNDS):
        is_kept = _prune_once(forest, covers[forest.rows], is_suspect[forest.rows])
        if is_kept.all():
            break
        forest = forest.only(is_kept)
    return forest


def _prune_once(forest: Forest, covers: Covers, is_suspect: np.ndarray) -> np.ndarray:
    """Try the shortest twigs first, and never take a fork's last one. Return which nodes stay."""
    points = covers.point
    child_counts = forest.child_counts
    twig_starts = inherit(forest.parents, child_counts[forest.parents] > 1)
    has_fork = forest.parents[twig_starts] >= 0
    tips = np.flatnonzero((child_counts == 0) & is_suspect & has_fork)
    is_kept = np.ones(len(points), bool)
    if not len(tips):
        return is_kept
    index = KDTree(points)

    def is_covered(node: int, fork: int) -> bool:
        radius = max(covers.reach[fork], covers.reach[node])
        near = np.array(index.query_ball_point(points[node], radius), int)
        distances = np.linalg.norm(points[near] - points[node], axis=1)
        return bool((is_kept[near] & (distances <= covers.reach[near])).any())

    for tip in tips[np.argsort(tips - twig_starts[tips], kind="stable")]:
        start = twig_starts[tip]
        fork = forest.parents[start]
        if child_counts[fork] < 2:
            continue
        is_kept[start : tip + 1] = False
        if all(is_covered(node, fork) for node in range(tip, start - 1, -_PROBE_STEP)):
            child_counts[fork] -= 1
        else:
            is_kept[start : tip + 1] = True
    return is_kept


def smoothed(forest: Forest, points: np.ndarray) -> np.ndarray:
    """Return the points without the staircase of the voxels. Forks and tips stay where they are."""
    inner = np.flatnonzero((forest.child_counts == 1) & (forest.parents >= 0))
    only_children = inner + 1
    points = points.copy()
    for _ in range(_SMOOTHING_ROUNDS):
        points[inner] = (points[forest.parents[inner]] + points[inner] + points[only_children]) / 3
    return points
