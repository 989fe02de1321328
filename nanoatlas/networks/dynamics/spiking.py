"""Event-driven spiking cells (Chadderdon et al. 2014), in mV and ms.

No spike acts sooner than the shortest delay. So all inputs of a window of that length are known when it starts, and one
counting sort orders them: there is no priority queue, and no time step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nanoatlas.networks.dynamics import cell_models
from nanoatlas.networks.dynamics.spiking_inputs import arrivals, deliver, resting_state
from nanoatlas.networks.network import Network

SUSTAINED_MS = 140.0  # activity that outlasts this does not end
SETTLED_MS = 200.0  # rates and rhythms count from here on
MS_PER_SECOND = 1000

_SMOOTHING_MS = 2
_SLOWEST_RHYTHM_HZ = 20
_FEWEST_SPIKES_IN_A_RHYTHM = 10


class Spikes(NamedTuple):
    """The time and the cell of each spike, in order of time."""

    times: np.ndarray
    cells: np.ndarray


class StimulusTrial(NamedTuple):
    """One step of the search for a threshold: a stimulus, and the spikes up to the moment when it was clear."""

    percent: int
    stimulated: int
    spikes: int
    last_spike_ms: float


@dataclass(frozen=True, eq=False)
class SpikingNetwork:
    """Cells, and their links by source and then by rising delay.

    Attributes:
        parameters: For each cell, a row with the fields of `CellParameters`.
        starts: Where each cell's links begin, and after the last cell's, where they end.
        delays: For each link, in ms.
        targets: For each link, the cell that it reaches.
        weights: For each link, in mV, and above zero.
        kinds: For each link, the kind of input that it gives.
    """

    parameters: np.ndarray
    starts: np.ndarray
    delays: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(cls, network: Network, classes: np.ndarray, weights: np.ndarray, delays: np.ndarray) -> "SpikingNetwork":
        """Give a network's nodes these classes, and its links these millivolts and delays."""
        order = np.lexsort((delays, network.pre))
        order = order[weights[order] > 0]
        return cls(
            parameters=cell_models.parameters(classes),
            starts=network.pre[order].searchsorted(np.arange(len(network) + 1)),
            delays=delays[order],
            targets=network.post[order].astype(np.uint32),
            weights=weights[order].astype(np.float64),
            kinds=cell_models.link_kinds(network, classes)[order],
        )

    def run(self, stimulated: np.ndarray, strength: float, duration: float) -> Spikes:
        """Give these cells one input of `strength` mV at time 0, and return all spikes before `duration`."""
        times = []
        cells = []
        for window_end, spikes in self._windows(stimulated, strength):
            in_time = spikes.times < duration
            times.append(spikes.times[in_time])
            cells.append(spikes.cells[in_time])
            if window_end >= duration:
                break
        return Spikes(np.concatenate(times), np.concatenate(cells))

    def search_threshold(self, candidates: np.ndarray, draws: np.ndarray, strength: float) -> list[StimulusTrial]:
        """Stimulate the candidates whose draw is under 1 %, 2 %, ... until activity is sustained.

        A larger stimulus can die where a smaller one lasts, so bisection could miss the lowest.
        """
        trials = []
        stimulated_before = 0
        for percent in range(1, 101):
            stimulated = candidates[draws < percent / 100]
            if len(stimulated) == stimulated_before:
                continue
            stimulated_before = len(stimulated)
            spike_count, last_spike = self._run_until_sustained(stimulated, strength)
            trials.append(StimulusTrial(percent, len(stimulated), spike_count, last_spike))
            if last_spike > SUSTAINED_MS:
                break
        return trials

    def _run_until_sustained(self, stimulated: np.ndarray, strength: float) -> tuple[int, float]:
        spike_count = 0
        last_spike = 0.0
        for _, spikes in self._windows(stimulated, strength):
            spike_count += len(spikes.times)
            last_spike = spikes.times.max(initial=last_spike)
            if last_spike > SUSTAINED_MS:
                break
        return spike_count, last_spike

    def _windows(self, stimulated: np.ndarray, strength: float) -> Iterator[tuple[float, Spikes]]:
        """Yield the end and the spikes of each window of time, for as long as any input is due."""
        state = resting_state(len(self.parameters))
        spikes = self._stimulate(stimulated, strength, state)
        width = self.delays.min(initial=np.inf)
        window_end = 0.0
        # The spikes under way: when each was fired, and the range of links that it has still to pass.
        fired_at = np.zeros(0)
        next_links = np.zeros(0, np.int64)
        end_links = np.zeros(0, np.int64)
        while True:
            yield window_end, spikes
            fired_at = np.concatenate((fired_at, spikes.times))
            next_links = np.concatenate((next_links, self.starts[spikes.cells]))
            end_links = np.concatenate((end_links, self.starts[spikes.cells + 1]))
            under_way = next_links < end_links
            if not under_way.any():
                return
            fired_at = fired_at[under_way]
            next_links = next_links[under_way]
            end_links = end_links[under_way]

            window_start = (fired_at + self.delays[next_links]).min()
            window_end = window_start + width
            times, links = arrivals(fired_at, next_links, end_links, self.delays, window_start, window_end)
            spikes = Spikes(*deliver(times, links, self.targets, self.weights, self.kinds, self.parameters, state))

    def _stimulate(self, stimulated: np.ndarray, strength: float, state: np.ndarray) -> Spikes:
        """Deliver the stimulus as if each of these cells had one more link."""
        count = len(stimulated)
        times = np.zeros(count)
        links = np.arange(count, dtype=np.uint32)
        targets = stimulated.astype(np.uint32)
        weights = np.full(count, float(strength))
        kinds = np.full(count, cell_models.STIMULUS, np.int8)
        return Spikes(*deliver(times, links, targets, weights, kinds, self.parameters, state))


def threshold_of(trials: list[StimulusTrial]) -> int | None:
    """Return the percentage at which a search found sustained activity, or None if it found none."""
    last = trials[-1]
    return last.percent if last.last_spike_ms > SUSTAINED_MS else None


def rhythm(times: np.ndarray, start: float, end: float) -> float:
    """Return the strongest frequency above 20 Hz of the smoothed count of spikes, or NaN with under ten spikes."""
    if np.count_nonzero(times >= start) < _FEWEST_SPIKES_IN_A_RHYTHM:
        return np.nan
    milliseconds = max(int(end - start), 1)
    counts, _ = np.histogram(times, milliseconds, (start, start + milliseconds))
    smoothed = gaussian_filter1d(counts.astype(float), _SMOOTHING_MS)
    power = np.abs(np.fft.rfft(smoothed - smoothed.mean())) ** 2
    hertz = np.fft.rfftfreq(milliseconds, 1 / MS_PER_SECOND)
    power[hertz <= _SLOWEST_RHYTHM_HZ] = 0
    return float(hertz[power.argmax()]) if power.any() else np.nan
