"""Transform files: a plain matrix, or a linear or deformable transform in ITK's convention."""

import re
from itertools import product
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.output import PathLike
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import head_text, read_text
from nanoatlas.macro.transform import Affine, Transform
from nanoatlas.macro.warp import Warp, undisplaced

_FORM = "write 3 or 4 rows of 4 numbers that take specimen um to atlas mm (RAS), or give an ITK transform"
_ITK_TO_NM = np.diag([-1e6, -1e6, 1e6, 1])
_CELLS = 96  # along the longest side of a deformation


def read_transform(path: PathLike) -> Transform:
    source = Source.of(path)
    if source.path.lower().endswith((".nii", ".nii.gz")):
        remedy = "give one ITK transform: of ANTs, the GenericAffine.mat or, with a warp, the Composite.h5"
        raise InputError("is an image", remedy, path, code="wrong-kind")
    is_itk = source.suffix in (".tfm", ".h5", ".hdf5", ".mat") or "Insight Transform" in head_text(source)
    return _read_itk(source) if is_itk else _checked(_plain_matrix(source), source)


def _checked(matrix: np.ndarray, source: Source) -> Affine:
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix[:3, :3]) < 3 or (matrix[3] != (0, 0, 0, 1)).any():
        raise InputError("is not an affine transform that can be inverted", _FORM, source.name, code="bad-value")
    return Affine(matrix)


def _plain_matrix(source: Source) -> np.ndarray:
    """Rows of numbers, with or without the brackets and commas of JSON."""
    text = re.sub(r"(?m)#.*|^.*?:", "", read_text(source, Report(source.name)).decode())
    try:
        values = [float(word) for word in re.findall(r"[^\s,;\[\]{}]+", text)]
    except ValueError as error:
        raise InputError(f"is not a matrix ({error})", _FORM, source.name, code="wrong-kind") from error
    if len(values) not in (12, 16):
        raise InputError(f"holds {len(values)} numbers", _FORM, source.name, code="wrong-kind")
    matrix = np.reshape([*values, 0, 0, 0, 1][:16], (4, 4))
    matrix[:3] *= (1e3, 1e3, 1e3, 1e6)
    return matrix


def _read_itk(source: Source) -> Transform:
    """ITK maps the fixed image (the atlas) to the moving one, in LPS millimetres. We need the reverse, in RAS."""
    import SimpleITK

    try:
        transform = SimpleITK.ReadTransform(source.path)
    except RuntimeError as error:
        raise InputError("is not an ITK transform", _FORM, source.name, code="wrong-kind") from error
    if transform.GetDimension() != 3:
        raise InputError("is not a transform in three dimensions", _FORM, source.name, code="wrong-kind")
    linear, domains = np.eye(4), []
    for step in _steps(transform):
        if step.IsLinear():
            linear = _checked(itk_matrix(step), source).matrix @ linear
        else:
            domains.append(Affine(linear).backward(_corners(step, source)))
    if domains:
        return _warp(transform, linear, np.concatenate(domains), source)
    return Affine(_ITK_TO_NM @ np.linalg.inv(linear) @ np.linalg.inv(_ITK_TO_NM))


def itk_matrix(transform: Any) -> np.ndarray:
    origin, *axes = (np.array(transform.TransformPoint(point)) for point in np.eye(4, 3, -1).tolist())
    return np.r_[np.column_stack([*(axis - origin for axis in axes), origin]), [[0, 0, 0, 1]]]


def _steps(transform: Any) -> list[Any]:
    """The parts of a composite, in the order in which they act."""
    transform = transform.Downcast()
    if not hasattr(transform, "GetNthTransform"):
        return [transform]
    parts = [transform.GetNthTransform(i) for i in range(transform.GetNumberOfTransforms())]
    return [step for part in reversed(parts) for step in _steps(part)]


def _corners(step: Any, source: Source) -> np.ndarray:
    """Of the box in which a B-spline or a displacement field is defined: its origin first, and the far corner last."""
    if hasattr(step, "GetTransformDomainOrigin"):
        origin, direction = step.GetTransformDomainOrigin(), step.GetTransformDomainDirection()
        size = np.array(step.GetTransformDomainPhysicalDimensions())
    elif hasattr(step, "GetDisplacementField"):
        grid = np.array(step.GetFixedParameters())
        origin, direction, size = grid[3:6], grid[9:], (grid[:3] - 1) * grid[6:9]
    else:
        remedy = "give an affine transform, a B-spline, a displacement field, or a composite of them"
        raise InputError(f"holds a {step.GetName()}", remedy, source.name, code="wrong-kind")
    return origin + (np.array(list(product((1e-6, 1 - 1e-6), repeat=3))) * size) @ np.reshape(direction, (3, 3)).T


def _warp(transform: Any, linear: np.ndarray, corners: np.ndarray, source: Source) -> Warp:
    """Sample ITK's map on a grid in the atlas, and invert it there."""
    import SimpleITK

    axes = np.linalg.qr((corners[[4, 2, 1]] - corners[0]).T)[0]
    low, high = (corners @ axes).min(axis=0), (corners @ axes).max(axis=0)
    nodes = np.ceil((high - low) / (high - low).max() * _CELLS).astype(int) + 1
    spacing, grid = (high - low) / (nodes - 1), np.eye(4)
    grid[:3, :3], grid[:3, 3] = axes * spacing, axes @ low
    layout = (nodes.tolist(), grid[:3, 3].tolist(), spacing.tolist(), axes.ravel().tolist())
    moves = SimpleITK.GetArrayFromImage(
        SimpleITK.TransformToDisplacementField(transform, SimpleITK.sitkVectorFloat64, *layout)
    ).transpose(2, 1, 0, 3)
    cells = np.moveaxis(np.indices(nodes, float), 0, -1)
    back = Affine(linear @ grid).backward(Affine(grid).forward(cells) + moves) - cells
    if not np.isfinite(back).all() or np.abs(back).max() > _CELLS / 2 or _folded_share(back) > 0.005:
        raise InputError("folds space, so it cannot be inverted", "register with a coarser mesh", source.name)
    margin = int(np.ceil(np.abs(back).max()))
    cells = np.moveaxis(np.indices(nodes + 2 * margin, float), 0, -1) - margin
    field = undisplaced(np.ascontiguousarray(back, np.float32), cells, 1e-4) - cells
    grid[:3, 3] -= grid[:3, :3].sum(axis=1) * margin
    to_grid = Affine(_ITK_TO_NM @ linear @ grid).inverse
    return Warp(to_grid, np.ascontiguousarray(field, np.float32), Affine(_ITK_TO_NM @ grid))


def _folded_share(field: np.ndarray) -> float:
    slopes = np.stack(np.gradient(field, axis=(0, 1, 2)), axis=-1)[::2, ::2, ::2]
    return float((np.linalg.det(slopes + np.eye(3)) <= 0).mean())
