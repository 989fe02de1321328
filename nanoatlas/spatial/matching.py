"""Pairing from a list of candidates: the reference back end, surface distances, and one-to-one."""

from collections.abc import Callable, Iterator

import numpy as np

from nanoatlas.core.columns import rank_in_run
from nanoatlas.core.jit import kernel
from nanoatlas.spatial.nearest import Sites
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.reach import Reach

Search = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Candidates = tuple[np.ndarray, np.ndarray, np.ndarray]  # postsynaptic row, presynaptic row, cost
_QUERIES = 4096  # at a time, which bounds the candidates in memory


def _packed(points: np.ndarray) -> Search:
    tree = pack(points)
    return lambda low, high: overlaps(tree, low, high)


def _rtree(points: np.ndarray) -> Search:
    from rtree import index

    corners = points.astype(np.float64)
    tree = index.Index((np.arange(len(points)), corners, corners), properties=index.Property(dimension=3))

    def search(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, counts = tree.intersection_v(low.astype(np.float64), high.astype(np.float64))
        return np.repeat(np.arange(len(low)), counts.astype(np.int64)), rows

    return search


BACKENDS = {"packed": _packed, "rtree": _rtree}


def candidates(
    pre: Sites,
    post: Sites,
    reach: Reach,
    autapses: bool = False,
    backend: str = "packed",
    diameters: tuple[np.ndarray, np.ndarray] | None = None,
) -> Iterator[Candidates]:
    """All pairs within reach, in batches. With `diameters` (pre, post), distances are between surfaces."""
    if not len(pre.points):
        return
    search = BACKENDS[backend](pre.points)
    for start in range(0, len(post.points), _QUERIES):
        points = post.points[start : start + _QUERIES].astype(np.int64)
        margin = reach.axes
        if diameters:
            margin = margin + (diameters[0].max() + diameters[1][start : start + _QUERIES, None] + 1) // 2
        i, j = search(points - margin, points + margin)
        i = i + start
        cost, limit = reach.cost(pre.points[j] - post.points[i]), reach.limit
        if diameters:
            cost, limit = np.sqrt(cost) - (diameters[0][j] + diameters[1][i]) / 2, np.sqrt(limit)
        keep = (cost <= limit) & (autapses | (pre.owners[j] != post.owners[i]))
        yield i[keep], j[keep], cost[keep]


def choose_nearest(pre: Sites, post: Sites, batches: Iterator[Candidates]) -> np.ndarray:
    """What `nearest` gives, from candidates."""
    partners = np.full(len(post.points), -1, np.int32)
    for i, j, cost in batches:
        order = np.lexsort((pre.ids[j], pre.owners[j], cost, i))
        i, j = i[order], j[order]
        chosen = rank_in_run(i) == post.twins[i]
        partners[i[chosen]] = j[chosen]
    return partners


def choose_one_to_one(
    pre: Sites, post: Sites, batches: Iterator[Candidates], pre_unsure: np.ndarray, post_unsure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take pairs nearest first while both sites are free. Returns the partners, and which of them are not certain.

    Sites marked unsure may have candidates that the caller has not loaded. Their doubt spreads to whatever
    depends on them, so a block knows when it must look farther to get the result of the whole volume.
    """
    none = np.zeros(0, np.int64)
    i, j, cost = (np.concatenate(part) for part in zip((none, none, none), *batches, strict=True))
    order = np.lexsort((post.ids[i], post.owners[i], pre.ids[j], pre.owners[j], cost))
    post_unsure = post_unsure.copy()
    return _greedy(i[order], j[order], pre_unsure.copy(), post_unsure), post_unsure


@kernel
def _greedy(posts: np.ndarray, pres: np.ndarray, pre_unsure: np.ndarray, post_unsure: np.ndarray) -> np.ndarray:
    partners, taken = np.full(len(post_unsure), -1, np.int32), np.zeros(len(pre_unsure), np.bool_)
    for k in range(len(posts)):
        i, j = posts[k], pres[k]
        if partners[i] >= 0 or taken[j]:
            continue
        if post_unsure[i] or pre_unsure[j]:
            post_unsure[i] = pre_unsure[j] = True
        else:
            partners[i], taken[j] = j, True
    return partners
