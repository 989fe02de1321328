"""A neuron's forest, divided into the trunks and axons of nN."""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.neuron import AXON, SOMA, Neuron
from nanoatlas.core.topology import Walk, compartments, inherit


class Tree(NamedTuple):
    id: str
    axon: bool
    places: list[int]  # the neuron's rows at the two places of a trunk, or the three of an axon


def divide(neuron: Neuron, walk: Walk) -> tuple[list[Tree], np.ndarray]:
    """The trees, trunks first, and the tree of each node of the walk (-1 in the soma).

    A tree begins at a root, at the soma, and wherever an axon leaves a dendrite or the reverse.
    """
    kinds, children = compartments(neuron, walk), walk.children
    family = np.where(kinds > AXON, 0, kinds)
    begins = (walk.parents < 0) | (family != family[walk.parents])
    starts = np.flatnonzero(begins & (kinds != SOMA))
    starts = starts[np.argsort(kinds[starts] == AXON, kind="stable")]
    numbers = np.full(len(kinds), -1)
    numbers[starts] = np.arange(len(starts))
    member = numbers[inherit(walk.parents, begins)]
    # In depth-first order an unbranched stretch is consecutive, so the root is the next place where it stops.
    stops = np.flatnonzero((children != 1) | np.r_[begins[1:], True][: len(kinds)])
    trees: list[Tree] = []
    taken, trunks = set(neuron.tree_ids.values()), int((kinds[starts] != AXON).sum())
    for number, (start, root) in enumerate(zip(starts, stops[np.searchsorted(stops, starts)], strict=True)):
        axon = bool(kinds[start] == AXON)
        root = root if neuron.linked else min(root, start + 1 + axon)
        id = f"a{number - trunks + 1}" if axon else f"dt{number + 1}"
        while id in taken:
            id += "x"
        places = [start, min(start + 1, root), root] if axon else [start, root]
        trees.append(Tree(neuron.tree_ids.get(int(walk.rows[start]), id), axon, walk.rows[places].tolist()))
    return trees, member
