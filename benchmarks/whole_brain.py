"""The plan of a build that is too large to run here, made without its data.

python benchmarks/whole_brain.py [SYNAPSES IDS]    by default a mouse brain: 1e11 and 1e10

The tasks and files of one shuffle are counted by running the driver's own code for it, with tasks that do nothing.
The rest comes from the estimate that `nanoatlas run --dry-run` gives.
"""

import sys
import tracemalloc
from collections.abc import Callable

from nanoatlas.jobs.estimate import format_bytes, job_size, limits_passed
from nanoatlas.pipelines.exchange import deliver
from nanoatlas.store.layout import BLOCK_SIZE, Layout
from nanoatlas.store.write_log import spill_folder


class IdleRunner:
    """Counts the tasks that it is given. Each pretends to have written one file."""

    def __init__(self) -> None:
        self.tasks = 0
        self.parts_read = 0

    def map(self, stage: str, function: Callable, calls: list[tuple]) -> list[list[str]]:
        self.tasks += len(calls)
        self.parts_read += sum(len(inbox.files) for _, inbox, _ in calls)
        return [[file_name(stage, task)] for task in range(len(calls))]


def file_name(stage: str, task: int) -> str:
    return f"{spill_folder(stage)}/{task:032x}-0"


def plan_one_shuffle(tasks: int) -> None:
    runner = IdleRunner()
    tracemalloc.start()
    inboxes = deliver(runner, None, "route", [file_name("route", task) for task in range(tasks)], tasks)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    parts = runner.parts_read + sum(len(inbox.files) for inbox in inboxes)
    print(f"one shuffle of {tasks:,} tasks: {runner.tasks:,} more to regroup, {tasks + runner.tasks:,} files")
    print(f"  {parts:,} parts ({parts / tasks:,.0f} a task, not {tasks:,}), and {format_bytes(peak)} in the driver")


def main(synapses: int, neurons: int) -> None:
    terminals = 2 * synapses
    layout = Layout.for_rows(terminals, BLOCK_SIZE)
    size = job_size(layout, terminals, neurons)
    print(f"{synapses:,} synapses among {neurons:,} ids")
    print(f"{size.tasks:,} tasks, {layout.buckets:,} in each stage")
    print(f"{size.store_files:,} files in the store, and at most {size.scratch_files:,} scratch files at a time")
    print(f"the driver holds about {format_bytes(size.driver_memory_bytes)}")
    for tasks in (max(layout.buckets // 10, 1), layout.buckets):
        plan_one_shuffle(tasks)
    for limit in limits_passed(synapses, neurons):
        print(f"limit: {limit}")


if __name__ == "__main__":
    counts = sys.argv[1:] or ("1e11", "1e10")
    main(*(int(float(count)) for count in counts))
