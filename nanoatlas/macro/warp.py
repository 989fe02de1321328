"""Deformable transforms: an affine one, and then a displacement that is given on a grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nanoatlas.core.columns import ranges
from nanoatlas.core.jit import kernel
from nanoatlas.macro.transform import Affine, affine_matrix

_PIECES_PER_CELL = 4  # straight ones, to follow a segment across the grid
_MOST_ROUNDS = 200
_UNDAMPED_ROUNDS = 6
_INVERSE_TOLERANCE = 1e-10  # this and the next two are in cells
_SLACK = 1e-9
_SLOPE_STEP = 0.01


@kernel
def _clamped(position: float, node_count: int) -> float:
    return min(position, node_count - 1.0) if position > 0 else 0.0


@kernel
def _displacements(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate the field linearly between the eight nodes around each point. Beyond the grid it is constant."""
    moves = np.zeros_like(points)
    for row in range(len(points)):
        x = _clamped(points[row, 0], field.shape[0])
        y = _clamped(points[row, 1], field.shape[1])
        z = _clamped(points[row, 2], field.shape[2])
        first_i = min(int(x), field.shape[0] - 2)
        first_j = min(int(y), field.shape[1] - 2)
        first_k = min(int(z), field.shape[2] - 2)
        for corner in range(8):
            i = first_i + corner // 4
            j = first_j + corner // 2 % 2
            k = first_k + corner % 2
            weight = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
            for axis in range(3):
                moves[row, axis] += weight * field[i, j, k, axis]
    return moves


def displaced(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return where the field moves these points to."""
    rows = np.array(points, np.float64, order="C").reshape(-1, 3)
    moved = rows + _displacements(field, rows)
    return moved.reshape(np.shape(points))


def undisplaced(field: np.ndarray, points: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the points that the field moves to these. The damped iteration converges wherever it does not fold."""
    targets = np.reshape(points, (-1, 3))
    found = targets.astype(np.float64)
    unsettled = np.arange(len(targets))
    for attempt in range(_MOST_ROUNDS):
        misses = targets[unsettled] - displaced(field, found[unsettled])
        damping = 1 if attempt < _UNDAMPED_ROUNDS else 0.5
        found[unsettled] += damping * misses
        unsettled = unsettled[np.abs(misses).max(axis=1, initial=0) > tolerance]
        if not len(unsettled):
            break
    return found.reshape(np.shape(points))


@dataclass(frozen=True, eq=False)
class Warp:
    """A deformable transform.

    Attributes:
        to_grid: From the specimen to a grid.
        field: How far each node of that grid moves, in cells. Its shape is (i, j, k, 3).
        to_atlas: From the grid to the atlas.
    """

    to_grid: Affine
    field: np.ndarray
    to_atlas: Affine

    def forward(self, points: np.ndarray) -> np.ndarray:
        return self.to_atlas.forward(displaced(self.field, self.to_grid.forward(points)))

    def backward(self, points: np.ndarray) -> np.ndarray:
        on_grid = self.to_atlas.backward(points)
        return self.to_grid.backward(undisplaced(self.field, on_grid, _INVERSE_TOLERANCE))

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        steps = self.to_grid.forward(ends) - self.to_grid.forward(starts)
        cells = np.abs(steps).max(axis=1, initial=0).clip(_SLACK, 2 * max(self.field.shape))
        piece_counts = np.ceil(cells * _PIECES_PER_CELL).astype(np.int64)
        rows = np.repeat(np.arange(len(piece_counts)), piece_counts)
        pieces = ranges(np.zeros_like(piece_counts), piece_counts)

        def image_after(piece_count: np.ndarray) -> np.ndarray:
            share = (piece_count / piece_counts[rows])[:, None]
            return self.forward(starts[rows] * (1 - share) + ends[rows] * share)

        return rows, image_after(pieces), image_after(pieces + 1)

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.to_grid.bounds(low, high)
        middle = low / 2 + high / 2
        move = displaced(self.field, middle) - middle
        variation = (high / 2 - low / 2) @ self._steepest_slopes + _SLACK
        least_move, greatest_move = self._move_range
        moved_low = low + np.maximum(move - variation, least_move)
        moved_high = high + np.minimum(move + variation, greatest_move)
        return self.to_atlas.bounds(moved_low, moved_high)

    @cached_property
    def _steepest_slopes(self) -> np.ndarray:
        """For each axis, how steeply each component of the field can change along it."""
        field = self.field.astype(np.float64)
        slopes = [np.abs(np.diff(field, axis=axis)).max(axis=(0, 1, 2)) for axis in range(3)]
        return np.array(slopes)

    @cached_property
    def _move_range(self) -> tuple[np.ndarray, np.ndarray]:
        moves = self.field.reshape(-1, 3)
        return moves.min(axis=0), moves.max(axis=0)

    def near(self, point: np.ndarray) -> Affine:
        step = _SLOPE_STEP / np.abs(self.to_grid.matrix[:3, :3]).max()
        ahead = self.forward(point + step * np.eye(3))
        behind = self.forward(point - step * np.eye(3))
        slopes = (ahead - behind).T / (2 * step)
        return Affine(affine_matrix(slopes, self.forward(point) - slopes @ point))

    def between(self, before: np.ndarray, after: np.ndarray) -> "Warp":
        return Warp(Affine(self.to_grid.matrix @ before), self.field, Affine(after @ self.to_atlas.matrix))

    def state(self) -> dict[str, Any]:
        return {
            "kind": "warp",
            "field": self.field,
            "to_grid": self.to_grid.matrix.tolist(),
            "to_atlas": self.to_atlas.matrix.tolist(),
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Warp":
        to_grid = Affine(np.array(state["to_grid"]))
        to_atlas = Affine(np.array(state["to_atlas"]))
        return cls(to_grid, np.array(state["field"], np.float32), to_atlas)
