"""The formats whose headers nibabel reads: NIfTI, Analyze, MGH and MINC. NIfTI is placed as ITK places it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import require, warn
from nanoatlas.core.units import unit_nm
from nanoatlas.formats.volumes.raw import CompressedVoxels, RawVoxels
from nanoatlas.formats.volumes.volume import RAS_TO_LPS, Slices, StoredArray, voxel_sizes
from nanoatlas.macro.labels import NM_PER_MM
from nanoatlas.macro.transform import scaling

_COMPRESSED_SUFFIXES = (".gz", ".mgz", ".bz2")
_SCANNER_SPACE = 1  # the one sform_code that ITK prefers to a qform
_SAME_PLACE = 0.1  # in voxels: a qform and an sform that differ by less agree
_SQUARE = 1e-4  # the cosine between axes that count as perpendicular


def open_nibabel(path: Path) -> StoredArray:
    """Open NIfTI, Analyze or MGH, whose first axis is x and varies fastest."""
    image = _load(path)
    proxy = image.dataobj
    shape = tuple(int(size) for size in image.shape)
    data_path = Path(image.file_map["image"].filename)
    is_compressed = data_path.suffix.lower() in _COMPRESSED_SUFFIXES
    voxels: Callable[[Slices], np.ndarray]
    if is_compressed:
        voxels = CompressedVoxels(data_path, 0, int(proxy.offset), proxy.dtype, shape[::-1])
    else:
        voxels = RawVoxels(data_path, int(proxy.offset), proxy.dtype, shape[::-1])

    is_scaled = proxy.slope != 1 or proxy.inter != 0
    stored = StoredArray(
        fetch=partial(_fetch_scaled, voxels, float(proxy.slope), float(proxy.inter)),
        shape=shape,
        dtype=np.promote_types(proxy.dtype, np.float32) if is_scaled else proxy.dtype,
        axes="xyz" + "c" * (len(shape) - 3) if len(shape) >= 3 else None,
        affine=image.affine,
        unit_nm=NM_PER_MM,
        usual_nm=NM_PER_MM,
        oriented=True,
        planar=is_compressed,
        x_is_first=True,
    )
    is_nifti = hasattr(image.header, "get_xyzt_units")
    return _placed_as_by_itk(stored, image.header, path) if is_nifti else stored


def _load(path: Path) -> Any:
    import nibabel

    return nibabel.load(path)


def _fetch_scaled(voxels: Callable[[Slices], np.ndarray], slope: float, intercept: float, index: Slices) -> np.ndarray:
    values = voxels(index[::-1]).T
    if slope == 1 and intercept == 0:
        return values
    return values * slope + intercept


def _placed_as_by_itk(stored: StoredArray, header: Any, path: Path) -> StoredArray:
    spacing = np.array(header["pixdim"][1:4], float)
    affine = _chosen_form(header, stored.shape, path)
    oriented = affine is not None
    if affine is None:
        affine = RAS_TO_LPS @ scaling(spacing)
    unit = unit_nm(header.get_xyzt_units()[0])

    # ITK takes the voxel size from pixdim alone, and turns the header's unit into millimetres.
    with np.errstate(all="ignore"):
        with_pixdim = affine @ scaling(np.abs(spacing) / voxel_sizes(affine))
    itk_affine = scaling((unit or NM_PER_MM) / NM_PER_MM) @ RAS_TO_LPS @ with_pixdim
    return replace(stored, affine=affine, unit_nm=unit, oriented=oriented, itk_affine=itk_affine)


def _chosen_form(header: Any, shape: tuple[int, ...], path: Path) -> np.ndarray | None:
    """Return the header's sform or qform. Where they differ, ITK takes the sform only if it is the scanner's."""
    sform, sform_code = header.get_sform(coded=True)
    qform, _ = header.get_qform(coded=True)
    if sform is None or qform is None:
        return qform if sform is None else sform

    corners = np.array(list(product(*((0, size) for size in (*shape, 1, 1)[:3]), [1])))
    apart = np.linalg.norm(corners @ (sform - qform).T, axis=1).max() / voxel_sizes(qform).min()
    if apart <= _SAME_PLACE:
        return sform
    takes_sform = sform_code == _SCANNER_SPACE and _has_square_axes(sform)
    taken = "sform" if takes_sform else "qform"
    problem = f"its qform and sform differ by up to {apart:,.1f} voxels, and the {taken} is used, as ITK and ANTs do"
    warn(f"{path}: {problem}; if the other is right, copy it over the {taken}")
    return sform if takes_sform else qform


def _has_square_axes(affine: np.ndarray) -> bool:
    directions = affine[:3, :3] / voxel_sizes(affine)
    return np.allclose(directions.T @ directions, np.eye(3), atol=_SQUARE)


def open_minc(path: Path) -> StoredArray:
    """MINC's slowest axis comes first, and is z here whichever way it points."""
    require("h5py", "images")
    image = _load(path)
    return StoredArray(
        fetch=partial(_fetch_minc, path),
        shape=image.shape,
        dtype=np.float32,
        axes="c" * (len(image.shape) - 3) + "zyx",
        affine=image.affine[:, [2, 1, 0, 3]],
        unit_nm=NM_PER_MM,
        oriented=True,
        planar=path.suffix.lower() == ".gz",
    )


def _fetch_minc(path: Path, index: Slices) -> np.ndarray:
    return _load(path).dataobj[index]
