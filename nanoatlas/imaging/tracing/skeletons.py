"""Skeletons of one block by kimimaro's TEASAR. They end on each face where those of the next block begin.

In this module arrays are indexed x, y, z and are in Fortran order, and lengths are nanometres, as kimimaro has them.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import ndimage

from nanoatlas.core.columns import run_starts
from nanoatlas.core.errors import require
from nanoatlas.core.units import NM_PER_UM
from nanoatlas.formats.volumes.volume import Slices, Volume, corner
from nanoatlas.imaging.tracing.exchange import Columns

HALO = 8  # voxels, for the distance to an object's surface, which may lie in the next block
_COVER_RADII = 1.5
_COVER_UM = 0.3
_COVER_VOXELS = 4
_BULKY_VOXELS = 50_000
_COARSE_CELLS_IN_DEPTH = 2.5
_COARSEST_STEP = 4
_NUCLEUS_NM = 750
_NUCLEUS_VOXELS = 8
_AXIAL_SMOOTHING = 1.5  # voxels


@dataclass(frozen=True, eq=False)
class SkeletonEdges(Columns):
    """Edges between voxels. A voxel is given by its number in the whole volume.

    Attributes:
        label: The object.
        first_voxel: One end.
        second_voxel: The other end.
        first_depth: The distance in micrometres from the first end to the nearest voxel outside the object.
        second_depth: The same for the second end.
        first_signal: In a sparse image, the signal at the first end.
        second_signal: The same for the second end.
        piece_voxels: On the first edge of each connected piece of a block, the size of that piece. Else 0.
    """

    label: np.ndarray
    first_voxel: np.ndarray
    second_voxel: np.ndarray
    first_depth: np.ndarray
    second_depth: np.ndarray
    first_signal: np.ndarray
    second_signal: np.ndarray
    piece_voxels: np.ndarray


@dataclass(frozen=True, eq=False)
class _Skeleton:
    """Nodes as voxel indices, and edges as pairs of their rows. A lone node has an edge to itself."""

    nodes: np.ndarray
    edges: np.ndarray


def covered_um(volume: Volume, radii: Any) -> Any:
    """Return how far around a node an object counts as traced. A bump that is any smaller gets no branch."""
    return _COVER_RADII * radii + max(_COVER_UM, _COVER_VOXELS * volume.finest)


def skeletonise(
    labels: Volume, values: np.ndarray, inner: Slices, box: Slices, signal: Volume | None
) -> SkeletonEdges | None:
    """Return the edges of all objects in a box, or None if it has none.

    Args:
        labels: The whole segmentation.
        values: Its labels in the box and a halo, indexed z, y, x.
        inner: Where in `values` the box is.
        box: Where in the volume it is.
        signal: That of a sparse image.
    """
    cc3d = require("cc3d", "trace")
    owners = values[inner].T
    pieces, piece_count = cc3d.connected_components(np.asfortranarray(owners), return_N=True)
    if not piece_count:
        return None
    spacing = labels.spacing[::-1] * NM_PER_UM
    depth, guide = _depth_and_guide(values, spacing, is_optical=signal is not None)
    depth = depth[inner].T
    guide = guide[inner].T
    light = signal.read(box).T if signal else np.broadcast_to(np.float32(0), owners.shape)
    statistics = cc3d.statistics(pieces)
    face_points = _face_points(pieces, spacing)

    parts = []
    for piece in range(1, piece_count + 1):
        bounds = statistics["bounding_boxes"][piece]
        targets = np.array(face_points[piece], np.int64).reshape(-1, 3) - corner(bounds)
        mask = pieces[bounds] == piece
        skeleton = _skeleton_of_piece(labels, mask, guide[bounds], targets)
        in_block = skeleton.nodes + corner(bounds)
        at_nodes = tuple(in_block.T)
        voxel_numbers = np.ravel_multi_index(tuple((in_block[:, ::-1] + corner(box)).T), labels.shape)
        depths = depth[at_nodes] / NM_PER_UM
        signals = light[at_nodes]
        first, second = skeleton.edges.T
        label = np.full(len(first), owners[bounds][0][mask[0]][0], np.uint64).view(np.int64)
        sizes = np.zeros(len(first), np.int64)
        sizes[0] = statistics["voxel_counts"][piece]
        edges = SkeletonEdges(
            label=label,
            first_voxel=voxel_numbers[first],
            second_voxel=voxel_numbers[second],
            first_depth=depths[first],
            second_depth=depths[second],
            first_signal=signals[first],
            second_signal=signals[second],
            piece_voxels=sizes,
        )
        parts.append(edges)
    return SkeletonEdges.joined(parts)


def _depth_and_guide(values: np.ndarray, spacing: np.ndarray, is_optical: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return, indexed z, y, x, each voxel's distance to the outside of its object, and the field that paths follow."""
    occupied = _occupied_box(values)
    labels = np.asfortranarray(values[occupied].T)
    fills_the_box = bool(labels.min() == labels.max())
    depth = np.zeros(values.shape, np.float32)
    depth[occupied] = require("edt", "trace").edt(labels, anisotropy=spacing.tolist(), black_border=fills_the_box).T
    if not is_optical:
        return depth, depth
    # Optics stretch a neurite along z, where its depth then has a flat top and no middle.
    guide = depth.copy()
    guide[occupied] += ndimage.gaussian_filter1d(depth[occupied], _AXIAL_SMOOTHING, axis=0, truncate=3)
    guide[occupied] /= 2
    return depth, guide


def _occupied_box(values: np.ndarray) -> Slices:
    """Return the box around all objects, with a rim of background."""
    is_object = values != 0
    box = []
    for other_axes in ((1, 2), (0, 2), (0, 1)):
        planes = np.flatnonzero(is_object.any(axis=other_axes))
        box.append(slice(max(planes[0] - 1, 0), planes[-1] + 2))
    return tuple(box)


def _face_points(pieces: np.ndarray, spacing: np.ndarray) -> dict[int, list[np.ndarray]]:
    """Return, for each piece, the middle of every patch that it has on a face. That depends on the face alone."""
    points = defaultdict(list)
    for axis in range(3):
        for side in {0, pieces.shape[axis] - 1}:
            face = np.ascontiguousarray(np.moveaxis(pieces, axis, 0)[side])
            for middle in _patch_middles(face, np.delete(spacing, axis)):
                points[int(face[tuple(middle)])].append(np.insert(middle, axis, side))
    return points


def _patch_middles(face: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Return the deepest pixel of each patch and, of several, the one nearest to the patch's centroid."""
    patches = require("cc3d", "trace").connected_components(face, connectivity=8)
    pixels = np.argwhere(patches)
    if not len(pixels):
        return pixels
    depth = require("edt", "trace").edt(patches, anisotropy=spacing.tolist(), black_border=True)
    patch = patches[tuple(pixels.T)].astype(np.int64)
    sums = np.column_stack([np.bincount(patch, column) for column in pixels.T])
    centroids = sums[patch] / np.bincount(patch)[patch, None]
    off_center = np.square(pixels - centroids).sum(axis=1)
    order = np.lexsort((off_center, -depth[tuple(pixels.T)], patch))
    return pixels[order[run_starts(patch[order])]]


def _skeleton_of_piece(labels: Volume, mask: np.ndarray, depth: np.ndarray, targets: np.ndarray) -> _Skeleton:
    """A bulky piece, such as part of a soma, is traced on a coarser grid."""
    depth = np.multiply(depth, mask, order="F")
    spacing = labels.spacing[::-1] * NM_PER_UM
    cover = covered_um(labels, 0) * NM_PER_UM
    voxel_count = np.count_nonzero(mask)
    mean_depth = float(depth.sum()) / voxel_count
    steps = (mean_depth / spacing / _COARSE_CELLS_IN_DEPTH).clip(1, _COARSEST_STEP).astype(int)
    if voxel_count < _BULKY_VOXELS or steps.max() == 1:
        return _teasar(depth, spacing, cover, targets)

    depth = np.pad(depth, [(0, missing) for missing in -np.array(depth.shape) % steps])
    offsets = np.argwhere(np.ones(steps))
    shifted_grids = (depth[tuple(map(slice, offset, depth.shape, steps))] for offset in offsets)
    coarse_depth = np.asfortranarray(reduce(np.maximum, shifted_grids))
    coarse = _teasar(coarse_depth, spacing * steps, cover, targets // steps)

    # Each node goes to the first voxel of its cell that the piece holds, and each target hangs from its cell's node.
    voxels_of_cells = coarse.nodes[:, None] * steps + offsets
    first_held = (depth[tuple(voxels_of_cells.T)] > 0).argmax(axis=0)
    nodes = voxels_of_cells[np.arange(len(coarse.nodes)), first_held]
    nearest_nodes = [np.abs(coarse.nodes - cell).sum(axis=1).argmin() for cell in targets // steps]
    target_edges = np.column_stack([np.array(nearest_nodes, np.int64), len(nodes) + np.arange(len(targets))])
    return _Skeleton(np.concatenate([nodes, targets]), np.concatenate([coarse.edges, target_edges]))


def _teasar(depth: np.ndarray, spacing: np.ndarray, cover: float, target_voxels: np.ndarray) -> _Skeleton:
    """Trace where the depth is above zero. Every target becomes a node."""
    targets = list(dict.fromkeys(map(tuple, target_voxels)))
    is_speck = len(targets) < 2 and np.linalg.norm(depth.shape * spacing) < cover
    if is_speck:
        return _lone_node(depth, targets)
    skeleton = require(
        "kimimaro.trace", "trace"
    ).trace(
        depth > 0,
        depth,
        scale=_COVER_RADII,
        const=cover,
        anisotropy=tuple(spacing),
        soma_detection_threshold=max(_NUCLEUS_NM, _NUCLEUS_VOXELS * spacing.min()),  # this fills the nucleus
        soma_acceptance_threshold=np.inf,  # cell bodies are found later, whole
        pdrf_scale=100_000,
        pdrf_exponent=4,
        root=targets[0] if targets else None,
        manual_targets_before=targets[1:],
        manual_targets_after=[],
        max_paths=depth.size + len(targets),
    )
    if not len(skeleton.edges):
        return _lone_node(depth, targets)
    return _Skeleton(skeleton.vertices.astype(np.int64), skeleton.edges.astype(np.int64))


def _lone_node(depth: np.ndarray, targets: list[tuple]) -> _Skeleton:
    node = targets[0] if targets else np.unravel_index(depth.T.argmax(), depth.shape, order="F")
    return _Skeleton(np.array([node]), np.zeros((1, 2), np.int64))
