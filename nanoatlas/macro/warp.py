"""Deformable transforms: an affine one, and then a displacement given on a grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nanoatlas.core.columns import ranges
from nanoatlas.core.jit import kernel
from nanoatlas.macro.transform import Affine

_PIECES = 4  # straight ones, to follow a segment across one cell
_ROUNDS = 200


@kernel
def _displacements(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Trilinear between the nodes, and constant beyond the outermost."""
    moves, (nx, ny, nz, _) = np.zeros_like(points), field.shape
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        x, y, z = min(x if x > 0 else 0, nx - 1), min(y if y > 0 else 0, ny - 1), min(z if z > 0 else 0, nz - 1)
        i, j, k = min(int(x), nx - 2), min(int(y), ny - 2), min(int(z), nz - 2)
        for node in range(8):
            a, b, c = node >> 2, node >> 1 & 1, node & 1
            weight = (1 - abs(x - i - a)) * (1 - abs(y - j - b)) * (1 - abs(z - k - c))
            for axis in range(3):
                moves[row, axis] += weight * field[i + a, j + b, k + c, axis]
    return moves


def displaced(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    rows = np.array(points, np.float64, order="C").reshape(-1, 3)
    return (rows + _displacements(field, rows)).reshape(np.shape(points))


def undisplaced(field: np.ndarray, points: np.ndarray, tolerance: float) -> np.ndarray:
    """The points that `field` moves to these. The damped iteration converges wherever the field does not fold."""
    targets = np.reshape(points, (-1, 3))
    found, rows = targets.astype(np.float64), np.arange(len(targets))
    for round in range(_ROUNDS):
        miss = targets[rows] - displaced(field, found[rows])
        found[rows] += miss * (1 if round < 6 else 0.5)
        if not len(rows := rows[np.abs(miss).max(axis=1, initial=0) > tolerance]):
            break
    return found.reshape(np.shape(points))


@dataclass(frozen=True, eq=False)
class Warp:
    """The specimen goes onto a grid, is displaced there by `field` (i, j, k, 3; in cells), and goes to the atlas."""

    to_grid: Affine
    field: np.ndarray
    to_atlas: Affine

    def forward(self, points: np.ndarray) -> np.ndarray:
        return self.to_atlas.forward(displaced(self.field, self.to_grid.forward(points)))

    def backward(self, points: np.ndarray) -> np.ndarray:
        return self.to_grid.backward(undisplaced(self.field, self.to_atlas.backward(points), 1e-10))

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells = np.abs(self.to_grid.forward(ends) - self.to_grid.forward(starts)).max(axis=1, initial=0)
        counts = np.ceil(cells.clip(1e-9, 2 * max(self.field.shape)) * _PIECES).astype(np.int64)
        rows, steps = np.repeat(np.arange(len(counts)), counts), ranges(np.zeros_like(counts), counts)
        shares = ((step / counts[rows])[:, None] for step in (steps, steps + 1))
        first, second = (self.forward(starts[rows] * (1 - share) + ends[rows] * share) for share in shares)
        return rows, first, second

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.to_grid.bounds(low, high)
        slopes, least, most = self._limits
        middle = low / 2 + high / 2
        move, slack = displaced(self.field, middle) - middle, (high / 2 - low / 2) @ slopes + 1e-9
        return self.to_atlas.bounds(low + np.maximum(move - slack, least), high + np.minimum(move + slack, most))

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How steeply each component can change along each axis, and its range."""
        field, nodes = self.field.astype(np.float64), (0, 1, 2)
        slopes = np.array([np.abs(np.diff(field, axis=axis)).max(axis=nodes) for axis in nodes])
        return slopes, field.min(axis=nodes), field.max(axis=nodes)

    def near(self, point: np.ndarray) -> Affine:
        step = 0.01 / np.abs(self.to_grid.matrix[:3, :3]).max()
        matrix = np.eye(4)
        matrix[:3, :3] = (self.forward(point + step * np.eye(3)) - self.forward(point - step * np.eye(3))).T / 2 / step
        matrix[:3, 3] = self.forward(point) - matrix[:3, :3] @ point
        return Affine(matrix)

    def state(self) -> dict[str, Any]:
        matrices = {"to_grid": self.to_grid.matrix.tolist(), "to_atlas": self.to_atlas.matrix.tolist()}
        return {"kind": "warp", "field": self.field, **matrices}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Warp":
        field = np.array(state["field"], np.float32)
        return cls(Affine(np.array(state["to_grid"])), field, Affine(np.array(state["to_atlas"])))
