"""A batch of a table's rows, and what a caller asks of the readers that make them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.units import Scale
from nanoatlas.core.wording import counted
from nanoatlas.formats.tables.cells import Cells, column_key
from nanoatlas.formats.tables.guards import without_guards
from nanoatlas.formats.tables.ids import id_text
from nanoatlas.formats.tables.numbers import DecimalClues, proven_decimal_marks, read_numbers, split_points

BATCH_ROWS = 2**20
SAMPLE_ROWS = 2**13
MAX_COLUMNS = 2000
TITLE_LINES = 50  # the header is among the first so many lines


@dataclass(frozen=True)
class Span:
    """Which rows of a table to read. By default, all of them."""

    row_groups: range | None = None  # of a Parquet file
    byte_range: range | None = None  # of plain text, from the start of one line to the start of another
    first_line: int = 1  # of `byte_range`
    is_sample: bool = False  # only the first few thousand rows


WHOLE_TABLE = Span()
SAMPLE = Span(is_sample=True)


@dataclass(frozen=True)
class Request:
    """The kind of table that a caller expects. Names are those that `column_key` gives.

    Attributes:
        is_header: Tells whether these are its column names.
        wanted: Describes those names, for a message.
        needed: Chooses the columns to read. A reader may give more.
        names_without_header: Gives names for text that has no header, from the cells of its first row, or None.
    """

    is_header: Callable[[list[str]], bool]
    wanted: str
    needed: Callable[[list[str]], Collection[str]] = set
    names_without_header: Callable[[list[str]], list[str] | None] | None = None


@dataclass(frozen=True)
class Dialect:
    """How one file writes its cells."""

    spellings: dict[str, str] = field(default_factory=dict)  # the file's own name for each column
    separator: str = ","
    has_types: bool = False  # a binary table, in which text is never a number
    is_verbatim: bool = False  # a binary table that nanoatlas wrote
    stated_units: Scale | None = None  # by a line above the header, or by navis in a Parquet file
    recorded_units: Scale | None = None  # by the tool that made it, which someone may have rescaled since


@dataclass
class Rows:
    """A batch of a table. Its columns are named by `column_key`.

    `lines` holds the line on which each row starts, or the row's number, from 1, in a binary table.
    """

    table: pa.Table
    lines: np.ndarray
    path: str
    dialect: Dialect = field(default_factory=Dialect)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return self.table.column_names

    def spelling(self, column: str) -> str:
        return self.dialect.spellings.get(column, column)

    def where(self, is_kept: np.ndarray) -> "Rows":
        if is_kept.all():
            return self
        return replace(self, table=self.table.filter(is_kept), lines=self.lines[is_kept])

    def without(self, is_dropped: np.ndarray, reason: str, report: Report) -> "Rows":
        """Return the other rows, with a warning that says why these are left out."""
        if is_dropped.any():
            problem = f"left out {counted(int(is_dropped.sum()), 'row')} {reason}"
            report.warn(self.lines[is_dropped][0], "rows-left-out", problem)
        return self.where(~is_dropped)

    def slice(self, start: int, stop: int) -> "Rows":
        return replace(self, table=self.table[start:stop], lines=self.lines[start:stop])

    def cells(self, column: str) -> Cells:
        values = self.table[column]
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
        return Cells(column, values, self.lines, self.path, self.dialect.is_verbatim)

    def refuse(self, is_bad: Any, column: str, problem: str, remedy: str) -> None:
        """Raise an InputError that quotes the column's cell in the first bad row, if there is one."""
        self.cells(column).refuse(is_bad, problem, remedy)

    def text(self, column: str) -> pa.Array:
        """Return trimmed text, with "" for an empty cell."""
        return self.cells(column).text()

    def ids(self, column: str, optional: bool = False) -> pa.Array:
        """Return ids as text, with "" for an `optional` one that is absent."""
        text = id_text(self.cells(column))
        if not optional:
            self.refuse(pc.equal(text, ""), column, "is empty", "fill it in, or delete the row")
        return text

    def numbers(self, column: str, optional: bool = False) -> np.ndarray:
        """Return float64, with NaN for an `optional` number that is absent."""
        return self.exact_numbers(column, optional).astype(np.float64, copy=False)

    def exact_numbers(self, column: str, optional: bool = False, usually_whole: bool = False) -> np.ndarray:
        """Return what `numbers` does, but integers stay integers. `DecimalClues` explains `usually_whole`."""
        return read_numbers(self.cells(column), self._clues(usually_whole), optional)

    def triples(self, column: str, optional: bool = False) -> list[np.ndarray]:
        """Return x, y and z from a column of points."""
        return [read_numbers(axis, self._clues(), optional) for axis in split_points(self.cells(column))]

    def _clues(self, usually_whole: bool = False) -> DecimalClues:
        return DecimalClues(self.dialect.separator, lambda: proven_decimal_marks(self.table.columns), usually_whole)


def name_columns(spellings: list[str], path: str, line: int | None) -> dict[str, str]:
    """Return the file's own spelling for each column's key. A column without a name gets the key unnamed_N."""
    if len(spellings) > MAX_COLUMNS:
        raise too_many_columns(len(spellings), path, line)
    named: dict[str, str] = {}
    for index, spelling in enumerate(without_guards(pa.array(spellings, pa.string())).to_pylist()):
        key = column_key(spelling) or (f"column_{index}" if spelling else f"unnamed_{index}")
        if key in named:
            raise InputError(f"has the column {key} twice", "rename one", path, line, "columns")
        named[key] = spelling
    return named


def too_many_columns(count: int, path: str, line: int | None) -> InputError:
    problem = f"has {count:,} columns, and the limit is {MAX_COLUMNS:,}"
    return InputError(problem, "delete those that you do not need", path, line, "too-large")
