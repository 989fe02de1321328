"""Tables that are too large to load, for other tools: as a stream of Arrow batches, and as a dask data frame."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import UsageError
from nanoatlas.query import tables, wiring
from nanoatlas.query.views import with_route_lengths
from nanoatlas.store.snapshot import Snapshot

DASK_TABLES = ("synapses", "circuits", "neurons")
PARTITION_ROWS = 2**20


def as_stream(batches: Iterator[pa.Table]) -> pa.RecordBatchReader:
    """Return tables with one schema as the stream that DuckDB and Polars read."""
    first = next(batches)
    records = (batch for table in chain([first], batches) for batch in table.to_batches())
    return pa.RecordBatchReader.from_batches(first.schema, records)


def as_dask_frame(snapshot: Snapshot, name: str) -> Any:
    """Return a whole table as a lazy data frame, each of whose partitions reads its own part of the store."""
    import dask.dataframe

    if name not in DASK_TABLES:
        raise UsageError(f"there is no table {name!r} for dask; use {', '.join(DASK_TABLES)}")
    if name == "circuits":
        snapshot = with_route_lengths(snapshot)
    parts = _synapse_parts(snapshot) if name == "synapses" else _neuron_parts(snapshot)
    reader = _PartitionReader(snapshot, name)
    return dask.dataframe.from_map(reader, parts, meta=reader(range(0)), label=f"nanoatlas-{name}")


def _synapse_parts(snapshot: Snapshot) -> list[range]:
    """Return ranges of blocks that hold about PARTITION_ROWS synapses each."""
    counts = snapshot.blocks["synapse_count"]
    synapses_before = np.cumsum(counts) - counts
    _, starts = np.unique(synapses_before // PARTITION_ROWS, return_index=True)
    return _ranges(starts.tolist(), len(counts))


def _neuron_parts(snapshot: Snapshot) -> list[range]:
    """Return ranges of neuron numbers that hold, on average, at most PARTITION_ROWS neurons and as many circuits."""
    neurons = len(snapshot.catalogue)
    rows = max(neurons, int(snapshot.blocks["synapse_count"].sum()), 1)
    step = max(neurons * PARTITION_ROWS // rows, 1)
    return _ranges(list(range(0, neurons, step)), neurons)


def _ranges(starts: list[int], end: int) -> list[range]:
    stops = [*starts[1:], end]
    return [range(start, stop) for start, stop in zip(starts, stops, strict=False)] or [range(0)]


class _PartitionReader:
    def __init__(self, snapshot: Snapshot, name: str) -> None:
        self._snapshot = snapshot
        self._name = name

    def __dask_tokenize__(self) -> tuple[str, str, str]:
        return self._snapshot.arrays.url, repr(self._snapshot.manifest), self._name

    def __call__(self, part: range) -> Any:
        """Return a range of blocks, or of neuron numbers, as a data frame with the same types in every partition."""
        import pandas as pd

        return pa.concat_tables(self._batches(part)).to_pandas(types_mapper=pd.ArrowDtype)

    def _batches(self, part: range) -> Iterator[pa.Table]:
        snapshot = self._snapshot
        if self._name == "synapses":
            return tables.synapse_batches(snapshot, (snapshot.synapses(block, keep=False) for block in part))
        numbers = np.arange(part.start, part.stop)
        numbers = numbers[snapshot.catalogue.column("present", numbers) > 0]
        if self._name == "neurons":
            return iter([tables.neuron_table(snapshot, numbers)])
        return tables.circuit_batches(snapshot, wiring.circuits_of(snapshot, "efferent", numbers))
