"""Immutable pieces, named by their content. Each is a Zarr v3 array of one chunk.

The bytes are written and read here rather than through the zarr package, which costs over a millisecond for each
array that it opens and each chunk that it reads, and which reads a missing chunk as zeros.
"""

import json
import os
import uuid
from typing import Any

import fsspec
import google_crc32c
import numpy as np
from fsspec.implementations.local import LocalFileSystem
from numcodecs import blosc

from nanoatlas.core.columns import Table, size
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import digest
from nanoatlas.core.output import PathLike

Ref = int
"""The name of a piece. 0 stands for an empty table."""

_LEVEL = 1
_BLOCK = 2**16
_INT32 = np.iinfo(np.int32)
blosc.use_threads = False  # tasks are parallel already, and blosc's threads would order its blocks by chance


def piece_path(ref: Ref) -> str:
    return f"pieces/{ref:016x}"


class Depot:
    """The files of one store, at a local path or an fsspec URL."""

    def __init__(self, location: PathLike, name: str | None = None) -> None:
        self.name = name or os.fspath(location)
        try:
            if "://" in os.fspath(location):
                self.fs, self.root = fsspec.url_to_fs(location)
            else:
                self.fs, self.root = LocalFileSystem(), os.path.abspath(os.path.expanduser(location))
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot be reached: {error}", "check the URL and its fsspec package", location) from error
        self.local = isinstance(self.fs, LocalFileSystem)
        self.url = self.root if self.local else os.fspath(location)

    def __reduce__(self) -> tuple:
        return Depot, (self.url, self.name)

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes:
        return self.fs.cat_file(self.path(name), start, stop)

    def write(self, name: str, data: bytes, durable: bool = True) -> None:
        """Readers see all of `data` or none. A durable file also outlives a power cut."""
        path = self.path(name)
        if not self.local:
            self.fs.pipe_file(path, data)
            return
        os.makedirs(os.path.dirname(path), exist_ok=True)
        draft = f"{path}.{uuid.uuid4().hex}.tmp"
        try:
            with open(draft, "wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            if os.path.exists(draft):
                os.remove(draft)

    def remove(self, name: str) -> None:
        if self.fs.exists(self.path(name)):
            self.fs.rm(self.path(name), recursive=True)

    def put_array(self, array: np.ndarray, attributes: dict[str, Any] | None = None) -> Ref:
        array = np.ascontiguousarray(array)
        chunk = blosc.compress(array, b"zstd", _LEVEL, blosc.SHUFFLE, _BLOCK) if array.size else b""
        metadata = json.dumps(_metadata(array, attributes or {}), separators=(",", ":")).encode()
        ref = digest(metadata + chunk)
        if chunk:
            checksum = google_crc32c.value(chunk).to_bytes(4, "little")
            self.write(f"{piece_path(ref)}/c{'.0' * array.ndim}", chunk + checksum)
        self.write(f"{piece_path(ref)}/zarr.json", metadata)
        return ref

    def get_array(self, ref: Ref) -> tuple[np.ndarray, dict[str, Any]]:
        """An array and its attributes. Raises InputError, naming the file, if any byte is missing or changed."""
        name = f"{piece_path(ref)}/zarr.json"
        try:
            metadata = json.loads(self.read(name))
            array, chunk = np.empty(metadata["shape"], metadata["data_type"]), b""
            if array.size:
                data = self.read(name := f"{piece_path(ref)}/c{'.0' * array.ndim}")
                if google_crc32c.value(chunk := data[:-4]).to_bytes(4, "little") != data[-4:] or not chunk:
                    raise ValueError("its checksum differs")
                blosc.decompress(chunk, array)
            name = f"{piece_path(ref)}/zarr.json"
            if _fingerprint(metadata) != metadata["attributes"]["checksum"]:
                raise ValueError("its checksum differs")
        except (FileNotFoundError, ValueError, KeyError, TypeError, RuntimeError, MemoryError) as error:
            fault = "missing" if isinstance(error, FileNotFoundError) else "damaged"
            remedy = "restore it from a copy, or build the store again"
            raise InputError(f"{name} is {fault}", remedy, self.name, code=f"{fault}-piece") from error
        return array, metadata["attributes"]

    def put(self, table: Table) -> Ref:
        """Integer columns as the rows of one array. A column with a single value is kept as an attribute."""
        if not size(table):
            return 0
        extremes = {name: (int(table[name].min()), int(table[name].max())) for name in sorted(table)}
        varying = [name for name, (low, high) in extremes.items() if low != high]
        wide = [name for name, (low, high) in extremes.items() if low < _INT32.min or high > _INT32.max]
        array = np.empty((len(varying), size(table)), np.int64 if set(wide) & set(varying) else np.int32)
        for row, name in zip(array, varying, strict=True):
            np.copyto(row, table[name], casting="same_kind")
        constants = {name: low for name, (low, high) in extremes.items() if low == high}
        return self.put_array(array, {"columns": varying, "constants": constants, "wide": wide})

    def get(self, ref: Ref) -> Table:
        """Columns come back as int32, or as int64 where their values need it."""
        if not ref:
            return {}
        array, attributes = self.get_array(ref)
        types = dict.fromkeys(attributes["wide"], np.int64)
        narrow = array.dtype == np.int32
        table = {
            name: row if narrow else row.astype(types.get(name, np.int32))
            for name, row in zip(attributes["columns"], array, strict=True)
        }
        for name, value in attributes["constants"].items():
            table[name] = np.full(array.shape[1], value, types.get(name, np.int32))
        return table

    def put_json(self, value: Any) -> Ref:
        """JSON as an array of UTF-8 bytes. An array inside it becomes a piece of its own, written {"piece": ref}."""
        text = json.dumps(value, sort_keys=True, default=lambda array: {"piece": self.put_array(array)})
        return self.put_array(np.frombuffer(text.encode(), np.uint8), {"encoding": "json"})

    def get_json(self, ref: Ref) -> Any:
        def load(value: dict[str, Any]) -> Any:
            return self.get_array(value["piece"])[0] if value.keys() == {"piece"} else value

        return json.loads(self.get_array(ref)[0].tobytes(), object_hook=load)


def _fingerprint(metadata: dict[str, Any]) -> int:
    """The chunk has its own checksum. This one guards what the chunk's numbers mean."""
    attributes = {key: value for key, value in metadata["attributes"].items() if key != "checksum"}
    return google_crc32c.value(
        json.dumps([metadata["shape"], metadata["data_type"], attributes], sort_keys=True).encode()
    )


def _metadata(array: np.ndarray, attributes: dict[str, Any]) -> dict[str, Any]:
    packing = {"cname": "zstd", "clevel": _LEVEL, "shuffle": "shuffle", "typesize": array.itemsize, "blocksize": _BLOCK}
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(array.shape),
        "data_type": array.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(n, 1) for n in array.shape]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": 0,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": packing},
            {"name": "crc32c"},
        ],
        "attributes": attributes,
    }
    return metadata | {"attributes": attributes | {"checksum": _fingerprint(metadata)}}
