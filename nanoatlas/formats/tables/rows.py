"""A batch of a table, and its cells as text, ids and numbers. A cell that is none of these is refused by its line."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError

_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_ABSENT = pa.array(["", "na", "<na>", "n/a", "#n/a", "nan", "none", "null"])
_ROUNDED = r"^[0-9]([.,][0-9]+[eE]\+?|[eE]\+)[0-9]+$|^[0-9]{16,}[.,]0+$"
_TRIPLE = r"^[\[({]?\s*" + r"[\s,;]+".join(rf"(?P<{axis}>[^\s,;\[\](){{}}]+)" for axis in "xyz") + r"\s*[\])}]?$"


def is_absent(text: pa.Array) -> np.ndarray:
    """Which cells are empty, or a program's word for that."""
    return np.asarray(pc.is_in(pc.ascii_lower(text), _ABSENT))


@dataclass
class Rows:
    """`lines` are lines of text, or row numbers from 1 in a binary table."""

    table: pa.Table
    lines: np.ndarray
    path: str
    separator: str = ","

    def where(self, marked: np.ndarray) -> "Rows":
        return self if marked.all() else replace(self, table=self.table.filter(marked), lines=self.lines[marked])

    def refuse(self, bad: Any, column: str, problem: str, remedy: str) -> None:
        """Raise for the first row that is marked in `bad`, if any."""
        if len(rows := np.flatnonzero(np.asarray(bad))):
            try:
                value = self.table[column][rows[0]].as_py()
            except (OverflowError, ValueError):  # a date beyond Python's
                value = self.table[column].type
            problem = f"{column} {str('' if value is None else value)[:40]!r} {problem}"
            raise InputError(problem, remedy, self.path, self.lines[rows[0]], "bad-value")

    def text(self, column: str) -> pa.Array:
        """Trimmed text, "" where absent."""
        try:
            text = pc.utf8_trim_whitespace(pc.fill_null(self.table[column].combine_chunks().cast(pa.string()), ""))
        except pa.ArrowException as error:
            problem = f"the column {column} holds {self.table[column].type}"
            raise InputError(problem, "save it as text or numbers", self.path, code="columns") from error
        if pc.any(pc.starts_with(text, "'")).as_py():  # what keeps a spreadsheet from taking it for a formula or number
            text = pc.replace_substring_regex(text, r"^'(\s*[-=+@]|[0-9]+$)", r"\1")
        if pc.any(pc.starts_with(text, '="')).as_py():
            text = pc.replace_substring_regex(text, r'^="([0-9]+)"$', r"\1")
        return text

    def coded(self, column: str) -> tuple["Rows", np.ndarray]:
        """A column with few values, as a row for each value and the place of every row among those."""
        values = self.table[column].combine_chunks()
        keys = values.indices if pa.types.is_dictionary(values.type) else values
        if not (pa.types.is_integer(keys.type) or keys.type in (pa.string(), pa.large_string(), pa.float64())):
            keys = self.text(column)
        codes = pc.dictionary_encode(keys, null_encoding="encode").indices.to_numpy()
        first = first_rows(codes)
        few = values.take(first)
        few = few.dictionary_decode() if pa.types.is_dictionary(few.type) else few
        return replace(self, table=pa.table({column: few}), lines=self.lines[first]), codes

    def ids(self, column: str, optional: bool = False) -> pa.Array:
        """Ids as text. One that has been through a float is refused, because its last digits may be gone."""
        remedy = "export the table again with the ids as text or integers"
        if pa.types.is_floating((values := self.table[column]).type):
            numbers = values.to_numpy().astype(np.float64)
            whole = 2.0 ** (53 if values.type == pa.float64() else 24)
            self.refuse((np.abs(numbers) >= whole) | (numbers % 1 > 0), column, "is a float, not an id", remedy)
            text = pc.fill_null(pa.array(numbers, from_pandas=True).cast(pa.int64()).cast(pa.string()), "")
        else:
            text = self.text(column)
        if pa.types.is_string(values.type) and not pc.all(pc.ascii_is_alnum(text)).as_py():
            self.refuse(pc.match_substring_regex(text, _ROUNDED), column, "was rounded by a spreadsheet", remedy)
            if pc.all(pc.match_substring_regex(text, r"^(-?[0-9]+[.,]0+)?$")).as_py():  # integers saved as floats
                text = pc.replace_substring_regex(text, r"[.,]0+$", "")
        if not optional:
            self.refuse(pc.equal(text, ""), column, "is empty", "fill it in, or delete the row")
        return text

    def neuron_ids(self, column: str, optional: bool = False) -> pa.Array:
        """A spreadsheet keeps 15 digits and fills up with zeros, which would merge neurons."""
        text = self.ids(column, optional)
        long = pc.and_(pc.greater(pc.binary_length(text), 17), pc.ascii_is_decimal(text))
        if len(few := pc.unique(text.filter(long))) > 2 and pc.all(pc.ends_with(few, "000")).as_py():
            problem = "was rounded by a spreadsheet, for all long ids end in 000"
            self.refuse(long, column, problem, "export the table again with the ids as text or integers")
        return text

    def numbers(self, column: str, optional: bool = False) -> np.ndarray:
        values = self.table[column]
        if not pa.types.is_integer(values.type) and not pa.types.is_floating(values.type):
            values = self.text(column)
            if pc.any(pc.match_substring(values, ",")).as_py():
                self._refuse_thousands(column, values)
                values = pc.replace_substring(values, ",", ".")
            try:
                values = values.cast(pa.float64())
            except pa.ArrowInvalid:
                values = pc.replace_substring(values, "\N{MINUS SIGN}", "-")
                absent = is_absent(values)
                bad = ~absent & ~np.asarray(pc.match_substring_regex(values, _NUMBER))
                self.refuse(bad, column, "is not a number", "write digits with one decimal mark at most")
                values = pc.if_else(absent, None, values).cast(pa.float64())
        numbers = values.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)
        if not np.isfinite(numbers).all():
            self.refuse(
                np.isinf(numbers) if optional else ~np.isfinite(numbers), column, "is not a number", "fill it in"
            )
        return numbers

    def _refuse_thousands(self, column: str, values: pa.Array) -> None:
        """1,234 is ambiguous unless some value of the column shows which mark is the decimal one."""
        commas = pc.match_substring(values, ",")
        grouped = pc.or_(pc.match_substring_regex(values, r"^[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+$"), pc.invert(commas))
        if pc.any(pc.match_substring(values, ".")).as_py() or (self.separator != ";" and pc.all(grouped).as_py()):
            self.refuse(commas, column, "may hold a thousands separator", "save the numbers without one")

    def triples(self, column: str, optional: bool = False) -> list[np.ndarray]:
        """x, y and z from one column: of lists, of records, or of text such as [1 2 3]."""
        values = self.table[column].combine_chunks()
        if pa.types.is_struct(values.type) and {"x", "y", "z"} <= {field.name for field in values.type}:
            parts = [pc.struct_field(values, axis) for axis in "xyz"]
        elif (
            pa.types.is_list(values.type)
            or pa.types.is_large_list(values.type)
            or pa.types.is_fixed_size_list(values.type)
        ):
            wrong = pc.fill_null(pc.not_equal(pc.list_value_length(values), 3), False)
            self.refuse(wrong, column, "is not a point", "give three numbers")
            parts = [pc.list_element(values, i) for i in range(3)]
        else:
            found = pc.extract_regex(text := self.text(column), _TRIPLE)
            self.refuse(np.asarray(found.is_null()) & ~is_absent(text), column, "is not a point", "write it as [x y z]")
            parts = [pc.struct_field(found, axis) for axis in "xyz"]
        return [replace(self, table=pa.table({column: part})).numbers(column, optional) for part in parts]


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each code first occurs, if codes count up in the order of their first occurrence."""
    highest = np.maximum.accumulate(codes)
    return highest.searchsorted(np.arange(highest[-1] + 1 if len(codes) else 0, dtype=codes.dtype))
