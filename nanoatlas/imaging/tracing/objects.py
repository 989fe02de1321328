"""Objects that were found block by block, joined across the blocks' faces.

Each block is segmented with one more plane on its far sides, which the next block also labels. What one block finds
is a *piece*. Pieces that overlap on such a plane are one object.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.formats.volumes.volume import Slices, Volume, corner, extent
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.imaging.tracing.graphs import connected_parts

_NO_VOXEL = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Pieces:
    """What a segmenter found in a box.

    Attributes:
        labels: The int32 number of each voxel's piece. It is negative where the voxel belongs to the piece only
            loosely, as a gap in it or as its membrane does.
        sure: The numbers of the pieces that are surely part of an object.
    """

    labels: np.ndarray
    sure: np.ndarray


Segmenter = Callable[[Slices], Pieces]


@dataclass(frozen=True, eq=False)
class _BlockSummary:
    """For each piece number of a block, its first voxel in the whole volume, and whether it is sure."""

    first_voxels: np.ndarray
    is_sure: np.ndarray


@dataclass(frozen=True, eq=False)
class _FaceLinks:
    """Pairs of a block's piece and a piece of the block that starts at `next_corner`."""

    next_corner: tuple[int, ...]
    pairs: np.ndarray


def with_shared_planes(volume: Volume, box: Slices) -> Slices:
    """Return the box with one more plane on each of its far sides."""
    return volume.clipped(corner(box), corner(box) + extent(box) + 1)


def label_objects(blocks: Blocks, volume: Volume, segment: Segmenter, is_dense: bool = False) -> Volume:
    """Return a label for each object, numbered by its first voxel. Objects of which no piece is sure are left out.

    In a dense volume, loose voxels get their piece's label but do not join pieces. In a sparse one it is the reverse.
    """
    pieces, piece_array = blocks.blank(volume, np.int32)
    face_folder = blocks.new_path()
    face_folder.mkdir()
    summaries = blocks.map("segment", _segment_block, volume, segment, piece_array, face_folder)
    links = blocks.map("join", _links_across_faces, pieces, face_folder, is_dense)

    boxes = blocks.boxes(volume)
    offsets = np.cumsum([0] + [len(summary.is_sure) for summary in summaries])
    offset_at = {tuple(corner(box)): offset for box, offset in zip(boxes, offsets, strict=False)}
    pairs = [np.zeros((0, 2), np.int64)]
    for offset, faces in zip(offsets, links, strict=False):
        pairs += [face.pairs + np.array([offset, offset_at[face.next_corner]]) for face in faces]
    object_of_piece = connected_parts(np.concatenate(pairs), offsets[-1])
    label_of_piece = _object_labels(object_of_piece, summaries)[object_of_piece]

    labels, label_array = blocks.blank(volume, np.uint32)
    by_block = zip(boxes, np.split(label_of_piece, offsets[1:-1]), strict=True)
    blocks.runner.map("number", _relabel, [(pieces, label_array, is_dense, box, own) for box, own in by_block])
    return labels


def _object_labels(object_of_piece: np.ndarray, summaries: list[_BlockSummary]) -> np.ndarray:
    first_voxels = np.full(object_of_piece.max() + 1, _NO_VOXEL)
    np.minimum.at(first_voxels, object_of_piece, np.concatenate([summary.first_voxels for summary in summaries]))
    sure_pieces = np.bincount(object_of_piece, np.concatenate([summary.is_sure for summary in summaries]))
    kept = np.flatnonzero((sure_pieces > 0) & (first_voxels < _NO_VOXEL))
    labels = np.zeros(len(first_voxels), np.uint32)
    labels[kept[np.argsort(first_voxels[kept])]] = np.arange(1, len(kept) + 1)
    return labels


def _faces_file(folder: Path, box: Slices) -> Path:
    return folder / "{}-{}-{}.npz".format(*corner(box))


def _segment_block(volume: Volume, segment: Segmenter, array: Any, face_folder: Path, box: Slices) -> _BlockSummary:
    """Write the block's pieces, and beside them what it made of its three shared planes."""
    found = segment(with_shared_planes(volume, box))
    inner = tuple(map(slice, extent(box)))
    labels = found.labels[inner]
    array[box] = labels
    faces = {}
    for axis in range(3):
        within_face = inner[:axis] + inner[axis + 1 :]
        faces[str(axis)] = found.labels.take(-1, axis)[within_face]
    np.savez_compressed(_faces_file(face_folder, box), allow_pickle=False, **faces)

    piece_count = max(found.labels.max(), -found.labels.min()) + 1
    flat = labels.ravel()
    starts_a_run = np.r_[True, flat[1:] != flat[:-1]]
    run_starts = np.flatnonzero(starts_a_run & (flat > 0))
    in_volume = np.unravel_index(run_starts, labels.shape) + corner(box)[:, None]
    first_voxels = np.full(piece_count, _NO_VOXEL)
    np.minimum.at(first_voxels, flat[run_starts], np.ravel_multi_index(tuple(in_volume), volume.shape))
    return _BlockSummary(first_voxels, np.isin(np.arange(piece_count), found.sure))


def _links_across_faces(pieces: Volume, face_folder: Path, is_dense: bool, box: Slices) -> list[_FaceLinks]:
    links = []
    with np.load(_faces_file(face_folder, box)) as faces:
        for axis, part in enumerate(box):
            if part.stop < pieces.shape[axis]:
                plane = (*box[:axis], slice(part.stop, part.stop + 1), *box[axis + 1 :])
                pairs = _overlapping_pieces(faces[str(axis)].ravel(), pieces.read(plane).ravel(), is_dense)
                links.append(_FaceLinks(tuple(corner(plane).tolist()), pairs))
    return links


def _overlapping_pieces(here: np.ndarray, beyond: np.ndarray, is_dense: bool) -> np.ndarray:
    """Dense labels may disagree on the shared plane, so there a link needs most of the smaller of the two pieces."""
    if not is_dense:
        here = np.abs(here)
        beyond = np.abs(beyond)
    in_both = (here > 0) & (beyond > 0)
    here = here[in_both].astype(np.int64)
    beyond = beyond[in_both]
    keys, shared_areas = np.unique(here * 2**32 + beyond, return_counts=True)
    pairs = np.column_stack(np.divmod(keys, 2**32))
    if not is_dense:
        return pairs
    smaller_areas = np.minimum(np.bincount(here)[pairs[:, 0]], np.bincount(beyond)[pairs[:, 1]])
    return pairs[2 * shared_areas > smaller_areas]


def _relabel(pieces: Volume, array: Any, is_dense: bool, box: Slices, label_of_piece: np.ndarray) -> None:
    numbers = pieces.read(box)
    array[box] = label_of_piece[np.abs(numbers) if is_dense else numbers.clip(0)]
