"""Dask workers as SLURM jobs, through dask-jobqueue."""

import logging
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from nanoatlas.core.errors import InputError, require
from nanoatlas.execution.memory import WORKER_ENVIRONMENT

_LEAST_WORKER_BYTES = 2**20
_SBATCH_SECONDS = 120


@dataclass(frozen=True)
class Slurm:
    """The [slurm] section of a job file.

    Attributes:
        interface: The network on which the scheduler and the workers listen.
        cores: Of each job, which runs a worker on each.
        memory: Of each job, like "16GB".
        jobs: How many to submit.
        walltime: The time limit of each.
        queue: The partition.
        account: The account to charge.
        directives: Further #SBATCH options, as they are to be written.
        prologue: Shell lines to run before the workers.
    """

    interface: str
    cores: int
    memory: str
    jobs: int = 1
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    directives: Sequence[str] = ()
    prologue: Sequence[str] = ()

    def __post_init__(self) -> None:
        if min(self.cores, self.jobs) < 1:
            raise InputError("[slurm] cores and jobs must be 1 or more", code="job")
        if self.worker_memory < _LEAST_WORKER_BYTES:
            raise InputError(f"[slurm] memory cannot be {self.memory!r}", "give a size like '16GB'", code="job")
        for line in (self.interface, self.walltime, self.queue, self.account, *self.directives):
            if line and not line.isprintable():
                raise InputError(f"[slurm] {line!r} is not one line", "remove the line break", code="job")

    @property
    def worker_memory(self) -> int:
        """In bytes, or 0 if `memory` is no size."""
        from dask.utils import parse_bytes

        try:
            return parse_bytes(self.memory) // self.cores
        except ValueError:
            return 0

    def script(self, scheduler: str = "tcp://SCHEDULER") -> str:
        """Return what sbatch is given for each job."""
        jobqueue = require("dask_jobqueue.slurm", "cluster")
        return jobqueue.SLURMJob(scheduler, "nanoatlas", **self._job_options()).job_script()

    @contextmanager
    def started(self) -> Iterator[str]:
        """Start a scheduler here and submit the jobs. Yields its address, and cancels the jobs at the end."""
        jobqueue = require("dask_jobqueue", "cluster")
        self._try_script()
        scheduler = {"interface": self.interface, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        options = self._job_options()
        try:
            cluster = jobqueue.SLURMCluster(scheduler_options=scheduler, silence_logs=logging.CRITICAL, **options)
        except (RuntimeError, ValueError) as error:
            problem = f"no dask scheduler could start on the interface {self.interface!r} ({error})"
            raise InputError(problem, "name one that this machine and the nodes share", code="job") from error
        with cluster:
            cluster.scale(jobs=self.jobs)
            yield cluster.scheduler_address

    def _job_options(self) -> dict[str, Any]:
        """dask-jobqueue pastes these into the script as they are, so the user's words are quoted here."""
        exports = [f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()]
        return {
            "cores": self.cores,
            "processes": self.cores,
            "memory": self.memory,
            "walltime": shlex.quote(self.walltime),
            "queue": shlex.quote(self.queue) if self.queue else None,
            "account": shlex.quote(self.account) if self.account else None,
            "job_name": "nanoatlas",
            "python": shlex.quote(sys.executable),
            "job_extra_directives": list(self.directives),
            "job_script_prologue": [*exports, *self.prologue],
            # A task's arrays are not dask's to spill, so its limit would only pause workers. SLURM keeps its own.
            "worker_extra_args": ["--interface", shlex.quote(self.interface), "--no-dashboard", "--memory-limit", "0"],
        }

    def _try_script(self) -> None:
        """dask-jobqueue submits in the background, where a refusal would leave the job waiting for ever."""
        command = ["sbatch", "--test-only"]
        try:
            tried = subprocess.run(
                command, input=self.script(), capture_output=True, text=True, timeout=_SBATCH_SECONDS
            )
        except FileNotFoundError as error:
            raise InputError("there is no sbatch here", "run it on the cluster's login node", code="job") from error
        except subprocess.TimeoutExpired as error:
            raise InputError("SLURM does not answer", "try again later", code="job") from error
        if tried.returncode:
            raise InputError(f"SLURM refuses the jobs ({tried.stderr.strip()})", "mend [slurm]", code="job")
