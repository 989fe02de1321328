"""Event-driven spiking cells (Chadderdon et al. 2014), in mV and ms.

No spike acts sooner than the shortest delay. So all inputs of a window of that length are known when it starts, and one
counting sort orders them: there is no priority queue, and no time step.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nanoatlas.core.jit import inline, kernel
from nanoatlas.networks.dynamics import cell_models as cells
from nanoatlas.networks.dynamics.cell_models import DENDRITIC, EXCITES, STIMULUS
from nanoatlas.networks.network import Network

SUSTAINED = 140.0  # activity that outlasts this does not end


class Circuit(NamedTuple):
    """Each cell's links, by rising delay."""

    cells: np.ndarray  # rows of cells.Cell
    starts: np.ndarray
    delays: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(cls, network: Network, classes: np.ndarray, weights: np.ndarray, delays: np.ndarray) -> "Circuit":
        order = np.lexsort((delays, network.pre))
        order = order[weights[order] > 0]
        starts = network.pre[order].searchsorted(np.arange(len(network) + 1))
        links = delays[order], network.post[order].astype(np.uint32), weights[order].astype(np.float64)
        return cls(cells.parameters(classes), starts, *links, cells.outputs(network, classes)[order])


def resting(count: int) -> np.ndarray:
    """For each cell: AMPA, NMDA, somatic and dendritic GABA, after-hyperpolarisation, its last input and last spike."""
    return np.tile([0, 0, 0, 0, 0, 0, -np.inf], (count, 1))


def windows(
    circuit: Circuit, stimulated: np.ndarray, strength: float
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Stimulate these cells at time 0. Yields each window's end, spike times and cells, while any input is due."""
    state, count, now = resting(len(circuit.cells)), len(stimulated), 0.0
    stimulus = stimulated.astype(np.uint32), np.full(count, float(strength)), np.full(count, STIMULUS, np.int8)
    times, fired = deliver(np.zeros(count), np.arange(count, dtype=np.uint32), *stimulus, circuit.cells, state)
    width = circuit.delays.min(initial=np.inf)
    sent, cursors, ends = np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64)  # of the spikes under way
    while True:
        yield now, times, fired
        sent = np.concatenate((sent, times))
        cursors = np.concatenate((cursors, circuit.starts[fired]))
        ends = np.concatenate((ends, circuit.starts[fired + 1]))
        if not (due := cursors < ends).any():
            return
        sent, cursors, ends = sent[due], cursors[due], ends[due]
        start = (sent + circuit.delays[cursors]).min()
        now = start + width
        inputs = _arrivals(sent, cursors, ends, circuit.delays, start, now)
        times, fired = deliver(*inputs, circuit.targets, circuit.weights, circuit.kinds, circuit.cells, state)


def spikes(circuit: Circuit, stimulated: np.ndarray, strength: float, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The times and cells of all spikes before `duration`, in order."""
    parts = []
    for now, times, fired in windows(circuit, stimulated, strength):
        parts.append((times[times < duration], fired[times < duration]))
        if now >= duration:
            break
    times, fired = map(np.concatenate, zip(*parts, strict=True))
    return times, fired


def threshold(circuit: Circuit, candidates: np.ndarray, draws: np.ndarray, strength: float) -> list[tuple]:
    """Stimulate the candidates whose draw is under 1 %, 2 %, ... until activity is sustained.

    Gives each trial's percentage, cells stimulated, spikes, and the time of the last. A larger stimulus can die where a
    smaller one lasts, so bisection could miss the lowest.
    """
    trials: list[tuple] = []
    for percent in range(1, 101):
        stimulated, count, last = candidates[draws < percent / 100], 0, 0.0
        if len(stimulated) == (trials[-1][1] if trials else 0):
            continue
        for _, times, _ in windows(circuit, stimulated, strength):
            count, last = count + len(times), times.max(initial=last)
            if last > SUSTAINED:
                return [*trials, (percent, len(stimulated), count, last)]
        trials.append((percent, len(stimulated), count, last))
    return trials


def spectrum(times: np.ndarray, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz, and the power of the spike count in 1 ms bins, smoothed over 2 ms."""
    bins = max(int(end - start), 1)
    counts = gaussian_filter1d(np.histogram(times, bins, (start, start + bins))[0].astype(float), 2)
    return np.fft.rfftfreq(bins, 1e-3), np.abs(np.fft.rfft(counts - counts.mean())) ** 2


def rhythm(times: np.ndarray, start: float, end: float) -> float:
    """The strongest frequency above 20 Hz; NaN with under ten spikes."""
    hertz, power = spectrum(times, start, end)
    power = np.where(hertz > 20, power, 0)
    return float(hertz[power.argmax()]) if np.count_nonzero(times >= start) >= 10 and power.any() else np.nan


@kernel
def _arrivals(
    sent: np.ndarray, cursors: np.ndarray, ends: np.ndarray, delays: np.ndarray, start: float, until: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times and links of the inputs due before `until`, in order. Moves the cursors past them."""
    index, stops, count = np.uint64, cursors.copy(), 0
    for spike in range(len(sent)):
        link = cursors[spike]
        while link < ends[spike] and sent[spike] + delays[index(link)] < until:
            link += 1
        stops[spike], count = link, count + link - cursors[spike]
    scale, places = 2 * count / (until - start), np.zeros(2 * count + 2, np.uint32)
    for spike in range(len(sent)):
        for link in range(cursors[spike], stops[spike]):
            places[index((sent[spike] + delays[index(link)] - start) * scale + 1)] += 1
    for place in range(1, len(places)):
        places[place] += places[index(place - 1)]
    times, links = np.empty(count), np.empty(count, np.uint32)
    for spike in range(len(sent)):
        for link in range(cursors[spike], stops[spike]):
            time = sent[spike] + delays[index(link)]
            slot = index((time - start) * scale + 1) - index(1)
            times[places[slot]], links[places[slot]] = time, link
            places[slot] += 1
        cursors[spike] = stops[spike]
    for row in range(1, count):  # only inputs of one slot can still be out of order
        time, own, place = times[row], links[row], row
        while place and times[index(place - 1)] > time:
            times[index(place)], links[index(place)] = times[index(place - 1)], links[index(place - 1)]
            place -= 1
        times[index(place)], links[index(place)] = time, own
    return times, links


@inline
def _decay(x: float) -> float:
    """exp(-x). Most gaps between a cell's inputs are so short that a series is exact to the last digits."""
    if x > 0.02:
        return math.exp(-x)
    return 1 - x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720))))))


@kernel
def deliver(
    times: np.ndarray,
    links: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    kinds: np.ndarray,
    table: np.ndarray,
    state: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Apply inputs in order, and return the times and cells of the spikes that they cause."""
    when, who, count = np.empty(len(times)), np.empty(len(times), np.int64), 0
    for row in range(len(times)):
        time, cell, weight, kind = times[row], targets[links[row]], weights[links[row]], kinds[links[row]]
        rest, lowest, block, gap = table[cell, 0], table[cell, 1], table[cell, 2], time - state[cell, 5]
        fast = _decay(gap * (1 / 20))
        ampa, nmda = state[cell, 0] * fast, state[cell, 1] * _decay(gap * (1 / 300))
        soma, dendrite = state[cell, 2] * fast * fast, state[cell, 3] * fast
        after = state[cell, 4] * _decay(gap / table[cell, 7])
        offset = min(max(ampa + nmda + soma + dendrite + after, rest), -rest)
        if kind == EXCITES or kind == STIMULUS:  # noqa: SIM109 (a tuple would be searched in a loop)
            ampa = max(ampa + weight * (1 - offset * (1 / 65)), 0.0)
            if kind == EXCITES and nmda < 90:
                magnesium = 1 + 1.6 / 3.57 * math.exp(-0.062 * (rest + offset))
                nmda = max(nmda + 0.1 * weight * (1 - offset * (1 / 90)) / magnesium, 0.0)
        elif kind == DENDRITIC:
            dendrite = min(dendrite - weight * (1 + offset * (1 / 15)), 0.0) if dendrite > -15 else dendrite
        elif soma > -15:
            soma = min(soma - weight * (1 + offset * (1 / 15)), 0.0)
        voltage = min(max(rest + ampa + nmda + soma + dendrite + after, -90.0), 0.0)
        rested = time - state[cell, 6] - table[cell, 3]
        ready = rested >= 0 and lowest < voltage <= block
        if ready and voltage > lowest + table[cell, 4] * (block - lowest) * math.exp(-rested / table[cell, 5]):
            when[count], who[count], state[cell, 6] = time, cell, time
            after, count = after - table[cell, 6], count + 1
        state[cell, 0], state[cell, 1], state[cell, 2], state[cell, 3] = ampa, nmda, soma, dendrite
        state[cell, 4], state[cell, 5] = after, time
    return when[:count].copy(), who[:count].copy()
