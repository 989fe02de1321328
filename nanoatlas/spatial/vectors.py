"""Small steps that the kernels of this package share."""

import numpy as np

from nanoatlas.core.jit import inline


@inline
def xyz_of(vector: np.ndarray) -> tuple:
    """Return three elements as plain numbers, which a kernel can keep in registers while it writes to arrays."""
    return vector[0], vector[1], vector[2]


@inline
def xyz_at(points: np.ndarray, row: int) -> tuple:
    """Return the first three columns of a row as plain numbers."""
    return points[row, 0], points[row, 1], points[row, 2]


@inline
def corners_of(box: np.ndarray) -> tuple:
    """Return the low and the high corner of a box, which is six numbers."""
    return (box[0], box[1], box[2]), (box[3], box[4], box[5])
