"""`find`, `partners`, `matrix` and `paths` against pandas and networkx on the exported tables of synthetic tissue."""

import math
from fnmatch import fnmatchcase

import networkx
import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import POSITIONS, random_tissue

import nanoatlas
from nanoatlas import Ball, Box

IDS = [f"n{number * 4}" for number in range(16)]
SVOIS = [None, Ball((0.2, -0.1, 0.3), 0.9), Box((-2, -2, 0), (2, 0.35, 2))]
VIEWS = ["built", "edited", "earlier", "confident", "given"]
TESTS = {
    "side=left": lambda table: table.side == "left",
    "side!=left": lambda table: table.side != "left",
    "side=": lambda table: table.side.isna(),
    "type=KC*,MBON": lambda table: table.type.isin(["KCab", "KCg", "MBON"]),
    "cable_um>3.5": lambda table: table.cable_um > 3.5,
    "layer <= 2": lambda table: (table.layer <= 2).fillna(False),
    "layer=1,3": lambda table: table.layer.isin([1, 3]),
    "proofread=true": lambda table: table.proofread.eq(True),
}

few = settings(max_examples=12, phases=[Phase.generate])
id_lists = st.lists(st.sampled_from([id for id in IDS if id not in ("n8", "n20")]), min_size=1, max_size=5, unique=True)
svois = st.sampled_from(SVOIS)
groupings = st.sampled_from([None, "type", "side", "layer"])
thresholds = st.integers(1, 3)


class Tables:
    """A store with its exported tables."""

    def __init__(self, store):
        self.store = store
        self.neurons = store.table("neurons").set_index("neuron_id", drop=False)
        self.synapses = store.table("synapses")
        middles = (self.synapses.pre_x + self.synapses.post_x).round(6) / 2
        self.synapses["synapse_region"] = np.where(middles < 0.0001, "Left", "Right")

    def strong(self, svoi, least):
        """Return the synapses in the sVOI, and those of them whose pair has at least so many there."""
        inside = self.synapses[self.synapses.synapse_id.isin(self.store.query(svoi).table("synapses").synapse_id)]
        of_pair = inside.groupby(["pre_neuron", "post_neuron"]).synapse_id.transform("size")
        return inside, inside[of_pair >= least]

    def labels(self, ids, by):
        return [plain(value) for value in (ids if by is None else self.neurons[by].loc[list(ids)])]


def plain(value):
    return None if pd.isna(value) else value


def cells(table):
    return [[plain(value) for value in row] for row in table.itertuples(index=False)]


def counted(*columns):
    return pd.Series(list(zip(*columns, strict=True)), dtype=object).value_counts().to_dict()


@pytest.fixture(autouse=True)
def both_ways_of_reading_circuits(monkeypatch):
    monkeypatch.setattr("nanoatlas.query.wiring._GROUPS_AT_A_TIME", 2)


@pytest.fixture(scope="module")
def views(tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    rng = np.random.default_rng(0)
    nanoatlas.write(random_tissue(11, neurons=len(IDS)), folder / "tissue.nn")
    labels = {
        "neuron_id": IDS,
        "type": [["KCab", "KCg", "MBON", None, "PN"][row % 5] for row in range(len(IDS))],
        "side": [["left", "right", None][row % 3] for row in range(len(IDS))],
        "layer": pd.array([[1, 2, 3, None][row % 4] for row in range(len(IDS))], "Int64"),
        "proofread": [row % 2 == 0 for row in range(len(IDS))],
    }
    pd.DataFrame(labels).to_csv(folder / "neurons.csv", index=False)
    affine = np.diag([1.0, 1, 1, 1])
    affine[0, 3] = -0.5 + 1e-7
    nibabel.save(nibabel.Nifti1Image(np.array([1, 2], np.int16).reshape(2, 1, 1), affine), folder / "atlas.nii")
    (folder / "atlas.csv").write_text("id,name\n1,Left\n2,Right\n")

    common = {"neurons": folder / "neurons.csv", "atlas": folder / "atlas.nii", "block_size": 64}
    path = folder / "store.zarr"
    built = nanoatlas.build(folder / "tissue.nn", path, **common)
    with nanoatlas.edit(path) as editor:
        editor.remove("n8")
        editor.reject(*built.table("synapses").query("pre_neuron == 'n0' and post_neuron != 'n8'").synapse_id[:2])
    with nanoatlas.edit(path) as editor:
        editor.merge("n16", "n20")
        editor.label("n4", type="PN")
        added = random_tissue(12, neurons=1)[0]
        added.id = "n5"
        editor.add(added)

    pairs = built.table("synapses")[["pre_neuron", "post_neuron", *POSITIONS]]
    pairs["neuropil"] = rng.choice(["AL", "LH", None], len(pairs))
    pairs["size"] = rng.integers(1, 1000, len(pairs))
    pairs.to_csv(folder / "synapses.csv", index=False)
    stores = {
        "built": built,
        "edited": nanoatlas.open(path),
        "earlier": nanoatlas.open(path, version=2),
        "confident": nanoatlas.open(path, min_confidence=0.7),
        "given": nanoatlas.build(
            None, folder / "given.zarr", terminals=folder / "synapses.csv", pairing="given", **common
        ),
    }
    return {name: Tables(store) for name, store in stores.items()}


@pytest.mark.parametrize("view", VIEWS)
@few
@given(
    names=st.sampled_from([None, "*", "n1*", "KC*", "MBON,n0", "PN"]),
    tests=st.lists(st.sampled_from(list(TESTS)), max_size=2),
    svoi=svois,
)
def test_find_equals_pandas(views, view, names, tests, svoi):
    tables = views[view]
    expected = tables.neurons.loc[tables.store.query(svoi).neurons]
    if names:
        patterns = names.split(",")
        labels = zip(expected.neuron_id, expected.type.fillna(""), strict=True)
        is_named = [any(fnmatchcase(text, pattern) for text in pair for pattern in patterns) for pair in labels]
        expected = expected[np.array(is_named, bool)]
    for test in tests:
        expected = expected[TESTS[test](expected).astype(bool)]

    found = tables.store.find(names, where=tests, svoi=svoi)
    assert found.columns.tolist() == expected.columns.tolist()
    assert cells(found) == cells(expected)


@pytest.mark.parametrize("view", VIEWS)
@few
@given(ids=id_lists, by=groupings | st.just("synapse_region"), least=thresholds, svoi=svois)
def test_partners_equal_pandas(views, view, ids, by, least, svoi):
    tables = views[view]
    found = tables.store.partners(ids, by=by, min_synapses=least, svoi=svoi)
    inside, strong = tables.strong(svoi, least)
    for direction, own, other in (("input", "post_neuron", "pre_neuron"), ("output", "pre_neuron", "post_neuron")):
        rows = found[found.direction == direction]
        theirs = strong[strong[own].isin(ids)]
        labels = theirs[by] if by == "synapse_region" else tables.labels(theirs[other], by)
        assert {(plain(row.partner),): row.synapses for row in rows.itertuples()} == counted(labels)
        assert rows.synapses.is_monotonic_decreasing
        assert rows.fraction.tolist() == pytest.approx((rows.synapses / inside[own].isin(ids).sum()).tolist())
        if by is None:
            assert [plain(side) for side in rows.side] == tables.labels(rows.partner, "side")


@pytest.mark.parametrize("view", VIEWS)
@few
@given(pre=st.none() | id_lists, post=st.none() | id_lists, by=groupings, least=thresholds, svoi=svois)
def test_a_matrix_equals_pandas(views, view, pre, post, by, least, svoi):
    tables = views[view]
    _, strong = tables.strong(svoi, least)
    strong = strong[
        strong.pre_neuron.isin(pre or strong.pre_neuron) & strong.post_neuron.isin(post or strong.post_neuron)
    ]
    found = tables.store.matrix(pre, post, by=by, min_synapses=least, svoi=svoi)
    values = found.to_numpy()
    entries = {
        (plain(found.index[row]), plain(found.columns[column])): values[row, column]
        for row, column in zip(*np.nonzero(values), strict=True)
    }
    assert entries == counted(tables.labels(strong.pre_neuron, by), tables.labels(strong.post_neuron, by))
    if pre:
        assert {plain(label) for label in found.index} == set(tables.labels(pre, by))


@pytest.mark.parametrize("view", VIEWS)
def test_the_whole_matrix_is_the_connectome(views, view):
    store = views[view].store
    matrix = store.matrix()
    assert matrix.index.tolist() == matrix.columns.tolist() == store.neurons
    assert (matrix.sparse.to_coo() != store.connectome).nnz == 0


@pytest.mark.parametrize("view", VIEWS)
@few
@given(
    sources=id_lists,
    targets=id_lists,
    hops=st.integers(1, 4),
    least=thresholds,
    top=st.sampled_from([1, 10, 100]),
    by=st.sampled_from([None, None, "type"]),
)
def test_paths_equal_networkx(views, view, sources, targets, hops, least, top, by):
    tables = views[view]
    sources, targets = sources[:2], targets[:2]
    starts, ends = (set(tables.labels(ids, by)) - {None} for ids in (sources, targets))
    if not starts or not ends:
        with pytest.raises(nanoatlas.InputError, match="has a value of type"):
            tables.store.paths(sources, targets, by=by)
        return

    inside, strong = tables.strong(None, least)
    total_input = counted(tables.labels(inside.post_neuron, by))
    graph = networkx.DiGraph()
    graph.add_nodes_from(starts | ends)
    for (pre, post), count in counted(
        tables.labels(strong.pre_neuron, by), tables.labels(strong.post_neuron, by)
    ).items():
        if None not in (pre, post):
            graph.add_edge(pre, post, share=count / total_input[(post,)], synapses=count)
    expected = {
        tuple(path): math.prod(graph.edges[edge]["share"] for edge in networkx.utils.pairwise(path))
        for start in starts
        for path in networkx.all_simple_paths(graph, start, ends, cutoff=hops)
        if len(path) > 1
    }

    found = tables.store.paths(sources, targets, max_hops=hops, min_synapses=least, top=top, by=by)
    assert found.strength.tolist() == pytest.approx(sorted(expected.values(), reverse=True)[:top])
    assert len({tuple(path) for path in found.path}) == len(found)
    for row in found.itertuples():
        assert row.strength == pytest.approx(expected[tuple(row.path)])
        assert row.synapses == [graph.edges[edge]["synapses"] for edge in networkx.utils.pairwise(row.path)]


@pytest.mark.parametrize("view", VIEWS)
@few
@given(ids=st.none() | id_lists, pre=st.none() | id_lists, post=st.none() | id_lists, svoi=svois)
def test_the_synapses_of_neurons_equal_pandas(views, view, ids, pre, post, svoi):
    tables = views[view]
    expected, _ = tables.strong(svoi, 1)
    if ids:
        expected = expected[expected.pre_neuron.isin(ids) | expected.post_neuron.isin(ids)]
    expected = expected[expected.pre_neuron.isin(pre or expected.pre_neuron)]
    expected = expected[expected.post_neuron.isin(post or expected.post_neuron)]
    found = tables.store.synapses(ids, pre=pre, post=post, svoi=svoi)
    pd.testing.assert_frame_equal(found[expected.columns], expected.reset_index(drop=True), check_dtype=False)


@pytest.mark.parametrize("view", ["built", "edited"])
def test_distances_from_the_soma_equal_networkx(views, view):
    store = views[view].store
    synapses = store.synapses()
    measured = 0
    for neuron in store.read():
        cable = networkx.Graph()
        cable.add_nodes_from(range(len(neuron.points)))
        for child in np.flatnonzero(neuron.parents >= 0):
            parent = neuron.parents[child]
            cable.add_edge(child, parent, weight=np.linalg.norm(neuron.points[child] - neuron.points[parent]))
        from_soma = {}
        if neuron.soma is not None and len(neuron.points):
            soma = np.linalg.norm(neuron.points - neuron.soma.center, axis=1).argmin()
            from_soma = networkx.single_source_dijkstra_path_length(cable, soma)
        terminals = neuron.terminals
        for side in ("pre", "post"):
            for row in synapses[synapses[f"{side}_neuron"] == neuron.id].to_dict("records"):
                is_here = np.isclose(terminals.points, [row[f"{side}_{axis}"] for axis in "xyz"]).all(axis=1)
                nodes = terminals.nodes[is_here & (terminals.pre == (side == "pre"))]
                choices = [from_soma.get(node, np.nan) for node in nodes]
                assert np.isclose(row[f"{side}_distance_um"], choices, atol=1e-3, equal_nan=True).any()
                measured += not np.isnan(row[f"{side}_distance_um"])
    assert measured > 20


def test_compartments_follow_the_neurite(tmp_path):
    terminals = nanoatlas.Terminals([[20, 0, 0], [-10, 0, 0], [0, 0, 0]], [True, False, False], nodes=[2, 3, 0])
    points = [[0, 0, 0], [10, 0, 0], [20, 0, 0], [-10, 0, 0]]
    cell = nanoatlas.Neuron("cell", points, [-1, 0, 1, 0], types=[1, 2, 6, 4], terminals=terminals)
    others = nanoatlas.Neuron("other", terminals=nanoatlas.Terminals(terminals.points + 0.1, ~terminals.pre))
    nanoatlas.write([cell, others], tmp_path / "two.nn")
    store = nanoatlas.build(tmp_path / "two.nn", tmp_path / "two.zarr")
    outputs = store.synapses(pre="cell")
    inputs = store.synapses(post="cell")
    assert outputs[["pre_compartment", "pre_distance_um"]].to_numpy().tolist() == [["axon", 20]]
    assert inputs[["post_compartment", "post_distance_um"]].to_numpy().tolist() == [["apical", 10], ["soma", 0]]
    assert inputs[["pre_compartment", "pre_distance_um", "synapse_region"]].isna().all(axis=None)


def test_partners_and_a_matrix_by_a_column_of_the_synapses(views):
    tables = views["given"]
    outputs = tables.synapses[tables.synapses.pre_neuron == "n0"]
    expected = counted([plain(name) for name in outputs.neuropil])
    found = tables.store.partners("n0", by="neuropil").query("direction == 'output'")
    assert {(plain(row.partner),): row.synapses for row in found.itertuples()} == expected
    matrix = tables.store.matrix("n0", by="neuropil")
    assert {(plain(name),): count for name, count in zip(matrix.columns, matrix.to_numpy()[0], strict=True)} == expected


def test_a_table_of_links_answers_as_the_store_does(views, tmp_path):
    tables = views["given"]
    pairs = tables.synapses.groupby(["pre_neuron", "post_neuron", "neuropil"], dropna=False).size()
    links = pairs.rename_axis(["pre_root_id", "post_root_id", "neuropil"]).rename("syn_count")
    links.sample(frac=1, random_state=0).to_csv(tmp_path / "links.csv")
    tables.neurons[["neuron_id", "type", "side"]].to_csv(tmp_path / "neurons.csv", index=False)
    links = nanoatlas.read_links(tmp_path / "links.csv", neurons=tmp_path / "neurons.csv")
    questions = [
        lambda source: source.find("KC*", where="side!=left")[["neuron_id", "type", "side"]],
        lambda source: source.partners("MBON", min_synapses=2)[
            ["direction", "partner", "synapses", "fraction", "side"]
        ],
        lambda source: source.partners("n0,n4", by="neuropil", min_synapses=2),
        lambda source: source.matrix(by="type"),
        lambda source: source.paths("n0", "PN"),
        lambda source: source.paths("left", "right", by="side"),
    ]
    for question in questions:
        assert len(question(links))
        pd.testing.assert_frame_equal(question(links), question(tables.store))
    with pytest.raises(nanoatlas.InputError, match="has no positions"):
        links.partners("n0", svoi=SVOIS[1])


@pytest.mark.parametrize("view", ["edited", "confident", "given"])
@pytest.mark.parametrize("name", ["synapses", "circuits", "neurons"])
def test_whole_tables_reach_duckdb_polars_and_dask(views, view, name, monkeypatch):
    duckdb, polars = pytest.importorskip("duckdb"), pytest.importorskip("polars")
    monkeypatch.setattr("nanoatlas.query.whole_tables.PARTITION_ROWS", 40)
    store = views[view].store
    expected = store.table(name)
    key = expected.columns[0]
    assert [id for (id,) in duckdb.from_arrow(store.batches(name)).select(key).fetchall()] == expected[key].tolist()
    assert polars.DataFrame(store.batches(name))[key].to_list() == expected[key].tolist()

    frame = store.to_dask(name)
    assert frame.npartitions > 1
    assert cells(frame.compute().sort_values(key)) == cells(expected.sort_values(key))
