"""The ring with short (h) and long (g) links: which of them decides small-worldness, and which synchrony."""

from functools import partial
from itertools import product

import numpy as np
from pandas import DataFrame

from nanoatlas.analysis.graph.small_world import cohesion, lattice_transitivity, omega
from nanoatlas.execution.runner import Runner
from nanoatlas.networks import plots
from nanoatlas.networks.dynamics.registry import DYNAMICS
from nanoatlas.networks.dynamics.sweeps import Plan, average_runs, run_sweep, stability_maps
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers.checks import PUBLISHED, TRIAL, Check, between, holds, listed, near, post_hoc
from nanoatlas.networks.papers.statistics import dominance, fit_sigmoid, predictive_power
from nanoatlas.networks.settings import WholeNumber, parse_series, resolve
from nanoatlas.networks.wiring import spatial
from nanoatlas.networks.wiring.models import MODELS

TITLE = "Arvin, Glud and Yonehara 2022"
SETTINGS = {
    "graphs": WholeNumber(100, 1, 1000),
    "runs": WholeNumber(15, 4, 100),
    "map-runs": WholeNumber(15, 1, 100),
    "nodes": WholeNumber(1000, 150, 10**5),
}
_TRIES = 10
_GRAPH_STREAM = 2

_OMEGA_H = (5, 10, 30, 50, 70, 90, 100)
_OMEGA_U = parse_series("1e-4:1:12:log")
_OMEGA_RANGE = 2  # from -1 to 1
# The authors' means of omega at g = 0.001, 0.0123, 0.152, 0.811, 1.87 and 10, which are these places of the sweep.
_OMEGA_PLACES = [0, 3, 6, 8, 9, 11]
_OMEGAS = {
    10: (-0.943, -0.862, -0.534, -0.100, 0.229, 0.862),
    50: (-0.786, -0.622, -0.368, -0.202, -0.082, 0.463),
    100: (-0.630, -0.476, -0.287, -0.202, -0.090, 0.279),
}

_SYNCHRONY_H = [5, 25, 50]  # as in the authors' code; the paper labels these rings H = 10, 50 and 100
_SYNCHRONY_U = parse_series("1e-4:1:10:log")
_STABILITY_U = parse_series("1e-4:1:9:log")
_STARTS = parse_series("0:1:10")
_LOW_G = slice(0, 5)  # the places of the sweep with g up to 0.06
_HIGH_G = slice(6, None)  # and those with g = 0.46, 1.3, 3.6 and 10
# The synchrony at low g, and at each high g.
_SYNCHRONY = {
    5: (0.07, 0.21, 0.75, 0.89, 0.91),
    25: (0.19, 0.33, 0.72, 0.89, 0.92),
    50: (0.29, 0.34, 0.75, 0.89, 0.92),
}
_SYNCHRONY_TOLERANCES = (0.1, 0.1, 0.1, 0.03, 0.03)


def run(runner: Runner, seed: int, graphs: int, runs: int, map_runs: int, nodes: int) -> Outcome:
    """Measure omega on `graphs` rings at each point, synchrony in `runs` runs, and stability in `map_runs`."""
    omegas = _omega_table(runner, seed, graphs, nodes)

    plan = _plan("kuramoto", seed, nodes)
    each_run = _sweep(plan, {"u": _SYNCHRONY_U}, runs, runner)
    synchrony = average_runs(each_run.drop(columns="u"), ["h", "g"], "synchrony")
    synchrony["metastability"] = synchrony["synchrony_sd"]
    fits = DataFrame([_fits_at(h, each_run, synchrony, plan) for h in _SYNCHRONY_H])

    from_starts = _sweep(_plan("stability", seed, nodes), {"u": _STABILITY_U, "start": _STARTS}, map_runs, runner)
    maps = stability_maps(from_starts, ["h", "g"])

    checks = [*_omega_checks(omegas), *_synchrony_checks(synchrony), *_fit_checks(fits, synchrony), _map_check(maps)]
    by_mean_g = listed(fits["predictive_power_of_mean_g"].iloc[[0, -1]])
    return Outcome(
        summary={},
        tables={"checks": DataFrame(checks), "omega": omegas, "synchrony": synchrony, "fits": fits, "stability": maps},
        plots={
            "omega": partial(plots.curves, omegas, "g", ["omega"], ["h"]),
            "synchrony": partial(plots.curves, synchrony, "g", ["synchrony", "metastability"], ["h"]),
            "stability": partial(plots.maps, maps, "deviation", ["h", "g"]),
            "attractiveness": partial(plots.maps, maps, "attractiveness", ["h", "g"]),
        },
        remarks=[
            "Predictive power takes as g the long links that each graph really has. "
            f"With their mean, which was tried first, it is {by_mean_g} at h = 5, 50."
        ],
    )


def ring_measures(nodes: int, h: int, u: float, seed: list[int]) -> tuple[float, float]:
    """Return the transitivity and the mean path length of one ring."""
    network = spatial.ring(np.random.default_rng(seed), nodes, h, u, _TRIES)
    measured = cohesion(network)
    return measured.transitivity.value, measured.path_length.value


def _omega_table(runner: Runner, seed: int, graphs: int, nodes: int) -> DataFrame:
    points = list(product(_OMEGA_H, _OMEGA_U, range(graphs)))
    calls = [(nodes, h, u, [seed, number, _GRAPH_STREAM]) for number, (h, u, _) in enumerate(points)]
    rings = DataFrame([(h, _TRIES * u, run) for h, u, run in points], columns=["h", "g", "run"])
    rings[["clustering", "path_length"]] = runner.map("wire", ring_measures, calls)

    # As the authors do, the references are the same ring with u = 0 and with u = 1, which differ from it in degree.
    of_lattice = (rings["h"] // 2 * 2).map(lattice_transitivity)
    most_random = rings[rings["g"] == _TRIES]
    of_random = rings["h"].map(most_random.groupby("h")["path_length"].mean())
    rings["omega"] = omega(rings["clustering"], rings["path_length"], of_lattice, of_random)

    table = average_runs(rings, ["h", "g"], "omega")
    for varied, fixed in (("g", "h"), ("h", "g")):
        steps = table.groupby(fixed)[["omega", varied]].diff()
        table[f"mobility_{varied}"] = steps["omega"] / steps[varied]
    return table


def _omega_checks(table: DataFrame) -> list[Check]:
    grid = table.pivot_table("omega", "h", "g")
    checks = []
    for h, expected in _OMEGAS.items():
        values = grid.loc[h].to_numpy()[_OMEGA_PLACES]
        passes = np.abs(values - expected).max() <= 0.04
        quantity = f"omega, h = {h}, g = 0.001 to 10"
        checks.append(holds(quantity, PUBLISHED, listed(expected), listed(values), passes, "+-0.04"))
    by_g = np.ptp(grid.to_numpy(), axis=1).mean() / _OMEGA_RANGE
    by_h = np.ptp(grid.to_numpy(), axis=0).max() / _OMEGA_RANGE
    shares = dominance(table, "omega", ["g", "h"])
    return [
        *checks,
        between("share of omega's range by g", PUBLISHED, "about 0.7", by_g, 0.6, 0.8),
        between("share of omega's range by h", PUBLISHED, "under 0.5", by_h, 0, 0.5),
        near("dominance of g for omega", PUBLISHED, 0.648, shares["g"], 0.02),
        near("dominance of h for omega", PUBLISHED, 0.003, shares["h"], 0.02),
    ]


def _plan(name: str, seed: int, nodes: int) -> Plan:
    dynamics = DYNAMICS[name]
    settings = resolve(dynamics.settings | MODELS["ring"].settings, {"nodes": nodes, "tries": _TRIES})
    return Plan(dynamics, "ring", settings, seed=seed)


def _sweep(plan: Plan, axes: dict[str, list], repeats: int, runner: Runner) -> DataFrame:
    table = run_sweep(plan, {"h": _SYNCHRONY_H, **axes}, repeats, runner)
    table["g"] = _TRIES * table["u"]
    return table


def _long_links_per_node(plan: Plan, h: int, u: float, graph_number: int) -> float:
    """Return the g that one graph of the sweep really has, where tries x u is only its mean."""
    network = plan.network({"h": h, "u": u}, graph_number)
    edges_per_node = network.links.nnz / 2 / len(network)
    return edges_per_node - h // 2


def _fits_at(h: int, each_run: DataFrame, means: DataFrame, plan: Plan) -> dict[str, float]:
    runs = each_run[each_run["h"] == h]
    synchrony = runs["synchrony"].to_numpy()
    mean_g = runs["g"].to_numpy()
    # Each run has a graph of its own, whose number is that of its row.
    true_g = np.array([_long_links_per_node(plan, h, u, row) for row, u in runs["u"].items()])
    metastability = means.loc[means["h"] == h, "metastability"]
    return {
        "h": h,
        "predictive_power": predictive_power(true_g, synchrony, np.random.default_rng(plan.seed)),
        "predictive_power_of_mean_g": predictive_power(mean_g, synchrony, np.random.default_rng(plan.seed)),
        "metastability": metastability.iloc[_LOW_G].mean(),
        **fit_sigmoid(mean_g, synchrony),
    }


def _synchrony_checks(means: DataFrame) -> list[Check]:
    checks = []
    for h, expected in _SYNCHRONY.items():
        by_g = means.loc[means["h"] == h, "synchrony"].to_numpy()
        values = np.r_[by_g[_LOW_G].mean(), by_g[_HIGH_G]]
        passes = (np.abs(values - expected) <= _SYNCHRONY_TOLERANCES).all()
        quantity = f"synchrony, h = {h}, g = 0.06 to 10"
        checks.append(holds(quantity, TRIAL, listed(expected), listed(values), passes, "+-0.1; last two 0.03"))
    return checks


def _fit_checks(fits: DataFrame, means: DataFrame) -> list[Check]:
    power = fits.set_index("h")["predictive_power"]
    floor = fits["floor"]
    spread = fits["metastability"]
    slope = fits["slope"]
    shares = dominance(means, "metastability", ["g", "h", "synchrony"])
    return [
        post_hoc(near("predictive power of g, h = 5", PUBLISHED, 0.93, power[5], 0.05)),
        post_hoc(near("predictive power of g, h = 50", PUBLISHED, 0.43, power[50], 0.2)),
        holds("floor, h = 5, 25, 50", PUBLISHED, "rises", listed(floor), floor.is_monotonic_increasing),
        holds("metastability, h = 5, 25, 50", PUBLISHED, "rises", listed(spread), spread.is_monotonic_increasing),
        holds("slope, h = 5, 25, 50", PUBLISHED, "falls", listed(slope, 1), slope.is_monotonic_decreasing),
        near("dominance of h for metastability", PUBLISHED, 0.438, shares["h"], 0.12),
        near("dominance of g for metastability", PUBLISHED, 0.136, shares["g"], 0.12),
    ]


def _map_check(maps: DataFrame) -> Check:
    centres = [np.average(rows["start"], weights=rows["attractiveness"]) for _, rows in maps.groupby("h")]
    rises = (np.diff(centres) > 0).all()
    return holds("attracting synchrony, h = 5, 25, 50", PUBLISHED, "rises", listed(centres), rises)
