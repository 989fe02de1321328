"""Site tables and synapse tables, from the file to the store. All inputs but the marked ones are synthetic."""

import gzip
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import DATA, POSITIONS, needs_data, rows, synapse_set
from table_samples import read_terminals as sites

import nanoatlas
from nanoatlas import InputError
from nanoatlas.core.errors import Report
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.validation import check_table
from nanoatlas.query.store import snapshot_of

BIG = 720575940617774213
CLEAN = f"neuron_id,kind,x,y,z\n{BIG},pre,1.5,2,3\nZoë,post,4,-5.25,6\n"
SITES = [(str(BIG), True, 1.5, 2, 3), ("Zoë", False, 4, -5.25, 6)]
PAIR = [(str(BIG), True, 0.004, 0.008, 0.12), ("7", False, 0.016, 0.02, 0.24)]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "case": CLEAN.replace("neuron_id,kind,x", "Neuron ID, KIND ,X (µm)").replace("pre", "PRE"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "title": "Sites by kind x y z\n\n" + CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "guarded id": CLEAN.replace(str(BIG), f"'{BIG}"),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_as_people_save_it(saved, how):
    assert sites(saved(SAVED[how])) == SITES


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (str(BIG), "7.2E+17", ":2: neuron_id '7.2E.17' was rounded"),
        (str(BIG), "720575940617774200.0", ":2: .* was rounded"),
        ("Zoë", "".join(f"72057594061777{i}000,pre,0,0,0\n" for i in range(3)) + "a", None),
        ("post", "both", ":3: kind 'both'"),
        ("-5.25", "", ":3: y '' is not a number"),
        ("1.5", '"1,500"', ":2: x '1,500' may hold a thousands"),
        (",6\n", "", ":3: this row has 4 fields"),
        ("1.5", "1e999", ":2: x .* is not a number"),
        (",z", ",x", "it needs a header row"),
    ],
    ids=range(9),
)
def test_bad_cells_are_refused_by_line(saved, old, new, message):
    text = CLEAN.replace(old, new)
    with pytest.raises(InputError, match=message or "end in 000"):
        sites(saved(text if message else text.replace(str(BIG), "b")))


def test_ids_that_went_through_floats(tmp_path):
    table = {"kind": ["pre"], "x": [0], "y": [0], "z": [0]}
    for id, result in ((float(BIG), None), (1.5, None), (12.0, "12")):
        pq.write_table(pa.table(table | {"neuron_id": [id]}), path := tmp_path / "t.parquet")
        with nullcontext() if result else pytest.raises(InputError, match="is a float"):
            assert sites(path)[0][0] == result


def test_a_column_of_dates_is_no_position(tmp_path):
    table = {"neuron_id": ["a"], "kind": ["pre"], "x": pa.array([2**31 - 1], pa.date32()), "y": [0], "z": [0]}
    pq.write_table(pa.table(table), tmp_path / "t.parquet")
    with pytest.raises(InputError, match=r":1: x .* is not a number"):
        sites(tmp_path / "t.parquet")


def test_a_parquet_bomb_is_refused_before_it_is_read(tmp_path):
    pq.write_table(pa.table({"x": pa.nulls(2**23)}), tmp_path / "t.parquet", compression="zstd")
    with pytest.raises(InputError, match="claims 8,388,608 rows"):
        nanoatlas.build(None, tmp_path / "s", terminals=tmp_path / "t.parquet")


def split(form):
    return {
        form.format(s, a): [v]
        for s, own in (("pre", (1, 2, 3)), ("post", (4, 5, 6)))
        for a, v in zip("xyz", own, strict=True)
    }


CAVE = {"id": [5], "pre_pt_root_id": [BIG], "post_pt_root_id": [7], "valid": ["t"]}
DIALECTS = {
    "cave": CAVE
    | {f"{s}_pt_position": [np.array(p)] for s, p in (("pre", (1, 2, 3)), ("post", (4, 5, 6)), ("ctr", (0, 0, 0)))},
    "cave split": CAVE | split("{}_pt_position_{}"),
    "neuprint": {"bodyId_pre": [BIG], "bodyId_post": [7], "roi_pre": ["a"]} | split("{1}_{0}"),
    "neuprint sites": {"bodyId": [BIG, 7], "type": ["pre", "post"], "x": [1, 4], "y": [2, 5], "z": [3, 6]},
}


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("suffix", ["csv", "parquet", "feather"])
def test_other_tools_columns(tmp_path, dialect, suffix):
    getattr(pd.DataFrame(DIALECTS[dialect]), f"to_{suffix}")(path := tmp_path / f"table.{suffix}")
    assert sites(path, "4,4,40nm") == PAIR
    with pytest.raises(InputError, match="state it with --units"):
        sites(path)


def test_a_table_with_one_end_says_where_it_puts_the_other(tmp_path):
    (path := tmp_path / "s.csv").write_text(
        "pre_neuron,post_neuron,pre_x,pre_y,pre_z,end_x,end_y,end_z\na,b,1,2,3,4,5,6\n"
    )
    assert [each.code for each in nanoatlas.validate(path)] == ["one-position"]


def test_columns_of_any_name(saved, cli):
    path = saved(CLEAN.replace("neuron_id,kind,x,y,z", "cell no,side,y,x,depth_um"))
    assert sites(path, columns="neuron_id=Cell No,kind=side,x=y,y=x,z=depth_um") == SITES
    flags = ["--terminals", path, "--units", "mm", "--table-units", "um", "--columns"]
    cli("build", "-o", "s", *flags, "neuron_id=cell no,kind=side,x_nm=y,y=x,z=depth_um")
    assert nanoatlas.open("s").neuron("Zoë").terminals.points.tolist() == [[0.004, -5.25, 6]]
    assert "'side' is no role" in cli("build", "-o", "t", *flags, "side=kind", expect=2).err
    typo = "neuron_id=cell no,kind=side,z=depth_um,diameter=d"
    assert "no column for diameter=d" in cli("build", "-o", "t", *flags, typo, expect=1).err


def random_synapses(seed, count=300):
    """Synthetic, on a coarse grid so that sites are shared and rows repeat, with partners up to 9 mm apart."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.integers(0, 2, (count, 6)) * 9000.001, columns=POSITIONS)
    table = table.assign(**{f"{side}_neuron": rng.choice(["a", str(BIG), "0"], count) for side in ("pre", "post")})
    return table


@pytest.mark.parametrize("block_size", [3, 10_000])
def test_given_keeps_every_row_whatever_the_reach_and_the_blocks(tmp_path, block_size):
    table = random_synapses(block_size)
    table.to_parquet(tmp_path / "t.parquet", row_group_size=70)
    flags = {"pairing": "given", "reach": "1nm", "block_size": block_size}
    store = nanoatlas.build(None, tmp_path / "s", terminals=tmp_path / "t.parquet", **flags)
    found = store.table("synapses")
    assert synapse_set(found) == synapse_set(table)
    assert found["synapse_id"].is_unique
    assert store.info()["pre_terminals"] == len(table.drop_duplicates(["pre_neuron", *POSITIONS[:3]]))
    # One table for each neuron holds most synapses twice.
    (tmp_path / "each").mkdir()
    for id in store.neurons:
        own = table[(table["pre_neuron"] == id) | (table["post_neuron"] == id)]
        own.sample(frac=1, random_state=0).to_csv(tmp_path / "each" / f"{id}.csv")
    assert (
        nanoatlas.build(None, tmp_path / "t", terminals=tmp_path / "each", pairing="given")
        .table("synapses")
        .equals(found)
    )


def test_unassigned_partners_and_missing_skeletons(saved, cli):
    saved("1 1 0 0 0 1 -1\n2 3 9 0 0 1 1\n", "7.swc")
    saved("id,valid,pre_root_id,post_root_id,x,y,z\n4,t,8,7,8,0,0\n5,t,0,7,1,0,0\n6,f,8,7,2,0,0\n")
    said = cli("build", "7.swc", "--terminals", "table.csv", "--pairing", "given", "-o", "s").err
    assert "1 row with a neuron on one side" in said
    assert "1 row marked as not valid" in said
    assert "has no file" not in said  # a partner without a skeleton is a fragment, unless a file is left over too
    saved("1 1 0 0 0 1 -1\n2 3 0 9 0 1 1\n", "08.swc")
    said = cli("build", "7.swc", "08.swc", "--terminals", "table.csv", "--pairing", "given", "-o", "u").err
    assert "neuron '8' has no file" in said
    store = nanoatlas.open("s")
    assert (store.neurons, store.info()["synapses"]) == (["7", "8"], 1)
    assert (store.neuron("7").terminals.ids.tolist(), store.neuron("7").terminals.nodes.tolist()) == ([4, 5], [1, 0])
    cli("convert", "7.swc", "--terminals", "table.csv", "-o", "a.nn")
    assert {neuron.id: len(neuron.terminals) for neuron in nanoatlas.read("a.nn")} == {"7": 2, "8": 1}
    assert "--pairing given" in cli("build", "--terminals", "table.csv", "-o", "t").err


def test_a_site_table_stores_no_partners_and_cannot_be_given(saved, cli):
    cli("build", "--terminals", saved(CLEAN), "-o", "s")
    assert not any("partner" in name for name in snapshot_of(nanoatlas.open("s")).block("post", 0))
    assert (
        "names both partners" in cli("build", "--terminals", "table.csv", "--pairing", "given", "-o", "t", expect=1).err
    )


@pytest.mark.parametrize("nm", ["nm", "8nm", "0.5nm"])
def test_integer_columns_equal_text(tmp_path, nm):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(-1, 900, (200, 5)), columns=["x", "y", "z", "diameter", "spine"])
    table = table.assign(neuron_id=pd.Categorical(rng.choice(list("cab"), 200)), kind=rng.choice(["pre", "post"], 200))
    stores = []
    for suffix in ("csv", "parquet"):
        getattr(table, f"to_{suffix}")(tmp_path / f"t.{suffix}")
        stores.append(nanoatlas.build(None, tmp_path / suffix, terminals=tmp_path / f"t.{suffix}", units=nm))
    assert len(stores[0].table("synapses")) and stores[0].table("synapses").equals(stores[1].table("synapses"))


def test_guesses_stay_guesses(saved):
    path = saved("pre_neuron,post_neuron,x,y,z,evidence\na,b,0,0,0,tips\na,c,1,0,0,potential\na,d,2,0,0,sites\n")
    store = nanoatlas.build(None, path.with_name("s"), terminals=path, pairing="given")
    assert store.table("synapses")["evidence"].tolist() == ["tips", "potential", "sites"]


def test_damaged_tables_give_a_message_or_a_result(tmp_path):
    rng, frame, outcomes = np.random.default_rng(0), pd.DataFrame(DIALECTS["cave"]), Counter()
    for suffix in ("csv", "parquet", "feather"):
        getattr(frame, f"to_{suffix}")(path := tmp_path / f"t.{suffix}")
        whole = np.frombuffer(path.read_bytes(), np.uint8)
        for _ in range(60):
            data = whole[: rng.integers(1, len(whole))].copy() if rng.random() < 0.2 else whole.copy()
            data[rng.integers(len(data), size=2)] = rng.choice(list(b'\0\n",;[]e-.9\xff'), 2)
            path.write_bytes(data.tobytes())
            try:
                outcomes[check_table(Source.of(path), parse_units("nm"), Report(str(path)))] += 1
            except InputError as error:
                outcomes[error.path] += 1
    assert outcomes[2] and all(outcomes[str(path)] for path in tmp_path.iterdir()) and None not in outcomes


@needs_data
def test_mouse_cortex(cli):
    table, somata = (DATA / "mouse-cortex" / f"soma_{n}_v185.csv" for n in ("subgraph_synapses_spines", "valence"))
    flags = ["--terminals", table, "--neurons", somata, "--units", "4,4,40nm", "--pairing", "given"]
    assert "somata are taken from pt_position" in cli("build", *flags, "-o", "s", "--block-size", 200).err
    info = cli("info", "s", "--json").json
    assert (info["synapses"], info["circuits"]) == (1961, 1736)
    cli("export", "s", "synapses", "-o", "out.csv")
    steps = {
        f"{side}_pos_{axis}_vx": nm for side in ("pre", "post") for axis, nm in zip("xyz", (4, 4, 40), strict=True)
    }
    true = [
        (r["pre_root_id"], r["post_root_id"], *(int(r[name]) * nm for name, nm in steps.items())) for r in rows(table)
    ]
    assert synapse_set(rows("out.csv")) == Counter(true)
    store = nanoatlas.open("s")
    ids = [id for neuron in store.read() for id in neuron.terminals.ids[~neuron.terminals.pre].tolist()]
    assert sorted(ids) == sorted(int(row["id"]) for row in rows(table))
    assert store.neuron("648518346349540057").soma.center == (415.44, 177.54, 35.64)


@needs_data
def test_traced_pairs_join_the_sites_of_a_site_table(tmp_path):
    folder = DATA / "larva-l1"
    tables = [folder / "terminals.csv", folder / "true-synapses.csv"]
    store = nanoatlas.build(None, tmp_path / "s", terminals=tables, units="nm", pairing="given")
    assert synapse_set(store.table("synapses")) == synapse_set(rows(tables[1]), to_nm=1)
    assert (store.info()["pre_terminals"], store.info()["post_terminals"]) == (943, 2039)


@needs_data
def test_navis_tables_beside_their_neurons(tmp_path):
    folder = DATA / "morphologies" / "navis-hemibrain"
    store = nanoatlas.build(folder / "*.swc", tmp_path / "s", terminals=folder, units="8nm")
    for neuron in store.read():
        listed = Counter((int(row["node_id"]), row["type"] == "pre") for row in rows(Path(folder, f"{neuron.id}.csv")))
        assert Counter(zip(neuron.node_ids[neuron.terminals.nodes], neuron.terminals.pre, strict=True)) == listed


def test_a_row_that_is_repeated_with_its_id_is_one_synapse(saved, cli):
    row = f"7,{BIG},12,[100 200 30],[175 200 30]\n"
    saved("id,pre_pt_root_id,post_pt_root_id,pre_pt_position,post_pt_position\n" + row * 2)
    cli("build", "--terminals", "table.csv", "--pairing", "given", "--units", "4,4,40nm", "-o", "s")
    assert nanoatlas.open("s").info()["synapses"] == 1


def test_a_neuron_called_na_survives_an_export(saved, cli):
    cli("build", "--terminals", saved("neuron_id,kind,x,y,z\nNA,pre,0,0,0\nb,post,0.1,0,0\n"), "-o", "s")
    cli("export", "s", "synapses", "-o", "out.csv")
    cli("build", "--terminals", "out.csv", "--pairing", "given", "-o", "t")
    assert [(row["pre_neuron"], row["post_neuron"]) for row in rows("out.csv")] == [("NA", "b")]
    derived = nanoatlas.open("s").table("synapses")
    assert nanoatlas.open("t").table("synapses").equals(derived.assign(confidence=1.0))  # given pairs are certain


def test_a_table_without_rows_is_called_that(saved, cli):
    flags = ["--terminals", saved("pre_neuron,post_neuron,x,y,z\n"), "--pairing", "given"]
    assert "has a header but no rows" in cli("build", *flags, "-o", "s", expect=1).err
