"""Volumes that know their place in the body: NIfTI, MINC and NRRD."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, require
from nanoatlas.core.units import unit_nm
from nanoatlas.formats.volumes.arrays import Index, check_length, fetch_packed, fetch_raw
from nanoatlas.formats.volumes.volume import Stored

_MM = 10**6


def open_nibabel(path: Path) -> Stored:
    is_minc, packed = ".mnc" in path.name.lower(), path.suffix.lower() in (".gz", ".mgz")
    if is_minc:
        require("h5py", "images")
    image = _load(path)
    if is_minc:  # its slowest axis comes first, and is z here whichever way that points
        axes = "c" * (len(image.shape) - 3) + "zyx"
        affine = image.affine[:, [2, 1, 0, 3]]
        return Stored(partial(_fetch, path), image.shape, np.float32, axes, affine, _MM, oriented=True, planar=packed)
    header, proxy = image.header, image.dataobj
    if not packed:
        check_length(path, proxy.offset, proxy.dtype, image.shape)
    dtype = proxy.dtype if (proxy.slope, proxy.inter) == (1, 0) else np.float32
    unit, oriented, affine = _MM, True, image.affine
    if hasattr(header, "get_xyzt_units"):
        unit = unit_nm(header.get_xyzt_units()[0]) or 0
        if not (oriented := bool(header["sform_code"] or header["qform_code"])):
            affine = np.diag([*(np.array([*header.get_zooms(), 1])[:3] * (-1, -1, 1)), 1])  # as ITK places it
    axes = "xyz" + "c" * (len(image.shape) - 3) if len(image.shape) > 2 else ""
    return Stored(partial(_fetch, path), image.shape, dtype, axes, affine, unit, _MM, oriented, packed)


def _load(path: Path) -> Any:
    import nibabel

    return nibabel.load(path)


def _fetch(path: Path, index: Index) -> np.ndarray:
    return _load(path).dataobj[index]


def open_nrrd(path: Path) -> Stored:
    import nrrd

    with open(path, "rb") as file:
        header, offset = nrrd.read_header(file), file.tell()
    dtype, shape = nrrd.reader._determine_datatype(header), tuple(header["sizes"][::-1].tolist())
    encoding, data = header["encoding"].lower(), path
    if detached := header.get("data file", header.get("datafile")):
        data, offset = path.parent / detached, 0
    skips = any(header.get(key) for key in ("line skip", "lineskip", "byte skip", "byteskip"))
    if skips or encoding not in ("raw", "gzip", "gz", "bzip2", "bz2"):
        problem = "skips part of its data" if skips else f"has the encoding {encoding}"
        raise InputError(problem, "save it as plain raw or gzip NRRD", path, code="wrong-kind")
    if encoding == "raw":
        check_length(data, offset, dtype, shape)
    fetch = partial(fetch_raw, data, offset) if encoding == "raw" else partial(fetch_packed, data, offset, encoding)
    axes, affine, oriented = _nrrd_world(header)
    unit = unit_nm(header.get("space units", header.get("units", [""]))[-1])
    usual = _MM if oriented else None
    return Stored(partial(fetch, dtype, shape), shape, dtype, axes, affine, unit, usual, oriented, encoding != "raw")


def _nrrd_world(header: dict[str, Any]) -> tuple[str | None, np.ndarray | None, bool]:
    if "space directions" in header:
        steps = np.array([[np.nan] * 3 if row is None else row for row in header["space directions"]], float)
        in_space = np.isfinite(steps).all(axis=1)
        steps = steps[in_space]
    else:
        spacings = np.asarray(header.get("spacings", [np.nan]), float)
        in_space = np.isfinite(spacings)
        steps = np.diag(spacings[in_space])
    if steps.shape != (3, 3):
        return None, None, False
    letters = iter("xyz")
    axes = "".join(next(letters) if spatial else "c" for spatial in in_space)[::-1]
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = steps.T, header.get("space origin", 0)
    space = header.get("space", "").lower()
    space = "".join(word[0] for word in space.split("-")) if "-" in space else space
    signs = {"ras": (1, 1, 1, 1), "las": (-1, 1, 1, 1), "lps": (-1, -1, 1, 1)}.get(space)
    return axes, np.diag(signs or (1, 1, 1, 1)) @ affine, signs is not None
