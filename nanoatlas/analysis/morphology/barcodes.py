"""Comparing persistence barcodes by their profiles: how many bars span each distance from the root."""

from itertools import combinations

import numpy as np

_BINS = 512
_SHUFFLES = 999
_LARGEST = 1000  # of a population, in a permutation test


def profiles(owners: np.ndarray, births: np.ndarray, deaths: np.ndarray, count: int) -> np.ndarray:
    """The length of bar that each owner has in each bin. The L1 distance of two rows is that of their profiles.

    Bins end where bars end, which is exact, until there are too many; then they hold equally many ends.
    """
    lows, highs = np.minimum(births, deaths), np.maximum(births, deaths)
    edges = np.unique(np.r_[0, lows, highs])
    if len(edges) > _BINS:
        edges = np.unique(np.r_[np.quantile(edges, np.linspace(0, 1, _BINS)), np.linspace(0, edges[-1], _BINS // 4)])

    def passed(ends: np.ndarray) -> np.ndarray:
        """The sum, over the ends below each edge, of how far below they are."""
        cells = owners * len(edges) + edges.searchsorted(ends)
        number, total = (
            np.bincount(cells, w, count * len(edges)).reshape(count, -1).cumsum(axis=1) for w in (None, ends)
        )
        return number * edges - total

    return np.diff(passed(lows) - passed(highs), axis=1)


def compare(rows: np.ndarray, populations: dict[str, np.ndarray], seed: int) -> list[tuple]:
    """For each pair: both names and sizes, the distance of their mean profiles, and its permutation p-value."""
    rng, results = np.random.default_rng([seed, 2]), []
    for (name, own), (other_name, other) in combinations(populations.items(), 2):
        distance = float(np.abs(rows[own].mean(axis=0) - rows[other].mean(axis=0)).sum())
        a, b = (rng.permutation(each)[:_LARGEST] for each in (own, other))
        signs = np.tile(np.r_[np.full(len(a), 1 / len(a)), np.full(len(b), -1 / len(b))], (_SHUFFLES + 1, 1))
        signs[1:] = rng.permuted(signs[1:], axis=1)
        drawn = np.abs(signs @ rows[np.r_[a, b]]).sum(axis=1)
        results.append((name, other_name, len(own), len(other), distance, float(np.mean(drawn >= drawn[0] - 1e-6))))
    return results
