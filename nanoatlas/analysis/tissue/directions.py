"""Searching for the direction in space along which some pattern is clearest."""

from collections.abc import Callable
from itertools import product

import numpy as np

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_REFINEMENTS = 8
_SHRINKAGE = 0.6  # of the step, at each refinement
_SIDE_STEPS = np.array(list(product((0, -1, 1), repeat=2)))
# A coordinate axis does nearly as well as the best direction if it reaches this share of its score, less the slack.
_NEARLY = 0.97
_SLACK = 0.5


def frame(down: np.ndarray) -> np.ndarray:
    """Return three unit rows at right angles: two across, and then `down`."""
    least_parallel_axis = np.eye(3)[np.abs(down).argmin()]
    across = np.cross(down, least_parallel_axis)
    across /= np.linalg.norm(across)
    return np.array([across, np.cross(down, across), down])


def best_direction(score: Callable[[np.ndarray], float], count: int) -> tuple[np.ndarray, float]:
    """Return the best of `count` directions, refined, and its score. A coordinate axis wins if it is nearly as good."""
    candidates = np.concatenate([np.eye(3), _hemisphere(count)])
    best = max(candidates, key=score)
    spacing = np.sqrt(2 * np.pi / count)
    for step in spacing * _SHRINKAGE ** np.arange(1, _REFINEMENTS + 1):
        sideways = frame(best)[:2]
        nearby = best + step * _SIDE_STEPS @ sideways
        nearby /= np.linalg.norm(nearby, axis=1, keepdims=True)
        best = max(nearby, key=score)

    best_score = score(best)
    nearest_axis = np.eye(3)[np.abs(best).argmax()]
    if score(nearest_axis) >= _NEARLY * best_score - _SLACK:
        return nearest_axis, best_score
    return best, best_score


def _hemisphere(count: int) -> np.ndarray:
    """Return unit vectors along a spiral that covers the upper half of the sphere evenly."""
    heights = (np.arange(count) + 0.5) / count
    angles = np.arange(count) * _GOLDEN_ANGLE
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
