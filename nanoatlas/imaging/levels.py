"""Grey levels that are derived from an image itself: the cut between two classes, and a smooth field of shading."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from nanoatlas.formats.volumes.volume import Slices, Volume
from nanoatlas.imaging.pooling import enlarged

GAIN_LIMITS = (0.25, 4.0)
_HISTOGRAM_BINS = 256
_LIT_SHARE = 1 / 5  # of the bright cells' level: darker cells lie outside the specimen
_CELLS_PER_TERM = 10
_ROBUST_ROUNDS = 5


@dataclass(frozen=True)
class TwoClasses:
    """The level that parts dark values from bright ones, and the mean of each class."""

    cut: float
    dark: float
    bright: float


def otsu(values: np.ndarray, counts: np.ndarray) -> TwoClasses:
    """Cut a histogram where the variance between the two classes is greatest (Otsu 1979)."""
    count_below = np.cumsum(counts, dtype=float)[:-1]
    sum_below = np.cumsum(values * counts, dtype=float)[:-1]
    count_above = counts.sum() - count_below
    mean_below = sum_below / count_below.clip(1)
    mean_above = (values @ counts - sum_below) / count_above.clip(1)
    best = int(np.argmax(count_below * count_above * (mean_above - mean_below) ** 2))
    cut = (values[best] + values[best + 1]) / 2
    return TwoClasses(float(cut), float(mean_below[best]), float(mean_above[best]))


def otsu_of_sample(sample: np.ndarray) -> TwoClasses:
    counts, edges = np.histogram(sample, _HISTOGRAM_BINS)
    return otsu((edges[1:] + edges[:-1]) / 2, counts)


def shading_gains(brightness: np.ndarray) -> np.ndarray:
    """Return the gains that even out the brightness of coarse cells.

    The field is a quadratic that is fitted robustly to the logarithm. It is too stiff to follow anatomy.
    """
    coordinates = np.meshgrid(*(np.linspace(-1, 1, size) for size in brightness.shape), indexing="ij")
    factors = [np.ones(brightness.shape), *coordinates]
    terms = np.stack([first * second for first, second in combinations_with_replacement(factors, 2)], axis=-1)
    is_lit = brightness > max(_LIT_SHARE * np.percentile(brightness, 95), 0)
    if is_lit.sum() < _CELLS_PER_TERM * terms.shape[-1]:
        return np.ones_like(brightness)

    logarithms = np.log(brightness[is_lit])
    weights = np.ones(len(logarithms))
    for _ in range(_ROBUST_ROUNDS):
        coefficients = np.linalg.lstsq(terms[is_lit] * weights[:, None], logarithms * weights, rcond=1e-6)[0]
        fitted = terms[is_lit] @ coefficients
        misses = np.abs(logarithms - fitted)
        weights = 1 / np.hypot(1, misses / (2 * np.median(misses) + 1e-9))
    field = (terms @ coefficients).clip(fitted.min(), fitted.max())
    return np.exp(fitted.mean() - field).clip(*GAIN_LIMITS).astype(np.float32)


def read_evened(image: Volume, gains: np.ndarray, factors: np.ndarray, box: Slices) -> np.ndarray:
    """Read a box, multiplied by gains that are given for cells of `factors` voxels."""
    return image.read(box).astype(np.float32) * enlarged(gains, factors, box)
