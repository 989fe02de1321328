"""The measures by which model wiring and real wiring are compared."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pandas import DataFrame, concat
from scipy.sparse.linalg import ArpackError, eigs
from scipy.special import entr

from nanoatlas.analysis.graph.degrees import degree_correlation, reciprocity
from nanoatlas.analysis.graph.paths import path_length
from nanoatlas.analysis.graph.triads import triads
from nanoatlas.networks import plots
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import look_up, resolve
from nanoatlas.networks.wiring.models import MODELS, generate

DENSE_NODES = 1500  # beyond this, only the leading eigenvalues are found
LEADING = 20
LOCALITY = ("circular_variance", "entropy", "inverse_participation")


def measures(network: Network, seed: int = 0) -> dict[str, float]:
    """NaN where one is undefined."""
    paths, lengths = path_length(network, seed), network.link_lengths()
    return {
        "links": network.links.nnz,
        "mean_degree": network.links.nnz / len(network),
        "degree_sd": float(network.out_degrees.std()),
        "degree_correlation": degree_correlation(network, "out", "out"),
        "reciprocity": reciprocity(network),
        "clustering": triads(network, seed).out_clustering.value,
        "path_length": paths.length.value,
        "unreachable": paths.unreachable.value,
        "wiring_length": float(lengths.mean()) if len(lengths) else np.nan,
    }


def spectrum(network: Network) -> DataFrame:
    """The eigenvalues of the binary matrix, largest first, and how local each one's eigenvector is."""
    matrix = network.links.astype(np.float64)
    if len(network) <= DENSE_NODES:
        values, vectors = np.linalg.eig(matrix.toarray())
    else:
        start, rounds = np.random.default_rng(0).random(len(network)), int(np.clip(3e7 // (matrix.nnz + 1), 10, 100))
        try:
            values, vectors = eigs(matrix, LEADING, v0=start, ncv=4 * LEADING, maxiter=rounds, tol=1e-6)
        except ArpackError as error:  # those at the rim of a random graph's disc crowd too closely to be told apart
            values = getattr(error, "eigenvalues", np.zeros(0))
            vectors = getattr(error, "eigenvectors", np.zeros((len(network), 0)))
    table = DataFrame({"real": values.real, "imaginary": values.imag} | locality(vectors, network))
    return table.iloc[np.argsort(-np.abs(values), kind="stable")].reset_index(drop=True)


def locality(vectors: np.ndarray, network: Network) -> dict[str, np.ndarray]:
    """Of each column. Off a torus, each axis along which the nodes spread is bent into a circle."""
    shares = np.abs(vectors) ** 2
    shares /= shares.sum(axis=0)
    variance = np.full(shares.shape[1], np.nan)
    if network.positions is not None and (spread := np.ptp(network.positions, axis=0)).any():
        turns = network.positions[:, spread > 0] / (network.period or spread[spread > 0] * (1 + 1 / len(network)))
        variance = 1 - np.abs(np.exp(2j * np.pi * turns).T @ shares).mean(axis=0)
    return dict(zip(LOCALITY, (variance, entr(shares).sum(axis=0), (shares**2).sum(axis=0)), strict=True))


def side_by_side(graphs: Mapping[str, tuple[dict[str, float], DataFrame, np.ndarray]], unit: str) -> Outcome:
    """Of each graph's measures, spectrum and link lengths."""
    columns = {
        name: found
        | {"eigenvalues": len(modes), "largest_eigenvalue": np.hypot(modes["real"], modes["imaginary"]).max()}
        | modes[list(LOCALITY)].mean().to_dict()
        for name, (found, modes, _) in graphs.items()
    }
    table = DataFrame(columns).rename_axis("measure").reset_index()
    modes = concat({name: each[1] for name, each in graphs.items()}, names=["graph"]).reset_index("graph")
    outcome = Outcome({}, {"measures": table, "spectrum": modes}, main="measures")
    if len(modes):
        outcome.plots["spectrum"] = partial(plots.spectra, modes)
    if longest := max(each[2].max(initial=0) for each in graphs.values()):
        edges = np.linspace(0, longest, int(np.clip(max(len(each[2]) for each in graphs.values()) ** 0.5, 5, 60)) + 1)
        counts = {name: np.histogram(each[2], edges)[0] for name, each in graphs.items()}
        outcome.tables["lengths"] = DataFrame({"from": edges[:-1], "to": edges[1:]} | counts)
        outcome.plots["lengths"] = partial(plots.lengths, outcome.tables["lengths"], unit)
    return outcome


def described(network: Network, seed: int = 0) -> tuple[dict[str, float], DataFrame, np.ndarray]:
    return measures(network, seed), spectrum(network), network.link_lengths()


def of_model(name: str, settings: Mapping[str, Any], seed: int) -> Outcome:
    network = generate(name, settings, seed=seed)
    outcome = side_by_side({name: described(network, seed)}, unit_of(network))
    used = resolve(look_up(MODELS, name, "model").settings, settings) | {"seed": seed}
    return replace(outcome, summary={"nodes": len(network)}, title=f"The synthetic {name} model", settings=used)


def unit_of(network: Network) -> str:
    return "sides of the torus" if network.period else "um"
