"""Seeded random graphs that keep the degrees of a graph.

One takes about as long as with igraph, and networkx takes 150 times as long. See this package's docstring.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.analysis.graph.model import Graph, rewired, with_values
from nanoatlas.core.jit import kernel

_RANDOM_STREAM = 1
_LINKS_TRADED = 10**6  # from one graph to the next, if the limits on rounds allow it
_MOST_ROUNDS = 20
# A round leaves about a quarter of the links in place, and a sixteenth where both ends trade.
_FEWEST_ROUNDS = 4
_FEWEST_UNDIRECTED_ROUNDS = 2


def keeping_degrees(graph: Graph, seed: int = 0, *, undirected: bool = False) -> Iterator[Graph]:
    """Yield endless random graphs in which every node has its in-degree and its out-degree.

    Args:
        graph: The graph to shuffle.
        seed: The same seed gives the same graphs.
        undirected: Whether to ignore directions. Every node then keeps its number of neighbours.
    """
    rng = np.random.default_rng([seed, _RANDOM_STREAM])
    links = graph.neighbours if undirected else graph.links
    reverses = _reverse_links(links) if undirected else np.zeros(0, np.int32)
    starts = links.indptr
    targets = links.indices.copy()
    while True:
        for _ in range(_round_count(links.nnz, undirected)):
            # Partners are drawn by degree, or a hub would take very many rounds to give all its links away.
            random_links = rng.integers(links.nnz, size=len(graph))
            partners = starts.searchsorted(random_links, "right") - 1
            traders = rng.permutation(len(graph))
            kernel_seed = int(rng.integers(2**31))
            _trade(starts, targets, reverses, traders, partners, kernel_seed)
        ones = np.ones(links.nnz, np.int8)
        shuffled = csr_array((ones, targets, starts), shape=links.shape)
        # Turning a matrix twice sorts it, in linear time.
        yield rewired(graph, shuffled.T.tocsr().T.tocsr())


def _round_count(link_count: int, undirected: bool) -> int:
    if not link_count:
        return 0
    fewest = _FEWEST_UNDIRECTED_ROUNDS if undirected else _FEWEST_ROUNDS
    return int(np.clip(_LINKS_TRADED // link_count, fewest, _MOST_ROUNDS))


def _reverse_links(symmetric: csr_array) -> np.ndarray:
    """Return for each entry [i, j] the place of entry [j, i]."""
    places = np.arange(symmetric.nnz, dtype=np.int32)
    return with_values(symmetric, places).T.tocsr().data


@kernel
def _trade(
    starts: np.ndarray, targets: np.ndarray, reverses: np.ndarray, traders: np.ndarray, partners: np.ndarray, seed: int
) -> None:
    """Shuffle `targets` in place by Curveball trades.

    A trader and its partner pool the targets that only one of them has, and deal them out again. `reverses`, unless it
    is empty, gives the place of each link's reverse, which then moves with the link.
    """
    np.random.seed(seed)
    undirected = len(reverses) > 0
    holders = np.zeros(len(starts) - 1, np.int8)  # how many of the two have each node as a target
    pool = np.empty(len(starts), np.int32)
    for trade in range(len(traders)):
        trader = traders[trade]
        partner = partners[trade]
        if trader == partner:
            continue
        for node in (trader, partner):
            for link in range(starts[node], starts[node + 1]):
                holders[targets[link]] += 1
        holders[trader] = 0  # trading these would make a self-link
        holders[partner] = 0

        pool_size = 0
        traders_share = 0
        for node in (trader, partner):
            traders_share = pool_size
            for link in range(starts[node], starts[node + 1]):
                # It stays in the pool only if one of them holds it. Counting so is quicker than a branch.
                pool[pool_size] = link
                pool_size += holders[targets[link]] == 1
                holders[targets[link]] = 0

        for place in range(traders_share):
            here = pool[place]
            there = pool[place + int(np.random.random() * (pool_size - place))]
            target = targets[here]
            targets[here] = targets[there]
            targets[there] = target
            if undirected:
                reverse = reverses[here]
                reverses[here] = reverses[there]
                reverses[there] = reverse

        if undirected:
            for place in range(pool_size):
                link = pool[place]
                reverse = reverses[link]
                reverses[reverse] = link
                targets[reverse] = trader if place < traders_share else partner
