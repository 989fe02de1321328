"""Seeded random graphs that keep the degrees of a graph.

For one, igraph takes 1.5 times as long and networkx 60 times. See this package's docstring.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.analysis.graph.model import Graph, rewired, sources_of, with_values
from nanoatlas.core.jit import kernel

_RANDOM_STREAM = 1
_LINKS_TRADED = 10**6  # from one graph to the next, if the limits on rounds allow it
_MOST_ROUNDS = 20
# A round leaves about a quarter of the links in place, and a sixteenth where both ends trade.
_FEWEST_ROUNDS = 4
_FEWEST_UNDIRECTED_ROUNDS = 2
# Trades mix quickest. Swaps take over only where trades would be both slower than they, and too slow for the
# hundred graphs that motifs are set against.
_STEPS_FOR_A_SWAP = 100
_MOST_TRADING_STEPS = 2 * 10**7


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
    targets = links.indices.copy()
    rounds = _round_count(links.nnz, undirected)
    shuffle = _round_of_swaps if _is_ruled_by_hubs(links, rounds) else _round_of_trades
    while True:
        for _ in range(rounds):
            shuffle(links, targets, reverses, rng)
        ones = np.ones(links.nnz, np.int8)
        shuffled = csr_array((ones, targets, links.indptr), shape=links.shape)
        # Turning a matrix twice sorts it, in linear time.
        yield rewired(graph, shuffled.T.tocsr().T.tocsr())


def _round_count(link_count: int, undirected: bool) -> int:
    if not link_count:
        return 0
    fewest = _FEWEST_UNDIRECTED_ROUNDS if undirected else _FEWEST_ROUNDS
    return int(np.clip(_LINKS_TRADED // link_count, fewest, _MOST_ROUNDS))


def _is_ruled_by_hubs(links: csr_array, rounds: int) -> bool:
    """Return whether trades would take very long. Most are with a hub, and each of those reads all the hub's links."""
    if not links.nnz:
        return False
    degrees = np.diff(links.indptr).astype(np.float64)
    mean_partner_degree = (degrees**2).sum() / links.nnz
    steps_in_a_round = len(degrees) * mean_partner_degree
    return bool(steps_in_a_round > _STEPS_FOR_A_SWAP * links.nnz and rounds * steps_in_a_round > _MOST_TRADING_STEPS)


def _round_of_trades(links: csr_array, targets: np.ndarray, reverses: np.ndarray, rng: np.random.Generator) -> None:
    node_count = links.shape[0]
    # Partners are drawn by degree, or a hub would take very many rounds to give all its links away.
    random_links = rng.integers(links.nnz, size=node_count)
    partners = links.indptr.searchsorted(random_links, "right") - 1
    traders = rng.permutation(node_count)
    kernel_seed = int(rng.integers(2**31))
    _trade(links.indptr, targets, reverses, traders, partners, kernel_seed)


def _round_of_swaps(links: csr_array, targets: np.ndarray, reverses: np.ndarray, rng: np.random.Generator) -> None:
    first_links = rng.permutation(links.nnz)
    second_links = rng.integers(links.nnz, size=links.nnz)
    _swap(sources_of(links), targets, reverses, first_links, second_links, links.shape[0])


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


@kernel
def _swap(
    sources: np.ndarray,
    targets: np.ndarray,
    reverses: np.ndarray,
    first_links: np.ndarray,
    second_links: np.ndarray,
    node_count: int,
) -> None:
    """Shuffle `targets` in place by swaps, whose cost does not depend on degrees. `reverses` is as for `_trade`.

    The links a to b and c to d become a to d and c to b, unless that makes a self-link or repeats a link.
    """
    undirected = len(reverses) > 0
    present = {}  # the links that exist now
    for link in range(len(sources)):
        present[sources[link] * node_count + targets[link]] = True
    for attempt in range(len(first_links)):
        first = first_links[attempt]
        second = second_links[attempt]
        a = sources[first]
        b = targets[first]
        c = sources[second]
        d = targets[second]
        if a == d or c == b or a * node_count + d in present or c * node_count + b in present:
            continue
        for source, old_target, new_target in ((a, b, d), (c, d, b)):
            del present[source * node_count + old_target]
            present[source * node_count + new_target] = True
            if undirected:
                del present[old_target * node_count + source]
                present[new_target * node_count + source] = True
        targets[first] = d
        targets[second] = b
        if undirected:
            from_b = reverses[first]
            from_d = reverses[second]
            targets[from_b] = c
            targets[from_d] = a
            reverses[first] = from_d
            reverses[from_d] = first
            reverses[second] = from_b
            reverses[from_b] = second
