"""Finding input files, and opening them whatever their compression."""

import glob
import io
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO

from nanoatlas.core.errors import InputError
from nanoatlas.core.output import PathLike
from nanoatlas.formats.io.archives import Member, member_bytes
from nanoatlas.formats.io.compression import decompressed, explaining_damage

Paths = PathLike | Iterable[PathLike]
COMPRESSED = (".gz", ".zst", ".zstd", ".bz2", ".xz")
_EXPANSION = 4  # typical of compressed coordinates; only sizes work, never limits it
_SMALL = 2**22


@lru_cache(64)
def split_name(name: str) -> tuple[str, str]:
    """A file name's stem and lower-case suffix, not counting a suffix of compression."""
    stem, suffix = os.path.splitext(os.path.basename(name))
    if suffix.lower() in COMPRESSED or (suffix.lower() == ".txt" and stem.lower().endswith(".swc")):
        stem, suffix = os.path.splitext(stem)
    return stem, suffix.lower()


@dataclass(frozen=True)
class Source:
    """One input file. `path` is absolute, for workers; `name` is what the user typed, for messages."""

    path: str
    name: str
    member: Member | None = None  # where `path` is an archive
    info: bytes = field(default=b"", repr=False)  # of a neuroglancer folder
    swap_prepost: bool = False  # in an SWC synapse footer, 0 means input
    data: bytes | None = field(default=None, repr=False)  # the file's bytes, while it is being read

    @classmethod
    def of(cls, path: PathLike) -> "Source":
        if os.path.isfile(path):
            return cls(os.path.abspath(path), os.fspath(path))
        if not os.path.exists(path):
            raise InputError("no such file or folder", "check the name", path, code="missing")
        if os.path.isdir(path):
            raise InputError("is a folder, where one file is needed", "name the file", path, code="wrong-kind")
        # A pipe could be read only once, and might never end.
        raise InputError("is not an ordinary file", "save its content to one", path, code="wrong-kind")

    @property
    def stem(self) -> str:
        return split_name(self.name)[0]

    @property
    def suffix(self) -> str:
        return split_name(self.name)[1]

    @property
    def stored(self) -> int:
        if self.data is not None:
            return len(self.data)
        return self.member.size if self.member else os.path.getsize(self.path)

    @property
    def size(self) -> int:
        """Roughly how many bytes it holds once decompressed."""
        return self.stored * (_EXPANSION if self.name.lower().endswith(COMPRESSED) else 1)

    def _raw(self, buffering: int = -1) -> IO[bytes]:
        if self.data is not None:
            return io.BytesIO(self.data)
        try:
            return (
                io.BytesIO(member_bytes(self.path, self.member, self.name))
                if self.member
                else open(self.path, "rb", buffering)
            )
        except OSError as error:
            raise InputError(f"cannot be opened: {error.strerror}", "check its permissions", self.name) from error

    def loaded(self) -> "Source":
        """With its bytes in memory if that is cheap, so that telling its format and reading it open it once."""
        with self._raw(buffering=0) as file:
            if not self.member and self.stored > _SMALL:
                return self
            return Source(self.path, self.name, self.member, self.info, self.swap_prepost, file.read())

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._raw() as file:
            if (content := decompressed(file)) is file:
                yield file
            else:
                with explaining_damage(self.name):
                    yield content


def is_hidden(name: str) -> bool:
    """Of a path inside a folder or an archive. macOS adds a hidden twin for each file."""
    return any(part.startswith((".", "__MACOSX")) and part not in (".", "..") for part in name.split("/"))


def matches(paths: Paths) -> Iterator[str]:
    """Each path, or what it matches as a glob pattern. One that matches nothing stays, to be reported."""
    for path in [os.fspath(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]:
        yield from [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True)) or [path]


def folder_files(folder: str) -> Iterator[str]:
    """Every file below a folder, in order, but for hidden ones and those of stores."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot be opened: {error.strerror}", "check its permissions", error.filename) from error

    seen = set()
    for home, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(home)) in seen or (home != folder and "zarr.json" in names):
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not is_hidden(name))
        yield from (os.path.join(home, name) for name in sorted(names) if name[0] != ".")


def find_sources(paths: Paths, suffixes: Collection[str]) -> list[Source]:
    """Files, folders and glob patterns as files, each once. Folders give their files with one of `suffixes`."""
    found: dict[str, Source] = {}
    for path in matches(paths):
        files = [f for f in folder_files(path) if split_name(f)[1] in suffixes] if os.path.isdir(path) else [path]
        if not files:
            problem = f"holds no file that ends in {', '.join(suffixes)}"
            raise InputError(problem, "check the folder", path, code="empty")
        for source in map(Source.of, files):
            found.setdefault(source.path, source)
    return list(found.values())
