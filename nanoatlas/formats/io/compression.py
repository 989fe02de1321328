"""Compressed streams, which are told by their first bytes, and how far they may expand."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from nanoatlas.core.errors import InputError

MAX_RATIO = 100  # coordinates shrink 3 to 10 times, and XML up to 30
FREE_BYTES = 2**24  # up to this size, any ratio will do
MAGIC = re.compile(rb"(?P<gzip>\x1f\x8b)|(?P<zstd>\x28\xb5\x2f\xfd)|(?P<xz>\xfd7zXZ\0)|(?P<bzip2>BZh[1-9]1AY&SY)")
MAGIC_BYTES = 10

_ZSTD_STEP = 2048  # compressed bytes, which expand to 64 MB at most


class _ZstdFrames(io.RawIOBase):
    """zstandard's own stream reader takes a frame that is cut short for the end of the file. This one does not."""

    def __init__(self, file: IO[bytes]) -> None:
        import zstandard

        self._file = file
        self._decompressor = zstandard.ZstdDecompressor()
        self._frame = self._decompressor.decompressobj()
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            if not self._expand_more():
                return 0
        count = min(len(buffer), len(self._ready))
        buffer[:count] = self._ready[:count]
        self._ready = self._ready[count:]
        return count

    def _expand_more(self) -> bool:
        """Return False at the end of the file."""
        import zstandard

        left_over = self._frame.unused_data if self._frame.eof else b""
        data = left_over or self._file.read(_ZSTD_STEP)
        if not data:
            if not self._frame.eof:
                raise EOFError("it ends inside a frame")
            return False
        if self._frame.eof:
            self._frame = self._decompressor.decompressobj()
        try:
            self._ready = memoryview(self._frame.decompress(data))
        except zstandard.ZstdError as error:
            raise OSError(str(error)) from error
        return True


def _first_bytes(file: Any) -> bytes:
    """Look at the start of a file without using it up."""
    if not file.seekable():
        return file.peek(MAGIC_BYTES)
    head = file.read(MAGIC_BYTES)
    file.seek(0)
    return head


def decompressed(file: IO[bytes]) -> Any:
    """Return a file that gives the content as it is read: `file` itself if that is not compressed."""
    magic = MAGIC.match(_first_bytes(file))
    if not magic:
        return file
    if magic["zstd"]:
        return io.BufferedReader(_ZstdFrames(file))
    if magic["gzip"]:
        return gzip.open(file)
    if magic["xz"]:
        return lzma.open(file)
    return bz2.open(file)


def damaged(name: str, cause: object) -> InputError:
    problem = f"the compressed data is cut short or damaged ({cause})"
    return InputError(problem, "copy the file again", name, code="cut-short")


@contextmanager
def explaining_damage(name: str) -> Iterator[None]:
    """Turn the errors of the decompressors into a message that names the file."""
    try:
        yield
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # the system's fault; the decompressors raise theirs without a number
            raise
        raise damaged(name, error) from error


def check_expansion(expanded: int, stored: int, name: str) -> None:
    if expanded > max(FREE_BYTES, MAX_RATIO * stored):
        problem = f"expands to more than {MAX_RATIO} times its size, which tracings and tables never do"
        raise InputError(problem, "if you trust it, unpack it yourself", name, code="too-large")
