"""Tables in CSV, TSV or Parquet, read in batches, with a line number for every row."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.sources import Source
from nanoatlas.formats.text import text_chunks

BATCH_BYTES = 2**25
BATCH_ROWS = 2**20
_TITLE_LINES = 50
_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_ABSENT = pa.array(["", "na", "n/a", "nan", "none", "null"])


def column_key(name: str) -> str:
    """A column's name without regard to case, blanks or brackets: "X (nm)" is x_nm."""
    return re.sub(r"[\W_]+", "_", name.casefold().replace("\N{GREEK SMALL LETTER MU}", "u")).strip("_")


@dataclass
class Rows:
    """A batch of a table. `lines` are lines of text, or row numbers from 1 in a binary table."""

    table: pa.Table
    lines: np.ndarray
    path: str
    separator: str = ","

    def refuse(self, bad: Any, column: str, problem: str, remedy: str) -> None:
        """Raise for the first row that is marked in `bad`, if any."""
        if len(rows := np.flatnonzero(np.asarray(bad))):
            value = self.table[column][rows[0]].as_py()
            problem = f"{column} {str('' if value is None else value)[:40]!r} {problem}"
            raise InputError(problem, remedy, self.path, self.lines[rows[0]], "bad-value")

    def text(self, column: str) -> pa.Array:
        """Trimmed text, "" where absent."""
        return pc.utf8_trim_whitespace(pc.fill_null(self.table[column].combine_chunks().cast(pa.string()), ""))

    def coded(self, column: str) -> tuple["Rows", np.ndarray]:
        """A column with few values, as a row for each value and the place of every row among those."""
        values = self.table[column].combine_chunks()
        values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
        codes = pc.dictionary_encode(values, null_encoding="encode").indices.to_numpy()
        first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        return Rows(pa.table({column: values.take(first)}), self.lines[first], self.path, self.separator), codes

    def ids(self, column: str, optional: bool = False) -> pa.Array:
        """Ids as text. One that has been through a float is refused, because its last digits may be gone."""
        remedy = "export the table again with the ids as text or integers"
        if pa.types.is_floating((values := self.table[column]).type):
            whole = 2.0 ** (24 if values.type == pa.float32() else 53)
            self.refuse(np.abs(values.to_numpy()) >= whole, column, "has lost digits as a float", remedy)
            text = pc.fill_null(pa.array(values.to_numpy(), from_pandas=True).cast(pa.int64()).cast(pa.string()), "")
        else:
            text = self.text(column)
        rounded = pc.match_substring_regex(text, r"^[0-9]([.,][0-9]+[eE]\+?|[eE]\+)[0-9]+$")
        self.refuse(rounded, column, "was rounded by a spreadsheet", remedy)
        if not optional:
            self.refuse(pc.equal(text, ""), column, "is empty", "fill it in, or delete the row")
        return text

    def numbers(self, column: str, optional: bool = False) -> np.ndarray:
        values = self.table[column]
        if not pa.types.is_integer(values.type) and not pa.types.is_floating(values.type):
            values = self.text(column)
            if self.separator != "," and pc.any(pc.match_substring(values, ",")).as_py():
                self._refuse_thousands(column, values)
                values = pc.replace_substring(values, ",", ".")
            try:
                values = values.cast(pa.float64())
            except pa.ArrowInvalid:
                absent = pc.is_in(pc.ascii_lower(values), _ABSENT)
                good = pc.or_(absent, pc.match_substring_regex(values, _NUMBER))
                self.refuse(pc.invert(good), column, "is not a number", "write digits with one decimal mark at most")
                values = pc.if_else(absent, None, values).cast(pa.float64())
        numbers = values.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)
        self.refuse(np.isinf(numbers) if optional else ~np.isfinite(numbers), column, "is not a number", "fill it in")
        return numbers

    def _refuse_thousands(self, column: str, values: pa.Array) -> None:
        """1,234 is ambiguous unless some value of the column shows which mark is the decimal one."""
        commas = pc.match_substring(values, ",")
        grouped = pc.or_(pc.match_substring_regex(values, r"^[-+]?[1-9][0-9]{0,2},[0-9]{3}$"), pc.invert(commas))
        if pc.any(pc.match_substring(values, ".")).as_py() or (self.separator != ";" and pc.all(grouped).as_py()):
            self.refuse(commas, column, "may hold a thousands separator", "save the numbers without one")


def parquet_file(source: Source) -> pq.ParquetFile | None:
    with source.open() as file:
        if file.read(4) != b"PAR1":
            return None
    try:
        return pq.ParquetFile(source.path)
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            "is a Parquet file cut short or damaged", "copy it again", source.name, code="cut-short"
        ) from error


def read_rows(
    source: Source, is_header: Callable[[list[str]], bool], wanted: str, report: Report, groups: range | None = None
) -> Iterator[Rows]:
    """The table's batches, with columns named by `column_key`.

    `is_header` recognises the column names, and `wanted` describes them. `groups` limits a Parquet file's row groups.
    """
    parquet = parquet_file(source)
    if parquet is None:
        yield from _text_rows(source, is_header, wanted, report)
        return
    names = [column_key(name) for name in parquet.schema_arrow.names]
    if not is_header(names):
        raise InputError(f"has the columns {', '.join(names)}", f"it needs {wanted}", source.name, code="columns")
    groups = range(parquet.num_row_groups) if groups is None else groups
    row = 1 + sum(parquet.metadata.row_group(group).num_rows for group in range(groups.start))
    try:
        for batch in parquet.iter_batches(BATCH_ROWS, groups, use_threads=False):
            yield Rows(pa.table(batch.columns, names), np.arange(row, row + len(batch)), source.name)
            row += len(batch)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"is damaged ({error})", "copy it again", source.name, row, "cut-short") from error


def _find_header(data: bytes, is_header: Callable[[list[str]], bool]) -> tuple[int, str, list[str]] | None:
    """How many lines the header and any title above it take, the separator, and the column names."""
    for number, line in enumerate(data.split(b"\n", _TITLE_LINES)[:_TITLE_LINES], 1):
        for separator in ",;\t| ":
            names = [column_key(name) for name in next(csv.reader([line.decode()[: 2**16]], delimiter=separator), [])]
            if is_header(names):
                return number, separator, names
    return None


def _text_rows(source: Source, is_header: Callable[[list[str]], bool], wanted: str, report: Report) -> Iterator[Rows]:
    chunks = text_chunks(source, report, BATCH_BYTES)
    data, _ = next(chunks, (b"", 1))
    if not data.strip():
        raise InputError("is empty", "check that it was saved whole", source.name, code="empty")
    if not (header := _find_header(data, is_header)):
        problem = f"starts with {data.lstrip()[:80].splitlines()[0].decode(errors='ignore')!r}"
        raise InputError(problem, f"it needs a header row with {wanted}", source.name, 1, "columns")
    skip, separator, names = header
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"has the column {twice[0]} twice", "rename one", source.name, skip, "columns")
    names = [name or f"unnamed_{i}" for i, name in enumerate(names)]
    held, start = b"", 0
    for text, line in chain([(b"".join(data.split(b"\n", skip)[skip:]), skip + 1)], chunks):
        held, start = held + text, start if held else line
        if held.count(b'"') % 2 == 0 or len(held) > 2 * BATCH_BYTES:  # else the chunk ends inside a quoted value
            if held.strip():
                yield _parse(held, start, separator, names, source.name)
            held = b""
    if held:
        yield _parse(held, start, separator, names, source.name)


def _row_lines(data: bytes, start: int) -> np.ndarray:
    """The line on which each row begins, empty lines aside."""
    raw = np.frombuffer(data + b"\n", np.uint8)
    ends = np.flatnonzero(raw == 10)
    begins = np.diff(ends, prepend=-1) > 1
    if b'"' in data:
        begins[1:] &= np.searchsorted(np.flatnonzero(raw == 34), ends[:-1]) % 2 == 0
    return np.flatnonzero(begins) + start


def _parse(data: bytes, start: int, separator: str, names: list[str], path: str) -> Rows:
    lines, skipped, faults = _row_lines(data, start), list[Any](), list[Any]()

    def misfit(row: Any) -> str:
        blank = not row.text.strip(f" \t{separator}")
        (skipped if blank else faults).append(row)
        return "skip" if blank else "error"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 2),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, invalid_row_handler=misfit),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        problem, line = f"cannot be read as a table ({error})", start
        if faults:
            problem = f"this row has {faults[0].actual_columns} fields, and the header {len(names)}"
            line = int(lines[min(int(faults[0].number), len(lines)) - 1])
        raise InputError(
            problem, "mend the row, or copy the file again if it is cut short", path, line, "syntax"
        ) from error
    # A stray quote inside a field hides rows from _row_lines; then the lines are counted plainly.
    lines = lines if len(lines) == len(table) + len(skipped) else np.arange(len(table) + len(skipped)) + start
    lines = np.delete(lines, [row.number - 1 for row in skipped])
    blank = np.ones(len(table), bool)
    for column in table.columns:
        if blank.any():
            blank &= pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()
    if blank.any():
        table, lines = table.filter(~blank), lines[~blank]
    return Rows(table, lines, path, separator)
