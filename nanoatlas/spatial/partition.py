"""Blocks that adapt to density: a k-d tree over all of space, cut where a sample of the content says."""

import numpy as np

from nanoatlas.core.columns import Table
from nanoatlas.core.ids import mix
from nanoatlas.core.jit import kernel

SAMPLES_PER_BLOCK = 64


def sample(points: np.ndarray, block_size: int) -> np.ndarray:
    """About SAMPLES_PER_BLOCK of every `block_size` points, chosen by position so that their order does not matter."""
    x, y, z = points.astype(np.int64).T
    return points[mix(x * 0x3FFFFFFFFFF + y * 0x1FFFFF + z) % np.uint64(_stride(block_size)) == 0]


def _stride(block_size: int) -> int:
    return max(block_size // SAMPLES_PER_BLOCK, 1)


def partition(samples: np.ndarray, block_size: int) -> Table:
    """The tree's nodes. A leaf has a `block` number, and neighbours in number are neighbours in space.

    At any other node, positions below `cut` along `axis` go to the node `below`, the rest to `above`.
    """
    capacity = block_size // _stride(block_size)
    nodes: list[list[int]] = []
    pending, blocks = [(samples, -1, 0)], 0
    while pending:
        points, parent, side = pending.pop()
        if parent >= 0:
            nodes[parent][side] = len(nodes)
        extent = np.ptp(points, axis=0) if len(points) > capacity else np.zeros(3)
        if not extent.any():
            nodes.append([0, 0, 0, 0, blocks])
            blocks += 1
            continue
        axis = int(extent.argmax())
        values, parts = np.sort(points[:, axis]), -(-len(points) // capacity)
        cut = max(int(values[len(values) * (parts // 2) // parts]), int(values[0]) + 1)
        below = points[:, axis] < cut
        pending += [(points[~below], len(nodes), 3), (points[below], len(nodes), 2)]
        nodes.append([axis, cut, 0, 0, -1])
    return dict(zip(("axis", "cut", "below", "above", "block"), np.array(nodes, np.int32).T.copy(), strict=True))


def locate(tree: Table, points: np.ndarray) -> np.ndarray:
    """The block of each point."""
    nodes = np.stack([tree[name] for name in ("axis", "cut", "below", "above", "block")], axis=1)
    leaves = np.flatnonzero(tree["block"] >= 0)
    nodes[leaves, 2:4] = leaves[:, None]  # a leaf leads to itself
    return _descend(nodes, np.ascontiguousarray(points, np.int32))


@kernel
def _descend(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Many points step down together: one alone would wait on each load before it knew the next."""
    blocks, at = np.empty(len(points), np.int32), np.empty(256, np.uint32)
    for start in range(0, len(points), len(at)):
        batch, moving = points[start : start + len(at)], True
        at[:] = 0
        while moving:
            moving = False
            for i in range(np.uint64(len(batch))):
                node = at[i]
                at[i] = nodes[node, np.uint32(2 + (batch[i, np.uint32(nodes[node, 0])] >= nodes[node, 1]))]
                moving |= at[i] != node
        for i in range(len(batch)):
            blocks[start + i] = nodes[at[i], 4]
    return blocks
