"""What a version was built from. The same facts tell a resumed job whether an input has changed."""

import hashlib
import os
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, NamedTuple

from nanoatlas.core.output import PathLike
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.io.locations import is_url, open_stream, url_details

_BYTES_PER_TASK = 2**28
_BYTES_PER_READ = 2**20
_OPENING_COST_BYTES = 2**16  # opening a file takes as long as hashing this much
_REQUEST_COST_BYTES = 2**23
_REVISION_KEYS = ("ETag", "etag", "md5Hash", "Content-MD5", "LastModified", "Last-Modified", "mtime", "updated")


class FileFacts(NamedTuple):
    """What a file holds, or a folder.

    Attributes:
        size: In bytes.
        sha256: Of the content. None for a URL whose storage names its revisions: hashing would fetch it twice.
        revision: The time of the last change, or the storage's name for this revision.
    """

    size: int
    sha256: str | None
    revision: str


def identify(path: PathLike) -> FileFacts:
    """Return the facts of a file, a URL, or all the files in a folder."""
    if is_url(path):
        return _identify_url(str(path))
    if os.path.isdir(path):
        return _identify_folder(Path(path))
    with open(path, "rb", buffering=0) as file:
        modified = datetime.fromtimestamp(os.fstat(file.fileno()).st_mtime, UTC)
        return _identify_content(file, modified.isoformat())


def _identify_content(file: IO[bytes], revision: str) -> FileFacts:
    state = hashlib.sha256()
    size = 0
    for block in iter(lambda: file.read(_BYTES_PER_READ), b""):
        state.update(block)
        size += len(block)
    return FileFacts(size, state.hexdigest(), revision)


def _identify_folder(folder: Path) -> FileFacts:
    parts = {entry.name: identify(entry) for entry in sorted(folder.iterdir()) if entry.exists()}
    listing = repr([(name, part.sha256) for name, part in parts.items()])
    return FileFacts(
        size=sum(part.size for part in parts.values()),
        sha256=hashlib.sha256(listing.encode()).hexdigest(),
        revision=max((part.revision for part in parts.values()), default=""),
    )


def _identify_url(url: str) -> FileFacts:
    details = url_details(url)
    revision = " ".join(str(details[key]) for key in _REVISION_KEYS if details.get(key))
    if revision and details.get("size") is not None:
        return FileFacts(int(details["size"]), None, revision)
    with open_stream(url) as file:
        return _identify_content(file, revision)


def identify_all(runner: Runner, paths: Iterable[str]) -> dict[str, FileFacts]:
    """Return the facts of each path, found by tasks of about equal size."""
    batches: dict[int, list[str]] = {}
    bytes_so_far = 0
    for path in dict.fromkeys(paths):
        batches.setdefault(bytes_so_far // _BYTES_PER_TASK, []).append(path)
        bytes_so_far += _REQUEST_COST_BYTES if is_url(path) else os.path.getsize(path) + _OPENING_COST_BYTES
    facts: dict[str, FileFacts] = {}
    for found in runner.map("hash", _identify_batch, [(batch,) for batch in batches.values()]):
        facts.update(found)
    return facts


def _identify_batch(paths: list[str]) -> dict[str, FileFacts]:
    try:
        return {path: identify(path) for path in paths}
    except FileNotFoundError as error:
        problem = "a worker cannot see it, or it has just been deleted; keep inputs on storage that all machines share"
        raise FileNotFoundError(error.errno, problem, error.filename) from error
