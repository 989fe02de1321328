"""An atlas that is a mesh for each region: PLY, OBJ or STL files in a folder or a zip, read by trimesh."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import InputError, warn
from nanoatlas.core.output import note_inputs
from nanoatlas.core.units import parse_units
from nanoatlas.formats.atlases.label_volumes import names_coordinates, parse_axes
from nanoatlas.formats.volumes.slices import member_bytes, member_names
from nanoatlas.formats.volumes.volume import decoding
from nanoatlas.macro.coding import named_labels
from nanoatlas.macro.directions import RAS
from nanoatlas.macro.labels import NM_PER_MM, Labels
from nanoatlas.macro.meshes import Mesh, fill_meshes
from nanoatlas.macro.structures import Structure, find_structures

MESH_SUFFIXES = (".ply", ".obj", ".stl")
_NAMED_IN_WARNING = 5
_PLY_FACE_COUNT = re.compile(rb"\nelement face (\d+)")
_PLY_HEADER_BYTES = 2**14


def mesh_files(path: Path) -> list[Path]:
    """Return the meshes in a folder or a zip, as paths below it; or `path` itself if it is a mesh."""
    if path.is_file() and path.suffix.lower() in MESH_SUFFIXES:
        return [path]
    if not path.is_dir() and path.suffix.lower() != ".zip":
        return []
    with decoding(path):
        return [path / name for name in member_names(path, MESH_SUFFIXES)]


def read_region_meshes(path: Path, named: list[Structure], axes: str | None, units: str | None) -> Labels:
    """Fill the meshes of `path` into labels.

    Args:
        path: A folder, a zip, or one mesh.
        named: Structures that the files' stems may stand for, by value, name or abbreviation.
        axes: Where the meshes' x, y and z run.
        units: The unit of their coordinates, which no mesh format states.
    """
    nm_per_unit = parse_units(units)
    if not nm_per_unit:
        remedy = "state it with --atlas-units, such as nm, um or 8nm"
        raise InputError("holds meshes, which do not state their unit", remedy, path, code="units")
    directions = parse_axes(axes) if axes else np.eye(3)
    to_mm = directions * nm_per_unit / NM_PER_MM

    files = mesh_files(path)
    note_inputs([path] if path.is_file() else files)
    structures, file_of_value = _structures_of_files(files, named)
    meshes = {}
    for value, file in file_of_value.items():
        mesh = _read_mesh(path, file)
        meshes[value] = Mesh(mesh.vertices @ to_mm.T, mesh.triangles)
    coded, affine = fill_meshes(meshes)

    filled = {value for values in coded.values for value in values}
    _warn_of_empty([file for value, file in file_of_value.items() if value not in filled], path)
    name = path.resolve().name if path.is_dir() else path.stem
    labels = named_labels(name, coded, affine, structures)
    is_anatomical = axes and not names_coordinates(axes)
    return replace(labels, directions=RAS if is_anatomical else None)


def _structures_of_files(files: list[Path], named: list[Structure]) -> tuple[list[Structure], dict[int, Path]]:
    """Return all structures, and the file of each value. A stem that `named` lacks is a structure of its own."""
    structures = list(named)
    known_values = {str(structure.value): structure.value for structure in named if structure.value}
    next_value = max([0, *known_values.values()]) + 1
    new_values: dict[str, int] = {}
    file_of_value: dict[int, Path] = {}
    for file in files:
        value = known_values.get(file.stem) or _value_by_name(named, file.stem) or new_values.get(file.stem)
        if not value:
            value = next_value + len(new_values)
            new_values[file.stem] = value
            structures.append(Structure(value, file.stem))
        if value in file_of_value:
            problem = f"names the same region as {file_of_value[value]}"
            raise InputError(problem, "keep one mesh for each region, or rename one", file, code="repeated-id")
        file_of_value[value] = file
    return structures, file_of_value


def _value_by_name(named: list[Structure], name: str) -> int | None:
    rows = find_structures(named, name)
    return named[rows[0]].value if rows else None


def _read_mesh(home: Path, file: Path) -> Mesh:
    import trimesh

    kind = file.suffix.lower().lstrip(".")
    with decoding(file):
        data = file.read_bytes() if file == home else member_bytes(home, file.relative_to(home).as_posix())
        if kind == "obj":  # only names and comments can hold other characters
            data = data.decode("ascii", errors="ignore").encode()
        loaded = trimesh.load_mesh(io.BytesIO(data), kind, process=False, skip_materials=True)
        vertices = np.asarray(loaded.vertices, float)
        triangles = np.asarray(getattr(loaded, "faces", ()), np.int64)
        declared = _PLY_FACE_COUNT.search(data[:_PLY_HEADER_BYTES]) if kind == "ply" else None
        if declared and len(triangles) < int(declared[1]):
            raise ValueError(f"it has {len(triangles):,} of its {int(declared[1]):,} faces")
        if triangles.size and not 0 <= triangles.min() <= triangles.max() < len(vertices):
            raise ValueError("a face names a vertex that is not there")
    if not triangles.size:
        raise InputError("holds no surface", "give a mesh with faces, saved whole", file, code="empty")
    used, triangles = np.unique(triangles, return_inverse=True)
    if not np.isfinite(vertices[used]).all() or not np.ptp(vertices[used], axis=0).any():
        raise InputError("has vertices that are no numbers, or all in one place", "mend it", file, code="bad-value")
    return Mesh(vertices[used], triangles.reshape(-1, 3))


def _warn_of_empty(files: list[Path], path: Path) -> None:
    if files:
        names = ", ".join(file.name for file in files[:_NAMED_IN_WARNING])
        problem = f"{len(files):,} of its meshes are too flat or too small to enclose a voxel, such as {names}"
        warn(f"{path}: {problem}, so nothing lies in them")
