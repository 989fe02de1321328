"""Transform files: a plain matrix, or a linear transform in ITK's convention."""

import re

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.output import PathLike
from nanoatlas.formats.sources import Source
from nanoatlas.formats.text import head_text, read_text
from nanoatlas.macro.transform import Affine, Transform

_FORM = "write 3 or 4 rows of 4 numbers that take specimen um to atlas mm (RAS), or give an ITK transform"


def read_transform(path: PathLike) -> Transform:
    source = Source.of(path)
    is_itk = source.suffix in (".tfm", ".h5", ".mat") or "Insight Transform" in head_text(source)
    matrix = _itk_matrix(source) if is_itk else _plain_matrix(source)
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix[:3, :3]) < 3 or (matrix[3] != (0, 0, 0, 1)).any():
        raise InputError("is not an affine transform that can be inverted", _FORM, path, code="bad-value")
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


def _itk_matrix(source: Source) -> np.ndarray:
    """ITK maps the fixed image (the atlas) to the moving one, in LPS millimetres. We need the reverse, in RAS."""
    import SimpleITK

    try:
        transform = SimpleITK.ReadTransform(source.path)
    except RuntimeError as error:
        raise InputError("is not an ITK transform", _FORM, source.name, code="wrong-kind") from error
    if transform.GetDimension() != 3 or not transform.IsLinear():
        raise InputError("is not a linear transform in three dimensions", _FORM, source.name, code="wrong-kind")
    origin, *axes = (np.array(transform.TransformPoint(point)) for point in np.eye(4, 3, -1).tolist())
    matrix = np.r_[np.column_stack([*(axis - origin for axis in axes), origin * 1e6]), [[0, 0, 0, 1]]]
    flip = np.diag([-1.0, -1, 1, 1])
    return flip @ np.linalg.inv(matrix) @ flip if np.linalg.det(matrix) else matrix
