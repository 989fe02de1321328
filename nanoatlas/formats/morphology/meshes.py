"""Neurons as triangles, in PLY or binary glTF: a tapered tube for each parent link, and a ball for the soma."""

import colorsys
import json
import shutil
import struct
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.ids import digest
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.formats.morphology.losses import Losses

SIDES = 6
ASSUMED_RADIUS_UM = 0.1
_VERTEX = np.dtype([("point", "<f8", 3), ("color", "u1", 3), ("neuron", "<u4")])
_FACE = np.dtype([("corners", "u1"), ("vertices", "<u4", 3)])
_MOST = 2**32 - 1  # vertices in PLY, and bytes in glTF

Mesh = tuple[np.ndarray, np.ndarray]


def _skins(centers: np.ndarray, radii: np.ndarray, axes: np.ndarray, sides: int) -> Mesh:
    """Each row's rings, around (n, rings, 3) centres and across one axis, joined by triangles that face outwards."""
    first = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    angles = np.arange(sides)[:, None] * 2 * np.pi / sides
    circles = np.cos(angles) * first[:, None] + np.sin(angles) * np.cross(axes, first)[:, None]
    points = centers[:, :, None] + radii[:, :, None, None] * circles[:, None]
    here = np.arange(radii.size * sides).reshape(*radii.shape, sides)
    ahead = np.roll(here, -1, axis=2)
    corners = [here[:, :-1], ahead[:, :-1], ahead[:, 1:], here[:, :-1], ahead[:, 1:], here[:, 1:]]
    return points.reshape(-1, 3), np.stack(corners, axis=-1).reshape(-1, 3)


def mesh(neuron: Neuron) -> Mesh:
    radii = np.where(neuron.radii > 0, neuron.radii, ASSUMED_RADIUS_UM)
    rows = np.flatnonzero((neuron.parents >= 0) & neuron.linked)
    ends = np.column_stack([neuron.parents[rows], rows])
    offsets = neuron.points[ends[:, 1]] - neuron.points[ends[:, 0]]
    lengths, in_soma = np.linalg.norm(offsets, axis=1), neuron.types[ends] == SOMA
    drawn = (lengths > 0) & ~in_soma.all(axis=1)
    widths = np.where(in_soma, radii[ends[:, ::-1]], radii[ends])  # a neurite keeps its own width into the soma
    points, faces = _skins(neuron.points[ends[drawn]], widths[drawn], offsets[drawn] / lengths[drawn, None], SIDES)
    if not neuron.soma:
        return points, faces
    radius, angles = neuron.soma.radius if neuron.soma.radius > 0 else ASSUMED_RADIUS_UM, np.linspace(0, np.pi, 9)
    centers = neuron.soma.center - radius * np.outer(np.cos(angles), [0, 0, 1])
    ball = _skins(centers[None], radius * np.sin(angles)[None], np.array([[0.0, 0, 1]]), 16)
    return np.r_[points, ball[0]], np.r_[faces, ball[1] + len(points)]


def _meshes(neurons: Iterable[Neuron], report: Report) -> Iterator[tuple[Neuron, Mesh]]:
    losses = Losses("terminals", "parent links", "compartments", "cell types and regions", "soma shapes", "notes")
    drawn = assumed = bare = 0
    for neuron in map(losses.see, neurons):
        if not len((own := mesh(neuron))[1]):
            bare += 1
            continue
        drawn, assumed = (
            drawn + 1,
            assumed + (not (np.r_[neuron.radii, neuron.soma.radius if neuron.soma else 1] > 0).all()),
        )
        yield neuron, own
    if not drawn:
        raise InputError("would be empty, for no neuron has cable or a soma", "write a table or nN", report.path)
    losses.tell(report, "a mesh")
    if bare:
        report.warn(None, "no-shape", f"{bare:,} neurons have neither cable nor a soma, and are left out")
    if assumed:
        report.warn(None, "assumed-radii", f"{assumed:,} neurons lack radii, drawn as {ASSUMED_RADIUS_UM} um")


def _color(neuron: Neuron) -> tuple[float, float, float]:
    return colorsys.hsv_to_rgb(digest(neuron.id.encode()) % 360 / 360, 0.65, 0.9)


def _refuse_large(count: int, report: Report) -> None:
    if count > _MOST:
        raise InputError("would be more than its format holds", "export a smaller sVOI", report.path, code="too-large")


def _join(path: Path, head: bytes, *parts: IO[bytes]) -> None:
    """The header has counts that are known only at the end."""
    with open(path, "wb") as file:
        file.write(head)
        for part in parts:
            part.seek(0)
            shutil.copyfileobj(part, file)


def write_ply(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    names, vertices, triangles = list[str](), 0, 0
    with tempfile.TemporaryFile(dir=path.parent) as upper, tempfile.TemporaryFile(dir=path.parent) as lower:
        for number, (neuron, (points, faces)) in enumerate(_meshes(neurons, report)):
            _refuse_large(vertices + len(points), report)
            rows, corners = np.empty(len(points), _VERTEX), np.empty(len(faces), _FACE)
            rows["point"], rows["color"], rows["neuron"] = points, np.multiply(_color(neuron), 255), number
            corners["corners"], corners["vertices"] = 3, faces + vertices
            upper.write(rows.tobytes())
            lower.write(corners.tobytes())
            # Readers look for end_header anywhere in a line.
            names.append(f"comment neuron {number} {quote(neuron.id, safe='').replace('end_header', 'end%5Fheader')}")
            vertices, triangles = vertices + len(points), triangles + len(faces)
        head = ["ply", "format binary_little_endian 1.0", "comment micrometres", *names, f"element vertex {vertices}"]
        head += [f"property double {axis}" for axis in "xyz"] + [
            f"property uchar {c}" for c in ("red", "green", "blue")
        ]
        head += ["property uint neuron", f"element face {triangles}", "property list uchar uint vertex_indices"]
        _join(path, "\n".join([*head, "end_header\n"]).encode(), upper, lower)


def write_glb(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    """A named node for each neuron. Its translation is a double, so the float32 vertices are only offsets."""
    parts: dict[str, list[Any]] = {name: [] for name in ("nodes", "meshes", "materials", "accessors", "bufferViews")}
    with tempfile.TemporaryFile(dir=path.parent) as data:

        def accessor(values: np.ndarray, target: int, **fields: Any) -> int:
            view = {"buffer": 0, "byteOffset": data.tell(), "byteLength": values.nbytes, "target": target}
            parts["accessors"].append({"bufferView": len(parts["bufferViews"]), "count": len(values), **fields})
            parts["bufferViews"].append(view)
            data.write(values.tobytes())
            _refuse_large(data.tell(), report)
            return len(parts["accessors"]) - 1

        for number, (neuron, (points, faces)) in enumerate(_meshes(neurons, report)):
            offsets = (points - (origin := points.mean(axis=0).round())).astype("<f4")
            extremes = {"min": offsets.min(axis=0).tolist(), "max": offsets.max(axis=0).tolist()}
            positions = accessor(offsets, 34962, componentType=5126, type="VEC3", **extremes)
            indices = accessor(faces.astype("<u4").ravel(), 34963, componentType=5125, type="SCALAR")
            primitive = {"attributes": {"POSITION": positions}, "indices": indices, "material": number}
            look = {"baseColorFactor": [*_color(neuron), 1], "metallicFactor": 0}
            parts["meshes"].append({"name": neuron.id, "primitives": [primitive]})
            parts["materials"].append({"pbrMetallicRoughness": look, "doubleSided": True})
            parts["nodes"].append({"name": neuron.id, "mesh": number, "translation": origin.tolist()})
        asset, length = {"version": "2.0", "generator": "nanoatlas", "extras": {"unit": "micrometre"}}, data.tell()
        scene = {"asset": asset, "scene": 0, "scenes": [{"nodes": list(range(len(parts["nodes"])))}]}
        text = json.dumps(scene | parts | {"buffers": [{"byteLength": length}]}).encode()
        text += b" " * (-len(text) % 4)
        _refuse_large(total := 28 + len(text) + length, report)
        head = struct.pack("<4sIII4s", b"glTF", 2, total, len(text), b"JSON")
        _join(path, head + text + struct.pack("<I4s", length, b"BIN"), data)
