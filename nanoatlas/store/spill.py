"""Rows on their way from one stage to the next, through scratch files rather than the driver's memory."""

import uuid
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, concat, order_by, runs, size
from nanoatlas.core.ids import TEXT
from nanoatlas.store.depot import Depot

SCRATCH = "work/spill"
_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


class Parcel(NamedTuple):
    """The rows of one spill that go to one destination."""

    destination: int
    file: str
    start: int
    stop: int


def spill(depot: Depot, table: Table, destinations: np.ndarray) -> list[Parcel]:
    """Write one file, in which each destination's rows can be read alone."""
    if not size(table):
        return []
    order, file = order_by(destinations), f"{SCRATCH}/{uuid.uuid4().hex}"
    columns = {name: c[order].astype(object) if c.dtype == TEXT else c[order] for name, c in table.items()}
    batch, sink, parcels = pa.record_batch(columns), pa.BufferOutputStream(), []
    for destination, rows in runs(destinations[order]):
        start = sink.tell()
        with pa.ipc.new_stream(sink, batch.schema, options=_OPTIONS) as stream:
            stream.write_batch(batch[rows])
        parcels.append(Parcel(destination, file, start, sink.tell()))
    depot.write(file, sink.getvalue(), durable=False)
    return parcels


def by_destination(parcels: Iterable[Parcel]) -> dict[int, list[Parcel]]:
    sorted_out = defaultdict(list)
    for parcel in parcels:
        sorted_out[parcel.destination].append(parcel)
    return sorted_out


def collect(depot: Depot, parcels: Iterable[Parcel]) -> Table:
    return concat(_unpack(depot.read(parcel.file, parcel.start, parcel.stop)) for parcel in parcels)


def _unpack(data: bytes) -> Table:
    batch = pa.ipc.open_stream(data, options=pa.ipc.IpcReadOptions(use_threads=False)).read_next_batch()
    columns = (column.to_numpy(zero_copy_only=False) for column in batch.columns)
    return {
        name: c.astype(TEXT) if c.dtype == object else c for name, c in zip(batch.schema.names, columns, strict=True)
    }
