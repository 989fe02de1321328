"""The hot path of pairing: each leaf of one packed R-tree is joined against another tree."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.spatial.packed import STACK, Tree, leaves_meeting, pack
from nanoatlas.spatial.reach import Reach

_INFINITY = 0x7FF0000000000000  # the bits of float infinity


class Sites(NamedTuple):
    """Terminals of one kind, as pairing sees them."""

    points: np.ndarray  # (n, 3) int32 nanometres
    owners: np.ndarray  # int32: the neuron's place in id order; breaks ties first
    ids: np.ndarray  # int64: the terminal's place in id order within its neuron; breaks ties next
    twins: np.ndarray  # int32: how many terminals of this neuron at this position come before it


def nearest(pre: Sites, post: Sites, reach: Reach, autapses: bool = False, threads: int = 1) -> np.ndarray:
    """For each postsynaptic site, the row of its presynaptic partner, or -1. The k-th twin takes the k-th nearest."""
    partners = np.full(len(post.points), -1, np.int32)

    def index(sites: Sites) -> tuple[Tree, np.ndarray]:
        tree = pack(sites.points)
        return tree, sites.owners.take(tree.order)

    with ThreadPoolExecutor(threads) as pool:
        each: Callable = pool.map if threads > 1 else map
        (sources, source_owners), (targets, target_owners) = each(index, (pre, post))
        twins = post.twins[targets.order] if post.twins.any() else post.twins
        source = (sources.low, source_owners, sources.order, pre.ids, sources.boxes, sources.children, sources.leaves)
        target = (targets.low, target_owners, targets.order, twins, targets.boxes, targets.children)
        cuts = np.linspace(0, targets.leaves, 1 + (1 if threads == 1 else 16 * threads)).astype(int).tolist()
        rule = (reach.axes, reach.weights, reach.limit, autapses)
        list(each(lambda first, stop: _join(source, target, rule, first, stop, partners), cuts, cuts[1:]))
    return partners


@kernel
def _join(source: tuple, target: tuple, rule: tuple, first: int, stop: int, partners: np.ndarray) -> None:
    """A leaf's few candidates are copied side by side, so that each of its sites tries them in vector steps."""
    points, owners, rows, ids, boxes, children, leaves = source
    seekers, seeker_owners, seeker_rows, twins, seeker_boxes, seeker_leaves = target
    axes, weights, limit, autapses = rule
    wx, wy, wz = weights[0], weights[1], weights[2]
    stack, query, found = np.empty(STACK, np.int32), np.empty(6, np.int64), np.empty(leaves + 1, np.int32)
    room, one = len(points) + 1, np.uint64(1)  # only the pages that get written take memory
    xs, ys, zs, costs = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    entries, whose = np.empty(room, np.uint64), np.empty(room, np.int64)
    ranks = costs.view(np.int64)  # costs are never negative, so their bits order as they do, and integers vectorise
    for leaf in range(first, stop):
        for axis in range(3):
            query[axis] = seeker_boxes[leaf, axis] - axes[axis]
            query[axis + 3] = seeker_boxes[leaf, axis + 3] + axes[axis]
        x0, y0, z0, x1, y1, z1 = query[0], query[1], query[2], query[3], query[4], query[5]
        count = np.uint64(0)
        for k in range(leaves_meeting(boxes, children, leaves, query, stack, found)):
            for i in range(np.uint64(children[found[k], 0]), np.uint64(children[found[k], 1])):
                x, y, z = points[i, 0], points[i, 1], points[i, 2]
                entries[count] = i
                count += one & np.uint64((x >= x0) & (x <= x1) & (y >= y0) & (y <= y1) & (z >= z0) & (z <= z1))
        for j in range(count):
            i = entries[j]
            xs[j], ys[j], zs[j], whose[j] = points[i, 0], points[i, 1], points[i, 2], owners[i]
        for seeker in range(np.uint64(seeker_leaves[leaf, 0]), np.uint64(seeker_leaves[leaf, 1])):
            sx, sy, sz = float(seekers[seeker, 0]), float(seekers[seeker, 1]), float(seekers[seeker, 2])
            shunned = -1 if autapses else seeker_owners[seeker]
            for j in range(count):
                cost = wx * (xs[j] - sx) ** 2 + wy * (ys[j] - sy) ** 2 + wz * (zs[j] - sz) ** 2
                costs[j] = cost if (cost <= limit) & (whose[j] != shunned) else np.inf
            for turn in range(twins[seeker] + 1):
                least, best, ties = _INFINITY, 0, 0
                for j in range(count):
                    least = min(least, ranks[j])
                if least == _INFINITY:
                    break
                for j in range(count):
                    best, ties = best + np.int64(j) * (ranks[j] == least), ties + (ranks[j] == least)
                if ties > 1:
                    best = _first_by_id(ranks[:count], least, whose, entries, rows, ids)
                costs[best] = np.inf
                if turn == twins[seeker]:
                    partners[seeker_rows[seeker]] = rows[entries[best]]


@kernel
def _first_by_id(
    ranks: np.ndarray, least: int, whose: np.ndarray, entries: np.ndarray, rows: np.ndarray, ids: np.ndarray
) -> int:
    best = -1
    for j in range(len(ranks)):
        if ranks[j] == least and (
            best < 0 or (whose[j], ids[rows[entries[j]]]) < (whose[best], ids[rows[entries[best]]])
        ):
            best = j
    return best
