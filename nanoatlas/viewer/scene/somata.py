"""Cell bodies in the shapes that nN names, each with the volume of a sphere of its radius."""

from functools import cache

import numpy as np

from nanoatlas.core.neuron import APICAL
from nanoatlas.core.tubes import split_quads, spokes, unit_vectors
from nanoatlas.viewer.data.rows import Cable, Somata
from nanoatlas.viewer.scene.parts import Surface

FINE_RINGS = 21
COARSE_RINGS = 13
_PYRAMID_PLANES = np.array([(1.25, 0, 0.52), (-1.25, 0, 0.52), (0, 1.25, 0.52), (0, -1.25, 0.52), (0, 0, -1.35)])
_POLE_GAP = 1e-3  # radians, so that no triangle is without area
_FLAT = 0.3  # An outline is flat if its depth is less than this share of its width.


def pointing(somata: Somata, cable: Cable) -> np.ndarray:
    """Return a direction for each soma, which nN does not give: its apical dendrite's, or else its widest neurite's."""
    stems = cable[cable.leaves_soma]
    stems = stems[np.isin(stems.neuron, somata.neuron)]
    stems = stems[np.lexsort([stems.end_radii, stems.compartment == APICAL])]
    order = np.argsort(somata.neuron)
    rows = order[somata.neuron.searchsorted(stems.neuron, sorter=order)]
    directions = np.zeros((len(somata), 3))
    directions[rows] = stems.ends - somata.points[rows]  # A soma's last stem wins.
    return unit_vectors(directions)


def bodies(
    somata: Somata, directions: np.ndarray, shapes: list[str | np.ndarray], colors: np.ndarray, rings: int = FINE_RINGS
) -> Surface:
    """Return the somata as one surface. Each shape is a name, or an outline as offsets from the centre."""
    rays, globe_triangles = _globe(rings)
    frames = np.concatenate([spokes(directions), directions[:, None]], axis=1)
    points = []
    normals = []
    triangles = []
    for row, shape in enumerate(shapes):
        offsets, its_normals = _body(shape, somata.radii[row], frames[row], rings)
        points.append(somata.points[row] + offsets)
        normals.append(its_normals)
        triangles.append(globe_triangles + row * len(rays))
    groups = np.repeat(np.arange(len(somata)), len(rays))
    return Surface(np.concatenate(points), np.concatenate(normals), np.concatenate(triangles), groups, colors, names=[])


def _body(shape: str | np.ndarray, radius: float, frame: np.ndarray, rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one soma's points, as offsets from its centre, and its normals. `frame` has its own axes as rows."""
    if isinstance(shape, str):
        points, normals = _named(shape, rings)
        return radius * points @ frame, normals @ frame
    hull = _hull_of(shape, rings)
    if hull is None:
        return _body("sphere", radius, frame, rings)
    _, triangles = _globe(rings)
    return hull, _normals(hull, triangles)


@cache
def _globe(rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and the triangles of a sphere of radius 1."""
    meridians = rings + 3
    from_pole = np.linspace(_POLE_GAP, np.pi - _POLE_GAP, rings)
    around = np.linspace(0, 2 * np.pi, meridians, endpoint=False)
    x = np.outer(np.cos(around), np.sin(from_pole))
    y = np.outer(np.sin(around), np.sin(from_pole))
    z = np.tile(np.cos(from_pole), meridians)
    points = np.column_stack([x.ravel(), y.ravel(), z])

    # A quad joins two neighbours on a meridian to the two beside them on the next.
    numbers = np.arange(len(points)).reshape(meridians, rings)
    here = numbers[:, :-1]
    beside = np.roll(here, -1, axis=0)
    quads = np.stack([here, here + 1, beside + 1, beside], axis=-1)
    return points, split_quads(quads.reshape(-1, 4))


def _normals(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = points[triangles.T]
    normals = np.zeros_like(points)
    np.add.at(normals, triangles, np.cross(b - a, c - a)[:, None])
    return unit_vectors(normals)


def _within(rays: np.ndarray, planes: np.ndarray, sharpness: float) -> np.ndarray:
    """Push the rays out to the convex body where p . plane <= 1 for every plane, with its edges rounded off."""
    nearness = (rays @ planes.T).clip(0)
    nearest = nearness.max(axis=1, keepdims=True)
    rounding = ((nearness / nearest) ** sharpness).sum(axis=1, keepdims=True) ** (1 / sharpness)
    return rays / (nearest * rounding)


@cache
def _named(name: str, rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and normals of a shape with the volume of a unit sphere, and its long axis or apex along z."""
    rays, triangles = _globe(rings)
    if name == "pyramid":
        points = _within(rays, _PYRAMID_PLANES, sharpness=5)
    elif name == "star":
        spikes = (np.abs(rays) ** 10).sum(axis=1, keepdims=True)
        points = rays * (1 + 0.9 * spikes)
    elif name == "spindle":
        taper = (1 - rays[:, 2:] ** 2) ** 0.6
        points = np.column_stack([rays[:, :2] * taper, 2.2 * rays[:, 2]])
    elif name == "ovoid":
        points = rays * [1, 1, 1.4]
    else:
        points = rays
    a, b, c = points[triangles.T]
    volume = np.sum(a * np.cross(b, c)) / 6
    points = points / np.cbrt(volume / (4 / 3 * np.pi))
    return points, _normals(points, triangles)


def _hull_of(outline: np.ndarray, rings: int) -> np.ndarray | None:
    """Return the globe's points on an outline's convex hull, if it has one. A flat outline is made as deep as wide."""
    from scipy.spatial import ConvexHull, QhullError  # It is slow to import, and seldom needed.

    if len(outline) < 3:
        return None
    middle = outline.mean(axis=0)
    points = outline - middle
    _, spread, axes = np.linalg.svd(points, full_matrices=False)
    if spread[2] < _FLAT * spread[1]:
        depth = np.abs(points @ axes[1]).max() * axes[2]
        latitudes = np.linspace(-1.3, 1.3, 7)
        points = np.concatenate([points * np.cos(latitude) + depth * np.sin(latitude) for latitude in latitudes])
    try:
        equations = ConvexHull(points).equations
    except QhullError:
        return None
    rays, _ = _globe(rings)
    return middle + _within(rays, equations[:, :3] / -equations[:, 3:], sharpness=400)
