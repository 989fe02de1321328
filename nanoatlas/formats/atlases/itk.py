"""ITK's transform files, read and written through SimpleITK.

ITK maps the fixed image, which is the atlas's template, to the moving one. A store needs the reverse.
"""

import json
import re
import tempfile
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, Report, require, warn
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import head_text, read_text
from nanoatlas.macro.transform import Affine, Transform, affine_matrix
from nanoatlas.macro.warp import Warp, undisplaced

ACCEPTED = "write 3 or 4 rows of 4 numbers that take specimen um to atlas mm (RAS), or give an ITK transform"
_HDF5_SUFFIXES = (".h5", ".hdf5")
_TEXT_SIGNATURE = "insight transform"
_FRAMES_KEY = "nanoatlas_frames"  # a comment in text and an attribute in HDF5, both of which ITK passes over
_FRAMES_COMMENT = re.compile(rf"^#{_FRAMES_KEY} (.*)$", re.MULTILINE)
_TRANSFORM_LINE = re.compile(rb"^Transform: *(\w+)", re.MULTILINE)
_CELLS = 96  # along the longest side of a deformation
_MOST_FOLDED = 0.005  # of a deformation's cells
_INVERSE_TOLERANCE = 1e-4  # cells
_DEEPEST = 8  # composites within composites
_JUST_INSIDE = (1e-6, 1 - 1e-6)


@dataclass(frozen=True, eq=False)
class Frames:
    """For the two images of a registration, the matrices from ITK's coordinates to their worlds in micrometres."""

    moving: np.ndarray
    fixed: np.ndarray


def is_itk_file(source: Source) -> bool:
    return source.suffix in (".tfm", ".mat", *_HDF5_SUFFIXES) or _is_text(source)


def _is_text(source: Source) -> bool:
    return _TEXT_SIGNATURE in head_text(source).lower()


def checked_affine(matrix: np.ndarray, source: Source) -> Affine:
    is_affine = np.isfinite(matrix).all() and (matrix[3] == (0, 0, 0, 1)).all()
    if not is_affine or np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise InputError("is not an affine transform that can be inverted", ACCEPTED, source.name, code="bad-value")
    return Affine(matrix)


def itk_matrix(transform: Any) -> np.ndarray:
    """Return the 4 x 4 matrix of any linear ITK transform."""
    origin = np.array(transform.TransformPoint((0.0, 0.0, 0.0)))
    unit_points = np.array([transform.TransformPoint(point) for point in np.eye(3).tolist()])
    return affine_matrix((unit_points - origin).T, origin)


def write_itk(transform: Any, path: Path, frames: Frames) -> None:
    """Write a transform, and note its frames in it, so that reading it takes no guess."""
    import SimpleITK

    SimpleITK.WriteTransform(transform, str(path))
    note = json.dumps({"moving": frames.moving.tolist(), "fixed": frames.fixed.tolist()})
    if path.suffix in _HDF5_SUFFIXES:
        with require("h5py", "images").File(path, "a") as file:
            file.attrs[_FRAMES_KEY] = note
    else:
        signature, _, rest = path.read_text().partition("\n")
        path.write_text(f"{signature}\n#{_FRAMES_KEY} {note}\n{rest}")


def recorded_frames(source: Source) -> Frames | None:
    """Return the frames that `write_itk` noted, if it wrote this file."""
    if source.suffix in _HDF5_SUFFIXES:
        note = _hdf5_note(source)
    else:
        comment = _FRAMES_COMMENT.search(head_text(source))
        note = comment[1] if comment else None
    if not note:
        return None
    try:
        matrices = [np.array(json.loads(note)[image], float).reshape(4, 4) for image in ("moving", "fixed")]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"its note {_FRAMES_KEY} is damaged", "register again", source.name) from error
    return Frames(*(checked_affine(matrix, source).matrix for matrix in matrices))


def _hdf5_note(source: Source) -> str | None:
    try:
        import h5py
    except ImportError:
        return None
    with source.open_raw() as raw, h5py.File(raw, "r") as file:
        return file.attrs.get(_FRAMES_KEY)


def read_itk(source: Source) -> Transform:
    """Return the transform from the moving image's ITK coordinates to those of the fixed image."""
    transform = _load(source)
    if transform.GetDimension() != 3:
        raise InputError("is not a transform in three dimensions", ACCEPTED, source.name, code="wrong-kind")
    linear_part = np.eye(4)
    domain_corners = []
    for step in _steps(transform):
        if step.IsLinear():
            linear_part = checked_affine(itk_matrix(step), source).matrix @ linear_part
        else:
            domain_corners.append(Affine(linear_part).backward(_domain_corners(step, source)))
    if not domain_corners:
        return Affine(linear_part).inverse
    return _inverted_warp(transform, linear_part, np.concatenate(domain_corners), source)


def _load(source: Source) -> Any:
    """Hand ITK a plain local copy: it knows files by their suffix, and text in one encoding only."""
    import SimpleITK

    with tempfile.TemporaryDirectory() as folder:
        if _is_text(source):
            copy = Path(folder, "transform.tfm")
            text = read_text(source, Report(source.name), limit=2**31)
            _warn_of_further_transforms(text, source)
            copy.write_bytes(text.strip() + b"\n")
        elif source.is_local and not source.is_compressed:
            copy = Path(source.path)
        else:
            copy = Path(folder, f"transform{source.suffix}")
            with source.open() as file:
                copy.write_bytes(file.read())
        try:
            return SimpleITK.ReadTransform(str(copy))
        except RuntimeError as error:
            raise InputError("is not an ITK transform", ACCEPTED, source.name, code="wrong-kind") from error


def _warn_of_further_transforms(text: bytes, source: Source) -> None:
    kinds = _TRANSFORM_LINE.findall(text)
    if len(kinds) > 1 and not kinds[0].startswith(b"Composite"):
        problem = f"lists {len(kinds)} transforms, and as in ITK only the first is used"
        warn(f"{source.name}: {problem}; to apply them all, save them as one CompositeTransform")


def _steps(transform: Any, depth: int = 0) -> list[Any]:
    """Return the parts of a composite in the order in which they act.

    SimpleITK shows a type that it lacks, such as that of old ANTs, as a composite of itself without end. So a linear
    composite stays whole, and so does one that is nested too deeply.
    """
    transform = transform.Downcast()
    if transform.IsLinear() or depth == _DEEPEST or not hasattr(transform, "GetNthTransform"):
        return [transform]
    steps = []
    for number in reversed(range(transform.GetNumberOfTransforms())):
        steps += _steps(transform.GetNthTransform(number), depth + 1)
    return steps


def _domain_corners(step: Any, source: Source) -> np.ndarray:
    """Return the corners of the box in which a B-spline or a displacement field is defined, its origin first."""
    if hasattr(step, "GetTransformDomainOrigin"):
        origin = step.GetTransformDomainOrigin()
        direction = step.GetTransformDomainDirection()
        sides = np.array(step.GetTransformDomainPhysicalDimensions())
    elif hasattr(step, "GetDisplacementField"):
        node_counts, origin, spacing, direction = np.split(np.array(step.GetFixedParameters()), [3, 6, 9])
        sides = (node_counts - 1) * spacing
    else:
        remedy = "give an affine transform, a B-spline, a displacement field, or a composite of them"
        raise InputError("holds a kind of deformation that cannot be read", remedy, source.name, code="wrong-kind")
    corners = np.array(list(product(_JUST_INSIDE, repeat=3))) * sides
    return origin + corners @ np.reshape(direction, (3, 3)).T


def _inverted_warp(transform: Any, linear_part: np.ndarray, corners: np.ndarray, source: Source) -> Warp:
    """Sample ITK's map on a grid in the fixed image, take out its linear part, and invert the rest on that grid."""
    grid, node_counts = _grid_over(corners)
    nodes = _node_indices(node_counts)
    in_moving = Affine(grid).forward(nodes) + _sampled_moves(transform, grid, node_counts)
    field = Affine(linear_part @ grid).backward(in_moving) - nodes
    largest_move = np.abs(field).max()
    if not largest_move <= _CELLS / 2 or _folded_share(field) > _MOST_FOLDED:
        raise InputError("folds space, so it cannot be inverted", "register with a coarser mesh", source.name)

    margin = int(np.ceil(largest_move))
    wider_nodes = _node_indices(node_counts + 2 * margin) - margin
    origins = undisplaced(np.ascontiguousarray(field, np.float32), wider_nodes, _INVERSE_TOLERANCE)
    inverse_field = np.ascontiguousarray(origins - wider_nodes, np.float32)
    wider_grid = grid @ affine_matrix(np.eye(3), -margin)
    return Warp(Affine(linear_part @ wider_grid).inverse, inverse_field, Affine(wider_grid))


def _grid_over(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the affine and the node counts of a grid that holds the corners, and lies like their first box."""
    first_box_edges = corners[[4, 2, 1]] - corners[0]
    axes = np.linalg.qr(first_box_edges.T)[0]
    along_axes = corners @ axes
    sides = np.ptp(along_axes, axis=0)
    cell_counts = np.ceil(sides / sides.max() * _CELLS).astype(int)
    return affine_matrix(axes * sides / cell_counts, axes @ along_axes.min(axis=0)), cell_counts + 1


def _node_indices(node_counts: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.indices(tuple(node_counts), float), 0, -1)


def _sampled_moves(transform: Any, grid: np.ndarray, node_counts: np.ndarray) -> np.ndarray:
    import SimpleITK

    spacing = np.linalg.norm(grid[:3, :3], axis=0)
    direction = grid[:3, :3] / spacing
    image = SimpleITK.TransformToDisplacementField(
        transform,
        SimpleITK.sitkVectorFloat64,
        node_counts.tolist(),
        grid[:3, 3].tolist(),
        spacing.tolist(),
        direction.ravel().tolist(),
    )
    return SimpleITK.GetArrayFromImage(image).transpose(2, 1, 0, 3)


def _folded_share(field: np.ndarray) -> float:
    slopes = np.stack(np.gradient(field, axis=(0, 1, 2)), axis=-1)
    volume_changes = np.linalg.det(slopes[::2, ::2, ::2] + np.eye(3))
    return float((volume_changes <= 0).mean())
