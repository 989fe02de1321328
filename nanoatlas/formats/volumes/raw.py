"""Voxels that follow one another in a file, as they are or in one gzip or bzip2 stream. The last axis is fastest."""

import bz2
import gzip
import threading
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError
from nanoatlas.formats.volumes.volume import Slices, extent


@dataclass(frozen=True)
class RawVoxels:
    """Uncompressed voxels that start `offset` bytes into a file."""

    path: Path
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        needed = self.offset + prod(map(int, self.shape)) * self.dtype.itemsize
        found = self.path.stat().st_size
        if found < needed:
            problem = f"is cut short: it has {found:,} bytes, and its header calls for {needed:,}"
            raise InputError(problem, "copy or save it again", self.path, code="cut-short")

    def __call__(self, index: Slices) -> np.ndarray:
        return np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[index]


class CompressedVoxels:
    """Voxels in a compressed stream, which is read a plane at a time.

    The stream stays open from one call to the next, so that reading slab after slab decompresses it only once.

    Args:
        path: The file.
        stream_offset: Where in the file the stream starts.
        offset: Where in the decompressed stream the voxels start.
        dtype: Their type.
        shape: The length of each axis.
    """

    def __init__(self, path: Path, stream_offset: int, offset: int, dtype: np.dtype, shape: tuple[int, ...]) -> None:
        self.path = path
        self.stream_offset = stream_offset
        self.offset = offset
        self.dtype = dtype
        self.shape = shape
        self._lock = threading.Lock()
        self._open_files = ExitStack()
        self._stream: Any = None

    def __reduce__(self) -> tuple:
        return CompressedVoxels, (self.path, self.stream_offset, self.offset, self.dtype, self.shape)

    def __del__(self) -> None:
        self._open_files.close()

    def __call__(self, index: Slices) -> np.ndarray:
        values = np.empty(extent(index), self.dtype)
        planes = values.reshape(-1, *values.shape[-2:])
        with self._lock:
            for plane, number in zip(planes, plane_numbers(self.shape[:-2], index), strict=True):
                plane[:] = self._read_plane(number)[index[-2:]]
        return values

    def _read_plane(self, number: int) -> np.ndarray:
        plane_bytes = prod(self.shape[-2:]) * self.dtype.itemsize
        start = self.offset + number * plane_bytes
        if self._stream is None or self._stream.tell() > start:
            self._reopen()
        self._stream.seek(start)
        data = self._stream.read(plane_bytes)
        if len(data) < plane_bytes:
            raise EOFError("its voxels end early")
        if number == prod(self.shape[:-2]) - 1:
            self._stream.read(1)  # reaching the end is what checks the stream's checksum
        return np.frombuffer(data, self.dtype).reshape(self.shape[-2:])

    def _reopen(self) -> None:
        self._open_files.close()
        file = self._open_files.enter_context(self.path.open("rb"))
        file.seek(self.stream_offset)
        decompress: Any = bz2.open if file.peek(2).startswith(b"BZ") else gzip.open
        self._stream = self._open_files.enter_context(decompress(file))


def plane_numbers(leading_shape: tuple[int, ...], index: Slices) -> list[int]:
    """Return the numbers of the planes that `index` asks for, where planes are counted along the leading axes."""
    if not leading_shape:
        return [0]
    wanted = [range(part.start, part.stop) for part in index[: len(leading_shape)]]
    return [int(np.ravel_multi_index(place, leading_shape)) for place in product(*wanted)]
