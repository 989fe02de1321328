"""Anatomical directions: where the axes of atlas space run, and whether an atlas's names agree with that.

Directions are three letters, one each of R or L, A or P, and S or I. Each names the side towards which an axis runs.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from nanoatlas.macro.labels import Labels

RAS = "RAS"
ALLEN_ARRAY_AXES = "PIR"
_ALLEN_PROPORTIONS = np.array([132, 80, 114])  # of the Allen Mouse Common Coordinate Framework, at any resolution
_OPPOSITE = {"R": "L", "L": "R", "A": "P", "P": "A", "S": "I", "I": "S"}
_SIDE_WORDS = {"left": "L", "l": "L", "lh": "L", "right": "R", "r": "R", "rh": "R"}
_SAMPLE_RUNS = 2**17
_ALIGNED = 0.99  # the cosine between an axis of the grid and one of space


@dataclass(frozen=True)
class SidePair:
    """The names of a left and a right structure, and whether the left one lies at the higher x."""

    left: str
    right: str
    is_mirrored: bool


def has_allen_grid(shape: tuple[int, ...]) -> bool:
    """Tell whether a volume has the shape of Allen's mouse brain, whose files misstate their orientation."""
    voxels_per_part = np.array(shape) / _ALLEN_PROPORTIONS
    return bool(np.ptp(voxels_per_part) == 0)


def directions_of_space(grid_axes: str, affine: np.ndarray) -> str | None:
    """Return where x, y and z run, given where the grid's own axes run. An oblique grid gives None."""
    steps = affine[:3, :3]
    cosines = steps / np.linalg.norm(steps, axis=0)
    letters = ""
    for along_grid in cosines:
        axis = int(np.abs(along_grid).argmax())
        if abs(along_grid[axis]) < _ALIGNED:
            return None
        letters += grid_axes[axis] if along_grid[axis] > 0 else _OPPOSITE[grid_axes[axis]]
    return letters


def deduce_directions(labels: Labels) -> str | None:
    """Return the directions of an atlas that does not record them, as far as its grid or its names show them."""
    if has_allen_grid(labels.volume.shape):
        return directions_of_space(ALLEN_ARRAY_AXES, labels.affine)
    pairs = _side_pairs(labels)
    agreeing = sum(not pair.is_mirrored for pair in pairs)
    return RAS if agreeing > 0.9 * len(pairs) else None


def mirrored_pairs(labels: Labels) -> list[SidePair]:
    """Return the pairs of structures whose left one lies on the right, if most pairs are like that."""
    pairs = _side_pairs(labels)
    mirrored = [pair for pair in pairs if pair.is_mirrored]
    return mirrored if 2 * len(mirrored) > len(pairs) else []


def _side_pairs(labels: Labels) -> list[SidePair]:
    """Return the structures that have a twin on the other side, and lie apart from it along x."""
    twins = _twin_rows(labels)
    if not twins:
        return []
    mean_x = _mean_x(labels)
    pairs = []
    for left, right in twins:
        offset = mean_x[left] - mean_x[right]
        if abs(offset) > 1e-9:
            pairs.append(SidePair(labels.structures[left].name, labels.structures[right].name, offset > 0))
    return pairs


def _twin_rows(labels: Labels) -> list[tuple[int, int]]:
    """Return the rows of each left and right structure whose names differ only in their side."""
    rows_by_name: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for row, structure in enumerate(labels.structures):
        words = re.findall(r"[^\W_]+", structure.name.casefold())
        sides = {_SIDE_WORDS[word] for word in words if word in _SIDE_WORDS}
        if len(sides) == 1:
            other_words = tuple(word for word in words if word not in _SIDE_WORDS)
            rows_by_name[other_words][sides.pop()] = row
    return [(rows["L"], rows["R"]) for rows in rows_by_name.values() if len(rows) == 2]


def _mean_x(labels: Labels) -> np.ndarray:
    """Return how far along x each structure lies, from a sample of its runs. One without voxels gets NaN."""
    volume = labels.volume
    runs = np.flatnonzero(volume.codes)
    runs = runs[:: len(runs) // _SAMPLE_RUNS + 1]
    lengths = volume.lengths(runs)
    middles = volume.first_voxels(runs).astype(float)
    middles[:, 0] += (lengths - 1) / 2
    x = middles @ labels.affine[0, :3]
    x_by_code = np.bincount(volume.codes[runs], x * lengths, len(labels.holds))
    voxels_by_code = np.bincount(volume.codes[runs], lengths, len(labels.holds))

    x_sums = np.zeros(len(labels.structures))
    voxel_counts = np.zeros(len(labels.structures))
    for code, held in enumerate(labels.holds):
        x_sums[held] += x_by_code[code]
        voxel_counts[held] += voxels_by_code[code]
    with np.errstate(invalid="ignore"):
        return x_sums / voxel_counts
