"""The two inner loops of spiking cells: putting inputs in order of time, and applying them. All is in mV and ms."""

import math

import numpy as np

from nanoatlas.core.jit import inline, kernel
from nanoatlas.networks.dynamics.cell_models import DENDRITIC, EXCITATORY, STIMULUS, CellParameters

# The columns of the cells' state. The first five are offsets from the resting voltage.
_AMPA = 0
_NMDA = 1
_SOMATIC_GABA = 2
_DENDRITIC_GABA = 3
_AFTER_SPIKE = 4
_LAST_INPUT = 5
_LAST_SPIKE = 6

# The columns of the cells' parameters.
_REST = CellParameters._fields.index("rest")
_THRESHOLD = CellParameters._fields.index("threshold")
_BLOCK = CellParameters._fields.index("block")
_REFRACTORY = CellParameters._fields.index("refractory")
_THRESHOLD_RISE = CellParameters._fields.index("threshold_rise")
_THRESHOLD_DECAY = CellParameters._fields.index("threshold_decay")
_HYPERPOLARISATION = CellParameters._fields.index("hyperpolarisation")
_HYPERPOLARISATION_DECAY = CellParameters._fields.index("hyperpolarisation_decay")

# Rates of decay, per ms. Dendritic GABA decays as AMPA does, and somatic GABA twice as fast.
_AMPA_RATE = 1 / 20
_NMDA_RATE = 1 / 300
# The offsets from rest at which each current reverses.
_AMPA_REVERSAL = 65
_NMDA_REVERSAL = 90
_GABA_REVERSAL = -15
_NMDA_SHARE = 0.1  # of an excitatory weight
# Magnesium divides the NMDA current by 1 + _MAGNESIUM * exp(_MAGNESIUM_SLOPE * voltage).
_MAGNESIUM = 1.6 / 3.57
_MAGNESIUM_SLOPE = -0.062
_LOWEST_VOLTAGE = -90.0
_HIGHEST_VOLTAGE = 0.0

_SHORT_GAP = 0.02  # in time constants
_SLOTS_FOR_AN_INPUT = 2
_unsigned = np.uint64  # such an index spares a test for a negative one


def resting_state(cell_count: int) -> np.ndarray:
    """Return the state of cells that have had no input, and have never fired."""
    state = np.zeros((cell_count, _LAST_SPIKE + 1))
    state[:, _LAST_SPIKE] = -np.inf
    return state


@kernel
def arrivals(
    spike_times: np.ndarray, next_links: np.ndarray, end_links: np.ndarray, delays: np.ndarray, start: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and links of the inputs that are due before `end`, in order, and move `next_links` past them.

    Each spike under way has still to pass its links from `next_links` up to `end_links`, which are in order of delay.
    A counting sort deals the inputs into slots of time, and an insertion sort orders the few that share a slot.
    """
    stops = next_links.copy()
    count = 0
    for spike in range(len(spike_times)):
        link = next_links[spike]
        while link < end_links[spike] and spike_times[spike] + delays[_unsigned(link)] < end:
            link += 1
        stops[spike] = link
        count += link - next_links[spike]

    slots_per_ms = _SLOTS_FOR_AN_INPUT * count / (end - start)
    free_row = np.zeros(_SLOTS_FOR_AN_INPUT * count + 2, np.uint32)
    for spike in range(len(spike_times)):
        for link in range(next_links[spike], stops[spike]):
            time = spike_times[spike] + delays[_unsigned(link)]
            next_slot = _unsigned((time - start) * slots_per_ms + 1)
            free_row[next_slot] += 1
    for place in range(1, len(free_row)):
        free_row[place] += free_row[_unsigned(place - 1)]

    times = np.empty(count)
    links = np.empty(count, np.uint32)
    for spike in range(len(spike_times)):
        for link in range(next_links[spike], stops[spike]):
            time = spike_times[spike] + delays[_unsigned(link)]
            slot = _unsigned((time - start) * slots_per_ms + 1) - _unsigned(1)
            row = free_row[slot]
            times[row] = time
            links[row] = link
            free_row[slot] = row + 1
        next_links[spike] = stops[spike]

    for unsorted in range(1, count):
        time = times[unsorted]
        its_link = links[unsorted]
        place = unsorted
        while place and times[_unsigned(place - 1)] > time:
            times[_unsigned(place)] = times[_unsigned(place - 1)]
            links[_unsigned(place)] = links[_unsigned(place - 1)]
            place -= 1
        times[_unsigned(place)] = time
        links[_unsigned(place)] = its_link
    return times, links


@inline
def _decay(gap: float) -> float:
    """Return exp(-gap). Most gaps between a cell's inputs are so short that a series is exact to the last digits."""
    if gap > _SHORT_GAP:
        return math.exp(-gap)
    series = 1 / 120 - gap * (1 / 720)
    series = 1 / 24 - gap * series
    series = 1 / 6 - gap * series
    series = 1 / 2 - gap * series
    series = 1 - gap * series
    return 1 - gap * series


@inline
def _driving_force(offset: float, reversal: float) -> float:
    """Return the share of its full effect that an input has at this offset from rest."""
    return 1 - offset * (1 / reversal)


@kernel
def deliver(
    times: np.ndarray,
    links: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    kinds: np.ndarray,
    parameters: np.ndarray,
    state: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Apply inputs in order, and return the times and the cells of the spikes that they cause.

    A cell changes only when an input arrives. Its offsets decay over the time since its last input, the input is added,
    and the cell fires if it is rested and its voltage lies between its threshold and its block.
    """
    spike_times = np.empty(len(times))
    spike_cells = np.empty(len(times), np.int64)
    spike_count = 0
    for row in range(len(times)):
        time = times[row]
        link = links[row]
        cell = targets[link]
        weight = weights[link]
        kind = kinds[link]
        rest = parameters[cell, _REST]
        threshold = parameters[cell, _THRESHOLD]
        block = parameters[cell, _BLOCK]

        gap = time - state[cell, _LAST_INPUT]
        fast_decay = _decay(gap * _AMPA_RATE)
        ampa = state[cell, _AMPA] * fast_decay
        nmda = state[cell, _NMDA] * _decay(gap * _NMDA_RATE)
        somatic = state[cell, _SOMATIC_GABA] * fast_decay * fast_decay
        dendritic = state[cell, _DENDRITIC_GABA] * fast_decay
        after_spike = state[cell, _AFTER_SPIKE] * _decay(gap / parameters[cell, _HYPERPOLARISATION_DECAY])
        offset = ampa + nmda + somatic + dendritic + after_spike
        offset = min(max(offset, rest), -rest)

        if kind == EXCITATORY or kind == STIMULUS:  # noqa: SIM109 (a tuple would be searched in a loop)
            ampa += weight * _driving_force(offset, _AMPA_REVERSAL)
            ampa = max(ampa, 0.0)
            if kind == EXCITATORY and nmda < _NMDA_REVERSAL:
                magnesium = 1 + _MAGNESIUM * math.exp(_MAGNESIUM_SLOPE * (rest + offset))
                nmda += _NMDA_SHARE * weight * _driving_force(offset, _NMDA_REVERSAL) / magnesium
                nmda = max(nmda, 0.0)
        elif kind == DENDRITIC:
            if dendritic > _GABA_REVERSAL:
                dendritic -= weight * _driving_force(offset, _GABA_REVERSAL)
                dendritic = min(dendritic, 0.0)
        elif somatic > _GABA_REVERSAL:
            somatic -= weight * _driving_force(offset, _GABA_REVERSAL)
            somatic = min(somatic, 0.0)

        voltage = rest + ampa + nmda + somatic + dendritic + after_spike
        voltage = min(max(voltage, _LOWEST_VOLTAGE), _HIGHEST_VOLTAGE)
        rested_for = time - state[cell, _LAST_SPIKE] - parameters[cell, _REFRACTORY]
        if rested_for >= 0 and threshold < voltage <= block:
            full_rise = parameters[cell, _THRESHOLD_RISE] * (block - threshold)
            rise = full_rise * math.exp(-rested_for / parameters[cell, _THRESHOLD_DECAY])
            if voltage > threshold + rise:
                spike_times[spike_count] = time
                spike_cells[spike_count] = cell
                spike_count += 1
                state[cell, _LAST_SPIKE] = time
                after_spike -= parameters[cell, _HYPERPOLARISATION]

        state[cell, _AMPA] = ampa
        state[cell, _NMDA] = nmda
        state[cell, _SOMATIC_GABA] = somatic
        state[cell, _DENDRITIC_GABA] = dendritic
        state[cell, _AFTER_SPIKE] = after_spike
        state[cell, _LAST_INPUT] = time
    return spike_times[:spike_count].copy(), spike_cells[:spike_count].copy()
