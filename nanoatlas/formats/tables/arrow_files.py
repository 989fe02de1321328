"""Tables in Parquet, Feather or Arrow's stream format, which are told by their first bytes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nanoatlas.core.errors import InputError
from nanoatlas.core.units import Scale, stated_scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.cells import column_key, is_text
from nanoatlas.formats.tables.guards import WRITER_KEY
from nanoatlas.formats.tables.rows import BATCH_ROWS, SAMPLE_ROWS, Dialect, Request, Rows, Span, name_columns

PARQUET = "Parquet"
FEATHER = "Feather"
OLD_FEATHER = "Feather 1"
ARROW_FORMATS = {b"PAR1": PARQUET, b"ARRO": FEATHER, b"FEA1": OLD_FEATHER, b"\xff\xff\xff\xff": "Arrow stream"}
MAX_ROWS_PER_BYTE = 100
MAX_UNPACKED_BYTES = 2**30  # a binary table that is itself compressed is unpacked in memory
_DAMAGE = (pa.ArrowException, OSError, UnicodeError)


@contextmanager
def open_seekable(source: Source) -> Iterator[pa.NativeFile]:
    """Open a binary file so that Arrow can read it in any order."""
    if source.is_compressed:
        with source.open() as file:
            data = file.read(MAX_UNPACKED_BYTES)
        if len(data) == MAX_UNPACKED_BYTES:
            raise InputError("unpacks to more than 1 GiB", "unpack it first", source.name, code="too-large")
        yield pa.BufferReader(data)
    elif source.is_local:
        with pa.OSFile(source.path) as native:
            yield native
    else:
        with source.open_raw() as file:
            yield pa.PythonFile(file, mode="r")


def _damaged(source: Source, file_format: str, error: Exception, row: int | None = None) -> InputError:
    problem = f"is a {file_format} file cut short or damaged ({str(error).strip()[:100]})"
    return InputError(problem, "copy it again", source.name, row, "cut-short")


def parquet_row_groups(source: Source) -> list[int]:
    """Return how many rows each row group of a Parquet file has."""
    try:
        with open_seekable(source) as file:
            return _row_group_sizes(pq.ParquetFile(file).metadata, file.size())
    except _DAMAGE as error:
        raise _damaged(source, PARQUET, error) from error


def _row_group_sizes(metadata: pq.FileMetaData, file_bytes: int) -> list[int]:
    """The count of rows sizes a build before any is read, so it must be believable."""
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    if metadata.num_rows != sum(sizes) or not 0 <= metadata.num_rows <= MAX_ROWS_PER_BYTE * file_bytes:
        raise pa.ArrowInvalid(f"it claims {metadata.num_rows:,} rows in {file_bytes:,} bytes")
    return sizes


def read_arrow_file(source: Source, file_format: str, request: Request, span: Span) -> Iterator[Rows]:
    """Yield the batches of a binary table, with only the columns that are needed."""
    if file_format == OLD_FEATHER:
        raise InputError("is in Feather's old version 1", "save it as version 2", source.name, code="wrong-kind")
    next_row = None
    try:
        with open_seekable(source) as file:
            table = _ParquetTable(file, span) if file_format == PARQUET else _IpcTable(file, file_format)
            dialect = _dialect(table.schema, request, source.name)
            needed = request.needed(list(dialect.spellings))
            columns = dict(zip(dialect.spellings, table.schema.names, strict=True))
            columns = {key: name for key, name in columns.items() if key in needed}
            next_row = table.first_row
            batches = table.batches(list(columns.values()), SAMPLE_ROWS if span.is_sample else BATCH_ROWS)
            for batch in islice(batches, 1 if span.is_sample else None):
                batch.validate(full=True)  # a damaged file can hold offsets that point anywhere
                row_numbers = np.arange(next_row, next_row + len(batch))
                yield Rows(pa.table(batch.columns, list(columns)), row_numbers, source.name, dialect)
                next_row += len(batch)
    except _DAMAGE as error:
        raise _damaged(source, file_format, error, next_row) from error


def _dialect(schema: pa.Schema, request: Request, path: str) -> Dialect:
    keys = [column_key(name) for name in schema.names]
    if not request.is_header(keys):
        problem = f"has the columns {', '.join(keys)[:400]}"
        raise InputError(problem, f"it needs {request.wanted}", path, code="columns")
    metadata = schema.metadata or {}
    return Dialect(
        name_columns(schema.names, path, None),
        has_types=True,
        is_verbatim=WRITER_KEY in metadata,
        stated_units=_navis_units(metadata, path),
        recorded_units=_cave_resolution(metadata),
    )


def _navis_units(metadata: dict[bytes, bytes], path: str) -> Scale | None:
    """navis notes the units of each neuron of a node table, under the key ID:units."""
    statements = {value for key, value in metadata.items() if key.endswith(b":units")}
    scales = {stated_scale(statement.decode(errors="replace")) for statement in statements}
    if len(scales) > 1:
        problem = "holds neurons in different units"
        raise InputError(problem, "convert them to one unit in navis, and save them again", path, code="units")
    return scales.pop() if scales else None


def _cave_resolution(metadata: dict[bytes, bytes]) -> Scale | None:
    """CAVE's client notes the voxel size, in nanometres, among a data frame's attributes, and pandas saves those."""
    try:
        attributes = json.loads(metadata.get(b"PANDAS_ATTRS") or b"{}")
        attributes = attributes or json.loads(metadata.get(b"pandas", b"{}")).get("attributes", {})
        resolution = attributes["dataframe_resolution"]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
    return stated_scale(resolution, bare_unit="nm")


class _ParquetTable:
    def __init__(self, file: pa.NativeFile, span: Span) -> None:
        parquet = pq.ParquetFile(file)
        sizes = _row_group_sizes(parquet.metadata, file.size())
        self.file = file
        self.metadata = parquet.metadata
        self.schema = parquet.schema_arrow
        self.row_groups = range(len(sizes)) if span.row_groups is None else span.row_groups
        self.first_row = 1 + sum(sizes[: self.row_groups.start])

    def batches(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]:
        text_columns = [name for name in names if is_text(self.schema.field(name).type)]
        parquet = pq.ParquetFile(self.file, metadata=self.metadata, read_dictionary=text_columns)
        # Dictionaries end a batch at every row group, however small, so those are put together again.
        return _regrouped(parquet.iter_batches(batch_rows, self.row_groups, names, use_threads=False), batch_rows)


class _IpcTable:
    first_row = 1

    def __init__(self, file: pa.NativeFile, file_format: str) -> None:
        self.stored_batches: Any
        if file_format == FEATHER:
            reader = pa.ipc.open_file(file)
            self.stored_batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            reader = pa.ipc.open_stream(file)
            self.stored_batches = reader
        self.schema = reader.schema

    def batches(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]:
        return _regrouped(self._slices(names, batch_rows), batch_rows)

    def _slices(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]:
        for batch in self.stored_batches:
            batch.validate(full=True)  # before anything is copied from it
            for start in range(0, len(batch), batch_rows):
                yield batch.select(names)[start : start + batch_rows]


def _regrouped(batches: Iterator[pa.RecordBatch], most_rows: int) -> Iterator[pa.RecordBatch]:
    held: list[pa.RecordBatch] = []
    held_rows = 0
    for batch in batches:
        if held and held_rows + len(batch) > most_rows:
            yield from pa.Table.from_batches(held).combine_chunks().to_batches()
            held = []
            held_rows = 0
        held.append(batch)
        held_rows += len(batch)
    if held_rows:
        yield from pa.Table.from_batches(held).combine_chunks().to_batches()
