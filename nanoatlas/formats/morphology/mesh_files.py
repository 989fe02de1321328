"""Telling a surface mesh, which is not read, so that its refusal can say how to get a skeleton from it."""

import re

from nanoatlas.core.errors import InputError

MESH_SUFFIXES = (".ply", ".obj", ".stl", ".off", ".glb", ".gltf", ".drc", ".ngmesh", ".dae", ".wrl", ".x3d")
SKELETONISE = (
    "skeletonise it first, for example with navis and skeletor: "
    "navis.write_swc(navis.read_mesh('cell.obj').skeletonize(), 'cell.swc')"
)

_MESH_START = re.compile(r"ply\n+format |glTF|DRACO|solid\b.*\s+facet |C?OFF\s+\d")
_OBJ_VERTEX = re.compile(r"^v(?: +[-+.\deE]+){3}", re.MULTILINE)


def is_mesh(head: str, suffix: str) -> bool:
    return suffix in MESH_SUFFIXES or bool(_MESH_START.match(head) or _OBJ_VERTEX.search(head))


def mesh_refusal(path: str) -> InputError:
    return InputError("is a surface mesh, which has no cable to follow", SKELETONISE, path, code="wrong-kind")
