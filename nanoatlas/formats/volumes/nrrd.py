"""NRRD, with its header attached or apart. pynrrd parses the header, and the voxels are read here a box at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, warn
from nanoatlas.core.units import unit_nm
from nanoatlas.formats.volumes.raw import CompressedVoxels, RawVoxels
from nanoatlas.formats.volumes.volume import RAS_TO_LPS, Slices, StoredArray
from nanoatlas.macro.labels import NM_PER_MM
from nanoatlas.macro.transform import affine_matrix, scaling

Header = dict[str, Any]

_TYPE_NAMES = {
    "i1": ("signed char", "int8", "int8_t"),
    "u1": ("uchar", "unsigned char", "uint8", "uint8_t"),
    "i2": ("short", "short int", "signed short", "signed short int", "int16", "int16_t"),
    "u2": ("ushort", "unsigned short", "unsigned short int", "uint16", "uint16_t"),
    "i4": ("int", "signed int", "int32", "int32_t"),
    "u4": ("uint", "unsigned int", "uint32", "uint32_t"),
    "i8": ("longlong", "long long", "long long int", "signed long long", "signed long long int", "int64", "int64_t"),
    "u8": ("ulonglong", "unsigned long long", "unsigned long long int", "uint64", "uint64_t"),
    "f4": ("float",),
    "f8": ("double",),
}
_COMPRESSED = ("gzip", "gz", "bzip2", "bz2")
_SKIP_FIELDS = ("line skip", "lineskip", "byte skip", "byteskip")
_SIGNS_TO_RAS = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}
_LONGEST_HEADER = 2**24  # bytes


def open_nrrd(path: Path) -> StoredArray:
    header, data_offset = _read_header(path)
    dtype = _dtype(header, path)
    shape = tuple(header["sizes"][::-1].tolist())
    fetch = _voxels(header, path, data_offset, dtype, shape)
    is_planar = not isinstance(fetch, RawVoxels)
    return _placed(StoredArray(fetch, shape, dtype, planar=is_planar, x_is_first=True), header, path)


def _read_header(path: Path) -> tuple[Header, int]:
    """Return the header, and where it ends. It is decoded here, because pynrrd drops the micro sign of a unit."""
    import nrrd

    lines: list[str] = []
    with open(path, "rb") as file:
        while file.tell() < _LONGEST_HEADER:
            line = file.readline(_LONGEST_HEADER)
            if not line.strip():
                return nrrd.read_header(lines), file.tell()
            try:
                lines.append(line.decode())
            except UnicodeDecodeError:
                lines.append(line.decode("latin-1"))
    raise ValueError("its header does not end")


def _dtype(header: Header, path: Path) -> np.dtype:
    for code, names in _TYPE_NAMES.items():
        if header["type"].lower() in names:
            return np.dtype(code).newbyteorder(">" if header.get("endian") == "big" else "<")
    raise InputError(f"holds values of the type {header['type']}", "give a volume of numbers", path, code="wrong-kind")


def _voxels(
    header: Header, path: Path, data_offset: int, dtype: np.dtype, shape: tuple[int, ...]
) -> Callable[[Slices], np.ndarray]:
    encoding = header["encoding"].lower()
    if encoding not in ("raw", *_COMPRESSED) or any(map(header.get, _SKIP_FIELDS)):
        return partial(_fetch_with_pynrrd, path)
    data_path = path
    detached = header.get("data file", header.get("datafile"))
    if detached:
        data_path = path.parent / detached
        data_offset = 0
    if encoding == "raw":
        return RawVoxels(data_path, data_offset, dtype, shape)
    return CompressedVoxels(data_path, data_offset, 0, dtype, shape)


def _fetch_with_pynrrd(path: Path, index: Slices) -> np.ndarray:
    """Read the whole file for each box. Text and skipped bytes, which need this, occur only in small files."""
    import nrrd

    return nrrd.read(str(path), index_order="C")[0][index]


def _placed(stored: StoredArray, header: Header, path: Path) -> StoredArray:
    """Add what the header states about its axes and its world.

    ITK takes the header's numbers as they are, whatever their unit, and takes them for LPS unless told otherwise.
    """
    is_spatial, affine = _stated_affine(header)
    if affine is None:
        return replace(stored, itk_affine=np.eye(4))
    if len(is_spatial) != len(stored.shape):
        raise ValueError(f"its header has {len(stored.shape)} sizes for {len(is_spatial)} axes")
    letters = iter("xyz")
    axes = "".join(next(letters) if spatial else "c" for spatial in is_spatial)

    signs = _SIGNS_TO_RAS.get(_initials(header.get("space", "")))
    itk_affine = affine
    if signs:
        affine = scaling(signs) @ affine
        itk_affine = RAS_TO_LPS @ affine

    unit_words = header.get("space units") or header.get("units") or ()
    units = [unit_nm(word) for word in unit_words]
    lengths = [unit for unit in units if unit]
    if any(unit_words) and not lengths:
        warn(f"{path}: its header gives the unit {max(unit_words)!r}, which is no known length and is not used")
    if len(lengths) == 3:
        affine = scaling(np.divide(lengths, lengths[0])) @ affine
    return replace(
        stored,
        axes=axes[::-1],
        affine=affine,
        unit_nm=lengths[0] if lengths else None,
        usual_nm=NM_PER_MM if signs else None,
        oriented=bool(signs),
        itk_affine=itk_affine,
    )


def _initials(space: str) -> str:
    """Return "lps" for left-posterior-superior."""
    words = space.lower().split("-")
    return "".join(word[:1] for word in words) if len(words) > 1 else words[0]


def _stated_affine(header: Header) -> tuple[np.ndarray, np.ndarray | None]:
    """Return which axes are those of space, and the affine in the header's own numbers if there are three."""
    if "space directions" in header:
        rows = [[np.nan] * 3 if row is None else row for row in header["space directions"]]
        steps = np.array(rows, float)
        is_spatial = np.isfinite(steps).all(axis=1)
        steps = steps[is_spatial]
    else:
        spacings = np.asarray(header.get("spacings", [np.nan]), float)
        is_spatial = np.isfinite(spacings)
        steps = np.diag(spacings[is_spatial])
    if steps.shape != (3, 3):
        return is_spatial, None
    return is_spatial, affine_matrix(steps.T, _origin(header, is_spatial, steps))


def _origin(header: Header, is_spatial: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the centre of the first voxel. An older header gives where each axis starts instead."""
    axis_starts = header.get("axis mins", header.get("axismins"))
    if "space origin" in header or axis_starts is None:
        return np.asarray(header.get("space origin", np.zeros(3)), float)
    centerings = header.get("centerings", header.get("centers", ["cell"] * len(is_spatial)))
    starts_at_wall = np.array(centerings)[is_spatial] != "node"
    first_centers = np.asarray(axis_starts, float)[is_spatial] + starts_at_wall * np.diag(steps) / 2
    return np.nan_to_num(first_centers)
