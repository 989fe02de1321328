"""The commands `find`, `partners`, `matrix` and `paths`: their forms of output, their messages, and real data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, needs_data, rows

import nanoatlas

BIG = "720575940617774213"
SYNAPSES = [(BIG, "b", 3), (BIG, "12", 1), ("b", "12", 2), ("12", "=1+1", 4), ("a,b", BIG, 1)]
NEURONS = f"""neuron_id,type,side,nucleus
{BIG},"L2,3",left,864691136618983131
b,basket,right,
12,Basket_2,left,7
=1+1,$x$,,8
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A synthetic store whose names are awkward."""
    folder = tmp_path_factory.mktemp("commands")
    pairs = [(pre, post) for pre, post, count in SYNAPSES for _ in range(count)]
    table = pd.DataFrame(pairs, columns=["pre_neuron", "post_neuron"]).assign(x=range(len(pairs)), y=0, z=0)
    table.to_parquet(folder / "synapses.parquet")
    (folder / "neurons.csv").write_text(NEURONS)
    inputs = {"terminals": folder / "synapses.parquet", "neurons": folder / "neurons.csv"}
    nanoatlas.build(None, folder / "s.zarr", pairing="given", **inputs)
    return folder / "s.zarr"


def found(cli, path, *words):
    return [row["neuron_id"] for row in cli("find", path, *words, "--json").json]


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        ("12", ["12"]),
        ("basket", ["b"]),
        ("L2,3", [BIG]),
        ("a,b", ["a,b"]),
        ('"a,b", 12', ["12", "a,b"]),
        ("b,12,b", ["12", "b"]),
        ("7*3", [BIG]),
        ("*asket*", ["12", "b"]),
        ("b*", ["b"]),
    ],
)
def test_names(cli, path, names, ids):
    assert found(cli, path, names) == ids


@pytest.mark.parametrize(
    "content",
    [
        b"b\n12\n",
        b"\xef\xbb\xbf# my cells\r\n\r\n b \r\n12",
        "b\r\n12\r\n".encode("utf-16"),
        b"b, 12\n",
        b"Chosen cells\n\nside;Root ID\nleft;12\n;\nright;b\n",
    ],
)
def test_a_list_in_a_file_as_people_save_it(cli, path, content):
    Path("cells.txt").write_bytes(content)
    assert found(cli, path, "@cells.txt") == ["12", "b"]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
def test_what_find_writes_names_the_same_neurons(cli, path, suffix):
    cli("find", path, "--where", "side!=right", "-o", f"cells.{suffix}")
    assert found(cli, path, f"@cells.{suffix}") == ["12", BIG, "=1+1", "a,b"]


def test_json_keeps_long_numbers_and_has_the_columns_of_the_export(cli, path):
    cli("export", path, "neurons", "-o", "neurons.csv")
    (row,) = cli("find", path, "--where", "nucleus=864691136618983131", "--json").json
    assert list(row) == list(rows("neurons.csv")[0])
    assert (row["neuron_id"], row["nucleus"], row["soma_x"]) == (BIG, "864691136618983131", None)
    assert found(cli, path, "--where", "nucleus=864691136618983132") == []


def test_partners(cli, path):
    answer = cli("partners", path, BIG, "--json").json
    assert [(row["partner"], row["synapses"], row["fraction"], row["type"]) for row in answer["outputs"]] == [
        ("b", 3, 0.75, "basket"),
        ("12", 1, 0.25, "Basket_2"),
    ]
    assert cli("partners", path, BIG, "--by", "side", "--json").json["inputs"] == [
        {"partner": None, "synapses": 1, "fraction": 1.0}
    ]
    assert cli("partners", path, BIG, "--box", "2.5,-1,-1,3.5,1,1", "--json").json["outputs"][0]["partner"] == "12"
    assert "outputs: 4 synapses with 2 partners" in cli("partners", path, BIG).out
    cli("partners", path, "12", "-o", "partners.csv")
    assert [row["partner"] for row in rows("partners.csv")] == ["b", BIG, "'=1+1"]


def test_a_matrix_as_text_as_a_table_and_as_a_picture(cli, path):
    assert "11 synapses in 5 rows and 5 columns" in cli("matrix", path).out
    cli("matrix", path, "--pre", f"{BIG},b", "--post", "12,=1+1", "-o", "m.csv")
    assert Path("m.csv").read_text() == f"pre,12,'=1+1\n{BIG},1,0\nb,2,0\n"
    cli("matrix", path, "--by", "type", "-o", "m.svg")
    assert ">$x$<" in Path("m.svg").read_text()


def test_paths(cli, path):
    answer = cli("paths", path, BIG, "=1+1", "--json").json
    assert [(row["path"], row["synapses"]) for row in answer] == [
        ([BIG, "b", "12", "=1+1"], [3, 2, 4]),
        ([BIG, "12", "=1+1"], [1, 4]),
    ]
    assert [row["strength"] for row in answer] == pytest.approx([2 / 3, 1 / 3])
    cli("paths", path, BIG, "12", "--top", "1", "-o", "paths.csv")
    assert rows("paths.csv")[0]["path"] == f"{BIG} -> b -> 12"
    assert "No path of up to 3 hops" in cli("paths", path, "12", "b").err


def test_a_table_of_links_serves_in_place_of_a_store(cli, path):
    Path("links.csv").write_text("bodyId_pre,bodyId_post,weight,type_pre,type_post\n1,2,5,A,B\n2,3,1,B,\n1,2,1,A,B\n")
    outputs = cli("partners", "links.csv", "A", "--json").json["outputs"]
    assert outputs == [{"partner": "2", "synapses": 6, "fraction": 1.0, "type": "B"}]
    assert cli("paths", "links.csv", "1", "3", "--json").json[0]["path"] == ["1", "2", "3"]
    assert "7 synapses" in cli("matrix", "links.csv").out


def test_export_takes_the_same_names(cli, path):
    cli("export", path, "synapses", "--pre", "L2,3", "--post", "basket", "-o", "pair.csv")
    assert [(row["post_neuron"], row["pre_distance_um"]) for row in rows("pair.csv")] == [("b", "")] * 3
    cli("export", path, "circuits", "--neurons", "basket", "-o", "circuits.csv")
    assert [(row["pre_neuron"], row["post_neuron"]) for row in rows("circuits.csv")] == [(BIG, "b"), ("b", "12")]
    cli("export", path, "neurons", "--where", "side=left", "-o", "left.csv")
    assert [row["neuron_id"] for row in rows("left.csv")] == ["12", BIG]


def test_one_id_is_not_read_as_its_characters(path):
    store = nanoatlas.open(path)
    assert [neuron.id for neuron in store.read("12")] == [neuron.id for neuron in store.read(12)] == ["12"]


def test_notebook_summaries_keep_names_as_text(tmp_path):
    (tmp_path / "<b>.csv").write_text("pre_neuron,post_neuron,x,y,z,<i>\n1,2,0,0,0,1\n")
    store = nanoatlas.build(None, tmp_path / "<b>.zarr", terminals=tmp_path / "<b>.csv", pairing="given")
    assert "&lt;b&gt;.zarr" in store._repr_html_() and "2 fragments" in store._repr_html_()
    assert "<th>synapses</th>" in store.query()._repr_html_()


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["find", "baskit"], 1, "did you mean basket"),
        (["find", "BASKET"], 1, "did you mean basket"),
        (["partners", "720575940617774214"], 1, f"did you mean {BIG}"),
        (["find", "zz*"], 1, "no neuron or type 'zz*'"),
        (["find", "@missing.txt"], 1, "missing.txt"),
        (["find", "--where", "sied=left"], 1, "did you mean side"),
        (["find", "--where", "side"], 2, "is not a test"),
        (["find", "--where", "side=>left"], 2, "is not a test"),
        (["find", "--where", "side>left"], 1, "holds no numbers"),
        (["find", "--where", "cable_um>open('ran', 'w')"], 1, "needs a number"),
        (["find", "--where", "side=nowhere"], 0, "No neuron matches"),
        (["partners", "b", "--where", "side=left"], 1, "none of the named neurons passes side=left"),
        (["partners", ""], 1, "no neuron is named"),
        (["partners", "b", "--by", "colour"], 1, "no column 'colour'"),
        (["partners", "b", "--by", "synapse_region"], 1, "has no atlas"),
        (["partners", "b", "--json", "-o", "a.csv"], 2, "either"),
        (["matrix", "--min-synapses", "0"], 2, "from 1"),
        (["matrix", "-o", "m.xyz"], 2, "cannot tell the format"),
        (["paths", "b", "12", "--max-hops", "99"], 2, "20 hops at most"),
    ],
)
def test_messages(cli, path, words, code, said):
    assert said in cli(words[0], path, *words[1:], expect=code).err
    assert not list(Path().iterdir())


@needs_data
def test_the_partners_of_a_microns_cell(cli):
    tables = [f"--terminals={table}" for table in sorted((DATA / "microns-cell/as-published").glob("*_l2*"))]
    cli("build", *tables, "--units", "nm", "--pairing", "given", "-o", "s.zarr")
    store = nanoatlas.open("s.zarr")
    cell = store.find(where="post_terminals>1000").neuron_id.item()
    answer = cli("partners", "s.zarr", cell, "--json").json
    strongest = {side: [(row["partner"], row["synapses"]) for row in answer[side][:2]] for side in answer}
    assert (len(answer["inputs"]), len(answer["outputs"])) == (10_358, 3_234)
    assert strongest["inputs"] == [(cell, 44), ("864691136618983131", 16)]
    assert strongest["outputs"] == [(cell, 44), ("864691136288047555", 15)]
    assert store.synapses(cell)["size"].sum() == 93_152_628


@needs_data
def test_the_descending_neurons_of_codex(cli):
    tables = [f"--neurons={table}" for table in sorted((DATA / "flywire-cells").glob("*.csv*"))]
    ids = pd.read_csv(DATA / "flywire-cells/classification.csv.gz").root_id
    synthetic_ring = {"pre_neuron": ids, "post_neuron": np.roll(ids, 1), "x": ids.index, "y": 0, "z": 0}
    pd.DataFrame(synthetic_ring).to_parquet("ring.parquet")
    cli("build", "--terminals", "ring.parquet", *tables, "--pairing", "given", "-o", "s.zarr")
    assert len(found(cli, "s.zarr", "--where", "super_class=descending")) == 1305
    assert len(found(cli, "s.zarr", "--where", "super_class=descending", "--where", "side=left")) == 647


@needs_data
def test_the_synapses_of_a_fly_by_neuropil(cli):
    meshes = next((DATA / "atlases/fly-neuropils").glob("*.zip"))
    synapses = DATA / "fly-pb/true-synapses.csv"
    cli(
        "build",
        "--terminals",
        synapses,
        "--units",
        "nm",
        "--pairing",
        "given",
        "--atlas",
        meshes,
        "--atlas-units",
        "nm",
        "-o",
        "s.zarr",
    )
    outputs = json.loads(cli("partners", "s.zarr", "*", "--by", "synapse_region", "--json").out)["outputs"]
    assert (outputs[0]["partner"], outputs[0]["synapses"]) == ("PB", pytest.approx(12_227, rel=0.01))
    assert sum(row["synapses"] for row in outputs) == 14_779
