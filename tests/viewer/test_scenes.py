"""What the views hold: detail, somata, the image, the atlas's directions, and the form in which a page gets them."""

import json
import struct

import nibabel
import numpy as np
import pytest
import zarr
from support import build_from
from viewer_support import CENTER, RADIUS, lens_of, query_counts, session_of, store_path, three_neurons

import nanoatlas
from nanoatlas import Ball
from nanoatlas.viewer.data import content
from nanoatlas.viewer.data.rows import Somata
from nanoatlas.viewer.page.messages import SceneMessages
from nanoatlas.viewer.page.packing import Packer
from nanoatlas.viewer.render import meshes
from nanoatlas.viewer.scene import somata
from nanoatlas.viewer.scene.layout import scene_in
from nanoatlas.viewer.scene.marks import marks_of
from nanoatlas.viewer.scene.parts import Slice
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.ui.panel import panel


def scene_of(session, view="nano"):
    return scene_in(session.model, view, session.size)


def test_thinning_is_stated_and_leaves_counts_exact(monkeypatch):
    everything = Ball(CENTER, 5000)
    limits = [(meshes, "TUBES", 10**6), (meshes, "TUBES", 50), (content, "POINTS", 100), (content, "READ_ROWS", 0)]
    notes = []
    lines = []
    for limit in limits:
        monkeypatch.setattr(*limit)
        session = session_of(store_path(), everything)
        notes.append(" ".join(session.screen.legend(session.size).notes))
        frame = meshes.Frame(np.array(CENTER), lens_of(session), None)
        lines.append(meshes.meshes_of(scene_of(session).parts["cable"], frame)["lines"].data.n_cells)
        assert session.model.counts == query_counts(session.model.store, everything)
    assert (lines[0], notes[0]) == (0, "") and lines[1] > 0
    assert "lines" in notes[1] and "1 in 12 synapses" in notes[2] and "density" in notes[3]
    monkeypatch.setattr(content.gather, "__defaults__", (3000,))
    session = session_of(store_path(), everything)
    sample = session.model.content.cable
    assert f"{len(set(sample.neuron))} of 14 neurons" in scene_of(session).legend.notes[0] and len(sample) <= 3000


@pytest.mark.parametrize("shape", ["sphere", "pyramid", "ovoid", "spindle", "star"])
@pytest.mark.parametrize("rings", [somata.FINE_RINGS, somata.COARSE_RINGS])
def test_a_soma_has_the_volume_of_its_sphere(shape, rings):
    soma = Somata(np.zeros(1, int), np.zeros((1, 3)), np.array([2.0]))
    body = somata.bodies(soma, np.ones((1, 3)) / 3**0.5, [shape], np.zeros((1, 4)), rings)
    volume = meshes.pv.PolyData.from_regular_faces(body.points, body.triangles).volume
    assert volume == pytest.approx(4 / 3 * np.pi * 8, rel=0.02)


def unpack(message):
    """Return a message's JSON and its arrays, read with numpy alone."""
    (length,) = struct.unpack_from("<I", message)
    arrays = {}

    def read(value):
        if "offset" in value:
            arrays[value["$array"]] = np.frombuffer(
                message, value["type"], value["length"], 4 + length + value["offset"]
            )
        return arrays.get(value["$array"]) if "$array" in value else value

    return json.loads(message[4 : 4 + length], object_hook=read), arrays


def test_geometry_is_compact_exact_and_sent_only_as_it_changes():
    session = session_of(store_path(), Ball(CENTER, RADIUS), neurons="n1")
    packer = Packer()
    messages = SceneMessages()

    def send():
        return packer.pack(messages.message("nano", scene_of(session)))

    first = send()
    header, _ = unpack(first)
    parts = scene_of(session).parts.values()
    for packed, part in zip(header["parts"], parts, strict=True):
        points = packed["origin"] + packed["step"] * packed["points"].reshape(-1, 3).astype(float)
        assert np.abs(points - part.points).max() <= 0.01
    assert len(first) < 20 * sum(len(part.points) for part in parts)

    session.key("l")
    _, arrays = unpack(send())
    assert arrays and all(array.dtype == np.uint32 for array in arrays.values())  # only colours
    session.key("ArrowUp")
    header, _ = unpack(send())
    packed = dict(zip(scene_of(session).parts, header["parts"], strict=True))
    assert packed["faint cable"]["points"] is not None and packed["whole cable"]["points"] is None


def test_a_draft_keeps_the_ends_of_every_chain():
    cable = scene_of(session_of(store_path(), Ball(CENTER, 5000))).parts["cable"]
    draft = cable.coarser(cable.segment_count // 3)
    assert draft.segment_count < cable.segment_count / 2
    for offset in (0, -1):
        ends = [chains.points[np.cumsum(chains.lengths) % len(chains.points) + offset] for chains in (cable, draft)]
        assert np.array_equal(*ends)


def test_the_image_is_cut_at_the_plane_and_at_the_level_that_fits(tmp_path):
    """Each level has its own pattern, so the pixels tell which level and which voxels were read."""
    rng = np.random.default_rng(0)
    levels = [rng.integers(0, 2, (16 // step, 400 // step, 400 // step), np.uint8) * 200 for step in (1, 4)]
    group = zarr.open_group(tmp_path / "image.zarr", mode="w", zarr_format=2)
    datasets = []
    for number, (voxels, size) in enumerate(zip(levels, (0.05, 0.2), strict=True)):
        group.create_array(str(number), data=voxels)
        shift = [-0.4 + size / 2, -10 + size / 2, size / 2]
        place = [{"type": "scale", "scale": [size] * 3}, {"type": "translation", "translation": shift}]
        datasets.append({"path": str(number), "coordinateTransformations": place})
    axes = [{"name": axis, "type": "space", "unit": "micrometer"} for axis in "zyx"]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    store = build_from(three_neurons(), tmp_path)

    for radius, level, size in ((2, 0, 0.05), (60, 1, 0.2)):
        session = session_of(store, Ball((10, 0, 0.01), radius), image=tmp_path / "image.zarr")
        assert lens_of(session).toward == pytest.approx([0, 0, -1])
        for steps in (0, 1):
            session.act("slide", str(steps * (level == 0)))
            part = scene_of(session).parts["image"]
            corner = np.rint((part.points[0, :2] - (0, -10)) / size).astype(int)
            height, width = part.groups.shape
            plane = int((framing.cut_of(session.model, "nano").point[2] + 0.4) / size)
            expected = levels[level][plane, corner[1] : corner[1] + height, corner[0] : corner[0] + width]
            assert np.array_equal(part.groups > 128, expected > 0)
            assert part.points[3, :2] - part.points[0, :2] == pytest.approx(np.array([width, height]) * size)
    session.act("place", "10,0,5")
    assert not any(isinstance(part, Slice) for part in scene_of(session).parts.values())
    assert "misses the image" in " ".join(scene_of(session).legend.notes)


@pytest.mark.parametrize("axes", ["RAS", "PIR", "xyz"])
def test_anatomical_directions_are_right_or_not_claimed(axes, tmp_path):
    """Two regions lie along the volume's first axis, and one name is given to two values."""
    volume = np.zeros((12, 12, 12), np.uint8)
    volume[1:6, 1:11, 1:6] = 1
    volume[1:6, 1:11, 6:11] = 2
    volume[6:11, 1:11, 1:11] = 3
    image = nibabel.Nifti1Image(volume, None)
    image.header.set_zooms((0.004,) * 3)
    nibabel.save(image, tmp_path / "atlas.nii")
    (tmp_path / "atlas.csv").write_text("1,First\n2,First\n3,Last\n")
    store = build_from(three_neurons(20), tmp_path, atlas=tmp_path / "atlas.nii", atlas_axes=axes)
    session = session_of(store)
    session.act("choose", "main", "macro")
    session.act("look", "left")
    marks = marks_of(session.model, "macro")
    texts = [widget.text for row in panel(session.model) for widget in row]
    if axes == "xyz":
        assert [arm.letters for arm in marks.compass] == ["x", "y", "z"] and "RAS mm" not in texts
    else:
        first, last = (session.model.atlas.solid(nanoatlas.Region(name)).center for name in ("First", "Last"))
        seen = np.diff(lens_of(session).project(np.array([first, last])), axis=0)[0]
        # From the left, right is away from the viewer and posterior is to the right.
        assert seen / np.linalg.norm(seen) == pytest.approx([0, 0, -1] if axes == "RAS" else [1, 0, 0])
        assert [arm.letters for arm in marks.compass] == ["RL", "AP", "S"] and "RAS mm" in texts
    session.act("fix", "First")
    names = [entry.text for entry in scene_of(session, "macro").legend.entries]
    assert names.count("First") == 1


def test_flat_tissue_is_first_seen_face_on_with_its_coordinates_running_down():
    for second_axis in (1, 2):
        points = np.zeros((3, 3))
        points[1, 0] = 30
        points[2, second_axis] = 20
        lens = lens_of(session_of(nanoatlas.Neuron("a", points, [-1, 0, 0])))
        right, down, _ = lens.basis
        assert right == pytest.approx([1, 0, 0]) and down == pytest.approx(np.eye(3)[second_axis])
        assert lens.camera.elevation == 0  # so that a drag and a turntable turn it about the vertical


def test_a_small_region_that_holds_the_terminals_is_shown_whole_in_the_glass(tmp_path):
    """The synapse lies at (30, 20, 20) um, in a thin slab that reaches well beyond the neurons."""
    volume = np.ones((48, 48, 48), np.uint8)
    volume[29:32, 8:34, 18:23] = 2
    volume[22:25, 8:34, 18:23] = 3
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([0.001, 0.001, 0.001, 1])), tmp_path / "atlas.nii")
    (tmp_path / "atlas.csv").write_text("1,Brain\n2,Synaptic\n3,Passed\n")
    session = session_of(build_from(three_neurons(20), tmp_path, atlas=tmp_path / "atlas.nii"))
    session.act("choose", "main", "nano")
    assert dict(session.model.shares("regions"))["Synaptic"] < 0.2
    glass = scene_of(session).parts["structures"]
    assert glass.names == ["Synaptic"]
    pixels = lens_of(session).project(glass.points)[:, :2]
    assert (pixels > 0).all() and (pixels < session.size).all()


def test_each_terminal_in_the_svoi_is_drawn_once_and_counted_beside_its_neuron():
    session = session_of(store_path(), Ball(CENTER, 5000))
    drawn = session.model.content
    info = session.model.store.info()
    unpaired = sum(info[f"{side}_terminals"] - info[f"paired_{side}_terminals"] for side in ("pre", "post"))
    assert len(drawn.terminals) == unpaired > 0 and len(drawn.synapses) == info["synapses"]
    neurons = session.model.store.find().set_index("neuron_id")
    expected = (neurons.pre_terminals + neurons.post_terminals).sort_values(ascending=False, kind="stable")
    listed = [(row[0].text, int(row[1].text)) for row in panel(session.model) if row[0].kind == "item"]
    assert listed == list(expected.items())
