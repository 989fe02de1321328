"""A volume that is read a box at a time, and what a file states about one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.macro.transform import affine_matrix, scaling

Slices = tuple[slice, ...]
"""A box of voxels, as a slice for each axis. Starts and stops are given, and lie inside the volume."""

RAS_TO_LPS = scaling([-1, -1, 1])
"""Turns RAS into ITK's LPS, and back."""

LPS_MM_TO_RAS_UM = scaling([-1000, -1000, 1000])
_LONGEST_CAUSE = 160  # characters of a library's message


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array as its file holds it.

    Attributes:
        fetch: Gives the values of a slice for each axis. It must survive pickling, to reach a worker.
        shape: The length of each axis.
        dtype: The type of the values.
        axes: A letter for each axis, if the file names them: x, y, z, or c for anything else.
        affine: From the index (x, y, z) of a voxel's centre to the world, if the file gives a voxel size.
        unit_nm: The unit of that world, if the file names it.
        usual_nm: The format's customary unit, for a file that names none.
        oriented: Whether the world is RAS.
        planar: Whether reading any of a plane costs as much as reading all of it.
        itk_affine: From the same index to the coordinates that ITK gives it, for the formats that ANTs users have.
        x_is_first: Whether the format calls x its first axis, as NIfTI and NRRD do, and not its last.
    """

    fetch: Callable[[Any], Any]
    shape: tuple[int, ...]
    dtype: Any
    axes: str | None = None
    affine: np.ndarray | None = None
    unit_nm: float | None = None
    usual_nm: float | None = None
    oriented: bool = False
    planar: bool = False
    itk_affine: np.ndarray | None = None
    x_is_first: bool = False


@dataclass(frozen=True, eq=False)
class Volume:
    """One channel of voxels, with its place in the world.

    Attributes:
        name: The file, as the user named it.
        read: Gives the values in a box, indexed z, y, x.
        shape: The number of voxels along z, y and x.
        dtype: The type of the values.
        affine: From the index (x, y, z) of a voxel's centre to micrometres.
        oriented: Whether the world is RAS.
        planar: Whether reading any of a plane costs as much as reading all of it.
        from_itk: From the coordinates that ITK gives to this volume's file to the same micrometres.
    """

    name: str
    read: Callable[[Slices], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    affine: np.ndarray
    oriented: bool = False
    planar: bool = False
    from_itk: np.ndarray = field(default_factory=LPS_MM_TO_RAS_UM.copy)

    @property
    def spacing(self) -> np.ndarray:
        """The size of a voxel along z, y and x, in micrometres."""
        return voxel_sizes(self.affine)[::-1]

    @property
    def finest(self) -> float:
        """The shortest side of a voxel, in micrometres."""
        return float(self.spacing.min())

    @property
    def whole(self) -> Slices:
        return tuple(slice(0, size) for size in self.shape)

    def world(self, voxels: np.ndarray) -> np.ndarray:
        """Return the positions (x, y, z) of indices (z, y, x)."""
        return voxels[..., ::-1] @ self.affine[:3, :3].T + self.affine[:3, 3]

    def voxels(self, points: np.ndarray) -> np.ndarray:
        """Return the indices (z, y, x) of positions (x, y, z), unrounded."""
        from_origin = points - self.affine[:3, 3]
        indices = from_origin @ np.linalg.inv(self.affine[:3, :3]).T
        return indices[..., ::-1]

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and the high corner of a box around the volume, in micrometres."""
        walls = [(-0.5, size - 0.5) for size in self.shape]
        corners = self.world(np.array(list(product(*walls))))
        return corners.min(axis=0), corners.max(axis=0)

    def clipped(self, low: Any, high: Any) -> Slices:
        """Return the box of those voxels from `low` up to `high` that exist."""
        starts = np.clip(low, 0, self.shape).astype(int)
        stops = np.clip(high, 0, self.shape).astype(int)
        return tuple(map(slice, starts.tolist(), stops.tolist()))

    def grown(self, box: Slices, halo: Any) -> tuple[Slices, Slices]:
        """Return the box with a halo around it, and the place of the box within that."""
        outer = self.clipped(corner(box) - halo, corner(box) + extent(box) + halo)
        return outer, shifted(box, -corner(outer))

    def cropped(self, box: Slices) -> "Volume":
        """Return a part of the volume, in the same world."""
        affine = affine_matrix(self.affine[:3, :3], self.world(corner(box)))
        read = partial(_read_shifted, self.read, corner(box))
        return replace(self, read=read, shape=tuple(extent(box).tolist()), affine=affine)

    def derived(self, read: Callable[..., np.ndarray], *arguments: Any, dtype: Any = np.float32) -> "Volume":
        """Return the volume on this grid whose boxes are computed as read(self, *arguments, box)."""
        return replace(self, read=partial(read, self, *arguments), dtype=np.dtype(dtype))


def corner(box: Slices) -> np.ndarray:
    return np.array([part.start for part in box])


def extent(box: Slices) -> np.ndarray:
    return np.array([part.stop - part.start for part in box])


def shifted(box: Slices, by: np.ndarray) -> Slices:
    starts = corner(box) + by
    stops = starts + extent(box)
    return tuple(map(slice, starts.tolist(), stops.tolist()))


def voxel_sizes(affine: np.ndarray) -> np.ndarray:
    """Return the length of a step along each of an affine's three indices."""
    return np.linalg.norm(affine[:3, :3], axis=0)


def coarser(affine: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the affine after `factors` voxels along z, y and x have been pooled into one."""
    along_xyz = factors[::-1]
    return affine @ affine_matrix(np.diag(along_xyz), (along_xyz - 1) / 2)


def _read_shifted(read: Callable[[Slices], np.ndarray], by: np.ndarray, box: Slices) -> np.ndarray:
    return read(shifted(box, by))


@contextmanager
def decoding(path: object) -> Iterator[None]:
    """Turn the many exceptions that libraries have for a bad file into one message."""
    try:
        yield
    except (InputError, UsageError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE] or type(error).__name__
        raise InputError(f"is cut short or damaged ({cause})", "copy or save it again", path, code="damaged") from error
