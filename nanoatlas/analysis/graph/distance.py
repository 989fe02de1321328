"""How wiring depends on the distance between somata."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from nanoatlas.analysis.graph.model import Graph, sources_of
from nanoatlas.analysis.graph.sampling import sample, total
from nanoatlas.analysis.registry import Undefined
from nanoatlas.core.jit import kernel

_CHUNK = 2**20  # distances in memory at a time
_SHELLS = 128
MOST_NODES = 200_000  # for the null that keeps distances, whose cost grows with their square


def _placed(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """The positions, and which nodes have one."""
    if graph.positions is None or np.isfinite(graph.positions).all(axis=1).sum() < 2:
        raise Undefined("distances need two neurons with a soma")
    return graph.positions, np.isfinite(graph.positions).all(axis=1)


def connection_probability(graph: Graph, bins: int = 20, seed: int = 0, work: float | None = None) -> pd.DataFrame:
    """Of the ordered pairs of placed nodes from `from_um` up to `to_um` apart, the share that is linked."""
    positions, placed = _placed(graph)
    pre, post, points = sources_of(graph.links), graph.links.indices, positions[placed]
    lengths = np.sqrt(sum((column[pre] - column[post]) ** 2 for column in positions.T))
    lengths = lengths[np.isfinite(lengths)]
    if not lengths.any():
        raise Undefined("no circuit joins two somata that lie apart")
    some = lengths[lengths > 0][:: len(lengths) // 10**5 + 1]
    steps = np.geomspace(np.quantile(some, 0.01), 1.02 * np.linalg.norm(np.ptp(points, axis=0)), bins)
    edges = np.unique([0, *(float(f"{edge:.3g}") for edge in steps)])
    sources = sample(len(points), 25 * len(points) ** 2, seed, work)
    pairs = np.concatenate(
        [
            [np.diff(row.searchsorted(edges)) for row in np.sort(cdist(points[part], points), axis=1)]
            for part in np.array_split(sources, min(len(sources) * len(points) // _CHUNK + 1, len(sources)))
        ]
    )
    pairs[:, 0] -= 1  # a node and itself
    counts, errors = np.array([total(column, len(points)) for column in pairs.T]).T
    circuits = np.histogram(lengths, edges)[0]
    counts = np.maximum(np.rint(counts).astype(np.int64), circuits)
    table = pd.DataFrame({"from_um": edges[:-1], "to_um": edges[1:], "pairs": counts, "circuits": circuits})
    table["probability"] = table.circuits / table.pairs
    table["error"] = table.probability * errors / table.pairs
    return table[table.pairs > 0].reset_index(drop=True)


def keeping_distances(graph: Graph, seed: int = 0) -> Iterator[Graph]:
    """Endless random graphs in which each link keeps its source and, nearly, its length."""
    positions, placed = _placed(graph)
    if len(graph) > MOST_NODES:
        raise Undefined(f"the null that keeps distances takes up to {MOST_NODES:,} neurons; use a smaller sVOI")
    links, rng = graph.links, np.random.default_rng([seed, 6])
    scaled = np.ascontiguousarray(positions / (np.linalg.norm(np.ptp(positions[placed], axis=0)) or 1))
    while True:
        targets = _redraw(links.indptr, links.indices, scaled, int(rng.integers(2**31)))
        yield graph.rewired(csr_array((links.data, targets, links.indptr), links.shape))


@kernel
def _redraw(starts: np.ndarray, targets: np.ndarray, points: np.ndarray, seed: int) -> np.ndarray:
    """From each shell around each node, as many targets as it had there. Nodes without a position form one shell."""
    np.random.seed(seed)
    drawn, shells = np.empty_like(targets), np.empty(len(points), np.int64)
    for node in range(len(points)):
        wanted, left = np.zeros(_SHELLS + 3, np.int64), np.zeros(_SHELLS + 3, np.int64)
        for other in range(len(points)):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[node, axis] - points[other, axis]) ** 2
            shell = _SHELLS + 1 if np.isnan(square) else int(np.sqrt(np.sqrt(square)) * _SHELLS)
            shells[other] = shell if other != node else _SHELLS + 2
            left[shells[other]] += 1
        for link in range(starts[node], starts[node + 1]):
            wanted[shells[targets[link]]] += 1
        link = starts[node]
        for other in range(len(points)):
            shell = shells[other]
            if wanted[shell] and np.random.random() * left[shell] < wanted[shell]:
                drawn[link] = other
                link += 1
                wanted[shell] -= 1
            left[shell] -= 1
    return drawn
