"""Firing by the lowest barrier, with a refractory time, and its avalanches and return times."""

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.core.errors import UsageError
from nanoatlas.core.jit import inline, kernel


def fire(links: csr_array, steps: int, refractory: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The node that fires at each step, and its barrier. It and its targets then draw new barriers."""
    if links.shape[0] <= refractory:
        raise UsageError(f"refractory must be under the number of nodes, {links.shape[0]}, or none is left to fire")
    return _fire(links.indptr, links.indices, steps, refractory, rng)


@inline
def _enter(keys: np.ndarray, winners: np.ndarray, node: int, key: float) -> None:
    """Give a node its key in a tournament, whose root is then the node with the lowest."""
    keys[node], place = key, (len(keys) + node) >> 1
    while place:
        left, right = winners[2 * place], winners[2 * place + 1]
        winners[place] = left if keys[left] <= keys[right] else right
        place >>= 1


@kernel
def _fire(
    starts: np.ndarray, targets: np.ndarray, steps: int, refractory: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    nodes = len(starts) - 1
    barriers, keys, winners = np.empty(nodes), np.full(nodes, np.inf), np.arange(2 * nodes) % nodes
    for node in range(nodes):
        barriers[node] = rng.random()
        _enter(keys, winners, node, barriers[node])
    fired, lowest = np.empty(steps, np.int64), np.empty(steps)
    for step in range(steps):
        node = fired[step] = winners[1]
        lowest[step], barriers[node] = barriers[node], rng.random()
        _enter(keys, winners, node, np.inf)
        for target in targets[starts[node] : starts[node + 1]]:
            barriers[target] = rng.random()
            if keys[target] < np.inf:
                _enter(keys, winners, target, barriers[target])
        if step >= refractory:
            rested = fired[step - refractory]
            _enter(keys, winners, rested, barriers[rested])
    return fired, lowest


def avalanche_sizes(lowest: np.ndarray, psi: float) -> np.ndarray:
    """Entry s counts the avalanches of s steps: from one barrier above the psi-quantile to the next."""
    return np.bincount(np.diff(np.flatnonzero(lowest > np.quantile(lowest, psi))), minlength=1)


def first_returns(fired: np.ndarray) -> np.ndarray:
    """Entry t counts how often a node fired next after t steps."""
    times = np.argsort(fired, kind="stable")
    return np.bincount(np.diff(times)[np.diff(fired[times]) == 0], minlength=1)


def all_returns(fired: np.ndarray, longest: int) -> np.ndarray:
    """Entry t counts the pairs of firings of one node that lie t steps apart."""
    return np.array([0, *(np.count_nonzero(fired[lag:] == fired[:-lag]) for lag in range(1, longest + 1))])
