"""Segmenting dense electron microscopy: a watershed of the membranes, and agglomeration of its fragments."""

import heapq
from functools import partial

import numpy as np
from scipy import ndimage

from nanoatlas.core.errors import require
from nanoatlas.formats.volumes.volume import Slices, Volume
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.imaging.detect_kind import Survey, otsu
from nanoatlas.imaging.tracing.objects import joined

_HALO = 24
_SEED, _SEED_VOXELS = 0.2, 20
# Fragments stay apart if their common wall is on average this much membrane.
_MERGE = {"membranes": 0.7, "em": 0.6}


def segment_dense(blocks: Blocks, volume: Volume, seen: Survey, threshold: float | None) -> Volume:
    values = np.concatenate(seen.patches).astype(np.float32)
    if seen.kind == "membranes":
        inside, membrane = np.percentile(values, [0.1, 99.9])
    else:  # membranes are dark: the means of the dark and the light voxels stand for certainty
        counts, edges = np.histogram(ndimage.gaussian_filter(values, (0, 1, 1)), 256)
        _, membrane, inside = otsu((edges[1:] + edges[:-1]) / 2, counts)
        inside, membrane = inside + (inside - membrane) / 2, membrane - (inside - membrane) / 2
    segment = partial(_cells, volume, float(inside), float(membrane), threshold or _MERGE[seen.kind], seen.kind == "em")
    return joined(blocks, volume, segment, dense=True)


def _cells(
    volume: Volume, inside: float, membrane: float, merge: float, raw: bool, box: Slices
) -> tuple[np.ndarray, np.ndarray]:
    outer, inner = volume.grown(box, _HALO)
    walls = ((volume.read(outer).astype(np.float32) - inside) / (membrane - inside or 1)).clip(0, 1)
    walls = ndimage.gaussian_filter(walls, volume.spacing.min() / volume.spacing, truncate=3)
    seeds = _seeds(walls < _SEED, flat=volume.spacing[0] > 2 * volume.spacing[1:].max())
    fragments = require("skimage.segmentation", "images").watershed(walls, seeds)
    labels = agglomerate(fragments, walls, merge)[fragments[inner]]
    return np.where(walls[inner] < merge, labels, -labels), np.arange(1, labels.max() + 1)


def _seeds(clear: np.ndarray, flat: bool) -> np.ndarray:
    """Between thick sections membranes shift, and one seed would leak through them. There each section has its own."""
    structure = ndimage.generate_binary_structure(3, 1)
    structure[[0, 2]] &= not flat
    seeds = ndimage.label(clear, structure)[0]
    seeds[(np.bincount(seeds.ravel()) < _SEED_VOXELS)[seeds]] = 0
    return seeds


def _walls_between(fragments: np.ndarray, walls: np.ndarray) -> dict[int, dict[int, list[float]]]:
    """For each two fragments that touch, the sum of the membrane values between them, and their number."""
    keys, values = [], []
    for axis in range(3):
        ids, heights = np.moveaxis(fragments, axis, 0), np.moveaxis(walls, axis, 0)
        differ = ids[1:] != ids[:-1]
        a, b = ids[1:][differ].astype(np.int64), ids[:-1][differ]
        keys.append(np.minimum(a, b) << 32 | np.maximum(a, b))
        values.append(np.maximum(heights[1:][differ], heights[:-1][differ]))
    pairs, rows = np.unique(np.concatenate(keys), return_inverse=True)
    graph: dict[int, dict[int, list[float]]] = {}
    sums, counts = np.bincount(rows, np.concatenate(values)).tolist(), np.bincount(rows).tolist()
    for pair, *wall in zip(pairs.tolist(), sums, counts, strict=True):
        a, b = divmod(pair, 2**32)
        graph.setdefault(a, {})[b] = graph.setdefault(b, {})[a] = wall
    return graph


def agglomerate(fragments: np.ndarray, walls: np.ndarray, merge: float) -> np.ndarray:
    """Each fragment's object. The faintest wall falls first, and walls that then become one are averaged."""
    graph, merges = _walls_between(fragments, walls), []
    heap = [(total / count, a, b) for a in graph for b, (total, count) in graph[a].items() if a < b]
    heapq.heapify(heap)
    while heap and heap[0][0] < merge:
        mean, a, b = heapq.heappop(heap)
        if b not in graph.get(a, ()) or graph[a][b][0] / graph[a][b][1] != mean:
            continue
        a, b = (a, b) if len(graph[a]) >= len(graph[b]) else (b, a)
        merges.append((a, b))
        del graph[a][b], graph[b][a]
        for c, (total, count) in graph.pop(b).items():
            del graph[c][b]
            wall = graph[c][a] = graph[a].setdefault(c, [0.0, 0])
            wall[:] = wall[0] + total, wall[1] + count
            heapq.heappush(heap, (wall[0] / wall[1], a, c))
    objects = np.arange(fragments.max() + 1, dtype=np.int32)
    for a, b in reversed(merges):
        objects[b] = objects[a]
    return objects
