"""Network measures against networkx and brute force."""

from itertools import islice

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from support import DATA, needs_data

import nanoatlas
from nanoatlas.analysis.api import analyze
from nanoatlas.analysis.graph import nulls, sampling
from nanoatlas.analysis.graph.distance import connection_probability, keeping_distances
from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.graph.nulls import keeping_degrees


def ours(theirs, **fields):
    return Graph.from_links(*np.array(theirs.to_directed().edges).T, len(theirs), **fields)


def peer(ids, circuits):
    graph = nx.DiGraph()
    graph.add_nodes_from(ids)
    graph.add_weighted_edges_from(row for row in circuits if row[0] != row[1])
    return graph


def assert_agree(data, graph):
    found, plain = analyze(data, "network", nulls=2), graph.to_undirected()
    hops = [n for _, row in nx.all_pairs_shortest_path_length(graph) for n in row.values() if n]
    expected = {
        "connection_density": nx.density(graph),
        "reciprocity": nx.reciprocity(graph),
        "assortativity": nx.degree_assortativity_coefficient(graph),
        "clustering": nx.average_clustering(graph),
        "undirected_clustering": nx.average_clustering(plain),
        "transitivity": nx.transitivity(plain),
        "path_length": np.mean(hops),
        "unreachable": 1 - len(hops) / len(graph) / (len(graph) - 1),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-9)
    assert not set(found.errors) & set(expected)
    assert dict(found["degrees"][["neuron_id", "in_degree"]].values) == dict(graph.in_degree)
    assert dict(found["motifs"][["motif", "count"]].values) == nx.triadic_census(graph)
    assert dict(found["betweenness"].iloc[:, :2].values) == pytest.approx(nx.betweenness_centrality(graph))
    links = found["edge_betweenness"].set_index(["pre", "post"]).betweenness.to_dict()
    assert links == pytest.approx(nx.edge_betweenness_centrality(graph))
    assert found["rich_club"].coefficient.to_dict() == pytest.approx(nx.rich_club_coefficient(plain, normalized=False))
    assert found["components"]["strong"] == nx.number_strongly_connected_components(graph)
    assert found["components"]["largest_weak"] == max(map(len, nx.weakly_connected_components(graph)))
    cycles = [len(cycle) for cycle in nx.simple_cycles(graph, length_bound=3)]
    assert (found["loops"]["two_neuron"], found["loops"]["three_neuron"]) == (cycles.count(2), cycles.count(3))
    assert found["loops"]["feed_forward"] == sum(len(set(graph[a]) & set(graph[b])) for a, b in graph.edges)
    for a, b in plain.edges:
        plain[a][b]["weight"] = sum(graph[u][v]["weight"] for u, v in ((a, b), (b, a)) if graph.has_edge(u, v))
    parts = found["communities"].groupby("community").neuron_id.agg(set)
    assert found["modularity"] == pytest.approx(nx.community.modularity(plain, parts))
    assert found["modularity"] > nx.community.modularity(plain, nx.community.louvain_communities(plain, seed=0)) - 0.03


@pytest.mark.parametrize("density", [0.03, 0.1, 0.5])
def test_random_graphs_with_autapses_agree_with_networkx(density):
    rng = np.random.default_rng(1)
    pre, post = np.nonzero(rng.random((40, 40)) < density)
    weights = rng.integers(1, 9, len(pre))
    graph = Graph.from_links(pre, post, 40, weights=weights)
    assert_agree(graph, peer(graph.ids, zip(graph.ids[pre], graph.ids[post], weights, strict=True)))


@needs_data
def test_the_larva_agrees_with_networkx(tmp_path):
    store = nanoatlas.build(
        DATA / "larva-l3/swc", tmp_path / "s.zarr", units="nm", terminals=DATA / "larva-l3/terminals.csv"
    )
    assert_agree(store, peer(store.neurons, store.table("circuits")[["pre_neuron", "post_neuron", "synapses"]].values))


@needs_data
def test_the_mouse_cortex_agrees_with_networkx(tmp_path):
    table = DATA / "mouse-cortex/soma_subgraph_synapses_spines_v185.csv"
    store = nanoatlas.build([], tmp_path / "s.zarr", terminals=table, units="4,4,40nm", pairing="given")
    ends = pd.read_csv(table, dtype=str)[["pre_root_id", "post_root_id"]]
    assert_agree(store, peer(ends.to_numpy().ravel(), ends.value_counts().reset_index().values))


def test_sampled_measures_say_so_and_lie_within_their_errors(monkeypatch):
    graph = ours(nx.powerlaw_cluster_graph(600, 5, 0.5, seed=1))
    names = "clustering,transitivity,path_length,motifs,betweenness"
    monkeypatch.setattr(sampling, "WORK", 1)
    exact, sampled = analyze(graph, names, exact=True, nulls=2), analyze(graph, names, nulls=2)
    assert not exact.errors and all("sampled at 64 of 600" in note for note in sampled.notes.values())
    for name in ("clustering", "transitivity", "path_length"):
        assert 0 < abs(sampled[name] - exact[name]) < 3 * sampled.errors[name] < exact[name]
    for name, column in (("motifs", "count"), ("betweenness", "betweenness")):
        rows = exact[name][column].nlargest(3).index
        assert (abs(sampled[name][column] - exact[name][column]) <= 4 * sampled[name].error)[rows].all()


def test_a_few_cells_among_many_fragments_are_not_lost_in_a_sample(monkeypatch):
    """A sample of all nodes would seldom hold one of the three synthetic cells, at which all paths start."""
    rng = np.random.default_rng(0)
    links = {(int(rng.integers(3)), fragment) for fragment in rng.integers(3, 900, 900).tolist()} | {(0, 1), (1, 2)}
    theirs = nx.convert_node_labels_to_integers(nx.DiGraph(sorted(links)))
    monkeypatch.setattr(sampling, "WORK", 20_000)
    found = analyze(ours(theirs), "transitivity,path_length,betweenness,loops")
    hops = [n for _, row in nx.all_pairs_shortest_path_length(theirs) for n in row.values() if n]
    assert not found.notes
    assert found["transitivity"] == pytest.approx(nx.transitivity(theirs.to_undirected()))
    assert found["path_length"] == pytest.approx(np.mean(hops))
    assert found["betweenness"].betweenness.tolist() == pytest.approx(list(nx.betweenness_centrality(theirs).values()))


@pytest.mark.parametrize("by_swaps", [False, True])
@pytest.mark.parametrize("undirected", [False, True])
def test_nulls_keep_degrees_and_little_else(undirected, by_swaps, monkeypatch):
    if by_swaps:
        monkeypatch.setattr(nulls, "_is_ruled_by_hubs", lambda *_: True)
        monkeypatch.setattr(nulls, "_MOST_ROUNDS", 4)
    graph = ours(nx.powerlaw_cluster_graph(300, 4, 0.9, seed=2))
    first, second, again = (
        *islice(keeping_degrees(graph, 1, undirected=undirected), 2),
        next(keeping_degrees(graph, 1, undirected=undirected)),
    )
    assert (first.links != again.links).nnz == 0 < (first.links != second.links).nnz
    assert (first.in_degrees == graph.in_degrees).all() and (first.out_degrees == graph.out_degrees).all()
    assert first.links.has_canonical_format and ((first.links != first.links.T).nnz == 0) == undirected
    assert first.links.multiply(graph.links).nnz < 0.15 * graph.links.nnz


def test_only_a_graph_that_hubs_rule_is_rewired_by_swaps():
    one_cell_and_its_partners = ours(nx.star_graph(13_000))
    assert nulls._is_ruled_by_hubs(one_cell_and_its_partners.links, 20)
    assert not nulls._is_ruled_by_hubs(ours(nx.barabasi_albert_graph(5000, 3, seed=0)).links, 20)


def test_distance_explains_the_motifs_of_a_spatial_graph_and_degrees_do_not():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 300, (250, 3))
    distances = cdist(points, points) + np.diag(np.full(250, np.inf))
    linked = rng.random(distances.shape) < np.exp(-((distances / 60) ** 2))
    graph = Graph.from_links(*np.nonzero(linked), 250, positions=points)
    z = {
        null: analyze(graph, "motifs", null=null, nulls=20)["motifs"].set_index("motif").z
        for null in ("degrees", "distances")
    }
    assert z["degrees"]["120C"] > 10 and z["distances"].abs().max() < 4
    null = next(keeping_distances(graph))
    assert (null.out_degrees == graph.out_degrees).all()
    assert np.sort(distances[null.pre, null.post]) == pytest.approx(np.sort(distances[linked]), abs=5)
    table = connection_probability(graph)
    for row in table.itertuples():
        pairs = (row.from_um <= distances) & (distances < row.to_um)
        assert (row.pairs, row.probability) == (pairs.sum(), pytest.approx(linked[pairs].mean()))
    assert table.pairs.sum() == 250 * 249


def test_omega_runs_from_lattice_to_random():
    ring, small, random = (
        analyze(ours(nx.watts_strogatz_graph(300, 10, p, seed=0)), "sigma,omega") for p in (0, 0.08, 1)
    )
    assert ring["omega"] < -0.7 and abs(small["omega"]) < 0.2 and random["omega"] > 0.85
    assert small["sigma"] > 5 and random["sigma"] == pytest.approx(1, abs=0.2)


def test_paths_between_neurons_and_regions():
    graph = Graph.from_links(
        [0, 1, 2, 0], [1, 2, 3, 4], list("abcde"), weights=[5, 2, 7, 1], regions=["V1", "V1", None, "M1", "M1"]
    )
    assert analyze(graph, "paths", source="a", target="d")["paths"].values.tolist() == [
        ["a", "d", 3, 2, "a > b > c > d"]
    ]
    assert analyze(graph, "paths", source="V1", target="M1")["paths"].path.tolist() == ["a > e", "b > c > d"]
    assert analyze(graph, "paths", source="a,c", target="d*")["paths"].path.tolist() == ["c > d"]
    assert "no path leads" in analyze(graph, "paths", source="d", target="a").notes["paths"]
    with pytest.raises(nanoatlas.InputError, match="called 'z'"):
        analyze(graph, "paths", source="a", target="z")
