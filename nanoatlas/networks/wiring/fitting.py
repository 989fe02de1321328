"""The distance-dependent families, fitted to a measured connectome.

Each family gives a pair of neurons a chance of a link. One of its two parameters makes the expected number of links the
measured one. The other minimises the squared error over all pairs, which, unlike the likelihood, survives a link
beyond a family's radius.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pandas import DataFrame, concat
from scipy.spatial import cKDTree

from nanoatlas.core.errors import InputError
from nanoatlas.execution.runner import running
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import Setting, look_up
from nanoatlas.networks.sources import GraphSource, load, name_of
from nanoatlas.networks.wiring import spatial, structure
from nanoatlas.spatial.shapes import SVOI

_CENTRES = 3000  # pairs are counted from at most so many neurons


class Profile(NamedTuple):
    """Ordered pairs, and links, from the previous edge up to each edge."""

    edges: np.ndarray
    pairs: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, network: Network) -> "Profile":
        points, lengths = np.asarray(network.positions), network.link_lengths()
        widest = float(np.linalg.norm(np.ptp(points, axis=0)))
        marks = np.quantile(lengths, np.linspace(0, 1, 151), method="lower"), np.linspace(0, widest, 101)
        edges = np.unique(np.concatenate(marks).round(12)) * (1 + 1e-9) + 2 * spatial.SLACK
        centres = np.random.default_rng(0).permutation(points)[:_CENTRES]
        within = cKDTree(centres, boxsize=network.period).count_neighbors(
            cKDTree(points, boxsize=network.period), edges
        )
        pairs = np.diff(within - len(centres), prepend=0) * len(points) / len(centres)
        links = np.bincount(edges.searchsorted(lengths), minlength=len(edges))
        return cls(edges, np.maximum(pairs, links), links)

    def explained(self, chances: np.ndarray) -> float:
        """The share of the variance of "linked or not", over all pairs, that these chances explain."""
        error = self.links @ (1 - chances) ** 2 + (self.pairs - self.links) @ chances**2
        variance = self.links.sum() * (1 - self.links.sum() / self.pairs.sum())
        return round(float(1 - error / variance), 12) + 0.0 if variance > 0 else 0.0


Fit = tuple[dict[str, float], np.ndarray]  # parameters, and the chance in each bin


def _fuzzy(profile: Profile) -> Fit:
    within, links = np.cumsum(profile.pairs), profile.links.sum()
    fits = [
        ({"p": links / held, "r": r}, (profile.edges <= r) * links / held)
        for r, held in zip(profile.edges, within, strict=True)
        if held >= links
    ]
    return max(fits, key=lambda fit: profile.explained(fit[1]))


def _gaussian(profile: Profile) -> Fit:
    middles, fits = profile.edges - np.diff(profile.edges, prepend=0) / 2, []
    for sigma in profile.edges[-1] * np.geomspace(1e-4, 100, 2000):
        shape = np.exp(-0.5 * (middles / sigma) ** 2)
        if (reached := shape @ profile.pairs) >= profile.links.sum() * (1 - 1e-3):
            p = min(profile.links.sum() / reached, 1.0)
            fits.append(({"p": p, "sigma": sigma}, p * shape))
    return max(fits, key=lambda fit: profile.explained(fit[1]))


def _small_world(profile: Profile) -> Fit:
    """The radius holds as many pairs as there are links, so only phi is free."""
    within, links = np.cumsum(profile.pairs), profile.links.sum()
    r = float(np.interp(links, np.r_[0, within], np.r_[0, profile.edges]))
    inside = np.clip((links - within + profile.pairs) / np.maximum(profile.pairs, 1), 0, 1)
    outside = min(profile.links @ (1 - inside) / max(within[-1] - links, 1), links / within[-1])
    moved = outside * (within[-1] - links) / (1 - outside) if outside < 1 else 0  # some land inside again
    chances = inside * (1 - outside * (within[-1] - links) / links) + (1 - inside) * outside
    return {"phi": min(moved / links, 1.0), "r": r}, chances


def _random(profile: Profile) -> Fit:
    return {}, np.full(len(profile.edges), profile.links.sum() / profile.pairs.sum())


def _anywhere(nodes: Network, rng: np.random.Generator) -> Network:
    return spatial.with_random_links(nodes, nodes.pre[:0], nodes.post[:0], nodes.links.nnz, rng)


FAMILIES: dict[str, tuple[Callable[[Profile], Fit], Callable[..., Network]]] = {
    "fuzzy": (_fuzzy, spatial.fuzzy),
    "small-world": (_small_world, spatial.small_world),
    "gaussian": (_gaussian, spatial.gaussian),
    "random": (_random, _anywhere),
}


def _drawn(network: Network, family: str, parameters: dict[str, float], seed: int, run: int) -> Any:
    if family != "measured":
        network = FAMILIES[family][1](network, np.random.default_rng([seed, run]), **parameters)
    return structure.measures(network, seed) if run else structure.described(network, seed)


def fit(
    source: GraphSource,
    svoi: SVOI | None = None,
    *,
    of: str = "neurons",
    families: Sequence[str] = tuple(FAMILIES),
    runs: int = 5,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Outcome:
    """Fit each family, wire the same neurons by it `runs` times, and set the mean measures beside the measured ones."""
    names = list(dict.fromkeys(look_up({key: key for key in FAMILIES}, name, "family to fit") for name in families))
    runs, network = Setting(5, 1, 1000).read("runs", runs), load(source, svoi, of, placed=True)
    if not network.links.nnz:
        raise InputError(f"{name_of(source, svoi)} has no link between two neurons, so there is nothing to fit")
    if network.positions is None or np.isnan(network.positions).any():
        raise InputError("a fit needs the position of every neuron", "give x, y and z in a table, with --nodes")
    profile = Profile.of(network)
    fits = {name: FAMILIES[name][0](profile) for name in names}
    calls = [(network, name, fits[name][0], seed, run) for name in names for run in range(runs)]
    with running(workers, scheduler, progress) as runner:
        measured, *results = runner.map("wire", _drawn, [(network, "measured", {}, seed, 0), *calls])
    graphs, drawn = {"measured": measured}, {}
    for place, name in enumerate(names):
        (first, modes, lengths), *others = results[place * runs : (place + 1) * runs]
        drawn[name] = DataFrame([first, *others])
        graphs[name] = (drawn[name].mean().to_dict(), modes, lengths)
    outcome = structure.side_by_side(graphs, structure.unit_of(network))
    outcome.tables["runs"] = concat(drawn, names=["graph", "run"]).reset_index()
    summary = {name: found | {"explained": profile.explained(chances)} for name, (found, chances) in fits.items()}
    title, settings = f"Synthetic wiring fitted to {name_of(source, svoi)}", {"runs": runs, "seed": seed}
    return replace(outcome, summary={"nodes": len(network)} | summary, title=title, settings=settings)
