"""Skeletons as CAVE and meshparty give them, in JSON or HDF5: vertices in nanometres, and edges between their rows."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.units import NANOMETRES, Scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import MAX_DOCUMENT, read_narrow
from nanoatlas.formats.io.xml_json import is_json, laid_out_as, plain, read_json
from nanoatlas.formats.morphology.fields import LARGEST, known, no_neuron, type_codes
from nanoatlas.formats.morphology.links import link_edges
from nanoatlas.formats.morphology.mesh_files import mesh_refusal

_SIGNS = re.compile(
    r'"(vertices|edges)"\s*:\s*\[\s*\[\s*-?\d|"(mesh_to_skel_map|lvl2_ids|skeleton_type|compartment)"\s*:'
)
_REMEDY = "export it again"


def sniff(head: str) -> bool:
    return is_json(head) and bool(_SIGNS.search(head))


def has_vertices_and_edges(source: Source) -> bool:
    """Any graph may start as these files do, and one of their long lists can hide the others from `sniff`."""
    data = read_narrow(source, MAX_DOCUMENT)
    return b'"vertices"' in data and b'"edges"' in data and b'"faces"' not in data


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    document = read_json(source, report)
    with laid_out_as("CAVE skeleton JSON", source.name):
        for default_id, skeleton in _skeletons(document, source.stem).items():
            if "faces" in skeleton:
                raise mesh_refusal(source.name)
            yield skeleton_neuron(skeleton, plain(default_id), units, report)


def _skeletons(document: Any, stem: str) -> dict[str, Any]:
    """A bulk download holds a skeleton for each root id."""
    if isinstance(document, list):
        return {f"{stem}-{number}": skeleton for number, skeleton in enumerate(document, 1)}
    holds_several = all(isinstance(value, dict) and "vertices" in value for value in document.values())
    return document if holds_several else {stem: document}


def skeleton_neuron(skeleton: Mapping[str, Any], default_id: str, units: Scale | None, report: Report) -> Neuron:
    """Return the neuron of one skeleton, whose values are lists or arrays. Node ids are the rows of its vertices."""
    path = report.path
    points = _numbers(skeleton["vertices"], "vertices", path)
    if not points.size:
        raise no_neuron("holds no vertices", path)
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise InputError("its vertices are not rows of three numbers", _REMEDY, path, code="bad-number")
    count = len(points)
    edges = _vertex_rows(skeleton["edges"], "edges", count, path)
    if edges.size and (edges.ndim != 2 or edges.shape[1] != 2):
        raise InputError("its edges are not pairs of vertices", _REMEDY, path, code="syntax")
    roots = _vertex_rows([] if skeleton.get("root") is None else skeleton["root"], "root", count, path)
    root = int(roots.flat[0]) if roots.size else -1

    radii = _vertex_property(skeleton, ("radius", "rs"), count, path)
    types = type_codes(_vertex_property(skeleton, ("compartment", "vertex_types"), count, path))
    meta = skeleton.get("meta") or {}
    if root >= 0 and meta.get("soma_pt_x") is not None and SOMA not in types:
        types[root] = SOMA  # a skeleton that was given a soma's position is rooted there
    scale = units or NANOMETRES  # they state no unit
    return Neuron(
        plain(meta.get("root_id") or default_id),
        to_um(points, scale),
        link_edges(count, edges.reshape(-1, 2)[:, ::-1], report, root),  # an edge leads from a child to its parent
        radii=to_um(known(radii), scale[0]),
        types=types,
        node_ids=np.arange(count),
    )


def _numbers(values: Any, what: str, path: str) -> np.ndarray:
    """Return nested lists as an array, with NaN for null."""
    try:
        with np.errstate(all="ignore"):
            numbers = np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"its {what} are not a table of numbers", _REMEDY, path, code="bad-number") from error
    if (np.abs(numbers) >= LARGEST).any():
        raise InputError(f"its {what} hold a number that is not below 1e15", _REMEDY, path, code="bad-number")
    return numbers


def _vertex_rows(values: Any, what: str, count: int, path: str) -> np.ndarray:
    rows = _numbers(values, what, path)
    is_vertex = (rows >= 0) & (rows < count) & (rows == np.rint(rows))
    if not is_vertex.all():
        problem = f"{rows[~is_vertex][0]:g} in its {what} is none of its {count:,} vertices"
        raise InputError(problem, _REMEDY, path, code="unknown-node")
    return rows.astype(np.int64)


def _vertex_property(skeleton: Mapping[str, Any], names: tuple[str, ...], count: int, path: str) -> np.ndarray:
    """Return a number for each vertex, or NaN. CAVE lists these beside the vertices, and meshparty in a group."""
    for holder in (skeleton, skeleton.get("vertex_properties") or {}):
        for name in names:
            if holder.get(name) is None:
                continue
            values = _numbers(holder[name], f"{name} values", path)
            if values.shape != (count,):
                problem = f"it has {values.size:,} {name} values for {count:,} vertices"
                raise InputError(problem, _REMEDY, path, code="count")
            return values
    return np.full(count, np.nan)
