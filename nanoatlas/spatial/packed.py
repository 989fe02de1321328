"""A static R-tree, packed in Morton order: up to 16 entries a leaf, and 16 children a node.

Leaves and nodes end where the curve makes its widest jump, so their boxes are tight and seldom overlap. The tree is
written here because every block builds its own, and SciPy's cKDTree and rtree take several times as long to build and
search: see benchmarks/pairing.py.

Kernels count rows in unsigned integers, which spares them numba's check for negative indices.
"""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import inline, kernel
from nanoatlas.core.radix import sort_integers
from nanoatlas.spatial.vectors import corners_of, xyz_at

LEAF = 16  # the most entries of a leaf, and children of a node
STACK = 24 * LEAF  # the most nodes that a search has still to visit

_FEWEST = 4  # in each leaf or node but the last, which bounds the height of the tree
_BEYOND = 2**31  # any coordinate
_WORD_BITS = 63


class Tree(NamedTuple):
    """An R-tree as plain arrays, which kernels take as they are."""

    order: np.ndarray  # the caller's row of each entry
    low: np.ndarray  # (n, 3) int32, in the tree's order
    high: np.ndarray  # the same array as `low` if the entries are points
    boxes: np.ndarray  # (nodes, 6): the leaves, then each level above them, and the root last
    children: np.ndarray  # (nodes, 2): the first and the past-the-last child, or for a leaf, entry
    leaves: int


def pack(low: np.ndarray, high: np.ndarray | None = None) -> Tree:
    """Return a tree of points, or of the closed boxes from `low` to `high`, in whole nanometres."""
    low = np.ascontiguousarray(low, np.int32)
    centres = low if high is None else (low + high) // 2
    keys, row_bits = _sorted_keys(centres)
    children, leaves = _group(keys, row_bits)
    order = _rows_of(keys, row_bits)
    low = low.take(order, axis=0)
    high = low if high is None else np.asarray(high, np.int32).take(order, axis=0)
    return Tree(order, low, high, _node_boxes(low, high, children, leaves), children, leaves)


def morton_order(points: np.ndarray) -> np.ndarray:
    """Return the rows of the points in their order along a space-filling curve."""
    keys, row_bits = _sorted_keys(points)
    return _rows_of(keys, row_bits)


def overlaps(tree: Tree, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the query's row and the indexed row of every two closed boxes that meet, in the order of the queries."""
    queries = np.hstack([low, high]).astype(np.int64)
    query_rows, entries = _overlaps(tree.low, tree.high, tree.boxes, tree.children, tree.leaves, queries)
    return query_rows, tree.order[entries]


def _sorted_keys(points: np.ndarray) -> tuple[np.ndarray, int]:
    """Return a word for each point, sorted, and how many of its low bits hold the point's row.

    Morton code and row share one word, because plain words sort fastest.
    """
    row_bits = max(len(points).bit_length(), 1)
    keys = _morton_keys(np.ascontiguousarray(points, np.int32), row_bits)
    return sort_integers(keys, row_bits), row_bits


def _rows_of(keys: np.ndarray, row_bits: int) -> np.ndarray:
    """Cut the keys down to their rows, in place."""
    keys &= (1 << row_bits) - 1
    return keys


@inline
def _spread(bits: int) -> int:
    """Put two zero bits between each two of 21 bits."""
    bits = (bits | bits << 32) & 0x1F00000000FFFF
    bits = (bits | bits << 16) & 0x1F0000FF0000FF
    bits = (bits | bits << 8) & 0x100F00F00F00F00F
    bits = (bits | bits << 4) & 0x10C30C30C30C30C3
    return (bits | bits << 2) & 0x1249249249249249


@inline
def _box_around(lows: np.ndarray, highs: np.ndarray, high_column: int, start: int, stop: int) -> tuple:
    """Return the box around some rows. Their high corners begin in the column `high_column` of `highs`."""
    low_x = low_y = low_z = _BEYOND
    high_x = high_y = high_z = -_BEYOND
    for row in range(np.uint64(start), np.uint64(stop)):
        low_x = min(low_x, lows[row, 0])
        low_y = min(low_y, lows[row, 1])
        low_z = min(low_z, lows[row, 2])
        high_x = max(high_x, highs[row, high_column])
        high_y = max(high_y, highs[row, high_column + 1])
        high_z = max(high_z, highs[row, high_column + 2])
    return low_x, low_y, low_z, high_x, high_y, high_z


@kernel
def _morton_keys(points: np.ndarray, row_bits: int) -> np.ndarray:
    """Interleave the bits of x, y and z, measured from the points' low corner, and append the row.

    Coordinates first lose as many low bits as it takes for all three to fit beside the row in one word.
    """
    low_x, low_y, low_z, high_x, high_y, high_z = _box_around(points, points, 0, 0, len(points))
    extent = max(high_x - low_x, high_y - low_y, high_z - low_z)
    cells_per_axis = 1 << (_WORD_BITS - row_bits) // 3
    shift = 0
    while extent >> shift >= cells_per_axis:
        shift += 1

    keys = np.empty(len(points), np.int64)
    for row in range(len(points)):
        x, y, z = xyz_at(points, row)
        code = _spread((x - low_x) >> shift)
        code |= _spread((y - low_y) >> shift) << 1
        code |= _spread((z - low_z) >> shift) << 2
        keys[row] = code << row_bits | row
    return keys


@kernel
def _group(keys: np.ndarray, row_bits: int) -> tuple[np.ndarray, int]:
    """Group sorted keys into leaves, and then each level into the next, until one node is left.

    A group takes from 4 to 16 members, and ends where two neighbouring keys differ in the highest bits. Returns the
    children of every node, and the number of leaves.
    """
    room = len(keys) // (_FEWEST - 1) + 32
    children = np.empty((room, 2), np.int32)
    first_keys = np.empty(room, np.int64)
    last_keys = np.empty(room, np.int64)
    members_first_keys = keys
    members_last_keys = keys
    count = 0
    leaves = 0
    start = 0
    end = len(keys)
    while start < end:
        level_start = count
        while start < end:
            stop = end
            if end - start > LEAF:
                widest_jump = -1
                for cut in range(start + _FEWEST, start + LEAF + 1):
                    jump = (members_last_keys[cut - 1] ^ members_first_keys[cut]) >> row_bits
                    stop = cut if jump >= widest_jump else stop
                    widest_jump = max(widest_jump, jump)
            children[count, 0] = start
            children[count, 1] = stop
            first_keys[count] = members_first_keys[start]
            last_keys[count] = members_last_keys[stop - 1]
            count += 1
            start = stop
        if leaves == 0:
            leaves = count
        if count - level_start == 1:
            break
        members_first_keys = first_keys
        members_last_keys = last_keys
        start = level_start
        end = count
    return children[:count], leaves


@kernel
def _node_boxes(low: np.ndarray, high: np.ndarray, children: np.ndarray, leaves: int) -> np.ndarray:
    """Put a box around each leaf's entries, and then around each node's children, which come before it."""
    boxes = np.empty((len(children), 6), np.int32)
    for node in range(len(children)):
        start = children[node, 0]
        stop = children[node, 1]
        box = _box_around(low, high, 0, start, stop) if node < leaves else _box_around(boxes, boxes, 3, start, stop)
        for column, value in enumerate(box):
            boxes[node, column] = value
    return boxes


@kernel
def leaves_meeting(
    boxes: np.ndarray, children: np.ndarray, leaves: int, query: np.ndarray, stack: np.ndarray, found: np.ndarray
) -> int:
    """Walk the tree depth first from its root, into each node that meets the box `query`.

    The leaves that meet it go into `found`, and their count is returned. A node is always written, and kept by adding
    the test's result to the count, because a branch there would be mispredicted half of the time.
    """
    (low_x, low_y, low_z), (high_x, high_y, high_z) = corners_of(query)
    count = 0
    depth = 0
    start = max(len(boxes) - 1, 0)
    stop = len(boxes)
    while True:
        for node in range(np.uint64(start), np.uint64(stop)):
            meets = (boxes[node, 0] <= high_x) & (boxes[node, 3] >= low_x)
            meets &= (boxes[node, 1] <= high_y) & (boxes[node, 4] >= low_y)
            meets &= (boxes[node, 2] <= high_z) & (boxes[node, 5] >= low_z)
            if start < leaves:
                found[count] = node
                count += meets
            else:
                stack[depth] = node
                depth += meets
        if depth == 0:
            return count
        depth -= 1
        start = children[stack[depth], 0]
        stop = children[stack[depth], 1]


@kernel
def _overlaps(
    low: np.ndarray, high: np.ndarray, boxes: np.ndarray, children: np.ndarray, leaves: int, queries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the leaves that meet each query, and test their entries. The result doubles its room when it runs short."""
    stack = np.empty(STACK, np.int32)
    found = np.empty(leaves + 1, np.int32)
    query_rows = np.empty(LEAF * (len(queries) + 1), np.int64)  # only the pages that get written take memory
    entries = np.empty_like(query_rows)
    count = 0
    for row in range(len(queries)):
        query = queries[row]
        (low_x, low_y, low_z), (high_x, high_y, high_z) = corners_of(query)
        leaf_count = leaves_meeting(boxes, children, leaves, query, stack, found)
        while count + leaf_count * LEAF >= len(entries):
            query_rows = np.concatenate((query_rows, query_rows))
            entries = np.concatenate((entries, entries))
        for leaf in found[:leaf_count]:
            for entry in range(np.uint64(children[leaf, 0]), np.uint64(children[leaf, 1])):
                meets = (low[entry, 0] <= high_x) & (high[entry, 0] >= low_x)
                meets &= (low[entry, 1] <= high_y) & (high[entry, 1] >= low_y)
                meets &= (low[entry, 2] <= high_z) & (high[entry, 2] >= low_z)
                query_rows[np.uint64(count)] = row
                entries[np.uint64(count)] = entry
                count += meets
    return query_rows[:count], entries[:count]
