"""The families of wiring that depend on distance, and the parameters by which each best explains a connectome.

Each family gives a pair of neurons a chance of a link. One of its two parameters makes the expected number of links the
measured one. The other minimises the squared error over all pairs, which, unlike the likelihood, survives a link
beyond a family's radius.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from nanoatlas.networks.network import Network
from nanoatlas.networks.wiring import spatial

_MOST_CENTRES = 3000  # pairs are counted from at most so many neurons
_QUANTILE_BINS = 150
_EVEN_BINS = 100
_TRIED_WIDTHS = np.geomspace(1e-4, 100, 2000)  # of a Gaussian, as multiples of the largest distance
_NEARLY_ALL = 1 - 1e-3  # of the links, that a Gaussian of height 1 must be able to make


@dataclass(frozen=True, eq=False)
class DistanceProfile:
    """The ordered pairs of neurons, and the links, whose distance lies from the previous edge up to each edge."""

    edges: np.ndarray
    pairs: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, network: Network) -> "DistanceProfile":
        """Count the pairs and links of a network whose nodes all have a position."""
        points = np.asarray(network.positions)
        lengths = network.link_lengths()
        edges = _bin_edges(points, lengths)
        links = np.bincount(edges.searchsorted(lengths), minlength=len(edges))

        centres = np.random.default_rng(0).permutation(points)[:_MOST_CENTRES]
        centre_tree = cKDTree(centres, boxsize=network.period)
        whole_tree = cKDTree(points, boxsize=network.period)
        within_edge = centre_tree.count_neighbors(whole_tree, edges) - len(centres)  # less each centre and itself
        pairs = np.diff(within_edge, prepend=0) * len(points) / len(centres)
        return cls(edges, np.maximum(pairs, links), links)

    def explained(self, chances: np.ndarray) -> float:
        """Return the share of the variance of "linked or not", over all pairs, that a chance for each bin explains."""
        link_count = self.links.sum()
        variance = link_count * (1 - link_count / self.pairs.sum())
        if variance <= 0:
            return 0.0
        error_of_linked = self.links @ (1 - chances) ** 2
        error_of_unlinked = (self.pairs - self.links) @ chances**2
        share = 1 - (error_of_linked + error_of_unlinked) / variance
        return round(float(share), 12) + 0.0  # the sum turns -0.0 into 0.0


def _bin_edges(points: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return edges that are dense where links are, each a little beyond its mark, so that rounding moves no pair."""
    widest = float(np.linalg.norm(np.ptp(points, axis=0)))
    quantiles = np.quantile(lengths, np.linspace(0, 1, _QUANTILE_BINS + 1), method="lower")
    even_steps = np.linspace(0, widest, _EVEN_BINS + 1)
    marks = np.unique(np.r_[quantiles, even_steps].round(12))
    return marks * (1 + 1e-9) + 2 * spatial.SLACK


@dataclass(frozen=True, eq=False)
class Fit:
    """The parameters of a family, and the chance of a link that they give in each bin of a profile."""

    parameters: dict[str, float]
    chances: np.ndarray


def _best(fits: list[Fit], profile: DistanceProfile) -> Fit:
    return max(fits, key=lambda fit: profile.explained(fit.chances))


def _fit_fuzzy(profile: DistanceProfile) -> Fit:
    link_count = profile.links.sum()
    fits = []
    for radius, pairs_within in zip(profile.edges, np.cumsum(profile.pairs), strict=True):
        if pairs_within >= link_count:
            p = link_count / pairs_within
            fits.append(Fit({"p": p, "r": radius}, np.where(profile.edges <= radius, p, 0)))
    return _best(fits, profile)


def _fit_gaussian(profile: DistanceProfile) -> Fit:
    link_count = profile.links.sum()
    middles = profile.edges - np.diff(profile.edges, prepend=0) / 2
    fits = []
    for sigma in profile.edges[-1] * _TRIED_WIDTHS:
        bell = np.exp(-0.5 * (middles / sigma) ** 2)
        links_at_full_height = bell @ profile.pairs
        if links_at_full_height >= link_count * _NEARLY_ALL:
            p = min(link_count / links_at_full_height, 1.0)
            fits.append(Fit({"p": p, "sigma": sigma}, p * bell))
    return _best(fits, profile)


def _fit_small_world(profile: DistanceProfile) -> Fit:
    """The radius holds as many pairs as there are links, so only phi is free."""
    link_count = profile.links.sum()
    pairs_within = np.cumsum(profile.pairs)
    pair_count = pairs_within[-1]
    radius = float(np.interp(link_count, np.r_[0, pairs_within], np.r_[0, profile.edges]))
    near_pairs_left = link_count - pairs_within + profile.pairs
    near_share = np.clip(near_pairs_left / np.maximum(profile.pairs, 1), 0, 1)  # of each bin

    far_pairs = pair_count - link_count
    far_links = profile.links @ (1 - near_share)
    far_chance = min(far_links / max(far_pairs, 1), link_count / pair_count)
    near_chance = 1 - far_chance * far_pairs / link_count
    # More links moved than are now far, as some landed on near pairs again.
    moved = far_chance * far_pairs / (1 - far_chance) if far_chance < 1 else 0
    chances = near_share * near_chance + (1 - near_share) * far_chance
    return Fit({"phi": min(moved / link_count, 1.0), "r": radius}, chances)


def _fit_random(profile: DistanceProfile) -> Fit:
    chance = profile.links.sum() / profile.pairs.sum()
    return Fit({}, np.full(len(profile.edges), chance))


@dataclass(frozen=True)
class Family:
    """`wire` takes a network, a random generator and the fitted parameters, and links the network's nodes anew."""

    fit: Callable[[DistanceProfile], Fit]
    wire: Callable[..., Network]


FAMILIES = {
    "fuzzy": Family(_fit_fuzzy, spatial.fuzzy),
    "small-world": Family(_fit_small_world, spatial.small_world),
    "gaussian": Family(_fit_gaussian, spatial.gaussian),
    "random": Family(_fit_random, spatial.anywhere),
}
