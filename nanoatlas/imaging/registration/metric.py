"""Normalised mutual information of two scans under many poses at once.

The wide search scores tens of thousands of poses on the same few points. SimpleITK sets its metric up anew for each,
which costs far more than the scoring: `python benchmarks/registration.py metric` compares the two.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nanoatlas.core.jit import inline, kernel
from nanoatlas.imaging.registration.scans import Scan

_BINS = 12
_POSES_AT_A_TIME = 4096
_TINY = 1e-9


@inline
def _interpolate(image: np.ndarray, x: float, y: float, z: float) -> float:
    """Return the image's value between its voxels, and 0 outside it."""
    if not (0 <= x < image.shape[2] - 1 and 0 <= y < image.shape[1] - 1 and 0 <= z < image.shape[0] - 1):
        return 0.0
    i = int(x)
    value = 0.0
    for dj in range(2):
        for dk in range(2):
            j = int(y) + dj
            k = int(z) + dk
            along_x = image[k, j, i] * (1 - x + i) + image[k, j, i + 1] * (x - i)
            value += along_x * (1 - abs(y - j)) * (1 - abs(z - k))
    return value


@inline
def _mapped(matrix: np.ndarray, axis: int, x: float, y: float, z: float) -> float:
    return matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3]


@kernel
def _joint_histograms(points: np.ndarray, bins: np.ndarray, image: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """For each matrix, count the points by their own bin and by the image's value where the matrix puts them.

    That value is shared between its two nearest bins, so that the counts change smoothly with the pose.
    """
    histograms = np.zeros((len(matrices), _BINS, _BINS + 1))
    for pose in range(len(matrices)):
        matrix = matrices[pose]
        counts = histograms[pose]
        for row in range(len(points)):
            x = points[row, 0]
            y = points[row, 1]
            z = points[row, 2]
            image_x = _mapped(matrix, 0, x, y, z)
            image_y = _mapped(matrix, 1, x, y, z)
            image_z = _mapped(matrix, 2, x, y, z)
            level = _interpolate(image, image_x, image_y, image_z) * (_BINS - 1)
            lower_bin = int(level)
            counts[bins[row], lower_bin] += 1 - (level - lower_bin)
            counts[bins[row], lower_bin + 1] += level - lower_bin
    return histograms


def _entropies(shares: np.ndarray) -> np.ndarray:
    """Return the entropy of each row."""
    return -np.einsum("ij,ij->i", shares, np.log(shares + _TINY**2))


def _normalized_mutual_information(histograms: np.ndarray, point_count: int) -> np.ndarray:
    """Return the share of their entropy that the two images have in common."""
    shares = histograms / point_count
    together = _entropies(shares.reshape(len(shares), _BINS * (_BINS + 1)))
    apart = _entropies(shares.sum(axis=1)) + _entropies(shares.sum(axis=2))
    return 2 * (apart - together) / np.maximum(apart, 1 / point_count)


@dataclass(frozen=True, eq=False)
class NMIMetric:
    """Scores poses from 0 to 1, at one resolution.

    Attributes:
        points: Places in the moving scan.
        bins: Its grey level at each.
        fixed: The fixed scan.
        spacing: The resolution to which both were blurred.
    """

    points: np.ndarray
    bins: np.ndarray
    fixed: Scan
    spacing: float

    @classmethod
    def of(cls, moving: Scan, fixed: Scan, spacing: float, point_count: int, outline: bool = False) -> "NMIMetric":
        """With `outline`, a rim of background counts too. That draws far poses in, but flatters wrong ones."""
        mask = moving.tissue
        if outline:
            rim = np.ceil(spacing / moving.spacing).astype(int)
            mask = ndimage.maximum_filter(mask, 2 * rim + 1)
        points = moving.random_points(mask, point_count)
        grey = moving.blurred(spacing).values_at(points, "nearest")
        black, white = np.percentile(grey, [0.5, 99.5])
        levels = (grey - black) / max(white - black, _TINY) * _BINS
        return cls(points, levels.clip(0, _BINS - 1).astype(np.int64), fixed.blurred(spacing), spacing)

    @property
    def radius(self) -> float:
        """How far the points lie from their centre, as a root mean square."""
        return float(np.sqrt(self.points.var(axis=0).sum()))

    def __call__(self, poses: np.ndarray) -> np.ndarray:
        to_fixed_voxels = (self.fixed.place.inverse.matrix @ poses).reshape(-1, 4, 4)
        scores = np.empty(len(to_fixed_voxels))
        for start in range(0, len(scores), _POSES_AT_A_TIME):
            batch = slice(start, start + _POSES_AT_A_TIME)
            histograms = _joint_histograms(self.points, self.bins, self.fixed.values, to_fixed_voxels[batch])
            scores[batch] = _normalized_mutual_information(histograms, len(self.points))
        return scores.reshape(poses.shape[:-2])

    def best(self, poses: np.ndarray, count: int) -> np.ndarray:
        return poses[np.argsort(-self(poses), kind="stable")[:count]]
