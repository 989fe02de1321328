"""Tables as text, with commas, semicolons, tabs, bars or blanks between the cells. Arrow does the parsing."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import MAX_LINE, as_utf8, text_chunks
from nanoatlas.formats.tables.cells import column_key
from nanoatlas.formats.tables.rows import (
    BATCH_ROWS,
    MAX_COLUMNS,
    TITLE_LINES,
    Dialect,
    Request,
    Rows,
    Span,
    name_columns,
    too_many_columns,
)
from nanoatlas.formats.tables.stray_rows import units_in_title, without_stray_rows, without_totals

BATCH_BYTES = 2**25
SAMPLE_BYTES = 2**19
NEWLINE = ord("\n")
QUOTE = ord('"')
PLAIN_SEPARATORS = ",;\t|"
COMMENT_MARKS = ("#", ";", "%")
_LONGEST_QUOTE = 300  # bytes of the first line in a message

Chunk = tuple[bytes, int]
"""Whole lines of UTF-8, and the number of the first."""


@dataclass
class TextHeader:
    line: int  # the last line that holds no data
    dialect: Dialect


def read_delimited(source: Source, request: Request, report: Report, span: Span) -> Iterator[Rows]:
    """Yield the batches of a text table, whose cells are all text."""
    if span.byte_range is None:
        chunks = text_chunks(source, report, SAMPLE_BYTES if span.is_sample else BATCH_BYTES)
        head = next(chunks, (b"", 1))
        chunks = chain([head], chunks)
    else:
        head = next(text_chunks(source, Report(source.name), MAX_LINE), (b"", 1))
        chunks = _range_chunks(source, span.byte_range, span.first_line, report)
    header = _read_header(head[0], request, source.name)

    batches = _whole_rows(_below(header.line, chunks), SAMPLE_BYTES if span.is_sample else BATCH_BYTES)
    reaches_end = span.byte_range is None or span.byte_range.stop >= source.stored
    is_first = span.first_line == 1
    for (data, line), is_last in islice(batches, 1 if span.is_sample else None):
        rows = without_stray_rows(_parse(data, line, header.dialect, source.name))
        if is_last and reaches_end:
            rows = without_totals(rows, is_first, report)
        is_first = False
        for start in range(0, len(rows), BATCH_ROWS):
            yield rows.slice(start, start + BATCH_ROWS)


def _read_header(head: bytes, request: Request, path: str) -> TextHeader:
    if not head.strip():
        raise InputError("is empty", "check that it was saved whole", path, code="empty")
    first_lines = head.split(b"\n", TITLE_LINES)[:TITLE_LINES]
    lines = [line[:MAX_LINE].decode(errors="ignore") for line in first_lines]
    header = _find_header(lines, request, path) or _assume_header(lines, request)
    if header:
        return header
    for number, line in enumerate(lines, 1):
        column_count = 1 + max(line.count(separator) for separator in PLAIN_SEPARATORS)
        if column_count > MAX_COLUMNS:
            raise too_many_columns(column_count, path, number)
    first_line = head.lstrip()[:_LONGEST_QUOTE].splitlines()[0].decode(errors="ignore")
    raise InputError(f"starts with {first_line!r}", f"it needs a header row with {request.wanted}", path, 1, "columns")


def _find_header(lines: list[str], request: Request, path: str) -> TextHeader | None:
    # Any title has blanks, so a header with a plainer separator comes first, even if it stands below.
    for separators in (PLAIN_SEPARATORS, " "):
        for index, line in enumerate(lines):
            if separators == " " and line.partition(" ")[0] in COMMENT_MARKS:
                continue
            for separator in sorted(separators, key=line.count, reverse=True):
                names = _split(line, separator)
                if len(names) > MAX_COLUMNS or not request.is_header([column_key(name) for name in names]):
                    continue
                spellings = name_columns(names, path, index + 1)
                return TextHeader(index + 1, Dialect(spellings, separator, stated_units=units_in_title(lines[:index])))
    return None


def _assume_header(lines: list[str], request: Request) -> TextHeader | None:
    """Name the columns of a table that has no header, if its kind allows that."""
    is_data = [bool(line.strip()) and not line.startswith(COMMENT_MARKS) for line in lines]
    if not request.names_without_header or not any(is_data):
        return None
    comment_count = is_data.index(True)
    for separator in PLAIN_SEPARATORS + " ":
        names = request.names_without_header(_split(lines[comment_count], separator))
        if names:
            spellings = {name: name for name in names}
            return TextHeader(comment_count, Dialect(spellings, separator))
    return None


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator), [])
    except csv.Error:
        return []


def _range_chunks(source: Source, byte_range: range, line: int, report: Report) -> Iterator[Chunk]:
    """Yield the lines in a range of a plain file's bytes, as `text_chunks` does for a whole file."""
    start = byte_range.start
    with source.open_raw() as file:
        while start < byte_range.stop:
            file.seek(min(start + BATCH_BYTES, byte_range.stop) - 1)
            file.readline(MAX_LINE + 2)  # to the end of that line; one that is longer is refused later
            stop = file.tell()
            file.seek(start)
            data = file.read(stop - start)
            if len(data) < stop - start or not data:
                raise InputError("became shorter while it was read", "run the command again", source.name)
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield as_utf8(data, line, report), line
            start = stop
            if start < byte_range.stop:
                line += count_bytes(data, NEWLINE)


def count_bytes(data: bytes, byte: int) -> int:
    """Count as `bytes.count` does, but quicker, and while other threads run."""
    if byte not in data:
        return 0
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == byte))


def _below(header_line: int, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    for data, line in chunks:
        skipped_lines = header_line + 1 - line
        if skipped_lines > 0:
            yield b"".join(data.split(b"\n", skipped_lines)[skipped_lines:]), header_line + 1
        else:
            yield data, line


def _whole_rows(chunks: Iterable[Chunk], chunk_bytes: int) -> Iterator[tuple[Chunk, bool]]:
    """Yield chunks that do not end inside a quoted value, each with whether it is the last.

    A short chunk joins the one before it, so that a batch always has enough rows to explain one another.
    """
    held = b""
    held_line = 0
    for data, line in chunks:
        is_in_quotes = count_bytes(held, QUOTE) % 2 == 1 and len(held) < 2 * chunk_bytes
        if not held:
            held = data
            held_line = line
        elif is_in_quotes or min(len(held), len(data)) < chunk_bytes // 4:
            held += data
        else:
            yield (held, held_line), False
            held = data
            held_line = line
    if held:
        yield (held, held_line), True


def _row_lines(data: bytes, first_line: int, path: str) -> np.ndarray:
    """Return the line on which each row starts. Empty lines are no rows."""
    characters = np.frombuffer(data, np.uint8)
    line_ends = np.append(np.flatnonzero(characters == NEWLINE), len(data))
    line_lengths = np.diff(line_ends, prepend=-1) - 1
    if line_lengths.max() > MAX_LINE:
        line = first_line + np.argmax(line_lengths > MAX_LINE)
        problem = f"has a line of more than {MAX_LINE:,} bytes"
        raise InputError(problem, "check that it is the right file", path, int(line), "too-large")
    starts_row = line_lengths > 0
    if QUOTE in data:
        quotes_before = np.searchsorted(np.flatnonzero(characters == QUOTE), line_ends[:-1])
        starts_row[1:] &= quotes_before % 2 == 0
    return np.flatnonzero(starts_row) + first_line


class _Misfits:
    """Arrow calls this for each row with a wrong number of cells. Blank ones are skipped."""

    def __init__(self, separator: str) -> None:
        self.blank_characters = f" \t{separator}"
        self.blank_rows: list[int] = []
        self.fault: Any = None

    def __call__(self, row: Any) -> str:
        if row.text.strip(self.blank_characters):
            self.fault = row
            return "error"
        self.blank_rows.append(row.number - 1)
        return "skip"


def _parse(data: bytes, first_line: int, dialect: Dialect, path: str) -> Rows:
    names = list(dialect.spellings)
    lines = _row_lines(data, first_line, path)
    misfits = _Misfits(dialect.separator)
    parsing = pyarrow.csv.ParseOptions(delimiter=dialect.separator, invalid_row_handler=misfits)
    parsing.newlines_in_values = QUOTE in data
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 2),
            parsing,
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        remedy = "mend the row, or copy the file again if it is cut short"
        if misfits.fault is None:
            raise InputError(f"cannot be read as a table ({error})", remedy, path, first_line, "syntax") from error
        problem = f"this row has {misfits.fault.actual_columns} fields, and the header {len(names)}"
        line = lines[min(misfits.fault.number, len(lines)) - 1]
        raise InputError(problem, remedy, path, line, "syntax") from error

    row_count = len(table) + len(misfits.blank_rows)
    if len(lines) != row_count:  # a stray quote inside a cell has hidden rows, so count the lines plainly
        lines = first_line + np.arange(row_count)
    return Rows(table, np.delete(lines, misfits.blank_rows), path, dialect)
