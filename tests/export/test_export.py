import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, POSITIONS, build_from, needs_data, random_tissue, rows, synapse_set

import nanoatlas
from nanoatlas import Ball, InputWarning, Neuron, Terminals
from nanoatlas.export import annotation_grid, annotations, regrouping
from nanoatlas.formats.morphology.meshes import mesh
from nanoatlas.formats.morphology.precomputed.folders import segment_id

NAMES = ["720575940617774213", "../=SUM(A1)", '<a b="c">&é\n', "end_header", "0"]
SVOIS = {"store": ([], None), "ball": (["--ball", "0,0,0,0.7"], Ball((0, 0, 0), 0.7))}
NOWHERE = ["--ball", "900,0,0,1"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    tissue = random_tissue(3, neurons=14)
    for neuron, name in zip(tissue, NAMES, strict=False):
        neuron.id, neuron.type = name, "@cell #1"
    return build_from(tissue, tmp_path_factory.mktemp("export"), block_size=40)


@pytest.fixture
def path(store):
    return store._snapshot.arrays.name


@pytest.fixture(params=SVOIS)
def part(request, store, monkeypatch):
    """The flags for an sVOI, and its result. Limits are small, so that every index has many pieces."""
    monkeypatch.setattr(regrouping, "HELD_ROWS", 16)
    monkeypatch.setattr(annotation_grid, "LIMIT", 8)
    for name, value in {"SHARD_BITS": 4, "MINISHARD_BITS": 2}.items():
        monkeypatch.setattr(annotations, name, value)
    flags, svoi = SVOIS[request.param]
    assert store.query(svoi).synapses > 3
    return flags, store.query(svoi)


def weights(result):
    return {(row.pre_neuron, row.post_neuron): row.synapses for row in result.table("circuits").itertuples()}


def test_graphs(cli, path, part):
    networkx, igraph = pytest.importorskip("networkx"), pytest.importorskip("igraph")
    flags, result = part
    assert "left out of GraphML" in cli("export", path, "-o", "g.graphml", *flags).err
    for graph in (networkx.read_graphml("g.graphml"), nanoatlas.to_networkx(result)):
        assert {(a, b): count for a, b, count in graph.edges(data="synapses")} == weights(result)
        assert set(graph) >= set(result.neurons) and all("cable_um" in graph.nodes[id] for id in graph)
    for graph, name in ((igraph.Graph.Read_GraphML("g.graphml"), "neuron_id"), (nanoatlas.to_igraph(result), "name")):
        assert {(e.source_vertex[name], e.target_vertex[name]): e["synapses"] for e in graph.es} == weights(result)
    cli("export", path, "synapses", "-o", "s.graphml", *flags)
    edges = networkx.read_graphml("s.graphml").edges(data=True)
    found = [row | {"pre_neuron": a, "post_neuron": b} for a, b, row in edges]
    assert synapse_set(found) == synapse_set(result.table("synapses"))


def test_sonata(cli, path, store, part):
    libsonata = pytest.importorskip("libsonata")
    flags, result = part
    assert "no section, weight or delay" in cli("export", path, "-o", "c", "--to", "sonata", *flags).err
    circuit = libsonata.CircuitConfig.from_file("c/circuit_config.json")
    nodes, edges = circuit.node_population("neurons"), circuit.edge_population("synapses")
    ids, every = np.array(nodes.get_attribute("neuron_id", nodes.select_all())), edges.select_all()
    found = {"pre_neuron": ids[edges.source_nodes(every)], "post_neuron": ids[edges.target_nodes(every)]}
    for name in POSITIONS:
        found[name] = edges.get_attribute(
            name.replace("pre", "efferent_center").replace("post", "afferent_center"), every
        )
    assert synapse_set(pd.DataFrame(found)) == synapse_set(result.table("synapses"))
    for node, id in enumerate(ids):
        assert edges.afferent_edges(node).flatten().tolist() == np.flatnonzero(found["post_neuron"] == id).tolist()
        assert edges.efferent_edges(node).flatten().tolist() == np.flatnonzero(found["pre_neuron"] == id).tolist()
        if name := nodes.get_attribute("morphology", node):
            points = np.loadtxt(f"c/morphologies/{name}.swc", ndmin=2, encoding="utf-8")[:, 2:5]
            points += [nodes.get_attribute(axis, node) for axis in "xyz"]
            assert sorted(points.round(3).tolist()) == sorted(store.neuron(id).points.tolist())


def test_precomputed(cli, path, store, part):
    cloudvolume = pytest.importorskip("cloudvolume")
    flags, result = part
    assert "segments have a hash" in cli("export", path, "-o", "ng", "--to", "precomputed", *flags).err
    url = f"file://{Path('ng').resolve()}"
    volume = cloudvolume.CloudVolume(url, progress=False)
    inline = json.loads(Path("ng", volume.info["segment_properties"], "info").read_text())["inline"]
    names = dict(zip(map(int, inline["ids"]), inline["properties"][0]["values"], strict=True))
    for segment, id in names.items():
        if len((neuron := store.neuron(id)).points):
            skeleton = volume.skeleton.get(segment)
            assert np.array_equal(skeleton.vertices, np.rint(neuron.points * 1000))
            assert skeleton.edges.tolist() == [[above, row] for row, above in enumerate(neuron.parents) if above >= 0]
            assert np.allclose(skeleton.radius, np.nan_to_num(neuron.radii * 1000, nan=-1))
    source, table = cloudvolume.from_cloudpath(f"{url}/synapses", progress=False), result.table("synapses")
    pre, post = (np.rint(table[POSITIONS[i : i + 3]].to_numpy() * 1000) for i in (0, 3))
    for row, point in source.get_by_id(list(range(len(table)))).items():
        assert point.geometry.ravel().tolist() == ((pre[row] + post[row]) / 2).tolist()
        assert [point.properties[f"d{axis}"].item() for axis in "xyz"] == (post[row] - pre[row]).tolist()
        assert [names[point.relationships[s].item()] for s in ("pre", "post")] == [
            table.pre_neuron[row],
            table.post_neuron[row],
        ]
    for id, own in table.groupby("post_neuron"):
        assert source.get_by_relationship("post", segment_id(id)).ids.tolist() == own.index.tolist()
    info, shown = json.loads(Path("ng/synapses/info").read_text()), []
    for level in info["spatial"]:
        for file in Path("ng/synapses", level["key"]).iterdir():
            points, ids, _ = source.reader._decode_annotations(file.read_bytes())
            assert ((points - info["lower_bound"]) // level["chunk_size"] == list(map(int, file.name.split("_")))).all()
            shown += ids.tolist()
    assert sorted(shown) == list(range(len(table)))


def test_skeletons_far_from_the_origin_keep_their_nanometres(tmp_path):
    points = np.array([[-38_000.001, 0, 57_850.003], [-38_001.002, 1, 57_850.001]])
    nanoatlas.write(Neuron("5", points, [-1, 0]), tmp_path / "ng", format="precomputed")
    assert np.abs(nanoatlas.read(tmp_path / "ng" / "skeletons")[0].points - points).max() < 1e-6


def test_a_tube_and_a_ball_have_their_size_and_face_outwards():
    trimesh = pytest.importorskip("trimesh")
    tube = trimesh.Trimesh(*mesh(Neuron("a", [[0, 0, 0], [3, 4, 12]], [-1, 0], radii=[2, 2], types=[3, 3])))
    assert tube.area == pytest.approx(6 * 2 * 13)
    assert (np.einsum("ij,ij->i", tube.face_normals, tube.triangles_center) > 0).all()
    ball = trimesh.Trimesh(*mesh(Neuron("a", [[5, 5, 5]], radii=[3], types=[1])))
    assert ball.volume == pytest.approx(36 * np.pi, rel=0.08)


@pytest.mark.parametrize("suffix", ["ply", "glb"])
def test_meshes(cli, path, store, suffix):
    trimesh = pytest.importorskip("trimesh")
    said = cli("export", path, "-o", f"m.{suffix}").err
    assert "left out of a mesh: terminals" in said and "neither cable nor a soma" in said
    meshes = {neuron.id: own for neuron in store.read() if len((own := mesh(neuron))[1])}
    scene = trimesh.load_scene(f"m.{suffix}", process=False)
    expected = np.concatenate([points[faces].mean(axis=1) for points, faces in meshes.values()])
    assert np.allclose(np.sort(scene.triangles.mean(axis=1), axis=0), np.sort(expected, axis=0), atol=1e-5)
    assert suffix == "ply" or set(scene.graph.nodes_geometry) == set(meshes)


@pytest.mark.parametrize("suffix", ["csv", "feather"])
def test_exported_tables_build_the_same_store(cli, path, store, suffix):
    for name, flags in (("terminals", []), ("synapses", ["--pairing", "given"])):
        cli("export", path, name, "-o", f"{name}.{suffix}")
        cli("build", "--terminals", f"{name}.{suffix}", "-o", name, *flags)
        found, expected = (
            each.table("synapses").replace({NAMES[2]: NAMES[2].strip()}) for each in (nanoatlas.open(name), store)
        )
        assert synapse_set(found) == synapse_set(expected)


def test_neuron_files_and_node_tables(cli, path, store, part):
    flags, result = part
    assert "who pairs with whom" in cli("export", path, "neurons", "-o", "a.nn", *flags).err
    cable = {neuron.id: pytest.approx(neuron.cable_length) for neuron in store.read(result.neurons)}
    assert {neuron.id: neuron.cable_length for neuron in nanoatlas.read("a.nn")} == cable
    cli("export", path, "nodes", "-o", "nodes.parquet", *flags)
    counts = {neuron.id: len(neuron.points) for neuron in store.read(result.neurons)}
    assert Counter(pd.read_parquet("nodes.parquet")["neuron_id"]) == Counter(counts)


def test_names_become_neither_formulas_nor_paths(cli, path):
    for format in ("swc", "sonata", "precomputed"):
        cli("export", path, "-o", f"out/{format}", "--to", format)
    cli("export", path, "neurons", "-o", "out/n.csv")
    assert sorted(map(str, Path().glob("*"))) == ["out"] and len(list(Path("out").iterdir())) == 4
    assert all(file.is_file() for file in Path("out/swc").iterdir())
    assert {row["type"] for row in rows("out/n.csv")} == {"", "'@cell #1"}


def test_an_empty_svoi_and_wrong_calls(cli, path):
    for flags in (["-o", "g.graphml"], ["-o", "c", "--to", "sonata"], ["-o", "p", "--to", "precomputed"]):
        assert cli("export", path, *flags, *NOWHERE).out.startswith("wrote 0 ")
    assert "would be empty" in cli("export", path, "-o", "m.glb", *NOWHERE, expect=1).err
    assert "exists already" in cli("export", path, "-o", "c", "--to", "sonata", expect=1).err
    for flags in (["-o", "a.csv"], ["synapses", "-o", "a.swc"], ["-o", "a.xyz"], ["-o", "a.csv", "--to", "sonata"]):
        cli("export", path, *flags, expect=2)


def test_navis_round_trip(store):
    pytest.importorskip("navis")
    with pytest.warns(InputWarning, match="left out of navis's neurons: sizes of terminals"):
        trees = nanoatlas.to_navis(store)
    for tree, back in zip(trees, nanoatlas.from_navis(trees), strict=True):
        neuron = store.neuron(back.id)
        assert np.allclose(back.points, neuron.points) and back.parents.tolist() == neuron.parents.tolist()
        assert (back.type, back.terminals.ids.tolist()) == (neuron.type, neuron.terminals.ids.tolist())
        assert back.terminals.nodes.tolist() == neuron.terminals.nodes.tolist()
        assert len(tree.presynapses) == neuron.terminals.pre.sum() == back.terminals.pre.sum()
        assert not len(neuron.points) or float(tree.cable_length) == pytest.approx(neuron.cable_length, rel=1e-5)
    assert not nanoatlas.to_navis(Neuron("a", [[0, 0, 0]], terminals=Terminals())).has_connectors


@needs_data
def test_traced_neurons_in_navis_and_morphio(cli):
    navis, morphio = pytest.importorskip("navis"), pytest.importorskip("morphio")
    file = DATA / "morphologies/navis-hemibrain/722817260.swc"
    tree = navis.read_swc(file)
    tree.connectors, tree.units = pd.read_csv(file.with_suffix(".csv")), "8 nm"
    neuron = nanoatlas.from_navis(tree)
    assert (neuron.id, neuron.terminals.pre.sum()) == ("722817260", len(tree.presynapses))
    assert neuron.cable_length == pytest.approx(nanoatlas.read(file, units="8nm")[0].cable_length, rel=1e-5)
    cli("build", DATA / "mouselight/AA1506.swc", "-o", "s")
    cable = cli("info", "s", "--json").json["cable_um"]
    for format in ("swc", "sonata", "precomputed"):
        cli("export", "s", "-o", format, "--to", format)
    assert float(navis.read_swc("swc/AA1506.swc").cable_length) == pytest.approx(cable, rel=1e-4)
    skeleton = navis.read_precomputed(f"precomputed/skeletons/{segment_id('AA1506')}")
    assert float(skeleton.cable_length) / 1000 == pytest.approx(cable, rel=1e-4)
    morphio.set_maximum_warnings(0)
    original = morphio.Morphology(DATA / "mouselight/AA1506.swc")
    for name in ("swc/AA1506.swc", "sonata/morphologies/0_AA1506.swc"):
        assert len(morphio.Morphology(name).points) == len(original.points)
