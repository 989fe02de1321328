"""A connectome as a sparse directed graph: a node for each neuron, and a link for each circuit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse import csr_array

from nanoatlas.core.columns import order_by
from nanoatlas.core.errors import UsageError

# The entries of `Graph.neighbours`. MUTUAL is the sum of the other two.
OUTGOING = 1
INCOMING = 2
MUTUAL = 3


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Neurons and the links between them. Measures of topology ignore weights, and links from a node to itself.

    Attributes:
        weights: Entry [i, j] is the weight of the link from node i to node j. Indices are sorted, without duplicates.
        ids: The id of each node.
        positions: A row for each node, in um; NaN where it is unknown.
        types: Text or None for each node.
        regions: Text or None for each node.
        routes: The length of each link's route in um, in the order of `weights.data`.
    """

    weights: csr_array
    ids: np.ndarray
    positions: np.ndarray | None = None
    types: np.ndarray | None = None
    regions: np.ndarray | None = None
    routes: np.ndarray | None = None

    @classmethod
    def from_links(
        cls,
        pre: ArrayLike,
        post: ArrayLike,
        nodes: int | Sequence[str] | np.ndarray,
        *,
        weights: ArrayLike | None = None,
        routes: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        types: ArrayLike | None = None,
        regions: ArrayLike | None = None,
    ) -> Self:
        """Make a graph from a list of links. Repeated links add their weights, and keep the first one's route.

        Args:
            pre: The number of each link's source node, from 0.
            post: The number of each link's target node.
            nodes: The ids of the nodes, or their count, in which case the ids are "0", "1" and so on.
            weights: The weight of each link, by default 1.
            routes: The length of each link's route, in um.
            positions: A row of coordinates for each node, in um.
            types: The type of each node.
            regions: The region of each node.

        Returns:
            The graph.

        Raises:
            UsageError: A link lacks an end, or names a node that is not there.

        Examples:
            >>> from nanoatlas.networks import Network
            >>> Network.from_links([0, 1], [1, 2], ["a", "b", "c"])
            <Graph: 3 nodes, 2 links>
        """
        ids = np.arange(nodes).astype(str) if isinstance(nodes, int | np.integer) else nodes
        sources = np.asarray(pre, np.int32)
        targets = np.asarray(post, np.int32)
        _check_ends(sources, targets, len(ids))
        values = np.ones(len(sources), np.int32) if weights is None else np.asarray(weights)
        matrix, given_rows = _summed_matrix(sources, targets, values, len(ids))
        if routes is not None:
            routes = np.asarray(routes)[given_rows]
        return cls(
            weights=matrix,
            ids=np.asarray(ids, object),
            positions=_optional_array(positions, np.float64),
            types=_optional_array(types, object),
            regions=_optional_array(regions, object),
            routes=_optional_array(routes, np.float64),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Graph: {len(self):,} nodes, {self.weights.nnz:,} links>"

    @property
    def pre(self) -> np.ndarray:
        """The source node of each link, in the order of `weights.data`."""
        return sources_of(self.weights)

    @property
    def post(self) -> np.ndarray:
        """The target node of each link, in the order of `weights.data`."""
        return self.weights.indices

    @cached_property
    def links(self) -> csr_array:
        """A matrix with a 1 for each link between two different nodes."""
        pre = self.pre
        apart = pre != self.post
        ones = np.ones(np.count_nonzero(apart), np.int8)
        return _sorted_matrix(pre[apart], self.post[apart], ones, len(self))

    @cached_property
    def neighbours(self) -> csr_array:
        """For each pair that is linked either way: 1 if only from row to column, 2 if only back, and 3 if both."""
        directions = self.links + INCOMING * self.links.T.tocsr()
        directions.sort_indices()
        codes = directions.data.astype(np.int8)
        return _sorted_matrix(sources_of(directions), directions.indices, codes, len(self))

    @cached_property
    def out_degrees(self) -> np.ndarray:
        """How many other nodes each node has a link to."""
        return np.diff(self.links.indptr).astype(np.int64)

    @cached_property
    def in_degrees(self) -> np.ndarray:
        """How many other nodes have a link to each node."""
        return np.bincount(self.links.indices, minlength=len(self))


def rewired(graph: Graph, links: csr_array) -> Graph:
    """Return a graph of the same nodes with other links."""
    return replace(graph, weights=links, routes=None)


def undirected(graph: Graph) -> Graph:
    """Return the graph with every link running both ways, with the weight 1."""
    neighbours = graph.neighbours
    ones = np.ones(neighbours.nnz, np.int8)
    return rewired(graph, with_values(neighbours, ones))


def higher_neighbours(graph: Graph) -> csr_array:
    """Return `Graph.neighbours` with each pair once: in the row of the node that has fewer neighbours."""
    neighbours = graph.neighbours
    ranks = np.empty(len(graph), np.int32)
    ranks[order_by(np.diff(neighbours.indptr))] = np.arange(len(graph))
    sources = sources_of(neighbours)
    is_upward = ranks[sources] < ranks[neighbours.indices]
    return _sorted_matrix(sources[is_upward], neighbours.indices[is_upward], neighbours.data[is_upward], len(graph))


def subgraph(graph: Graph, nodes: np.ndarray) -> Graph:
    """Return the graph of these nodes, given by number, and of the links among them."""
    new_number = np.full(len(graph), -1, np.int32)
    new_number[nodes] = np.arange(len(nodes))
    pre = new_number[graph.pre]
    post = new_number[graph.post]
    kept = (pre >= 0) & (post >= 0)
    return Graph.from_links(
        pre[kept],
        post[kept],
        graph.ids[nodes],
        weights=graph.weights.data[kept],
        routes=optional_rows(graph.routes, kept),
        positions=optional_rows(graph.positions, nodes),
        types=optional_rows(graph.types, nodes),
        regions=optional_rows(graph.regions, nodes),
    )


def has_position(graph: Graph) -> np.ndarray:
    """Return for each node whether its position is known."""
    if graph.positions is None:
        return np.zeros(len(graph), bool)
    return np.asarray(np.isfinite(graph.positions).all(axis=1))


def sources_of(matrix: csr_array) -> np.ndarray:
    """Return the row of each entry of a matrix, in the order of its `data`."""
    rows = np.arange(matrix.shape[0], dtype=np.int32)
    return np.repeat(rows, np.diff(matrix.indptr))


def with_values(matrix: csr_array, values: np.ndarray) -> csr_array:
    """Return a matrix that has its entries in the same places, with other values."""
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def membership(groups: np.ndarray, group_count: int, dtype: DTypeLike) -> csr_array:
    """Return a matrix with a row for each node, which has a 1 in the column of the node's group."""
    nodes = np.arange(len(groups), dtype=np.int32)
    ones = np.ones(len(groups), dtype)
    return csr_array((ones, (nodes, groups)), shape=(len(groups), group_count))


def summed_by_group(matrix: csr_array, members: csr_array) -> csr_array:
    """Return the sum of the entries from each group of nodes to each group. `members` comes from `membership`."""
    return (members.T @ (matrix @ members)).tocsr()


def optional_rows(values: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    """Return these rows of a column that a graph may lack."""
    return None if values is None else values[rows]


def _optional_array(values: ArrayLike | None, dtype: DTypeLike) -> np.ndarray | None:
    return None if values is None else np.asarray(values, dtype)


def _check_ends(pre: np.ndarray, post: np.ndarray, node_count: int) -> None:
    lowest = min(pre.min(initial=0), post.min(initial=0))
    highest = max(pre.max(initial=-1), post.max(initial=-1))
    if len(pre) != len(post) or lowest < 0 or highest >= node_count:
        raise UsageError(f"each link needs a pre and a post among the node numbers 0 to {node_count - 1}")


def _summed_matrix(
    pre: np.ndarray, post: np.ndarray, weights: np.ndarray, node_count: int
) -> tuple[csr_array, np.ndarray]:
    """Return the matrix of links in any order, and for each of its entries the first link that gave it."""
    if not len(pre):
        return _sorted_matrix(pre, post, weights, node_count), np.zeros(0, np.intp)
    order = order_by(pre, post)
    pre = pre[order]
    post = post[order]
    weights = weights[order]
    starts_a_pair = np.ones(len(pre), bool)
    starts_a_pair[1:] = (pre[1:] != pre[:-1]) | (post[1:] != post[:-1])
    if not starts_a_pair.all():
        firsts = np.flatnonzero(starts_a_pair)
        weights = np.add.reduceat(weights, firsts)
        pre = pre[firsts]
        post = post[firsts]
        order = order[firsts]
    return _sorted_matrix(pre, post, weights, node_count), order


def _sorted_matrix(pre: np.ndarray, post: np.ndarray, values: np.ndarray, node_count: int) -> csr_array:
    """Return the matrix of sorted links. Its indices are always 32-bit, so that each kernel is compiled once."""
    nodes = np.arange(node_count + 1, dtype=pre.dtype)
    starts = np.searchsorted(pre, nodes).astype(np.int32)
    targets = post.astype(np.int32, copy=False)
    return csr_array((values, targets, starts), shape=(node_count, node_count))
