"""Working through a volume block by block: copies, pyramids, thumbnails and samples."""

import math
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.volumes.omezarr import create_array, describe_pyramid, halving
from nanoatlas.formats.volumes.volume import Slices, Volume, coarser, corner, extent

T = TypeVar("T")
BLOCK = 256
_SLAB_BYTES = 2**28
_SAMPLES = 2**20


def boxes(shape: tuple[int, ...], edges: Any) -> list[Slices]:
    cuts = [
        [slice(start, min(start + edge, size)) for start in range(0, size, edge)]
        for size, edge in zip(shape, np.broadcast_to(edges, 3).tolist(), strict=True)
    ]
    return list(product(*cuts))


@dataclass(frozen=True)
class Blocks:
    """A runner, the edge of a block, and a folder for what passes between stages."""

    runner: Runner
    edge: int
    scratch: Path

    def map(self, stage: str, function: Callable[..., T], volume: Volume, *arguments: Any) -> list[T]:
        """function(volume, *arguments, box) for each block, in the order of `boxes`."""
        return self.runner.map(stage, function, [(volume, *arguments, box) for box in boxes(volume.shape, self.edge)])

    def blank(self, like: Volume, path: Path | None = None) -> tuple[Volume, Any]:
        """An array whose chunks divide a block, so that no two tasks write the same one."""
        return create_array(path or self.scratch / uuid.uuid4().hex, like, (math.gcd(self.edge, 64),) * 3)

    def save(self, stage: str, volume: Volume, path: Path | None = None) -> Volume:
        saved, array = self.blank(volume, path)
        self.map(stage, _copy, volume, array)
        return saved

    def local(self, volume: Volume) -> Volume:
        """The volume in chunks, if its file gives only whole planes: otherwise each block would decode them anew."""
        if not volume.planar:
            return volume
        depth = int(np.clip(_SLAB_BYTES // (volume.dtype.itemsize * math.prod(volume.shape[1:])), 1, 64))
        saved, array = create_array(self.scratch / uuid.uuid4().hex, volume, (depth, 128, 128))
        self.runner.map(
            "read", _copy, [(volume, array, box) for box in boxes(volume.shape, (depth, *volume.shape[1:]))]
        )
        return saved

    def pyramid(self, volume: Volume, path: Path, labels: bool = False) -> Volume:
        """Write OME-Zarr, and return its finest level."""
        levels = [self.save("write", volume, path / "0")]
        while (factors := halving(levels[-1])) is not None:
            smaller = pooled(levels[-1], factors, _first if labels else _mean, volume.dtype)
            levels.append(self.save("pyramid", smaller, path / str(len(levels))))
        describe_pyramid(path, levels)
        return levels[0]

    def shrunk(self, volume: Volume, factors: np.ndarray) -> Volume:
        """The means of `factors` voxels, in memory."""
        parts = self.map("shrink", _pooled_sums, volume, factors)
        small = pooled(volume, factors, _mean, np.float32)
        sums = np.zeros(small.shape)
        for where, part in parts:
            sums[where] += part
        counts = [np.minimum(f, size - np.arange(0, size, f)) for size, f in zip(volume.shape, factors, strict=True)]
        means = (sums / np.einsum("i,j,k->ijk", *counts)).astype(np.float32)
        return replace(small, read=means.__getitem__, planar=False)

    def stored_means(self, volume: Volume, factors: np.ndarray) -> Volume:
        """The means of about `factors` voxels, for a result that may itself be larger than memory."""
        while (step := np.where(factors >= 2, 2, 1)).max() > 1:
            volume, factors = self.save("shrink", pooled(volume, step, _mean, np.float32)), factors // step
        return volume

    def sample(self, volume: Volume) -> np.ndarray:
        """About a million values on a lattice, which does not depend on the blocks."""
        step = math.ceil((math.prod(volume.shape) / _SAMPLES) ** (1 / 3)) | 1
        return np.concatenate(self.map("sample", _lattice, volume, step))


@contextmanager
def blockwise(runner: Runner, edge: int, beside: PathLike) -> Iterator[Blocks]:
    """Scratch lies beside the output, where every worker of a cluster can reach it."""
    if edge < 16 or edge % 16:
        raise UsageError(f"--block-size is a multiple of 16 voxels, not {edge}")
    home = next(folder for folder in Path(beside).resolve().parents if folder.is_dir())
    with tempfile.TemporaryDirectory(prefix=".nanoatlas-", dir=home) as folder:
        yield Blocks(runner, edge, Path(folder))


def pooled(volume: Volume, factors: np.ndarray, pool: Callable, dtype: Any) -> Volume:
    shape = tuple((-(-np.array(volume.shape) // factors)).tolist())
    smaller = volume.derived(_read_pooled, factors, pool, dtype, dtype=dtype)
    return replace(smaller, shape=shape, affine=coarser(volume.affine, factors))


def _read_pooled(volume: Volume, factors: np.ndarray, pool: Callable, dtype: Any, box: Slices) -> np.ndarray:
    """A few planes at a time, since a block of the result is eight of the volume."""
    low, high = corner(box) * factors, (corner(box) + extent(box)) * factors
    slabs = [volume.clipped((z, *low[1:]), (min(z + 64, high[0]), *high[1:])) for z in range(low[0], high[0], 64)]
    values = np.concatenate([pool(volume.read(slab), factors) for slab in slabs])
    return (np.rint(values) if values.dtype.kind == "f" and np.dtype(dtype).kind != "f" else values).astype(dtype)


def _first(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return values[:: factors[0], :: factors[1], :: factors[2]]


def _mean(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """For factors of 1 or 2, at which a repeated last plane leaves the mean exact."""
    values = np.pad(values, [(0, -size % f) for size, f in zip(values.shape, factors, strict=True)], "edge")
    return _sums(values, np.zeros(3, int), factors) / factors.prod()


def _sums(values: np.ndarray, start: np.ndarray, factors: np.ndarray) -> np.ndarray:
    for axis in (2, 1, 0):
        firsts = np.union1d(0, np.arange(-start[axis] % factors[axis], values.shape[axis], factors[axis]))
        values = np.add.reduceat(values, firsts, axis, np.float64) if factors[axis] > 1 else values
    return values


def _pooled_sums(volume: Volume, factors: np.ndarray, box: Slices) -> tuple[Slices, np.ndarray]:
    sums, first = _sums(volume.read(box), corner(box), factors), corner(box) // factors
    return tuple(map(slice, first, first + sums.shape)), sums


def _copy(volume: Volume, array: Any, box: Slices) -> None:
    array[box] = volume.read(box)


def _lattice(volume: Volume, step: int, box: Slices) -> np.ndarray:
    return volume.read(box)[tuple(slice(-part.start % step, None, step) for part in box)].flatten()


def enlarged(small: np.ndarray, factors: np.ndarray, box: Slices) -> np.ndarray:
    """A box of the volume that `small` was pooled from, by linear interpolation."""
    for axis, part in enumerate(box):
        at = ((np.arange(part.start, part.stop) + 0.5) / factors[axis] - 0.5).clip(0, small.shape[axis] - 1)
        share = (at % 1).astype(np.float32).reshape([-1 if i == axis else 1 for i in range(3)])
        below = small.take(at.astype(int), axis)
        small = below + share * (small.take(np.ceil(at).astype(int), axis) - below)
    return small
