"""Replacing a file only if it still holds what the writer last saw. Every commit rests on this, and not on a lock.

A lock can be false, as on Lustre with `localflock` or NFS with `nolock`. A writer can also stall for any time between
a check and its write. So the storage itself must refuse the late write.
"""

import errno
import os
import random
import time
from contextlib import suppress

from nanoatlas.core.errors import warn
from nanoatlas.store.files import StoreFiles, is_draft_of

_RETRY_SECONDS = 0.05


def compare_and_swap(files: StoreFiles, name: str, expected: bytes | None, new: bytes) -> bool:
    """Write a file at the top of a store if it holds `expected`, and return whether it did. None expects no file."""
    if files.local:
        return _swap_by_renaming(files, name, expected, new)
    if "s3" in files.fs.protocol:
        return _swap_on_s3(files, name, expected, new)
    return _compare_then_write(files, name, expected, new)


def _swap_by_renaming(files: StoreFiles, name: str, expected: bytes | None, new: bytes) -> bool:
    """Write a draft, delete every other writer's draft, compare the file, and rename the draft over it.

    Of two writers, at least one sees the other's draft, or else its finished rename. If it deletes that draft in time,
    the other's rename fails, however late it comes. If not, the file has changed, and its own comparison fails.
    """
    while True:
        with files.local_draft(name, new, durable=True) as draft:
            for entry in files.names():
                if is_draft_of(name, entry) and entry != os.path.basename(draft):
                    files.remove(entry)
            if files.read_if_any(name) != expected:
                files.remove(os.path.basename(draft))
                return False
            with suppress(FileNotFoundError):
                os.replace(draft, files.path(name))
                return True
        # Another writer deleted this draft. Both may have done so, and then the file is still unchanged.
        time.sleep(random.uniform(0, _RETRY_SECONDS))


def _swap_on_s3(files: StoreFiles, name: str, expected: bytes | None, new: bytes) -> bool:
    """S3 checks the condition as it stores the object, so a request that was held up fails too."""
    path = files.path(name)
    with files.reaching(may_be_absent=False):
        try:
            # The tag is read before the content, so that it is never newer than what is compared.
            condition = {"IfMatch": files.fs.info(path, refresh=True)["ETag"]}
        except FileNotFoundError:
            condition = {"IfNoneMatch": "*"}
    if files.read_if_any(name) != expected:
        return False
    with files.reaching(may_be_absent=False):
        try:
            files.fs.pipe_file(path, new, **condition)
            return True
        except OSError as error:
            if error.errno != errno.ENOSYS:
                if files.read_if_any(name) == expected:
                    raise
                return False
    warn(f"{files.name}: this service has no conditional writes, so never let two jobs write to the store at once")
    return _compare_then_write(files, name, expected, new)


def _compare_then_write(files: StoreFiles, name: str, expected: bytes | None, new: bytes) -> bool:
    """For storage without a conditional write. Only a writer that stalls between these two steps can lose a commit."""
    if files.read_if_any(name) != expected:
        return False
    files.write(name, new)
    return True
