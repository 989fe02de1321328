"""Neuroglancer's shards: an index of minishards, each of which lists the ids, gaps and sizes of its chunks."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nanoatlas.formats.io.compression import FREE_BYTES, MAX_RATIO, check_expansion, damaged, explaining_damage

MAX_BYTES = 2**30

_INDEX_ENTRY_BYTES = 16  # where a minishard's list begins and ends
_LIST_ENTRY_BYTES = 24  # a chunk's id, gap and size
_GZIP_WINDOW = 31


class Sharding(NamedTuple):
    minishard_bits: int
    lists_are_gzipped: bool
    chunks_are_gzipped: bool


class _Shard:
    def __init__(self, data: bytes, sharding: Sharding, name: str) -> None:
        self._data = data
        self._name = name
        self._index_bytes = _INDEX_ENTRY_BYTES << sharding.minishard_bits
        self._expanded = 0

    def _check_within(self, start: int, size: int) -> None:
        if size < 0 or self._index_bytes + start + size > len(self._data):
            raise damaged(self._name, "its index points past its end")

    def list_spans(self) -> list[list[int]]:
        """Return where the list of each minishard that has any chunks begins and ends."""
        self._check_within(0, 0)
        spans = np.frombuffer(self._data, "<u8", self._index_bytes // 8).reshape(-1, 2)
        return spans[spans[:, 0] != spans[:, 1]].tolist()

    def part(self, start: int, size: int, is_gzipped: bool) -> bytes:
        """Return some bytes after the index."""
        self._check_within(start, size)
        start += self._index_bytes
        part = self._data[start : start + size]
        is_whole = True
        if is_gzipped:
            inflater = zlib.decompressobj(_GZIP_WINDOW)
            with explaining_damage(self._name):
                part = inflater.decompress(part, min(FREE_BYTES + MAX_RATIO * size, MAX_BYTES))
            is_whole = inflater.eof
        self._expanded += len(part)
        check_expansion(self._expanded, len(self._data), self._name)
        if not is_whole:
            raise damaged(self._name, "a chunk has no end")
        return part


def chunks(data: bytes, sharding: Sharding, name: str) -> Iterator[tuple[str, bytes]]:
    """Yield each chunk of a shard with its id. Ids and places are stored as differences from the chunk before."""
    shard = _Shard(data, sharding, name)
    for start, stop in shard.list_spans():
        listing = shard.part(start, stop - start, sharding.lists_are_gzipped)
        if len(listing) % _LIST_ENTRY_BYTES:
            raise damaged(name, "an index has the wrong size")
        id_steps, gaps, sizes = np.frombuffer(listing, "<u8").reshape(3, -1)
        ids = np.cumsum(id_steps).tolist()
        ends = np.cumsum(gaps + sizes).tolist()
        for id, end, size in zip(ids, ends, sizes.tolist(), strict=True):
            yield str(id), shard.part(end - size, size, sharding.chunks_are_gzipped)
