"""The neurites of many neurons as one set of arrays, so that every tree measure is a few array operations.

A section is the cable between forks. In depth-first order its nodes are one run, and so are the sections of a tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.topology import compartments, depth_first, walk

NO_PARENT = -1
_ON_THE_SPHERE = 1e-9  # a node this near a Sholl sphere, as a share of the step, lies on it


@dataclass(frozen=True, eq=False)
class Forest:
    """Nodes in depth-first order. Each ends a segment, which has no length at a root or where it leaves the soma.

    Attributes:
        centers: For each neuron, its soma, or else its first root. All other arrays have a row for each node.
        neuron: The place of the node's neuron in the batch.
        parent: The row of its parent, or NO_PARENT.
        compartment: Its SWC type.
        point: Where it lies, in um.
        radius: Its radius, in um.
        start: Where its segment starts.
        start_radius: The radius there.
    """

    centers: np.ndarray
    neuron: np.ndarray
    parent: np.ndarray
    compartment: np.ndarray
    point: np.ndarray
    radius: np.ndarray
    start: np.ndarray
    start_radius: np.ndarray

    @classmethod
    def of(cls, neurons: Sequence[Neuron], kept_compartments: tuple[int, ...]) -> "Forest":
        """Lay out the nodes of these compartments, with links that run outwards from each soma."""
        centers = []
        parents = []
        types = []
        points = []
        radii = []
        node_count = 0
        for neuron in neurons:
            tree = walk(neuron)
            parents.append(np.where(tree.parents < 0, NO_PARENT, tree.parents + node_count))
            types.append(compartments(neuron, tree))
            points.append(neuron.points.take(tree.rows, axis=0))
            radii.append(neuron.radii[tree.rows])
            centers.append(neuron.soma.center if neuron.soma else points[-1][0])
            node_count += len(tree.rows)
        owner = np.repeat(np.arange(len(neurons)), [len(each) for each in parents])
        parent = np.concatenate(parents)
        compartment = np.concatenate(types)
        point = np.concatenate(points)
        radius = np.concatenate(radii)

        has_no_length = (parent < 0) | (compartment[parent] == SOMA)
        start_row = np.where(has_no_length, np.arange(node_count), parent)
        rows, kept_parent = _kept_trees(parent, np.isin(compartment, kept_compartments))
        start_row = start_row[rows]
        return cls(
            centers=np.array(centers, np.float64),
            neuron=owner[rows],
            parent=kept_parent,
            compartment=compartment[rows],
            point=point.take(rows, axis=0),
            radius=radius[rows],
            start=point.take(start_row, axis=0),
            start_radius=radius[start_row],
        )

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The length of each node's segment."""
        return norms(self.point - self.start)

    @cached_property
    def radial_distances(self) -> np.ndarray:
        """The straight distance from each node to its neuron's centre."""
        return self._from_center(self.point)

    @cached_property
    def first_nodes(self) -> np.ndarray:
        """The row of the first node of each section."""
        child_count = count_children(self.parent)
        follows_a_fork = of_parent(child_count, self.parent, at_root=0) > 1
        return np.flatnonzero((self.parent < 0) | follows_a_fork)

    @cached_property
    def node_counts(self) -> np.ndarray:
        """How many nodes each section has."""
        return np.diff(self.first_nodes, append=len(self))

    @cached_property
    def section(self) -> np.ndarray:
        """The section of each node."""
        return np.repeat(np.arange(len(self.first_nodes)), self.node_counts)

    def section_sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of a value of nodes over each section."""
        return np.add.reduceat(values, self.first_nodes)

    def sholl(self, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the neuron, the radius and the crossings of each sphere, from `step` out to each neuron's reach.

        A segment crosses a sphere if one end is within it, and the other on it or outside it.
        """
        at_start = self._from_center(self.start)
        near_end = np.minimum(at_start, self.radial_distances)
        far_end = np.maximum(at_start, self.radial_distances)
        first_crossed = (near_end / step + _ON_THE_SPHERE).astype(np.int64)
        first_uncrossed = (far_end / step + _ON_THE_SPHERE).astype(np.int64)

        # The spheres of all neurons are numbered in one run.
        sphere_counts = np.zeros(len(self.centers), np.int64)
        np.maximum.at(sphere_counts, self.neuron, first_uncrossed)
        first_sphere = np.cumsum(sphere_counts) - sphere_counts
        total = sphere_counts.sum()
        offset = first_sphere[self.neuron]
        entering = np.bincount(offset + first_crossed, minlength=total + 1)
        leaving = np.bincount(offset + first_uncrossed, minlength=total + 1)
        crossings = np.cumsum(entering - leaving)[:-1]

        neuron = np.repeat(np.arange(len(sphere_counts)), sphere_counts)
        radii = (np.arange(total) - first_sphere[neuron] + 1) * step
        return neuron, radii.round(9), crossings

    def _from_center(self, points: np.ndarray) -> np.ndarray:
        return norms(points - self.centers.take(self.neuron, axis=0))


def _kept_trees(parent: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the kept nodes in depth-first order, and the parent of each among them."""
    new_row = np.where(kept, np.cumsum(kept) - 1, NO_PARENT)
    kept_parent = of_parent(new_row, parent, at_root=NO_PARENT)[kept]
    # A tree that was cut from within another goes after it, so that each is one run again.
    order, ordered_parent, _ = depth_first(kept_parent, -1)
    return np.flatnonzero(kept)[order], ordered_parent


def of_parent(values: np.ndarray, parent: np.ndarray, at_root: int) -> np.ndarray:
    """Return the value of each row's parent, and `at_root` where it has none."""
    return np.append(values, at_root)[parent]


def count_children(parent: np.ndarray) -> np.ndarray:
    """Return how many rows have each row as their parent."""
    with_roots_first = np.bincount(parent + 1, minlength=len(parent) + 1)
    return with_roots_first[1:]


def norms(vectors: np.ndarray) -> np.ndarray:
    """Return the length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
