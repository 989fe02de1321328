"""The network measures that count small patterns of links: motifs and loops."""

from itertools import islice

import numpy as np
import pandas as pd

from nanoatlas.analysis.graph import sampling
from nanoatlas.analysis.graph.distance import keeping_distances
from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.graph.nulls import keeping_degrees
from nanoatlas.analysis.graph.triads import MOTIFS, cost_of_triads, count_triads_at
from nanoatlas.analysis.measure import Group, Measured, join_notes
from nanoatlas.analysis.measures.network import graph_with_links, null_note, strong_components
from nanoatlas.analysis.measures.network_clustering import triads_note, triads_of
from nanoatlas.analysis.panels import Bars, Column
from nanoatlas.analysis.scopes.base import Scope
from nanoatlas.analysis.undefined import Undefined

GROUP = Group("network")

_FEWEST_NULLS = 5
_MOST_NULLS = 100
_STEPS_TO_REWIRE_A_LINK = 200
# How many of each pattern a motif holds.
_PATTERNS = {
    "three_neuron": {"030C": 1, "120C": 1, "210": 1, "300": 2},
    "feed_forward": {"030T": 1, "120D": 2, "120U": 2, "120C": 1, "210": 3, "300": 6},
}


@GROUP.measure(
    Bars(Column("z", "z-score (standard deviations from the null)"), Column("motif", "motif"), ranked=False),
    aliases=("triad_census", "triads"),
)
def motifs(scope: Scope) -> Measured:
    """The census of the sixteen kinds of triple, each with a z-score against random graphs."""
    graph = graph_with_links(scope)
    if len(graph) < 3:
        raise Undefined("a motif needs three neurons")
    triads = triads_of(scope)
    census = triads.census().values()
    null = _null_censuses(scope, graph, triads.nodes)

    table = pd.DataFrame({"motif": list(MOTIFS), "links": list(MOTIFS.values())})
    table["count"] = [count.value for count in census]
    table["error"] = [count.error for count in census]
    table["null_mean"] = null.mean()
    table["null_sd"] = null.std()
    table["z"] = (table["count"] - table.null_mean) / table.null_sd.where(table.null_sd > 0)
    return Measured(table, join_notes(null_note(len(null), scope.options.null), triads_note(scope)))


def _null_censuses(scope: Scope, graph: Graph, nodes: np.ndarray) -> pd.DataFrame:
    """Return a row with the census of each random graph, taken at the same nodes as that of the graph."""
    options = scope.options
    shuffle = keeping_degrees if options.null == "degrees" else keeping_distances
    count = options.nulls or _affordable_nulls(graph, len(nodes))
    rows = []
    for null in islice(shuffle(graph, options.seed), count):
        census = count_triads_at(null, nodes).census()
        rows.append([each.value for each in census.values()])
    return pd.DataFrame(rows, dtype=float)


def _affordable_nulls(graph: Graph, sample_size: int) -> int:
    counting = cost_of_triads(graph) * sample_size / len(graph)
    rewiring = _STEPS_TO_REWIRE_A_LINK * graph.links.nnz
    affordable = 2 * sampling.WORK // (counting + rewiring)
    return int(np.clip(affordable, _FEWEST_NULLS, _MOST_NULLS))


@GROUP.measure(aliases=("feedback",))
def loops(scope: Scope) -> Measured:
    """Loops of one, two and three neurons, feed-forward triples, and how much of the graph lies on any loop."""
    graph = graph_with_links(scope)
    triads = triads_of(scope)
    census = triads.census()
    counts: dict[str, float] = {
        "autapses": graph.weights.nnz - graph.links.nnz,
        "two_neuron": triads.mutual_pairs,
    }
    for pattern, held in _PATTERNS.items():
        counts[pattern] = sum(census[motif].value * times for motif, times in held.items())
        error = sum(census[motif].error * times for motif, times in held.items())
        if error:
            counts[f"{pattern}_error"] = error

    # Whatever lies on a loop lies within one strong component.
    component = strong_components(scope)
    component_size = np.bincount(component)[component]
    at_source = np.repeat(component, graph.out_degrees)
    at_target = component[graph.links.indices]
    counts["neurons_on_loops"] = int(np.count_nonzero(component_size > 1))
    counts["links_on_loops"] = int(np.count_nonzero(at_source == at_target))
    return Measured(counts, triads_note(scope))
