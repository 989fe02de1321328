"""Opening a volume in any format, with its axes and voxel size settled."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import parse_units
from nanoatlas.formats.volumes import arrays, medical, omezarr, slices
from nanoatlas.formats.volumes.volume import Box, Stored, Volume, decoding

MAX_VOXELS = 2**44
_READERS: dict[tuple[str, ...], Callable[[Path], Stored]] = {
    (".nii", ".nii.gz", ".mnc", ".mnc.gz", ".mgz"): medical.open_nibabel,
    (".nrrd", ".nhdr"): medical.open_nrrd,
    (".tif", ".tiff", ".btf"): slices.open_stack,
    (".zip",): slices.open_slices,
    (".npy",): arrays.open_npy,
    (".ckl", ".ckl.gz"): arrays.open_crackle,
}
_FORMATS = "give OME-Zarr, a TIFF stack, a folder or zip of slices, NIfTI, NRRD, MINC, HDF5, NPY or crackle"


def open_volume(
    path: PathLike,
    units: str | None = None,
    axes: str | None = None,
    channel: int | None = None,
    flag: str = "--",
    like: Volume | None = None,
) -> Volume:
    """No voxel is read yet. `flag` begins the options' names in messages. With `like`, it must share that grid."""
    with decoding(path):
        stored = _open(str(path))
    if np.dtype(stored.dtype).kind not in "biuf":
        raise InputError(f"holds {stored.dtype} values", "give a volume of real numbers", path, code="wrong-kind")
    order = _axes(stored, axes, path, flag)
    shape = tuple(int(stored.shape[order.index(axis)]) for axis in "zyx")
    if min(shape) < 2:
        raise InputError(f"has the shape {stored.shape}, which is no volume", "give two slices or more", path)
    if np.prod(shape, dtype=float) > MAX_VOXELS:
        raise InputError(f"has more than {MAX_VOXELS:,} voxels", "give a part of it", path, code="too-large")
    dtype = np.dtype(np.uint8 if stored.dtype == np.dtype(bool) else stored.dtype).newbyteorder("=")
    read = partial(_read, str(path), stored.fetch, order, _channel(stored, order, channel, path, flag), dtype)
    if like and shape != like.shape:
        problem = f"has {shape} voxels along z, y and x, but {like.name} has {like.shape}"
        raise InputError(problem, "give both on one grid", path, code="mismatch")
    affine = like.affine if like else _affine(stored, units, path, flag)
    return Volume(str(path), read, shape, dtype, affine, stored.oriented, stored.planar)


def _open(name: str) -> Stored:
    if inside := re.fullmatch(r"(?i)(.*\.(?:h5|hdf5|hdf))(?::(.+))?", name):
        name = inside[1]
    path = Path(name).resolve()
    if not path.exists():
        raise InputError("does not exist", "check the path", name, code="missing")
    if path.is_dir():
        return omezarr.open_zarr(path) if omezarr.is_zarr(path) else slices.open_slices(path)
    if not path.stat().st_size:
        raise InputError("is empty", "check that it was saved whole", name, code="empty")
    if inside:
        return arrays.open_hdf5(path, inside[2])
    for suffixes, reader in _READERS.items():
        if name.lower().endswith(suffixes):
            return reader(path)
    raise InputError("is not an image volume", _FORMATS, name, code="wrong-kind")


def _axes(stored: Stored, given: str | None, path: PathLike, flag: str) -> str:
    count = len(stored.shape)
    if given is not None:
        order = given.lower().replace("t", "c")
        if sorted(order.replace("c", "")) != ["x", "y", "z"] or len(order) != count:
            raise UsageError(f"{flag}axes needs a letter for each axis of {stored.shape}: x, y, z, and c for others")
        if stored.affine is not None and stored.axes not in (None, order):
            raise InputError(f"states its own axes, {stored.axes}", f"leave out {flag}axes", path)
        return order
    if stored.axes and sorted(stored.axes.replace("c", "")) == ["x", "y", "z"]:
        return stored.axes
    long = [axis for axis, size in enumerate(stored.shape) if size > 1]
    if len(long) < 3:
        raise InputError(f"has the shape {stored.shape}, which is no volume", "give two slices or more", path)
    if len(long) > 3:
        raise InputError(f"does not name its axes {stored.shape}", f"name them with {flag}axes, such as czyx", path)
    return "".join("zyx"[long.index(axis)] if axis in long else "c" for axis in range(count))


def _channel(stored: Stored, order: str, channel: int | None, path: PathLike, flag: str) -> tuple[int, ...]:
    """The index along each axis that is not space. Channels and times are counted together."""
    sizes = [size for axis, size in zip(order, stored.shape, strict=True) if axis == "c"]
    count = int(np.prod(sizes))
    if (channel is None and count > 1) or not 0 <= (channel or 0) < count:
        remedy = f"choose one with {flag}channel, from 0 to {count - 1}"
        raise InputError(f"has {count} channel{'s' * (count > 1)}", remedy, path, code="ambiguous")
    return tuple(map(int, np.unravel_index(channel or 0, sizes))) if sizes else ()


def _affine(stored: Stored, units: str | None, path: PathLike, flag: str) -> np.ndarray:
    """A voxel size from the user overrules the file. A bare unit serves where the file names none."""
    nm, is_size = parse_units(units), bool(units and re.search(r"\d", units))
    unit = stored.unit_nm or (nm[0] if nm and not is_size else stored.usual_nm)
    if nm and stored.affine is None:
        return np.diag([*np.divide(nm, 1000), 1.0])
    if stored.affine is None or not (unit or is_size):
        remedy = f"give it with {flag}units, in the order x,y,z: 10nm or 0.3,0.3,1um"
        raise InputError("does not state its whole voxel size", remedy, path, code="no-units")
    affine = np.diag([*[(unit or 1000) / 1000] * 3, 1]) @ stored.affine
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError("states a voxel size that is zero or no number", "correct its header", path, code="bad-value")
    if nm and is_size:
        stated, wanted = np.linalg.norm(affine[:3, :3], axis=0), np.divide(nm, 1000)
        if stored.unit_nm and not np.allclose(stated, wanted, rtol=1e-3, atol=0):
            warn(f"{path}: {flag}units overrules the file's voxel size of {','.join(f'{s:g}' for s in stated)}um")
        affine[:3] *= [*(wanted / stated), 1 if stored.unit_nm else wanted[0] / stated[0]]
    return affine


def _read(path: str, fetch: Callable, order: str, channel: tuple[int, ...], dtype: np.dtype, box: Box) -> np.ndarray:
    others = iter(channel)
    index = tuple(slice(at := next(others), at + 1) if axis == "c" else box["zyx".index(axis)] for axis in order)
    with decoding(path):
        values = np.asarray(fetch(index)).reshape([part.stop - part.start for part in index])
    values = values[tuple(0 if axis == "c" else slice(None) for axis in order)]
    values = np.array(values.transpose([order.replace("c", "").index(axis) for axis in "zyx"]), dtype, order="C")
    return np.nan_to_num(values, copy=False, posinf=0, neginf=0) if dtype.kind == "f" else values
