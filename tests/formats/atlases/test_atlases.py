import gzip
import json
import tracemalloc
import warnings

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from support import DATA, build_from, needs_data, rows

import nanoatlas
from nanoatlas import InputError, InputWarning, Neuron, Region, Soma, Terminals
from nanoatlas.formats.atlases.label_names import read_names
from nanoatlas.formats.atlases.reader import read_atlas, read_macro
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.macro.atlas import Macro
from nanoatlas.macro.structures import near_matches

ATLASES = DATA / "atlases"
FSL = "<atlas><header><type>{}</type></header><data>{}</data></atlas>"
LABEL = '<label index="{}" x="0" y="0" z="0">{}</label>'
NAMES = {
    "label.xml": FSL.format("Label", LABEL.format(3, "Área 17") + LABEL.format(70, "Área 18 ")),
    "probabilistic.xml": FSL.format("probabalistic", LABEL.format(2, "Área 17") + LABEL.format(69, "Área 18")),
    "snap.label": '# IDX -R- -G- -B-\n 3 255 0 16 0.5 1 1 "Área 17"\n70 0 0 0 1 1 0 "Área 18"\n',
    "dseg.tsv": "index\tname\tabbreviation\tcolor\n3\tÁrea 17\tn/a\t#ff0010\n70\tÁrea 18\tV2\tn/a\n",
    "name-first.csv": "My atlas\n\nName;ID\nÁrea 17;3\n;\nÁrea 18;70\n",
    "color-first.tsv": "color\tname\tindex\n#ff0010\tÁrea 17\t3\n#000000\tÁrea 18\t70\n",
    "headless.csv": '3,"Área 17",x\n70,Área 18\n',
    "spaced.txt": "3 Área 17\n70 Área 18\n",
    "tabs.txt": "3\tÁrea 17\n70\tÁrea 18\n",
    "fsleyes.lut": "3 1.0 0.0 0.06 Área 17\n70 0.0 0.9 0.4 Área 18\n",
    "colours-first.csv": "3,255,0,16,255,Área 17\n70,0,0,0,255,Área 18\n",
    "map.json": '{"3": "Área 17", "70": "Área 18"}',
}


def at(labels, *mm):
    code = labels.codes(np.array([mm]) * 1e6)[0]
    return [labels.structures[place].name for place in labels.holds[code]]


def save(path, values, affine=None):
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4) if affine is None else affine), path)
    return path


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_names_in_every_format(tmp_path, name, encoding):
    (tmp_path / name).write_text(NAMES[name], encoding, newline="\r\n")
    assert [(each.value, each.name) for each in read_names(tmp_path / name)] == [(3, "Área 17"), (70, "Área 18")]


@pytest.mark.parametrize(
    "text",
    [
        "3\t#FF0010\tArea 17\n70\t#000000\t4a\n",
        "3 #ff0010 Area 17\n70 #000000 4a\n",
        "Area 17\n3 255 0 16 255\n4a\n70 0 0 0 255\n",
    ],
)
def test_a_colour_before_or_below_a_name_is_no_name(tmp_path, text):
    (tmp_path / "lut.txt").write_text(text)
    found = [(each.value, each.name, each.color) for each in read_names(tmp_path / "lut.txt")]
    assert found == [(3, "Area 17", "#ff0010"), (70, "4a", "#000000")]


@pytest.mark.parametrize("sizes", ["2 0 1", "2 2", "2 2 nan"])
def test_a_nrrd_header_with_impossible_sizes_is_refused(tmp_path, sizes):
    header = f"NRRD0004\ntype: uint8\ndimension: 3\nsizes: {sizes}\nencoding: raw\nspacings: 1 1 1\n\n"
    (tmp_path / "a.nrrd").write_text(header + "abcd")
    with pytest.raises(InputError, match=r"no voxels|2 sizes for 3 axes"):
        read_atlas(tmp_path / "a.nrrd")


def test_colours_alone_are_no_names(tmp_path):
    (tmp_path / "lut.txt").write_text("1 255 0 16\n2 0 0 0\n")
    with pytest.raises(InputError, match="only numbers"):
        read_names(tmp_path / "lut.txt")


def test_numbers_after_a_name_are_codes_or_colours(tmp_path):
    (tmp_path / "lut.txt").write_text("#No. Label Name: R G B A\n\n17  Left-Hippocampus  220 216 20  0\n")
    (tmp_path / "aal.txt").write_text("1 Precentral_L 2001\n2 Precentral_R 2002\n")
    assert [(each.name, each.color) for each in read_names(tmp_path / "lut.txt")] == [("Left-Hippocampus", "#dcd814")]
    assert [each.name for each in read_names(tmp_path / "aal.txt")] == ["Precentral_L", "Precentral_R"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 a\n1 b\n", ":2: the value 1 is called both"),
        ("id,name,parent\n1,a,2\n2,b,1\n", "form a loop"),
        ("id,name\n1,a,b\n", ":2: this row has 3 fields"),
        ("id,name\n1.5,a\n", ":2: the label '1.5'"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><atlas>&b;</atlas>', "entity"),
        ("[" * 5000, "nested deeper"),
        ('[{"name": "a"}]', "lacks 'id'"),
        ("just words\n", "names no labels"),
    ],
    ids=range(8),
)
def test_bad_names_are_refused(tmp_path, text, message):
    (tmp_path / "names").write_text(text)
    with pytest.raises(InputError, match=message):
        read_names(tmp_path / "names")


def test_outside_points_and_unnamed_labels(tmp_path):
    (tmp_path / "anat").mkdir()
    (tmp_path / "dseg.tsv").write_text("index\tname\n0\tBackground\n1\tone\n")
    path = save(tmp_path / "anat" / "sub-1_dseg.nii.gz", np.array([1, 2**24 + 1], np.int32).reshape(2, 1, 1))
    with pytest.warns(InputWarning, match="no name for 1 of the 2"):
        labels = read_atlas(path)
    assert [at(labels, x, 0, 0) for x in (-0.51, -0.49, 1.49, 1.51)] == [[], ["one"], ["label 16777217"], []]


@pytest.mark.parametrize(("side", "message"), [(30_000, "more than 17,179,869,184 voxels"), (50, "cut short")])
def test_a_false_size_is_refused(tmp_path, side, message):
    data = save(tmp_path / "a.nii", np.ones((2, 2, 2), np.uint8)).read_bytes()
    data = data[:42] + np.full(3, side, "<i2").tobytes() + data[48:]
    (tmp_path / "a.nii").write_bytes(data)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(data))
    with pytest.raises(InputError, match="cut short"):
        read_atlas(tmp_path / "a.nii")
    with pytest.raises(InputError, match=message):
        read_atlas(tmp_path / "a.nii.gz")


def test_an_image_is_no_atlas(tmp_path):
    with pytest.raises(InputError, match=r"t1\.nii: is not a label volume"):
        read_atlas(save(tmp_path / "t1.nii", np.full((2, 2, 2), 0.5, np.float32)))


@pytest.mark.parametrize("top", [1, 100])
def test_overlapping_tracts_are_read_a_map_at_a_time(tmp_path, top):
    rng, maps = np.random.default_rng(0), np.zeros((40, 40, 40, 60), np.float32)
    for i, (x, y, z) in enumerate(rng.integers(0, 28, (60, 3))):
        maps[x : x + 12, y : y + 12, z : z + 12, i] = rng.random() * top
    path = save(tmp_path / "tracts.nii.gz", maps)
    (tmp_path / "tracts.csv").write_text("".join(f"{i},t{i}\n" for i in range(60)))
    tracemalloc.start()
    regions, tracts = read_macro(path, None, path, threshold=30).atlases
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < maps.nbytes / 3
    for voxel in rng.integers(0, 40, (300, 3)):
        own = maps[tuple(voxel)]
        assert at(tracts, *voxel) == [f"t{i}" for i in np.flatnonzero(own >= 0.3 * top)]
        assert at(regions, *voxel) == [f"t{own.argmax()}"] * bool(own.max() >= 0.3 * top)
    assert max(map(len, tracts.holds)) > 3


TREE = [(9, "root", [9]), (5, "cortex", [9, 5]), (6, "layer 1", [9, 5, 6]), (7, "fiber tracts", [9, 7])]
TREE += [(8, "fornix", [9, 7, 8])]


@pytest.fixture(params=[2, 3])
def brainglobe(tmp_path, request):
    """Synthetic, in both of BrainGlobe's layouts."""
    values = np.zeros((5, 6, 7), np.uint32)
    values[1, 2, 3], values[4, 0, 0], values[0, 0, 6] = 6, 5, 8
    about = {"name": "toy", "orientation": "asr", "resolution": [10, 20, 30], "shape": values.shape}
    folder = tmp_path / "atlases" / "toy" / "1_0"
    folder.mkdir(parents=True)
    if request.param == 2:
        tifffile.imwrite(folder / "annotation.tiff", values)
        tree = [{"id": id, "name": name, "acronym": name[:3], "structure_id_path": path} for id, name, path in TREE]
        (folder / "structures.json").write_text(json.dumps(tree))
        (folder / "metadata.json").write_text(json.dumps(about))
        return folder
    import zarr

    zarr.open_group(tmp_path / "set" / "annotations_compressed.ome.zarr").create_array("0", data=values)
    lines = [f"T:{id},{f'T:{path[-2]}' if path[1:] else ''},{id},{name},{name[:3]}\n" for id, name, path in TREE]
    header = "identifier,parent_identifier,annotation_value,name,abbreviation\n"
    (tmp_path / "set" / "terminology.csv").write_text(header + "".join(lines))
    places = {"annotation_set": {"location": "/set"}, "terminology": {"location": "/set"}}
    (folder / "manifest.json").write_text(json.dumps(about | places))
    return folder.parent


def test_brainglobe_folders(brainglobe, tmp_path):
    regions, tracts = read_macro(brainglobe).atlases
    assert at(regions, -0.091, -0.011, -0.041) == at(regions, -0.119, -0.019, -0.059) == ["layer 1"]
    assert [each.name for each in tracts.structures] == ["fiber tracts", "fornix"]
    points = {"a": (11, 41, 91), "b": (49, 19, 29), "c": (1, 1, 181), "d": (9, 41, 91)}
    somata = [Neuron(id, soma=Soma(point), terminals=Terminals()) for id, point in points.items()]
    store = build_from(somata, tmp_path, atlas=brainglobe, atlas_axes="xyz")
    found = [store.query(Region(name)).somata for name in ("root", "cor", "Layer_1", "fiber tracts")]
    assert found == [["a", "b", "c"], ["a", "b"], ["a"], ["c"]]


def test_voxels_that_were_never_downloaded_are_not_background(brainglobe, tmp_path):
    for file in [*tmp_path.glob("set/*/0/c/0/0/0"), *brainglobe.glob("annotation.tiff")]:
        file.unlink()
    with pytest.raises(InputError, match=r"holds no voxels|no such file"):
        read_atlas(brainglobe)


def test_axes_and_units_turn_and_scale_about_the_origin(tmp_path, cli):
    affine = np.eye(4)
    affine[0, 3] = -1
    path = save(tmp_path / "a.nii", np.array([1, 0, 2], np.int16).reshape(3, 1, 1), affine)
    (tmp_path / "a.txt").write_text("1 Right-Pons\n2 Left-Pons\n")
    with pytest.warns(InputWarning, match="Left-Pons lies to the right of Right-Pons"):
        read_atlas(path)
    with warnings.catch_warnings(action="error"):
        assert at(read_atlas(path, axes="LAS", units="um"), -0.001, 0, 0) == ["Left-Pons"]
        assert at(read_atlas(path, axes="-z,x,y", units="25um"), 0, 0, 0.025) == ["Right-Pons"]
    nanoatlas.write(Neuron("n", soma=Soma((0, 0, 0))), "n.nn")
    assert "like PIR" in cli("build", "n.nn", "-o", "s", "--atlas", path, "--atlas-axes", "RLS", expect=2).err


@pytest.mark.parametrize("table", ["atl-X.tsv", "atl-X_dseg.tsv", "atl-X_space-MNI_dseg.lut"])
def test_the_names_of_a_bids_atlas_are_found(tmp_path, table):
    path = save(tmp_path / "atl-X_space-MNI_dseg.nii", np.full((2, 2, 2), 2, np.uint8))
    (tmp_path / "atl-Other.tsv").write_text("index\tname\n2\twrong\n")
    (tmp_path / table).write_text("index\tname\n2\tB\n" if table.endswith("tsv") else "2 0 0.2 1 B\n")
    labels = read_atlas(path)
    assert at(labels, 0, 0, 0) == ["B"]
    assert labels.structures[0].color == (None if table.endswith("tsv") else "#0033ff")


def test_a_micro_sign_in_a_nrrd_header_places_the_atlas(tmp_path):
    header = "NRRD0004\ntype: uint8\ndimension: 3\nsizes: 2 1 1\nencoding: raw\nspace dimension: 3\n"
    header += 'space directions: (30,0,0) (0,30,0) (0,0,30)\nspace units: "µm" "µm" "µm"\n\n'
    (tmp_path / "a.nrrd").write_bytes(header.encode() + bytes([1, 2]))
    labels = read_atlas(tmp_path / "a.nrrd")
    assert at(labels, 0.04, 0, 0) == ["label 2"] and labels.directions is None
    (tmp_path / "b.nrrd").write_bytes(header.encode("ascii", "replace") + bytes([1, 2]))
    assert at(read_atlas(tmp_path / "b.nrrd"), 0.04, 0, 0) == ["label 2"]
    (tmp_path / "c.nrrd").write_bytes(header.replace("µm", "cubits").encode() + bytes([1, 2]))
    with pytest.warns(InputWarning) as caught:
        read_atlas(tmp_path / "c.nrrd")
    assert "'cubits', which is no known length" in str(caught[0].message)


@pytest.mark.parametrize("name", ["bare.nii", "stated.tif"])
def test_an_atlas_and_an_image_of_one_file_lie_in_one_place(tmp_path, name):
    values = np.arange(1, 61, dtype=np.uint8).reshape(5, 2, 6)
    if name == "bare.nii":
        nibabel.save(nibabel.Nifti1Image(values, None), tmp_path / name)
    else:
        stated = {"axes": "ZYX", "unit": "um", "spacing": 9, "xorigin": 2}
        tifffile.imwrite(tmp_path / name, values, imagej=True, resolution=(2, 4), metadata=stated)
    image, labels = open_volume(tmp_path / name), read_atlas(tmp_path / name)
    points_nm = image.world(np.argwhere(np.ones(image.shape))) * 1000
    assert np.array_equal(labels.codes(points_nm), image.read(image.whole).ravel())


def test_the_flags_list_a_tiffs_axes_as_numpy_does(tmp_path):
    values = np.zeros((5, 6, 7), np.uint8)
    values[1, 2, 3] = 1
    tifffile.imwrite(tmp_path / "a.tif", values)
    assert at(read_atlas(tmp_path / "a.tif", units="1,2,4mm"), 15.9, 4.1, 1.9) == ["label 1"]
    assert at(read_atlas(tmp_path / "a.tif", axes="xyz", units="1,2,4mm"), 1.9, 4.1, 15.9) == ["label 1"]


def test_a_large_atlas_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("nanoatlas.formats.atlases.label_volumes._SLAB_VOXELS", 2**16)
    values = np.zeros((330, 200, 100), np.uint32, order="F")
    values[10:200, 20:150, 5:90], values[100:300, 60:99, 50:] = 2**24 + 1, 7
    nrrd.write(str(tmp_path / "a.nrrd"), values, {"spacings": [1, 1, 1]}, compression_level=1)
    tracemalloc.start()
    labels = read_atlas(tmp_path / "a.nrrd")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 10
    assert np.array_equal(np.array([0, 7, 2**24 + 1])[labels.volume[:, :, :]], values)


@pytest.mark.parametrize(
    ("shape", "axes", "directions"),
    [
        ((66, 40, 57), "zyx", "RIP"),
        ((66, 40, 57), "xyz", "PIR"),
        ((66, 40, 57), "PIR", "RAS"),
        ((66, 40, 57), None, "ASR"),
        ((60, 40, 57), None, "RAS"),
        ((60, 40, 57), "zyx", None),
    ],
)
def test_directions_are_known_or_not_claimed(tmp_path, shape, axes, directions):
    """The first shape is that of Allen's mouse brain, whose files claim LPS but run PIR."""
    header = {"space": "left-posterior-superior", "space directions": 200 * np.eye(3)}
    nrrd.write(str(tmp_path / "a.nrrd"), np.ones(shape, np.uint8), header)
    macro = read_macro(tmp_path / "a.nrrd", axes=axes, units="um")
    assert macro.directions == Macro.restore(macro.state()).directions == directions
    assert Macro().directions is None


def test_an_atlas_as_store_format_1_holds_it():
    labels = read_atlas("aal3")
    restored = Macro.restore({"regions": labels.state() | {"volume": np.ascontiguousarray(labels.volume[:, :, :])}})
    assert at(restored.regions, -26, -20, -14) == ["Hippocampus_L"] and restored.directions == "RAS"
    assert np.array_equal(restored.regions.volume.starts, labels.volume.starts)


def test_near_matches():
    structures = read_atlas("aal3").structures
    for typed in ("Hipocampus_L", "left hippocampus", "hippo"):
        assert near_matches(typed, structures).startswith("did you mean Hippocampus_L")


@needs_data
@pytest.mark.parametrize(
    ("atlas", "names"),
    [
        ("fsl/HarvardOxford-Subcortical.xml", ["Left Hippocampus", "Right Thalamus"]),
        ("fsl/HarvardOxford/HarvardOxford-sub-maxprob-thr25-1mm.nii.gz", ["Left Hippocampus", "Right Thalamus"]),
        ("mricron/aal.nii.gz", ["Hippocampus_L", "Thalamus_R"]),
        ("freesurfer/atlas_desikan_killiany.nii.gz", ["Left-Hippocampus", "Right-Thalamus-Proper"]),
    ],
)
def test_known_regions(atlas, names):
    with warnings.catch_warnings(action="error", category=InputWarning):
        labels = read_atlas(ATLASES / atlas)
    assert at(labels, -26, -20, -14) + at(labels, 12, -18, 8) == names


@needs_data
@pytest.mark.parametrize("tracts", ["JHU-tracts.xml", "JHU/JHU-ICBM-tracts-maxprob-thr25-1mm.nii.gz"])
def test_known_tracts(tracts):
    with warnings.catch_warnings(action="error", category=InputWarning):
        both = read_macro(ATLASES / "fsl/JHU-labels.xml", None, ATLASES / "fsl" / tracts).atlases
    assert [at(each, -22, -14, 8) for each in both] == [
        ["Posterior limb of internal capsule L"],
        ["Corticospinal tract L"],
    ]
    assert [at(each, 0, 26, 6) for each in both] == [["Genu of corpus callosum"], ["Forceps minor"]]


@needs_data
def test_the_mirrored_copy_is_noticed():
    with pytest.warns(InputWarning, match="left and right contradict"):
        read_atlas(ATLASES / "mricron/JHU-WhiteMatter-labels-1mm.nii.gz")


@needs_data
def test_both_layouts_of_the_allen_hierarchy_agree():
    def parents(name):
        own = read_names(ATLASES / "allen-mouse" / name)
        return {each.value: each.parent is not None and own[each.parent].value for each in own}

    flat, nested = parents("structures.json"), parents("structure-graph.json")
    assert len(flat) > 800 and flat.items() <= nested.items()


@needs_data
def test_mouselight_neurons_in_the_allen_atlas(cli):
    volume, names = ATLASES / "allen-mouse/annotation_100.nrrd", ATLASES / "allen-mouse/structure-graph.json"
    flags = ["--atlas", volume, "--atlas-names", names, "--atlas-axes", "zyx", "--atlas-units", "um"]
    cli("build", DATA / "mouselight", "-o", "s", *flags)
    cli("export", "s", "neurons", "-o", "n.csv")
    layer = "Secondary motor area, layer 5"
    assert [row["region"] for row in rows("n.csv")] == [layer, layer, "Field CA1"]
    store = nanoatlas.open("s")
    assert store.query(Region("Isocortex")).somata == ["AA0245", "AA0261"]
    assert store.query(Region("HPF")).somata == ["AA1506"]
    values, structures = nrrd.read(str(volume))[0], {each.value: each for each in read_names(names)}
    tracts = {each.name for each in read_macro(volume, names, units="um").tracts.structures}
    cli("export", "s", "tracts", "-o", "t.csv")
    for neuron in store.read():
        axon = np.flatnonzero((neuron.types == 2) & (neuron.parents >= 0))
        starts, steps = neuron.points[axon], neuron.points[neuron.parents[axon]] - neuron.points[axon]
        samples = np.rint((starts + np.linspace(0.01, 0.99, 50)[:, None, None] * steps) / 100).astype(int)
        passed = values[tuple(samples[..., ::-1].clip(0, np.array(values.shape) - 1).T)]
        lengths = {
            structures[value].name: (passed == value).mean(axis=1) @ np.linalg.norm(steps, axis=1)
            for value in set(passed.ravel().tolist()) - {0}
        }
        found = {row["tract"]: float(row["axon_um"]) for row in rows("t.csv") if row["neuron_id"] == neuron.id}
        assert len(found) > 2
        assert [found.get(name, 0) for name in tracts] == pytest.approx([lengths.get(n, 0) for n in tracts], 0.02, 5)
        assert neuron.id in store.query(Region(next(iter(found)))).neurons
