"""Spatially embedded cortical networks. Only the paper's Table 1 serves as a published target."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pandas import DataFrame

from nanoatlas.execution.runner import Runner
from nanoatlas.networks import plots
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers.checks import DERIVED, PUBLISHED, TRIAL, Check, holds, listed, near
from nanoatlas.networks.settings import WholeNumber
from nanoatlas.networks.wiring import structure
from nanoatlas.networks.wiring.models import draw_network
from nanoatlas.networks.wiring.structure import Description

TITLE = "Voges, Aertsen and Rotter 2012"
SETTINGS = {"graphs": WholeNumber(20, 1, 1000)}


class _Case(NamedTuple):
    """One column of Table 1. Its parameter is phi for the small world, and otherwise p."""

    model: str
    positions: str
    parameter: float

    @property
    def parameter_name(self) -> str:
        return "phi" if self.model == "small-world" else "p"

    @property
    def label(self) -> str:
        kind = f"{self.model} lattice" if self.positions == "lattice" else self.model
        return f"{kind}, {self.parameter_name} = {self.parameter:g}"


# Table 1, by phi or p. Its last p reads 0.01, which gives a degree of 8; 0.015 gives the 12 of every other column.
_DEGREE = 12
_DEGREE_TOLERANCE = 0.3
_PHI = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 1)
_RADII = {
    1: 0.0611,
    0.99: 0.0614,
    0.98: 0.0617,
    0.95: 0.0627,
    0.9: 0.0644,
    0.8: 0.0683,
    0.5: 0.0864,
    0.2: 0.1366,
    0.015: 0.5,
}
_SIGMAS = {1: 0.0432, 0.95: 0.0443, 0.9: 0.0455, 0.8: 0.0483, 0.5: 0.061, 0.2: 0.0965, 0.05: 0.197}
_LATTICE_DEGREES = {1: 12, 0.98: 11.76, 0.95: 11.4, 0.9: 10.8, 0.8: 10.2, 0.5: 12, 0.2: 12, 0.015: 11.9}
# The table's radii hold 8 lattice nodes where it means 12, so lattices take whole shells.
_SHELL_OF_TWELVE = 2 / 32
_WIDER_SHELLS = {0.5: 8**0.5 / 32, 0.2: 0.1366, 0.015: 0.5}

_MEASURES = ["clustering", "path_length", "wiring_length", "degree_correlation"]
_PLAIN_LATTICE = _Case("fuzzy", "lattice", 1)  # whose measures follow from the definitions
_EXPECTED_MEASURES = {
    _PLAIN_LATTICE: (5 / 11, 8.258, 0.0460, np.nan),
    _Case("small-world", "lattice", 0.1): (0.338, 3.79, 0.080, 0.00),
    _Case("fuzzy", "random", 1): (0.588, 8.53, 0.041, 0.58),
    _Case("fuzzy", "random", 0.5): (0.294, 6.14, 0.058, 0.22),
    _Case("fuzzy", "random", 0.015): (0.012, 3.04, 0.333, 0.00),
    _Case("small-world", "random", 0.01): (0.567, 5.71, 0.044, 0.55),
    _Case("small-world", "random", 0.1): (0.428, 3.89, 0.076, 0.40),
    _Case("small-world", "random", 1): (0.012, 3.05, 0.383, 0.00),
    _Case("gaussian", "random", 1): (0.334, 5.65, 0.054, 0.30),
    _Case("gaussian", "random", 0.5): (0.164, 4.43, 0.077, 0.14),
}
_EXPECTED_LOCALITY = {
    _Case("fuzzy", "random", 1): (0.72, 5.6, 0.0085),
    _Case("small-world", "random", 1): (0.96, 6.5, 0.0021),
}
_WITH_SPECTRA = [*_EXPECTED_LOCALITY, _Case("small-world", "random", 0.1), _Case("gaussian", "random", 1)]


def _scales() -> dict[_Case, dict[str, float]]:
    """Return every case, with its radius or its sigma."""
    scales = {}
    for p, sigma in _SIGMAS.items():
        scales[_Case("gaussian", "random", p)] = {"sigma": sigma}
    for p, radius in _RADII.items():
        scales[_Case("fuzzy", "random", p)] = {"r": radius}
    for p in _LATTICE_DEGREES:
        scales[_Case("fuzzy", "lattice", p)] = {"r": _WIDER_SHELLS.get(p, _SHELL_OF_TWELVE)}
    for phi in _PHI:
        scales[_Case("small-world", "random", phi)] = {"r": _RADII[1]}
    for phi in _PHI:
        scales[_Case("small-world", "lattice", phi)] = {"r": _SHELL_OF_TWELVE}
    return scales


_SCALES = _scales()


def _settings(case: _Case) -> dict[str, Any]:
    return {case.parameter_name: case.parameter, "positions": case.positions, **_SCALES[case]}


def _measure(case: _Case, seed: list[int]) -> dict[str, Any]:
    network = draw_network(case.model, _settings(case), np.random.default_rng(seed))
    return case._asdict() | structure.measures(network)


def _describe(case: _Case, seed: list[int]) -> Description:
    return structure.describe(draw_network(case.model, _settings(case), np.random.default_rng(seed)))


def run(runner: Runner, seed: int, graphs: int) -> Outcome:
    """Measure `graphs` graphs for each column of Table 1, and find the spectra of four."""
    calls: list[tuple[_Case, list[int]]] = []
    for place, case in enumerate(_SCALES):
        calls.extend((case, [seed, place, number]) for number in range(graphs))
    each_graph = DataFrame(runner.map("wire", _measure, calls))
    by_case = each_graph.groupby(list(_Case._fields), sort=False)
    means = by_case.mean()
    descriptions = runner.map("spectra", _describe, [(case, [seed]) for case in _WITH_SPECTRA])
    described = dict(zip(_WITH_SPECTRA, descriptions, strict=True))

    checks = _degree_checks(means)
    checks += [_measures_check(case, means) for case in _EXPECTED_MEASURES]
    checks += [_locality_check(case, described[case]) for case in _EXPECTED_LOCALITY]

    table = means.join(by_case.sem().add_suffix("_sem")).reset_index()
    is_phi = table["model"] == "small-world"
    table["randomness"] = np.where(is_phi, table["parameter"], 1 - table["parameter"])
    by_label = {case.label: description for case, description in described.items()}
    outcome = structure.side_by_side(by_label, structure.TORUS_UNIT)
    outcome.tables["checks"] = DataFrame(checks)
    outcome.tables["measures"] = table
    outcome.plots["measures"] = partial(plots.curves, table, "randomness", _MEASURES, ["model", "positions"])
    return outcome


def _degree_checks(means: DataFrame) -> list[Check]:
    mean_degrees = means["mean_degree"].to_dict()
    checks = []
    for model, parameters in (("fuzzy", _RADII), ("gaussian", _SIGMAS)):
        degrees = np.array([mean_degrees[model, "random", p] for p in parameters])
        passes = np.abs(degrees - _DEGREE).max() <= _DEGREE_TOLERANCE
        measured = f"{degrees.min():.2f} to {degrees.max():.2f}"
        quantity = f"mean degree, {model}, every column of Table 1"
        checks.append(holds(quantity, DERIVED, str(_DEGREE), measured, passes, f"+-{_DEGREE_TOLERANCE}"))
    for p, target in _LATTICE_DEGREES.items():
        case = _Case("fuzzy", "lattice", p)
        checks.append(near(f"mean degree, {case.label}", PUBLISHED, target, mean_degrees[case], _DEGREE_TOLERANCE))
    return checks


def _measures_check(case: _Case, means: DataFrame) -> Check:
    expected = _EXPECTED_MEASURES[case]
    _, path_length, wiring_length, _ = expected
    tolerances = (0.02, 0.04 * path_length, 0.03 * wiring_length, 0.07)
    values = means[_MEASURES].loc[tuple(case)].to_numpy()
    passes = np.isclose(values, expected, rtol=0, atol=tolerances, equal_nan=True).all()
    source = DERIVED if case == _PLAIN_LATTICE else TRIAL
    quantity = f"C, L, D, rho: {case.label}"
    return holds(quantity, source, listed(expected, 3), listed(values, 3), passes, "+-0.02, 4%, 3%, 0.07")


def _locality_check(case: _Case, description: Description) -> Check:
    expected = _EXPECTED_LOCALITY[case]
    values = description.spectrum[structure.LOCALITY].mean().to_numpy()
    passes = np.isclose(values, expected, rtol=(0.1, 0.1, 0.25), atol=0).all()
    target = _locality_text(*expected)
    return holds(f"V, H, I: {case.label}", TRIAL, target, _locality_text(*values), passes, "+-10%, 10%, 25%")


def _locality_text(variance: float, entropy: float, participation: float) -> str:
    return f"{variance:.2f}, {entropy:.2f}, {participation:.4f}"
