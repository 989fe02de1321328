"""Compressed streams, told by their first bytes, and how far they may expand."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import zstandard

from nanoatlas.core.errors import InputError

MAX_RATIO = 100  # coordinates shrink 3 to 10 times, and XML up to 30
FREE_BYTES = 2**24  # up to this size, any ratio will do
MAGIC = re.compile(rb"(?P<gzip>\x1f\x8b)|(?P<zstd>\x28\xb5\x2f\xfd)|(?P<xz>\xfd7zXZ\0)|(?P<bzip2>BZh[1-9]1AY&SY)")


class _Zstd:
    """zstandard's own stream reader takes a frame that is cut short for the end of the file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._frame, self._ready = file, zstandard.ZstdDecompressor().decompressobj(), bytearray()

    def read(self, count: int = -1) -> bytes:
        while count < 0 or len(self._ready) < count:
            data = (self._frame.eof and self._frame.unused_data) or self._file.read(2048)  # at most 64 MB once expanded
            if not data:
                if not self._frame.eof:
                    raise EOFError("it ends inside a frame")
                break
            if self._frame.eof:
                self._frame = zstandard.ZstdDecompressor().decompressobj()
            self._ready += self._frame.decompress(data)
        data = bytes(self._ready if count < 0 else self._ready[:count])
        del self._ready[: len(data)]
        return data


def decompressed(file: IO[bytes]) -> Any:
    """Something to `read` the content from: `file` itself if it is not compressed."""
    magic = MAGIC.match(file.read(10))
    file.seek(0)
    readers: dict[object, Any] = {"gzip": gzip.open, "zstd": _Zstd, "xz": lzma.open, "bzip2": bz2.open}
    return readers[magic.lastgroup](file) if magic else file


def damaged(name: str, cause: object) -> InputError:
    problem = f"the compressed data is cut short or damaged ({cause})"
    return InputError(problem, "copy the file again", name, code="cut-short")


@contextmanager
def explaining_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
        if getattr(error, "errno", None):  # the system's fault; gzip and bz2 raise theirs without a number
            raise
        raise damaged(name, error) from error


def check_expansion(expanded: int, stored: int, name: str) -> None:
    if expanded > max(FREE_BYTES, MAX_RATIO * stored):
        problem = f"expands to more than {MAX_RATIO} times its size, which tracings and tables never do"
        raise InputError(problem, "if you trust it, unpack it yourself", name, code="too-large")
