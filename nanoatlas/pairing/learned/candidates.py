"""The pairs of terminals that might be synapses, and which of them are rivals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nanoatlas.core.columns import Table, is_run_start, order_by, run_lengths, run_starts, size, xyz
from nanoatlas.pairing.learned.model import Model
from nanoatlas.pairing.twigs import cosines
from nanoatlas.spatial.matching import BACKENDS, search_in_batches
from nanoatlas.store.snapshot import Snapshot

_FAINT = 0.003  # a candidate with less than this share of the weight of a terminal's best one is dropped


@dataclass(frozen=True)
class Side:
    """Terminals of one kind.

    Attributes:
        table: Their columns in the store. Postsynaptic ones may have those of `twigs_of` too.
        points: Their positions.
        owners: Numbers that sort as the ids of their neurons do.
    """

    table: Table
    points: np.ndarray
    owners: np.ndarray

    @classmethod
    def of(cls, snapshot: Snapshot, terminals: Table) -> "Side":
        """Return a table of the store's terminals as a side."""
        return cls(terminals, xyz(terminals), snapshot.catalogue.ranks_of(terminals["neuron"]))

    def __len__(self) -> int:
        return size(self.table)

    def vectors(self, prefix: str, rows: np.ndarray) -> np.ndarray:
        """Return some rows of three columns, such as dx, dy and dz."""
        return xyz({axis: self.table[prefix + axis].take(rows) for axis in "xyz"})

    def sorted_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the distinct rows among these, in an order that depends on the terminals alone."""
        is_used = np.zeros(len(self), bool)
        is_used[rows] = True
        used = np.flatnonzero(is_used)
        keys = [self.table[name].take(used) for name in ("x", "y", "z", "duplicate_rank")]
        return used[order_by(self.owners.take(used), *keys)]


class Candidates(NamedTuple):
    """Pairs, as a row of each side and the offset from the postsynaptic terminal to the presynaptic one."""

    post: np.ndarray
    pre: np.ndarray
    offsets: np.ndarray

    def take(self, rows: np.ndarray) -> "Candidates":
        """Return the pairs with these row numbers."""
        return Candidates(self.post.take(rows), self.pre.take(rows), self.offsets.take(rows, axis=0))

    @classmethod
    def joined(cls, parts: list["Candidates"]) -> "Candidates":
        """Return the pairs of all parts."""
        none = cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 3), np.int32))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


class Finder:
    """Finds the candidates of postsynaptic terminals. Presynaptic ones of one neuron at one position count as one."""

    def __init__(self, pre: Side, post: Side, reach: np.ndarray, autapses: bool, backend: str = "packed") -> None:
        self.pre = pre
        self.post = post
        self.reach = reach
        self.backend = backend
        self._autapses = autapses
        self._pre_rows = np.flatnonzero(pre.table["duplicate_rank"] == 0)
        self._search = BACKENDS[backend](pre.points.take(self._pre_rows, axis=0))

    def in_box(self, post_rows: np.ndarray) -> Candidates:
        """Return every pair within the reach on each axis. Those of one postsynaptic terminal are adjacent."""
        points = self.post.points.take(post_rows, axis=0)
        parts = []
        for queries, found in search_in_batches(self._search, points, self.reach):
            post = post_rows.take(queries)
            pre = self._pre_rows.take(found)
            offsets = self.pre.points.take(pre, axis=0) - points.take(queries, axis=0)
            pairs = Candidates(post, pre, offsets)
            if not self._autapses:
                pairs = pairs.take(np.flatnonzero(self.pre.owners.take(pre) != self.post.owners.take(post)))
            parts.append(pairs)
        return Candidates.joined(parts)

    def plausible(self, post_rows: np.ndarray, model: Model) -> Candidates:
        """Return the pairs whose offset leaves them a chance under a model."""
        pairs = self.in_box(post_rows)
        if not len(pairs.post):
            return pairs
        weights = model.weights_of(pairs.offsets)
        starts = run_starts(pairs.post)
        best = np.maximum.reduceat(weights, starts)
        least = np.maximum(_FAINT * best, model.least_weight)
        return pairs.take(np.flatnonzero(weights >= least.repeat(run_lengths(starts, len(weights)))))


@dataclass(frozen=True)
class Graph:
    """Candidates, sorted by presynaptic terminal, then by postsynaptic neuron, then by position.

    The order depends on the terminals alone. Sums in that order therefore round alike in any block.

    Attributes:
        pre: The presynaptic terminals that `pairs` names.
        post: The postsynaptic ones.
        pairs: The candidates.
        pre_starts: Where the pairs of each presynaptic terminal begin, and where the last ones end.
        sibling_group: A number that pairs share if they join one presynaptic terminal to one neuron.
        duplicates: The pairs that have a sibling at the very same position.
        duplicate_group: For each of those, a number that it shares with such siblings.
    """

    pre: Side
    post: Side
    pairs: Candidates
    pre_starts: np.ndarray
    sibling_group: np.ndarray
    duplicates: np.ndarray
    duplicate_group: np.ndarray

    @classmethod
    def of(cls, pre: Side, post: Side, pairs: Candidates) -> "Graph":
        """Return the graph of candidates that come in any order."""
        pairs = pairs.take(order_by(_places(pre, pairs.pre), _places(post, pairs.post)))
        pre_starts = np.append(run_starts(pairs.pre), len(pairs.pre))
        post_owners = post.owners.take(pairs.post)
        sibling_group = is_run_start(pairs.pre, post_owners).cumsum() - 1

        # A terminal's duplicates have the same candidates, so each of their pairs follows the one that it repeats.
        repeats_previous = post.table["duplicate_rank"].take(pairs.post) > 0
        is_duplicate = repeats_previous.copy()
        is_duplicate[:-1] |= repeats_previous[1:]
        duplicates = np.flatnonzero(is_duplicate)
        duplicate_group = np.cumsum(~repeats_previous[duplicates])
        return cls(pre, post, pairs, pre_starts, sibling_group, duplicates, duplicate_group)

    def __len__(self) -> int:
        return len(self.pairs.pre)

    def cosines(self, direction: str) -> np.ndarray:
        """Return the cosine between each pair's offset and one of the DIRECTIONS, or 0 where there is none."""
        post, pre, offsets = self.pairs
        if direction == "pre_node":
            return cosines(self.pre.vectors("d", pre), offsets)
        if direction == "post_node":
            return cosines(self.post.vectors("d", post), offsets)
        rows = np.flatnonzero(self.post.table["is_tip"].take(post) == (direction == "tip"))
        values = np.zeros(len(self))
        values[rows] = cosines(self.post.vectors("twig_", post.take(rows)), offsets.take(rows, axis=0))
        return values


def _places(side: Side, rows: np.ndarray) -> np.ndarray:
    """Return where each of the rows comes in `sorted_rows`."""
    ordered = side.sorted_rows(rows)
    places = np.empty(len(side), np.int64)
    places[ordered] = np.arange(len(ordered))
    return places.take(rows)


def sums_by(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each value, the sum of all values of its group."""
    return np.bincount(groups, values).take(groups).astype(np.float64, copy=False)
