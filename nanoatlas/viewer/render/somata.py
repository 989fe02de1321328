"""Cell bodies in the shapes that nN names, each with the volume of a sphere of its radius."""

from functools import cache
from itertools import product

import numpy as np
import pyvista as pv

from nanoatlas.viewer.render.meshes import across, surface, unit

Shape = tuple[np.ndarray, np.ndarray, np.ndarray]  # points, triangles, normals
_RINGS, _SIDES = 21, 24


@cache
def _globe() -> tuple[np.ndarray, np.ndarray]:
    polar, around = np.meshgrid(np.linspace(1e-3, np.pi - 1e-3, _RINGS), np.arange(_SIDES) * 2 * np.pi / _SIDES)
    points = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], axis=-1)
    side, ring = np.array(list(product(range(_SIDES), range(_RINGS - 1)))).T
    a, b = side * _RINGS + ring, (side + 1) % _SIDES * _RINGS + ring
    return points.reshape(-1, 3), np.r_[np.column_stack([a, a + 1, b + 1]), np.column_stack([a, b + 1, b])]


def _finished(points: np.ndarray) -> Shape:
    faces, normals = _globe()[1], np.zeros_like(points)
    a, b, c = points[faces.T]
    np.add.at(normals, faces, np.cross(b - a, c - a)[:, None])
    return points, faces, unit(normals)


def _within(planes: np.ndarray, sharpness: float) -> np.ndarray:
    """The globe pushed out to a convex body, given as p . plane <= 1, with its edges rounded off."""
    rays = _globe()[0]
    nearness = (rays @ planes.T).clip(0)
    top = nearness.max(axis=1, keepdims=True)
    return rays / (top * (((nearness / top) ** sharpness).sum(axis=1, keepdims=True)) ** (1 / sharpness))


@cache
def _named(name: str) -> Shape:
    """Of radius 1, with its long axis or its apex along z."""
    rays = _globe()[0]
    if name == "pyramid":
        sides = [(1.25 * x, 1.25 * y, 0.52) for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        points = _within(np.array([*sides, (0, 0, -1.35)]), 5)
    elif name == "star":
        points = rays * (1 + 0.9 * (np.abs(rays) ** 10).sum(axis=1, keepdims=True))
    elif name == "spindle":
        points = np.column_stack([rays[:, :2] * (1 - rays[:, 2:] ** 2) ** 0.6, 2.2 * rays[:, 2]])
    else:
        points = rays * [1, 1, 1.4 if name == "ovoid" else 1]
    a, b, c = points[_globe()[1].T]
    return _finished(points / np.cbrt(np.sum(a * np.cross(b, c)) / (8 * np.pi)))


def _outlined(outline: np.ndarray) -> Shape | None:
    """The hull of an outline. A flat contour is inflated to the depth of its own width."""
    from scipy.spatial import ConvexHull, QhullError

    middle = outline.mean(axis=0)
    if len(points := outline - middle) < 3:
        return None
    _, spread, axes = np.linalg.svd(points, full_matrices=False)
    if spread[2] < 0.3 * spread[1]:
        depth = np.abs(points @ axes[1]).max() * axes[2]
        points = np.concatenate([points * np.cos(a) + depth * np.sin(a) for a in np.linspace(-1.3, 1.3, 7)])
    try:
        planes = ConvexHull(points).equations
    except QhullError:
        return None
    body, faces, normals = _finished(_within(planes[:, :3] / -planes[:, 3:], 400))
    return body + middle, faces, normals


def bodies(
    centers: np.ndarray,
    radii: np.ndarray,
    axes: np.ndarray,
    shapes: list[str | np.ndarray],
    colors: np.ndarray,
) -> pv.PolyData:
    """Each shape is a name, or an outline as offsets from the centre."""
    axes = unit(axes)
    frames = np.concatenate([across(axes), axes[:, None]], axis=1)
    count = len(_globe()[0])
    points, normals = np.zeros((2, len(centers), count, 3), np.float32)
    for i, shape in enumerate(shapes):
        if not isinstance(shape, str) and (free := _outlined(shape)):
            points[i], normals[i] = centers[i] + free[0], free[2]
        else:
            own, _, own_normals = _named(shape if isinstance(shape, str) else "sphere")
            points[i], normals[i] = centers[i] + radii[i] * own @ frames[i], own_normals @ frames[i]
    faces = (_globe()[1] + count * np.arange(len(centers))[:, None, None]).reshape(-1, 3)
    return surface(points, faces, normals.reshape(-1, 3), np.repeat(colors, count, axis=0))
