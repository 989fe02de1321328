"""Columns of ids, as Arrow arrays without a Python object for each.

An id is opaque text. Where every id of an array is a plain decimal number (no sign, no leading zero), the array is
int64 instead, which is smaller and quicker: 7 and "7" are the same id. A null stands for no id.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.ids import TEXT
from nanoatlas.formats.tables.cells import Cells, all_true, any_true, cast_or_none, is_absent, is_text, null_where
from nanoatlas.formats.tables.guards import INTEGER_AS_FLOAT, ROUNDED_NUMBER, is_guarded

ROOT_ID_DIGITS = 18
_EXPORT_AGAIN = "export the table again with the ids as text or integers"
_ROUNDED = rf"^{ROUNDED_NUMBER}$|^[0-9]{{16,}}[.,]0+$"
_LONG_ID = r"^[0-9]{18,}$"
_QUICK_LOOK = 64  # cells


def as_text(ids: pa.Array) -> pa.Array:
    return ids.cast(pa.string())


def as_integers(text: pa.Array) -> pa.Array | None:
    """Return text as int64 if all of it is plain decimal numbers, and else None."""
    if not all_true(pc.ascii_is_decimal(text)):
        return None
    with_leading_zero = text.filter(pc.starts_with(text, "0"))
    if any_true(pc.not_equal(with_leading_zero, "0")):
        return None
    return cast_or_none(text, pa.int64())


def compact(text: pa.Array) -> pa.Array:
    """Return ids as int64 where that loses nothing."""
    integers = as_integers(text)
    return text if integers is None else integers


def common_ids(arrays: Sequence[pa.Array]) -> list[pa.Array]:
    """Return arrays of ids with one type: int64 if all of them have it, and else text."""
    if all(array.type == pa.int64() for array in arrays):
        return list(arrays)
    return [as_text(array) for array in arrays]


def concat_ids(arrays: Sequence[pa.Array]) -> pa.Array:
    if not arrays:
        return pa.array([], pa.int64())
    return pa.concat_arrays(common_ids(arrays))


def ids_to_numpy(ids: pa.Array, absent_text: str = "") -> np.ndarray:
    """Return ids as numpy's int64, with -1 for none, or else as its text."""
    if ids.type == pa.int64():
        return pc.fill_null(ids, -1).to_numpy()
    return pc.fill_null(ids, absent_text).to_numpy(zero_copy_only=False).astype(TEXT)


def read_ids(cells: Cells, words_are_absent: bool = False) -> pa.Array:
    """Return a column's ids, with a null for each empty cell.

    Args:
        cells: The column.
        words_are_absent: Whether NA, None and the like stand for no id, as they do where an id is optional.
    """
    values = cells.values
    if pa.types.is_integer(values.type):
        integers = cast_or_none(values, pa.int64())
        is_plain = integers is not None and (pc.min(integers).as_py() or 0) >= 0
        return integers if is_plain else as_text(values)
    if is_text(values.type):
        integers = as_integers(values)
        if integers is not None:
            return integers

    distinct, codes = cells.distinct()
    text = id_text(distinct)
    is_none = np.asarray(pc.equal(text, ""))
    if words_are_absent and not cells.is_verbatim:
        is_none = is_none | is_absent(pc.utf8_trim_whitespace(distinct.raw_text()))
    return compact(null_where(is_none, text)).take(codes)


def read_required_ids(cells: Cells) -> pa.Array:
    ids = read_ids(cells)
    refuse_empty(cells, ids)
    return ids


def refuse_empty(cells: Cells, ids: pa.Array) -> None:
    if ids.null_count:
        cells.refuse(ids.is_null(), "is empty", "fill it in, or delete the row")


def read_optional_ids(cells: Cells) -> pa.Array:
    """Return the ids of nodes or connectors. Tools write -1, NA or nothing where there is none."""
    ids = read_ids(cells, words_are_absent=True)
    if ids.type == pa.int64():
        return ids
    if not cells.is_verbatim and not any_true(is_guarded(cells.raw_text())):
        ids = _without_decimal_zeros(ids, pc.match_substring_regex(ids, f"^{INTEGER_AS_FLOAT}$"))
    return compact(null_where(pc.equal(ids, "-1"), ids))


def read_neuron_ids(cells: Cells, prefix: str = "", words_are_absent: bool = False) -> pa.Array:
    """Return neuron ids as `read_ids` does. `prefix` holds the leading digits that the header states for them all."""
    ids = read_ids(cells, words_are_absent)
    if prefix:
        ids = _with_prefix(cells, ids, prefix)
    if not cells.is_verbatim:
        _refuse_trailing_zeros(cells, ids)
    return ids


def id_text(cells: Cells) -> pa.Array:
    """Return ids as text, with "" for none. One that has been through a float is refused: it may have lost digits."""
    if pa.types.is_floating(cells.values.type):
        return _text_of_floats(cells)
    text = cells.text()
    if cells.is_verbatim or not is_text(cells.values.type) or all_true(pc.ascii_is_alnum(text)):
        return text
    is_unguarded = pc.invert(is_guarded(cells.raw_text()))
    is_rounded = pc.and_(is_unguarded, pc.match_substring_regex(text, _ROUNDED))
    cells.refuse(is_rounded, "was rounded by a spreadsheet", _EXPORT_AGAIN)
    # pandas saves a column of integers as floats once it has a gap.
    is_float = pc.and_(is_unguarded, pc.match_substring_regex(text, f"^{INTEGER_AS_FLOAT}$"))
    if all_true(pc.or_(is_float, is_absent(text))):
        return _without_decimal_zeros(text, is_float)
    return text


def _without_decimal_zeros(text: pa.Array, is_float: pa.Array) -> pa.Array:
    return pc.if_else(is_float, pc.replace_substring_regex(text, r"[.,]0+$", ""), text)


def _text_of_floats(cells: Cells) -> pa.Array:
    numbers = cells.values.to_numpy(zero_copy_only=False).astype(np.float64)
    exact_bits = 53 if cells.values.type == pa.float64() else 24
    with np.errstate(invalid="ignore"):
        is_inexact = (np.abs(numbers) >= 2.0**exact_bits) | (numbers % 1 > 0)
    cells.refuse(is_inexact, "is a float, not an id", _EXPORT_AGAIN)
    integers = pa.array(numbers, from_pandas=True).cast(pa.int64())
    return pc.fill_null(as_text(integers), "")


def _with_prefix(cells: Cells, ids: pa.Array, prefix: str) -> pa.Array:
    """FlyWire Codex saves space by moving the digits that all root ids share into the column's name."""
    if ids.type != pa.int64():  # the rest of an id may start with zeros
        is_number = pc.fill_null(pc.match_substring_regex(ids, r"^[0-9]{1,18}$"), True)
        cells.refuse(pc.invert(is_number), f"is not the rest of an id that starts with {prefix}", "write digits")
        ids = ids.cast(pa.int64())
    limit = 10 ** (ROOT_ID_DIGITS - len(prefix))
    is_short = pc.and_(pc.greater(ids, 0), pc.less(ids, limit))
    return pc.if_else(is_short, pc.add(ids, int(prefix) * limit), ids)


def _refuse_trailing_zeros(cells: Cells, ids: pa.Array) -> None:
    """A spreadsheet keeps 15 digits and fills up with zeros, which would merge neurons."""
    first_few = as_text(ids[:_QUICK_LOOK])
    if any_true(pc.and_not(pc.match_substring_regex(first_few, _LONG_ID), pc.ends_with(first_few, "000"))):
        return
    if ids.type == pa.int64():
        is_long = pc.greater_equal(ids, 10 ** (ROOT_ID_DIGITS - 1))
    else:
        is_long = pc.greater_equal(pc.binary_length(ids), ROOT_ID_DIGITS)
    long_ids = as_text(pc.unique(ids.filter(is_long)))
    long_ids = long_ids.filter(pc.ascii_is_decimal(long_ids))
    if len(long_ids) > 2 and all_true(pc.ends_with(long_ids, "000")):
        problem = "was rounded by a spreadsheet, for all long ids end in 000"
        cells.refuse(pc.is_in(as_text(ids), long_ids), problem, _EXPORT_AGAIN)
