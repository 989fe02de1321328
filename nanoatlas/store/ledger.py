"""What one task has written. Its pieces reach the disk together at its end, which costs less than one by one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

SCRATCH = "work/scratch"


@dataclass
class Ledger:
    stage: str
    key: str
    pieces: set[int] = field(default_factory=set)
    files: list[str] = field(default_factory=list)
    spills: dict[str, int] = field(default_factory=dict)  # the checksum of each file

    def next_spill(self) -> str:
        """A task that runs again names its spills alike, so the tasks that took them stay finished."""
        return f"{spill_folder(self.stage)}/{self.key}-{len(self.spills)}"


_OPEN: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def spill_folder(stage: str) -> str:
    return f"{SCRATCH}/spill/{stage}"


@contextmanager
def recording(stage: str = "loose", key: str | None = None) -> Iterator[Ledger]:
    """Open a ledger, or join the one that is open. Leaving the outermost makes its files durable."""
    if ledger := _OPEN.get():
        yield ledger
        return
    token = _OPEN.set(ledger := Ledger(stage, key or uuid.uuid4().hex))
    try:
        yield ledger
    finally:
        _OPEN.reset(token)
    sync(ledger.files)


def sync(files: list[str]) -> None:
    """Make local files outlive a power cut, and their names too."""
    for file in files:
        _flush(file)
    folders = {os.path.dirname(file) for file in files}
    for folder in folders | {os.path.dirname(folder) for folder in folders}:
        with suppress(OSError):  # not every system can flush a folder
            _flush(folder)


def _flush(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
