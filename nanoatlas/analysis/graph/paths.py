"""Shortest paths, counted in links: their mean length, and the nodes and links that they pass."""

from typing import NamedTuple

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.graph.sampling import Estimate, ratio, sample
from nanoatlas.core.jit import kernel


class Paths(NamedTuple):
    length: Estimate  # the mean, over the ordered pairs that a path joins
    unreachable: Estimate  # the share of ordered pairs that none joins
    sources: int


class Betweenness(NamedTuple):
    """Scaled as networkx does: nodes by (n - 1)(n - 2), links by n (n - 1)."""

    nodes: np.ndarray
    node_errors: np.ndarray
    links: np.ndarray  # in the order of `graph.links`
    link_errors: np.ndarray
    sources: int


def path_length(graph: Graph, seed: int = 0, work: float | None = None) -> Paths:
    count, links = len(graph), graph.links
    sources = sample(count, count * (count + links.nnz), seed, work)
    reached, hops, _, _ = _search(links.indptr, links.indices, sources, False)
    others = np.full(len(sources), count - 1)
    return Paths(ratio(hops, reached, count), ratio(others - reached, others, count), len(sources))


def betweenness(graph: Graph, seed: int = 0, work: float | None = None) -> Betweenness:
    count, links = len(graph), graph.links
    sources = sample(count, 2 * count * (count + links.nnz), seed, work)
    _, _, on_nodes, on_links = _search(links.indptr, links.indices, sources, True)
    nodes = _scaled(on_nodes, len(sources), count, (count - 1) * (count - 2))
    return Betweenness(*nodes, *_scaled(on_links, len(sources), count, count * (count - 1)), len(sources))


def _scaled(moments: np.ndarray, size: int, count: int, pairs: int) -> tuple[np.ndarray, np.ndarray]:
    mean, scale = moments[:, 0] / max(size, 1), count / max(pairs, 1)
    if size == count:
        return mean * scale, np.zeros(len(mean))
    variance = np.maximum(moments[:, 1] / size - mean**2, 0) / (size - 1) * (1 - size / count)
    return mean * scale, np.sqrt(variance) * scale


@kernel
def _search(
    starts: np.ndarray, targets: np.ndarray, sources: np.ndarray, credit: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Breadth first from each source: nodes reached and their summed hops.

    With `credit`, also the sum and the sum of squares of Brandes's dependencies, for nodes and for links.
    """
    count = len(starts) - 1
    reached, hops = np.zeros(len(sources), np.int64), np.zeros(len(sources), np.int64)
    on_nodes, on_links = np.zeros((count, 2)), np.zeros((len(targets) if credit else 0, 2))
    queue, depth = np.empty(count, np.int32), np.full(count, -1, np.int32)
    ways, share = np.zeros(count), np.zeros(count)
    for i, source in enumerate(sources):
        queue[0], depth[source], ways[source] = source, 0, 1.0
        head, tail = 0, 1
        # Once all are found, only the ways into the last level remain to be counted.
        while head < tail and (tail < count or (credit and depth[queue[head]] < depth[queue[tail - 1]])):
            node = queue[head]
            head += 1
            below, here = depth[node] + 1, ways[node]
            for link in range(starts[node], starts[node + 1]):
                target = targets[link]
                if depth[target] < 0:
                    depth[target], ways[target], queue[tail] = below, 0.0, target
                    tail += 1
                    hops[i] += below
                if credit and depth[target] == below:
                    ways[target] += here
        reached[i] = tail - 1
        for place in range(tail - 1 if credit else -1, -1, -1):
            node, through = queue[place], 0.0
            for link in range(starts[node], starts[node + 1] if place < head else 0):
                if depth[targets[link]] == depth[node] + 1:
                    part = ways[node] * share[targets[link]]
                    on_links[link, 0] += part
                    on_links[link, 1] += part * part
                    through += part
            share[node] = (1 + through) / ways[node]
            if place:
                on_nodes[node, 0] += through
                on_nodes[node, 1] += through * through
        for place in range(tail):
            depth[queue[place]] = -1
    return reached, hops, on_nodes, on_links
