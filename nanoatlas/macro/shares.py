"""What share of an sVOI each code of an atlas fills."""

import numpy as np

from nanoatlas.macro.labels import Labels, Zone
from nanoatlas.macro.transform import Affine, Transform
from nanoatlas.spatial.probes import Solid

_RAYS_ACROSS = 160  # along each of two axes
_MOST_ROWS = 2**18  # an sVOI that spans more rows of voxels is sampled by evenly spaced rays alone
_MOST_VOXELS = 2**22  # a zone with more voxels is sampled
_SLIVER = 1e-9  # rounding leaves shares this small where a face of a box lies on a wall between voxels


def shares_of_zone(labels: Labels, zone: Zone) -> np.ndarray:
    """Return the share of a zone that each code of `labels` fills. The zone may be of another atlas."""
    if zone.labels is labels:
        counts = zone.voxels_by_code()
    else:
        counts = np.zeros(len(labels.holds))
        for centers in zone.center_batches(_MOST_VOXELS):
            counts += np.bincount(labels.codes(centers), minlength=len(counts))
    return counts / max(counts.sum(), 1)


def shares_of_solid(labels: Labels, solid: Solid, to_atlas: Transform) -> np.ndarray:
    """Return the share of a ball or box that each code fills.

    The solid is cut into thin prisms along the grid's first axis, and each is measured along the ray in its middle.
    No prism straddles a wall between voxels, so a box that is aligned with the grid comes out exact.
    """
    to_grid = Affine(labels.grid.matrix @ to_atlas.near(solid.center).matrix)
    if _lies_in_one_voxel(labels, solid, to_atlas, to_grid):
        code = labels.codes(to_atlas.forward(solid.center[None]))
        return np.bincount(code, minlength=len(labels.holds))

    starts, ends, areas = _rays(labels, solid, to_grid)
    enter, leave = solid.chords(starts, ends)
    leave = np.maximum(enter, leave)
    prism_volumes = areas * (leave - enter)
    entries = starts + enter[:, None] * (ends - starts)
    exits = starts + leave[:, None] * (ends - starts)

    ray_of_piece, piece_starts, piece_ends = to_atlas.segments(entries, exits)
    piece_volumes = (prism_volumes / np.bincount(ray_of_piece))[ray_of_piece]
    pieces, codes, shares = labels.crossings(piece_starts, piece_ends)
    by_code = np.bincount(codes, shares * piece_volumes[pieces], len(labels.holds))
    by_code = by_code / prism_volumes.sum()
    return np.where(by_code < _SLIVER, 0, by_code)


def _lies_in_one_voxel(labels: Labels, solid: Solid, to_atlas: Transform, to_grid: Affine) -> bool:
    if isinstance(to_atlas, Affine):
        low, high = to_grid.bounds(solid.low, solid.high)
    else:
        low, high = labels.grid.bounds(*to_atlas.bounds(solid.low, solid.high))
    return bool((np.floor(low) == np.floor(high)).all())


def _rays(labels: Labels, solid: Solid, to_grid: Affine) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the start and end of each ray in the solid's space, and the cross-section of its prism."""
    low, high = to_grid.bounds(solid.low, solid.high)
    rows_spanned = np.minimum(high - low, labels.volume.shape)[1:].prod()
    follows_walls = rows_spanned <= _MOST_ROWS
    is_aligned_box = solid.radius == np.inf and np.count_nonzero(to_grid.matrix[:3, :3]) == 3
    even_cuts = 2 if is_aligned_box and follows_walls else _RAYS_ACROSS + 1

    middles = []
    widths = []
    for axis in (1, 2):
        cuts = np.linspace(low[axis], high[axis], even_cuts)
        if follows_walls:
            walls = np.arange(labels.volume.shape[axis] + 1)
            cuts = np.union1d(cuts, walls.clip(low[axis], high[axis]))
        middles.append((cuts[1:] + cuts[:-1]) / 2)
        widths.append(np.diff(cuts))

    y, z = np.meshgrid(*middles, indexing="ij")
    points = np.column_stack([np.full(y.size, low[0]), y.ravel(), z.ravel()])
    starts = to_grid.backward(points)
    points[:, 0] = high[0]
    return starts, to_grid.backward(points), np.outer(*widths).ravel()
