"""The bytes of the store's Zarr v3 arrays. Each array is one file of data beside its zarr.json.

They are written and read here rather than through the zarr package, which costs over a millisecond for each array that
it opens and each chunk that it reads, and which reads a missing chunk as zeros. A test reads every array with zarr.

A table is a shard with one chunk for each column, so that a reader decodes only the columns that it needs.
Every function that reads raises ValueError if a byte has changed.
"""

import json
import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import IO, Any

import google_crc32c
import numpy as np
from numcodecs import blosc

Metadata = dict[str, Any]

CHECKSUM_BYTES = 4
_INDEX_ENTRY_BYTES = 16  # the offset and the length of a chunk in its shard
# With their bits shuffled, LZ4 packs a table's columns nearly as well as Zstandard does, in under half the time.
_COLUMN_COMPRESSION = ("lz4", 5, "bitshuffle")
_ARRAY_COMPRESSION = ("zstd", 1, "shuffle")
_SHUFFLES = {"shuffle": blosc.SHUFFLE, "bitshuffle": blosc.BITSHUFFLE}
_BLOCK_BYTES = 2**16
_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKSUM = {"name": "crc32c"}


def chunk_name(dimensions: int) -> str:
    """Return the name of an array's one file of data."""
    return "c" + ".0" * dimensions


def padded_length(rows: int) -> int:
    """Return the length of a column's chunk. Blosc shuffles bits only where the values are a multiple of eight."""
    return -(-rows // 8) * 8


def encode_chunks(arrays: Sequence[np.ndarray], by_column: bool) -> list[bytes]:
    """Return each array compressed, with its checksum.

    On the main thread Blosc starts threads of its own, which would order its blocks by chance. A piece is named by its
    bytes, so the work goes to another thread.
    """
    if threading.current_thread() is threading.main_thread():
        return _helper(os.getpid()).submit(_encode_chunks, arrays, by_column).result()
    return _encode_chunks(arrays, by_column)


@cache
def _helper(process: int) -> ThreadPoolExecutor:
    """One for each process, because threads do not outlive a fork."""
    return ThreadPoolExecutor(1, "nanoatlas-compress")


def _encode_chunks(arrays: Sequence[np.ndarray], by_column: bool) -> list[bytes]:
    compressor, level, shuffle = _COLUMN_COMPRESSION if by_column else _ARRAY_COMPRESSION
    chunks = []
    for array in arrays:
        compressed = blosc.compress(array, compressor.encode(), level, _SHUFFLES[shuffle], _BLOCK_BYTES)
        chunks.append(_with_checksum(compressed))
    return chunks


def decode_chunk(chunk: bytes, shape: Sequence[int], dtype: str) -> np.ndarray:
    """Return the array that a chunk holds."""
    compressed = checked(chunk)
    array = np.empty(shape, dtype)
    stated_bytes = int.from_bytes(compressed[4:8], "little")
    if array.dtype.hasobject or stated_bytes != array.nbytes:
        raise ValueError("the chunk is not of this array")
    try:
        blosc.decompress(compressed, array)
    except RuntimeError as error:
        raise ValueError("the chunk cannot be decompressed") from error
    return array


def _with_checksum(data: bytes) -> bytes:
    return data + google_crc32c.value(data).to_bytes(CHECKSUM_BYTES, "little")


def checked(chunk: bytes) -> bytes:
    """Return a chunk without its checksum, which must match."""
    data = chunk[:-CHECKSUM_BYTES]
    if not data or google_crc32c.value(data) != int.from_bytes(chunk[-CHECKSUM_BYTES:], "little"):
        raise ValueError("its checksum differs")
    return data


def join_shard(chunks: list[bytes]) -> bytes:
    """Return the chunks end to end, followed by their index."""
    lengths = np.array([len(chunk) for chunk in chunks])
    offsets = np.cumsum(lengths) - lengths
    index = np.column_stack([offsets, lengths]).astype("<u8")
    return b"".join([*chunks, _with_checksum(index.tobytes())])


def read_chunks(shard: IO[bytes], count: int, wanted: Sequence[int]) -> list[bytes]:
    """Return some of a shard's `count` chunks."""
    index_bytes = count * _INDEX_ENTRY_BYTES + CHECKSUM_BYTES
    shard_bytes = shard.seek(0, os.SEEK_END)
    shard.seek(max(shard_bytes - index_bytes, 0))
    index = np.frombuffer(checked(shard.read()), "<u8").reshape(count, 2).tolist()
    chunks = []
    for place in wanted:
        offset, length = index[place]
        if offset + length > shard_bytes:
            raise ValueError("it is cut short")
        shard.seek(offset)
        chunks.append(shard.read(length))
    return chunks


def encode_metadata(shape: Sequence[int], dtype: np.dtype, attributes: dict[str, Any]) -> bytes:
    """Return an array's zarr.json. The attribute `by_column` makes it a shard with a chunk for each of its rows."""
    by_column = attributes.get("by_column")
    compressor, level, shuffle = _COLUMN_COMPRESSION if by_column else _ARRAY_COMPRESSION
    compression = {
        "cname": compressor,
        "clevel": level,
        "shuffle": shuffle,
        "typesize": dtype.itemsize,
        "blocksize": _BLOCK_BYTES,
    }
    codecs: list[dict] = [_LITTLE_ENDIAN, {"name": "blosc", "configuration": compression}, _CHECKSUM]
    chunk_shape = [max(length, 1) for length in shape]
    if by_column:
        chunk_shape[1] = padded_length(shape[1])
        sharding = {"chunk_shape": [1, chunk_shape[1]], "codecs": codecs, "index_codecs": [_LITTLE_ENDIAN, _CHECKSUM]}
        codecs = [{"name": "sharding_indexed", "configuration": sharding}]
    metadata: Metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": 0,
        "codecs": codecs,
        "attributes": attributes,
    }
    metadata["attributes"] = attributes | {"checksum": _metadata_checksum(metadata)}
    return json.dumps(metadata, separators=(",", ":")).encode()


def decode_metadata(text: bytes) -> Metadata:
    """Return an array's zarr.json, parsed."""
    try:
        metadata = json.loads(text)
        is_intact = _metadata_checksum(metadata) == metadata["attributes"]["checksum"]
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError("it describes no array") from error
    if not is_intact:
        raise ValueError("its checksum differs")
    return metadata


def _metadata_checksum(metadata: Metadata) -> int:
    """The data have their own checksums. This one guards what their numbers mean."""
    attributes = dict(metadata["attributes"])
    attributes.pop("checksum", None)
    meaning = [metadata["shape"], metadata["data_type"], attributes]
    return google_crc32c.value(json.dumps(meaning, sort_keys=True).encode())
