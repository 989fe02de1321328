"""OME-Zarr: reading versions 0.4 and 0.5 and bare arrays, and laying out a pyramid of version 0.5."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from nanoatlas.core.errors import InputError
from nanoatlas.core.units import NM_PER_UM, unit_nm
from nanoatlas.formats.volumes.arrays import named_axes
from nanoatlas.formats.volumes.volume import Slices, StoredArray, Volume, coarser, voxel_sizes
from nanoatlas.macro.transform import affine_matrix, scaling

_SMALLEST_LEVEL = 64  # voxels along the longest side
_ABOUT_AS_FINE = 1.5
_WORLD_ATTRIBUTE = "nanoatlas"  # OME-Zarr holds no rotation, so an oblique or RAS world goes in this attribute
_WORLD_VERSION = 1


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def open_zarr(path: Path) -> StoredArray:
    """Open an array, or the finest level of an image."""
    return open_levels(path, most=1)[0]


def open_levels(path: Path, most: int | None = None) -> list[StoredArray]:
    """Open the levels of an image, finest first. A bare array is one level."""
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or ()
        return [StoredArray(node.__getitem__, node.shape, node.dtype, named_axes(list(names)))]
    attributes: dict[str, Any] = dict(node.attrs)
    ome = attributes.get("ome", attributes)
    if "bioformats2raw.layout" in ome:
        return open_levels(path / "0", most)
    if not ome.get("multiscales"):
        raise InputError("is a Zarr group with no image", "name an OME-Zarr image or an array in it", path)
    image = ome["multiscales"][0]
    levels = [_open_level(path, image, dataset) for dataset in image["datasets"][:most]]
    if _WORLD_ATTRIBUTE in attributes:
        return _in_recorded_world(levels, attributes[_WORLD_ATTRIBUTE], path)
    return levels


def _open_level(path: Path, image: dict[str, Any], dataset: dict[str, Any]) -> StoredArray:
    array = zarr.open_array(path / dataset["path"], mode="r")
    described = [{"name": axis} if isinstance(axis, str) else axis for axis in image.get("axes", "tczyx")]
    names = [axis["name"].lower() for axis in described]
    axes = "".join(name if name in ("x", "y", "z") else "c" for name in names)
    level = StoredArray(array.__getitem__, array.shape, array.dtype, axes)
    steps = [*dataset.get("coordinateTransformations", ()), *image.get("coordinateTransformations", ())]
    if not steps or not set("xyz") <= set(axes):
        return level

    xyz = [axes.index(axis) for axis in "xyz"]
    affine = np.eye(4)
    for step in steps:
        scale = np.array(step.get("scale", np.ones(len(axes))))
        translation = np.array(step.get("translation", np.zeros(len(axes))))
        affine = affine_matrix(np.diag(scale[xyz]), translation[xyz]) @ affine
    units = [unit_nm(described[axis].get("unit") or "") for axis in xyz]
    if not all(units):
        return replace(level, affine=affine)
    return replace(level, affine=scaling(units) @ affine, unit_nm=1)


def _in_recorded_world(levels: list[StoredArray], world: dict[str, Any], path: Path) -> list[StoredArray]:
    if world["version"] != _WORLD_VERSION:
        raise InputError("was written by a later nanoatlas", "upgrade nanoatlas", path, code="version")
    finest_affine = np.array(world["affine_um"])
    sizes = [voxel_sizes(np.eye(4) if level.affine is None else level.affine) for level in levels]
    placed = []
    for level, size in zip(levels, sizes, strict=True):
        affine = coarser(finest_affine, np.rint(size / sizes[0])[::-1])
        placed.append(replace(level, affine=affine, unit_nm=NM_PER_UM, oriented=world["oriented"]))
    return placed


def create_array(path: Path, like: Volume, chunks: tuple[int, ...]) -> "tuple[Volume, zarr.Array]":
    """Create an empty array on the grid of `like`. Return it as a volume to read, and as an array to write."""
    array = zarr.create_array(
        path, shape=like.shape, dtype=like.dtype, chunks=chunks, dimension_names=("z", "y", "x"), fill_value=0
    )
    return replace(like, read=partial(_read_array, array), planar=False), array


def _read_array(array: zarr.Array, box: Slices) -> np.ndarray:
    return np.asarray(array[box])


def halving(volume: Volume) -> np.ndarray | None:
    """Return the factors to the next level, or None after the last. Coarse axes wait for fine ones to catch up."""
    if max(volume.shape) <= _SMALLEST_LEVEL:
        return None
    can_shrink = np.array(volume.shape) > 1
    is_fine = volume.spacing < _ABOUT_AS_FINE * volume.spacing[can_shrink].min()
    return np.where(can_shrink & is_fine, 2, 1)


def describe_pyramid(path: Path, levels: list[Volume]) -> None:
    """Write the metadata that makes the arrays 0, 1, ... in `path` one image."""
    finest = levels[0]
    upright = affine_matrix(np.diag(finest.spacing[::-1]), finest.affine[:3, 3])
    datasets = []
    for number, level in enumerate(levels):
        affine = coarser(upright, np.rint(level.spacing / finest.spacing))
        scale = {"type": "scale", "scale": np.diag(affine)[2::-1].tolist()}
        translation = {"type": "translation", "translation": affine[2::-1, 3].tolist()}
        datasets.append({"path": str(number), "coordinateTransformations": [scale, translation]})
    axes = [{"name": axis, "type": "space", "unit": "micrometer"} for axis in "zyx"]
    attributes: dict[str, Any] = {"ome": {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}}
    if finest.oriented or not np.allclose(upright, finest.affine):
        world = {"version": _WORLD_VERSION, "affine_um": finest.affine.tolist(), "oriented": finest.oriented}
        attributes[_WORLD_ATTRIBUTE] = world
    zarr.open_group(path, mode="a").attrs.update(attributes)
