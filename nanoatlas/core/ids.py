"""Opaque ids: their order, their hashes, and the ids that derive from them.

Many ids are held as one Arrow array: of int64 if all are plain numbers, and else of text. 7 and "7" are the same id.
"""

import re
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core import blake
from nanoatlas.core.jit import kernel, kernels_are_loaded, starting_quickly

TEXT = np.dtypes.StringDType()
Ids: TypeAlias = Sequence[str] | np.ndarray | pa.Array

NUMBER_LIMIT = 10**18  # an id below this, written without a sign or a leading zero, is a plain number
_PLAIN_NUMBER = r"^(0|[1-9][0-9]{0,17})$"
_PADDED_DIGITS = 20
_MANY = 2**15  # from here on, compiled code repays the time that it takes to load
_FEW = 2**8
_FEW_IDS = 2**11
_QUICK_START_ROWS = 2**20  # up to here, a command that has loaded no compiled code yet is quicker without
_HEX = np.frombuffer("".join(f"{byte:02x}" for byte in range(256)).encode(), np.uint16)

# The constants of SplitMix64.
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)


def id_text(ids: Ids) -> pa.Array:
    """Return ids as an Arrow array of text."""
    if isinstance(ids, np.ndarray):
        ids = pa.array(ids if ids.dtype.kind == "i" else ids.astype(object))
    elif not isinstance(ids, pa.Array):
        ids = pa.array(ids, pa.string())
    return ids.cast(pa.string())


def is_plain_number(text: pa.Array) -> np.ndarray:
    """Mark the ids that an int64 holds without loss."""
    return np.asarray(pc.match_substring_regex(text, _PLAIN_NUMBER).fill_null(True))


def narrowest_ids(ids: Ids) -> pa.Array:
    """Return ids as an Arrow array of int64 if all are plain numbers, and else of text."""
    if isinstance(ids, pa.Array) and ids.type == pa.int64():
        values = ids.to_numpy()
        if values.min(initial=0) >= 0 and values.max(initial=0) < NUMBER_LIMIT:
            return ids
    text = id_text(ids)
    return text.cast(pa.int64()) if is_plain_number(text).all() else text


def joined_ids(arrays: Iterable[pa.Array]) -> pa.Array:
    """Return several arrays of ids as one, which is of text if any of them is."""
    arrays = [ids for ids in arrays if len(ids)]
    if any(ids.type != pa.int64() for ids in arrays):
        arrays = [id_text(ids) for ids in arrays]
    return pa.concat_arrays(arrays) if arrays else pa.array([], pa.int64())


def id_order(ids: Ids) -> np.ndarray:
    """Return the order that breaks ties and sorts output: as text, but runs of digits compare as numbers (n2, n10)."""
    if isinstance(ids, pa.Array) and ids.type == pa.int64():
        ids = ids.to_numpy()
    if isinstance(ids, np.ndarray) and ids.dtype.kind == "i":
        return np.argsort(ids, kind="stable")
    text = id_text(ids)
    padded = pc.replace_substring_regex(text, r"([0-9]+)", "0" * _PADDED_DIGITS + r"\1")
    padded = pc.replace_substring_regex(padded, rf"0*([0-9]{{{_PADDED_DIGITS},}})", r"\1")
    table = pa.table({"padded": padded, "text": text})
    order = pc.sort_indices(table, [("padded", "ascending"), ("text", "ascending")])
    return order.to_numpy().astype(np.int64)


def id_sort_key(id: object) -> tuple[str, str]:
    """Return a key by which single ids sort as `id_order` sorts many."""
    text = str(id)
    padded = re.sub("[0-9]+", lambda digits: digits[0].lstrip("0").zfill(_PADDED_DIGITS), text)
    return padded, text


def digest(data: bytes) -> int:
    """Return a positive 63-bit hash that is the same on every machine."""
    return int.from_bytes(blake2b(data, digest_size=8).digest(), "big") >> 1 or 1


def id_keys(ids: Ids) -> np.ndarray:
    """Return the key of each id: the `digest` of its text."""
    is_few = len(ids) < (_FEW_IDS if kernels_are_loaded() else _MANY)
    if isinstance(ids, list | tuple) and is_few:
        return np.array([digest(text.encode()) for text in ids], np.int64)
    text = id_text(ids)
    if is_few or pc.max(pc.binary_length(text)).as_py() > blake.BLOCK_BYTES:
        return np.array([digest(each) for each in text.cast(pa.binary()).to_pylist()], np.int64)
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
    digests = blake.short_digests(np.frombuffer(data, np.uint8).copy(), starts.copy())
    return np.maximum((digests >> np.uint64(1)).view(np.int64), 1)


def id_codes(ids: pa.Array) -> np.ndarray:
    """Return one integer for each of some `narrowest_ids`: a plain number is itself, and any other is minus its key."""
    if ids.type == pa.int64():
        return ids.to_numpy()
    is_number = is_plain_number(ids)
    codes = np.empty(len(ids), np.int64)
    codes[is_number] = ids.filter(is_number).cast(pa.int64()).to_numpy()
    codes[~is_number] = -id_keys(ids.filter(~is_number))
    return codes


def mix(*columns: np.ndarray) -> np.ndarray:
    """Return one well-spread uint64 for each row of integer columns: SplitMix64, applied after each column."""
    states = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        if column.shape != states.shape:
            raise ValueError("the columns differ in length")
        if len(states) < _FEW or (starting_quickly() and len(states) < _QUICK_START_ROWS):
            _stir_arrays(states, column.astype(np.int64).view(np.uint64))
        else:
            dtype = np.int32 if column.dtype == np.int32 else np.int64
            _stir(states, np.require(column, dtype, ["C_CONTIGUOUS", "WRITEABLE"]))
    return states


def row_keys(*columns: np.ndarray) -> np.ndarray:
    """Return `mix` as int64, which is what lookups and the store take."""
    return mix(*columns).view(np.int64)


def _stir_arrays(states: np.ndarray, words: np.ndarray) -> None:
    states += words + _GAMMA
    states ^= states >> np.uint64(30)
    states *= _FIRST_FACTOR
    states ^= states >> np.uint64(27)
    states *= _SECOND_FACTOR
    states ^= states >> np.uint64(31)


@kernel
def _stir(states: np.ndarray, words: np.ndarray) -> None:
    """Do as `_stir_arrays` does, in one pass over memory."""
    for i in range(len(states)):
        state = states[i] + np.uint64(np.int64(words[i])) + _GAMMA
        state = (state ^ state >> np.uint64(30)) * _FIRST_FACTOR
        state = (state ^ state >> np.uint64(27)) * _SECOND_FACTOR
        states[i] = state ^ state >> np.uint64(31)


def hex_ids(letter: str, values: np.ndarray) -> pa.Array:
    """Return hashes as text. The leading letter keeps spreadsheets from taking them for numbers."""
    width = 17
    value_bytes = values.astype(">u8").view(np.uint8).reshape(-1, 8)
    text = np.empty((len(values), width), np.uint8)
    text[:, 0] = ord(letter)
    text[:, 1:] = _HEX[value_bytes].view(np.uint8)
    offsets = np.arange(len(values) + 1, dtype=np.int64) * width
    return pa.LargeStringArray.from_buffers(len(values), pa.py_buffer(offsets), pa.py_buffer(text.ravel()))
