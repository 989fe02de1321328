"""Where two objects touch. Without given synapses, each patch of contact is a potential one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from nanoatlas.core.ids import mix
from nanoatlas.formats.volumes.volume import Slices, Volume, corner, extent
from nanoatlas.imaging.pooling import divided_up
from nanoatlas.imaging.tracing.exchange import Columns
from nanoatlas.imaging.tracing.graphs import connected_parts, first_of_each
from nanoatlas.imaging.tracing.marks import CONTACT, Marks, sums_by

_GRID_UM = 0.075  # a finer volume is looked at in steps of 2 or 4 voxels, up to this size
_LONGEST_STEP = 4
_TILE = 16  # steps along the side of a tile
_LEAST_FACES = 3


@dataclass(frozen=True, eq=False)
class ContactTiles(Columns):
    """The voxel faces at which two objects meet, summed over small cubic tiles. Each contact is listed for both.

    Attributes:
        label: One object.
        other: The other.
        tile: The tile's number.
        face_count: The number of faces in it.
        index_sum: The sum of their voxel indices.
    """

    label: np.ndarray
    other: np.ndarray
    tile: np.ndarray
    face_count: np.ndarray
    index_sum: np.ndarray


@dataclass(frozen=True, eq=False)
class _Faces(Columns):
    """Faces between two labels, and where they are on the grid."""

    behind: np.ndarray
    ahead: np.ndarray
    position: np.ndarray


def contact_tiles(labels: Volume, values: np.ndarray, inner: Slices, box: Slices) -> ContactTiles:
    """Find the contacts in a block, across at most one voxel of background. `values` holds it at `inner`."""
    steps = 2 ** np.floor(np.log2(_GRID_UM / labels.spacing))
    steps = steps.clip(1, _LONGEST_STEP).astype(int)
    grid = values[tuple(slice(part.start, None, step) for part, step in zip(inner, steps, strict=True))]
    own_shape = divided_up(extent(box), steps)
    faces = _Faces.joined(_faces_along(axis, grid, own_shape) for axis in range(3))

    positions = faces.position + corner(box) / steps
    tiles = np.ravel_multi_index(tuple((positions // _TILE).astype(np.int64).T), labels.shape)
    lower = np.minimum(faces.behind, faces.ahead)
    higher = np.maximum(faces.behind, faces.ahead)
    _, firsts, which = np.unique(mix(lower, higher, tiles), return_index=True, return_inverse=True)
    found = ContactTiles(
        lower[firsts], higher[firsts], tiles[firsts], np.bincount(which), sums_by(which, positions * steps)
    )
    return ContactTiles.joined([found, replace(found, label=found.other, other=found.label)])


def _faces_along(axis: int, grid: np.ndarray, own_shape: np.ndarray) -> _Faces:
    """Return the faces between a block's voxels and the next object ahead of them along an axis."""
    step = np.eye(3, dtype=int)[axis]
    lines = np.moveaxis(grid[tuple(map(slice, own_shape + 2 * step))], axis, 0)
    here = lines[:-1][: own_shape[axis]]
    ahead = lines[1:].copy()
    np.copyto(ahead[:-1], lines[2:], where=ahead[:-1] == 0)
    ahead = ahead[: own_shape[axis]]
    is_contact = (here != ahead) & (here != 0) & (ahead != 0)
    original_order = np.argsort([axis, *np.delete(range(3), axis)])
    positions = np.argwhere(is_contact)[:, original_order] + step / 2
    return _Faces(here[is_contact].astype(np.int64), ahead[is_contact].astype(np.int64), positions)


def contact_marks(labels: Volume, label: int, rows: ContactTiles) -> Marks:
    """Mark each patch of one object's adjoining tiles, in the fullest of them. Its partner arrives at the same mark."""
    distinct, which = np.unique(np.column_stack([rows.other, rows.tile]), axis=0, return_inverse=True)
    others, tiles = distinct.T
    face_counts = np.bincount(which.ravel(), rows.face_count)
    centers = sums_by(which.ravel(), rows.index_sum) / face_counts[:, None]

    partner_numbers = np.unique(others, return_inverse=True)[1]
    places = np.column_stack([2 * partner_numbers, *np.unravel_index(tiles, labels.shape)])  # partners lie 2 apart
    adjoining = KDTree(places).query_pairs(1, p=np.inf, output_type="ndarray")
    patches = connected_parts(adjoining, len(places))
    fullest = first_of_each(patches, -face_counts)[np.bincount(patches, face_counts) >= _LEAST_FACES]

    partners = others[fullest]
    keys = _mark_keys(np.minimum(label, partners), np.maximum(label, partners), tiles[fullest])
    return Marks.at(labels.world(centers[fullest]), keys, CONTACT, label)


def cut_marks(label: int, points: np.ndarray) -> Marks:
    """Mark the places where two neurons of one object were cut apart, since they touch there."""
    keys = _mark_keys(np.full(len(points), label), np.arange(len(points)))
    return Marks.at(points, keys, CONTACT, label)


def _mark_keys(*columns: np.ndarray) -> np.ndarray:
    return mix(*columns) >> np.uint64(1)
