"""Pairing from lists of candidates: the reference back end, distances between surfaces, and one to one.

A wide reach would make every terminal a candidate of every other. So the search starts with a small part of the reach
and doubles it, each time among the terminals that are still undecided. That changes no result, because nearer pairs
come first in any case.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nanoatlas.core.columns import rank_in_run
from nanoatlas.core.errors import UsageError
from nanoatlas.core.jit import kernel
from nanoatlas.spatial.nearest import UNPAIRED, TerminalSet
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.reach import Reach

Search = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the corners of query boxes to the query's row and the point's row of every point in one of them."""

_FIRST_REACH_NM = 512  # the most that the first search spans
_FIRST_BATCH = 256  # queries
_LARGEST_BATCH = 8192
_PAIRS_PER_BATCH = 2**18  # a batch grows only while it finds fewer
_MOST_PAIRS = 2**23  # of one search, and _MOST_PAIRS_EACH more for each terminal
_MOST_PAIRS_EACH = 128


def _packed(points: np.ndarray) -> Search:
    tree = pack(points)
    return lambda low, high: overlaps(tree, low, high)


def _rtree(points: np.ndarray) -> Search:
    from rtree import index

    if not len(points):
        return _packed(points)  # rtree cannot load nothing
    corners = points.astype(np.float64)
    entries = (np.arange(len(points)), corners, corners)
    tree = index.Index(entries, properties=index.Property(dimension=3))

    def search(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, counts = tree.intersection_v(low.astype(np.float64), high.astype(np.float64))
        queries = np.repeat(np.arange(len(low)), counts.astype(np.int64))
        return queries, rows.astype(np.int64)

    return search


BACKENDS = {"packed": _packed, "rtree": _rtree}


def search_in_batches(
    search: Search, points: np.ndarray, margins: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield what a search finds around the points, in batches of bounded size that each hold all of a point's pairs.

    Args:
        search: What one of the BACKENDS made of the other points.
        points: The middles of the query boxes.
        margins: Their half widths: one row of three, or a row for each point.

    Raises:
        UsageError: If the pairs are too many to go through.
    """
    margins = np.broadcast_to(margins, points.shape)
    pairs_left = _MOST_PAIRS + _MOST_PAIRS_EACH * len(points)
    batch = _FIRST_BATCH
    start = 0
    while start < len(points):
        rows = slice(start, start + batch)
        middles = points[rows].astype(np.int64)
        queries, found = search(middles - margins[rows], middles + margins[rows])
        pairs_left -= len(found)
        if pairs_left < 0:
            raise UsageError("each terminal has hundreds of others within reach; shorten --reach, or check --units")
        yield queries + start, found
        start += batch
        if len(found) < _PAIRS_PER_BATCH:
            batch = min(2 * batch, _LARGEST_BATCH)


class Pairs(NamedTuple):
    """Candidates, as a row of each kind of terminal and a cost. A nearer pair costs less."""

    post: np.ndarray
    pre: np.ndarray
    cost: np.ndarray


@dataclass(frozen=True)
class Matching:
    """Terminals of both kinds, and what may pair with what.

    Attributes:
        diameters: Those of the presynaptic and of the postsynaptic terminals, if distances are between surfaces.
    """

    pre: TerminalSet
    post: TerminalSet
    reach: Reach
    autapses: bool = False
    backend: str = "packed"
    diameters: tuple[np.ndarray, np.ndarray] | None = None

    def nearest(self) -> np.ndarray:
        """Return the row of each postsynaptic terminal's partner, as `spatial.nearest.nearest` chooses it."""
        partners = np.full(len(self.post.points), UNPAIRED, np.int32)
        every_pre = np.ones(len(self.pre.points), bool)
        for share in self._shares_of_reach():
            for post, pre, cost in self._pairs(partners == UNPAIRED, every_pre, share):
                order = np.lexsort((self.pre.ids[pre], self.pre.owners[pre], cost, post))
                post = post[order]
                chosen = rank_in_run(post) == self.post.duplicate_ranks[post]
                partners[post[chosen]] = pre[order[chosen]]
        return partners

    def one_to_one(self, pre_unsure: np.ndarray, post_unsure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take pairs nearest first while both terminals are free. Return the partners, and which are not certain.

        Terminals that are marked as unsure may have candidates that the caller has not loaded. Their doubt spreads to
        whatever depends on them, so a block knows when it must look farther to get the result of the whole volume.
        """
        partners = np.full(len(post_unsure), UNPAIRED, np.int32)
        taken = np.zeros(len(pre_unsure), bool)
        pre_unsure = pre_unsure.copy()
        post_unsure = post_unsure.copy()
        for share in self._shares_of_reach():
            # A pair of two unsure terminals decides nothing, and is not sought.
            undecided_post = (partners == UNPAIRED) & ~post_unsure
            undecided_pre = ~taken & ~pre_unsure
            batches = [*self._pairs(undecided_post, ~taken, share), *self._pairs(post_unsure, undecided_pre, share)]
            if not batches:
                continue
            post, pre, cost = map(np.concatenate, zip(*batches, strict=True))
            ties = (self.post.ids[post], self.post.owners[post], self.pre.ids[pre], self.pre.owners[pre])
            order = np.lexsort((*ties, cost))
            _take_greedily(post[order], pre[order], partners, taken, pre_unsure, post_unsure)
        return partners, post_unsure

    def _shares_of_reach(self) -> list[float]:
        """Return ..., 1/4, 1/2, 1."""
        shares = [1.0]
        while shares[0] * self.reach.axes.max() > _FIRST_REACH_NM:
            shares.insert(0, shares[0] / 2)
        return shares

    def _pairs(self, post_marks: np.ndarray, pre_marks: np.ndarray, share: float) -> Iterator[Pairs]:
        """Yield all pairs of marked terminals that lie within a share of the reach."""
        post_rows = np.flatnonzero(post_marks)
        pre_rows = np.flatnonzero(pre_marks)
        if not len(post_rows) or not len(pre_rows):
            return
        margins = np.ceil(self.reach.axes * share).astype(np.int64)
        limit = self.reach.limit * share * share
        if self.diameters:
            pre_diameters, post_diameters = self.diameters
            margins = margins + (pre_diameters.max() + post_diameters[post_rows, None] + 1) // 2
            limit = np.sqrt(limit)

        search = BACKENDS[self.backend](self.pre.points[pre_rows])
        for queries, found in search_in_batches(search, self.post.points[post_rows], margins):
            post = post_rows[queries]
            pre = pre_rows[found]
            cost = self.reach.cost(self.pre.points[pre] - self.post.points[post])
            if self.diameters:
                cost = np.sqrt(cost) - (pre_diameters[pre] + post_diameters[post]) / 2
            keep = cost <= limit
            if not self.autapses:
                keep &= self.pre.owners[pre] != self.post.owners[post]
            yield Pairs(post[keep], pre[keep], cost[keep])


@kernel
def _take_greedily(
    posts: np.ndarray,
    pres: np.ndarray,
    partners: np.ndarray,
    taken: np.ndarray,
    pre_unsure: np.ndarray,
    post_unsure: np.ndarray,
) -> None:
    """Go through the pairs in their order, and take each one whose two terminals are still free.

    If either of the two is unsure, nobody can tell whether it is free, so both become unsure instead.
    """
    for pair in range(len(posts)):
        post = posts[pair]
        pre = pres[pair]
        if partners[post] != UNPAIRED or taken[pre]:
            continue
        if post_unsure[post] or pre_unsure[pre]:
            post_unsure[post] = True
            pre_unsure[pre] = True
        else:
            partners[post] = pre
            taken[pre] = True
