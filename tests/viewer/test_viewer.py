"""The viewer's state, geometry and pictures, against queries and the neurons themselves."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support import build_from, random_tissue, rows
from viewer_support import BALL, CENTER, RADIUS, need_opengl, query_counts, running, session_of, store_path

import nanoatlas
from nanoatlas import Ball, Box, Neuron, Region, Soma, Terminals
from nanoatlas.viewer.render import nano, somata
from nanoatlas.viewer.render.overlays import handles
from nanoatlas.viewer.render.screen import lens_of
from nanoatlas.viewer.state import content
from nanoatlas.viewer.state import highlight as tracing
from nanoatlas.viewer.state.state import LISTS, read_scene
from nanoatlas.viewer.ui.panel import panel
from nanoatlas.viewer.ui.session import BINDINGS


@pytest.fixture
def session(tmp_path):
    return session_of(store_path(), Ball(CENTER, RADIUS), tmp_path)


def click(session, point):
    at = lens_of(session.model, session.model.state.main, session.size).project(np.array(point, float))[:2]
    session.press(*at)
    session.release(*at)


def drawn(session):
    return nano.nano_scene(session.model, lens_of(session.model, "nano", session.size))


def pair(origin=0):
    """Two straight neurons with a synapse at x = 10, and a third apart from them."""

    def neuron(id, y, pre, site):
        points = np.array([(x, y, 0) for x in (0, 5, 10, 15, 20)]) + origin
        sites = Terminals([np.add((10, site, 0), origin)], [pre], nodes=[2])
        soma, kinds = Soma(tuple(points[0]), 1, "pyramid"), [1, *[2 if pre else 3] * 4]
        return Neuron(id, points, range(-1, 4), radii=[1, 0.4, 0.3, 0.2, 0.1], types=kinds, soma=soma, terminals=sites)

    return [neuron("a", 3, True, 0.1), neuron("b", -3, False, -0.1), neuron("c", 8, False, 6)]


def test_counts_lists_and_saved_lists_equal_the_query(session):
    store = session.model.store
    for svoi in (Box.cube(CENTER, 150), Ball(CENTER, 200, "atlas"), Region("West"), Region("Bundle")):
        for of in ("somata", "neurons"):
            session.model.state.svoi, session.model.state.of = svoi, of
            assert session.model.census.counts == query_counts(store, svoi, of)
    session.act("place", "East")
    for name in LISTS:
        session.act("listing", name)
        session.act("save", "list")
        assert len(rows(session.saved[-1])) == query_counts(store, Region("East"), "neurons")[name] > 0


def test_thinning_is_stated_and_leaves_counts_exact(session, monkeypatch):
    everything, notes = Ball(CENTER, 5000), []
    for module, name, value in (
        (nano, "TUBES", 10**6),
        (nano, "TUBES", 50),
        (content, "POINTS", 100),
        (content, "READ_ROWS", 0),
    ):
        monkeypatch.setattr(module, name, value)
        session = session_of(store_path(), everything)
        notes.append(" ".join(drawn(session).notes))
        assert session.model.census.counts == query_counts(session.model.store, everything)
    assert all(
        words in note for words, note in zip(("tubes", "lines", "1 in 12 synapses", "density"), notes, strict=True)
    )
    model = session.model
    sample = content.gather(model.snapshot, model.snapshot.macro.probe(everything), model.census.marks["neurons"], 3000)
    assert f"{len(set(sample.cable['neuron']))} of 14 neurons" in sample.notes[0] and len(sample.cable["ends"]) <= 3000


def test_drawn_routes_meet_a_ball_just_when_the_query_says_so(session):
    model, ball = session.model, Ball(np.add(CENTER, (30, 0, 150)), 45)
    probe, listed = model.snapshot.macro.probe(ball), model.store.query(ball).circuits
    met, circuits = set(), model.store.table("circuits")
    for pre, post, count in circuits[["pre_neuron", "post_neuron", "synapses"]].to_numpy():
        route = tracing.route(model.snapshot, model.number(pre), model.number(post)).content
        assert len(route.synapses["pre"]) == count
        starts = np.r_[route.cable["starts"], route.synapses["pre"]]
        if probe.segments(starts, np.r_[route.cable["ends"], route.synapses["post"]]).any():
            met.add((pre, post))
    assert met == set(zip(listed["pre"], listed["post"], strict=True)) and 0 < len(met) < len(circuits)


@pytest.mark.parametrize("seed", range(2))
def test_any_run_of_keys_and_buttons_leaves_a_scene_that_reopens(seed, tmp_path):
    store = build_from(random_tissue(seed, 100_000), tmp_path) if seed else nanoatlas.open(store_path())
    session, rng = session_of(store), np.random.default_rng(seed)
    session.model.editable = False
    for step in range(150):
        buttons = [
            c.action for row in panel(session.model) for c in row if c.action and c.kind not in ("field", "search")
        ]
        choices = [each for each in (buttons if step % 3 else BINDINGS.values()) if each[0] != "save"]
        session.act(*choices[rng.integers(len(choices))])
        if step % 5 == 0:
            session.press(*(at := rng.uniform(150, 400, 2)))
            session.release(*at)
    assert session.model.census.counts == query_counts(store, session.model.state.svoi, session.model.state.of)
    (tmp_path / "scene.json").write_text(session.model.state.to_json())
    assert session_of(store, scene=tmp_path / "scene.json").model.state == session.model.state


def test_macro_view_drags_the_svoi_names_structures_and_zooms_into_nano(session):
    model = session.model
    session.key("m")
    session.act("look", "top")
    grip = handles(model, "macro", lens := lens_of(model, "macro", session.size))
    session.press(*grip.middle)
    session.move(grip.middle[0] + 40, grip.middle[1])
    assert model.state.svoi.center == pytest.approx(np.add(CENTER, (40 * lens.pixel, 0, 0)), abs=0.002)
    assert model.census.regions == [("East", 1)] and model.state.nano.focus == model.state.svoi.center
    session.release(*grip.middle)
    for name in ("West", "Bundle"):
        click(session, (99_800, 98_000, 100_000))
        assert model.state.selection == ("structure", name)
    session.act("reveal", "West")
    click(session, (98_000, 99_000, 100_000))
    assert model.state.selection == ()
    session.act("go", "West")
    assert model.census.counts["somata"] and model.census.regions[0][0] == "West"
    session.wheel(300, 300, 12)
    session.wheel(300, 300, 2 * (model.state.main == "macro"))
    assert model.state.main == "nano"
    before = replace(model.state)
    session.act("place", "Wets")
    assert "West" in model.message and model.state == before


def test_proofreading_from_the_selection(tmp_path):
    build_from(pair(), tmp_path)
    session = session_of(path := tmp_path / "0/store.zarr")

    def act(*action):
        session.act(*action)
        assert "version" in session.model.message, session.model.message
        assert session.model.census.counts == query_counts(nanoatlas.open(path), session.model.state.svoi)
        assert panel(session.model)
        return nanoatlas.open(path)

    session.act("synapse", "0")
    assert act("judge", "accept").table("synapses")["verdict"].tolist() == ["accepted"]
    assert act("judge", "reject").info()["synapses"] == 0
    assert act("undo").info()["synapses"] == 1
    click(session, (15, 3, 0))
    assert act("retype", "basket").neuron("a").type == "basket"
    assert len(act("add", "post").neuron("a").terminals) == 2
    assert len(act("split").neurons) == 4
    session.act("select", "neuron", "c")
    click(session, (10, 6, 0))
    assert act("move", "12,6,0").neuron("c").terminals.points.tolist() == [[12, 6, 0]]
    assert len(act("delete").neuron("c").terminals) == 0
    session.act("await_click", "merge")
    click(session, (5, -3, 0))
    assert "b" not in session.model.store.neurons
    assert "c" not in act("remove").neurons


@pytest.mark.parametrize("shape", ["sphere", "pyramid", "ovoid", "spindle", "star"])
def test_a_soma_has_the_volume_of_its_sphere(shape):
    body = somata.bodies(np.zeros((1, 3)), np.array([2.0]), np.ones((1, 3)), [shape], np.zeros((1, 3)))
    assert body.volume == pytest.approx(4 / 3 * np.pi * 8, rel=0.02)


def test_a_picture_100_mm_out_is_the_picture_at_the_origin():
    need_opengl()
    pictures = []
    for origin in (0, 100_000):
        session = session_of(pair(origin), Ball(np.add((10.003, 0, 0), origin), 0.5))
        pictures.append(np.array(session.frame(), int)[170:400, 200:440])
        session.screen.close()
    assert np.abs(pictures[0] - pictures[1]).max() <= 1 and (pictures[0][..., 0] > 200).sum() > 1000


def test_command_saves_pictures_of_stores_scenes_and_files(cli, tmp_path, session):
    need_opengl()
    for key in "mxl":
        session.key(key)
    session.act("save", "scene")
    cli("view", store_path(), "--scene", session.saved[0], "--screenshot", "a.png", "--size", "700x400", "--panel")
    assert Image.open("a.png").size == (700, 400) and Image.open("a.png").getpixel((1, 1)) == (255, 255, 255)
    assert "--overwrite" in cli("view", store_path(), "--screenshot", "a.png", expect=1).err
    nanoatlas.write(pair()[0], "a.swc")
    nanoatlas.view("a.swc").turntable("a.gif", size=(320, 240), frames=3)
    assert Image.open("a.gif").n_frames == 3
    assert "West" in cli("view", store_path(), "--region", "Wets", "--screenshot", "b.png", expect=1).err
    cli("view", store_path(), "--screenshot", "b.doc", expect=2)
    assert sorted(os.listdir()) == ["a.gif", "a.png", "a.swc", session.saved[0].name]


def test_a_damaged_scene_is_refused_by_its_key(session, tmp_path):
    good, path = json.loads(session.model.state.to_json()), tmp_path / "scene.json"
    for key in good.keys() - {"nanoatlas_scene"}:
        path.write_text(json.dumps(good | {key: {"x": [None]}}))
        with pytest.raises(nanoatlas.InputError, match=key):
            read_scene(path)


@pytest.mark.skipif(sys.platform != "linux", reason="hides the drivers as only Linux allows")
def test_without_opengl_it_says_what_to_install(tmp_path):
    # Empty files shadow the drivers. VTK by itself then ends in a segmentation fault.
    (drivers := tmp_path / "drivers").mkdir()
    for name in ("libEGL.so", "libEGL.so.1", "libOSMesa.so", "libOSMesa.so.6", "libOSMesa.so.8"):
        (drivers / name).touch()
    env = os.environ | {"LD_LIBRARY_PATH": str(drivers), "DISPLAY": ""}
    with running(
        "view", store_path(), "--ball", BALL, "--screenshot", "a.png", env=env, cwd=tmp_path, stderr=subprocess.PIPE
    ) as process:
        assert "apt-get install" in process.communicate()[1] and process.returncode == 1
    assert os.listdir(tmp_path) == ["drivers"]
