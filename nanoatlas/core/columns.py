"""Tables as dicts of equally long arrays, with the sorting and grouping that every stage needs."""

from collections.abc import Iterable, Iterator

import numpy as np

from nanoatlas.core.radix import sort_integers

Table = dict[str, np.ndarray]

_FEW_ROWS = 256  # below this, np.lexsort is the quickest
_MANY_ROWS = 2**14
_RADIX_VALUES = 2**16  # numpy sorts integers this narrow by radix
_WORD_BITS = 63


def size(table: Table) -> int:
    """Return the number of rows."""
    for column in table.values():
        return len(column)
    return 0


def blank(*names: str) -> Table:
    """Return a table with these columns and no rows."""
    return {name: np.zeros(0, np.int32) for name in names}


def take(table: Table, rows: np.ndarray | slice) -> Table:
    """Return some rows, given as row numbers, as a mark for each row, or as a slice."""
    if isinstance(rows, slice):
        return {name: column[rows] for name, column in table.items()}
    if rows.dtype == bool:
        rows = np.flatnonzero(rows)
    rows = rows.astype(np.intp, casting="same_kind", copy=False)
    if len(rows) < _MANY_ROWS:
        return {name: column.take(rows, axis=0) for name, column in table.items()}
    return {name: _take_many(column, rows) for name, column in table.items()}


def _take_many(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """About half the columns of a terminal table have one value, and filling is many times quicker than gathering."""
    return np.full(len(rows), column[0], column.dtype) if is_constant(column) else column.take(rows, axis=0)


def is_constant(column: np.ndarray) -> bool:
    """Return whether a column is of integers or marks, and has one value. For most others that shows at a glance."""
    if column.ndim != 1 or column.dtype.kind not in "ib" or not len(column):
        return False
    first = column[0]
    return bool(first == column[-1] and first == column[len(column) // 2] and (column == first).all())


def take_from_both(first: Table, second: Table, rows: np.ndarray) -> Table:
    """Return `take(concat([first, second]), rows)`, without the copy. Few of the rows should be of the second."""
    in_second = np.flatnonzero(rows >= size(first))
    if not len(in_second):
        return take(first, rows)
    others = take(second, rows[in_second] - size(first))
    if not size(first):
        return others
    table = take(first, np.minimum(rows, size(first) - 1))
    for name in table.keys() | others.keys():
        column = table[name] if name in table else np.zeros(len(rows), np.int32)
        values = others.get(name, np.int32(0))
        table[name] = column.astype(np.result_type(column, values), copy=False)
        table[name][in_second] = values
    return table


def pick(table: Table, *names: str) -> Table:
    """Return these columns, in this order."""
    return {name: table[name] for name in names}


def without(table: Table, *names: str) -> Table:
    """Return all columns but these."""
    return {name: column for name, column in table.items() if name not in names}


def concat(tables: Iterable[Table]) -> Table:
    """Return the rows of several tables as one. A column that some of them lack is zero there.

    The store checks a table against its declared columns before writing it, so a misspelt name does not pass.
    """
    tables = list(tables)
    dtypes = {}
    for table in tables:
        for name, column in table.items():
            dtypes[name] = column.dtype
    joined = {}
    for name, dtype in dtypes.items():
        parts = [table[name] if name in table else np.zeros(size(table), dtype) for table in tables]
        joined[name] = np.concatenate(parts)
    return joined


def from_rows(rows: list[dict[str, int]]) -> Table:
    """Return a table of integers from a dict for each row. A value that a row lacks is zero."""
    names = dict.fromkeys(name for row in rows for name in row)
    table = {}
    for name in names:
        table[name] = np.array([row.get(name, 0) for row in rows], np.int64)
    return table


def with_rows(table: Table, rows: dict[int, dict[str, int]]) -> Table:
    """Return a copy of a table of integers, with new values in some of its rows."""
    changed = {name: column.astype(np.int64) for name, column in table.items()}
    for row, values in rows.items():
        for name, value in values.items():
            changed[name][row] = value
    return changed


def xyz(table: Table, prefix: str = "") -> np.ndarray:
    """Return three columns as an (n, 3) array."""
    return np.stack([table[prefix + axis] for axis in "xyz"], axis=1)


def xyz_columns(points: np.ndarray, prefix: str = "") -> Table:
    """Return an (n, 3) array as three columns."""
    return {prefix + axis: np.ascontiguousarray(points[:, i]) for i, axis in enumerate("xyz")}


def order_by(*keys: np.ndarray) -> np.ndarray:
    """Return the stable order of rows by integer keys, the first key leading.

    This is np.lexsort's result. As many leading bits as fit are packed beside the row number and sorted as one word,
    and only the rows that tie need the rest. benchmarks/primitives.py compares the two.
    """
    count = len(keys[0])
    if count < _FEW_ROWS:
        return np.lexsort(keys[::-1])
    if len(keys) == 1:
        low = int(keys[0].min())
        width = int(keys[0].max()) - low
        if width < _RADIX_VALUES:
            narrow = np.empty(count, np.min_scalar_type(width))
            np.subtract(keys[0], low, out=narrow, dtype=np.int64, casting="unsafe")
            return np.argsort(narrow, kind="stable")

    row_bits = count.bit_length()
    packed, is_complete = _leading_bits(keys, _WORD_BITS - row_bits)
    packed <<= row_bits
    packed |= np.arange(count)
    packed = sort_integers(packed, row_bits)
    order = packed & ((1 << row_bits) - 1)
    if is_complete:
        return order

    packed >>= row_bits
    same_as_next = packed[1:] == packed[:-1]
    is_tied = np.r_[same_as_next, False] | np.r_[False, same_as_next]
    tied = np.flatnonzero(is_tied)
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in keys[::-1]])]
    return order


def _leading_bits(keys: tuple[np.ndarray, ...], free_bits: int) -> tuple[np.ndarray, bool]:
    """Return the first bits of each row's keys as one integer, and whether those are all of its bits."""
    packed = np.zeros(len(keys[0]), np.int64)
    part = np.empty(len(keys[0]), np.int64)
    for key in keys:
        low = int(key.min())
        bits = (int(key.max()) - low).bit_length()
        if bits == 0:
            continue
        used_bits = min(bits, free_bits)
        np.subtract(key, low, out=part, dtype=np.int64, casting="unsafe")
        if used_bits < bits:
            unsigned = part.view(np.uint64)
            unsigned >>= np.uint64(bits - used_bits)
        packed <<= used_bits
        packed |= part
        free_bits -= used_bits
        if used_bits < bits or free_bits == 0:
            return packed, False
    return packed, True


def sorted_by(table: Table, *names: str) -> Table:
    """Return the rows in the order of these columns."""
    return take(table, order_by(*(table[name] for name in names)))


def is_run_start(*keys: np.ndarray) -> np.ndarray:
    """Mark the rows whose keys differ from those of the row before."""
    is_start = np.zeros(len(keys[0]), bool)
    is_start[:1] = True
    for key in keys:
        is_start[1:] |= key[1:] != key[:-1]
    return is_start


def run_starts(*keys: np.ndarray) -> np.ndarray:
    """Return the row at which each run of equal keys begins."""
    return np.flatnonzero(is_run_start(*keys))


def run_lengths(starts: np.ndarray, total: int) -> np.ndarray:
    """Return the number of rows in each run."""
    return np.diff(starts, append=total)


def rank_in_run(*keys: np.ndarray) -> np.ndarray:
    """Return 0, 1, 2, ... along each run of equal keys."""
    is_start = is_run_start(*keys)
    if is_start.all():
        return np.zeros(len(is_start), np.int32)
    rows = np.arange(len(is_start), dtype=np.int32)
    return rows - np.maximum.accumulate(rows * is_start)


def runs(key: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Yield each value of a sorted key, with its rows."""
    starts = run_starts(key)
    stops = [*starts[1:].tolist(), len(key)]
    for value, start, stop in zip(key[starts].tolist(), starts.tolist(), stops, strict=False):
        yield int(value), slice(start, stop)


def rows_by_value(key: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each value of an integer key in any order, with its rows."""
    order = order_by(key)
    for value, part in runs(key.take(order)):
        yield value, order[part]


def split(table: Table, key: np.ndarray) -> Iterator[tuple[int, Table]]:
    """Yield each value of an integer key, with its part of the table."""
    for value, rows in rows_by_value(key):
        yield value, take(table, rows)


def span(key: np.ndarray, value: int) -> slice:
    """Return the rows of one value in a sorted key."""
    return between(key, value, value)


def between(key: np.ndarray, first: int, last: int) -> slice:
    """Return the rows of a sorted key whose values run from `first` to `last`, both included."""
    as_key = key.dtype.type  # a Python int would make numpy widen the whole key first
    start = key.searchsorted(as_key(first), "left")
    stop = key.searchsorted(as_key(last), "right")
    return slice(int(start), int(stop))


def spans(key: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the rows of several values in a sorted key."""
    values = values.astype(key.dtype, copy=False)
    return ranges(key.searchsorted(values, "left"), key.searchsorted(values, "right"))


def ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return all of range(start, stop) for many pairs, end to end."""
    counts = stops - starts
    first_places = np.cumsum(counts) - counts
    return np.arange(counts.sum()) + np.repeat(starts - first_places, counts)


def pair_key(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Return two non-negative 32-bit columns as one that sorts like the pair."""
    key = high.astype(np.int64)
    key <<= 32
    key |= low
    return key


def split_pair_key(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two columns that `pair_key` joined."""
    return (key >> 32).astype(np.int32), key.astype(np.int32)


def distinct(values: np.ndarray) -> np.ndarray:
    """Return np.unique's result by sorting, which for integers is many times quicker than its hash table."""
    values = sort_integers(values.copy())
    return values[is_run_start(values)]


def distinct_with_places(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct integers in order, and the place of each value among them."""
    order = order_by(values)
    in_order = values.take(order)
    is_start = is_run_start(in_order)
    places = np.empty(len(values), np.int32)
    places[order] = np.cumsum(is_start, dtype=np.int32) - 1
    return in_order[is_start], places
