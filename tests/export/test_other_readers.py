"""Exports against the rules and readers of other tools: SONATA's guide, neuroglancer, and the user's own columns."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import random_tissue

import nanoatlas

AWKWARD = {
    "forks-and-tips": "1 1 0 0 0 5 -1\n2 0 10 0 0 1 1\n4 5 20 0 0 1 2\n7 6 30 5 0 1 4\n9 6 30 -5 0 1 4\n",
    "soma-below": "1 0 0 50 0 1 -1\n2 0 10 50 0 1 1\n3 1 20 50 0 5 2\n4 0 30 50 0 1 3\n",
    "wide-soma": "1 1 0 0 9 5 -1\n2 1 0 5 9 5 1\n3 1 0 -5 9 5 1\n4 3 9 5 9 1 2\n5 3 19 5 9 1 4\n",
    "floating": "1 1 0 0 0 5 -1\n2 3 9 0 0 1 1\n3 3 19 0 0 1 2\n4 2 50 0 0 -1 -1\n5 2 60 0 0 -1 4\n",
    "axon-from-dendrite": "1 1 0 0 0 5 -1\n2 3 9 0 0 1 1\n3 3 19 0 0 1 2\n4 2 29 0 0 1 3\n5 2 39 0 0 1 4\n",
}


def test_sonata_morphologies_follow_the_guide_and_load_in_morphio(cli):
    morphio = pytest.importorskip("morphio")
    Path("swc").mkdir()
    for name, text in AWKWARD.items():
        Path("swc", f"{name}.swc").write_text(text)
    nanoatlas.write(random_tissue(2, neurons=12), "random.nn")
    cli("build", "swc", "random.nn", "-o", "s.zarr")
    said = cli("export", "s.zarr", "--to", "sonata", "-o", "circuit").err
    for change in ("types other than 1 to 4", "several nodes", "not joined to the soma", "changed its type", "radii"):
        assert change in said

    morphio.set_maximum_warnings(0)
    files = list(Path("circuit/morphologies").glob("*.swc"))
    assert len(files) > len(AWKWARD)
    for file in files:
        ids, types, *position, radii, parents = np.loadtxt(file, ndmin=2).T
        assert ids.tolist() == list(range(1, len(ids) + 1))
        assert (types[0], parents[0]) == (1, -1) and not np.array(position)[:, 0].any()
        assert set(types[1:]) <= {2, 3, 4} and (radii >= 0).all()
        assert ((parents[1:] >= 1) & (parents[1:] < ids[1:])).all()
        below_a_neurite = parents > 1
        assert (types[below_a_neurite] == types[parents[below_a_neurite].astype(int) - 1]).all()
        assert morphio.Morphology(file).soma_type == morphio.SomaType.SOMA_SINGLE_POINT


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A synthetic store with columns of the user's, some with gaps and some with names that formats reserve."""
    folder = tmp_path_factory.mktemp("columns")
    (folder / "synapses.csv").write_text(
        "pre_neuron,post_neuron,x,y,z,size,Cleft score,neuropil,supervoxel\n"
        "1,2,0,0,0,10,0.5,AL,864691136618983131\n"
        "2,3,5,0,0,,0.25,a<b,864691136618983132\n"
    )
    (folder / "neurons.csv").write_text(
        'neuron_id,soma_x,soma_y,soma_z,side,morphology,"a/""b",done\n1,0,0,1,left,flat,3,true\n2,5,0,1,,round,4,false\n'
    )
    inputs = {"terminals": folder / "synapses.csv", "neurons": folder / "neurons.csv"}
    nanoatlas.build(None, folder / "s.zarr", pairing="given", **inputs)
    return folder / "s.zarr"


def test_graphs_have_the_users_columns(cli, path):
    networkx = pytest.importorskip("networkx")
    cli("export", path, "synapses", "-o", "g.graphml")
    graph = networkx.read_graphml("g.graphml")
    for each in (graph, nanoatlas.to_networkx(nanoatlas.open(path))):
        assert {"side": "left", 'a/"b': 3, "done": True}.items() <= each.nodes["1"].items()
        assert "side" not in each.nodes["2"]
    assert {"neuropil": "a<b", "supervoxel": 864691136618983132}.items() <= graph.edges["2", "3"].items()


def test_sonata_has_the_users_columns(cli, path):
    libsonata = pytest.importorskip("libsonata")
    assert "those of size are -1" in cli("export", path, "--to", "sonata", "-o", "c").err
    circuit = libsonata.CircuitConfig.from_file("c/circuit_config.json")
    nodes = circuit.node_population("neurons")
    edges = circuit.edge_population("synapses")
    assert nodes.get_attribute("table_morphology", nodes.select_all()).tolist() == ["flat", "round", ""]
    assert nodes.get_attribute("a%2F%22b", nodes.select_all()).tolist() == [3, 4, -1]
    assert edges.get_attribute("supervoxel", edges.select_all()).tolist() == [864691136618983131, 864691136618983132]
    assert edges.get_attribute("neuropil", edges.select_all()).tolist() == ["AL", "a<b"]


def test_neuroglancer_has_the_users_columns_that_it_can_hold(cli, path):
    cloudvolume = pytest.importorskip("cloudvolume")
    assert "neuropil, supervoxel" in cli("export", path, "--to", "precomputed", "-o", "ng").err
    points = cloudvolume.from_cloudpath(f"file://{Path('ng/synapses').resolve()}", progress=False).get_by_id([0, 1])
    assert [point.properties["table_Cleft_score"].item() for point in points.values()] == [0.5, 0.25]
    assert points[0].properties["size"].item() == 10 and np.isnan(points[1].properties["size"].item())
    inline = json.loads(Path("ng/skeletons/properties/info").read_text())["inline"]
    sides = next(each["values"] for each in inline["properties"] if each["id"] == "side")
    assert dict(zip(inline["ids"], sides, strict=True)) == {"1": "left", "2": "", "3": ""}


def test_neuroglancers_own_reader_takes_the_annotations(cli, path):
    reading = pytest.importorskip("neuroglancer.read_precomputed_annotations")
    cli("export", path, "--to", "precomputed", "-o", "ng")
    reader = reading.AnnotationReader(f"file://{Path('ng/synapses').resolve()}/")
    assert reader.by_id[1].point.tolist() == [5000, 0, 0]
    assert [int(point.id) for point in reader.relationships["pre"][2]] == [1]


def test_navis_neurons_keep_their_partners_and_columns(path, tmp_path):
    navis = pytest.importorskip("navis")
    assert {tree.id: tree.side for tree in nanoatlas.to_navis(nanoatlas.open(path))}["1"] == "left"

    def skeleton(id, x, kind, connector):
        nodes = pd.DataFrame({"node_id": [1, 2], "parent_id": [-1, 1], "x": [x, x + 1.0], "y": 0.0, "z": 0.0})
        tree = navis.TreeNeuron(nodes, id=id, units="um")
        links = {"connector_id": [connector], "node_id": 2, "type": kind, "x": x + 1.0, "y": 0.0, "z": 0.0}
        tree.connectors = pd.DataFrame(links)
        return tree

    trees = [skeleton(1, 0, "pre", 70), skeleton(2, 5, "post", 70), skeleton(3, 0.1, "post", 71)]
    neurons = nanoatlas.from_navis(trees)
    for number, each in enumerate([neurons, nanoatlas.from_navis(nanoatlas.to_navis(neurons))]):
        store = nanoatlas.build(each, tmp_path / f"{number}.zarr", pairing="given")
        assert store.table("circuits")[["pre_neuron", "post_neuron"]].to_numpy().tolist() == [["1", "2"]]


def test_numbers_of_terminals_do_not_become_partners_in_navis():
    pytest.importorskip("navis")
    neurons = nanoatlas.from_navis(nanoatlas.to_navis(random_tissue(3)))
    assert all(neuron.terminals.connectors is None for neuron in neurons)
