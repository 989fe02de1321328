"""Fits of p(x) ~ x ** -exponent to a histogram of whole numbers, in which entry x counts the value x."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

_STEEPEST = 50.0


class PowerLaw(NamedTuple):
    exponent: float  # NaN if under two different values lie in the range
    error: float  # standard error, if the values are independent
    distance: float  # Kolmogorov-Smirnov, between the data and the fit
    values: int
    low: int
    high: int

    def shares(self) -> np.ndarray:
        """The fitted probability of low ... high."""
        return softmax(-self.exponent * np.log(np.arange(self.low, self.high + 1)))


def most_likely(histogram: np.ndarray, low: int, high: int) -> PowerLaw:
    """By maximum likelihood, for the discrete law cut off at `low` and `high`."""
    counts = np.pad(histogram, (0, max(high + 1 - len(histogram), 0)))[low : high + 1]
    total, logs = int(counts.sum()), np.log(np.arange(low, high + 1))

    def excess(exponent: float) -> float:
        return (softmax(-exponent * logs) - counts / total) @ logs

    if np.count_nonzero(counts) < 2 or excess(-_STEEPEST) * excess(_STEEPEST) > 0:
        return PowerLaw(np.nan, np.nan, np.nan, total, low, high)
    exponent = brentq(excess, -_STEEPEST, _STEEPEST)
    shares = softmax(-exponent * logs)
    information = total * shares @ (logs - shares @ logs) ** 2
    distance = np.abs(np.cumsum(shares - counts / total)).max()
    return PowerLaw(exponent, float(information**-0.5), float(distance), total, low, high)


def log_binned(histogram: np.ndarray, low: int, high: int, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The centres of the logarithmic bins that hold anything, and their counts divided by their widths."""
    edges = np.unique(np.rint(np.geomspace(low, max(high, low) + 1, bins + 1)).astype(int))
    counts = np.diff(np.r_[0, np.cumsum(histogram)].take(edges, mode="clip"))
    return np.sqrt(edges[:-1] * (edges[1:] - 1.0))[counts > 0], (counts / np.diff(edges))[counts > 0]


def least_squares(histogram: np.ndarray, low: int, high: int) -> float:
    """The exponent of the straight line through eleven logarithmic bins."""
    centres, densities = log_binned(histogram, low, high, 11)
    return float(-np.polyfit(np.log(centres), np.log(densities), 1)[0]) if len(centres) > 1 else np.nan
