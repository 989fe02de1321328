"""Cells as numbers and as points, with a decimal point or a decimal comma."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.formats.tables.cells import (
    Cells,
    all_true,
    any_true,
    cast_or_none,
    is_absent,
    is_list,
    is_text,
    null_where,
)

_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_COORDINATE = r"[^\s,;\[\](){}]+"
_TRIPLE = rf"^[\[({{]?\s*(?P<x>{_COORDINATE})[\s,;]+(?P<y>{_COORDINATE})[\s,;]+(?P<z>{_COORDINATE})\s*[\])}}]?$"
_QUICK_LOOK = 256  # cells
_EVIDENCE_ROWS = 20_000


def grouped_pattern(mark: str) -> str:
    """Return the pattern of a number such as 1,234, in which the mark may separate thousands."""
    return rf"^[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+$"


def fraction_pattern(mark: str) -> str:
    return rf"^[-+]?([0-9]+[{mark}][0-9]*|[{mark}][0-9]+)([eE][-+]?[0-9]+)?$"


def usual_decimal_mark(separator: str) -> str:
    """Spreadsheets separate cells with semicolons in the countries that write decimal commas."""
    return "," if separator == ";" else "."


def proven_decimal_marks(columns: Iterable[pa.ChunkedArray]) -> set[str]:
    """Return the marks that some cell uses in a way that can only be decimal, as 0.125 and 10,5 do."""
    marks = set()
    for column in columns:
        if not is_text(column.type):
            continue
        text = pc.utf8_trim_whitespace(column[:_EVIDENCE_ROWS])
        for mark in ".,":
            is_fraction = pc.match_substring_regex(text, fraction_pattern(mark))
            if any_true(pc.and_not(is_fraction, pc.match_substring_regex(text, grouped_pattern(mark)))):
                marks.add(mark)
    return marks


@dataclass
class DecimalClues:
    """What tells whether 1.234 and 1,234 are fractions, when their own column does not.

    Attributes:
        separator: What separates the table's cells.
        proven_marks: Gives the decimal marks that the table's other cells prove. It is called only if needed.
        usually_whole: Whether the column counts something as small as nanometres or voxels.
    """

    separator: str
    proven_marks: Callable[[], set[str]]
    usually_whole: bool = False


def read_numbers(cells: Cells, clues: DecimalClues, optional: bool = False) -> np.ndarray:
    """Return integers as they are, and other numbers as float64, with NaN for an `optional` one that is absent."""
    values = cells.values
    if not pa.types.is_integer(values.type) and not pa.types.is_floating(values.type):
        integers = cast_or_none(values, pa.int64()) if is_text(values.type) else None
        values = _parse_numbers(cells, clues) if integers is None else integers
    if pa.types.is_signed_integer(values.type) and not values.null_count:
        return values.to_numpy()
    numbers = values.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)
    is_finite = np.isfinite(numbers)
    if not is_finite.all():
        cells.refuse(np.isinf(numbers) if optional else ~is_finite, "is not a number", "fill it in")
    return numbers


def _parse_numbers(cells: Cells, clues: DecimalClues) -> pa.Array:
    text = cells.text()
    numbers = cast_or_none(text, pa.float64())
    if numbers is not None:
        _refuse_thousands(cells, text, ".", clues)
        return numbers

    text = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
    _refuse_thousands(cells, text, ".", clues)
    has_comma = pc.match_substring(text, ",")
    if any_true(has_comma):
        if any_true(pc.match_substring(text, ".")):
            _refuse_as_grouped(cells, pc.and_(has_comma, pc.match_substring(text, ".")))
            _refuse_as_grouped(cells, has_comma)
        _refuse_thousands(cells, text, ",", clues)
        text = pc.replace_substring(text, ",", ".")
    numbers = cast_or_none(text, pa.float64())
    if numbers is not None:
        return numbers

    absent = is_absent(text)
    is_number = np.asarray(pc.match_substring_regex(text, _NUMBER))
    cells.refuse(~absent & ~is_number, "is not a number", "write digits with one decimal mark at most")
    return null_where(absent, text).cast(pa.float64())


def _refuse_thousands(cells: Cells, text: pa.Array, mark: str, clues: DecimalClues) -> None:
    """Refuse a column in which the mark may separate thousands, unless the table shows that it is the decimal one."""
    if not _may_all_be_grouped(text[:_QUICK_LOOK], mark):
        return
    has_mark = pc.match_substring(text, mark)
    if not any_true(has_mark) or not _may_all_be_grouped(text, mark):
        return
    proven = clues.proven_marks()
    if mark in proven:
        return
    is_unusual = mark != usual_decimal_mark(clues.separator)
    is_tiny_count = clues.usually_whole and clues.separator not in ",;"
    # A program that pads fractions with zeros, as in 56.600, would have written 950 as 950.000.
    is_padded = any_true(pc.and_(has_mark, pc.ends_with(text, "0")))
    has_whole_numbers = any_true(pc.match_substring_regex(text, r"^-?[1-9][0-9]{0,2}$"))
    if proven or is_unusual or is_tiny_count or (is_padded and has_whole_numbers):
        _refuse_as_grouped(cells, has_mark)


def _may_all_be_grouped(text: pa.Array, mark: str) -> bool:
    with_mark = text.filter(pc.match_substring(text, mark))
    return all_true(pc.match_substring_regex(with_mark, grouped_pattern(mark)))


def _refuse_as_grouped(cells: Cells, is_bad: pa.Array) -> None:
    remedy = "save the numbers without one, or if these are fractions, with commas between cells and decimal points"
    cells.refuse(is_bad, "may hold a thousands separator", remedy)


def split_points(cells: Cells) -> list[Cells]:
    """Return x, y and z from one column: of lists, of records, or of text such as [1 2 3]."""
    values = cells.values
    if pa.types.is_struct(values.type) and {"x", "y", "z"} <= {field.name for field in values.type}:
        axes = [pc.struct_field(values, axis) for axis in "xyz"]
    elif is_list(values.type):
        is_no_point = pc.fill_null(pc.not_equal(pc.list_value_length(values), 3), False)
        cells.refuse(is_no_point, "is not a point", "give three numbers")
        axes = [pc.list_element(values, index) for index in range(3)]
    else:
        axes = _split_plain_points(cells.raw_text()) or _split_any_points(cells)
    return [cells.holding(axis) for axis in axes]


def _split_plain_points(text: pa.Array) -> list[pa.Array] | None:
    """Split cells as numpy and Python print them, which takes a fifth of a pattern's time. Give None for others."""
    inner = pc.ascii_trim(text, "[]() ")
    if any_true(pc.match_substring(inner[:1], ",")):
        inner = pc.replace_substring(inner, ",", " ")
    fields = pc.ascii_split_whitespace(inner)
    if not all_true(pc.equal(pc.list_value_length(fields), 3)):
        return None
    for number_type in (pa.int64(), pa.float64()):
        numbers = cast_or_none(fields.flatten(), number_type)
        if numbers is not None:
            points = numbers.to_numpy().reshape(-1, 3)
            return [pa.array(axis) for axis in np.ascontiguousarray(points.T)]
    return None


def _split_any_points(cells: Cells) -> list[pa.Array]:
    text = cells.text()
    found = pc.extract_regex(text, _TRIPLE)
    cells.refuse(np.asarray(found.is_null()) & ~is_absent(text), "is not a point", "write it as [x y z]")
    return [pc.struct_field(found, axis) for axis in "xyz"]
