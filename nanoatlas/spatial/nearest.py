"""The hot path of pairing: each leaf of one packed R-tree is joined against another tree."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.spatial.packed import LEAF, STACK, Tree, leaves_meeting, pack
from nanoatlas.spatial.reach import Reach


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
        return tree, sites.owners[tree.order]

    with ThreadPoolExecutor(threads) as pool:
        (sources, source_owners), (targets, target_owners) = pool.map(index, (pre, post))
        twins = post.twins[targets.order] if post.twins.any() else post.twins
        source = (sources.low, source_owners, sources.order, pre.ids, sources.boxes, sources.children, sources.leaves)
        target = (targets.low, target_owners, targets.order, twins, targets.boxes)
        cuts = np.linspace(0, targets.leaves, 1 + (1 if threads == 1 else 16 * threads)).astype(int).tolist()
        rule = (reach.axes, reach.weights, reach.limit, autapses)
        list(pool.map(lambda first, stop: _join(source, target, rule, first, stop, partners), cuts, cuts[1:]))
    return partners


@kernel
def _join(source: tuple, target: tuple, rule: tuple, first: int, stop: int, partners: np.ndarray) -> None:
    points, owners, rows, ids, boxes, children, leaves = source
    seekers, seeker_owners, seeker_rows, twins, seeker_boxes = target
    axes, weights, limit, autapses = rule
    wx, wy, wz, rx, ry, rz = weights[0], weights[1], weights[2], axes[0], axes[1], axes[2]
    stack, query = np.empty(STACK, np.int32), np.empty(6, np.int64)
    found, close = np.empty(leaves + 1, np.int32), np.empty(leaves + 1, np.int32)
    for leaf in range(first, stop):
        for axis in range(3):
            query[axis] = seeker_boxes[leaf, axis] - axes[axis]
            query[axis + 3] = seeker_boxes[leaf, axis + 3] + axes[axis]
        hits = leaves_meeting(boxes, children, leaves, query, stack, found)
        for seeker in range(leaf * LEAF, min(leaf * LEAF + LEAF, len(seekers))):
            x, y, z = seekers[seeker, 0], seekers[seeker, 1], seekers[seeker, 2]
            count = 0
            for k in range(hits):
                node = found[k]
                meets = (boxes[node, 0] <= x + rx) & (boxes[node, 1] <= y + ry) & (boxes[node, 2] <= z + rz)
                meets &= (boxes[node, 3] >= x - rx) & (boxes[node, 4] >= y - ry) & (boxes[node, 5] >= z - rz)
                close[count] = node
                count += meets
            shunned = -1 if autapses else seeker_owners[seeker]
            best, best_cost = -1, -1.0
            for _ in range(twins[seeker] + 1):
                taken, taken_cost, best, best_cost = best, best_cost, -1, limit
                for k in range(count):
                    for i in range(children[close[k], 0], children[close[k], 1]):
                        dx, dy, dz = float(points[i, 0] - x), float(points[i, 1] - y), float(points[i, 2] - z)
                        cost = wx * (dx * dx) + wy * (dy * dy) + wz * (dz * dz)
                        if cost > best_cost or cost < taken_cost or owners[i] == shunned:
                            continue
                        if cost == taken_cost and (owners[i], ids[rows[i]]) <= (owners[taken], ids[rows[taken]]):
                            continue
                        if best < 0 or cost < best_cost or (owners[i], ids[rows[i]]) < (owners[best], ids[rows[best]]):
                            best, best_cost = i, cost
                if best < 0:
                    break
            if best >= 0:
                partners[seeker_rows[seeker]] = rows[best]
