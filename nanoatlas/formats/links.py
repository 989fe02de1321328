"""Turning the ids in a file into rows, for every format that links nodes by id."""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.topology import looped


def _ascending(ids: np.ndarray) -> bool:
    return bool((ids[1:] > ids[:-1]).all())


def rows_of(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The row of each wanted id, -1 where there is none."""
    if not len(ids):
        return np.full(len(wanted), -1)
    if ids.dtype != wanted.dtype:
        ids, wanted = ids.astype(np.dtypes.StringDType()), wanted.astype(np.dtypes.StringDType())
    if ids.dtype.kind == "i" and int(ids.max()) - (low := int(ids.min())) < 8 * len(ids):
        table = np.full(int(ids.max()) - low + 2, -1)  # its last entry answers for ids out of range, on both sides
        table[ids - low] = np.arange(len(ids))
        return table[np.maximum(np.minimum(wanted - low, len(table) - 1), -1)]
    order = np.argsort(ids)
    rows = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[rows] == wanted, rows, -1)


def repeats(ids: np.ndarray) -> list[tuple[int, int]]:
    """(row, earlier row) for each id that came before."""
    if _ascending(ids) or _ascending(np.sort(ids)):
        return []
    order = np.argsort(ids, kind="stable")
    again = np.flatnonzero(ids[order][1:] == ids[order][:-1])
    return sorted(zip(order[again + 1].tolist(), order[again].tolist(), strict=True))


def break_loops(parents: np.ndarray, lines: np.ndarray, report: Report) -> None:
    """Report each loop of parent links, and open it so that checking can go on."""
    for row in looped(parents):
        report.error(lines[row], "parent-loop", "this node is its own ancestor", "make one node of the loop a root")
        parents[row] = -1
