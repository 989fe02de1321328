"""One writer at a time, by a lease: a small file that its holder keeps rewriting. A dead writer never blocks the next.

A lease needs no locks from the file system, which clusters often lack or only pretend to have, so it is the same
on every kind of storage. It spares a second writer work that it could not commit. That no commit is lost does not
depend on it: see compare_and_swap.py.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgspec

from nanoatlas.core.errors import InputError, warn
from nanoatlas.core.processes import has_ended, system_id
from nanoatlas.store.files import DRAFT_SUFFIX, StoreFiles
from nanoatlas.store.root import ROOT

LEASES = "work/leases"
BEAT_SECONDS = 2.0
LEASE_SECONDS = 30.0

_LOOKS_PER_BEAT = 8
_BEATS_BEFORE_WARNING = 2


class Holder(msgspec.Struct):
    """What a lease's file says. `beat` changes at each renewal, and `waiting` is true until the lease is won."""

    host: str = ""
    pid: int = 0
    system: object = None
    beat: str = ""
    waiting: bool = False

    def describe(self) -> str:
        return f" (process {self.pid} on {self.host})" if self.pid else ""


class Lease:
    """This process's claim to write to a store.

    Attributes:
        root: The store's root file as this writer last saw or wrote it. A commit succeeds only while it is unchanged.
    """

    def __init__(self, files: StoreFiles) -> None:
        self.files = files
        self.name = f"{LEASES}/{uuid.uuid4().hex}"
        self.root: bytes | None = None
        self._holder = Holder(socket.gethostname(), os.getpid(), system_id(), waiting=True)
        self._renewing = threading.Lock()
        self._ended = threading.Event()

    def is_held(self) -> bool:
        """Return whether no other job has taken this writer for dead."""
        return self.files.read_if_any(self.name) is not None

    def confirm(self) -> None:
        if not self.is_held():
            problem = "another job took it over while this one was stalled"
            raise InputError(problem, "run this one again when that has ended", self.files.name, code="locked")

    def _renew(self) -> None:
        with self._renewing:
            self._holder.beat = uuid.uuid4().hex
            self.files.write(self.name, msgspec.json.encode(self._holder), durable=False)

    def _keep_renewing(self) -> None:
        while not self._ended.wait(BEAT_SECONDS):
            with suppress(OSError):
                if not self.is_held():
                    return
                self._renew()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Each writer first announces itself and then looks for others, so two never both go ahead."""
        self._renew()
        heart = threading.Thread(target=self._keep_renewing, daemon=True)
        heart.start()
        try:
            for entry in self.files.names(LEASES):
                other = f"{LEASES}/{entry}"
                if other != self.name and not other.endswith(DRAFT_SUFFIX):
                    self._outwait(other)
            self._holder.waiting = False
            self.root = self.files.read_if_any(ROOT)
            yield
        finally:
            self._ended.set()
            heart.join()
            with suppress(OSError):
                self.files.remove(self.name)

    def _outwait(self, other: str) -> None:
        """Refuse if another lease is being renewed, and else remove it. No two clocks are compared."""
        holder = self._read_holder(other)
        silent_looks = 0
        while holder and not _is_dead(holder) and silent_looks * BEAT_SECONDS < LEASE_SECONDS * _LOOKS_PER_BEAT:
            if silent_looks == _BEATS_BEFORE_WARNING * _LOOKS_PER_BEAT:
                wait = f"taking over in {LEASE_SECONDS:.0f} s unless it answers"
                warn(f"{self.files.name}: a job{holder.describe()} has gone silent; {wait}")
            time.sleep(BEAT_SECONDS / _LOOKS_PER_BEAT)
            earlier = holder
            holder = self._read_holder(other)
            if holder is None or holder == earlier:
                silent_looks += 1
            elif holder.waiting and self.name < other:  # of two that start together, the first by name goes ahead
                silent_looks = 0
            else:
                raise _busy(self.files, holder)
        self.files.remove(other)

    def _read_holder(self, name: str) -> Holder | None:
        content = self.files.read_if_any(name)
        if content is None:
            return None
        try:
            return msgspec.json.decode(content, type=Holder)
        except ValueError:  # torn by a power cut
            return Holder()


def _is_dead(holder: Holder) -> bool:
    return has_ended(holder.system, holder.pid)


def _busy(files: StoreFiles, holder: Holder) -> InputError:
    problem = f"another job{holder.describe()} is writing to it"
    return InputError(problem, "wait for that job to end", files.name, code="locked")


_held_here: dict[StoreFiles, Lease] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_held_here.clear)


@contextmanager
def writing(files: StoreFiles) -> Iterator[Lease]:
    """Hold a store's lease. Raises an InputError if another job holds it."""
    for other in list(_held_here.values()):
        if other.files.url == files.url:
            raise _busy(files, other._holder)
    lease = Lease(files)
    with lease.held():
        _held_here[files] = lease
        try:
            yield lease
        finally:
            del _held_here[files]


@contextmanager
def still_writing(files: StoreFiles) -> Iterator[Lease]:
    """Yield the lease that `writing` took for this very object, or else hold a new one."""
    if files in _held_here:
        yield _held_here[files]
        return
    with writing(files) as lease:
        yield lease
