"""The ring with short (h) and long (g) links: which of them decides small-worldness, and which synchrony."""

from functools import partial
from itertools import permutations, product

import numpy as np
from pandas import DataFrame
from scipy.optimize import least_squares

from nanoatlas.analysis.graph.nulls import lattice_clustering, omega
from nanoatlas.analysis.graph.paths import path_length
from nanoatlas.analysis.graph.triads import triads
from nanoatlas.execution.runner import Runner
from nanoatlas.networks import plots
from nanoatlas.networks.dynamics.registry import DYNAMICS
from nanoatlas.networks.dynamics.simulation import Plan, averaged, stability_maps, swept
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers.checks import INDEPENDENT, PUBLISHED, Checks, listed
from nanoatlas.networks.settings import Setting, resolve, series
from nanoatlas.networks.wiring import spatial
from nanoatlas.networks.wiring.models import MODELS

TITLE = "Arvin, Glud and Yonehara 2022"
SETTINGS = {"graphs": Setting(100, 1, 1000), "runs": Setting(15, 4, 100), "map-runs": Setting(15, 1, 100)}
_NODES, _TRIES = 1000, 10

# The authors' means of omega at g = 0.001, 0.0123, 0.152, 0.811, 1.87 and 10, which are these places of the sweep.
_PLACES = [0, 3, 6, 8, 9, 11]
_OMEGAS = {
    10: (-0.943, -0.862, -0.534, -0.100, 0.229, 0.862),
    50: (-0.786, -0.622, -0.368, -0.202, -0.082, 0.463),
    100: (-0.630, -0.476, -0.287, -0.202, -0.090, 0.279),
}
# Synchrony at g up to 0.06, 0.46, 1.3, 3.6 and 10. The paper labels these three rings H = 10, 50 and 100.
_SYNCHRONY = {5: (0.07, 0.21, 0.75, 0.89, 0.91), 25: (0.19, 0.33, 0.72, 0.89, 0.92), 50: (0.29, 0.34, 0.75, 0.89, 0.92)}


def dominance(table: DataFrame, outcome: str, predictors: list[str]) -> dict[str, float]:
    """Each predictor's gain in linear R squared, averaged over all orders of entry."""
    y = table[outcome].to_numpy()

    def explained(names: tuple[str, ...]) -> float:
        x = np.c_[np.ones(len(y)), table[list(names)].to_numpy(float)]
        return 1 - np.var(y - x @ np.linalg.lstsq(x, y)[0]) / np.var(y)

    orders = list(permutations(predictors))
    return {
        name: float(np.mean([explained(o[: o.index(name) + 1]) - explained(o[: o.index(name)]) for o in orders]))
        for name in predictors
    }


def predictive_power(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> float:
    """1 - the error of a regression tree, in four-fold cross-validation, over that of predicting the median."""
    folds, predicted = rng.permutation(len(x)) % 4, np.empty(len(x))
    for fold in range(4):
        known, codes = np.unique(x[folds != fold], return_inverse=True)
        means = np.bincount(codes, y[folds != fold]) / np.bincount(codes)
        predicted[folds == fold] = means[np.abs(x[folds == fold, None] - known).argmin(axis=1)]
    return float(1 - np.abs(predicted - y).mean() / np.abs(y - np.median(y)).mean())


def sigmoid(g: np.ndarray, r: np.ndarray) -> dict[str, float]:
    """The fit of r = ceiling + (floor - ceiling) / (1 + (g / midpoint) ** slope)."""
    found = least_squares(
        lambda p: p[3] + (p[0] - p[3]) / (1 + (g / p[2]) ** p[1]) - r, (0.1, 2, 1, 0.9), bounds=(0, (1, 20, 100, 1))
    )
    return dict(zip(("floor", "slope", "midpoint", "ceiling"), found.x, strict=True))


def ring_measures(h: int, u: float, seed: list[int]) -> tuple[float, float]:
    network = spatial.ring(np.random.default_rng(seed), _NODES, h, u, _TRIES)
    return triads(network).transitivity.value, path_length(network).length.value


def _small_worldness(checks: Checks, runner: Runner, seed: int, graphs: int) -> DataFrame:
    points = list(product((5, 10, 30, 50, 70, 90, 100), series("1e-4:1:12:log"), range(graphs)))
    found = runner.map("wire", ring_measures, [(h, u, [seed, k, 2]) for k, (h, u, _) in enumerate(points)])
    runs = DataFrame([(h, _TRIES * u, run, *each) for (h, u, run), each in zip(points, found, strict=True)])
    runs.columns = ["h", "g", "run", "clustering", "path_length"]
    random = runs[runs["g"] == _TRIES].groupby("h")["path_length"].mean()  # as the authors do: not of equal degree
    runs["omega"] = [omega(c, length, lattice_clustering(h // 2 * 2), random[h]) for h, _, _, c, length in runs.values]
    table = averaged(runs, ["h", "g"], "omega")
    for key, other in ("gh", "hg"):
        steps = table.groupby(other)[["omega", key]].diff()
        table[f"mobility_{key}"] = steps["omega"] / steps[key]
    grid = table.pivot_table("omega", "h", "g")
    for h, expected in _OMEGAS.items():
        values = grid.loc[h].to_numpy()[_PLACES]
        good = np.abs(values - expected).max() <= 0.04
        checks.holds(f"omega, h = {h}, g = 0.001 to 10", PUBLISHED, listed(expected), listed(values), good, "+-0.04")
    checks.between("share of omega's range by g", PUBLISHED, "about 0.7", np.ptp(grid.values, 1).mean() / 2, 0.6, 0.8)
    checks.between("share of omega's range by h", PUBLISHED, "under 0.5", np.ptp(grid.values, 0).max() / 2, 0, 0.5)
    for (name, value), target in zip(dominance(table, "omega", ["g", "h"]).items(), (0.648, 0.003), strict=True):
        checks.near(f"dominance of {name} for omega", PUBLISHED, target, value, 0.02)
    return table


def _plan(name: str, seed: int) -> Plan:
    settings = resolve(DYNAMICS[name].settings | MODELS["ring"].settings, {"nodes": _NODES, "tries": _TRIES})
    return Plan(DYNAMICS[name], "ring", settings, seed=seed)


def _swept(runner: Runner, name: str, seed: int, runs: int, count: int, **axes: list) -> DataFrame:
    table = swept(_plan(name, seed), {"h": list(_SYNCHRONY), "u": series(f"1e-4:1:{count}:log")} | axes, runs, runner)
    return table.assign(g=_TRIES * table["u"])


def added_edges(h: int, u: float, number: int, seed: int) -> float:
    """The g that one graph of the sweep really has, where tries x u is only its mean."""
    network = _plan("kuramoto", seed).wired({"h": h, "u": u}, number).graph
    assert isinstance(network, Network)
    return network.links.nnz / 2 / _NODES - h // 2


def _synchrony(checks: Checks, runs: DataFrame, seed: int) -> tuple[DataFrame, DataFrame]:
    table, rows = averaged(runs.drop(columns="u"), ["h", "g"], "synchrony"), []
    table["metastability"] = table["synchrony_sd"]
    for h, expected in _SYNCHRONY.items():
        own, means = runs[runs["h"] == h], table[table["h"] == h]
        values = np.r_[means["synchrony"].iloc[:5].mean(), means["synchrony"].iloc[6:]]
        good = (np.abs(values - expected) <= (0.1, 0.1, 0.1, 0.03, 0.03)).all()
        name = f"synchrony, h = {h}, g = 0.06 to 10"
        checks.holds(name, INDEPENDENT, listed(expected), listed(values), good, "+-0.1; last two 0.03")
        g, r = own["g"].to_numpy(), own["synchrony"].to_numpy()
        added = np.array([added_edges(h, u, number, seed) for number, u in own["u"].items()])
        power, of_mean = (predictive_power(each, r, np.random.default_rng(seed)) for each in (added, g))
        row = {"h": h, "predictive_power": power, "predictive_power_of_mean_g": of_mean}
        rows.append(row | {"metastability": means["metastability"].iloc[:5].mean()} | sigmoid(g, r))
    fits = DataFrame(rows)
    for row, target, within in ((rows[0], 0.93, 0.05), (rows[2], 0.43, 0.2)):
        checks.near(f"predictive power of g, h = {row['h']}", PUBLISHED, target, row["predictive_power"], within)
    for name in ("floor", "metastability"):
        checks.holds(
            f"{name}, h = 5, 25, 50", PUBLISHED, "rises", listed(fits[name]), fits[name].is_monotonic_increasing
        )
    checks.holds(
        "slope, h = 5, 25, 50", PUBLISHED, "falls", listed(fits["slope"], 1), fits["slope"].is_monotonic_decreasing
    )
    shares = dominance(table, "metastability", ["g", "h", "synchrony"])
    for name, target in (("h", 0.438), ("g", 0.136)):
        checks.near(f"dominance of {name} for metastability", PUBLISHED, target, shares[name], 0.12)
    return table, fits


def run(runner: Runner, seed: int, graphs: int, runs: int, **more: int) -> Outcome:
    checks = Checks()
    small = _small_worldness(checks, runner, seed, graphs)
    synchrony, fits = _synchrony(checks, _swept(runner, "kuramoto", seed, runs, 10), seed)
    maps = stability_maps(_swept(runner, "stability", seed, more["map-runs"], 9, start=series("0:1:10")), ["h", "g"])
    centres = [np.average(rows["start"], weights=rows["attractiveness"]) for _, rows in maps.groupby("h")]
    checks.holds(
        "attracting synchrony, h = 5, 25, 50", PUBLISHED, "rises", listed(centres), (np.diff(centres) > 0).all()
    )
    tables = {"checks": checks.table(), "omega": small, "synchrony": synchrony, "fits": fits, "stability": maps}
    drawn = {
        "omega": partial(plots.curves, small, "g", ["omega"], ["h"]),
        "synchrony": partial(plots.curves, synchrony, "g", ["synchrony", "metastability"], ["h"]),
        "stability": partial(plots.maps, maps, "deviation", ["h", "g"]),
        "attractiveness": partial(plots.maps, maps, "attractiveness", ["h", "g"]),
    }
    return Outcome({}, tables, dict(drawn))
