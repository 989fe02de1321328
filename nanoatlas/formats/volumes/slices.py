"""A folder or a zip with one picture for each slice."""

import io
import re
import zipfile
from functools import partial
from itertools import pairwise
from math import prod
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import InputError
from nanoatlas.formats.io.locations import is_hidden
from nanoatlas.formats.volumes.tiff import check_like_first, opened_tiff, page_values
from nanoatlas.formats.volumes.volume import Slices, StoredArray, decoding

MAX_PIXELS = 2**32  # in one slice
_TIFF_SUFFIXES = (".tif", ".tiff")
_PICTURE_SUFFIXES = (*_TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp")
_NUMBER = re.compile(r"\d+")


def member_names(path: Path, suffixes: tuple[str, ...]) -> list[str]:
    """Return the files with these suffixes at any depth of a folder or a zip, but for hidden ones."""
    if path.is_dir():
        names = [file.relative_to(path).as_posix() for file in path.rglob("*")]
    else:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    return sorted(name for name in names if name.lower().endswith(suffixes) and not is_hidden(name))


def member_bytes(path: Path, name: str) -> bytes:
    """Return the content of one of the `member_names`."""
    if path.is_dir():
        return (path / name).read_bytes()
    with zipfile.ZipFile(path) as archive:
        return archive.read(name)


def open_slices(path: Path) -> StoredArray:
    names = _in_order(member_names(path, _PICTURE_SUFFIXES), path)
    first = _read_slice(path, names[0])
    fetch = partial(_fetch_slices, path, names, first.shape, first.dtype)
    return StoredArray(fetch, (len(names), *first.shape), first.dtype, "zyx", planar=True)


def _in_order(names: list[str], path: Path) -> list[str]:
    """Sort by the one number that differs between the names, which must rise in equal steps."""
    if len(names) < 2:
        raise InputError("holds no series of slices", "give two or more TIFF or PNG pictures", path, code="wrong-kind")
    name_of = dict(zip(_slice_numbers(names, path), names, strict=True))
    numbers = sorted(name_of)
    step = min(after - before for before, after in pairwise(numbers))
    for before, after in pairwise(numbers):
        if after - before != step:
            problem = f"slice {before + step} is missing, between {name_of[before]} and {name_of[after]}"
            raise InputError(problem, "restore it, or copy a neighbour in its place", path, code="missing-slice")
    return [name_of[number] for number in numbers]


def _slice_numbers(names: list[str], path: Path) -> tuple[int, ...]:
    stems = [name.rpartition(".")[0].casefold() for name in names]
    patterns = {_NUMBER.sub("0", stem) for stem in stems}
    numbers_in_names = [map(int, _NUMBER.findall(stem)) for stem in stems]
    varying = [column for column in zip(*numbers_in_names, strict=False) if len(set(column)) > 1]
    if len(patterns) == 1 and len(varying) == 1 and len(set(varying[0])) == len(names):
        return varying[0]
    problem = f"its pictures, {min(names)} to {max(names)}, are not one numbered series"
    raise InputError(problem, "keep one channel's slices, and nothing else, in a folder", path, code="ambiguous")


def _read_slice(path: Path, name: str) -> np.ndarray:
    """Return one grey plane. Of a colour picture, that is the brightest of red, green and blue."""
    with decoding(path / name):
        decode = _decode_tiff if name.lower().endswith(_TIFF_SUFFIXES) else _decode_picture
        plane = decode(member_bytes(path, name), path / name)
    if plane.ndim == 2:
        return plane
    colours = 3 if plane.shape[-1] >= 3 else 1  # what follows them is opacity
    return plane[..., :colours].max(axis=-1)


def _decode_tiff(data: bytes, name: Path) -> np.ndarray:
    with opened_tiff(io.BytesIO(data)) as tiff:
        page = tiff.pages[0]
        if prod(tiff.series[0].shape) > page.size:
            raise InputError("is a stack, not a slice", "give that file itself", name, code="ambiguous")
        _refuse_huge(page.imagewidth, page.imagelength, name)
        plane = page_values(page)
        return np.moveaxis(plane, 0, -1) if page.axes == "SYX" else plane


def _decode_picture(data: bytes, name: Path) -> np.ndarray:
    """Call Pillow's decoders directly: `Image.open` refuses pictures as large as a section of electron microscopy."""
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

    decoders = {b"\xff\xd8": JpegImagePlugin.JpegImageFile, b"BM": BmpImagePlugin.BmpImageFile}
    decoder = decoders.get(data[:2], PngImagePlugin.PngImageFile)
    with decoder(io.BytesIO(data)) as picture:
        _refuse_huge(picture.width, picture.height, name)
        return np.asarray(picture)


def _refuse_huge(width: int, height: int, name: Path) -> None:
    if width * height > MAX_PIXELS:
        remedy = "save the volume in chunks, as OME-Zarr"
        raise InputError(f"has more than {MAX_PIXELS:,} pixels", remedy, name, code="too-large")


def _fetch_slices(path: Path, names: list[str], shape: tuple[int, ...], dtype: np.dtype, index: Slices) -> np.ndarray:
    planes = []
    for name in names[index[0]]:
        plane = _read_slice(path, name)
        check_like_first(path / name, plane, shape, dtype)
        planes.append(plane[index[1:]].copy())
    return np.stack(planes)
