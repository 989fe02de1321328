"""One run of each kind of dynamics, with its numbers, tables and plots. Each takes its settings as keywords."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pandas import DataFrame

from nanoatlas.networks import plots
from nanoatlas.networks.dynamics import bak_sneppen, cell_models, kuramoto, spiking
from nanoatlas.networks.dynamics.power_law import FittedCounts
from nanoatlas.networks.dynamics.spiking import MS_PER_SECOND, SETTLED_MS, SUSTAINED_MS, Spikes, SpikingNetwork
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome

_UM_PER_MS = 1000  # at a velocity of 1 m/s


@dataclass(frozen=True, eq=False)
class Trial:
    """What one run is given besides its settings.

    Attributes:
        network: The graph to run on.
        classes: For each node, its place in `cell_models.CLASSES`.
        candidates: The nodes that a stimulus picks from.
        rng: The source of all that is random in the run.
    """

    network: Network
    classes: np.ndarray
    candidates: np.ndarray
    rng: np.random.Generator


def run_oscillators(
    trial: Trial, coupling: float, spread: float, start: float, duration: float, step: float
) -> Outcome:
    """Run Kuramoto's oscillators, of which the share `start` begins at the phase 0."""
    node_count = len(trial.network)
    frequencies = trial.rng.normal(0, spread, node_count)
    phases = trial.rng.uniform(0, 2 * np.pi, node_count)
    phases[trial.rng.random(node_count) < start] = 0
    weights = cell_models.signed_weights(trial.network, trial.classes)
    synchrony = kuramoto.synchrony(weights, coupling, frequencies, phases, duration, step)

    second_half = synchrony[(len(synchrony) + 1) // 2 :]
    times = np.arange(len(synchrony)) * kuramoto.SAMPLE_INTERVAL
    table = DataFrame({"time": times.round(9), "synchrony": synchrony})
    return Outcome(
        summary={"synchrony": second_half.mean(), "fluctuation": second_half.std(), "final": synchrony[-1]},
        tables={"synchrony": table},
        plots={"synchrony": partial(plots.curves, table, "time", ["synchrony"], [])},
    )


def run_avalanches(trial: Trial, firings: int, refractory: int, psi: float, largest: int, lags: int) -> Outcome:
    """Fire by the lowest barrier, and fit power laws to the sizes of avalanches and to return times."""
    fired, barriers = bak_sneppen.fire(trial.network.links, firings, refractory, trial.rng)
    soonest_return = refractory + 1
    sizes = FittedCounts.of(bak_sneppen.avalanche_sizes(barriers, psi), 1, largest)
    first_returns = FittedCounts.of(bak_sneppen.first_returns(fired), soonest_return, lags)
    all_returns = FittedCounts.of(bak_sneppen.all_returns(fired, lags), soonest_return, lags)
    fits = {"size": sizes, "first_return": first_returns, "all_returns": all_returns}

    summary = {
        "critical_barrier": np.quantile(barriers, psi),
        "largest_barrier": barriers.max(),
        "avalanches": int(sizes.counts.sum()),
    }
    tables = {"fits": DataFrame([{"of": name, **fitted.as_row()} for name, fitted in fits.items()])}
    for name, fitted in fits.items():
        summary[f"{name}_exponent"] = fitted.law.exponent
        steps = np.flatnonzero(fitted.counts)
        tables[name] = DataFrame({"steps": steps, "count": fitted.counts[steps]})
    by_axis = {
        bak_sneppen.SIZE_LABEL: {"": sizes},
        bak_sneppen.FIRST_RETURN_LABEL: {"": first_returns},
        bak_sneppen.ANY_RETURN_LABEL: {"": all_returns},
    }
    return Outcome(summary, tables, {"distributions": partial(plots.distributions, by_axis)}, main="fits")


def spiking_network(
    network: Network, classes: np.ndarray, synapse: float, inhibition: float, latency: float, velocity: float
) -> SpikingNetwork:
    """Turn counts of synapses into millivolts, and routes into delays, unless the network has its own."""
    weights = np.abs(network.weights.data)
    if network.delays is not None:
        return SpikingNetwork.of(network, classes, weights, network.delays)
    excites = cell_models.link_kinds(network, classes) == cell_models.EXCITATORY
    millivolts = weights * synapse * np.where(excites, 1, inhibition)
    lengths = np.zeros(len(weights))
    if network.routes is not None:
        lengths = np.nan_to_num(network.routes).clip(0)
    delays = latency + lengths / (_UM_PER_MS * velocity)
    return SpikingNetwork.of(network, classes, millivolts, delays)


def run_spiking(trial: Trial, duration: float, percent: float, strength: float, **link_settings: float) -> Outcome:
    """Stimulate `percent` of the candidates once, and follow the spikes."""
    network = trial.network
    draws = trial.rng.random(len(trial.candidates))
    stimulated = trial.candidates[draws < percent / 100]
    spikes = spiking_network(network, trial.classes, **link_settings).run(stimulated, strength, duration)

    settled = min(SETTLED_MS, duration / 5)
    types = _type_labels(network)
    by_cell = DataFrame({"neuron_id": network.ids, "type": types})
    by_cell["class"] = np.take(list(cell_models.CLASSES), trial.classes)
    by_cell["spikes"] = np.bincount(spikes.cells, minlength=len(network))
    settled_spikes = np.bincount(spikes.cells[spikes.times >= settled], minlength=len(network))
    by_cell["rate_hz"] = settled_spikes * MS_PER_SECOND / (duration - settled)

    excitatory = cell_models.is_excitatory(trial.classes)[spikes.cells]
    last_spike = spikes.times[-1] if len(spikes.times) else np.nan
    summary = {
        "stimulated": len(stimulated),
        "spikes": len(spikes.times),
        "last_spike_ms": last_spike,
        "sustained": bool(last_spike > SUSTAINED_MS) if duration > SUSTAINED_MS else None,
        "rate_hz": by_cell["rate_hz"].mean(),
        "rhythm_hz": spiking.rhythm(spikes.times[excitatory], settled, duration),
    }
    tables = {
        "types": _by_type(by_cell, spikes, settled, duration),
        "cells": by_cell,
        "spikes": DataFrame({"time_ms": spikes.times, "neuron_id": network.ids[spikes.cells]}),
    }
    raster = partial(plots.raster, spikes.times, spikes.cells, types, duration)
    return Outcome(summary, tables, {"raster": raster}, main="types")


def _type_labels(network: Network) -> np.ndarray:
    if network.types is None:
        return np.full(len(network), "all")
    return np.array([str(name or "no type") for name in network.types])


def _by_type(by_cell: DataFrame, spikes: Spikes, settled: float, duration: float) -> DataFrame:
    groups = by_cell.groupby("type", sort=False)
    table = groups.agg(cells=("spikes", "size"), spikes=("spikes", "sum"), rate_hz=("rate_hz", "mean"))
    type_of_spike = groups.ngroup().to_numpy()[spikes.cells]
    times_by_type = spikes.times[np.argsort(type_of_spike, kind="stable")]
    of_each_type = np.split(times_by_type, np.cumsum(table["spikes"].to_numpy())[:-1])
    table["rhythm_hz"] = [spiking.rhythm(times, settled, duration) for times in of_each_type]
    return table.reset_index()


def run_threshold_search(trial: Trial, strength: float, **link_settings: float) -> Outcome:
    """Find the lowest percentage of the candidates whose stimulation gives sustained activity."""
    draws = trial.rng.random(len(trial.candidates))
    cells = spiking_network(trial.network, trial.classes, **link_settings)
    trials = cells.search_threshold(trial.candidates, draws, strength)
    threshold = spiking.threshold_of(trials)
    table = DataFrame(trials)
    return Outcome(
        summary={"candidates": len(draws), "sustained": threshold is not None, "threshold": threshold or np.nan},
        tables={"trials": table},
        plots={"threshold": partial(plots.curves, table, "percent", ["last_spike_ms"], [])},
    )
