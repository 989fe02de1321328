"""The graph of the sVOI's neurons and all circuits among them: its degrees, hubs, communities and components.

network_clustering.py, network_paths.py and network_motifs.py hold the other measures of this group.
"""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from nanoatlas.analysis.graph import degrees as degree_measures
from nanoatlas.analysis.graph.communities import Communities, find_communities
from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.graph.sampling import Estimate
from nanoatlas.analysis.graph.small_world import random_references
from nanoatlas.analysis.measure import Group, Measured
from nanoatlas.analysis.panels import Bars, Column, CurveAndNull, Dots, Histogram
from nanoatlas.analysis.scopes.base import Scope, shared
from nanoatlas.analysis.undefined import Undefined

GROUP = Group("network")

NEURON = Column("neuron_id", "neuron")
_IN_DEGREE = Column("in_degree", "in-degree (partners)")
_OUT_DEGREE = Column("out_degree", "out-degree (partners)")
_HUB_DEVIATIONS = 2


@shared
def _graph(scope: Scope) -> Graph:
    return scope.graph()


def graph_of_several(scope: Scope) -> Graph:
    """Return the scope's graph, if it has two nodes or more."""
    graph = _graph(scope)
    if len(graph) < 2:
        raise Undefined(f"a network needs two neurons, and there is {'only one' if len(graph) else 'none'} here")
    return graph


def graph_with_links(scope: Scope) -> Graph:
    """Return the scope's graph, if it has a link between two nodes."""
    graph = graph_of_several(scope)
    if not graph.links.nnz:
        raise Undefined("no circuit joins two of these neurons")
    return graph


def sample_note(scope: Scope, sample_size: int) -> str:
    """Say so if a measure was taken at fewer than all nodes."""
    node_count = len(_graph(scope))
    if sample_size >= node_count:
        return ""
    return f"sampled at {sample_size:,} of {node_count:,} neurons; --exact takes all"


def null_note(count: int, kept: str = "degrees") -> str:
    """Say against how many random graphs a measure was set, and what they keep."""
    graphs = "graphs" if count > 1 else "graph"
    return f"against {count} random {graphs} with the same {kept}"


def estimated(estimate: Estimate, note: str, why_undefined: str) -> Measured:
    """Return an estimate as the value of a measure."""
    if np.isnan(estimate.value):
        raise Undefined(why_undefined)
    return Measured(estimate.value, note, estimate.error)


@shared
def references(scope: Scope) -> list[Graph]:
    """Return the undirected random graphs that the rich club and small-worldness are set against."""
    return random_references(graph_with_links(scope), scope.options.seed)


@shared
def strong_components(scope: Scope) -> np.ndarray:
    """Return the strongly connected component of each node."""
    _, labels = connected_components(graph_of_several(scope).links, connection="strong")
    return labels


@GROUP.measure(aliases=("edges",))
def links(scope: Scope) -> int:
    """Circuits between two different neurons of the sVOI, wherever their synapses lie."""
    return _graph(scope).links.nnz


@GROUP.measure(aliases=("graph_density",))
def connection_density(scope: Scope) -> float:
    """The share of ordered pairs of neurons that are linked."""
    node_count = len(graph_of_several(scope))
    return links(scope) / (node_count * (node_count - 1))


@GROUP.measure()
def mean_degree(scope: Scope) -> float:
    """Links for each neuron: the mean in-degree, which is the mean out-degree."""
    return links(scope) / len(graph_of_several(scope))


@GROUP.measure()
def reciprocity(scope: Scope) -> float:
    """The share of links whose reverse is a link too."""
    return degree_measures.reciprocity(graph_with_links(scope))


@GROUP.measure(
    Histogram(_IN_DEGREE, "neurons"),
    Histogram(_OUT_DEGREE, "neurons"),
    Dots(_OUT_DEGREE, _IN_DEGREE),
    aliases=("degree",),
)
def degrees(scope: Scope) -> pd.DataFrame:
    """Each neuron's partners and synapses, in and out."""
    graph = graph_of_several(scope)
    columns = {
        "neuron_id": graph.ids,
        "in_degree": graph.in_degrees,
        "out_degree": graph.out_degrees,
        "in_synapses": graph.weights.sum(axis=0),
        "out_synapses": graph.weights.sum(axis=1),
    }
    return pd.DataFrame(columns)


@GROUP.measure(aliases=("degree_assortativity",))
def assortativity(scope: Scope) -> float:
    """Correlation, over links, of the source's out-degree with the target's in-degree."""
    correlation = degree_correlations(scope)["out_in"]
    if np.isnan(correlation):
        raise Undefined("the degrees do not vary")
    return correlation


@GROUP.measure(aliases=("degree_correlation",))
@shared
def degree_correlations(scope: Scope) -> dict[str, float]:
    """Correlation, over links, of each kind of degree at source and target; and of a neuron's own two degrees."""
    graph = graph_with_links(scope)
    correlations = {}
    for source in ("out", "in"):
        for target in ("out", "in"):
            correlations[f"{source}_{target}"] = degree_measures.degree_correlation(graph, source, target)
    correlations["own"] = degree_measures.correlation(graph.in_degrees, graph.out_degrees)
    return correlations


@GROUP.measure(Bars(Column("degree", "in- plus out-degree (partners)"), NEURON))
def hubs(scope: Scope) -> pd.DataFrame:
    """Neurons whose in- plus out-degree is over two standard deviations above the mean."""
    graph = graph_with_links(scope)
    table = degrees(scope)
    table["degree"] = graph.in_degrees + graph.out_degrees
    threshold = table.degree.mean() + _HUB_DEVIATIONS * table.degree.std(ddof=0)
    table = table[table.degree > threshold]
    if not len(table):
        raise Undefined("no neuron's degree is two standard deviations above the mean")
    return table.sort_values("degree", ascending=False, kind="stable").reset_index(drop=True)


@GROUP.measure(
    CurveAndNull(
        Column("coefficient", "linked (share of pairs)"),
        Column("degree", "neurons with more than this many neighbours (count)"),
    )
)
def rich_club(scope: Scope) -> Measured:
    """How densely the neurons with more than each number of neighbours are linked, beside graphs of equal degrees."""
    members, coefficients = degree_measures.rich_club(graph_with_links(scope))
    drawn = []
    for reference in references(scope):
        _, of_reference = degree_measures.rich_club(reference)
        drawn.append(of_reference)
    null = pd.DataFrame(drawn)

    table = pd.DataFrame({"degree": np.arange(len(members)), "neurons": members, "coefficient": coefficients})
    table["null_mean"] = null.mean()
    table["null_sd"] = null.std()
    table["normalized"] = table.coefficient / table.null_mean
    return Measured(table, null_note(len(null)))


@shared
def _communities(scope: Scope) -> Communities:
    return find_communities(graph_with_links(scope), scope.options.seed)


@GROUP.measure(Histogram(Column("community", "community (rank by size)"), "neurons"))
def communities(scope: Scope) -> pd.DataFrame:
    """Each neuron's community, 0 being the largest."""
    return pd.DataFrame({"neuron_id": graph_with_links(scope).ids, "community": _communities(scope).labels})


@GROUP.measure()
def modularity(scope: Scope) -> float:
    """The share of synapses within communities, less that expected by chance."""
    return _communities(scope).modularity


@GROUP.measure()
def components(scope: Scope) -> dict[str, int]:
    """How many strongly and weakly connected components there are, and the neurons in the largest."""
    _, weak_components = connected_components(graph_of_several(scope).links)
    strong_sizes = np.bincount(strong_components(scope))
    weak_sizes = np.bincount(weak_components)
    return {
        "strong": len(strong_sizes),
        "weak": len(weak_sizes),
        "largest_strong": int(strong_sizes.max()),
        "largest_weak": int(weak_sizes.max()),
    }
