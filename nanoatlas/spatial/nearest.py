"""The hot path of pairing: the nearest presynaptic terminal of each postsynaptic one, by joining two R-trees."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.spatial.packed import STACK, Tree, leaves_meeting, pack
from nanoatlas.spatial.reach import Reach
from nanoatlas.spatial.vectors import corners_of, xyz_at, xyz_of

UNPAIRED = -1

_NO_OWNER = -1
_INFINITY_BITS = 0x7FF0000000000000
_SHARES_PER_THREAD = 16  # so that a thread with dense leaves does not hold up the others


class TerminalSet(NamedTuple):
    """Terminals of one kind, as pairing sees them."""

    points: np.ndarray  # (n, 3) int32 nanometres
    owners: np.ndarray  # int32: the neuron's place in id order, which breaks ties first
    ids: np.ndarray  # int64: the terminal's place in id order within its neuron, which breaks ties next
    duplicate_ranks: np.ndarray  # int32: how many terminals of this neuron at this position come before it


def nearest(pre: TerminalSet, post: TerminalSet, reach: Reach, autapses: bool = False, threads: int = 1) -> np.ndarray:
    """Return the row of each postsynaptic terminal's partner, or UNPAIRED.

    Postsynaptic terminals of one neuron at one position take different partners: the k-th takes the k-th nearest.
    """
    partners = np.full(len(post.points), UNPAIRED, np.int32)
    with ThreadPoolExecutor(threads) as pool:
        run_each = pool.map if threads > 1 else map
        (pre_tree, pre_owners), (post_tree, post_owners) = run_each(_indexed, (pre, post))
        ranks = post.duplicate_ranks
        if ranks.any():
            ranks = ranks[post_tree.order]
        pre_side = (pre_tree, pre_owners, pre.ids)
        post_side = (post_tree, post_owners, ranks)
        rule = (reach.axes, reach.weights, reach.limit, autapses)

        def join(leaves: tuple[int, int]) -> None:
            _join(pre_side, post_side, rule, *leaves, partners)

        shares = 1 if threads == 1 else _SHARES_PER_THREAD * threads
        cuts = np.linspace(0, post_tree.leaves, shares + 1).astype(int)
        list(run_each(join, pairwise(cuts.tolist())))
    return partners


def _indexed(terminals: TerminalSet) -> tuple[Tree, np.ndarray]:
    """Return the terminals' tree, and their owners in its order."""
    tree = pack(terminals.points)
    return tree, terminals.owners.take(tree.order)


@kernel
def _join(pre_side: tuple, post_side: tuple, rule: tuple, first_leaf: int, stop_leaf: int, out: np.ndarray) -> None:
    """For each leaf of postsynaptic terminals, gather the presynaptic ones within reach of its box, once.

    These few candidates are copied side by side, so that each terminal of the leaf tries them all in vector steps.
    Costs are never negative, so their bits order as they do, and the least is sought among those integers, which
    vectorise where floats do not.
    """
    pre_tree, pre_owners, pre_ids = pre_side
    post_tree, post_owners, duplicate_ranks = post_side
    axes, weights, limit, autapses = rule
    weight_x, weight_y, weight_z = xyz_of(weights)
    pre_rows, pre_points, _, pre_boxes, pre_children, pre_leaves = pre_tree
    post_rows, post_points, _, post_boxes, post_children, _ = post_tree

    stack = np.empty(STACK, np.int32)
    query = np.empty(6, np.int64)
    found_leaves = np.empty(pre_leaves + 1, np.int32)
    room = len(pre_points) + 1  # only the pages that get written take memory
    entries = np.empty(room, np.uint64)
    owners = np.empty(room, np.int64)
    xs = np.empty(room)
    ys = np.empty(room)
    zs = np.empty(room)
    costs = np.empty(room)
    cost_bits = costs.view(np.int64)

    for leaf in range(first_leaf, stop_leaf):
        for axis in range(3):
            query[axis] = post_boxes[leaf, axis] - axes[axis]
            query[axis + 3] = post_boxes[leaf, axis + 3] + axes[axis]
        (low_x, low_y, low_z), (high_x, high_y, high_z) = corners_of(query)

        count = np.uint64(0)
        for k in range(leaves_meeting(pre_boxes, pre_children, pre_leaves, query, stack, found_leaves)):
            pre_leaf = found_leaves[k]
            for entry in range(np.uint64(pre_children[pre_leaf, 0]), np.uint64(pre_children[pre_leaf, 1])):
                x, y, z = xyz_at(pre_points, entry)
                inside = (x >= low_x) & (x <= high_x)
                inside &= (y >= low_y) & (y <= high_y)
                inside &= (z >= low_z) & (z <= high_z)
                entries[count] = entry
                count += np.uint64(1) & np.uint64(inside)
        for j in range(count):
            xs[j], ys[j], zs[j] = xyz_at(pre_points, entries[j])
            owners[j] = pre_owners[entries[j]]

        for post in range(np.uint64(post_children[leaf, 0]), np.uint64(post_children[leaf, 1])):
            post_x = float(post_points[post, 0])
            post_y = float(post_points[post, 1])
            post_z = float(post_points[post, 2])
            excluded_owner = _NO_OWNER if autapses else post_owners[post]
            for j in range(count):
                cost = weight_x * (xs[j] - post_x) ** 2
                cost += weight_y * (ys[j] - post_y) ** 2
                cost += weight_z * (zs[j] - post_z) ** 2
                allowed = (cost <= limit) & (owners[j] != excluded_owner)
                costs[j] = cost if allowed else np.inf

            for turn in range(duplicate_ranks[post] + 1):
                least = _INFINITY_BITS
                for j in range(count):
                    least = min(least, cost_bits[j])
                if least == _INFINITY_BITS:
                    break
                best = 0
                ties = 0
                for j in range(count):
                    is_least = cost_bits[j] == least
                    best += np.int64(j) * is_least
                    ties += is_least
                if ties > 1:
                    best = _first_by_id(cost_bits[:count], least, owners, entries, pre_rows, pre_ids)
                costs[best] = np.inf
                if turn == duplicate_ranks[post]:
                    out[post_rows[post]] = pre_rows[entries[best]]


@kernel
def _first_by_id(
    cost_bits: np.ndarray, least: int, owners: np.ndarray, entries: np.ndarray, rows: np.ndarray, ids: np.ndarray
) -> int:
    """Among the candidates of least cost, find the one with the lowest neuron id, and then the lowest terminal id."""
    best = -1
    best_key = (0, 0)
    for j in range(len(cost_bits)):
        if cost_bits[j] != least:
            continue
        key = (owners[j], ids[rows[entries[j]]])
        if best < 0 or key < best_key:
            best = j
            best_key = key
    return best
