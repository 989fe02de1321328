"""Neurons in HDF5, through h5py: meshparty's skeletons and meshworks, and MorphIO's morphologies and containers."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, Report, require
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import MICROMETRES, Scale
from nanoatlas.formats.io.compression import check_expansion
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import read_bytes
from nanoatlas.formats.io.xml_json import laid_out_as, parse_json
from nanoatlas.formats.morphology.fields import declared
from nanoatlas.formats.morphology.mesh_files import mesh_refusal
from nanoatlas.formats.morphology.meshparty import skeleton_neuron
from nanoatlas.formats.morphology.sections import sections_neuron

MAX_PACKED_BYTES = 2**30  # a compressed file is unpacked in memory

_SIGNATURE = "HDF\r\n\x1a\n".replace("\r", "\n")  # after one byte that is no text, and as head_text gives it
_VERTEX_PROPERTIES = ("radius", "rs", "compartment", "vertex_types")


def sniff(head: str) -> bool:
    return head.startswith(_SIGNATURE, 1)


class _Group:
    """An HDF5 group that gives only what its own file holds, and nothing out of proportion to that file's size."""

    def __init__(self, group: Any, source: Source) -> None:
        self._group = group
        self._source = source
        self._h5py = require("h5py", "interop")

    def _member(self, name: str, kind: type) -> Any:
        if not isinstance(self._group.get(name, getlink=True), self._h5py.HardLink):
            return None
        member = self._group[name]
        return member if isinstance(member, kind) else None

    def names(self) -> list[str]:
        return list(self._group)

    def attribute(self, name: str) -> Any:
        return self._group.attrs.get(name)

    def has(self, *names: str) -> bool:
        return all(self._member(name, self._h5py.Dataset) is not None for name in names)

    def group(self, name: str) -> "_Group | None":
        member = self._member(name, self._h5py.Group)
        return None if member is None else _Group(member, self._source)

    def value(self, name: str) -> Any:
        """Return a dataset's content, or None. meshparty keeps some as JSON text, and that is parsed."""
        dataset = self._member(name, self._h5py.Dataset)
        if dataset is None:
            return None
        if dataset.is_virtual or dataset.external:
            problem = f"keeps its {name} in another file"
            raise InputError(problem, "save it as one file", self._source.name, code="unsupported")
        check_expansion((dataset.size or 0) * dataset.dtype.itemsize, self._source.size, self._source.name)
        value = dataset[()]
        return parse_json(bytes(value), self._source.name) if isinstance(value, bytes) else value


@contextmanager
def _opened(source: Source) -> Iterator[_Group]:
    h5py = require("h5py", "interop")
    file = io.BytesIO(read_bytes(source, MAX_PACKED_BYTES)) if source.is_compressed else source.open_raw()
    try:
        with file, h5py.File(file, "r") as root:
            yield _Group(root, source)
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:  # all are h5py's
        problem = f"is an HDF5 file cut short or damaged ({str(error)[:100]})"
        raise InputError(problem, "copy it again", source.name, code="cut-short") from error


def _meshparty_skeleton(root: _Group) -> _Group | None:
    """A meshwork keeps its skeleton in a group, beside its mesh and annotations."""
    for group in (root, root.group("skeleton")):
        if group and group.has("vertices", "edges"):
            return group
    return None


def _morphologies(root: _Group, stem: str) -> Iterator[tuple[str, _Group]]:
    """Yield MorphIO's morphologies with their ids. A container has a group for each."""
    if root.has("points", "structure"):
        yield stem, root
        return
    for name in root.names():
        group = root.group(name)
        if group and group.has("points", "structure"):
            yield name, group


def has_skeletons(source: Source) -> bool:
    """Images, meshes and circuits come in HDF5 too."""
    with _opened(source) as root:
        return bool(_meshparty_skeleton(root) or next(_morphologies(root, source.stem), None))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    with _opened(source) as root:
        skeleton = _meshparty_skeleton(root)
        if skeleton:
            with laid_out_as("meshparty HDF5", source.name):
                yield _meshparty_neuron(root, skeleton, source.stem, units, report)
            return
        if not next(_morphologies(root, source.stem), None):
            raise _other_content(root, source.name)
        declared(MICROMETRES, units, report)
        for id, group in _morphologies(root, source.stem):
            _warn_of_left_out(group, ("perimeters", "organelles"), report)
            yield sections_neuron(id, np.asarray(group.value("points")), np.asarray(group.value("structure")), report)


def _meshparty_neuron(root: _Group, group: _Group, stem: str, units: Scale | None, report: Report) -> Neuron:
    skeleton = {name: group.value(name) for name in ("vertices", "edges", "root", "radius", "meta")}
    properties = group.group("vertex_properties")
    if properties:
        skeleton["vertex_properties"] = {name: properties.value(name) for name in _VERTEX_PROPERTIES}
    _warn_of_left_out(root, ("annotations",), report)
    segment_id = root.attribute("seg_id")
    return skeleton_neuron(skeleton, stem if segment_id is None else str(segment_id), units, report)


def _warn_of_left_out(group: _Group, parts: tuple[str, ...], report: Report) -> None:
    for part in parts:
        if part in group.names():
            report.warn(None, "left-out", f"its {part} were left out")


def _other_content(root: _Group, path: str) -> InputError:
    if root.has("vertices", "faces") or root.group("mesh"):
        return mesh_refusal(path)
    problem = f"is not a neuron file: it is HDF5 with {', '.join(root.names()[:8]) or 'nothing in it'}"
    remedy = "nanoatlas reads meshparty's vertices and edges, and MorphIO's points and structure"
    return InputError(problem, remedy, path, code="wrong-kind")
