import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.commands.build import resumable, say_built
from nanoatlas.cli.printing import Field, say, say_fields, say_json
from nanoatlas.core.errors import warn
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    from nanoatlas.jobs.estimate import Estimate
    from nanoatlas.jobs.job import Job


def run(
    file: Annotated[str, typer.Argument(metavar="JOB.toml", help="A job file: see docs/jobs.md.")],
    dry_run: Annotated[bool, o.flag("--dry-run", "Estimate blocks, memory, disk and time; write nothing.")] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Run a job file, or continue it where it stopped.

    A job file holds the options of a build, and says which machines it runs on.

    Example: nanoatlas run job.toml --dry-run
    """
    started = time.perf_counter()
    from nanoatlas.execution.memory import keep_freed_memory
    from nanoatlas.jobs.job import read_job

    job = read_job(file).with_flags(workers, scheduler, overwrite)
    if dry_run:
        _preview(job, json)
        return
    keep_freed_memory()
    with resumable():
        store = job.run(progress=True)
    if store is not None and job.build is not None:
        say_built(str(job.build.store), store, started, json)
    elif json:
        say_json({})
    else:
        say_fields(("done", step) for step in job.image_steps())


def _preview(job: "Job", json: bool) -> None:
    steps = job.image_steps()
    needs = job.estimate()
    store = str(job.build.store) if job.build else None
    script = job.slurm.script() if job.slurm else None
    if needs and job.slurm and job.slurm.worker_memory < needs.worker_memory_bytes:
        warn(f"{job.name}: [slurm] memory leaves each core less than a worker needs; raise it, or lower cores")
    if json:
        estimated = asdict(needs) if needs else {}
        say_json({"store": store, "steps": steps, "slurm_script": script} | estimated)
        return
    fields: list[Field] = [("step", step) for step in steps]
    if store:
        fields.append(("store", store))
        fields += _estimate_fields(needs)
    say_fields(fields)
    if job.slurm:
        say(f"\nsbatch gets this script for {counted(job.slurm.jobs, 'job')}:\n\n{script}")


def _estimate_fields(needs: "Estimate | None") -> list[Field]:
    from nanoatlas.jobs.estimate import format_bytes, format_seconds

    if needs is None:
        return [("estimate", "none until the steps above have run")]
    disk = f"about {format_bytes(needs.disk_bytes)}, of which {format_bytes(needs.store_bytes)} stays"
    if needs.free_disk_bytes is not None:
        disk += f"; {format_bytes(needs.free_disk_bytes)} is free"
    return [
        ("input", f"{counted(needs.files, 'file')}, about {counted(needs.rows, 'row')}"),
        ("blocks", f"about {needs.blocks:,}, in {counted(needs.tasks, 'task')} a stage"),
        ("memory", f"about {format_bytes(needs.memory_bytes)}; {format_bytes(needs.worker_memory_bytes)} a worker"),
        ("disk", disk),
        ("time", f"about {format_seconds(needs.seconds)} on {counted(needs.workers, 'core')}"),
    ]
