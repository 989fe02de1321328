"""TIFF stacks, as tifffile groups their pages into series: plain, ImageJ and OME, in one file or in several."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nanoatlas.core.errors import InputError, require, warn
from nanoatlas.core.units import unit_nm
from nanoatlas.formats.volumes.raw import RawVoxels, plane_numbers
from nanoatlas.formats.volumes.volume import Slices, StoredArray
from nanoatlas.macro.transform import affine_matrix, scaling

_SIGNS_OF_DAMAGE = re.compile("corrupt|invalid (page )?offset|failed to|missing")


@contextmanager
def opened_tiff(file: Any) -> Iterator[Any]:
    """Open a TIFF file, and raise where tifffile would only log a broken chain of pages and go on with fewer."""
    complaints = []
    thread = threading.get_ident()

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if _SIGNS_OF_DAMAGE.search(record.getMessage()):
            complaints.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        with require("tifffile", "images").TiffFile(file) as tiff:
            yield tiff
    finally:
        logger.removeFilter(intercept)
    if complaints:
        raise ValueError(complaints[0])


def page_values(page: Any) -> np.ndarray:
    """Decode a page. tifffile leaves LZW, JPEG, zstd and the predictor for floats to imagecodecs."""
    try:
        return page.asarray()
    except (ValueError, ImportError, NotImplementedError):
        require("imagecodecs", "images")
        raise


def check_like_first(name: object, plane: Any, first_shape: tuple[int, ...], first_dtype: np.dtype) -> None:
    """Refuse a slice whose shape or type differs from the first's."""
    if plane.shape != first_shape or plane.dtype != first_dtype:
        problem = (
            f"has the shape {plane.shape} of {plane.dtype}, but the first slice has {first_shape} of {first_dtype}"
        )
        raise InputError(problem, "make all slices alike", name, code="mismatch")


def open_stack(path: Path, series_name: str | None = None) -> StoredArray:
    """Open the series with this number, or else the first that is a volume."""
    with opened_tiff(path) as tiff:
        number = _chosen_series(tiff, series_name, path)
        if number is None:
            return _loose_pages(tiff, path)
        series = tiff.series[number]
        dtype = np.dtype(series.dtype).newbyteorder(tiff.byteorder)
        axes, shape = _axes_and_shape(series.axes, series.shape)
        affine = _stated_affine(tiff, number)
        is_in_this_file = not series.is_multifile and series.keyframe.parent is tiff
        offset = series.dataoffset if is_in_this_file else None
        page_axes = series.keyframe.ndim
    if offset is not None:
        return StoredArray(RawVoxels(path, offset, dtype, shape), shape, dtype, axes, affine, unit_nm=1)
    fetch = partial(_fetch_series, path, number, shape[:-page_axes])
    return StoredArray(fetch, shape, dtype, axes, affine, unit_nm=1, planar=True)


def _chosen_series(tiff: Any, wanted: str | None, path: Path) -> int | None:
    """Return the number of a series, or None for a file whose slices were saved one at a time, each as a series."""
    count = len(tiff.series)
    if wanted is not None:
        if not wanted.isdecimal() or int(wanted) >= count:
            remedy = f"name one from {path.name}:0 to {path.name}:{count - 1}"
            raise InputError(f"has no image {wanted}", remedy, path, code="missing")
        return int(wanted)
    volumes = [number for number, series in enumerate(tiff.series) if _is_volume(series)]
    if not volumes:
        return 0 if count == 1 else None
    if len(volumes) > 1:
        remedy = f"name another as in {path.name}:{volumes[1]}"
        warn(f"{path}: holds {len(volumes)} volumes, such as stage positions, and the first is read; {remedy}")
    return volumes[0]


def _is_volume(series: Any) -> bool:
    sizes = dict(zip(series.axes, series.shape, strict=True))
    pixel_sizes = [sizes.get(letter, 1) for letter in "YXS"]
    return prod(series.shape) > prod(pixel_sizes)


def _loose_pages(tiff: Any, path: Path) -> StoredArray:
    """Take all pages but thumbnails as the slices of one stack."""
    numbers = [number for number, page in enumerate(tiff.pages) if not page.keyframe.is_reduced] or [0]
    first = tiff.pages[numbers[0]]
    for number in numbers:
        check_like_first(f"{path}, page {number + 1}", tiff.pages[number], first.shape, first.dtype)
    axes, shape = _axes_and_shape("Z" + first.axes, (len(numbers), *first.shape))
    fetch = partial(_fetch_pages, path, numbers)
    return StoredArray(fetch, shape, first.dtype, axes, _stated_affine(tiff, 0), unit_nm=1, planar=True)


def _axes_and_shape(letters: str, shape: tuple[int, ...]) -> tuple[str, tuple[int, ...]]:
    """Find the axis of depth. Writers that are told nothing call the slices of a stack times, channels or samples."""
    long_axes = [letter for letter, size in zip(letters, shape, strict=True) if size > 1 and letter not in "XY"]
    if "Z" in letters:
        depth = "Z"
    elif len(long_axes) == 1:
        depth = long_axes[0]
    else:
        depth = next((letter for letter in long_axes if letter in "IQ"), "")
    names = {"X": "x", "Y": "y", depth: "z"}
    axes = "".join(names.get(letter, "c") for letter in letters)
    is_one_colour_picture = axes.endswith("z")
    return ("yx", shape[:2]) if is_one_colour_picture else (axes, shape)


def _stated_affine(tiff: Any, series_number: int) -> np.ndarray | None:
    """Return the affine to nanometres. Plain resolution tags describe a print and say nothing of z, so are unused."""
    affine = _ome_affine(tiff.ome_metadata, series_number) if tiff.is_ome else None
    return _imagej_affine(tiff) if affine is None else affine


def _ome_affine(xml: str, series_number: int) -> np.ndarray | None:
    images = ElementTree.fromstring(xml).findall(".//{*}Pixels")
    stated = images[series_number].attrib if series_number < len(images) else {}
    sizes = []
    for axis in "XYZ":
        size = stated.get(f"PhysicalSize{axis}")
        unit = unit_nm(stated.get(f"PhysicalSize{axis}Unit", "um"))
        if not size or not unit:
            return None
        sizes.append(float(size) * unit)
    return scaling(sizes)


def _imagej_affine(tiff: Any) -> np.ndarray | None:
    """ImageJ names the units of y and z only if they differ from x's, and gives the origin as an index."""
    stated = tiff.imagej_metadata or {}
    tags = tiff.pages[0].tags
    x_unit = stated.get("unit", "")
    units = [unit_nm(str(word)) for word in (x_unit, stated.get("yunit", x_unit), stated.get("zunit", x_unit))]
    if not all(units) or "XResolution" not in tags:
        return None
    x_pixels, x_length = tags["XResolution"].value
    y_pixels, y_length = tags["YResolution"].value
    sizes = np.array([x_length / x_pixels, y_length / y_pixels, float(stated.get("spacing", 1))]) * np.array(units)
    origin = np.array([float(stated.get(f"{axis}origin", 0)) for axis in "xyz"])
    return affine_matrix(np.diag(sizes), 0 - origin * sizes)


def _fetch_series(path: Path, series_number: int, leading_shape: tuple[int, ...], index: Slices) -> np.ndarray:
    within_page = index[len(leading_shape) :]
    planes = []
    with opened_tiff(path) as tiff:
        series = tiff.series[series_number]
        for number in plane_numbers(leading_shape, index):
            page = series[number]
            with _with_its_file_open(page):
                planes.append(page_values(page)[within_page].copy())
    return np.stack(planes)


@contextmanager
def _with_its_file_open(page: Any) -> Iterator[None]:
    """A page of an OME series may lie in another file, which tifffile has closed again."""
    file = page.parent.filehandle
    was_closed = file.closed
    file.open()
    try:
        yield
    finally:
        if was_closed:
            file.close()


def _fetch_pages(path: Path, page_numbers: list[int], index: Slices) -> np.ndarray:
    with opened_tiff(path) as tiff:
        planes = [page_values(tiff.pages[number])[index[1:]].copy() for number in page_numbers[index[0]]]
    return np.stack(planes)
