"""`--reach auto`: the reach on each axis that gives the rule `terminals` its best estimated F1.

For each of many ellipsoids it counts the terminals that have a neighbour inside, and those that still do after a shift
which keeps the local density. The excess estimates the true synapses.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from nanoatlas.core.columns import run_starts, size, take, xyz
from nanoatlas.core.errors import warn
from nanoatlas.core.ids import mix
from nanoatlas.pairing.halo import block_box, with_halo
from nanoatlas.pairing.sample import post_box, shifted
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.survey import true_count
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.store.snapshot import Snapshot

SAMPLE = 20_000  # postsynaptic terminals
SHIFTS = 4

_FARTHEST_NM = (800, 1600, 3200, 6400)
_STEPS = 2 ** (np.arange(-14, 1) / 4)  # the reaches that are tried, as shares of the farthest
_CLEAR = 5  # standard deviations
_GAIN = 0.005  # of estimated F1, below which the simpler answer stands
_NEARLY_ALL = 0.9

Axes = tuple[int, ...]


def with_auto_reach(draft: Snapshot, pairing: Pairing) -> Pairing:
    """Return the pairing with its reach estimated, if it asks for that."""
    if not pairing.auto:
        return pairing
    reach = None
    for farthest in _FARTHEST_NM:
        trials = _Trials(draft, farthest, pairing.autapses)
        is_clear = trials.is_clear()
        if is_clear:
            reach = trials.best(pairing.reach_nm)
        if trials.is_crowded():
            break
        if reach and (not is_clear or trials.is_complete()):
            break
    if reach is None:
        warn(f"--reach auto: terminals lie no closer than by chance, so the reach stays {pairing.reach_nm[0]}nm")
    return replace(pairing, reach_nm=reach or pairing.reach_nm, auto=False)


class _Neighbours(NamedTuple):
    """A row for each sampled terminal and each presynaptic one near it."""

    terminal: np.ndarray  # ascending
    squared_offsets: np.ndarray

    def served_within(self, reach: Axes) -> int:
        weights = 1 / np.array(reach, np.float64) ** 2
        inside = self.squared_offsets @ weights <= 1
        return len(run_starts(self.terminal[inside]))


class _Counts(NamedTuple):
    found: int  # terminals with a neighbour within some reach
    true: float  # how many of those chance does not explain


class _Trials:
    """The counts for each ellipsoid up to some distance."""

    def __init__(self, draft: Snapshot, farthest: int, autapses: bool) -> None:
        self.count, neighbours = _neighbours(draft, farthest, autapses)
        self.real, *self.shifted = neighbours
        self.steps = [int(float(f"{nm:.2g}")) for nm in farthest * _STEPS]
        shapes: set[Axes] = set()
        for along, across in product(self.steps, repeat=2):  # sections make one axis differ from the other two
            shapes |= {(across, along, along), (along, across, along), (along, along, across)}
        self.tried = {reach: self._counts(reach) for reach in sorted(shapes)}
        self.most_true = max(counts.true for counts in self.tried.values())

    def is_clear(self) -> bool:
        """Return whether some reach finds mostly true pairs, and more of them than noise would give."""
        return any(true > max(found / 2, _CLEAR * found**0.5) for found, true in self.tried.values())

    def is_crowded(self) -> bool:
        """Return whether chance serves most terminals. Farther out there is then nothing to learn."""
        return len(run_starts(self.shifted[0].terminal)) >= self.count / 2

    def is_complete(self) -> bool:
        """Return whether the last two steps add so few partners that there will be none beyond them."""
        inner = [counts.true for reach, counts in self.tried.items() if max(reach) <= self.steps[-3]]
        return max(inner) > _NEARLY_ALL * self.most_true

    def best(self, default: Axes) -> Axes:
        """Return the best reach, with each axis then tried on its own, or the default if that is as good."""
        best = max(self.tried, key=self._f1)
        for axis in range(3):
            variants = [(*best[:axis], step, *best[axis + 1 :]) for step in self.steps]
            variant = max(variants, key=self._f1)
            if self._f1(variant) > self._f1(best) + _GAIN:
                best = variant
        return best if self._f1(best) > self._f1(default) else default

    def _counts(self, reach: Axes) -> _Counts:
        found = self.real.served_within(reach)
        chance = sum(each.served_within(reach) for each in self.shifted) / SHIFTS
        return _Counts(found, float(true_count(found, chance, self.count)))

    def _f1(self, reach: Axes) -> float:
        found, true = self.tried.get(reach) or self._counts(reach)
        return 2 * true / (found + max(self.most_true, 1))


def _neighbours(draft: Snapshot, farthest: int, autapses: bool) -> tuple[int, list[_Neighbours]]:
    """Return the size of the sample, and its neighbours with no shift and then with each.

    Sample and shifts derive from positions, so that blocks and order change nothing.
    """
    stride = np.uint64(max(int(draft.blocks["post_count"].sum()) // SAMPLE, 1))
    box = post_box(draft)
    nothing = _Neighbours(np.zeros(0, np.int64), np.zeros((0, 3)))
    parts_by_turn = [[nothing] for _ in range(SHIFTS + 1)]
    count = 0
    for block in np.flatnonzero(draft.blocks["post_count"]).tolist():
        post = draft.block("post", block)
        post = take(post, mix(*xyz(post).T) % stride == 0)
        pre = with_halo(draft, "pre", block, *block_box(draft, "post", block, 2 * farthest))
        pre_points = xyz(pre)
        tree = pack(pre_points)
        for turn, parts in enumerate(parts_by_turn):
            points = shifted(xyz(post), turn, farthest if turn else 0, box)
            post_rows, pre_rows = overlaps(tree, points - farthest, points + farthest)
            squares = (pre_points[pre_rows] - points[post_rows]).astype(np.float64) ** 2
            near = squares.sum(axis=1) <= farthest**2
            if not autapses:
                near &= pre["neuron"][pre_rows] != post["neuron"][post_rows]
            parts.append(_Neighbours(count + post_rows[near], squares[near]))
        count += size(post)
    return count, [_Neighbours(*map(np.concatenate, zip(*parts, strict=True))) for parts in parts_by_turn]
