"""The image behind the tracing: slices of a volume in the specimen's space, at the level that fits the zoom."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from nanoatlas.core.output import PathLike

if TYPE_CHECKING:
    from nanoatlas.formats.volumes.pyramid import Pyramid

_MOST_PIXELS = 1400  # along a side of a slice
_REACH = 2.0  # of a slice from the focus, in half sides of the picture, which covers a wide window
_TILE = 64  # A slice's edges lie on multiples of so many pixels, so that a small pan needs no new one.
_CONTRAST_PERCENTILES = (0.3, 99.8)
_CONTRAST_PLANES = 5
_CONTRAST_PIXELS = 384
_Z = 2


@dataclass(frozen=True)
class Window:
    """A rectangle of voxels in one plane of one level. Its axes are the volume's own: 0, 1 and 2 for x, y and z."""

    level: int
    axis: int  # across the plane
    plane: int
    stride: int
    first: tuple[int, int]  # column and row
    shape: tuple[int, int]  # columns and rows


class Image:
    """An image volume, with its contrast settled once so that slices can be compared."""

    def __init__(self, pyramid: "Pyramid") -> None:
        self._pyramid = pyramid
        self._finest = pyramid.levels[0]

    @classmethod
    def open(cls, path: PathLike, units: str | None, axes: str | None, channel: int | None) -> "Image":
        """Open a volume in any format that `trace` reads. No voxel is read yet."""
        from nanoatlas.formats.volumes.pyramid import open_pyramid  # Its readers are slow to import.

        return cls(open_pyramid(path, units, axes, channel, flag="--image-"))

    @cached_property
    def axes(self) -> np.ndarray:
        """The directions of the volume's x, y and z in the specimen, as rows."""
        steps = self._finest.affine[:3, :3].T
        return steps / np.linalg.norm(steps, axis=1, keepdims=True)

    @property
    def spacing(self) -> np.ndarray:
        """The finest voxels' size along x, y and z."""
        return self._finest.spacing[::-1]

    @cached_property
    def corners(self) -> np.ndarray:
        """The lowest and the highest corner of the box around the volume."""
        return np.array(self._pyramid.bounds())

    def voxel_size(self, window: Window) -> float:
        """Return the width of a window's pixels."""
        return float(np.linalg.norm(self._steps(window)[0]))

    def window(self, axis: int, point: np.ndarray, focus: np.ndarray, half: float, pixel: float) -> Window | None:
        """Return the part of the plane through `point` that a camera sees, or None if that misses the volume."""
        level = self._pyramid.level_for(pixel)
        volume = self._pyramid.levels[level]
        to_voxels = np.linalg.inv(volume.affine)
        sizes = np.array(volume.shape[::-1])
        plane = round(float(to_voxels[axis] @ [*point, 1]))
        if not 0 <= plane < sizes[axis]:
            return None

        in_plane = _other_axes(axis)
        middle = to_voxels[in_plane] @ [*focus, 1]
        spacing = volume.spacing[::-1]
        reach = _REACH * half / spacing[in_plane]
        first, stop, stride = _tiles_around(middle, reach, sizes[in_plane])
        columns, rows = np.ceil((stop - first) / stride).astype(int).tolist()
        if columns < 1 or rows < 1:
            return None
        first_column, first_row = first.tolist()
        return Window(level, axis, plane, stride, (first_column, first_row), (columns, rows))

    def corners_of(self, window: Window) -> np.ndarray:
        """Return the outer corners of a window's pixels, in the order of a scene's Slice."""
        column_step, row_step = self._steps(window)
        outer = self._origin(window) - (column_step + row_step) / 2
        columns, rows = window.shape
        return np.array([outer + x * column_step + y * row_step for y, x in product((0, rows), (0, columns))])

    def grey_levels(self, window: Window) -> np.ndarray:
        """Return a window's pixels as levels from 1 to 255, or 0 outside the volume."""
        darkest, brightest = self._contrast
        values = self._read(window)
        shares = ((values - darkest) / (brightest - darkest)).clip(0, 1)
        return np.nan_to_num(1 + 254 * shares).round().astype(np.uint8)

    @cached_property
    def _contrast(self) -> tuple[float, float]:
        """The values that are drawn black and white."""
        values = self._sample()
        darkest, brightest = np.nanpercentile(values, _CONTRAST_PERCENTILES)
        if brightest <= darkest:  # as where a few bright fibres cross an empty volume
            brightest = max(np.nanmax(values), darkest + 1)
        return float(darkest), float(brightest)

    def _sample(self) -> np.ndarray:
        """Return every nth voxel of a few inner planes of the coarsest level."""
        level = len(self._pyramid.levels) - 1
        depth, height, width = self._pyramid.levels[level].shape
        stride = max(height, width) // _CONTRAST_PIXELS + 1
        columns = max(width // stride, 1)
        rows = max(height // stride, 1)
        _, *depths, _ = np.linspace(0, depth - 1, _CONTRAST_PLANES + 2)
        windows = [Window(level, _Z, round(each), stride, (0, 0), (columns, rows)) for each in depths]
        return np.array([self._read(window) for window in windows])

    def _read(self, window: Window) -> np.ndarray:
        column_step, row_step = self._steps(window)
        return self._pyramid.section(window.level, self._origin(window), column_step, row_step, window.shape[::-1])

    def _origin(self, window: Window) -> np.ndarray:
        voxel = np.ones(4)
        voxel[window.axis] = window.plane
        voxel[_other_axes(window.axis)] = window.first
        return (self._pyramid.levels[window.level].affine @ voxel)[:3]

    def _steps(self, window: Window) -> np.ndarray:
        affine = self._pyramid.levels[window.level].affine
        return window.stride * affine[:3, _other_axes(window.axis)].T


def _tiles_around(middle: np.ndarray, reach: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the first and the stop voxel of the tiles within reach on two axes, and the stride to read them at."""
    seen = np.minimum(2 * reach, sizes)
    stride = max(math.ceil(seen.max() / _MOST_PIXELS), 1)
    tile = _TILE * stride
    first = tile * np.floor((middle - reach) / tile)
    stop = tile * np.ceil((middle + reach) / tile)
    return first.clip(0, sizes).astype(int), stop.clip(0, sizes).astype(int), stride


def _other_axes(axis: int) -> list[int]:
    return [other for other in range(3) if other != axis]
