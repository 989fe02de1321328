"""A parallel projection, so that one scale bar holds at every depth. Positions are float64 micrometres."""

from dataclasses import dataclass, replace

import numpy as np

from nanoatlas.spatial.shapes import Point

Size = tuple[int, int]

STANDARD = {
    "left": (-90, 0),
    "right": (90, 0),
    "front": (180, 0),
    "back": (0, 0),
    "top": (0, 90),
    "bottom": (180, -90),
}
"""Azimuth and elevation in degrees, where x is right, y anterior and z superior."""


@dataclass(frozen=True)
class Camera:
    focus: Point
    half: float  # of the picture's shorter side
    azimuth: float = 0
    elevation: float = 0

    def turned(self, azimuth: float, elevation: float) -> "Camera":
        return replace(
            self, azimuth=(self.azimuth + azimuth) % 360, elevation=max(-90, min(90, self.elevation + elevation))
        )


def point(values: np.ndarray) -> Point:
    x, y, z = map(float, values)
    return x, y, z


class Lens:
    """A camera with a picture's size. The rows of `axes` are right, anterior and superior in the view's space."""

    def __init__(self, camera: Camera, axes: np.ndarray, size: Size) -> None:
        a, e = np.radians([camera.azimuth, camera.elevation])
        self.toward = np.array([np.sin(a) * np.cos(e), -np.cos(a) * np.cos(e), np.sin(e)]) @ axes
        self.up = np.array([-np.sin(a) * np.sin(e), np.cos(a) * np.sin(e), np.cos(e)]) @ axes
        self.basis = np.array([np.cross(self.up, self.toward), -self.up, self.toward])
        self.camera, self.axes, self.size, self.focus = camera, axes, size, np.array(camera.focus)
        self.pixel = 2 * camera.half / min(size)
        self._middle = np.array([size[0] / 2, size[1] / 2, 0])

    def project(self, points: np.ndarray) -> np.ndarray:
        """Pixels from the left, from the top, and towards the viewer."""
        return (points - self.focus) @ self.basis.T / self.pixel + self._middle

    def at(self, x: float, y: float) -> np.ndarray:
        """The point under a pixel, at the depth of the focus."""
        return self.focus + (np.array([x, y, 0]) - self._middle) @ self.basis * self.pixel

    def step(self, right: float, down: float, nearer: float = 0) -> np.ndarray:
        return np.array([right, down, nearer]) @ self.basis * self.pixel
