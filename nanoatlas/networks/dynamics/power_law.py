"""Fits of p(x) ~ x ** -exponent to counts of whole numbers, in which entry x counts the value x."""

from dataclasses import asdict, dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

_STEEPEST = 50.0
_LEAST_SQUARES_BINS = 11


@dataclass(frozen=True)
class PowerLaw:
    """A discrete power law, cut off at `low` and `high`.

    Attributes:
        exponent: NaN if under two different values lie in the range.
        error: Its standard error, if the values are independent.
        distance: The Kolmogorov-Smirnov statistic between the data and the law.
        values: How many values lie in the range.
        low: The smallest value of the range.
        high: The largest.
    """

    exponent: float
    error: float
    distance: float
    values: int
    low: int
    high: int

    def shares(self) -> np.ndarray:
        """Return the probability of each value of the range."""
        return _shares(self.exponent, _logs(self.low, self.high))


@dataclass(frozen=True, eq=False)
class FittedCounts:
    """Counts, with the likeliest law over some range, and the exponent that least squares gives there."""

    counts: np.ndarray
    law: PowerLaw
    least_squares: float

    @classmethod
    def of(cls, counts: np.ndarray, low: int, high: int) -> "FittedCounts":
        """Fit by both methods."""
        return cls(counts, most_likely(counts, low, high), least_squares(counts, low, high))

    def as_row(self) -> dict[str, float]:
        """Return the columns of the table `fits`."""
        return asdict(self.law) | {"least_squares": self.least_squares}


def _logs(low: int, high: int) -> np.ndarray:
    return np.log(np.arange(low, high + 1))


def _shares(exponent: float, logs: np.ndarray) -> np.ndarray:
    return softmax(-exponent * logs)


def most_likely(counts: np.ndarray, low: int, high: int) -> PowerLaw:
    """Fit by maximum likelihood: the law then has the same mean logarithm as the values from `low` to `high`."""
    missing = max(high + 1 - len(counts), 0)
    counts = np.pad(counts, (0, missing))[low : high + 1]
    total = int(counts.sum())
    undefined = PowerLaw(np.nan, np.nan, np.nan, total, low, high)
    if np.count_nonzero(counts) < 2:
        return undefined
    logs = _logs(low, high)
    observed = counts / total

    def excess_of_mean_log(exponent: float) -> float:
        return (_shares(exponent, logs) - observed) @ logs

    if excess_of_mean_log(-_STEEPEST) * excess_of_mean_log(_STEEPEST) > 0:
        return undefined
    exponent = brentq(excess_of_mean_log, -_STEEPEST, _STEEPEST)
    shares = _shares(exponent, logs)
    mean_log = shares @ logs
    information = total * shares @ (logs - mean_log) ** 2
    distance = np.abs(np.cumsum(shares - observed)).max()
    return PowerLaw(exponent, float(information**-0.5), float(distance), total, low, high)


def log_binned(counts: np.ndarray, low: int, high: int, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres of the logarithmic bins that hold anything, and their counts divided by their widths."""
    steps = np.geomspace(low, max(high, low) + 1, bins + 1)
    edges = np.unique(np.rint(steps).astype(int))
    below_value = np.r_[0, np.cumsum(counts)]
    in_bin = np.diff(below_value.take(edges, mode="clip"))
    firsts = edges[:-1]
    lasts = edges[1:] - 1.0
    centres = np.sqrt(firsts * lasts)
    densities = in_bin / np.diff(edges)
    return centres[in_bin > 0], densities[in_bin > 0]


def least_squares(counts: np.ndarray, low: int, high: int) -> float:
    """Return the exponent of the straight line through eleven logarithmic bins."""
    centres, densities = log_binned(counts, low, high, _LEAST_SQUARES_BINS)
    if len(centres) < 2:
        return np.nan
    slope, _ = np.polyfit(np.log(centres), np.log(densities), 1)
    return float(-slope)
