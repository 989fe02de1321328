"""Cleaning an image. Each correction is measured on the whole volume and applied voxel by voxel, so no seam shows."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import IMAGE, PathLike, protecting_inputs, staged
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.formats.volumes.volume import Slices, Volume, corner, extent
from nanoatlas.imaging.blocks import BLOCK_SIZE, Blocks, blockwise
from nanoatlas.imaging.detect_kind import holds_labels, patch_at
from nanoatlas.imaging.levels import GAIN_LIMITS, read_evened, shading_gains
from nanoatlas.imaging.pooling import divided_up

# Also the default, so a step that is added here runs for everyone. `_cleaned` decides the order.
STEPS = ("outliers", "stripes", "shading", "contrast")

_NEIGHBOURS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
_SIGMA_PER_MEDIAN_STEP = 1.05  # of white noise, from the median difference between neighbours
_OUTLIER_SIGMAS = 5
_OUTLIER_SHARE = 1 / 20  # of the image's range
_SUSPECTS_AT_A_TIME = 2**18
_BACKGROUND_PERCENTILE = 95
_STRIPE_WINDOW = 15  # rows or columns: stripes up to half as wide are removed
_SLICE_WINDOW = 5
_SHADING_CELLS = 32  # along each axis
_CONTRAST_PERCENTILES = (0.01, 99.99)


@protecting_inputs()
def preprocess(
    volume: PathLike,
    output: PathLike,
    *,
    steps: str | Sequence[str] = STEPS,
    units: str | None = None,
    axes: str | None = None,
    channel: int | None = None,
    block_size: int = BLOCK_SIZE,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    runner: Runner | None = None,
) -> None:
    """Clean an image volume, and write it as an OME-Zarr pyramid.

    Args:
        volume: The image: OME-Zarr, TIFF, a folder or zip of slices, NIfTI, NRRD, MINC, HDF5, NPY or crackle.
        output: The OME-Zarr folder to write.
        steps: Any of "outliers", "stripes", "shading" and "contrast", as a list or with commas. "none" only converts.
        units: The voxel size along x, y and z, such as "0.3,0.3,1um", which overrules the file's; or a unit, for a
            file that names none.
        axes: The order of the axes of an array that does not name them, such as "zyx" or "czyx".
        channel: Which of several channels to read, counted from 0.
        block_size: The edge of a block in voxels, a multiple of 16. The result does not depend on it.
        overwrite: Whether to replace an image that nanoatlas wrote at `output`.
        workers: The number of processes to start. By default the work runs on threads of this one.
        scheduler: The address of a running dask cluster to use instead. Its workers must see both files.
        progress: Whether to show a bar for each stage.
        runner: An open place to run, as version 0.1 took it. New code gives `workers` or `scheduler`.

    Raises:
        InputError: If the volume cannot be read or holds labels; if `output` exists, or is or holds the input; or if
            a worker cannot see `output`.
        UsageError: If a step is unknown or the block size is not allowed.

    Examples:
        >>> import numpy as np
        >>> np.save("noisy.npy", np.random.default_rng(0).poisson(50, (16, 32, 32)).astype("uint16"))
        >>> nanoatlas.preprocess("noisy.npy", "clean.ome.zarr", units="0.5,0.5,2um")
    """
    wanted = _parse_steps(steps)
    image = open_volume(volume, units, axes, channel)
    with (
        staged(output, overwrite, kind=IMAGE) as draft,
        blockwise(output, block_size, workers, scheduler, progress, runner) as blocks,
    ):
        image = blocks.chunked(image)
        is_labels = holds_labels(image)
        if is_labels and wanted:
            raise InputError("holds labels, which cleaning would spoil", "convert it with --steps none", volume)
        if wanted:
            image = _cleaned(blocks, image, wanted)
        blocks.write_pyramid(image, draft, output, is_labels)


def _parse_steps(steps: str | Sequence[str]) -> set[str]:
    names = steps.split(",") if isinstance(steps, str) else steps
    wanted = {name.strip().lower() for name in names} - {"none"}
    unknown = wanted - set(STEPS)
    if unknown:
        raise UsageError(f"there is no step {min(unknown)!r}; give none, or any of {','.join(STEPS)}")
    return wanted


def _cleaned(blocks: Blocks, image: Volume, steps: set[str]) -> Volume:
    """Return the image with these steps applied. `derived` only notes a function, which runs when a box is read."""
    output_type = np.uint8 if image.dtype.itemsize == 1 else np.uint16
    sample = blocks.sample(image).astype(np.float32)
    # Gains are measured on the background: what is brighter than this would pass for a stripe or for shading.
    ceiling = float(np.percentile(sample, _BACKGROUND_PERCENTILE))
    if "outliers" in steps:
        image = blocks.save("outliers", image.derived(_read_without_outliers, _outlier_distance(image, sample)))
    if "stripes" in steps and ceiling > 0:
        background = image.derived(_read_capped, ceiling)
        image = image.derived(_read_with_gains, _stripe_gains(blocks, background))
    if "shading" in steps and ceiling > 0:
        factors = divided_up(image.shape, _SHADING_CELLS)
        brightness = blocks.cell_means(image.derived(_read_capped, ceiling), factors)
        image = image.derived(read_evened, shading_gains(brightness), factors)
    if "contrast" in steps:
        black, white = _contrast_range(blocks.sample(image))
        image = image.derived(_read_stretched, black, white, output_type, dtype=output_type)
    return image


def _outlier_distance(image: Volume, sample: np.ndarray) -> float:
    """Return how far from all its neighbours a voxel must be to count as an outlier."""
    patch = patch_at(image, np.array(image.shape) // 2).astype(np.float32)
    noise = _SIGMA_PER_MEDIAN_STEP * np.median(np.abs(np.diff(patch)))
    low, high = np.percentile(sample, [0.1, 99.9])
    return float(max(_OUTLIER_SIGMAS * noise, _OUTLIER_SHARE * (high - low)))


def _read_without_outliers(image: Volume, distance: float, box: Slices) -> np.ndarray:
    """Give a voxel that is far beyond all 26 neighbours their median. Even on a thin neurite, two are like it."""
    outer, inner = image.grown(box, 1)
    missing_before = 1 - corner(inner)
    missing_after = extent(box) + 2 - extent(outer) - missing_before
    padded = np.pad(image.read(outer).astype(np.float32), np.column_stack([missing_before, missing_after]), "reflect")
    values = padded[1:-1, 1:-1, 1:-1].copy()

    differs_along_x = np.abs(values - padded[1:-1, 1:-1, 2:]) > distance
    differs_along_y = np.abs(values - padded[1:-1, 2:, 1:-1]) > distance
    all_suspects = np.argwhere(differs_along_x & differs_along_y)
    for suspects in np.array_split(all_suspects, len(all_suspects) // _SUSPECTS_AT_A_TIME + 1):
        own = values[tuple(suspects.T)]
        neighbours = suspects[:, None] + 1 + _NEIGHBOURS
        around = np.sort(padded[tuple(neighbours.T)], axis=0)
        beyond_all = np.maximum(own - around[-1], around[0] - own)
        spread = around[-2] - around[1]
        is_outlier = beyond_all > np.maximum(distance, spread / 2)
        values[tuple(suspects[is_outlier].T)] = around[len(_NEIGHBOURS) // 2, is_outlier]
    return values


def _read_capped(image: Volume, ceiling: float, box: Slices) -> np.ndarray:
    return image.read(box).astype(np.float32).clip(0, ceiling)


def _line_sums(image: Volume, box: Slices) -> tuple[np.ndarray, np.ndarray]:
    values = image.read(box)
    return values.sum(axis=2, dtype=float), values.sum(axis=1, dtype=float)


def _stripe_gains(blocks: Blocks, image: Volume) -> list[np.ndarray]:
    """Return a gain for each row, for each column and for each slice, shaped so that they broadcast."""
    depth, height, width = image.shape
    row_sums = np.zeros((depth, height))
    column_sums = np.zeros((depth, width))
    block_sums = blocks.map("stripes", _line_sums, image)
    for (z, y, x), (of_rows, of_columns) in zip(blocks.boxes(image), block_sums, strict=True):
        row_sums[z, y] += of_rows
        column_sums[z, x] += of_columns
    slice_sums = row_sums.sum(axis=1)
    return [
        _gains_to_median(row_sums[:, :, None], (1, _STRIPE_WINDOW, 1)),
        _gains_to_median(column_sums[:, None, :], (1, 1, _STRIPE_WINDOW)),
        _gains_to_median(slice_sums[:, None, None], (_SLICE_WINDOW, 1, 1)),
    ]


def _gains_to_median(sums: np.ndarray, window: tuple[int, int, int]) -> np.ndarray:
    """Return what makes each line as bright as the median of its neighbours. Nearly black lines stay as they are."""
    usual = ndimage.median_filter(sums, window, mode="nearest")
    is_lit = np.minimum(sums, usual) > sums.mean() / 10
    gains = np.where(is_lit, usual / sums.clip(1e-30), 1)
    return gains.clip(*GAIN_LIMITS).astype(np.float32)


def _read_with_gains(image: Volume, gains: list[np.ndarray], box: Slices) -> np.ndarray:
    values = image.read(box).astype(np.float32)
    for gain in gains:
        values *= np.broadcast_to(gain, image.shape)[box]
    return values


def _contrast_range(sample: np.ndarray) -> tuple[float, float]:
    black, white = np.percentile(sample, _CONTRAST_PERCENTILES)
    if not white > black:
        white = max(sample.max(), black + 1)
    return float(black), float(white)


def _read_stretched(image: Volume, black: float, white: float, dtype: type, box: Slices) -> np.ndarray:
    shares = (image.read(box).astype(np.float32) - black) / (white - black)
    return np.rint(shares.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)
