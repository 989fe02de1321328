import math
from collections import defaultdict
from itertools import pairwise

import brute_force
import numpy as np
import pytest
from support import build_from, random_tissue, synapse_set

import nanoatlas
from nanoatlas import Ball, Box
from nanoatlas.query import sorting
from nanoatlas.store import layout


def random_svois(seed, origin, count=8):
    """On the tissue's own grid, so that nodes and synapses lie on their surfaces."""
    rng = np.random.default_rng(seed)
    for i in range(count):
        at = [int(value) * 100 + origin * 1000 for value in rng.integers(-12, 10, 3)]
        if i % 2:
            radius = int(rng.choice([100, 300, 500, 1300, 5000]))
            yield Ball(np.array(at) / 1000, radius / 1000), brute_force.meets_ball(at, radius)
        else:
            high = [low + int(edge) for low, edge in zip(at, rng.choice([100, 450, 900, 3000], 3), strict=True)]
            yield Box(np.array(at) / 1000, np.array(high) / 1000), brute_force.meets_box(at, high)


@pytest.mark.parametrize("seed", range(9))
def test_every_key_agrees_with_brute_force(tmp_path, monkeypatch, seed):
    origin = (0, 170_000, -170_000)[seed % 3]
    tissue = random_tissue(seed, origin)
    if seed >= 7:
        nanoatlas.write(tissue, tmp_path / "core.nn", core=True)
        tissue = nanoatlas.read(tmp_path / "core.nn")
    monkeypatch.setattr(layout, "TASK_ROWS", 150)
    store, synapses = (
        build_from(tissue, tmp_path, block_size=(8, 30, 5000)[seed // 3], reach=0.6),
        brute_force.pair(tissue, (600,) * 3),
    )
    circuits = 0
    for i, (svoi, meets) in enumerate(random_svois(seed, origin)):
        result = store.query(svoi, of=(of := ("somata", "neurons")[i // 2 % 2]))
        assert brute_force.comparable(result.to_dict()) == brute_force.query(tissue, synapses, meets, of)
        assert len(result.table("synapses")) == result.synapses
        assert result.table("circuits")["circuit_id"].tolist() == result.circuits["id"].tolist()
        circuits += len(result.circuits)
    assert circuits


def test_route_lengths_and_connectome(tmp_path):
    tissue = random_tissue(3, neurons=20)
    store, lengths = build_from(tissue, tmp_path, block_size=25), defaultdict(list)
    for pre, post in brute_force.pair(tissue):
        lengths[pre.neuron.id, post.neuron.id].append(
            sum(math.dist(*leg) for leg in pairwise(brute_force.route(pre, post)))
        )
    circuits = store.table("circuits")
    assert len(circuits) == len(lengths) == store.connectome.nnz
    for row in circuits.itertuples():
        own = lengths[row.pre_neuron, row.post_neuron]
        assert row.route_um == pytest.approx(np.mean(own) / 1000, abs=0.001)
        assert row.synapses == len(own) == store.connectome[tuple(map(store.neurons.index, row[2:4]))]
    assert set(circuits["route"]) == {"traced", "partial", "inferred"}


def test_boxes_side_by_side_count_each_synapse_once(tmp_path):
    store = build_from(random_tissue(4, neurons=12), tmp_path, block_size=30)
    cuts = [-2, -0.5, -0.05, 0, 0.25, 0.6, 2]
    counts = [store.query(Box((low, -2, -2), (high, 2, 2))).synapses for low, high in pairwise(cuts)]
    assert sum(counts) == store.info()["synapses"] > 0


def test_an_empty_svoi_gives_empty_tables_with_their_columns(tmp_path):
    result = build_from(random_tissue(0), tmp_path).query(Ball((500, 0, 0), "1um"))
    assert not any(result.to_dict().values())
    assert list(result.afferent) == ["pre", "post", "synapses"]
    assert "synapse_id" in result.table("synapses")
    assert "route_um" in result.table("circuits")
    assert result.connectome.shape == (0, 0)


def test_tables_too_large_for_memory_come_out_the_same(tmp_path, monkeypatch):
    store = build_from(random_tissue(6, neurons=14), tmp_path, block_size=30)
    expected = {name: store.table(name) for name in ("synapses", "circuits")}
    monkeypatch.setattr(sorting, "SORT_ROWS", 10)
    assert all(store.table(name).equals(table) for name, table in expected.items())


def test_ids_survive_a_rebuild_with_other_neurons(tmp_path):
    tissue = random_tissue(7)
    far = random_tissue(8, origin_um=50, neurons=3)
    for neuron in far:
        neuron.id = "a" + neuron.id
    small, large = build_from(tissue, tmp_path), build_from(far + tissue, tmp_path)
    for name in ("synapse", "circuit"):
        ids = small.table(f"{name}s")[f"{name}_id"]
        assert ids.is_unique
        assert set(ids) < set(large.table(f"{name}s")[f"{name}_id"])


def test_neurons_read_back_from_a_store_build_the_same_store(tmp_path):
    first = build_from(random_tissue(9, neurons=10), tmp_path, block_size=20)
    second = build_from(first.read(), tmp_path)
    assert synapse_set(second.table("synapses")) == synapse_set(first.table("synapses"))
    assert second.table("neurons").equals(first.table("neurons"))
