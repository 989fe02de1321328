"""The store that a build writes to, and what is left of it however the build ends."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from nanoatlas.core.errors import RESUME, InputError, UsageError
from nanoatlas.core.output.names import is_litter
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.files import is_draft_of
from nanoatlas.store.lock import LEASES, Lease, writing
from nanoatlas.store.root import ROOT
from nanoatlas.store.write_log import SCRATCH

_DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT)
_OLD_LOCK = "work/lock"  # nanoatlas 0.1 left this file in every local store


def refuse_taken(arrays: ArrayStore, overwrite: bool) -> None:
    """Raise unless the place is free, or holds a store that may get a new version."""
    if not versions.is_store(arrays) and not _is_vacant(arrays):
        raise InputError("exists and is not a nanoatlas store", "choose another name", arrays.name, code="exists")
    if not overwrite and versions.latest(arrays):
        remedy = "choose another name, or add a new version with --overwrite"
        raise InputError("exists already", remedy, arrays.name, code="exists")


def _is_vacant(arrays: ArrayStore) -> bool:
    """Return whether a place holds only what a job leaves that is killed as it starts, or a worker that outlives it."""
    if arrays.fs.isfile(arrays.root):
        return False
    top = {name for name in _names(arrays, "") if not is_draft_of(ROOT, name)}
    work = {f"work/{name}" for name in _names(arrays, "work")}
    only_pieces = len(arrays.refs()) == len(_names(arrays, "pieces"))
    return top <= {"work", "pieces"} and work <= {LEASES, SCRATCH, _OLD_LOCK} and only_pieces


def _names(arrays: ArrayStore, folder: str) -> list[str]:
    return [name for name in arrays.names(folder) if not is_litter(name)]


@contextmanager
def destination(arrays: ArrayStore, overwrite: bool) -> Iterator[bool]:
    """Hold a store's lease, creating the store if need be, and yield whether an earlier job left work to resume.

    An accident leaves the finished work in place. Bad input leaves no trace of a job that had none to resume.
    """
    refuse_taken(arrays, overwrite=True)
    existed = arrays.exists()
    try:
        with _explaining_full_disk(arrays), writing(arrays) as lease:
            refuse_taken(arrays, overwrite)
            with _working_in(arrays, lease) as resuming:
                yield resuming
    finally:
        if arrays.local and not arrays.exists(ROOT):
            _remove_empty_folders(arrays, [LEASES, "work"] if existed else [LEASES, "work", ""])


@contextmanager
def _working_in(arrays: ArrayStore, lease: Lease) -> Iterator[bool]:
    resuming = bool(arrays.names(SCRATCH))
    made_here = [SCRATCH]
    if not versions.is_store(arrays):
        if not arrays.names("pieces"):
            made_here.append("pieces")
        made_here.append(ROOT)
        versions.create(lease)
    try:
        yield resuming
    except (InputError, UsageError):
        if not resuming and _is_sole_writer(lease):
            for name in made_here:
                arrays.remove(name)
        raise
    if _is_sole_writer(lease):
        arrays.remove(SCRATCH)


def _is_sole_writer(lease: Lease) -> bool:
    """After a takeover, what lies in the store is the other job's."""
    return lease.is_held() and lease.files.read_if_any(ROOT) == lease.root


def _remove_empty_folders(arrays: ArrayStore, names: list[str]) -> None:
    for name in names:
        with suppress(OSError):
            os.rmdir(arrays.path(name))


@contextmanager
def _explaining_full_disk(arrays: ArrayStore) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_IS_FULL:
            raise OSError(error.errno, f"the disk is full; make room, and {RESUME}", arrays.name) from error
        raise
