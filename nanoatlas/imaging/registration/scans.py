"""Two volumes brought to a common resolution, small enough to hold in memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError
from nanoatlas.formats.volumes.volume import RAS_TO_LPS, Slices, Volume, coarser, voxel_sizes
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.macro.transform import Affine, scaling

_MOST_VOXELS_ACROSS = 192
_FEWEST_VOXELS_ACROSS = 24
_CELL_BODY_UM = 5.0
_TISSUE_LEVEL = 0.1
_LEAST_TISSUE = 0.02  # of the voxels
_CLOUD_POINTS = 20_000
_WIDTH_PER_SIGMA = 2.4  # of a Gaussian, at half its height


@dataclass(frozen=True, eq=False)
class Scan:
    """A small image.

    Attributes:
        values: Grey values from 0 to 1, indexed z, y, x.
        place: From an index (x, y, z) to LPS, in units of the common voxel.
    """

    values: np.ndarray
    place: Affine

    @property
    def spacing(self) -> np.ndarray:
        """The size of a voxel along z, y and x."""
        return voxel_sizes(self.place.matrix)[::-1]

    @cached_property
    def tissue(self) -> np.ndarray:
        """Where the specimen is. Its dark cavities count, and so does all of a block that was cut from inside it."""
        is_bright = ndimage.uniform_filter(self.values, 3) > _TISSUE_LEVEL
        if is_bright.mean() <= _LEAST_TISSUE:
            return np.ones_like(is_bright)
        return ndimage.binary_fill_holes(is_bright)

    @cached_property
    def size(self) -> float:
        """The edge of a cube that is as large as the tissue."""
        return float(self.tissue.sum() * self.spacing.prod()) ** (1 / 3)

    @cached_property
    def cloud(self) -> np.ndarray:
        """Points all over the tissue."""
        return self.random_points(self.tissue, _CLOUD_POINTS)

    @property
    def center(self) -> np.ndarray:
        return self.cloud.mean(axis=0)

    def random_points(self, mask: np.ndarray, count: int) -> np.ndarray:
        """Return seeded random places in the mask. They are off the grid, so that no pose is favoured."""
        rng = np.random.default_rng(0)
        candidates = np.flatnonzero(mask)
        chosen = np.sort(rng.choice(candidates, count, replace=count > len(candidates)))
        indices = np.unravel_index(chosen, mask.shape) + rng.uniform(-0.5, 0.5, (3, count))
        return self.place.forward(indices.T[:, ::-1])

    def values_at(self, points: np.ndarray, beyond: str = "constant") -> np.ndarray:
        """Interpolate the image. `beyond` is scipy's mode for points outside it."""
        indices = np.moveaxis(self.place.backward(points), -1, 0)[::-1]
        return ndimage.map_coordinates(self.values, indices, order=1, mode=beyond)

    def blurred(self, spacing: float) -> "Scan":
        """Return the scan as if it had been taken with voxels of this size."""
        ratios = spacing / self.spacing
        strides = np.maximum(ratios / 1.5, 1).astype(int)
        values = self.values
        for axis in np.flatnonzero(ratios > 1.2):
            sigma = ratios[axis] / _WIDTH_PER_SIGMA
            values = ndimage.gaussian_filter1d(values, sigma, axis, mode="nearest", truncate=3)
            values = values.take(np.arange(0, values.shape[axis], strides[axis]), axis)
        return Scan(np.ascontiguousarray(values), Affine(self.place.matrix @ scaling(strides[::-1])))


def common_voxel(moving: Volume, fixed: Volume) -> float:
    """Return micrometres: as coarse as the coarser volume, but not so coarse that little is left of the moving one."""
    wanted = min(fixed.finest, _width(moving) / _FEWEST_VOXELS_ACROSS)
    affordable = max(_width(moving), _width(fixed)) / _MOST_VOXELS_ACROSS
    return max(moving.finest, wanted, affordable)


def _width(volume: Volume) -> float:
    return float(np.prod(volume.spacing * volume.shape)) ** (1 / 3)


def to_common(voxel: float) -> Affine:
    """Return the transform from RAS micrometres to the space of scans."""
    return Affine(RAS_TO_LPS @ scaling(1 / voxel))


def scan_of(blocks: Blocks, volume: Volume, voxel: float) -> Scan:
    """Shrink a volume to about the common voxel.

    A plain mean would drown sparse cell bodies. So a fine volume is averaged to their size, and then pooled by root
    mean square.
    """
    volume = blocks.chunked(volume)
    shows_cell_bodies = volume.finest <= _CELL_BODY_UM and voxel >= 2 * _CELL_BODY_UM
    if shows_cell_bodies:
        to_cell_body = np.maximum(_CELL_BODY_UM / volume.spacing, 1).astype(int)
        volume = blocks.stored_means(volume, to_cell_body).derived(_read_squares)
    factors = np.maximum(voxel / volume.spacing + 0.3, 1).astype(int)
    values = blocks.cell_means(volume, factors)
    if shows_cell_bodies:
        values = np.sqrt(values)
    place = Affine(to_common(voxel).matrix @ coarser(volume.affine, factors))
    return Scan(_from_0_to_1(values, volume.name), place)


def _read_squares(volume: Volume, box: Slices) -> np.ndarray:
    return np.square(volume.read(box), dtype=np.float32)


def _from_0_to_1(values: np.ndarray, name: str) -> np.ndarray:
    black, white = np.percentile(values, [0.5, 99.7])
    lit = values[values > black]
    if len(lit):  # a few brilliant cells must not take all the grey levels from the anatomy
        white = min(white, black + 1.5 * (np.percentile(lit, 92) - black))
    if not white > black:
        white = values.max()
    if not white > black:
        raise InputError("is blank, or smaller than a voxel of the other volume", "check it and its units", name)
    return ((values - black) / (white - black)).clip(0, 1).astype(np.float32)
