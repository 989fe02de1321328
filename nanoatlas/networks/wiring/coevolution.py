"""A network of binary neurons that wires itself towards criticality (Yang, Huang and Zeng 2025).

An update reads each link once, with no branch, and the rare noise is drawn beforehand, which is exact in distribution.
Following only the nodes that change is half as fast: on the plateau one node in seven changes at every update.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from nanoatlas.core.jit import kernel
from nanoatlas.networks.network import Network

MOST_NODES = 2**15 - 1  # node numbers, degrees and inputs are 16-bit

_STUCK = 0.001  # a node that is on, or off, for no more than this share of the updates gains a link
_UNROLLED = 8  # links that are read at a time
# What the table of inputs holds for each link.
_SOURCE = 0
_SIGN = 1
_unsigned = np.uint64  # such an index spares a test for a negative one


@dataclass(frozen=True, eq=False)
class Growth:
    """The links after some steps, each with the sign 1 or -1, and whether each node is on."""

    step: int
    pre: np.ndarray
    post: np.ndarray
    signs: np.ndarray
    state: np.ndarray

    @property
    def branching(self) -> float:
        """The mean number of nodes whose next state changes if one node is flipped, without noise."""
        node_count = len(self.state)
        sent = self.signs * self.state[self.pre]
        sent_if_flipped = self.signs - sent
        drive = np.bincount(self.post, sent, node_count)[self.post]
        drive_if_flipped = drive - sent + sent_if_flipped
        changes = (drive >= 1) != (drive_if_flipped >= 1)
        return float(changes.sum() / node_count)

    def network(self) -> Network:
        """Return the links as a network, with their signs as weights."""
        return Network.from_links(self.pre, self.post, len(self.state), weights=self.signs)


class _Inputs:
    """The links into each node. Its row of `table` holds their sources and signs in the first `degrees` places."""

    def __init__(self, node_count: int) -> None:
        self.table = np.zeros((node_count, 1, 2), np.int32)
        self.degrees = np.zeros(node_count, np.int16)

    def remove_one(self, node: int, rng: np.random.Generator) -> None:
        degree = int(self.degrees[node])
        if degree:
            self.table[node, rng.integers(degree)] = self.table[node, degree - 1]
            self.degrees[node] -= 1

    def add_one(self, node: int, sign: int, rng: np.random.Generator) -> None:
        node_count, room, _ = self.table.shape
        degree = int(self.degrees[node])
        if degree == node_count - 1:
            return
        if degree == room:
            self.table = np.pad(self.table, ((0, 0), (0, 1), (0, 0)))
        taken = self.table[node, :degree, _SOURCE]
        source = node
        while source == node or source in taken:
            source = int(rng.integers(node_count))
        self.table[node, degree] = (source, sign)
        self.degrees[node] += 1

    def as_growth(self, step: int, state: np.ndarray) -> Growth:
        in_use = np.arange(self.table.shape[1]) < self.degrees[:, None]
        post, place = np.nonzero(in_use)
        links = self.table[post, place]
        return Growth(step, links[:, _SOURCE], post, links[:, _SIGN], state.copy())


def grow(nodes: int, steps: int, updates: int, beta: float, rng: np.random.Generator, every: int) -> Iterator[Growth]:
    """Start without links, and yield the network after each `every` steps, and after the last.

    A step runs the nodes for `updates` updates, and then rewires a random one. If that was stuck off, it gains an
    excitatory input, and if it was stuck on, an inhibitory one. Otherwise it loses an input.
    """
    inputs = _Inputs(nodes)
    state = np.zeros(nodes, np.int8)
    for step in range(1, steps + 1):
        node = int(rng.integers(nodes))
        by_degree = np.argsort(-inputs.degrees, kind="stable")
        moments, strengths = draw_noise(nodes * updates, beta, rng)
        times_on = update(inputs.table, inputs.degrees, by_degree, state, updates, node, moments, strengths)
        times_off = updates - times_on
        if min(times_on, times_off) > _STUCK * updates:
            inputs.remove_one(node, rng)
        else:
            inputs.add_one(node, -1 if times_on > times_off else 1, rng)
        if step % every == 0 or step == steps:
            yield inputs.as_growth(step, state)


def draw_noise(moment_count: int, beta: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the moments (update * nodes + node) when noise could overturn the rule, and the input that it overturns.

    A node disobeys if a uniform draw is below expit(-beta * |2 * input - 1|), which is at most expit(-beta).
    """
    highest_chance = expit(-beta)
    count = rng.binomial(moment_count, highest_chance)
    moments = rng.choice(moment_count, count, replace=False, shuffle=False)
    draws = highest_chance * (1 - rng.random(count))
    return np.sort(moments), np.log(1 / draws - 1) / beta


@kernel
def update(
    inputs: np.ndarray,
    degrees: np.ndarray,
    by_degree: np.ndarray,
    state: np.ndarray,
    updates: int,
    watched: int,
    noise_moments: np.ndarray,
    noise_strengths: np.ndarray,
) -> int:
    """Advance `state` in place, and return in how many updates the watched node was on.

    Nodes are ranked by falling degree, as in `by_degree`. Then the first links of all nodes are one run, their second
    links a shorter run, and so on, and each run is added to the nodes' drive as a vector.
    """
    node_count = len(state)
    rank_of = np.empty(node_count, np.int64)
    is_on = np.empty(node_count, np.int8)
    for rank in range(node_count):
        rank_of[by_degree[rank]] = rank
        is_on[rank] = state[by_degree[rank]]

    padded_count = degrees.sum() + _UNROLLED
    sources = np.zeros(padded_count, np.uint16)
    signs = np.zeros(padded_count, np.int8)
    run_lengths = np.zeros(degrees[by_degree[0]], np.int64)
    link = 0
    for place in range(len(run_lengths)):
        for node in by_degree:
            if degrees[node] <= place:
                break
            sources[link] = rank_of[inputs[node, place, _SOURCE]]
            signs[link] = inputs[node, place, _SIGN]
            run_lengths[place] += 1
            link += 1

    source_is_on = np.zeros(padded_count, np.int8)
    drive = np.zeros(node_count, np.int16)
    next_noise = 0
    times_on = 0
    for time in range(updates):
        for group in range(padded_count // _UNROLLED):
            for member in range(_UNROLLED):
                read = _unsigned(_UNROLLED * group + member)
                source_is_on[read] = is_on[sources[read]]
        for rank in range(node_count):
            drive[rank] = 0
        run_start = 0
        for run_length in run_lengths:
            for rank in range(run_length):
                added = _unsigned(run_start + rank)
                drive[_unsigned(rank)] += source_is_on[added] * signs[added]
            run_start += run_length
        for rank in range(node_count):
            is_on[rank] = drive[rank] > 0

        first_moment = time * node_count
        while next_noise < len(noise_moments) and noise_moments[next_noise] < first_moment + node_count:
            rank = rank_of[noise_moments[next_noise] - first_moment]
            if abs(2 * drive[rank] - 1) <= noise_strengths[next_noise]:
                is_on[rank] = 1 - is_on[rank]
            next_noise += 1
        times_on += is_on[rank_of[watched]]

    for rank in range(node_count):
        state[by_degree[rank]] = is_on[rank]
    return times_on
