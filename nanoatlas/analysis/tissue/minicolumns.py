"""Minicolumns: somata stacked along one axis, seen as an excess of pairs with little sideways distance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from nanoatlas.analysis.registry import Undefined
from nanoatlas.analysis.tissue.outline import Outline

# Micrometres. Minicolumns of mammals are 20 to 80 apart, and straight over a few hundred.
WIDEST, _TALL, _CORE, _STEP, _BLUR = 120.0, 200.0, 8.0, 0.5, 2.5
NULLS = 19
_SURE = 6.0  # standard deviations: well past what the best of all directions reaches by chance


def frame(down: np.ndarray) -> np.ndarray:
    """Three unit rows at right angles: two across, then `down`."""
    across = np.cross(down, np.eye(3)[np.abs(down).argmin()])
    across /= np.linalg.norm(across)
    return np.array([across, np.cross(down, across), down])


def best_direction(score: Callable[[np.ndarray], float], count: int) -> tuple[np.ndarray, float]:
    """The best of `count` directions, refined; or the nearest coordinate axis, if it does nearly as well."""
    heights, turns = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    spiral = np.sqrt(1 - heights**2)[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    best = max(np.r_[np.eye(3), np.column_stack([spiral, heights])], key=score)
    around = np.array([(x, y) for x in (0, -1, 1) for y in (0, -1, 1)])
    for step in np.sqrt(2 * np.pi / count) * 0.6 ** np.arange(1, 9):
        near = best + step * around @ frame(best)[:2]
        best = max(near / np.linalg.norm(near, axis=1, keepdims=True), key=score)
    axis, top = np.eye(3)[np.abs(best).argmax()], score(best)
    return (axis if score(axis) >= 0.97 * top - 0.5 else best), top


def _centres(points: np.ndarray, reach: float, p: float, pairs: int) -> int:
    """How many of the points, taken as centres, have about this many neighbours in all."""
    around = cKDTree(points).query_ball_point(points[:50], reach, p=p, return_length=True).mean()
    return int(np.clip(pairs / around, 1, len(points)))


def _offsets(points: np.ndarray, centres: int, reach: float, p: float) -> np.ndarray:
    """From each of the first points to its neighbours, each pair once."""
    near = cKDTree(points[:centres]).sparse_distance_matrix(cKDTree(points), reach, p=p, output_type="ndarray")
    near = near[near["j"] > near["i"]]
    return points[near["j"]] - points[near["i"]]


def column_axis(points: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    points = rng.permutation(points)
    offsets = _offsets(points, _centres(points, _TALL, 2, 20_000), _TALL, 2).astype(np.float32)
    squares = (offsets**2).sum(axis=1)
    offsets, squares = offsets[squares > 9 * _CORE**2], squares[squares > 9 * _CORE**2]

    def excess(axis: np.ndarray) -> float:
        """Of pairs near the axis over those a little farther out, which cancels the shape of the sample."""
        across = squares - (offsets @ axis.astype(np.float32)) ** 2
        wide = np.exp(across[across < 50 * _CORE**2] / np.float32(-8 * _CORE**2))
        # For pairs spread evenly, this has the mean 0 and 9/160 of the wide sum as its variance.
        return float(((wide * wide) ** 2 - wide / 4).sum() / np.sqrt(9 / 160 * wide.sum() + 1))

    axis, top = best_direction(excess, 1500)
    return axis if top > _SURE else None


class Pairs(NamedTuple):
    """Pairs of somata by sideways distance, as a multiple of their number where somata are placed at random."""

    distances: np.ndarray
    ratios: np.ndarray
    spreads: np.ndarray  # the standard deviation of a ratio, under that null

    def spacing(self) -> tuple[float, float]:
        """Where the ring of nearest columns lies, and how many standard deviations it stands above the null."""
        scores = (self.ratios - 1) / self.spreads
        if not scores[self.distances <= _CORE].max() > _SURE * 2 / 3:
            raise Undefined("no minicolumns: somata are no more stacked along the depth axis than random ones are")
        peak = int(np.argmax(np.where(self.distances <= _CORE, scores, 0)))
        above = np.r_[self.ratios[peak:] > 1, False]
        turns = peak + 1 + np.flatnonzero(above[1:] != above[:-1])  # the core ends, then the ring begins and ends
        for start, stop in zip(turns[1::2], turns[2::2], strict=False):
            top = start + int(self.ratios[start:stop].argmax())
            if scores[top] > 3 and top < len(scores) - 1:
                return float(self.distances[top]), float(scores[top])
        raise Undefined(f"somata are stacked in columns, but at no regular spacing under {WIDEST:.0f} um")


def sideways_pairs(points: np.ndarray, outline: Outline, down: np.ndarray, rng: np.random.Generator) -> Pairs:
    turn, edges = frame(down).T * [1, 1, WIDEST / _TALL], np.arange(0, WIDEST + _STEP, _STEP)
    points = rng.permutation(points)
    centres = _centres(points @ turn, WIDEST, np.inf, 150_000)

    def counted(each: np.ndarray) -> np.ndarray:
        offsets = _offsets(each @ turn, centres, WIDEST, np.inf)
        counts = np.histogram(np.hypot(offsets[:, 0], offsets[:, 1]), len(edges) - 1, (0, WIDEST))[0]
        return gaussian_filter1d(counts.astype(np.float64), _BLUR / _STEP)

    found, pool = counted(points), outline.sample(rng, 8 * len(points) + 4096)
    drawn = np.array([counted(rng.choice(pool, len(points), replace=False)) for _ in range(NULLS)])
    # Layers crowd somata in depth, which adds pairs at every sideways distance alike.
    drawn *= max(found.sum(), 1) / np.maximum(drawn.sum(axis=1, keepdims=True), 1)
    mean, share = drawn.mean(axis=0), _STEP / _BLUR / (2 * np.sqrt(np.pi))
    mean = np.maximum(mean, share)
    return Pairs(
        (edges[1:] + edges[:-1]) / 2, found / mean, np.maximum(drawn.std(axis=0, ddof=1), np.sqrt(mean * share)) / mean
    )
