"""One run of each kind of dynamics, with its settings, tables and plots."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pandas import DataFrame

from nanoatlas.networks import plots
from nanoatlas.networks.dynamics import bak_sneppen, kuramoto, power_law, spiking
from nanoatlas.networks.dynamics import cell_models as cells
from nanoatlas.networks.link_tables import MIN_DELAY
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import Setting

SETTLED = 200.0  # ms, from which rates and rhythms count


class Trial(NamedTuple):
    network: Network
    classes: np.ndarray  # of each node, as places in cells.CLASSES
    candidates: np.ndarray  # the nodes that a stimulus picks from
    rng: np.random.Generator


class Dynamics(NamedTuple):
    run: Callable[..., Outcome]  # of a trial and the settings
    settings: dict[str, Setting]
    headline: str  # what a sweep plots
    signed: bool = True
    stimulated: bool = False


def oscillate(trial: Trial, coupling: float, spread: float, start: float, duration: float, step: float) -> Outcome:
    count, rng = len(trial.network), trial.rng
    frequencies, phases = rng.normal(0, spread, count), rng.uniform(0, 2 * np.pi, count) * (rng.random(count) >= start)
    r = kuramoto.synchrony(cells.signed(trial.network, trial.classes), coupling, frequencies, phases, duration, step)
    late = r[(len(r) + 1) // 2 :]
    table = DataFrame({"time": (np.arange(len(r)) * kuramoto.SAMPLE).round(9), "synchrony": r})
    summary = {"synchrony": late.mean(), "fluctuation": late.std(), "final": r[-1]}
    return Outcome(
        summary, {"synchrony": table}, {"synchrony": partial(plots.curves, table, "time", ["synchrony"], [])}
    )


def avalanches(trial: Trial, firings: int, refractory: int, psi: float, largest: int, lags: int) -> Outcome:
    fired, lowest = bak_sneppen.fire(trial.network.links, firings, refractory, trial.rng)
    histograms = {
        "size": (bak_sneppen.avalanche_sizes(lowest, psi), 1, largest),
        "first_return": (bak_sneppen.first_returns(fired), refractory + 1, lags),
        "all_returns": (bak_sneppen.all_returns(fired, lags), refractory + 1, lags),
    }
    fits = {name: power_law.most_likely(*each) for name, each in histograms.items()}
    summary = {"critical_barrier": np.quantile(lowest, psi), "largest_barrier": lowest.max()}
    summary |= {"avalanches": int(histograms["size"][0].sum())} | {f"{k}_exponent": v.exponent for k, v in fits.items()}
    lines = [power_law.least_squares(*each) for each in histograms.values()]
    tables = {"fits": DataFrame(fits.values()).assign(least_squares=lines)}
    tables["fits"].insert(0, "of", list(fits))
    for name, (counts, _, _) in histograms.items():
        tables[name] = DataFrame({"steps": np.flatnonzero(counts), "count": counts[counts > 0]})
    axes = ("avalanche size (steps)", "first return time (steps)", "any return time (steps)")
    panels = {axis: {"": (histograms[name][0], fits[name])} for axis, name in zip(axes, fits, strict=True)}
    return Outcome(summary, tables, {"distributions": partial(plots.distributions, panels)}, main="fits")


def circuit_of(trial: Trial, synapse: float, inhibition: float, latency: float, velocity: float) -> spiking.Circuit:
    """Millivolts from synapse counts and delays from lengths, unless the network has its own."""
    network, weights = trial.network, np.abs(trial.network.weights.data)
    if network.delays is not None:
        return spiking.Circuit.of(network, trial.classes, weights, network.delays)
    weights = weights * synapse * np.where(cells.outputs(network, trial.classes) == cells.EXCITES, 1, inhibition)
    lengths = np.zeros(len(weights)) if network.routes is None else np.nan_to_num(network.routes).clip(0)
    return spiking.Circuit.of(network, trial.classes, weights, latency + lengths / (1000 * velocity))


def spike(trial: Trial, duration: float, percent: float, strength: float, **links: float) -> Outcome:
    network, start = trial.network, min(SETTLED, duration / 5)
    stimulated = trial.candidates[trial.rng.random(len(trial.candidates)) < percent / 100]
    times, fired = spiking.spikes(circuit_of(trial, **links), stimulated, strength, duration)
    types = np.array(["all"] * len(network) if network.types is None else [str(t or "no type") for t in network.types])
    counts, late = (np.bincount(each, minlength=len(network)) for each in (fired, fired[times >= start]))
    each = DataFrame({"neuron_id": network.ids, "type": types, "class": np.take(list(cells.CLASSES), trial.classes)})
    each = each.assign(spikes=counts, rate_hz=late * 1000 / (duration - start))
    columns: dict[str, Any] = {"cells": ("spikes", "size"), "spikes": ("spikes", "sum"), "rate_hz": ("rate_hz", "mean")}
    rates = each.groupby("type", sort=False).agg(**columns).reset_index()
    spikes = DataFrame({"time_ms": times, "neuron_id": network.ids[fired]})
    of_type = dict(list(spikes["time_ms"].groupby(types[fired])))
    rates["rhythm_hz"] = [spiking.rhythm(np.array(of_type.get(name, [])), start, duration) for name in rates["type"]]
    excitatory = cells.parameters(trial.classes)[fired, -1] == cells.EXCITES
    summary = {
        "stimulated": len(stimulated),
        "spikes": len(times),
        "last_spike_ms": times[-1] if len(times) else np.nan,
        "sustained": bool((times > spiking.SUSTAINED).any()) if duration > spiking.SUSTAINED else None,
        "rate_hz": each["rate_hz"].mean(),
        "rhythm_hz": spiking.rhythm(times[excitatory], start, duration),
    }
    raster = partial(plots.raster, times, fired, types, duration)
    return Outcome(summary, {"types": rates, "cells": each, "spikes": spikes}, {"raster": raster}, main="types")


def search(trial: Trial, strength: float, **links: float) -> Outcome:
    draws = trial.rng.random(len(trial.candidates))
    trials = spiking.threshold(circuit_of(trial, **links), trial.candidates, draws, strength)
    table = DataFrame(trials, columns=["percent", "stimulated", "spikes", "last_spike_ms"])
    found = trials[-1][3] > spiking.SUSTAINED
    summary = {"candidates": len(draws), "sustained": bool(found), "threshold": trials[-1][0] if found else np.nan}
    plot = partial(plots.curves, table, "percent", ["last_spike_ms"], [])
    return Outcome(summary, {"trials": table}, {"threshold": plot})


_OSCILLATORS = {
    "coupling": Setting(3.0, -1000.0, 1000.0),
    "spread": Setting(1.0, 0.0, 1000.0),
    "start": Setting(0.0),
    "duration": Setting(200.0, 0.1, 1e6),
    "step": Setting(0.1, 1e-4, 0.1),
}
LINK_SETTINGS = {
    "synapse": Setting(0.5, 0.0, 100.0),
    "inhibition": Setting(4.0, 0.0, 1000.0),
    "latency": Setting(2.0, MIN_DELAY, 1000.0),
    "velocity": Setting(0.3, 1e-3, 1000.0),
}
_STIMULUS = {"strength": Setting(30.0, 0.0, 1000.0)} | LINK_SETTINGS
DYNAMICS = {
    "kuramoto": Dynamics(oscillate, _OSCILLATORS, "synchrony"),
    "stability": Dynamics(oscillate, _OSCILLATORS | {"duration": Setting(25.0, 0.1, 1e6)}, "final"),
    "bak-sneppen": Dynamics(
        avalanches,
        {
            "firings": Setting(300_000, 2, 10**8),
            "refractory": Setting(1, 0, 10**4),
            "psi": Setting(0.8),
            "largest": Setting(100, 2, 10**6),
            "lags": Setting(100, 2, 10**5),
        },
        "size_exponent",
        signed=False,
    ),
    "spiking": Dynamics(
        spike,
        {"duration": Setting(1000.0, 1.0, 1e6), "percent": Setting(100.0, 0.0, 100.0)} | _STIMULUS,
        "rate_hz",
        stimulated=True,
    ),
    "threshold": Dynamics(search, _STIMULUS, "threshold", stimulated=True),
}
