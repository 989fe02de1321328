"""The skeletons that people download, each against its own tool's writer where that is installed."""

import io
import json
import random

import h5py
import morphio
import neuron_samples as s
import numpy as np
import pandas as pd
import pytest
from support import DATA, needs_data

import nanoatlas
from nanoatlas.formats.tables import arrow_files

NEUPRINT = ",rowId,x,y,z,radius,link\n0,1,1000,2000,3000,10,-1\n1,2,1125,2000,3000,10,1\n2,3,1250,2000,3000,10,2\n"
SECTIONS = {
    "points": np.array([[0, 0, 0, 4], [0, 2, 0, 1], [0, 10, 0, 1], [0, 10, 0, 1], [-3, 14, 0, 1], [6, 18, 0, 1.0]]),
    "structure": np.array([[0, 1, -1], [1, 3, 0], [3, 3, 1], [5, 2, 1]]),
}
IDS = {"7": s.IDS, "b": ["w", "a rather long name for a node", "y", "another long name for a node"], "07": [4, 3, 2, 1]}
VERTICES = {"vertices": np.array(s.NM, float), "edges": np.array(s.CAVE["edges"]), "root": np.array(0)}


def hdf5(datasets, **attributes):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)
    return buffer.getvalue()


def by_position(neuron):
    return dict(zip(map(tuple, neuron.points.tolist()), neuron.types.tolist(), strict=True))


@pytest.mark.parametrize("name", ["n.csv", "n.swc", "n.txt"])
def test_neuprint_tables_are_not_taken_for_swc(read, name):
    (neuron,) = read(name, NEUPRINT, units="8nm")
    assert (neuron.cable_length, neuron.radii[0], neuron.node_ids.tolist()) == (2, 0.08, [1, 2, 3])
    with pytest.warns(nanoatlas.InputWarning, match="voxel size with --units"):
        read(name, NEUPRINT)


def test_nat_gives_diameters_and_swc_columns_stay_swc(read):
    rows = s.SWC.replace("# synthetic\n", "").replace(" ", ",")
    assert read("a.csv", "PointNo,Label,X,Y,Z,W,Parent\n" + rows)[0].radii.tolist() == [1, 0.25, 0.25, 0.25]
    assert read("a.csv", "# units: nm\nid,type,x,y,z,radius,parent\n" + rows)[0].radii[0] == 0.002


@pytest.mark.parametrize("suffix", ["csv", "parquet", "feather", "xlsx", "json"])
def test_what_navis_writes(tmp_path, suffix):
    navis = pytest.importorskip("navis")
    cells = navis.example_neurons(2, kind="skeleton")
    cells = navis.downsample_neuron(cells, np.inf) if suffix == "xlsx" else cells
    path = tmp_path / f"cells.{suffix}"
    if suffix == "json":
        navis.write_json(cells, path)
    else:
        getattr(cells.nodes, f"to_{suffix.replace('xlsx', 'excel')}")(path)
    for neuron, cell in zip(nanoatlas.read(path, units="8nm"), cells, strict=True):
        assert (neuron.id, neuron.node_ids.tolist()) == (str(cell.id), cell.nodes.node_id.tolist())
        assert neuron.cable_length == pytest.approx(cell.cable_length * 0.008, rel=1e-5)
        assert neuron.types.tolist() == cell.nodes.label.astype(int).tolist()
        if suffix == "json":  # navis numbers these connectors anew in each neuron, so they name no partners
            assert (neuron.terminals.pre.sum(), len(neuron.terminals)) == (cell.n_presynapses, cell.n_connectors)
            assert not neuron.terminals.has_connector().any()


def test_rows_of_neurons_may_be_mixed_across_batches(tmp_path, monkeypatch):
    neurons = [nanoatlas.Neuron(id, np.add(s.Y, n), s.PARENTS, node_ids=ids) for n, (id, ids) in enumerate(IDS.items())]
    nanoatlas.write(neurons, tmp_path / "a.parquet")
    pd.read_parquet(tmp_path / "a.parquet").sample(frac=1, random_state=0).to_parquet(tmp_path / "b.parquet")
    monkeypatch.setattr(arrow_files, "BATCH_ROWS", 2)
    found = {neuron.id: neuron for neuron in nanoatlas.read(tmp_path / "b.parquet")}
    for neuron in neurons:
        s.assert_same(neuron, found.pop(neuron.id))
    assert not found


def test_faults_of_a_node_table_name_their_line(tmp_path):
    (tmp_path / "a.csv").write_text(NEUPRINT + "3,3,1,1,1,1,2\n4,5,1,1,1,1,9\n")
    found = [(finding.line, finding.code) for finding in nanoatlas.validate(tmp_path / "a.csv", units="8nm")]
    assert found == [(5, "repeated-id"), (6, "missing-parent")]


@needs_data
def test_a_cave_skeleton_as_published(recwarn):
    (neuron,) = nanoatlas.read(DATA / "microns-cell" / "as-published")
    assert (neuron.id, len(neuron.points), round(neuron.cable_length)) == ("864691135101289504", 16_720, 33_025)
    assert np.flatnonzero(neuron.parents < 0).tolist() == np.flatnonzero(neuron.types == 1).tolist() == [16_719]
    assert not [warning for warning in recwarn if warning.category is nanoatlas.InputWarning]


@pytest.mark.parametrize("name", ["cave.json", "y.cell.nml", "y.morph.xml"])
def test_compartments_and_the_soma(read, name):
    (neuron,) = read(name, s.SAMPLES[name])
    assert (by_position(neuron), neuron.soma.radius) == (dict(zip(s.Y, [1, 3, 3, 2], strict=True)), 2)
    assert neuron.id == ("864691135101289504" if name == "cave.json" else "y")


def test_meshparty_skeletons_and_meshworks(read):
    meta = {"meta": np.bytes_(json.dumps({"root_id": 2**62 + 1, "soma_pt_x": 0}))}
    (neuron,) = read("a.h5", hdf5(VERTICES | meta | {"vertex_properties/radius": json.dumps([2000, 500, 500, 500])}))
    assert (neuron.id, neuron.cable_length, neuron.soma.radius) == (str(2**62 + 1), 25, 2)
    meshwork = {f"skeleton/{name}": value for name, value in (VERTICES | {"root": 3}).items()} | {"mesh/faces": [1]}
    (neuron,) = read("b.h5", hdf5(meshwork, seg_id=77))
    assert (neuron.id, neuron.parents.tolist(), neuron.soma) == ("77", [1, 3, 1, -1], None)


def test_hdf5_that_morphio_writes(read, tmp_path):
    (tmp_path / "a.asc").write_text(s.ASC.replace("(0 10 0 1 S1)", "(0 3 0 1) (0 10 0 1)"))
    peer = morphio.mut.Morphology(tmp_path / "a.asc")
    peer.write(tmp_path / "b.h5")
    original, neuron = nanoatlas.read([tmp_path / "a.asc", tmp_path / "b.h5"])
    for field in ("points", "parents", "radii", "types"):
        assert np.array_equal(getattr(neuron, field), getattr(original, field))
    assert np.array_equal(neuron.soma.outline, peer.soma.points)
    container = {f"{cell}/{name}": value for cell in ("c1", "c2") for name, value in SECTIONS.items()}
    assert [(each.id, each.cable_length) for each in read("c.h5", hdf5(container))] == [("c1", 25), ("c2", 25)]


@pytest.mark.parametrize("sample", [SECTIONS, VERTICES], ids=["morphio", "meshparty"])
def test_random_arrays_in_hdf5_are_refused_or_read(tmp_path, sample):
    rng, counts = random.Random(0), set()
    for _ in range(60):
        name = rng.choice(list(sample))
        values = sample[name].astype(rng.choice([sample[name].dtype] * 3 + [float, "S3"]))
        odd = [np.nan, 1e300] * (values.dtype.kind == "f") + [-2, -1, 0, 1, 2, 3, 6, 2**40]
        values.flat[rng.randrange(values.size)] = rng.choice(odd)
        values = rng.choice([values, values, values, values.ravel(), values.T, values.reshape(-1)[:0], "text"])
        (tmp_path / "a.h5").write_bytes(hdf5(sample | {name: values}))
        counts.add(s.try_file(tmp_path / "a.h5", thorough=True))
    assert counts == {0, 1}


def test_hdf5_cannot_reach_past_its_file_or_its_size(read, tmp_path):
    (tmp_path / "other.h5").write_bytes(hdf5(SECTIONS))
    with h5py.File(bomb := io.BytesIO(), "w") as file:
        file["structure"] = SECTIONS["structure"]
        file.create_dataset("points", (10**10, 4), "f4", chunks=True)
    linked = SECTIONS | {"points": h5py.ExternalLink(tmp_path / "other.h5", "points")}
    for content, code in (
        (bomb.getvalue(), "too-large"),
        (hdf5(linked), "wrong-kind"),
        (hdf5(SECTIONS)[:900], "cut-short"),
    ):
        with pytest.raises(nanoatlas.InputError) as refusal:
            read("a.h5", content)
        assert refusal.value.code == code


def test_neuroml_that_libneuroml_writes(tmp_path):
    neuroml = pytest.importorskip("neuroml")
    from neuroml.writers import NeuroMLWriter

    rng, segments = np.random.default_rng(0), []
    for id in range(40):
        parent = (
            neuroml.SegmentParent(segments=int(rng.integers(id)), fraction_along=rng.choice([0, 0.25, 1, 1]))
            if id
            else None
        )
        proximal, distal = (
            neuroml.Point3DWithDiam(x=x, y=y, z=z, diameter=1) for x, y, z in rng.integers(99, size=(2, 3)).tolist()
        )
        segments.append(neuroml.Segment(id=id, parent=parent, proximal=None if id else proximal, distal=distal))
    cells = [neuroml.Cell(id=f"c{n}", morphology=neuroml.Morphology(id="m", segments=segments[:n])) for n in (40, 9)]
    NeuroMLWriter.write(neuroml.NeuroMLDocument(id="synthetic", cells=cells), str(tmp_path / "a.nml"))
    for neuron, cell in zip(nanoatlas.read(tmp_path / "a.nml"), cells, strict=True):
        length = sum(cell.get_segment_length(segment.id) for segment in cell.morphology.segments)
        assert (neuron.id, neuron.cable_length, (neuron.parents < 0).sum()) == (cell.id, pytest.approx(length), 1)


@pytest.mark.parametrize("kind", ["ply", "obj", "stl", "off", "glb", "h5"])
def test_a_mesh_is_refused_with_the_way_to_skeletonise_it(read, tmp_path, kind):
    ball = pytest.importorskip("trimesh").creation.icosahedron()
    content = hdf5({"vertices": ball.vertices, "faces": ball.faces}) if kind == "h5" else ball.export(file_type=kind)
    with pytest.raises(nanoatlas.InputError, match=r"surface mesh.*skeletonise"):
        read(f"cell.{kind}", content)
    with pytest.raises(nanoatlas.InputError, match=rf"only 1 file: cell\.{kind}"):
        nanoatlas.read(tmp_path)


def test_navis_states_its_units_in_parquet(tmp_path):
    navis = pytest.importorskip("navis")
    nodes = {"node_id": [1, 2], "parent_id": [-1, 1], "x": [0.0, 250], "y": 0.0, "z": 0.0, "radius": 10.0}
    neurons = navis.NeuronList([navis.TreeNeuron(pd.DataFrame(nodes), id=id, units="8 nm") for id in (5, 6)])
    navis.write_parquet(neurons, tmp_path / "a.parquet")
    assert [(neuron.id, neuron.cable_length) for neuron in nanoatlas.read(tmp_path / "a.parquet")] == [
        ("5", 2),
        ("6", 2),
    ]
    neurons[1].units = "4 nm"
    navis.write_parquet(neurons, tmp_path / "b.parquet")
    with pytest.raises(nanoatlas.InputError, match="neurons in different units"):
        nanoatlas.read(tmp_path / "b.parquet")
