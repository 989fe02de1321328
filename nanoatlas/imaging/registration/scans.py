"""Two volumes brought to a common resolution, small enough to hold in memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError
from nanoatlas.formats.volumes.volume import Slices, Volume
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.macro.transform import Affine

LPS = np.diag([-1.0, -1, 1, 1])
_MOST_VOXELS = 192**3
_FEWEST_ACROSS = 24
_CELL_BODY_UM = 5.0


@dataclass(frozen=True, eq=False)
class Scan:
    """Grey values from 0 to 1, indexed z, y, x. `place` takes an index (x, y, z) to LPS, in common voxels."""

    values: np.ndarray
    place: Affine

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.place.matrix[:3, :3], axis=0)[::-1]

    @cached_property
    def tissue(self) -> np.ndarray:
        """Where the specimen is. Its dark cavities count, and so does all of a block cut from inside it."""
        mask = ndimage.uniform_filter(self.values, 3) > 0.1
        mask = mask if mask.mean() > 0.02 else np.ones_like(mask)
        return ndimage.binary_fill_holes(mask)

    @cached_property
    def size(self) -> float:
        """The edge of a cube as large as the tissue."""
        return float(self.tissue.sum() * self.spacing.prod()) ** (1 / 3)

    @cached_property
    def cloud(self) -> np.ndarray:
        return self.points(self.tissue, 20_000)

    @property
    def center(self) -> np.ndarray:
        return self.cloud.mean(axis=0)

    def points(self, mask: np.ndarray, count: int) -> np.ndarray:
        """Random places in the mask, off the grid so that none is favoured."""
        rng, voxels = np.random.default_rng(0), np.flatnonzero(mask)
        chosen = np.sort(rng.choice(voxels, count, replace=count > len(voxels)))
        at = np.array(np.unravel_index(chosen, mask.shape)) + rng.uniform(-0.5, 0.5, (3, count))
        return self.place.forward(at.T[:, ::-1])

    def at(self, points: np.ndarray, beyond: str = "constant") -> np.ndarray:
        at = np.moveaxis(self.place.backward(points), -1, 0)[::-1]
        return ndimage.map_coordinates(self.values, at, order=1, mode=beyond)

    def blurred(self, spacing: float) -> "Scan":
        """As if imaged with voxels of that size."""
        ratios = spacing / self.spacing
        values, steps = self.values, np.maximum(ratios / 1.5, 1).astype(int)
        for axis in np.flatnonzero(ratios > 1.2):
            values = ndimage.gaussian_filter1d(values, ratios[axis] / 2.4, axis, mode="nearest", truncate=3)
            values = values.take(np.arange(0, values.shape[axis], steps[axis]), axis)
        return Scan(np.ascontiguousarray(values), Affine(self.place.matrix @ np.diag([*steps[::-1], 1])))


def common_voxel(moving: Volume, fixed: Volume) -> float:
    """In micrometres: as coarse as the coarser volume, but not so coarse that little is left of the moving one."""
    sizes = [float(np.prod(volume.spacing * volume.shape)) ** (1 / 3) for volume in (moving, fixed)]
    wanted = min(fixed.spacing.min(), sizes[0] / _FEWEST_ACROSS)
    return float(max(moving.spacing.min(), wanted, max(sizes) / _MOST_VOXELS ** (1 / 3)))


def scan_of(blocks: Blocks, volume: Volume, voxel: float) -> Scan:
    """A plain mean would drown sparse cell bodies. So average to their size, and pool that by root mean square."""
    volume, first = blocks.local(volume), np.maximum(_CELL_BODY_UM / volume.spacing, 1).astype(int)
    if fine := (volume.spacing.min() <= _CELL_BODY_UM and voxel >= 2 * _CELL_BODY_UM):
        volume = blocks.stored_means(volume, first).derived(_squares)
    small = blocks.shrunk(volume, np.maximum(voxel / volume.spacing + 0.3, 1).astype(int))
    values = np.sqrt(small.read(small.whole)) if fine else small.read(small.whole)
    low, high = np.percentile(values, [0.5, 99.7])
    if (lit := values > low).any():  # a few brilliant cells must not take all the grey levels from the anatomy
        high = min(high, low + 1.5 * (np.percentile(values[lit], 92) - low))
    high = high if high > low else values.max()
    if not high > low:
        raise InputError("is blank, or smaller than a voxel of the other volume", "check it and its units", volume.name)
    values = ((values - low) / (high - low)).clip(0, 1).astype(np.float32)
    return Scan(values, Affine(to_common(voxel).matrix @ small.affine))


def _squares(volume: Volume, box: Slices) -> np.ndarray:
    return np.square(volume.read(box), dtype=np.float32)


def to_common(voxel: float) -> Affine:
    """From RAS micrometres."""
    return Affine(LPS @ np.diag([1 / voxel] * 3 + [1]))
