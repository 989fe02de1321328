"""What a build will take, judged from the sizes of its inputs. The rates come from benchmarks/estimates.py."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from nanoatlas.core.errors import InputError, warn
from nanoatlas.pipelines.batches import ID_SAMPLES_PER_BUCKET
from nanoatlas.pipelines.exchange import regrouping_rounds
from nanoatlas.spatial.partition import SAMPLES_PER_BLOCK
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.catalogue_parts import PART_NEURONS, PART_TABLES
from nanoatlas.store.layout import GROUPS_PER_BUCKET, MAX_NEURONS, SYNAPSES_WITH_DISTINCT_IDS, Layout
from nanoatlas.store.schema import BLOCK_TABLES, GROUP_TABLES


class _Rates(NamedTuple):
    """For each row of input."""

    store_bytes: float
    disk_bytes: float  # store and scratch together, at their peak
    memory_bytes: float  # in a task
    seconds: float


_NODE = _Rates(22, 60, 300, 5e-6)
_TERMINAL = _Rates(14, 58, 250, 3e-6)
_PROCESS_BYTES = 300e6
_FILE_SECONDS = 2e-3
_START_SECONDS = 3.0
_EMPTY_STORE_BYTES = 5e4

_LARGE_STAGES = 7  # those with a task for every `task_rows` rows: sites, route, attach, index, pair, afferents, connect
_LARGE_SHUFFLES = 6  # terminals of each kind to neurons and to blocks, and synapses to both their neurons
_SPILLS_PER_TASK = 8  # of two stages at a time
_FILES_PER_PIECE = 2
_BLOCK_ROW_BYTES = 64 * 8
_POINT_BYTES = 12
_TASK_BYTES = 8000  # its call, its place in dask's graph, and its result
_COPIES = 2  # while a table is joined from its parts


class JobSize(NamedTuple):
    """How a build's bookkeeping grows with its input."""

    tasks: int
    store_files: int
    scratch_files: int  # at a time
    driver_memory_bytes: int


def job_size(layout: Layout, rows: int, neurons: int) -> JobSize:
    """Return the bookkeeping of a build with this many terminals and nodes, and this many neurons."""
    blocks = _ceiling(rows, layout.block_size)
    parts = _ceiling(neurons, PART_NEURONS)
    rounds = regrouping_rounds(layout.buckets)
    tasks = layout.buckets * (_LARGE_STAGES + _LARGE_SHUFFLES * rounds) + parts
    groups = layout.buckets * GROUPS_PER_BUCKET
    pieces = blocks * len(BLOCK_TABLES) + groups * len(GROUP_TABLES) + parts * len(PART_TABLES)
    scratch_files = layout.buckets * _SPILLS_PER_TASK * (1 + rounds) + tasks  # each task leaves a checkpoint

    sample_bytes = blocks * SAMPLES_PER_BLOCK * _POINT_BYTES + layout.buckets * ID_SAMPLES_PER_BUCKET * 8
    held_bytes = _COPIES * (sample_bytes + blocks * _BLOCK_ROW_BYTES) + layout.buckets * _TASK_BYTES
    return JobSize(tasks, pieces * _FILES_PER_PIECE, scratch_files, int(_PROCESS_BYTES + held_bytes))


def limits_passed(synapses: int, neurons: int) -> list[str]:
    """Return, in words, the limits of a store that a data set of this size passes."""
    limits = []
    if neurons > MAX_NEURONS:
        stores = _ceiling(neurons, MAX_NEURONS)
        limits.append(f"a store holds at most {MAX_NEURONS:,} neurons, so this needs {stores} stores or more")
    if synapses > SYNAPSES_WITH_DISTINCT_IDS:
        pairs = synapses**2 / 2**65
        limits.append(f"synapse ids have 64 bits, so about {pairs:,.0f} pairs of synapses will share one")
    return limits


def _ceiling(count: int, step: int) -> int:
    return max(-(-count // step), 1)


@dataclass(frozen=True)
class Estimate:
    """What a build will take. `tasks` are those of one stage, and `all_tasks` those of the whole build."""

    files: int
    rows: int
    blocks: int
    tasks: int
    workers: int
    worker_memory_bytes: int
    memory_bytes: int
    store_bytes: int
    disk_bytes: int
    free_disk_bytes: int | None
    seconds: float
    all_tasks: int
    store_files: int
    scratch_files: int
    driver_memory_bytes: int


def estimate(
    arrays: ArrayStore, layout: Layout, files: int, nodes: int, terminals: int, workers: int, threads: bool
) -> Estimate:
    """Return what a build will take.

    Args:
        arrays: The store that it is to write.
        layout: How its work is cut up.
        files: How many files it reads.
        nodes: The rows of its neuron files.
        terminals: The terminals in its tables.
        workers: How many tasks run at a time.
        threads: Whether those share one process.
    """
    rows = nodes + terminals
    total = _Rates(*(nodes * node + terminals * terminal for node, terminal in zip(_NODE, _TERMINAL, strict=True)))
    size = job_size(layout, rows, neurons=files)
    busy_workers = min(workers, layout.buckets)
    task_bytes = total.memory_bytes / layout.buckets
    worker_processes = 0 if threads else workers
    return Estimate(
        files=files,
        rows=rows,
        blocks=_ceiling(rows, layout.block_size),
        tasks=layout.buckets,
        workers=workers,
        worker_memory_bytes=int(_PROCESS_BYTES + task_bytes),
        memory_bytes=int(size.driver_memory_bytes + worker_processes * _PROCESS_BYTES + busy_workers * task_bytes),
        store_bytes=int(_EMPTY_STORE_BYTES + total.store_bytes),
        disk_bytes=int(_EMPTY_STORE_BYTES + total.disk_bytes),
        free_disk_bytes=_free_bytes(arrays),
        seconds=round(_START_SECONDS + (total.seconds + files * _FILE_SECONDS) / busy_workers, 1),
        all_tasks=size.tasks,
        store_files=size.store_files,
        scratch_files=size.scratch_files,
        driver_memory_bytes=size.driver_memory_bytes,
    )


def _free_bytes(arrays: ArrayStore) -> int | None:
    if not arrays.local:
        return None
    folder = Path(arrays.root)
    while not folder.exists():
        folder = folder.parent
    usage = shutil.disk_usage(folder)
    return usage.free if usage.total else None  # some network file systems report nothing


def check_disk(arrays: ArrayStore, needs: Estimate, resuming: bool) -> None:
    """Refuse a build that cannot nearly fit on the disk, and warn of one that may not. The estimate is rough."""
    free = needs.free_disk_bytes
    if free is None or free >= needs.disk_bytes:
        return
    needed = needs.disk_bytes
    if resuming:
        needed -= sum(file.stat().st_size for file in Path(arrays.root).rglob("*") if file.is_file())
    problem = f"the build needs about {format_bytes(needed)} of disk, and {format_bytes(free)} is free"
    if free < needed / 2:
        raise InputError(problem, "make room, or put the store on another disk", arrays.name, code="disk")
    if free < needed:
        warn(f"{arrays.name}: {problem}; if it fills, make room and run again to continue")


def format_bytes(count: float) -> str:
    """Return a number of bytes in a unit that suits it."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"


def format_seconds(seconds: float) -> str:
    """Return a duration in a unit that suits it."""
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.1f} h"
