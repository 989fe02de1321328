"""PyVista meshes from arrays. Points come as offsets from a nearby origin, which float32 holds without jitter."""

from functools import cache
from typing import Any

import numpy as np
import pyvista as pv


def _colored(mesh: Any, colors: np.ndarray, normals: np.ndarray | None = None) -> pv.PolyData:
    mesh.GetPointData().SetScalars(pv.convert_array(np.ascontiguousarray(colors, np.uint8), "colors"))
    if normals is not None:
        mesh.GetPointData().SetNormals(pv.convert_array(np.ascontiguousarray(normals, np.float32), "normals"))
    return mesh


def _cells(rows: Any) -> pv.CellArray:
    return pv.CellArray.from_regular_cells(rows)


def _with_points(points: np.ndarray) -> pv.PolyData:
    mesh = pv.PolyData()
    flat: Any = np.ascontiguousarray(points, np.float32).reshape(-1, 3)
    mesh.SetPoints(pv.vtk_points(flat, deep=False, allow_empty=True))
    return mesh


def surface(points: np.ndarray, faces: np.ndarray, normals: np.ndarray | None, colors: np.ndarray) -> pv.PolyData:
    mesh = _with_points(points)
    if len(faces):
        mesh.SetPolys(_cells(faces))
    return _colored(mesh, colors, normals)


def lines(starts: np.ndarray, ends: np.ndarray, colors: np.ndarray) -> pv.PolyData:
    mesh = _with_points(np.stack([starts, ends], axis=1, dtype=np.float32))
    if len(starts):
        mesh.SetLines(_cells(np.arange(2 * len(starts)).reshape(-1, 2)))
    return _colored(mesh, np.repeat(colors, 2, axis=0))


def balls(centers: np.ndarray, radii: np.ndarray, colors: np.ndarray) -> pv.PolyData:
    """For the sphere mapper, which draws each point as a perfect sphere."""
    mesh = _colored(_with_points(centers), colors)
    mesh.SetVerts(_cells(np.arange(len(centers))[:, None]))
    mesh.GetPointData().AddArray(pv.convert_array(np.ascontiguousarray(radii, np.float32), "radii"))
    return mesh


def across(along: np.ndarray) -> np.ndarray:
    """(n, 2, 3): two unit vectors at right angles to each unit vector and to one another (Duff et al. 2017)."""
    x, y, z = along.T
    sign = np.where(z < 0, -1, 1).astype(along.dtype)
    a = -1 / (sign + z)
    b = x * y * a
    return np.stack([1 + sign * x * x * a, sign * b, -sign * x, b, sign + y * y * a, -y], axis=1).reshape(-1, 2, 3)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Of no length, a vector points along z."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), np.array([0, 0, 1], vectors.dtype))


@cache
def _tube_faces(sides: int, count: int) -> np.ndarray:
    here, beside = np.arange(sides), (np.arange(sides) + 1) % sides
    quads = np.column_stack([here, beside, beside + sides, here + sides])
    return (quads + 2 * sides * np.arange(count)[:, None, None]).reshape(-1, 4)


def tubes(starts: np.ndarray, ends: np.ndarray, radii: np.ndarray, colors: np.ndarray, sides: int) -> pv.PolyData:
    """A tapered tube for each segment. `radii` is (n, 2), at its start and its end."""
    count, centers = len(starts), np.stack([starts, ends], axis=1, dtype=np.float32)
    angles = np.tile(np.arange(sides) * 2 * np.pi / sides, 2)
    # One matrix product gives every ring: each vertex is a fixed mix of its end's centre and two spokes.
    circle = np.stack([np.cos(angles), np.sin(angles)])
    end = np.repeat(np.eye(2), sides, axis=1)
    spokes = across(unit(centers[:, 1] - centers[:, 0]))
    normals = spokes.reshape(count, 6) @ np.kron(circle, np.eye(3)).astype(np.float32)
    scaled = spokes.reshape(count, 1, 6) * radii.astype(np.float32)[:, :, None]
    mix = np.kron(np.concatenate([end, circle * end[0], circle * end[1]]), np.eye(3)).astype(np.float32)
    points = np.concatenate([centers.reshape(count, 6), scaled.reshape(count, 12)], axis=1) @ mix
    faces = _tube_faces(sides, 1 << count.bit_length())[: count * sides]
    return surface(points, faces, normals.reshape(-1, 3), np.tile(colors, 2 * sides).reshape(-1, 3))
