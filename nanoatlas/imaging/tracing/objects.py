"""Objects that were found block by block, joined across the blocks' faces.

A segmenter gives int32 labels for a box. Each block is segmented with one more plane on its far sides, which the next
block also labels. Negative labels mark voxels that belong to an object only loosely: a gap in it, or its membrane.
"""

from collections.abc import Callable
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from scipy.sparse import coo_array, csgraph

from nanoatlas.formats.volumes.volume import Slices, Volume, corner, extent
from nanoatlas.imaging.blocks import Blocks, boxes

Segmenter = Callable[[Slices], tuple[np.ndarray, np.ndarray]]
"""To the labels in a box, and those of them that are surely objects."""

_NOWHERE = np.iinfo(np.int64).max


def overlapping(volume: Volume, box: Slices) -> Slices:
    return volume.clipped(corner(box), corner(box) + extent(box) + 1)


def joined(blocks: Blocks, volume: Volume, segment: Segmenter, dense: bool = False) -> Volume:
    """One label an object, numbered by its first voxel. Objects of which no part is sure are left out."""
    (pieces, array), folder = blocks.blank(volume.derived(np.zeros, dtype=np.int32)), Path(mkdtemp(dir=blocks.scratch))
    firsts, sure = zip(*blocks.map("segment", _segment, volume, segment, array, folder), strict=True)
    starts = np.cumsum([0, *map(len, firsts)])
    start_of = {tuple(corner(box)): start for box, start in zip(boxes(volume.shape, blocks.edge), starts, strict=False)}
    links = [np.zeros((0, 2), np.int64)]
    for found in blocks.map("join", _links, pieces, folder, dense):
        links += [pairs + np.array([start_of[here], start_of[there]]) for here, there, pairs in found]
    graph = coo_array((np.ones(len(ends := np.concatenate(links))), ends.T), (starts[-1], starts[-1]))
    count, objects = csgraph.connected_components(graph, directed=False)
    first = np.full(count, _NOWHERE)
    np.minimum.at(first, objects, np.concatenate(firsts))
    kept = np.flatnonzero((np.bincount(objects, np.concatenate(sure)) > 0) & (first < _NOWHERE))
    numbers = np.zeros(count, np.uint32)
    numbers[kept[np.argsort(first[kept])]] = np.arange(1, len(kept) + 1)
    labels, target = blocks.blank(volume.derived(np.zeros, dtype=np.uint32))
    calls = zip(boxes(volume.shape, blocks.edge), np.split(numbers[objects], starts[1:-1]), strict=True)
    blocks.runner.map("number", _renumber, [(pieces, target, dense, *call) for call in calls])
    return labels


def _faces_file(folder: Path, box: Slices) -> Path:
    return folder / "{}-{}-{}.npz".format(*corner(box))


def _segment(
    volume: Volume, segment: Segmenter, array: np.ndarray, folder: Path, box: Slices
) -> tuple[np.ndarray, np.ndarray]:
    labels, sure = segment(overlapping(volume, box))
    inner = tuple(map(slice, extent(box)))
    array[box] = core = labels[inner]
    faces = {str(axis): labels.take(-1, axis)[inner[:axis] + inner[axis + 1 :]] for axis in range(3)}
    np.savez_compressed(_faces_file(folder, box), allow_pickle=False, **faces)
    first = np.full(max(labels.max(), -labels.min()) + 1, _NOWHERE)
    flat = core.ravel()
    runs = np.flatnonzero((flat > 0) & np.r_[True, flat[1:] != flat[:-1]])
    where = np.add(np.unravel_index(runs, core.shape), corner(box)[:, None])
    np.minimum.at(first, flat[runs], np.ravel_multi_index(tuple(where), volume.shape))
    return first, np.isin(np.arange(len(first)), sure)


def _links(pieces: Volume, folder: Path, dense: bool, box: Slices) -> list[tuple[tuple, tuple, np.ndarray]]:
    """Dense labels may disagree on the shared plane, so there a link needs most of the smaller of the two."""
    links = []
    with np.load(_faces_file(folder, box)) as faces:
        for axis, part in enumerate(box):
            if part.stop == pieces.shape[axis]:
                continue
            beyond = (*box[:axis], slice(part.stop, part.stop + 1), *box[axis + 1 :])
            both = np.column_stack([faces[str(axis)].ravel(), pieces.read(beyond).ravel()]).astype(np.int64)
            both = both if dense else abs(both)
            a, b = both[(both > 0).all(axis=1)].T
            keys, shared = np.unique(a << 32 | b, return_counts=True)
            pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
            if dense:
                pairs = pairs[2 * shared > np.minimum(np.bincount(a)[pairs[:, 0]], np.bincount(b)[pairs[:, 1]])]
            links.append((tuple(corner(box)), tuple(corner(beyond)), pairs))
    return links


def _renumber(pieces: Volume, target: np.ndarray, dense: bool, box: Slices, numbers: np.ndarray) -> None:
    labels = pieces.read(box)
    target[box] = numbers[abs(labels) if dense else labels.clip(0)]
