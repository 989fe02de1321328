"""The pieces of a store: Zarr arrays that never change, each named by a hash of its content."""

import io
import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, is_constant, size
from nanoatlas.core.ids import digest
from nanoatlas.store import zarr_bytes
from nanoatlas.store.files import StoreFiles
from nanoatlas.store.root import piece_fault
from nanoatlas.store.write_log import track_writes

ContentHash = int
"""The name of a piece, also called its ref. 0 stands for an empty table."""

_INT32 = np.iinfo(np.int32)


def ref_text(ref: ContentHash) -> str:
    """Return a ref as JSON holds it. Many readers of JSON would round a 64-bit number."""
    return f"{ref:016x}"


def parse_ref(ref: str | int | None) -> ContentHash:
    """Return a ref from JSON, where store format 1 had it as a number."""
    return int(ref, 16) if isinstance(ref, str) else ref or 0


def piece_path(ref: ContentHash) -> str:
    """Return the folder of a piece, within its store."""
    return f"pieces/{ref_text(ref)}"


def arrow_bytes(table: pa.Table) -> pa.Buffer:
    """Return a table as an Arrow IPC stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


class _Piece(NamedTuple):
    metadata_text: bytes
    metadata: zarr_bytes.Metadata
    data_file: str
    data: bytes


class ArrayStore(StoreFiles):
    """Writes arrays, tables and JSON as pieces, and reads them back.

    Reading raises an InputError that names the file if any byte that it needs is missing or has changed.
    """

    def refs(self) -> list[ContentHash]:
        """Return every piece, in use or not."""
        return [int(name, 16) for name in self.names("pieces") if re.fullmatch("[0-9a-f]{16}", name)]

    def put_array(self, array: np.ndarray, attributes: dict[str, Any] | None = None) -> ContentHash:
        """Write an array of numbers."""
        array = np.ascontiguousarray(array)
        metadata = zarr_bytes.encode_metadata(array.shape, array.dtype, attributes or {})
        data = zarr_bytes.encode_chunks([array], by_column=False)[0] if array.size else b""
        return self._put_piece(metadata, array.ndim, data)

    def get_array(self, ref: ContentHash) -> tuple[np.ndarray, dict[str, Any]]:
        """Return an array and its attributes."""
        piece = self._get_piece(ref)
        attributes = piece.metadata["attributes"]
        shape = piece.metadata["shape"]
        with self._reading(piece.data_file):
            if not piece.data:
                return np.empty(shape, piece.metadata["data_type"]), attributes
            if attributes.get("by_column"):
                return np.stack(_rows_of(io.BytesIO(piece.data), piece.metadata, range(shape[0]))), attributes
            return zarr_bytes.decode_chunk(piece.data, shape, piece.metadata["data_type"]), attributes

    def put(self, table: Table) -> ContentHash:
        """Write integer columns as the rows of one array. A column with a single value is kept as an attribute."""
        if not size(table):
            return 0
        varying = []
        wide = []
        constants: dict[str, int | str] = {}
        for name in sorted(table):
            column = table[name]
            if not np.can_cast(column.dtype, np.int32) and (column.min() < _INT32.min or column.max() > _INT32.max):
                wide.append(name)
            if is_constant(column):
                constants[name] = str(column[0]) if name in wide else int(column[0])
            else:
                varying.append(name)
        dtype = np.dtype(np.int64 if set(wide) & set(varying) else np.int32)
        rows = [_padded(table[name], dtype) for name in varying]
        attributes = {"columns": varying, "constants": constants, "wide": wide, "by_column": True}
        metadata = zarr_bytes.encode_metadata((len(varying), size(table)), dtype, attributes)
        data = zarr_bytes.join_shard(zarr_bytes.encode_chunks(rows, by_column=True)) if varying else b""
        return self._put_piece(metadata, 2, data)

    def get(self, ref: ContentHash, columns: Collection[str] | None = None) -> Table:
        """Return a table, or those of `columns` that it has. A column is int32, or int64 where its values need it."""
        if not ref:
            return {}
        holder = self._holder_of(ref)
        _, metadata = holder._get_metadata(ref)
        attributes = metadata["attributes"]
        stored = attributes["columns"]
        places = [place for place, name in enumerate(stored) if columns is None or name in columns]
        rows = holder._get_rows(ref, metadata, places)
        dtypes = dict.fromkeys(attributes["wide"], np.int64)
        table = {}
        for place, row in zip(places, rows, strict=True):
            name = stored[place]
            table[name] = row.astype(dtypes.get(name, np.int32), copy=False)
        for name, value in attributes["constants"].items():
            if columns is None or name in columns:
                table[name] = np.full(metadata["shape"][1], int(value), dtypes.get(name, np.int32))
        return table

    def put_arrow(self, table: pa.Table) -> ContentHash:
        """Write a table with text or nulls, as the bytes of an Arrow IPC stream."""
        if not len(table):
            return 0
        stream = arrow_bytes(table.combine_chunks())
        return self.put_array(np.frombuffer(stream, np.uint8), {"encoding": "arrow"})

    def get_arrow(self, ref: ContentHash) -> pa.Table:
        """Return a table that `put_arrow` wrote."""
        stream, _ = self.get_array(ref)
        with self._reading(piece_path(ref)):
            table = pa.ipc.open_stream(pa.py_buffer(stream)).read_all()
            table.validate(full=True)  # a store is data, and its offsets could point anywhere
        return table

    def put_json(self, value: Any) -> ContentHash:
        """Write JSON as an array of UTF-8 bytes. An array inside it becomes a piece of its own: {"piece": ref}."""

        def put_inner(array: np.ndarray) -> dict[str, str]:
            return {"piece": ref_text(self.put_array(array))}

        text = json.dumps(value, sort_keys=True, default=put_inner)
        return self.put_array(np.frombuffer(text.encode(), np.uint8), {"encoding": "json"})

    def get_json(self, ref: ContentHash, fetch: Callable[[ContentHash], np.ndarray] | None = None) -> Any:
        """Return what `put_json` wrote. `fetch` is called instead of reading each array inside it."""

        def get_inner(value: dict[str, Any]) -> Any:
            if value.keys() != {"piece"} or not isinstance(value["piece"], int | str):
                return value
            inner = parse_ref(value["piece"])
            return fetch(inner) if fetch else self.get_array(inner)[0]

        text, _ = self.get_array(ref)
        return json.loads(text.tobytes(), object_hook=get_inner)

    def verify(self, ref: ContentHash) -> int:
        """Return a piece's size in bytes. Beyond what reading checks, this finds one that is not the one named."""
        piece = self._get_piece(ref)
        chunks = [piece.data] if piece.data else []
        with self._reading(piece.data_file):
            if chunks and piece.metadata["attributes"].get("by_column"):
                count = piece.metadata["shape"][0]
                chunks = zarr_bytes.read_chunks(io.BytesIO(piece.data), count, range(count))
            for chunk in chunks:
                zarr_bytes.checked(chunk)
        if _content_hash(piece.metadata_text, piece.data) != ref:
            raise piece_fault(self, piece_path(ref), "damaged")
        return len(piece.metadata_text) + len(piece.data)

    def _put_piece(self, metadata: bytes, dimensions: int, data: bytes) -> ContentHash:
        ref = _content_hash(metadata, data)
        files = {zarr_bytes.chunk_name(dimensions): data} if data else {}
        files["zarr.json"] = metadata
        self._write_piece(ref, files)
        return ref

    def _write_piece(self, ref: ContentHash, files: dict[str, bytes]) -> None:
        folder = piece_path(ref)
        with track_writes() as log:
            log.pieces.add(ref)
            exists = self.local and os.path.exists(self.path(folder))
            for file, data in files.items():
                name = f"{folder}/{file}"
                # A committed version may share this piece, so a good copy is never swapped for one not yet on disk.
                if not exists or self.read_if_any(name) != data:
                    self.write(name, data, durable=False)
            if self.local:
                log.keep(self.path(folder), list(files))

    def _holder_of(self, ref: ContentHash) -> "ArrayStore":
        """Return the store whose files hold a piece."""
        return self

    def _get_metadata(self, ref: ContentHash) -> tuple[bytes, zarr_bytes.Metadata]:
        metadata_file = f"{piece_path(ref)}/zarr.json"
        with self._reading(metadata_file):
            text = self.read(metadata_file)
            return text, zarr_bytes.decode_metadata(text)

    def _get_rows(self, ref: ContentHash, metadata: zarr_bytes.Metadata, places: list[int]) -> list[np.ndarray]:
        """Return some rows of a two-dimensional array. From a local disk, only their own bytes are read."""
        if not places:
            return []
        data_file = _data_file(ref, metadata)
        with self._reading(data_file), self.open(data_file) as file:
            return _rows_of(file, metadata, places)

    def _get_piece(self, ref: ContentHash) -> _Piece:
        holder = self._holder_of(ref)
        text, metadata = holder._get_metadata(ref)
        data_file = _data_file(ref, metadata)
        if not all(metadata["shape"]):
            return _Piece(text, metadata, data_file, b"")
        with holder._reading(data_file):
            data = holder.read(data_file)
            if not data:
                raise ValueError("it is empty")
        return _Piece(text, metadata, data_file, data)

    @contextmanager
    def _reading(self, file: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError as error:
            raise piece_fault(self, file, "missing") from error
        except (ValueError, TypeError, pa.ArrowException) as error:
            raise piece_fault(self, file, "damaged") from error


def _padded(column: np.ndarray, dtype: np.dtype) -> np.ndarray:
    row = np.empty(zarr_bytes.padded_length(len(column)), dtype)
    np.copyto(row[: len(column)], column, casting="same_kind")
    row[len(column) :] = 0
    return row


def _content_hash(metadata: bytes, data: bytes) -> ContentHash:
    return digest(b"".join([metadata, memoryview(data)[: -zarr_bytes.CHECKSUM_BYTES]]))


def _data_file(ref: ContentHash, metadata: zarr_bytes.Metadata) -> str:
    return f"{piece_path(ref)}/{zarr_bytes.chunk_name(len(metadata['shape']))}"


def _rows_of(file: IO[bytes], metadata: zarr_bytes.Metadata, places: Sequence[int]) -> list[np.ndarray]:
    """Return some rows of a two-dimensional array. Format 1 kept them all in one chunk."""
    shape = metadata["shape"]
    dtype = metadata["data_type"]
    if not metadata["attributes"].get("by_column"):
        array = zarr_bytes.decode_chunk(file.read(), shape, dtype)
        return [array[place] for place in places]
    chunks = zarr_bytes.read_chunks(file, shape[0], places)
    padded_shape = [zarr_bytes.padded_length(shape[1])]
    return [zarr_bytes.decode_chunk(chunk, padded_shape, dtype)[: shape[1]] for chunk in chunks]
