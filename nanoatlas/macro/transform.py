"""From the specimen's space to atlas space (RAS). Both sides are nanometres here."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nanoatlas.spatial.probes import Probe


class Transform(Protocol):
    def forward(self, points: np.ndarray) -> np.ndarray: ...

    def backward(self, points: np.ndarray) -> np.ndarray: ...

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Straight pieces, from equal parts of each segment, that follow its image: (segment's row, start, end)."""

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Boxes that hold the images of these boxes."""

    def near(self, point: np.ndarray) -> "Affine":
        """The affine transform that matches this one around a point of the specimen."""

    def state(self) -> dict[str, Any]:
        """What `restore_transform` needs: values that JSON can hold, and arrays."""


@dataclass(frozen=True, eq=False)
class Affine:
    matrix: np.ndarray

    def forward(self, points: np.ndarray) -> np.ndarray:
        # Spelt out, because a matrix product may round a row differently from one batch size to another.
        m, p = self.matrix, np.asarray(points)
        return p[..., :1] * m[:3, 0] + p[..., 1:2] * m[:3, 1] + p[..., 2:] * m[:3, 2] + m[:3, 3]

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
        slack = 1e-12 * (np.abs(middle) + half + 1)
        return middle - half - slack, middle + half + slack

    def near(self, point: np.ndarray) -> "Affine":
        return self

    def state(self) -> dict[str, Any]:
        return {"kind": "affine", "matrix": self.matrix.tolist()}


IDENTITY = Affine(np.eye(4))


def restore_transform(state: dict[str, Any]) -> Transform:
    from nanoatlas.macro.warp import Warp

    return Warp.restore(state) if state["kind"] == "warp" else Affine(np.array(state["matrix"]))


@dataclass(frozen=True)
class Mapped:
    """A probe in atlas space, asked about things in the specimen."""

    probe: Probe
    transform: Transform

    def points(self, points: np.ndarray) -> np.ndarray:
        return self.probe.points(self.transform.forward(points))

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        rows, a, b = self.transform.segments(starts, ends)
        return np.bincount(rows[self.probe.segments(a, b)], minlength=len(starts)) > 0

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        rows, a, b = self.transform.segments(starts, ends)
        return np.bincount(rows, self.probe.shares(a, b), len(starts)) / np.bincount(rows, minlength=len(starts))

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return self.probe.boxes(*self.transform.bounds(low, high))
