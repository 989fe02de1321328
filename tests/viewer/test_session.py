"""The viewer's state and actions, against queries and the neurons themselves."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import build_from, random_tissue, rows
from viewer_support import (
    CENTER,
    RADIUS,
    click,
    handles,
    lens_of,
    query_counts,
    session_of,
    store_path,
    three_neurons,
)

import nanoatlas
from nanoatlas import Ball, Box, Region
from nanoatlas.viewer.data import highlight
from nanoatlas.viewer.state.keys import BINDINGS
from nanoatlas.viewer.state.scene_file import read_scene, scene_text
from nanoatlas.viewer.state.state import LISTS
from nanoatlas.viewer.ui.panel import panel
from nanoatlas.viewer.ui.pointer import Pointer


@pytest.fixture
def session(tmp_path):
    return session_of(store_path(), Ball(CENTER, RADIUS), tmp_path)


def test_counts_lists_and_saved_lists_equal_the_query(session):
    store = session.model.store
    for svoi in (Box.cube(CENTER, 150), Ball(CENTER, 200, "atlas"), Region("West"), Region("Bundle")):
        for of in ("somata", "neurons"):
            session.model.state.svoi = svoi
            session.model.state.of = of
            assert session.model.counts == query_counts(store, svoi, of)
    session.act("place", "East")
    for name in LISTS:
        session.act("listing", name)
        session.act("save", "list")
        assert len(rows(session.saved[-1])) == query_counts(store, Region("East"), "neurons")[name] > 0


def test_drawn_routes_meet_a_ball_just_when_the_query_says_so(session):
    model = session.model
    ball = Ball(np.add(CENTER, (30, 0, 150)), 45)
    probe = model.snapshot.macro.probe(ball)
    listed = model.store.query(ball).circuits
    circuits = model.store.table("circuits")
    met = set()
    for pre, post, count in circuits[["pre_neuron", "post_neuron", "synapses"]].to_numpy():
        route = highlight.route(model.snapshot, model.neurons, *model.neurons.numbers((pre, post))).content
        assert len(route.synapses) == count
        starts = np.r_[route.cable.starts, route.synapses.pre]
        ends = np.r_[route.cable.ends, route.synapses.post]
        if probe.segments(starts * 1000, ends * 1000).any():
            met.add((pre, post))
    assert met == set(zip(listed["pre"], listed["post"], strict=True)) and 0 < len(met) < len(circuits)


@pytest.mark.parametrize("seed", range(2))
def test_any_run_of_keys_and_buttons_leaves_a_scene_that_reopens(seed, tmp_path):
    store = build_from(random_tissue(seed, 100_000), tmp_path) if seed else nanoatlas.open(store_path())
    session = session_of(store)
    pointer = Pointer(session)
    rng = np.random.default_rng(seed)
    session.model.editable = False
    for step in range(150):
        widgets = [widget for row in panel(session.model) for widget in row]
        buttons = [widget.action for widget in widgets if widget.action and widget.kind not in ("field", "search")]
        choices = [action for action in (buttons if step % 3 else BINDINGS.values()) if action[0] != "save"]
        session.act(*choices[rng.integers(len(choices))])
        if step % 5 == 0:
            pixel = rng.uniform(150, 400, 2)
            pointer.press(*pixel)
            pointer.release(*pixel)
    assert session.model.counts == query_counts(store, session.model.state.svoi, session.model.state.of)
    (tmp_path / "scene.json").write_text(scene_text(session.model.state))
    assert session_of(store, scene=tmp_path / "scene.json").model.state == session.model.state


def test_macro_view_drags_the_svoi_names_structures_and_zooms_into_nano(session):
    model = session.model
    pointer = Pointer(session)
    session.key("m")
    session.act("choose", "atlas", "regions")
    session.act("look", "top")
    lens = lens_of(session)
    x, y = handles(session, "macro").middle
    pointer.press(x, y)
    pointer.move(x + 40, y)
    assert model.state.svoi.center == pytest.approx(np.add(CENTER, (40 * lens.pixel, 0, 0)), abs=0.002)
    assert model.shares("regions") == [("East", 1)] and model.state.nano.focus == model.state.svoi.center
    pointer.release(x, y)
    for name in ("West", "Bundle"):
        click(session, (99_800, 98_000, 100_000))
        assert model.state.selection == ("structure", name)
    session.act("reveal", "West")
    click(session, (98_000, 99_000, 100_000))
    assert model.state.selection == ()
    session.act("go", "West")
    assert model.counts["somata"] and model.shares("regions")[0][0] == "West"
    pointer.wheel(300, 300, 12)
    pointer.wheel(300, 300, 2 * (model.state.main == "macro"))
    assert model.state.main == "nano"
    before = replace(model.state)
    session.act("place", "Wets")
    assert "West" in model.message and model.state == before


def test_proofreading_from_the_selection(tmp_path):
    build_from(three_neurons(), tmp_path)
    path = tmp_path / "0/store.zarr"
    session = session_of(path)

    def act(*action):
        session.act(*action)
        assert "version" in session.model.message, session.model.message
        assert session.model.counts == query_counts(nanoatlas.open(path), session.model.state.svoi)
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


def test_a_damaged_scene_is_refused_by_its_key(session, tmp_path):
    added = {"neurons": ("n1",), "find": "n", "atlas": "glass", "lit": ("West",), "up": "y", "sort": "id"}
    good = json.loads(scene_text(replace(session.model.state, direction="output", **added)))
    path = tmp_path / "scene.json"
    assert good.keys() > added.keys()
    for key in good.keys() - {"nanoatlas_scene"}:
        path.write_text(json.dumps(good | {key: {"x": [None]}}))
        with pytest.raises(nanoatlas.InputError, match=key):
            read_scene(path)
