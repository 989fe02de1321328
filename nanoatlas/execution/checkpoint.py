"""The results of finished tasks, kept in the store so that a job can resume.

A result is filed under the fingerprint of all that it depends on. It is written as MessagePack, and read back as the
type that its function is annotated to return. Nothing in a store is ever unpickled or run.
"""

import inspect
import io
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple

import google_crc32c
import msgspec
import numpy as np

from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.write_log import SCRATCH, WriteLog, track_writes

# The codes of our two extension types in MessagePack.
_ARRAY = 1
_RANGE = 2


class Finished(NamedTuple):
    """A task's result, and whether an earlier run had found it already."""

    result: Any
    resumed: bool


class _Saved(msgspec.Struct):
    """The content of a checkpoint: what the task wrote, and its encoded result."""

    pieces: list[ContentHash]
    spill_checksums: dict[str, int]
    result: bytes


@dataclass(frozen=True)
class TaskCheckpoint:
    """The place of one task's result.

    Attributes:
        arrays: The store, or any folder, that keeps it.
        stage: The stage that the task belongs to.
        key: The task's fingerprint.
        needs_spills: Whether the task counts as finished only while the rows that it sent on are still there.
    """

    arrays: ArrayStore
    stage: str
    key: str
    needs_spills: bool = False

    @property
    def file(self) -> str:
        return f"{SCRATCH}/done/{self.stage}/{self.key}"

    def run(self, function: Callable[..., Any], arguments: tuple) -> Finished:
        """Return the saved result of function(*arguments). If there is none, call the function and save that."""
        result_type = _result_type(function)
        earlier = self.recall(result_type)
        if earlier:
            return earlier
        with track_writes(self.stage, self.key) as written:
            result = function(*arguments)
        try:
            encoded = encode(result)
            # Later stages get the result as it is read back, so a resumed job cannot differ from a fresh one.
            result = decode(encoded, result_type)
        except (ValueError, TypeError, OverflowError):
            # A message that names a file in broken Unicode, say. Such a task is run again when the job resumes.
            return Finished(result, resumed=False)
        self._save(encoded, written)
        return Finished(result, resumed=False)

    def save(self, result: Any) -> None:
        """Keep the result of work that was done outside `run`."""
        self._save(encode(result), WriteLog(self.stage, self.key))

    def recall(self, result_type: Any = Any) -> Finished | None:
        """Return the saved result, provided that it and everything that its task wrote are whole."""
        stored = self.arrays.read_if_any(self.file) or b""
        seal, _, content = stored.partition(b"\n")
        if seal != self._seal(content):
            return None
        try:
            saved = msgspec.msgpack.decode(content, type=_Saved)
            for ref in saved.pieces:
                self.arrays.verify(ref)
            if self.needs_spills and not self._has_spills(saved):
                return None
            return Finished(decode(saved.result, result_type), resumed=True)
        except (ValueError, EOFError, RecursionError):
            return None

    def _save(self, encoded: bytes, written: WriteLog) -> None:
        content = msgspec.msgpack.encode(_Saved(sorted(written.pieces), written.spills, encoded))
        self.arrays.write(self.file, self._seal(content) + b"\n" + content, durable=False)

    def _seal(self, content: bytes) -> bytes:
        return sha256(self.key.encode() + content).hexdigest().encode()

    def _has_spills(self, saved: _Saved) -> bool:
        for file, checksum in saved.spill_checksums.items():
            content = self.arrays.read_if_any(file)
            if not content or google_crc32c.value(content) != checksum:
                return False
        return True


def _result_type(function: Callable[..., Any]) -> Any:
    annotation = inspect.signature(function).return_annotation
    if annotation is inspect.Signature.empty:
        return Any
    if isinstance(annotation, str):
        return inspect.signature(function, eval_str=True).return_annotation
    return annotation


def encode(value: Any) -> bytes:
    """Return plain values, dataclasses, named tuples, ranges and numpy arrays as MessagePack."""
    return msgspec.msgpack.encode(value, enc_hook=_encode_extension)


def decode(encoded: bytes, value_type: Any) -> Any:
    """Return what `encode` was given, as this type. Raises ValueError if it is of another."""
    return msgspec.msgpack.decode(encoded, type=value_type, ext_hook=_decode_extension)


def _encode_extension(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, range):
        return msgspec.msgpack.Ext(_RANGE, encode([value.start, value.stop, value.step]))
    if not isinstance(value, np.ndarray):
        raise TypeError(f"a {type(value).__name__} is not plain data")
    file = io.BytesIO()
    np.save(file, value, allow_pickle=False)
    return msgspec.msgpack.Ext(_ARRAY, file.getvalue())


def _decode_extension(code: int, data: memoryview) -> range | np.ndarray:
    if code == _RANGE:
        return range(*decode(bytes(data), tuple[int, int, int]))
    return np.load(io.BytesIO(data), allow_pickle=False)
