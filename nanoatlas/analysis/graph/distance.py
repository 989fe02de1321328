"""How wiring depends on the distance between somata."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from nanoatlas.analysis.graph.model import Graph, has_position, rewired, sources_of
from nanoatlas.analysis.graph.sampling import Estimate, estimate_total, sample_nodes
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.jit import kernel

_BINS = 20
_DISTANCES_IN_MEMORY = 2**20
_STEPS_FOR_A_DISTANCE = 25  # finding and sorting one distance costs about as much as so many steps along links
_LENGTHS_FOR_A_QUANTILE = 10**5

_MOST_NODES = 200_000  # for the null that keeps distances, whose cost grows with their square
_SHELLS = 128
_UNPLACED_SHELL = _SHELLS + 1  # holds the nodes without a position
_OWN_SHELL = _SHELLS + 2  # holds the source itself
_RANDOM_STREAM = 6


def _positions(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of all nodes, and of those that have one."""
    placed = has_position(graph)
    if graph.positions is None or placed.sum() < 2:
        raise Undefined("distances need two neurons with a soma")
    return graph.positions, graph.positions[placed]


def _diagonal(points: np.ndarray) -> float:
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def connection_probability(graph: Graph, seed: int = 0, work: float | None = None) -> pd.DataFrame:
    """Return the share of the ordered pairs of placed nodes that is linked, in bins from `from_um` up to `to_um`."""
    positions, points = _positions(graph)
    lengths = _link_lengths(graph, positions)
    if not lengths.any():
        raise Undefined("no circuit joins two somata that lie apart")
    edges = _bin_edges(lengths, _diagonal(points))
    circuits, _ = np.histogram(lengths, edges)
    pairs, pair_errors = np.transpose(_count_pairs(points, edges, seed, work))

    table = pd.DataFrame({"from_um": edges[:-1], "to_um": edges[1:]})
    table["pairs"] = np.maximum(np.rint(pairs).astype(np.int64), circuits)
    table["circuits"] = circuits
    table["probability"] = table.circuits / table.pairs
    table["error"] = table.probability * pair_errors / table.pairs
    return table[table.pairs > 0].reset_index(drop=True)


def _link_lengths(graph: Graph, positions: np.ndarray) -> np.ndarray:
    """Return the distance that each link between two placed nodes spans."""
    pre = sources_of(graph.links)
    post = graph.links.indices
    squares = np.zeros(len(pre))
    for coordinate in positions.T:
        squares += (coordinate[pre] - coordinate[post]) ** 2
    lengths = np.sqrt(squares)
    return lengths[np.isfinite(lengths)]


def _bin_edges(lengths: np.ndarray, diagonal: float) -> np.ndarray:
    """Return zero, then round logarithmic steps from the shortest links to just past the farthest pair."""
    stride = len(lengths) // _LENGTHS_FOR_A_QUANTILE + 1
    shortest = np.quantile(lengths[lengths > 0][::stride], 0.01)
    steps = np.geomspace(shortest, 1.02 * diagonal, _BINS)
    rounded = [float(f"{step:.3g}") for step in steps]
    return np.unique([0, *rounded])


def _count_pairs(points: np.ndarray, edges: np.ndarray, seed: int, work: float | None) -> list[Estimate]:
    """Return the number of ordered pairs in each bin of distance."""
    point_count = len(points)
    sources = sample_nodes(point_count, _STEPS_FOR_A_DISTANCE * point_count**2, seed, work)
    part_count = len(sources) * point_count // _DISTANCES_IN_MEMORY + 1
    rows = []
    for part in np.array_split(sources, min(part_count, len(sources))):
        distances = np.sort(cdist(points[part], points), axis=1)
        for from_one_source in distances:
            rows.append(np.diff(from_one_source.searchsorted(edges)))
    pairs = np.array(rows)
    pairs[:, 0] -= 1  # a node and itself are no pair
    return [estimate_total(in_bin, point_count) for in_bin in pairs.T]


def keeping_distances(graph: Graph, seed: int = 0) -> Iterator[Graph]:
    """Yield endless random graphs in which each link keeps its source and, nearly, its length."""
    positions, points = _positions(graph)
    if len(graph) > _MOST_NODES:
        raise Undefined(f"the null that keeps distances takes up to {_MOST_NODES:,} neurons; use a smaller sVOI")
    rng = np.random.default_rng([seed, _RANDOM_STREAM])
    links = graph.links
    scale = _diagonal(points) or 1
    scaled = np.ascontiguousarray(positions / scale)
    while True:
        kernel_seed = int(rng.integers(2**31))
        targets = _redraw_targets(links.indptr, links.indices, scaled, kernel_seed)
        yield rewired(graph, csr_array((links.data, targets, links.indptr), links.shape))


@kernel
def _redraw_targets(starts: np.ndarray, targets: np.ndarray, points: np.ndarray, seed: int) -> np.ndarray:
    """Return a new target for each link. No two points may be more than 1 apart.

    The other nodes are sorted into shells around each source, and near shells are the thinnest. From each shell the
    source draws as many targets as it had there, in one pass, which leaves them in order.
    """
    np.random.seed(seed)
    node_count = len(points)
    new_targets = np.empty_like(targets)
    shell_of = np.empty(node_count, np.int64)
    for source in range(node_count):
        unseen = np.zeros(_OWN_SHELL + 1, np.int64)
        for other in range(node_count):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[source, axis] - points[other, axis]) ** 2
            if other == source:
                shell = _OWN_SHELL
            elif np.isnan(square):
                shell = _UNPLACED_SHELL
            else:
                distance = np.sqrt(square)
                shell = int(np.sqrt(distance) * _SHELLS)
            shell_of[other] = shell
            unseen[shell] += 1

        wanted = np.zeros(_OWN_SHELL + 1, np.int64)
        for link in range(starts[source], starts[source + 1]):
            wanted[shell_of[targets[link]]] += 1

        link = starts[source]
        for other in range(node_count):
            shell = shell_of[other]
            if wanted[shell] and np.random.random() * unseen[shell] < wanted[shell]:
                new_targets[link] = other
                link += 1
                wanted[shell] -= 1
            unseen[shell] -= 1
    return new_targets
