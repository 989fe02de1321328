"""What a table's header and cells say is used, and what is ambiguous is refused. All inputs are synthetic."""

import gzip
import zipfile

import fsspec
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from table_samples import read_batches, read_pairs, read_terminals

from nanoatlas import InputError
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.links import read_link_table
from nanoatlas.formats.tables.neurons import read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.plan import plan_tables
from nanoatlas.formats.tables.writer import write_table

A, B, C = (f"7205759406000000{number}" for number in (11, 22, 33))


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def codes(path, **keywords):
    findings = []
    read_batches(path, findings=findings, **keywords)
    return [finding.code for finding in findings]


def test_codex_writes_an_id_only_where_it_changes(saved):
    path = saved(f"pre_root_id,post_root_id,x,y,z\n{A},{B},1,2,3\n,,1,2,4\n,{C},1,2,5\n,,1,2,6\n{B},,1,2,7\n")
    assert read_pairs(path, "nm") == [(A, B), (A, B), (A, C), (A, C), (B, C)]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("prefix", ["", "720575940"])
def test_codex_blanks_repeat_ids_also_in_a_table_that_was_saved_again(tmp_path, suffix, prefix):
    a, b, c = (int(id.removeprefix(prefix)) for id in (A, B, C))
    ids = {f"pre_root_id_{prefix}": [a, None, None, b], f"post_root_id_{prefix}": [b, None, c, None]}
    frame = pd.DataFrame(ids, dtype="Int64").assign(x=[1, 2, 3, 4], y=5, z=6, neuropil="AL_L")
    path = tmp_path / f"table.{suffix}"
    if suffix == "csv":
        frame.to_csv(path)
    else:
        frame.to_parquet(path, row_group_size=1)
    assert read_pairs(path, "nm", task_rows=1) == [(A, B), (A, B), (A, C), (B, C)]


def test_a_few_blanks_in_a_wider_table_are_no_neurons(saved):
    path = saved(f"pre_root_id,post_root_id,x,y,z,size\n{A},{B},1,2,3,9\n,{C},1,2,4,9\n{B},{C},1,2,5,9\n")
    assert read_pairs(path, "nm") == [(A, B), (None, C), (B, C)]


def test_a_blank_id_is_no_neuron_where_repeats_are_spelt_out(saved):
    path = saved(f"pre_root_id,post_root_id,x,y,z\n{A},{B},1,2,3\n{A},{B},1,2,4\n,{C},1,2,5\n")
    assert read_pairs(path, "nm") == [(A, B), (A, B), (None, C)]
    assert codes(path, units="nm") == ["no-partner"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_header_may_hold_the_leading_digits_of_its_ids(tmp_path, suffix):
    ids = {"pre_root_id_720575940": [600000011, 42, int(C)], "post_root_id_720575940": [600000022, 0, 600000011]}
    path = tmp_path / f"table.{suffix}"
    getattr(pd.DataFrame(ids | {"ctr_x": 1, "ctr_y": 2, "ctr_z": 3}), f"to_{suffix}")(path)
    assert read_pairs(path, "nm") == [(A, B), ("720575940000000042", None), (C, A)]


@pytest.mark.parametrize(
    ("title", "unit", "expected"),
    [
        ("", " (nanometers)", (0.001, 0.002, 0.003)),
        ("", " [µm]", (1, 2, 3)),
        ("", " in mm", (1000, 2000, 3000)),
        ("", "_8nm", (0.008, 0.016, 0.024)),
        ("", " (4x4x40 nm)", (0.004, 0.008, 0.12)),
        ("# units: nm\n", "", (0.001, 0.002, 0.003)),
        ("Voxel size = 4, 4, 40 nm,,\n", "", (0.004, 0.008, 0.12)),
    ],
)
def test_stated_units_win(saved, title, unit, expected):
    path = saved(f"{title}neuron_id,kind,x{unit},y{unit},z{unit}\na,pre,1,2,3\n")
    assert read_terminals(path, "16nm") == [("a", True, *expected)]


def test_the_voxel_size_that_cave_records_serves_if_none_is_given(tmp_path):
    frame = pd.DataFrame({"pre_pt_root_id": [1], "post_pt_root_id": [2], "ctr_pt_position": [[1, 2, 3]]})
    frame.attrs["dataframe_resolution"] = [4, 4, 40]
    frame.to_parquet(tmp_path / "t.parquet")
    assert read_terminals(tmp_path / "t.parquet")[0][2:] == (0.004, 0.008, 0.12)
    assert read_terminals(tmp_path / "t.parquet", "nm")[0][2:] == (0.001, 0.002, 0.003)


@pytest.mark.parametrize(
    ("separator", "cells", "units", "y"),
    [
        (";", "56.514 86.416 950", "nm", None),
        (";", "10,5 1.250 3,25", "um", None),
        (";", "10.5 1,250 3.25", "um", None),
        ("\t", "56.514 86.416 950", "nm", None),
        ("\t", "1 1,250 3", "um", None),
        (";", "1 1.250.000 3", "nm", None),
        (";", "0.5 1.250 3", "um", 1.25),
        (";", "1 1,250 3", "um", 1.25),
        ("\t", "10,5 1,250 3", "um", 1.25),
        ("\t", "56.514 86.416 950", "um", 86.416),
        (",", "56.514 86.416 950", "um", 86.416),
    ],
)
def test_a_mark_that_may_separate_thousands(saved, separator, cells, units, y):
    path = saved(f"neuron_id kind x y z\na pre {cells}\n".replace(" ", separator))
    if y is None:
        with pytest.raises(InputError, match=r":2: .* may hold a thousands separator"):
            read_terminals(path, units)
    else:
        assert read_terminals(path, units)[0][3] == y


@pytest.mark.parametrize("cell", ["[1 2 3]", "[  1   2   3]", "(1, 2, 3)", "[1. 2. 3.]", "{1;2;3}", "[1e0 2e0 3e0]"])
def test_a_point_in_one_cell(saved, cell):
    path = saved(f'neuron_id,kind,position\na,pre,[4 5 6]\na,pre,"{cell}"\n')
    assert [row[2:] for row in read_terminals(path)] == [(4, 5, 6), (1, 2, 3)]


@pytest.mark.parametrize("cell", ["[1 2]", "[1 2 3 4]", "[1 2 z]", "[1 nan 3]", ""])
def test_a_cell_that_is_no_point(saved, cell):
    with pytest.raises(InputError, match=":3: position"):
        read_terminals(saved(f"neuron_id,kind,position\na,pre,[4 5 6]\na,pre,{cell}\n"))


@pytest.mark.parametrize(
    "last_row",
    [
        "Total,Total,5,7,9",
        "TOTAL,,5,7,9",
        ",Sum:,,,",
        "Grand total,,,,",
        "All,All,5,7,9",
        "Summe,2,5,7,9",
        "Mean,a,2.5,3.5,4.5",
    ],
)
def test_a_row_of_totals_is_no_synapse(saved, last_row):
    path = saved(f"pre_neuron,post_neuron,x,y,z\na,b,1,2,3\nb,c,4,5,6\n{last_row}\n")
    assert read_pairs(path) == [("a", "b"), ("b", "c")]
    assert codes(path) == ["total-row"]


def test_a_neuron_that_is_merely_called_total_stays(saved):
    path = saved("pre_neuron,post_neuron,x,y,z\na,b,1,2,3\ntotal,c,4,5,6\n")
    assert read_pairs(path) == [("a", "b"), ("total", "c")]
    assert codes(path) == ["total-row"]


@pytest.mark.parametrize(("last_row", "expected"), [("6,9,12,15,18", ["total-row"]), ("6,9,12,15,19", [])])
def test_sums_without_a_label_stay_with_a_warning(saved, last_row, expected):
    path = saved(f"pre_neuron,post_neuron,x,y,z\n1,2,1,2,3\n2,3,4,5,6\n3,4,7,8,9\n{last_row}\n")
    assert len(read_pairs(path)) == 4
    assert codes(path) == expected


def test_tables_that_a_folder_does_not_give_are_named(saved, cli, tmp_path):
    (tmp_path / "tables").mkdir()
    for name in ("a.csv", "b.txt", "c.xls", "README.txt"):
        saved("neuron_id,kind,x,y,z\na,pre,1,2,3\n", f"tables/{name}")
    assert "passed over 2 files: b.txt, c.xls;" in cli("convert", "--terminals", "tables", "-o", "a.nn").err


def test_files_joined_end_to_end(saved):
    assert len(read_terminals(saved("neuron_id,kind,x,y,z\na,pre,1,2,3\n" * 2))) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"neuron_id,kind,x,y,z,note\na,pre,1,2,3,\nb,pre,1,2,3,{'n' * 3 * 2**20}\n", ":3: has a line of more than"),
        ("neuron_id,kind,x,y,z," + ",".join(f"c{i}" for i in range(2100)) + "\n", "has 2,105 columns"),
        ("pre_root_id,post_root_id,syn_count\n1,2,3\n", "partners, matrix, paths and analyze take this table"),
        ("pre_neuron,post_neuron,x,y,z\n", "has a header but no rows"),
        ("pre_neuron,post_neuron,x,y,depth\na,b,1,2,3\n", "it needs a header row with"),
    ],
    ids=["long line", "wide", "links", "no rows", "no z"],
)
def test_a_refusal_names_the_true_cause(saved, text, message):
    path = saved(text)
    with pytest.raises(InputError, match=message):
        read_terminals(path)
        plan_tables([Source.of(path)], TableOptions(), 10).refuse_if_empty()


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(tmp_path):
    header = ["Neuron ID", "kind", "X (nm)", "Y (nm)", "Z (nm)"]
    rows = [["Sites"], [], header, [A, "pre", 1500, 2000.5, 3], [], [12, "post", 1, 2, 3], ["Total", None, 1501]]
    path = workbook(tmp_path / "t.xlsx", [["Notes"]], rows)
    assert read_terminals(path) == [(A, True, 1.5, 2.0005, 0.003), ("12", False, 0.001, 0.002, 0.003)]
    assert codes(workbook(path, rows[:4], rows[:4])) == ["several-sheets"]
    with pytest.raises(InputError, match=r":2: neuron_id .* was rounded"):
        read_terminals(workbook(path, [header, [int(A), "pre", 1, 2, 3]]))
    with pytest.raises(InputError, match="has no such table in its sheets"):
        read_terminals(workbook(path, [["Notes"]]))


@pytest.mark.parametrize(("member", "message"), [("xl/workbook.xml", "a workbook that is"), ("a.csv", "zip archive")])
def test_a_zip_that_is_no_whole_workbook(tmp_path, member, message):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as archive:
        archive.writestr(member, "<a/>")
    with pytest.raises(InputError, match=message):
        read_terminals(tmp_path / "t.xlsx")


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet", "feather", "xlsx"])
def test_a_table_at_a_url(tmp_path, suffix):
    frame = pd.DataFrame({"neuron_id": ["a"], "kind": "pre", "x": 1, "y": 2, "z": 3})
    method = {"xlsx": "excel", "csv.gz": "csv"}.get(suffix, suffix)
    getattr(frame, f"to_{method}")(tmp_path / f"t.{suffix}")
    url = f"memory://{tmp_path.name}/t.{suffix}"
    with fsspec.open(url, "wb") as file:
        file.write((tmp_path / f"t.{suffix}").read_bytes())
    assert read_terminals(url) == [("a", True, 1, 2, 3)]


def test_parquet_inside_gzip(tmp_path):
    frame = pd.DataFrame({"neuron_id": ["a"], "kind": "pre", "x": 1, "y": 2, "z": 3})
    (tmp_path / "t.gz").write_bytes(gzip.compress(frame.to_parquet()))
    assert read_terminals(tmp_path / "t.gz") == [("a", True, 1, 2, 3)]


def test_connectors_are_kept_unless_they_only_count_rows(saved):
    header = "connector_id,neuron,type,x,y,z\n"
    (shared,) = read_batches(saved(header + "900,a,0,1,1,1\n900,b,1,1,1,1\n,b,1,2,2,2\n"))
    assert shared.connector.to_pylist() == [900, 900, None]
    rows = [f"{i},{id},{int(i > 9)},{i},1,1\n" for i in range(30) for id in "ab"]
    (counted,) = read_batches(saved(header + "".join(rows)))
    assert counted.connector is None
    (one_to_one,) = read_batches(saved(header + "".join(f"{i},a,0,1,1,1\n{i},b,1,1,1,1\n" for i in range(30))))
    assert one_to_one.connector.to_pylist()[-2:] == [29, 29]


def test_na_is_no_neuron_in_a_table_from_elsewhere(saved):
    assert read_pairs(saved("pre,post,x,y,z\na,NA,1,2,3\n'NA,b,1,2,3\n")) == [("a", None), ("NA", "b")]


AWKWARD_IDS = ["NA", "none", "=a", "'=a", "''-b", "'12", '="12"', "-5", "+1", "@x", " a", "a ", "1.0", "1", "007"]
AWKWARD_IDS += ["7.2E+17", "1e5", "a,b", 'a"b', "a;b", "a\tb", "a\nb", "'", "'NA", "0", "µ", "Total", "9" * 25]


@settings(max_examples=5)
@example(AWKWARD_IDS)
@example(["1.0", "2.0"])
@given(st.lists(st.text("'=-+@\" \t,.01eE\N{NO-BREAK SPACE}NA", min_size=1, max_size=5), min_size=30, unique=True))
def test_what_we_write_reads_back_with_the_same_ids(tmp_path_factory, ids):
    folder = tmp_path_factory.mktemp("tables")
    place = {axis: range(1, len(ids) + 1) for axis in "xyz"}
    pairs = {"pre_neuron": ids, "post_neuron": ids[::-1], "evidence": ["sites"] * len(ids)}
    tables = {
        "sites": {"neuron_id": ids, "kind": ["pre"] * len(ids)} | place,
        "synapses": {"synapse_id": ["s"] * len(ids)} | pairs | place,
        "circuits": {"circuit_id": ["c"] * len(ids)} | pairs,
        "neurons": {"neuron_id": ids, "type": ids},
    }
    for suffix in ("csv", "tsv", "parquet", "feather"):
        paths = {name: folder / f"{name}.{suffix}" for name in tables}
        for name, columns in tables.items():
            write_table([pa.table(columns)], paths[name])
        assert [row[0] for row in read_terminals(paths["sites"])] == ids
        assert read_pairs(paths["synapses"]) == list(zip(ids, ids[::-1], strict=True))
        assert read_link_table(paths["circuits"]).table["pre"].cast("string").to_pylist() == ids
        neurons = read_neuron_tables([Source.of(paths["neurons"])], TableOptions()).table.to_pylist()
        assert {str(row["neuron_id"]): row["type"] for row in neurons} == {id: id for id in ids}
