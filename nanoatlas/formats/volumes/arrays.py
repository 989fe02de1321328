"""Bare arrays: NPY, crackle and HDF5."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, require
from nanoatlas.core.units import NM_PER_UM
from nanoatlas.formats.volumes.volume import Slices, StoredArray
from nanoatlas.macro.transform import scaling

_DATASETS_NAMED = 8  # in a message


def open_npy(path: Path) -> StoredArray:
    """The axis that varies fastest in the file is x, so an array in Fortran order is x, y, z."""
    array = np.load(path, mmap_mode="r")
    axes = "xyz" if array.ndim == 3 and np.isfortran(array) else None
    return StoredArray(partial(_fetch_npy, path), array.shape, array.dtype, axes)


def _fetch_npy(path: Path, index: Slices) -> np.ndarray:
    return np.load(path, mmap_mode="r")[index]


def open_crackle(path: Path) -> StoredArray:
    array = require("crackle", "trace").aload(str(path))
    return StoredArray(partial(_fetch_crackle, path), tuple(array.shape), array.dtype, "xyz", planar=True)


def _fetch_crackle(path: Path, index: Slices) -> np.ndarray:
    return require("crackle", "trace").aload(str(path))[index]


def open_hdf5(path: Path, dataset_name: str | None) -> StoredArray:
    """Open the named dataset, or else the file's only volume."""
    with require("h5py", "images").File(path, "r") as file:
        name = _chosen_dataset(file, dataset_name, path)
        dataset = file[name]
        axes = named_axes([axis.label.lower() for axis in dataset.dims])
        affine, unit_nm = _hdf5_world(dataset.attrs, axes)
        return StoredArray(partial(_fetch_hdf5, path, name), dataset.shape, dataset.dtype, axes, affine, unit_nm)


def named_axes(names: list[str | None]) -> str | None:
    """Return the letters of axes that are all called x, y, z, c or t, with c for time too."""
    if not names or not set(names) <= set("xyzct"):
        return None
    return "".join(map(str, names)).replace("t", "c")


def _chosen_dataset(file: Any, wanted: str | None, path: Path) -> str:
    volumes: list[str] = []

    def note_volume(name: str, item: Any) -> None:
        if getattr(item, "ndim", 0) >= 3:
            volumes.append(name)

    file.visititems(note_volume)
    if wanted and wanted.strip("/") in volumes:
        return wanted
    if not wanted and len(volumes) == 1:
        return volumes[0]
    listed = ", ".join(volumes[:_DATASETS_NAMED]) or "none"
    remedy = f"name one, as in {path.name}:{volumes[0]}" if volumes else "give a file with a 3D dataset"
    raise InputError(f"holds these volumes: {listed}", remedy, path, code="ambiguous")


def _hdf5_world(attributes: Any, axes: str | None) -> tuple[np.ndarray | None, float | None]:
    """Return the affine and its unit: from element_size_um (Fiji, ilastik), or resolution and offset (CREMI, nm)."""

    def along_xyz(name: str, order: str) -> np.ndarray | None:
        if np.shape(attributes.get(name)) != (3,):
            return None
        values = np.asarray(attributes[name], float)
        return values[[order.index(axis) for axis in "xyz"]]

    element_size = along_xyz("element_size_um", "zyx")
    if element_size is not None:
        return scaling(element_size), NM_PER_UM
    spatial_axes = (axes or "zyx").replace("c", "")
    resolution = along_xyz("resolution", spatial_axes)
    if resolution is None:
        return None, None
    affine = scaling(resolution)
    offset = along_xyz("offset", spatial_axes)
    if offset is not None:
        affine[:3, 3] = offset
    return affine, 1


def _fetch_hdf5(path: Path, dataset_name: str, index: Slices) -> np.ndarray:
    with require("h5py", "images").File(path, "r") as file:
        return file[dataset_name][index]
