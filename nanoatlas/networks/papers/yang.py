"""The co-evolving network: its growth to a critical plateau, and firing on the grown network."""

from functools import partial

import numpy as np
from pandas import DataFrame

from nanoatlas.analysis.graph.paths import path_length
from nanoatlas.analysis.graph.triads import triads
from nanoatlas.core.errors import UsageError
from nanoatlas.execution.runner import Runner
from nanoatlas.networks import plots
from nanoatlas.networks.dynamics import bak_sneppen
from nanoatlas.networks.dynamics.power_law import least_squares, most_likely
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers.checks import INDEPENDENT, PUBLISHED, Checks, listed
from nanoatlas.networks.settings import Setting
from nanoatlas.networks.wiring import coevolution
from nanoatlas.networks.wiring.models import grown

TITLE = "Yang, Huang and Zeng 2025"
SETTINGS = {
    "nodes": Setting(4900, 50, coevolution.MAX_NODES),
    "steps": Setting(None, 1, 10**7),
    "firings": Setting(300_000, 1000, 10**8),
}
_PSI = (0.3, 0.45, 0.6, 0.8, 0.9)


def growth_curve(nodes: int, steps: int, seed: int) -> tuple[DataFrame, Network]:
    """Links per node and the branching parameter, ten times in each `nodes` steps; and the last network."""
    rows = []
    for growth in coevolution.grow(nodes, steps, 1000, 10.0, np.random.default_rng(seed), max(nodes // 10, 1)):
        counts = (np.count_nonzero(growth.signs == sign) / nodes for sign in (1, -1))
        rows.append((growth.step, *counts, growth.branching, growth.state.mean()))
    return DataFrame(rows, columns=["step", "excitatory", "inhibitory", "branching", "active"]), grown(growth)


def _growth(checks: Checks, curve: DataFrame, network: Network) -> None:
    nodes, degrees = len(network), curve["excitatory"] + curve["inhibitory"]
    late = curve["step"] >= 5 * nodes
    reached = curve["step"][degrees >= 0.98 * degrees[late].mean()].iloc[0] / nodes
    checks.between("plateau reached, steps per node", PUBLISHED, "4", reached, 0, 5)
    checks.between("branching parameter", PUBLISHED, "about 1", curve["branching"][late].mean(), 0.95, 1.25)
    for name, value in (("excitatory", 1.55), ("inhibitory", 0.55)):
        checks.near(f"{name} links per node", INDEPENDENT, value, curve[name][late].mean(), 0.2)
    checks.between("clustering", PUBLISHED, "under 0.001", triads(network).clustering.value, 0, 0.002)
    unreachable = path_length(network).unreachable.value
    checks.holds("path length", PUBLISHED, "infinite", f"{unreachable:.0%} of pairs have no path", unreachable > 0)
    counts = np.bincount(network.in_degrees)
    peak = int(counts.argmax())
    checks.holds("distribution of in-degrees", PUBLISHED, "near exponential", f"peak at {peak}", peak == 0, "peak at 0")


def _firing(network: Network, firings: int, refractory: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    fired, lowest = bak_sneppen.fire(network.links, firings, refractory, np.random.default_rng([seed, refractory, 1]))
    return lowest, bak_sneppen.first_returns(fired), bak_sneppen.all_returns(fired, 1000)


def run(runner: Runner, seed: int, nodes: int, steps: int | None, firings: int) -> Outcome:
    checks, steps = Checks(), steps or round(nodes * 70_000 / 4900)
    if steps < 5 * nodes:
        raise UsageError(f"the plateau is measured from five steps a node on; set steps to {5 * nodes} or more")
    ((curve, network),) = runner.map("grow", growth_curve, [(nodes, steps, seed)])
    _growth(checks, curve, network)
    results = dict(enumerate(runner.map("fire", _firing, [(network, firings, k, seed) for k in range(1, 7)]), 1))
    checks.between("largest barrier that fires", PUBLISHED, "under 0.4", results[1][0].max(), 0.33, 0.45)
    soonest = [int(np.flatnonzero(first)[0]) for _, first, _ in results.values()]
    good = soonest == [k + 1 for k in results]
    checks.holds("soonest return, refractory 1 to 6", PUBLISHED, "2, 3, 4, 5, 6, 7", listed(soonest, 0), good)
    checks.near("first-return exponent, refractory 2", PUBLISHED, 1.8, least_squares(results[2][1], 3, 100), 0.25)
    checks.near("all-return exponent, refractory 1", PUBLISHED, 1.4, least_squares(results[1][2], 2, 100), 0.15)
    sizes = {psi: bak_sneppen.avalanche_sizes(results[1][0], psi) for psi in _PSI}
    alphas = {psi: least_squares(counts, 1, 10) for psi, counts in sizes.items()}
    falls = (np.diff(list(alphas.values())) < 0).all()
    checks.holds("avalanche exponent, psi 0.3 to 0.9", PUBLISHED, "falls", listed(alphas.values(), 1), falls)
    checks.near("avalanche exponent, psi 0.45", PUBLISHED, 1.5, alphas[0.45], 0.2)
    checks.near("avalanche exponent, psi 0.8", INDEPENDENT, 1.5, alphas[0.8], 0.2)
    ranges = {"avalanche size (steps)": {f"psi {psi}": (counts, 1, 10) for psi, counts in sizes.items()}}
    for place, axis in enumerate(("first return time (steps)", "any return time (steps)"), 1):
        ranges[axis] = {f"refractory {k}": (each[place], k + 1, 100) for k, each in results.items()}
    panels = {axis: {name: (h[0], most_likely(*h)) for name, h in series.items()} for axis, series in ranges.items()}
    fits = [
        {"of": axis, "at": name} | panels[axis][name][1]._asdict() | {"least_squares": least_squares(*each)}
        for axis, series in ranges.items()
        for name, each in series.items()
    ]
    drawn = {
        "growth": partial(plots.curves, curve, "step", ["excitatory", "inhibitory", "branching"], []),
        "distributions": partial(plots.distributions, panels),
    }
    return Outcome({}, {"checks": checks.table(), "growth": curve, "fits": DataFrame(fits)}, dict(drawn))
