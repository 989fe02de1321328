"""Stores of known partners, in which most ids are fragments, equal a rebuild after any edits, undos and merges.

A stateful property test on seeded random histories of synthetic tissue. Its model is a list of sites, and labels for
each neuron. Partners reach a build as a synapse table with users' columns, or as a site table with connector ids.
"""

import shutil
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from histories import EXAMPLES, as_in_a_large_store, build_with_verdicts_of, content

import nanoatlas
from nanoatlas import Neuron, Terminals

SYNAPSE_VALUES = {
    "size": [None, 0, -7, 2**60 + 1],
    "score": [None, 0.0, 0.1, -1e300],
    "note": [None, "007", "é, and long enough to need several words"],
    "seen": [None, False, True],
}
NEURON_VALUES = {
    "side": [None, "left", "right"],
    "batch": [None, 0, 2**53 + 1],
    "quality": [None, 0.0, 0.25],
    "done": [None, False, True],
}
CABLE_NODES = 6
HALF = nanoatlas.Ball((10, 10, 10), 9)


@dataclass(eq=False)
class Site:
    """A terminal, at a position in nm that no other has. Sites of one connector are partners."""

    neuron: str
    pre: bool
    at: tuple
    connector: int | None = None
    values: dict = field(default_factory=dict)
    verdict: str = ""

    @property
    def um(self):
        return np.array(self.at) / 1000

    @property
    def kind(self):
        return "pre" if self.pre else "post"


class Tissue:
    """The model, and the edits that keep it in step with a store."""

    def __init__(self, rng, by_connector, text_ids):
        self.rng = rng
        self.by_connector = by_connector
        self.text_ids = text_ids
        self.labels = {}
        self.sites = []
        self.cells = [self.new_id() for _ in range(3)]
        fragments = [self.new_id() for _ in range(30)]
        owners = self.cells * 6 + fragments
        for _ in range(25):
            connector = self.new_connector()
            self.new_site(self.choose(owners), True, connector)
            for _ in range(rng.integers(1, 4)):
                self.new_site(self.choose(owners), False, connector)
        self.labels = {id: labels for id, labels in self.labels.items() if id in self.cells or self.sites_of(id)}

    def choose(self, options):
        return options[self.rng.integers(len(options))]

    def draw(self, values):
        return {name: self.choose(options) for name, options in values.items()}

    def new_id(self):
        number = int(self.rng.integers(10**9))
        id = f"f{number}" if self.text_ids else str(864691135000000000 + number)
        self.labels[id] = self.draw(NEURON_VALUES) | {"type": None}
        return id

    def new_connector(self):
        return int(self.rng.integers(10**9))

    def new_place(self, near=None):
        """Anywhere in a cube of 20 um, or within 1.5 um of a position along each axis."""
        place = self.rng.integers(0, 20_000, 3) if near is None else near + self.rng.integers(-1500, 1500, 3)
        return tuple(place.tolist())

    def new_site(self, neuron, pre, connector):
        has_values = not pre and not self.by_connector and connector is not None
        values = self.draw(SYNAPSE_VALUES) if has_values else {}
        near = next((site.at for site in self.sites if connector and site.connector == connector), None)
        self.sites.append(Site(neuron, pre, self.new_place(near), connector, values))
        return self.sites[-1]

    def new_cable(self, id, **more):
        points = np.array([self.new_place() for _ in range(CABLE_NODES)]) / 1000
        parents = [-1, *(self.rng.integers(node) for node in range(1, CABLE_NODES))]
        return Neuron(id, points, parents, types=[1] + [3] * (CABLE_NODES - 1), **{"terminals": Terminals()} | more)

    def sites_of(self, id):
        return [site for site in self.sites if site.neuron == id]

    def pairs(self):
        senders = {site.connector: site for site in self.sites if site.pre and site.connector is not None}
        return [(senders[site.connector], site) for site in self.sites if not site.pre and site.connector in senders]

    def connector_id(self, site):
        return f"c{site.connector}" if self.text_ids and site.connector is not None else site.connector

    # Building.

    def inputs(self, folder, neurons):
        """Write the tables, and return the keywords of a build. Cable and the sites' nodes come from `neurons`."""
        folder.mkdir(exist_ok=True)
        node_at = {}
        sources = []
        for neuron in neurons:
            for point, node in zip(neuron.terminals.points, neuron.terminals.nodes, strict=True):
                node_at[tuple(np.rint(point * 1000))] = int(neuron.node_ids[node]) if node >= 0 else None
            if len(neuron.points) or not self.sites_of(neuron.id):
                sources.append(deepcopy(neuron))
                sources[-1].terminals = Terminals()
                sources[-1].type = None

        def end(site, prefix):
            columns = {f"{axis}_nm": value for axis, value in zip("xyz", site.at, strict=True)}
            columns |= {"neuron": site.neuron, "node_id": node_at.get(site.at)}
            return {prefix + name: value for name, value in columns.items()}

        if self.by_connector:
            rows = [end(site, "") | {"kind": site.kind, "connector_id": self.connector_id(site)} for site in self.sites]
        else:
            rows = [end(pre, "pre_") | end(post, "post_") | post.values for pre, post in self.pairs()]
            paired = {site for pair in self.pairs() for site in pair}
            for site in self.sites:
                if site not in paired:
                    rows.append(
                        end(site, "pre_") | end(site, "post_") | {"post_neuron" if site.pre else "pre_neuron": None}
                    )
        pq.write_table(pa.Table.from_pylist(rows), folder / "terminals.parquet")
        labels = [{"neuron_id": id} | labels for id, labels in self.labels.items()]
        pq.write_table(pa.Table.from_pylist(labels), folder / "neurons.parquet")
        tables = {"terminals": folder / "terminals.parquet", "neurons": folder / "neurons.parquet"}
        return tables | {"sources": sources, "pairing": "given"}

    def first_build(self, folder):
        inputs = self.inputs(folder, [self.new_cable(id) for id in self.cells])
        nanoatlas.build(store=folder / "s.zarr", block_size=16, **inputs)
        return folder / "s.zarr"

    # Edits. Those that take the store need it as it was before the `with` block, so they come first in theirs.

    def split(self, editor, store):
        neuron = max((store.neuron(id) for id in self.cells), key=lambda neuron: len(neuron.points))
        beyond = {1}
        for row, parent in enumerate(neuron.parents):  # parents come first
            if parent in beyond:
                beyond.add(row)
        new_id = editor.split(neuron.id, node=neuron.node_ids[1])
        moved = {
            tuple(point)
            for point in np.rint(1000 * neuron.terminals.points[np.isin(neuron.terminals.nodes, list(beyond))])
        }
        for site in self.sites:
            if site.at in moved:
                site.neuron = new_id
        self.labels[new_id] = dict.fromkeys(self.labels[neuron.id])
        self.cells.append(new_id)

    def replace_with_other_cable(self, editor, store):
        """What is read from a store names partners by connectors, which a synapse table never gave."""
        old = store.neuron(self.choose(self.cells))
        nodes = self.rng.integers(CABLE_NODES, size=len(old.terminals))
        sites = Terminals(old.terminals.points, old.terminals.pre, nodes=nodes, connectors=old.terminals.connectors)
        editor.replace(self.new_cable(old.id, terminals=sites))

    def remove_and_add_again(self, editor, store):
        id = self.choose(self.cells)
        editor.remove(id)
        editor.add(store.neuron(id))
        self.labels[id] = dict.fromkeys(self.labels[id]) | {"type": self.labels[id]["type"]}
        for site in self.sites_of(id):
            site.values = dict.fromkeys(site.values)

    def judge(self, editor, store):
        at_post = {post.at: post for _, post in self.pairs()}
        for row in store.table("synapses").sample(4, random_state=self.rng).itertuples():
            post = at_post[tuple(np.rint(1000 * np.array([row.post_x, row.post_y, row.post_z])))]
            post.verdict = self.choose(["accepted", "rejected"])
            (editor.accept if post.verdict == "accepted" else editor.reject)(row.synapse_id)

    def join(self, editor, store=None):
        """Mostly a fragment into a cell, but also two cells, two fragments, or a cell into a fragment."""
        id = self.choose(self.cells * 10 + list(self.labels))
        # Not a part that was split off it: a neuron that is as it once was conflicts in a merge of stores.
        others = [each for each in self.cells * 3 + list(self.labels) if each.split("-")[0] != id.split("-")[0]]
        other = self.choose(others)
        editor.merge(id, other)
        for site in self.sites_of(other):
            site.neuron = id
        known = {name: value for name, value in self.labels[id].items() if value is not None}
        self.labels[id] = self.labels.pop(other) | known
        self.cells = sorted({id if each == other else each for each in self.cells})

    def remove(self, editor, store=None):
        id = self.choose([each for each in self.labels if each != self.cells[0]])
        editor.remove(id)
        del self.labels[id]
        self.sites = [site for site in self.sites if site.neuron != id]
        self.cells = [each for each in self.cells if each != id]

    def label(self, editor, store=None):
        id = self.choose(list(self.labels))
        self.labels[id]["type"] = self.choose(["basket", "Kenyon"])
        editor.label(id, type=self.labels[id]["type"])

    def move_both_ends(self, editor, store=None):
        for site in self.choose(self.pairs()):
            start = site.um
            site.at = self.new_place(site.at)
            editor.move_terminal(site.neuron, site.um, position=start, kind=site.kind)

    def delete_and_add_terminals(self, editor, store=None):
        gone = self.choose(self.sites)
        editor.delete_terminal(gone.neuron, position=gone.um, kind=gone.kind)
        self.sites.remove(gone)
        new = self.new_site(self.choose(list(self.labels)), gone.pre, None)
        editor.add_terminal(new.neuron, new.kind, new.um)

    def add(self, editor, store=None):
        """Under connectors, it receives from a stored site and sends to those that have lost their sender."""
        id = self.new_id()
        self.labels[id] = dict.fromkeys(self.labels[id])
        senders = {site.connector for site in self.sites if site.pre}
        orphans = sorted({site.connector for site in self.sites} - senders - {None})
        connectors = [(False, self.choose(self.pairs())[0].connector), *((True, each) for each in orphans)]
        sites = [self.new_site(id, pre, connector if self.by_connector else None) for pre, connector in connectors]
        for site in self.sites:
            if self.by_connector and site.connector in orphans:
                site.verdict = ""
        connector_ids = [self.connector_id(site) for site in sites] if self.by_connector else None
        terminals = Terminals([site.um for site in sites], [site.pre for site in sites], connectors=connector_ids)
        editor.add(Neuron(id, terminals=terminals))

    # What must hold.

    def assert_is_in(self, store):
        found = {}
        for row in rows_of(store, "synapses"):
            ends = [
                (row[f"{side}_neuron"], tuple(round(1000 * row[f"{side}_{axis}"]) for axis in "xyz"))
                for side in ("pre", "post")
            ]
            found[tuple(ends)] = row
        expected = {
            ((pre.neuron, pre.at), (post.neuron, post.at)): post
            for pre, post in self.pairs()
            if post.verdict != "rejected"
        }
        assert found.keys() == expected.keys()
        for ends, post in expected.items():
            assert {name: found[ends][name] for name in post.values} == post.values
            assert (found[ends]["verdict"] or "") == post.verdict
        names = ["type", *NEURON_VALUES]
        assert {
            row["neuron_id"]: {name: row[name] for name in names} for row in rows_of(store, "neurons")
        } == self.labels


def rows_of(store, table):
    """Return rows with exact types, where a data frame would turn whole numbers with nulls into floats."""
    return store.batches(table).read_all().to_pylist()


def assert_equals_a_rebuild(path, tissue, folder):
    store = nanoatlas.open(path)
    tissue.assert_is_in(store)
    rebuilt = build_with_verdicts_of(store, folder / "fresh.zarr", **tissue.inputs(folder / "fresh", store.read()))
    assert content(store, HALF) == content(rebuilt, HALF)


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("by_connector", [False, True], ids=["synapse table", "connectors"])
def test_any_history_equals_a_rebuild(by_connector, example, tmp_path, monkeypatch):
    text_ids = (example + by_connector) % 2 == 1
    as_in_a_large_store(monkeypatch)
    rng = np.random.default_rng([by_connector, text_ids, example])
    tissue = Tissue(rng, by_connector, text_ids)
    path = tissue.first_build(tmp_path / "first")

    leading = ["judge", "split", "replace_with_other_cable", "remove_and_add_again", "join", "join"]
    following = ["join", "remove", "label", "move_both_ends", "delete_and_add_terminals", "add"]
    for number, steps in enumerate(zip(rng.permutation(leading), rng.permutation(following), strict=True)):
        before = deepcopy(tissue)
        store = nanoatlas.open(path)
        with nanoatlas.edit(path) as editor:
            for step in (*steps, tissue.choose(following)):
                getattr(tissue, step)(editor, store)
        tissue.assert_is_in(nanoatlas.open(path))
        if number == 2:
            assert_equals_a_rebuild(path, tissue, tmp_path)
            nanoatlas.undo(path)
            before.assert_is_in(nanoatlas.open(path))
            nanoatlas.undo(path, to=editor.version)
    assert_equals_a_rebuild(path, tissue, tmp_path)

    # Two copies are edited apart, and merged with a store of other neurons.
    copy = shutil.copytree(path, tmp_path / "copy.zarr")
    with nanoatlas.edit(path) as editor:
        tissue.join(editor)
        tissue.move_both_ends(editor)
    with nanoatlas.edit(copy) as editor:
        tissue.labels[id := tissue.new_id()] = dict.fromkeys(["type", *NEURON_VALUES])
        editor.add(Neuron(id, terminals=Terminals([tissue.new_site(id, True, None).um], [True])))
    other = Tissue(rng, by_connector, not text_ids)
    stores = [copy, other.first_build(tmp_path / "other"), path]
    tissue.sites += other.sites
    tissue.labels |= other.labels
    nanoatlas.merge(stores, tmp_path / "merged.zarr")
    assert_equals_a_rebuild(tmp_path / "merged.zarr", tissue, tmp_path)
