"""Spatially embedded cortical networks. Only the paper's Table 1 serves as a published target."""

from functools import partial
from typing import Any

import numpy as np
from pandas import DataFrame

from nanoatlas.execution.runner import Runner
from nanoatlas.networks import plots
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers.checks import DERIVED, INDEPENDENT, PUBLISHED, Checks, listed
from nanoatlas.networks.settings import Setting
from nanoatlas.networks.wiring import structure
from nanoatlas.networks.wiring.models import drawn

TITLE = "Voges, Aertsen and Rotter 2012"
SETTINGS = {"graphs": Setting(20, 1, 1000)}

# Table 1. Its last p reads 0.01, which gives a degree of 8; 0.015 gives the 12 of every other column.
_PHI = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 1)
_RADII = {1: 0.0611, 0.99: 0.0614, 0.98: 0.0617, 0.95: 0.0627, 0.9: 0.0644, 0.8: 0.0683, 0.5: 0.0864, 0.2: 0.1366}
_RADII[0.015] = 0.5
_SIGMAS = {1: 0.0432, 0.95: 0.0443, 0.9: 0.0455, 0.8: 0.0483, 0.5: 0.061, 0.2: 0.0965, 0.05: 0.197}
_LATTICE_DEGREES = {1: 12, 0.98: 11.76, 0.95: 11.4, 0.9: 10.8, 0.8: 10.2, 0.5: 12, 0.2: 12, 0.015: 11.9}
_SHELLS = {0.5: 8**0.5 / 32, 0.2: 0.1366, 0.015: 0.5}  # the table's radii hold 8 lattice nodes where it means 12

# Clustering, path length, wiring length and degree correlation.
_EXPECTED = {
    ("fuzzy", "lattice", 1): (5 / 11, 8.258, 0.0460, np.nan),
    ("small-world", "lattice", 0.1): (0.338, 3.79, 0.080, 0.00),
    ("fuzzy", "random", 1): (0.588, 8.53, 0.041, 0.58),
    ("fuzzy", "random", 0.5): (0.294, 6.14, 0.058, 0.22),
    ("fuzzy", "random", 0.015): (0.012, 3.04, 0.333, 0.00),
    ("small-world", "random", 0.01): (0.567, 5.71, 0.044, 0.55),
    ("small-world", "random", 0.1): (0.428, 3.89, 0.076, 0.40),
    ("small-world", "random", 1): (0.012, 3.05, 0.383, 0.00),
    ("gaussian", "random", 1): (0.334, 5.65, 0.054, 0.30),
    ("gaussian", "random", 0.5): (0.164, 4.43, 0.077, 0.14),
}
_LOCALITY = {("fuzzy", "random", 1): (0.72, 5.6, 0.0085), ("small-world", "random", 1): (0.96, 6.5, 0.0021)}
_MEASURES = ["clustering", "path_length", "wiring_length", "degree_correlation"]
_KEYS = ["model", "positions", "parameter"]
Case = tuple[str, str, float]


def _cases() -> dict[Case, dict[str, Any]]:
    cases: dict[Case, dict[str, Any]] = {("gaussian", "random", p): {"p": p, "sigma": s} for p, s in _SIGMAS.items()}
    cases |= {("fuzzy", "random", p): {"p": p, "r": r} for p, r in _RADII.items()}
    cases |= {("fuzzy", "lattice", p): {"p": p, "r": _SHELLS.get(p, 2 / 32)} for p in _LATTICE_DEGREES}
    for positions, r in (("random", _RADII[1]), ("lattice", 2 / 32)):
        cases |= {("small-world", positions, phi): {"phi": phi, "r": r} for phi in _PHI}
    return {case: settings | {"positions": case[1]} for case, settings in cases.items()}


def _name(case: Case) -> str:
    model, positions, value = case
    return f"{model}{' lattice' * (positions == 'lattice')}, {'phi' if model == 'small-world' else 'p'} = {value:g}"


def _measured(case: Case, settings: dict[str, Any], seed: list[int], whole: bool) -> Any:
    network = drawn(case[0], settings, np.random.default_rng(seed))
    return structure.described(network) if whole else dict(zip(_KEYS, case, strict=True)) | structure.measures(network)


def run(runner: Runner, seed: int, graphs: int) -> Outcome:
    cases, checks = _cases(), Checks()
    calls = [(*each, [seed, place, k], False) for place, each in enumerate(cases.items()) for k in range(graphs)]
    groups = DataFrame(runner.map("wire", _measured, calls)).groupby(_KEYS, sort=False)
    means = groups.mean()
    for model in ("fuzzy", "gaussian"):
        degrees = [means["mean_degree"][case] for case in cases if case[:2] == (model, "random")]
        found, good = f"{min(degrees):.2f} to {max(degrees):.2f}", np.abs(np.subtract(degrees, 12)).max() <= 0.3
        checks.holds(f"mean degree, {model}, every column of Table 1", DERIVED, "12", found, good, "+-0.3")
    for p, degree in _LATTICE_DEGREES.items():
        case = ("fuzzy", "lattice", p)
        checks.near(f"mean degree, {_name(case)}", PUBLISHED, degree, means["mean_degree"][case], 0.3)
    for case, expected in _EXPECTED.items():
        values, limits = means[_MEASURES].loc[case].to_numpy(), (0.02, 0.04 * expected[1], 0.03 * expected[2], 0.07)
        good = np.isclose(values, expected, rtol=0, atol=limits, equal_nan=True).all()
        target, found = (listed(each, 3).replace("nan", "undefined") for each in (expected, values))
        source = DERIVED if case == ("fuzzy", "lattice", 1) else INDEPENDENT
        checks.holds(f"C, L, D, rho: {_name(case)}", source, target, found, good, "+-0.02, 4%, 3%, 0.07")
    shown = [*_LOCALITY, ("small-world", "random", 0.1), ("gaussian", "random", 1)]
    described = runner.map("spectra", _measured, [(case, cases[case], [seed], True) for case in shown])
    for (case, local), (_, modes, _) in zip(_LOCALITY.items(), described, strict=False):
        values = modes[list(structure.LOCALITY)].mean().to_numpy()
        good = np.isclose(values, local, rtol=(0.1, 0.1, 0.25), atol=0).all()
        target, found = (f"{listed(each[:2])}, {each[2]:.4f}" for each in (local, values))
        checks.holds(f"V, H, I: {_name(case)}", INDEPENDENT, target, found, good, "+-10%, 10%, 25%")
    outcome = structure.side_by_side(dict(zip(map(_name, shown), described, strict=True)), "sides of the torus")
    table = means.join(groups.sem().add_suffix("_sem")).reset_index()
    table["randomness"] = np.where(table["model"] == "small-world", table["parameter"], 1 - table["parameter"])
    outcome.tables |= {"checks": checks.table(), "measures": table}
    outcome.plots["measures"] = partial(plots.curves, table, "randomness", _MEASURES, _KEYS[:2])
    return outcome
