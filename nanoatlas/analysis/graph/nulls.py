"""Seeded random graphs that keep a graph's degrees, and small-worldness against them."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.analysis.graph import sampling
from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.graph.paths import path_length
from nanoatlas.analysis.graph.sampling import Estimate
from nanoatlas.analysis.graph.triads import triads
from nanoatlas.core.jit import kernel


def keeping_degrees(graph: Graph, seed: int = 0, *, undirected: bool = False) -> Iterator[Graph]:
    """Endless random graphs in which every node has its in- and out-degree; or, `undirected`, its neighbour count."""
    links, rng = graph.neighbours if undirected else graph.links, np.random.default_rng([seed, 1])
    targets, twins = links.indices.copy(), np.zeros(0, np.int32)
    if undirected:
        places = csr_array((np.arange(links.nnz, dtype=np.int32), links.indices, links.indptr), shape=links.shape)
        twins = places.T.tocsr().data
    # A round leaves about a quarter of the links in place, and squares that where both ends trade.
    rounds = int(np.clip(10**6 // max(links.nnz, 1), 2 if undirected else 4, 20)) if links.nnz else 0
    while True:
        for _ in range(rounds):
            # Partners are drawn by degree, or a hub would take very many rounds to give all its links away.
            partners = links.indptr.searchsorted(rng.integers(links.nnz, size=len(graph)), "right") - 1
            _trade(links.indptr, targets, twins, rng.permutation(len(graph)), partners, int(rng.integers(2**31)))
        shuffled = csr_array((np.ones(links.nnz, np.int8), targets, links.indptr), shape=links.shape)
        yield graph.rewired(shuffled.T.tocsr().T.tocsr())  # turning it twice sorts it, in linear time


@kernel
def _trade(
    starts: np.ndarray, targets: np.ndarray, twins: np.ndarray, firsts: np.ndarray, seconds: np.ndarray, seed: int
) -> None:
    """Curveball trades: two nodes pool the targets that only one of them has, and deal them out again.

    `twins`, if not empty, gives the place of each link's reverse, which then moves with it.
    """
    np.random.seed(seed)
    holders, pool = np.zeros(len(starts) - 1, np.int8), np.empty(len(starts), np.int32)
    for trade in range(len(firsts)):
        a, b = firsts[trade], seconds[trade]
        if a == b:
            continue
        for node in (a, b):
            for link in range(starts[node], starts[node + 1]):
                holders[targets[link]] += 1
        holders[a] = holders[b] = 0
        size = own = 0
        for node in (a, b):
            own = size
            for link in range(starts[node], starts[node + 1]):
                pool[size] = link
                size += holders[targets[link]] == 1
                holders[targets[link]] = 0
        for place in range(own):
            other = place + int(np.random.random() * (size - place))
            here, there = pool[place], pool[other]
            targets[here], targets[there] = targets[there], targets[here]
            if len(twins):
                twins[here], twins[there] = twins[there], twins[here]
        for place in range(size if len(twins) else 0):
            twins[twins[pool[place]]], targets[twins[pool[place]]] = pool[place], a if place < own else b


def how_many(graph: Graph) -> int:
    """The number of random graphs that a few seconds allow."""
    return int(np.clip(5 * 10**6 // max(graph.links.nnz + len(graph), 1), 1, 20))


class SmallWorld(NamedTuple):
    sigma: Estimate
    omega: Estimate
    clustering: float
    path_length: float
    random_clustering: float
    random_path_length: float
    lattice_clustering: float
    references: int
    nodes: int  # at which the graph itself was measured


def lattice_clustering(degree: float) -> float:
    """Of a ring in which each node is joined to its `degree` nearest."""
    return 3 * (degree - 2) / (4 * (degree - 1)) if degree > 2 else np.nan


def omega(clustering: float, length: float, of_lattice: float, of_random: float) -> float:
    """From -1 for a lattice to 1 for a random graph, given a lattice's clustering and a random graph's path length."""
    return of_random / length - clustering / of_lattice


def small_world(
    graph: Graph, seed: int = 0, nulls: Sequence[Graph] | None = None, work: float | None = None
) -> SmallWorld:
    """Sigma and omega of the undirected graph, by transitivity and mean path length, against undirected `nulls`."""
    nulls = nulls or list(islice(keeping_degrees(graph, seed, undirected=True), how_many(graph)))
    references, work, own = len(nulls), sampling.WORK / 2 if work is None else work, graph.undirected()

    def measured(each: Graph, work: float) -> tuple[list[Estimate], int]:
        around, paths = triads(each, seed, work), path_length(each, seed, work)
        return [around.transitivity, paths.length], min(len(around.nodes), paths.sources)

    found, nodes = measured(own, work)
    (c, c_error), (length, length_error) = np.array(found)
    drawn = np.array([measured(each, work / references)[0] for each in nulls])
    c_random, length_random = drawn[:, :, 0].mean(axis=0)
    spread = drawn[:, :, 0].var(axis=0, ddof=1) / references if references > 1 else 0
    errors = np.sqrt(spread + drawn[:, :, 1].mean(axis=0) ** 2)  # all are sampled at the same nodes
    lattice = lattice_clustering(graph.neighbours.nnz / max(len(graph), 1))
    with np.errstate(all="ignore"):
        shorter = length_random / length
        shorter_error = shorter * np.hypot(length_error / length, errors[1] / length_random)
        denser = c / c_random if c_random else np.nan
        denser_error = np.hypot(c_error, denser * errors[0]) / c_random
        sigma = Estimate(float(denser * shorter), float(np.hypot(denser * shorter_error, shorter * denser_error)))
        between = Estimate(
            float(omega(c, length, lattice, length_random)), float(np.hypot(shorter_error, c_error / lattice))
        )
    return SmallWorld(sigma, between, c, length, c_random, length_random, lattice, references, nodes)
