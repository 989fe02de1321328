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
_WAITERS = 8  # requests that wait together share the disk's work


@dataclass
class WriteLog:
    stage: str
    key: str
    pieces: set[int] = field(default_factory=set)
    spills: dict[str, int] = field(default_factory=dict)  # the checksum of each file
    flushes: list[Future] = field(default_factory=list)
    homes: set[str] = field(default_factory=set)  # the folders that hold its pieces

    def next_spill(self) -> str:
        """A task that runs again names its spills alike, so the tasks that took them stay finished."""
        return f"{spill_folder(self.stage)}/{self.key}-{len(self.spills)}"

    def keep(self, folder: str, names: list[str]) -> None:
        """Start to make a local piece durable."""
        self.flushes.append(_waiters(os.getpid()).submit(sync, folder, names))
        self.homes.add(os.path.dirname(folder))


_OPEN: ContextVar[WriteLog | None] = ContextVar("ledger", default=None)


@cache
def _waiters(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not outlive a fork."""
    return ThreadPoolExecutor(_WAITERS, "nanoatlas-flush")


def spill_folder(stage: str) -> str:
    return f"{SCRATCH}/spill/{stage}"


@contextmanager
def track_writes(stage: str = "loose", key: str | None = None) -> Iterator[WriteLog]:
    """Open a ledger, or join the one that is open. Once the outermost is left, its pieces are durable."""
    if ledger := _OPEN.get():
        yield ledger
        return
    token = _OPEN.set(ledger := WriteLog(stage, key or uuid.uuid4().hex))
    try:
        yield ledger
    finally:
        _OPEN.reset(token)
    for flush in ledger.flushes:
        flush.result()
    for home in ledger.homes:
        sync(home, [])


@contextmanager
def recording_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that all write to the caller's ledger."""
    with track_writes() as ledger, ThreadPoolExecutor(threads, initializer=_OPEN.set, initargs=(ledger,)) as pool:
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
