"""Segmenting sparse images: neurons that stand out from a background, as in light and X-ray microscopy."""

from functools import partial

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError, require
from nanoatlas.formats.volumes.volume import Slices, Volume
from nanoatlas.imaging.blocks import Blocks, enlarged
from nanoatlas.imaging.detect_kind import Survey, otsu
from nanoatlas.imaging.tracing.objects import joined

GAP = 8  # the widest that is bridged, in the finest voxel size
_FAINT, _SURE = 0.65, 1.5  # of Otsu's threshold: the least that is traced, and what an object must reach somewhere
_NOISE_SIGMAS = 5
_BACKGROUND_UM = 30.0  # wider than a cell body
_SHIFT = 15  # leaves a float32 eight bits of mantissa, which serve as histogram bins at any scale


def segment_sparse(blocks: Blocks, volume: Volume, seen: Survey, threshold: float | None) -> tuple[Volume, Volume]:
    """The labels and the signal. `threshold` is in grey levels from the local background."""
    sign = -1 if seen.kind == "dark" else 1
    signal = blocks.save("smooth", volume.derived(_signal, sign, _background(volume, seen, sign), seen.factors))
    faint, sure = (threshold, threshold) if threshold else _thresholds(_counts(blocks, signal))
    if not np.isfinite(faint):
        raise InputError("shows nothing above its background", "check --kind, or give --threshold", volume.name)
    return joined(blocks, volume, partial(above, signal, faint, sure, GAP)), signal


def _background(volume: Volume, seen: Survey, sign: int) -> np.ndarray:
    cell = volume.spacing * seen.factors
    window = 2 * np.ceil(np.clip(_BACKGROUND_UM, 5 * cell.min(), 11 * cell.min()) / cell / 2).astype(int) + 1
    if np.prod(np.minimum(window, seen.thumbnail.shape)) * seen.thumbnail.size < 10**8:
        return ndimage.median_filter(sign * seen.thumbnail, window)
    levels = sign * seen.thumbnail
    for axis in range(3):
        levels = ndimage.median_filter(levels, window[axis], axes=axis)
    return levels


def _signal(volume: Volume, sign: int, background: np.ndarray, factors: np.ndarray, box: Slices) -> np.ndarray:
    outer, inner = volume.grown(box, 3)
    sigmas = volume.spacing.min() / volume.spacing
    smooth = ndimage.gaussian_filter(volume.read(outer), sigmas, output=np.float32, truncate=2.5)[inner]
    signal = sign * smooth - enlarged(background, factors, box)
    return (signal.view(np.uint32) >> _SHIFT << _SHIFT).view(np.float32)  # the rest is noise, and dear to store


def _counts(blocks: Blocks, signal: Volume) -> np.ndarray:
    total = np.zeros(2 ** (32 - _SHIFT), np.int64)
    for bins, counts in blocks.map("levels", _histogram, signal):
        total[bins] += counts
    return total


def _histogram(signal: Volume, box: Slices) -> tuple[np.ndarray, np.ndarray]:
    counts = np.bincount(signal.read(box).view(np.uint32).ravel() >> _SHIFT)
    return np.flatnonzero(counts), counts[counts > 0]


def _thresholds(counts: np.ndarray) -> tuple[float, float]:
    """Otsu's cut between background and neurons. What falls below the background shows how large the noise is."""
    bins = np.flatnonzero(counts)
    values = (bins.astype(np.uint32) << _SHIFT).view(np.float32).astype(float)
    values, counts = np.sort(values), counts[bins[np.argsort(values)]]
    low, middle = values[np.searchsorted(np.cumsum(counts), counts.sum() * np.array([0.16, 0.5]))]
    floor = max(middle + _NOISE_SIGMAS * (middle - low), 0)
    if (values > floor).sum() < 2:
        return np.inf, np.inf
    # Left at its full weight, a vast noisy background would itself be cut in two.
    noise = values <= floor
    weights = np.where(noise, counts * min(1, 50 * counts[~noise].sum() / counts[noise].sum()), counts)
    cut = otsu(values, weights)[0]
    return max(_FAINT * cut, floor), max(_SURE * cut, 1.5 * floor)


def above(volume: Volume, faint: float, sure: float, gap: int, box: Slices) -> tuple[np.ndarray, np.ndarray]:
    """A segmenter: whatever passes `faint`, in one object with all that lies within `gap` voxels."""
    reach = np.rint(gap / 2 * volume.spacing.min() / volume.spacing).astype(int)
    outer, inner = volume.grown(box, reach)
    values = volume.read(outer)
    mask = values > faint
    near = mask.copy()
    for axis in range(3):
        lines = np.moveaxis(near, axis, 0)
        for _ in range(reach[axis]):
            lines[1:] |= lines[:-1]
            lines[:-1] |= lines[1:]
    labels = require("cc3d", "trace").connected_components(near[inner].copy(), out_dtype=np.uint32).view(np.int32)
    return np.where(mask[inner], labels, -labels), np.unique(labels[values[inner] > max(sure, faint)])


def segment_mask(blocks: Blocks, volume: Volume, threshold: float) -> Volume:
    return joined(blocks, volume, partial(above, volume, threshold, threshold, 0))
