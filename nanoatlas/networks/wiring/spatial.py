"""Wiring that depends on distance (Voges, Aertsen and Rotter 2012), and the ring with short and long links."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import cKDTree

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.core.errors import UsageError
from nanoatlas.networks.network import Network

MAX_LINKS = 5 * 10**7
SLACK = 1e-12  # so that a whole shell of a lattice lies within its own radius
_PAIRS = 2**22  # looked at in one go
Rng = np.random.Generator


def placed(nodes: int, positions: str, rng: Rng) -> Network:
    """Nodes without links: at random or on a lattice of the unit torus, or evenly along a ring of length 1."""
    if positions == "random":
        points = rng.random((nodes, 2))
    elif positions == "ring":
        points = np.arange(nodes)[:, None] / nodes
    elif (side := math.isqrt(nodes)) ** 2 == nodes:
        points = np.stack(np.divmod(np.arange(nodes), side), axis=1) / side
    else:
        raise UsageError(f"a lattice needs a square number of nodes, such as {side**2} or {(side + 1) ** 2}")
    return Network.of(Graph.from_links([], [], nodes, positions=points), period=1.0)


def radius_for(nodes: int, positions: str, neighbours: float) -> float:
    """The radius that holds so many neighbours on average; for regular positions, that of the nearest whole shell."""
    if positions != "random":
        points = np.asarray(placed(nodes, positions, np.random.default_rng(0)).positions)[1:]
        distances = np.sort(np.linalg.norm(np.minimum(points, 1 - points), axis=1))
        held = distances.searchsorted(distances + SLACK)
        if neighbours < nodes:
            return float(distances[np.abs(held - neighbours).argmin()]) if len(held) else 0.0
    elif neighbours <= (nodes - 1) * math.pi / 4:
        return math.sqrt(neighbours / (max(nodes - 1, 1) * math.pi))
    raise UsageError(f"{nodes:,} nodes are too few for that degree; lower degree, or set r")


def sigma_for(nodes: int, positions: str, neighbours: float) -> float:
    """The width of a Gaussian of height 1 that reaches so many neighbours on average."""

    def excess(sigma: float) -> float:
        share = (sigma * math.sqrt(2 * math.pi) * math.erf(0.5 / sigma / math.sqrt(2))) ** (1 + (positions != "ring"))
        return ((nodes - 1) * share if positions == "random" else nodes * share - 1) - neighbours

    if excess(1e-9) * excess(100) > 0:
        raise UsageError(f"no Gaussian gives that degree on {nodes:,} nodes; change degree, or set sigma")
    return brentq(excess, 1e-9, 100)


def _linked(nodes: Network, pre: np.ndarray, post: np.ndarray) -> Network:
    return replace(nodes, weights=Graph.from_links(pre, post, nodes.ids).weights, routes=None, delays=None)


def _refuse_dense(links: float) -> None:
    if links > MAX_LINKS:
        raise UsageError(f"this would make about {links:,.0f} links, and the limit is {MAX_LINKS:,}; make it sparser")


def by_distance(nodes: Network, reach: float, chance: Callable[[np.ndarray], np.ndarray | float], rng: Rng) -> Network:
    """Link each ordered pair within `reach` with the chance that its distance has."""
    points, count, parts, links = np.asarray(nodes.positions), len(nodes), [], 0
    tree, rows = cKDTree(points, boxsize=nodes.period), max(_PAIRS // count, 1)
    for first in range(0, count, rows):
        block = cKDTree(points[first : first + rows], boxsize=nodes.period)
        near = block.sparse_distance_matrix(tree, reach + SLACK, output_type="ndarray")
        near = near[np.argsort(near["i"] * count + near["j"])]  # the draws must not depend on the tree's layout
        near = near[(rng.random(len(near)) < chance(near["v"])) & (near["i"] + first != near["j"])]
        parts.append(np.array([near["i"] + first, near["j"]], np.int32))
        links += len(near)
        _refuse_dense(links * count / min(first + rows, count))
    return _linked(nodes, *np.concatenate(parts, axis=1))


def fuzzy(nodes: Network, rng: Rng, p: float, r: float) -> Network:
    return by_distance(nodes, r, lambda _: p, rng)


def gaussian(nodes: Network, rng: Rng, p: float, sigma: float) -> Network:
    return by_distance(nodes, 7 * sigma, lambda d: p * np.exp(-0.5 * (d / sigma) ** 2), rng)  # beyond: under 3e-11


def small_world(nodes: Network, rng: Rng, phi: float, r: float) -> Network:
    """Link all pairs within r, then move each link, with the chance phi, to a free ordered pair."""
    local = fuzzy(nodes, rng, 1, r)
    kept = rng.random(local.weights.nnz) >= phi
    return with_random_links(nodes, local.pre[kept], local.post[kept], int((~kept).sum()), rng)


def with_random_links(nodes: Network, pre: np.ndarray, post: np.ndarray, more: int, rng: Rng) -> Network:
    count = np.int64(len(nodes))
    taken = np.sort(np.r_[pre * count + post, np.arange(count) * (count + 1)])
    free = rng.choice(count**2 - len(taken), more, replace=False, shuffle=False)
    new = free + (taken - np.arange(len(taken))).searchsorted(free, "right")
    return _linked(nodes, np.r_[pre, new // count], np.r_[post, new % count])


def ring(rng: Rng, nodes: int, h: int, u: float, tries: int) -> Network:
    """Join each node to h // 2 on either side; each try then adds, with the chance u, an edge to a stranger."""
    near, count = min(h // 2, nodes // 2), np.int64(nodes)
    _refuse_dense(2 * nodes * (near + tries * u))
    pre = np.repeat(np.arange(nodes), near)
    post = (pre + np.tile(np.arange(1, near + 1), nodes)) % nodes
    keys = np.unique(np.r_[pre * count + post, post * count + pre])
    waiting = rng.permutation(np.repeat(np.arange(nodes), rng.binomial(tries, u, nodes)))
    while len(waiting := waiting[np.bincount(keys // count, minlength=nodes)[waiting] < nodes - 1]):
        other = rng.integers(nodes, size=len(waiting))
        low, high = np.minimum(waiting, other), np.maximum(waiting, other)
        wanted, rows = np.unique(low * count + high, return_index=True)
        rows = rows[(low != high)[rows] & ~np.isin(wanted, keys, assume_unique=True)]
        keys = np.r_[keys, low[rows] * count + high[rows], high[rows] * count + low[rows]]
        waiting = np.delete(waiting, rows)
    return _linked(placed(nodes, "ring", rng), keys // count, keys % count)
