"""The size, order and shape of every section of a forest. A section is the cable between forks, roots and tips."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from nanoatlas.analysis.morphology.forest import NO_PARENT, Forest, count_children, norms, of_parent
from nanoatlas.core.jit import kernel


class Hierarchy(NamedTuple):
    """What each section inherits from those above it, or gathers from those beyond it."""

    branch_order: np.ndarray
    path_distance: np.ndarray  # from the root to its far end, along the cable
    strahler_order: np.ndarray
    subtree_size: np.ndarray  # in sections, itself included
    farthest_tip: np.ndarray  # the straight distance from the root to the farthest tip beyond it
    farthest_child: np.ndarray  # the child that leads to that tip


class Sections:
    """Each attribute has a row for each section, in depth-first order. Lengths are in um, and angles in degrees."""

    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        first_nodes = forest.first_nodes
        last_nodes = first_nodes + forest.node_counts - 1
        self.neuron = forest.neuron[first_nodes]
        self.compartment = forest.compartment[first_nodes]
        self.parent = of_parent(forest.section, forest.parent[first_nodes], at_root=NO_PARENT)
        self.is_root = self.parent < 0
        self.tree = np.cumsum(self.is_root) - 1
        self.children = count_children(self.parent)
        self.start = forest.start[first_nodes]
        self.end = forest.point[last_nodes]
        self.length = forest.section_sums(forest.lengths)
        self.radial_distance = forest.radial_distances[last_nodes]
        roots = self.start[self.is_root]
        self.distance_from_root = norms(self.end - roots[self.tree])
        self.hierarchy = Hierarchy(*_walk_sections(self.parent, self.length, self.distance_from_root))

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def surface_area(self) -> np.ndarray:
        """The side surface, with each segment a truncated cone."""
        forest = self._forest
        slant = np.hypot(forest.start_radius - forest.radius, forest.lengths)
        return np.pi * forest.section_sums((forest.start_radius + forest.radius) * slant)

    @cached_property
    def volume(self) -> np.ndarray:
        """The volume, with each segment a truncated cone."""
        forest = self._forest
        near = forest.start_radius
        far = forest.radius
        squares = near * near + near * far + far * far
        return np.pi / 3 * forest.section_sums(forest.lengths * squares)

    @cached_property
    def diameter_times_length(self) -> np.ndarray:
        """The mean diameter times the length, which can be summed over sections."""
        forest = self._forest
        mean_diameter = forest.start_radius + forest.radius
        return forest.section_sums(mean_diameter * forest.lengths)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of the box around the nodes."""
        forest = self._forest
        low = np.minimum.reduceat(forest.point, forest.first_nodes)
        high = np.maximum.reduceat(forest.point, forest.first_nodes)
        return low, high

    @cached_property
    def tortuosity(self) -> np.ndarray:
        """The length over the distance between the ends: NaN for a loop, and 1 without length."""
        straight = norms(self.end - self.start)
        without_span = np.where(self.length > 0, np.nan, 1.0)
        return np.divide(self.length, straight, out=without_span, where=straight > 0)

    @cached_property
    def _path_in_section(self) -> np.ndarray:
        """For each node, the length of cable from the start of its section."""
        forest = self._forest
        running_length = np.cumsum(forest.lengths)
        before_section = np.r_[0, running_length][forest.first_nodes]
        return running_length - before_section[forest.section]

    @cached_property
    def taper(self) -> np.ndarray:
        """The least-squares slope of diameter on path length."""
        forest = self._forest
        path = self._path_in_section
        # A section that starts at a fork has that point too, at a path length of 0.
        has_start_point = ~self.is_root | (forest.lengths[forest.first_nodes] > 0)
        point_count = forest.node_counts + has_start_point
        start_radius = has_start_point * forest.start_radius[forest.first_nodes]

        path_sum = forest.section_sums(path)
        diameter_sum = 2 * (forest.section_sums(forest.radius) + start_radius)
        product_sum = 2 * forest.section_sums(path * forest.radius)
        covariance = product_sum - path_sum * diameter_sum / point_count
        variance = forest.section_sums(path * path) - path_sum * path_sum / point_count
        return np.divide(covariance, variance, out=np.full(len(self), np.nan), where=variance > 0)

    @cached_property
    def fractal_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The numerator and the denominator of the slope of log path length on log straight distance.

        Both are measured from the start of the section. They are kept apart so that sections can be pooled.
        """
        forest = self._forest
        path = self._path_in_section
        straight = norms(forest.point - self.start.take(forest.section, axis=0))
        usable = (straight > 0) & (path > 0)
        log_straight = np.log(np.where(usable, straight, 1))
        log_path = np.log(np.where(usable, path, 1))

        point_count = np.maximum(np.bincount(forest.section, usable), 1)
        straight_sum = forest.section_sums(log_straight)
        path_sum = forest.section_sums(log_path)
        covariance = forest.section_sums(log_straight * log_path) - straight_sum * path_sum / point_count
        variance = forest.section_sums(log_straight * log_straight) - straight_sum * straight_sum / point_count
        return covariance, variance

    @cached_property
    def local_angle(self) -> np.ndarray:
        """The angle between the first segments of the two children. NaN without exactly two, as for the next two."""
        forest = self._forest
        # The first node that is not at the fork itself gives a section's direction.
        no_node = len(forest)
        rows = np.where(forest.lengths > 0, np.arange(len(forest)), no_node)
        first_moved = np.minimum.reduceat(rows, forest.first_nodes)
        directions = forest.point.take(first_moved, axis=0, mode="clip") - self.start
        directions[first_moved == no_node] = 0
        return self._angle_between_children(directions)

    @cached_property
    def remote_angle(self) -> np.ndarray:
        """The angle between the far ends of the two children."""
        return self._angle_between_children(self.end - self.start)

    @cached_property
    def asymmetry(self) -> np.ndarray:
        """How unequally the two children divide the sections beyond."""
        left, right = self._of_both_children(self.hierarchy.subtree_size)
        return self._at_bifurcations(np.abs(left - right) / (left + right))

    def _of_both_children(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values of the first and of the second child of each section that has exactly two."""
        first_child = np.flatnonzero(self.children == 2) + 1
        second_child = first_child + self.hierarchy.subtree_size[first_child]
        return values[first_child], values[second_child]

    def _at_bifurcations(self, values: np.ndarray) -> np.ndarray:
        column = np.full(len(self), np.nan)
        column[self.children == 2] = values
        return column

    def _angle_between_children(self, directions: np.ndarray) -> np.ndarray:
        left, right = self._of_both_children(directions)
        sine = norms(np.cross(left, right))
        cosine = np.einsum("ij,ij->i", left, right)
        return self._at_bifurcations(np.degrees(np.arctan2(sine, cosine)))

    def bars(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the section at which each bar of the barcode ends, its birth and its death.

        A bar runs from the farthest tip beyond a section to the fork at which a farther tip takes over.
        """
        continuing = of_parent(self.hierarchy.farthest_child, self.parent, at_root=NO_PARENT)
        rows = np.flatnonzero(continuing != np.arange(len(self)))
        births = self.hierarchy.farthest_tip[rows]
        deaths = of_parent(self.distance_from_root, self.parent[rows], at_root=0)
        return rows, births, deaths


@kernel
def _walk_sections(
    parents: np.ndarray, lengths: np.ndarray, distances_from_root: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of `Hierarchy`.

    Parents come before their children. So one pass forwards hands values down from the roots, and one pass backwards
    gathers values from the tips.
    """
    count = len(parents)
    branch_order = np.zeros(count, np.int64)
    path_distance = lengths.copy()
    for section in range(count):
        parent = parents[section]
        if parent >= 0:
            branch_order[section] = branch_order[parent] + 1
            path_distance[section] = path_distance[parent] + lengths[section]

    strahler = np.zeros(count, np.int64)  # the highest among the children, until the section's own turn
    children_at_highest = np.zeros(count, np.int64)
    subtree_size = np.ones(count, np.int64)
    farthest_tip = distances_from_root.copy()
    farthest_child = np.full(count, -1)
    for section in range(count - 1, -1, -1):
        if children_at_highest[section] != 1:
            strahler[section] += 1
        parent = parents[section]
        if parent < 0:
            continue
        subtree_size[parent] += subtree_size[section]
        if strahler[section] > strahler[parent]:
            strahler[parent] = strahler[section]
            children_at_highest[parent] = 1
        elif strahler[section] == strahler[parent]:
            children_at_highest[parent] += 1
        if farthest_child[parent] < 0 or farthest_tip[section] > farthest_tip[parent]:
            farthest_tip[parent] = farthest_tip[section]
            farthest_child[parent] = section
    return branch_order, path_distance, strahler, subtree_size, farthest_tip, farthest_child
