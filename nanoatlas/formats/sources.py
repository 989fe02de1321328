"""Finding input files, and opening them whatever their compression."""

import glob
import gzip
import os
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import zstandard

from nanoatlas.core.errors import InputError
from nanoatlas.core.output import PathLike

Paths = PathLike | Iterable[PathLike]
COMPRESSED = (".gz", ".zst", ".zstd")
_EXPANSION = 4  # typical of compressed coordinates; only sizes work, never limits it


def split_name(name: str) -> tuple[str, str]:
    """A file name's stem and lower-case suffix, not counting a suffix of compression."""
    stem, suffix = os.path.splitext(os.path.basename(name))
    if suffix.lower() in COMPRESSED:
        stem, suffix = os.path.splitext(stem)
    return stem, suffix.lower()


@dataclass(frozen=True)
class Source:
    """One input file. `path` is absolute, for workers; `name` is what the user typed, for messages."""

    path: str
    name: str

    @classmethod
    def of(cls, path: PathLike) -> "Source":
        if not os.path.exists(path):
            raise InputError("no such file or folder", "check the name", path, code="missing")
        if os.path.isdir(path):
            raise InputError("is a folder, where one file is needed", "name the file", path, code="wrong-kind")
        return cls(os.path.abspath(path), os.fspath(path))

    @property
    def stem(self) -> str:
        return split_name(self.name)[0]

    @property
    def suffix(self) -> str:
        return split_name(self.name)[1]

    @property
    def size(self) -> int:
        """Roughly how many bytes it holds once decompressed."""
        return os.path.getsize(self.path) * (_EXPANSION if self.name.lower().endswith(COMPRESSED) else 1)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            try:
                file: Any = stack.enter_context(open(self.path, "rb"))
            except OSError as error:
                raise InputError(f"cannot be opened: {error.strerror}", "check its permissions", self.name) from error
            magic = file.peek(4)[:4]
            if magic[:2] == b"\x1f\x8b":
                file = stack.enter_context(gzip.open(file))
            elif magic == b"\x28\xb5\x2f\xfd":
                file = _Zstd(file)
            try:
                yield file
            except (EOFError, gzip.BadGzipFile, zlib.error, zstandard.ZstdError) as error:
                problem = f"the compressed data is cut short or damaged ({error})"
                raise InputError(problem, "copy the file again", self.name, code="cut-short") from error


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


def find_sources(paths: Paths, suffixes: Collection[str]) -> list[Source]:
    """Files, folders and glob patterns as files, each once. Folders give their files with one of `suffixes`."""
    found: dict[str, Source] = {}
    for path in [os.fspath(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]:
        for match in [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True)) or [path]:
            for file in _folder_files(match, suffixes) if os.path.isdir(match) else [match]:
                source = Source.of(file)
                found.setdefault(source.path, source)
    return list(found.values())


def _folder_files(folder: str, suffixes: Collection[str]) -> list[str]:
    files = []
    for home, folders, names in os.walk(folder):
        folders[:] = sorted(n for n in folders if n[0] != "." and not Path(home, n, "zarr.json").exists())
        files += [os.path.join(home, n) for n in sorted(names) if n[0] != "." and split_name(n)[1] in suffixes]
    if not files:
        raise InputError(f"holds no file that ends in {', '.join(suffixes)}", "check the folder", folder, code="empty")
    return files
