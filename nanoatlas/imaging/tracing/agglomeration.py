"""Merging the fragments of a watershed into cells, across the walls that are too faint to be membranes."""

import heapq
from collections import defaultdict
from dataclasses import dataclass

import numpy as np


@dataclass
class _Wall:
    """Where two fragments touch: the summed strength of membrane there, and the number of voxel faces."""

    total: float = 0.0
    area: int = 0

    @property
    def strength(self) -> float:
        return self.total / self.area


_Walls = dict[int, dict[int, _Wall]]
"""For each fragment, its wall with each neighbour. Both neighbours share one `_Wall`."""


def agglomerate(fragments: np.ndarray, membrane: np.ndarray, least_strength: float) -> np.ndarray:
    """Return the cell of each fragment. The faintest wall falls first, and walls that then become one are averaged."""
    walls = _walls_between(fragments, membrane)
    queue = []
    for fragment, neighbours in walls.items():
        queue += [(wall.strength, fragment, other) for other, wall in neighbours.items() if fragment < other]
    heapq.heapify(queue)

    merges = []
    while queue and queue[0][0] < least_strength:
        strength, kept, absorbed = heapq.heappop(queue)
        wall = walls[kept].get(absorbed)
        if wall is None or wall.strength != strength:  # an earlier merge has changed it
            continue
        absorbed, kept = sorted((absorbed, kept), key=lambda fragment: len(walls[fragment]))
        merges.append((kept, absorbed))
        for neighbour in _absorb(walls, kept, absorbed):
            heapq.heappush(queue, (walls[kept][neighbour].strength, kept, neighbour))

    cells = np.arange(fragments.max() + 1, dtype=np.int32)
    for kept, absorbed in reversed(merges):
        cells[absorbed] = cells[kept]
    return cells


def _absorb(walls: _Walls, kept: int, absorbed: int) -> list[int]:
    """Give the walls of one fragment to another. Return the neighbours whose walls have changed."""
    inherited = walls.pop(absorbed)
    del inherited[kept]
    del walls[kept][absorbed]
    for neighbour, wall in inherited.items():
        del walls[neighbour][absorbed]
        joint = walls[kept].setdefault(neighbour, _Wall())
        joint.total += wall.total
        joint.area += wall.area
        walls[neighbour][kept] = joint
    return list(inherited)


def _walls_between(fragments: np.ndarray, membrane: np.ndarray) -> _Walls:
    pair_keys = []
    strengths = []
    for axis in range(3):
        numbers = np.moveaxis(fragments, axis, 0)
        values = np.moveaxis(membrane, axis, 0)
        is_face = numbers[1:] != numbers[:-1]
        ahead = numbers[1:][is_face].astype(np.int64)
        behind = numbers[:-1][is_face]
        pair_keys.append(np.minimum(ahead, behind) * 2**32 + np.maximum(ahead, behind))
        strengths.append(np.maximum(values[1:][is_face], values[:-1][is_face]))
    pairs, pair_of_face = np.unique(np.concatenate(pair_keys), return_inverse=True)
    totals = np.bincount(pair_of_face, np.concatenate(strengths))
    areas = np.bincount(pair_of_face)

    walls: _Walls = defaultdict(dict)
    for pair, total, area in zip(pairs.tolist(), totals.tolist(), areas.tolist(), strict=True):
        first, second = divmod(pair, 2**32)
        wall = _Wall(total, area)
        walls[first][second] = wall
        walls[second][first] = wall
    return walls
