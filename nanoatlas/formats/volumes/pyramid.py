"""An image at several resolutions, for showing a section of it at the level that fits the screen."""

from dataclasses import dataclass, replace

import numpy as np

from nanoatlas.core.output import PathLike
from nanoatlas.formats.volumes import omezarr
from nanoatlas.formats.volumes.reader import axis_order, file_of, one_channel, open_stored, place_volume
from nanoatlas.formats.volumes.volume import StoredArray, Volume, coarser, decoding

_MOST_VOXELS_READ = 2**24  # at a time, unless the file gives whole planes anyway


@dataclass(frozen=True)
class Pyramid:
    """The levels of one image, finest first. Only OME-Zarr has more than one."""

    levels: list[Volume]

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and the high corner of a box around the image, in micrometres."""
        return self.levels[0].bounds()

    def level_for(self, pixel_um: float) -> int:
        """Return the coarsest level whose voxels are no larger than a pixel, or else the finest."""
        fitting = [number for number, level in enumerate(self.levels) if level.finest <= pixel_um]
        return max(fitting, default=0)

    def section(
        self, level: int, origin: np.ndarray, column_step: np.ndarray, row_step: np.ndarray, shape: tuple[int, int]
    ) -> np.ndarray:
        """Return a picture of any plane, with the nearest voxel's value in each pixel and NaN outside the image.

        Args:
            level: Which level to read.
            origin: The position of the first pixel, in micrometres.
            column_step: From one column of pixels to the next.
            row_step: From one row of pixels to the next.
            shape: The number of rows and of columns.
        """
        volume = self.levels[level]
        rows, columns = np.indices(shape).reshape(2, -1, 1)
        points = np.asarray(origin) + columns * np.asarray(column_step) + rows * np.asarray(row_step)
        voxels = np.floor(volume.voxels(points) + 0.5)
        is_inside = ((voxels >= 0) & (voxels < volume.shape)).all(axis=1)
        picture = np.full(len(points), np.nan, np.float32)
        if is_inside.any():
            picture[is_inside] = _values_at(volume, voxels[is_inside].astype(np.int64))
        return picture.reshape(shape)


def _values_at(volume: Volume, voxels: np.ndarray) -> np.ndarray:
    """Read the box around the voxels, in halves if it is large. Planes of a planar file are never cut."""
    low = voxels.min(axis=0)
    sides = voxels.max(axis=0) + 1 - low
    axis = 0 if volume.planar else int(sides.argmax())
    if sides.prod(dtype=float) <= _MOST_VOXELS_READ or sides[axis] == 1:
        values = volume.read(volume.clipped(low, low + sides))
        return values[tuple((voxels - low).T)]
    is_in_first_half = voxels[:, axis] < low[axis] + sides[axis] // 2
    values = np.empty(len(voxels), volume.dtype)
    for half in (is_in_first_half, ~is_in_first_half):
        values[half] = _values_at(volume, voxels[half])
    return values


def open_pyramid(
    path: PathLike, units: str | None = None, axes: str | None = None, channel: int | None = None, flag: str = "--"
) -> Pyramid:
    """Open an image with all its levels. The arguments are those of `open_volume`."""
    finest_stored = open_stored(path)
    finest = place_volume(finest_stored, str(path), units, axes, channel, flag)
    if not omezarr.is_zarr(file_of(path)):
        return Pyramid([finest])
    with decoding(path):
        coarser_levels = omezarr.open_levels(file_of(path).resolve())[1:]
    order = axis_order(finest_stored, axes, finest.name, flag)
    levels = [finest]
    for stored in coarser_levels:
        level = one_channel(stored, finest.name, order, channel or 0)
        levels.append(replace(level, affine=_level_affine(level, stored, finest, finest_stored)))
    return Pyramid(levels)


def _level_affine(level: Volume, stored: StoredArray, finest: Volume, finest_stored: StoredArray) -> np.ndarray:
    """Place a level where the file puts it against the finest, whose place the user may have overruled."""
    if stored.affine is None or finest_stored.affine is None:
        return coarser(finest.affine, np.divide(finest.shape, level.shape))
    return finest.affine @ np.linalg.inv(finest_stored.affine) @ stored.affine
