"""A connectome as a sparse directed graph, with what is known of its neurons and circuits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.core.columns import blank, concat, order_by, pick, take
from nanoatlas.core.errors import UsageError

if TYPE_CHECKING:
    from nanoatlas.query.store import Store
    from nanoatlas.spatial.shapes import SVOI
    from nanoatlas.store.snapshot import Snapshot


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Entry [i, j] of `weights` is the link from node i to node j. Measures of topology ignore self-links."""

    weights: csr_array  # with sorted indices and no duplicates
    ids: np.ndarray
    positions: np.ndarray | None = None  # a row for each node, in um; NaN where unknown
    types: np.ndarray | None = None  # text or None for each node
    regions: np.ndarray | None = None
    routes: np.ndarray | None = None  # um for each link, in the order of `weights.data`

    @classmethod
    def from_links(
        cls,
        pre: Any,
        post: Any,
        nodes: int | Sequence[str] | np.ndarray,
        *,
        weights: Any = None,
        routes: Any = None,
        positions: Any = None,
        types: Any = None,
        regions: Any = None,
    ) -> "Graph":
        """Links between node numbers. `nodes` is their count, or their ids. Repeated links add their weights."""
        ids = np.arange(nodes).astype(str) if isinstance(nodes, int | np.integer) else nodes
        pre, post, count = np.asarray(pre, np.int32), np.asarray(post, np.int32), len(ids)
        if len(pre) != len(post) or (
            len(pre) and not 0 <= min(pre.min(), post.min()) <= max(pre.max(), post.max()) < count
        ):
            raise UsageError(f"each link needs a pre and a post among the node numbers 0 to {count - 1}")
        weights = np.ones(len(pre), np.int32) if weights is None else np.asarray(weights)
        if len(pre):
            order = order_by(pre, post)
            pre, post, weights = pre[order], post[order], weights[order]
            first = np.r_[True, (pre[1:] != pre[:-1]) | (post[1:] != post[:-1])]
            if not first.all():
                weights = np.add.reduceat(weights, np.flatnonzero(first))
                pre, post, order = pre[first], post[first], order[first]
            routes = None if routes is None else np.asarray(routes)[order]
        return cls(
            _matrix(pre, post, weights, count),
            np.asarray(ids, object),
            None if positions is None else np.asarray(positions, np.float64),
            None if types is None else np.asarray(types, object),
            None if regions is None else np.asarray(regions, object),
            None if routes is None else np.asarray(routes, np.float64),
        )

    @classmethod
    def from_store(cls, store: "Store", svoi: "SVOI | None" = None, *, of: str = "neurons") -> "Graph":
        """The "neurons" or "somata" of an sVOI, in id order, and all circuits among them, weighted by synapses."""
        from nanoatlas.query.store import snapshot_of
        from nanoatlas.query.views import routed

        result, snapshot = store.query(svoi, of=of), routed(snapshot_of(store))
        return cls.among(snapshot, snapshot.catalogue.find(result.somata if of == "somata" else result.neurons))

    @classmethod
    def among(cls, snapshot: "Snapshot", numbers: np.ndarray) -> "Graph":
        from nanoatlas.query.scan import circuits_of

        catalogue, columns = snapshot.catalogue, ("neuron", "partner", "synapses", "length")
        places = np.full(len(catalogue), -1, np.int32)
        places[numbers] = np.arange(len(numbers))
        parts = (
            take(pick(t, *columns), places[t["partner"]] >= 0) for t in circuits_of(snapshot, "efferent", places >= 0)
        )
        table = concat([blank(*columns), *parts])
        return cls.from_links(
            places[table["neuron"]],
            places[table["partner"]],
            catalogue.ids[numbers],
            weights=table["synapses"],
            routes=table["length"] / 1000,
            positions=np.where(catalogue.has_soma[numbers, None], catalogue.somata[numbers] / 1000, np.nan),
            types=np.array(catalogue.texts["type"], object)[numbers],
            regions=np.array(catalogue.regions, object)[numbers],
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Graph: {len(self):,} nodes, {self.weights.nnz:,} links>"

    @property
    def pre(self) -> np.ndarray:
        """The source of each link, in the order of `weights.data`."""
        return sources_of(self.weights)

    @property
    def post(self) -> np.ndarray:
        return self.weights.indices

    @cached_property
    def links(self) -> csr_array:
        """1 for each link between two different nodes."""
        pre = self.pre
        apart = pre != self.post
        return _matrix(pre[apart], self.post[apart], np.ones(np.count_nonzero(apart), np.int8), len(self))

    @cached_property
    def neighbours(self) -> csr_array:
        """For each pair that is linked either way: 1 from row to column only, 2 back only, 3 both."""
        both = self.links + 2 * self.links.T.tocsr()
        both.sort_indices()
        return _matrix(sources_of(both), both.indices, both.data.astype(np.int8), len(self))

    @cached_property
    def out_degrees(self) -> np.ndarray:
        return np.diff(self.links.indptr).astype(np.int64)

    @cached_property
    def in_degrees(self) -> np.ndarray:
        return np.bincount(self.links.indices, minlength=len(self))

    def rewired(self, links: csr_array) -> "Graph":
        """The same nodes with other links."""
        return replace(self, weights=links, routes=None)

    def undirected(self) -> "Graph":
        """Every link both ways, with weight 1."""
        both = self.neighbours
        return self.rewired(csr_array((np.ones(both.nnz, np.int8), both.indices, both.indptr), shape=both.shape))


def sources_of(matrix: csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def _matrix(pre: np.ndarray, post: np.ndarray, values: np.ndarray, count: int) -> csr_array:
    """Of sorted links. Indices are always 32-bit, so that each kernel is compiled once."""
    starts = np.searchsorted(pre, np.arange(count + 1, dtype=pre.dtype)).astype(np.int32)
    return csr_array((values, post.astype(np.int32, copy=False), starts), shape=(count, count))
