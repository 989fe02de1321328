"""The files of a store, at a local path or an fsspec URL. Paths are literal: `[`, `*` and `?` match only themselves."""

import glob
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import IO, Any

from nanoatlas.core.errors import InputError
from nanoatlas.core.output import PathLike
from nanoatlas.store.write_log import sync

DRAFT_SUFFIX = ".tmp"


class StoreFiles:
    """The files of one store. Their names are relative to it, with forward slashes.

    Attributes:
        name: The store as the user named it, for messages.
        url: An absolute path or a URL, by which another process finds it.
        root: Its path within its file system.
        local: Whether that is a disk of this machine, which is then reached without fsspec, as that is quicker.
    """

    def __init__(self, location: PathLike, name: str | None = None) -> None:
        location = os.fspath(location)
        self.name = name or location
        self.local = True
        self.root = os.path.abspath(os.path.expanduser(location))
        if "://" in location:
            self.fs, self.root = _open_url(location)
            self.local = "file" in self.fs.protocol
        self.url = self.root if self.local else location
        self.prune_mark_when_opened: str | None = None
        """Set when the root is first read: see `root.was_pruned_since_opened`."""

    def __reduce__(self) -> tuple:
        return type(self), (self.url, self.name)

    @cached_property
    def fs(self) -> Any:
        """The fsspec file system."""
        from fsspec.implementations.local import LocalFileSystem

        return LocalFileSystem()

    def path(self, name: str) -> str:
        return f"{self.root}/{name}".rstrip("/")

    @contextmanager
    def reaching(self, may_be_absent: bool = True) -> Iterator[None]:
        """Each kind of object storage has errors of its own. They all leave here as an OSError that names the store."""
        try:
            yield
        except Exception as error:
            if self.local or (may_be_absent and isinstance(error, FileNotFoundError)):
                raise
            problem = f"cannot be reached ({error}); check the URL, the bucket and your credentials"
            raise OSError(None, problem, self.name) from error

    def exists(self, name: str = "") -> bool:
        if self.local:
            return os.path.exists(self.path(name))
        with self.reaching():
            return self.fs.exists(self.path(name))

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes:
        """Return a file's bytes, or those from `start` up to `stop`."""
        if not self.local:
            with self.reaching():
                return self.fs.cat_file(self.path(name), start=start, end=stop)
        start = start or 0
        with open(self.path(name), "rb") as file:
            file.seek(start)
            return file.read(-1 if stop is None else stop - start)

    def open(self, name: str) -> IO[bytes]:
        """Open a file to read some parts of it. One at a URL is fetched whole, since each request costs the most."""
        return open(self.path(name), "rb") if self.local else io.BytesIO(self.read(name))

    def read_if_any(self, name: str) -> bytes | None:
        try:
            return self.read(name)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def names(self, folder: str = "") -> list[str]:
        """Return what a folder holds, which is nothing if it does not exist."""
        path = self.path(folder)
        with suppress(FileNotFoundError, NotADirectoryError), self.reaching():
            if self.local:
                return os.listdir(path)
            entries = [entry.rstrip("/") for entry in self.fs.ls(path, detail=False)]
            return [entry.rpartition("/")[2] for entry in entries if entry != path]
        return []

    def write(self, name: str, data: bytes | memoryview, durable: bool = True) -> None:
        """Write a file so that readers see all of it or none. A durable file also outlives a power cut."""
        if not self.local:
            with self.reaching(may_be_absent=False):
                self.fs.pipe_file(self.path(name), bytes(data))
            return
        with self.local_draft(name, data, durable) as draft:
            os.replace(draft, self.path(name))

    @contextmanager
    def local_draft(self, name: str, data: bytes | memoryview, durable: bool) -> Iterator[str]:
        """Write a local file's new content beside it, and yield that draft's path for the caller to rename."""
        path = self.path(name)
        folder = os.path.dirname(path)
        if not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
        draft = f"{path}.{uuid.uuid4().hex}{DRAFT_SUFFIX}"
        try:
            with open(draft, "wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            yield draft
        except BaseException:
            with suppress(OSError):
                os.remove(draft)
            raise
        if durable:
            sync(folder, [])
            sync(os.path.dirname(folder), [])

    def remove(self, name: str) -> None:
        """Delete a file, or a folder with all that it holds, if it exists."""
        path = self.path(name)
        with suppress(FileNotFoundError), self.reaching():
            if not self.local:
                self._remove_remote(path)
            elif os.path.isdir(path) and not os.path.islink(path):
                shutil.rmtree(path)
            else:
                os.remove(path)

    def _remove_remote(self, path: str) -> None:
        if not self.fs.exists(path):
            return
        files = self.fs.find(path)
        if any(glob.has_magic(file) for file in files):
            # `rm` would take these names for patterns, and delete the files of other stores that they match.
            for file in files:
                self.fs.rm_file(file)
        elif files:
            self.fs.rm(path, recursive=True)


def is_draft_of(name: str, entry: str) -> bool:
    """Return whether an entry of a folder is a draft of the file `name` in it."""
    return entry.startswith(f"{name}.") and entry.endswith(DRAFT_SUFFIX)


def _open_url(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        return fsspec.url_to_fs(url, use_listings_cache=False)  # others write too
    except (ImportError, ValueError) as error:
        raise InputError(f"cannot be reached: {error}", "check the URL and its fsspec package", url) from error
