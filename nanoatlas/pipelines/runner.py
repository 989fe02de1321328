"""Running a stage's tasks as a dask graph: on threads of this process, or on a dask.distributed cluster."""

import logging
import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import dask
from dask.callbacks import Callback
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from nanoatlas.core.errors import InputError, UsageError

T = TypeVar("T")
MAX_THREADS = 8  # beyond this the interpreter lock gives nothing more, while memory grows with each
_CONNECT_SECONDS = 15


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Task:
    """A call that dask does not look into: walking its arguments would cost more than many tasks do."""

    def __init__(self, function: Callable[..., Any], arguments: tuple) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Any:
        try:
            return self.function(*self.arguments)
        except (InputError, UsageError, OSError) as error:
            return error  # as a result, so that no worker logs a traceback for what is a message to the user


class Runner:
    def __init__(self, client: Any = None, threads: int = 1, progress: Progress | None = None) -> None:
        self._client, self._threads, self._progress = client, threads, progress

    def map(self, stage: str, function: Callable[..., T], calls: Iterable[tuple]) -> list[T]:
        """function(*call) for each call, in their order. The first failure ends the stage."""
        run = uuid.uuid4().hex
        tasks = [
            dask.delayed(_Task(function, call), name=stage, traverse=False)(dask_key_name=(f"{stage}-{run}", i))
            for i, call in enumerate(calls)
        ]
        bar = self._progress.add_task(stage, total=len(tasks)) if self._progress and tasks else None

        def done(result: Any) -> None:
            if isinstance(result, Exception):
                raise result
            if self._progress and bar is not None:
                self._progress.advance(bar)

        return self._on_cluster(tasks, done) if self._client else self._on_threads(tasks, done)

    def _on_threads(self, tasks: list, done: Callable[[Any], None]) -> list:
        watch = Callback(posttask=lambda key, result, *_: done(result))
        # A pool of its own, so that no task is still writing when a failure reaches the caller.
        with ThreadPoolExecutor(self._threads) as pool:
            return list(dask.compute(*tasks, scheduler="threads", pool=pool, callbacks=[watch._callback]))

    def _on_cluster(self, tasks: list, done: Callable[[Any], None]) -> list:
        from distributed import as_completed

        futures, results = self._client.compute(tasks), {}
        try:
            for future, result in as_completed(futures, with_results=True, loop=self._client.loop):
                done(result)
                results[future.key] = result
            return [results[future.key] for future in futures]
        finally:
            self._client.cancel(futures)


@contextmanager
def running(workers: int | None = None, scheduler: str | None = None, progress: bool = False) -> Iterator[Runner]:
    """Threads by default; `workers` starts that many local processes; `scheduler` joins a running cluster."""
    if workers is not None and (workers < 1 or scheduler):
        raise UsageError("give --workers as 1 or more, or --scheduler, but not both")
    with ExitStack() as stack:
        client = _client(stack, workers, scheduler) if workers or scheduler else None
        columns = (TextColumn("{task.description:<10}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        bars = Progress(*columns, console=Console(stderr=True), redirect_stdout=False) if progress else None
        yield Runner(client, min(cores(), MAX_THREADS), stack.enter_context(bars) if bars else None)


def _client(stack: ExitStack, workers: int | None, scheduler: str | None) -> Any:
    from distributed import Client, LocalCluster

    if scheduler:
        try:
            return stack.enter_context(Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"no dask scheduler answers at {scheduler}", "check the address, and that it runs"
            ) from error
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
