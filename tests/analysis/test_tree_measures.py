"""Tree measures against NeuroM, and against trees small enough to work out."""

import numpy as np
import pytest
from neurom_features import FEATURES
from support import DATA, needs_data, random_tissue

import nanoatlas
from nanoatlas import Neuron
from nanoatlas.analysis.api import analyze

FILES = [
    "morphologies/neurom/Neuron.swc",
    "morphologies/neurom/sample_disordered.swc",
    "morphologies/neurom/bio_neuron-001.asc",
    "morphologies/morphio/simple.swc",
    "morphologies/morphio/complexe.swc",
    "morphologies/swcgeom/101711-10_4p5-of-16_initial.CNG.swc",
    "morphologies/swcgeom/101711-11_16-of-16_initial.CNG.swc",
    "morphologies/allen-celltypes/Sst-IRES-Cre_Ai14-165865.03.01.01_491119181_m.swc",
    "mouselight/AA1506.swc",
]


@needs_data
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FILES)
def test_trees_agree_with_neurom(name, tmp_path):
    import neurom

    path, (neuron,) = DATA / name, nanoatlas.read(DATA / name)
    found, center = analyze(path, "trees,sections,sholl", sholl_step=3.1), np.array(neuron.soma.center)
    if path.suffix == ".asc":  # NeuroM reads these a little differently from the same points as SWC
        assert found["trees"].total_length_um.item() == pytest.approx(
            neurom.get("total_length", neurom.load_morphology(path)), rel=1e-4
        )
        nanoatlas.write(neuron, path := tmp_path / "same.swc")
    theirs = neurom.load_morphology(path)
    expected = {column: float(reduce(neurom.get(feature, theirs))) for column, feature, reduce in FEATURES}
    expected["radial_distance_um"] = neurom.get("max_radial_distance", theirs, origin=center)
    assert found["trees"].iloc[0][list(expected)].to_dict() == pytest.approx(expected, rel=1e-4, abs=1e-8, nan_ok=True)
    for column, feature in (("strahler_order", "section_strahler_orders"), ("branch_order", "section_branch_orders")):
        assert sorted(found["sections"][column]) == sorted(neurom.get(feature, theirs))
    profile = found["sholl"][:: len(found["sholl"]) // 4 + 1]
    crossings = neurom.get("sholl_crossings", theirs, center=center, radii=list(profile.radius_um))
    assert list(profile.crossings) == crossings


def fork(id="fork", scale=1, **fields):
    """A soma; a dendrite of 10 that forks at right angles into 20 and 5; and an axon of 7 from the dendrite's tip."""
    points = np.array([(0, 0, 0), (2, 0, 0), (12, 0, 0), (32, 0, 0), (12, 5, 0), (12, 12, 0)]) * scale
    return Neuron(id, points, [-1, 0, 1, 2, 2, 4], radii=[2, 1, 1, 1, 1, 1], types=[1, 3, 3, 3, 3, 2], **fields)


def test_a_tree_worked_by_hand():
    found = analyze(fork())
    expected = {"cable_length": 44, "total_length": 42, "surface_area": 84 * np.pi, "volume": 42 * np.pi, "tips": 2}
    expected |= {"branches": 3, "strahler_order": 2, "local_angle": 90, "taper": 0, "fractal_dimension": 1}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert found["sholl"].crossings.tolist() == [1, 1, 1]
    assert found["barcodes"][["birth_um", "death_um"]].to_numpy() == pytest.approx(
        np.array([(30, 0), (np.hypot(10, 12), 10)])
    )
    assert [analyze(fork(), "total_length", compartment=kind)["total_length"] for kind in ("axon", "dendrite")] == [
        7,
        35,
    ]


def test_a_koch_curve_has_its_dimension():
    line = np.array([0, 729], complex)
    for _ in range(6):
        third = np.diff(line)[:, None] / 3
        line = np.r_[(line[:-1, None] + third * [0, 1, 1 + np.exp(1j * np.pi / 3), 2]).ravel(), line[-1]]
    curve = Neuron("koch", np.c_[line.real, line.imag, 0 * line.real], np.arange(len(line)) - 1)
    assert analyze(curve, "fractal_dimension")["fractal_dimension"] == pytest.approx(np.log(4) / np.log(3), abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_awkward_neurons_measure_the_same_together_and_alone(seed):
    neurons = [neuron for neuron in random_tissue(seed, neurons=12) if (neuron.types != 1).any()]
    together = analyze(neurons, "trees,neurites,barcodes,cable_length")
    alone = np.concatenate([analyze(each, "trees")["trees"].iloc[:, 2:].to_numpy(float) for each in neurons])
    assert together["trees"].iloc[:, 2:].to_numpy(float) == pytest.approx(alone, nan_ok=True, abs=1e-6)
    assert together["cable_length"] == pytest.approx(sum(each.cable_length for each in neurons))
    assert together["neurites"].tips.sum() == together["trees"].tips.sum() == len(together["barcodes"])


def test_barcodes_tell_populations_apart_whatever_their_position():
    moved = fork("moved")
    moved = Neuron("moved", moved.points[:, ::-1] + 500, moved.parents, types=moved.types)
    distances = analyze([fork(), moved, fork("twice", 2)], "tree_distances")["tree_distances"].distance_um
    side = np.hypot(10, 12)
    assert distances.tolist() == pytest.approx([0, *[30 + (side - 10) + (2 * side - 20)] * 2], abs=1e-9)
    kinds = {"a": 1, "b": 1, "large": 1.5}
    neurons = [fork(f"{kind}{i}", scale + i / 100, type=kind) for kind, scale in kinds.items() for i in range(8)]
    p = analyze(neurons, "population_distances")["population_distances"].set_index(["a", "b"]).p
    assert p["a", "b"] > 0.5 and p["a", "large"] < 0.01


def test_what_needs_links_or_radii_says_so(cli):
    nanoatlas.write(fork(), "core.nn", core=True)
    found = cli("analyze", "core.nn", "--json").json
    for name in ("cable_length", "total_length", "strahler_order", "sholl", "barcodes"):
        assert found[name] is None and "parent links" in found["notes"][name]
    assert found["extent"]["x"] > 0
    bare = analyze(Neuron("bare", fork().points, fork().parents), "volume,tips")
    assert bare["volume"] is None and "radius" in bare.notes["volume"] and bare["tips"] == 2
