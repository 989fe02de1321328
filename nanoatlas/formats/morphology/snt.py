"""SNT (Simple Neurite Tracer) traces: paths of points, each of which may start or end on another."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import MICROMETRES, Scale, stated_scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import elements, root_tag
from nanoatlas.formats.morphology.fields import declared, no_neuron, positions, reals, shown, type_codes, wholes
from nanoatlas.formats.morphology.links import link_edges
from nanoatlas.formats.morphology.sanity import check_size


def sniff(head: str) -> bool:
    return root_tag(head) == "tracings"


@dataclass
class _Path:
    attributes: dict[str, str]
    line: int
    points: list[dict[str, str]] = field(default_factory=list)
    point_lines: list[int] = field(default_factory=list)
    rows: range = range(0)  # of its nodes in the neuron
    search_tree: Any = None  # of those nodes, once another path joins it


@dataclass
class _Traces:
    name: str
    spacing: dict[str, str] = field(default_factory=dict)
    paths: dict[str, _Path] = field(default_factory=dict)

    def voxel(self) -> np.ndarray:
        return reals([self.spacing.get(axis, 1) for axis in "xyz"], "the sample spacing", self.name)

    def version_to_use(self, path: _Path) -> _Path:
        """A fitted path is a second version of another, which says whether to use it."""
        if path.attributes.get("usefitted") != "true":
            return path
        fitted = self.paths.get(path.attributes.get("fitted", ""))
        if fitted and fitted.points and fitted.attributes.get("fittedversionof") == path.attributes.get("id"):
            return fitted
        return path

    def original_id(self, id: str) -> str:
        """Return the id of the path that this one was fitted to, or else its own."""
        if id not in self.paths:
            return id
        return self.paths[id].attributes.get("fittedversionof", id)

    def positions(self, points: list[dict[str, str]], lines: list[int]) -> np.ndarray:
        """Early files have voxel indices only."""
        is_exact = "xd" in points[0]
        axes = ("xd", "yd", "zd") if is_exact else ("x", "y", "z")
        values = positions([tuple(map(point.get, axes)) for point in points], self.name, lines)
        return values if is_exact else values * self.voxel()


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    traces = _parse(source, report)
    paths = {id: path for id, path in traces.paths.items() if path.points and traces.original_id(id) == id}
    if not paths:
        raise no_neuron("holds no traced path", source.name)

    path_points = []
    path_radii = []
    path_types = []
    count = 0
    for path in paths.values():
        version = traces.version_to_use(path)
        path.rows = range(count, count + len(version.points))
        count = path.rows.stop
        path_points.append(traces.positions(version.points, version.point_lines))
        path_radii.append(reals([point.get("r", 0) for point in version.points], "r", source.name, version.point_lines))
        code = wholes([path.attributes.get("swctype", 0)], "swctype", source.name, [path.line])
        path_types.append(type_codes(code).repeat(len(path.rows)))
    points = np.concatenate(path_points)
    radii = np.concatenate(path_radii)
    radii[radii <= 0] = np.nan  # it is 0 until a path is fitted

    along = np.setdiff1d(np.arange(count), [path.rows.start for path in paths.values()])
    edges = np.concatenate([np.column_stack([along - 1, along]), _joins(traces, paths, points, report)])
    own_scale = stated_scale(traces.spacing.get("units"))
    scale = declared(own_scale, units, report) if own_scale else units or MICROMETRES
    neuron = Neuron(
        source.stem,
        to_um(points, scale),
        link_edges(count, edges, report),
        radii=to_um(radii, scale[0]),
        types=np.concatenate(path_types),
    )
    if not own_scale and not units:
        check_size(neuron, report)
    yield neuron


def _parse(source: Source, report: Report) -> _Traces:
    traces = _Traces(source.name)
    path = None
    for depth, tag, attributes, line in elements(source, report):
        if tag == "samplespacing":
            traces.spacing = attributes
        elif tag == "path":
            id = attributes.get("id", f"#{len(traces.paths)}")
            if id in traces.paths:
                problem = f"path id {shown(id)} occurs twice"
                raise InputError(problem, "export it again", source.name, line, "repeated-id")
            path = _Path(attributes, line)
            traces.paths[id] = path
        elif depth == 1:
            path = None
        elif tag == "point" and path:
            path.points.append(attributes)
            path.point_lines.append(line)
    return traces


def _joins(traces: _Traces, paths: dict[str, _Path], points: np.ndarray, report: Report) -> np.ndarray:
    """Return an edge to each path's end that lies on another path, from the nearest node of that."""
    edges = []
    for path in paths.values():
        for side, end in (("starts", path.rows[0]), ("ends", path.rows[-1])):
            if f"{side}on" not in path.attributes:
                continue
            other_id = traces.original_id(path.attributes[f"{side}on"])
            if other_id not in paths:
                problem = f"this path {side} on path {shown(other_id)}, which is not in the file"
                report.tolerate(
                    path.line, "missing-parent", f"{problem}, so it is a piece of its own", "export it again"
                )
                continue
            other = paths[other_id]
            junction = _junction(traces, path, side, other)
            edges.append((_nearest_row(other, points, points[end] if junction is None else junction), end))
    return np.array(edges, np.int64).reshape(-1, 2)


def _nearest_row(path: _Path, points: np.ndarray, position: np.ndarray) -> int:
    from scipy.spatial import cKDTree

    if path.search_tree is None:
        path.search_tree = cKDTree(points[path.rows.start : path.rows.stop])
    _, nearest = path.search_tree.query(position)
    return path.rows[nearest]


def _junction(traces: _Traces, path: _Path, side: str, other: _Path) -> np.ndarray | None:
    """Return where a path says that it meets another: as a position, or in early files as an index."""
    if f"{side}x" in path.attributes:
        position = [path.attributes.get(side + axis) for axis in "xyz"]
        return positions([position], traces.name, [path.line])[0]
    name = f"{side}index"
    index = wholes([path.attributes.get(name, -1)], name, traces.name, [path.line])[0]
    if not 0 <= index < len(other.points):
        return None
    return traces.positions([other.points[index]], [other.point_lines[index]])[0]
