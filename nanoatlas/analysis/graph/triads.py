"""Triples of nodes. One count of the triangles at each node gives every kind of clustering, and the motif census.

For the census, igraph takes 8 times as long and networkx 270 times. See this package's docstring.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from nanoatlas.analysis.graph.model import INCOMING, MUTUAL, OUTGOING, Graph, higher_neighbours, sources_of
from nanoatlas.analysis.graph.sampling import Estimate, estimate_ratio, estimate_total, sample_nodes
from nanoatlas.core.jit import kernel

# Holland and Leinhardt's names, whose digits count the mutual, one-way and empty pairs, each with an example.
MOTIFS = {
    "003": "",
    "012": "a>b",
    "102": "a>b b>a",
    "021D": "b>a b>c",
    "021U": "a>b c>b",
    "021C": "a>b b>c",
    "111D": "a>b b>a c>b",
    "111U": "a>b b>a b>c",
    "030T": "a>b b>c a>c",
    "030C": "a>b b>c c>a",
    "201": "a>b b>a b>c c>b",
    "120D": "b>a b>c a>c c>a",
    "120U": "a>b c>b a>c c>a",
    "120C": "a>b b>c a>c c>a",
    "210": "a>b b>c c>b a>c c>a",
    "300": "a>b b>a b>c c>b a>c c>a",
}
# The places in MOTIFS of the triples that are not connected.
_EMPTY = 0
_LONE_ONE_WAY = 1
_LONE_MUTUAL = 2
_UNLINKED = 0  # beside the three codes of `Graph.neighbours`

# The arrays of this module have a place for each way in which two nodes can be neighbours: its code less 1.
_CODES = (OUTGOING, INCOMING, MUTUAL)
_LINKS_EITHER_WAY = np.array([1, 1, 2])
_LINKS_OUT = np.array([1, 0, 1])


@dataclass(frozen=True, eq=False)
class Triads:
    """What surrounds some nodes of a graph: all of them, or a sample.

    Attributes:
        node_count: Of the whole graph.
        one_way_pairs: Of the whole graph.
        mutual_pairs: Of the whole graph.
        nodes: The numbers of the nodes that were looked at.
        neighbours: At [node, code], how many neighbours of that kind the node has.
        triangles: At [node, code to u, code to w, code from u to w], how many such triangles it has, with each
            pair of neighbours in one order only.
    """

    node_count: int
    one_way_pairs: int
    mutual_pairs: int
    nodes: np.ndarray
    neighbours: np.ndarray
    triangles: np.ndarray

    @property
    def directed_clustering(self) -> Estimate:
        """Fagiolo's coefficient, as in networkx: the mean share of a node's possible directed triangles that exist."""
        degrees = self.neighbours @ _LINKS_EITHER_WAY
        mutual = self.neighbours[:, MUTUAL - 1]
        possible = degrees * (degrees - 1) - 2 * mutual
        shares = self._links_among(_LINKS_EITHER_WAY) / np.maximum(possible, 1)
        return self._mean(shares)

    @property
    def target_clustering(self) -> Estimate:
        """The share of the possible links among a node's targets that exist, averaged over nodes with two or more."""
        degrees = self.neighbours @ _LINKS_OUT
        possible = degrees * (degrees - 1)
        shares = self._links_among(_LINKS_OUT) / np.maximum(possible, 1)
        return estimate_ratio(shares, degrees > 1, self.node_count)

    @property
    def undirected_clustering(self) -> Estimate:
        """The mean share of a node's pairs of neighbours that are neighbours themselves."""
        shares = self._closed_pairs() / np.maximum(self._neighbour_pairs(), 1)
        return self._mean(shares)

    @property
    def transitivity(self) -> Estimate:
        """Three times the triangles over the connected triples, whatever the directions."""
        return estimate_ratio(self._closed_pairs(), self._neighbour_pairs(), self.node_count)

    def _mean(self, values: np.ndarray) -> Estimate:
        return estimate_ratio(values, np.ones(len(self.nodes)), self.node_count)

    def _links_among(self, weight_of_neighbour: np.ndarray) -> np.ndarray:
        """Count the links among each node's neighbours, each as often as the weights of its two ends multiply to."""
        weights = np.einsum("i,j,k->ijk", weight_of_neighbour, weight_of_neighbour, _LINKS_EITHER_WAY)
        return self.triangles.reshape(-1, weights.size) @ weights.ravel()

    def _closed_pairs(self) -> np.ndarray:
        return self.triangles.sum(axis=(1, 2, 3))

    def _neighbour_pairs(self) -> np.ndarray:
        degrees = self.neighbours.sum(axis=1)
        return degrees * (degrees - 1) // 2

    def census(self) -> dict[str, Estimate]:
        """Return how many triples there are of each of MOTIFS."""
        terms = self._connected_triples()

        # A linked pair is in node_count - 2 triples. Those that are not connected have no other link.
        third_nodes = max(self.node_count - 2, 0)
        upper_counts = [0] * len(MOTIFS)
        upper_counts[_LONE_ONE_WAY] = self.one_way_pairs * third_nodes
        upper_counts[_LONE_MUTUAL] = self.mutual_pairs * third_nodes
        one_way_in_connected = np.array([int(name[1]) for name in MOTIFS]) @ terms
        mutual_in_connected = np.array([int(name[0]) for name in MOTIFS]) @ terms
        terms[_LONE_ONE_WAY] = -one_way_in_connected
        terms[_LONE_MUTUAL] = -mutual_in_connected

        # All the other triples are empty.
        upper_counts[_EMPTY] = math.comb(self.node_count, 3) - sum(upper_counts)
        terms[_EMPTY] = -terms.sum(axis=0)

        census = {}
        for name, upper_count, at_nodes in zip(MOTIFS, upper_counts, terms, strict=True):
            thrice = estimate_total(at_nodes, self.node_count)
            count = upper_count + round(thrice.value / 3)
            census[name] = Estimate(max(count, 0), thrice.error / 3)
        return census

    def _connected_triples(self) -> np.ndarray:
        """Return at [motif, node] terms that sum to three times the count, as a triangle is met at each corner."""
        terms = np.zeros((len(MOTIFS), len(self.nodes)))
        for to_u, to_w in product(_CODES, repeat=2):
            choices_of_u = self.neighbours[:, to_u - 1]
            choices_of_w = self.neighbours[:, to_w - 1]
            if to_u == to_w:
                choices_of_w = choices_of_w - 1
            triangles = self.triangles[:, to_u - 1, to_w - 1]
            open_triples = choices_of_u * choices_of_w / 2 - triangles.sum(axis=1)
            terms[_motif_number(to_u, to_w, _UNLINKED)] += 3 * open_triples
            for across in _CODES:
                terms[_motif_number(to_u, to_w, across)] += triangles[:, across - 1]
        return terms


@cache
def _motif_number(a_to_b: int, a_to_c: int, b_to_c: int) -> int:
    """Return the place in MOTIFS of the triple whose pairs have these codes. Its degrees tell all sixteen apart."""
    links = []
    for first, second, code in (("a", "b", a_to_b), ("a", "c", a_to_c), ("b", "c", b_to_c)):
        if code in (OUTGOING, MUTUAL):
            links.append(f"{first}>{second}")
        if code in (INCOMING, MUTUAL):
            links.append(f"{second}>{first}")
    known = [_sorted_degrees(example) for example in MOTIFS.values()]
    return known.index(_sorted_degrees(" ".join(links)))


def _sorted_degrees(links: str) -> list[tuple[int, int]]:
    return sorted((links.count(f"{node}>"), links.count(f">{node}")) for node in "abc")


def cost_of_triads(graph: Graph) -> float:
    """Return about how many steps it takes to count the triangles at every node."""
    degrees = np.diff(graph.neighbours.indptr).astype(np.float64)
    return float(degrees @ np.diff(higher_neighbours(graph).indptr))


def count_triads(graph: Graph, seed: int = 0, work: float | None = None) -> Triads:
    """Count at every node, or at a sample if that would take more than `work`."""
    nodes = sample_nodes(len(graph), cost_of_triads(graph), seed, work)
    return count_triads_at(graph, nodes)


def count_triads_at(graph: Graph, nodes: np.ndarray) -> Triads:
    """Count the neighbours and the triangles of these nodes."""
    neighbours = graph.neighbours
    rows = neighbours if len(nodes) == len(graph) else neighbours[nodes]
    row_and_code = sources_of(rows) * np.int64(len(_CODES)) + rows.data - 1
    by_code = np.bincount(row_and_code, minlength=len(nodes) * len(_CODES))
    mutual_pairs = int(np.count_nonzero(neighbours.data == MUTUAL)) // 2
    higher = higher_neighbours(graph)
    triangles = _count_triangles(rows.indptr, rows.indices, rows.data, higher.indptr, higher.indices, higher.data)
    return Triads(
        node_count=len(graph),
        one_way_pairs=neighbours.nnz // 2 - mutual_pairs,
        mutual_pairs=mutual_pairs,
        nodes=nodes,
        neighbours=by_code.reshape(-1, len(_CODES)),
        triangles=triangles,
    )


@kernel
def _count_triangles(
    starts: np.ndarray,
    others: np.ndarray,
    codes: np.ndarray,
    higher_starts: np.ndarray,
    higher_others: np.ndarray,
    higher_codes: np.ndarray,
) -> np.ndarray:
    """Return `Triads.triangles`, from some rows of `Graph.neighbours` and all `higher_neighbours`.

    The neighbours of a node are marked with their codes. Each neighbour u then goes through its higher neighbours w,
    and a marked one closes a triangle. A hub has few higher neighbours, so it costs its many partners little.
    """
    triangles = np.zeros((len(starts) - 1, 3, 3, 3), np.int64)
    code_to = np.zeros(len(higher_starts) - 1, np.int8)
    for row in range(len(starts) - 1):
        first = starts[row]
        stop = starts[row + 1]
        for link in range(first, stop):
            code_to[others[link]] = codes[link]
        for link in range(first, stop):
            u = others[link]
            for across in range(higher_starts[u], higher_starts[u + 1]):
                w = higher_others[across]
                if code_to[w] != _UNLINKED:
                    triangles[row, codes[link] - 1, code_to[w] - 1, higher_codes[across] - 1] += 1
        for link in range(first, stop):
            code_to[others[link]] = _UNLINKED
    return triangles
