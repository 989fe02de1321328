"""Comparing persistence barcodes by their profiles: how many bars span each distance from the root."""

from itertools import combinations

import numpy as np
import pandas as pd

_MOST_EXACT_BINS = 512
_EVEN_BINS = 128  # added to inexact bins, so that none is very wide
_SHUFFLES = 999
_LARGEST_POPULATION = 1000  # in a permutation test
_TIE = 1e-6  # distances this close count as equal
_RANDOM_STREAM = 2


def profiles(owners: np.ndarray, births: np.ndarray, deaths: np.ndarray, owner_count: int) -> np.ndarray:
    """Return the length of bar that each owner has in each bin. The L1 distance of two rows is that of the profiles."""
    near_ends = np.minimum(births, deaths)
    far_ends = np.maximum(births, deaths)
    edges = _bin_edges(near_ends, far_ends)
    since_near_ends = _summed_distances_below(edges, near_ends, owners, owner_count)
    since_far_ends = _summed_distances_below(edges, far_ends, owners, owner_count)
    length_below_edge = since_near_ends - since_far_ends
    return np.diff(length_below_edge, axis=1)


def _bin_edges(near_ends: np.ndarray, far_ends: np.ndarray) -> np.ndarray:
    """Bins end where bars end, which is exact, until there are too many. Then they hold equally many ends."""
    ends = np.unique(np.r_[0, near_ends, far_ends])
    if len(ends) <= _MOST_EXACT_BINS:
        return ends
    quantiles = np.quantile(ends, np.linspace(0, 1, _MOST_EXACT_BINS))
    even_steps = np.linspace(0, ends[-1], _EVEN_BINS)
    return np.unique(np.r_[quantiles, even_steps])


def _summed_distances_below(edges: np.ndarray, ends: np.ndarray, owners: np.ndarray, owner_count: int) -> np.ndarray:
    """Return at [owner, edge] the sum, over the owner's ends below the edge, of how far below it they are."""
    shape = (owner_count, len(edges))
    size = owner_count * len(edges)
    entries = owners * len(edges) + edges.searchsorted(ends)
    count_in_bin = np.bincount(entries, minlength=size).reshape(shape)
    sum_in_bin = np.bincount(entries, ends, size).reshape(shape)
    return count_in_bin.cumsum(axis=1) * edges - sum_in_bin.cumsum(axis=1)


def compare_populations(rows: np.ndarray, populations: dict[str, np.ndarray], seed: int) -> pd.DataFrame:
    """Return for each pair of populations the distance between their mean profiles, with a permutation p-value.

    Args:
        rows: The profile of each neuron.
        populations: The rows of each population, by its name.
        seed: Chooses the permutations.
    """
    rng = np.random.default_rng([seed, _RANDOM_STREAM])
    compared = []
    for a, b in combinations(populations, 2):
        in_a = populations[a]
        in_b = populations[b]
        difference = rows[in_a].mean(axis=0) - rows[in_b].mean(axis=0)
        distance = float(np.abs(difference).sum())
        p_value = _permutation_test(rows, in_a, in_b, rng)
        compared.append((a, b, len(in_a), len(in_b), distance, p_value))
    return pd.DataFrame(compared, columns=["a", "b", "neurons_a", "neurons_b", "distance_um", "p"])


def _permutation_test(rows: np.ndarray, in_a: np.ndarray, in_b: np.ndarray, rng: np.random.Generator) -> float:
    """Return the share of the ways to deal the neurons, the true one included, that set the means as far apart."""
    in_a = rng.permutation(in_a)[:_LARGEST_POPULATION]
    in_b = rng.permutation(in_b)[:_LARGEST_POPULATION]
    weights_of_a = np.full(len(in_a), 1 / len(in_a))
    weights_of_b = np.full(len(in_b), -1 / len(in_b))
    deals = np.tile(np.r_[weights_of_a, weights_of_b], (_SHUFFLES + 1, 1))
    deals[1:] = rng.permuted(deals[1:], axis=1)
    differences = deals @ rows[np.r_[in_a, in_b]]
    distances = np.abs(differences).sum(axis=1)
    return float(np.mean(distances >= distances[0] - _TIE))
