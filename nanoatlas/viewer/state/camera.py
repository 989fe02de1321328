"""A parallel projection, so that one scale bar holds at every depth. Positions are float64 micrometres.

The camera is four plain values, not a vtkCamera, because a scene file and the page hold the same camera, and because
the web server then needs neither VTK nor OpenGL. page/lens.js is its counterpart.
"""

from dataclasses import dataclass, replace

import numpy as np

from nanoatlas.spatial.shapes import Point

Size = tuple[int, int]

SIDES = {
    "left": (-90, 0),
    "right": (90, 0),
    "front": (180, 0),
    "back": (0, 0),
    "top": (0, 90),
    "bottom": (180, -90),
}
"""The azimuth and the elevation, in degrees, from which each side is seen."""


@dataclass(frozen=True)
class Camera:
    """Looks at `focus`, and shows `half` micrometres to either side of it along the picture's shorter side."""

    focus: Point
    half: float
    azimuth: float = 0
    elevation: float = 0

    def turned(self, azimuth: float, elevation: float) -> "Camera":
        """Return this camera, turned by so many degrees."""
        new_azimuth = (self.azimuth + azimuth) % 360
        new_elevation = max(-90, min(90, self.elevation + elevation))
        return replace(self, azimuth=new_azimuth, elevation=new_elevation)

    @property
    def directions(self) -> np.ndarray:
        """The picture's right, its down and the way to the viewer, as rows, in terms of right, front and up."""
        azimuth = np.radians(self.azimuth)
        elevation = np.radians(self.elevation)
        right = np.array([np.cos(azimuth), np.sin(azimuth), 0])
        level = np.array([np.sin(azimuth), -np.cos(azimuth), 0])
        up = np.array([0, 0, 1])
        down = np.sin(elevation) * level - np.cos(elevation) * up
        toward = np.cos(elevation) * level + np.sin(elevation) * up
        return np.array([right, down, toward])


def as_point(values: np.ndarray) -> Point:
    """Return three numbers as a tuple of floats, which can be compared and saved."""
    x, y, z = map(float, values)
    return x, y, z


class Lens:
    """A camera together with a picture's size. The rows of `axes` are right, front and up in the view's space."""

    def __init__(self, camera: Camera, axes: np.ndarray, size: Size) -> None:
        self.camera = camera
        self.axes = axes
        self.size = size
        self.focus = np.array(camera.focus)
        self.basis = camera.directions @ axes
        self.toward = self.basis[2]
        self.pixel = 2 * camera.half / min(size)
        self._middle = np.array([size[0] / 2, size[1] / 2, 0])

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return each point's pixels from the left, from the top, and towards the viewer."""
        turned = (points - self.focus) @ self.basis.T
        return turned / self.pixel + self._middle

    def step(self, right: float, down: float) -> np.ndarray:
        """Return the vector that spans this many pixels."""
        return np.array([right, down, 0]) @ self.basis * self.pixel

    def at(self, x: float, y: float) -> np.ndarray:
        """Return the point under a pixel, at the depth of the focus."""
        return self.focus + self.step(x - self._middle[0], y - self._middle[1])
