"""What follows from degrees alone."""

import numpy as np

from nanoatlas.analysis.graph.model import Graph, sources_of


def correlation(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Pearson's; NaN if either is constant."""
    if not len(x):
        return np.nan
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    xy, xx, yy = (np.average(a * b, weights=weights) for a, b in ((x, y), (x, x), (y, y)))
    return float(xy / np.sqrt(xx * yy)) if min(xx, yy) > 1e-18 else np.nan


def degree_correlation(graph: Graph, source: str = "out", target: str = "in") -> float:
    """Over links, between the "in" or "out" degree of the source and that of the target."""
    degrees = {"out": graph.out_degrees, "in": graph.in_degrees}
    return correlation(np.repeat(degrees[source], graph.out_degrees), degrees[target][graph.links.indices])


def reciprocity(graph: Graph) -> float:
    """The share of links whose reverse is a link too."""
    return np.count_nonzero(graph.neighbours.data == 3) / graph.links.nnz if graph.links.nnz else np.nan


def rich_club(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """For k = 0, 1, ...: how many nodes have over k neighbours, and the share of their pairs that is linked."""
    both = graph.neighbours
    degrees = np.diff(both.indptr)
    members = len(graph) - np.cumsum(np.bincount(degrees))
    poorer = np.minimum(degrees[sources_of(both)], degrees[both.indices])
    ends = both.nnz - np.cumsum(np.bincount(poorer, minlength=len(members)))
    members, ends = members[members > 1], ends[members > 1]
    return members, ends / (members * (members - 1))
