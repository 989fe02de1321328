"""A smooth closed surface for each structure of a labelled volume, in atlas micrometres."""

from dataclasses import dataclass

import numpy as np
import pyvista as pv
from scipy import ndimage
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D

from nanoatlas.macro.labels import Labels
from nanoatlas.viewer.render.meshes import unit

_VOXELS = 2**24  # a finer volume is read at a stride
_DETAIL = 14_000  # shared among the structures: the square of the cells across each


@dataclass(frozen=True)
class Surfaces:
    points: np.ndarray
    normals: np.ndarray
    faces: np.ndarray
    codes: np.ndarray  # of each point


def surfaces_of(labels: Labels) -> Surfaces:
    stride = int(np.ceil(np.cbrt(labels.volume.size / _VOXELS)))
    volume = labels.volume[::stride, ::stride, ::stride]
    boxes = [(code, box) for code, box in enumerate(ndimage.find_objects(volume), 1) if box]
    cells = float(np.clip(np.sqrt(_DETAIL / max(len(boxes), 1)), 5, 24))
    parts, count = [(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((0, 3), np.int64), np.zeros(0, np.int64))], 0
    for code, box in boxes:
        points, normals, faces = _skin(volume[box] == code, cells)
        parts.append(((points + [s.start for s in box]) * stride, normals, faces + count, np.full(len(points), code)))
        count += len(points)
    points, normals, faces, codes = map(np.concatenate, zip(*parts, strict=True))
    matrix = labels.affine[:3, :3]
    points, normals = (points @ matrix.T + labels.affine[:3, 3]) * 1000, unit(normals @ np.linalg.inv(matrix))
    a, b, c = points[faces.T]
    inward = np.sum(np.cross(b - a, c - a) * normals[faces[:, 0]]) < 0  # as a mirroring affine leaves them
    return Surfaces(points, normals.astype(np.float32), faces[:, ::-1] if inward else faces, codes)


def _skin(mask: np.ndarray, cells: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Blur, then contour at the level that keeps the volume, so that small and thin structures do not melt away."""
    voxels = np.argwhere(mask)
    step = max(round(np.cbrt(len(voxels)) / cells), 1)
    shape = tuple((np.array(mask.shape) - 1) // step + 5)
    filled = np.bincount(np.ravel_multi_index(tuple((voxels // step + 2).T), shape), minlength=int(np.prod(shape)))
    field = ndimage.gaussian_filter(filled.reshape(shape).astype(np.float32), 0.8, mode="constant", radius=2)
    held = max(len(voxels) // step**3, 1)
    grid = vtkImageData(dimensions=shape)  # PyVista's own costs more to make than a structure does to contour
    grid.GetPointData().SetScalars(pv.convert_array(field.ravel("F")))
    contour = vtkFlyingEdges3D()
    contour.SetInputData(grid)
    contour.SetValue(0, 0.97 * float(np.partition(field.ravel(), -held)[-held]))
    contour.Update()
    skin = contour.GetOutput()
    points, normals = pv.convert_array(skin.GetPoints().GetData()), pv.convert_array(skin.GetPointData().GetNormals())
    faces = pv.convert_array(skin.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return (points - 2.0) * step + (step - 1) / 2, np.array(normals), np.array(faces, np.int64)
