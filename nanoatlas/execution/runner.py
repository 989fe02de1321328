"""Running a stage's tasks as a dask graph: on threads of this process, or on a dask.distributed cluster."""

import logging
import os
import signal
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from multiprocessing import resource_tracker
from pathlib import PurePosixPath
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import dask
from dask.callbacks import Callback
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from nanoatlas.core.errors import RESUME, InputError, UsageError, warn
from nanoatlas.execution.checkpoint import TaskCheckpoint, fingerprint
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import LOST
from nanoatlas.store.write_log import spill_folder, track_writes

T = TypeVar("T")
MAX_THREADS = 8  # beyond this the interpreter lock gives nothing more, while memory grows with each
_CONNECT_SECONDS, _PATIENCE_SECONDS = 15, 15
WORKER_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
"""dask has glibc give back all freed memory at once, and faulting it in again takes a quarter of a build."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    return min(cores(), MAX_THREADS)


class _Task:
    """A call that dask does not look into: walking its arguments would cost more than many tasks do."""

    def __init__(self, function: Callable[..., Any], arguments: tuple, memo: TaskCheckpoint | None) -> None:
        self.function, self.arguments, self.memo = function, arguments, memo

    def __call__(self) -> tuple[Any, bool] | Exception:
        """The result, and whether an earlier run had finished it."""
        try:
            if self.memo:
                return self.memo.run(self.function, self.arguments)
            with track_writes():
                return self.function(*self.arguments), False
        except (InputError, UsageError, OSError) as error:
            return error  # as a result, so that no worker logs a traceback for what is a message to the user


@dataclass(frozen=True)
class Runner:
    client: Any = None
    threads: int = 1
    progress: Progress | None = None
    arrays: ArrayStore | None = None  # where results are remembered, if they are
    files: Mapping[str, Any] = field(default_factory=dict)
    doubted: frozenset[str] = frozenset()  # stages whose tasks count as finished only if their spills are there
    visited: list[str] = field(default_factory=list)

    def resume(self, arrays: ArrayStore, files: Mapping[str, Any], job: Callable[["Runner"], T]) -> T:
        """Run a job, skipping the tasks that an earlier run finished. `files` says what each input's path holds.

        A finished task's spills may be gone, and mostly no task needs them. If one does, the job starts over, doubting
        the stages from the one that made them to the one that missed them.
        """
        doubted = frozenset[str]()
        while True:
            runner = replace(self, arrays=arrays, files=files, doubted=doubted, visited=[])
            try:
                return job(runner)
            except InputError as error:
                stage = PurePosixPath(str(error.path)).parent.name
                if error.code != LOST or stage in doubted or stage not in runner.visited:
                    raise
                doubted |= set(runner.visited[runner.visited.index(stage) :])
                if self.progress:
                    for bar in self.progress.tasks:
                        self.progress.update(bar.id, visible=bar.description not in runner.visited)

    def release(self, *stages: str) -> None:
        """Free the scratch files of stages whose rows have all been taken."""
        for stage in stages:
            if self.arrays:
                self.arrays.remove(spill_folder(stage))

    def map(self, stage: str, function: Callable[..., T], calls: Iterable[tuple]) -> list[T]:
        """function(*call) for each call, in their order. The first failure ends the stage."""
        self.visited.append(stage)
        run, calls, resumed = uuid.uuid4().hex, list(calls), 0
        tasks = [
            dask.delayed(_Task(function, call, memo), name=stage, traverse=False)(dask_key_name=(f"{stage}-{run}", i))
            for i, (call, memo) in enumerate(zip(calls, self._memos(stage, function, calls), strict=True))
        ]
        bar = self.progress.add_task(stage, total=len(tasks), note="") if self.progress and tasks else None

        def done(outcome: Any) -> None:
            nonlocal resumed
            if isinstance(outcome, BaseException):
                raise outcome
            resumed += outcome[1]
            if self.progress and bar is not None:
                self.progress.update(bar, advance=1, note=f"{resumed:,} resumed" if resumed else "")

        return [result for result, _ in (self._on_cluster if self.client else self._on_threads)(tasks, done)]

    def _memos(self, stage: str, function: Callable[..., Any], calls: list[tuple]) -> list[TaskCheckpoint | None]:
        if not self.arrays:
            return [None] * len(calls)
        arguments = {id(each): each for call in calls for each in call}  # tasks share some, and those may be large
        prints = {key: fingerprint(each, files=self.files) for key, each in arguments.items()}
        name = f"{function.__module__}.{function.__qualname__}"
        keys = (fingerprint(name, *(prints[id(each)] for each in call)) for call in calls)
        return [TaskCheckpoint(self.arrays, stage, key, stage in self.doubted) for key in keys]

    def _on_threads(self, tasks: list, done: Callable[[Any], None]) -> list:
        watch = Callback(posttask=lambda key, result, *_: done(result))
        # A pool of its own, so that no task is still writing when a failure reaches the caller.
        with ThreadPoolExecutor(self.threads) as pool:
            return list(dask.compute(*tasks, scheduler="threads", pool=pool, callbacks=[watch._callback]))

    def _on_cluster(self, tasks: list, done: Callable[[Any], None]) -> list:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError, FutureCancelledError
        from distributed.comm import CommClosedError

        futures, results, finished = [], dict[Any, Any](), SimpleQueue[Any]()
        try:
            futures = self.client.compute(tasks)
            for future in futures:
                future.add_done_callback(finished.put)
            while len(results) < len(futures):
                try:
                    future = finished.get(timeout=_PATIENCE_SECONDS)
                except Empty:
                    if not self.client.nthreads():
                        warn("the cluster has no workers; the job waits for some, and can be stopped and resumed")
                    continue
                results[future.key] = future.result()
                done(results[future.key])
            return [results[future.key] for future in futures]
        except KilledWorker as error:
            problem = "one task ended every worker that took it, most likely for lack of memory; give each more"
            raise ConnectionError(f"{problem}, and {RESUME}") from error
        except (FutureCancelledError, ClosedClientError, CommClosedError) as error:
            raise ConnectionError(f"the dask scheduler went away; start it, and {RESUME}") from error
        finally:
            for future in futures:
                future.release()  # which cancels it, without waiting for a scheduler that may be gone


def check_place(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (workers < 1 or scheduler):
        raise UsageError("give --workers as 1 or more, or --scheduler, but not both")


@contextmanager
def running(workers: int | None = None, scheduler: str | None = None, progress: bool = False) -> Iterator[Runner]:
    """Threads by default; `workers` starts that many local processes; `scheduler` joins a running cluster."""
    check_place(workers, scheduler)
    with ExitStack() as stack:
        client = _client(stack, workers, scheduler) if workers or scheduler else None
        columns = (TextColumn("{task.description:<10}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        bars = (
            Progress(*columns, TextColumn("{task.fields[note]}"), console=Console(stderr=True), redirect_stdout=False)
            if progress
            else None
        )
        yield Runner(client, threads(), stack.enter_context(bars) if bars else None)


def _client(stack: ExitStack, workers: int | None, scheduler: str | None) -> Any:
    from distributed import Client, LocalCluster

    if scheduler:
        try:
            return stack.enter_context(Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"no dask scheduler answers at {scheduler}", "check the address, and that it runs"
            ) from error
    settings = {f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()}
    with dask.config.set(settings | {"distributed.worker.profile.enabled": False}), _interrupts_held():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
    return stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started within never see Ctrl-C, at which each would print a traceback. The driver stops them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
