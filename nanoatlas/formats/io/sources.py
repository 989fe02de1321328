"""Input files: finding them, and opening them wherever they are and however they are compressed."""

import io
import os
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO

from nanoatlas.core.errors import InputError, warn
from nanoatlas.core.output import note_inputs
from nanoatlas.formats.io.archives import Member, member_bytes
from nanoatlas.formats.io.compression import MAGIC, MAGIC_BYTES, decompressed, explaining_damage
from nanoatlas.formats.io.locations import (
    Paths,
    cannot_open,
    file_size,
    folder_files,
    is_file,
    is_folder,
    is_hidden,
    is_url,
    matches,
    no_such_file,
    open_seekable,
    open_stream,
    read_if_small,
    shown_name,
    url_details,
    url_folder_sizes,
)

__all__ = [
    "COMPRESSED",
    "Paths",
    "Source",
    "find_sources",
    "folder_files",
    "folder_sources",
    "is_document",
    "is_file",
    "is_folder",
    "is_hidden",
    "is_url",
    "matches",
    "name_files",
    "split_name",
]

COMPRESSED = (".gz", ".zst", ".zstd", ".bz2", ".xz")
_USUAL_EXPANSION = 4  # of compressed coordinates; it only sizes work, and never limits it
_SMALL_BYTES = 2**22
_OTHER_TABLE_SUFFIXES = (".txt", ".tab", ".xls", ".xlsm", ".xlsb", ".ods", ".orc", ".avro", ".jsonl", ".ipc", ".pkl")
_DOCUMENT_NAMES = ("readme", "license", "licence", "copying", "citation", "changelog")
_NAMED_IN_MESSAGE = 10


def _split_suffix(name: str) -> tuple[str, str]:
    stem, dot, ending = name.rpartition(".")
    if not stem.strip("."):
        return name, ""
    return stem, dot + ending.lower()


@lru_cache(4096)
def split_name(name: str) -> tuple[str, str]:
    """Return a file name's stem and lower-case suffix, not counting a suffix of compression."""
    stem, suffix = _split_suffix(os.path.basename(name))
    is_swc_as_text = suffix == ".txt" and stem.lower().endswith(".swc")
    if suffix in COMPRESSED or is_swc_as_text:
        return _split_suffix(stem)
    return stem, suffix


@dataclass(frozen=True)
class Source:
    """One input file."""

    path: str  # absolute or a URL, for workers
    name: str  # what the user typed, for messages
    member: Member | None = None  # the file inside `path`, where that is an archive
    info: bytes = field(default=b"", repr=False)  # the info file of a neuroglancer folder
    swap_prepost: bool = False  # in an SWC synapse footer, 0 means input
    data: bytes | None = field(default=None, repr=False)  # the file's bytes, while it is being read
    known_size: int | None = None  # of `path`, so that remote storage is asked only once
    neuron_id: str | None = None  # where a file beside it says which neuron it holds

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> "Source":
        """Return the file at a path or URL, or say why there is none."""
        name = os.fspath(path)
        if is_url(name):
            return cls._of_url(name)
        try:
            mode = os.stat(name).st_mode
        except PermissionError as error:
            raise cannot_open(error, name) from error
        except (OSError, ValueError) as error:
            raise no_such_file(name) from error
        if stat.S_ISDIR(mode):
            raise _folder_for_file(name)
        if not stat.S_ISREG(mode):  # a pipe could be read only once, and might never end
            raise InputError("is not an ordinary file", "save its content to one", name, code="wrong-kind")
        note_inputs([name])
        return cls(os.path.abspath(name), name)

    @classmethod
    def _of_url(cls, url: str) -> "Source":
        details = url_details(url)
        if details["type"] == "directory":
            raise _folder_for_file(shown_name(url))
        size = details.get("size")
        return cls(url, shown_name(url), known_size=file_size(url) if size is None else int(size))

    @property
    def stem(self) -> str:
        return split_name(self.name)[0]

    @property
    def suffix(self) -> str:
        return split_name(self.name)[1]

    @property
    def is_remote(self) -> bool:
        return is_url(self.path)

    @property
    def is_local(self) -> bool:
        """Whether `path` is the file itself, on this machine, so that any library can open it."""
        return not self.member and not self.is_remote

    @property
    def is_compressed(self) -> bool:
        """Whether its first bytes are those of gzip, Zstandard, xz or bzip2."""
        with self._open_as_stored(can_seek=False) as file:
            return bool(MAGIC.match(file.read(MAGIC_BYTES)))

    @property
    def stored(self) -> int:
        """How many bytes it holds before it is decompressed."""
        if self.data is not None:
            return len(self.data)
        if self.member:
            return self.member.size
        if self.known_size is not None:
            return self.known_size
        return file_size(self.path)

    @property
    def size(self) -> int:
        """Roughly how many bytes it holds once it is decompressed."""
        if self.name.lower().endswith(COMPRESSED):
            return self.stored * _USUAL_EXPANSION
        return self.stored

    def _open_as_stored(self, can_seek: bool) -> IO[bytes]:
        if self.data is not None:
            return io.BytesIO(self.data)
        try:
            if self.member:
                return io.BytesIO(member_bytes(self.path, self.member, self.name))
            return open_seekable(self.path) if can_seek else open_stream(self.path)
        except OSError as error:
            raise cannot_open(error, self.name) from error

    def open_raw(self) -> IO[bytes]:
        """Open its bytes as they are stored, to be read in any order."""
        return self._open_as_stored(can_seek=True)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open its content to be read from start to end, decompressing as it goes."""
        with self._open_as_stored(can_seek=False) as file:
            content = decompressed(file)
            if content is file:
                yield file
            else:
                with explaining_damage(self.name):
                    yield content

    def loaded(self) -> "Source":
        """Return it with its bytes in memory if that is cheap, so that sniffing and reading it open it once."""
        data = self._bytes_if_small()
        if data is None:
            return self
        return Source(self.path, self.name, self.member, self.info, self.swap_prepost, data, None, self.neuron_id)

    def _bytes_if_small(self) -> bytes | None:
        if self.data is not None:
            return self.data
        if self.member:
            with self._open_as_stored(can_seek=False) as file:
                return file.read()
        try:
            if not self.is_remote:
                return read_if_small(self.path, _SMALL_BYTES)
            if self.stored > _SMALL_BYTES:
                return None
            with open_stream(self.path) as file:
                return file.read()
        except OSError as error:
            raise cannot_open(error, self.name) from error


def _folder_for_file(name: str) -> InputError:
    return InputError("is a folder, where one file is needed", "name the file", name, code="wrong-kind")


def folder_sources(folder: str) -> list[Source]:
    """Return every file below a folder, unopened and unchecked."""
    if is_url(folder):
        sizes = url_folder_sizes(folder)
        return [Source(url, shown_name(url), known_size=size) for url, size in sizes.items()]
    home = os.getcwd()
    sources = []
    for name in folder_files(folder):
        path = os.path.normpath(os.path.join(home, name))
        sources.append(Source(path, name))
    return sources


def find_sources(paths: Paths, suffixes: Collection[str]) -> list[Source]:
    """Return the tables that files, folders and glob patterns name, each once. Folders give those with `suffixes`."""
    found: dict[str, Source] = {}
    for path in matches(paths):
        files = [path]
        if is_folder(path):
            all_files = list(folder_files(path))
            files = [file for file in all_files if split_name(file)[1] in suffixes]
            if files:
                _warn_of_other_tables(all_files, path)
        if not files:
            problem = f"holds no file that ends in {', '.join(suffixes)}"
            raise InputError(problem, "check the folder", shown_name(path), code="empty")
        for file in files:
            source = Source.of(file)
            found.setdefault(source.path, source)
    return list(found.values())


def _warn_of_other_tables(files: list[str], folder: str) -> None:
    others = [file for file in files if split_name(file)[1] in _OTHER_TABLE_SUFFIXES and not is_document(file)]
    if others:
        remedy = "name a text table on its own to read it, and save any other as CSV or Parquet"
        warn(f"{shown_name(folder)}: passed over {name_files(map(shown_name, others))}; {remedy}")


def is_document(name: str) -> bool:
    """Return whether a file is named as a README or a licence is."""
    return os.path.basename(name).lower().startswith(_DOCUMENT_NAMES)


def name_files(paths: Iterable[str]) -> str:
    """Count files for a message, and name the first few."""
    names = [os.path.basename(path) for path in paths]
    shown = ", ".join(names[:_NAMED_IN_MESSAGE])
    if len(names) > _NAMED_IN_MESSAGE:
        shown += f" and {len(names) - _NAMED_IN_MESSAGE:,} more"
    return f"1 file: {shown}" if len(names) == 1 else f"{len(names):,} files: {shown}"
