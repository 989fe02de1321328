"""Cutting a neuron in two, and joining two into one."""

from copy import copy

import numpy as np

from nanoatlas.core.columns import concat, size, take, xyz
from nanoatlas.core.errors import InputError, warn
from nanoatlas.core.ids import TEXT, id_keys
from nanoatlas.core.neuron import Neuron, Terminals
from nanoatlas.core.topology import Walk, depth_first, walk
from nanoatlas.proofreading.editable_neuron import Cell

_BY_NODE = ("points", "radii", "types", "node_ids")


def beyond(cell: Cell, row: int) -> np.ndarray:
    """A mark for that node and all that lie beyond it, seen from the soma. One more entry, for node -1, is False."""
    tree, marks = walk(cell.neuron), np.zeros(len(cell.neuron.points) + 1, bool)
    if not (place := tree.places[row]):
        raise InputError(f"that is the root of neuron {cell.neuron.id!r}", "cut at a node farther out")
    marks[tree.rows[place : tree.last[place] + 1]] = True
    return marks


def split(cell: Cell, marks: np.ndarray, new_id: str) -> tuple[Cell, Cell]:
    """What is not marked, and what is. A neuron's type and soma stay with the first."""
    old, parents = cell.neuron, _rooted(cell.neuron.parents, walk(cell.neuron).rows[0])
    parts = []
    for id, own in ((old.id, ~marks), (new_id, marks)):
        rows, renumbered = np.flatnonzero(own[:-1]), np.full(len(own), -1)
        renumbered[rows] = np.arange(len(rows))
        columns = {name: getattr(old, name)[rows] for name in _BY_NODE} | {"parents": renumbered[parents[rows]]}
        facts = {name: getattr(old, name) for name in ("soma", "type", "subtype", "region", "notes") if id == old.id}
        neuron = Neuron(id, **columns, **facts, terminals=Terminals(), guessed_types=old.guessed_types)
        neuron.tree_ids = {int(renumbered[row]): name for row, name in old.tree_ids.items() if own[row]}
        sites = take(cell.sites, own[cell.sites["node"]])
        parts.append(Cell(neuron, sites | {"node": renumbered[sites["node"]]}))
    return parts[0], parts[1]


def join(first: Cell, second: Cell, link: tuple[int, int] | None) -> Cell:
    """One neuron with the first's id. Their cables are linked between two rows, by default the closest."""
    a, b, neuron = first.neuron, second.neuron, copy(first.neuron)
    count, parents = len(a.points), b.parents
    if count and len(b.points) and not (a.linked and b.linked):
        raise InputError(f"neuron {(b if a.linked else a).id!r} has no parent links", "replace it with one that has")
    if a.soma and b.soma:
        warn(f"both {a.id!r} and {b.id!r} have a soma; that of {a.id!r} is kept")
    if count and len(b.points):
        link = link or _closest(a.points, b.points)
        parents = _rooted(parents, link[1])
    for name in ("points", "radii", "types"):
        setattr(neuron, name, np.concatenate([getattr(a, name), getattr(b, name)]))
    neuron.node_ids = _node_ids(a.node_ids, b.node_ids, b.id)
    neuron.parents = np.concatenate([a.parents, np.where(parents < 0, -1, parents + count)])
    if link:
        neuron.parents[count + link[1]] = link[0]
    for name in ("soma", "type", "subtype", "region", "guessed_types", "tree_ids"):
        setattr(neuron, name, getattr(a, name) or (getattr(b, name) if name != "tree_ids" or not count else {}))
    neuron.linked, neuron.notes = a.linked if count else b.linked, (*a.notes, *b.notes)
    return _with_sites(neuron, first, second)


def _with_sites(neuron: Neuron, first: Cell, second: Cell) -> Cell:
    """The second's terminals keep their ids where those are free."""
    nodes, taken = second.sites["node"], np.isin(id_keys(second.terminal_ids()), id_keys(first.terminal_ids()))
    added = second.sites | {"node": np.where(nodes < 0, -1, nodes + len(first.neuron.points))}
    added |= {name: np.where(taken, none, added[name]) for name, none in (("id", -1), ("name", "")) if name in added}
    cell = Cell(neuron, sites := concat([first.sites, added]))
    sites["flags"][:] = np.bitwise_or.reduce(sites["flags"])  # a neuron's terminals are all guessed, or none is
    loose = np.repeat([not first.has_cable, not second.has_cable], [size(first.sites), size(added)])
    if cell.has_cable:
        sites["node"][loose] = cell.nearest_nodes(xyz(sites)[loose])
    return cell


def _rooted(parents: np.ndarray, root: int) -> np.ndarray:
    tree, turned = Walk(*depth_first(parents, int(root))), np.empty_like(parents)
    turned[tree.rows] = np.where(tree.parents < 0, -1, tree.rows[tree.parents])
    return turned


def _closest(first: np.ndarray, second: np.ndarray) -> tuple[int, int]:
    from scipy.spatial import cKDTree

    distances, rows = cKDTree(first).query(second)
    return int(rows[distances.argmin()]), int(distances.argmin())


def _node_ids(first: np.ndarray, second: np.ndarray, second_id: str) -> np.ndarray:
    """If any clash, the second's are all changed alike."""
    if first.dtype.kind == second.dtype.kind == "i":
        clash = np.isin(second, first).any()
        return np.concatenate([first, second - second.min() + first.max() + 1 if clash else second])
    taken, names = set(first.astype(TEXT).tolist()), second.astype(TEXT)
    while not taken.isdisjoint(names.tolist()):
        names = np.strings.add(f"{second_id}-", names)
    return np.concatenate([first.astype(TEXT), names])
