"""How far apart two partners may lie: a ball, or an ellipsoid along the axes."""

import math
from collections.abc import Sequence

import numpy as np


class Reach:
    """An ellipsoid, as a cost for each offset and a limit on that cost.

    Weights and limit are whole numbers, so the bound and ties are exact while the limit stays below 2^51.

    Attributes:
        axes: The reach along x, y and z.
        weights: What each squared component of an offset costs.
        limit: The cost of an offset on the ellipsoid's surface.
    """

    def __init__(self, nm: Sequence[int]) -> None:
        common_multiple = math.lcm(*nm)
        self.axes = np.array(nm, np.int64)
        self.weights = np.array([float(common_multiple // axis) ** 2 for axis in nm])
        self.limit = float(common_multiple) ** 2

    def cost(self, offsets: np.ndarray) -> np.ndarray:
        """Return the cost of each row of an (n, 3) array."""
        terms = self.weights * offsets.astype(np.float64) ** 2
        return terms[:, 0] + terms[:, 1] + terms[:, 2]
