"""Reading neuroglancer precomputed skeletons: a binary file for each neuron, or shards of them, beside an `info`.

A skeleton is two counts, then its vertices, its edges, and each of its attributes for all vertices.
"""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import NANOMETRES, Scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import read_bytes
from nanoatlas.formats.morphology.fields import LARGEST, declared, known, no_neuron, type_codes
from nanoatlas.formats.morphology.links import link_edges
from nanoatlas.formats.morphology.precomputed.shards import MAX_BYTES, Sharding, chunks

_COUNT_BYTES = 8
_VERTEX_BYTES = 12
_EDGE_BYTES = 8
_DATA_TYPES = ("float32", "float64", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
_TYPE_NAMES = ("vertex_types", "type", "types", "swc_type", "compartment", "label")
_MOST_MINISHARD_BITS = 32


class _Attribute(NamedTuple):
    name: str
    data_type: str
    width: int  # values for each vertex


class _Layout(NamedTuple):
    attributes: tuple[_Attribute, ...]
    transform: np.ndarray | None = None  # (3, 4), to nanometres
    sharding: Sharding | None = None


_RADIUS = _Attribute("radius", "float32", 1)
_VERTEX_TYPES = _Attribute("vertex_types", "uint8", 1)
_USUAL_LAYOUTS = (_Layout(()), _Layout((_RADIUS,)), _Layout((_RADIUS, _VERTEX_TYPES)))


def _counts(data: bytes) -> tuple[int, int]:
    """Return the numbers of vertices and edges."""
    return int.from_bytes(data[:4], "little"), int.from_bytes(data[4:8], "little")


def _implied_size(data: bytes, layout: _Layout) -> int:
    vertex_count, edge_count = _counts(data)
    vertex_bytes = _VERTEX_BYTES
    for attribute in layout.attributes:
        vertex_bytes += np.dtype(attribute.data_type).itemsize * attribute.width
    return _COUNT_BYTES + vertex_count * vertex_bytes + edge_count * _EDGE_BYTES


def _usual_layout(head: bytes, size: int) -> _Layout | None:
    """Without an info, the size of a file tells which of the usual attributes it has."""
    has_vertices = _counts(head)[0] > 0
    for layout in _USUAL_LAYOUTS:
        if has_vertices and size == _implied_size(head, layout):
            return layout
    return None


def fits(head: bytes, size: int) -> bool:
    """Whether a file has just the size that its two counts imply."""
    return _usual_layout(head, size) is not None


@lru_cache(4)
def _stated_layout(info_text: bytes) -> _Layout | None:
    """Return what an info file says, or None if it is unsound."""
    try:
        info = json.loads(info_text)
        transform = np.array(info.get("transform", np.eye(3, 4)), np.float64).reshape(3, 4)
        attributes = tuple(map(_attribute, info.get("vertex_attributes") or ()))
        sharding = _sharding(info["sharding"]) if info.get("sharding") else None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        return None
    return _Layout(attributes, transform, sharding) if (np.abs(transform) < LARGEST).all() else None


def _attribute(entry: dict) -> _Attribute:
    attribute = _Attribute(str(entry["id"]), entry["data_type"], int(entry.get("num_components", 1)))
    if attribute.data_type not in _DATA_TYPES or attribute.width < 1:
        raise ValueError
    return attribute


def _sharding(entry: dict) -> Sharding:
    bits = entry["minishard_bits"]
    if not isinstance(bits, int) or not 0 <= bits <= _MOST_MINISHARD_BITS:
        raise ValueError
    return Sharding(bits, entry.get("minishard_index_encoding") == "gzip", entry.get("data_encoding") == "gzip")


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = read_bytes(source, MAX_BYTES)
    layout = _stated_layout(source.info) if source.info else _usual_layout(data, len(data)) or _Layout(())
    if layout is None:
        problem = "the info file beside it is not that of neuroglancer skeletons"
        raise InputError(problem, "check its transform and vertex_attributes", source.name, code="header")
    scale = declared(NANOMETRES, units, report) if source.info else units or NANOMETRES
    used_names = (_RADIUS.name, *_TYPE_NAMES)
    left_out = [ascii(each.name) for each in layout.attributes if each.name not in used_names or each.width > 1]
    if left_out:
        report.warn(None, "left-out", f"its vertex attributes {', '.join(left_out)} were left out")

    if layout.sharding and source.suffix == ".shard":
        for id, chunk in chunks(data, layout.sharding, source.name):
            if _counts(chunk)[0]:
                yield _neuron(id, chunk, layout, scale, report)
    elif source.neuron_id and data == bytes(_COUNT_BYTES):  # nanoatlas writes this for a neuron without cable
        yield Neuron(source.neuron_id)
    else:
        yield _neuron(source.neuron_id or source.stem, data, layout, scale, report)


def _check_size(id: str, data: bytes, layout: _Layout, path: str) -> None:
    vertex_count, edge_count = _counts(data)
    size = _implied_size(data, layout)
    if len(data) != size:
        stated = f"{vertex_count:,} vertices and {edge_count:,} edges"
        problem = f"skeleton {id} says that it has {stated}, which take {size:,} bytes, not {len(data):,}"
        code = "cut-short" if len(data) < size else "count"
        raise InputError(problem, "copy it again, with its own info file", path, code=code)
    if not vertex_count:
        raise no_neuron("holds no vertices", path)


def _attribute_columns(data: bytes, offset: int, count: int, layout: _Layout) -> dict[str, np.ndarray]:
    """Return the attributes that have one value for each vertex."""
    columns = {}
    for attribute in layout.attributes:
        dtype = np.dtype(attribute.data_type).newbyteorder("<")
        column = np.frombuffer(data, dtype, count * attribute.width, offset)
        offset += column.nbytes
        if attribute.width == 1:
            columns[attribute.name] = column.astype(np.float64)
    return columns


def _neuron(id: str, data: bytes, layout: _Layout, scale: Scale, report: Report) -> Neuron:
    _check_size(id, data, layout, report.path)
    count, edge_count = _counts(data)
    edges_start = _COUNT_BYTES + count * _VERTEX_BYTES
    attributes_start = edges_start + edge_count * _EDGE_BYTES
    edges = np.frombuffer(data, "<u4", 2 * edge_count, edges_start).reshape(-1, 2).astype(np.int64)
    with np.errstate(all="ignore"):  # damaged bytes may spell a signalling NaN
        points = np.frombuffer(data, "<f4", 3 * count, _COUNT_BYTES).reshape(-1, 3).astype(np.float64)
        columns = _attribute_columns(data, attributes_start, count, layout)
    radii = columns.get(_RADIUS.name, np.full(count, np.nan))
    type_columns = [columns[name] for name in _TYPE_NAMES if name in columns]

    has_bad_number = not (np.abs(points) < LARGEST).all() or (np.abs(radii) >= LARGEST).any()
    if has_bad_number or edges.max(initial=0) >= count:
        problem = f"skeleton {id} has a position or radius that is not a number, or an edge to no vertex"
        raise InputError(problem, "copy or export it again", report.path, code="bad-number")
    if layout.transform is not None:
        points = points @ layout.transform[:, :3].T + layout.transform[:, 3]
        radii = radii * np.linalg.norm(layout.transform[:, 0])
    return Neuron(
        id,
        to_um(points, scale),
        link_edges(count, edges, report),
        radii=to_um(known(radii), scale[0]),
        types=type_codes(type_columns[0]) if type_columns else None,
    )
