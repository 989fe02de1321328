"""The reach on each axis from the terminals alone: how many more have a neighbour than after a random shift."""

from dataclasses import replace
from itertools import product

import numpy as np

from nanoatlas.core.columns import Table, concat, run_starts, size, take, xyz
from nanoatlas.core.errors import warn
from nanoatlas.core.ids import mix
from nanoatlas.pairing.halo import with_halo
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.store.snapshot import Snapshot

SAMPLE = 20_000  # postsynaptic terminals
SHIFTS = 4
_STEPS = 2 ** (-np.arange(15)[::-1] / 4)  # the reaches that are tried, as shares of the farthest
_FARTHEST_NM = (800, 1600, 3200, 6400)
_CLEAR = 5  # standard deviations
_GAIN = 0.005  # of estimated F1, below which the simpler answer stands


def with_auto_reach(draft: Snapshot, pairing: Pairing) -> Pairing:
    if not pairing.auto:
        return pairing
    reach = None
    for farthest in _FARTHEST_NM:
        survey = _Survey(draft, farthest, pairing.autapses)
        reach = survey.best(pairing.reach_nm) if survey.clear else reach
        if survey.crowded or (reach and (survey.complete or not survey.clear)):
            break
    if reach is None:
        warn(f"--reach auto: terminals lie no closer than by chance, so the reach stays {pairing.reach_nm[0]}nm")
    return replace(pairing, reach_nm=reach or pairing.reach_nm, auto=False)


class _Survey:
    """The neighbours of a sample of terminals, as they lie and after shifts that keep the local density."""

    def __init__(self, draft: Snapshot, farthest: int, autapses: bool) -> None:
        self.count, self.pairs = _neighbours(draft, farthest, autapses)
        self.steps = [int(float(f"{nm:.2g}")) for nm in farthest * _STEPS]
        # Sections make one axis differ from the other two.
        shapes = {
            tuple(np.roll((a, a, b), turn).tolist()) for a, b in product(self.steps, repeat=2) for turn in range(3)
        }
        self.tried = {reach: self._counts(reach) for reach in sorted(shapes)}
        true = max(true for _, true in self.tried.values())
        self.total = max(true, 1)
        self.clear = any(n > max(found / 2, _CLEAR * found**0.5) for found, n in self.tried.values())
        # Farther out there is nothing to learn, and the pairs grow eightfold.
        self.crowded = len(run_starts(self.pairs[1][0])) >= self.count / 2
        # If the last steps still add partners, there may be more beyond them.
        self.complete = max(n for reach, (_, n) in self.tried.items() if max(reach) <= self.steps[-3]) > 0.9 * true

    def _counts(self, reach: tuple[int, ...]) -> tuple[int, float]:
        """How many terminals find a partner, and how many of those chance does not explain."""
        weights = 1 / np.array(reach, np.float64) ** 2
        found, *shifted = (len(run_starts(rows[squares @ weights <= 1])) for rows, squares in self.pairs)
        chance = sum(shifted) / SHIFTS
        # Where chance serves most terminals, the rest are too few to tell from.
        return found, (found - chance) * self.count / max(self.count - chance, self.count / 2, 1)

    def _f1(self, reach: tuple[int, ...]) -> float:
        found, true = self.tried.get(reach) or self._counts(reach)
        return 2 * true / (found + self.total)

    def best(self, default: tuple[int, ...]) -> tuple[int, ...]:
        best = max(self.tried, key=self._f1)
        for axis in range(3):
            other = max(((*best[:axis], step, *best[axis + 1 :]) for step in self.steps), key=self._f1)
            best = other if self._f1(other) > self._f1(best) + _GAIN else best
        return best if self._f1(best) > self._f1(default) else default


def _neighbours(draft: Snapshot, farthest: int, autapses: bool) -> tuple[int, list[tuple[np.ndarray, np.ndarray]]]:
    """The sample's size; and with no shift and with each, every pair's terminal and its squared offsets.

    Sample and shifts derive from positions, so that blocks and order change nothing.
    """
    stride, count = np.uint64(max(int(draft.blocks["post_count"].sum()) // SAMPLE, 1)), 0
    found: list[list[Table]] = [
        [{"row": np.zeros(0, np.int64), "squares": np.zeros((0, 3))}] for _ in range(SHIFTS + 1)
    ]
    corners = draft.bounds("post")[0].min(axis=0), draft.bounds("post")[1].max(axis=0)
    for block in np.flatnonzero(draft.blocks["post_count"]).tolist():
        post = draft.block("post", block)
        post = take(post, mix(*xyz(post).T) % stride == 0)
        low, high = (corner[block].astype(np.int64) for corner in draft.bounds("post"))
        pre = with_halo(draft, "pre", block, low - 2 * farthest, high + 2 * farthest)
        tree = pack(sources := xyz(pre))
        for turn, pairs in enumerate(found):
            points = _shifted(xyz(post), turn, farthest if turn else 0, corners)
            i, j = overlaps(tree, points - farthest, points + farthest)
            squares = (sources[j] - points[i]).astype(np.float64) ** 2
            near = (squares.sum(axis=1) <= farthest**2) & (autapses | (pre["neuron"][j] != post["neuron"][i]))
            pairs.append({"row": count + i[near], "squares": squares[near]})
        count += size(post)
    return count, [(table["row"], table["squares"]) for table in map(concat, found)]


def _shifted(points: np.ndarray, turn: int, length: int, corners: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """A shift turns back along any axis on which it would leave the tissue, where chance would find nothing."""
    bits = mix(*points.T, np.full(len(points), turn))
    height, angle = (bits >> np.uint64(32)) / 2**31 - 1, (bits & np.uint64(2**32 - 1)) / 2**31 * np.pi
    ring = np.sqrt(1 - height**2)
    shifts = np.rint(length * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])).astype(np.int64)
    outside = (points + shifts < corners[0]) | (points + shifts > corners[1])
    return (points + np.where(outside, -shifts, shifts)).clip(*corners)
