"""The files of a store, at a local path or an fsspec URL."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import fsspec
from fsspec.implementations.local import LocalFileSystem

from nanoatlas.core.errors import InputError
from nanoatlas.core.output import PathLike
from nanoatlas.store.write_log import sync


class StoreFiles:
    """The files of one store, at a local path or an fsspec URL."""

    def __init__(self, location: PathLike, name: str | None = None) -> None:
        self.name = name or os.fspath(location)
        try:
            if "://" in os.fspath(location):
                self.fs, self.root = fsspec.url_to_fs(location, use_listings_cache=False)  # others write too
            else:
                self.fs, self.root = LocalFileSystem(), os.path.abspath(os.path.expanduser(location))
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot be reached: {error}", "check the URL and its fsspec package", location) from error
        self.local = isinstance(self.fs, LocalFileSystem)
        self.url = self.root if self.local else os.fspath(location)

    def __reduce__(self) -> tuple:
        return type(self), (self.url, self.name)

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    @contextmanager
    def _reaching(self, may_be_absent: bool = True) -> Iterator[None]:
        """Each kind of object storage has errors of its own. They all leave here as OSError, naming the store."""
        try:
            yield
        except Exception as error:
            if self.local or (may_be_absent and isinstance(error, FileNotFoundError)):
                raise
            problem = f"cannot be reached ({error}); check the URL, the bucket and your credentials"
            raise OSError(None, problem, self.name) from error

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes:
        if self.local:  # fsspec's own file objects cost more than reading a small piece does
            with open(self.path(name), "rb") as file:
                file.seek(start or 0)
                return file.read(-1 if stop is None else stop - (start or 0))
        with self._reaching():
            return self.fs.cat_file(self.path(name), start=start, end=stop)

    def read_if_any(self, name: str) -> bytes | None:
        try:
            return self.read(name)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def names(self, folder: str = "") -> list[str]:
        """What a folder holds, if it exists."""
        path = self.path(folder).rstrip("/")
        with suppress(FileNotFoundError, NotADirectoryError), self._reaching():
            entries = (entry.rstrip("/") for entry in self.fs.ls(path, detail=False))
            return [entry.rpartition("/")[2] for entry in entries if entry != path]
        return []

    def write(self, name: str, data: bytes, durable: bool = True) -> None:
        """Readers see all of `data` or none. A durable file also outlives a power cut."""
        path = self.path(name)
        if not self.local:
            with self._reaching(may_be_absent=False):
                self.fs.pipe_file(path, bytes(data))
            return
        if not os.path.isdir(home := os.path.dirname(path)):
            os.makedirs(home, exist_ok=True)
        draft = f"{path}.{uuid.uuid4().hex}.tmp"
        try:
            with open(draft, "wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(draft, path)
        except BaseException:
            with suppress(OSError):
                os.remove(draft)
            raise
        for folder in (home, os.path.dirname(home)) if durable else ():
            sync(folder, [])

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError), self._reaching():
            if self.fs.exists(path := self.path(name).rstrip("/")):
                self.fs.rm(path, recursive=True)
