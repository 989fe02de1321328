"""Walks over a neuron's forest."""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.core.neuron import APICAL, AXON, SOMA, Neuron, Soma, Terminals


class Walk(NamedTuple):
    """A forest in depth-first order, outwards from the soma. Node i and all beyond it are i to last[i]."""

    rows: np.ndarray  # the neuron's row of each node
    parents: np.ndarray
    last: np.ndarray

    @property
    def places(self) -> np.ndarray:
        """The place in the walk of each of the neuron's rows. One more entry maps -1 to -1."""
        places = np.full(len(self.rows) + 1, -1)
        places[self.rows] = np.arange(len(self.rows))
        return places

    @property
    def children(self) -> np.ndarray:
        return np.bincount(self.parents + 1, minlength=len(self.rows) + 1)[1:]


@kernel
def depth_first(parents: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a Walk. The tree of `start` comes first, re-rooted there. Nodes in or below a loop are left out."""
    count = len(parents)
    parents = parents.copy()
    node, previous = start, -1
    for _ in range(count):
        if node < 0:
            break
        above = parents[node]
        parents[node] = previous
        previous, node = node, above
    child, sibling = np.full(count + 1, -1), np.full(count, -1)
    for node in range(count - 1, -1, -1):
        if node != start:
            sibling[node], child[parents[node]] = child[parents[node]], node  # child[-1] lists the roots
    if start >= 0 and parents[start] < 0:
        sibling[start], child[-1] = child[-1], start
    rows, up, last = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    done, node, above = 0, child[-1], -1
    while node >= 0:
        rows[done], up[done] = node, above
        above, node = done, child[node]
        done += 1
        while node < 0 and above >= 0:
            last[above] = done - 1
            above, node = up[above], sibling[rows[above]]
    return rows[:done], up[:done], last[:done]


@kernel
def inherit(parents: np.ndarray, own: np.ndarray) -> np.ndarray:
    """For each node of a walk, the nearest node at or above it that is marked in `own`, else its root."""
    source = np.arange(len(parents))
    for node in range(len(parents)):
        if not own[node] and parents[node] >= 0:
            source[node] = source[parents[node]]
    return source


@kernel
def sum_from_root(parents: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Running sums along every path from a root. Parents must precede their children."""
    total = values.copy()
    for node in range(len(parents)):
        if parents[node] >= 0:
            total[node] += total[parents[node]]
    return total


@kernel
def looped(parents: np.ndarray) -> np.ndarray:
    """One row on each loop of parent links."""
    seen_from, closes = np.full(len(parents), -1), np.zeros(len(parents), np.bool_)
    for start in range(len(parents)):
        node = start
        while node >= 0 and seen_from[node] < 0:
            seen_from[node] = start
            node = parents[node]
        if node >= 0 and seen_from[node] == start:
            closes[node] = True
    return np.flatnonzero(closes)


def soma_node(neuron: Neuron) -> int:
    """The row at which routes begin: the node of type 1 nearest the soma's centre, else any nearest; -1 if no soma."""
    if neuron.soma is None or not len(neuron.points):
        return -1
    rows = (neuron.types == SOMA).nonzero()[0]
    if len(rows) == 1:
        return int(rows[0])
    rows = rows if len(rows) else np.arange(len(neuron.points))
    distances = ((neuron.points[rows] - neuron.soma.center) ** 2).sum(axis=1)
    nearest = rows[~(distances > distances.min())]  # all of them where a position is NaN
    return int(nearest[np.argsort(neuron.node_ids[nearest])[0]])


def walk(neuron: Neuron) -> Walk:
    tree = Walk(*depth_first(neuron.parents, soma_node(neuron) if neuron.linked else -1))
    if len(tree.rows) < len(neuron.points):
        raise ValueError(f"the parent links of neuron {neuron.id!r} form a loop")
    return tree


def compartments(neuron: Neuron, tree: Walk) -> np.ndarray:
    """Soma, axon, basal or apical (1 to 4) along the walk. Other codes follow their neurite, or are 0."""
    return _follow_neurites(neuron.types.take(tree.rows), tree.parents)


@kernel
def _follow_neurites(types: np.ndarray, parents: np.ndarray) -> np.ndarray:
    for node in range(len(types)):
        if not SOMA <= types[node] <= APICAL:
            types[node] = types[parents[node]] if parents[node] >= 0 and types[parents[node]] != SOMA else 0
    return types


def find_soma(neuron: Neuron) -> Soma | None:
    """The soma that nodes of type 1 describe. Of several separate ones, that with the lowest node id counts."""
    rows = (neuron.types == SOMA).nonzero()[0]
    if not len(rows):
        return None
    if len(rows) > 1:
        tree = Walk(*depth_first(neuron.parents, -1))
        is_soma = neuron.types[tree.rows] == SOMA
        top = inherit(tree.parents, ~(is_soma & is_soma[tree.parents]))[tree.places[rows]]
        by_id = np.argsort(neuron.node_ids[rows])
        rows = rows[by_id][top[by_id] == top[by_id[0]]]
    points, radii = neuron.points.take(rows, axis=0), neuron.radii[rows]
    if len(rows) == 1 or (len(rows) == 3 and (neuron.parents[rows[1:]] == rows[0]).all()):
        center, radius = points[0], radii[0]  # one point, or NeuroMorpho's three
    else:
        center = points.mean(axis=0).round(9)
        radius = round(max(np.linalg.norm(points - center, axis=1).mean(), np.nan_to_num(radii).mean()), 6)
    x, y, z = center.tolist()
    return Soma((x, y, z), float(radius))


def tip_terminals(neuron: Neuron) -> Terminals:
    """Tips as stand-ins for terminals: presynaptic on an axon, postsynaptic on any other neurite."""
    tree = walk(neuron)
    rows, pre = _tips(*tree, compartments(neuron, tree))
    points, radii = neuron.points.take(rows, axis=0), neuron.radii[rows]
    return Terminals(points, pre, diameters=radii + radii, nodes=rows, guessed=len(rows) > 0)


@kernel
def _tips(rows: np.ndarray, parents: np.ndarray, last: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    tips, pre, count = np.empty_like(rows), np.empty(len(rows), np.bool_), 0
    for node in range(len(rows)):
        if last[node] == node and parents[node] >= 0 and kinds[node] != SOMA:
            tips[count], pre[count], count = rows[node], kinds[node] == AXON, count + 1
    return tips[:count].copy(), pre[:count].copy()
