"""Communities by modularity, found as Louvain's method does, with each kept connected."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from nanoatlas.analysis.graph.model import Graph, sources_of
from nanoatlas.core.jit import kernel

_SWEEPS = 30


def communities(graph: Graph, seed: int = 0) -> tuple[np.ndarray, float]:
    """Each node's community, 0 being the largest, and the modularity. Links weigh what both directions do together."""
    own = graph.weights
    apart = csr_array((own.data * (graph.pre != graph.post).astype(np.float64), own.indices, own.indptr), own.shape)
    weights, labels, rng = (apart + apart.T).tocsr(), np.arange(len(graph)), np.random.default_rng([seed, 5])
    while True:
        count, starts, others = weights.shape[0], weights.indptr.astype(np.int32), weights.indices.astype(np.int32)
        moved = _move(starts, others, weights.data, weights.sum(axis=1), rng.permutation(count))
        within = csr_array((moved[sources_of(weights)] == moved[others], others, starts), weights.shape)
        within.eliminate_zeros()
        groups, moved = connected_components(within, connection="strong")  # the same as weak here, and needs no copy
        if groups == count:
            break
        merge = csr_array((np.ones(count), (np.arange(count, dtype=np.int32), moved)), (count, groups))
        weights, labels = (merge.T @ (weights @ merge)).tocsr(), moved[labels]
    total = weights.sum()
    ranks = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    return ranks[labels], float(weights.trace() / total - ((weights.sum(axis=1) / total) ** 2).sum())


@kernel
def _move(
    starts: np.ndarray, others: np.ndarray, weights: np.ndarray, strengths: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Move each node to the neighbouring community that raises modularity most, until that gains next to nothing."""
    labels, totals, total = np.arange(len(order)), strengths.copy(), strengths.sum()
    pull, met = np.zeros(len(order)), np.empty(len(order) + 1, np.int64)
    for _ in range(_SWEEPS):
        gained = 0.0
        for node in order:
            size, share = 0, strengths[node] / total
            for link in range(starts[node], starts[node + 1]):
                if others[link] != node and weights[link] > 0:
                    label = labels[others[link]]
                    met[size] = label
                    size += pull[label] == 0
                    pull[label] += weights[link]
            totals[labels[node]] -= strengths[node]
            staying = best = pull[labels[node]] - share * totals[labels[node]]
            for label in met[:size]:
                if pull[label] - share * totals[label] > best:
                    labels[node], best = label, pull[label] - share * totals[label]
                pull[label] = 0
            totals[labels[node]] += strengths[node]
            gained += best - staying
        if gained < 1e-6 * total:
            break
    return labels
