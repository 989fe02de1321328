"""Telling what kind of volume this is, from a few patches of it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.blocks import Blocks

KINDS = {
    "labels": "labelled objects",
    "mask": "a binary mask",
    "light": "sparse bright neurons",
    "dark": "sparse dark neurons",
    "membranes": "membrane probabilities",
    "em": "raw electron microscopy",
}
_PATCH = np.array([24, 192, 192])


@dataclass(frozen=True, eq=False)
class Survey:
    kind: str
    patches: list[np.ndarray]
    thumbnail: np.ndarray
    factors: np.ndarray  # voxels to one of the thumbnail


def survey(blocks: Blocks, volume: Volume, kind: str | None) -> Survey:
    """Patches lie along the diagonal, and at the brightest and darkest places, where sparse neurons would be."""
    if kind is not None and kind not in KINDS:
        raise UsageError(f"--kind is one of {', '.join(KINDS)}, not {kind!r}")
    shape = np.array(volume.shape)
    factors = np.maximum(np.rint(8 * volume.spacing.min() / volume.spacing).astype(int), -(-shape // 192))
    small = blocks.shrunk(volume, factors)
    thumbnail = small.read(small.whole)
    places = [np.unravel_index(at, small.shape) * factors for at in (thumbnail.argmax(), thumbnail.argmin())]
    places += [shape * quarter // 4 for quarter in (1, 2, 3)]
    patches = [patch_at(volume, place) for place in places]
    if np.ptp(thumbnail) == 0 and all(patch.min() == patch.max() for patch in patches):
        raise InputError("is blank: all its voxels are alike", "check the file and --channel", volume.name)
    return Survey(
        kind or _flat_kind(np.concatenate(patches)) or _grey_kind(patches, volume), patches, thumbnail, factors
    )


def patch_at(volume: Volume, center: np.ndarray) -> np.ndarray:
    low = (center - _PATCH // 2).clip(0, (volume.shape - _PATCH).clip(0))
    return volume.read(volume.clipped(low, low + _PATCH))


def holds_labels(volume: Volume) -> bool:
    values = np.concatenate([patch_at(volume, np.array(volume.shape) * quarter // 4) for quarter in (1, 2, 3)])
    return len(np.unique(values)) > 3 and _flat_kind(values) == "labels"


def _flat_kind(values: np.ndarray) -> str | None:
    """Labels are whole numbers that seldom change between neighbours. So are an image's background and saturation."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= 2 and (distinct[0] != 0 or distinct[-1] in (1, 255, 65535)):
        return "membranes" if _encloses(values == distinct[counts.argmax()]) and counts[0] > counts[-1] else "mask"
    if distinct[0] < 0 or (distinct != np.rint(distinct)).any():
        return None
    telling = ~np.isin(values, [0, distinct[counts.argmax()], distinct[-1]])
    same = []
    for axis in (1, 2):
        lines, use = np.moveaxis(values, axis, 0), np.moveaxis(telling, axis, 0)
        same.append((lines[1:] == lines[:-1])[use[1:] & (lines[:-1] != 0)])
    return "labels" if min(each.mean() if len(each) else 1 for each in same) > 0.7 else None


def _encloses(inside: np.ndarray) -> bool:
    """Whether, in a typical section, the rest cuts `inside` into cells."""
    areas = [np.bincount(ndimage.label(plane)[0].ravel(), minlength=2)[1:] for plane in inside[:: len(inside) // 9 + 1]]
    return bool(np.median([each.max() / max(each.sum(), 1) for each in areas]) < 0.75)


def _grey_kind(patches: list[np.ndarray], volume: Volume) -> str:
    values = np.concatenate(patches).astype(np.float32)
    smooth = ndimage.gaussian_filter(values, (0, 1, 1))
    low, middle, high = np.percentile(smooth, [0.02, 50, 99.98])
    share = (smooth - low) / max(high - low, 1e-30)
    if (
        np.mean(abs(values - (low + high) / 2) > 0.3 * (high - low)) > 0.6
        and np.mean(share < 0.5) > 0.3
        and _encloses(share < 0.5)
    ):
        return "membranes"
    if high - middle > 2 * (middle - low) and np.mean(share > 0.5) < 0.2:
        return "light"
    if middle - low > 2 * (high - middle) and np.mean(share < 0.5) < 0.2 and not _encloses(share > 0.6):
        return "dark"
    if smooth.var() < 0.12 * values.var():  # smoothing leaves white noise 8% of its variance
        raise InputError("shows nothing but noise", "check --channel, or say what it holds with --kind", volume.name)
    return "em"


def otsu(values: np.ndarray, counts: np.ndarray) -> tuple[float, float, float]:
    """The cut of a histogram that parts two classes best, and the mean of each."""
    below, sums = np.cumsum(counts, dtype=float)[:-1], np.cumsum(values * counts, dtype=float)[:-1]
    above = counts.sum() - below
    lower, upper = sums / below.clip(1), (values @ counts - sums) / above.clip(1)
    best = int(np.argmax(below * above * (upper - lower) ** 2))
    return float(values[best] + values[best + 1]) / 2, float(lower[best]), float(upper[best])
