"""Segmenting sparse images: neurons that stand out from a background, as in light and X-ray microscopy.

The *signal* is the smoothed image above its local background. An object must be bright somewhere. From there it is
followed along faint cable, as long as that stands clear of the noise. Only the crest of faint cable counts, so
the glow around bright cable is not taken for it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError, require
from nanoatlas.formats.volumes.volume import Slices, Volume
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.imaging.detect_kind import Overview
from nanoatlas.imaging.levels import otsu
from nanoatlas.imaging.pooling import enlarged
from nanoatlas.imaging.tracing.objects import Pieces, label_objects

GAP = 8  # the widest gap in a neurite that is bridged, in the finest voxel size

# These three are shares of Otsu's cut between the background and the neurons.
FAINT_SHARE = 0.2
_BRIGHT_SHARE = 0.65
_SURE_SHARE = 1.5

_NOISE_SIGMAS = 5  # above the background: what noise never reaches
_FAINT_SIGMAS = 4  # and what it seldom reaches
_CREST_SHARE = 0.75  # of the highest signal nearby
_PEAK_REACH = 3  # in the finest voxel size
_BACKGROUND_UM = 30.0  # wider than a cell body
_BACKGROUND_CELLS = (5, 11)  # the least and the most that it spans, of the thumbnail's
_MEDIAN_WORK = 10**8  # values to sort, beyond which the median is taken along one axis at a time
_SMOOTHING_REACH = 3
_DROPPED_BITS = 15  # a float32 keeps eight bits of mantissa, which serve as histogram bins at any scale
_BACKGROUND_WEIGHT = 50  # in Otsu's method, at most this many times that of the rest


@dataclass(frozen=True)
class Levels:
    """Levels of the signal.

    Attributes:
        faint: The least at which cable is followed.
        bright: From here on a voxel is cable, whatever lies around it.
        sure: What an object must reach somewhere.
    """

    faint: float
    bright: float
    sure: float

    @classmethod
    def single(cls, threshold: float) -> "Levels":
        return cls(threshold, threshold, threshold)


@dataclass(frozen=True)
class SparseImage:
    """The signal of an image, and the levels at which it was segmented."""

    signal: Volume
    levels: Levels


def segment_sparse(
    blocks: Blocks, volume: Volume, overview: Overview, threshold: float | None
) -> tuple[Volume, SparseImage]:
    """Return a label for each object, and the signal. `threshold` is in grey levels from the local background."""
    sign = -1 if overview.kind == "dark" else 1
    background = _background(sign * overview.thumbnail, volume.spacing * overview.factors)
    signal = blocks.save("smooth", volume.derived(_read_signal, sign, background, overview.factors))
    levels = Levels.single(threshold) if threshold else derive_levels(blocks, signal)
    return label_objects(blocks, volume, partial(find_cable, signal, levels, GAP)), SparseImage(signal, levels)


def segment_mask(blocks: Blocks, volume: Volume, threshold: float) -> Volume:
    """Return a label for each connected part of what lies above the threshold."""
    return label_objects(blocks, volume, partial(find_cable, volume, Levels.single(threshold), 0))


def _background(thumbnail: np.ndarray, cell_um: np.ndarray) -> np.ndarray:
    width_um = np.clip(_BACKGROUND_UM, *np.multiply(_BACKGROUND_CELLS, cell_um.min()))
    window = 2 * np.ceil(width_um / cell_um / 2).astype(int) + 1
    if np.minimum(window, thumbnail.shape).prod() * thumbnail.size < _MEDIAN_WORK:
        return ndimage.median_filter(thumbnail, window)
    for axis in range(3):
        thumbnail = ndimage.median_filter(thumbnail, window[axis], axes=axis)
    return thumbnail


def _read_signal(volume: Volume, sign: int, background: np.ndarray, factors: np.ndarray, box: Slices) -> np.ndarray:
    outer, inner = volume.grown(box, _SMOOTHING_REACH)
    sigmas = volume.finest / volume.spacing
    smooth = ndimage.gaussian_filter(volume.read(outer), sigmas, output=np.float32, truncate=2.5)[inner]
    signal = sign * smooth - enlarged(background, factors, box)
    return _value_of_bin(_bin_of_value(signal))  # the other bits are noise, and dear to store


def _bin_of_value(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint32) >> _DROPPED_BITS


def _value_of_bin(bins: np.ndarray) -> np.ndarray:
    return (bins.astype(np.uint32, copy=False) << _DROPPED_BITS).view(np.float32)


def _block_histogram(signal: Volume, box: Slices) -> tuple[np.ndarray, np.ndarray]:
    counts = np.bincount(_bin_of_value(signal.read(box)).ravel())
    bins = np.flatnonzero(counts)
    return bins, counts[bins]


def _histogram(blocks: Blocks, signal: Volume) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of the signal in rising order, and how often each occurs."""
    totals = np.zeros(2 ** (32 - _DROPPED_BITS), np.int64)
    for bins, counts in blocks.map("levels", _block_histogram, signal):
        totals[bins] += counts
    bins = np.flatnonzero(totals)
    values = _value_of_bin(bins).astype(float)
    order = np.argsort(values)
    return values[order], totals[bins[order]]


def derive_levels(blocks: Blocks, signal: Volume) -> Levels:
    """Derive the levels from the signal's histogram. What falls below the background shows how large the noise is."""
    values, counts = _histogram(blocks, signal)
    shares_below = np.cumsum(counts) / counts.sum()
    one_sigma_below, median = values[np.searchsorted(shares_below, [0.16, 0.5])]
    noise_ceiling = max(median + _NOISE_SIGMAS * (median - one_sigma_below), 0)
    is_noise = values <= noise_ceiling
    if (~is_noise).sum() < 2:
        raise InputError("shows nothing above its background", "check --kind, or give --threshold", signal.name)

    # Left at its full weight, a vast noisy background would itself be cut in two.
    noise_weight = min(1, _BACKGROUND_WEIGHT * counts[~is_noise].sum() / counts[is_noise].sum())
    cut = otsu(values, np.where(is_noise, counts * noise_weight, counts)).cut
    return Levels(
        faint=max(FAINT_SHARE * cut, median + _FAINT_SIGMAS * (median - one_sigma_below)),
        bright=max(_BRIGHT_SHARE * cut, noise_ceiling),
        sure=_SURE_SHARE * max(cut, noise_ceiling),
    )


def find_cable(signal: Volume, levels: Levels, gap: int, box: Slices) -> Pieces:
    """Find the cable in a box, as one piece with all that lies within `gap` voxels of it."""
    gap_reach = _voxels_along_axes(signal, gap / 2)
    peak_reach = _voxels_along_axes(signal, _PEAK_REACH if levels.faint < levels.bright else 0)
    outer, inner = signal.grown(box, gap_reach + peak_reach)
    values = signal.read(outer)
    is_cable = values > levels.bright
    if levels.faint < levels.bright:
        _add_faint_cable(is_cable, values, levels.faint, peak_reach)

    is_near_cable = _dilated(is_cable, gap_reach)[inner].copy()
    labels = require("cc3d", "trace").connected_components(is_near_cable, out_dtype=np.uint32).view(np.int32)
    sure = np.unique(labels[values[inner] > levels.sure])
    return Pieces(np.where(is_cable[inner], labels, -labels), sure)


def _voxels_along_axes(volume: Volume, finest_voxels: float) -> np.ndarray:
    return np.rint(finest_voxels * volume.finest / volume.spacing).astype(int)


def _add_faint_cable(is_cable: np.ndarray, values: np.ndarray, faint: float, reach: np.ndarray) -> None:
    """Mark the faint voxels that have nearly the signal of the brightest one within reach."""
    candidates = np.argwhere((values > faint) & ~is_cable)
    ceilings = values[tuple(candidates.T)] / _CREST_SHARE
    last_voxel = np.array(values.shape) - 1
    offsets = np.argwhere(np.ones(2 * reach + 1)) - reach
    distances = np.linalg.norm(offsets / np.maximum(reach, 1), axis=1)
    nearest_first = np.argsort(distances)[: np.count_nonzero(distances <= 1)]
    for offset in offsets[nearest_first]:
        neighbours = (candidates + offset).clip(0, last_voxel)
        is_left = values[tuple(neighbours.T)] <= ceilings
        candidates = candidates[is_left]
        ceilings = ceilings[is_left]
    is_cable[tuple(candidates.T)] = True


def _dilated(mask: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Grow a mask by a box. For a reach of a few voxels, shifting it is quicker than scipy's filters."""
    grown = mask.copy()
    for axis in range(3):
        lines = np.moveaxis(grown, axis, 0)
        for _ in range(reach[axis]):
            lines[1:] |= lines[:-1]
            lines[:-1] |= lines[1:]
    return grown
