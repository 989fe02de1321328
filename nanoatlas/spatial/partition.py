"""Blocks that adapt to density: a k-d tree over all of space, cut where a sample of the content says.

The tree is a table with a row for each node. A leaf has a `block` number. At any other node `block` is -1, and
positions below `cut` along `axis` go to the node in the row `below`, the rest to that in the row `above`.
"""

import numpy as np

from nanoatlas.core.columns import Table
from nanoatlas.core.ids import mix
from nanoatlas.core.jit import kernel

SAMPLES_PER_BLOCK = 64

_COLUMNS = ("axis", "cut", "below", "above", "block")
_AXIS, _CUT, _BELOW, _ABOVE, _BLOCK = range(len(_COLUMNS))
_NO_PARENT = -1
_X_FACTOR = 0x3FFFFFFFFFF  # these two fold a position into one word before it is hashed
_Y_FACTOR = 0x1FFFFF
_BATCH = 256  # points that descend together


def sample(points: np.ndarray, block_size: int) -> np.ndarray:
    """Return about SAMPLES_PER_BLOCK of every `block_size` points, chosen by position and not by order."""
    x, y, z = points.astype(np.int64).T
    hashes = mix(x * _X_FACTOR + y * _Y_FACTOR + z)
    return points[hashes % np.uint64(_stride(block_size)) == 0]


def _stride(block_size: int) -> int:
    return max(block_size // SAMPLES_PER_BLOCK, 1)


def partition(samples: np.ndarray, block_size: int) -> Table:
    """Return the tree for what `sample` gave. Blocks that are neighbours in number are neighbours in space."""
    capacity = block_size // _stride(block_size)
    nodes: list[list[int]] = []
    block_count = 0
    pending = [(samples, _NO_PARENT, _BELOW)]
    while pending:
        points, parent, side = pending.pop()
        node = len(nodes)
        if parent != _NO_PARENT:
            nodes[parent][side] = node

        extent = np.ptp(points, axis=0) if len(points) > capacity else np.zeros(3)
        if not extent.any():
            nodes.append([0, 0, 0, 0, block_count])
            block_count += 1
            continue

        axis = int(extent.argmax())
        cut = _cut(points[:, axis], capacity)
        nodes.append([axis, cut, 0, 0, -1])
        is_below = points[:, axis] < cut
        pending.append((points[~is_below], node, _ABOVE))
        pending.append((points[is_below], node, _BELOW))

    columns = np.array(nodes, np.int32).T.copy()
    return dict(zip(_COLUMNS, columns, strict=True))


def _cut(coordinates: np.ndarray, capacity: int) -> int:
    """Return a cut near the median that leaves a whole number of blocks on each side, and neither side empty."""
    ordered = np.sort(coordinates)
    blocks = -(-len(ordered) // capacity)
    count_below = len(ordered) * (blocks // 2) // blocks
    return max(int(ordered[count_below]), int(ordered[0]) + 1)


def locate(tree: Table, points: np.ndarray) -> np.ndarray:
    """Return the block of each point."""
    nodes = np.stack([tree[name] for name in _COLUMNS], axis=1)
    leaves = np.flatnonzero(tree["block"] >= 0)
    nodes[leaves, _BELOW] = leaves  # a leaf leads to itself
    nodes[leaves, _ABOVE] = leaves
    return _descend(nodes, np.ascontiguousarray(points, np.int32))


@kernel
def _descend(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Move a batch of points down the tree one level at a time, until none moves.

    One point alone would wait for each node to load before it knew the next. In a batch those waits overlap.
    """
    blocks = np.empty(len(points), np.int32)
    current = np.empty(_BATCH, np.uint32)
    for start in range(0, len(points), _BATCH):
        batch = points[start : start + _BATCH]
        current[:] = 0
        moving = True
        while moving:
            moving = False
            for i in range(np.uint64(len(batch))):
                node = current[i]
                axis = np.uint32(nodes[node, _AXIS])
                is_above = batch[i, axis] >= nodes[node, _CUT]
                current[i] = nodes[node, np.uint32(_BELOW + is_above)]
                moving |= current[i] != node
        for i in range(len(batch)):
            blocks[start + i] = nodes[current[i], _BLOCK]
    return blocks
