"""Telling what kind of volume this is, from a thumbnail and a few patches of it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.imaging.pooling import divided_up

KINDS = {
    "labels": "labelled objects",
    "mask": "a binary mask",
    "light": "sparse bright neurons",
    "dark": "sparse dark neurons",
    "membranes": "membrane probabilities",
    "em": "raw electron microscopy",
}
_PATCH_SHAPE = np.array([24, 192, 192])
_THUMBNAIL_CELL = 8  # of the finest voxels
_THUMBNAIL_EDGE = 192  # cells, at most
_MASK_VALUES = (1, 255, 65535)
_LABELS_STAY_THE_SAME = 0.7  # from a voxel to its neighbour, at least this often
_SECTIONS_SEEN = 9
_LARGEST_CELL = 0.75  # of the area of all cells in a section
_SPARSE_SHARE = 0.2  # of the voxels: sparse neurons fill less
_NOISE_VARIANCE = 0.12  # smoothing leaves white noise 8% of its variance


@dataclass(frozen=True, eq=False)
class Overview:
    """A first look at a volume.

    Attributes:
        kind: One of KINDS.
        patch_values: A few patches at full resolution, stacked along z.
        thumbnail: The mean of each coarse cell.
        factors: The number of voxels along each side of such a cell.
    """

    kind: str
    patch_values: np.ndarray
    thumbnail: np.ndarray
    factors: np.ndarray


def check_kind(kind: str | None) -> None:
    if kind is not None and kind not in KINDS:
        raise UsageError(f"--kind is one of {', '.join(KINDS)}, not {kind!r}")


def detect_kind(blocks: Blocks, volume: Volume, given_kind: str | None) -> Overview:
    """Look at patches along the diagonal, and at the brightest and darkest places, where sparse neurons would be."""
    cubic_cell = np.rint(_THUMBNAIL_CELL * volume.finest / volume.spacing).astype(int)
    factors = np.maximum(cubic_cell, divided_up(volume.shape, _THUMBNAIL_EDGE))
    thumbnail = blocks.cell_means(volume, factors)
    extremes = [np.unravel_index(cell, thumbnail.shape) * factors for cell in (thumbnail.argmax(), thumbnail.argmin())]
    patches = [patch_at(volume, center) for center in extremes + _along_diagonal(volume)]
    if np.ptp(thumbnail) == 0 and all(patch.min() == patch.max() for patch in patches):
        raise InputError("is blank: all its voxels are alike", "check the file and --channel", volume.name)
    values = np.concatenate(patches)
    kind = given_kind or _kind_of_flat_values(values) or _kind_of_grey_values(values, volume.name)
    return Overview(kind, values, thumbnail, factors)


def _along_diagonal(volume: Volume) -> list[np.ndarray]:
    return [np.array(volume.shape) * quarter // 4 for quarter in (1, 2, 3)]


def patch_at(volume: Volume, center: np.ndarray) -> np.ndarray:
    last_start = (volume.shape - _PATCH_SHAPE).clip(0)
    low = (center - _PATCH_SHAPE // 2).clip(0, last_start)
    return volume.read(volume.clipped(low, low + _PATCH_SHAPE))


def holds_labels(volume: Volume) -> bool:
    values = np.concatenate([patch_at(volume, center) for center in _along_diagonal(volume)])
    return len(np.unique(values)) > 3 and _kind_of_flat_values(values) == "labels"


def _kind_of_flat_values(values: np.ndarray) -> str | None:
    """Recognise two-valued volumes, and labels: whole numbers that seldom change from one voxel to the next."""
    distinct, counts = np.unique(values, return_counts=True)
    commonest = distinct[counts.argmax()]
    is_one_label = distinct[0] == 0 and distinct[-1] not in _MASK_VALUES
    if len(distinct) <= 2 and not is_one_label:
        is_mostly_low = counts[0] > counts[-1]
        return "membranes" if is_mostly_low and _is_cut_into_cells(values == commonest) else "mask"
    if distinct[0] < 0 or (distinct != np.rint(distinct)).any():
        return None

    is_telling = ~np.isin(values, [0, commonest, distinct[-1]])  # an image's background and saturation are flat too
    for axis in (1, 2):
        lines = np.moveaxis(values, axis, 0)
        counted = np.moveaxis(is_telling, axis, 0)[1:] & (lines[:-1] != 0)
        stays_the_same = (lines[1:] == lines[:-1])[counted]
        if len(stays_the_same) and stays_the_same.mean() <= _LABELS_STAY_THE_SAME:
            return None
    return "labels"


def _is_cut_into_cells(is_inside: np.ndarray) -> bool:
    """Tell whether, in a typical section, the other voxels cut these into separate cells."""
    largest_shares = []
    for section in is_inside[:: len(is_inside) // _SECTIONS_SEEN + 1]:
        cells = ndimage.label(section)[0]
        areas = np.bincount(cells.ravel(), minlength=2)[1:]
        largest_shares.append(areas.max() / max(areas.sum(), 1))
    return bool(np.median(largest_shares) < _LARGEST_CELL)


def _kind_of_grey_values(values: np.ndarray, name: str) -> str:
    values = values.astype(np.float32)
    smooth = ndimage.gaussian_filter(values, (0, 1, 1))
    low, median, high = np.percentile(smooth, [0.02, 50, 99.98])
    brightness = (smooth - low) / max(high - low, 1e-30)
    is_dark = brightness < 0.5
    if _are_membranes(values, low, high, is_dark):
        return "membranes"
    if high - median > 2 * (median - low) and (~is_dark).mean() < _SPARSE_SHARE:
        return "light"
    has_dark_tail = median - low > 2 * (high - median) and is_dark.mean() < _SPARSE_SHARE
    if has_dark_tail and not _is_cut_into_cells(brightness > 0.6):
        return "dark"
    if smooth.var() < _NOISE_VARIANCE * values.var():
        raise InputError("shows nothing but noise", "check --channel, or say what it holds with --kind", name)
    return "em"


def _are_membranes(values: np.ndarray, low: float, high: float, is_dark: np.ndarray) -> bool:
    """Probabilities lie mostly near their two extremes, and the high ones wall in the low ones."""
    is_extreme = np.abs(values - (low + high) / 2) > 0.3 * (high - low)
    return bool(is_extreme.mean() > 0.6 and is_dark.mean() > 0.3 and _is_cut_into_cells(is_dark))
