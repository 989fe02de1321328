"""Smaller copies of a volume, in which several voxels are pooled into one, and the way back to full size."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nanoatlas.formats.volumes.volume import Slices, Volume, coarser, corner, extent

Pool = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From values, and the number of voxels to pool along each axis, to the pooled values."""

_PLANES_AT_A_TIME = 64


def divided_up(sizes: Any, by: Any) -> np.ndarray:
    """Divide whole numbers, and round up."""
    return -(-np.asarray(sizes) // by)


def pooled(volume: Volume, factors: np.ndarray, pool: Pool, dtype: Any) -> Volume:
    """Return the volume in which `factors` voxels along z, y and x are one. It is computed as it is read."""
    smaller = volume.derived(_read_pooled, factors, pool, dtype, dtype=dtype)
    shape = tuple(divided_up(volume.shape, factors).tolist())
    return replace(smaller, shape=shape, affine=coarser(volume.affine, factors))


def _read_pooled(volume: Volume, factors: np.ndarray, pool: Pool, dtype: Any, box: Slices) -> np.ndarray:
    """Read a few planes at a time, since a block of the result is eight of the volume."""
    low = corner(box) * factors
    high = low + extent(box) * factors
    slabs = []
    for z in range(low[0], high[0], _PLANES_AT_A_TIME):
        last_z = min(z + _PLANES_AT_A_TIME, high[0])
        slab = volume.clipped((z, *low[1:]), (last_z, *high[1:]))
        slabs.append(pool(volume.read(slab), factors))
    values = np.concatenate(slabs)
    if values.dtype.kind == "f" and np.dtype(dtype).kind != "f":
        values = np.rint(values)
    return values.astype(dtype)


def first_voxel(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Pool labels, which cannot be averaged."""
    return values[:: factors[0], :: factors[1], :: factors[2]]


def mean(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Pool by factors of 1 or 2, at which a repeated last plane leaves the mean exact."""
    missing = -np.array(values.shape) % factors
    values = np.pad(values, [(0, planes) for planes in missing], "edge")
    return reduced_in_cells(np.add, values, np.zeros(3, int), factors) / factors.prod()


def reduced_in_cells(combine: np.ufunc, values: np.ndarray, start: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Combine the values in each cell of `factors` voxels. The array begins at the voxel `start`, perhaps mid-cell."""
    for axis in (2, 1, 0):
        if factors[axis] > 1:
            first_wall = -start[axis] % factors[axis]
            cell_starts = np.union1d(0, np.arange(first_wall, values.shape[axis], factors[axis]))
            values = combine.reduceat(values, cell_starts, axis, np.float64)
    return values


def enlarged(small: np.ndarray, factors: np.ndarray, box: Slices) -> np.ndarray:
    """Return a box of the volume that `small` was pooled from, by linear interpolation."""
    values = small
    for axis, part in enumerate(box):
        positions = (np.arange(part.start, part.stop) + 0.5) / factors[axis] - 0.5
        positions = positions.clip(0, values.shape[axis] - 1)
        below = values.take(positions.astype(int), axis)
        above = values.take(np.ceil(positions).astype(int), axis)
        along_axis = [-1 if other == axis else 1 for other in range(3)]
        shares = (positions % 1).astype(np.float32).reshape(along_axis)
        values = below + shares * (above - below)
    return values
