"""Opening a volume in any format, with its axes, its channel and its voxel size settled."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.output import PathLike, note_inputs
from nanoatlas.core.units import NM_PER_UM, parse_units
from nanoatlas.formats.volumes import arrays, nifti, nrrd, omezarr, slices, tiff
from nanoatlas.formats.volumes.volume import (
    LPS_MM_TO_RAS_UM,
    Slices,
    StoredArray,
    Volume,
    decoding,
    extent,
    voxel_sizes,
)
from nanoatlas.macro.transform import scaling

MAX_VOXELS = 2**44

_Opener = Callable[[Path], StoredArray]
_OPENERS_BY_SUFFIX: dict[tuple[str, ...], _Opener] = {
    (".nii", ".nii.gz", ".nii.bz2", ".hdr", ".img", ".hdr.gz", ".img.gz", ".mgh", ".mgz"): nifti.open_nibabel,
    (".mnc", ".mnc.gz"): nifti.open_minc,
    (".nrrd", ".nhdr"): nrrd.open_nrrd,
    (".tif", ".tiff", ".btf"): tiff.open_stack,
    (".zip",): slices.open_slices,
    (".npy",): arrays.open_npy,
    (".ckl", ".ckl.gz"): arrays.open_crackle,
    (".h5", ".hdf5", ".hdf"): lambda path: arrays.open_hdf5(path, None),
}
_OPENERS_BY_FIRST_BYTES: dict[tuple[bytes, ...], _Opener] = {
    (b"NRRD",): nrrd.open_nrrd,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): tiff.open_stack,
}
_NAME_WITH_PART = re.compile(r"(?P<file>.*\.(?:h5|hdf5|hdf|(?P<tiff>tiff?|btf))):(?P<part>.+)", re.IGNORECASE)
_FORMATS = "give OME-Zarr, a TIFF stack, a folder or zip of slices, NIfTI, NRRD, MINC, HDF5, NPY or crackle"


def open_volume(
    path: PathLike,
    units: str | None = None,
    axes: str | None = None,
    channel: int | None = None,
    flag: str = "--",
    like: Volume | None = None,
) -> Volume:
    """Open an image. No voxel is read yet.

    Args:
        path: The file or folder. FILE.h5:DATASET and FILE.tif:NUMBER name one of several volumes in a file.
        units: A voxel size, which overrules the file's; or a unit, for a file that names none.
        axes: A letter for each axis of an array that does not name them.
        channel: Which of several channels or times.
        flag: How the names of these options begin, for messages.
        like: A volume whose grid this one must share, and whose place it takes.
    """
    return place_volume(open_stored(path), str(path), units, axes, channel, flag, like)


def file_of(name: PathLike) -> Path:
    """Return the file or folder that holds a volume, without the name of a dataset or series inside it."""
    with_part = _NAME_WITH_PART.fullmatch(str(name))
    return Path(with_part["file"] if with_part and not Path(name).exists() else name)


def open_stored(name: PathLike) -> StoredArray:
    """Return what a file of any format holds and states. Images and atlases are both opened here."""
    path = file_of(name).resolve()
    if not path.exists():
        raise InputError("does not exist", "check the path", file_of(name), code="missing")
    if path.is_file() and not path.stat().st_size:
        raise InputError("is empty", "check that it was saved whole", name, code="empty")
    note_inputs([path])
    with decoding(name):
        stored = _open_by_kind(path, str(name))
    if min(stored.shape, default=0) < 1:
        raise InputError(f"has the shape {stored.shape}, and so no voxels", "save it again", name, code="empty")
    if np.dtype(stored.dtype).kind not in "biuf":
        raise InputError(f"holds {stored.dtype} values", "give a volume of real numbers", name, code="wrong-kind")
    return stored


def _open_by_kind(path: Path, name: str) -> StoredArray:
    with_part = _NAME_WITH_PART.fullmatch(name)
    if with_part and not Path(name).exists():
        open_part = tiff.open_stack if with_part["tiff"] else arrays.open_hdf5
        return open_part(path, with_part["part"])
    if path.is_dir():
        return omezarr.open_zarr(path) if omezarr.is_zarr(path) else slices.open_slices(path)
    for suffixes, opener in _OPENERS_BY_SUFFIX.items():
        if name.lower().endswith(suffixes):
            return opener(Path(name).absolute())  # a link's target may lack the suffix, and the files beside it
    with open(path, "rb") as file:
        first_bytes = file.read(4)
    for signatures, opener in _OPENERS_BY_FIRST_BYTES.items():
        if first_bytes in signatures:
            return opener(path)
    raise InputError("is not an image volume", _FORMATS, name, code="wrong-kind")


def place_volume(
    stored: StoredArray,
    name: str,
    units: str | None = None,
    axes: str | None = None,
    channel: int | None = None,
    flag: str = "--",
    like: Volume | None = None,
) -> Volume:
    """Apply the options of `open_volume` to an array."""
    order = axis_order(stored, axes, name, flag)
    if min(spatial_shape(stored, order)) < 2:
        raise _no_volume(stored, name)
    volume = one_channel(stored, name, order, _chosen_channel(stored, order, channel, name, flag))
    if prod(volume.shape) > MAX_VOXELS:
        raise InputError(f"has more than {MAX_VOXELS:,} voxels", "give a part of it", name, code="too-large")
    if like and volume.shape != like.shape:
        problem = f"has {volume.shape} voxels along z, y and x, but {like.name} has {like.shape}"
        raise InputError(problem, "give both on one grid", name, code="mismatch")
    affine = like.affine if like else _affine_um(stored, units, name, flag)
    return replace(volume, affine=affine, from_itk=itk_to_world(stored, affine))


def itk_to_world(stored: StoredArray, affine_um: np.ndarray) -> np.ndarray:
    """Return the matrix from ITK's coordinates for a file to the world in which its voxels have been placed."""
    if stored.itk_affine is None or not has_volume(stored.itk_affine):
        return LPS_MM_TO_RAS_UM
    matrix = affine_um @ np.linalg.inv(stored.itk_affine)
    is_usual = np.allclose(matrix, LPS_MM_TO_RAS_UM, rtol=0, atol=1e-3)
    return LPS_MM_TO_RAS_UM if is_usual else matrix


def has_volume(affine: np.ndarray) -> bool:
    """Tell whether an affine gives voxels of some finite size along all three axes."""
    return bool(np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3)


def is_voxel_size(units: str | None) -> bool:
    """Tell a voxel size, such as 25um, from a bare unit."""
    return bool(units and re.search(r"\d", units))


def _no_volume(stored: StoredArray, name: str) -> InputError:
    return InputError(f"has the shape {stored.shape}, which is no volume", "give two slices or more", name)


def _names_each_spatial_axis(letters: str) -> bool:
    return sorted(letters.replace("c", "")) == ["x", "y", "z"]


def axis_order(stored: StoredArray, given: str | None, name: str, flag: str = "--") -> str:
    """Return a letter for each axis: as given, as the file names them, or else z, y, x for the three long ones."""
    if given is not None:
        order = given.lower().replace("t", "c")
        if not _names_each_spatial_axis(order) or len(order) != len(stored.shape):
            raise UsageError(f"{flag}axes needs a letter for each axis of {stored.shape}: x, y, z, and c for others")
        if stored.affine is not None and stored.axes not in (None, order):
            raise InputError(f"states its own axes, {stored.axes}", f"leave out {flag}axes", name)
        return order
    if stored.axes and _names_each_spatial_axis(stored.axes):
        return stored.axes
    if len(stored.shape) == 3:
        return "zyx"
    long_axes = sum(size > 1 for size in stored.shape)
    if long_axes < 3:
        raise _no_volume(stored, name)
    if long_axes > 3:
        raise InputError(f"does not name its axes {stored.shape}", f"name them with {flag}axes, such as czyx", name)
    letters = iter("zyx")
    return "".join(next(letters) if size > 1 else "c" for size in stored.shape)


def spatial_shape(stored: StoredArray, order: str) -> tuple[int, ...]:
    """Return the number of voxels along z, y and x."""
    return tuple(int(stored.shape[order.index(axis)]) for axis in "zyx")


def _channel_shape(stored: StoredArray, order: str) -> list[int]:
    return [size for axis, size in zip(order, stored.shape, strict=True) if axis == "c"]


def channel_count(stored: StoredArray, order: str) -> int:
    """Count channels and times together."""
    return prod(_channel_shape(stored, order))


def _chosen_channel(stored: StoredArray, order: str, channel: int | None, name: str, flag: str) -> int:
    count = channel_count(stored, order)
    if channel is None and count == 1:
        return 0
    if channel is not None and 0 <= channel < count:
        return channel
    problem = "has 1 channel" if count == 1 else f"has {count} channels"
    raise InputError(problem, f"choose one with {flag}channel, from 0 to {count - 1}", name, code="ambiguous")


def one_channel(stored: StoredArray, name: str, order: str, channel: int) -> Volume:
    """Return a channel as a volume that has no place yet: its affine is the identity."""
    dtype = np.dtype(np.uint8 if stored.dtype == np.dtype(bool) else stored.dtype).newbyteorder("=")
    channel_index = np.unravel_index(channel, _channel_shape(stored, order) or [1])
    read = _ChannelReader(name, stored.fetch, order, tuple(map(int, channel_index)), dtype)
    return Volume(name, read, spatial_shape(stored, order), dtype, np.eye(4), stored.oriented, stored.planar)


def _affine_um(stored: StoredArray, units: str | None, name: str, flag: str) -> np.ndarray:
    """Return the affine to micrometres. A voxel size from the user overrules the file's, and a bare unit does not."""
    given_nm = parse_units(units)
    if given_nm and stored.affine is None:
        return scaling(np.divide(given_nm, NM_PER_UM))
    given_unit = given_nm[0] if given_nm else None
    unit = stored.unit_nm or given_unit or stored.usual_nm
    if stored.affine is None or not unit:
        remedy = f"give it with {flag}units, in the order x,y,z: 10nm or 0.3,0.3,1um"
        raise InputError("does not state its whole voxel size", remedy, name, code="no-units")
    if not has_volume(stored.affine):
        raise InputError("states a voxel size that is zero or no number", "correct its header", name, code="bad-value")

    affine = scaling(unit / NM_PER_UM) @ stored.affine
    if not given_nm or not is_voxel_size(units):
        return affine
    stated_um = voxel_sizes(affine)
    stretch = np.divide(given_nm, NM_PER_UM) / stated_um
    if stored.unit_nm and not np.allclose(stretch, 1, rtol=1e-3, atol=0):
        stated = ",".join(f"{size:g}" for size in stated_um)
        warn(f"{name}: {flag}units overrules the file's voxel size of {stated}um")
    affine = affine @ scaling(stretch)
    if not stored.unit_nm:
        affine[:3, 3] *= stretch[0]  # the origin was in the same unknown unit as the voxel size
    return affine


@dataclass(frozen=True, eq=False)
class _ChannelReader:
    """Reads boxes of one channel as arrays that are indexed z, y, x. NaN and infinity read as 0."""

    name: str
    fetch: Callable[[Slices], np.ndarray]
    order: str
    channel_index: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, box: Slices) -> np.ndarray:
        channel_slices = (slice(at, at + 1) for at in self.channel_index)
        index = tuple(next(channel_slices) if axis == "c" else box["zyx".index(axis)] for axis in self.order)
        spatial_order = self.order.replace("c", "")
        stored_shape = extent(box)[["zyx".index(axis) for axis in spatial_order]]
        with decoding(self.name):
            values = np.asarray(self.fetch(index)).reshape(stored_shape)
        values = values.transpose([spatial_order.index(axis) for axis in "zyx"])
        values = np.array(values, self.dtype, order="C")
        if self.dtype.kind == "f":
            np.nan_to_num(values, copy=False, posinf=0, neginf=0)
        return values
