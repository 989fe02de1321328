"""The user's own columns, such as a synapse's size or a neuron's side, as booleans, integers, floats or text.

Text files have no types, and a column's type must not depend on which batch is looked at. So each batch only says
which kinds of cell it has. Those kinds are joined over the whole table, and decide the one type.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from enum import IntFlag, auto

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import Report
from nanoatlas.formats.tables.cells import (
    LONGEST_QUOTE,
    Cells,
    all_true,
    any_true,
    cast_or_none,
    is_absent,
    is_list,
    null_where,
)
from nanoatlas.formats.tables.ids import as_integers
from nanoatlas.formats.tables.numbers import fraction_pattern, grouped_pattern, usual_decimal_mark
from nanoatlas.formats.tables.options import RENAMED_PREFIX, TableOptions
from nanoatlas.formats.tables.rows import Rows

LARGEST_EXACT_FLOAT = 2**53
_ROW_NUMBERS = re.compile(r"unnamed_\d+|index_level_\d+")  # what pandas adds when it saves a data frame
_WORD_FLOAT = r"^[-+]?([0-9]+[eE][-+]?[0-9]+|(?i:inf|infinity))$"
_INTEGER = r"^(0|-?[1-9][0-9]*)$"
_PADDED_INTEGER = r"^[-+]?[0-9]{1,15}$"


class Kind(IntFlag):
    """The kinds of cell that a column may hold. Empty cells are of no kind."""

    BOOLEAN = auto()
    INTEGER = auto()
    LONG_INTEGER = auto()  # which a float would round
    PADDED_INTEGER = auto()  # such as 007, which is a name unless it stands among fractions
    FRACTION = auto()  # with the decimal mark that is usual beside the table's separator
    OTHER_FRACTION = auto()  # with the other mark
    MAYBE_THOUSANDS = auto()  # such as 1,234 with the other mark, which is text unless a cell shows what it means
    TEXT = auto()


NO_KIND = Kind(0)
NUMBERS = Kind.INTEGER | Kind.FRACTION | Kind.OTHER_FRACTION


def type_of(kinds: Kind) -> pa.DataType:
    """Return the narrowest type that holds cells of these kinds without loss."""
    if kinds == Kind.BOOLEAN:
        return pa.bool_()
    if not kinds or kinds & (Kind.TEXT | Kind.BOOLEAN):
        return pa.string()
    if kinds in Kind.INTEGER | Kind.LONG_INTEGER:
        return pa.int64()
    has_fractions = kinds & (Kind.FRACTION | Kind.OTHER_FRACTION)
    is_ambiguous = Kind.MAYBE_THOUSANDS in kinds and Kind.OTHER_FRACTION not in kinds
    if has_fractions and not is_ambiguous and Kind.LONG_INTEGER not in kinds:
        return pa.float64()
    return pa.string()


class SampleMisled(Exception):
    """A table has a column, or a cell, that the sample of its first rows did not foresee."""


@dataclass
class UserColumns:
    """The user's columns of one table or of several, by their keys."""

    kinds: dict[str, int] = field(default_factory=dict)  # plain integers, so that a task's checkpoint can hold them
    names: dict[str, str] = field(default_factory=dict)  # as they are to be shown

    def add(self, rows: Rows, keys: Iterable[str], reserved: Collection[str] = ()) -> None:
        """Take in these columns of a batch. One whose key is `reserved` for our own output gets another name."""
        for key in keys:
            name = rows.spelling(key)
            if key in reserved:
                name = RENAMED_PREFIX + name
                while name in rows.dialect.spellings:
                    name = RENAMED_PREFIX + name
            self.names[key] = max(name, self.names.get(key, name))  # whichever table comes first
            earlier_kinds = self.kinds.get(key, 0)
            self.kinds[key] = earlier_kinds | int(kinds_in(rows, key))

    @property
    def schema(self) -> pa.Schema:
        types = [type_of(Kind(kinds)) for kinds in self.kinds.values()]
        return pa.schema(zip(self.names.values(), types, strict=True))

    def read(self, rows: Rows, keys: Collection[str], report: Report) -> pa.Table:
        """Return a batch's columns with the `schema`. Those that are not among its `keys` are all null.

        Raises:
            SampleMisled: If the batch does not fit the schema.
        """
        if not self.kinds.keys() >= set(keys):
            raise SampleMisled(rows.path)
        columns = []
        for key, kinds in self.kinds.items():
            if key in keys:
                columns.append(_typed(rows, key, Kind(kinds)))
                is_mixed = kinds & NUMBERS and kinds & (Kind.TEXT | Kind.MAYBE_THOUSANDS)
                if is_mixed and not rows.dialect.has_types:
                    _warn_of_text_among_numbers(columns[-1], rows, key, report)
            else:
                columns.append(pa.nulls(len(rows), type_of(Kind(kinds))))
        return pa.Table.from_arrays(columns, schema=self.schema)


def user_keys(names: Iterable[str], used: Collection[str], options: TableOptions) -> list[str]:
    """Return the columns that play no role, and that the user wants kept."""
    unused = [name for name in names if name not in used and not _ROW_NUMBERS.fullmatch(name)]
    return [name for name in unused if options.keeps(name)]


def kinds_in(rows: Rows, key: str) -> Kind:
    cells = rows.cells(key)
    if rows.dialect.has_types:
        return _kinds_of_typed(cells.values)
    integers = as_integers(cells.values)
    if integers is not None:
        return _kinds_of_typed(integers)
    distinct, _ = cells.distinct()
    return _kinds_of_text(_without_absent(distinct).drop_null(), rows.dialect.separator)


def _kinds_of_typed(values: pa.Array) -> Kind:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary
    if pa.types.is_null(values.type):
        return NO_KIND
    if pa.types.is_boolean(values.type):
        return Kind.BOOLEAN
    if pa.types.is_floating(values.type):
        return Kind.FRACTION
    if not pa.types.is_integer(values.type):
        return Kind.TEXT
    lowest, highest = (extreme or 0 for extreme in pc.min_max(values).as_py().values())
    if highest >= 2**63:
        return Kind.TEXT
    return Kind.LONG_INTEGER if max(highest, -lowest) > LARGEST_EXACT_FLOAT else Kind.INTEGER


def _kinds_of_text(text: pa.Array, separator: str) -> Kind:
    kinds = NO_KIND
    is_integer = pc.match_substring_regex(text, _INTEGER)
    if any_true(is_integer):
        integers = cast_or_none(text.filter(is_integer), pa.int64())
        kinds |= Kind.TEXT if integers is None else _kinds_of_typed(integers)
    text = text.filter(pc.invert(is_integer))

    usual_mark = usual_decimal_mark(separator)
    other_mark = "." if usual_mark == "," else ","
    patterns = [
        (Kind.FRACTION, f"{fraction_pattern(usual_mark)}|{_WORD_FLOAT}"),
        (Kind.BOOLEAN, "^(?i:true|false)$"),
        (Kind.PADDED_INTEGER, _PADDED_INTEGER),
    ]
    if separator != ",":  # between commas, "1,5" is more likely a list
        patterns.append((Kind.TEXT, rf"^[-+]?[0-9]+([{other_mark}][0-9]+){{2,}}$"))
        patterns.append((Kind.MAYBE_THOUSANDS, grouped_pattern(other_mark)))
        patterns.append((Kind.OTHER_FRACTION, fraction_pattern(other_mark)))
    for kind, pattern in patterns:
        matches = pc.match_substring_regex(text, pattern)
        if any_true(matches):
            kinds |= kind
            text = text.filter(pc.invert(matches))
    return kinds | Kind.TEXT if len(text) else kinds


def _without_absent(cells: Cells) -> pa.Array:
    text = cells.text()
    return null_where(is_absent(text), text)


def _typed(rows: Rows, key: str, planned: Kind) -> pa.Array:
    """Return a column with the type that its `planned` kinds call for."""
    cells = rows.cells(key)
    arrow_type = type_of(planned)
    if Kind.TEXT in planned:
        return _as_text(cells)
    if not rows.dialect.has_types:
        plain = _plain_numbers(cells.values, arrow_type, rows.dialect.separator)
        if plain is not None:
            return plain
    if type_of(planned | kinds_in(rows, key)) != arrow_type:
        raise SampleMisled(rows.path)

    if arrow_type == pa.string():
        return _as_text(cells)
    if rows.dialect.has_types:
        values = cells.values.cast(arrow_type)
        return null_where(pc.is_nan(values), values) if _has_nan(values) else values
    text = pc.replace_substring(_without_absent(cells), ",", ".")
    return pc.ascii_lower(text).cast(arrow_type)


def _warn_of_text_among_numbers(values: pa.Array, rows: Rows, key: str, report: Report) -> None:
    """Say which cell makes text of a column that is mostly numbers, since `size>100` will not work on it."""
    if values.type != pa.string():
        return
    mark = usual_decimal_mark(rows.dialect.separator)
    text = pc.fill_null(values, "")
    is_number = np.asarray(pc.match_substring_regex(text, f"{_INTEGER}|{fraction_pattern(mark)}"))
    is_other = ~is_number & ~is_absent(text)
    if 0 < is_other.sum() <= is_number.sum():
        row = int(is_other.argmax())
        problem = f"{rows.spelling(key)} {text[row].as_py()[:LONGEST_QUOTE]!r} is no plain number"
        remedy = "if the column should hold numbers, mend or empty such cells"
        report.warn(rows.lines[row], "text-among-numbers", f"{problem}, so the whole column is kept as text", remedy)


def _has_nan(values: pa.Array) -> bool:
    return pa.types.is_floating(values.type) and any_true(pc.is_nan(values))


def _plain_numbers(text: pa.Array, arrow_type: pa.DataType, separator: str) -> pa.Array | None:
    """Return numbers if every cell is plainly of this type, which spares the patterns. Else return None."""
    if arrow_type == pa.int64():
        return as_integers(text)
    if arrow_type != pa.float64() or usual_decimal_mark(separator) != ".":
        return None
    numbers = cast_or_none(text, arrow_type)
    if numbers is None or not all_true(pc.less(pc.abs(numbers), float(LARGEST_EXACT_FLOAT))):
        return None
    return numbers


def _as_text(cells: Cells) -> pa.Array:
    values = cells.values
    if pa.types.is_dictionary(values.type):
        return _as_text(cells.holding(values.dictionary)).take(values.indices)
    text = cast_or_none(values, pa.string())
    if text is None:
        text = _nested_as_text(values)
    text = cells.holding(text).text()
    return null_where(pc.equal(text, ""), text)


def _nested_as_text(values: pa.Array) -> pa.Array:
    """Write lists as [a, b]. Records and raw bytes are rare enough to go through Python."""
    lists = cast_or_none(values, pa.list_(pa.string())) if is_list(values.type) else None
    if lists is not None and not lists.flatten().null_count:
        return pc.binary_join_element_wise("[", pc.binary_join(lists, ", "), "]", "")
    return pa.array([None if value is None else str(value) for value in values.to_pylist()], pa.string())
