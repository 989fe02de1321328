"""The statistics by which Arvin et al. 2022 say which of a ring's two kinds of link matters."""

from itertools import permutations

import numpy as np
from pandas import DataFrame
from scipy.optimize import least_squares

_FOLDS = 4
_SIGMOID_PARAMETERS = ("floor", "slope", "midpoint", "ceiling")
_SIGMOID_GUESS = (0.1, 2, 1, 0.9)
_SIGMOID_LIMITS = (1, 20, 100, 1)


def dominance(table: DataFrame, outcome: str, predictors: list[str]) -> dict[str, float]:
    """Return each predictor's gain in linear R squared, averaged over all orders of entry."""
    gains: dict[str, list[float]] = {name: [] for name in predictors}
    for order in permutations(predictors):
        for place, name in enumerate(order):
            before = _r_squared(table, outcome, order[:place])
            after = _r_squared(table, outcome, order[: place + 1])
            gains[name].append(after - before)
    return {name: float(np.mean(each)) for name, each in gains.items()}


def _r_squared(table: DataFrame, outcome: str, predictors: tuple[str, ...]) -> float:
    y = table[outcome].to_numpy()
    x = np.column_stack([np.ones(len(y)), table[list(predictors)].to_numpy(float)])
    coefficients = np.linalg.lstsq(x, y)[0]
    residuals = y - x @ coefficients
    return 1 - np.var(residuals) / np.var(y)


def predictive_power(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> float:
    """Return 1 less the error of a regression tree, in four-fold cross-validation, over that of guessing the median.

    With one predictor, such a tree gives the mean of y at the nearest known value of x.
    """
    fold_of_row = rng.permutation(len(x)) % _FOLDS
    predicted = np.empty(len(x))
    for fold in range(_FOLDS):
        tested = fold_of_row == fold
        known_x, value_of_row = np.unique(x[~tested], return_inverse=True)
        mean_y = np.bincount(value_of_row, y[~tested]) / np.bincount(value_of_row)
        nearest = np.abs(x[tested, None] - known_x).argmin(axis=1)
        predicted[tested] = mean_y[nearest]
    error_of_tree = np.abs(predicted - y).mean()
    error_of_median = np.abs(y - np.median(y)).mean()
    return float(1 - error_of_tree / error_of_median)


def fit_sigmoid(g: np.ndarray, r: np.ndarray) -> dict[str, float]:
    """Return the parameters of r = ceiling + (floor - ceiling) / (1 + (g / midpoint) ** slope)."""

    def residuals(parameters: np.ndarray) -> np.ndarray:
        floor, slope, midpoint, ceiling = parameters
        return ceiling + (floor - ceiling) / (1 + (g / midpoint) ** slope) - r

    found = least_squares(residuals, _SIGMOID_GUESS, bounds=(0, _SIGMOID_LIMITS))
    return dict(zip(_SIGMOID_PARAMETERS, found.x, strict=True))
