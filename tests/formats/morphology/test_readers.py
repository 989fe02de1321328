import bz2
import gzip
import json
import lzma
import xml.etree.ElementTree as ET

import morphio
import neuron_samples as s
import numpy as np
import pytest
import zstandard
from real_files import OTHER_FILES
from support import DATA, needs_data

import nanoatlas

REAL = DATA / "morphologies"
REAL_PATHS = [REAL / name for name in OTHER_FILES]
NO_NEURON = {
    "puncta_small.xml": "no-neuron",
    "scale_example.xml": "no-neuron",
    "neuron_Neurolucida_DAT.dat": "unsupported",
    "Sst-IRES-Cre_Ai14-165865.03.01.01_491119181_marker_m.swc": "wrong-kind",
    "NonStandard.swc": "bad-number",
}


def segments(neuron):
    pairs = zip(neuron.points.tolist(), neuron.points[neuron.parents].tolist(), neuron.parents, strict=True)
    return {frozenset([tuple(a), tuple(b)]) for a, b, parent in pairs if parent >= 0 and a != b}


def assert_is_y(neuron):
    assert segments(neuron) == {frozenset([s.Y[i], s.Y[s.PARENTS[i]]]) for i in (1, 2, 3)}
    assert (neuron.parents < 0).sum() == 1


@pytest.mark.parametrize("name", s.SAMPLES)
def test_every_format_gives_the_same_neuron_whatever_its_name(read, tmp_path, name):
    (neuron,) = read(name, s.SAMPLES[name])
    assert_is_y(neuron)
    assert name in ("geometry.json", "matlab.json") or neuron.radii[-1] == 0.5
    assert_is_y(*read("misnamed.dat" if name.isdigit() else "misnamed.asc", s.SAMPLES[name]))
    nanoatlas.write(neuron, tmp_path / "copy.nn")
    s.assert_same(neuron, *nanoatlas.read(tmp_path / "copy.nn"))


@pytest.mark.parametrize("name", [name for name, data in s.SAMPLES.items() if data.isascii() and 0 not in data])
def test_every_text_format_as_windows_saves_it(read, name):
    text = s.SAMPLES[name].decode().replace("\n", "\r\n").replace("synthetic", "µ")
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert_is_y(*read(name.upper(), text.encode(encoding)))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zstandard.compress])
def test_compressed_files_and_archives(read, compress):
    assert_is_y(*read("a.traces", compress(s.SNT.encode())))
    archive = compress(
        s.tarred({f"cells/{i}.swc": s.SWC for i in range(3)} | {"3.asc.gz": gzip.compress(s.ASC.encode())})
    )
    assert [neuron.id for neuron in read("a.tgz", archive)] == ["0", "1", "2", "3"]
    with pytest.raises(nanoatlas.InputError, match="cut short"):
        read("a.swc", compress(s.SWC.encode())[:-9])


@pytest.mark.parametrize(
    "name", ["footer.swc", "compact.json", "geometry.json", "matlab.json", "vertices.json", "navis.json"]
)
def test_traced_sites(read, name):
    (neuron,) = read(name, s.SAMPLES[name])
    sites = neuron.terminals
    assert (sites.ids.tolist(), sites.pre.tolist(), sites.guessed) == ([51, 52], [True, False], False)
    assert sites.connectors.tolist() == [51, 52]
    assert sites.points.tolist() == [[6, 18.25, 0], [-3, 14, 0.5]]
    assert neuron.points[sites.nodes].tolist() == [[6, 18, 0], [-3, 14, 0]]


def test_swc_under_the_name_of_a_table_is_read_and_other_tables_are_not(read):
    assert_is_y(*read("a.csv", s.SWC.replace(" ", ",")))
    with pytest.raises(nanoatlas.InputError, match="--terminals"):
        read("b.csv", "1,2,3,4,5,6,7\n")


def test_asc_becomes_swc_that_morphio_reads(read, tmp_path):
    nanoatlas.write(read("a.asc", s.ASC), tmp_path / "b.swc")
    peer = morphio.Morphology(tmp_path / "b.swc")
    assert peer.soma.points.tolist() == [[0, 0, 0]]
    assert {tuple(point) for point in peer.points.tolist()} == set(s.Y[1:])


def test_asc_keeps_markers_and_passes_unknown_tags(read):
    (neuron,) = read("a.asc", s.ASC)
    assert neuron.notes == ("marker Cross bouton; big: 1 10 0 0.5", "spine: 1 11 0 0.25")
    assert (len(neuron.points), neuron.soma.radius, len(neuron.soma.outline)) == (4, 2, 4)


def test_contours_above_one_another_are_one_soma_and_others_are_not(read):
    contours = "".join(f'("Soma" ({x + 2} 0 {z} 1) ({x - 2} 0 {z} 1))' for x, z in ((0, -1), (500, 0), (0, 1)))
    (neuron,) = read("a.asc", contours + "((Axon) (503 0 0 1)) ((Axon) (0 3 0 1)) ((Axon) (250 0 0 1))")
    assert (neuron.soma.center, neuron.parents.tolist()) == ((0, 0, 0), [-1, -1, 1, 0, -1])


def test_nml_keeps_every_tree_and_its_unit(read):
    scale = '<scale x="0.01" y="0.01" z="0.04" unit="micrometer"/>'
    neurons = read("a.nml", s.nml(s.thing(1, radius=0.5) + '<thing id="2"/>' + s.thing(5), scale), units="nm")
    assert [neuron.id for neuron in neurons] == ["a-1", "a-5"]
    assert (neurons[0].node_ids.tolist(), neurons[0].radii[0]) == (s.IDS, 0.5)
    for neuron in neurons:
        assert_is_y(neuron)


def test_nml_without_a_unit_or_a_scale(read):
    text = s.nml(s.thing(1), '<scale x="0.01" y="0.01" z="0.04"/>')
    with pytest.warns(nanoatlas.InputWarning, match="read as micrometres"):
        assert_is_y(*read("a.nml", text))
    assert read("a.nml", text, units="nm")[0].cable_length == pytest.approx(0.025)
    assert_is_y(*read("a.nml", s.nml(s.thing(1), ""), units="10,10,40nm"))


def test_nml_cycle_is_opened_and_a_soma_comment_is_the_root(read):
    things = s.thing(1, edges=[(0, 1), (1, 2), (2, 3), (3, 1), (1, 0)]) + '<comment node="8" content="Soma"/>'
    with pytest.warns(nanoatlas.InputWarning, match="1 of them"):
        (neuron,) = read("a.nml", s.nml(things))
    assert (np.flatnonzero(neuron.parents < 0).tolist(), neuron.soma.center) == ([2], s.Y[2])


def test_files_of_several_neurons_use_their_own_ids(read):
    neurons = read("a.json", json.dumps({"skeletons": {"720575940617774213": s.COMPACT, "4": s.GEOMETRY}}))
    neurons += read("b.json", json.dumps({"neurons": [s.MOUSELIGHT, s.MOUSELIGHT | {"idString": "AA2"}]}))
    assert [neuron.id for neuron in neurons] == ["720575940617774213", "4", "AA1", "AA2"]


@pytest.mark.parametrize("sharded", [False, True])
def test_skeletons_that_cloud_volume_wrote(tmp_path, sharded):
    sharding = pytest.importorskip("cloudvolume.datasource.precomputed.sharding")
    from cloudvolume import Skeleton

    vertices = (np.array(s.NM) - (40, 0, 0)) / (8, 8, 40)
    skeleton = Skeleton(vertices, [[0, 1], [2, 1], [1, 3]], np.full(4, 62.5, "f4"), np.array([1, 3, 3, 2], "u1"))
    files = dict.fromkeys([5, 6, 77, 720575940617774213], skeleton.to_precomputed())
    info = s.INFO | {
        "vertex_attributes": skeleton.extra_attributes,
        "transform": [8, 0, 0, 40, 0, 8, 0, 0, 0, 0, 40, 0],
    }
    if sharded:
        spec = sharding.ShardingSpecification("neuroglancer_uint64_sharded_v1", 0, "identity", 1, 1, "gzip", "gzip")
        files, info["sharding"] = sharding.synthesize_shard_files(spec, files), json.loads(spec.to_json())
    for name, data in (files | {"info": json.dumps(info).encode()}).items():
        (tmp_path / str(name)).write_bytes(data)
    neurons = nanoatlas.read(tmp_path)
    assert {neuron.id for neuron in neurons} == {"5", "6", "77", "720575940617774213"}
    for neuron in neurons:
        assert_is_y(neuron)
        assert (neuron.radii.tolist(), neuron.types.tolist()) == ([0.5] * 4, [1, 3, 3, 2])


def test_a_folder_gives_its_neurons_and_passes_over_the_rest(tmp_path):
    others = {"notes.json": "{}", "atlas.xml": "<atlas/>", "images.zip": s.zipped({"1.tif": "II"}), "._a.swc": "\0"}
    for name, content in (others | {"a.xml": s.MBF, "b.CNG.swc.txt": s.SWC, "c.zip": s.SAMPLES["folder.zip"]}).items():
        (tmp_path / name).write_bytes(s.as_bytes(content))
    assert [neuron.id for neuron in nanoatlas.read(tmp_path)] == ["a", "b.CNG", "y"]


@needs_data
@pytest.mark.parametrize("path", [path for path in REAL_PATHS if path.suffix == ".asc"], ids=lambda path: path.name)
def test_asc_agrees_with_morphio(cli, path):
    morphio.set_maximum_warnings(0)
    peer, (neuron,) = morphio.Morphology(path), nanoatlas.read(path)
    # MorphIO starts every section but a root with a copy of its fork.
    points = [section.points[0 if section.is_root else 1 :] for section in peer.iter()]
    assert np.array_equal(neuron.points[neuron.types != 1].astype("f4"), np.concatenate([np.zeros((0, 3)), *points]))
    length = sum(np.linalg.norm(np.diff(section.points.astype(float), axis=0), axis=1).sum() for section in peer.iter())
    assert cli("info", path, "--json").json["neurite_um"] == pytest.approx(length, rel=1e-5)
    assert not len(peer.soma.points) or neuron.soma.center == pytest.approx(peer.soma.center, abs=1e-4)


@needs_data
@pytest.mark.parametrize("path", REAL_PATHS, ids=lambda path: path.name)
def test_real_files_survive_nn_or_say_why_they_hold_no_neuron(tmp_path, path):
    if path.name in NO_NEURON:
        with pytest.raises(nanoatlas.InputError) as refusal:
            nanoatlas.read(path)
        assert (refusal.value.code, refusal.value.path) == (NO_NEURON[path.name], str(path))
        return
    nanoatlas.write(neurons := nanoatlas.read(path), tmp_path / "a.nn")
    for first, second in zip(neurons, nanoatlas.read(tmp_path / "a.nn"), strict=True):
        s.assert_same(first, second)


@needs_data
def test_real_xml_agrees_with_what_the_files_state():
    paths = ET.parse(gzip.open(file := REAL / "xyz2swc" / "neuron_SNT.traces")).iter("path")  # noqa: SIM115
    assert nanoatlas.read(file)[0].cable_length == pytest.approx(sum(float(path.get("reallength")) for path in paths))
    for file in (REAL / "wknml").iterdir():
        root, neurons = ET.parse(file), nanoatlas.read(file)
        voxel = [float(root.find("parameters/scale").get(axis)) / 1000 for axis in "xyz"]
        at = {node.get("id"): np.array([float(node.get(axis)) for axis in "xyz"]) * voxel for node in root.iter("node")}
        length = sum(np.linalg.norm(at[edge.get("source")] - at[edge.get("target")]) for edge in root.iter("edge"))
        assert sum(len(neuron.points) for neuron in neurons) == len(at)
        assert sum(neuron.cable_length for neuron in neurons) == pytest.approx(length)


@needs_data
def test_real_nts_has_a_tip_for_each_end_and_a_fork_for_each_branch_point():
    (neuron,) = nanoatlas.read(REAL / "xyz2swc" / "neuron_Eutectics.nts")
    children = np.bincount(neuron.parents[1:], minlength=len(neuron.points))
    assert ((neuron.parents < 0).sum(), (children == 0).sum(), (children - 1).clip(0).sum()) == (1, 29, 28)
