"""Reading neuroglancer precomputed skeletons: a binary file for each neuron, or shards of them, beside an `info`."""

import json
import zlib
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale, to_um
from nanoatlas.formats.io.compression import FREE_BYTES, MAX_RATIO, check_expansion, damaged, explaining_damage
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import read_bytes
from nanoatlas.formats.morphology.fields import LARGEST, declared, known, no_neuron
from nanoatlas.formats.morphology.links import link_edges

MAX_BYTES = 2**30
MAX_INFO = 2**20
_DATA_TYPES = ("float32", "float64", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
_TYPE_NAMES = ("vertex_types", "type", "types", "swc_type", "compartment", "label")
# Without an info, the size of a file tells which of the usual attributes it has.
_USUAL = ((), (("radius", "float32", 1),), (("radius", "float32", 1), ("vertex_types", "uint8", 1)))


class _Layout(NamedTuple):
    transform: np.ndarray | None
    attributes: tuple[tuple[str, str, int], ...]
    sharding: dict[str, Any] | None


def describes_skeletons(info: bytes) -> bool:
    return b"neuroglancer_skeletons" in info or b'"vertex_attributes"' in info


def fits(head: bytes, size: int) -> bool:
    """Whether a file has just the size that its two counts imply."""
    return _usual_attributes(head, size) is not None


def _usual_attributes(head: bytes, size: int) -> tuple | None:
    nodes, edges = int.from_bytes(head[:4], "little"), int.from_bytes(head[4:8], "little")
    return next((each for each in _USUAL if nodes and size == _size(nodes, edges, each)), None)


def _size(nodes: int, edges: int, attributes: tuple) -> int:
    return 8 + 8 * edges + nodes * (12 + sum(np.dtype(type).itemsize * width for _, type, width in attributes))


@lru_cache(4)
def _layout(text: bytes) -> _Layout | None:
    try:
        info = json.loads(text)
        transform = np.array(info.get("transform", np.eye(3, 4)), np.float64).reshape(3, 4)
        attributes = tuple(
            (str(each["id"]), each["data_type"], int(each.get("num_components", 1)))
            for each in info.get("vertex_attributes") or ()
        )
        sharding = info.get("sharding")
        sound = all(type in _DATA_TYPES and width > 0 for _, type, width in attributes)
        sound &= not sharding or (isinstance(sharding["minishard_bits"], int) and 0 <= sharding["minishard_bits"] <= 32)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        return None
    return _Layout(transform, attributes, sharding) if sound and (np.abs(transform) < LARGEST).all() else None


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = read_bytes(source, MAX_BYTES)
    layout = _layout(source.info) if source.info else _Layout(None, _usual_attributes(data, len(data)) or (), None)
    if layout is None:
        problem = "the info file beside it is not that of neuroglancer skeletons"
        raise InputError(problem, "check its transform and vertex_attributes", source.name, code="header")
    if layout.transform is not None:
        declared((1, 1, 1), units, report)
    if left := [name for name, _, width in layout.attributes if name not in ("radius", *_TYPE_NAMES) or width > 1]:
        report.warn(None, "left-out", f"its vertex attributes {', '.join(map(ascii, left))} were left out")
    sharded = layout.sharding and source.suffix == ".shard"
    for id, chunk in _chunks(data, layout.sharding or {}, source.name) if sharded else [(source.stem, data)]:
        if not sharded or any(chunk[:4]):
            yield _neuron(id, chunk, layout, units, report)


def _neuron(id: str, data: bytes, layout: _Layout, units: Scale | None, report: Report) -> Neuron:
    count, links = int.from_bytes(data[:4], "little"), int.from_bytes(data[4:8], "little")
    if len(data) != (size := _size(count, links, layout.attributes)):
        stated = f"{count:,} vertices and {links:,} edges"
        problem = f"skeleton {id} says that it has {stated}, which take {size:,} bytes, not {len(data):,}"
        code = "cut-short" if len(data) < size else "count"
        raise InputError(problem, "copy it again, with its own info file", report.path, code=code)
    if not count:
        raise no_neuron("holds no vertices", report.path)
    stored = np.frombuffer(data, "<f4", 3 * count, 8).reshape(-1, 3)
    edges = np.frombuffer(data, "<u4", 2 * links, 8 + 12 * count).reshape(-1, 2).astype(np.int64)
    columns, offset = dict[str, np.ndarray](), 8 + 12 * count + 8 * links
    for name, type, width in layout.attributes:
        column = np.frombuffer(data, np.dtype(type).newbyteorder("<"), count * width, offset)
        columns |= {name: column} if width == 1 else {}
        offset += column.nbytes
    with np.errstate(all="ignore"):
        points, radii = stored.astype(np.float64), columns.get("radius", np.full(count, -1)).astype(np.float64)
        types = next((columns[name].astype(np.float64) for name in _TYPE_NAMES if name in columns), np.zeros(count))
    if not (np.abs(points) < LARGEST).all() or (np.abs(radii) >= LARGEST).any() or edges.max(initial=0) >= count:
        problem = f"skeleton {id} has a position or radius that is not a number, or an edge to no vertex"
        raise InputError(problem, "copy or export it again", report.path, code="bad-number")
    scale = (units if layout.transform is None else None) or (1, 1, 1)
    if layout.transform is not None:
        points = points @ layout.transform[:, :3].T + layout.transform[:, 3]
        radii = radii * np.linalg.norm(layout.transform[:, 0])
    types = np.where((types >= 0) & (types < 2**31), types, 0)
    parents = link_edges(count, edges, report)
    return Neuron(id, to_um(points, scale), parents, radii=to_um(known(radii), scale[0]), types=types)


def _chunks(data: bytes, sharding: dict[str, Any], name: str) -> Iterator[tuple[str, bytes]]:
    """A shard is an index of minishards, each of which lists ids, gaps and sizes, the first two as differences."""
    start, total = 16 << sharding["minishard_bits"], 0

    def piece(begin: int, size: int, encoding: str) -> bytes:
        nonlocal total
        if size < 0 or start + begin + size > len(data):
            raise damaged(name, "its index points past its end")
        part = data[start + begin : start + begin + size]
        if sharding.get(encoding) == "gzip":
            with explaining_damage(name):
                part = (inflater := zlib.decompressobj(31)).decompress(
                    part, min(FREE_BYTES + MAX_RATIO * size, MAX_BYTES)
                )
        check_expansion(total := total + len(part), len(data), name)
        if sharding.get(encoding) == "gzip" and not inflater.eof:
            raise damaged(name, "a chunk has no end")
        return part

    piece(0, 0, "")
    spans = np.frombuffer(data, "<u8", start // 8).reshape(-1, 2)
    for begin, end in spans[spans[:, 0] != spans[:, 1]].tolist():
        index = piece(begin, end - begin, "minishard_index_encoding")
        if len(index) % 24:
            raise damaged(name, "an index has the wrong size")
        ids, gaps, sizes = np.frombuffer(index, "<u8").reshape(3, -1)
        for id, stop, size in zip(
            np.cumsum(ids).tolist(), np.cumsum(gaps + sizes).tolist(), sizes.tolist(), strict=True
        ):
            yield str(id), piece(stop - size, size, "data_encoding")
