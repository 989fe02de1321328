"""What the benchmarks share: the work folder, timing and peak memory."""

import os
import platform
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

WORK = Path(os.environ.get("NANOATLAS_BENCH", "bench-data"))
"""Synthetic inputs and stores are made here, and kept for the next run."""

_SAMPLE_SECONDS = 0.1
_BYTES_PER_GB = 1e9


def machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the seconds of the shortest of `repeats` runs, and the last result."""
    shortest = float("inf")
    result = None
    for _ in range(repeats):
        started = time.perf_counter()
        result = call()
        shortest = min(shortest, time.perf_counter() - started)
    return shortest, result


def run_measured(*command: object) -> tuple[float, float]:
    """Run a command. Return its seconds, and the peak of its resident GB together with all its child processes."""
    started = time.perf_counter()
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    peak_bytes = 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            process.wait(_SAMPLE_SECONDS)
    seconds = time.perf_counter() - started
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return seconds, peak_bytes / _BYTES_PER_GB
