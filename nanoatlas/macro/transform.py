"""Transforms from the specimen's space to atlas space. Both sides are in nanometres here."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nanoatlas.spatial.probes import Probe

_ROUNDING = 1e-12  # relative: boxes are widened by this, so that rounding never leaves a point outside


class Transform(Protocol):
    """What the rest of the package asks of a transform, be it affine or deformable."""

    def forward(self, points: np.ndarray) -> np.ndarray:
        """Return points of the specimen in atlas space."""

    def backward(self, points: np.ndarray) -> np.ndarray:
        """Return points of atlas space in the specimen."""

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return straight pieces that follow the image of each segment: the segment's row, the start, and the end.

        The pieces of a segment come from equal parts of it.
        """

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return boxes that hold the images of these boxes."""

    def near(self, point: np.ndarray) -> "Affine":
        """Return the affine transform that matches this one around a point of the specimen."""

    def between(self, before: np.ndarray, after: np.ndarray) -> "Transform":
        """Return this transform with one 4 x 4 matrix applied before it, and another after it."""

    def state(self) -> dict[str, Any]:
        """Return what a store keeps of it: values that JSON can hold, and arrays."""


@dataclass(frozen=True, eq=False)
class Affine:
    """The transform of a 4 x 4 matrix."""

    matrix: np.ndarray

    def forward(self, points: np.ndarray) -> np.ndarray:
        # A matrix product may round a row differently from one batch size to another, so the sum is spelt out.
        points = np.asarray(points)
        moved = points[..., 0:1] * self.matrix[:3, 0].astype(float)
        moved += points[..., 1:2] * self.matrix[:3, 1]
        moved += points[..., 2:3] * self.matrix[:3, 2]
        moved += self.matrix[:3, 3]
        return moved

    def backward(self, points: np.ndarray) -> np.ndarray:
        return self.inverse.forward(points)

    @property
    def inverse(self) -> "Affine":
        return Affine(np.linalg.inv(self.matrix))

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.arange(len(starts)), self.forward(starts), self.forward(ends)

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle = self.forward(low / 2 + high / 2)
        half = (high / 2 - low / 2) @ np.abs(self.matrix[:3, :3]).T
        slack = _ROUNDING * (np.abs(middle) + half + 1)
        return middle - half - slack, middle + half + slack

    def near(self, point: np.ndarray) -> "Affine":
        return self

    def between(self, before: np.ndarray, after: np.ndarray) -> "Affine":
        return Affine(after @ self.matrix @ before)

    def state(self) -> dict[str, Any]:
        return {"kind": "affine", "matrix": self.matrix.tolist()}


IDENTITY = Affine(np.eye(4))


def scaling(factors: Any) -> np.ndarray:
    """Return the 4 x 4 matrix that multiplies by one factor, or by one for each axis."""
    return np.diag([*np.broadcast_to(factors, 3), 1.0])


def affine_matrix(linear: np.ndarray, shift: Any = 0) -> np.ndarray:
    """Return the 4 x 4 matrix that applies a 3 x 3 one and then a shift."""
    matrix = np.eye(4)
    matrix[:3, :3] = linear
    matrix[:3, 3] = shift
    return matrix


@dataclass(frozen=True)
class Mapped:
    """A probe in atlas space that is asked about things in the specimen."""

    probe: Probe
    transform: Transform

    def points(self, points: np.ndarray) -> np.ndarray:
        return self.probe.points(self.transform.forward(points))

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        rows, piece_starts, piece_ends = self.transform.segments(starts, ends)
        is_met = self.probe.segments(piece_starts, piece_ends)
        return np.bincount(rows[is_met], minlength=len(starts)) > 0

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        rows, piece_starts, piece_ends = self.transform.segments(starts, ends)
        piece_shares = self.probe.shares(piece_starts, piece_ends)
        piece_counts = np.bincount(rows, minlength=len(starts))
        return np.bincount(rows, piece_shares, len(starts)) / piece_counts

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return self.probe.boxes(*self.transform.bounds(low, high))
