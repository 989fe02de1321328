"""Measures of named neurons, of cells apart from fragments, and of tables of links; and how results are shown."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import build_from, random_tissue

import nanoatlas
from nanoatlas import Ball, analyze
from nanoatlas.analysis.overview import Overview
from nanoatlas.analysis.scopes import store as store_scopes
from nanoatlas.networks import Network

SYNAPSES = 400


@pytest.fixture(scope="module")
def neurons():
    tissue = random_tissue(3, neurons=16)
    for number, neuron in enumerate(tissue):
        neuron.type = ("<i>KC</i>", "PN")[number % 2]
    return tissue


@pytest.fixture(scope="module")
def store(neurons, tmp_path_factory):
    return build_from(neurons, tmp_path_factory.mktemp("named"), block_size=64)


@pytest.fixture(scope="module")
def table_store(tmp_path_factory):
    """Synthetic synapses among 40 ids, of which the first 10 have a type, and so are cells."""
    folder = tmp_path_factory.mktemp("fragments")
    rng = np.random.default_rng(0)
    synapses = pd.DataFrame(rng.uniform(0, 50, (SYNAPSES, 3)), columns=["x", "y", "z"])
    synapses["pre_neuron"] = rng.integers(1, 41, SYNAPSES)
    synapses["post_neuron"] = rng.integers(1, 41, SYNAPSES)
    synapses.to_csv(folder / "synapses.csv", index=False)
    pd.DataFrame({"neuron_id": range(1, 11), "type": "T4"}).to_csv(folder / "neurons.csv", index=False)
    inputs = {"terminals": folder / "synapses.csv", "neurons": folder / "neurons.csv"}
    return nanoatlas.build([], folder / "s.zarr", pairing="given", units="um", **inputs)


def among(circuits, ids):
    return circuits[circuits.pre_neuron.isin(ids) & circuits.post_neuron.isin(ids)]


def links_of(circuits):
    return (circuits.pre_neuron != circuits.post_neuron).sum()


@pytest.mark.parametrize("choice", [{"neurons": "PN"}, {"where": "type=PN"}, {"neurons": "*", "where": ["type=P*"]}])
def test_named_neurons_measure_as_pandas_does(store, neurons, choice):
    named = store.table("neurons").query("type == 'PN'")
    circuits = among(store.table("circuits"), named.neuron_id)
    synapses = store.table("synapses")
    touching = synapses.pre_neuron.isin(named.neuron_id) | synapses.post_neuron.isin(named.neuron_id)

    found = analyze(store, "neurons,cable_length,synapses,circuits,route_length,links,degrees", **choice)
    assert found["degrees"].neuron_id.tolist() == named.neuron_id.tolist()
    assert (found["neurons"], found["synapses"]) == (len(named), touching.sum())
    assert (found["circuits"], found["links"]) == (len(circuits), links_of(circuits))
    assert found["route_length"] == pytest.approx(circuits.route_um.mean())
    assert found["cable_length"] == pytest.approx(named.cable_um.sum())

    plain = analyze(neurons, "neurons,cable_length", **choice)
    assert dict(plain) == pytest.approx({name: found[name] for name in plain})


def test_types_add_up_to_the_whole_within_an_svoi(store):
    names = "neurons,somata,cable_length"
    ball = Ball((0.3, 0, 0.2), 0.7)
    first, second = (analyze(store, names, ball, where=test) for test in ("type=PN", "type!=PN"))
    whole = analyze(store, names, ball)
    assert {name: first[name] + second[name] for name in whole} == pytest.approx(dict(whole))
    assert 0 < first["cable_length"] < whole["cable_length"]


def test_a_wrong_name_or_test_is_refused(store, neurons):
    for data in (store, neurons):
        with pytest.raises(nanoatlas.InputError, match="did you mean PN"):
            analyze(data, "neurons", neurons="pn1")
        with pytest.raises(nanoatlas.InputError, match="no neuron passes"):
            analyze(data, "neurons", where="cable_um<0")


@pytest.mark.parametrize("svoi", [None, Ball((25, 25, 25), 22)])
def test_beyond_very_many_fragments_the_network_is_of_the_cells(table_store, monkeypatch, svoi):
    names = "neurons,cells,fragments,synapses,circuits,links"
    ordinary = analyze(table_store, names, svoi)
    assert (ordinary["cells"], ordinary["fragments"], ordinary.notes) == (10, 30, {})
    assert ordinary["links"] == links_of(table_store.table("circuits"))

    monkeypatch.setattr(store_scopes, "MOST_FRAGMENTS", 20)
    bounded = analyze(table_store, names, svoi)
    cells = [str(number) for number in range(1, 11)]
    assert bounded["links"] == links_of(among(table_store.table("circuits"), cells))
    assert bounded["circuits"] == len(among(table_store.query(svoi).table("circuits"), cells))
    assert (bounded["neurons"], bounded["synapses"]) == (40, ordinary["synapses"])
    assert set(bounded.notes) == {"circuits", "links"} and "among the 10 cells" in bounded.notes["links"]
    assert analyze(table_store, names, svoi, exact=True) == ordinary
    assert "are fragments" in analyze(table_store, "links", svoi, where="type!=T4").notes["links"]


def test_a_table_of_links_serves_the_network_measures(table_store, cli):
    table_store.export("circuits", "links.csv")
    names = "links,reciprocity,clustering,path_length,modularity,degrees,motifs"
    expected = analyze(table_store, names, nulls=2).to_dict()
    assert cli("analyze", "links.csv", "--measure", names, "--nulls", 2, "--json").json == expected
    assert "--neurons" in cli("analyze", "links.csv", "--ball", "0,0,0,1", expect=2).err

    Path("codex.csv").write_text(
        "pre_root_id,post_root_id,neuropil,syn_count\n1,2,AL,5\n1,2,LH,3\n2,1,AL,1\n2,3,AL,4\n"
    )
    found = cli("analyze", "codex.csv", "--neurons", "1,2", "--measure", "reciprocity,degrees", "--json").json
    assert found["reciprocity"] == 1 and [row["out_synapses"] for row in found["degrees"]] == [8, 1]
    Path("sides.csv").write_text("root_id,side\n1,left\n2,right\n3,right\n")
    right = ("--neuron-table", "sides.csv", "--where", "side=right")
    assert cli("analyze", "codex.csv", *right, "--measure", "links", "--json").json == {"links": 1}


def test_the_nodes_of_a_network_can_be_named():
    network = Network.from_links([0, 1, 1], [1, 0, 2], ["a", "b", "c"], types=["E", "E", "I"])
    assert analyze(network, "reciprocity")["reciprocity"] == 2 / 3
    assert analyze(network, "reciprocity", neurons="E")["reciprocity"] == 1


def test_a_three_point_soma_without_radii_has_the_radius_that_its_points_span(cli):
    Path("n.swc").write_text("1 1 0 0 0 0 -1\n2 1 0 -4 0 0 1\n3 1 0 4 0 0 1\n4 3 9 0 0 1 1\n")
    assert cli("analyze", "n.swc", "--measure", "soma_radius", "--json").json["soma_radius"] == 4


def test_the_picture_marks_the_synapses_of_the_strongest_connections(store):
    overview = Overview.of(analyze(store, "neurons")._scope)
    circuits = store.table("circuits").query("pre_neuron != post_neuron")
    assert [each.synapses for each in overview.connections] == circuits.synapses.nlargest(8).tolist()
    assert [len(each.points) for each in overview.connections] == circuits.synapses.nlargest(8).tolist()
    assert len(overview.synapses) == store.info()["synapses"]


def test_the_report_opens_with_the_picture_and_has_no_empty_plot(neurons, tmp_path):
    one = next(neuron for neuron in neurons if neuron.soma and len(neuron.points) > 3)
    analyze(one, "soma_sizes,trees").save(tmp_path / "one.html")
    page = (tmp_path / "one.html").read_text("utf-8")
    assert re.findall(r'<svg role="img" aria-label="(\w+)"', page) == ["overview"]
    assert page.index('id="overview"') < page.index("<h2") and "radius_um" in page


def test_a_report_on_one_cell_and_its_partners_draws_nothing_that_has_one_value(tmp_path):
    star = Network.from_links([0] * 30, range(1, 31), 31)
    found = analyze(star, "degrees,communities,rich_club,betweenness,edge_betweenness")
    found.save(tmp_path / "star.html")
    page = (tmp_path / "star.html").read_text("utf-8")
    assert re.findall(r'<svg role="img" aria-label="(\w+)"', page) == ["overview", "degrees"]
    assert found.plot("communities").axes


def test_a_notebook_shows_the_measures_and_keeps_names_as_text(store):
    page = analyze(store, "type_matrix")._repr_html_()
    assert "&lt;i&gt;KC&lt;/i&gt;" in page and "<i>" not in page
    assert f">{len(store.neurons)}<" in analyze(store, "neurons,links")._repr_html_()
