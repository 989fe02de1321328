"""A volume that is read a box at a time, and what a file says about one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, UsageError

Box = tuple[slice, ...]
"""Voxels along z, y and x. Starts and stops are given, and lie inside the volume."""


@dataclass(frozen=True, eq=False)
class Stored:
    """An array as its file holds it. `fetch` takes a slice for each axis, and must survive pickling."""

    fetch: Callable[[Any], Any]
    shape: tuple[int, ...]
    dtype: Any
    axes: str | None = None  # a letter each: x, y, z, or c for anything else
    affine: np.ndarray | None = None  # from the index (x, y, z) of a voxel's centre to the world
    unit_nm: float | None = None  # of that world
    usual_nm: float | None = None  # the format's customary unit, for files that name none
    oriented: bool = False  # the world is RAS
    planar: bool = False  # reading any of a plane costs as much as reading all of it


@dataclass(frozen=True, eq=False)
class Volume:
    """Arrays are indexed z, y, x. `affine` takes the index (x, y, z) of a voxel's centre to micrometres."""

    name: str
    read: Callable[[Box], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    affine: np.ndarray
    oriented: bool = False
    planar: bool = False

    @property
    def spacing(self) -> np.ndarray:
        """Micrometres along z, y and x."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)[::-1]

    @property
    def whole(self) -> Box:
        return tuple(slice(0, size) for size in self.shape)

    def world(self, voxels: np.ndarray) -> np.ndarray:
        """Positions (x, y, z) from indices (z, y, x)."""
        return voxels[..., ::-1] @ self.affine[:3, :3].T + self.affine[:3, 3]

    def voxels(self, points: np.ndarray) -> np.ndarray:
        return ((points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T)[..., ::-1]

    def clipped(self, low: Any, high: Any) -> Box:
        """The voxels from `low` up to `high` that exist."""
        low, high = (np.clip(corner, 0, self.shape).astype(int).tolist() for corner in (low, high))
        return tuple(map(slice, low, high))

    def grown(self, box: Box, halo: Any) -> tuple[Box, Box]:
        """The box with a halo, and the place of the box within that."""
        outer = self.clipped(corner(box) - halo, corner(box) + extent(box) + halo)
        return outer, shifted(box, -corner(outer))

    def cropped(self, box: Box) -> "Volume":
        affine = self.affine.copy()
        affine[:3, 3] = self.world(corner(box))
        read = partial(_read_shifted, self.read, corner(box))
        return replace(self, read=read, shape=tuple(extent(box).tolist()), affine=affine)

    def derived(self, read: Callable[..., np.ndarray], *arguments: Any, dtype: Any = np.float32) -> "Volume":
        """The volume on this grid whose boxes are read(self, *arguments, box)."""
        return replace(self, read=partial(read, self, *arguments), dtype=np.dtype(dtype))


def corner(box: Box) -> np.ndarray:
    return np.array([part.start for part in box])


def extent(box: Box) -> np.ndarray:
    return np.array([part.stop - part.start for part in box])


def shifted(box: Box, by: np.ndarray) -> Box:
    return tuple(slice(part.start + step, part.stop + step) for part, step in zip(box, by.tolist(), strict=True))


def coarser(affine: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The affine after pooling `factors` voxels along z, y and x into one."""
    step = np.diag([*factors[::-1], 1.0])
    step[:3, 3] = (factors[::-1] - 1) / 2
    return affine @ step


def _read_shifted(read: Callable[[Box], np.ndarray], by: np.ndarray, box: Box) -> np.ndarray:
    return read(shifted(box, by))


@contextmanager
def decoding(path: object) -> Iterator[None]:
    """Each library has many exceptions of its own for a bad file."""
    try:
        yield
    except (InputError, UsageError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"is cut short or damaged ({cause})", "copy or save it again", path, code="damaged") from error
