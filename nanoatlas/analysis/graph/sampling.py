"""Measures that cost too much on a large graph are taken at a seeded sample of its nodes."""

from typing import NamedTuple

import numpy as np

WORK = 10**9  # steps along links that one measure may take: a few seconds
_SAMPLE_SAVING = 5  # a sample takes this many times fewer steps than are allowed
_SMALLEST_SAMPLE = 64


class Estimate(NamedTuple):
    """A value, which is NaN if undefined, and the standard error that comes of sampling, which is 0 if exact."""

    value: float
    error: float = 0.0


def sample_nodes(node_count: int, cost: float, seed: int, work: float | None = None) -> np.ndarray:
    """Return the sorted numbers of the nodes at which to measure: all, if that is cheap enough.

    Args:
        node_count: How many nodes the graph has.
        cost: The steps that it takes to measure at all of them.
        seed: Chooses the sample.
        work: The steps that are allowed, by default WORK.
    """
    if work is None:
        work = WORK
    if cost <= work:
        return np.arange(node_count)
    affordable = int(node_count * work / _SAMPLE_SAVING / cost)
    size = max(affordable, _SMALLEST_SAMPLE)
    if size >= node_count:
        return np.arange(node_count)
    rng = np.random.default_rng(seed)
    return np.sort(rng.choice(node_count, size, replace=False))


def estimate_total(terms: np.ndarray, node_count: int) -> Estimate:
    """Return a sum over all nodes, from its terms at the sampled ones."""
    size = len(terms)
    if size == node_count:
        return Estimate(float(terms.sum()))
    total = terms.mean() * node_count
    error = terms.std(ddof=1) * np.sqrt(node_count * (node_count - size) / size)
    return Estimate(float(total), float(error))


def estimate_ratio(numerators: np.ndarray, denominators: np.ndarray, node_count: int) -> Estimate:
    """Return the ratio of two sums over all nodes, with its error to first order."""
    if not denominators.sum():
        return Estimate(np.nan)
    ratio = float(numerators.sum() / denominators.sum())
    residual = estimate_total(numerators - ratio * denominators, node_count)
    denominator = estimate_total(denominators, node_count)
    return Estimate(ratio, residual.error / denominator.value)
