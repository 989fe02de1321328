"""Minicolumns: somata stacked along one axis, seen as an excess of pairs with little sideways distance."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from nanoatlas.analysis.tissue.directions import best_direction, frame
from nanoatlas.analysis.tissue.outline import Outline
from nanoatlas.analysis.undefined import Undefined

RANDOM_PLACEMENTS = 19

# In um. Minicolumns of mammals are 20 to 80 apart, and straight over a few hundred.
_WIDEST = 120.0
_HEIGHT = 200.0
_CORE = 8.0
_BIN = 0.5
_BLUR = 2.5
_BIN_COUNT = round(_WIDEST / _BIN)

# In standard deviations.
_SURE_AXIS = 6.0  # well past what the best of all directions reaches by chance
_SURE_CORE = 4.0
_SURE_RING = 3.0

_DIRECTIONS = 1500
_PAIRS_FOR_THE_AXIS = 20_000
_PAIRS_FOR_THE_SPACING = 150_000
_TRIAL_CENTRES = 50
# The Minkowski norms whose neighbourhoods have these shapes.
_BALL = 2
_CUBE = np.inf


def _centre_count(points: np.ndarray, reach: float, norm: float, pairs: int) -> int:
    """Return how many of the points, taken as centres, have about `pairs` neighbours in all."""
    tree = cKDTree(points)
    neighbours = tree.query_ball_point(points[:_TRIAL_CENTRES], reach, p=norm, return_length=True)
    return int(np.clip(pairs / neighbours.mean(), 1, len(points)))


def _offsets(points: np.ndarray, centre_count: int, reach: float, norm: float) -> np.ndarray:
    """Return the vectors from each of the first points to its neighbours, each pair once."""
    centres = cKDTree(points[:centre_count])
    pairs = centres.sparse_distance_matrix(cKDTree(points), reach, p=norm, output_type="ndarray")
    pairs = pairs[pairs["j"] > pairs["i"]]
    return points[pairs["j"]] - points[pairs["i"]]


def column_axis(somata: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """Return the direction in which somata are stacked, or None if they are not."""
    somata = rng.permutation(somata)
    centre_count = _centre_count(somata, _HEIGHT, _BALL, _PAIRS_FOR_THE_AXIS)
    offsets = _offsets(somata, centre_count, _HEIGHT, _BALL).astype(np.float32)
    squared_lengths = (offsets**2).sum(axis=1)
    far_apart = squared_lengths > (3 * _CORE) ** 2  # a nearer pair lies near every axis
    offsets = offsets[far_apart]
    squared_lengths = squared_lengths[far_apart]

    def excess(axis: np.ndarray) -> float:
        """Weigh pairs near the axis against those a little farther out, which cancels the shape of the sample."""
        along = offsets @ axis.astype(np.float32)
        squared_across = squared_lengths - along**2
        squared_across = squared_across[squared_across < 50 * _CORE**2]
        wide = np.exp(squared_across / np.float32(-8 * _CORE**2))  # a Gaussian twice as wide as the core
        narrow = (wide * wide) ** 2
        # For pairs spread evenly, this difference has the mean 0, and 9/160 of the wide sum as its variance.
        difference = (narrow - wide / 4).sum()
        variance = 9 / 160 * wide.sum() + 1
        return float(difference / np.sqrt(variance))

    axis, score = best_direction(excess, _DIRECTIONS)
    return axis if score > _SURE_AXIS else None


@dataclass(frozen=True, eq=False)
class SidewaysPairs:
    """Pairs of somata by their distance across the depth axis.

    Attributes:
        distances: The middle of each bin, in um.
        ratios: The pairs in each bin, as a multiple of their number where somata are placed at random.
        null_sd: The standard deviation of a ratio, among such placements.
    """

    distances: np.ndarray
    ratios: np.ndarray
    null_sd: np.ndarray

    def spacing(self) -> tuple[float, float]:
        """Return where the ring of nearest columns lies, and how many standard deviations it stands above the null."""
        scores = (self.ratios - 1) / self.null_sd
        core_scores = scores[self.distances <= _CORE]
        if not core_scores.max() > _SURE_CORE:
            raise Undefined("no minicolumns: somata are no more stacked along the depth axis than random ones are")
        core_peak = int(core_scores.argmax())
        in_excess = np.append(self.ratios[core_peak:] > 1, False)
        # At the first of these the core ends. Then each ring begins and ends in turn.
        changes = core_peak + 1 + np.flatnonzero(np.diff(in_excess))
        for start, stop in zip(changes[1::2], changes[2::2], strict=False):
            peak = start + int(self.ratios[start:stop].argmax())
            if scores[peak] > _SURE_RING and peak < len(scores) - 1:
                return float(self.distances[peak]), float(scores[peak])
        raise Undefined(f"somata are stacked in columns, but at no regular spacing under {_WIDEST:.0f} um")


def sideways_pairs(somata: np.ndarray, outline: Outline, down: np.ndarray, rng: np.random.Generator) -> SidewaysPairs:
    """Count the pairs of somata, and those of as many points placed at random within their outline."""
    # Depth is squeezed, so that a cube around a soma is as tall as a minicolumn is straight.
    to_column_space = frame(down).T * [1, 1, _WIDEST / _HEIGHT]
    somata = rng.permutation(somata)
    centre_count = _centre_count(somata @ to_column_space, _WIDEST, _CUBE, _PAIRS_FOR_THE_SPACING)

    def blurred_counts(points: np.ndarray) -> np.ndarray:
        offsets = _offsets(points @ to_column_space, centre_count, _WIDEST, _CUBE)
        sideways = np.hypot(offsets[:, 0], offsets[:, 1])
        counts, _ = np.histogram(sideways, _BIN_COUNT, (0, _WIDEST))
        return gaussian_filter1d(counts.astype(np.float64), _BLUR / _BIN)

    measured = blurred_counts(somata)
    pool = outline.sample(rng, 8 * len(somata) + 4096)
    random = np.empty((RANDOM_PLACEMENTS, _BIN_COUNT))
    for placement in range(RANDOM_PLACEMENTS):
        random[placement] = blurred_counts(rng.choice(pool, len(somata), replace=False))
    # Layers crowd somata in depth, which adds pairs at every sideways distance alike.
    random_totals = random.sum(axis=1, keepdims=True)
    random *= max(measured.sum(), 1) / np.maximum(random_totals, 1)

    # A blurred Poisson count has this share of its mean as its variance, which is a floor for that of few placements.
    variance_share = _BIN / _BLUR / (2 * np.sqrt(np.pi))
    expected = np.maximum(random.mean(axis=0), variance_share)
    spread = np.maximum(random.std(axis=0, ddof=1), np.sqrt(expected * variance_share))
    distances = (np.arange(_BIN_COUNT) + 0.5) * _BIN
    return SidewaysPairs(distances, measured / expected, spread / expected)
