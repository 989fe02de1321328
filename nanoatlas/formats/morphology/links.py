"""Parent links as rows, from the ids or the edges that a file gives. A line number of 0 is an unknown one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nanoatlas.core import lookup
from nanoatlas.core.errors import Report
from nanoatlas.core.jit import small_kernel, starting_quickly
from nanoatlas.core.topology import INTERPRETED_NODES, depth_first, looped
from nanoatlas.formats.morphology.repair import Repairs, mendable


@dataclass
class NodeList:
    """Nodes as a file lists them, each with the id of its parent, in the file's units."""

    ids: np.ndarray  # int64 or text
    parent_ids: np.ndarray  # of the same type; negative or "" at a root
    points: np.ndarray
    radii: np.ndarray
    types: np.ndarray
    lines: np.ndarray

    def only(self, rows: np.ndarray) -> "NodeList":
        return NodeList(
            self.ids[rows],
            self.parent_ids[rows],
            self.points[rows],
            self.radii[rows],
            self.types[rows],
            self.lines[rows],
        )

    def same_node(self, first: int, second: int) -> bool:
        """Whether two rows say just the same."""
        if self.parent_ids[first] != self.parent_ids[second] or self.types[first] != self.types[second]:
            return False
        same_point = np.array_equal(self.points[first], self.points[second], equal_nan=True)
        same_radius = np.array_equal(self.radii[first], self.radii[second], equal_nan=True)
        return same_point and same_radius


def unknown_lines(count: int) -> np.ndarray:
    """Return line numbers for a format that has none."""
    return np.zeros(count, np.int64)


def _find_rows(ids: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the first row of each wanted id or -1, and whether any id occurs twice."""
    if not len(ids):
        return np.full(len(wanted), -1), False
    if ids.dtype.kind != "i" or wanted.dtype.kind != "i":
        return _find_text_rows(ids, wanted)
    if not starting_quickly():
        return lookup.find_rows(ids, wanted)
    order = np.argsort(ids, kind="stable")
    in_order = ids[order]
    places = np.searchsorted(in_order, wanted).clip(max=len(ids) - 1)
    rows = np.where(in_order[places] == wanted, order[places], -1)
    return rows, bool((in_order[1:] == in_order[:-1]).any())


def _find_text_rows(ids: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    """np.searchsorted fails on text of more than 15 bytes, so this uses a dictionary."""
    names = ids.astype(np.dtypes.StringDType()).tolist()
    row_by_name: dict[str, int] = {}
    for row, name in enumerate(names):
        row_by_name.setdefault(name, row)
    rows = [row_by_name.get(name, -1) for name in wanted.astype(np.dtypes.StringDType()).tolist()]
    return np.array(rows, np.int64), len(row_by_name) < len(names)


def rows_of(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the row of each wanted id, or -1 where there is none."""
    return _find_rows(ids, wanted)[0]


def repeats(ids: np.ndarray) -> list[tuple[int, int]]:
    """Return (row, earlier row) for each id that came before."""
    counts_up = (ids[1:] > ids[:-1]).all()
    if counts_up or not _find_rows(ids, ids[:0])[1]:
        return []
    order = np.argsort(ids, kind="stable")
    in_order = ids[order]
    places = np.flatnonzero(in_order[1:] == in_order[:-1])
    rows = order[places + 1].tolist()
    earlier_rows = order[places].tolist()
    return sorted(zip(rows, earlier_rows, strict=True))


def with_distinct_ids(nodes: NodeList, report: Report) -> NodeList:
    """Report every id that is used twice. A repair drops the rows that only repeat an earlier one."""
    kept = np.ones(len(nodes.ids), bool)
    for row, earlier in repeats(nodes.ids):
        line = nodes.lines[row]
        where = f" on line {nodes.lines[earlier]}" if nodes.lines[earlier] else ""
        if nodes.same_node(row, earlier):
            problem = f"node {nodes.ids[row]} was listed{where} already, with the same values"
            mendable(report, line, "repeated-id", problem, "remove the repeat", "the repeat was dropped")
            kept[row] = not isinstance(report, Repairs)
        else:
            problem = f"node id {nodes.ids[row]} was used{where} already"
            report.error(line, "repeated-id", problem, "give each node its own id")
    return nodes if kept.all() else nodes.only(kept)


@small_kernel(INTERPRETED_NODES)
def _parents_if_in_order(ids: np.ndarray, parent_ids: np.ndarray) -> np.ndarray:
    """Most files count their ids up, and list parents first. Return the parents of those, and none for other files."""
    parents = np.empty(len(ids), np.int64)
    for row in range(len(ids)):
        if ids[row] < 0 or ids[row] - ids[0] != row:
            return parents[:0]
        if parent_ids[row] < 0:
            parents[row] = -1
        elif ids[0] <= parent_ids[row] < ids[row]:
            parents[row] = parent_ids[row] - ids[0]
        else:
            return parents[:0]
    return parents


def link_nodes(nodes: NodeList, report: Report, lacks_line_end: bool = False) -> tuple[NodeList, np.ndarray]:
    """Return the nodes, without those that a repair drops, and the row of each one's parent.

    In a file that lacks its last line end, a missing parent is taken as a sign that it was cut short.
    """
    if nodes.ids.dtype.kind == "i":
        parents = _parents_if_in_order(nodes.ids, nodes.parent_ids)
        if len(parents):
            return nodes, parents
    parents, has_repeats = _find_rows(nodes.ids, nodes.parent_ids)
    if has_repeats:
        nodes = with_distinct_ids(nodes, report)
        parents = rows_of(nodes.ids, nodes.parent_ids)

    for row in _orphans(nodes, parents):
        line = nodes.lines[row]
        problem = f"parent {nodes.parent_ids[row]} of node {nodes.ids[row]} is not in the file"
        if lacks_line_end:
            report.error(line, "cut-short", f"{problem}, which lacks its last line end", "copy or export it again")
        else:
            report.tolerate(line, "missing-parent", f"{problem}, so the node is a root", "add it, or write -1")

    for row in looped(parents).tolist():
        if parents[row] == row:
            problem = f"node {nodes.ids[row]} is its own parent, so it is a root"
            report.tolerate(nodes.lines[row], "parent-loop", problem, "write -1")
        else:
            _report_loop(nodes.lines[row], report)
        parents[row] = -1
    return nodes, parents


def _orphans(nodes: NodeList, parents: np.ndarray) -> list[int]:
    """Return the rows whose parent is named and yet missing. Some tools write 0 for no parent."""
    roots = (parents < 0).nonzero()[0]
    named = nodes.parent_ids[roots]
    if named.dtype.kind == "i":
        return roots[named > 0].tolist()
    return roots[~np.isin(named, ["", "0", "-1"])].tolist()


def _report_loop(line: int, report: Report) -> None:
    problem = "this node is its own ancestor"
    mendable(report, line, "parent-loop", problem, "make one node of the loop a root", "it is now a root")


def break_loops(parents: np.ndarray, lines: np.ndarray, report: Report) -> None:
    """Report each loop of parent links, and open it in place so that checking can go on."""
    for row in looped(parents).tolist():
        _report_loop(lines[row], report)
        parents[row] = -1


def link_edges(count: int, edges: np.ndarray, report: Report, root: int = -1) -> np.ndarray:
    """Return parents from pairs of rows, which keep their direction if it makes a forest. `root` heads its tree."""
    parents = _directed_forest(count, edges[:, 0], edges[:, 1])
    if parents is None:
        parents = _directed_forest(count, edges[:, 1], edges[:, 0])
    if parents is None:
        parents = _spanning_forest(count, edges, report)
    if root >= 0:
        rows, parent_places, _ = depth_first(parents, root)
        parents[rows] = np.append(rows, -1)[parent_places]
    return parents


def _directed_forest(count: int, above: np.ndarray, below: np.ndarray) -> np.ndarray | None:
    """Return the parents that these links give, or None if a node has two or is its own ancestor."""
    parents = np.full(count, -1)
    parents[below] = above
    if np.count_nonzero(parents >= 0) < len(below) or len(looped(parents)):
        return None
    return parents


def _spanning_forest(count: int, edges: np.ndarray, report: Report) -> np.ndarray:
    """Root each connected piece at its first node, and leave out the edges that would close a cycle."""
    from scipy.sparse import coo_array, csgraph

    def graph(pairs: np.ndarray) -> Any:
        weights = np.ones(len(pairs), bool)
        return coo_array((weights, tuple(pairs.T)), (count + 1, count + 1)).tocsr()

    _, pieces = csgraph.connected_components(graph(edges), directed=False)
    _, roots = np.unique(pieces[:count], return_index=True)

    # One search from an extra node above all roots, because a search for each piece would be quadratic.
    to_roots = np.column_stack([np.full(len(roots), count), roots])
    joined = graph(np.concatenate([edges, to_roots]))
    _, predecessors = csgraph.breadth_first_order(joined, count, directed=False)
    parents = predecessors[:count].astype(np.int64)
    parents[roots] = -1

    low = edges.min(axis=1)
    high = edges.max(axis=1)
    distinct_edges = np.unique((low * count + high)[low != high])
    left_out = len(distinct_edges) - (count - len(roots))
    if left_out:
        problem = f"its edges form cycles, which a neuron cannot have; {left_out:,} of them were left out"
        report.warn(None, "cycle", problem, "remove the wrong edges in the tracing tool")
    return parents
