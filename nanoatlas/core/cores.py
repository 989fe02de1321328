"""How many cores this process may use, and how many threads its pools get."""

import math
import os
from pathlib import Path

MAX_THREADS = 8
"""Beyond this many threads the interpreter lock gives no more speed, while memory grows with each."""

_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def cores() -> int:
    """Return the number of cores that this process may use.

    Under SLURM, `taskset` or a container's quota, that is fewer than the machine has.
    """
    allowed = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
    return min(allowed, _container_cores() or allowed)


def threads() -> int:
    """Return the number of threads that a pool in this process should have."""
    return min(cores(), MAX_THREADS)


def threads_beside_disk() -> int:
    """Return the number of threads for tasks that often wait for the disk. One more keeps each core busy."""
    return min(cores() + 1, MAX_THREADS)


def _container_cores() -> int | None:
    """Return a Linux container's share of processor time, in cores, if it has a limit."""
    try:
        quota, period = _CONTAINER_QUOTA.read_text().split()
        return math.ceil(int(quota) / int(period))
    except (OSError, ValueError):  # without a limit, the quota reads "max"
        return None
