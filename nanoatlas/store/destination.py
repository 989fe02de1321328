"""The store that a build writes to, and what is left of it however the build ends."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from nanoatlas.core.errors import RESUME, InputError, UsageError
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.lock import LEASES, LOCK, writing
from nanoatlas.store.write_log import SCRATCH

_FULL = (errno.ENOSPC, errno.EDQUOT)


def refuse_taken(arrays: ArrayStore, overwrite: bool) -> None:
    if not versions.is_store(arrays) and not _vacant(arrays):
        raise InputError("exists and is not a nanoatlas store", "choose another name", arrays.name, code="exists")
    if versions.latest(arrays) and not overwrite:
        remedy = "choose another name, or add a new version with --overwrite"
        raise InputError("exists already", remedy, arrays.name, code="exists")


def _vacant(arrays: ArrayStore) -> bool:
    """Empty, but for what a job leaves that is killed as it starts, or a worker that outlives a failed job."""
    names = {name for name in arrays.names() if not (name.startswith("zarr.json.") and name.endswith(".tmp"))}
    ours = names <= {"work", "pieces"} and len(arrays.refs()) == len(arrays.names("pieces"))
    work = {f"work/{name}" for name in arrays.names("work")}
    return ours and work <= {LOCK, LEASES, SCRATCH} and not arrays.fs.isfile(arrays.root)


@contextmanager
def destination(arrays: ArrayStore, overwrite: bool) -> Iterator[bool]:
    """Lock the store, creating it if need be, and yield whether an earlier job left work to resume.

    An accident leaves the finished work in place. Bad input leaves no trace of a job that had none to resume.
    """
    refuse_taken(arrays, overwrite=True)
    existed = arrays.fs.exists(arrays.root)
    try:
        with writing(arrays):
            refuse_taken(arrays, overwrite)
            found = {name for name in (SCRATCH, "pieces") if arrays.names(name)}
            made = [SCRATCH]
            if not versions.is_store(arrays):
                versions.create(arrays)
                made += ["zarr.json", *({"pieces"} - found), "work" if existed else ""]
            resuming = SCRATCH in found
            try:
                yield resuming
            except (InputError, UsageError) as error:
                if not resuming and getattr(error, "code", None) != "locked":
                    for name in made:
                        arrays.remove(name)
                raise
            arrays.remove(SCRATCH)
    except OSError as error:
        if error.errno in _FULL:
            raise OSError(error.errno, f"the disk is full; make room, and {RESUME}", arrays.name) from error
        raise
