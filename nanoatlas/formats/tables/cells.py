"""The cells of one column of a batch, with the lines that they came from."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError
from nanoatlas.formats.tables.guards import without_guards

ABSENT_WORDS = ("", "na", "<na>", "n/a", "#n/a", "nan", "none", "null")
LONGEST_QUOTE = 40  # characters of a cell in a message
_TRIAL_CELLS = 16


def column_key(name: str) -> str:
    """Return a column's name without regard to case, blanks or brackets: "X (nm)" gives x_nm."""
    lower = name.casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub(r"[\W_]+", "_", lower).strip("_")


def is_text(arrow_type: pa.DataType) -> bool:
    return pa.types.is_string(arrow_type) or pa.types.is_large_string(arrow_type)


def is_list(arrow_type: pa.DataType) -> bool:
    return isinstance(arrow_type, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def any_true(marks: pa.Array) -> bool:
    return pc.any(marks, min_count=0).as_py()


def all_true(marks: pa.Array) -> bool:
    """Nulls do not count, so this holds for an empty array too."""
    return pc.all(marks, min_count=0).as_py()


def is_among(text: pa.Array, words: tuple[str, ...]) -> np.ndarray:
    """Return which cells are one of these lower-case words, in any letter case."""
    return np.asarray(pc.is_in(pc.ascii_lower(text), pa.array(words)))


def is_absent(text: pa.Array) -> np.ndarray:
    """Return which cells are empty, or hold a program's word for that."""
    return is_among(text, ABSENT_WORDS)


def null_where(marks: Any, values: pa.Array) -> pa.Array:
    return pc.if_else(marks, pa.scalar(None, values.type), values)


def cast_or_none(values: pa.Array, arrow_type: pa.DataType) -> pa.Array | None:
    """Return the values as another type, or None if one of them does not fit it."""
    try:
        values[:_TRIAL_CELLS].cast(arrow_type)  # Arrow is slow to fail on a whole column
        return values.cast(arrow_type)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Return where each code first occurs, given that codes count up in the order of their first occurrence."""
    if not len(codes):
        return np.zeros(0, np.intp)
    highest_so_far = np.maximum.accumulate(codes)
    return highest_so_far.searchsorted(np.arange(highest_so_far[-1] + 1, dtype=codes.dtype))


@dataclass
class Cells:
    """One column of a batch.

    Attributes:
        name: The column's name, for messages.
        values: The cells, which are text unless the file's format has types.
        lines: The line of each cell, or its row number in a binary table.
        path: The file, for messages.
        is_verbatim: Whether nanoatlas wrote these cells into a binary table, so that text needs no tidying.
    """

    name: str
    values: pa.Array
    lines: np.ndarray
    path: str
    is_verbatim: bool = False

    def holding(self, values: pa.Array) -> "Cells":
        return replace(self, values=values)

    def refuse(self, is_bad: Any, problem: str, remedy: str) -> None:
        """Raise an InputError that quotes the first bad cell, if there is one."""
        bad_rows = np.flatnonzero(np.asarray(is_bad))
        if not len(bad_rows):
            return
        row = bad_rows[0]
        try:
            value = self.values[row].as_py()
        except (OverflowError, ValueError):  # a date beyond Python's range
            value = self.values.type
        quote = "" if value is None else str(value)[:LONGEST_QUOTE]
        message = f"{self.name} {quote!r} {problem}"
        raise InputError(message, remedy, self.path, self.lines[row], "bad-value")

    def raw_text(self) -> pa.Array:
        """Return the cells as they are written, with "" for a null."""
        try:
            return pc.fill_null(self.values.cast(pa.string()), "")
        except pa.ArrowException as error:
            problem = f"the column {self.name} holds {self.values.type}"
            raise InputError(problem, "save it as text or numbers", self.path, code="columns") from error

    def text(self) -> pa.Array:
        """Return the cells without surrounding blanks or a spreadsheet's marks for plain text."""
        text = self.raw_text()
        return text if self.is_verbatim else without_guards(text)

    def distinct(self) -> tuple["Cells", np.ndarray]:
        """Return the first cell with each value, and the place of every cell among those."""
        keys = self.values
        is_hashable = is_text(keys.type) or pa.types.is_integer(keys.type) or keys.type == pa.float64()
        if pa.types.is_dictionary(keys.type):
            keys = keys.indices
        elif not is_hashable:
            keys = self.raw_text()
        codes = pc.dictionary_encode(keys, null_encoding="encode").indices.to_numpy()
        rows = first_rows(codes)
        values = self.values.take(rows)
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        return replace(self, values=values, lines=self.lines[rows]), codes

    def are_among(self, words: tuple[str, ...]) -> np.ndarray:
        """Return which cells are one of these lower-case words. It is quick for a column with few values."""
        distinct, codes = self.distinct()
        return is_among(distinct.text(), words).take(codes)
