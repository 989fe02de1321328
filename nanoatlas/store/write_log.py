"""What one task has written. Its pieces go to the disk while it works on, and it waits for them only at its end."""

import os
import uuid
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache

SCRATCH = "work/scratch"
"""The folder of a store that holds an unfinished job's checkpoints and spills."""

LOST_SPILL = "lost-spill"
"""The code of the InputError for a spill that is missing or damaged. The job then makes it again."""

_FLUSH_THREADS = 8  # requests that wait together share the disk's work


@dataclass
class WriteLog:
    """The pieces and spills of one task. A spill is a scratch file of rows that it sends to the next stage.

    Attributes:
        stage: The stage that the task belongs to.
        key: A name for the task, which is the same whenever it runs.
        pieces: The content hashes of its pieces.
        spills: The checksum of each spill, by its file name.
        flushes: The pieces that are on their way to the disk.
        parent_folders: The folders that list those pieces.
    """

    stage: str
    key: str
    pieces: set[int] = field(default_factory=set)
    spills: dict[str, int] = field(default_factory=dict)
    flushes: list[Future] = field(default_factory=list)
    parent_folders: set[str] = field(default_factory=set)

    def next_spill(self) -> str:
        """Return a new spill's name. A task that runs again gets the same, so tasks that read it stay finished."""
        return f"{spill_folder(self.stage)}/{self.key}-{len(self.spills)}"

    def keep(self, folder: str, names: list[str]) -> None:
        """Start to make the files of a local piece durable."""
        self.flushes.append(_flush_pool(os.getpid()).submit(sync, folder, names))
        self.parent_folders.add(os.path.dirname(folder))

    def wait_until_durable(self) -> None:
        for flush in self.flushes:
            flush.result()
        for folder in self.parent_folders:
            sync(folder, [])


_OPEN_LOG: ContextVar[WriteLog | None] = ContextVar("write_log", default=None)


@cache
def _flush_pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not outlive a fork."""
    return ThreadPoolExecutor(_FLUSH_THREADS, "nanoatlas-flush")


def spill_folder(stage: str) -> str:
    return f"{SCRATCH}/spill/{stage}"


@contextmanager
def track_writes(stage: str = "loose", key: str | None = None) -> Iterator[WriteLog]:
    """Open a write log, or join the one that is open. Once the outermost is left, its pieces are durable."""
    open_log = _OPEN_LOG.get()
    if open_log:
        yield open_log
        return
    log = WriteLog(stage, key or uuid.uuid4().hex)
    token = _OPEN_LOG.set(log)
    try:
        yield log
    finally:
        _OPEN_LOG.reset(token)
    log.wait_until_durable()


@contextmanager
def recording_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Yield a pool of threads that all write to the caller's log."""
    with track_writes() as log, ThreadPoolExecutor(threads, initializer=_OPEN_LOG.set, initargs=(log,)) as pool:
        yield pool


def sync(folder: str, names: list[str]) -> None:
    """Make some files of a local folder outlive a power cut, and their names too."""
    for name in names:
        _flush(os.path.join(folder, name))
    with suppress(OSError):  # not every system can flush a folder
        _flush(folder)


def _flush(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
