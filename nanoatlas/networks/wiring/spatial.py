"""Wiring that depends on distance (Voges, Aertsen and Rotter 2012), and the ring with short and long links."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.spatial import cKDTree

from nanoatlas.core.errors import UsageError
from nanoatlas.networks.network import Network, shortest_steps

SLACK = 1e-12  # so that a whole shell of a lattice lies within its own radius
NARROWEST_GAUSSIAN = 1e-9
WIDEST_GAUSSIAN = 100

_MOST_LINKS = 5 * 10**7
_PAIRS_IN_MEMORY = 2**22
_GAUSSIAN_REACH = 7  # standard deviations, beyond which the chance of a link is under 3e-11


def place_nodes(nodes: int, positions: str, rng: Generator) -> Network:
    """Return nodes without links: at "random" or on a "lattice" of the unit torus, or along a "ring" of length 1."""
    points = rng.random((nodes, 2)) if positions == "random" else _regular_points(nodes, positions)
    return replace(Network.from_links([], [], nodes, positions=points), period=1.0)


def _regular_points(nodes: int, positions: str) -> np.ndarray:
    if positions == "ring":
        return np.arange(nodes)[:, None] / nodes
    side = math.isqrt(nodes)
    if side**2 != nodes:
        raise UsageError(f"a lattice needs a square number of nodes, such as {side**2} or {(side + 1) ** 2}")
    rows, columns = np.divmod(np.arange(nodes), side)
    return np.column_stack([rows, columns]) / side


def radius_for(nodes: int, positions: str, neighbours: float) -> float:
    """Return the radius that holds so many neighbours on average, or for regular positions the nearest whole shell."""
    too_few = UsageError(f"{nodes:,} nodes are too few for that degree; lower degree, or set r")
    if positions == "random":
        in_the_largest_disc = (nodes - 1) * math.pi / 4
        if neighbours > in_the_largest_disc:
            raise too_few
        return math.sqrt(neighbours / (max(nodes - 1, 1) * math.pi))

    from_the_first = shortest_steps(_regular_points(nodes, positions)[1:], 1.0)
    if neighbours >= nodes:
        raise too_few
    if nodes == 1:
        return 0.0
    distances = np.sort(np.linalg.norm(from_the_first, axis=1))
    held = distances.searchsorted(distances + SLACK)
    return float(distances[np.abs(held - neighbours).argmin()])


def sigma_for(nodes: int, positions: str, neighbours: float) -> float:
    """Return the width of a Gaussian of height 1 that reaches so many neighbours on average."""
    dimensions = 1 if positions == "ring" else 2

    def excess(sigma: float) -> float:
        along_one_axis = sigma * math.sqrt(2 * math.pi) * math.erf(0.5 / sigma / math.sqrt(2))
        reached_share = along_one_axis**dimensions
        if positions == "random":
            return (nodes - 1) * reached_share - neighbours
        return nodes * reached_share - 1 - neighbours

    if excess(NARROWEST_GAUSSIAN) * excess(WIDEST_GAUSSIAN) > 0:
        raise UsageError(f"no Gaussian gives that degree on {nodes:,} nodes; change degree, or set sigma")
    return brentq(excess, NARROWEST_GAUSSIAN, WIDEST_GAUSSIAN)


def fuzzy(nodes: Network, rng: Generator, p: float, r: float) -> Network:
    """Link each ordered pair within r with the chance p."""
    return _link_by_distance(nodes, r, lambda _: p, rng)


def gaussian(nodes: Network, rng: Generator, p: float, sigma: float) -> Network:
    """Link each ordered pair with a chance that falls from p as a Gaussian of its distance."""

    def chance(distances: np.ndarray) -> np.ndarray:
        return p * np.exp(-0.5 * (distances / sigma) ** 2)

    return _link_by_distance(nodes, _GAUSSIAN_REACH * sigma, chance, rng)


def small_world(nodes: Network, rng: Generator, phi: float, r: float) -> Network:
    """Link all pairs within r, and then move each link, with the chance phi, to a free ordered pair."""
    local = fuzzy(nodes, rng, 1, r)
    stays = rng.random(local.weights.nnz) >= phi
    moved_count = int(np.count_nonzero(~stays))
    return _add_random_links(nodes, local.pre[stays], local.post[stays], moved_count, rng)


def anywhere(network: Network, rng: Generator) -> Network:
    """Move every link to a random ordered pair."""
    no_nodes = np.zeros(0, np.int32)
    return _add_random_links(network, no_nodes, no_nodes, network.links.nnz, rng)


def _with_links(nodes: Network, pre: np.ndarray, post: np.ndarray) -> Network:
    weights = Network.from_links(pre, post, nodes.ids).weights
    return replace(nodes, weights=weights, routes=None, delays=None)


def _refuse_too_many(links: float) -> None:
    if links > _MOST_LINKS:
        raise UsageError(f"this would make about {links:,.0f} links, and the limit is {_MOST_LINKS:,}; make it sparser")


def _link_by_distance(
    nodes: Network, reach: float, chance: Callable[[np.ndarray], np.ndarray | float], rng: Generator
) -> Network:
    """Link each ordered pair within `reach` with the chance that its distance has, a batch of sources at a time."""
    points = np.asarray(nodes.positions)
    node_count = len(nodes)
    tree = cKDTree(points, boxsize=nodes.period)
    batch_size = max(_PAIRS_IN_MEMORY // node_count, 1)
    pre_parts = []
    post_parts = []
    link_count = 0
    for first in range(0, node_count, batch_size):
        stop = min(first + batch_size, node_count)
        sources = cKDTree(points[first:stop], boxsize=nodes.period)
        pairs = sources.sparse_distance_matrix(tree, reach + SLACK, output_type="ndarray")
        # The draws must not depend on the tree's layout.
        pairs = pairs[np.argsort(pairs["i"] * node_count + pairs["j"])]
        pre = pairs["i"] + first
        post = pairs["j"]
        linked = rng.random(len(pairs)) < chance(pairs["v"])
        linked &= pre != post
        pre_parts.append(pre[linked].astype(np.int32))
        post_parts.append(post[linked].astype(np.int32))
        link_count += len(pre_parts[-1])
        _refuse_too_many(link_count * node_count / stop)
    return _with_links(nodes, np.concatenate(pre_parts), np.concatenate(post_parts))


def _add_random_links(nodes: Network, pre: np.ndarray, post: np.ndarray, count: int, rng: Generator) -> Network:
    """Return the nodes with these links, and `count` more between free pairs. A pair's key is pre * nodes + post."""
    node_count = np.int64(len(nodes))
    self_pairs = np.arange(node_count) * (node_count + 1)
    taken = np.sort(np.r_[pre * node_count + post, self_pairs])
    ranks_among_free = rng.choice(node_count**2 - len(taken), count, replace=False, shuffle=False)
    free_before_taken = taken - np.arange(len(taken))
    keys = ranks_among_free + free_before_taken.searchsorted(ranks_among_free, "right")
    new_pre, new_post = np.divmod(keys, node_count)
    return _with_links(nodes, np.r_[pre, new_pre], np.r_[post, new_post])


def ring(rng: Generator, nodes: int, h: int, u: float, tries: int) -> Network:
    """Join each node to h // 2 on either side. Each try then adds, with the chance u, an edge to a stranger."""
    reach = min(h // 2, nodes // 2)
    _refuse_too_many(2 * nodes * (reach + tries * u))
    pre = np.repeat(np.arange(nodes), reach)
    steps = np.tile(np.arange(1, reach + 1), nodes)
    keys = np.unique(_keys_both_ways(pre, (pre + steps) % nodes, nodes))

    # A node waits once for each long edge that it is owed, and draws again if it met itself or a neighbour.
    owed = rng.binomial(tries, u, nodes)
    waiting = rng.permutation(np.repeat(np.arange(nodes), owed))
    while len(waiting):
        degrees = np.bincount(keys // nodes, minlength=nodes)
        waiting = waiting[degrees[waiting] < nodes - 1]
        drawn = rng.integers(nodes, size=len(waiting))
        served = _new_edges(waiting, drawn, keys, nodes)
        keys = np.r_[keys, _keys_both_ways(waiting[served], drawn[served], nodes)]
        waiting = np.delete(waiting, served)
    return _with_links(place_nodes(nodes, "ring", rng), keys // nodes, keys % nodes)


def _keys_both_ways(first: np.ndarray, second: np.ndarray, node_count: int) -> np.ndarray:
    return np.r_[first * node_count + second, second * node_count + first]


def _new_edges(first: np.ndarray, second: np.ndarray, keys: np.ndarray, node_count: int) -> np.ndarray:
    """Return the rows of the pairs that are two different nodes, are not among `keys`, and repeat no earlier row."""
    low = np.minimum(first, second)
    high = np.maximum(first, second)
    wanted, rows = np.unique(low * node_count + high, return_index=True)
    is_new = ~np.isin(wanted, keys, assume_unique=True)
    return rows[is_new & (low != high)[rows]]
