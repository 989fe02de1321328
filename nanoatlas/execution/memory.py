"""Keeping freed memory for the next array. Faulting it in again from the system takes up to a quarter of a build."""

import ctypes
import platform
from typing import NamedTuple


class _Setting(NamedTuple):
    """A setting of glibc's allocator."""

    variable: str
    code: int
    value: int


_SETTINGS = (
    _Setting("MALLOC_TRIM_THRESHOLD_", -1, 2**28),
    _Setting("MALLOC_TOP_PAD_", -2, 2**26),
    _Setting("MALLOC_MMAP_THRESHOLD_", -3, 2**25),
)

WORKER_ENVIRONMENT = {setting.variable: setting.value for setting in _SETTINGS}
"""The same for a worker process. Dask would have it give back all freed memory at once."""


def keep_freed_memory() -> None:
    """Apply the settings to this process. They last, so only the program does this, and never the library."""
    if platform.libc_ver()[0] != "glibc":
        return
    library = ctypes.CDLL(None)
    for setting in _SETTINGS:
        library.mallopt(setting.code, setting.value)
