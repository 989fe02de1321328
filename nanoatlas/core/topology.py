"""Walks over a neuron's forest, and the soma and tips that they find. `parents` holds rows, with -1 at a root."""

from typing import NamedTuple, Protocol

import numpy as np

from nanoatlas.core.jit import kernel, small_kernel
from nanoatlas.core.neuron_parts import APICAL, AXON, SOMA, Soma, Terminals

INTERPRETED_NODES = 60_000
"""A command walks this many nodes as plain Python in less time than it takes to load numba."""


class Skeleton(Protocol):
    """The attributes of a Neuron that a walk needs."""

    id: str
    points: np.ndarray
    parents: np.ndarray
    radii: np.ndarray
    types: np.ndarray
    node_ids: np.ndarray
    soma: Soma | None
    linked: bool


class Walk(NamedTuple):
    """A forest in depth-first order, outwards from the soma. A node's number in that order is its place."""

    rows: np.ndarray  # the neuron's row at each place
    parents: np.ndarray  # the place of each node's parent
    last: np.ndarray  # the node at place i and all beyond it are the places i to last[i]

    @property
    def places(self) -> np.ndarray:
        """The place of each of the neuron's rows. One more entry maps -1 to -1."""
        places = np.full(len(self.rows) + 1, -1)
        places[self.rows] = np.arange(len(self.rows))
        return places

    @property
    def children(self) -> np.ndarray:
        """How many children the node at each place has."""
        counts = np.bincount(self.parents + 1, minlength=len(self.rows) + 1)
        return counts[1:]


@small_kernel(2 * INTERPRETED_NODES)  # a soma of several nodes takes a second walk
def depth_first(parents: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of a Walk. The tree of `start` comes first, rooted there; -1 leaves all roots as they are.

    The links from `start` to its root are turned round, each node gets a list of its children, and those lists are
    followed without recursion. Nodes in or below a loop are never reached, and so are left out.
    """
    count = len(parents)
    parents = parents.copy()
    node = start
    previous = -1
    for _ in range(count):
        if node < 0:
            break
        above = parents[node]
        parents[node] = previous
        previous = node
        node = above

    first_child = np.full(count + 1, -1)  # the extra entry, at index -1, lists the roots
    next_sibling = np.full(count, -1)
    for node in range(count - 1, -1, -1):
        if node != start:
            parent = parents[node]
            next_sibling[node] = first_child[parent]
            first_child[parent] = node
    if start >= 0 and parents[start] < 0:
        next_sibling[start] = first_child[-1]
        first_child[-1] = start

    rows = np.empty(count, np.int64)
    parent_places = np.empty(count, np.int64)
    last = np.empty(count, np.int64)
    visited = 0
    above = -1
    node = first_child[-1]
    while node >= 0:
        rows[visited] = node
        parent_places[visited] = above
        above = visited
        visited += 1
        node = first_child[node]
        while node < 0 and above >= 0:  # climb until there is a sibling to go on with
            last[above] = visited - 1
            node = next_sibling[rows[above]]
            above = parent_places[above]
    return rows[:visited], parent_places[:visited], last[:visited]


@small_kernel(INTERPRETED_NODES)
def inherit(parents: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Return for each node the nearest marked node at or above it, else its root. Parents must precede children."""
    source = np.arange(len(parents))
    for node in range(len(parents)):
        if not marked[node] and parents[node] >= 0:
            source[node] = source[parents[node]]
    return source


@kernel
def sum_from_root(parents: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return running sums along every path from a root. Parents must precede their children."""
    total = values.copy()
    for node in range(len(parents)):
        if parents[node] >= 0:
            total[node] += total[parents[node]]
    return total


@small_kernel(INTERPRETED_NODES)
def looped(parents: np.ndarray) -> np.ndarray:
    """Return one row on each loop of parent links.

    A climb starts at every node and stops at the first node seen before. It has closed a loop if it saw that itself.
    """
    seen_from = np.full(len(parents), -1)
    closing_rows = np.empty(len(parents), np.int64)
    loops = 0
    for start in range(len(parents)):
        node = start
        while node >= 0 and seen_from[node] < 0:
            seen_from[node] = start
            node = parents[node]
        if node >= 0 and seen_from[node] == start:
            closing_rows[loops] = node
            loops += 1
    return closing_rows[:loops]


def soma_node(neuron: Skeleton) -> int:
    """Return the row at which routes begin, or -1 without a soma.

    That is the node of type 1 nearest to the soma's centre or, if there is none, the nearest node of any type.
    """
    if neuron.soma is None or not len(neuron.points):
        return -1
    rows = (neuron.types == SOMA).nonzero()[0]
    if len(rows) == 1:
        return int(rows[0])
    if not len(rows):
        rows = np.arange(len(neuron.points))
    offsets = neuron.points[rows] - neuron.soma.center
    distances = (offsets**2).sum(axis=1)
    is_farther = distances > distances.min()  # true of none where a position is NaN
    nearest = rows[~is_farther]
    by_id = np.argsort(neuron.node_ids[nearest])
    return int(nearest[by_id[0]])


def walk(neuron: Skeleton) -> Walk:
    """Return the neuron's nodes in depth-first order from its soma."""
    start = soma_node(neuron) if neuron.linked else -1
    tree = Walk(*depth_first(neuron.parents, start))
    if len(tree.rows) < len(neuron.points):
        raise ValueError(f"the parent links of neuron {neuron.id!r} form a loop")
    return tree


def compartments(neuron: Skeleton, tree: Walk) -> np.ndarray:
    """Return soma, axon, basal or apical (1 to 4) at each place. Other codes follow their neurite, or become 0."""
    return _follow_neurites(neuron.types.take(tree.rows), tree.parents)


@small_kernel(INTERPRETED_NODES)
def _follow_neurites(types: np.ndarray, parents: np.ndarray) -> np.ndarray:
    for node in range(len(types)):
        if SOMA <= types[node] <= APICAL:
            continue
        parent = parents[node]
        if parent >= 0 and types[parent] != SOMA:
            types[node] = types[parent]
        else:
            types[node] = 0
    return types


def find_soma(neuron: Skeleton) -> Soma | None:
    """Return the soma that the nodes of type 1 describe. Of several, the one with the lowest node id counts."""
    rows = (neuron.types == SOMA).nonzero()[0]
    if not len(rows):
        return None
    if len(rows) > 1:
        rows = _first_soma_rows(neuron, rows)
    points = neuron.points.take(rows, axis=0)
    radii = neuron.radii[rows]

    center = points[0]
    radius = radii[0]
    if len(rows) == 3 and (neuron.parents[rows[1:]] == rows[0]).all():
        # NeuroMorpho's three-point soma: the centre, and two points that lie one radius from it.
        spread = np.linalg.norm(points[1:] - center, axis=1).mean()
        if not radius > 0 and spread > 0:
            radius = round(spread, 6)
    elif len(rows) > 1:
        center = points.mean(axis=0).round(9)
        spread = np.linalg.norm(points - center, axis=1).mean()
        radius = round(max(spread, np.nan_to_num(radii).mean()), 6)
    x, y, z = center.tolist()
    return Soma((x, y, z), float(radius) or np.nan)  # tools write 0 where they measured none


def _first_soma_rows(neuron: Skeleton, rows: np.ndarray) -> np.ndarray:
    """Of these soma nodes, return those that are joined to the one with the lowest id, in the order of their ids."""
    rows = rows[np.argsort(neuron.node_ids[rows])]
    tree = Walk(*depth_first(neuron.parents, -1))
    if len(tree.rows) < len(neuron.points):
        raise ValueError(f"the parent links of neuron {neuron.id!r} form a loop")
    is_soma = neuron.types[tree.rows] == SOMA
    continues_soma = is_soma & is_soma[tree.parents]
    tops = inherit(tree.parents, ~continues_soma)[tree.places[rows]]
    return rows[tops == tops[0]]


def tip_terminals(neuron: Skeleton) -> Terminals:
    """Return the tips as stand-ins for terminals: presynaptic on an axon, and postsynaptic on any other neurite."""
    tree = walk(neuron)
    rows, on_axon = _tips(tree.rows, tree.parents, tree.last, compartments(neuron, tree))
    radii = neuron.radii[rows]
    points = neuron.points.take(rows, axis=0)
    return Terminals(points, on_axon, diameters=radii + radii, nodes=rows, guessed=len(rows) > 0)


@small_kernel(INTERPRETED_NODES)
def _tips(rows: np.ndarray, parents: np.ndarray, last: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the tips of a walk, and whether each is on an axon."""
    tips = np.empty(len(rows), np.int64)
    on_axon = np.empty(len(rows), np.bool_)
    count = 0
    for node in range(len(rows)):
        if last[node] == node and parents[node] >= 0 and kinds[node] != SOMA:
            tips[count] = rows[node]
            on_axon[count] = kinds[node] == AXON
            count += 1
    return tips[:count].copy(), on_axon[:count].copy()
