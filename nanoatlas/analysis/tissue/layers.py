"""Layers: the depths at which the density or the size of somata changes by more than chance allows."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import xlogy

from nanoatlas.analysis.tissue.directions import best_direction

_THINNEST = 0.03  # of the whole depth
_FEWEST_IN_A_LAYER = 2
_DIRECTIONS = 150
_BINS_FOR_THE_AXIS = 48
_BINS_FOR_BOUNDARIES = 500
_MEDIAN_WINDOW = 5  # somata, against whose radii an outlier is judged
_LEAST_SCATTER = 0.01  # of log radii


@dataclass(frozen=True, eq=False)
class LayerFinder:
    """Somata, and the volume that they fill, against which their density is judged.

    Attributes:
        somata: Their positions, in um.
        radii: Their radii, in um; NaN where unknown.
        interior: Marks those that are not on the surface of the volume.
        volume_points: An even sample of the volume.
    """

    somata: np.ndarray
    radii: np.ndarray
    interior: np.ndarray
    volume_points: np.ndarray

    @property
    def penalty(self) -> float:
        """The gain in log-likelihood that one more boundary must bring."""
        return 1.5 * np.log(len(self.somata)) + 5

    def axis(self) -> np.ndarray | None:
        """Return the direction along which layers are clearest, or None if there are none."""
        enough_volume_points = 8 * len(self.somata) + 4096
        stride = max(len(self.volume_points) // enough_volume_points, 1)

        def gain_along(down: np.ndarray) -> float:
            _, likelihoods = self._likelihoods(down, _BINS_FOR_THE_AXIS, stride)
            _, gain = self._best_cuts(likelihoods)
            return gain

        axis, gain = best_direction(gain_along, _DIRECTIONS)
        # The best of many directions gains a little by chance.
        return axis if gain > self.penalty / 2 else None

    def boundaries(self, down: np.ndarray) -> np.ndarray:
        """Return the depths, along `down`, of the first soma, of each boundary, and of the last soma."""
        edges, likelihoods = self._likelihoods(down, _BINS_FOR_BOUNDARIES)
        cuts, _ = self._best_cuts(likelihoods)
        depths = edges[cuts]
        for place in range(1, len(cuts) - 1):
            # The likeliest depth is always hard against a soma of the denser layer. The mean of all depths is not.
            of_layer_above = likelihoods[cuts[place - 1]]
            of_layer_below = likelihoods[:, cuts[place + 1]]
            of_both = of_layer_above + of_layer_below
            depths[place] = np.average(edges, weights=np.exp(of_both - of_both.max()))
        return depths

    def _sizes(self, depths: np.ndarray) -> np.ndarray:
        """Return log radii in units of their scatter between neighbours in depth, with outliers drawn in; else NaN."""
        sizes = np.full(len(depths), np.nan)
        known = np.flatnonzero(self.radii > 0)
        if len(known) <= _MEDIAN_WINDOW:
            return sizes
        known = known[np.argsort(depths[known])]
        log_radii = np.log(self.radii[known])
        scatter = max(np.diff(log_radii).std() / np.sqrt(2), _LEAST_SCATTER)
        typical = median_filter(log_radii, _MEDIAN_WINDOW, mode="mirror")
        drawn_in = np.clip(log_radii, typical - 2 * scatter, typical + 2 * scatter)
        sizes[known] = (drawn_in - log_radii.mean()) / scatter
        return sizes

    def _likelihoods(self, down: np.ndarray, bins: int, stride: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges of bins of depth, and at [i, j] the log-likelihood of one layer from edge i to edge j."""
        depths = self.somata @ down
        edges = np.linspace(depths.min(), depths.max(), bins + 1)

        # Somata fall at a constant rate through the volume of a layer.
        interior_count = _count_between(edges, depths[self.interior])
        volume = _count_between(edges, self.volume_points[::stride] @ down) + 1.0
        of_density = xlogy(interior_count, interior_count / volume)

        # Their sizes scatter normally around the layer's mean.
        sizes = self._sizes(depths)
        sized_count = _count_between(edges, depths[~np.isnan(sizes)])
        size_sum = _sum_between(edges, depths, np.nan_to_num(sizes))
        of_size = size_sum**2 / (2 * np.maximum(sized_count, 1))

        likelihoods = of_density + of_size
        too_empty = _count_between(edges, depths) < _FEWEST_IN_A_LAYER
        too_thin = edges - edges[:, None] < _THINNEST * np.ptp(depths)
        likelihoods[too_empty | too_thin] = -np.inf
        return edges, likelihoods

    def _best_cuts(self, likelihoods: np.ndarray) -> tuple[list[int], float]:
        """Return the edges of the likeliest layers, both ends included, and their gain over a single layer."""
        penalty = self.penalty
        edge_count = len(likelihoods)
        best_down_to = np.zeros(edge_count)
        previous_cut = np.zeros(edge_count, int)
        for edge in range(1, edge_count):
            by_previous_cut = best_down_to[:edge] + likelihoods[:edge, edge]
            previous_cut[edge] = by_previous_cut.argmax()
            best_down_to[edge] = by_previous_cut[previous_cut[edge]] - penalty

        cuts = [edge_count - 1]
        while cuts[0] > 0:
            cuts.insert(0, int(previous_cut[cuts[0]]))
        of_one_layer = likelihoods[0, -1]
        return cuts, float(best_down_to[-1] + penalty - of_one_layer)


def _sum_between(edges: np.ndarray, depths: np.ndarray, values: np.ndarray | None) -> np.ndarray:
    """Return at [i, j] the sum of the values that lie from edge i to edge j."""
    bin_count = len(edges) - 1
    bin_width = edges[1] - edges[0]
    bins = ((depths - edges[0]) / bin_width).astype(np.int64)
    in_bin = np.bincount(bins.clip(0, bin_count - 1), values, bin_count)
    above_edge = np.r_[0, np.cumsum(in_bin)]
    return above_edge - above_edge[:, None]


def _count_between(edges: np.ndarray, depths: np.ndarray) -> np.ndarray:
    return np.maximum(_sum_between(edges, depths, None), 0)
