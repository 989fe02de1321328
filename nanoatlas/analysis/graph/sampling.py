"""Measures that cost too much on a large graph are taken at a seeded sample of its nodes."""

from typing import NamedTuple

import numpy as np

WORK = 10**9  # steps along links that one measure may take: a few seconds
FEWEST = 64


class Estimate(NamedTuple):
    """`error` is the standard error that comes of sampling: 0 for an exact value. NaN means undefined."""

    value: float
    error: float = 0.0


def sample(count: int, cost: float, seed: int, work: float | None = None) -> np.ndarray:
    """All of `count` nodes if their total `cost` is within `work`, else as many as a fifth of it allows."""
    work = WORK if work is None else work
    size = count if cost <= work else max(int(count * work / 5 / cost), FEWEST)
    return np.arange(count) if size >= count else np.sort(np.random.default_rng(seed).choice(count, size, False))


def total(values: np.ndarray, count: int) -> Estimate:
    """The sum over all `count` nodes, from its terms at the sampled ones."""
    size = len(values)
    if size == count:
        return Estimate(float(values.sum()))
    return Estimate(float(values.mean() * count), float(values.std(ddof=1) * np.sqrt(count * (count - size) / size)))


def ratio(above: np.ndarray, below: np.ndarray, count: int) -> Estimate:
    """The ratio of two such sums, with its error to first order."""
    if not below.sum():
        return Estimate(np.nan)
    value = float(above.sum() / below.sum())
    return Estimate(value, total(above - value * below, count).error / total(below, count).value)
