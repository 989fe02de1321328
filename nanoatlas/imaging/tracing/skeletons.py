"""Skeletons of one block by kimimaro's TEASAR, ending on each face where the next block's begin."""

from functools import reduce
from typing import Any

import numpy as np
from scipy import ndimage

from nanoatlas.core.columns import Table, concat, run_starts
from nanoatlas.core.errors import require
from nanoatlas.formats.volumes.volume import Slices, Volume, corner

HALO = 8  # for the distance to an object's surface, which may lie in the next block
_SCALE = 1.5
_BULKY, _COARSE_DEPTH = 50_000, 2.5  # voxels in a piece; and cells of a coarser grid in its mean depth


def covered_um(volume: Volume, radii: Any) -> Any:
    """How far around a node an object counts as traced: a bump that is any smaller gets no branch."""
    return _SCALE * radii + max(0.3, 4 * float(volume.spacing.min()))


def skeletonise(labels: Volume, values: np.ndarray, inner: Slices, box: Slices, signal: Volume | None) -> Table:
    """Edges: label, the voxel numbers a and b of their ends, the radii there, and once for each piece its voxels.

    `values` holds `box`, at `inner`, and a halo. With the `signal` of a grey image, the column light is that at a.
    """
    cc3d, edt, spacing = require("cc3d", "trace"), require("edt", "trace"), labels.spacing[::-1] * 1000
    # Transposed, the arrays are x, y, z in Fortran order, as kimimaro has them.
    pieces, count = cc3d.connected_components(np.asfortranarray(values[inner].T), return_N=True)
    if not count:
        return {}
    depth = np.zeros(values.shape, np.float32)
    used = _occupied(values)
    alone = bool(values[used].min() == values[used].max())
    depth[used] = edt.edt(np.asfortranarray(values[used].T), anisotropy=spacing.tolist(), black_border=alone).T
    guide = depth.copy() if signal else depth
    if signal:  # optics stretch a neurite along z, where its depth then has a flat top and no middle
        guide[used] = (depth[used] + ndimage.gaussian_filter1d(depth[used], 1.5, axis=0, truncate=3)) / 2
    depth, guide, owners = depth[inner].T, guide[inner].T, values[inner].T
    facts, ends = cc3d.statistics(pieces), _face_points(pieces, spacing)
    parts = []
    for piece in range(1, count + 1):
        where = facts["bounding_boxes"][piece]
        low, mask = corner(where), pieces[where] == piece
        label = owners[where][0][mask[0]][0]
        nodes, edges = _skeleton(labels, mask, guide[where], [tuple(end - low) for end in ends.get(piece, [])])
        at = tuple((nodes + low).T)
        keys, radii = np.ravel_multi_index(tuple((nodes + low + corner(box)[::-1]).T[::-1]), labels.shape), depth[at]
        (a, b), rows = edges.T, len(edges)
        voxels = np.r_[facts["voxel_counts"][piece], np.zeros(rows - 1)].astype(np.int64)
        columns = {"a": keys[a], "b": keys[b], "ra": radii[a] / 1000, "rb": radii[b] / 1000, "voxels": voxels}
        parts.append({"label": np.full(rows, label, np.uint64).view(np.int64), **columns})
    table = concat(parts)
    if signal:
        at = tuple(np.unravel_index(table["a"], labels.shape) - corner(box)[:, None])
        table["light"] = signal.read(box)[at]
    return table


def _occupied(values: np.ndarray) -> Slices:
    """Around all objects, with a rim of background."""
    mask = values != 0
    lines = [np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return tuple(slice(max(line[0] - 1, 0), line[-1] + 2) for line in lines)


def _face_points(pieces: np.ndarray, spacing: np.ndarray) -> dict[int, list[np.ndarray]]:
    """For each piece, the middle of every patch that it has on a face. That depends on the face alone."""
    cc3d, edt = require("cc3d", "trace"), require("edt", "trace")
    found: dict[int, list[np.ndarray]] = {}
    for axis in range(3):
        for side in {0, pieces.shape[axis] - 1}:
            plane = np.ascontiguousarray(np.moveaxis(pieces, axis, 0)[side])
            patches = cc3d.connected_components(plane, connectivity=8)
            depth = edt.edt(patches, anisotropy=np.delete(spacing, axis).tolist(), black_border=True)
            at = np.argwhere(patches)
            own = patches[tuple(at.T)].astype(np.int64)
            middles = np.column_stack([np.bincount(own, column) for column in at.T]) / np.bincount(own)[:, None].clip(1)
            order = np.lexsort((((at - middles[own]) ** 2).sum(axis=1), -depth[tuple(at.T)], own))
            for point in at[order[run_starts(own[order])]] if len(at) else ():
                found.setdefault(int(plane[tuple(point)]), []).append(np.insert(point, axis, side))
    return found


def _skeleton(
    labels: Volume, mask: np.ndarray, depth: np.ndarray, targets: list[tuple]
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes as voxels of the mask, and edges. A bulky piece, such as part of a soma, is traced on a coarser grid."""
    depth, spacing = np.multiply(depth, mask, order="F"), labels.spacing[::-1] * 1000
    voxels, reach = np.count_nonzero(mask), covered_um(labels, 0) * 1000
    steps = (float(depth.sum()) / voxels / spacing / _COARSE_DEPTH).clip(1, 4).astype(int)
    if voxels < _BULKY or steps.max() == 1:
        return _teasar(depth, spacing, reach, targets)
    depth = np.pad(depth, [(0, -size % step) for size, step in zip(depth.shape, steps, strict=True)])
    offsets = np.argwhere(np.ones(steps))
    coarse = reduce(np.maximum, (depth[tuple(map(slice, offset, depth.shape, steps))] for offset in offsets))
    exact = np.array(targets, np.int64).reshape(-1, 3)
    cells, edges = _teasar(np.asfortranarray(coarse), spacing * steps, reach, list(map(tuple, exact // steps)))
    # Each node goes to the first voxel of its cell that the piece holds, and each target hangs from its cell's node.
    choices = cells[:, None] * steps + offsets
    nodes = choices[np.arange(len(cells)), (depth[tuple(choices.T)] > 0).argmax(axis=0)]
    homes = np.array([np.abs(cells - cell).sum(axis=1).argmin() for cell in exact // steps], np.int64)
    return np.r_[nodes, exact], np.r_[edges, np.column_stack([homes, len(nodes) + np.arange(len(exact))])]


def _teasar(
    depth: np.ndarray, spacing: np.ndarray, reach: float, targets: list[tuple]
) -> tuple[np.ndarray, np.ndarray]:
    """Lengths are nanometres. Every target is a node, and a lone node has an edge to itself."""
    mask, targets = depth > 0, list(dict.fromkeys(targets))
    lone = (
        np.array(targets[:1] or [np.unravel_index(depth.T.argmax(), depth.shape, order="F")]),
        np.zeros((1, 2), np.int64),
    )
    if len(targets) < 2 and np.linalg.norm(mask.shape * spacing) < reach:
        return lone
    skeleton = require(
        "kimimaro.trace", "trace"
    ).trace(
        mask,
        depth,
        scale=_SCALE,
        const=reach,
        anisotropy=tuple(spacing),
        soma_detection_threshold=max(750, 8 * spacing.min()),  # fills the nucleus
        soma_acceptance_threshold=np.inf,  # cell bodies are found later, whole
        pdrf_scale=100_000,
        pdrf_exponent=4,
        root=targets[0] if targets else None,
        manual_targets_before=targets[1:],
        manual_targets_after=[],
        max_paths=mask.size + len(targets),
    )
    return (skeleton.vertices.astype(np.int64), skeleton.edges.astype(np.int64)) if len(skeleton.edges) else lone
