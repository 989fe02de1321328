"""Single edits, history, merging and review, on small synthetic neurons and on traced ones."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from histories import as_in_a_large_store
from support import DATA, needs_data, synapse_set

import nanoatlas
from nanoatlas import InputError, Neuron, Terminals
from nanoatlas.pairing.settings import Calibration, Pairing, as_settings
from nanoatlas.proofreading import rebuild, update_synapses
from nanoatlas.proofreading.api import edit
from nanoatlas.proofreading.merge import merge
from nanoatlas.proofreading.review import review
from nanoatlas.query.store import snapshot_of
from nanoatlas.store import catalogue_parts, layout
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.history import log, prune
from nanoatlas.store.snapshot import Snapshot


def rod(id, y, kind, length=6, soma=True):
    """Along x, with a node and a terminal at each micrometre."""
    points = np.array([[x, y, 0] for x in range(length)], float)
    sites = Terminals(
        points[1:],
        np.full(length - 1, kind == "pre"),
        nodes=np.arange(1, length),
        ids=[f"t{x}" for x in range(1, length)],
    )
    return Neuron(id, points, np.arange(length) - 1, types=[1 if soma else 3] + [3] * (length - 1), terminals=sites)


def made(name, *neurons, **options):
    nanoatlas.write(neurons, f"{name}.nn")
    nanoatlas.build(f"{name}.nn", f"{name}.zarr", **options)
    return f"{name}.zarr"


@pytest.fixture
def store(cli):
    return made("s", rod("a", 0, "pre"), rod("b", 0.3, "post"))


def wiring(path, **options):
    return {
        (r.pre_neuron, r.post_neuron): r.synapses
        for r in nanoatlas.open(path, **options).table("circuits").itertuples()
    }


def tables(path):
    return [nanoatlas.open(path).table(name).to_csv() for name in ("synapses", "circuits", "neurons")]


def test_verdicts_outlast_edits_and_pairing(cli, store):
    first, second, *_ = nanoatlas.open(store).table("synapses").synapse_id
    cli("edit", "accept", store, first)
    assert "4 (-1)" in cli("edit", "reject", store, second).out
    nanoatlas.write(rod("c", 0.4, "pre"), "c.nn")
    cli("edit", "add", store, "c.nn")
    assert wiring(store) == {("a", "b"): 1, ("c", "b"): 4} and wiring(store, min_confidence=1) == {("a", "b"): 1}
    cli("edit", "move-terminal", store, "a", "--terminal", "t1", "--to", "1,-5,0")
    cli("edit", "pair", store, "--reach", "50nm")
    assert nanoatlas.open(store).table("synapses")[["pre_y", "verdict"]].values.tolist() == [[-5, "accepted"]]
    assert "lose a terminal" in cli("edit", "delete-terminal", store, "b", "--position", "1,0.3,0").err
    cli("undo", store, "--to", 3)
    cli("build", "s.nn", "-o", store, "--overwrite")
    assert wiring(store) == {("a", "b"): 4}
    cli("edit", "accept", store, second)
    cli("export", store, "synapses", "-o", "all.csv")
    cli("edit", "reject", store, "--table", "all.csv")
    cli("edit", "connect", store, "a", "b", "--position", "5,0,0", "--post-position", "3,0,0")
    assert synapse_set(nanoatlas.open(store).table("synapses")) == {("a", "b", 5000, 0, 0, 3000, 300, 0): 1}


def test_a_split_and_a_merge_cancel(cli, store):
    cli("edit", "accept", store, nanoatlas.open(store).table("synapses").synapse_id.iloc[-1])
    before = tables(store)
    cli("edit", "split", store, "b", "--position", "3.9,0.3,0")
    assert wiring(store) == {("a", "b"): 3, ("a", "b-2"): 2} and wiring(store, min_confidence=1) == {("a", "b-2"): 1}
    assert nanoatlas.open(store).neuron("b-2").terminals.ids.tolist() == ["t4", "t5"]
    cli("edit", "merge", store, "b", "b-2")
    assert tables(store) == before


def test_a_new_skeleton_keeps_traced_terminals_and_labels(cli, store, tmp_path):
    cli("edit", "label", store, "b", "--type", "basket", "--region", "CA1")
    (tmp_path / "b.swc").write_text("1 1 0 1 0 1 -1\n2 3 9 1 0 1 1\n")
    cli("edit", "replace", store, "b.swc")
    b = nanoatlas.open(store).neuron("b")
    assert (b.type, b.region, b.cable_length, wiring(store)) == ("basket", "CA1", 9, {("a", "b"): 5})
    (tmp_path / "sites.csv").write_text("neuron_id,kind,x,y,z\nb,post,2,0.1,0\nelse,pre,0,0,0\n")
    cli("edit", "replace", store, "b.swc", "--terminals", "sites.csv")
    assert wiring(store) == {("a", "b"): 1}


def test_given_partners_follow_edits(cli, tmp_path):
    header = "pre_neuron,post_neuron,pre_x,pre_y,pre_z,post_x,post_y,post_z\n"
    (tmp_path / "t.csv").write_text(header + "".join(f"{p},b,{x},0,0,{x},50,0\n" for x, p in enumerate("aacc")))
    cli("build", "--terminals", "t.csv", "--pairing", "given", "-o", "s.zarr", "--block-size", 2)
    with edit("s.zarr") as editor:
        editor.merge("a", "c")
        editor.move_terminal("a", (3, -90, 0), position=(3, 0, 0))
        editor.move_terminal("b", (0, 90, 0), position=(0, 50, 0))
        editor.delete_terminal("a", position=(1, 0, 0))
    (tmp_path / "t.csv").write_text(header + "a,b,0,0,0,0,90,0\na,b,2,0,0,2,50,0\na,b,3,-90,0,3,50,0\n")
    assert synapse_set(nanoatlas.open("s.zarr").table("synapses")) == synapse_set(pd.read_csv("t.csv"))
    cli("edit", "add-terminal", "s.zarr", "a", "--kind", "pre", "--position", "1,0,0")
    assert wiring("s.zarr") == {("a", "b"): 4}


def test_a_skeleton_is_replaced_with_the_synapse_table_that_built_the_store(cli):
    Path("t.csv").write_text("pre_neuron,post_neuron,x,y,z,size\na,b,1,0,0,7\nb,c,2,0,0,\nb,a,2,0,0,9\n")
    Path("b.swc").write_text("1 1 0 1 0 1 -1\n2 3 9 1 0 1 1\n")
    Path("n.csv").write_text("neuron_id,side,batch\nb,left,3\n")
    tables_and_rule = ("--terminals", "t.csv", "--pairing", "given")
    cli("build", *tables_and_rule, "-o", "s.zarr")
    cli("edit", "replace", "s.zarr", "b.swc", "--terminals", "t.csv", "--neurons", "n.csv")
    cli("build", "b.swc", *tables_and_rule, "--neurons", "n.csv", "-o", "fresh.zarr")
    assert tables("s.zarr") == tables("fresh.zarr") and len(wiring("s.zarr")) == 3


def test_a_conflict_that_costs_a_known_pair_says_so(cli):
    Path("t.csv").write_text("pre_neuron,post_neuron,x,y,z\na,c,1,0,0\nb,c,2,0,0\n")
    cli("build", "--terminals", "t.csv", "--pairing", "given", "-o", "s.zarr")
    shutil.copytree("s.zarr", "t.zarr")
    cli("edit", "move-terminal", "s.zarr", "a", "--position", "1,0,0", "--to", "1,1,0")
    cli("edit", "move-terminal", "t.zarr", "b", "--position", "2,0,0", "--to", "2,1,0")
    assert "'c' was edited differently" in cli("merge", "s.zarr", "t.zarr", "-o", "m.zarr", expect=1).err
    assert "give no synapse: 1" in cli("merge", "s.zarr", "t.zarr", "-o", "m.zarr", "--prefer", "first").err
    assert wiring("m.zarr") == {("a", "c"): 1}


def test_pairing_anew_keeps_a_calibration_unless_it_is_replaced(cli):
    """The model takes the near pair and refuses the far one, which its wide reach alone would take."""
    model = Calibration(2, (2, -4, -4, 0, 0, 0, 0), 50)
    fit = Pairing(reach_nm=(1500,) * 3, autapses=True, backend="rtree", calibration=model)
    Path("fit.json").write_text(json.dumps(as_settings(fit)))
    rods = (rod("a", 0, "pre"), rod("near", 0.1, "post"), rod("far", -1.45, "post"))
    path = made("s", *rods, settings="fit.json", backend="rtree")
    assert wiring(path) == {("a", "near"): 5}
    cli("edit", "pair", path, "--no-autapses")
    with edit(path) as editor:
        editor.pair(backend="packed")
    assert Pairing.restore(nanoatlas.open(path).info()["pairing"]) == Pairing(reach_nm=fit.reach_nm, calibration=model)
    assert wiring(path) == {("a", "near"): 5}

    for wrong, said in (({"settings": "fit.json", "pairing": "touch"}, "decides"), ({"raech": 1}, "no keyword")):
        with pytest.raises(nanoatlas.UsageError, match=said), edit(path) as editor:
            editor.pair(**wrong)
    cli("edit", "pair", path, "--reach", "1500nm")
    assert wiring(path) == {("a", "near"): 5, ("a", "far"): 5} and len(log(path)) == 4


def test_a_merge_widens_the_columns_whose_types_differ(cli):
    for name, size, side in (("a", "7", "1"), ("b", "0.5", "left")):
        Path(f"{name}.csv").write_text(f"pre_neuron,post_neuron,x,y,z,size,{name}\n{name}1,{name}2,0,0,0,{size},3\n")
        Path("n.csv").write_text(f"neuron_id,side\n{name}1,{side}\n")
        nanoatlas.build(None, f"{name}.zarr", terminals=f"{name}.csv", neurons="n.csv", pairing="given")
    merged = merge(["a.zarr", "b.zarr"], "m.zarr")
    synapses = merged.batches("synapses").read_all().select(["size", "a", "b"])
    assert synapses.to_pydict() == {"size": [7.0, 0.5], "a": [3, None], "b": [None, 3]}
    assert merged.batches("neurons").read_all()["side"].to_pylist() == ["1", None, "left", None]


def test_open_stores_serve_edit_and_merge(store):
    first_version = nanoatlas.open(store)
    with edit(first_version) as editor:
        editor.remove("b")
    assert (first_version.neurons, nanoatlas.open(store).neurons) == (["a", "b"], ["a"])
    other = nanoatlas.build(rod("c", 0.5, "pre"), "other.zarr")
    merge([first_version, other], "m.zarr")
    assert wiring("m.zarr") == {("c", "b"): 5}


def test_a_neuron_keeps_its_space_through_edits_and_merges(store):
    neuron = rod("c", 9, "pre")
    neuron.space = "JRC2018F"
    with edit(store) as editor:
        editor.add(neuron)
    with edit(store) as editor:
        editor.split("c", node=4)
    merged = merge([store, made("t", rod("d", 20, "pre"))], "m.zarr")
    assert [each.space for each in merged.read(["c", "c-2"])] == ["JRC2018F"] * 2


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("edit remove s.zarr a z", 1, "no neuron 'z'"),
        ("edit remove none.zarr a", 1, "no such store"),
        ("edit add s.zarr s.nn", 1, "already"),
        ("edit split s.zarr a --node 1", 1, "root"),
        ("edit split s.zarr a --node 3 --new-id b", 1, "already"),
        ("edit split s.zarr a", 2, "either"),
        ("edit merge s.zarr a a", 2, "different"),
        ("edit delete-terminal s.zarr a --position 1000,0,0", 1, "995 um away"),
        ("edit add-terminal s.zarr a --kind up --position 0,0,0", 2, "pre or post"),
        ("edit reject s.zarr s0000000000000000", 1, "has no synapse"),
        ("edit reject s.zarr 17", 2, "no synapse id"),
        ("undo s.zarr", 1, "nothing earlier"),
        ("query s.zarr --ball 0,0,0,1 --min-confidence 90", 2, "0 to 1"),
    ],
)
def test_a_refused_edit_changes_nothing(cli, store, words, code, said):
    assert said in cli(*words.split(), expect=code).err
    assert len(log(store)) == 1 and not os.path.exists("none.zarr")


def test_log_undo_and_prune(cli, store):
    original = tables(store)
    cli("edit", "label", store, "a", "--type", "x", "-m", "checked", "--author", "someone")
    cli("edit", "remove", store, "a", "b")
    assert cli("info", store, "--json").json["neurons"] == 0
    assert cli("query", store, "--ball", "0,0,0,99", "--at", 2, "--json").json["synapses"] == 5
    cli("undo", store)
    cli("undo", store)
    history = cli("log", store, "--json").json
    assert [row["message"] for row in history] == [
        "undo version 2",
        "undo version 3",
        "remove a; remove b",
        "checked",
        "build",
    ]
    assert history[3]["author"] == "someone" and "checked" in cli("log", store).out
    assert prune(store, keep=9)["dropped"] == 0
    assert wiring(store, version=2) == {("a", "b"): 5}
    pieces = len(ArrayStore(store).refs())
    cli("prune", store, "--keep", 1)
    assert tables(store) == original and len(ArrayStore(store).refs()) < pieces
    assert "from 5 to 5" in cli("info", store, "--at", 4, expect=1).err
    cli("check", store)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_a_killed_edit_leaves_the_old_version_or_the_new(store):
    def change(path):
        with edit(path) as editor:
            editor.replace(rod("b", 0.2, "post", 4))

    def killed(step):
        """Dies before or after the rename that completes a file, which is all that a reader could notice."""
        rename, steps = os.replace, iter(range(10**6))

        def fatal(*paths):
            for action in (lambda: rename(*paths), lambda: None):
                if next(steps) == step:
                    os._exit(9)
                action()

        os.replace = fatal
        change(store)

    old = tables(store)
    change(shutil.copytree(store, "whole.zarr"))
    new, head = tables("whole.zarr"), log(store)
    for step in range(0, 10**4, 4):
        if not (child := os.fork()):
            try:
                killed(step + step // 4 % 2)
            finally:
                os._exit(0)
        if not os.waitpid(child, 0)[1] or log(store) != head:
            break
        assert step % 16 or tables(store) == old
    assert step > 16 and tables(store) == new


def test_an_edit_pairs_only_blocks_nearby(cli, monkeypatch):
    rods = [rod(f"{kind}{i}", 10 * i + (kind == "post") / 4, kind) for i in range(20) for kind in ("pre", "post")]
    path, derive, paired = made("s", *rods, block_size=24), update_synapses.derive_synapses, []
    monkeypatch.setattr(
        update_synapses, "derive_synapses", lambda draft, block, how: paired.append(block) or derive(draft, block, how)
    )
    cli("edit", "remove", path, "pre7")
    assert 0 < len(paired) <= 3 and len(wiring(path)) == 19


def test_an_edit_reads_few_groups_and_blocks_however_its_partners_are_spread(cli, monkeypatch):
    """Synthetic synapses along x, between fragments whose ids are in no order. The cell 0 lies at one end."""
    as_in_a_large_store(monkeypatch)
    monkeypatch.setattr(layout, "TASK_ROWS", 2048)
    monkeypatch.setattr(catalogue_parts, "PART_NEURONS", 512)
    ids = np.random.default_rng(0).permutation(10_000).reshape(2, -1) + 1
    ids[0, :60:2] = ids[1, 1:60:2] = 0
    ids[1, -1] = ids[1, 58]  # one of its receivers reaches to the other end
    table = pd.DataFrame(
        {"pre_neuron": ids[0], "post_neuron": ids[1], "x": np.arange(5000) / 10 + 0.01, "y": 0, "z": 0}
    )
    table.to_parquet("t.parquet")
    cell = Neuron("0", rod("0", 0, "pre").points, np.arange(6) - 1, terminals=Terminals())
    built = snapshot_of(nanoatlas.build(cell, "s.zarr", terminals="t.parquet", pairing="given", block_size=512))
    assert built.block_count > 15 and len(built.groups["nodes"]) > 15

    read = {"group": set(), "block": set()}

    def watched(kind, method):
        def reading(snapshot, name, number, *arguments, **options):
            read[kind].add(number)
            return method(snapshot, name, number, *arguments, **options)

        return reading

    for kind in read:
        monkeypatch.setattr(Snapshot, kind, watched(kind, getattr(Snapshot, kind)))
    with edit("s.zarr") as editor:
        editor.label("0", type="basket")
    assert read == {"group": set(), "block": set()}
    with edit("s.zarr") as editor:
        editor.split("0", node=3)
        editor.move_terminal("0", (0.5, 1, 0), position=(0, 0, 0), kind="pre")
    with edit("s.zarr") as editor:
        editor.remove("0")
    assert len(read["block"]) == 1 and len(read["group"]) == 2  # its own, and the last for the new neuron
    assert log("s.zarr")[0]["circuits"] == len(wiring("s.zarr")) == 5000 - np.count_nonzero(table.x <= 1.5)


def test_overfull_blocks_are_cut_anew(cli, monkeypatch):
    path = made("s", rod("a", 0, "pre", 3), block_size=8)
    monkeypatch.setattr(rebuild, "OVERFULL", 0)
    with edit(path) as editor:
        editor.add(rod("b", 0.3, "post", 60))
    assert tables(path) == tables(made("fresh", rod("a", 0, "pre", 3), rod("b", 0.3, "post", 60)))
    assert nanoatlas.open(path)._snapshot.blocks["cable_count"].max() < 20


def test_merge_reports_clashes_and_settings(cli, store, tmp_path):
    other = made("t", rod("a", 0.4, "pre"), reach="200nm")
    said = cli("merge", store, other, "-o", "m.zarr", expect=1).err
    assert "'a' names different neurons" in said and "reach_nm" in said and not os.path.exists("m.zarr")
    assert "t-a" not in cli("merge", store, other, "-o", "m.zarr", "--rename", expect=1).err
    assert "reach_nm" in cli("merge", store, other, "-o", "m.zarr", "--rename", "--prefer", "first").err
    assert wiring("m.zarr") == {("t-a", "b"): 5}
    assert merge([store, other], "n.zarr", prefer="last").neuron("a").points[0, 1] == 0.4
    (tmp_path / "shift.txt").write_text("0.001 0 0 5\n0 0.001 0 0\n0 0 0.001 0\n")
    with pytest.raises(InputError, match="another space"):
        merge([store, made("u", rod("c", 0, "pre"), transform="shift.txt")], "o.zarr", prefer="first")


def test_merge_joins_the_edits_of_two_copies(cli, store):
    first, second, *_ = nanoatlas.open(store).table("synapses").synapse_id
    with edit(store) as editor:
        editor.add(rod("c", 9, "pre"))
        editor.accept(first)
    copy = shutil.copytree(store, "copy.zarr")
    with edit(store) as editor:
        editor.label("a", type="here")
        editor.remove("c")
        editor.accept(second)
    with edit(copy) as editor:
        editor.label("b", type="there")
        editor.reject(first)
    merged = merge([copy, store], "m.zarr")
    assert merged.table("neurons").type.tolist() == ["here", "there"]
    assert merged.table("synapses").verdict.tolist() == ["accepted", "", "", ""]
    with edit(copy) as editor:
        editor.label("a", type="rival")
        editor.label("c", type="alive")
        editor.reject(second)
    said = cli("merge", "m.zarr", copy, "-o", "n.zarr", expect=1).err
    assert all(words in said for words in ("edited differently", "removed and edited", "accepted and rejected"))
    merged = merge(["m.zarr", copy], "n.zarr", prefer="last")
    assert merged.table("neurons").type.tolist() == ["rival", "there", "alive"] and merged.info()["synapses"] == 3


def test_review_ranks_planted_errors(cli):
    stub = Neuron("stub", [[2, 5, 0], [2, 0.5, 0]], [-1, 0], types=[3, 3], terminals=Terminals())
    path = made("s", rod("a", 0, "pre"), rod("b", 0.2, "post"), stub, block_size=6)
    with edit(path) as editor:
        editor.move_terminal("b", (1, 0.39, 0), position=(1, 0.2, 0))
        editor.move_terminal("b", (5, 0.44, 0), position=(5, 0.2, 0))
    table = review(path, top=2)
    assert table[["kind", "neuron", "other", "x", "distance"]].values.tolist() == [
        ["doubtful synapse", "a", "b", 1, 0.39],
        ["loose fragment", "stub", "b", 2, 0.3],
        ["unpaired pre", "a", "b", 5, 0.44],
        ["unpaired post", "b", "a", 5, 0.44],
        ["doubtful synapse", "a", "b", 2, 0.2],
    ]
    cli("edit", "accept", path, table.synapse_id[0])
    assert cli("review", path, "--kind", "synapse", "--top", 1, "--json").json[0]["synapse_id"] == table.synapse_id[4]
    assert "stub" in cli("review", path).out and "Nothing" in cli("review", path, "--ball", "99,0,0,1").err


@needs_data
def test_two_halves_of_a_larva_equal_the_whole(cli):
    files, sites = sorted((DATA / "larva-l3/swc").iterdir()), pd.read_csv(DATA / "larva-l3/terminals.csv", dtype=str)
    for name, own in (("even", files[::2]), ("odd", files[1::2]), ("whole", files)):
        sites[sites.neuron_id.isin([file.stem for file in own])].to_csv(f"{name}.csv", index=False)
        nanoatlas.build(own, f"{name}.zarr", terminals=f"{name}.csv", units="nm")
    cli("merge", "even.zarr", "odd.zarr", "-o", "merged.zarr")
    assert tables("merged.zarr") == tables("whole.zarr") and log("merged.zarr")[0]["synapses"] == 2194
