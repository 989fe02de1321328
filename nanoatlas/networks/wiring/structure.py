"""Describing graphs side by side: by the measures of `nanoatlas.analysis`, their spectra and their links' lengths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pandas import DataFrame, concat
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, eigs
from scipy.special import entr

from nanoatlas.analysis.graph.degrees import degree_correlation, reciprocity
from nanoatlas.analysis.graph.paths import path_lengths
from nanoatlas.analysis.graph.triads import count_triads
from nanoatlas.networks import plots
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import resolve
from nanoatlas.networks.wiring.models import generate, model_called

DENSE_NODES = 1500  # beyond this, only the leading eigenvalues are found
LEADING = 20
LOCALITY = ["circular_variance", "entropy", "inverse_participation"]
TORUS_UNIT = "sides of the torus"

_LINKS_IN_ALL_ROUNDS = 3e7  # of the search for leading eigenvalues
_FEWEST_ROUNDS = 10
_MOST_ROUNDS = 100
_FEWEST_BINS = 5
_MOST_BINS = 60


@dataclass(frozen=True, eq=False)
class Description:
    """One graph's measures, its spectrum, and the length of each of its links."""

    measures: dict[str, float]
    spectrum: DataFrame
    link_lengths: np.ndarray


def describe(network: Network, seed: int = 0) -> Description:
    """Return all that is set side by side of a graph. `seed` chooses the nodes at which a large one is sampled."""
    return Description(measures(network, seed), spectrum(network), network.link_lengths())


def measures(network: Network, seed: int = 0) -> dict[str, float]:
    """Return the measures by which Voges et al. compare graphs, with NaN for one that is undefined.

    Their "clustering" is what `analyze` calls `target_clustering`. Its own `clustering` is Fagiolo's.
    """
    paths = path_lengths(network, seed)
    lengths = network.link_lengths()
    return {
        "links": network.links.nnz,
        "mean_degree": network.links.nnz / len(network),
        "degree_sd": float(network.out_degrees.std()),
        "degree_correlation": degree_correlation(network, "out", "out"),
        "reciprocity": reciprocity(network),
        "clustering": count_triads(network, seed).target_clustering.value,
        "path_length": paths.mean.value,
        "unreachable": paths.unreachable.value,
        "wiring_length": float(lengths.mean()) if len(lengths) else np.nan,
    }


def spectrum(network: Network) -> DataFrame:
    """Return the eigenvalues of the binary matrix, largest first, and how local each one's eigenvector is."""
    matrix = network.links.astype(np.float64)
    if len(network) <= DENSE_NODES:
        values, vectors = np.linalg.eig(matrix.toarray())
    else:
        values, vectors = _leading_eigenvalues(matrix)
    table = DataFrame({"real": values.real, "imaginary": values.imag, **locality(vectors, network)})
    largest_first = np.argsort(-np.abs(values), kind="stable")
    return table.iloc[largest_first].reset_index(drop=True)


def _leading_eigenvalues(matrix: csr_array) -> tuple[np.ndarray, np.ndarray]:
    node_count = matrix.shape[0]
    start = np.random.default_rng(0).random(node_count)
    rounds = int(np.clip(_LINKS_IN_ALL_ROUNDS // (matrix.nnz + 1), _FEWEST_ROUNDS, _MOST_ROUNDS))
    try:
        return eigs(matrix, LEADING, v0=start, ncv=4 * LEADING, maxiter=rounds, tol=1e-6)
    except ArpackError as error:
        # Those at the rim of a random graph's disc crowd too closely to be told apart. Keep any that were found.
        values = getattr(error, "eigenvalues", np.zeros(0))
        vectors = getattr(error, "eigenvectors", np.zeros((node_count, 0)))
        return values, vectors


def locality(vectors: np.ndarray, network: Network) -> dict[str, np.ndarray]:
    """Return the three measures of LOCALITY for each column of `vectors`."""
    shares = np.abs(vectors) ** 2
    shares /= shares.sum(axis=0)
    return {
        "circular_variance": _circular_variance(shares, network),
        "entropy": entr(shares).sum(axis=0),
        "inverse_participation": (shares**2).sum(axis=0),
    }


def _circular_variance(shares: np.ndarray, network: Network) -> np.ndarray:
    """Off a torus, each axis along which the nodes spread is bent into a circle."""
    undefined = np.full(shares.shape[1], np.nan)
    if network.positions is None:
        return undefined
    extent = np.ptp(network.positions, axis=0)
    if not extent.any():
        return undefined
    spreads = extent > 0
    circumference = network.period or extent[spreads] * (1 + 1 / len(network))
    turns = network.positions[:, spreads] / circumference
    resultants = np.exp(2j * np.pi * turns).T @ shares
    return 1 - np.abs(resultants).mean(axis=0)


def side_by_side(graphs: Mapping[str, Description], unit: str) -> Outcome:
    """Return the tables and plots that compare some graphs, by name. `unit` is that of their lengths."""
    columns = {name: _all_measures(graph) for name, graph in graphs.items()}
    spectra = concat({name: graph.spectrum for name, graph in graphs.items()}, names=["graph"])
    outcome = Outcome({}, main="measures")
    outcome.tables["measures"] = DataFrame(columns).rename_axis("measure").reset_index()
    outcome.tables["spectrum"] = spectra.reset_index("graph")
    if len(spectra):
        outcome.plots["spectrum"] = partial(plots.spectra, outcome.tables["spectrum"])
    if any(graph.link_lengths.any() for graph in graphs.values()):
        outcome.tables["lengths"] = _length_histograms(graphs)
        outcome.plots["lengths"] = partial(plots.lengths, outcome.tables["lengths"], unit)
    return outcome


def _all_measures(graph: Description) -> dict[str, float]:
    moduli = np.hypot(graph.spectrum["real"], graph.spectrum["imaginary"])
    mean_locality = graph.spectrum[LOCALITY].mean()
    return {**graph.measures, "eigenvalues": len(moduli), "largest_eigenvalue": moduli.max(), **mean_locality}


def _length_histograms(graphs: Mapping[str, Description]) -> DataFrame:
    longest = max(graph.link_lengths.max(initial=0) for graph in graphs.values())
    most_links = max(len(graph.link_lengths) for graph in graphs.values())
    bins = int(np.clip(most_links**0.5, _FEWEST_BINS, _MOST_BINS))
    edges = np.linspace(0, longest, bins + 1)
    table = DataFrame({"from": edges[:-1], "to": edges[1:]})
    for name, graph in graphs.items():
        table[name], _ = np.histogram(graph.link_lengths, edges)
    return table


def describe_model(name: str, settings: Mapping[str, Any], seed: int) -> Outcome:
    """Return the measures of one graph of a model."""
    network = generate(name, settings, seed=seed)
    outcome = side_by_side({name: describe(network, seed)}, length_unit(network))
    used = resolve(model_called(name).settings, settings) | {"seed": seed}
    return replace(outcome, summary={"nodes": len(network)}, title=f"The synthetic {name} model", settings=used)


def length_unit(network: Network) -> str:
    """Return what the positions of a network are measured in."""
    return TORUS_UNIT if network.period else "um"
