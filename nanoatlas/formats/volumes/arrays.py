"""Bare arrays: NPY, HDF5, crackle, and voxels at an offset in a file."""

import bz2
import gzip
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, require
from nanoatlas.formats.volumes.volume import Stored

Index = tuple[slice, ...]


def fetch_raw(path: Path, offset: int, dtype: np.dtype, shape: tuple[int, ...], index: Index) -> np.ndarray:
    return np.memmap(path, dtype, "r", offset, shape)[index]


def fetch_packed(
    path: Path, offset: int, encoding: str, dtype: np.dtype, shape: tuple[int, ...], index: Index
) -> np.ndarray:
    """From a gzip or bzip2 stream, holding one plane more than was asked for."""
    size, planes = int(np.prod(shape[1:])) * dtype.itemsize, []
    with open(path, "rb") as file:
        file.seek(offset)
        with gzip.open(file) if encoding.startswith("g") else bz2.open(file) as stream:
            stream.seek(index[0].start * size)
            for _ in range(index[0].start, index[0].stop):
                planes.append(np.frombuffer(stream.read(size), dtype).reshape(shape[1:])[index[1:]].copy())
    return np.stack(planes)


def check_length(path: Path, offset: int, dtype: Any, shape: tuple[int, ...]) -> None:
    needed = offset + int(np.prod(shape, dtype=object)) * np.dtype(dtype).itemsize
    if (found := path.stat().st_size) < needed:
        problem = f"is cut short: it has {found:,} bytes, and its header calls for {needed:,}"
        raise InputError(problem, "copy or save it again", path, code="cut-short")


def open_npy(path: Path) -> Stored:
    """The axis that varies fastest in the file is x, so an array in Fortran order is x, y, z."""
    array = np.load(path, mmap_mode="r")
    axes = "xyz" if array.ndim == 3 and np.isfortran(array) else None
    return Stored(partial(_fetch_npy, path), array.shape, array.dtype, axes)


def _fetch_npy(path: Path, index: Index) -> np.ndarray:
    return np.load(path, mmap_mode="r")[index]


def open_crackle(path: Path) -> Stored:
    array = require("crackle", "trace").aload(str(path))
    return Stored(partial(_fetch_crackle, path), tuple(array.shape), array.dtype, "xyz", planar=True)


def _fetch_crackle(path: Path, index: Index) -> np.ndarray:
    return require("crackle", "trace").aload(str(path))[index]


def open_hdf5(path: Path, dataset: str | None) -> Stored:
    """The voxel size comes from the attribute element_size_um (Fiji, ilastik) or resolution (CREMI, in nm)."""
    h5py = require("h5py", "images")
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if len(getattr(item, "shape", None) or ()) > 2 else None)
        if (dataset.strip("/") not in names) if dataset else len(names) != 1:
            remedy = f"name one, as in {path.name}:{names[0]}" if names else "give a file with a 3D dataset"
            raise InputError(f"holds these volumes: {', '.join(names[:8]) or 'none'}", remedy, path, code="ambiguous")
        item = file[name := dataset or names[0]]
        labels = "".join(axis.label.lower() for axis in item.dims)
        axes = labels.replace("t", "c") if len(labels) == item.ndim and set(labels) <= set("xyzct") else None
        affine, unit = None, None
        for key, nm in (("resolution", 1), ("element_size_um", 1000)):
            if np.shape(item.attrs.get(key)) == (3,):
                order = (axes or "zyx").replace("c", "") if key == "resolution" else "zyx"
                rows = [order.index(axis) for axis in "xyz"]
                affine, unit = np.diag([*np.asarray(item.attrs[key], float)[rows], 1.0]), nm
                if key == "resolution" and np.shape(item.attrs.get("offset")) == (3,):
                    affine[:3, 3] = np.asarray(item.attrs["offset"], float)[rows]
        return Stored(partial(_fetch_hdf5, path, name), item.shape, item.dtype, axes, affine, unit)


def _fetch_hdf5(path: Path, dataset: str, index: Index) -> np.ndarray:
    with require("h5py", "images").File(path, "r") as file:
        return file[dataset][index]
