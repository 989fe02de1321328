"""A neuron's forest, divided into the trunks and axons of nN for writing."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nanoatlas.core.neuron import AXON, SOMA, Neuron
from nanoatlas.core.topology import Walk, compartments, inherit, walk


class Tree(NamedTuple):
    id: str
    is_axon: bool
    named_rows: list[int]  # the neuron's rows at the two places of a trunk's record, or the three of an axon's


@dataclass
class Division:
    """Trees are numbered by their place in `trees`, and -1 stands for the soma."""

    walk: Walk
    trees: list[Tree]  # trunks first
    node_trees: np.ndarray  # the tree of each node of the walk
    terminal_trees: np.ndarray

    @property
    def trunk_count(self) -> int:
        return sum(not tree.is_axon for tree in self.trees)

    def named_by(self, trees: list[Tree]) -> np.ndarray:
        """Mark the nodes of the walk that the records of these trees name."""
        rows = [row for tree in trees for row in tree.named_rows]
        is_named = np.zeros(len(self.node_trees), bool)
        is_named[self.walk.places[rows]] = True
        return is_named


def divide(neuron: Neuron) -> Division:
    """A tree begins at a root, at the soma, and wherever an axon leaves a dendrite or the reverse."""
    forest = walk(neuron)
    kinds = compartments(neuron, forest)
    families = np.where(kinds > AXON, 0, kinds)  # dendrites and cable of unknown kind are one
    begins_part = (forest.parents < 0) | (families != families[forest.parents])
    starts = np.flatnonzero(begins_part & (kinds != SOMA))
    starts = starts[np.argsort(kinds[starts] == AXON, kind="stable")]
    tree_numbers = np.full(len(kinds), -1)
    tree_numbers[starts] = np.arange(len(starts))
    node_trees = tree_numbers[inherit(forest.parents, begins_part)]

    # In depth-first order an unbranched stretch is consecutive, so a tree's root is the next place where one stops.
    ends_part = np.append(begins_part, True)[1:]
    stops = np.flatnonzero((forest.children != 1) | ends_part)
    roots = stops[np.searchsorted(stops, starts)]
    trees = _trees(neuron, forest, starts, roots, kinds[starts] == AXON)
    terminal_trees = np.append(node_trees, -1)[forest.places[neuron.terminals.nodes]]
    return Division(forest, trees, node_trees, terminal_trees)


def _trees(neuron: Neuron, forest: Walk, starts: np.ndarray, roots: np.ndarray, are_axons: np.ndarray) -> list[Tree]:
    taken_ids = set(neuron.tree_ids.values())
    trunk_count = int((~are_axons).sum())
    trees = []
    for number, is_axon in enumerate(are_axons.tolist()):
        start = starts[number]
        root = roots[number]
        if not neuron.linked:  # its chain of places is followed by forks that only hang from it
            root = min(root, start + 1 + is_axon)
        places = [start, min(start + 1, root), root] if is_axon else [start, root]

        new_id = f"a{number - trunk_count + 1}" if is_axon else f"dt{number + 1}"
        while new_id in taken_ids:
            new_id += "x"
        id = neuron.tree_ids.get(int(forest.rows[start]), new_id)
        trees.append(Tree(id, is_axon, forest.rows[places].tolist()))
    return trees
