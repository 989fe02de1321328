"""Smooth closed surfaces around the structures of a labelled volume, in atlas micrometres.

SciPy and VTK are imported where they are used, so that a store without an atlas opens without them.
"""

import math
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.tubes import unit_vectors
from nanoatlas.macro.labels import Labels, Zone

_MOST_VOXELS = 2**23  # A finer volume is read at a stride.
_MOST_ZONE_VOXELS = 2**20
_DETAIL = 14_000  # shared among all structures: the square of the cells across each
_FEWEST_CELLS = 5
_MOST_CELLS = 24
_OUTLINE_CELLS = 56
_ZONE_CELLS = 20
_BLUR = 0.8  # cells
_OUTLINE_BLUR = 1.3
_LEVEL_SLACK = 0.97  # A contour exactly at the highest value would enclose nothing.
_MARGIN = 3  # empty cells around a structure, which let its surface close


@dataclass(frozen=True)
class Skin:
    """Triangles that face outwards. `codes` gives the code of the structure at each point."""

    points: np.ndarray
    normals: np.ndarray
    triangles: np.ndarray
    codes: np.ndarray


def every_structure(labels: Labels) -> Skin:
    """Return a surface around the voxels of each code."""
    from scipy import ndimage

    stride = _stride(labels.volume.size, _MOST_VOXELS)
    volume = labels.volume[::stride, ::stride, ::stride]
    boxes = {code: box for code, box in enumerate(ndimage.find_objects(volume), 1) if box}
    cells = np.clip(np.sqrt(_DETAIL / max(len(boxes), 1)), _FEWEST_CELLS, _MOST_CELLS)
    skins = []
    for code, box in boxes.items():
        corner = np.array([side.start for side in box]) * stride
        skins.append(_around(volume[box] == code, cells, corner, stride, code))
    return _in_atlas(skins, labels)


def outline(labels: Labels, is_shown: np.ndarray) -> Skin:
    """Return one surface around all the codes that are shown: the brain's own."""
    from scipy import ndimage

    stride = _stride(labels.volume.size, _MOST_VOXELS // 4)
    is_inside = is_shown[labels.volume[::stride, ::stride, ::stride]]
    if not is_inside.any():
        return _in_atlas([], labels)
    is_inside = ndimage.binary_fill_holes(is_inside)  # or unlabelled ventricles would cloud the glass
    return _in_atlas([_around(is_inside, _OUTLINE_CELLS, np.zeros(3), stride, blur=_OUTLINE_BLUR)], labels)


def around_zone(zone: Zone) -> Skin:
    """Return one surface around a structure and its descendants, finer than those of `every_structure`."""
    labels = zone.labels
    if not zone.voxel_count:
        return _in_atlas([], labels)
    low, high = labels.grid.bounds(*zone.bounds())
    first = np.floor(low).astype(int).clip(0)
    stop = np.ceil(high).astype(int).clip(max=labels.volume.shape)
    stride = _stride(int(np.prod(stop - first)), _MOST_ZONE_VOXELS)
    box = tuple(map(slice, first.tolist(), stop.tolist(), [stride] * 3))
    is_inside = zone.wanted[labels.volume[box]]
    if not is_inside.any():
        return _in_atlas([], labels)
    skin = _around(is_inside, _ZONE_CELLS, first, stride)
    return _in_atlas([skin], labels)


def _stride(voxels: int, most: int) -> int:
    return max(int(np.ceil(np.cbrt(voxels / most))), 1)


def _around(
    is_inside: np.ndarray, cells: float, corner: np.ndarray, stride: int, code: int = 0, blur: float = _BLUR
) -> Skin:
    """Return the surface around some voxels, in the indices of the whole volume.

    They are pooled into about `cells` cells across and blurred. The contour is taken at the level that keeps their
    volume, so that small and thin structures do not melt away.
    """
    from scipy import ndimage

    voxel_count = int(np.count_nonzero(is_inside))
    step = max(round(np.cbrt(voxel_count) / cells), 1)
    field = ndimage.gaussian_filter(_pooled(is_inside, step), blur, mode="constant", radius=_MARGIN)

    voxels_in_cell = step**3
    full_cells = max(voxel_count // voxels_in_cell, 1)
    keeps_volume = float(np.partition(field.ravel(), -full_cells)[-full_cells])
    level = min(_LEVEL_SLACK * keeps_volume, voxels_in_cell / 2)
    points, normals, triangles = _contour(field, level)
    in_voxels = (points - _MARGIN) * step + (step - 1) / 2
    return Skin(corner + in_voxels * stride, normals, triangles, np.full(len(points), code))


def _pooled(is_inside: np.ndarray, step: int) -> np.ndarray:
    """Return how many of the voxels lie in each cube of `step` voxels along a side, with a margin of empty cubes."""
    cubes = np.argwhere(is_inside) // step + _MARGIN
    shape = [math.ceil(side / step) + 2 * _MARGIN for side in is_inside.shape]
    places = np.ravel_multi_index(tuple(cubes.T), shape)
    counts = np.bincount(places, minlength=math.prod(shape))
    return counts.reshape(shape).astype(np.float32)


def _contour(field: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D

    grid = vtkImageData(dimensions=field.shape)  # PyVista's own costs more to make than a structure does to contour.
    grid.GetPointData().SetScalars(numpy_to_vtk(field.ravel("F"), deep=True))
    contour = vtkFlyingEdges3D()
    contour.SetInputData(grid)
    contour.SetValue(0, level)
    contour.Update()
    mesh = contour.GetOutput()
    points = vtk_to_numpy(mesh.GetPoints().GetData()).astype(np.float64)
    normals = vtk_to_numpy(mesh.GetPointData().GetNormals()).copy()
    triangles = vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).astype(np.int64)
    return points, normals, triangles.reshape(-1, 3)


def joined(skins: list[Skin]) -> Skin:
    """Return several surfaces as one."""
    if not skins:
        return Skin(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((0, 3), np.int64), np.zeros(0, np.int64))
    firsts = np.cumsum([0] + [len(skin.points) for skin in skins])
    return Skin(
        points=np.concatenate([skin.points for skin in skins]),
        normals=np.concatenate([skin.normals for skin in skins]),
        triangles=np.concatenate([skin.triangles + first for skin, first in zip(skins, firsts, strict=False)]),
        codes=np.concatenate([skin.codes for skin in skins]),
    )


def _in_atlas(skins: list[Skin], labels: Labels) -> Skin:
    skin = joined(skins)
    linear = labels.affine[:3, :3]
    millimetres = skin.points @ linear.T + labels.affine[:3, 3]
    normals = unit_vectors(skin.normals @ np.linalg.inv(linear))
    return Skin(millimetres * 1000, normals, skin.triangles, skin.codes)
