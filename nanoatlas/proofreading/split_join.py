"""Cutting a neuron in two, and joining two into one."""

from copy import copy

import numpy as np

from nanoatlas.core.columns import concat, size, take, xyz
from nanoatlas.core.errors import InputError, warn
from nanoatlas.core.ids import TEXT, id_keys
from nanoatlas.core.neuron import Neuron, Terminals
from nanoatlas.core.topology import Walk, depth_first, walk
from nanoatlas.proofreading.editable_neuron import EditableNeuron


def beyond(editable: EditableNeuron, row: int) -> np.ndarray:
    """Mark a node and all that lie beyond it, seen from the soma. One more entry, for the node -1, is False."""
    tree = walk(editable.neuron)
    place = tree.places[row]
    if place == 0:
        raise InputError(f"that is the root of neuron {editable.neuron.id!r}", "cut at a node farther out")
    marks = np.zeros(len(editable.neuron.points) + 1, bool)
    marks[tree.rows[place : tree.last[place] + 1]] = True
    return marks


def split(editable: EditableNeuron, marks: np.ndarray, new_id: str) -> tuple[EditableNeuron, EditableNeuron]:
    """Return what is not marked, and what is. The soma, labels and notes stay with the first."""
    old = editable.neuron
    parents = _rooted_at(old.parents, walk(old).rows[0])
    kept = _part(editable, old.id, parents, ~marks)
    kept.user_labels = editable.user_labels
    kept.neuron.soma = old.soma or kept.neuron.soma
    for name in ("type", "subtype", "region", "notes"):
        setattr(kept.neuron, name, getattr(old, name))
    return kept, _part(editable, new_id, parents, marks)


def _part(editable: EditableNeuron, id: str, parents: np.ndarray, marks: np.ndarray) -> EditableNeuron:
    old = editable.neuron
    rows = np.flatnonzero(marks[:-1])
    new_rows = np.full(len(marks), -1)
    new_rows[rows] = np.arange(len(rows))
    neuron = Neuron(
        id,
        old.points[rows],
        new_rows[parents[rows]],
        radii=old.radii[rows],
        types=old.types[rows],
        node_ids=old.node_ids[rows],
        terminals=Terminals(),
        space=old.space,
        guessed_types=old.guessed_types,
        tree_ids={int(new_rows[row]): name for row, name in old.tree_ids.items() if marks[row]},
    )
    terminals = take(editable.terminals, marks[editable.terminals["node"]])
    terminals["node"] = new_rows[terminals["node"]]
    return EditableNeuron(neuron, terminals)


def join(first: EditableNeuron, second: EditableNeuron, link: tuple[int, int] | None) -> EditableNeuron:
    """Return one neuron with the first's id. The cables are linked between a row of each, by default the closest."""
    neuron = _joined_cable(first.neuron, second.neuron, link)
    if first.neuron.soma and second.neuron.soma:
        warn(f"both {neuron.id!r} and {second.neuron.id!r} have a soma; that of {neuron.id!r} is kept")
    for name in ("soma", "type", "subtype", "region", "guessed_types"):
        setattr(neuron, name, getattr(first.neuron, name) or getattr(second.neuron, name))
    neuron.notes = (*first.neuron.notes, *second.neuron.notes)
    joined = _with_terminals(neuron, first, second)
    known = {name: value for name, value in first.user_labels.items() if value is not None}
    joined.user_labels = second.user_labels | known
    return joined


def _joined_cable(first: Neuron, second: Neuron, link: tuple[int, int] | None) -> Neuron:
    neuron = copy(first)
    first_count = len(first.points)
    second_parents = second.parents
    if first_count and len(second.points):
        for each in (first, second):
            if not each.linked:
                raise InputError(f"neuron {each.id!r} has no parent links", "replace it with one that has")
        link = link or _closest_rows(first.points, second.points)
        second_parents = _rooted_at(second_parents, link[1])
    for name in ("points", "radii", "types"):
        setattr(neuron, name, np.concatenate([getattr(first, name), getattr(second, name)]))
    neuron.node_ids = _joined_node_ids(first.node_ids, second.node_ids, second.id)
    neuron.parents = np.concatenate([first.parents, np.where(second_parents < 0, -1, second_parents + first_count)])
    if link:
        neuron.parents[first_count + link[1]] = link[0]
    if not first_count:
        neuron.linked = second.linked
        neuron.tree_ids = second.tree_ids
    return neuron


def _with_terminals(neuron: Neuron, first: EditableNeuron, second: EditableNeuron) -> EditableNeuron:
    """The second's terminals keep their ids where those are free."""
    added = dict(second.terminals)
    added["node"] = np.where(added["node"] < 0, -1, added["node"] + len(first.neuron.points))
    is_taken = np.isin(id_keys(second.terminal_ids()), id_keys(first.terminal_ids()))
    added["id"] = np.where(is_taken, -1, added["id"])
    if "name" in added:
        added["name"] = np.where(is_taken, "", added["name"])
    terminals = concat([first.terminals, added])
    terminals["flags"][:] = np.bitwise_or.reduce(terminals["flags"])  # all of a neuron's are guessed, or none is
    joined = EditableNeuron(neuron, terminals)
    if joined.has_cable:
        had_no_cable = np.repeat([not first.has_cable, not second.has_cable], [size(first.terminals), size(added)])
        terminals["node"][had_no_cable] = joined.nearest_nodes(xyz(terminals)[had_no_cable])
    return joined


def _rooted_at(parents: np.ndarray, root: int) -> np.ndarray:
    """Return the parents with the links of one tree turned, so that they all run outwards from this row."""
    tree = Walk(*depth_first(parents, int(root)))
    turned = np.empty_like(parents)
    turned[tree.rows] = np.where(tree.parents < 0, -1, tree.rows[tree.parents])
    return turned


def _closest_rows(first: np.ndarray, second: np.ndarray) -> tuple[int, int]:
    from scipy.spatial import cKDTree

    distances, rows = cKDTree(first).query(second)
    return int(rows[distances.argmin()]), int(distances.argmin())


def _joined_node_ids(first: np.ndarray, second: np.ndarray, second_id: str) -> np.ndarray:
    """If any clash, the second's are all changed alike."""
    if first.dtype.kind == second.dtype.kind == "i":
        if np.isin(second, first).any():
            second = second - second.min() + first.max() + 1
        return np.concatenate([first, second])
    taken = set(first.astype(TEXT).tolist())
    names = second.astype(TEXT)
    while not taken.isdisjoint(names.tolist()):
        names = np.strings.add(f"{second_id}-", names)
    return np.concatenate([first.astype(TEXT), names])
