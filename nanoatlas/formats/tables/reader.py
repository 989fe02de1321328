"""Tables in CSV, TSV, Parquet or Feather, read in batches, with a line number for every row."""

import csv
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import text_chunks
from nanoatlas.formats.tables.rows import Rows

BATCH_BYTES = 2**25
BATCH_ROWS = 2**20
MAX_COLUMNS = 2000
MAX_ROWS_PER_BYTE = 100
MAX_PACKED = 2**30  # a binary table that is itself compressed, or in an archive, is unpacked in memory
_TITLE_LINES = 50
_MAGIC = {b"PAR1": "Parquet", b"ARRO": "Feather", b"FEA1": "Feather 1", b"\xff\xff\xff\xff": "Arrow stream"}
_DAMAGE = (pa.ArrowException, OSError, UnicodeError)

IsHeader = Callable[[list[str]], bool]
Needed = Callable[[list[str]], Collection[str]]


def column_key(name: str) -> str:
    """A column's name without regard to case, blanks or brackets: "X (nm)" is x_nm."""
    return re.sub(r"[\W_]+", "_", name.casefold().replace("\N{GREEK SMALL LETTER MU}", "u")).strip("_")


def _binary(source: Source) -> tuple[str, Any] | tuple[None, None]:
    """The binary format that a file is in, if any, and the file as Arrow takes it."""
    with source.open() as file:
        if (magic := file.read(4)) not in _MAGIC:
            return None, None
        with open(source.path, "rb") as plain:
            if plain.read(4) == magic and not source.member:
                return _MAGIC[magic], pa.OSFile(source.path)
        if len(data := file.read(MAX_PACKED)) == MAX_PACKED:
            raise InputError("unpacks to more than 1 GiB", "unpack it first", source.name, code="too-large")
    return _MAGIC[magic], pa.BufferReader(magic + data)


def _damaged(source: Source, kind: str, error: Exception, row: int | None = None) -> InputError:
    problem = f"is a {kind} file cut short or damaged ({str(error).strip()[:100]})"
    return InputError(problem, "copy it again", source.name, row, "cut-short")


def _open_parquet(file: Any) -> pq.ParquetFile:
    """The count of rows sizes a build before any is read, so it must be believable."""
    about = (parquet := pq.ParquetFile(file)).metadata
    rows = sum(about.row_group(group).num_rows for group in range(about.num_row_groups))
    if not 0 <= about.num_rows == rows <= MAX_ROWS_PER_BYTE * file.size():
        raise pa.ArrowInvalid(f"it claims {about.num_rows:,} rows in {file.size():,} bytes")
    return parquet


def parquet_file(source: Source) -> pq.ParquetFile | None:
    kind, file = _binary(source)
    try:
        return _open_parquet(file) if kind == "Parquet" else None
    except _DAMAGE as error:
        raise _damaged(source, "Parquet", error) from error


def read_rows(
    source: Source,
    is_header: IsHeader,
    wanted: str,
    report: Report,
    groups: range | None = None,
    needed: Needed = set,
) -> Iterator[Rows]:
    """The table's batches, with columns named by `column_key`.

    `is_header` recognises the column names, and `wanted` describes them. `groups` limits a Parquet file's row groups,
    and `needed` its columns.
    """
    kind, file = _binary(source)
    if kind is None:
        yield from _text_rows(source, is_header, wanted, report)
        return

    def columns(schema: pa.Schema) -> list[str]:
        names = [column_key(name) for name in schema.names]
        if not is_header(names):
            raise InputError(
                f"has the columns {', '.join(names)[:400]}", f"it needs {wanted}", source.name, code="columns"
            )
        _refuse_twice(names, source, None)
        kept = needed(names)
        return [name for name, key in zip(schema.names, names, strict=True) if key in kept]

    row = None
    try:
        for row, batch in _parquet(file, columns, groups) if kind == "Parquet" else _arrow(file, kind, columns):
            batch.validate(full=True)  # a damaged file can hold offsets that point anywhere
            table = pa.table(batch.columns, [column_key(name) for name in batch.schema.names])
            yield Rows(table, np.arange(row, row + len(batch)), source.name)
    except _DAMAGE as error:
        raise _damaged(source, kind, error, row) from error


def _parquet(file: Any, columns: Callable, groups: range | None) -> Iterator[tuple[int, pa.RecordBatch]]:
    """Each batch, after the number of its first row."""
    parquet = _open_parquet(file)
    names = columns(schema := parquet.schema_arrow)
    texts = [name for name in names if schema.field(name).type in (pa.string(), pa.large_string())]
    parquet = pq.ParquetFile(file, metadata=parquet.metadata, read_dictionary=texts)
    groups = range(parquet.num_row_groups) if groups is None else groups
    row = 1 + sum(parquet.metadata.row_group(group).num_rows for group in range(groups.start))
    held: list[pa.RecordBatch] = []
    # Dictionaries end a batch at every row group, however small, so those are put together again.
    for batch in chain(parquet.iter_batches(BATCH_ROWS, groups, names, use_threads=False), [None]):
        if held and (batch is None or sum(map(len, held)) + len(batch) > BATCH_ROWS):
            for whole in pa.Table.from_batches(held).combine_chunks().to_batches():
                yield row, whole
                row += len(whole)
            held = []
        held.append(batch)


def _arrow(file: Any, kind: str, columns: Callable) -> Iterator[tuple[int, pa.RecordBatch]]:
    if kind == "Feather 1":
        raise pa.ArrowInvalid("save it as Feather version 2 if it is whole")
    reader = pa.ipc.open_file(file) if kind == "Feather" else pa.ipc.open_stream(file)
    names, row = columns(reader.schema), 1
    for batch in map(reader.get_batch, range(reader.num_record_batches)) if kind == "Feather" else reader:
        for start in range(0, len(batch), BATCH_ROWS):
            yield row + start, batch.select(names)[start : start + BATCH_ROWS]
        row += len(batch)


def _refuse_twice(names: list[str], source: Source, line: int | None) -> None:
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"has the column {twice[0]} twice", "rename one", source.name, line, "columns")


def _find_header(data: bytes, is_header: IsHeader) -> tuple[int, str, list[str]] | None:
    """How many lines the header and any title above it take, the separator, and the column names."""
    lines = [line.decode()[: 2**16] for line in data.split(b"\n", _TITLE_LINES)[:_TITLE_LINES]]
    # Any title has blanks, so a header with a plainer separator comes first, even below it.
    for separators in (",;\t|", " "):
        for number, line in enumerate(lines, 1):
            for separator in sorted(separators, key=line.count, reverse=True):
                with suppress(csv.Error):
                    names = [column_key(name) for name in next(csv.reader([line], delimiter=separator), [])]
                    if len(names) <= MAX_COLUMNS and is_header(names):
                        return number, separator, names
    return None


def _text_rows(source: Source, is_header: IsHeader, wanted: str, report: Report) -> Iterator[Rows]:
    chunks = text_chunks(source, report, BATCH_BYTES)
    data, _ = next(chunks, (b"", 1))
    if not data.strip():
        raise InputError("is empty", "check that it was saved whole", source.name, code="empty")
    if not (header := _find_header(data, is_header)):
        problem = f"starts with {data.lstrip()[:300].splitlines()[0].decode(errors='ignore')!r}"
        raise InputError(problem, f"it needs a header row with {wanted}", source.name, 1, "columns")
    skip, separator, names = header
    _refuse_twice(names, source, skip)
    names = [name or f"unnamed_{i}" for i, name in enumerate(names)]
    held, start = b"", 0
    for text, line in chain([(b"".join(data.split(b"\n", skip)[skip:]), skip + 1)], chunks):
        held, start = held + text, start if held else line
        # A batch does not end inside a quoted value, and a small table is one batch, whose rows explain one another.
        if len(held) > (BATCH_BYTES // 2 if held.count(b'"') % 2 == 0 else 2 * BATCH_BYTES):
            if held.strip():
                yield _parse(held, start, separator, names, source.name)
            held = b""
    if held.strip():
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
