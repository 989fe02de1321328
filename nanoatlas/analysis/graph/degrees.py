"""The measures that follow from degrees alone."""

import numpy as np

from nanoatlas.analysis.graph.model import MUTUAL, Graph, sources_of

_LEAST_VARIANCE = 1e-18  # below this, values count as constant


def correlation(x: np.ndarray, y: np.ndarray) -> float:
    """Return Pearson's correlation, or NaN if either series is empty or constant."""
    if not len(x):
        return np.nan
    x = x - x.mean()
    y = y - y.mean()
    x_variance = np.mean(x * x)
    y_variance = np.mean(y * y)
    if min(x_variance, y_variance) <= _LEAST_VARIANCE:
        return np.nan
    covariance = np.mean(x * y)
    return float(covariance / np.sqrt(x_variance * y_variance))


def degree_correlation(graph: Graph, source: str, target: str) -> float:
    """Return the correlation, over links, between the "in" or "out" degree of the source and that of the target."""
    degrees = {"out": graph.out_degrees, "in": graph.in_degrees}
    at_source = np.repeat(degrees[source], graph.out_degrees)
    at_target = degrees[target][graph.links.indices]
    return correlation(at_source, at_target)


def reciprocity(graph: Graph) -> float:
    """Return the share of links whose reverse is a link too, or NaN without links."""
    if not graph.links.nnz:
        return np.nan
    reciprocated = np.count_nonzero(graph.neighbours.data == MUTUAL)
    return reciprocated / graph.links.nnz


def rich_club(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Return for k = 0, 1, ... how many nodes have over k neighbours, and the share of their pairs that is linked."""
    neighbours = graph.neighbours
    degrees = np.diff(neighbours.indptr)
    members = len(graph) - np.cumsum(np.bincount(degrees))

    # A pair leaves the club together with its poorer node.
    poorer_degree = np.minimum(degrees[sources_of(neighbours)], degrees[neighbours.indices])
    leaving = np.bincount(poorer_degree, minlength=len(members))
    linked_pairs = neighbours.nnz - np.cumsum(leaving)

    has_pairs = members > 1
    members = members[has_pairs]
    all_pairs = members * (members - 1)
    return members, linked_pairs[has_pairs] / all_pairs
