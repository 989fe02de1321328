"""Immutable pieces, named by their content. Each is a Zarr v3 array of one chunk.

The bytes are written and read here rather than through the zarr package, which costs over a millisecond for each
array that it opens and each chunk that it reads, and which reads a missing chunk as zeros.
"""

import json
import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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
from nanoatlas.store.write_log import sync, track_writes

ContentHash = int
"""The name of a piece. 0 stands for an empty table."""

_LEVEL = 1
_BLOCK = 2**16
_INT32 = np.iinfo(np.int32)
blosc.use_threads = False  # tasks are parallel already, and blosc's threads would order its blocks by chance


def piece_path(ref: ContentHash) -> str:
    return f"pieces/{ref:016x}"


class ArrayStore:
    """The files of one store, at a local path or an fsspec URL."""

    def __init__(self, location: PathLike, name: str | None = None) -> None:
        self.name = name or os.fspath(location)
        try:
            if "://" in os.fspath(location):
                self.fs, self.root = fsspec.url_to_fs(location, use_listings_cache=False)  # others write too
            else:
                self.fs, self.root = LocalFileSystem(), os.path.abspath(os.path.expanduser(location))
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot be reached: {error}", "check the URL and its fsspec package", location) from error
        self.local = isinstance(self.fs, LocalFileSystem)
        self.url = self.root if self.local else os.fspath(location)

    def __reduce__(self) -> tuple:
        return ArrayStore, (self.url, self.name)

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    @contextmanager
    def _reaching(self, may_be_absent: bool = True) -> Iterator[None]:
        """Each kind of object storage has errors of its own. They all leave here as OSError, naming the store."""
        try:
            yield
        except Exception as error:
            if self.local or (may_be_absent and isinstance(error, FileNotFoundError)):
                raise
            problem = f"cannot be reached ({error}); check the URL, the bucket and your credentials"
            raise OSError(None, problem, self.name) from error

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes:
        if self.local:  # fsspec's own file objects cost more than reading a small piece does
            with open(self.path(name), "rb") as file:
                file.seek(start or 0)
                return file.read(-1 if stop is None else stop - (start or 0))
        with self._reaching():
            return self.fs.cat_file(self.path(name), start=start, end=stop)

    def read_if_any(self, name: str) -> bytes | None:
        try:
            return self.read(name)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def names(self, folder: str = "") -> list[str]:
        """What a folder holds, if it exists."""
        path = self.path(folder).rstrip("/")
        with suppress(FileNotFoundError, NotADirectoryError), self._reaching():
            entries = (entry.rstrip("/") for entry in self.fs.ls(path, detail=False))
            return [entry.rpartition("/")[2] for entry in entries if entry != path]
        return []

    def refs(self) -> list[ContentHash]:
        """Every piece, in use or not."""
        return [int(name, 16) for name in self.names("pieces") if re.fullmatch("[0-9a-f]{16}", name)]

    def write(self, name: str, data: bytes, durable: bool = True) -> None:
        """Readers see all of `data` or none. A durable file also outlives a power cut."""
        path = self.path(name)
        if not self.local:
            with self._reaching(may_be_absent=False):
                self.fs.pipe_file(path, bytes(data))
            return
        if not os.path.isdir(home := os.path.dirname(path)):
            os.makedirs(home, exist_ok=True)
        draft = f"{path}.{uuid.uuid4().hex}.tmp"
        try:
            with open(draft, "wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(draft, path)
        except BaseException:
            with suppress(OSError):
                os.remove(draft)
            raise
        for folder in (home, os.path.dirname(home)) if durable else ():
            sync(folder, [])

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError), self._reaching():
            if self.fs.exists(path := self.path(name).rstrip("/")):
                self.fs.rm(path, recursive=True)

    def put_array(self, array: np.ndarray, attributes: dict[str, Any] | None = None) -> ContentHash:
        array = np.ascontiguousarray(array)
        chunk = blosc.compress(array, b"zstd", _LEVEL, blosc.SHUFFLE, _BLOCK) if array.size else b""
        metadata = json.dumps(_metadata(array, attributes or {}), separators=(",", ":")).encode()
        ref = digest(metadata + chunk)
        files = ({f"c{'.0' * array.ndim}": chunk + _checksum(chunk)} if chunk else {}) | {"zarr.json": metadata}
        with track_writes() as ledger:
            ledger.pieces.add(ref)
            known = self.local and os.path.exists(self.path(piece_path(ref)))
            for file, data in files.items():
                name = f"{piece_path(ref)}/{file}"
                # A committed version may share this piece, so a good copy is never swapped for one not yet on disk.
                if not known or self.read_if_any(name) != data:
                    self.write(name, data, durable=False)
            if self.local:
                ledger.keep(self.path(piece_path(ref)), list(files))
        return ref

    def _load(self, ref: ContentHash) -> tuple[bytes, dict[str, Any], bytes]:
        """A piece's metadata, as written and as parsed, and its chunk. Both have passed their checksums."""
        name, chunk = f"{piece_path(ref)}/zarr.json", b""
        try:
            metadata = json.loads(text := self.read(name))
            if _fingerprint(metadata) != metadata["attributes"]["checksum"]:
                raise ValueError("its checksum differs")
            if all(metadata["shape"]):
                data = self.read(name := f"{piece_path(ref)}/c{'.0' * len(metadata['shape'])}")
                if not (chunk := data[:-4]) or _checksum(chunk) != data[-4:]:
                    raise ValueError("its checksum differs")
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise self._fault(name, "missing" if isinstance(error, FileNotFoundError) else "damaged") from error
        return text, metadata, chunk

    def _fault(self, name: str, fault: str) -> InputError:
        remedy = "restore it from a copy, or build the store again"
        return InputError(f"{name} is {fault}", remedy, self.name, code=f"{fault}-piece")

    def verify(self, ref: ContentHash) -> int:
        """A piece's size in bytes. Beyond what reading checks, this finds one that is whole but not the one named."""
        text, _, chunk = self._load(ref)
        if digest(text + chunk) != ref:
            raise self._fault(piece_path(ref), "damaged")
        return len(text) + (len(chunk) + 4 if chunk else 0)

    def get_array(self, ref: ContentHash) -> tuple[np.ndarray, dict[str, Any]]:
        """An array and its attributes. Raises InputError, naming the file, if any byte is missing or changed."""
        _, metadata, chunk = self._load(ref)
        try:
            array = np.empty(metadata["shape"], metadata["data_type"])
            if array.dtype.hasobject or (chunk and int.from_bytes(chunk[4:8], "little") != array.nbytes):
                raise ValueError("the chunk is not of this array")
            if chunk:
                blosc.decompress(chunk, array)
        except (ValueError, TypeError, RuntimeError) as error:
            raise self._fault(piece_path(ref), "damaged") from error
        return array, metadata["attributes"]

    def put(self, table: Table) -> ContentHash:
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

    def get(self, ref: ContentHash) -> Table:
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

    def put_json(self, value: Any) -> ContentHash:
        """JSON as an array of UTF-8 bytes. An array inside it becomes a piece of its own, written {"piece": ref}."""
        text = json.dumps(value, sort_keys=True, default=lambda array: {"piece": self.put_array(array)})
        return self.put_array(np.frombuffer(text.encode(), np.uint8), {"encoding": "json"})

    def get_json(self, ref: ContentHash, fetch: Callable[[ContentHash], np.ndarray] | None = None) -> Any:
        def load(value: dict[str, Any]) -> Any:
            if value.keys() != {"piece"} or not isinstance(value["piece"], int):
                return value
            return fetch(value["piece"]) if fetch else self.get_array(value["piece"])[0]

        return json.loads(self.get_array(ref)[0].tobytes(), object_hook=load)


def _checksum(chunk: bytes) -> bytes:
    return google_crc32c.value(chunk).to_bytes(4, "little")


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
