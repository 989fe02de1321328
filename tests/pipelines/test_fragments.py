"""Synthetic tables whose ids are mostly fragments, against pandas, however the work is cut up."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from accidents import before_writing, content, count_tasks

import nanoatlas
from nanoatlas.core.ids import id_sort_key
from nanoatlas.pipelines import exchange
from nanoatlas.store import catalogue_parts, layout

SYNAPSES = 600
CELLS = 6
OWN_COLUMNS = ["size", "score", "is_checked", "neuropil"]
LOW_NM = np.array([2000.25, 1000.25, 3000.25])
HIGH_NM = np.array([7000.25, 8000.25, 9000.25])


def with_nulls(rng, values):
    return pa.array(values, mask=rng.random(len(values)) < 0.2)


def make_tables(text_ids):
    """Return a synapse table and two neuron tables. A third of all ends are on a few cells."""
    rng = np.random.default_rng(0)
    ids = [str(number) for number in 720575940600000000 + rng.permutation(10**5)[:900]]
    if text_ids:
        ids = [f"n{number}" if number % 3 else str(number) for number in rng.permutation(2000)[:900]]
    ids = np.array(ids, object)
    synapses = {}
    post_points = rng.integers(0, 10_000, (3, SYNAPSES))
    points = {"pre": post_points + rng.integers(-900, 900, (3, SYNAPSES)), "post": post_points}
    for side in ("pre", "post"):
        is_cell = rng.random(SYNAPSES) < 1 / 3
        rows = np.where(is_cell, rng.integers(0, CELLS, SYNAPSES), rng.integers(CELLS, len(ids), SYNAPSES))
        synapses[f"{side}_neuron"] = ids[rows]
        synapses |= {f"{side}_{axis}": values for axis, values in zip("xyz", points[side], strict=True)}
    synapses["size"] = with_nulls(rng, rng.integers(-1, 2, SYNAPSES) * (2**60 + 1))
    synapses["score"] = with_nulls(rng, rng.normal(size=SYNAPSES))
    synapses["is_checked"] = with_nulls(rng, rng.random(SYNAPSES) < 0.5)
    synapses["neuropil"] = with_nulls(rng, rng.choice(["AL", "MB_CA_L", "größer als vier"], SYNAPSES))
    types = pa.table({"neuron_id": ids[:CELLS], "type": list("aabbcc"), "side": ["left", None] * 3})
    scores = pa.table({"neuron_id": ids[2:CELLS][::-1], "layer": [5, None, 0, 2], "gaba": [0.5, 0.0, None, 1.5]})
    return pa.table(synapses), types, scores


def write_tables(folder, text_ids=False):
    """Return the tables, and the keywords that build them. The synapses are in files of both kinds."""
    synapses, types, scores = make_tables(text_ids)
    (folder / "synapses").mkdir()
    pq.write_table(synapses[:400], folder / "synapses" / "a.parquet", row_group_size=50)
    pyarrow.csv.write_csv(synapses[400:], folder / "synapses" / "b.csv")
    pyarrow.csv.write_csv(types, folder / "types.csv")
    pq.write_table(scores, folder / "scores.parquet")
    keywords = {"terminals": folder / "synapses", "neurons": [folder / "types.csv", folder / "scores.parquet"]}
    return (synapses, types, scores), keywords | {"sources": None, "units": "nm", "pairing": "given"}


def cut_small(monkeypatch, fan_out=exchange.FAN_OUT):
    monkeypatch.setattr(layout, "TASK_ROWS", 150)
    monkeypatch.setattr(catalogue_parts, "PART_NEURONS", 128)
    monkeypatch.setattr(exchange, "FAN_OUT", fan_out)


def rows_of(table, names):
    return sorted((tuple(row.values()) for row in table.select(names).to_pylist()), key=repr)


def is_inside(points):
    return ((points >= LOW_NM) & (points < HIGH_NM)).all(axis=1)


def assert_holds_the_tables(store, synapses, types, scores):
    found = store.batches("synapses").read_all()
    for place, name in enumerate(found.column_names):
        if name[-2:] in ("_x", "_y", "_z"):
            found = found.set_column(place, name, [np.rint(found[name].to_numpy() * 1000).astype(int)])
    assert rows_of(found, synapses.column_names) == rows_of(synapses, synapses.column_names)
    assert found.select(OWN_COLUMNS).schema.types == synapses.select(OWN_COLUMNS).schema.types

    frame = synapses.to_pandas()
    ids = sorted({*frame.pre_neuron, *frame.post_neuron}, key=id_sort_key)
    weights = frame.groupby(["pre_neuron", "post_neuron"]).size().to_dict()
    assert store.neurons == ids
    assert store.table("circuits").set_index(["pre_neuron", "post_neuron"]).synapses.to_dict() == weights
    assert (store.info()["cells"], store.info()["fragments"]) == (CELLS, len(ids) - CELLS)

    neurons = store.batches("neurons").read_all()
    expected = pa.table({"neuron_id": ids})
    for table in (types, scores):
        expected = expected.join(table, "neuron_id")
    assert rows_of(neurons, expected.column_names) == rows_of(expected, expected.column_names)
    assert neurons["post_terminals"].to_pylist() == frame.post_neuron.value_counts().reindex(ids).fillna(0).tolist()

    pre = frame[["pre_x", "pre_y", "pre_z"]].to_numpy()
    post = frame[["post_x", "post_y", "post_z"]].to_numpy()
    result = store.query(nanoatlas.Box(LOW_NM.round() / 1000, HIGH_NM.round() / 1000), of="neurons")
    inside = {*frame.pre_neuron[is_inside(pre + 0.25)], *frame.post_neuron[is_inside(post + 0.25)]}
    assert result.neurons == sorted(inside, key=id_sort_key)
    assert result.synapses == is_inside((pre + post) / 2 + 0.25).sum()
    inputs = {pair: count for pair, count in weights.items() if pair[1] in inside}
    assert result.afferent.set_index(["pre", "post"]).synapses.to_dict() == inputs


@pytest.mark.parametrize(
    ("text_ids", "block_size", "fan_out"), [(False, 2**16, None), (False, 60, 3), (True, 100, 512), (True, 200, 2)]
)
def test_a_store_holds_its_tables_however_the_work_is_cut(tmp_path, monkeypatch, text_ids, block_size, fan_out):
    tables, keywords = write_tables(tmp_path, text_ids)
    if fan_out:
        cut_small(monkeypatch, fan_out)
    ran, _ = count_tasks(monkeypatch)
    store = nanoatlas.build(store=tmp_path / "s.zarr", block_size=block_size, **keywords)
    assert ("route-regroup" in ran) == (fan_out in (2, 3))
    assert_holds_the_tables(store, *tables)
    assert not nanoatlas.check(store).faults


def test_a_build_that_stops_while_regrouping_resumes_and_check_finds_a_lost_part(tmp_path, monkeypatch):
    def fail():
        raise OSError("no space left")

    _, keywords = write_tables(tmp_path)
    cut_small(monkeypatch, fan_out=3)
    nanoatlas.build(store=tmp_path / "whole.zarr", block_size=150, **keywords)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="no space"):
        before_writing(patch, "done/attach-regroup", fail, skip=2)
        nanoatlas.build(store=tmp_path / "s.zarr", block_size=150, **keywords)
    ran, resumed = count_tasks(monkeypatch)
    store = nanoatlas.build(store=tmp_path / "s.zarr", block_size=150, **keywords)
    assert resumed["attach-regroup"] == 2 and not ran["attach"]
    assert content(tmp_path / "s.zarr") == content(tmp_path / "whole.zarr")

    part = store._snapshot.catalogue.index["neurons"][1]
    (tmp_path / "s.zarr" / "pieces" / f"{part:016x}" / "c.0.0").unlink()
    assert [fault.holds for fault in nanoatlas.check(store).faults] == ["neurons of catalogue part 1"]


def test_worker_processes_build_the_same_store_as_threads(tmp_path, monkeypatch):
    _, keywords = write_tables(tmp_path, text_ids=True)
    cut_small(monkeypatch)
    for name, workers in (("threads", None), ("processes", 2)):
        nanoatlas.build(store=tmp_path / name, block_size=100, workers=workers, **keywords)
    assert content(tmp_path / "threads") == content(tmp_path / "processes")


@pytest.mark.parametrize(("kept", "of_synapses", "of_neurons"), [("none", [], []), ("score,side", ["score"], ["side"])])
def test_a_flag_chooses_the_columns(tmp_path, cli, kept, of_synapses, of_neurons):
    write_tables(tmp_path)
    tables = ["--terminals", "synapses", "--neurons", "types.csv", "--neurons", "scores.parquet"]
    cli("build", *tables, "--units", "nm", "--pairing", "given", "--keep-columns", kept, "-o", "s.zarr")
    store = nanoatlas.open("s.zarr")
    assert [name for name in store.table("synapses") if name in OWN_COLUMNS] == of_synapses
    assert [name for name in store.table("neurons") if name in ("side", "layer", "gaba")] == of_neurons


def test_tables_at_a_url_give_the_same_store(tmp_path):
    import fsspec

    tables, keywords = write_tables(tmp_path)
    url = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").put(str(tmp_path), url, recursive=True)
    keywords |= {"terminals": f"{url}/synapses", "neurons": [f"{url}/types.csv", f"{url}/scores.parquet"]}
    assert_holds_the_tables(nanoatlas.build(store=tmp_path / "s.zarr", **keywords), *tables)


def test_the_types_in_a_neuprint_table_are_its_neurons_types(tmp_path):
    ends = {"bodyId_pre": [1, 2, 1], "bodyId_post": [2, 3, 3]}
    types = {"type_pre": ["EPG", "PEN", "EPG"], "type_post": ["PEN", None, None]}
    points = {f"{axis}_{side}": [10, 500, 900] for axis in "xyz" for side in ("pre", "post")}
    pd.DataFrame(ends | types | points).to_csv(tmp_path / "t.csv", index=False)
    store = nanoatlas.build(None, tmp_path / "s.zarr", terminals=tmp_path / "t.csv", units="8nm", pairing="given")
    assert store.batches("neurons").read_all()["type"].to_pylist() == ["EPG", "PEN", None]
    assert (store.info()["cells"], store.info()["fragments"]) == (2, 1)


def test_neuron_tables_alone_make_a_neuron_of_every_row(tmp_path, cli):
    (_, types, _), _ = write_tables(tmp_path)
    cli("build", "--neurons", "types.csv", "--neurons", "scores.parquet", "-o", "s.zarr")
    assert sorted(row["neuron_id"] for row in cli("find", "s.zarr", "--where", "side=left", "--json").json) == sorted(
        types["neuron_id"].to_pylist()[::2]
    )
    assert cli("info", "s.zarr", "--json").json["neurons"] == CELLS
    assert cli("query", "s.zarr", "--ball", "0,0,0,1", "--json").json["neurons"] == []
    assert cli("check", "s.zarr", "--json").json["ok"]


def test_the_summary_counts_unused_rows_and_only_left_over_files_raise_an_alarm(tmp_path, cli):
    (tmp_path / "t.csv").write_text("pre_neuron,post_neuron,x,y,z\n7,8,0,0,0\n")
    (tmp_path / "n.csv").write_text("neuron_id,type\n7,a\n20,b\n21,b\n")
    for name in ("7", "9"):
        (tmp_path / f"{name}.swc").write_text("1 1 0 0 0 1 -1\n2 2 1 0 0 1 1\n")
    flags = ["--terminals", "t.csv", "--neurons", "n.csv", "--pairing", "given"]
    built = cli("build", "7.swc", *flags, "-o", "a.zarr")
    assert "2 rows of the neuron table" in built.out and "warning" not in built.err
    assert "such as '9', and the table's neuron '8' has no file" in cli("build", "9.swc", *flags, "-o", "b.zarr").err
