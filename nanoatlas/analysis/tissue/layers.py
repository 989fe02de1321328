"""Layers: the depths at which the density or the size of somata changes by more than chance allows."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import xlogy

from nanoatlas.analysis.tissue.minicolumns import best_direction

_THINNEST = 0.03  # of the whole depth


@dataclass(frozen=True, eq=False)
class Strata:
    """Somata, and an even sample of the volume that they fill, against which their density is judged."""

    points: np.ndarray
    radii: np.ndarray
    inner: np.ndarray  # those that are not on the surface of that volume
    space: np.ndarray

    @property
    def penalty(self) -> float:
        """The gain in log-likelihood that one more boundary must bring."""
        return 1.5 * np.log(len(self.points)) + 5

    def _sizes(self, depths: np.ndarray) -> np.ndarray:
        """Log radii in units of their scatter between neighbours in depth, with outliers drawn in; else NaN."""
        sizes, known = np.full(len(depths), np.nan), np.flatnonzero(self.radii > 0)
        if len(known) > 5:
            known = known[np.argsort(depths[known])]
            logs = np.log(self.radii[known])
            scatter, local = max(np.diff(logs).std() / np.sqrt(2), 0.01), median_filter(logs, 5, mode="mirror")
            sizes[known] = (np.clip(logs, local - 2 * scatter, local + 2 * scatter) - logs.mean()) / scatter
        return sizes

    def _fits(self, down: np.ndarray, bins: int, every: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Edges of bins, and at [i, j] the log-likelihood of one layer from edge i to edge j."""
        depths = self.points @ down
        edges, sizes = np.linspace(depths.min(), depths.max(), bins + 1), self._sizes(depths)

        def between(at: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
            places = ((at - edges[0]) / (edges[1] - edges[0])).astype(np.int64).clip(0, bins - 1)
            sums = np.r_[0, np.cumsum(np.bincount(places, weights, bins))]
            return np.maximum(sums - sums[:, None], -np.inf if weights is not None else 0)

        counts, volumes = between(depths[self.inner]), between(self.space[::every] @ down) + 1.0
        sized = between(depths[~np.isnan(sizes)])
        fits = xlogy(counts, counts / volumes) + between(depths, np.nan_to_num(sizes)) ** 2 / (2 * np.maximum(sized, 1))
        fits[(between(depths) < 2) | (edges - edges[:, None] < _THINNEST * np.ptp(depths))] = -np.inf
        return edges, fits

    def _cuts(self, fits: np.ndarray) -> tuple[list[int], float]:
        """The best edges of layers, both ends included, and their gain over one layer."""
        best, previous = np.zeros(len(fits)), np.zeros(len(fits), int)
        for edge in range(1, len(fits)):
            totals = best[:edge] + fits[:edge, edge]
            previous[edge] = totals.argmax()
            best[edge] = totals[previous[edge]] - self.penalty
        cuts = [len(fits) - 1]
        while cuts[0]:
            cuts.insert(0, int(previous[cuts[0]]))
        return cuts, float(best[-1] + self.penalty - fits[0, -1])

    def axis(self) -> np.ndarray | None:
        """The direction along which layers are clearest, if there are any."""
        every = max(len(self.space) // (8 * len(self.points) + 4096), 1)
        axis, gain = best_direction(lambda down: self._cuts(self._fits(down, 48, every)[1])[1], 150)
        return axis if gain > self.penalty / 2 else None  # the best of many directions gains a little by chance

    def boundaries(self, down: np.ndarray) -> np.ndarray:
        """Along `down`: the first soma, each boundary, and the last soma."""
        edges, fits = self._fits(down, 500)
        cuts = self._cuts(fits)[0]
        found = edges[cuts]
        for i in range(1, len(cuts) - 1):
            # The likeliest place is always hard against a soma of the denser layer. The mean of all places is not.
            odds = fits[cuts[i - 1]] + fits[:, cuts[i + 1]]
            found[i] = np.average(edges, weights=np.exp(odds - odds.max()))
        return found
