"""The offsets of true pairs and of orphans, as densities over a grid of rings and layers.

Their ratio is a candidate's weight. The hard part is to keep them apart where most partners are not in the data: a
wide spread of true offsets would explain a clump of orphans just as well. So the density of orphans is never taken to
be lower than terminals that do have a partner show, by how near they lie to other neurons' presynaptic terminals.
"""

from typing import NamedTuple

import numpy as np

from nanoatlas.pairing.learned.model import LARGEST_WEIGHT, Grid

RINGS = 32
SHELLS = 16  # of equal thickness, out to the last ring
SEARCH_GAPS = 6  # how far the rings reach, in typical gaps

_SHORTEST_GAP_NM = 10
_FIRST_SPREAD = 0.35  # of the logarithm of the distance between partners, before anything is known
_LEAST_SPREAD = 0.1
_SURE_GAPS = 2  # within this many typical gaps, true pairs stand out from orphans
_SHELL_BLUR = 0.7  # shells
_EVEN_PAIRS = 1  # added to a count and to what was expected of it, so that the ratio of two tiny numbers is near 1
_STEPS_TRIED = 64
_ON_SECTIONS = 0.9  # the share of offsets that must be multiples of a step, for it to be the sections' thickness


def ring_width(typical_gap_nm: float) -> int:
    """Return the width of the rings for tissue with this gap between partners."""
    return round(SEARCH_GAPS * max(typical_gap_nm, _SHORTEST_GAP_NM) / RINGS)


def choose_grid(offsets: np.ndarray, ring_nm: int) -> Grid:
    """Return a grid for the offsets of all candidates, whose layers fit the sections if the tissue has any."""
    steps = np.array([_step(offsets[:, axis]) for axis in range(3)])
    axis = int(steps.argmax())
    if steps[axis] < 2 * np.median(steps):
        axis = _odd_axis(offsets, 2 * RINGS * ring_nm / SEARCH_GAPS)
    # An odd number of steps puts as many in layer 0 as on each side of it.
    steps_in_layer = max(ring_nm // steps[axis], 1)
    steps_in_layer -= 1 - steps_in_layer % 2
    return Grid(axis, ring_nm, int(steps[axis] * steps_in_layer))


def _step(offsets: np.ndarray) -> int:
    """Return the largest step of which nearly all offsets along one axis are multiples."""
    counts = np.bincount(np.abs(offsets), minlength=1)
    counts[0] = 0
    lengths = np.flatnonzero(counts)
    for step in lengths[:_STEPS_TRIED][::-1]:
        misfit = np.abs(lengths - step * np.rint(lengths / step))
        if counts[lengths[misfit <= step / 10]].sum() >= _ON_SECTIONS * counts.sum():
            return int(step)
    return 1


def _odd_axis(offsets: np.ndarray, farthest: float) -> int:
    """Return the axis along which near pairs spread most differently from the other two."""
    near = offsets[np.linalg.norm(offsets, axis=1) <= farthest]
    spreads = np.log(np.abs(near).sum(axis=0) + 1)
    return int(np.abs(spreads - np.median(spreads)).argmax())


class ChanceCounts(NamedTuple):
    """How many false pairs each shell holds, leaving out those that a sibling rules out."""

    orphans: np.ndarray  # of terminals without a partner
    paired: np.ndarray  # of terminals whose partner is another
    paired_elsewhere: np.ndarray  # of terminals whose partner is on another neuron


class Cells:
    """The cells of a grid that lie within the ball which the rings span.

    Attributes:
        distances: From the origin to the middle of each ring and layer.
        volumes: Of each, or 0 beyond the ball.
        shells: The shell that each belongs to.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.radius = RINGS * grid.ring_nm
        layer_count = self.radius // grid.layer_nm + 1
        ring_middles = (np.arange(RINGS) + 0.5) * grid.ring_nm
        self.distances = np.hypot(ring_middles[:, None], np.arange(layer_count) * grid.layer_nm)

        areas = 2 * np.pi * ring_middles * grid.ring_nm
        thicknesses = np.full(layer_count, 2 * grid.layer_nm)
        thicknesses[0] = grid.layer_nm
        self.volumes = np.outer(areas, thicknesses) * (self.distances < self.radius)
        self.shells = np.minimum(self.distances * SHELLS // self.radius, SHELLS - 1).astype(np.int64)
        self._shell_volumes = np.bincount(self.shells.ravel(), self.volumes.ravel())
        self._shell_middles = (np.arange(SHELLS) + 0.5) * self.radius / SHELLS

    def of(self, offsets: np.ndarray) -> np.ndarray:
        """Return the cell of each offset, as an index into a flattened table, or -1 beyond the ball."""
        rings, layers = self.grid.place(offsets)
        layer_count = self.volumes.shape[1]
        cells = rings.astype(np.int64) * layer_count + layers
        cells[(rings >= RINGS) | (layers >= layer_count)] = -1
        cells[self.volumes.take(cells) == 0] = -1
        return cells

    def first_weights(self, orphans_per_pre: float) -> np.ndarray:
        """Return weights to start from: lognormal distances around the typical gap, against an even background."""
        shares = self._lognormal(np.log(self.radius / SEARCH_GAPS), _FIRST_SPREAD)
        return self._density(shares / shares.sum()) * self.volumes.sum() / orphans_per_pre

    def partner_density(self, counts: np.ndarray, blur: float, prior_pairs: float) -> np.ndarray:
        """Return the density of a partner's offset, from the true pairs in each cell.

        The counts are mixed with `prior_pairs` pairs of a simple form, which steadies a small sample and fades in a
        large one.
        """
        mixed = self._smoothed(counts, blur) + prior_pairs * self._simple_form(counts)
        return self._density(mixed / (counts.sum() + prior_pairs))

    def counted_density(self, counts: np.ndarray, blur: float) -> np.ndarray:
        """Return the density of just the pairs that were counted in each cell."""
        return self._density(self._smoothed(counts, blur))

    def orphan_density(self, counts: ChanceCounts, inner_gaps: float) -> np.ndarray:
        """Return the density of orphans at each offset, summed over all presynaptic terminals.

        It is the greater of two estimates. One spreads the orphans within `inner_gaps` typical gaps evenly, but for
        the hole that terminals leave around each other. The other takes its shape from paired terminals and other
        neurons, and its level from the orphans farther out, which are seldom mistaken for partners.
        """
        inner = self._shell_middles < inner_gaps * self.radius / SEARCH_GAPS
        inner_volumes = self._shell_volumes[inner]
        hole = np.minimum(self._relative_density(counts.paired, inner), 1)
        hole = np.maximum.accumulate(hole)
        even = hole * (counts.orphans[inner].sum() + 1) / (hole[inner] * inner_volumes).sum()

        outer_density = counts.orphans[~inner].sum() / self._shell_volumes[~inner].sum()
        like_paired = outer_density * self._relative_density(counts.paired_elsewhere, ~inner)
        return np.interp(self.distances, self._shell_middles, np.maximum(even, like_paired))

    def _smoothed(self, counts: np.ndarray, blur: float) -> np.ndarray:
        """Blur over `blur` ring widths, but not into or out of layer 0: tracers favour marking both in one section."""
        blurred = _blurred(counts, blur)
        blurred[:, 1:] = _blurred(blurred[:, 1:], blur * self.grid.ring_nm / self.grid.layer_nm, axis=1)
        return blurred

    def _simple_form(self, counts: np.ndarray) -> np.ndarray:
        """Return each cell's share of pairs that have lognormal distances, and lie in the layers as the counts do.

        Only near pairs decide the lognormal. Far ones may be orphans, which would widen it and so admit yet more.
        """
        near_counts = counts * (self.distances < _SURE_GAPS * self.radius / SEARCH_GAPS)
        log_distances = np.log(self.distances)
        mean = np.average(log_distances, weights=near_counts)
        variance = np.average((log_distances - mean) ** 2, weights=near_counts)
        shares = self._lognormal(mean, max(np.sqrt(variance), _LEAST_SPREAD))

        expected_in_layer = counts.sum() * shares.sum(axis=0) / shares.sum()
        shares *= (counts.sum(axis=0) + _EVEN_PAIRS) / (expected_in_layer + _EVEN_PAIRS)
        return shares / shares.sum()

    def _lognormal(self, mean: float, spread: float) -> np.ndarray:
        """Return each cell's share, up to a factor, if distances are lognormal and directions even."""
        deviations = (np.log(self.distances) - mean) / spread
        return np.exp(-(deviations**2) / 2) * self.volumes / self.distances**3

    def _density(self, shares: np.ndarray) -> np.ndarray:
        return np.divide(shares, self.volumes, out=np.zeros_like(shares), where=self.volumes > 0)

    def _relative_density(self, counts: np.ndarray, is_reference: np.ndarray) -> np.ndarray:
        """Return each shell's density over that of the reference shells. Where counts are too few to say, it is 1."""
        reference_density = counts[is_reference].sum() / self._shell_volumes[is_reference].sum()
        expected = _blurred(self._shell_volumes, _SHELL_BLUR) * reference_density
        return (_blurred(counts, _SHELL_BLUR) + _EVEN_PAIRS) / (expected + _EVEN_PAIRS)


def _blurred(values: np.ndarray, width: float, axis: int = 0) -> np.ndarray:
    from scipy.ndimage import gaussian_filter1d  # slow to import, and other rules do not need it

    return gaussian_filter1d(values, width, axis=axis)


def weights_from(partner_density: np.ndarray, orphan_density: np.ndarray, pre_count: float) -> np.ndarray:
    """Return the weight of each cell: the density of a partner over that of orphans, around one terminal."""
    return np.minimum(partner_density * pre_count / orphan_density, LARGEST_WEIGHT)
