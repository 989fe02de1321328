"""The build's shuffle beside dask's own, on synthetic rows like a terminal's, with two worker processes.

python benchmarks/shuffling.py [TASKS...]    each task makes 2**20 rows; by default 8 and 32

Both move every row to the task of its `destination`, through the disk, and then count it.
"""

import sys
import tempfile
from functools import partial

import numpy as np
from measure import WORK, machine, timed

from nanoatlas.execution.runner import Runner, running
from nanoatlas.pipelines.exchange import Inbox, deliver, send
from nanoatlas.store.arrays import ArrayStore

TASK_ROWS = 2**20


def make_rows(task: int, tasks: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(task)
    table = {name: rng.integers(0, 10**6, TASK_ROWS, np.int32) for name in ("x", "y", "z", "neuron", "id", "diameter")}
    table["target"] = rng.integers(0, tasks, TASK_ROWS, np.int32)
    return table


def send_rows(arrays: ArrayStore, task: int, tasks: int) -> list[str]:
    table = make_rows(task, tasks)
    return send(arrays, table, table["target"], tasks)


def count_rows(arrays: ArrayStore, inbox: Inbox) -> int:
    return len(inbox.receive(arrays)["x"])


def ours(runner: Runner, tasks: int) -> int:
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        arrays = ArrayStore(folder)
        sent = runner.map("send", send_rows, [(arrays, task, tasks) for task in range(tasks)])
        inboxes = deliver(runner, arrays, "send", [file for files in sent for file in files], tasks)
        return sum(runner.map("count", count_rows, [(arrays, inbox) for inbox in inboxes]))


def make_frame(task: int, tasks: int) -> object:
    import pandas as pd

    return pd.DataFrame(make_rows(task, tasks), copy=False)


def dasks(runner: Runner, tasks: int) -> int:
    import dask.dataframe as dd

    frame = dd.from_map(make_frame, range(tasks), tasks=tasks)
    shuffled = frame.shuffle("target", npartitions=tasks, shuffle_method="p2p", ignore_index=True)
    with runner.client.as_current():
        return int(runner.client.compute(shuffled.map_partitions(len).sum()).result())


if __name__ == "__main__":
    print(machine())
    WORK.mkdir(parents=True, exist_ok=True)
    with running(2) as cluster:
        for shuffle in (ours, dasks):
            shuffle(cluster, 2)  # each worker loads its code
        for count in map(int, sys.argv[1:] or (8, 32)):
            for name, shuffle in (("nanoatlas", ours), ("dask p2p", dasks)):
                seconds, rows = timed(partial(shuffle, cluster, count))
                assert rows == count * TASK_ROWS
                print(f"{count} tasks, {name}: {seconds:.1f} s, {seconds / rows * 1e9:.0f} ns a row")
