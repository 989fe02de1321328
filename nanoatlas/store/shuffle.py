"""Rows on their way from one stage to the next, through scratch files rather than the driver's memory."""

import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from nanoatlas.core.columns import Table, order_by, runs, size
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import TEXT
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.write_log import SCRATCH as SCRATCH
from nanoatlas.store.write_log import track_writes

LOST = "lost-spill"


class ShufflePart(NamedTuple):
    """The rows of one spill that go to one destination."""

    destination: int
    file: str
    start: int
    stop: int
    checksum: int


def spill(arrays: ArrayStore, table: Table, destinations: np.ndarray) -> list[ShufflePart]:
    """Write one file, in which each destination's rows can be read alone.

    Columns are narrowed rather than compressed, because LZ4 took an eighth of a whole build.
    """
    if not size(table):
        return []
    with track_writes() as ledger:
        order, file = order_by(destinations), ledger.next_spill()
    narrow = {name: _narrowed(column) for name, column in table.items()}
    header: dict[str, list] = {name: ["T" if c.dtype == TEXT else c.dtype.str, None, None] for name, c in table.items()}
    columns = []
    for name, column in narrow.items():
        if isinstance(column, int):
            header[name][2] = column
        else:
            header[name][1] = "T" if column.dtype == TEXT else column.dtype.str
            columns.append(column.take(order))
    parts: list[bytes] = []
    parcels, start = [], 0
    for destination, rows in runs(destinations.take(order)):
        texts = [column[rows].tolist() for column in columns if column.dtype == TEXT]
        head = json.dumps([rows.stop - rows.start, header, texts]).encode() + b"\n"
        own = b"".join([head, *(column[rows].view(np.uint8).data for column in columns if column.dtype != TEXT)])
        parcels.append(ShufflePart(int(destination), file, start, start := start + len(own), google_crc32c.value(own)))
        parts.append(own)
    del columns, narrow
    arrays.write(file, data := b"".join(parts), durable=False)
    ledger.spills[file] = google_crc32c.value(data)
    return parcels


def _narrowed(column: np.ndarray) -> np.ndarray | int:
    """An integer column in the smallest type that holds it, or as its one value."""
    if column.dtype.kind != "i":
        return column
    low, high = int(column.min()), int(column.max())
    return low if low == high else column.astype(np.min_scalar_type(min(low, -high - 1)), copy=False)


def by_destination(parcels: Iterable[ShufflePart]) -> dict[int, list[ShufflePart]]:
    sorted_out = defaultdict(list)
    for parcel in parcels:
        sorted_out[parcel.destination].append(parcel)
    return sorted_out


def collect(arrays: ArrayStore, parcels: Iterable[ShufflePart]) -> Table:
    """The rows of all the parcels. A column that some of them lack is zero there."""
    parts = [_unpack(_fetch(arrays, parcel)) for parcel in parcels]
    types: dict[str, np.dtype] = {}
    for _, columns in parts:
        for name, (dtype, _) in columns.items():
            types[name] = dtype if types.get(name, dtype) == dtype else np.promote_types(types[name], dtype)
    table, start = {name: np.zeros(sum(count for count, _ in parts), dtype) for name, dtype in types.items()}, 0
    for count, columns in parts:
        for name, (_, values) in columns.items():
            table[name][start : start + count] = values
        start += count
    return table


def _fetch(arrays: ArrayStore, parcel: ShufflePart) -> bytes:
    """Spills are freed early and never flushed to disk, so a resumed job may find one gone or torn."""
    with suppress(FileNotFoundError):
        if google_crc32c.value(data := arrays.read(parcel.file, parcel.start, parcel.stop)) == parcel.checksum:
            return data
    remedy = "check that all workers share the store's file system, and run the job again"
    raise InputError("this scratch file is missing or damaged", remedy, arrays.path(parcel.file), code=LOST)


def _unpack(data: bytes) -> tuple[int, dict[str, tuple[np.dtype, Any]]]:
    offset = data.index(b"\n") + 1
    count, header, texts = json.loads(data[:offset])
    columns = {}
    for name, (dtype, stored, values) in header.items():
        if stored == "T":
            values = texts.pop(0)
        elif stored:
            values = np.frombuffer(data, stored, count, offset)
            offset += values.nbytes
        columns[name] = np.dtype(dtype), values
    return count, columns
