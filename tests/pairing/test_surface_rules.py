"""The rules `adjacent` and `touch`, against cable sampled densely as spheres."""

from collections import Counter

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist
from support import POSITIONS, build_from

from nanoatlas import Neuron, Terminals

SAMPLES = 150  # along a segment


def chain(id, points, type, radii, terminals=()):
    count = len(points)
    sites = Terminals(terminals, [True] * len(terminals))
    return Neuron(
        id, points, np.arange(count) - 1, radii=np.resize(radii, count), types=[type] * count, terminals=sites
    )


def random_chains(seed, origin):
    rng = np.random.default_rng(seed)
    places = (rng.uniform(-3, 3, (6, 27, 3)) + origin).round(3)
    return [
        chain(f"n{i}", at[:7], 2 + i % 2, rng.uniform(0.02, 0.4, 7).round(3), at[7:]) for i, at in enumerate(places)
    ]


def spheres(neuron):
    along = np.linspace(0, len(neuron.points) - 1, (len(neuron.points) - 1) * SAMPLES + 1)
    columns = [np.interp(along, np.arange(len(neuron.points)), column) for column in (*neuron.points.T, neuron.radii)]
    return np.column_stack(columns[:3]), columns[3]


@pytest.mark.parametrize(("seed", "origin", "block_size"), [(0, 0, 5000), (1, 170_000, 12), (2, -50, 30)])
def test_touch_gives_one_contact_at_the_least_gap_of_each_apposition(tmp_path, seed, origin, block_size):
    tissue = random_chains(seed, origin)
    found = build_from(tissue, tmp_path, pairing="touch", block_size=block_size).table("synapses")
    assert len(found) > 5
    assert set(found["evidence"]) == {"potential"}
    for axon in tissue[::2]:
        for dendrite in tissue[1::2]:
            (a, a_radii), (d, d_radii) = spheres(axon), spheres(dendrite)
            gaps = cdist(a, d) - a_radii[:, None] - d_radii
            labels, count = ndimage.label(gaps <= 0.4, np.ones((3, 3)))
            own = found[(found["pre_neuron"] == axon.id) & (found["post_neuron"] == dendrite.id)][POSITIONS].to_numpy()
            least = np.sort(np.abs([gaps[labels == label + 1].min() for label in range(count)]))
            assert np.sort(np.linalg.norm(own[:, :3] - own[:, 3:], axis=1)) == pytest.approx(least, abs=0.02)


def test_a_long_wavy_apposition_is_one_contact_across_many_blocks(tmp_path):
    x = np.arange(200.0)
    wave = 0.5 + 0.05 * np.sin(x) - 0.1 * (x == 150)
    tissue = [chain("a", np.c_[x, wave, 0 * x].round(3), 2, 0.1), chain("d", np.c_[x, 0 * x, 0 * x], 3, 0.1)]
    found = build_from(tissue, tmp_path, pairing="touch", block_size=16).table("synapses")
    assert found[["pre_x", "post_y"]].to_numpy().tolist() == [[150, 0.1]]


@pytest.mark.parametrize(("seed", "origin", "block_size"), [(3, 0, 5000), (4, 170_000, 12)])
def test_adjacent_finds_the_nearest_surface_of_another_neuron(tmp_path, seed, origin, block_size):
    tissue = [*random_chains(seed, origin), Neuron("soma", [[origin] * 3], radii=[1.5], types=[1])]
    found = build_from(tissue, tmp_path, pairing="adjacent", block_size=block_size).table("synapses")
    found, expected = found.set_index(["pre_x", "pre_y", "pre_z"]), Counter()
    for neuron in tissue[:-1]:
        for site in neuron.terminals.points:
            targets = [(other.id, *spheres(other)) for other in (*tissue[1:6:2], tissue[-1]) if other is not neuron]
            gap, id = min(((np.linalg.norm(at - site, axis=1) - radii).min(), id) for id, at, radii in targets)
            if gap <= 0.4:
                row = found.loc[tuple(site)]
                assert row["post_neuron"] == id
                assert np.linalg.norm(row[POSITIONS[3:]].to_numpy(float) - site) == pytest.approx(abs(gap), abs=0.005)
                expected[id] += 1
    assert expected.total() == len(found)
    assert expected["soma"] and len(expected) > 2


def test_the_bound_is_included_and_routes_reach_the_contact(tmp_path):
    axon = Neuron("a", [[-9, 0, 0.7], [-5, 0, 0.7], [1, 0, 0.7]], [-1, 0, 1], radii=[3, 0.1, 0.1], types=[1, 2, 2])
    dendrite = Neuron("d", [[0, -9, 0], [0, -5, 0], [0, 1, 0]], [-1, 0, 1], radii=[3, 0.2, 0.2], types=[1, 3, 3])
    circuits = build_from([axon, dendrite], tmp_path, pairing="touch").table("circuits")
    assert (circuits["synapses"].tolist(), circuits["route"].tolist()) == ([1], ["traced"])
    assert not build_from([axon, dendrite], tmp_path, pairing="touch", reach="399nm").info()["synapses"]
