"""A bounded sample of a store's postsynaptic terminals, in a few patches of tissue.

A patch is the terminals nearest to some point, and the points derive from the box around all terminals. So a sample
reads few blocks, and yet does not depend on where the blocks end.
"""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, concat, distinct, take, xyz
from nanoatlas.core.ids import mix
from nanoatlas.pairing.halo import within
from nanoatlas.spatial.nearest import UNPAIRED, TerminalSet, nearest
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.reach import Reach
from nanoatlas.store.schema import TERMINAL
from nanoatlas.store.snapshot import Snapshot

PATCHES = 8

_POSITION = ("x", "y", "z")
_EVEN_STEPS = np.array([0.8191725, 0.6710436, 0.5497005])  # multiples of this spread evenly over the unit cube


@dataclass(frozen=True)
class Sample:
    """Some balls of tissue.

    Attributes:
        centres: The middle of each ball.
        squared_radii: The size of each. A store that is sampled whole has one ball without bounds.
        post: The postsynaptic terminals inside them.
    """

    centres: np.ndarray
    squared_radii: np.ndarray
    post: Table

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Mark the points that lie in any of the balls."""
        return _in_balls(points, self.centres, self.squared_radii)


def choose_sample(snapshot: Snapshot, count: int, patches: int = PATCHES) -> Sample:
    """Return about `count` postsynaptic terminals, or all if the store has no more."""
    filled = np.flatnonzero(snapshot.blocks["post_count"])
    if snapshot.blocks["post_count"].sum() <= count:
        post = concat([TERMINAL.empty(), *(_read(snapshot, "post", block) for block in filled.tolist())])
        return Sample(np.zeros((1, 3)), np.array([np.inf]), post)

    low, high = post_box(snapshot)
    centres = np.empty((patches, 3))
    squared_radii = np.empty(patches)
    blocks: set[int] = set()
    for patch in range(patches):
        start = np.rint(low + (high - low) * ((0.5 + patch * _EVEN_STEPS) % 1))
        # The start may lie outside the tissue, so the patch moves to the middle of what is nearest to it.
        nearby, _ = _nearest_post(snapshot, start, count // patches)
        centres[patch] = np.median(nearby, axis=0)
        points, read = _nearest_post(snapshot, centres[patch], count // patches)
        squared_radii[patch] = _squared_distances(points, centres[patch]).max()
        blocks.update(read)

    parts = []
    for block in sorted(blocks):
        post = _read(snapshot, "post", block)
        parts.append(take(post, _in_balls(xyz(post), centres, squared_radii)))
    return Sample(centres, squared_radii, concat(parts))


def post_box(snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of the box around all postsynaptic terminals."""
    lows, highs = snapshot.bounds("post")
    return lows.min(axis=0).astype(np.int64), highs.max(axis=0).astype(np.int64)


def terminals_near(snapshot: Snapshot, side: str, points: np.ndarray, margin: int) -> Table:
    """Return the "pre" or "post" terminals that lie within a margin of any of the points."""
    lows, highs = snapshot.bounds(side)
    filled = np.flatnonzero(snapshot.blocks[f"{side}_count"])
    lows = lows[filled].astype(np.int64) - margin
    highs = highs[filled].astype(np.int64) + margin
    near_blocks, point_rows = overlaps(pack(points), lows, highs)

    parts = [TERMINAL.empty()]
    for place in distinct(near_blocks).tolist():
        around = points[point_rows[near_blocks == place]].astype(np.int64)
        terminals = _read(snapshot, side, int(filled[place]))
        terminals = take(terminals, within(terminals, around.min(axis=0) - margin, around.max(axis=0) + margin))
        neighbours = nearest(_bare(around), _bare(xyz(terminals)), Reach((margin,) * 3), autapses=True)
        parts.append(take(terminals, neighbours != UNPAIRED))
    return concat(parts)


def thinned(points: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` of the points, chosen by position and not by order."""
    order = np.argsort(mix(*points.T))
    return points[order[:count]]


def shifted(points: np.ndarray, turn: int, length: int, box: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return the points, each moved by `length` in a direction that derives from its position and from `turn`.

    A shift turns back along any axis on which it would leave the box, where chance would find nothing.
    """
    bits = mix(*points.T, np.full(len(points), turn))
    height = (bits >> np.uint64(32)) / 2**31 - 1
    angle = (bits & np.uint64(2**32 - 1)) / 2**31 * np.pi
    from_axis = np.sqrt(1 - height**2)
    directions = np.column_stack([from_axis * np.cos(angle), from_axis * np.sin(angle), height])
    shifts = np.rint(length * directions).astype(np.int64)

    low, high = box
    moved = points + shifts
    leaves = (moved < low) | (moved > high)
    return np.where(leaves, points - shifts, moved).clip(low, high)


def _read(snapshot: Snapshot, side: str, block: int) -> Table:
    return snapshot.block(side, block, columns=tuple(TERMINAL))


def _bare(points: np.ndarray) -> TerminalSet:
    zeros = np.zeros(len(points), np.int32)
    return TerminalSet(points, zeros, zeros.astype(np.int64), zeros)


def _squared_distances(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    squares = (points - centre) ** 2
    return squares[:, 0] + squares[:, 1] + squares[:, 2]


def _in_balls(points: np.ndarray, centres: np.ndarray, squared_radii: np.ndarray) -> np.ndarray:
    inside = np.zeros(len(points), bool)
    for centre, squared_radius in zip(centres, squared_radii, strict=True):
        inside |= _squared_distances(points, centre) <= squared_radius
    return inside


def _nearest_post(snapshot: Snapshot, centre: np.ndarray, count: int) -> tuple[np.ndarray, list[int]]:
    """Return the positions of the `count` postsynaptic terminals nearest a point, ties too, and the blocks read."""
    filled = np.flatnonzero(snapshot.blocks["post_count"])
    lows, highs = snapshot.bounds("post")
    to_blocks = _squared_distances(centre.clip(lows[filled], highs[filled]), centre)

    points = np.zeros((0, 3), np.int32)
    bound = np.inf
    read = []
    for place in np.argsort(to_blocks):
        if to_blocks[place] > bound:
            break
        read.append(int(filled[place]))
        points = np.concatenate([points, xyz(snapshot.block("post", read[-1], columns=_POSITION))])
        if len(points) >= count:
            distances = _squared_distances(points, centre)
            bound = np.partition(distances, count - 1)[count - 1]
            points = points[distances <= bound]
    return points, read
