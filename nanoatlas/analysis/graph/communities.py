"""Communities by modularity, found as Louvain's method does, with each kept connected.

igraph takes 1.4 times as long, and networkx 20 times. See this package's docstring.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from nanoatlas.analysis.graph.model import Graph, membership, sources_of, summed_by_group, with_values
from nanoatlas.core.jit import kernel

_MOST_SWEEPS = 30
_LEAST_GAIN = 1e-6  # of a sweep, as a share of the total weight
_RANDOM_STREAM = 5


class Communities(NamedTuple):
    """The community of each node, where 0 is the largest, and the modularity of that partition."""

    labels: np.ndarray
    modularity: float


def find_communities(graph: Graph, seed: int = 0) -> Communities:
    """Partition a graph. A pair of nodes weighs what its links in both directions weigh together."""
    rng = np.random.default_rng([seed, _RANDOM_STREAM])
    weights = _pair_weights(graph)
    labels = np.arange(len(graph))
    while True:
        group_count, groups = _connected_groups(weights, rng)
        if group_count == weights.shape[0]:
            break
        # Each group becomes one node of the next round.
        weights = summed_by_group(weights, membership(groups, group_count, np.float64))
        labels = groups[labels]

    largest_first = np.argsort(-np.bincount(labels), kind="stable")
    rank_by_size = np.argsort(largest_first)
    return Communities(rank_by_size[labels], _modularity(weights))


def _pair_weights(graph: Graph) -> csr_array:
    """Return a symmetric matrix without self-links. An inhibitory link binds a pair as an excitatory one does."""
    apart = (graph.pre != graph.post).astype(np.float64)
    one_way = with_values(graph.weights, np.abs(graph.weights.data) * apart)
    return (one_way + one_way.T).tocsr()


def _connected_groups(weights: csr_array, rng: np.random.Generator) -> tuple[int, np.ndarray]:
    """Move nodes between groups, and split the groups that fall apart. Return their count, and each node's group."""
    starts = weights.indptr.astype(np.int32)
    others = weights.indices.astype(np.int32)
    order = rng.permutation(weights.shape[0])
    groups = _move_nodes(starts, others, weights.data, weights.sum(axis=1), order)

    in_one_group = groups[sources_of(weights)] == groups[others]
    inner_links = csr_array((in_one_group, others, starts), weights.shape)
    inner_links.eliminate_zeros()
    # In a symmetric matrix the strong components are the weak ones, and finding them needs no copy.
    return connected_components(inner_links, connection="strong")


def _modularity(between_communities: csr_array) -> float:
    total = between_communities.sum()
    within = between_communities.trace() / total
    shares = between_communities.sum(axis=1) / total
    by_chance = (shares**2).sum()
    return float(within - by_chance)


@kernel
def _move_nodes(
    starts: np.ndarray, others: np.ndarray, weights: np.ndarray, strengths: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Return the group of each node.

    Each node starts alone. A sweep visits the nodes in `order`, and moves each to the neighbouring group that raises
    modularity most. Sweeps go on until one gains next to nothing.
    """
    node_count = len(order)
    groups = np.arange(node_count)
    group_strengths = strengths.copy()
    total = strengths.sum()
    pull = np.zeros(node_count)  # the weight from the current node to each group
    near_groups = np.empty(node_count + 1, np.int64)
    for _ in range(_MOST_SWEEPS):
        gained = 0.0
        for node in order:
            near_count = 0
            for link in range(starts[node], starts[node + 1]):
                if others[link] != node and weights[link] > 0:
                    group = groups[others[link]]
                    # It stays on the list only if it is new. Counting so is quicker than a branch.
                    near_groups[near_count] = group
                    near_count += pull[group] == 0
                    pull[group] += weights[link]

            share = strengths[node] / total
            best_group = groups[node]
            group_strengths[best_group] -= strengths[node]
            score_of_staying = pull[best_group] - share * group_strengths[best_group]
            best_score = score_of_staying
            for group in near_groups[:near_count]:
                score = pull[group] - share * group_strengths[group]
                if score > best_score:
                    best_group = group
                    best_score = score
                pull[group] = 0
            groups[node] = best_group
            group_strengths[best_group] += strengths[node]
            gained += best_score - score_of_staying
        if gained < _LEAST_GAIN * total:
            break
    return groups
