"""The strongest simple paths through a weighted graph, where a path's strength is the product of its weights."""

import heapq
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import InputError

MAX_STEPS = 1_000_000  # that one search tries


@dataclass(frozen=True)
class WeightedGraph:
    """Directed edges between nodes that are numbered from 0. Weights lie between 0 and 1."""

    node_count: int
    starts: np.ndarray
    ends: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Path:
    nodes: tuple[int, ...]
    edges: tuple[int, ...]
    strength: float


def strongest_paths(
    graph: WeightedGraph, sources: np.ndarray, targets: np.ndarray, max_hops: int, count: int
) -> list[Path]:
    """Return the strongest paths from any source to any target that visit no node twice, strongest first.

    This is an A* search. It first finds, for every node and number of hops, the strongest walk onwards to a target.
    That bounds what a partial path can still become, so complete paths leave the queue in order of strength.
    """
    search = _Search(graph, targets, max_hops)
    for source in sources[search.best_onward[max_hops][sources] > 0].tolist():
        search.offer_step(Path((source,), (), 1.0), rank=0)

    found: list[Path] = []
    for _ in range(MAX_STEPS):
        if not search.queue or len(found) == count:
            return sorted(found, key=lambda path: -path.strength)
        path = search.advance()
        if path is not None:
            found.append(path)
    problem = f"the search for paths gave up after {MAX_STEPS:,} steps"
    raise InputError(problem, "lower --max-hops or --top, or raise --min-synapses", code="too-large")


def _best_onward(graph: WeightedGraph, is_target: np.ndarray, max_hops: int) -> list[np.ndarray]:
    """Return, for 0 to `max_hops` hops, the strength of each node's strongest walk to a target in that many or less."""
    best = [is_target.astype(np.float64)]
    for _ in range(max_hops):
        one_more_hop = best[-1].copy()
        np.maximum.at(one_more_hop, graph.starts, graph.weights * best[-1][graph.ends])
        best.append(one_more_hop)
    return best


class _Search:
    """The queue holds complete paths, and for each partial path only the best of the steps that it has not tried."""

    COMPLETE = -1  # in place of the rank of a step

    def __init__(self, graph: WeightedGraph, targets: np.ndarray, max_hops: int) -> None:
        self.graph = graph
        self.max_hops = max_hops
        self.is_target = np.zeros(graph.node_count, bool)
        self.is_target[targets] = True
        self.target_count = int(self.is_target.sum())
        self.best_onward = _best_onward(graph, self.is_target, max_hops)
        self.queue: list[tuple[float, tuple[int, ...], int, Path]] = []

        self._edges_by_start = np.lexsort((graph.ends, graph.starts))
        self._first_edge = np.searchsorted(graph.starts[self._edges_by_start], np.arange(graph.node_count + 1))
        self._ranked_steps: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def advance(self) -> Path | None:
        """Take the most promising entry from the queue, and return it if it is a complete path."""
        _, _, rank, path = heapq.heappop(self.queue)
        if rank == self.COMPLETE:
            return path
        self.offer_step(path, rank + 1)

        edges, _ = self._steps_after(path)
        edge = int(edges[rank])
        node = int(self.graph.ends[edge])
        if node in path.nodes:
            return None
        strength = path.strength * float(self.graph.weights[edge])
        longer = Path((*path.nodes, node), (*path.edges, edge), strength)
        if self.is_target[node]:
            heapq.heappush(self.queue, (-strength, longer.nodes, self.COMPLETE, longer))
        if len(longer.edges) < self.max_hops:
            self.offer_step(longer, rank=0)
        return None

    def offer_step(self, path: Path, rank: int) -> None:
        """Queue the step of this rank from the end of a path, if there is one. Ties go to the lower nodes."""
        edges, bounds = self._steps_after(path)
        if rank < len(edges) and self._has_a_target_left(path):
            nodes = (*path.nodes, int(self.graph.ends[edges[rank]]))
            heapq.heappush(self.queue, (-path.strength * float(bounds[rank]), nodes, rank, path))

    def _has_a_target_left(self, path: Path) -> bool:
        targets_visited = int(self.is_target[list(path.nodes)].sum())
        return targets_visited < self.target_count

    def _steps_after(self, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges that can lead a path on to a target, best first, and the most that each can keep of it."""
        node = path.nodes[-1]
        hops_left = self.max_hops - len(path.nodes)
        if (node, hops_left) not in self._ranked_steps:
            edges = self._edges_by_start[self._first_edge[node] : self._first_edge[node + 1]]
            bounds = self.graph.weights[edges] * self.best_onward[hops_left][self.graph.ends[edges]]
            best_first = np.argsort(-bounds, kind="stable")[: np.count_nonzero(bounds)]
            self._ranked_steps[node, hops_left] = (edges[best_first], bounds[best_first])
        return self._ranked_steps[node, hops_left]
