"""Shortest paths, counted in links: their mean length, and the nodes and links that they pass.

For the betweenness of nodes and links, igraph takes 1.6 times as long and networkx 50 times, and neither gives the
error of a sample. See this package's docstring.
"""

from dataclasses import dataclass

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.graph.sampling import Estimate, estimate_ratio, estimate_total, sample_nodes
from nanoatlas.core.jit import kernel

_UNSEEN = -1
# The two columns in which the search adds up dependencies.
_SUM = 0
_SQUARES = 1


@dataclass(frozen=True)
class PathLengths:
    """What the shortest paths from `source_count` nodes say of all ordered pairs."""

    mean: Estimate  # over the pairs that a path joins
    unreachable: Estimate  # the share of pairs that none joins
    source_count: int


@dataclass(frozen=True, eq=False)
class Betweenness:
    """Shares of all shortest paths, scaled as networkx does: nodes by (n - 1)(n - 2), and links by n (n - 1)."""

    nodes: np.ndarray
    node_errors: np.ndarray
    links: np.ndarray  # in the order of `graph.links`
    link_errors: np.ndarray
    source_count: int


@dataclass(frozen=True, eq=False)
class _Sources:
    """The nodes to search from. Only a sender, which is a node with a target, starts any path.

    Attributes:
        nodes: All senders, or a sample of them.
        sender_count: How many senders there are.
        count: For how many of the graph's nodes the result is known: all, unless the senders are sampled.
    """

    nodes: np.ndarray
    sender_count: int
    count: int

    @classmethod
    def choose(cls, graph: Graph, passes: int, seed: int, work: float | None) -> "_Sources":
        """Sample the senders, if so many passes over the graph from each would take more than `work`."""
        senders = np.flatnonzero(graph.out_degrees)
        cost = passes * len(senders) * (len(graph) + graph.links.nnz)
        nodes = senders[sample_nodes(len(senders), cost, seed, work)]
        return cls(nodes, len(senders), len(graph) if len(nodes) == len(senders) else len(nodes))


def path_lengths(graph: Graph, seed: int = 0, work: float | None = None) -> PathLengths:
    """Return the mean length of shortest paths, from a sample of sources if all would take more than `work`."""
    sources = _Sources.choose(graph, 1, seed, work)
    reached, hops, _, _ = _search(graph.links.indptr, graph.links.indices, sources.nodes, False)
    all_pairs = len(graph) * (len(graph) - 1)
    joined_pairs = estimate_total(reached, sources.sender_count)
    unreachable = Estimate(np.nan)
    if all_pairs:
        unreachable = Estimate((all_pairs - joined_pairs.value) / all_pairs, joined_pairs.error / all_pairs)
    return PathLengths(estimate_ratio(hops, reached, sources.sender_count), unreachable, sources.count)


def betweenness(graph: Graph, seed: int = 0, work: float | None = None) -> Betweenness:
    """Return the betweenness of nodes and links, from a sample of sources if all would take more than `work`."""
    sources = _Sources.choose(graph, 2, seed, work)
    _, _, on_nodes, on_links = _search(graph.links.indptr, graph.links.indices, sources.nodes, True)

    node_count = len(graph)
    all_pairs = node_count * (node_count - 1)
    pairs_of_others = (node_count - 1) * (node_count - 2)
    node_shares, node_errors = _shares(on_nodes, sources, pairs_of_others)
    link_shares, link_errors = _shares(on_links, sources, all_pairs)
    return Betweenness(node_shares, node_errors, link_shares, link_errors, sources.count)


def _shares(sums: np.ndarray, sources: _Sources, pairs: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn dependencies, summed over the sampled sources, into shares of `pairs` and their standard errors."""
    sample_size = len(sources.nodes)
    mean = sums[:, _SUM] / max(sample_size, 1)
    scale = sources.sender_count / max(pairs, 1)
    if sample_size == sources.sender_count:
        return mean * scale, np.zeros(len(mean))
    mean_square = sums[:, _SQUARES] / sample_size
    variance = np.maximum(mean_square - mean**2, 0)
    unsampled_share = 1 - sample_size / sources.sender_count
    error = np.sqrt(variance / (sample_size - 1) * unsampled_share)
    return mean * scale, error * scale


@kernel
def _search(
    starts: np.ndarray, targets: np.ndarray, sources: np.ndarray, with_dependencies: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Search breadth first from each source. Return how many nodes each reaches, and their summed hops.

    For Brandes's method the search also counts the shortest paths into each node, and then walks back to share them
    out. The last two results are the sums and the sums of squares of those dependencies, for nodes and for links.
    """
    node_count = len(starts) - 1
    reached = np.zeros(len(sources), np.int64)
    hops = np.zeros(len(sources), np.int64)
    on_nodes = np.zeros((node_count, 2))
    on_links = np.zeros((len(targets) if with_dependencies else 0, 2))
    queue = np.empty(node_count, np.int32)
    depth = np.full(node_count, _UNSEEN, np.int32)
    path_count = np.zeros(node_count)
    credit_per_path = np.zeros(node_count)
    for row, source in enumerate(sources):
        queue[0] = source
        depth[source] = 0
        path_count[source] = 1.0
        expanded = 0
        found = 1
        while expanded < found:
            node = queue[expanded]
            # Once all nodes are found, only the paths into the last level remain to be counted.
            if found == node_count and (not with_dependencies or depth[node] == depth[queue[found - 1]]):
                break
            expanded += 1
            next_depth = depth[node] + 1
            paths_here = path_count[node]
            for link in range(starts[node], starts[node + 1]):
                target = targets[link]
                if depth[target] < 0:
                    depth[target] = next_depth
                    path_count[target] = 0.0
                    queue[found] = target
                    found += 1
                    hops[row] += next_depth
                if with_dependencies and depth[target] == next_depth:
                    path_count[target] += paths_here
        reached[row] = found - 1

        if with_dependencies:
            for place in range(found - 1, -1, -1):
                node = queue[place]
                through_node = 0.0
                if place < expanded:
                    for link in range(starts[node], starts[node + 1]):
                        target = targets[link]
                        if depth[target] == depth[node] + 1:
                            along_link = path_count[node] * credit_per_path[target]
                            on_links[link, _SUM] += along_link
                            on_links[link, _SQUARES] += along_link * along_link
                            through_node += along_link
                credit_per_path[node] = (1 + through_node) / path_count[node]
                if node != source:
                    on_nodes[node, _SUM] += through_node
                    on_nodes[node, _SQUARES] += through_node * through_node

        for place in range(found):
            depth[queue[place]] = _UNSEEN
    return reached, hops, on_nodes, on_links
