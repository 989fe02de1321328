"""Dividing site and synapse tables into parts that workers read side by side, and fixing their columns' types."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nanoatlas.core.cores import threads
from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.arrow_files import PARQUET, parquet_row_groups
from nanoatlas.formats.tables.delimited import NEWLINE, QUOTE, count_bytes
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.pairs import blanks_repeat_ids
from nanoatlas.formats.tables.parts import EXPORTED_SYNAPSE_COLUMNS, TablePart
from nanoatlas.formats.tables.reader import TEXT, table_format
from nanoatlas.formats.tables.rows import SAMPLE, TITLE_LINES, WHOLE_TABLE, Span
from nanoatlas.formats.tables.user_columns import SampleMisled, UserColumns

__all__ = ["SampleMisled", "TablePart", "TablePlan", "count_rows", "plan_tables"]

BYTES_PER_ROW = 40  # of text, for sizing the work before it is read
SAMPLED_TABLES = 8
SCAN_BYTES = 2**20  # a text file is cut at the last line end in a stretch of this size
_SHORTEST_ROW_BYTES = 10


@dataclass(frozen=True)
class TablePlan:
    """How to read a set of tables.

    Attributes:
        parts: What each task reads.
        schema: The user's own columns of the synapse tables.
        samples: The first rows of a few tables, for checks that need not see them all.
    """

    parts: list[TablePart]
    schema: pa.Schema
    samples: list[TablePart]

    def refuse_if_empty(self) -> None:
        """Raise an InputError if there are tables, and none of them has a row."""
        for part in self.parts:
            first_rows = replace(part, span=SAMPLE).rows(Report(part.source.name))
            if next(first_rows, None):
                return
        if self.parts:
            remedy = "check the query or export that made it"
            raise InputError("has a header but no rows", remedy, self.parts[0].source.name, code="empty")


def count_rows(source: Source) -> int:
    """Return an estimate of a file's rows, from its size or from Parquet's metadata."""
    if source.suffix in (".parquet", ".pq") and table_format(source) == PARQUET:
        return sum(parquet_row_groups(source))
    return source.size // BYTES_PER_ROW


def plan_tables(sources: Sequence[Source], options: TableOptions, task_rows: int, thorough: bool = False) -> TablePlan:
    """Return the parts of site and synapse tables.

    Args:
        sources: The tables.
        options: How to read them.
        task_rows: About how many rows a part should have. Compressed or remote text, Feather and workbooks are
            streamed, so each is one part.
        thorough: Read all rows to find the types of the user's columns. Otherwise they are guessed from the first
            rows of a few tables, and reading a part raises `SampleMisled` if the guess was wrong.
    """
    user_columns = UserColumns()
    tables = [TablePart(source, number, options, WHOLE_TABLE, user_columns) for number, source in enumerate(sources)]
    by_name = sorted(tables, key=lambda table: table.source.name)
    step = max(-(-len(tables) // SAMPLED_TABLES), 1)
    samples = [replace(table, span=SAMPLE) for table in by_name[::step]]
    for table in by_name if thorough else samples:
        _add_user_columns(table, user_columns)

    parts = []
    for table in tables:
        parts += [replace(table, span=span) for span in _spans(table, task_rows)]
    return TablePlan(parts, user_columns.schema, [replace(sample, user_columns=None) for sample in samples])


def _add_user_columns(table: TablePart, user_columns: UserColumns) -> None:
    for rows, header in table.rows(Report(table.source.name)):  # the tasks will give the warnings
        keys = table.user_keys(header)
        if not keys:
            return
        user_columns.add(rows, keys, EXPORTED_SYNAPSE_COLUMNS)


def _spans(table: TablePart, task_rows: int) -> list[Span]:
    source = table.source
    file_format = table_format(source)
    if file_format == PARQUET:
        cuts = _even_cuts(np.array(parquet_row_groups(source)), task_rows)
        if len(cuts) > 1 and _rows_stand_alone(table):
            return [Span(row_groups=groups) for groups in cuts]
    is_large = source.stored > task_rows * _SHORTEST_ROW_BYTES
    if file_format == TEXT and is_large and _can_start_anywhere(table):
        return _text_spans(source, task_rows)
    return [WHOLE_TABLE]


def _even_cuts(sizes: np.ndarray, task_rows: int) -> list[range]:
    """Return runs of pieces that have about `task_rows` rows each, given the rows of each piece."""
    total = int(sizes.sum())
    part_count = max(-(-total // task_rows), 1)
    middles = np.cumsum(sizes) - sizes / 2
    share_before = middles / max(total, 1)
    part_of_piece = np.minimum(share_before * part_count, part_count - 1).astype(int)
    starts = np.flatnonzero(np.diff(part_of_piece, prepend=-1)).tolist()
    return [range(start, stop) for start, stop in pairwise([*starts, len(sizes)])]


def _can_start_anywhere(table: TablePart) -> bool:
    """Return whether text can be read from any line on: it is plain and local, and no row needs the one above."""
    source = table.source
    if not source.is_local or source.is_compressed:
        return False
    with source.open_raw() as file:
        if b"\0" in file.read(SCAN_BYTES):  # UTF-16 or UTF-32
            return False
    return _rows_stand_alone(table)


def _rows_stand_alone(table: TablePart) -> bool:
    first_batch = next(replace(table, span=SAMPLE).rows(Report(table.source.name)), None)
    return first_batch is not None and not blanks_repeat_ids(first_batch[0])


class _Stretch(NamedTuple):
    """What a scan of some bytes of a text file finds."""

    lines: int
    quotes: int
    cut: int  # the offset in the file just after its last line end
    quotes_after_cut: int


def _scan(source: Source, start: int) -> _Stretch:
    with source.open_raw() as file:
        file.seek(start)
        data = file.read(SCAN_BYTES)
    cut = data.rfind(b"\n") + 1
    return _Stretch(
        lines=count_bytes(data, NEWLINE),
        quotes=count_bytes(data, QUOTE),
        cut=start + cut,
        quotes_after_cut=data.count(QUOTE, cut),
    )


def _text_spans(source: Source, task_rows: int) -> list[Span]:
    """Cut text between rows. One quick pass counts line ends and quotes, so that every part knows its first line."""
    with ThreadPoolExecutor(threads()) as pool:
        scans = list(pool.map(partial(_scan, source), range(0, source.stored, SCAN_BYTES)))
    lines, quotes, cuts, quotes_after_cut = np.array(scans).T
    lines_before_cut = np.cumsum(lines)
    is_outside_quotes = (np.cumsum(quotes) - quotes_after_cut) % 2 == 0
    can_cut = (lines > 0) & is_outside_quotes & (lines_before_cut > TITLE_LINES) & (cuts < source.stored)
    can_cut[-1] = False

    offsets = [0, *cuts[can_cut].tolist(), source.stored]
    first_lines = [1, *(lines_before_cut[can_cut] + 1).tolist()]
    pieces = _even_cuts(np.diff([*first_lines, lines_before_cut[-1] + 1]), task_rows)
    if len(pieces) == 1:
        return [WHOLE_TABLE]
    spans = []
    for run in pieces:
        byte_range = range(offsets[run.start], offsets[run.stop])
        spans.append(Span(byte_range=byte_range, first_line=first_lines[run.start]))
    return spans
