from dataclasses import asdict

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say, say_json
from nanoatlas.core.errors import InputError


def check(store: o.StorePath, workers: o.Workers = None, scheduler: o.Scheduler = None, json: o.Json = False) -> None:
    """Read a whole store, and name each missing or damaged chunk."""
    from nanoatlas.jobs.check import check
    from nanoatlas.jobs.estimate import format_bytes

    checked = check(store, workers, scheduler)
    if json:
        say_json({"ok": not checked.faults} | asdict(checked))
    elif checked.faults:
        for each in checked.faults:
            used = ("version " if len(each.versions) == 1 else "versions ") + ", ".join(map(str, each.versions))
            say(f"{each.file} is {each.fault}: {each.holds}, in {used}")
    else:
        sizes = f"{count(checked.versions, 'version')}, {count(checked.pieces, 'piece')}, {format_bytes(checked.bytes)}"
        say(f"{store} is whole: {sizes}")
    if checked.faults:
        first, more = checked.faults[0], len(checked.faults) - 1
        problem = f"{first.file} is {first.fault}" + (f" (and {more:,} more)" if more else "")
        raise InputError(problem, "restore from a copy, or build the store again with --overwrite", store)
