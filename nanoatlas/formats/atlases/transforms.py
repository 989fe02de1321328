"""Transform files: a plain matrix, or a transform that ITK, ANTs or `register` computed between two images.

An ITK transform holds bare numbers, in the coordinates that ITK gave to those images. They are LPS millimetres for
most files, but not for all. A *frame* is the matrix from those coordinates to an image's world in micrometres.
"""

import re
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import NM_PER_UM
from nanoatlas.formats.atlases.itk import ACCEPTED, Frames, checked_affine, is_itk_file, read_itk, recorded_frames
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import read_text
from nanoatlas.formats.volumes.volume import LPS_MM_TO_RAS_UM, RAS_TO_LPS
from nanoatlas.macro.atlas import OtherReading
from nanoatlas.macro.labels import NM_PER_MM
from nanoatlas.macro.transform import Transform, scaling

_MATRIX_SIZES = (12, 16)
_UM_PER_MM = 1000.0
_SPECIMEN_UNITS_UM = {"nanometres": 0.001, "micrometres": 1.0, "millimetres": _UM_PER_MM}
_LIKE_SIZE = 4  # a specimen is within this factor of its atlas's size
_COMMENT_OR_KEY = re.compile(r"#.*|^.*?:", re.MULTILINE)
_QUOTED_DECIMAL_COMMA = re.compile(r'"\s*([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)\s*"')
_NUMBER_WITH_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;|"'\[({]*[-+]?\.?\d[\d.,eE+-]*([\s,;|"'\])}]|$)""")


def read_transform(path: PathLike) -> Transform:
    """Read a transform into an atlas that is in RAS millimetres."""
    return read_transform_readings(path, [LPS_MM_TO_RAS_UM])[0]


def read_transform_readings(
    path: PathLike, atlas_frames: Sequence[np.ndarray]
) -> tuple[Transform, tuple[OtherReading, ...]]:
    """Return the transform from the specimen to the atlas as it is usually meant, and as it may be meant otherwise.

    Args:
        path: The file.
        atlas_frames: The frames that an ITK transform's fixed image may have had, likeliest first.
    """
    source = Source.of(path)
    if source.path.lower().endswith((".nii", ".nii.gz")):
        remedy = "give one ITK transform: of ANTs, the GenericAffine.mat or, with a warp, the Composite.h5"
        raise InputError("is an image", remedy, path, code="wrong-kind")
    if not is_itk_file(source):
        return checked_affine(_plain_matrix(source), source), ()

    moving_to_fixed = read_itk(source)
    recorded = recorded_frames(source)
    if recorded:
        return _in_nanometres(moving_to_fixed, recorded), ()
    readings: list[OtherReading] = []
    for fixed_frame in atlas_frames:
        readings += _readings(moving_to_fixed, fixed_frame, is_likeliest=not readings)
    return readings[0].transform, tuple(readings[1:])


def _in_nanometres(moving_to_fixed: Transform, frames: Frames) -> Transform:
    to_nm = scaling(NM_PER_UM)
    return moving_to_fixed.between(np.linalg.inv(to_nm @ frames.moving), to_nm @ frames.fixed)


def _readings(moving_to_fixed: Transform, fixed_frame: np.ndarray, is_likeliest: bool) -> list[OtherReading]:
    """List what the moving image may have been: with or without an orientation, and in one unit or another."""
    readings = []
    for unit in _moving_units(moving_to_fixed, fixed_frame):
        in_unit = scaling(_SPECIMEN_UNITS_UM[unit])
        for frame, header in ((RAS_TO_LPS @ in_unit, "stated"), (in_unit, "did not state")):
            assumption = f"the specimen's image was in {unit} and {header} its orientation"
            if not is_likeliest:
                is_usual_frame = np.array_equal(fixed_frame, LPS_MM_TO_RAS_UM)
                assumption += ", and the template " + ("in millimetres" if is_usual_frame else "like the atlas's file")
            readings.append(OtherReading(_in_nanometres(moving_to_fixed, Frames(frame, fixed_frame)), assumption))
    return readings


def _moving_units(moving_to_fixed: Transform, fixed_frame: np.ndarray) -> list[str]:
    """Return the unit in which the specimen is about as large as the atlas, if there is one, and then millimetres."""
    fixed_origin = moving_to_fixed.backward(np.zeros(3))
    to_atlas_um = fixed_frame @ moving_to_fixed.near(fixed_origin).matrix
    um_per_moving_unit = abs(np.linalg.det(to_atlas_um)) ** (1 / 3)
    for unit, um in _SPECIMEN_UNITS_UM.items():
        if um != _UM_PER_MM and 1 / _LIKE_SIZE < um_per_moving_unit / um < _LIKE_SIZE:
            return [unit, "millimetres"]
    return ["millimetres"]


def _plain_matrix(source: Source) -> np.ndarray:
    """Read rows of numbers that take micrometres to millimetres, and return the matrix for nanometres."""
    words = _matrix_words(read_text(source, Report(source.name)).decode())
    try:
        values = [float(word) for word in words]
    except ValueError as error:
        raise InputError(f"is not a matrix ({error})", ACCEPTED, source.name, code="wrong-kind") from error
    if len(values) not in _MATRIX_SIZES:
        raise InputError(f"holds {len(values)} numbers", ACCEPTED, source.name, code="wrong-kind")
    matrix = np.eye(4)
    matrix.flat[: len(values)] = values
    matrix[:3, :3] *= NM_PER_MM / NM_PER_UM
    matrix[:3, 3] *= NM_PER_MM
    return matrix


def _matrix_words(text: str) -> list[str]:
    """Split a matrix into its numbers. Commas are decimal if that makes it a whole matrix, and else separators."""
    text = _COMMENT_OR_KEY.sub("", text).replace("\N{MINUS SIGN}", "-")
    text = _QUOTED_DECIMAL_COMMA.sub(r"\1.\2", text)
    below_title = dropwhile(lambda line: not _STARTS_WITH_NUMBER.match(line), text.splitlines())
    text = "\n".join(below_title) or text
    between_blanks = re.findall(r"""[^\s;|"'\[\]{}()]+""", text)
    if len(between_blanks) in _MATRIX_SIZES and all(map(_NUMBER_WITH_COMMA.fullmatch, between_blanks)):
        return [word.replace(",", ".") for word in between_blanks]
    if len(between_blanks) in _MATRIX_SIZES:  # commas inside these would split a number in two
        return [word.strip(",") for word in between_blanks]
    return [word for words in between_blanks for word in words.split(",") if word]
