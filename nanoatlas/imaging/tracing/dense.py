"""Segmenting dense electron microscopy, from membrane probabilities or from the raw image.

The volume is evened out, and rescaled to a *membrane strength*: 0 is the mean of its voxels inside cells, and 1 the
mean of those on membranes. A watershed from the points farthest from any membrane gives fragments, so a hole in a
membrane does not join two cells. Fragments are then merged unless the wall between them is nearly as strong as the
crest of a membrane.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import InputError, require
from nanoatlas.formats.volumes.volume import Slices, Volume
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.imaging.levels import otsu_of_sample, read_evened, shading_gains
from nanoatlas.imaging.pooling import divided_up
from nanoatlas.imaging.tracing.agglomeration import agglomerate
from nanoatlas.imaging.tracing.objects import Pieces, label_objects

WALL_SHARE = 0.8  # two fragments stay apart if their wall has on average this share of a membrane's crest
_CREST_PERCENTILE = 75  # of the membrane voxels, most of which lie on its flanks
_MEMBRANE_FROM = 0.5  # the strength from which a voxel counts as membrane
_RAW_CERTAINTY = (-0.5, 1.5)  # the strengths at which a raw image is surely inside a cell, and surely membrane
_SMOOTHING = 0.6  # in the finest voxel size
_SMOOTHING_REACH = 2
_HALO = 24
_SHADING_CELL = 16  # voxels along the side of the cells in which shading is measured
_FEWEST_SHADING_CELLS = 200
_MOST_SHADING_CELLS_ALONG = 32
_THICK_SECTIONS = 2  # times the size of a pixel


@dataclass(frozen=True)
class _Levels:
    """The grey levels inside cells and on membranes, and the strength of a wall that parts two cells."""

    inside: float
    membrane: float
    least_wall: float


def segment_dense(blocks: Blocks, volume: Volume, is_raw: bool, threshold: float | None) -> Volume:
    """Return a label for each cell. Membranes are dark in a raw image, and bright in a map of probabilities."""
    smooth = volume.derived(_read_smoothed)
    factors = _shading_cell(volume.shape)
    highest = ndimage.maximum_filter(blocks.cell_maxima(smooth, factors), 3)  # a cell may hold no membrane at all
    even = smooth.derived(read_evened, shading_gains(highest), factors)
    sample = blocks.sample(even)
    if sample.min() == sample.max():
        raise InputError("shows no membranes", "check --kind and --channel", volume.name)
    levels = _derive_levels(sample, is_raw, threshold)
    return label_objects(blocks, volume, partial(_find_cells, even, levels), is_dense=True)


def _shading_cell(shape: tuple[int, ...]) -> np.ndarray:
    """Return the usual cell, or a smaller or larger one if the volume would hold too few or too many."""
    side_for_fewest = int(np.cbrt(np.prod(shape, dtype=float) / _FEWEST_SHADING_CELLS))
    return np.maximum(min(_SHADING_CELL, side_for_fewest), divided_up(shape, _MOST_SHADING_CELLS_ALONG))


def _read_smoothed(volume: Volume, box: Slices) -> np.ndarray:
    outer, inner = volume.grown(box, _SMOOTHING_REACH)
    sigmas = _SMOOTHING * volume.finest / volume.spacing
    return ndimage.gaussian_filter(volume.read(outer).astype(np.float32), sigmas, truncate=3)[inner]


def _derive_levels(sample: np.ndarray, is_raw: bool, threshold: float | None) -> _Levels:
    """A user's threshold runs from 0 for what is certainly inside a cell to 1 for what is certainly membrane."""
    classes = otsu_of_sample(sample)
    inside, membrane = (classes.bright, classes.dark) if is_raw else (classes.dark, classes.bright)
    strengths = (sample - inside) / (membrane - inside)
    if not threshold:
        crest = np.percentile(strengths[strengths >= _MEMBRANE_FROM], _CREST_PERCENTILE)
        return _Levels(inside, membrane, float(WALL_SHARE * crest))
    surely_inside, surely_membrane = _RAW_CERTAINTY if is_raw else np.percentile(strengths, [0.1, 99.9])
    return _Levels(inside, membrane, float(surely_inside + threshold * (surely_membrane - surely_inside)))


def _find_cells(even: Volume, levels: _Levels, box: Slices) -> Pieces:
    outer, inner = even.grown(box, _HALO)
    strength = (even.read(outer) - levels.inside) / (levels.membrane - levels.inside)
    is_inside = strength < _MEMBRANE_FROM
    fragments = require("skimage.segmentation", "images").watershed(strength, _seeds(is_inside, even.spacing))
    cells = agglomerate(fragments, strength, levels.least_wall)[fragments[inner]]
    return Pieces(np.where(is_inside[inner], cells, -cells), sure=np.arange(1, cells.max() + 1))


def _seeds(is_inside: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Number the places that are locally farthest from a membrane.

    Between thick sections membranes shift, and one seed would leak through them. There each section has its own.
    """
    if spacing[0] <= _THICK_SECTIONS * spacing[1:].max():
        return ndimage.label(_deepest(is_inside, spacing), np.ones((3, 3, 3)))[0]
    within_sections = np.zeros((3, 3, 3))
    within_sections[1] = 1
    is_seed = np.stack([_deepest(section, spacing[1:]) for section in is_inside])
    return ndimage.label(is_seed, within_sections)[0]


def _deepest(is_inside: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    if is_inside.all():
        return is_inside
    steps = spacing / spacing.min()
    depth = require("edt", "trace").edt(np.ascontiguousarray(is_inside), anisotropy=steps.tolist())
    depth = ndimage.gaussian_filter(depth, 1 / steps, truncate=3)
    return is_inside & (depth == ndimage.maximum_filter(depth, 3))
