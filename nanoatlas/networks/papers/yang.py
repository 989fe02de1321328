"""The co-evolving network: its growth to a critical plateau, and firing on the grown network."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pandas import DataFrame

from nanoatlas.analysis.graph.paths import path_lengths
from nanoatlas.analysis.graph.triads import count_triads
from nanoatlas.core.errors import UsageError
from nanoatlas.execution.runner import Runner
from nanoatlas.networks import plots
from nanoatlas.networks.dynamics import bak_sneppen
from nanoatlas.networks.dynamics.power_law import FittedCounts
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers.checks import PUBLISHED, TRIAL, Check, between, holds, listed, near
from nanoatlas.networks.settings import WholeNumber
from nanoatlas.networks.wiring import coevolution

# As in the paper.
_NODES = 4900
_STEPS = 70_000
_UPDATES = 1000
_BETA = 10.0
_PSI = (0.3, 0.45, 0.6, 0.8, 0.9)
_REFRACTORY_TIMES = range(1, 7)

TITLE = "Yang, Huang and Zeng 2025"
SETTINGS = {
    "nodes": WholeNumber(_NODES, 50, coevolution.MOST_NODES),
    "steps": WholeNumber(None, 1, 10**7),
    "firings": WholeNumber(300_000, 1000, 10**8),
}

_PLATEAU_FROM = 5  # steps for each node
_ON_THE_PLATEAU = 0.98  # of its mean degree
_LARGEST_FITTED_SIZE = 10
_LONGEST_FITTED_LAG = 100
_LONGEST_LAG = 1000
_FIRING_STREAM = 1


@dataclass(frozen=True, eq=False)
class _Firing:
    """What one long run of firing gives: the barrier of each firing, and the two kinds of return time."""

    barriers: np.ndarray
    first_returns: FittedCounts
    all_returns: FittedCounts


def run(runner: Runner, seed: int, nodes: int, steps: int | None, firings: int) -> Outcome:
    """Grow one network, by default for as many steps a node as the paper's, and fire on it at each refractory time."""
    if steps is None:
        steps = round(nodes * _STEPS / _NODES)
    fewest_steps = _PLATEAU_FROM * nodes
    if steps < fewest_steps:
        raise UsageError(f"the plateau is measured from five steps a node on; set steps to {fewest_steps} or more")
    [(curve, network)] = runner.map("grow", growth_curve, [(nodes, steps, seed)])
    calls = [(network, firings, refractory, seed) for refractory in _REFRACTORY_TIMES]
    by_refractory = dict(zip(_REFRACTORY_TIMES, runner.map("fire", _fire, calls), strict=True))
    sizes_by_psi = {}
    for psi in _PSI:
        sizes = bak_sneppen.avalanche_sizes(by_refractory[1].barriers, psi)
        sizes_by_psi[psi] = FittedCounts.of(sizes, 1, _LARGEST_FITTED_SIZE)

    checks = [
        *_growth_checks(curve, len(network)),
        *_network_checks(network),
        *_firing_checks(by_refractory),
        *_avalanche_checks(sizes_by_psi),
    ]
    by_axis = _distributions(sizes_by_psi, by_refractory)
    fits = []
    for axis, by_label in by_axis.items():
        for label, fitted in by_label.items():
            fits.append({"of": axis, "at": label, **fitted.as_row()})
    return Outcome(
        summary={},
        tables={"checks": DataFrame(checks), "growth": curve, "fits": DataFrame(fits)},
        plots={
            "growth": partial(plots.curves, curve, "step", ["excitatory", "inhibitory", "branching"], []),
            "distributions": partial(plots.distributions, by_axis),
        },
    )


def growth_curve(nodes: int, steps: int, seed: int) -> tuple[DataFrame, Network]:
    """Return links per node and the branching parameter, ten times in each `nodes` steps, and the last network."""
    rng = np.random.default_rng(seed)
    rows = []
    for growth in coevolution.grow(nodes, steps, _UPDATES, _BETA, rng, every=max(nodes // 10, 1)):
        row = {
            "step": growth.step,
            "excitatory": np.count_nonzero(growth.signs > 0) / nodes,
            "inhibitory": np.count_nonzero(growth.signs < 0) / nodes,
            "branching": growth.branching,
            "active": growth.state.mean(),
        }
        rows.append(row)
    return DataFrame(rows), growth.network()


def _fire(network: Network, firings: int, refractory: int, seed: int) -> _Firing:
    rng = np.random.default_rng([seed, refractory, _FIRING_STREAM])
    fired, barriers = bak_sneppen.fire(network.links, firings, refractory, rng)
    first_returns = bak_sneppen.first_returns(fired)
    all_returns = bak_sneppen.all_returns(fired, _LONGEST_LAG)
    soonest = refractory + 1
    return _Firing(
        barriers=barriers,
        first_returns=FittedCounts.of(first_returns, soonest, _LONGEST_FITTED_LAG),
        all_returns=FittedCounts.of(all_returns, soonest, _LONGEST_FITTED_LAG),
    )


def _distributions(
    sizes_by_psi: dict[float, FittedCounts], by_refractory: dict[int, _Firing]
) -> dict[str, dict[str, FittedCounts]]:
    sizes = {f"psi {psi}": fitted for psi, fitted in sizes_by_psi.items()}
    first_returns = {}
    all_returns = {}
    for refractory, firing in by_refractory.items():
        label = f"refractory {refractory}"
        first_returns[label] = firing.first_returns
        all_returns[label] = firing.all_returns
    return {
        bak_sneppen.SIZE_LABEL: sizes,
        bak_sneppen.FIRST_RETURN_LABEL: first_returns,
        bak_sneppen.ANY_RETURN_LABEL: all_returns,
    }


def _growth_checks(curve: DataFrame, nodes: int) -> list[Check]:
    is_late = curve["step"] >= _PLATEAU_FROM * nodes
    plateau = curve[is_late].mean()
    degrees = curve["excitatory"] + curve["inhibitory"]
    has_arrived = degrees >= _ON_THE_PLATEAU * degrees[is_late].mean()
    arrival = curve["step"][has_arrived].iloc[0] / nodes
    return [
        between("plateau reached, steps per node", PUBLISHED, "4", arrival, 0, 5),
        between("branching parameter", PUBLISHED, "about 1", plateau["branching"], 0.95, 1.25),
        near("excitatory links per node", TRIAL, 1.55, plateau["excitatory"], 0.2),
        near("inhibitory links per node", TRIAL, 0.55, plateau["inhibitory"], 0.2),
    ]


def _network_checks(network: Network) -> list[Check]:
    clustering = count_triads(network).directed_clustering.value
    unreachable = path_lengths(network).unreachable.value
    peak = int(np.bincount(network.in_degrees).argmax())
    return [
        between("clustering", PUBLISHED, "under 0.001", clustering, 0, 0.002),
        holds("path length", PUBLISHED, "infinite", f"{unreachable:.0%} of pairs have no path", unreachable > 0),
        holds("distribution of in-degrees", PUBLISHED, "near exponential", f"peak at {peak}", peak == 0, "peak at 0"),
    ]


def _firing_checks(by_refractory: dict[int, _Firing]) -> list[Check]:
    largest_barrier = by_refractory[1].barriers.max()
    soonest = [int(np.flatnonzero(firing.first_returns.counts)[0]) for firing in by_refractory.values()]
    expected = [refractory + 1 for refractory in by_refractory]
    first_exponent = by_refractory[2].first_returns.least_squares
    all_exponent = by_refractory[1].all_returns.least_squares
    as_expected = soonest == expected
    return [
        between("largest barrier that fires", PUBLISHED, "under 0.4", largest_barrier, 0.33, 0.45),
        holds("soonest return, refractory 1 to 6", PUBLISHED, listed(expected, 0), listed(soonest, 0), as_expected),
        near("first-return exponent, refractory 2", PUBLISHED, 1.8, first_exponent, 0.25),
        near("all-return exponent, refractory 1", PUBLISHED, 1.4, all_exponent, 0.15),
    ]


def _avalanche_checks(sizes_by_psi: dict[float, FittedCounts]) -> list[Check]:
    exponents = [fitted.least_squares for fitted in sizes_by_psi.values()]
    falls = (np.diff(exponents) < 0).all()
    return [
        holds("avalanche exponent, psi 0.3 to 0.9", PUBLISHED, "falls", listed(exponents, 1), falls),
        near("avalanche exponent, psi 0.45", PUBLISHED, 1.5, sizes_by_psi[0.45].least_squares, 0.2),
        near("avalanche exponent, psi 0.8", TRIAL, 1.5, sizes_by_psi[0.8].least_squares, 0.2),
    ]
