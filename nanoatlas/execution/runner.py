"""Running a stage's tasks as a dask graph: on threads of this process, or on a dask.distributed cluster.

Every public function that runs tasks takes `workers`, `scheduler` and `progress`, and hands them to `running`.
"""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any, TypeVar

from nanoatlas.core.cores import threads
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.execution.checkpoint import TaskCheckpoint
from nanoatlas.execution.cluster import joined_cluster, local_cluster, run_on_cluster
from nanoatlas.execution.fingerprints import fingerprint, source_hash
from nanoatlas.execution.progress import StageBar, hide_stages, progress_bars
from nanoatlas.execution.tasks import Outcome, SharedFolder, Task, WorkerNeeds
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.write_log import LOST_SPILL, spill_folder

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")


@dataclass(frozen=True)
class Runner:
    """Runs stages in one place.

    Attributes:
        client: A dask.distributed client, or None for threads of this process.
        threads: How many of those.
        progress: The bars to show, if any.
        shared_folders: Those that every worker must see: see `sharing`.
        arrays: The store that keeps each task's result, within `resume`.
        files: What each input file holds, by its path.
        stages_to_recheck: Their tasks count as finished only if the rows that they sent on are still there.
        stages_run: The stages so far, in order.
    """

    client: Any = None
    threads: int = 1
    progress: "Progress | None" = None
    shared_folders: tuple[SharedFolder, ...] = ()
    arrays: ArrayStore | None = None
    files: Mapping[str, Any] = field(default_factory=dict)
    stages_to_recheck: frozenset[str] = frozenset()
    stages_run: list[str] = field(default_factory=list)

    def map(self, stage: str, function: Callable[..., T], calls: Iterable[tuple]) -> list[T]:
        """Return function(*call) for each call, in their order. The first failure ends the stage."""
        self.stages_run.append(stage)
        tasks = self._tasks(stage, function, list(calls))
        if not tasks:
            return []
        bar = StageBar(self.progress, stage, len(tasks))

        def on_outcome(outcome: Outcome) -> None:
            if isinstance(outcome, Exception):
                raise outcome
            bar.advance(outcome.resumed)

        name = f"{stage}-{uuid.uuid4().hex}"
        if self.client:
            graph = {(name, number): (task,) for number, task in enumerate(tasks)}
            finished = run_on_cluster(self.client, graph, on_outcome)
        else:
            finished = _run_on_threads(self.threads, name, tasks, on_outcome)
        return [each.result for each in finished]

    def sharing(self, folder: PathLike, output_name: PathLike) -> "Runner":
        """Return a runner whose tasks refuse to run on a worker that cannot see a folder.

        Args:
            folder: One that this process has just made, such as a scratch folder, and that tasks write to.
            output_name: The output to name in the message.
        """
        shared = SharedFolder(os.path.abspath(folder), os.fspath(output_name))
        return replace(self, shared_folders=(*self.shared_folders, shared))

    def resume(self, arrays: ArrayStore, files: Mapping[str, Any], job: Callable[["Runner"], T]) -> T:
        """Run a job, skipping the tasks that an earlier run finished. `files` says what each input's path holds.

        The rows that a finished task sent on may be gone, and mostly no task needs them. If one does, the job starts
        over, and rechecks the stages from the one that sent them to the one that missed them.
        """
        to_recheck: frozenset[str] = frozenset()
        while True:
            runner = replace(self, arrays=arrays, files=files, stages_to_recheck=to_recheck, stages_run=[])
            try:
                return job(runner)
            except InputError as error:
                sender = PurePosixPath(str(error.path)).parent.name
                if error.code != LOST_SPILL or sender in to_recheck or sender not in runner.stages_run:
                    raise
                first = runner.stages_run.index(sender)
                to_recheck = to_recheck.union(runner.stages_run[first:])
                hide_stages(self.progress, runner.stages_run)

    def release(self, *stages: str) -> None:
        """Free the scratch files of stages whose rows have all been taken."""
        if self.arrays is None:
            return
        for stage in stages:
            self.arrays.remove(spill_folder(stage))

    def _tasks(self, stage: str, function: Callable[..., Any], calls: list[tuple]) -> list[Task]:
        needs = WorkerNeeds(source_hash() if self.client else None, self.shared_folders)
        if self.arrays is None:
            return [Task(function, call, None, needs) for call in calls]
        tasks = []
        for call, key in zip(calls, self._fingerprints(function, calls), strict=True):
            checkpoint = TaskCheckpoint(self.arrays, stage, key, needs_spills=stage in self.stages_to_recheck)
            tasks.append(Task(function, call, checkpoint, needs))
        return tasks

    def _fingerprints(self, function: Callable[..., Any], calls: list[tuple]) -> list[str]:
        """Calls share some arguments, which may be large, so each argument is hashed once."""
        function_name = f"{function.__module__}.{function.__qualname__}"
        hash_by_id: dict[int, str] = {}
        fingerprints = []
        for call in calls:
            for argument in call:
                if id(argument) not in hash_by_id:
                    hash_by_id[id(argument)] = fingerprint(argument, files=self.files)
            hashes = [hash_by_id[id(argument)] for argument in call]
            fingerprints.append(fingerprint(function_name, hashes))
        return fingerprints


def _run_on_threads(count: int, name: str, tasks: list[Task], on_outcome: Callable[[Outcome], None]) -> list[Any]:
    import dask.threaded

    def run(task: Task) -> Outcome:
        outcome = task()
        on_outcome(outcome)
        return outcome

    graph = {(name, number): (partial(run, task),) for number, task in enumerate(tasks)}
    # A pool of its own, so that no task is still writing when a failure reaches the caller.
    with ThreadPoolExecutor(count) as pool:
        return list(dask.threaded.get(graph, list(graph), pool=pool))


@dataclass(frozen=True)
class _OpenPlace:
    workers: int | None
    scheduler: str | None
    runner: Runner


_OPEN_PLACE: ContextVar[_OpenPlace | None] = ContextVar("open_place", default=None)


def check_place(workers: int | None, scheduler: str | None) -> None:
    """Raise a UsageError unless these name one place to run."""
    if workers is not None and (workers < 1 or scheduler):
        raise UsageError("give --workers as 1 or more, or --scheduler, but not both")


@contextmanager
def running(workers: int | None = None, scheduler: str | None = None, progress: bool = False) -> Iterator[Runner]:
    """Yield a runner for one place. Within another `running` of the same place, it shares that one's cluster and bars.

    Args:
        workers: Start this many processes on this machine. By default, tasks run on threads of this process.
        scheduler: Join the dask cluster at this address instead.
        progress: Show a bar for each stage, on standard error.
    """
    check_place(workers, scheduler)
    outer = _OPEN_PLACE.get()
    with ExitStack() as stack:
        if outer and outer.workers == workers and outer.scheduler == scheduler:
            client = outer.runner.client
        elif scheduler:
            client = stack.enter_context(joined_cluster(scheduler))
        elif workers:
            client = stack.enter_context(local_cluster(workers))
        else:
            client = None
        bars = None
        if progress:
            outer_bars = outer.runner.progress if outer else None
            bars = outer_bars or stack.enter_context(progress_bars())
        runner = Runner(client, threads(), bars)
        token = _OPEN_PLACE.set(_OpenPlace(workers, scheduler, runner))
        try:
            yield runner
        finally:
            _OPEN_PLACE.reset(token)
