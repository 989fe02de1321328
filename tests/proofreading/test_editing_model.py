"""After any edits, undos and merges, a store equals a fresh build of its content.

A stateful property test on seeded random histories. Its model is each neuron's terminals, and a dict of verdicts.
"""

import json
import shutil
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from histories import (
    EXAMPLES,
    as_in_a_large_store,
    assert_equals_a_rebuild,
    build_with_verdicts_of,
    content,
    edit_at_random,
)
from support import POSITIONS, build_from, random_tissue, synapse_set

import nanoatlas
from nanoatlas import Neuron, Terminals
from nanoatlas.pairing.settings import Calibration, Pairing, as_settings
from nanoatlas.proofreading import revise
from nanoatlas.proofreading.api import edit
from nanoatlas.proofreading.merge import merge
from nanoatlas.query.store import snapshot_of
from nanoatlas.store import layout
from nanoatlas.store.history import undo

PAIRINGS = {
    "nearest": {},
    "one-to-one": {"one_to_one": True, "reach": "500,500,300nm"},
    "surfaces": {"surfaces": True, "autapses": True, "reach": "200nm"},
    "calibrated": {"settings": "fit.json"},
    "adjacent": {"pairing": "adjacent", "reach": "150nm"},
    "touch": {"pairing": "touch", "reach": "100nm"},
}


def nm(point):
    return tuple(round(1000 * value) for value in point)


def sites_of(neuron):
    return sorted(
        (bool(pre), nm(point)) for pre, point in zip(neuron.terminals.pre, neuron.terminals.points, strict=True)
    )


class Proofreading:
    def __init__(self, folder, pairing, seed):
        self.folder, self.pairing, self.made, self.path = folder, pairing, 0, folder / "edited.zarr"
        tissue = random_tissue(seed, neurons=5, cells=8)
        shutil.move(snapshot_of(build_from(tissue, self.folder, block_size=48, **self.pairing)).arrays.root, self.path)
        self.sites = {neuron.id: sites_of(neuron) for neuron in tissue}
        self.verdicts, self.past = {}, []

    def begin(self, seed):
        self.past.append(deepcopy((self.sites, self.verdicts)))
        self.rng = np.random.default_rng([seed, len(self.past)])
        return self.rng.choice(sorted(self.sites)).item()

    def new_neuron(self, id=None):
        (neuron,) = random_tissue(self.rng.integers(2**16), neurons=1, cells=8)
        self.made += 1
        neuron.id = id or f"n{4 * self.made - 3}"
        self.sites[neuron.id] = sites_of(neuron)
        return neuron

    def follow(self, move):
        """`move` takes the kind, neuron and position of a terminal to its new neuron and position."""
        self.verdicts = {(move(True, *pre), move(False, *post)): said for (pre, post), said in self.verdicts.items()}

    def change_neurons(self, seed, what):
        id = self.begin(seed)
        if what == "merge stores":
            other = snapshot_of(build_from([self.new_neuron()], self.folder, **self.pairing)).arrays.root
            merge([self.path, other], self.path, overwrite=True)
            return
        with edit(self.path) as editor:
            if what == "replace":
                new = self.new_neuron(id)
                new.terminals = new.terminals if len(new.points) else Terminals(new.terminals.points, new.terminals.pre)
                editor.replace(new)
            elif what == "add" or len(self.sites) < 3:
                editor.add(self.new_neuron())
            else:
                editor.remove(id)
                del self.sites[id]

    def split_or_join(self, seed, split):
        id = self.begin(seed)
        neuron, others = nanoatlas.open(self.path).neuron(id), sorted(self.sites.keys() - {id})
        with edit(self.path) as editor:
            if split and len(neuron.points) > 1:
                beyond = {cut := self.rng.integers(1, len(neuron.points))}
                for row, parent in enumerate(neuron.parents):  # parents come first
                    beyond |= {row} if parent in beyond else set()
                new = editor.split(id, node=neuron.node_ids[cut])
                ends, goes = neuron.terminals, np.isin(neuron.terminals.nodes, list(beyond))
                for name, own in ((id, ~goes), (new, goes)):
                    self.sites[name] = sorted(zip(ends.pre[own].tolist(), map(nm, ends.points[own]), strict=True))
                # Which part a rule's own terminal or one of two twins goes with is not modelled.
                moved = set(self.sites[new]) - set(self.sites[id])
                self.follow(lambda pre, of, at: (new if of == id and (pre, at) in moved else of, at))
                unsure = {(id, at) for _, at in self.sites[new]} if not self.pairing.get("pairing") else None
                self.verdicts = {k: v for k, v in self.verdicts.items() if unsure is not None and not unsure & set(k)}
            elif others:
                editor.merge(id, other := self.rng.choice(others).item())
                self.sites[id] = sorted(self.sites[id] + self.sites.pop(other))
                self.follow(lambda _, of, at: (id if of == other else of, at))
            else:
                editor.label(id, type="alone")

    def change_terminals(self, seed):
        id = self.begin(seed)
        with edit(self.path) as editor:
            editor.label(id, type=f"type {seed}", region="")
            for what in self.rng.permutation(["add", "move", "delete"])[:2]:
                sites, to = self.sites[id], self.rng.integers(-8, 9, 3) / 10
                if what == "add" or not sites:
                    editor.add_terminal(id, "pre" if seed % 2 else "post", to)
                    sites.append((bool(seed % 2), nm(to)))
                    continue
                pre, at = sites.pop(self.rng.integers(len(sites)))
                which = {"position": np.array(at) / 1000, "kind": "pre" if pre else "post"}
                if what == "delete":
                    editor.delete_terminal(id, **which)
                    continue
                editor.move_terminal(id, to, **which)
                sites.append((pre, nm(to)))
                moves = {} if (pre, at) in sites else {(pre, id, at): (id, nm(to))}
                self.follow(lambda *end, moves=moves: moves.get(end, end[1:]))

    def judge(self, seed):
        self.begin(seed)
        table = nanoatlas.open(self.path).table("synapses")
        ends = [[(id, at) for id in self.sites for kind, at in self.sites[id] if kind == pre] for pre in (True, False)]
        with edit(self.path) as editor:
            editor.label(min(self.sites), subtype="seen")
            for row in table.sample(min(len(table), 6), random_state=seed).to_dict("records"):
                (editor.accept if (said := self.rng.random() < 0.5) else editor.reject)(row["synapse_id"])
                at = nm(row[name] for name in POSITIONS)
                self.verdicts[(row["pre_neuron"], at[:3]), (row["post_neuron"], at[3:])] = said
            if all(ends):
                pre, post = (each[self.rng.integers(len(each))] for each in ends)
                editor.connect(pre[0], np.array(pre[1]) / 1000, post[0], np.array(post[1]) / 1000)
                self.verdicts[pre, post] = True

    def go_back(self, _):
        if self.past:
            undo(self.path)
            self.sites, self.verdicts = self.past.pop()

    def equals_a_fresh_build(self):
        store = nanoatlas.open(self.path)
        neurons = list(store.read())
        assert {neuron.id: sites_of(neuron) for neuron in neurons} == {id: sorted(s) for id, s in self.sites.items()}
        found = synapse_set(store.table("synapses"))
        for (pre, post), said in self.verdicts.items():
            if not said or (
                (True, pre[1]) in self.sites.get(pre[0], ()) and (False, post[1]) in self.sites.get(post[0], ())
            ):
                assert ((pre[0], post[0], *pre[1], *post[1]) in found) == said
        nanoatlas.write(neurons, self.folder / "fresh.nn", overwrite=True)
        rebuilt = build_with_verdicts_of(store, self.folder / "fresh.zarr", self.folder / "fresh.nn", **self.pairing)
        assert content(store) == content(rebuilt)


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("name", PAIRINGS)
def test_any_history_equals_a_fresh_build(name, example, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    pairing = Pairing(calibration=Calibration(2, (2, -2, -1, 1, 0.5, 1, -2), 30)).state()
    Path("fit.json").write_text(json.dumps({"nanoatlas_settings": 1, "pairing": pairing}))
    if name != "surfaces":  # as in a large store, where circuits are not summed anew after each edit
        monkeypatch.setattr(revise, "SMALL", 0)
        monkeypatch.setattr(revise, "CHANGES_SHARE", 8)
    rng = np.random.default_rng([list(PAIRINGS).index(name), example])
    machine = Proofreading(tmp_path, PAIRINGS[name], rng.integers(2**16))
    steps = [("change_neurons", what) for what in ("replace", "add", "remove", "merge stores")]
    steps += [("split_or_join", True), ("split_or_join", False), ("change_terminals",), ("judge",), ("go_back",)]
    for step, *arguments in [("judge",), *(steps[i] for i in rng.permutation(len(steps)))]:
        if step == "go_back" or "merge stores" in arguments:  # the only steps that could hide an earlier fault
            machine.equals_a_fresh_build()
        getattr(machine, step)(int(rng.integers(2**16)), *arguments)
    machine.equals_a_fresh_build()


def tangled_strands(rng, prefix, count, from_um):
    """Synthetic neurons that wind along x for 30 um. They are so crowded that rival claims pass from site to site."""
    walks = np.zeros((count, 30, 3))
    walks[:, :, 0] = from_um + np.arange(30)
    walks = (walks + rng.uniform(-1, 1, walks.shape)).round(3)
    owners = rng.integers(count, size=(2, 250))
    boutons = rng.uniform((from_um, -1, -1), (from_um + 30, 1, 1), (150, 3))
    spines = boutons[rng.integers(150, size=250)] + rng.normal(0, 0.08, (250, 3))
    strands = []
    for number, walk in enumerate(walks):
        outputs = boutons[owners[0, :150] == number]
        points = np.concatenate([outputs, spines[owners[1] == number]]).round(3)
        nodes = np.linalg.norm(points[:, None] - walk, axis=2).argmin(axis=1)
        sites = Terminals(points, np.arange(len(points)) < len(outputs), nodes=nodes)
        strands.append(Neuron(f"{prefix}{number}", walk, np.arange(30) - 1, types=[1] + [3] * 29, terminals=sites))
    return strands


@pytest.mark.parametrize("example", EXAMPLES)
def test_under_the_learned_rule_any_history_equals_a_build_with_the_saved_fit(example, monkeypatch, tmp_path):
    as_in_a_large_store(monkeypatch)
    monkeypatch.setattr(layout, "TASK_ROWS", 1024)
    rng = np.random.default_rng(example)
    tissue = [strand for place in range(3) for strand in tangled_strands(rng, f"s{place}-", 8, 30 * place)]
    store = nanoatlas.build(tissue, tmp_path / "all.zarr", pairing="learned", one_to_one=example % 2 == 1)
    fit = Pairing.restore(store.info()["pairing"])
    assert fit.model and store.table("synapses").confidence.nunique() > 20
    settings = tmp_path / "fit.json"
    settings.write_text(json.dumps(as_settings(fit)))

    # Single terminals come first, in tiny blocks. An edit of a whole neuron would hide a block that was missed.
    path = tmp_path / "s.zarr"
    nanoatlas.build(tissue[:8], path, settings=settings, block_size=12)
    edit_at_random(path, rng, ["delete terminal", "move terminal", "add terminal", "add terminal"] * 2)
    assert_equals_a_rebuild(path, tmp_path, settings=settings)
    edit_at_random(path, rng, rng.permutation(["split", "join", "remove", "label", "judge"]))
    assert_equals_a_rebuild(path, tmp_path, settings=settings)
    other = nanoatlas.build(tangled_strands(rng, "t", 4, 25), tmp_path / "t.zarr", settings=settings)
    merged = merge([other, path], tmp_path / "merged.zarr")
    assert_equals_a_rebuild(snapshot_of(merged).arrays.root, tmp_path, settings=settings)
