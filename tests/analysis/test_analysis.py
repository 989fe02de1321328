"""Tissue measures against what was planted, and `analyze` and `report` as users call them."""

import re
from html.parser import HTMLParser
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT, build_from, random_tissue, rows

import nanoatlas
from nanoatlas import Ball, Box, Neuron, Region, Soma, Terminals
from nanoatlas.analysis.api import analyze, quick_measures
from nanoatlas.analysis.registry import MEASURES
from nanoatlas.query.store import snapshot_of
from nanoatlas.synthetic.cells import COLUMN_SPACING, LAYERS, Patch, place_cells

EVERYTHING = list(MEASURES)
HOSTILE = "<script>alert(1)</script> $x^$ & =1"


def somata(points, radii=None):
    radii = np.full(len(points), 5.0) if radii is None else radii
    return [
        Neuron(f"n{i}", [point], types=[1], soma=Soma(tuple(point), radius), terminals=Terminals())
        for i, (point, radius) in enumerate(zip(points, radii, strict=True))
    ]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    neurons = random_tissue(3, neurons=30)
    for i, neuron in enumerate(neurons):
        neuron.type, neuron.region = (HOSTILE, "plain")[i % 2], (HOSTILE, "V1", None)[i % 3]
    neurons[0].id = HOSTILE
    return build_from(neurons, tmp_path_factory.mktemp("analysis"), block_size=64)


def path_of(store):
    return snapshot_of(store).arrays.name


@pytest.mark.parametrize("turned", [False, True])
def test_planted_layers_and_minicolumns_come_back(turned):
    cells = place_cells(np.random.default_rng(0), Patch.holding(1000), range(1000))
    points = Rotation.from_rotvec(np.array([0.7, -0.4, 0.2]) * turned).apply([cell.soma for cell in cells])
    found = analyze(somata(points, [cell.radius for cell in cells]), "layers,minicolumn_spacing,depth_profile")
    assert found["layers"].thickness_um.tolist() == pytest.approx([each.bottom - each.top for each in LAYERS], rel=0.1)
    assert found["minicolumn_spacing"] == pytest.approx(COLUMN_SPACING, rel=0.1)
    assert found["depth_profile"].somata.sum() == found["layers"].somata.sum() == 1000


def test_layers_need_neither_columns_nor_radii():
    rng = np.random.default_rng(0)
    depths = np.r_[rng.uniform(0, 200, 200), rng.uniform(200, 500, 1500), rng.uniform(500, 900, 700)]
    points = np.c_[rng.uniform(0, 400, 2400), depths, rng.uniform(0, 400, 2400)]
    found = analyze(somata(points, np.full(2400, np.nan)), "layers,minicolumn_spacing")
    assert found["layers"].thickness_um.tolist() == pytest.approx([200, 300, 400], rel=0.1)
    assert found["minicolumn_spacing"] is None


@pytest.mark.parametrize(("svoi", "axis"), [(None, None), (None, "z"), (Ball((200, 200, 200), 190), "1,1,1")])
def test_uniform_tissue_has_no_layers_or_minicolumns(svoi, axis):
    rng = np.random.default_rng(1)
    neurons = somata(rng.uniform(0, 400, (500, 3)), rng.lognormal(1.7, 0.25, 500))
    found = analyze(neurons, "layers,minicolumn_spacing", svoi, depth_axis=axis)
    assert list(found.values()) == [None, None]
    assert "no layers" in found.notes["layers"] and "minicolumns" in found.notes["minicolumn_spacing"]


def test_densities_are_over_the_volume_that_tissue_fills():
    points = np.random.default_rng(0).uniform(0, 200, (1600, 3))
    points[800:, 0] += 5000  # two cubes, far apart
    neurons, names = somata(points), "tissue_volume,neuron_density,somata"
    for svoi, volume in (
        (None, 2 * 200**3),
        (Ball((0, 0, 0), 3000), 200**3),
        (Box((100, -900, -900), (900,) * 3), 200**3 / 2),
    ):
        found = analyze(neurons, names, svoi)
        assert found["tissue_volume"] == pytest.approx(volume, rel=0.06)
        assert found["neuron_density"] == pytest.approx(800 / 200**3 * 1e9, rel=0.08)
    inner = analyze(neurons, names, Box((50, 50, 50), (150, 150, 150)))
    assert inner["neuron_density"] == pytest.approx(inner["somata"] * 1000)
    assert analyze(neurons, names, Box((1000, 0, 0), (2000, 200, 200)))["neuron_density"] is None


def test_a_partition_into_boxes_sums_to_the_whole(store):
    spans = [(-2, -0.3), (-0.3, 0.45), (0.45, 2)]  # a wall on the grid of the nodes, and one off it
    names = ["cable_length", "synapses", "somata"]
    parts = [analyze(store, names, Box(*zip(*box, strict=True))) for box in product(spans, repeat=3)]
    whole, info = analyze(store, names), store.info()
    assert (whole["cable_length"], whole["synapses"]) == (info["cable_um"], info["synapses"])
    assert {name: sum(part[name] for part in parts) for name in names} == pytest.approx(dict(whole), rel=1e-6)


def test_an_svoi_agrees_with_query_and_the_exported_tables(store):
    ball = Ball((0.3, 0, 0.2), 0.5)
    found, result = analyze(store, "neurons,links,wiring", ball), store.query(ball)
    assert (found["neurons"], found["links"]) == (len(result.neurons), result.connectome.nnz)
    assert found["circuits"] == len(result.circuits) == found["circuits_by_length"].circuits.sum()
    assert found["route_length"] == pytest.approx(result.table("circuits").route_um.mean())
    types, circuits = result.table("neurons").set_index("neuron_id").type, store.table("circuits")
    expected = circuits.groupby([circuits.pre_neuron.map(types), circuits.post_neuron.map(types)]).synapses.sum()
    assert found["type_matrix"].set_index(["pre", "post"]).synapses.to_dict() == expected.to_dict()
    assert analyze(store.read(), "cable_length", ball)["cable_length"] == pytest.approx(
        analyze(store, "cable_length", ball)["cable_length"]
    )


def test_regions_and_tracts(tmp_path):
    import nibabel

    halves = np.ones((2, 2, 2), np.uint8)
    halves[1] = 2
    affine = np.diag([0.002, 0.002, 0.002, 1])
    affine[:3, 3] = -0.001
    nibabel.save(nibabel.Nifti1Image(halves, affine), tmp_path / "halves.nii")
    store = build_from(
        random_tissue(5, neurons=12), tmp_path, atlas=tmp_path / "halves.nii", tracts=tmp_path / "halves.nii"
    )
    names = ["cable_length", "synapses", "tissue_volume"]
    left, right = (analyze(store, names, Region(f"label {i}")) for i in (1, 2))
    whole = analyze(store, [*names, "circuits_by_tract", "region_matrix"])
    for name in names:
        assert left[name] + right[name] == pytest.approx(whole[name], rel=0.01 if name == "tissue_volume" else 1e-6)
    tracts = store.table("circuits").tracts.str.split("|").explode().value_counts()
    assert dict(whole["circuits_by_tract"].values) == tracts.to_dict()
    assert whole["region_matrix"].synapses.sum() == whole["synapses"]


def test_nothing_and_one_neuron_give_reasons(store, cli, tmp_path):
    single = build_from([neuron for neuron in random_tissue(0) if len(neuron.points) > 3][:1], tmp_path)
    nanoatlas.write(somata([(0, 0, 0)]), "soma.swc")
    for scope in ([path_of(single)], ["soma.swc"], [path_of(store), "--ball", "900,0,0,1"]):
        found = cli("analyze", *scope, "--measure", ",".join(EVERYTHING), "--json").json
        assert found["reciprocity"] is found["motifs"] is found["layers"] is None
        assert all(found["notes"][name] for name in EVERYTHING if found[name] is None)
    cli("report", *scope)
    assert "there is no soma here" in (tmp_path / "report.html").read_text("utf-8")
    assert dict(quick_measures(store, Ball((900, 0, 0), 1)))["cable length"] == "0 µm"


def test_specimens_give_a_probabilistic_connectome(tmp_path, cli):
    def specimen(synapses, regions):
        sites = np.arange(synapses)[:, None] * [5.0, 0, 0]
        ends = {"a": Terminals(sites, [True] * synapses), "b": Terminals(np.r_[sites + 0.1, [(0, 99, 0)]])}
        neurons = [
            Neuron(id, soma=Soma((0, 9, 0), 1), terminals=ends[id], region=region)
            for id, region in zip(ends, regions, strict=True)
        ]
        return path_of(build_from(neurons, tmp_path))

    stores = [specimen(2, "AB"), specimen(4, "AB"), specimen(0, "AB"), specimen(3, "AC")]
    first, second = cli("analyze", *stores, "--json").json["probabilistic_connectome"]
    expected = {"pre": "A", "post": "B", "specimens": 3, "probability": 2 / 3, "mean_synapses": 2, "sd_synapses": 2}
    assert {name: first[name] for name in expected} == pytest.approx(expected)
    assert (first["probability_low"], first["probability_high"]) == pytest.approx((0.2077, 0.9385), abs=1e-4)
    assert (second["specimens"], second["sd_synapses"]) == (1, None)


def test_the_command_prints_and_saves(store, cli, tmp_path):
    path = path_of(store)
    assert cli("analyze", path, "--measure", "reciprocity", "--json").json == dict(analyze(store, "reciprocity"))
    assert "in_degree" in cli("analyze", path, "--measure", "degrees").out
    cli("analyze", path, "--measure", "degrees", "-o", "degrees.csv")
    assert [row["neuron_id"] for row in rows("degrees.csv")] == store.neurons
    cli("analyze", path, "--measure", "links,components", "-o", "numbers.parquet")
    assert pd.read_parquet("numbers.parquet").measure.tolist()[:2] == ["links", "components.strong"]
    cli("analyze", path, "--measure", "type_matrix", "-o", "types.png")
    assert (tmp_path / "types.png").read_bytes().startswith(b"\x89PNG")
    assert "exists already" in cli("analyze", path, "--measure", "degrees", "-o", "degrees.csv", expect=1).err
    assert "no such file" in cli("analyze", "absent", "--measure", "reciprocity", expect=1).err
    assert "did you mean reciprocity" in cli("analyze", path, "--measure", "reciprocty", expect=2).err
    for wrong in (["--depth-axis", "w"], ["--sholl-step", "0"], ["--from", "n4"], ["--null", "x"], ["-o", "all.png"]):
        cli("analyze", path, *wrong, expect=2)


def test_the_report_stands_alone_and_keeps_names_as_text(store, cli, tmp_path):
    cli("report", path_of(store), "--measure", "wiring,reciprocity,betweenness,sholl", "--sholl-step", "0.2")
    page, tags, texts = (tmp_path / "report.html").read_text("utf-8"), set(), []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(page)
    assert {"svg", "text", "table"} <= tags and not tags & {"script", "link", "iframe"}
    assert HOSTILE in texts and HOSTILE[:27] + "\N{HORIZONTAL ELLIPSIS}" in texts
    assert not re.search(r"https?://", page)


def test_the_manual_defines_every_measure():
    manual = (ROOT / "docs" / "measures.md").read_text("utf-8")
    assert [name for name in EVERYTHING if f"`{name}`" not in manual] == []
