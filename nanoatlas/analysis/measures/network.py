"""The graph of the sVOI's neurons and all circuits among them."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components, dijkstra

from nanoatlas.analysis import plots
from nanoatlas.analysis.graph import communities as modules
from nanoatlas.analysis.graph import degrees as counts
from nanoatlas.analysis.graph import nulls, sampling
from nanoatlas.analysis.graph import paths as searches
from nanoatlas.analysis.graph.distance import keeping_distances
from nanoatlas.analysis.graph.model import Graph, sources_of
from nanoatlas.analysis.graph.sampling import Estimate
from nanoatlas.analysis.graph.triads import MOTIFS, Triads, triads, triads_at, wedge_work
from nanoatlas.analysis.registry import Measured, Undefined, measure, shared
from nanoatlas.analysis.scope import Scope
from nanoatlas.core.errors import InputError
from nanoatlas.spatial.shapes import Region

MOST_LINKS = 100_000  # listed by edge_betweenness


@shared
def _graph(scope: Scope) -> Graph:
    return scope.graph()


def _several(scope: Scope) -> Graph:
    graph = _graph(scope)
    if len(graph) < 2:
        raise Undefined(f"a network needs two neurons, and there is {'only one' if len(graph) else 'none'} here")
    return graph


def wired(scope: Scope) -> Graph:
    if not _several(scope).links.nnz:
        raise Undefined("no circuit joins two of these neurons")
    return _graph(scope)


def _sampled(size: int, scope: Scope) -> str:
    count = len(_graph(scope))
    return f"sampled at {size:,} of {count:,} neurons; --exact takes all" * (size < count)


def _against(number: int, kept: str = "degrees") -> str:
    return f"against {number} random graph{'s' * (number > 1)} with the same {kept}"


def _estimated(estimate: Estimate, size: int, scope: Scope, lack: str) -> Measured:
    if np.isnan(estimate.value):
        raise Undefined(lack)
    return Measured(estimate.value, _sampled(size, scope), estimate.error)


@measure(aliases=("edges",))
def links(scope: Scope) -> int:
    """Circuits between two different neurons of the sVOI, wherever their synapses lie."""
    return _graph(scope).links.nnz


@measure(aliases=("graph_density",))
def connection_density(scope: Scope) -> float:
    """The share of ordered pairs of neurons that are linked."""
    count = len(_several(scope))
    return links(scope) / (count * (count - 1))


@measure()
def mean_degree(scope: Scope) -> float:
    """Links for each neuron: the mean in-degree, which is the mean out-degree."""
    return links(scope) / len(_several(scope))


@measure()
def reciprocity(scope: Scope) -> float:
    """The share of links whose reverse is a link too."""
    return counts.reciprocity(wired(scope))


_IN, _OUT = ("in_degree", "in-degree (partners)"), ("out_degree", "out-degree (partners)")


@measure(plots.histogram(_IN, "neurons"), plots.histogram(_OUT, "neurons"), plots.dots(_IN, _OUT), aliases=("degree",))
def degrees(scope: Scope) -> pd.DataFrame:
    """Each neuron's partners and synapses, in and out."""
    graph = _several(scope)
    table = pd.DataFrame({"neuron_id": graph.ids, "in_degree": graph.in_degrees, "out_degree": graph.out_degrees})
    return table.assign(in_synapses=graph.weights.sum(axis=0), out_synapses=graph.weights.sum(axis=1))


@measure(aliases=("degree_assortativity",))
def assortativity(scope: Scope) -> float:
    """Correlation, over links, of the source's out-degree with the target's in-degree."""
    if np.isnan(value := degree_correlations(scope)["out_in"]):
        raise Undefined("the degrees do not vary")
    return value


@measure(aliases=("degree_correlation",))
@shared
def degree_correlations(scope: Scope) -> dict[str, float]:
    """Correlation, over links, of each kind of degree at source and target; and of a neuron's own two degrees."""
    graph, kinds = wired(scope), ("out", "in")
    across = {f"{a}_{b}": counts.degree_correlation(graph, a, b) for a in kinds for b in kinds}
    return across | {"own": counts.correlation(graph.in_degrees, graph.out_degrees)}


@measure(plots.bars(("neuron_id", "neuron"), ("degree", "in- plus out-degree (partners)")))
def hubs(scope: Scope) -> pd.DataFrame:
    """Neurons whose in- plus out-degree is over two standard deviations above the mean."""
    wired(scope)
    table = degrees(scope).assign(degree=lambda table: table.in_degree + table.out_degree)
    table = table[table.degree > table.degree.mean() + 2 * table.degree.std(ddof=0)]
    if not len(table):
        raise Undefined("no neuron's degree is two standard deviations above the mean")
    return table.sort_values("degree", ascending=False, kind="stable").reset_index(drop=True)


@shared
def _references(scope: Scope) -> list[Graph]:
    """Undirected random graphs, for the rich club and the small world."""
    graph = wired(scope)
    return list(islice(nulls.keeping_degrees(graph, scope.options.seed, undirected=True), nulls.how_many(graph)))


@measure(
    plots.curve(
        ("degree", "neurons with more than this many neighbours (count)"),
        ("coefficient", "linked (share of pairs)"),
        ("null_mean", "null_sd"),
    )
)
def rich_club(scope: Scope) -> Measured:
    """How densely the neurons with more than each number of neighbours are linked, beside graphs of equal degrees."""
    members, shares = counts.rich_club(wired(scope))
    drawn = pd.DataFrame([counts.rich_club(each)[1] for each in _references(scope)])
    table = pd.DataFrame({"degree": np.arange(len(members)), "neurons": members, "coefficient": shares})
    table = table.assign(null_mean=drawn.mean(), null_sd=drawn.std(), normalized=shares / drawn.mean())
    return Measured(table, _against(len(drawn)))


@shared
def _communities(scope: Scope) -> tuple[np.ndarray, float]:
    return modules.communities(wired(scope), scope.options.seed)


@measure(plots.histogram(("community", "community (rank by size)"), "neurons"))
def communities(scope: Scope) -> pd.DataFrame:
    """Each neuron's community, 0 being the largest."""
    return pd.DataFrame({"neuron_id": wired(scope).ids, "community": _communities(scope)[0]})


@measure()
def modularity(scope: Scope) -> float:
    """The share of synapses within communities, less that expected by chance."""
    return _communities(scope)[1]


@shared
def _strong(scope: Scope) -> np.ndarray:
    return connected_components(_several(scope).links, connection="strong")[1]


@measure()
def components(scope: Scope) -> dict[str, int]:
    """How many strongly and weakly connected components there are, and the neurons in the largest."""
    sizes = {"strong": np.bincount(_strong(scope)), "weak": np.bincount(connected_components(_several(scope).links)[1])}
    return {name: len(each) for name, each in sizes.items()} | {f"largest_{n}": int(s.max()) for n, s in sizes.items()}


@shared
def _triads(scope: Scope) -> Triads:
    return triads(wired(scope), scope.options.seed, scope.options.work)


def _of_triads(scope: Scope, name: str) -> Measured:
    return _estimated(getattr(_triads(scope), name), len(_triads(scope).nodes), scope, "no neuron has two neighbours")


@measure(aliases=("clustering_coefficient", "average_clustering"))
def clustering(scope: Scope) -> Measured:
    """Mean over neurons of the share of possible directed triangles that exist."""
    return _of_triads(scope, "clustering")


@measure()
def undirected_clustering(scope: Scope) -> Measured:
    """Mean over neurons of the share of their pairs of neighbours that are linked, in either direction."""
    return _of_triads(scope, "undirected_clustering")


@measure()
def transitivity(scope: Scope) -> Measured:
    """The share of all pairs with a common neighbour that are linked, in either direction."""
    return _of_triads(scope, "transitivity")


@shared
def _paths(scope: Scope) -> searches.Paths:
    return searches.path_length(wired(scope), scope.options.seed, scope.options.work)


@measure(unit="links", aliases=("average_path_length",))
def path_length(scope: Scope) -> Measured:
    """Mean length of the shortest directed path, over the ordered pairs that have one."""
    return _estimated(_paths(scope).length, _paths(scope).sources, scope, "no sampled neuron has a target")


@measure()
def unreachable(scope: Scope) -> Measured:
    """The share of ordered pairs that no path joins."""
    return _estimated(_paths(scope).unreachable, _paths(scope).sources, scope, "")


@shared
def _small_world(scope: Scope) -> nulls.SmallWorld:
    return nulls.small_world(wired(scope), scope.options.seed, _references(scope), scope.options.work)


def _against_nulls(scope: Scope, estimate: Estimate, lack: str) -> Measured:
    if np.isnan(estimate.value):
        raise Undefined(lack)
    notes = (_against(_small_world(scope).references), _sampled(_small_world(scope).nodes, scope))
    return Measured(estimate.value, "; ".join(filter(None, notes)), estimate.error)


@measure()
def sigma(scope: Scope) -> Measured:
    """Small-worldness: transitivity over path length, each relative to random graphs. Above 1 for a small world."""
    return _against_nulls(scope, _small_world(scope).sigma, "random graphs with these degrees have no triangles")


@measure()
def omega(scope: Scope) -> Measured:
    """Small-worldness from -1, a lattice, through 0, a small world, to 1, a random graph."""
    return _against_nulls(scope, _small_world(scope).omega, "a ring with so few neighbours has no triangles")


@measure(default=False, aliases=("small_worldness",))
def small_world(scope: Scope) -> Measured:
    """Sigma and omega, with all that they are made from."""
    found = _small_world(scope)
    parts = {name: value for name, value in found._asdict().items() if name != "nodes"}
    parts |= {"sigma": found.sigma.value, "omega": found.omega.value}
    return Measured(
        parts | {"sigma_error": found.sigma.error, "omega_error": found.omega.error}, _sampled(found.nodes, scope)
    )


@shared
def _betweenness(scope: Scope) -> searches.Betweenness:
    return searches.betweenness(wired(scope), scope.options.seed, scope.options.work)


@measure(
    plots.bars(("neuron_id", "neuron"), ("betweenness", "betweenness (share of shortest paths)")),
    aliases=("node_betweenness",),
)
def betweenness(scope: Scope) -> Measured:
    """The share of shortest paths between other neurons that pass through each."""
    found = _betweenness(scope)
    table = pd.DataFrame({"neuron_id": wired(scope).ids, "betweenness": found.nodes, "error": found.node_errors})
    return Measured(table, _sampled(found.sources, scope))


@measure(plots.histogram(("betweenness", "betweenness (share of shortest paths)"), "links"))
def edge_betweenness(scope: Scope) -> Measured:
    """The share of shortest paths that pass along each link, highest first."""
    graph, found = wired(scope), _betweenness(scope)
    rows = np.arange(len(found.links))
    if len(rows) > MOST_LINKS and not scope.options.exact:
        rows = np.sort(np.argpartition(-found.links, MOST_LINKS)[:MOST_LINKS])
    rows = rows[np.argsort(-found.links[rows], kind="stable")]
    ends = {"pre": graph.ids[sources_of(graph.links)[rows]], "post": graph.ids[graph.links.indices[rows]]}
    notes = (
        f"the highest {len(rows):,} of {links(scope):,} links" * (len(rows) < links(scope)),
        _sampled(found.sources, scope),
    )
    table = pd.DataFrame(ends | {"betweenness": found.links[rows], "error": found.link_errors[rows]})
    return Measured(table, "; ".join(filter(None, notes)))


@measure(
    plots.bars(("motif", "motif"), ("z", "z-score (standard deviations from the null)"), ranked=False),
    aliases=("triad_census", "triads"),
)
def motifs(scope: Scope) -> Measured:
    """The census of the sixteen kinds of triple, each with a z-score against random graphs."""
    graph, options, found = wired(scope), scope.options, _triads(scope)
    if len(graph) < 3:
        raise Undefined("a motif needs three neurons")
    cost = wedge_work(graph) * len(found.nodes) / len(graph) + 200 * graph.links.nnz
    number = options.nulls or int(np.clip(2 * sampling.WORK // cost, 5, 100))
    random = (nulls.keeping_degrees if options.null == "degrees" else keeping_distances)(graph, options.seed)
    drawn = pd.DataFrame(
        [[each.value for each in triads_at(null, found.nodes).census().values()] for null in islice(random, number)],
        dtype=float,
    )
    table = pd.DataFrame(found.census().values(), columns=["count", "error"])
    table.insert(0, "motif", list(MOTIFS))
    table.insert(1, "links", [" ".join(map(">".join, example.split())) for example in MOTIFS.values()])
    table = table.assign(null_mean=drawn.mean(), null_sd=drawn.std())
    table["z"] = (table["count"] - table.null_mean) / table.null_sd.where(table.null_sd > 0)
    notes = (_against(number, options.null), _sampled(len(found.nodes), scope))
    return Measured(table, "; ".join(filter(None, notes)))


@measure(aliases=("feedback",))
def loops(scope: Scope) -> Measured:
    """Loops of one, two and three neurons, feed-forward triples, and how much of the graph lies on any loop."""
    graph, strong, census = wired(scope), _strong(scope), _triads(scope).census()
    cycles, forward = (
        {"030C": 1, "120C": 1, "210": 1, "300": 2},
        {"030T": 1, "120D": 2, "120U": 2, "120C": 1, "210": 3, "300": 6},
    )
    value: dict[str, Any] = {"autapses": graph.weights.nnz - graph.links.nnz, "two_neuron": _triads(scope).pairs[1]}
    for name, held in (("three_neuron", cycles), ("feed_forward", forward)):
        value[name] = sum(census[motif].value * times for motif, times in held.items())
        if error := sum(census[motif].error * times for motif, times in held.items()):
            value[f"{name}_error"] = error
    value["neurons_on_loops"] = np.count_nonzero(np.bincount(strong)[strong] > 1)
    value["links_on_loops"] = np.count_nonzero(np.repeat(strong, graph.out_degrees) == strong[graph.links.indices])
    return Measured(value, _sampled(len(_triads(scope).nodes), scope))


def _named(scope: Scope, name: str) -> np.ndarray:
    """The nodes with this id, else this region or type, else with their soma in this region of the atlas."""
    graph = _several(scope)
    for labels in (graph.ids, graph.regions, graph.types):
        if labels is not None and (labels == name).any():
            return np.flatnonzero(labels == name)
    if scope.macro.regions and scope.macro.regions.find(name) and graph.positions is not None:
        placed = np.flatnonzero(np.isfinite(graph.positions).all(axis=1))
        return placed[scope.macro.probe(Region(name)).points(graph.positions[placed] * 1000)]
    raise InputError(
        f"no neuron, region or type here is called {name!r}", "list them with: nanoatlas export STORE neurons"
    )


@measure(plots.histogram(("links", "shortest path (links)"), "neurons"), default=False, aliases=("shortest_paths",))
def paths(scope: Scope) -> Measured:
    """A shortest path to each neuron of --to from the nearest of --from: each a neuron, a region or a type."""
    if scope.options.source is None or scope.options.target is None:
        raise Undefined("paths need both ends: --from and --to")
    graph, sources, targets = (
        _several(scope),
        *(_named(scope, str(n)) for n in (scope.options.source, scope.options.target)),
    )
    if not len(sources) or not len(targets):
        raise Undefined(f"no neuron here is in {scope.options.target if len(sources) else scope.options.source}")
    hops, previous, _ = dijkstra(graph.links, indices=sources, unweighted=True, min_only=True, return_predecessors=True)
    rows = []
    for target in sorted(targets[np.isfinite(hops[targets])], key=hops.__getitem__):
        chain = [target]
        while previous[chain[0]] >= 0:
            chain.insert(0, previous[chain[0]])
        weakest = graph.weights[chain[:-1], chain[1:]].min() if chain[1:] else None
        rows.append((graph.ids[chain[0]], graph.ids[target], len(chain) - 1, weakest, " > ".join(graph.ids[chain])))
    if not rows:
        raise Undefined(f"no path leads from {scope.options.source} to {scope.options.target}")
    note = f"{len(targets) - len(rows):,} of {len(targets):,} targets cannot be reached" * (len(rows) < len(targets))
    return Measured(pd.DataFrame(rows, columns=["from", "to", "links", "weakest_synapses", "path"]), note)
