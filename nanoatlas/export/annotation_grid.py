"""The spatial index of neuroglancer's annotations: grids of cells, from one coarse cell down to many fine ones.

A cell shows a random share of its points, and hands the rest on to the cells of the next level.
"""

from itertools import product
from typing import Any

import numpy as np

LIMIT = 5000  # annotations in a cell, on average, at every level but the finest


class AnnotationGrid:
    """Call `count` with all points first, and then `assign` with each of them.

    Args:
        corners: Points whose bounding box holds all annotations, in nanometres.
        total: How many annotations there are.
    """

    def __init__(self, corners: np.ndarray, total: int) -> None:
        self.low = np.floor(corners.min(axis=0))
        extent = np.floor(corners.max(axis=0)) + 1 - self.low

        self.shapes = [np.ones(3, int)]
        while self.shapes[-1].prod() * LIMIT < total:
            cell_size = extent / self.shapes[-1]
            is_long_axis = 2 * cell_size > cell_size.max()
            self.shapes.append(self.shapes[-1] * np.where(is_long_axis, 2, 1))

        finest = self.shapes[-1]
        self.extent = np.ceil(extent / finest) * finest
        self._counts = [np.zeros(shape.prod(), np.int64) for shape in self.shapes]

    def count(self, points: np.ndarray) -> None:
        for level, counts in enumerate(self._counts):
            counts += np.bincount(self._cells(points, level), minlength=len(counts))

    def assign(self, points: np.ndarray, chance: np.ndarray) -> np.ndarray:
        """Return the row in `file_names` of the cell that shows each point. `chance` is uniform from 0 to 1."""
        rows = np.full(len(points), -1)
        share_shown = np.zeros(len(points))
        first_row = 0
        for level, counts in enumerate(self._counts):
            cells = self._cells(points, level)
            share_shown += LIMIT / counts[cells]
            is_finest = level == len(self.shapes) - 1
            shown_here = (rows < 0) & ((chance < share_shown) | is_finest)
            rows[shown_here] = first_row + cells[shown_here]
            first_row += len(counts)
        return rows

    def file_names(self) -> list[str]:
        names = []
        for level, shape in enumerate(self.shapes):
            for i, j, k in product(*map(range, shape)):
                names.append(f"spatial{level}/{i}_{j}_{k}")
        return names

    def levels(self) -> list[dict[str, Any]]:
        """Return the levels as the `info` file lists them."""
        return [
            {
                "key": f"spatial{level}",
                "grid_shape": shape.tolist(),
                "chunk_size": (self.extent // shape).astype(int).tolist(),
                "limit": LIMIT,
            }
            for level, shape in enumerate(self.shapes)
        ]

    def _cells(self, points: np.ndarray, level: int) -> np.ndarray:
        shape = self.shapes[level]
        indices = (points - self.low) // (self.extent / shape)
        return np.ravel_multi_index(tuple(indices.astype(int).T), shape)
