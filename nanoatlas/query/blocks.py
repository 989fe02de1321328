"""What queries read of one block, in the form that they need. Each view is cached."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from nanoatlas.core.columns import Table, pair_key, pick, xyz
from nanoatlas.core.cores import threads
from nanoatlas.store.schema import SIDES, far_ends
from nanoatlas.store.snapshot import Snapshot

Answer = TypeVar("Answer")

_THREAD_NAME = "nanoatlas-query"
_BLOCKS_AT_A_TIME = 64  # bounds the answers that wait in memory
_SLOW_SECONDS = 0.002
_SLOW_IN_A_ROW = 2  # one alone may have met a pause of the machine


def for_each_block(blocks: np.ndarray, ask: Callable[[int], Answer]) -> Iterator[Answer]:
    """Yield `ask(block)` for each block, in order. Once blocks prove slow, threads share the rest of a batch.

    A block is slow if it waits for a disk or a network, or has much to compute. Quick ones lose more on the interpreter
    lock than they gain: on threads, a large cube took a third longer.
    """
    is_in_pool = threading.current_thread().name.startswith(_THREAD_NAME)
    slow_in_a_row = 0
    for start in range(0, len(blocks), _BLOCKS_AT_A_TIME):
        waiting = blocks[start : start + _BLOCKS_AT_A_TIME].tolist()
        while waiting:
            started = time.perf_counter()
            answer = ask(waiting.pop(0))
            was_slow = time.perf_counter() - started > _SLOW_SECONDS
            slow_in_a_row = slow_in_a_row + 1 if was_slow else 0
            yield answer
            if slow_in_a_row >= _SLOW_IN_A_ROW and len(waiting) > 1 and not is_in_pool:
                yield from list(_pool(os.getpid()).map(ask, waiting))
                break


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Starting threads costs as much as a small query. Each process has its own, as they do not outlive a fork."""
    return ThreadPoolExecutor(threads(), _THREAD_NAME)


def terminal_view(snapshot: Snapshot, side: str, block: int) -> Table:
    """Return the `points` and the `neuron` of a block's "pre" or "post" terminals."""
    table = snapshot.block(side, block, columns=("neuron", *"xyz"))
    return {"points": xyz(table), "neuron": table["neuron"]}


def cable_view(snapshot: Snapshot, block: int) -> Table:
    """Return the `starts` and `ends` of a block's segments, with their `neuron`, `node` and `subtree_end`."""
    names = ("neuron", "node", "subtree_end")

    def load() -> Table:
        cable = snapshot.block("cable", block, keep=False, columns=(*names, *"xyz", "dx", "dy", "dz"))
        return {"starts": far_ends(cable), "ends": xyz(cable)} | pick(cable, *names)

    return snapshot.cache.get(("cable", block), load)


def position_sums(snapshot: Snapshot, block: int, axes: str) -> Table:
    """Return twice the position of each of a block's synapses on some axes, which keeps a midpoint whole."""
    sums = snapshot.cache.find(("synapses", block)) or {}
    missing = [axis for axis in axes if axis not in sums]
    if missing:
        rows = snapshot.block("synapses", block, keep=False, columns=SIDES)
        pre = snapshot.synapse_ends(block, "pre", rows["pre"], columns=missing)
        post = snapshot.synapse_ends(block, "post", rows["post"], columns=missing)
        sums = sums | {axis: pre[axis] + post[axis] for axis in missing}
        snapshot.cache.add(("synapses", block), sums)
    return pick(sums, *axes)


def middle_view(snapshot: Snapshot, block: int) -> np.ndarray:
    """Return where each synapse of a block lies."""
    return xyz(position_sums(snapshot, block, "xyz")) / 2


def route_view(snapshot: Snapshot, block: int) -> Table:
    """Return each synapse's `circuit`, and the `corners` of its last legs: anchor, terminal, terminal, anchor."""
    names = ("neuron", "node", *"xyz", "dx", "dy", "dz")

    def load() -> Table:
        rows = snapshot.block("synapses", block, keep=False, columns=SIDES)
        pre = snapshot.synapse_ends(block, "pre", rows["pre"], False, names)
        post = snapshot.synapse_ends(block, "post", rows["post"], False, names)
        anchors = snapshot.catalogue.anchors
        corners = np.stack([anchors(pre), xyz(pre), xyz(post), anchors(post)])
        return {"corners": corners, "circuit": pair_key(pre["neuron"], post["neuron"])}

    return snapshot.cache.get(("routes", block), load)
