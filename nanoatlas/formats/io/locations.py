"""Where input files are: on this machine, or at any URL that fsspec knows, such as s3://, gs:// or https://."""

import glob
import io
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any
from urllib.parse import unquote, urlsplit

from nanoatlas.core.errors import InputError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_URL = re.compile(r"(?:\w+::)*[A-Za-z][\w+.-]+://")
_PASSWORD = re.compile(r"(?<=://)[^/@]*:[^/@]*@")
_STORE_MARK = "zarr.json"
_STREAM_BUFFER = 2**20
_READ_BYTES = os.O_RDONLY | getattr(os, "O_BINARY", 0)


def is_url(path: str | os.PathLike[str]) -> bool:
    return isinstance(path, str) and "://" in path and bool(_URL.match(path))


def _is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def shown_name(path: str | os.PathLike[str]) -> str:
    """Return a path as messages and stores name it. A URL loses its password and its query, which may be secret."""
    name = os.fspath(path)
    if not is_url(name):
        return name
    name = _PASSWORD.sub("", name)
    if _is_web(name):
        parts = urlsplit(name)
        return f"{parts.scheme}://{parts.netloc}{unquote(parts.path)}"
    return name


def no_such_file(path: str | os.PathLike[str]) -> InputError:
    return InputError("no such file or folder", "check the name", shown_name(path), code="missing")


def cannot_open(error: OSError, name: str) -> InputError:
    return InputError(f"cannot be opened: {error.strerror}", "check its permissions", name)


@contextmanager
def _explaining_failure(url: str) -> Iterator[None]:
    """Each kind of storage raises errors of its own, so all are caught."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        remedy = "install that package, or download the file"
        raise InputError(f"needs a package that is not installed ({error})", remedy, shown_name(url)) from error
    except Exception as error:
        raise _fetch_error(error, url) from error


def _fetch_error(error: BaseException, url: str) -> InputError:
    if isinstance(error, FileNotFoundError):
        if not _is_web(url) or error.__cause__ is None or isinstance(error.__cause__, FileNotFoundError):
            return no_such_file(url)
        error = error.__cause__  # fsspec calls every failed web request a missing file
    status = getattr(error, "status", None)
    if status == 404:
        return no_such_file(url)
    cause = f"HTTP status {status}" if status else str(error).replace(url, shown_name(url))
    problem = f"cannot be fetched ({cause or type(error).__name__})"
    return InputError(problem, "check the address, the connection and your access", shown_name(url))


def _filesystem(url: str) -> tuple[Any, str]:
    """Return the fsspec file system of a URL, and the path in it."""
    from fsspec.core import url_to_fs

    return url_to_fs(url, use_listings_cache=False)


def url_details(url: str) -> dict[str, Any]:
    """Return what the storage says of a URL: its `type`, its `size`, and perhaps an `ETag` or a time."""
    if _is_web(url) and url.endswith("/"):
        return {"type": "directory", "size": None}
    with _explaining_failure(url):
        filesystem, path = _filesystem(url)
        return filesystem.info(path)


def _url_kind(url: str) -> str | None:
    """Return "file" or "directory", or None where there is nothing or no answer. Opening it then says why."""
    try:
        return url_details(url)["type"]
    except InputError:
        return None


def is_file(path: str | os.PathLike[str]) -> bool:
    if is_url(path):
        return _url_kind(str(path)) == "file"
    return os.path.isfile(path)


def is_folder(path: str | os.PathLike[str]) -> bool:
    if not is_url(path):
        return os.path.isdir(path)
    url = str(path)
    if _is_web(url):
        return url.endswith("/")
    return _url_kind(url) == "directory"


def file_size(path: str) -> int:
    """Return the size in bytes. A web server that does not state it has to send the file."""
    if not is_url(path):
        return os.path.getsize(path)
    size = url_details(path).get("size")
    if size is not None:
        return int(size)
    with open_stream(path) as file:
        blocks = iter(lambda: file.read(_STREAM_BUFFER), b"")
        return sum(map(len, blocks))


class _RemoteFile(io.RawIOBase):
    """An fsspec file whose failures in the middle of reading name the URL."""

    def __init__(self, file: Any, url: str, can_seek: bool) -> None:
        self._file = file
        self._url = url
        self._can_seek = can_seek
        self._close_file = weakref.finalize(self, file.close)  # at exit too, while fsspec still works

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._can_seek

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END and offset < -self._file.size:  # zipfile expects this error of a short file
            raise OSError("cannot seek before the start of a file")
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def readinto(self, buffer: Any) -> int:
        with _explaining_failure(self._url):
            data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._close_file()
        super().close()


def _open_url(url: str, can_seek: bool, **options: Any) -> IO[bytes]:
    with _explaining_failure(url):
        filesystem, path = _filesystem(url)
        if "memory" in filesystem.protocol:  # its readers would all share one position
            return io.BufferedReader(io.BytesIO(filesystem.cat_file(path)))
        file = filesystem.open(path, "rb", **options)
    if can_seek and getattr(file, "size", None) is None:
        file.size = file_size(url)
    return io.BufferedReader(_RemoteFile(file, url, can_seek), _STREAM_BUFFER)


def open_stream(path: str) -> IO[bytes]:
    """Open a file to be read from start to end. It can `peek`."""
    if not is_url(path):
        return open(path, "rb")
    if _is_web(path):
        return _open_url(path, can_seek=False, block_size=0)  # one request, which every server can answer
    return _open_url(path, can_seek=True)


def open_seekable(path: str) -> IO[bytes]:
    """Open a file to be read in any order. From a web server that sends only whole files, it is a temporary copy."""
    if not is_url(path) or not _is_web(path):
        return open_stream(path)
    if _sends_parts(path):
        return _open_url(path, can_seek=True)
    copy = tempfile.TemporaryFile()  # noqa: SIM115  (the caller closes it)
    with open_stream(path) as file:
        shutil.copyfileobj(file, copy)
    copy.seek(0)
    return copy


def _sends_parts(url: str) -> bool:
    with _explaining_failure(url):
        filesystem, path = _filesystem(url)
        with filesystem.open(path, "rb", cache_type="none") as file:
            try:
                file.seek(1)
                file.read(1)
            except ValueError:
                return False
    return True


def read_start(path: str, count: int) -> bytes:
    """Return up to `count` bytes of a local file. For a small one, `open` would cost more than the reading."""
    descriptor = os.open(path, _READ_BYTES)
    try:
        return _read_up_to(descriptor, count)
    finally:
        os.close(descriptor)


def read_if_small(path: str, limit: int) -> bytes | None:
    """Return the whole of a local file, or None if it has more than `limit` bytes or grows meanwhile."""
    descriptor = os.open(path, _READ_BYTES)
    try:
        size = os.fstat(descriptor).st_size
        if size > limit:
            return None
        data = _read_up_to(descriptor, size + 1)
        return data if len(data) <= size else None
    finally:
        os.close(descriptor)


def _read_up_to(descriptor: int, count: int) -> bytes:
    data = os.read(descriptor, count)
    while len(data) < count:  # a network disk may answer in parts
        more = os.read(descriptor, count - len(data))
        if not more:
            break
        data += more
    return data


def is_hidden(name: str) -> bool:
    """Whether a path inside a folder or an archive is hidden. macOS adds a hidden twin for each file."""
    parts = [part for part in name.split("/") if part not in (".", "..")]
    return any(part.startswith((".", "__MACOSX")) for part in parts)


def matches(paths: Paths) -> Iterator[str]:
    """Yield each path, or what it matches as a glob pattern. One that matches nothing stays, to be reported."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    for each in paths:
        path = os.fspath(each)
        if not glob.has_magic(path):
            yield path
        elif is_url(path):
            yield from _url_matches(path) or [path]
        elif os.path.exists(path):
            yield path
        else:
            yield from sorted(glob.glob(path, recursive=True)) or [path]


def _url_matches(pattern: str) -> list[str]:
    if _is_web(pattern) or _url_kind(pattern):
        return [pattern]
    with _explaining_failure(pattern):
        filesystem, path = _filesystem(pattern)
        found = sorted(filesystem.glob(path))
    # The matches are spelt as the pattern is, up to the folder in which its first wild card stands.
    fixed_url = re.split(r"[*?\[]", pattern)[0].rpartition("/")[0]
    fixed_path = re.split(r"[*?\[]", path)[0].rpartition("/")[0]
    names = [match.removeprefix(fixed_path).lstrip("/") for match in found]
    return [f"{fixed_url}/{name}" for name in names if not is_hidden(name)]


def folder_files(folder: str) -> Iterator[str]:
    """Yield every file below a folder in order, but for hidden ones and those of stores."""
    if is_url(folder):
        yield from url_folder_sizes(folder)
        return

    def refuse(error: OSError) -> None:
        raise cannot_open(error, error.filename) from error

    visited = set()  # links may lead to a folder twice, or in a circle
    for home, subfolders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real_home = os.path.realpath(home)
        is_store = home != folder and _STORE_MARK in names
        if is_store or real_home in visited:
            subfolders.clear()
            continue
        visited.add(real_home)
        subfolders[:] = sorted(name for name in subfolders if not is_hidden(name))
        for name in sorted(names):
            if not name.startswith("."):
                yield os.path.join(home, name)


def url_folder_sizes(folder: str) -> dict[str, int | None]:
    """Return the URLs that `folder_files` gives, each with its size if the listing has it."""
    with _explaining_failure(folder):
        filesystem, path = _filesystem(folder)
        listing = filesystem.find(path, detail=True)
    sizes = {}
    for file, details in listing.items():
        name = file.removeprefix(path).lstrip("/")
        sizes[name] = details.get("size")
    stores = tuple(name.removesuffix(_STORE_MARK) for name in sizes if name.endswith(f"/{_STORE_MARK}"))
    names = [name for name in sorted(sizes) if name and not is_hidden(name) and not name.startswith(stores)]
    prefix = folder if folder.endswith("/") else f"{folder}/"
    return {prefix + name: sizes[name] for name in names}
