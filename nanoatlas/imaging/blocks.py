"""Working through a volume block by block: copies, pyramids, thumbnails and samples."""

import math
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, scratch_beside
from nanoatlas.execution.runner import Runner, running
from nanoatlas.formats.volumes.omezarr import create_array, describe_pyramid, halving
from nanoatlas.formats.volumes.volume import Slices, Volume, corner
from nanoatlas.imaging import pooling

T = TypeVar("T")

BLOCK_SIZE = 256  # voxels along an edge
_BLOCK_STEP = 16  # the edge is a multiple of this
_CHUNK_EDGE = 64
_SLAB_BYTES = 2**28
_SLAB_CHUNK_WIDTH = 128
_SAMPLE_VOXELS = 2**20


def boxes(shape: tuple[int, ...], edges: Any) -> list[Slices]:
    """Cut a volume into boxes with these edges, x varying fastest."""
    cuts = []
    for size, edge in zip(shape, np.broadcast_to(edges, 3).tolist(), strict=True):
        cuts.append([slice(start, min(start + edge, size)) for start in range(0, size, edge)])
    return list(product(*cuts))


@dataclass(frozen=True)
class Blocks:
    """Where and how a volume is worked through.

    Attributes:
        runner: Runs a task for each block.
        edge: The edge of a block, in voxels.
        scratch: A folder for what passes between stages, which every worker can reach.
    """

    runner: Runner
    edge: int
    scratch: Path

    def boxes(self, volume: Volume) -> list[Slices]:
        return boxes(volume.shape, self.edge)

    def map(self, stage: str, function: Callable[..., T], volume: Volume, *arguments: Any) -> list[T]:
        """Return function(volume, *arguments, box) for each block, in the order of `boxes`."""
        return self.runner.map(stage, function, [(volume, *arguments, box) for box in self.boxes(volume)])

    def new_path(self) -> Path:
        return self.scratch / uuid.uuid4().hex

    def blank(self, like: Volume, dtype: Any, path: Path | None = None) -> tuple[Volume, Any]:
        """Create an empty volume, and the array behind it. Its chunks divide a block, so no two tasks share one."""
        chunk_edge = math.gcd(self.edge, _CHUNK_EDGE)
        return create_array(path or self.new_path(), replace(like, dtype=np.dtype(dtype)), (chunk_edge,) * 3)

    def save(self, stage: str, volume: Volume, path: Path | None = None) -> Volume:
        """Compute all of a volume once, and return the copy."""
        saved, array = self.blank(volume, volume.dtype, path)
        self.map(stage, _copy, volume, array)
        return saved

    def chunked(self, volume: Volume) -> Volume:
        """Return the volume, or a copy in chunks if its file gives only whole planes, which each block would decode."""
        if not volume.planar:
            return volume
        plane_shape = volume.shape[1:]
        plane_bytes = volume.dtype.itemsize * math.prod(plane_shape)
        depth = int(np.clip(_SLAB_BYTES // plane_bytes, 1, _CHUNK_EDGE))
        saved, array = create_array(self.new_path(), volume, (depth, _SLAB_CHUNK_WIDTH, _SLAB_CHUNK_WIDTH))
        slabs = boxes(volume.shape, (depth, *plane_shape))
        self.runner.map("read", _copy, [(volume, array, slab) for slab in slabs])
        return saved

    def write_pyramid(self, volume: Volume, path: Path, output_name: PathLike, is_labels: bool) -> None:
        """Write OME-Zarr at `path`, which is the draft of the user's `output_name`."""
        writer = replace(self, runner=self.runner.sharing(path.parent, output_name))
        pool = pooling.first_voxel if is_labels else pooling.mean
        levels = [writer.save("write", volume, path / "0")]
        factors = halving(volume)
        while factors is not None:
            smaller = pooling.pooled(levels[-1], factors, pool, volume.dtype)
            levels.append(writer.save("pyramid", smaller, path / str(len(levels))))
            factors = halving(smaller)
        describe_pyramid(path, levels)

    def cell_means(self, volume: Volume, factors: np.ndarray) -> np.ndarray:
        """Return, in memory, the mean of each cell of `factors` voxels."""
        sums = self._reduced_in_cells(np.add, 0, volume, factors)
        cell_sides = []
        for size, factor in zip(volume.shape, factors, strict=True):
            cell_sides.append(np.minimum(factor, size - np.arange(0, size, factor)))
        return (sums / np.einsum("i,j,k->ijk", *cell_sides)).astype(np.float32)

    def cell_maxima(self, volume: Volume, factors: np.ndarray) -> np.ndarray:
        """Return, in memory, the highest value in each cell of `factors` voxels."""
        return self._reduced_in_cells(np.maximum, -np.inf, volume, factors).astype(np.float32)

    def _reduced_in_cells(self, combine: np.ufunc, initial: float, volume: Volume, factors: np.ndarray) -> np.ndarray:
        cells = np.full(pooling.divided_up(volume.shape, factors), initial, np.float64)
        parts = self.map("shrink", _reduce_block, volume, combine, factors)
        for box, part in zip(self.boxes(volume), parts, strict=True):
            first = corner(box) // factors
            touched = cells[tuple(map(slice, first, first + part.shape))]
            combine(touched, part, out=touched)
        return cells

    def stored_means(self, volume: Volume, factors: np.ndarray) -> Volume:
        """Return the means of about `factors` voxels, for a result that may itself be larger than memory."""
        while factors.max() >= 2:
            step = np.where(factors >= 2, 2, 1)
            volume = self.save("shrink", pooling.pooled(volume, step, pooling.mean, np.float32))
            factors = factors // step
        return volume

    def sample(self, volume: Volume) -> np.ndarray:
        """Return about a million values on a lattice, which does not depend on the blocks."""
        step = math.ceil((math.prod(volume.shape) / _SAMPLE_VOXELS) ** (1 / 3))
        odd_step = step | 1  # an even one would see only one phase of interlaced lines
        return np.concatenate(self.map("sample", _values_on_lattice, volume, odd_step))


@contextmanager
def blockwise(
    output: PathLike, edge: int, workers: int | None, scheduler: str | None, progress: bool, runner: Runner | None
) -> Iterator[Blocks]:
    """Start the workers, unless `runner` has them, and give them scratch space beside the output."""
    if edge < _BLOCK_STEP or edge % _BLOCK_STEP:
        raise UsageError(f"--block-size is a multiple of {_BLOCK_STEP} voxels, not {edge}")
    if runner and (workers or scheduler):
        raise UsageError("give workers or scheduler, or runner, but not both")
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_beside(output))
        runner = runner or stack.enter_context(running(workers, scheduler, progress))
        yield Blocks(runner.sharing(scratch, output), edge, scratch)


def _copy(volume: Volume, array: Any, box: Slices) -> None:
    array[box] = volume.read(box)


def _reduce_block(volume: Volume, combine: np.ufunc, factors: np.ndarray, box: Slices) -> np.ndarray:
    return pooling.reduced_in_cells(combine, volume.read(box), corner(box), factors)


def _values_on_lattice(volume: Volume, step: int, box: Slices) -> np.ndarray:
    on_lattice = tuple(slice(-part.start % step, None, step) for part in box)
    return volume.read(box)[on_lattice].flatten()
