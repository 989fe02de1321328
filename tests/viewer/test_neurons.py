"""Starting from a neuron: search, whole cells, partners, steps along synapses, colours and lists, against pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from viewer_support import CENTER, session_of, store_path

import nanoatlas
from nanoatlas import Ball
from nanoatlas.viewer.scene.layout import scene_in
from nanoatlas.viewer.scene.paint import Paint
from nanoatlas.viewer.ui.panel import open_tab

CELLS = {"900": ("basket", "left"), "901": ("basket", "right"), "902": ("pyramidal", "left")}


@pytest.fixture(scope="module")
def fragments(tmp_path_factory):
    """Three typed cells whose ids sort last, among 300 fragments of which some have far more synapses."""
    folder = tmp_path_factory.mktemp("fragments")
    rng = np.random.default_rng(0)
    pre = np.r_[np.arange(1, 301), [7] * 30, [901] * 2, [902] * 3]
    table = pd.DataFrame({"pre_neuron": pre, "post_neuron": 900})
    table[["pre_x", "pre_y", "pre_z"]] = rng.uniform(0, 50, (len(table), 3)).round(3)
    table[["post_x", "post_y", "post_z"]] = table[["pre_x", "pre_y", "pre_z"]] + 0.1
    table.to_csv(folder / "synapses.csv", index=False)
    lines = [f"{id},{type},{side}\n" for id, (type, side) in CELLS.items()]
    (folder / "neurons.csv").write_text("neuron_id,type,side\n" + "".join(lines))
    options = {"terminals": folder / "synapses.csv", "neurons": folder / "neurons.csv", "pairing": "given"}
    return nanoatlas.build([], folder / "s.zarr", units="um", **options)


def listed(session):
    return [row[0].text for row in open_tab(session.model).rows if row[0].kind == "item"]


def test_search_names_neurons_as_find_does_and_reads_no_file(tmp_path):
    session = session_of(store_path())
    store = session.model.store
    session.act("choose", "tab", "find")
    session.act("choose", "sort", "id")
    type = store.neuron("n1").type
    for text in ("n3", "n1*", "n2,n5", type):
        session.act("find", text)
        assert listed(session) == store.find(text).neuron_id.tolist()
    session.act("find", type[1:-1].upper())
    assert set(listed(session)) >= set(store.find(type).neuron_id)
    names = Path(tmp_path, "names.txt")
    names.write_text("n1\n")
    session.act("find", f"@{names}")
    assert listed(session) == []


def test_among_very_many_ids_the_search_finds_a_fragment_only_by_its_whole_id(fragments, monkeypatch):
    for most_searched, expected in ((1000, fragments.find("9*").neuron_id), (100, CELLS)):
        monkeypatch.setattr("nanoatlas.viewer.data.neurons.MOST_SEARCHED", most_searched)
        session = session_of(fragments)
        session.act("choose", "tab", "find")
        session.act("find", "9*")
        assert sorted(listed(session)) == sorted(expected)
        session.act("find", "97")
        assert listed(session) == ["97"]


def test_whole_neurons_reach_beyond_the_svoi(cli):
    store = nanoatlas.open(store_path())
    session = session_of(store, Ball(CENTER, 5), neurons="n1,n2")
    drawn = scene_in(session.model, "nano", session.size).parts["whole cable"]
    firsts, _ = drawn.segments()
    length = np.linalg.norm(drawn.points[firsts + 1] - drawn.points[firsts], axis=1).sum()
    assert length == pytest.approx(store.find("n1,n2").cable_um.sum(), rel=1e-6)
    assert session.model.state.svoi == Ball(CENTER, 5)
    assert "n1" in cli("view", store_path(), "--neurons", "n1x", "--html", "a.html", expect=1).err


def test_partners_come_strongest_first_and_a_click_adds_one():
    session = session_of(store_path())
    partners = session.model.store.partners("n1")
    session.act("select", "neuron", "n1")
    for direction in ("input", "output"):
        session.act("list_partners", direction)
        expected = partners[partners.direction == direction]
        rows = open_tab(session.model).rows
        assert [(item.text, int(count.text)) for item, count, _ in rows] == list(
            zip(expected.partner, expected.synapses, strict=True)
        )
    item, _, add = next(row for row in rows if row[0].text != "n1")
    session.act(*add.action)
    assert session.model.state.neurons == ("n1", item.text)


def test_steps_visit_each_synapse_of_a_circuit_or_neuron_once():
    session = session_of(store_path(), Ball(CENTER, 10))
    model = session.model
    table = model.store.table("synapses").set_index("synapse_id")
    pre, post = table.groupby(["pre_neuron", "post_neuron"]).size().idxmax()
    quiet = pd.concat([table.pre_neuron, table.post_neuron]).value_counts().idxmin()
    walks = {
        ("circuit", pre, post): table[(table.pre_neuron == pre) & (table.post_neuron == post)],
        ("neuron", quiet): table[(table.pre_neuron == quiet) | (table.post_neuron == quiet)],
    }
    for selection, expected in walks.items():
        session.act("select", *selection)
        visited = []
        for _ in range(len(expected) + 1):
            session.key(".")
            visited.append(model.state.selection[3])
        assert sorted(visited[1:]) == sorted(expected.index) and visited[0] == visited[-1]
        session.key(",")
        assert model.state.selection[3] == visited[-2]
        terminal = expected.loc[visited[-2], ["post_x", "post_y", "post_z"]].to_numpy(float)
        assert model.state.svoi.center == pytest.approx(terminal, abs=0.3)


def test_fragments_never_crowd_out_cells_and_lists_grow_as_they_scroll(fragments):
    session = session_of(fragments)
    assert listed(session)[:4] == ["900", "902", "901", "7"]
    session.act("choose", "sort", "id")
    assert listed(session)[:4] == ["900", "901", "902", "1"]
    while open_tab(session.model).has_more:
        session.act("more")
    assert sorted(listed(session)) == sorted(fragments.neurons)
    session.act("choose", "sort", "synapses")
    session.act("select", "neuron", "900")
    session.act("list_partners", "input")
    assert listed(session)[:3] == ["902", "901", "7"]


def test_any_column_colours_the_neurons(fragments):
    session = session_of(fragments)
    numbers = session.model.neurons.numbers((*CELLS, "7"))
    session.act("color", "type")
    basket, other_basket, pyramidal, fragment = map(tuple, Paint(session.model).neurons(numbers))
    assert basket == other_basket and len({basket, pyramidal, fragment}) == 3
    session.act("color", "side")
    left, right, other_left, unknown = map(tuple, Paint(session.model).neurons(numbers))
    assert left == other_left and len({left, right, unknown}) == 3
    legend = [entry.text for entry in scene_in(session.model, "nano", session.size).legend.entries]
    assert legend == ["left", "right", "no side"]
    session.act("color", "colour")
    assert "cable_um" in session.model.message and session.model.state.color == "side"

    session = session_of(store_path())
    session.act("color", "cable_um")
    by_length = session.model.store.find().sort_values("cable_um").neuron_id
    greens = Paint(session.model).neurons(session.model.neurons.numbers(tuple(by_length)))[:, 1].astype(int)
    assert (np.diff(greens) >= 0).all() and greens[-1] > greens[0] + 100
