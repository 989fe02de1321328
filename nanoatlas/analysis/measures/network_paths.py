"""The network measures that rest on shortest paths: their length, small-worldness, betweenness, and the paths."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from nanoatlas.analysis.graph import paths as searches
from nanoatlas.analysis.graph import small_world as small_worlds
from nanoatlas.analysis.graph.model import Graph, has_position, sources_of
from nanoatlas.analysis.measure import Group, Measured, join_notes
from nanoatlas.analysis.measures.network import (
    NEURON,
    estimated,
    graph_of_several,
    graph_with_links,
    null_note,
    references,
    sample_note,
)
from nanoatlas.analysis.panels import Bars, Column, Histogram
from nanoatlas.analysis.scopes.base import NM_PER_UM, Scope, shared
from nanoatlas.analysis.scopes.listed import ListedNeurons
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.errors import InputError
from nanoatlas.query.naming import named_neurons
from nanoatlas.spatial.shapes import Region

GROUP = Group("network")

_MOST_LISTED_LINKS = 100_000
_BETWEENNESS = Column("betweenness", "betweenness (share of shortest paths)")


@shared
def _path_lengths(scope: Scope) -> searches.PathLengths:
    return searches.path_lengths(graph_with_links(scope), scope.options.seed, scope.options.work)


@GROUP.measure(unit="links", aliases=("average_path_length",))
def path_length(scope: Scope) -> Measured:
    """Mean length of the shortest directed path, over the ordered pairs that have one."""
    found = _path_lengths(scope)
    return estimated(found.mean, sample_note(scope, found.source_count), "no neuron has a target")


@GROUP.measure()
def unreachable(scope: Scope) -> Measured:
    """The share of ordered pairs that no path joins."""
    found = _path_lengths(scope)
    return Measured(found.unreachable.value, sample_note(scope, found.source_count), found.unreachable.error)


@shared
def _small_world(scope: Scope) -> small_worlds.SmallWorld:
    options = scope.options
    return small_worlds.small_world(graph_with_links(scope), references(scope), options.seed, options.work)


def _small_world_note(scope: Scope) -> str:
    found = _small_world(scope)
    return join_notes(null_note(found.reference_count), sample_note(scope, found.measured.sampled_nodes))


@GROUP.measure()
def sigma(scope: Scope) -> Measured:
    """Small-worldness: transitivity over path length, each relative to random graphs. Above 1 for a small world."""
    why_undefined = "random graphs with these degrees have no triangles"
    return estimated(_small_world(scope).sigma, _small_world_note(scope), why_undefined)


@GROUP.measure()
def omega(scope: Scope) -> Measured:
    """Small-worldness from -1, a lattice, through 0, a small world, to 1, a random graph."""
    why_undefined = "a ring with so few neighbours has no triangles"
    return estimated(_small_world(scope).omega, _small_world_note(scope), why_undefined)


@GROUP.measure(default=False, aliases=("small_worldness",))
def small_world(scope: Scope) -> Measured:
    """Sigma and omega, with all that they are made from."""
    found = _small_world(scope)
    parts = {
        "sigma": found.sigma.value,
        "omega": found.omega.value,
        "clustering": found.measured.transitivity.value,
        "path_length": found.measured.path_length.value,
        "random_clustering": found.random.transitivity.value,
        "random_path_length": found.random.path_length.value,
        "lattice_clustering": found.lattice_transitivity,
        "references": found.reference_count,
        "sigma_error": found.sigma.error,
        "omega_error": found.omega.error,
    }
    return Measured(parts, sample_note(scope, found.measured.sampled_nodes))


@shared
def _betweenness(scope: Scope) -> searches.Betweenness:
    return searches.betweenness(graph_with_links(scope), scope.options.seed, scope.options.work)


@GROUP.measure(Bars(_BETWEENNESS, NEURON), aliases=("node_betweenness",))
def betweenness(scope: Scope) -> Measured:
    """The share of shortest paths between other neurons that pass through each."""
    found = _betweenness(scope)
    ids = graph_with_links(scope).ids
    table = pd.DataFrame({"neuron_id": ids, "betweenness": found.nodes, "error": found.node_errors})
    return Measured(table, sample_note(scope, found.source_count))


@GROUP.measure(Histogram(_BETWEENNESS, "links"))
def edge_betweenness(scope: Scope) -> Measured:
    """The share of shortest paths that pass along each link, highest first."""
    graph = graph_with_links(scope)
    found = _betweenness(scope)
    link_count = graph.links.nnz
    listed = np.arange(link_count)
    note = ""
    if link_count > _MOST_LISTED_LINKS and not scope.options.exact:
        highest = np.argpartition(-found.links, _MOST_LISTED_LINKS)[:_MOST_LISTED_LINKS]
        listed = np.sort(highest)
        note = f"the highest {len(listed):,} of {link_count:,} links"
    listed = listed[np.argsort(-found.links[listed], kind="stable")]
    columns = {
        "pre": graph.ids[sources_of(graph.links)[listed]],
        "post": graph.ids[graph.links.indices[listed]],
        "betweenness": found.links[listed],
        "error": found.link_errors[listed],
    }
    return Measured(pd.DataFrame(columns), join_notes(note, sample_note(scope, found.source_count)))


@GROUP.measure(
    Histogram(Column("links", "shortest path (links)"), "neurons"), default=False, aliases=("shortest_paths",)
)
def paths(scope: Scope) -> Measured:
    """A shortest path to each neuron of --to from the nearest of --from: each a neuron, a region or a type."""
    source = scope.options.source
    target = scope.options.target
    if source is None or target is None:
        raise Undefined("paths need both ends: --from and --to")
    graph = graph_of_several(scope)
    sources = _nodes_called(scope, str(source))
    targets = _nodes_called(scope, str(target))
    if not len(sources) or not len(targets):
        raise Undefined(f"no neuron here is in {target if len(sources) else source}")

    hops, previous, _ = dijkstra(graph.links, indices=sources, unweighted=True, min_only=True, return_predecessors=True)
    reached = targets[np.isfinite(hops[targets])]
    if not len(reached):
        raise Undefined(f"no path leads from {source} to {target}")
    nearest_first = reached[np.argsort(hops[reached], kind="stable")]
    rows = [_path_row(graph, previous, node) for node in nearest_first]
    note = ""
    if len(reached) < len(targets):
        note = f"{len(targets) - len(reached):,} of {len(targets):,} targets cannot be reached"
    return Measured(pd.DataFrame(rows, columns=["from", "to", "links", "weakest_synapses", "path"]), note)


def _nodes_called(scope: Scope, name: str) -> np.ndarray:
    """Return the nodes with this id, else with this region or type, else with their soma in this atlas region.

    Any other name is read as everywhere else, where it may be a list, a pattern or a file.
    """
    graph = graph_of_several(scope)
    for labels in (graph.ids, graph.regions, graph.types):
        if labels is not None and (labels == name).any():
            return np.flatnonzero(labels == name)
    atlas = scope.macro.regions
    if atlas and atlas.find(name) and graph.positions is not None:
        placed = np.flatnonzero(has_position(graph))
        region = scope.macro.probe(Region(name))
        return placed[region.points(graph.positions[placed] * NM_PER_UM)]
    try:
        return named_neurons(ListedNeurons.of_graph(scope.name, graph), name)
    except InputError as error:
        if error.code != "unknown-neuron":
            raise
        raise InputError(f"no neuron, region or type here is called {name!r}", error.remedy) from None


def _path_row(graph: Graph, previous: np.ndarray, target: int) -> tuple[str, str, int, int | None, str]:
    chain = [target]
    while previous[chain[0]] >= 0:
        chain.insert(0, previous[chain[0]])
    link_count = len(chain) - 1
    weakest = None
    if link_count:
        weakest = graph.weights[chain[:-1], chain[1:]].min()
    ids = graph.ids[chain]
    return ids[0], ids[-1], link_count, weakest, " > ".join(ids)
