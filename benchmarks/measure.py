"""What the benchmarks share: timing, peak memory, and printing."""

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


def machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest of `repeats` runs in seconds, and the last result."""
    best, result = float("inf"), None
    for _ in range(repeats):
        started = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - started)
    return best, result


def run_measured(*command: object) -> tuple[float, float]:
    """Seconds, and the peak resident GB summed over the command and all its child processes."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(0.25)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - started, peak / 1e9
