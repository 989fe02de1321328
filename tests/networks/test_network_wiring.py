"""The wiring models against brute force, their formulas and the authors' table; and fits of planted parameters."""

import math

import numpy as np
import pytest
from scipy.special import expit
from support import DATA, needs_data, rows

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.networks import fit, generate
from nanoatlas.networks.link_tables import read_network, write_network
from nanoatlas.networks.network import Network
from nanoatlas.networks.wiring import coevolution, families, spatial, structure


def distances(network):
    steps = np.abs(network.positions[:, None] - network.positions)
    return np.linalg.norm(np.minimum(steps, 1 - steps), axis=2)


@pytest.mark.parametrize("positions", ["random", "lattice", "ring"])
def test_a_certain_neighbourhood_is_every_pair_within_the_radius(positions, monkeypatch):
    monkeypatch.setattr(spatial, "_PAIRS_IN_MEMORY", 5000)  # several blocks
    network = generate("fuzzy", {"nodes": 256, "positions": positions, "p": 1, "r": 0.125})
    near = (distances(network) <= 0.125 + 1e-12) & ~np.eye(256, dtype=bool)
    assert (network.weights.toarray() == near).all()
    assert np.allclose(network.link_lengths(), distances(network)[near])


@pytest.mark.parametrize("name", ["fuzzy", "small-world", "gaussian"])
@pytest.mark.parametrize("positions", ["random", "lattice", "ring"])
def test_the_scale_follows_from_the_degree(name, positions):
    network = generate(name, {"positions": positions})
    assert network.links.nnz == network.weights.sum() == pytest.approx(12 * 1024, rel=0.04)


@pytest.mark.parametrize(
    ("name", "settings", "clustering", "length"),
    [
        ("fuzzy", {"p": 0.5, "r": 0.0864}, 0.5865 * 0.5, 2 * 0.0864 / 3),
        ("gaussian", {"p": 1, "sigma": 0.0432}, 1 / 3, 0.0432 * math.sqrt(math.pi / 2)),
        ("small-world", {"phi": 1}, 0.0117, 0.3826),
        ("small-world", {"phi": 0, "positions": "lattice"}, 5 / 11, 0.0460),
    ],
)
def test_measures_follow_their_formulas(name, settings, clustering, length):
    found = structure.measures(generate(name, settings))
    assert found["clustering"] == pytest.approx(clustering, abs=0.02)
    assert found["wiring_length"] == pytest.approx(length, rel=0.03)


def test_locality_of_a_point_and_of_a_flat_vector():
    lattice = generate("fuzzy", {"nodes": 64, "positions": "lattice"})
    found = structure.locality(np.c_[np.eye(64)[5], np.ones(64)], lattice)
    assert np.allclose(list(found.values()), [(0, 1), (0, math.log(64)), (1, 1 / 64)])


def test_leading_eigenvalues_are_those_of_the_whole_spectrum(monkeypatch):
    network = generate("gaussian", {"nodes": 300})
    whole = structure.spectrum(network)
    monkeypatch.setattr(structure, "DENSE_NODES", 100)
    assert np.allclose(structure.spectrum(network)[:8].abs(), whole[:8].abs(), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "planted"),
    [
        ("fuzzy", {"p": 0.5, "r": 0.09}),
        ("gaussian", {"p": 0.6, "sigma": 0.06}),
        ("small-world", {"phi": 0.2, "r": 0.06}),
    ],
)
def test_a_fit_finds_the_planted_family_and_parameters(name, planted):
    profile = families.DistanceProfile.of(generate(name, planted))
    fits = {key: family.fit(profile) for key, family in families.FAMILIES.items()}
    assert fits[name].parameters == pytest.approx(planted, rel=0.05)
    assert max(fits, key=lambda family: profile.explained(fits[family].chances)) == name


@pytest.mark.parametrize("positions", [np.zeros((3, 3)), np.eye(3), np.arange(9.0).reshape(3, 3)])
@pytest.mark.parametrize("links", [([0], [1]), ([0, 0, 1, 1, 2, 2], [1, 2, 0, 2, 0, 1])])
def test_a_fit_is_defined_on_tiny_and_complete_graphs(positions, links):
    outcome = fit(Graph.from_links(*links, 3, positions=positions), runs=1)
    assert outcome.tables["measures"].iloc[0][["measured", "random"]].tolist() == [len(links[0])] * 2


@pytest.mark.parametrize(("nodes", "h", "u"), [(500, 11, 0.3), (12, 4, 1), (6, 100, 1), (1, 2, 1)])
def test_the_ring_keeps_its_short_links_and_adds_long_ones(nodes, h, u):
    network = generate("ring", {"nodes": nodes, "h": h, "u": u})
    matrix, apart = network.weights.toarray(), np.rint(distances(network) * nodes)
    assert (matrix == matrix.T).all() and not matrix.diagonal().any() and matrix.max() <= 1
    assert matrix[(apart > 0) & (apart <= h // 2)].all()
    assert matrix.sum() / nodes == pytest.approx(min(h // 2 * 2 + 20 * u, nodes - 1), rel=0.03)


@needs_data
def test_the_motor_cortex_has_the_authors_projections():
    network, table = generate("motor-cortex"), rows(DATA / "network-models" / "m1-connections.csv")
    pre, post = network.types[network.pre], network.types[network.post]
    assert set(zip(pre, post, strict=True)) == {(row["pre"], row["post"]) for row in table}
    for row in table:
        own, sources = (pre == row["pre"]) & (post == row["post"]), int(row["n_pre"])
        assert own.sum() / sources == pytest.approx(float(row["mean_out_degree"]), rel=1 / math.sqrt(sources))
        assert network.weights.data[own].mean() == pytest.approx(
            float(row["weight_mv"]), rel=0.35 if row["depth_rule"] == "1" else 1e-6
        )
        assert float(row["delay_min_ms"]) <= network.delays[own].min() < network.delays[own].max()
        assert network.delays[own].max() <= float(row["delay_max_ms"])


@pytest.mark.parametrize("beta", [1.0, 3.0, 10.0])
def test_binary_updates_equal_a_dense_product_with_the_same_noise(beta):
    rng, nodes, updates = np.random.default_rng(1), 40, 200
    degrees, state = rng.integers(6, size=nodes).astype(np.int16), rng.integers(2, size=nodes).astype(np.int8)
    inputs = np.stack([rng.integers(nodes, size=(nodes, 5)), rng.choice([1, 1, -1], (nodes, 5))], 2).astype(np.int32)
    sites, strengths = coevolution.draw_noise(nodes * updates, beta, rng)
    matrix, overturns, expected, on = np.zeros((nodes, nodes)), np.zeros(nodes * updates), state.copy(), 0
    for node, degree in enumerate(degrees):
        np.add.at(matrix[node], *inputs[node, :degree].T)
    overturns[sites] = strengths
    for noise in overturns.reshape(updates, nodes):
        drive = matrix @ expected
        expected = (drive >= 1) ^ (np.abs(2 * drive - 1) <= noise)
        on += expected[7]
    order = np.argsort(-degrees, kind="stable")
    assert coevolution.update(inputs, degrees, order, state, updates, 7, sites, strengths) == on
    assert (state == expected).all()


@pytest.mark.parametrize("drive", [-1, 0, 1, 2])
def test_noise_drawn_beforehand_has_the_logistic_law(drive):
    _, strengths = coevolution.draw_noise(10**6, 1.5, np.random.default_rng(0))
    flipped = np.count_nonzero(abs(2 * drive - 1) <= strengths) / 10**6
    assert flipped == pytest.approx(expit(-2 * 1.5 * abs(drive - 0.5)), rel=0.04)


def test_branching_counts_what_each_flip_changes():
    growth = next(coevolution.grow(60, 300, 200, 10.0, np.random.default_rng(0), 300))
    matrix = np.zeros((60, 60))
    matrix[growth.post, growth.pre] = growth.signs
    changed = (matrix @ (growth.state ^ np.eye(60, dtype=int)).T >= 1) != (matrix @ growth.state >= 1)[:, None]
    assert 0 < growth.branching == pytest.approx(changed.sum() / 60)


@pytest.mark.parametrize(("name", "suffix"), [("motor-cortex", "parquet"), ("gaussian", "csv")])
def test_a_graph_comes_back_from_its_tables(name, suffix, tmp_path):
    paths = tmp_path / f"links.{suffix}", tmp_path / f"nodes.{suffix}"
    network = generate(name)
    write_network(network, *paths, False)
    back = read_network(*paths)
    assert isinstance(back, Network) and (network.weights != back.weights).nnz == 0
    for field in ("ids", "positions", "types", "regions", "delays", "period"):
        assert np.array_equal(getattr(network, field), getattr(back, field))
