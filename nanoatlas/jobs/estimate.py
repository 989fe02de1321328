"""What a build will take, judged from the sizes of its inputs. The rates come from benchmarks/estimates.py."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from nanoatlas.core.errors import InputError, warn
from nanoatlas.pairing.settings import Layout
from nanoatlas.store.arrays import ArrayStore


class _Rates(NamedTuple):
    """For each row of input."""

    store_bytes: float
    disk_bytes: float  # store and scratch together, at their peak
    memory_bytes: float  # in a task
    seconds: float


_NODE = _Rates(22, 60, 300, 5e-6)
_SITE = _Rates(14, 58, 250, 3e-6)
_PROCESS_BYTES = 300e6
_FILE_SECONDS, _START_SECONDS = 2e-3, 3.0
_STORE_BYTES = 5e4


@dataclass(frozen=True)
class Estimate:
    files: int
    rows: int
    blocks: int
    tasks: int  # in a stage
    workers: int
    worker_memory_bytes: int
    memory_bytes: int
    store_bytes: int
    disk_bytes: int
    free_disk_bytes: int | None
    seconds: float


def estimate(
    arrays: ArrayStore, layout: Layout, files: int, nodes: int, sites: int, workers: int, threads: bool
) -> Estimate:
    """`nodes` are the rows of neuron files, and `sites` those of site tables."""
    rows, busy = nodes + sites, min(workers, layout.buckets)
    total = _Rates(*(nodes * node + sites * site for node, site in zip(_NODE, _SITE, strict=True)))
    task_memory, processes = total.memory_bytes / layout.buckets, 1 if threads else workers + 1
    return Estimate(
        files=files,
        rows=rows,
        blocks=max(-(-rows // layout.block_size), 1),
        tasks=layout.buckets,
        workers=workers,
        worker_memory_bytes=int(_PROCESS_BYTES + task_memory),
        memory_bytes=int(processes * _PROCESS_BYTES + busy * task_memory),
        store_bytes=int(_STORE_BYTES + total.store_bytes),
        disk_bytes=int(_STORE_BYTES + total.disk_bytes),
        free_disk_bytes=_free(arrays),
        seconds=round(_START_SECONDS + (total.seconds + files * _FILE_SECONDS) / busy, 1),
    )


def _free(arrays: ArrayStore) -> int | None:
    if not arrays.local:
        return None
    usage = shutil.disk_usage(next(path for path in (Path(arrays.root), *Path(arrays.root).parents) if path.exists()))
    return usage.free if usage.total else None  # some network file systems report nothing


def check_disk(arrays: ArrayStore, needs: Estimate, resuming: bool) -> None:
    """The estimate is rough, so a build is refused only where it cannot be near, and is warned of otherwise."""
    if (free := needs.free_disk_bytes) is None or free >= needs.disk_bytes:
        return
    needed = needs.disk_bytes - (arrays.fs.du(arrays.root) if resuming else 0)
    problem = f"the build needs about {format_bytes(needed)} of disk, and {format_bytes(free)} is free"
    if free < needed / 2:
        raise InputError(problem, "make room, or put the store on another disk", arrays.name, code="disk")
    if free < needed:
        warn(f"{arrays.name}: {problem}; if it fills, make room and run again to continue")


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"


def format_seconds(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
