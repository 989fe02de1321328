"""Rows on their way from one stage to the next, through scratch files rather than the driver's memory.

A spill is one file, in which the rows of each destination can be read alone. Its columns are narrowed but not
compressed, because even LZ4 took an eighth of a whole build. Tables of Arrow travel as Arrow IPC streams.
pipelines/exchange.py builds the shuffle of a whole stage from these.
"""

import json
import threading
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import google_crc32c
import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, is_constant, order_by, runs, size
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import TEXT
from nanoatlas.store.arrays import ArrayStore, arrow_bytes
from nanoatlas.store.write_log import LOST_SPILL, track_writes

Rows: TypeAlias = Table | pa.Table

_ENTRY_BYTES = 24  # of a spill's index: the start, the stop and the checksum of one part
_NO_ROWS = (-1, -1, -1)  # which a torn file, full of zeros, does not say by chance
_TEXT = "T"
_THREAD = threading.local()
_ARROW_START = b"\xff"


class ShufflePart(NamedTuple):
    """The rows of one spill that go to one destination."""

    destination: int
    file: str
    start: int
    stop: int
    checksum: int


def row_count(rows: Rows) -> int:
    return size(rows) if isinstance(rows, dict) else len(rows)


def spill(arrays: ArrayStore, rows: Rows, destinations: np.ndarray, indexed: int = 0) -> list[ShufflePart]:
    """Write rows for several destinations as one file, and return its parts.

    Args:
        arrays: The store in whose scratch folder the file goes.
        rows: A table.
        destinations: A number from 0 for each row.
        indexed: If given, the file starts with an index of this many destinations, for `find_part`.
    """
    if not row_count(rows):
        return []
    order = None if is_constant(destinations) else order_by(destinations)
    slices = dict(runs(destinations if order is None else destinations.take(order)))
    if isinstance(rows, dict):
        contents = _encode_columns(rows, order, slices.values())
    else:
        rows = rows if order is None else rows.take(order)
        contents = [[arrow_bytes(rows[part])] for part in slices.values()]
    return _write(arrays, dict(zip(slices, contents, strict=True)), indexed)


def stash(arrays: ArrayStore, rows: Rows) -> list[ShufflePart]:
    """Write rows that all go to one place, and return their one part, or none."""
    return spill(arrays, rows, np.zeros(row_count(rows), np.int8))


def _write(arrays: ArrayStore, contents: dict[int, list], indexed: int) -> list[ShufflePart]:
    """`contents` has the buffers that make up each destination's part."""
    index = np.full((indexed, 3), _NO_ROWS, "<i8")
    buffers = [np.frombuffer(buffer, np.uint8) for each in contents.values() for buffer in each]
    data = _file_buffer(index.nbytes + sum(map(len, buffers)))
    np.concatenate(buffers, out=data[index.nbytes :])
    with track_writes() as log:
        file = log.next_spill()
        parts = []
        stop = index.nbytes
        for destination, own in contents.items():
            start = stop
            stop += sum(map(len, own))
            parts.append(ShufflePart(destination, file, start, stop, google_crc32c.value(data[start:stop])))
        if indexed:
            index[list(contents)] = [(part.start, part.stop, part.checksum) for part in parts]
            data[: index.nbytes] = index.view(np.uint8).ravel()
        arrays.write(file, data.data, durable=False)
        log.spills[file] = google_crc32c.value(data)
    return parts


def _file_buffer(length: int) -> np.ndarray:
    """Each thread uses one buffer again and again, because fresh memory of this size costs more than filling it."""
    if threading.current_thread() is threading.main_thread():  # which would keep it for good
        return np.empty(length, np.uint8)
    if len(getattr(_THREAD, "buffer", ())) < length:
        _THREAD.buffer = np.empty(length + length // 4, np.uint8)
    return _THREAD.buffer[:length]


def _encode_columns(table: Table, order: np.ndarray | None, slices: Iterable[slice]) -> list[list]:
    """Each part is a line of JSON that describes its columns and holds any text, followed by the numbers."""
    described = {}
    numbers = []
    texts = []
    for name, column in table.items():
        stored = _narrowed(column)
        if isinstance(stored, int):
            described[name] = [column.dtype.str, None, stored]
            continue
        stored = np.ascontiguousarray(stored) if order is None else stored.take(order)
        if column.dtype == TEXT:
            described[name] = [_TEXT, _TEXT, None]
            texts.append(stored)
        else:
            described[name] = [column.dtype.str, stored.dtype.str, None]
            numbers.append(stored)
    description = json.dumps(described)
    contents = []
    for rows in slices:
        text_values = json.dumps([column[rows].tolist() for column in texts])
        header = f"[{rows.stop - rows.start}, {description}, {text_values}]\n".encode()
        contents.append([header, *(column[rows].view(np.uint8) for column in numbers)])
    return contents


def _narrowed(column: np.ndarray) -> np.ndarray | int:
    """Return an integer column in the smallest type that holds it, or as its one value."""
    if is_constant(column):
        return int(column[0])
    if column.dtype.kind != "i":
        return column
    low = int(column.min())
    high = int(column.max())
    return column.astype(np.min_scalar_type(min(low, -high - 1)), copy=False)


def by_destination(parts: Iterable[ShufflePart]) -> dict[int, list[ShufflePart]]:
    """Return the parts of each destination."""
    grouped = defaultdict(list)
    for part in parts:
        grouped[part.destination].append(part)
    return grouped


def find_part(arrays: ArrayStore, file: str, destination: int) -> list[ShufflePart]:
    """Return the one part that an indexed spill has for a destination, or none."""
    try:
        entry = arrays.read(file, destination * _ENTRY_BYTES, (destination + 1) * _ENTRY_BYTES)
        start, stop, checksum = np.frombuffer(entry, "<i8").tolist()
    except (FileNotFoundError, ValueError) as error:
        raise _lost(arrays, file) from error
    if (start, stop, checksum) == _NO_ROWS:
        return []
    if not 0 < start < stop < 2**40:
        raise _lost(arrays, file)
    return [ShufflePart(destination, file, start, stop, checksum)]


def collect(arrays: ArrayStore, parts: Iterable[ShufflePart]) -> Table:
    """Return the rows of all the parts. A column that some of them lack is zero there."""
    return _decode_columns([_fetch(arrays, part) for part in parts])


def collect_arrow(arrays: ArrayStore, parts: Iterable[ShufflePart]) -> pa.Table:
    """Return the rows of parts that were Arrow tables. A column that some of them lack is null there."""
    return _decode_arrow([_fetch(arrays, part) for part in parts])


def collect_either(arrays: ArrayStore, parts: Iterable[ShufflePart]) -> Rows:
    """Return the rows of the parts as the kind of table that they were."""
    contents = [_fetch(arrays, part) for part in parts]
    is_arrow = bool(contents) and contents[0].startswith(_ARROW_START)
    return _decode_arrow(contents) if is_arrow else _decode_columns(contents)


def _fetch(arrays: ArrayStore, part: ShufflePart) -> bytes:
    """Spills are freed early and never flushed to disk, so a resumed job may find one gone or torn."""
    try:
        data = arrays.read(part.file, part.start, part.stop)
    except FileNotFoundError as error:
        raise _lost(arrays, part.file) from error
    if google_crc32c.value(data) != part.checksum:
        raise _lost(arrays, part.file)
    return data


def _lost(arrays: ArrayStore, file: str) -> InputError:
    remedy = "check that all workers share the store's file system, and run the job again"
    return InputError("this scratch file is missing or damaged", remedy, arrays.path(file), code=LOST_SPILL)


def _decode_arrow(contents: list[bytes]) -> pa.Table:
    tables = [pa.ipc.open_stream(data).read_all() for data in contents]
    if not tables:
        return pa.table({})
    return pa.concat_tables(tables, promote_options="default").combine_chunks()


def _decode_columns(contents: list[bytes]) -> Table:
    counts = []
    values_by_column: dict[str, dict[int, Any]] = defaultdict(dict)
    dtypes: dict[str, set[str]] = defaultdict(set)
    for place, data in enumerate(contents):
        offset = data.index(b"\n") + 1
        count, described, texts = json.loads(data[:offset])
        counts.append(count)
        for name, (dtype, stored_dtype, values) in described.items():
            if stored_dtype == _TEXT:
                values = texts.pop(0)
            elif stored_dtype:
                values = np.frombuffer(data, stored_dtype, count, offset)
                offset += values.nbytes
            values_by_column[name][place] = values
            dtypes[name].add(dtype)

    starts = [0, *np.cumsum(counts).tolist()]
    table = {}
    for name, by_part in values_by_column.items():
        allocate = np.empty if len(by_part) == len(contents) else np.zeros
        table[name] = allocate(starts[-1], np.result_type(*map(np.dtype, dtypes[name])))
        for place, values in by_part.items():
            table[name][starts[place] : starts[place + 1]] = values
    return table
