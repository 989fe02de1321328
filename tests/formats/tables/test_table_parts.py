"""Tables read in parts give what pandas reads whole, with the same types in every part. All inputs are synthetic."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from table_samples import read_batches

from nanoatlas import InputError
from nanoatlas.core.errors import UsageError
from nanoatlas.formats.tables import delimited, plan
from nanoatlas.formats.tables.options import TableOptions, check_kept, parse_keep

COUNT = 900


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(plan, "SCAN_BYTES", 1500)
    monkeypatch.setattr(delimited, "SAMPLE_BYTES", 2000)
    monkeypatch.setattr(delimited, "BATCH_BYTES", 5000)


def cave_table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(COUNT) + 5})
    for side in ("pre", "post"):
        frame[f"{side}_pt_root_id"] = 864691135101289504 + rng.integers(10**9, size=COUNT)
        frame[f"{side}_pt_position"] = list(rng.integers(-50, 200_000, (COUNT, 3)))
    frame["size"] = pd.array(np.where(rng.random(COUNT) < 0.1, None, rng.integers(999, size=COUNT)), "Int64")
    frame["cleftScore"] = rng.random(COUNT)
    frame["checked"] = rng.random(COUNT) < 0.5
    frame["note"] = rng.choice(["two\nlines", 'a "quote", and a comma', "plain", None], COUNT)
    return frame


@pytest.mark.parametrize("form", ["lf", "crlf", "parquet", "gzip"])
def test_parts_add_up_to_the_whole(tmp_path, form):
    frame = cave_table()
    path = tmp_path / "table"
    if form == "parquet":
        frame.to_parquet(path, row_group_size=50)
    else:
        line_end = "\r\n" if form == "crlf" else "\n"
        frame.to_csv(path, lineterminator=line_end, compression="gzip" if form == "gzip" else None)
    parts = plan.plan_tables([plan.Source.of(path)], TableOptions(), 200).parts
    assert len(parts) == 1 if form == "gzip" else len(parts) > 3

    batches = read_batches(path, "um", task_rows=200)
    for side in ("pre", "post"):
        ends = [getattr(batch, side) for batch in batches]
        assert pa.chunked_array([end.neuron for end in ends]).to_pylist() == frame[f"{side}_pt_root_id"].tolist()
        assert np.array_equal(np.concatenate([end.points for end in ends]), np.stack(frame[f"{side}_pt_position"]))
    expected = pa.Table.from_pandas(frame[["id", "size", "cleftScore", "checked", "note"]])
    assert pa.concat_tables(batch.columns for batch in batches).to_pydict() == expected.to_pydict()
    lines_of_row = 1 + (frame["note"] == "two\nlines").to_numpy(int) * (form != "parquet")
    first_lines = np.cumsum(lines_of_row) - lines_of_row + (1 if form == "parquet" else 2)
    assert np.array_equal(np.concatenate([batch.pre.line for batch in batches]), first_lines)


def test_a_bad_cell_in_a_later_part_is_named_by_its_line(tmp_path):
    lines = ["A title", "neuron_id,kind,x,y,z", *["a,pre,100,200,300"] * COUNT]
    lines[800] = "a,pre,100,two,300"
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=":801: y 'two'"):
        read_batches(tmp_path / "t.csv", task_rows=100)


def with_scores(path, cells, separator=","):
    rows = [["pre", "post", "x", "y", "z", "score"], *(["a", "b", "1", "2", "3", cell] for cell in cells)]
    path.write_text("".join(separator.join(row) + "\n" for row in rows))
    return path


def scores(batches):
    return pa.concat_tables(batch.columns for batch in batches)["score"].to_pylist()


@pytest.mark.parametrize(
    ("early", "late", "expected"),
    [("1", "0.5", [1.0, 0.5]), ("1.50", "high", ["1.50", "high"]), ("", "7", [None, 7]), ("7", "007", ["7", "007"])],
)
def test_a_late_cell_of_another_type_calls_for_a_thorough_plan(tmp_path, early, late, expected):
    path = with_scores(tmp_path / "t.csv", [early] * COUNT + [late])
    with pytest.raises(plan.SampleMisled):
        read_batches(path, task_rows=100)
    found = scores(read_batches(path, task_rows=100, thorough=True))
    assert [(type(value), value) for value in found[-2:]] == [(type(value), value) for value in expected]


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (",", ["-1", " 2 ", "NA"], [-1, 2, None]),
        (",", ["1e3", "2", "nan", "-inf"], [1000.0, 2.0, None, -np.inf]),
        (",", ["TRUE", "false", ""], [True, False, None]),
        (",", ["left", "na", ""], ["left", "na", None]),
        (",", ["864691135101289504", "0.5"], ["864691135101289504", "0.5"]),
        (",", ["9" * 20, "1"], ["9" * 20, "1"]),
        (";", ["0,5", "1,250"], [0.5, 1.25]),
        (";", ["0.5", "1.250"], [0.5, 1.25]),
        (";", ["950", "1.250"], ["950", "1.250"]),
        ("\t", ["0,5", "1,250"], [0.5, 1.25]),
    ],
)
def test_a_column_gets_the_narrowest_type_that_loses_nothing(tmp_path, separator, cells, expected):
    found = scores(read_batches(with_scores(tmp_path / "t.csv", cells, separator)))
    assert [(type(value), value) for value in found] == [(type(value), value) for value in expected]


def test_a_stray_word_among_numbers_is_named(tmp_path):
    findings = []
    read_batches(with_scores(tmp_path / "t.csv", ["0.5", "#DIV/0!", "2"]), findings=findings)
    assert [(finding.code, finding.line) for finding in findings] == [("text-among-numbers", 3)]


def test_tables_with_different_columns_share_one_schema(tmp_path):
    ends = {"pre": ["a"], "post": ["b"], "x": 1, "y": 2, "z": 3}
    pd.DataFrame(ends | {"size": 5, "confidence": 0.5}).to_csv(tmp_path / "a.csv")
    pd.DataFrame(ends | {"size": 2.5, "rois": [["AL", "LH"]]}).to_parquet(tmp_path / "b.parquet")
    paths = [tmp_path / "a.csv", tmp_path / "b.parquet"]
    expected = {"size": [5.0, 2.5], "source_confidence": [0.5, None], "rois": [None, "[AL, LH]"]}
    assert pa.concat_tables(batch.columns for batch in read_batches(paths)).to_pydict() == expected
    assert [batch.columns.column_names for batch in read_batches(paths, keep="ROIs")] == [["rois"], ["rois"]]
    assert [batch.columns.column_names for batch in read_batches(paths, keep="none")] == [[], []]


def test_a_column_to_keep_must_exist():
    check_kept(TableOptions(keep=parse_keep("Size, confidence")), ["size", "source_confidence"])
    with pytest.raises(UsageError, match="'sise'"):
        check_kept(TableOptions(keep=parse_keep(["sise"])), ["size"])
