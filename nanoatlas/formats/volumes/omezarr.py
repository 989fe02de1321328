"""OME-Zarr: reading 0.4, 0.5 and bare arrays, and laying out a 0.5 pyramid."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from nanoatlas.core.errors import InputError
from nanoatlas.core.units import unit_nm
from nanoatlas.formats.volumes.volume import Box, Stored, Volume, coarser

_SMALLEST_LEVEL = 64


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def open_zarr(path: Path) -> Stored:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        names = "".join(name or "?" for name in getattr(node.metadata, "dimension_names", None) or "?")
        axes = names.replace("t", "c") if set(names) <= set("xyzct") else None
        return Stored(node.__getitem__, node.shape, node.dtype, axes)
    attributes: dict[str, Any] = dict(node.attrs)
    if "bioformats2raw.layout" in attributes.get("ome", attributes):
        return open_zarr(path / "0")
    if not (pyramids := attributes.get("ome", attributes).get("multiscales")):
        raise InputError("is a Zarr group with no image", "name an OME-Zarr image or an array in it", path)
    finest = pyramids[0]["datasets"][0]
    array = zarr.open_array(path / finest["path"], mode="r")
    described = [{"name": axis} if isinstance(axis, str) else axis for axis in pyramids[0].get("axes", "tczyx")]
    axes = "".join(name if (name := axis["name"].lower()) in ("x", "y", "z") else "c" for axis in described)
    steps = [*finest.get("coordinateTransformations", ()), *pyramids[0].get("coordinateTransformations", ())]
    if not steps or not set(axes) >= set("xyz"):
        return Stored(array.__getitem__, array.shape, array.dtype, axes)
    if own := attributes.get("nanoatlas"):
        if own["version"] != 1:
            raise InputError("was written by a later nanoatlas", "upgrade nanoatlas", path, code="version")
        affine = np.array(own["affine_um"])
        return Stored(array.__getitem__, array.shape, array.dtype, axes, affine, 1000, oriented=own["oriented"])
    rows, affine = [axes.index(axis) for axis in "xyz"], np.eye(4)
    for step in steps:
        affine[:3] *= np.array(step.get("scale", [1] * len(axes)))[rows, None]
        affine[:3, 3] += np.array(step.get("translation", [0] * len(axes)))[rows]
    units = [unit_nm(described[row].get("unit") or "") for row in rows]
    if all(units):
        affine[:3] *= np.array(units)[:, None]
    return Stored(array.__getitem__, array.shape, array.dtype, axes, affine, 1 if all(units) else None)


def create_array(path: Path, like: Volume, chunks: tuple[int, ...]) -> "tuple[Volume, zarr.Array]":
    """An empty array on the grid of `like`: as a volume to read, and to write whole chunks to."""
    array = zarr.create_array(
        path, shape=like.shape, dtype=like.dtype, chunks=chunks, dimension_names=tuple("zyx"), fill_value=0
    )
    return Volume(like.name, partial(_read, array), like.shape, like.dtype, like.affine, like.oriented), array


def _read(array: zarr.Array, box: Box) -> np.ndarray:
    return np.asarray(array[box])


def halving(volume: Volume) -> np.ndarray | None:
    """The factors to the next level, if any. Coarse axes wait for the fine ones to catch up."""
    if max(volume.shape) <= _SMALLEST_LEVEL:
        return None
    long = np.array(volume.shape) > 1
    return np.where(long & (volume.spacing < 1.5 * volume.spacing[long].min()), 2, 1)


def describe_pyramid(path: Path, levels: list[Volume]) -> None:
    """Make the arrays 0, 1, ... in `path` one image. OME-Zarr holds no rotation, so that goes in an attribute."""
    first, datasets = levels[0], []
    upright = np.diag([*first.spacing[::-1], 1.0])
    upright[:3, 3] = first.affine[:3, 3]
    for number, level in enumerate(levels):
        affine = coarser(upright, np.rint(level.spacing / first.spacing))
        scale = {"type": "scale", "scale": np.diag(affine)[2::-1].tolist()}
        translation = {"type": "translation", "translation": affine[2::-1, 3].tolist()}
        datasets.append({"path": str(number), "coordinateTransformations": [scale, translation]})
    axes = [{"name": axis, "type": "space", "unit": "micrometer"} for axis in "zyx"]
    attributes: dict[str, Any] = {"ome": {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}}
    if first.oriented or not np.allclose(upright, first.affine):
        attributes["nanoatlas"] = {"version": 1, "affine_um": first.affine.tolist(), "oriented": first.oriented}
    zarr.open_group(path, mode="a").attrs.update(attributes)
