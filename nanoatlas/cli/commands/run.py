import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.commands.build import built_fields, resumable
from nanoatlas.cli.printing import count, say, say_fields, say_json
from nanoatlas.core.errors import warn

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
    """Run a job file, or continue it where it stopped."""
    started = time.perf_counter()
    from nanoatlas.jobs.job import read_job

    job = read_job(file).with_flags(workers, scheduler, overwrite)
    if dry_run:
        return _preview(job, json)
    with resumable():
        store = job.run(progress=True)
    if json:
        return say_json({"store": job.build["store"]} | store.info() if store else {})
    if store:
        say_fields(built_fields(job.build["store"], store.info(), started))
    else:
        say_fields(("done", step) for step in job.image_steps())


def _preview(job: "Job", json: bool) -> None:
    steps, needs, script = job.image_steps(), job.estimate(), job.slurm.script() if job.slurm else None
    if needs and job.slurm and job.slurm.worker_memory < needs.worker_memory_bytes:
        warn(f"{job.name}: [slurm] memory leaves each core less than a worker needs; raise it, or lower cores")
    if json:
        whole = {"store": job.build.get("store"), "steps": steps, "slurm_script": script}
        return say_json(whole | (asdict(needs) if needs else {}))
    fields: list[tuple[str, object]] = [("step", step) for step in steps]
    if "store" in job.build:
        fields.append(("store", job.build["store"]))
        fields += _estimate_fields(needs) if needs else [("estimate", "none until the steps above have run")]
    say_fields(fields)
    if job.slurm:
        say(f"\nsbatch gets this script for {count(job.slurm.jobs, 'job')}:\n\n{script}")


def _estimate_fields(needs: "Estimate") -> list[tuple[str, object]]:
    from nanoatlas.jobs.estimate import format_bytes, format_seconds

    free = "" if needs.free_disk_bytes is None else f"; {format_bytes(needs.free_disk_bytes)} is free"
    return [
        ("input", f"{count(needs.files, 'file')}, about {count(needs.rows, 'row')}"),
        ("blocks", f"about {needs.blocks:,}, in {count(needs.tasks, 'task')} a stage"),
        ("memory", f"about {format_bytes(needs.memory_bytes)}; {format_bytes(needs.worker_memory_bytes)} a worker"),
        ("disk", f"about {format_bytes(needs.disk_bytes)}, of which {format_bytes(needs.store_bytes)} stays{free}"),
        ("time", f"about {format_seconds(needs.seconds)} on {count(needs.workers, 'core')}"),
    ]
