"""Writing neurons as triangles, in PLY or binary glTF: a tapered tube for each parent link, and a ball for the soma.

trimesh writes both formats, but holds the whole scene in memory, and writes PLY positions as float32, which moves a
point 100 mm from the origin by up to 4 nm. These writers take one neuron at a time and keep every nanometre.
"""

import colorsys
import json
import shutil
import struct
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple
from urllib.parse import quote

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.ids import digest
from nanoatlas.core.neuron import SOMA, Neuron, Soma
from nanoatlas.core.tubes import tube_mesh
from nanoatlas.formats.morphology.losses import Losses

SIDES = 6
ASSUMED_RADIUS_UM = 0.1

_BALL_RINGS = 9
_BALL_SIDES = 16
_MOST = 2**32 - 1  # vertices in PLY, and bytes in glTF

_PLY_VERTEX = np.dtype([("point", "<f8", 3), ("color", "u1", 3), ("neuron", "<u4")])
_PLY_FACE = np.dtype([("corner_count", "u1"), ("corners", "<u4", 3)])
_PLY_ELEMENTS = """element vertex {vertices}
property double x
property double y
property double z
property uchar red
property uchar green
property uchar blue
property uint neuron
element face {triangles}
property list uchar uint vertex_indices
end_header
"""

# glTF's codes.
_VERTEX_BUFFER = 34962
_INDEX_BUFFER = 34963
_UINT32 = 5125
_FLOAT32 = 5126
_GLB_HEADER_BYTES = 28  # those of the file and of its two chunks


class Mesh(NamedTuple):
    vertices: np.ndarray
    triangles: np.ndarray  # anticlockwise from outside


def mesh(neuron: Neuron) -> Mesh:
    """Return a neuron's surface."""
    cable = _cable_mesh(neuron)
    if not neuron.soma:
        return cable
    ball = _ball_mesh(neuron.soma)
    vertices = np.concatenate([cable.vertices, ball.vertices])
    triangles = np.concatenate([cable.triangles, ball.triangles + len(cable.vertices)])
    return Mesh(vertices, triangles)


def _cable_mesh(neuron: Neuron) -> Mesh:
    children = np.flatnonzero((neuron.parents >= 0) & neuron.linked)
    parents = neuron.parents[children]
    in_soma = neuron.types == SOMA
    has_length = (neuron.points[children] != neuron.points[parents]).any(axis=1)
    is_drawn = has_length & ~(in_soma[children] & in_soma[parents])
    children = children[is_drawn]
    parents = parents[is_drawn]

    # A neurite keeps its own width into the soma.
    radii = np.where(neuron.radii > 0, neuron.radii, ASSUMED_RADIUS_UM)
    start_radii = radii[np.where(in_soma[parents], children, parents)]
    end_radii = radii[np.where(in_soma[children], parents, children)]
    tubes = tube_mesh(neuron.points[parents], neuron.points[children], start_radii, end_radii, SIDES)
    return Mesh(tubes.vertices, tubes.triangles)


def _ball_mesh(soma: Soma) -> Mesh:
    """A ball is a stack of short tubes along z."""
    radius = soma.radius if soma.radius > 0 else ASSUMED_RADIUS_UM
    angles = np.linspace(0, np.pi, _BALL_RINGS)
    centers = soma.center - radius * np.outer(np.cos(angles), [0, 0, 1])
    ring_radii = radius * np.sin(angles)
    tubes = tube_mesh(centers[:-1], centers[1:], ring_radii[:-1], ring_radii[1:], _BALL_SIDES)
    return Mesh(tubes.vertices, tubes.triangles)


def _lacks_radii(neuron: Neuron) -> bool:
    soma_lacks_radius = neuron.soma is not None and not neuron.soma.radius > 0
    return soma_lacks_radius or not (neuron.radii > 0).all()


def _meshes(neurons: Iterable[Neuron], report: Report) -> Iterator[tuple[Neuron, Mesh]]:
    """Yield the neurons that have a surface, and say at the end what was left out or assumed."""
    losses = Losses("terminals", "parent links", "compartments", "cell types and regions", "soma shapes", "notes")
    drawn = 0
    without_radii = 0
    without_shape = 0
    for neuron in map(losses.see, neurons):
        surface = mesh(neuron)
        if not len(surface.triangles):
            without_shape += 1
            continue
        drawn += 1
        without_radii += _lacks_radii(neuron)
        yield neuron, surface
    if not drawn:
        raise InputError("would be empty, for no neuron has cable or a soma", "write a table or nN", report.path)
    losses.tell(report, "a mesh")
    if without_shape:
        report.warn(None, "no-shape", f"{without_shape:,} neurons have neither cable nor a soma, and are left out")
    if without_radii:
        report.warn(None, "assumed-radii", f"{without_radii:,} neurons lack radii, drawn as {ASSUMED_RADIUS_UM} um")


def _color(neuron: Neuron) -> tuple[float, float, float]:
    hue = digest(neuron.id.encode()) % 360 / 360
    return colorsys.hsv_to_rgb(hue, 0.65, 0.9)


def _refuse_large(count: int, report: Report) -> None:
    if count > _MOST:
        raise InputError("would be more than its format holds", "export a smaller sVOI", report.path, code="too-large")


def _write_joined(path: Path, header: bytes, *parts: IO[bytes]) -> None:
    """A header has counts that are known only at the end, so the rest waits in temporary files."""
    with open(path, "wb") as file:
        file.write(header)
        for part in parts:
            part.seek(0)
            shutil.copyfileobj(part, file)


def write_ply(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    """Each vertex has its neuron's colour and number, and a comment gives the id for each number."""
    header = "ply\nformat binary_little_endian 1.0\ncomment micrometres\n"
    vertex_count = 0
    triangle_count = 0
    with tempfile.TemporaryFile(dir=path.parent) as vertex_file, tempfile.TemporaryFile(dir=path.parent) as face_file:
        for number, (neuron, surface) in enumerate(_meshes(neurons, report)):
            _refuse_large(vertex_count + len(surface.vertices), report)
            vertices = np.empty(len(surface.vertices), _PLY_VERTEX)
            vertices["point"] = surface.vertices
            vertices["color"] = np.multiply(_color(neuron), 255)
            vertices["neuron"] = number
            faces = np.empty(len(surface.triangles), _PLY_FACE)
            faces["corner_count"] = 3
            faces["corners"] = surface.triangles + vertex_count
            vertex_file.write(vertices.tobytes())
            face_file.write(faces.tobytes())
            vertex_count += len(vertices)
            triangle_count += len(faces)

            name = quote(neuron.id, safe="").replace("end_header", "end%5Fheader")  # readers seek that word anywhere
            header += f"comment neuron {number} {name}\n"
        header += _PLY_ELEMENTS.format(vertices=vertex_count, triangles=triangle_count)
        _write_joined(path, header.encode(), vertex_file, face_file)


class _GltfScene:
    """The description of a scene, whose arrays go to `data` as they come."""

    def __init__(self, data: IO[bytes]) -> None:
        self._data = data
        self._nodes: list[dict] = []
        self._meshes: list[dict] = []
        self._materials: list[dict] = []
        self._accessors: list[dict] = []
        self._views: list[dict] = []

    def _add_array(self, values: np.ndarray, target: int, **description: Any) -> int:
        number = len(self._accessors)
        self._views.append(
            {"buffer": 0, "byteOffset": self._data.tell(), "byteLength": values.nbytes, "target": target}
        )
        self._accessors.append({"bufferView": number, "count": len(values), **description})
        self._data.write(values.tobytes())
        return number

    def add(self, neuron: Neuron, surface: Mesh) -> None:
        """A node's translation is a double, so the float32 vertices are only offsets from it."""
        origin = surface.vertices.mean(axis=0).round()
        offsets = (surface.vertices - origin).astype("<f4")
        low = offsets.min(axis=0).tolist()
        high = offsets.max(axis=0).tolist()
        positions = self._add_array(offsets, _VERTEX_BUFFER, componentType=_FLOAT32, type="VEC3", min=low, max=high)
        corners = surface.triangles.astype("<u4").ravel()
        indices = self._add_array(corners, _INDEX_BUFFER, componentType=_UINT32, type="SCALAR")

        number = len(self._nodes)
        primitive = {"attributes": {"POSITION": positions}, "indices": indices, "material": number}
        look = {"baseColorFactor": [*_color(neuron), 1], "metallicFactor": 0}
        self._meshes.append({"name": neuron.id, "primitives": [primitive]})
        self._materials.append({"pbrMetallicRoughness": look, "doubleSided": True})
        self._nodes.append({"name": neuron.id, "mesh": number, "translation": origin.tolist()})

    def as_json(self) -> bytes:
        document = {
            "asset": {"version": "2.0", "generator": "nanoatlas", "extras": {"unit": "micrometre"}},
            "scene": 0,
            "scenes": [{"nodes": list(range(len(self._nodes)))}],
            "nodes": self._nodes,
            "meshes": self._meshes,
            "materials": self._materials,
            "accessors": self._accessors,
            "bufferViews": self._views,
            "buffers": [{"byteLength": self._data.tell()}],
        }
        text = json.dumps(document).encode()
        return text + b" " * (-len(text) % 4)  # a chunk fills whole words


def write_glb(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    """Each neuron is a node of the scene, named by its id."""
    with tempfile.TemporaryFile(dir=path.parent) as data:
        scene = _GltfScene(data)
        for neuron, surface in _meshes(neurons, report):
            scene.add(neuron, surface)
            _refuse_large(data.tell(), report)
        text = scene.as_json()
        total_bytes = _GLB_HEADER_BYTES + len(text) + data.tell()
        _refuse_large(total_bytes, report)
        file_header = struct.pack("<4sII", b"glTF", 2, total_bytes)
        json_header = struct.pack("<I4s", len(text), b"JSON")
        data_header = struct.pack("<I4s", data.tell(), b"BIN")
        _write_joined(path, file_header + json_header + text + data_header, data)
