"""Firing by the lowest barrier, with a refractory time, and its avalanches and return times."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.core.errors import UsageError
from nanoatlas.core.jit import inline, kernel

# The labels of the three distributions, as plots and tables give them.
SIZE_LABEL = "avalanche size (steps)"
FIRST_RETURN_LABEL = "first return time (steps)"
ANY_RETURN_LABEL = "any return time (steps)"

_ROOT = 1  # of the tournament


class Firings(NamedTuple):
    """The node that fired at each step, and the barrier that it had."""

    nodes: np.ndarray
    barriers: np.ndarray


def fire(links: csr_array, steps: int, refractory: int, rng: np.random.Generator) -> Firings:
    """At each step, fire the node with the lowest barrier that is not resting. It and its targets draw new ones."""
    node_count = links.shape[0]
    if node_count <= refractory:
        raise UsageError(f"refractory must be under the number of nodes, {node_count}, or none is left to fire")
    return Firings(*_fire(links.indptr, links.indices, steps, refractory, rng))


@inline
def _enter(keys: np.ndarray, winners: np.ndarray, node: int, key: float) -> None:
    """Give a node its key, and replay its matches on the way to the root."""
    keys[node] = key
    match = (len(keys) + node) >> 1
    while match:
        left = winners[2 * match]
        right = winners[2 * match + 1]
        winners[match] = left if keys[left] <= keys[right] else right
        match >>= 1


@kernel
def _fire(
    starts: np.ndarray, targets: np.ndarray, steps: int, refractory: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fields of `Firings`.

    The nodes are the leaves of a tournament, a binary tree whose every match holds the player with the lower key. A
    node's key is its barrier, or infinity while it rests. So the root is always the next to fire.
    """
    node_count = len(starts) - 1
    barriers = np.empty(node_count)
    keys = np.full(node_count, np.inf)
    winners = np.arange(2 * node_count) % node_count
    for node in range(node_count):
        barriers[node] = rng.random()
        _enter(keys, winners, node, barriers[node])

    fired = np.empty(steps, np.int64)
    fired_barriers = np.empty(steps)
    for step in range(steps):
        node = winners[_ROOT]
        fired[step] = node
        fired_barriers[step] = barriers[node]
        barriers[node] = rng.random()
        _enter(keys, winners, node, np.inf)
        for link in range(starts[node], starts[node + 1]):
            target = targets[link]
            barriers[target] = rng.random()
            if keys[target] < np.inf:
                _enter(keys, winners, target, barriers[target])
        if step >= refractory:
            rested = fired[step - refractory]
            _enter(keys, winners, rested, barriers[rested])
    return fired, fired_barriers


def avalanche_sizes(barriers: np.ndarray, psi: float) -> np.ndarray:
    """Count avalanches by their steps. One lasts from a fired barrier above the psi-quantile to the next."""
    critical = np.quantile(barriers, psi)
    beginnings = np.flatnonzero(barriers > critical)
    return np.bincount(np.diff(beginnings), minlength=1)


def first_returns(fired: np.ndarray) -> np.ndarray:
    """Return at t how often a node fired next after t steps."""
    steps_by_node = np.argsort(fired, kind="stable")
    of_one_node = np.diff(fired[steps_by_node]) == 0
    gaps = np.diff(steps_by_node)[of_one_node]
    return np.bincount(gaps, minlength=1)


def all_returns(fired: np.ndarray, longest: int) -> np.ndarray:
    """Return at t how many pairs of firings of one node lie t steps apart."""
    counts = np.zeros(longest + 1, np.int64)
    for lag in range(1, longest + 1):
        counts[lag] = np.count_nonzero(fired[lag:] == fired[:-lag])
    return counts
