"""A network of binary neurons that wires itself towards criticality (Yang, Huang and Zeng 2025).

An update reads each link once, with no branch, and the rare noise is drawn beforehand, which is exact in distribution.
Following only the nodes that change is half as fast: on the plateau one node in seven changes at every update.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from nanoatlas.core.jit import kernel

SILENT = 0.001  # a node that is on, or off, for no more than this share of the updates gains a link
MAX_NODES = 2**15 - 1  # node numbers, degrees and inputs are 16-bit
_UNROLLED = 8  # links read at a time


class Growth(NamedTuple):
    """Links, and the nodes' states, after some steps."""

    step: int
    pre: np.ndarray
    post: np.ndarray
    signs: np.ndarray
    state: np.ndarray

    @property
    def branching(self) -> float:
        """The mean number of nodes whose next state changes if one node is flipped, without noise."""
        sent = self.signs * self.state[self.pre]
        drive = np.bincount(self.post, sent, len(self.state))[self.post]
        return float(np.sum((drive >= 1) != (drive + self.signs - 2 * sent >= 1)) / len(self.state))


def grow(nodes: int, steps: int, updates: int, beta: float, rng: np.random.Generator, every: int) -> Iterator[Growth]:
    """Start with no links, and yield the network after each `every` steps, and after the last."""
    inputs = np.zeros((nodes, 1, 2), np.int32)  # source and sign of each node's first `degrees` links
    degrees, state = np.zeros(nodes, np.int16), np.zeros(nodes, np.int8)
    for step in range(1, steps + 1):
        node, order = int(rng.integers(nodes)), np.argsort(-degrees, kind="stable")
        on = update(inputs, degrees, order, state, updates, node, *noise(nodes * updates, beta, rng))
        degree = int(degrees[node])
        if min(on, updates - on) > SILENT * updates:
            if degree:
                inputs[node, rng.integers(degree)] = inputs[node, degree - 1]
                degrees[node] -= 1
        elif degree < nodes - 1:
            if degree == inputs.shape[1]:
                inputs = np.pad(inputs, ((0, 0), (0, 1), (0, 0)))
            source = node
            while source == node or source in inputs[node, :degree, 0]:
                source = int(rng.integers(nodes))
            inputs[node, degree] = source, -1 if 2 * on > updates else 1
            degrees[node] += 1
        if step % every == 0 or step == steps:
            post, slot = np.nonzero(np.arange(inputs.shape[1]) < degrees[:, None])
            yield Growth(step, inputs[post, slot, 0], post, inputs[post, slot, 1], state.copy())


def noise(sites: int, beta: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The sites (update * nodes + node) where noise could overturn the rule, and how strong an input it overturns.

    A node disobeys if a uniform draw is below expit(-beta * |2 * input - 1|), which is at most expit(-beta).
    """
    most = expit(-beta)
    where = np.sort(rng.choice(sites, rng.binomial(sites, most), replace=False, shuffle=False))
    draws = most * (1 - rng.random(len(where)))
    return where, np.log(1 / draws - 1) / beta


@kernel
def update(
    inputs: np.ndarray,
    degrees: np.ndarray,
    order: np.ndarray,
    state: np.ndarray,
    updates: int,
    watched: int,
    sites: np.ndarray,
    strengths: np.ndarray,
) -> int:
    """Advance `state` in place, and return in how many updates the watched node was on.

    `order` has the nodes by falling degree. Their first links, then their second ones and so on, each add as a vector.
    """
    index, nodes = np.uint64, len(state)  # unsigned indices spare a test for negative ones
    ranks, now = np.empty(nodes, np.int64), np.empty(nodes, np.int8)
    for rank in range(nodes):
        ranks[order[rank]], now[rank] = rank, state[order[rank]]
    size = degrees.sum() + _UNROLLED
    sources, signs, seen = np.zeros(size, np.uint16), np.zeros(size, np.int8), np.zeros(size, np.int8)
    widths, link = np.zeros(degrees[order[0]], np.int64), 0
    for slot in range(len(widths)):
        for node in order:
            if degrees[node] <= slot:
                break
            sources[link], signs[link] = ranks[inputs[node, slot, 0]], inputs[node, slot, 1]
            widths[slot] += 1
            link += 1
    drive, site, on = np.zeros(nodes, np.int16), 0, 0
    for time in range(updates):
        for group in range(size // _UNROLLED):
            for k in range(_UNROLLED):
                seen[index(_UNROLLED * group + k)] = now[sources[index(_UNROLLED * group + k)]]
        link = 0
        for rank in range(nodes):
            drive[rank] = 0
        for width in widths:
            for rank in range(width):
                drive[index(rank)] += seen[index(link + rank)] * signs[index(link + rank)]
            link += width
        for rank in range(nodes):
            now[rank] = drive[rank] > 0
        while site < len(sites) and sites[site] < (time + 1) * nodes:
            rank = ranks[sites[site] - time * nodes]
            now[rank] ^= abs(2 * drive[rank] - 1) <= strengths[site]
            site += 1
        on += now[ranks[watched]]
    for rank in range(nodes):
        state[order[rank]] = now[rank]
    return on
