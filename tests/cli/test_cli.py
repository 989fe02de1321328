import pandas
import pytest
from support import rows, synapse_set

import nanoatlas

SITES = "neuron_id,kind,x,y,z,node_id\na,pre,10,0,0,2\n720575940617774213,post,10.25,0,0,\n"
BUILD = ("build", "swc", "--terminals", "sites.csv", "-o", "s.zarr")


@pytest.fixture
def files(tmp_path):
    (tmp_path / "swc").mkdir()
    (tmp_path / "swc/a.swc").write_text("1 1 0 0 0 2 -1\n2 2 10 0 0 0.5 1\n")
    (tmp_path / "swc/720575940617774213.swc").write_text("1 1 20 0 0 2 -1\n2 3 10.3 0 0 0.5 1\n")
    (tmp_path / "sites.csv").write_text(SITES)
    return tmp_path


def test_build_query_export(cli, files):
    (files / "types.csv").write_text('neuron_id,type\na,"=cmd(),1"\n')
    assert "1 (1 paired, 0 unpaired)" in cli(*BUILD, "--neurons", "types.csv").out
    answer = cli("query", "s.zarr", "--ball", "-1,0,0,1500nm", "--json").json
    assert answer["efferent"] == [{"pre": "a", "post": "720575940617774213", "synapses": 1}]
    assert (answer["somata"], answer["synapses"], len(answer["circuits"])) == (["a"], 0, 1)
    assert cli("query", "s.zarr", "--cube", "0.01,0,0,0.001", "--space", "atlas", "--json").json["synapses"] == 1
    assert "a -> 720575940617774213 (1)" in cli("query", "s.zarr", "--box", "15,-1,-1,25,1,1").out
    for table in ("circuits", "neurons"):
        cli("export", "s.zarr", table, "-o", f"{table}.csv")
    (circuit,) = rows(files / "circuits.csv")
    assert (circuit["circuit_id"], circuit["route_um"]) == (answer["circuits"][0]["id"], "20")
    assert rows(files / "neurons.csv")[1]["type"] == "'=cmd(),1"
    cli("export", "s.zarr", "synapses", "-o", "s.parquet")
    assert pandas.read_parquet(files / "s.parquet")["post_x"].tolist() == [10.25]


def test_tips_serve_only_without_a_table_and_are_called_a_guess(cli, files):
    assert "guess" in cli("build", "swc", "-o", "tips.zarr").err
    assert nanoatlas.open(files / "tips.zarr").table("synapses")["evidence"].tolist() == ["tips"]
    assert "guess" not in cli(*BUILD).err


SAVED = {
    "utf16": SITES.encode("utf-16"),
    "bom and crlf": SITES.replace("\n", "\r\n").encode("utf-8-sig"),
    "semicolons": SITES.replace(",", ";").replace(".", ",").encode(),
    "tabs": SITES.replace(",", "\t").encode(),
    "case and blanks": SITES.replace("neuron_id,kind,x", "Neuron ID, KIND ,X (um)")
    .replace(",pre,", ", PRE ,")
    .encode(),
    "title and blank rows": ("Sites, 2026\n\n" + SITES.replace("\n", "\n,,,,,\n \n")).encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_tables_as_people_save_them(cli, files, way):
    (files / "sites.csv").write_bytes(SAVED[way])
    cli(*BUILD)
    found = synapse_set(nanoatlas.open(files / "s.zarr").table("synapses"))
    assert list(found) == [("a", "720575940617774213", 10_000, 0, 0, 10_250, 0, 0)]


BAD = {
    "unknown neuron": ("sites.csv", SITES + "\nb,pre,1,1,1,\n", "sites.csv:5: neuron 'b' is in none"),
    "unknown node": ("sites.csv", SITES + "a,pre,1,1,1,9\n", "sites.csv:4: node 9 is not in neuron 'a'"),
    "bad kind": ("sites.csv", SITES + "a,gap,1,1,1,\n", "sites.csv:4: kind 'gap'"),
    "bad number": ("sites.csv", SITES + "a,pre,1,one,1,\n", "sites.csv:4: y 'one' is not a number"),
    "rounded id": ("sites.csv", SITES + "7.2E+17,pre,1,1,1,\n", "sites.csv:4: neuron_id '7.2E+17' was rounded"),
    "repeated site": (
        "sites.csv",
        "neuron_id,kind,x,y,z,site_id\na,pre,1,1,1,s\na,pre,2,1,1,s",
        "sites.csv:3: terminal id 's'",
    ),
    "cut table": ("sites.csv", SITES + "a,pre,1", "sites.csv:4: this row has 3 fields"),
    "empty table": ("sites.csv", "", "sites.csv: is empty"),
    "other table": ("sites.csv", "a,b\n1,2\n", "needs a header row"),
    "empty file": ("swc/b.swc", "", "b.swc: is empty"),
    "cut file": ("swc/b.swc", "1 1 0 0 0 1 -1\n2 3 0", "b.swc:2: the file ends in the middle"),
    "wrong kind": ("swc/b.swc", "<html>Not found</html>", "b.swc: is not a neuron file"),
    "binary": ("swc/b.swc", "\x01\0\0\0\x02", "binary"),
    "repeated neuron": ("swc/a.nn", "2 1 0 0 0 1 -1\n", "neuron id 'a' is in"),
}


@pytest.mark.parametrize("fault", BAD)
def test_bad_input_is_explained_and_leaves_output_whole(cli, files, fault):
    name, text, message = BAD[fault]
    cli(*BUILD)
    cli("convert", *BUILD[1:4], "-o", "all.nn")
    before = (files / "all.nn").read_bytes()
    (files / name).write_text(text)
    assert message in cli(*BUILD, "--overwrite", expect=1).err
    assert message in cli(*BUILD[:-1], "new.zarr", expect=1).err
    assert message in cli("convert", *BUILD[1:4], "-o", "all.nn", "--overwrite", expect=1).err
    assert cli("info", "s.zarr", "--json").json["synapses"] == 1
    assert (files / "all.nn").read_bytes() == before
    assert sorted(path.name for path in files.iterdir()) == ["all.nn", "s.zarr", "sites.csv", "swc"]


@pytest.mark.parametrize(
    ("call", "code", "message"),
    [
        ("info nothing.swc", 1, "no such file"),
        ("query nothing.zarr --ball 0,0,0,1", 1, "no such store"),
        ("query swc --ball 0,0,0,1", 1, "not a nanoatlas store"),
        ("query s.zarr --region V1", 1, "--atlas"),
        ("convert swc -o sites.csv", 1, "exists already"),
        ("convert swc -o one.swc", 1, "exactly one neuron"),
        ("query s.zarr", 2, "give one of"),
        ("query s.zarr --ball 0,0,0", 2, "takes 4 lengths"),
        ("query s.zarr --ball 0,0,0,-1", 2, "above zero"),
        ("build -o t.zarr", 2, "nothing to build"),
        ("build swc -o t.zarr --units parsec", 2, "unknown units"),
        ("build swc -o t.zarr --pairing magic", 2, "unknown pairing rule"),
        ("export s.zarr things -o t.csv", 2, "not 'things'"),
    ],
)
def test_wrong_calls(cli, files, call, code, message):
    cli(*BUILD)
    outcome = cli(*call.split(), expect=code)
    assert message in outcome.err
    assert not outcome.out


def test_an_id_cannot_become_a_path(tmp_path):
    nanoatlas.write(nanoatlas.Neuron("../../evil", [[0, 0, 0]]), tmp_path / "deep" / "out")
    assert [path.parent.name for path in tmp_path.rglob("*.nn")] == ["out"]
    assert nanoatlas.read(tmp_path / "deep" / "out")[0].id == "../../evil"
