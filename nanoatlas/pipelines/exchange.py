"""The shuffle between two stages: every task of the first may have rows for every task of the second.

A sender writes one file with at most FAN_OUT parts, and the driver learns only its name. Where there are more
destinations than that, a part holds a range of them, and a round of regrouping tasks divides each range further. Each
task thus reads and writes at most about FAN_OUT parts, and the work grows in line with the data.

Dask's own shuffle needs a distributed cluster, and starts over when a worker is lost. This one also runs on threads,
and resumes after a kill. benchmarks/shuffling.py compares their speed.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table
from nanoatlas.execution.runner import Runner
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import Rows, ShufflePart, collect, collect_arrow, collect_either, find_part, spill

FAN_OUT = 512
_REGROUPED_BYTES = 2**27  # that a regrouping task holds at a time
_DESTINATION = "destination"


@dataclass(frozen=True)
class Inbox:
    """Where one task finds its rows: at the same slot of the index of each file."""

    files: list[str]
    slot: int

    def parts(self, arrays: ArrayStore) -> list[ShufflePart]:
        return [part for file in self.files for part in find_part(arrays, file, self.slot)]

    def receive(self, arrays: ArrayStore) -> Table:
        """Return the rows, in the order of their senders. Without any it is {}."""
        return collect(arrays, self.parts(arrays))

    def receive_arrow(self, arrays: ArrayStore) -> pa.Table:
        return collect_arrow(arrays, self.parts(arrays))


def regrouping_rounds(count: int) -> int:
    """Return how often rows are regrouped on their way to this many destinations."""
    rounds = 0
    while FAN_OUT ** (rounds + 1) < count:
        rounds += 1
    return rounds


def send(arrays: ArrayStore, rows: Rows, destinations: np.ndarray, count: int) -> list[str]:
    """Write rows for some of `count` destinations. Returns the name of the file, if there are any rows."""
    return _send(arrays, rows, destinations, FAN_OUT ** regrouping_rounds(count), min(count, FAN_OUT))


def _send(arrays: ArrayStore, rows: Rows, destinations: np.ndarray, width: int, slots: int) -> list[str]:
    """A slot holds `width` destinations. Unless that is one, each row carries its place among them."""
    if width > 1:
        destinations, places = np.divmod(destinations, width)
        if isinstance(rows, dict):
            rows = rows | {_DESTINATION: places}
        else:
            rows = rows.append_column(_DESTINATION, pa.array(places))
    return [part.file for part in spill(arrays, rows, destinations, indexed=slots)[:1]]


def deliver(runner: Runner, arrays: ArrayStore, stage: str, files: list[str], count: int) -> list[Inbox]:
    """Return the inbox of each of `count` destinations, for the files that the tasks of `stage` sent."""
    files_by_range = [files]
    width = FAN_OUT ** regrouping_rounds(count)
    while width > 1:
        range_count = -(-count // width)
        calls = []
        owners = []
        for number in range(range_count):
            parent, slot = divmod(number, FAN_OUT)
            sent = files_by_range[parent]
            # A range has one part of each file. As many parts as a file has make one task's worth of rows.
            step = min(range_count - parent * FAN_OUT, FAN_OUT)
            for start in range(0, len(sent), step):
                calls.append((arrays, Inbox(sent[start : start + step], slot), width // FAN_OUT))
                owners.append(number)
        files_by_range = [[] for _ in range(range_count)]
        for number, written in zip(owners, runner.map(_regrouping(stage), _regroup, calls), strict=True):
            files_by_range[number] += written
        width //= FAN_OUT
    return [Inbox(files_by_range[number // FAN_OUT], number % FAN_OUT) for number in range(count)]


def release(runner: Runner, *stages: str) -> None:
    """Free the files that these stages sent, once all their rows have been taken."""
    runner.release(*stages, *map(_regrouping, stages))


def _regrouping(stage: str) -> str:
    return f"{stage}-regroup"


def _regroup(arrays: ArrayStore, inbox: Inbox, width: int) -> list[str]:
    loads: list[list[ShufflePart]] = []
    held_bytes = _REGROUPED_BYTES
    for part in inbox.parts(arrays):
        if held_bytes >= _REGROUPED_BYTES:
            loads.append([])
            held_bytes = 0
        loads[-1].append(part)
        held_bytes += part.stop - part.start
    files = []
    for parts in loads:
        rows = collect_either(arrays, parts)
        if isinstance(rows, dict):
            destinations = rows.pop(_DESTINATION)
        else:
            destinations = rows[_DESTINATION].to_numpy()
            rows = rows.drop_columns(_DESTINATION)
        files += _send(arrays, rows, destinations, width, FAN_OUT)
    return files
