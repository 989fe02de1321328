"""Small-worldness: whether a graph has the short paths of a random graph and the triangles of a lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nanoatlas.analysis.graph import sampling
from nanoatlas.analysis.graph.model import Graph, undirected
from nanoatlas.analysis.graph.nulls import keeping_degrees
from nanoatlas.analysis.graph.paths import path_lengths
from nanoatlas.analysis.graph.sampling import Estimate
from nanoatlas.analysis.graph.triads import count_triads

_LINKS_IN_ALL_REFERENCES = 5 * 10**6  # what a few seconds allow
_MOST_REFERENCES = 20


@dataclass(frozen=True)
class Cohesion:
    """The two measures behind small-worldness, and the number of nodes at which they were taken."""

    transitivity: Estimate
    path_length: Estimate
    sampled_nodes: int


@dataclass(frozen=True)
class SmallWorld:
    """Sigma and omega of an undirected graph, and all that they are made from."""

    sigma: Estimate
    omega: Estimate
    measured: Cohesion
    random: Cohesion  # the mean of the references
    lattice_transitivity: float
    reference_count: int


def random_references(graph: Graph, seed: int) -> list[Graph]:
    """Return undirected random graphs in which each node has its number of neighbours: fewer for a larger graph."""
    size = max(graph.links.nnz + len(graph), 1)
    count = int(np.clip(_LINKS_IN_ALL_REFERENCES // size, 1, _MOST_REFERENCES))
    return list(islice(keeping_degrees(graph, seed, undirected=True), count))


def lattice_transitivity(degree: float) -> float:
    """Return the transitivity of a ring in which each node is joined to its `degree` nearest."""
    if degree <= 2:
        return np.nan
    return 3 * (degree - 2) / (4 * (degree - 1))


def omega(transitivity: float, path_length: float, of_lattice: float, of_random: float) -> float:
    """Return -1 for a lattice up to 1 for a random graph, from the former's transitivity and the latter's paths."""
    return of_random / path_length - transitivity / of_lattice


def small_world(graph: Graph, references: Sequence[Graph], seed: int = 0, work: float | None = None) -> SmallWorld:
    """Compare a graph, whatever the directions of its links, with undirected random references and with a ring."""
    if work is None:
        work = sampling.WORK / 2
    measured = cohesion(undirected(graph), seed, work)
    drawn = [cohesion(reference, seed, work / len(references)) for reference in references]
    random = Cohesion(
        transitivity=_mean([each.transitivity for each in drawn]),
        path_length=_mean([each.path_length for each in drawn]),
        sampled_nodes=drawn[0].sampled_nodes,
    )
    mean_degree = graph.neighbours.nnz / max(len(graph), 1)
    lattice = lattice_transitivity(mean_degree)

    shorter = _quotient(random.path_length, measured.path_length)
    denser = _quotient(measured.transitivity, random.transitivity)
    sigma_error = np.hypot(denser.value * shorter.error, shorter.value * denser.error)
    omega_value = shorter.value - measured.transitivity.value / lattice
    omega_error = np.hypot(shorter.error, measured.transitivity.error / lattice)
    return SmallWorld(
        sigma=Estimate(denser.value * shorter.value, float(sigma_error)),
        omega=Estimate(omega_value, float(omega_error)),
        measured=measured,
        random=random,
        lattice_transitivity=lattice,
        reference_count=len(references),
    )


def cohesion(graph: Graph, seed: int = 0, work: float | None = None) -> Cohesion:
    """Return the transitivity and the mean path length of a graph."""
    triads = count_triads(graph, seed, work)
    paths = path_lengths(graph, seed, work)
    return Cohesion(triads.transitivity, paths.mean, min(len(triads.nodes), paths.source_count))


def _mean(estimates: list[Estimate]) -> Estimate:
    """Return the mean over references. All are sampled at the same nodes, so that error does not average out."""
    values, errors = np.transpose(estimates)
    variance = 0.0
    if len(values) > 1:
        variance = values.var(ddof=1) / len(values)
    error = np.sqrt(variance + errors.mean() ** 2)
    return Estimate(float(values.mean()), float(error))


def _quotient(numerator: Estimate, denominator: Estimate) -> Estimate:
    if not denominator.value:
        return Estimate(np.nan, np.nan)
    value = numerator.value / denominator.value
    error = np.hypot(numerator.error, value * denominator.error) / denominator.value
    return Estimate(value, float(error))
