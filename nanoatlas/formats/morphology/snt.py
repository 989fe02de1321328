"""SNT (Simple Neurite Tracer) traces: paths of points, each of which may start or end on another."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import MICROMETRES, Scale, to_um, unit_nm
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import elements, root_tag
from nanoatlas.formats.morphology.fields import declared, no_neuron, positions, reals, shown, wholes
from nanoatlas.formats.morphology.links import link_edges
from nanoatlas.formats.morphology.sanity import check_size


def sniff(head: str) -> bool:
    return root_tag(head) == "tracings"


@dataclass
class _Path:
    attributes: dict[str, str]
    line: int
    points: list[dict[str, str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    spacing, paths = _paths(source, report)
    # A fitted path is a second version of another, which says whether to use it.
    used = {id: path for id, path in paths.items() if "fittedversionof" not in path.attributes and path.points}
    if not used:
        raise no_neuron("holds no traced path", source.name)
    step = reals([spacing.get(axis, 1) for axis in "xyz"], "the sample spacing", source.name)
    tables = [_table(_version(path, paths), step, source.name) for path in used.values()]
    sizes = np.array([len(table) for table in tables])
    rows = dict(zip(used, map(range, np.cumsum(sizes) - sizes, np.cumsum(sizes)), strict=True))
    table, along = np.concatenate(tables), np.setdiff1d(np.arange(sizes.sum()), np.cumsum(sizes) - sizes)
    edges = np.r_[np.c_[along - 1, along], _joins(used, paths, rows, table[:, :3], step, report)]
    codes, lines = zip(*((path.attributes.get("swctype", 0), path.line) for path in used.values()), strict=True)
    nm = unit_nm(spacing.get("units", "").replace("\\u00B5", "u"))  # ImageJ spells the micro sign as an escape
    scale = declared((nm, nm, nm), units, report) if nm else units or MICROMETRES
    neuron = Neuron(
        source.stem,
        to_um(table[:, :3], scale),
        link_edges(len(table), edges, report),
        radii=to_um(np.where(table[:, 3] > 0, table[:, 3], np.nan), scale[0]),  # 0 until a path is fitted
        types=np.repeat(wholes(codes, "swctype", source.name, lines).clip(0, 2**31 - 1), sizes),
    )
    if not nm and not units:
        check_size(neuron, report)
    yield neuron


def _paths(source: Source, report: Report) -> tuple[dict[str, str], dict[str, _Path]]:
    spacing: dict[str, str] = {}
    paths: dict[str, _Path] = {}
    path = None
    for depth, tag, attributes, line in elements(source, report):
        if tag == "samplespacing":
            spacing = attributes
        elif tag == "path":
            if (id := attributes.get("id", f"#{len(paths)}")) in paths:
                raise InputError(
                    f"path id {shown(id)} occurs twice", "export it again", source.name, line, "repeated-id"
                )
            path = paths[id] = _Path(attributes, line)
        elif depth == 1:
            path = None
        elif tag == "point" and path:
            path.points.append(attributes)
            path.lines.append(line)
    return spacing, paths


def _version(path: _Path, paths: dict[str, _Path]) -> _Path:
    fitted = paths.get(path.attributes.get("fitted", "")) if path.attributes.get("usefitted") == "true" else None
    mutual = fitted and fitted.attributes.get("fittedversionof") == path.attributes.get("id")
    return fitted if fitted and fitted.points and mutual else path


def _table(path: _Path, step: np.ndarray, name: str) -> np.ndarray:
    """x, y, z and radius. Early files have voxel indices only."""
    exact = "xd" in path.points[0]
    axes = ("xd", "yd", "zd") if exact else "xyz"
    points = positions([tuple(map(point.get, axes)) for point in path.points], name, path.lines)
    radii = reals([point.get("r", 0) for point in path.points], "r", name, path.lines)
    return np.c_[points if exact else points * step, radii]


def _joins(
    used: dict[str, _Path],
    paths: dict[str, _Path],
    rows: dict[str, range],
    points: np.ndarray,
    step: np.ndarray,
    report: Report,
) -> np.ndarray:
    """An edge from each end that lies on another path to the nearest point of that."""
    from scipy.spatial import cKDTree

    edges, trees = [], dict[str, cKDTree]()
    for id, path in used.items():
        for side, end in (("starts", rows[id][0]), ("ends", rows[id][-1])):
            if (other := path.attributes.get(f"{side}on")) is None:
                continue
            other = paths[other].attributes.get("fittedversionof", other) if other in paths else other
            if other not in used:
                problem = (
                    f"this path {side} on path {shown(other)}, which is not in the file, so it is a piece of its own"
                )
                report.tolerate(path.line, "missing-parent", problem, "export it again")
                continue
            if other not in trees:
                trees[other] = cKDTree(points[rows[other].start : rows[other].stop])
            at = _junction(path, side, used[other], step, report.path)
            edges.append((rows[other][trees[other].query(points[end] if at is None else at)[1]], end))
    return np.array(edges, np.int64).reshape(-1, 2)


def _junction(path: _Path, side: str, other: _Path, step: np.ndarray, name: str) -> np.ndarray | None:
    """Where a path says that it meets another: as a position, or in early files as an index."""
    if f"{side}x" in path.attributes:
        return positions([[path.attributes.get(side + axis) for axis in "xyz"]], name, [path.line])[0]
    index = wholes([path.attributes.get(f"{side}index", -1)], f"{side}index", name, [path.line])[0]
    if not 0 <= index < len(other.points):
        return None
    return _table(_Path({}, 0, [other.points[index]], [other.lines[index]]), step, name)[0, :3]
