"""Cleaning an image. Each correction is measured on the whole volume and applied voxel by voxel, so no seam shows."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.execution.runner import Runner, running
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.formats.volumes.volume import Slices, Volume
from nanoatlas.imaging.blocks import BLOCK, Blocks, blockwise, boxes, enlarged
from nanoatlas.imaging.detect_kind import holds_labels, patch_at

STEPS = ("outliers", "stripes", "shading", "contrast")
_AROUND = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
_STRIPE_WINDOW = 15  # stripes up to half as wide are removed
_GAINS = (0.25, 4.0)


def preprocess(
    volume: PathLike,
    output: PathLike,
    *,
    steps: str | Sequence[str] = STEPS,
    units: str | None = None,
    axes: str | None = None,
    channel: int | None = None,
    block_size: int = BLOCK,
    overwrite: bool = False,
    runner: Runner | None = None,
) -> None:
    """Write a cleaned OME-Zarr pyramid. The arguments are the flags of `nanoatlas preprocess`."""
    wanted = {step.strip().lower() for step in (steps.split(",") if isinstance(steps, str) else steps)} - {"none"}
    if unknown := wanted - set(STEPS):
        raise UsageError(f"there is no step {min(unknown)!r}; give none, or any of {','.join(STEPS)}")
    image = open_volume(volume, units, axes, channel)
    with (
        staged(output, overwrite) as draft,
        running() as threads,
        blockwise(runner or threads, block_size, output) as blocks,
    ):
        image = blocks.local(image)
        is_labels = holds_labels(image)
        if is_labels and wanted:
            raise InputError("holds labels, which cleaning would spoil", "convert it with --steps none", volume)
        blocks.pyramid(_cleaned(blocks, image, wanted) if wanted else image, draft, labels=is_labels)


def _cleaned(blocks: Blocks, image: Volume, steps: set[str]) -> Volume:
    dtype, values = np.uint8 if image.dtype.itemsize == 1 else np.uint16, blocks.sample(image).astype(np.float32)
    # Gains are measured on the background: what is brighter than this would pass for a stripe or for shading.
    ceiling = float(np.percentile(values, 95))
    if "outliers" in steps:
        low, high = np.percentile(values, [0.1, 99.9])
        noise = 1.05 * float(np.median(np.abs(np.diff(patch_at(image, np.array(image.shape) // 2).astype(np.float32)))))
        image = blocks.save("outliers", image.derived(_without_outliers, max(5 * noise, (high - low) / 20)))
    if "stripes" in steps and ceiling > 0:
        image = image.derived(_times, _stripe_gains(blocks, image.derived(_capped, ceiling)))
    if "shading" in steps and ceiling > 0:
        factors = -(-np.array(image.shape) // 32)
        image = image.derived(_evened, _shading(blocks.shrunk(image.derived(_capped, ceiling), factors)), factors)
    if "contrast" not in steps:
        return image
    low, high = np.percentile(values := blocks.sample(image), [0.01, 99.99])
    return image.derived(
        _stretched, float(low), float(high if high > low else max(values.max(), low + 1)), dtype, dtype=dtype
    )


def _without_outliers(image: Volume, least: float, box: Slices) -> np.ndarray:
    """A voxel far beyond all 26 neighbours takes their median. Even on a thin neurite, two of them are like it."""
    outer, inner = image.grown(box, 1)
    rims = [(1 - part.start, 1 - (whole.stop - own.stop)) for part, whole, own in zip(inner, outer, box, strict=True)]
    padded = np.pad(image.read(outer).astype(np.float32), rims, "reflect")
    values = padded[1:-1, 1:-1, 1:-1].copy()
    at = np.argwhere((abs(values - padded[1:-1, 1:-1, 2:]) > least) & (abs(values - padded[1:-1, 2:, 1:-1]) > least))
    for part in np.array_split(at, len(at) // 2**18 + 1):
        own, around = values[tuple(part.T)], np.sort(padded[tuple((part[:, None] + 1 + _AROUND).T)], axis=0)
        lone = np.maximum(own - around[-1], around[0] - own) > np.maximum(least, (around[-2] - around[1]) / 2)
        values[tuple(part[lone].T)] = around[13, lone]
    return values


def _capped(image: Volume, ceiling: float, box: Slices) -> np.ndarray:
    return image.read(box).astype(np.float32).clip(0, ceiling)


def _line_sums(image: Volume, box: Slices) -> tuple[np.ndarray, np.ndarray]:
    values = image.read(box)
    return values.sum(axis=2, dtype=float), values.sum(axis=1, dtype=float)


def _stripe_gains(blocks: Blocks, image: Volume) -> list[np.ndarray]:
    """For each row, column and slice, what makes it as bright as the median of its neighbours."""
    rows, columns = np.zeros(image.shape[:2]), np.zeros(image.shape[::2])
    sums = blocks.map("stripes", _line_sums, image)
    for (z, y, x), (along_x, along_y) in zip(boxes(image.shape, blocks.edge), sums, strict=True):
        rows[z, y] += along_x
        columns[z, x] += along_y
    gains = []
    for profile in (rows[:, :, None], columns[:, None, :], rows.sum(axis=1)[:, None, None]):
        window = [_STRIPE_WINDOW if size > 1 else 1 for size in profile.shape]
        window[0] = 5 if window[1:] == [1, 1] else 1
        usual = ndimage.median_filter(profile, window, mode="nearest")
        telling = np.minimum(profile, usual) > profile.mean() / 10
        gains.append(np.where(telling, usual / profile.clip(1e-30), 1).clip(*_GAINS).astype(np.float32))
    return gains


def _times(image: Volume, gains: list[np.ndarray], box: Slices) -> np.ndarray:
    values = image.read(box).astype(np.float32)
    for gain in gains:
        values *= gain[tuple(part if size > 1 else slice(None) for part, size in zip(box, gain.shape, strict=True))]
    return values


def _shading(small: Volume) -> np.ndarray:
    """Gains that undo a smooth field: a quadratic fitted robustly to the logarithm, too stiff to follow anatomy."""
    values = small.read(small.whole)
    axes = [np.ones(values.shape), *np.meshgrid(*(np.linspace(-1, 1, size) for size in values.shape), indexing="ij")]
    terms = np.stack([a * b for i, a in enumerate(axes) for b in axes[i:]], axis=-1)
    lit = values > np.percentile(values, 95) / 5
    if lit.sum() < 10 * terms.shape[-1]:
        return np.ones_like(values)
    logs, weights = np.log(values[lit]), np.ones(lit.sum())
    for _ in range(5):
        field = terms @ np.linalg.lstsq(terms[lit] * weights[:, None], logs * weights, rcond=1e-6)[0]
        misses = abs(logs - field[lit])
        weights = 1 / np.hypot(1, misses / (2 * np.median(misses) + 1e-9))
    field = field.clip(field[lit].min(), field[lit].max())
    return np.exp(field[lit].mean() - field).clip(*_GAINS).astype(np.float32)


def _evened(image: Volume, gains: np.ndarray, factors: np.ndarray, box: Slices) -> np.ndarray:
    return image.read(box).astype(np.float32) * enlarged(gains, factors, box)


def _stretched(image: Volume, low: float, high: float, dtype: type, box: Slices) -> np.ndarray:
    shares = ((image.read(box).astype(np.float32) - low) / (high - low)).clip(0, 1)
    return np.rint(shares * np.iinfo(dtype).max).astype(dtype)
