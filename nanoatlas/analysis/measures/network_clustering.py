"""The network measures of clustering, which all come from one count of the triangles at each neuron."""

from nanoatlas.analysis.graph.sampling import Estimate
from nanoatlas.analysis.graph.triads import Triads, count_triads
from nanoatlas.analysis.measure import Group, Measured
from nanoatlas.analysis.measures.network import estimated, graph_with_links, sample_note
from nanoatlas.analysis.scopes.base import Scope, shared

GROUP = Group("network")


@shared
def triads_of(scope: Scope) -> Triads:
    return count_triads(graph_with_links(scope), scope.options.seed, scope.options.work)


def triads_note(scope: Scope) -> str:
    return sample_note(scope, len(triads_of(scope).nodes))


def _coefficient(scope: Scope, estimate: Estimate) -> Measured:
    return estimated(estimate, triads_note(scope), "no neuron has two neighbours")


@GROUP.measure(aliases=("clustering_coefficient", "average_clustering", "directed_clustering"))
def clustering(scope: Scope) -> Measured:
    """Mean over neurons of the share of possible directed triangles that exist."""
    return _coefficient(scope, triads_of(scope).directed_clustering)


@GROUP.measure(default=False)
def target_clustering(scope: Scope) -> Measured:
    """Mean over neurons with two or more targets of the share of possible links among those that exist."""
    return estimated(triads_of(scope).target_clustering, triads_note(scope), "no neuron has two targets")


@GROUP.measure()
def undirected_clustering(scope: Scope) -> Measured:
    """Mean over neurons of the share of their pairs of neighbours that are linked, in either direction."""
    return _coefficient(scope, triads_of(scope).undirected_clustering)


@GROUP.measure()
def transitivity(scope: Scope) -> Measured:
    """The share of all pairs with a common neighbour that are linked, in either direction."""
    return _coefficient(scope, triads_of(scope).transitivity)
