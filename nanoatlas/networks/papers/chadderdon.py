"""The motor cortex microcircuit: its hubs and strengths, its thresholds, and its rhythms."""

from functools import partial
from itertools import product

import numpy as np
from pandas import DataFrame

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.graph.paths import betweenness
from nanoatlas.execution.runner import Runner
from nanoatlas.networks import plots
from nanoatlas.networks.dynamics import cell_models as cells
from nanoatlas.networks.dynamics import spiking
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers.checks import PUBLISHED, Checks, listed
from nanoatlas.networks.settings import Setting
from nanoatlas.networks.wiring.motor_cortex import LAYERS, POPULATIONS, PROJECTIONS, motor_cortex

TITLE = "Chadderdon et al. 2014"
SETTINGS = {"graphs": Setting(5, 1, 100), "runs": Setting(5, 1, 100), "duration": Setting(1000.0, 300.0, 1e4)}

_BETWEENNESS = {"STR": 0.57, "E2": 0.41, "E6": 0.39, "STR:E2": 0.25, "STR:E6": 0.23, "I5:STR": 0.16, "SPI:I5": 0.14}
_STRENGTHS = {"STR:E2": 108.9, "STR:E6": 114.7, "E2:SPI": 434.1, "E6:SPI": 115.2, "E2:STR": 76.3, "E6:STR": 113.1}
_THRESHOLDS = {"L2/3": (15, 7), "L5A": (50, 12), "L5B": (30, 7), "L6": (16, 7)}
_RATES = {"E2": 70, "STR": 61, "SPI": 61, "E6": 65}
_INTERNEURON_RATES = {"fast-spiking": ("I2 I5 I6", 381, 395), "low-threshold": ("I2L I5L I6L", 354, 369)}
_PAIRS = [f"{pre}:{post}" for pre, targets in PROJECTIONS.items() for post in targets]
_STRENGTH = 30.0
# The layer that is stimulated, and the projections that are scaled.
_EXPERIMENTS: dict[str, tuple[str, dict[str, float]]] = {
    "intact": ("L2/3", {}),
    "layer-6": ("L6", {}),
    "layer-5a": ("L5A", {}),
    "halved": ("L5A", {"I5:STR": 0.5}),
    "cut": ("L5A", {"I5:STR": 0}),
    "alone": ("L5A", {pair: 0 for pair in _PAIRS if set(pair.split(":")) - {"STR", "I5"}}),
}


def population_betweenness() -> dict[str, float]:
    names = list(POPULATIONS)
    pre, post = np.transpose([list(map(names.index, pair.split(":"))) for pair in _PAIRS])
    graph = Graph.from_links(pre, post, names)
    found, links = betweenness(graph), [f"{names[a]}:{names[b]}" for a, b in zip(*graph.links.nonzero(), strict=True)]
    return dict(zip([*names, *links], [*found.nodes, *found.links], strict=True))


def strengths(network: Network) -> dict[str, float]:
    """The mean weight over all pairs of a projection, times the size of the largest population."""
    weights, of = network.weights.toarray(), {name: network.named(name) for name in POPULATIONS}
    return {pair: 192 * weights[np.ix_(*(of[name] for name in pair.split(":")))].mean() for pair in _PAIRS}


def _stimulus(network: Network, layer: str, seed: list[int]) -> tuple[spiking.Circuit, np.ndarray, np.ndarray]:
    circuit = spiking.Circuit.of(network, cells.classes_of(network, {}), network.weights.data, np.array(network.delays))
    candidates = np.flatnonzero(network.named(layer))
    return circuit, candidates, np.random.default_rng(seed).random(len(candidates))


def _threshold(network: Network, layer: str, seed: list[int]) -> float:
    percent, _, _, last = spiking.threshold(*_stimulus(network, layer, seed), _STRENGTH)[-1]
    return percent if last > spiking.SUSTAINED else np.inf


def _experiment(network: Network, name: str, seed: int, duration: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The spikes after the lowest stimulus that lasts, or after one of 60 % if none does; and that percentage."""
    layer, scale = _EXPERIMENTS[name]
    for projection, factor in scale.items():
        network = network.scaled(projection, factor)
    circuit, candidates, draws = _stimulus(network, layer, [seed, 0, 1])
    percent, _, _, last = spiking.threshold(circuit, candidates, draws, _STRENGTH)[-1]
    percent = percent if last > spiking.SUSTAINED else 60
    return *spiking.spikes(circuit, candidates[draws < percent / 100], _STRENGTH, duration), percent


def _static(checks: Checks, network: Network) -> DataFrame:
    central, strong = population_betweenness(), strengths(network)
    for name, value in _BETWEENNESS.items():
        checks.near(f"betweenness of {name}", PUBLISHED, value, central[name], 0.01)
    for name, value in _STRENGTHS.items():
        checks.near(f"strength of {name}", PUBLISHED, value, strong[name], value * (0.35 if name == "E2:STR" else 0.1))
    strongest = max(strong, key=strong.__getitem__)
    checks.holds("strongest projection", PUBLISHED, "I5:STR", strongest, strongest == "I5:STR")
    columns = {"strength": list(strong.values()), "betweenness": [central.get(pair, np.nan) for pair in _PAIRS]}
    return DataFrame({"projection": _PAIRS} | columns)


def _rhythms(checks: Checks, network: Network, runs: dict[str, tuple], duration: float) -> None:
    def of(name: str, types: str) -> np.ndarray:
        times, fired, _ = runs[name]
        return times[np.isin(np.array(network.types), types.split())[fired]]

    def rate(name: str, kind: str) -> float:
        return np.count_nonzero(of(name, kind) >= 200) / POPULATIONS[kind][0] * 1000 / (duration - 200)

    def rhythm(name: str, types: str = "STR") -> float:
        return spiking.rhythm(of(name, types), 200, duration)

    checks.between("L5 rhythm, Hz", PUBLISHED, "about 60", rhythm("intact", "STR SPI"), 55, 70)
    checks.near("spikes a second", PUBLISHED, 108_376, len(runs["intact"][0]) * 1000 / duration, 10_838)
    for kind, value in _RATES.items():
        checks.near(f"rate of {kind}, Hz", PUBLISHED, value, rate("intact", kind), value / 10)
    for kind, (types, low, high) in _INTERNEURON_RATES.items():
        rates = [rate("intact", name) for name in types.split()]
        good = 0.9 * low <= min(rates) and max(rates) <= 1.1 * high
        checks.holds(f"rates of {kind} cells, Hz", PUBLISHED, f"{low} to {high}", listed(rates, 0), good, "+-10%")
    checks.between("STR rhythm after L5A, Hz", PUBLISHED, "about 55", rhythm("layer-5a"), 45, 70)
    checks.between("the same, I5:STR halved, Hz", PUBLISHED, "about 85", rhythm("halved"), 75, 100)
    checks.between("rate of STR, I5:STR cut, Hz", PUBLISHED, "nearly silent", rate("cut", "STR"), 0, 10)
    checks.between("L5 rhythm after L6, Hz", PUBLISHED, "125", rhythm("layer-6", "STR SPI"), 110, 140)
    last, hertz = of("alone", "STR").max(initial=0), rhythm("alone")
    lasts = last > duration - 100
    found = f"{hertz:.0f} Hz" if lasts else f"dies at {last:.0f} ms"
    checks.holds("STR and I5 alone", PUBLISHED, "lasts, at 60 Hz", found, lasts and 55 <= hertz <= 70, "55 to 70")


def run(runner: Runner, seed: int, graphs: int, runs: int, duration: float) -> Outcome:
    networks, checks = [motor_cortex(np.random.default_rng([seed, k])) for k in range(graphs)], Checks()
    projections = _static(checks, networks[0])
    points = list(product(LAYERS, range(graphs), range(runs)))
    calls = [(networks[wiring], layer, [seed, k, 2]) for k, (layer, wiring, _) in enumerate(points)]
    table = DataFrame(points, columns=["layer", "graph", "run"]).assign(
        threshold=runner.map("search", _threshold, calls)
    )
    medians = table.groupby("layer")["threshold"].median()
    for layer, (value, within) in _THRESHOLDS.items():
        checks.near(f"median threshold of {layer}, %", PUBLISHED, value, medians[layer], within)
    order = list(medians.sort_values(ascending=False).index[:2])
    checks.holds("highest thresholds", PUBLISHED, "L5A, L5B", ", ".join(order), order == ["L5A", "L5B"])
    results = runner.map("simulate", _experiment, [(networks[0], name, seed, duration) for name in _EXPERIMENTS])
    spikes = dict(zip(_EXPERIMENTS, results, strict=True))
    _rhythms(checks, networks[0], spikes, duration)
    rows = [(name, _EXPERIMENTS[name][0], percent, len(times)) for name, (times, _, percent) in spikes.items()]
    experiments = DataFrame(rows, columns=["experiment", "layer", "percent", "spikes"])
    tables = {"checks": checks.table(), "projections": projections, "thresholds": table, "experiments": experiments}
    types = np.array(networks[0].types, str)
    drawn = {f"raster-{name}": partial(plots.raster, *each[:2], types, duration) for name, each in spikes.items()}
    spread = table.groupby("layer")["threshold"].agg(threshold="mean", threshold_sd="std").reset_index()
    return Outcome({}, tables, {"thresholds": partial(plots.curves, spread, "layer", ["threshold"], []), **drawn})
