"""Opaque ids: their order, and the ids that derive from them."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.jit import kernel

TEXT = np.dtypes.StringDType()
_HEX = np.frombuffer("".join(f"{byte:02x}" for byte in range(256)).encode(), np.uint16)


def id_order(ids: Sequence[str] | np.ndarray) -> np.ndarray:
    """The order that breaks ties and sorts output: as text, but runs of digits compare as numbers (n2, n10)."""
    if isinstance(ids, np.ndarray) and ids.dtype.kind == "i":
        return np.argsort(ids, kind="stable")
    text = pa.array(np.asarray(ids, object), pa.string())
    padded = pc.replace_substring_regex(text, r"([0-9]+)", "0" * 20 + r"\1")
    padded = pc.replace_substring_regex(padded, r"0*([0-9]{20,})", r"\1")
    table = pa.table({"padded": padded, "text": text})
    return pc.sort_indices(table, [("padded", "ascending"), ("text", "ascending")]).to_numpy().astype(np.int64)


def compact_ids(text: pa.Array) -> np.ndarray:
    """Ids as int64 where that loses nothing, else as text."""
    if pc.all(pc.match_substring_regex(text, r"^(0|[1-9][0-9]{0,17})$")).as_py() is not False:
        return pc.cast(text, pa.int64()).to_numpy()
    return text.to_numpy(zero_copy_only=False).astype(TEXT)


def id_text(ids: np.ndarray) -> pa.Array:
    return pc.cast(pa.array(ids if ids.dtype.kind == "i" else ids.astype(object)), pa.string())


def digest(data: bytes) -> int:
    """A positive 63-bit hash that is the same on every machine."""
    return int.from_bytes(blake2b(data, digest_size=8).digest(), "big") >> 1 or 1


def id_keys(ids: Sequence[str] | np.ndarray) -> np.ndarray:
    return np.array([digest(text.encode()) for text in ids], np.int64)


def mix(*columns: np.ndarray) -> np.ndarray:
    """One well-spread uint64 per row of integer columns: the SplitMix64 finaliser, applied after each column."""
    state = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        if column.shape != state.shape:
            raise ValueError("the columns differ in length")
        _stir(state, np.ascontiguousarray(column, np.int32 if column.dtype == np.int32 else np.int64))
    return state


@kernel
def _stir(states: np.ndarray, words: np.ndarray) -> None:
    for i in range(len(states)):
        state = states[i] + np.uint64(np.int64(words[i])) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        states[i] = state ^ state >> np.uint64(31)


def hex_ids(letter: str, values: np.ndarray) -> pa.Array:
    """Hashes as text. The leading letter keeps spreadsheets from taking them for numbers."""
    text = np.empty((len(values), 17), np.uint8)
    text[:, 0] = ord(letter)
    text[:, 1:] = _HEX[values.astype(">u8").view(np.uint8).reshape(-1, 8)].view(np.uint8)
    offsets = np.arange(len(values) + 1, dtype=np.int64) * 17
    return pa.LargeStringArray.from_buffers(len(values), pa.py_buffer(offsets), pa.py_buffer(text.ravel()))
