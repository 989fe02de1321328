"""How far apart two partners may lie: a ball, or an ellipsoid along the axes."""

import math
from collections.abc import Sequence

import numpy as np


class Reach:
    """Offsets cost sum(weights * offset^2) and are within reach up to `limit`.

    Weights and limit are whole numbers, so the bound and ties are exact while the limit stays below 2^51.
    """

    def __init__(self, nm: Sequence[int]) -> None:
        common = math.lcm(*nm)
        self.axes = np.array(nm, np.int64)
        self.weights = np.array([float(common // axis) ** 2 for axis in nm])
        self.limit = float(common) ** 2

    def cost(self, offsets: np.ndarray) -> np.ndarray:
        terms = self.weights * offsets.astype(np.float64) ** 2
        return terms[:, 0] + terms[:, 1] + terms[:, 2]
