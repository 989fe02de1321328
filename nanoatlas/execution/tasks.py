"""One task of a stage, as it travels to a thread or a worker."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.execution.checkpoint import Finished, TaskCheckpoint
from nanoatlas.execution.fingerprints import source_hash
from nanoatlas.store.write_log import track_writes

SAME_CODE = "install the same nanoatlas on every machine, and restart the cluster"

Outcome = Finished | Exception


class SharedFolder(NamedTuple):
    """A folder that the driver has made and that tasks write to, and the output that it is for."""

    path: str
    output_name: str


class Task:
    """A call, and what a worker must have before it makes the call.

    This is no dataclass, because dask would look into one, and walking the arguments costs more than many tasks do.
    """

    def __init__(
        self, function: Callable[..., Any], arguments: tuple, checkpoint: TaskCheckpoint | None, needs: "WorkerNeeds"
    ) -> None:
        self.function = function
        self.arguments = arguments
        self.checkpoint = checkpoint
        self.needs = needs

    def __call__(self) -> Outcome:
        """Return the result. A message for the user is returned too, so that no worker logs a traceback for it."""
        try:
            self.needs.check()
            if self.checkpoint is None:
                with track_writes():
                    return Finished(self.function(*self.arguments), resumed=False)
            if self.checkpoint.arrays.read_if_any("zarr.json") is None:
                raise _unseen(self.checkpoint.arrays.name)
            return self.checkpoint.run(self.function, self.arguments)
        except (InputError, UsageError, OSError) as error:
            return error


@dataclass(frozen=True)
class WorkerNeeds:
    """What each task checks, since a worker may join a cluster at any time.

    Attributes:
        source: The driver's `source_hash`, or None for tasks that stay in its process.
        folders: Those that the worker must see. It would otherwise write to a disk of its own, which nobody reads.
    """

    source: str | None = None
    folders: tuple[SharedFolder, ...] = ()

    def check(self) -> None:
        if self.source and self.source != source_hash():
            raise InputError("a worker has other nanoatlas code than this machine", SAME_CODE, code="version")
        for folder in self.folders:
            if not os.path.isdir(folder.path):
                raise _unseen(folder.output_name)


def _unseen(name: str) -> InputError:
    return InputError("a worker cannot see it", "put it on storage that all machines share", name, code="missing")
