"""TIFF stacks, and folders or zips with one picture a slice."""

import io
import logging
import re
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nanoatlas.core.errors import InputError, require
from nanoatlas.core.units import unit_nm
from nanoatlas.formats.volumes.arrays import Index, check_length, fetch_raw
from nanoatlas.formats.volumes.volume import Stored, decoding

_PICTURES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp")
_NUMBER = re.compile(r"\d+")


@contextmanager
def _tiff(file: Any) -> Iterator[Any]:
    """tifffile only logs a broken chain of pages, and carries on with fewer."""
    complaints, thread = [], threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread and re.search("corrupt|invalid (page )?offset|failed to", record.getMessage()):
            complaints.append(record.getMessage().rpartition("> ")[2])
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(keep)
    try:
        with require("tifffile", "images").TiffFile(file) as tiff:
            yield tiff
    finally:
        logging.getLogger("tifffile").removeFilter(keep)
    if complaints:
        raise ValueError(complaints[0])


def open_stack(path: Path) -> Stored:
    with _tiff(path) as tiff:
        first, count, series = tiff.pages[0], len(tiff.pages), tiff.series[0]
        shape, letters, offset = series.shape, series.axes, series.dataoffset
        if len(tiff.series) > 1:  # saved a page at a time
            shape, letters, offset = (count, *first.shape), "Z" + first.axes, None
            for number, page in enumerate(tiff.pages):
                _check_like(f"{path}, page {number + 1}", page.shape, page.dtype, first.shape, first.dtype)
        dtype, (affine, unit) = np.dtype(series.dtype).newbyteorder(tiff.byteorder), _voxel_size(tiff)
    # Writers that are told nothing call the slices of a stack its times, channels or samples.
    long = [letter for letter, size in zip(letters, shape, strict=True) if size > 1 and letter not in "XY"]
    depth = "Z" if "Z" in letters else next((letter for letter in long if len(long) == 1 or letter in "IQ"), "")
    axes = "".join("z" if letter == depth else letter.lower() if letter in "XY" else "c" for letter in letters)
    if axes.endswith("z"):  # one colour picture
        axes, shape = "yx", shape[:2]
    if offset is not None:
        check_length(path, offset, dtype, shape)
        return Stored(partial(fetch_raw, path, offset, dtype, shape), shape, dtype, axes, affine, unit)
    return Stored(partial(_fetch_pages, path, shape, first.ndim), shape, dtype, axes, affine, unit, planar=True)


def _voxel_size(tiff: Any) -> tuple[np.ndarray | None, int | None]:
    """From OME or ImageJ metadata. Plain resolution tags describe a print, and say nothing of z."""
    if tiff.is_ome:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        stated = pixels.attrib if pixels is not None else {}
        sizes = [stated.get(f"PhysicalSize{axis}") for axis in "XYZ"]
        units = [unit_nm(stated.get(f"PhysicalSize{axis}Unit", "um")) for axis in "XYZ"]
        if all(sizes) and all(units):
            return np.diag([*(np.array(sizes, float) * np.array(units)), 1.0]), 1
    stated, tags = tiff.imagej_metadata or {}, tiff.pages[0].tags
    unit = unit_nm(str(stated.get("unit", "")).replace("\\u00B5", "u"))
    if unit and "XResolution" in tags:  # ImageJ leaves out a spacing of 1
        x, y = (tags[name].value[1] / tags[name].value[0] for name in ("XResolution", "YResolution"))
        return np.diag([x, y, float(stated.get("spacing", 1)), 1.0]), unit
    return None, None


def _page(tiff: Any, number: int, file: Any) -> np.ndarray:
    page = tiff.pages[number]
    if page.keyframe.compression in require("tifffile", "images").TIFF.DECOMPRESSORS and page.keyframe.compression != 5:
        return page.asarray()
    return _picture(file, number)  # LZW and JPEG, for which tifffile needs a further package


def _picture(file: Any, number: int = 0) -> np.ndarray:
    from PIL import Image

    with Image.open(file) as image:
        image.seek(number)
        return np.asarray(image)


def _fetch_pages(path: Path, shape: tuple[int, ...], page_axes: int, index: Index) -> np.ndarray:
    places = product(*(range(part.start, part.stop) for part in index[:-page_axes]))
    with _tiff(path) as tiff:
        numbers = (int(np.ravel_multi_index(place, shape[:-page_axes])) if place else 0 for place in places)
        return np.stack([_page(tiff, number, path)[index[-page_axes:]].copy() for number in numbers])


def open_slices(path: Path) -> Stored:
    if path.is_dir():
        names = [file.relative_to(path).as_posix() for file in path.rglob("*")]
    else:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    hidden = re.compile(r"(^|/)(\.|__MACOSX)")
    names = _in_order([name for name in names if name.lower().endswith(_PICTURES) and not hidden.search(name)], path)
    first = _slice(path, names[0])
    fetch = partial(_fetch_slices, path, names, first.shape, first.dtype)
    return Stored(fetch, (len(names), *first.shape), first.dtype, "zyx", planar=True)


def _in_order(names: list[str], path: Path) -> list[str]:
    """By the one number that differs between the names, which must rise in equal steps."""
    if len(names) < 2:
        raise InputError("holds no series of slices", "give two or more TIFF or PNG pictures", path, code="wrong-kind")
    stems = [name.rpartition(".")[0].casefold() for name in names]
    numbers = [list(map(int, _NUMBER.findall(stem))) for stem in stems]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len({_NUMBER.sub("0", stem) for stem in stems}) > 1 or len(varying) != 1 or len(set(varying[0])) < len(names):
        problem = f"its pictures, {min(names)} to {max(names)}, are not one numbered series"
        raise InputError(problem, "keep one channel's slices, and nothing else, in a folder", path, code="ambiguous")
    ordered = sorted(zip(varying[0], names, strict=True))
    step = min(b - a for (a, _), (b, _) in pairwise(ordered))
    for (a, before), (b, after) in pairwise(ordered):
        if b - a != step:
            problem = f"slice {a + step} is missing, between {before} and {after}"
            raise InputError(problem, "restore it, or copy a neighbour in its place", path, code="missing-slice")
    return [name for _, name in ordered]


def _slice(path: Path, name: str) -> np.ndarray:
    """One grey plane. Of a colour picture, that is the brightest of red, green and blue."""
    with decoding(path / name):
        if path.is_dir():
            data = (path / name).read_bytes()
        else:
            with zipfile.ZipFile(path) as archive:
                data = archive.read(name)
        if name.lower().endswith((".tif", ".tiff")):
            with _tiff(io.BytesIO(data)) as tiff:
                if np.prod(tiff.series[0].shape) > tiff.pages[0].size:
                    raise InputError("is a stack, not a slice", "give that file itself", path / name, code="ambiguous")
                plane = _page(tiff, 0, io.BytesIO(data))
                plane = np.moveaxis(plane, 0, -1) if tiff.pages[0].axes == "SYX" else plane
        else:
            plane = _picture(io.BytesIO(data))
    return plane if plane.ndim == 2 else plane[..., : 3 if plane.shape[-1] > 2 else 1].max(axis=-1)


def _check_like(name: object, shape: tuple, dtype: np.dtype, first_shape: tuple, first_dtype: np.dtype) -> None:
    if (shape, dtype) != (first_shape, first_dtype):
        problem = f"has the shape {shape} of {dtype}, but the first slice has {first_shape} of {first_dtype}"
        raise InputError(problem, "make all slices alike", name, code="mismatch")


def _fetch_slices(path: Path, names: list[str], shape: tuple, dtype: np.dtype, index: Index) -> np.ndarray:
    planes = []
    for name in names[index[0]]:
        plane = _slice(path, name)
        _check_like(path / name, plane.shape, plane.dtype, shape, dtype)
        planes.append(plane[index[1:]].copy())
    return np.stack(planes)
