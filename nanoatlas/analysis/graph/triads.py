"""Triples of nodes. One count of the triangles at each node gives every kind of clustering and the motif census."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from nanoatlas.analysis.graph.model import Graph, sources_of
from nanoatlas.analysis.graph.sampling import Estimate, ratio, sample, total
from nanoatlas.core.jit import kernel

# Holland and Leinhardt's names (mutual, one-way and empty pairs), each with one example of its links.
MOTIFS = {
    "003": "",
    "012": "ab",
    "102": "ab ba",
    "021D": "ba bc",
    "021U": "ab cb",
    "021C": "ab bc",
    "111D": "ab ba cb",
    "111U": "ab ba bc",
    "030T": "ab bc ac",
    "030C": "ab bc ca",
    "201": "ab ba bc cb",
    "120D": "ba bc ac ca",
    "120U": "ab cb ac ca",
    "120C": "ab bc ac ca",
    "210": "ab bc cb ac ca",
    "300": "ab ba bc cb ac ca",
}
# The codes of `Graph.neighbours`, 1 to 3, as indices 0 to 2: how many links each has, and whether one leads out.
_LINKS, _OUT = np.array([1, 1, 2]), np.array([1, 0, 1])


@cache
def _motif(ab: int, ac: int, bc: int) -> int:
    """The place in MOTIFS of the triple whose pairs have these codes. Its nodes' degrees tell all sixteen apart."""

    def degrees(links: list[str]) -> list[tuple[int, int]]:
        return sorted(
            (sum(link[0] == node for link in links), sum(link[1] == node for link in links)) for node in "abc"
        )

    pairs = (("ab", ab), ("ac", ac), ("bc", bc))
    links = [link for pair, code in pairs for bit, link in ((1, pair), (2, pair[::-1])) if code & bit]
    return [degrees(example.split()) for example in MOTIFS.values()].index(degrees(links))


@dataclass(frozen=True, eq=False)
class Triads:
    """What surrounds each of `nodes`, which are all `count` of a graph or a sample of them."""

    count: int
    nodes: np.ndarray
    kinds: np.ndarray  # [node, code]: its neighbours
    triangles: np.ndarray  # [node, code to u, code to w, code from u to w], for u < w
    pairs: tuple[int, int]  # one-way and mutual, in the whole graph

    def _weighted(self, to_u: np.ndarray, to_w: np.ndarray, across: np.ndarray) -> np.ndarray:
        return self.triangles.reshape(-1, 27) @ np.einsum("i,j,k->ijk", to_u, to_w, across).ravel()

    @property
    def local_clustering(self) -> np.ndarray:
        """Fagiolo's, which networkx uses for directed graphs. 0 at a node with under two neighbours."""
        degrees = self.kinds @ _LINKS
        return self._weighted(_LINKS, _LINKS, _LINKS) / np.maximum(degrees * (degrees - 1) - 2 * self.kinds[:, 2], 1)

    @property
    def clustering(self) -> Estimate:
        return ratio(self.local_clustering, np.ones(len(self.nodes)), self.count)

    @property
    def out_clustering(self) -> Estimate:
        """The share of possible links among a node's targets, averaged over nodes with two or more."""
        degrees = self.kinds @ _OUT
        shares = self._weighted(_OUT, _OUT, _LINKS) / np.maximum(degrees * (degrees - 1), 1)
        return ratio(shares, degrees > 1, self.count)

    @property
    def undirected_clustering(self) -> Estimate:
        closed, wedges = self._wedges()
        return ratio(closed / np.maximum(wedges, 1), np.ones(len(self.nodes)), self.count)

    @property
    def transitivity(self) -> Estimate:
        """3 x triangles / connected triples, whatever the directions."""
        return ratio(*self._wedges(), self.count)

    def _wedges(self) -> tuple[np.ndarray, np.ndarray]:
        degrees = self.kinds.sum(axis=1)
        return self.triangles.sum(axis=(1, 2, 3)), degrees * (degrees - 1) // 2

    def census(self) -> dict[str, Estimate]:
        """How many triples there are of each of MOTIFS."""
        terms = np.zeros((len(MOTIFS), len(self.nodes)))  # three times over, as a triangle is met at each corner
        for u, w in product(range(3), repeat=2):
            wedges = self.kinds[:, u] * (self.kinds[:, w] - (u == w)) / 2
            terms[_motif(u + 1, w + 1, 0)] += 3 * (wedges - self.triangles[:, u, w].sum(axis=1))
            for across in range(3):
                terms[_motif(u + 1, w + 1, across + 1)] += self.triangles[:, u, w, across]
        # A linked pair is in count - 2 triples. Those not yet met have no other link.
        mutual, one_way = (np.array([int(name[i]) for name in MOTIFS]) for i in (0, 1))
        terms[1:3] = -np.array([one_way @ terms, mutual @ terms])
        terms[0] = -terms.sum(axis=0)
        lone = [pairs * max(self.count - 2, 0) for pairs in self.pairs]
        known = [self.count * (self.count - 1) * (self.count - 2) // 6 - sum(lone), *lone, *[0] * 13]
        sums = (total(row, self.count) for row in terms)
        return {
            name: Estimate(max(fixed + round(value / 3), 0), error / 3)
            for name, fixed, (value, error) in zip(MOTIFS, known, sums, strict=True)
        }


def wedge_work(graph: Graph) -> float:
    return float((np.diff(graph.neighbours.indptr).astype(np.float64) ** 2).sum()) / 2


def triads(graph: Graph, seed: int = 0, work: float | None = None) -> Triads:
    return triads_at(graph, sample(len(graph), wedge_work(graph), seed, work))


def triads_at(graph: Graph, nodes: np.ndarray) -> Triads:
    both = graph.neighbours
    rows = both if len(nodes) == len(graph) else both[nodes]
    kinds = np.bincount(sources_of(rows) * np.int64(3) + rows.data - 1, minlength=3 * len(nodes)).reshape(-1, 3)
    mutual = int(np.count_nonzero(both.data == 3)) // 2
    triangles = _triangles(both.indptr, both.indices, both.data, nodes)
    return Triads(len(graph), nodes, kinds, triangles, (both.nnz // 2 - mutual, mutual))


@kernel
def _triangles(starts: np.ndarray, others: np.ndarray, codes: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    found, near = np.zeros((len(nodes), 3, 3, 3), np.int64), np.zeros(len(starts) - 1, np.int8)
    for i, node in enumerate(nodes):
        for link in range(starts[node], starts[node + 1]):
            near[others[link]] = codes[link]
        for link in range(starts[node], starts[node + 1]):
            u = others[link]
            for across in range(starts[u + 1] - 1, starts[u] - 1, -1):
                w = others[across]
                if w < u:
                    break
                if near[w]:
                    found[i, codes[link] - 1, near[w] - 1, codes[across] - 1] += 1
        for link in range(starts[node], starts[node + 1]):
            near[others[link]] = 0
    return found
