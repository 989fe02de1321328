"""One writer at a time. A writer that died never blocks the next."""

import json
import os
import socket
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import psutil

from nanoatlas.core.errors import InputError, warn
from nanoatlas.store.arrays import ArrayStore

LOCK, LEASES = "work/lock", "work/leases"
BEAT_SECONDS, LEASE_SECONDS = 2.0, 30.0
_held: dict[str, str] = {}  # this process's lease on each store


@contextmanager
def writing(arrays: ArrayStore) -> Iterator[None]:
    """Hold the store's lock: the system's own where it has one, else a lease."""
    with ExitStack() as stack:
        if not (arrays.local and _lock_file(arrays, stack)):
            stack.enter_context(_lease(arrays))
        yield


def confirm(arrays: ArrayStore) -> None:
    """A writer that stalled for longer than its lease must not commit over the one that took its place."""
    if (lease := _held.get(arrays.url)) and arrays.read_if_any(lease) is None:
        problem = "another job took it over while this one was stalled"
        raise InputError(problem, "run this one again when that has ended", arrays.name, code="locked")


def _busy(arrays: ArrayStore, who: str = "") -> InputError:
    return InputError(f"another job{who} is writing to it", "wait for that job to end", arrays.name, code="locked")


def _lock_file(arrays: ArrayStore, stack: ExitStack) -> bool:
    """SQLite is the standard library's one file lock that works on every system, between threads too."""
    os.makedirs(os.path.dirname(arrays.path(LOCK)), exist_ok=True)
    try:
        database = stack.enter_context(closing(sqlite3.connect(arrays.path(LOCK), timeout=0)))
        database.execute("PRAGMA journal_mode = MEMORY")  # so that locking needs no room on the disk
        database.execute("BEGIN EXCLUSIVE")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise _busy(arrays) from error
        return False  # some cluster file systems have no locks
    return True


@contextmanager
def _lease(arrays: ArrayStore) -> Iterator[None]:
    """Each writer first announces itself and then looks for others, so two never both go ahead."""
    name, ended = f"{LEASES}/{uuid.uuid4().hex}", threading.Event()
    holder = {"host": socket.gethostname(), "system": _system(), "pid": os.getpid()}

    def renew() -> None:
        arrays.write(name, json.dumps(holder | {"beat": uuid.uuid4().hex}).encode(), durable=False)

    def beat() -> None:
        while not ended.wait(BEAT_SECONDS):
            with suppress(OSError):
                if arrays.read_if_any(name) is None:
                    return
                renew()

    renew()
    (heart := threading.Thread(target=beat, daemon=True)).start()
    try:
        for other in {f"{LEASES}/{each}" for each in arrays.names(LEASES)} - {name}:
            _outwait(arrays, other)
        _held[arrays.url] = name
        yield
    finally:
        ended.set()
        heart.join()
        if _held.get(arrays.url) == name:
            del _held[arrays.url]
        with suppress(OSError):
            arrays.remove(name)


def _system() -> list:
    """Equal for two processes only if a process id means the same to both: one machine, boot and container."""
    namespace = "/proc/self/ns/pid"
    return [socket.gethostname(), psutil.boot_time(), os.path.exists(namespace) and os.stat(namespace).st_ino]


def _outwait(arrays: ArrayStore, lease: str) -> None:
    """Refuse if the lease is being renewed, and else remove it. No two clocks are compared."""
    if (first := arrays.read_if_any(lease)) is None:
        return
    try:
        holder = json.loads(first)
        who = f" (process {holder['pid']} on {holder['host']})"
        dead = holder["system"] == _system() and not psutil.pid_exists(holder["pid"])
    except (ValueError, KeyError, TypeError):
        who, dead = "", False
    for step in range(0 if dead else round(LEASE_SECONDS / BEAT_SECONDS)):
        if step == 2:
            warn(f"{arrays.name}: a job{who} has gone silent; taking over in {LEASE_SECONDS:.0f} s unless it answers")
        time.sleep(BEAT_SECONDS)
        if (now := arrays.read_if_any(lease)) is None:
            return
        if now != first:
            raise _busy(arrays, who)
    arrays.remove(lease)
