"""A static R-tree, packed in Morton order: up to 16 entries a leaf, and 16 children a node.

Leaves and nodes end where the curve makes its widest jump, so their boxes are tight and seldom overlap.
"""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import inline, kernel

LEAF = 16
_FEWEST = 4  # in a leaf or a node, but the last; this bounds the height of the tree
STACK = 24 * LEAF


class Tree(NamedTuple):
    order: np.ndarray  # the caller's row of each entry
    low: np.ndarray  # (n, 3) int32, in tree order
    high: np.ndarray  # the same array as `low` for points
    boxes: np.ndarray  # (nodes, 6): the leaves, then each level above them, the root last
    children: np.ndarray  # (nodes, 2): first and past-the-last child; for a leaf, its entries
    leaves: int


def pack(low: np.ndarray, high: np.ndarray | None = None) -> Tree:
    """Index points, or the closed boxes from `low` to `high`, in whole nanometres."""
    low = np.ascontiguousarray(low, np.int32)
    keys, row_bits = _sorted_keys(low if high is None else (low + high) // 2)
    children, leaves = _group(keys, row_bits)
    keys &= (1 << row_bits) - 1
    low = np.take(low, keys, axis=0)
    high = low if high is None else np.take(np.asarray(high, np.int32), keys, axis=0)
    return Tree(keys, low, high, _boxes(low, high, children, leaves), children, leaves)


def morton_order(points: np.ndarray) -> np.ndarray:
    """Rows along a space-filling curve."""
    keys, row_bits = _sorted_keys(points)
    return keys & (1 << row_bits) - 1


def _sorted_keys(points: np.ndarray) -> tuple[np.ndarray, int]:
    """Key and row share one word, because numpy sorts plain words fastest."""
    row_bits = max(len(points).bit_length(), 1)
    keys = _morton_keys(np.ascontiguousarray(points, np.int32), row_bits)
    keys.sort()
    return keys, row_bits


def overlaps(tree: Tree, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (query row, indexed row) whose closed boxes meet, in the order of the queries."""
    queries = np.hstack([low, high]).astype(np.int64)
    query, entry = _overlaps(tree.low, tree.high, tree.boxes, tree.children, tree.leaves, queries)
    return query, tree.order[entry]


@inline
def _spread(v: int) -> int:
    v = (v | v << 32) & 0x1F00000000FFFF
    v = (v | v << 16) & 0x1F0000FF0000FF
    v = (v | v << 8) & 0x100F00F00F00F00F
    v = (v | v << 4) & 0x10C30C30C30C30C3
    return (v | v << 2) & 0x1249249249249249


@kernel
def _morton_keys(points: np.ndarray, row_bits: int) -> np.ndarray:
    x0 = y0 = z0 = 2**31
    x1 = y1 = z1 = -(2**31)
    for i in range(len(points)):
        x0, y0, z0 = min(x0, points[i, 0]), min(y0, points[i, 1]), min(z0, points[i, 2])
        x1, y1, z1 = max(x1, points[i, 0]), max(y1, points[i, 1]), max(z1, points[i, 2])
    shift = 0
    while max(x1 - x0, y1 - y0, z1 - z0) >> shift >= 1 << (63 - row_bits) // 3:
        shift += 1
    keys = np.empty(len(points), np.int64)
    for i in range(len(points)):
        x, y, z = (points[i, 0] - x0) >> shift, (points[i, 1] - y0) >> shift, (points[i, 2] - z0) >> shift
        keys[i] = (_spread(x) | _spread(y) << 1 | _spread(z) << 2) << row_bits | i
    return keys


@kernel
def _group(keys: np.ndarray, row_bits: int) -> tuple[np.ndarray, int]:
    """The children of every node, level by level, and the number of leaves."""
    most = len(keys) // (_FEWEST - 1) + 32
    children, firsts, lasts = np.empty((most, 2), np.int32), np.empty(most, np.int64), np.empty(most, np.int64)
    count, leaves, start, end, below_first, below_last = 0, 0, 0, len(keys), keys, keys
    while start < end:
        level = count
        while start < end:
            stop, widest = end, -1
            for cut in range(start + _FEWEST, start + LEAF + 1) if end - start > LEAF else range(0, 0):
                jump = (below_last[cut - 1] ^ below_first[cut]) >> row_bits
                stop, widest = (cut, jump) if jump >= widest else (stop, widest)
            children[count, 0], children[count, 1] = start, stop
            firsts[count], lasts[count] = below_first[start], below_last[stop - 1]
            count, start = count + 1, stop
        leaves, below_first, below_last = leaves or count, firsts, lasts
        start, end = level, count if count - level > 1 else level
    return children[:count], leaves


@kernel
def _boxes(low: np.ndarray, high: np.ndarray, children: np.ndarray, leaves: int) -> np.ndarray:
    boxes = np.empty((len(children), 6), np.int32)
    for node in range(len(children)):
        lows, highs, at = (low, high, 0) if node < leaves else (boxes, boxes, 3)
        x0 = y0 = z0 = 2**31
        x1 = y1 = z1 = -(2**31)
        for i in range(np.uint64(children[node, 0]), np.uint64(children[node, 1])):
            x0, y0, z0 = min(x0, lows[i, 0]), min(y0, lows[i, 1]), min(z0, lows[i, 2])
            x1, y1, z1 = max(x1, highs[i, at]), max(y1, highs[i, at + 1]), max(z1, highs[i, at + 2])
        for column, value in enumerate((x0, y0, z0, x1, y1, z1)):
            boxes[node, column] = value
    return boxes


@kernel
def leaves_meeting(
    boxes: np.ndarray, children: np.ndarray, leaves: int, query: np.ndarray, stack: np.ndarray, found: np.ndarray
) -> int:
    """Put the leaves that meet the box `query` into `found`, and return their count."""
    x0, y0, z0, x1, y1, z1 = query[0], query[1], query[2], query[3], query[4], query[5]
    count, depth = 0, 0
    start, stop = max(len(boxes) - 1, 0), len(boxes)
    while True:
        for node in range(np.uint64(start), np.uint64(stop)):  # unsigned: no checks for wrap-around
            meets = (boxes[node, 0] <= x1) & (boxes[node, 1] <= y1) & (boxes[node, 2] <= z1)
            meets &= (boxes[node, 3] >= x0) & (boxes[node, 4] >= y0) & (boxes[node, 5] >= z0)
            # Written either way and kept by counting: a branch here would be mispredicted half of the time.
            if start < leaves:
                found[count] = node
                count += meets
            else:
                stack[depth] = node
                depth += meets
        if depth == 0:
            return count
        depth -= 1
        start, stop = children[stack[depth], 0], children[stack[depth], 1]


@kernel
def _overlaps(
    low: np.ndarray, high: np.ndarray, boxes: np.ndarray, children: np.ndarray, leaves: int, queries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    stack, found = np.empty(STACK, np.int32), np.empty(leaves + 1, np.int32)
    rows, entries, count = np.empty(1024, np.int64), np.empty(1024, np.int64), 0
    for row in range(len(queries)):
        query = queries[row]
        hits = leaves_meeting(boxes, children, leaves, query, stack, found)
        while count + hits * LEAF >= len(rows):
            rows, entries = np.concatenate((rows, rows)), np.concatenate((entries, entries))
        for leaf in found[:hits]:
            for entry in range(children[leaf, 0], children[leaf, 1]):
                meets = True
                for axis in range(3):
                    meets &= (low[entry, axis] <= query[axis + 3]) & (high[entry, axis] >= query[axis])
                rows[count], entries[count] = row, entry
                count += meets
    return rows[:count], entries[:count]
