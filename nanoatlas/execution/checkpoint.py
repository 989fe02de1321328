"""The results of finished tasks, kept in the store so that a job can resume.

A result is filed under a hash of all that it depends on, and is written as JSON: a store is data, and never code.
"""

import base64
import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any

import google_crc32c
import numpy as np

import nanoatlas
from nanoatlas.core.errors import InputError
from nanoatlas.formats.io.sources import Source
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.snapshot import Snapshot
from nanoatlas.store.versions import LIBRARIES
from nanoatlas.store.write_log import SCRATCH, track_writes

_ATOMS = {str, int, float, bool, type(None)}
_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_LAYERS = ("core", "formats", "macro", "spatial", "store", "execution", "pairing", "pipelines", "jobs")


@cache
def code_version() -> str:
    """Covers the source itself, so that an edit in a checkout counts as a new release does."""
    home, state = Path(nanoatlas.__file__).parent, sha256(repr([version(name) for name in LIBRARIES]).encode())
    for layer in _LAYERS:
        for file in sorted((home / layer).rglob("*.py")):
            state.update(file.read_bytes())
    return state.hexdigest()


def fingerprint(*values: Any, files: Mapping[str, Any] | None = None) -> str:
    """A hash of plain values and of the code. `files` says what each Source's path holds."""
    return sha256(json.dumps([code_version(), pack(values, files or {})]).encode()).hexdigest()[:32]


def pack(value: Any, files: Mapping[str, Any]) -> Any:
    """Plain data as JSON that keeps its types. Whatever is not an atom becomes [type, parts...]."""
    kind = type(value)
    if kind in _ATOMS:
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return ["array", value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]
    name, parts = _parts(value, files)
    return [name, *(part if type(part) in _ATOMS else pack(part, files) for part in parts)]


def _parts(value: Any, files: Mapping[str, Any]) -> tuple[str, Any]:
    kind = type(value)
    if kind in (list, tuple):
        return kind.__name__, value
    if isinstance(value, tuple):
        return f"{kind.__module__}:{kind.__name__}", value
    if isinstance(value, Mapping):
        return "dict", (part for item in value.items() for part in item)
    if kind in (set, frozenset):
        return kind.__name__, sorted(value)
    if kind is bytes:
        return "bytes", [value.hex()]
    if kind is range:
        return "range", (value.start, value.stop, value.step)
    # These four occur in arguments only. A memo lies in its own store, so which store needs no saying.
    if isinstance(value, ArrayStore | PurePath):
        return ("arrays", ()) if isinstance(value, ArrayStore) else ("path", [str(value)])
    if isinstance(value, Snapshot):
        return "snapshot", [value.manifest]
    if isinstance(value, Source):
        return "source", [*(getattr(value, each.name) for each in fields(value)), files[value.path]]
    if isinstance(value, np.ndarray):
        return "list", value.tolist()
    if is_dataclass(value):
        return f"{kind.__module__}:{kind.__name__}", (getattr(value, each.name) for each in fields(value))
    raise TypeError(f"a {kind.__name__} is not plain data")


def unpack(packed: Any) -> Any:
    if type(packed) is not list:
        return packed
    name = packed[0]
    if name == "array":
        return np.frombuffer(base64.b64decode(packed[3]), packed[1]).reshape(packed[2]).copy()
    parts = [unpack(part) if type(part) is list else part for part in packed[1:]]
    if name in _COLLECTIONS:
        return _COLLECTIONS[name](parts)
    if name == "bytes":
        return bytes.fromhex(*parts)
    if name == "dict":
        return dict(zip(parts[::2], parts[1::2], strict=True))
    return range(*parts) if name == "range" else _record(name, parts)


def _record(name: str, parts: list) -> Any:
    """One of this package's own named tuples or dataclasses, filled in without running any of its code."""
    module, _, title = name.partition(":")
    kind = vars(sys.modules[module])[title]
    if not isinstance(kind, type) or not kind.__module__.startswith("nanoatlas."):
        raise TypeError(f"{name} is not a record")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, parts)
    record: Any = object.__new__(kind)
    for each, part in zip(fields(record), parts, strict=True):
        object.__setattr__(record, each.name, part)
    return record


@dataclass(frozen=True)
class TaskCheckpoint:
    """The place of one task's result."""

    arrays: ArrayStore
    stage: str
    key: str
    needs_spills: bool
    release: str = nanoatlas.__version__  # the driver's, once this has travelled to a worker

    def run(self, function: Callable[..., Any], arguments: tuple) -> tuple[Any, bool]:
        """The result, and whether it was there already."""
        self._check_worker()
        name = f"{SCRATCH}/done/{self.stage}/{self.key}"
        if found := self._recall(name):
            return found[0], True
        with track_writes(self.stage, self.key) as ledger:
            result = function(*arguments)
        text = json.dumps([sorted(ledger.pieces), ledger.spills, pack(result, {})], separators=(",", ":")).encode()
        self.arrays.write(name, self._seal(text) + text, durable=False)
        return result, False

    def _seal(self, text: bytes) -> bytes:
        return sha256(self.key.encode() + text).hexdigest().encode() + b"\n"

    def _recall(self, name: str) -> list:
        """Nothing, unless the memo and every piece that its task wrote are whole."""
        seal, newline, text = (self.arrays.read_if_any(name) or b"").partition(b"\n")
        if seal + newline != self._seal(text):
            return []
        try:
            pieces, spills, packed = json.loads(text)
            for ref in pieces:
                self.arrays.verify(ref)
            for file, checksum in spills.items() if self.needs_spills else ():
                if not (data := self.arrays.read_if_any(file)) or google_crc32c.value(data) != checksum:
                    return []
            return [unpack(packed)]
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return []

    def _check_worker(self) -> None:
        if self.release != nanoatlas.__version__:
            problem = f"a worker has nanoatlas {nanoatlas.__version__}, and this is {self.release}"
            raise InputError(problem, "install the same release on every machine", code="version")
        if self.arrays.read_if_any("zarr.json") is None:
            remedy = "put it on a file system that all machines share, or on object storage"
            raise InputError("a worker cannot see it", remedy, self.arrays.name, code="missing")
