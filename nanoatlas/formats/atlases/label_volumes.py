"""An atlas's voxels, and where they lie: NIfTI, MGZ, NRRD, TIFF and BrainGlobe's folders."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report, UsageError, require, warn
from nanoatlas.core.units import parse_units, unit_nm
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import read_json

MAX_VOXELS = 2**31
_WIDEST_MM = 1000


class Voxels(NamedTuple):
    values: Any  # 3D; or 4D, and then perhaps not loaded
    affine: np.ndarray  # from the index of a voxel's centre to RAS, in the file's unit
    nm: int | None  # in that unit, if the file says
    placed: bool = True  # whether the file gives a voxel size


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, UsageError, MemoryError):
        raise
    except Exception as error:  # each library has many types of its own for a bad file
        problem = f"is not a whole label volume ({' '.join(str(error).split())[:200]})"
        raise InputError(
            problem, "give NIfTI, MGZ, NRRD or TIFF, an FSL XML file or a BrainGlobe folder", path
        ) from error


def read_voxels(path: Path) -> Voxels:
    with reading(path):
        with open(path, "rb") as file:
            magic = file.read(4)
        return (_nrrd if magic == b"NRRD" else _tiff if magic[:2] in (b"II", b"MM") else _nibabel)(path)


def _check_size(shape: Any, path: Path) -> None:
    if np.prod(shape, dtype=float) > MAX_VOXELS:
        raise InputError(f"has more than {MAX_VOXELS:,} voxels", "use a coarser atlas", path, code="too-large")


def _nibabel(path: Path) -> Voxels:
    import nibabel

    image: Any = nibabel.load(path)
    _check_size(shape := image.shape[:3], path)
    nm: int | None = 10**6
    if isinstance(image, nibabel.Nifti1Pair):
        nm = unit_nm(image.header.get_xyzt_units()[0])
        if not image.header["sform_code"] and not image.header["qform_code"]:
            warn(f"{path}: its header gives no orientation, so it is taken for LAS about its centre; see --atlas-axes")
        if len(image.shape) == 4 and image.shape[3] > 1:  # one open file, or gzip would start again for each volume
            return Voxels(nibabel.load(path, keep_file_open=True).dataobj, image.affine, nm)  # type: ignore[attr-defined]
    _check_size(image.shape, path)
    values = np.asarray(image.dataobj)
    return Voxels(values.reshape(shape) if values.size == np.prod(shape) else values, image.affine, nm)


def _nrrd(path: Path) -> Voxels:
    import nrrd

    _check_size(sizes := nrrd.read_header(str(path))["sizes"], path)
    if len(sizes) != 3:
        raise InputError(f"has {len(sizes)} dimensions", "give a 3D volume, or 4D NIfTI", path, code="wrong-kind")
    values, header = nrrd.read(str(path))
    affine = np.eye(4)
    affine[:3, :3] = np.transpose(header.get("space directions", np.diag(header.get("spacings", np.ones(3)))))
    affine[:3, 3] = header.get("space origin", 0)
    space = header.get("space", "RAS").lower()
    letters = [word[0] for word in space.split("-")] if space.count("-") == 2 else list(space)
    signs = [-1 if letter == flipped else 1 for letter, flipped in zip(letters, "lpi", strict=False)]
    nm = unit_nm(header.get("space units", header.get("units", [""]))[0])
    return Voxels(values, np.diag([*signs, 1]) @ affine, nm, "space directions" in header or "spacings" in header)


def _from_corner(steps: np.ndarray) -> np.ndarray:
    """The affine of a grid whose origin is the outer corner of its first voxel."""
    return np.vstack([np.column_stack([steps, steps.sum(axis=1) / 2]), [0, 0, 0, 1]])


def _tiff(path: Path) -> Voxels:
    with require("tifffile", "images").TiffFile(path) as file:
        _check_size(file.series[0].shape, path)
        return Voxels(file.asarray(), _from_corner(np.eye(3)[::-1]), None, placed=False)


def read_brainglobe(folder: Path) -> tuple[str, Voxels, Path]:
    """The atlas's name, its voxels and its file of structures, from the layout of version 2 or of version 3."""
    found = [
        *folder.glob("metadata.json"),
        *folder.glob("manifest.json"),
        *sorted(folder.glob("*/manifest.json"))[::-1],
    ]
    if not found:
        remedy = "name a label volume, or a BrainGlobe folder with metadata.json or manifest.json"
        raise InputError("is a folder, and no BrainGlobe atlas", remedy, folder, code="wrong-kind")
    about = read_json(Source.of(found[0]), Report(str(found[0])))
    with reading(found[0]):
        if "annotation_set" in about:
            root = found[0].resolve().parents[3]
            volumes, names = (root / about[key]["location"][1:] for key in ("annotation_set", "terminology"))
            values = _zarr_level(volumes / "annotations_compressed.ome.zarr", tuple(about["shape"]))
            names /= "terminology.csv"
        else:
            values, names = (
                read_voxels(Path(Source.of(folder / "annotation.tiff").name)).values,
                folder / "structures.json",
            )
        # BrainGlobe names the side on which each axis starts, and we the side towards which it runs.
        axes = about["orientation"].lower().translate(str.maketrans("apsilr", "PAISRL"))
        affine = _from_corner(parse_axes(axes) * np.array(about["resolution"], float))
        return str(about.get("name", folder.name)), Voxels(values, affine, 1000), names


def _zarr_level(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    import zarr

    _check_size(shape, path)
    for _, level in zarr.open_group(path, mode="r").arrays():
        if level.shape == shape and level.nchunks_initialized:
            return np.asarray(level[...])
    remedy = "BrainGlobe downloads them on first use, so read the atlas's annotation with it once"
    raise InputError("holds no voxels at this atlas's resolution", remedy, path, code="missing")


def parse_axes(axes: str) -> np.ndarray:
    """The direction of each array axis, as a column. From letters like PIR, or coordinates like zyx or -y,-z,x."""
    words = re.findall(r"-?[a-z]", tidy := re.sub(r"[\s,+]", "", axes.lower()))
    ways = dict(zip(["x", "y", "z", "-x", "-y", "-z", *"raslpi"], np.vstack([np.eye(3), -np.eye(3)] * 2), strict=True))
    columns = np.array([ways[word] for word in words if word in ways])
    if "".join(words) != tidy or not len(words) == len(columns) == 3 or not np.linalg.det(columns):
        remedy = "one each of R or L, A or P, S or I, like PIR; or of x, y, z, like zyx"
        raise UsageError(f"--atlas-axes takes the direction of each of the three axes, not {axes!r}: {remedy}")
    return columns.T


def placement(voxels: Voxels, axes: str | None, units: str | None, path: Path) -> np.ndarray:
    """The affine to RAS millimetres. The flags turn and scale the grid about the origin."""
    steps, scale = voxels.affine[:3, :3], parse_units(units)
    if not np.isfinite(voxels.affine).all() or not abs(np.linalg.det(steps)) > 1e-30:
        raise InputError("has a header with no usable voxel size", "write the volume again", path, code="bad-value")
    origin, sizes = np.linalg.solve(steps, -voxels.affine[:3, 3]), np.linalg.norm(steps, axis=0)
    directions, sized = parse_axes(axes) if axes else steps / sizes, bool(units and re.search(r"\d", units))
    if not sized and not voxels.placed:
        raise InputError("gives no voxel size", "state it with --atlas-units, such as 25um", path, code="units")
    mm = np.array(scale or [voxels.nm or 10**6] * 3) / 10**6 * (1 if sized else sizes)
    if not scale and (widest := (mm * voxels.values.shape[:3]).max()) > _WIDEST_MM:
        problem = f"{path}: in millimetres it would be {widest / 1000:,.1f} m wide, so it is read as micrometres"
        warn(f"{problem}; state --atlas-units" + ("" if axes else ", and for Allen's volumes --atlas-axes too"))
        mm = mm / 1000
    if not axes and (mm == sizes).all():
        return voxels.affine
    steps = directions * mm
    return np.vstack([np.column_stack([steps, -steps @ origin]), [0, 0, 0, 1]])
