import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say, say_json
from nanoatlas.core.errors import InputError
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    from nanoatlas.jobs.check import Fault


def check(store: o.StorePath, workers: o.Workers = None, scheduler: o.Scheduler = None, json: o.Json = False) -> None:
    """Read a whole store, and name each missing or damaged file.

    Example: nanoatlas check brain.zarr
    """
    from nanoatlas.jobs.check import check
    from nanoatlas.jobs.estimate import format_bytes

    checked = check(store, workers, scheduler, progress=sys.stderr.isatty())
    if json:
        say_json({"ok": not checked.faults} | asdict(checked))
    elif checked.faults:
        for fault in checked.faults:
            say(_describe(fault))
    else:
        versions = counted(checked.versions, "version")
        pieces = counted(checked.pieces, "piece")
        say(f"{store} is whole: {versions}, {pieces}, {format_bytes(checked.bytes)}")
    if checked.faults:
        raise _failure(store, checked.faults)


def _describe(fault: "Fault") -> str:
    noun = "version" if len(fault.versions) == 1 else "versions"
    numbers = ", ".join(map(str, fault.versions))
    return f"{fault.file} is {fault.fault}: {fault.holds}, in {noun} {numbers}"


def _failure(store: str, faults: "list[Fault]") -> InputError:
    first, *others = faults
    problem = f"{first.file} is {first.fault}"
    if others:
        problem += f" (and {len(others):,} more)"
    return InputError(problem, "restore from a copy, or build the store again with --overwrite", store)
