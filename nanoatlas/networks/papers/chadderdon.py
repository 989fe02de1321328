"""The motor cortex microcircuit: its hubs and strengths, its thresholds, and its rhythms."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from nanoatlas.analysis.graph.paths import betweenness
from nanoatlas.execution.runner import Runner
from nanoatlas.networks import plots
from nanoatlas.networks.dynamics import spiking
from nanoatlas.networks.dynamics.cell_models import classes_of
from nanoatlas.networks.dynamics.spiking import MS_PER_SECOND, SETTLED_MS, Spikes, SpikingNetwork
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers.checks import PUBLISHED, Check, between, holds, listed, near, post_hoc
from nanoatlas.networks.settings import Number, WholeNumber
from nanoatlas.networks.wiring.motor_cortex import LAYERS, POPULATIONS, PROJECTIONS, motor_cortex

TITLE = "Chadderdon et al. 2014"
SETTINGS = {"graphs": WholeNumber(5, 1, 100), "runs": WholeNumber(5, 1, 100), "duration": Number(1000.0, 300, 1e4)}

# The published values.
_BETWEENNESS = {"STR": 0.57, "E2": 0.41, "E6": 0.39, "STR:E2": 0.25, "STR:E6": 0.23, "I5:STR": 0.16, "SPI:I5": 0.14}
_STRENGTHS = {"STR:E2": 108.9, "STR:E6": 114.7, "E2:SPI": 434.1, "E6:SPI": 115.2, "E2:STR": 76.3, "E6:STR": 113.1}
_THRESHOLDS = {"L2/3": 15, "L5A": 50, "L5B": 30, "L6": 16}
_RATES = {"E2": 70, "STR": 61, "SPI": 61, "E6": 65}
_SPIKES_A_SECOND = 108_376

_STIMULUS_MV = 30.0
_FIXED_PERCENT = 60  # stimulated where no stimulus lasts
_STILL_ACTIVE_MS = 100  # activity lasts if there is a spike this near the end
_EXPERIMENT_STREAM = 1
_SEARCH_STREAM = 2


class _Experiment(NamedTuple):
    """The layer that is stimulated, and the factors by which some projections are scaled."""

    layer: str
    scale: dict[str, float]


_ALL_BUT_STR_AND_I5 = [f"{pre}:{post}" for pre, post in PROJECTIONS if not {pre, post} <= {"STR", "I5"}]
_EXPERIMENTS = {
    "intact": _Experiment("L2/3", {}),
    "layer-6": _Experiment("L6", {}),
    "layer-5a": _Experiment("L5A", {}),
    "halved": _Experiment("L5A", {"I5:STR": 0.5}),
    "cut": _Experiment("L5A", {"I5:STR": 0}),
    "alone": _Experiment("L5A", dict.fromkeys(_ALL_BUT_STR_AND_I5, 0)),
}


@dataclass(frozen=True, eq=False)
class _Recording:
    """The spikes of one experiment, after a stimulus to `percent` of its layer."""

    spikes: Spikes
    percent: int
    types: np.ndarray  # the population of each cell
    duration: float

    def times(self, *populations: str) -> np.ndarray:
        is_recorded = np.isin(self.types, populations)
        return self.spikes.times[is_recorded[self.spikes.cells]]

    def rate(self, population: str) -> float:
        spikes_per_cell = np.count_nonzero(self.times(population) >= SETTLED_MS) / POPULATIONS[population].size
        return spikes_per_cell * MS_PER_SECOND / (self.duration - SETTLED_MS)

    def rhythm(self, *populations: str) -> float:
        return spiking.rhythm(self.times(*populations), SETTLED_MS, self.duration)


def run(runner: Runner, seed: int, graphs: int, runs: int, duration: float) -> Outcome:
    """Search thresholds with `runs` stimuli on each of `graphs` wirings, and run each experiment on the first."""
    networks = [motor_cortex(np.random.default_rng([seed, number])) for number in range(graphs)]
    centrality = population_betweenness()
    projections = _projection_table(networks[0], centrality)
    thresholds = _threshold_table(runner, networks, runs, seed)
    calls = [(networks[0], experiment, seed, duration) for experiment in _EXPERIMENTS.values()]
    recordings = dict(zip(_EXPERIMENTS, runner.map("simulate", _record, calls), strict=True))

    checks = [
        *_wiring_checks(projections, centrality),
        *_threshold_checks(thresholds),
        *_intact_checks(recordings["intact"]),
        *_experiment_checks(recordings),
    ]
    by_layer = thresholds.groupby("layer")["threshold"].agg(threshold="mean", threshold_sd="std").reset_index()
    outcome = Outcome({})
    outcome.plots["thresholds"] = partial(plots.curves, by_layer, "layer", ["threshold"], [])
    experiments = []
    for name, recording in recordings.items():
        times, cells = recording.spikes
        experiments.append((name, _EXPERIMENTS[name].layer, recording.percent, len(times)))
        outcome.plots[f"raster-{name}"] = partial(plots.raster, times, cells, recording.types, duration)
    outcome.tables = {
        "checks": DataFrame(checks),
        "projections": projections,
        "thresholds": thresholds,
        "experiments": DataFrame(experiments, columns=["experiment", "layer", "percent", "spikes"]),
    }
    outcome.remarks.append(
        f"STR and I5 alone get the lowest stimulus that lasts, here {recordings['alone'].percent} %. "
        f"After a fixed {_FIXED_PERCENT} %, which was tried first, their activity often dies."
    )
    return outcome


def population_betweenness() -> dict[str, float]:
    """Return the betweenness of each population and of each projection, in the graph of populations."""
    names = list(POPULATIONS)
    pre = [names.index(source) for source, _ in PROJECTIONS]
    post = [names.index(target) for _, target in PROJECTIONS]
    graph = Network.from_links(pre, post, names)
    found = betweenness(graph)
    centrality = dict(zip(names, found.nodes, strict=True))
    for source, target, value in zip(*graph.links.nonzero(), found.links, strict=True):
        centrality[f"{names[source]}:{names[target]}"] = value
    return centrality


def _projection_table(network: Network, centrality: dict[str, float]) -> DataFrame:
    """A projection's strength is the mean weight over all its pairs, times the size of the largest population."""
    weights = network.weights.toarray()
    cells_of = {name: network.named(name) for name in POPULATIONS}
    largest = max(population.size for population in POPULATIONS.values())
    rows = []
    for source, target in PROJECTIONS:
        name = f"{source}:{target}"
        mean_weight = weights[np.ix_(cells_of[source], cells_of[target])].mean()
        rows.append((name, largest * mean_weight, centrality.get(name, np.nan)))
    return DataFrame(rows, columns=["projection", "strength", "betweenness"])


def _wiring_checks(projections: DataFrame, centrality: dict[str, float]) -> list[Check]:
    checks = []
    for name, target in _BETWEENNESS.items():
        checks.append(near(f"betweenness of {name}", PUBLISHED, target, centrality[name], 0.01))
    strengths = projections.set_index("projection")["strength"]
    for name, target in _STRENGTHS.items():
        tolerance = 0.35 if name == "E2:STR" else 0.1  # its weights go by depth, and vary much between wirings
        checks.append(near(f"strength of {name}", PUBLISHED, target, strengths[name], target * tolerance))
    strongest = strengths.idxmax()
    checks.append(holds("strongest projection", PUBLISHED, "I5:STR", strongest, strongest == "I5:STR"))
    return checks


class _Stimulation:
    """A network, and the random order in which the cells of one layer join a growing stimulus."""

    def __init__(self, network: Network, layer: str, seed: list[int]) -> None:
        classes = classes_of(network, {})
        self._cells = SpikingNetwork.of(network, classes, network.weights.data, np.array(network.delays))
        self._candidates = np.flatnonzero(network.named(layer))
        self._draws = np.random.default_rng(seed).random(len(self._candidates))

    def threshold(self) -> int | None:
        return spiking.threshold_of(self._cells.search_threshold(self._candidates, self._draws, _STIMULUS_MV))

    def run(self, percent: int, duration: float) -> Spikes:
        stimulated = self._candidates[self._draws < percent / 100]
        return self._cells.run(stimulated, _STIMULUS_MV, duration)


def _threshold(network: Network, layer: str, seed: list[int]) -> float:
    return _Stimulation(network, layer, seed).threshold() or np.inf


def _threshold_table(runner: Runner, networks: list[Network], runs: int, seed: int) -> DataFrame:
    points = list(product(LAYERS, range(len(networks)), range(runs)))
    calls = []
    for number, (layer, graph, _) in enumerate(points):
        calls.append((networks[graph], layer, [seed, number, _SEARCH_STREAM]))
    table = DataFrame(points, columns=["layer", "graph", "run"])
    table["threshold"] = runner.map("search", _threshold, calls)
    return table


def _threshold_checks(thresholds: DataFrame) -> list[Check]:
    medians = thresholds.groupby("layer")["threshold"].median()
    checks = []
    for layer, target in _THRESHOLDS.items():
        tolerance = 12 if layer == "L5A" else 7
        checks.append(near(f"median threshold of {layer}, %", PUBLISHED, target, medians[layer], tolerance))
    highest = ", ".join(medians.sort_values(ascending=False).index[:2])
    checks.append(holds("highest thresholds", PUBLISHED, "L5A, L5B", highest, highest == "L5A, L5B"))
    return checks


def _record(network: Network, experiment: _Experiment, seed: int, duration: float) -> _Recording:
    """Run after the lowest stimulus that lasts, or after a fixed one if none does."""
    for projection, factor in experiment.scale.items():
        network = network.scaled(projection, factor)
    stimulation = _Stimulation(network, experiment.layer, [seed, 0, _EXPERIMENT_STREAM])
    percent = stimulation.threshold() or _FIXED_PERCENT
    return _Recording(stimulation.run(percent, duration), percent, np.array(network.types, str), duration)


def _intact_checks(intact: _Recording) -> list[Check]:
    spikes_a_second = len(intact.spikes.times) * MS_PER_SECOND / intact.duration
    checks = [
        between("L5 rhythm, Hz", PUBLISHED, "about 60", intact.rhythm("STR", "SPI"), 55, 70),
        near("spikes a second", PUBLISHED, _SPIKES_A_SECOND, spikes_a_second, round(_SPIKES_A_SECOND / 10)),
    ]
    for population, target in _RATES.items():
        checks.append(near(f"rate of {population}, Hz", PUBLISHED, target, intact.rate(population), target / 10))
    checks.append(_interneuron_check(intact, "fast-spiking", 381, 395))
    checks.append(_interneuron_check(intact, "low-threshold", 354, 369))
    return checks


def _interneuron_check(intact: _Recording, kind: str, low: int, high: int) -> Check:
    rates = [intact.rate(name) for name, population in POPULATIONS.items() if population.kind == kind]
    passes = 0.9 * low <= min(rates) and max(rates) <= 1.1 * high
    return holds(f"rates of {kind} cells, Hz", PUBLISHED, f"{low} to {high}", listed(rates, 0), passes, "+-10%")


def _experiment_checks(recordings: dict[str, _Recording]) -> list[Check]:
    after_5a = recordings["layer-5a"].rhythm("STR")
    halved = recordings["halved"].rhythm("STR")
    cut = recordings["cut"].rate("STR")
    after_6 = recordings["layer-6"].rhythm("STR", "SPI")
    return [
        between("STR rhythm after L5A, Hz", PUBLISHED, "about 55", after_5a, 45, 70),
        between("the same, I5:STR halved, Hz", PUBLISHED, "about 85", halved, 75, 100),
        between("rate of STR, I5:STR cut, Hz", PUBLISHED, "nearly silent", cut, 0, 10),
        between("L5 rhythm after L6, Hz", PUBLISHED, "125", after_6, 110, 140),
        post_hoc(_alone_check(recordings["alone"])),
    ]


def _alone_check(alone: _Recording) -> Check:
    last_spike = alone.times("STR").max(initial=0)
    lasts = last_spike > alone.duration - _STILL_ACTIVE_MS
    hertz = alone.rhythm("STR")
    measured = f"{hertz:.0f} Hz" if lasts else f"dies at {last_spike:.0f} ms"
    return holds("STR and I5 alone", PUBLISHED, "lasts, at 60 Hz", measured, lasts and 55 <= hertz <= 70, "55 to 70")
