"""Tables as dicts of equally long arrays. A column that a table lacks counts as zeros."""

from collections.abc import Iterable, Iterator

import numpy as np

Table = dict[str, np.ndarray]


def size(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def blank(*names: str) -> Table:
    return {name: np.zeros(0, np.int32) for name in names}


def take(table: Table, rows: np.ndarray | slice) -> Table:
    if isinstance(rows, np.ndarray):
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp, casting="same_kind", copy=False)
        return {name: column.take(rows, axis=0) for name, column in table.items()}  # quicker than indexing
    return {name: column[rows] for name, column in table.items()}


def pick(table: Table, *names: str) -> Table:
    return {name: table[name] for name in names}


def concat(tables: Iterable[Table]) -> Table:
    tables = list(tables)
    types = {name: column.dtype for table in tables for name, column in table.items()}
    return {
        name: np.concatenate([table[name] if name in table else np.zeros(size(table), dtype) for table in tables])
        for name, dtype in types.items()
    }


def xyz(table: Table, prefix: str = "") -> np.ndarray:
    """Three columns as an (n, 3) array."""
    return np.stack([table[prefix + axis] for axis in "xyz"], axis=1)


def xyz_columns(points: np.ndarray, prefix: str = "") -> Table:
    return {prefix + axis: np.ascontiguousarray(points[:, i]) for i, axis in enumerate("xyz")}


def order_by(*keys: np.ndarray) -> np.ndarray:
    """A stable order by integer keys, the first key leading: np.lexsort's result at a fraction of its cost.

    As many leading bits as fit are packed beside the row number and sorted as one word. Only ties need the rest.
    """
    count = len(keys[0])
    if count < 256:
        return np.lexsort(keys[::-1])
    if len(keys) == 1 and (width := int(keys[0].max()) - (low := int(keys[0].min()))) < 2**16:
        narrow = np.subtract(keys[0], low, dtype=np.int64).astype(np.min_scalar_type(width))
        return np.argsort(narrow, kind="stable")  # a radix sort, for types this narrow
    row_bits = count.bit_length()
    free, whole = 63 - row_bits, True
    packed, part = np.zeros(count, np.int64), np.empty(count, np.int64)
    for key in keys:
        low = int(key.min())
        bits = (int(key.max()) - low).bit_length()
        if bits == 0:
            continue
        used = min(bits, free)
        np.subtract(key, low, out=part, dtype=np.int64, casting="unsafe")
        if used < bits:
            np.right_shift(part.view(np.uint64), bits - used, out=part.view(np.uint64))
        packed <<= used
        packed |= part
        free -= used
        if used < bits or free == 0:
            whole = False
            break
    packed <<= row_bits
    packed |= np.arange(count)
    packed.sort()
    order = packed & ((1 << row_bits) - 1)
    if not whole:
        packed >>= row_bits
        same = packed[1:] == packed[:-1]
        tied = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
        rows = order[tied]
        order[tied] = rows[np.lexsort([key[rows] for key in keys[::-1]])]
    return order


def run_starts(*keys: np.ndarray) -> np.ndarray:
    """Where each run of equal keys begins."""
    new = np.zeros(len(keys[0]), bool)
    new[:1] = True
    for key in keys:
        new[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(new)


def run_lengths(starts: np.ndarray, total: int) -> np.ndarray:
    return np.diff(starts, append=total)


def rank_in_run(*keys: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... along each run of equal keys."""
    starts, count = run_starts(*keys), len(keys[0])
    if len(starts) == count:
        return np.zeros(count, np.int32)
    return (np.arange(count) - np.repeat(starts, run_lengths(starts, count))).astype(np.int32)


def runs(key: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Each value of a sorted key, with its rows."""
    starts = run_starts(key).tolist()
    for start, stop in zip(starts, [*starts[1:], len(key)], strict=False):
        yield int(key[start]), slice(start, stop)


def split(table: Table, key: np.ndarray) -> Iterator[tuple[int, Table]]:
    """The rows of each value of an integer key, in their order."""
    order = order_by(key)
    table = take(table, order)
    for value, rows in runs(key[order]):
        yield value, take(table, rows)


def span(key: np.ndarray, value: int) -> slice:
    """The rows of one value in a sorted key."""
    value = key.dtype.type(value)  # a Python int would make numpy widen the whole key first
    return slice(int(key.searchsorted(value, "left")), int(key.searchsorted(value, "right")))


def ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """All of range(start, stop), for many pairs, end to end."""
    counts = stops - starts
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def pair_key(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Two non-negative 32-bit columns as one that sorts like the pair."""
    return high.astype(np.int64) << 32 | low


def distinct(values: np.ndarray) -> np.ndarray:
    """np.unique by sorting, which for integers is many times quicker than its hash table."""
    values = np.sort(values)
    return values[run_starts(values)]
