"""Turning the ids in a file into rows, for every format that links nodes by id."""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.lookup import find_rows
from nanoatlas.core.topology import depth_first, looped
from nanoatlas.formats.morphology.repair import mendable


def rows_of(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The row of each wanted id, -1 where there is none."""
    if not len(ids):
        return np.full(len(wanted), -1)
    if ids.dtype.kind == wanted.dtype.kind == "i":
        return find_rows(ids, wanted)[0]
    ids, wanted = ids.astype(np.dtypes.StringDType()), wanted.astype(np.dtypes.StringDType())
    order = np.argsort(ids)
    rows = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[rows] == wanted, rows, -1)


def repeats(ids: np.ndarray) -> list[tuple[int, int]]:
    """(row, earlier row) for each id that came before."""
    if (ids[1:] > ids[:-1]).all() or (ids.dtype.kind == "i" and not find_rows(ids, ids[:0])[1]):
        return []
    order = np.argsort(ids, kind="stable")
    again = np.flatnonzero(ids[order][1:] == ids[order][:-1])
    return sorted(zip(order[again + 1].tolist(), order[again].tolist(), strict=True))


def break_loops(parents: np.ndarray, lines: np.ndarray, report: Report) -> None:
    """Report each loop of parent links, and open it so that checking can go on."""
    for row in looped(parents).tolist():
        problem, remedy = "this node is its own ancestor", "make one node of the loop a root"
        mendable(report, lines[row], "parent-loop", problem, remedy, "it is now a root")
        parents[row] = -1


def check_ids(ids: np.ndarray, lines: np.ndarray, report: Report) -> None:
    for again, earlier in repeats(ids):
        problem = f"node id {ids[again]} was used {f'on line {lines[earlier]} ' if lines[earlier] else ''}already"
        report.error(lines[again], "repeated-id", problem, "give each node its own id")


def link_parents(
    ids: np.ndarray, wanted: np.ndarray, lines: np.ndarray, report: Report, cut: bool = False
) -> np.ndarray:
    """The row of each node's parent. `cut` says that the file lacks its last line end. A line of 0 is unknown."""
    parents, repeated = find_rows(ids, wanted)
    if repeated:
        check_ids(ids, lines, report)
    for row in ((parents < 0) & (wanted > 0)).nonzero()[0].tolist():
        problem = f"parent {wanted[row]} of node {ids[row]} is not in the file"
        if cut:
            problem += ", which lacks its last line end"
            report.error(lines[row], "cut-short", problem, "copy or export it again")
        else:
            report.tolerate(lines[row], "missing-parent", f"{problem}, so the node is a root", "add it, or write -1")
    for row in (wanted == ids).nonzero()[0].tolist():
        report.tolerate(lines[row], "parent-loop", f"node {ids[row]} is its own parent, so it is a root", "write -1")
        parents[row] = -1
    break_loops(parents, lines, report)
    return parents


def link_edges(count: int, edges: np.ndarray, report: Report, soma: int = -1) -> np.ndarray:
    """Parents from pairs of rows. Their direction is kept where it makes a forest; a soma is the root of its tree."""
    for above, below in (edges.T, edges.T[::-1]):
        parents = np.full(count, -1)
        parents[below] = above
        if (parents >= 0).sum() == len(edges) and not (above == below).any() and not len(looped(parents)):
            break
    else:
        parents = _spanning_forest(count, edges, report)
    if soma >= 0:
        rows, up, _ = depth_first(parents, soma)
        parents[rows] = np.r_[rows, -1][up]
    return parents


def _spanning_forest(count: int, edges: np.ndarray, report: Report) -> np.ndarray:
    from scipy.sparse import coo_array, csgraph

    def graph(first: np.ndarray, second: np.ndarray) -> object:
        return coo_array((np.ones(len(first), bool), (first, second)), (count + 1, count + 1)).tocsr()

    pieces = csgraph.connected_components(graph(*edges.T), directed=False)[1][:count]
    roots = np.unique(pieces, return_index=True)[1]
    # One search from an extra node above all roots, because a search for each piece would be quadratic.
    joined = graph(np.r_[edges[:, 0], np.full(len(roots), count)], np.r_[edges[:, 1], roots])
    parents = csgraph.breadth_first_order(joined, count, directed=False)[1][:count].astype(np.int64)
    parents[roots] = -1
    low, high = edges.min(axis=1), edges.max(axis=1)
    if extra := len(np.unique((low * count + high)[low != high])) - (count - len(roots)):
        problem = f"its edges form cycles, which a neuron cannot have; {extra:,} of them were left out"
        report.warn(None, "cycle", problem, "remove the wrong edges in the tracing tool")
    return parents
