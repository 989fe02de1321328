"""The nodes of one neuron in nN, with parent links or in the core form."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.formats.morphology.links import break_loops
from nanoatlas.formats.morphology.nn import grammar
from nanoatlas.formats.morphology.nn.fields import NO_LINK
from nanoatlas.formats.morphology.nn.outline import Outline, Trees
from nanoatlas.formats.morphology.nn.records import CODE, Records


@dataclass
class Cable:
    places: np.ndarray  # x, y, z and diameter of each node, in the file's units
    parents: np.ndarray
    types: np.ndarray
    ids: np.ndarray
    linked: bool
    tree_starts: list[int]  # the first node of each tree
    terminal_nodes: np.ndarray  # the node that each terminal sits on, or -1


def read_cable(records: Records, outline: Outline, trees: Trees) -> Cable:
    keys = records.fields.ids.take(outline.nodes)
    field_counts = records.tokens.counts.take(outline.nodes)
    with_parent = np.count_nonzero(field_counts > grammar.LINK_FIELD)
    linked = bool(with_parent) or not len(trees.rows)
    linked_nodes = _linked_nodes(records, outline, keys, linked)
    if not linked:
        return _core_cable(records, outline, trees, keys)

    rows = outline.nodes
    kinds = records.kinds.take(rows)
    places = records.places(rows)
    parents = linked_nodes[: len(rows)]
    if with_parent < len(rows):
        for row in rows[(field_counts == grammar.LINK_FIELD) & (kinds == grammar.FORK)]:
            records.fault(row, "missing-parent", "this fork has no parent, as the other nodes do", records.form(row))
    roots = rows[parents < 0] if not records.report.errors else rows[:0]  # a fault may have made a false root
    break_loops(parents, records.tokens.lines.take(rows), records.report)

    types = trees.spread(trees.types, rows)
    coded = (field_counts == grammar.CODE_FIELD + 1).nonzero()[0]
    if len(coded):
        codes = records.numbers(rows[coded], grammar.CODE_FIELD, (CODE,))[:, 0]
        types[coded] = np.where(np.isnan(codes), 0, codes)

    tree_bounds = trees.bounds(rows).tolist()[1:]
    for tree in range(len(trees.rows)):
        span = slice(tree_bounds[tree], tree_bounds[tree + 1])
        _check_tree(records, trees.rows[tree], trees.places[tree], rows[span], places[span])
    records.uses("links", rows)
    if "tips" not in records.declared:
        records.uses("tips", rows[kinds == grammar.TIP])
    records.uses("codes", rows[coded])
    records.uses("fragments", roots[1:])
    return Cable(
        places=places,
        parents=parents,
        types=types,
        ids=records.ids(rows, keys),
        linked=True,
        tree_starts=tree_bounds[:-1],
        terminal_nodes=linked_nodes[len(rows) :],
    )


def _linked_nodes(records: Records, outline: Outline, keys: np.ndarray, linked: bool) -> np.ndarray:
    """Return the parent of each node and then the node of each terminal, with -1 for none."""
    rows = np.concatenate([outline.nodes, outline.terminals])
    wanted = records.fields.links.take(rows)
    found = records.find(outline.nodes, keys, wanted, "node")
    is_dangling = wanted != NO_LINK
    if linked:
        is_dangling &= found < 0
    for row in rows[is_dangling]:
        problem = f"{records.shown(row, grammar.LINK_FIELD)} is no node of this neuron"
        records.fault(row, "missing-parent", problem, "name a linked fork, point or tip of the neuron, or write none")
    return found


def _check_tree(records: Records, row: int, named_places: np.ndarray, nodes: np.ndarray, places: np.ndarray) -> None:
    """A tree's record repeats what its nodes say, so a disagreement would be a silent misread."""
    if _any_place_missing(named_places, places) and records.whole[row] and records.fields.sound[nodes].all():
        records.fault(row, "geometry", "a place in this record is no node of its tree", "correct one of them")
    if "points" not in records.declared:
        points = nodes[records.kinds[nodes] == grammar.POINT]
        records.uses("points", points[len(named_places) :])


@kernel
def _any_place_missing(named_places: np.ndarray, places: np.ndarray) -> bool:
    """Whether a named position is none of `places`. One with a bad number has been reported already."""
    for named in range(len(named_places)):
        x = named_places[named, 0]
        y = named_places[named, 1]
        z = named_places[named, 2]
        found = np.isnan(x + y + z)
        for row in range(len(places)):
            if places[row, 0] == x and places[row, 1] == y and places[row, 2] == z:
                found = True
                break
        if not found:
            return True
    return False


def _core_cable(records: Records, outline: Outline, trees: Trees, keys: np.ndarray) -> Cable:
    """Return the forks, and then the places of each tree as a chain. Forks and terminals hang from a chain's end."""
    forks = outline.nodes
    chain_lengths = np.array([len(places) for places in trees.places])
    chain_ends = len(forks) + np.cumsum(chain_lengths) - 1
    chain_starts = chain_ends - chain_lengths + 1
    anchors = np.concatenate([[-1], chain_ends])  # nothing anchors the soma's part

    along_chains = np.arange(len(forks), chain_ends[-1] + 1) - 1
    parents = np.concatenate([trees.spread(anchors, forks), along_chains])
    parents[chain_starts] = -1
    fork_types = trees.spread(trees.types, forks)
    chain_types = trees.types[1:].repeat(chain_lengths)
    fork_ids = records.ids(forks, keys)
    chain_ids = keys.max(initial=0) + 1 + np.arange(chain_lengths.sum())  # nN gives places no ids, but nodes need them
    return Cable(
        places=np.concatenate([records.places(forks), *trees.places]),
        parents=parents,
        types=np.concatenate([fork_types, chain_types]),
        ids=np.concatenate([fork_ids, chain_ids.astype(fork_ids.dtype)]),
        linked=False,
        tree_starts=chain_starts.tolist(),
        terminal_nodes=trees.spread(anchors, outline.terminals),
    )
