"""MorphIO's layout of a neuron: points, and sections that are unbranched runs of them, in micrometres."""

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import SOMA, Neuron, Soma
from nanoatlas.formats.morphology.contours import outlined_soma
from nanoatlas.formats.morphology.fields import LARGEST, known, no_neuron, type_codes

_REMEDY = "save it again with MorphIO"


def sections_neuron(id: str, table: np.ndarray, structure: np.ndarray, report: Report) -> Neuron:
    """Return a neuron whose soma is one node. A section's first point is dropped where it repeats its fork.

    Args:
        id: The neuron's id.
        table: x, y, z and diameter of each point.
        structure: For each section, its first point, its SWC type, and its parent section or -1.
        report: Names the file.
    """
    _check(table, structure, report.path)
    table = table.astype(np.float64)
    starts, section_types, parent_sections = structure.astype(np.int64).T
    stops = np.append(starts[1:], len(table))
    has_soma_section = section_types[0] == SOMA
    soma = _soma(table[: stops[0]]) if has_soma_section else None

    # Each point hangs from the one before it, and a section's first from the last of its parent.
    parent_points = np.arange(len(table)) - 1
    last_points = np.append(stops - 1, -1)
    has_points = stops > starts
    parent_points[starts[has_points]] = last_points[parent_sections[has_points]]
    types = np.repeat(type_codes(section_types), stops - starts)
    points = table[:, :3].copy()
    radii = known(table[:, 3]) / 2

    is_node = np.ones(len(table), bool)
    branch_starts = starts[has_points & (parent_sections >= has_soma_section) & (stops - starts > 1)]
    is_node[branch_starts] = (points[branch_starts] != points[parent_points[branch_starts]]).any(axis=1)
    copies = np.flatnonzero(~is_node)
    parent_points[copies + 1] = parent_points[copies]
    if soma:  # its last point, from which the trees hang, stands for all of them
        soma_point = stops[0] - 1
        is_node[:soma_point] = False
        parent_points[soma_point] = -1
        points[soma_point] = soma.center
        radii[soma_point] = soma.radius

    node_of_point = np.append(np.cumsum(is_node) - 1, -1)
    parents = node_of_point[parent_points[is_node]]
    return Neuron(id, points[is_node], parents, radii=radii[is_node], types=types[is_node], soma=soma)


def _soma(places: np.ndarray) -> Soma | None:
    if len(places) > 1:
        return outlined_soma(places[:, :3])
    if not len(places):
        return None
    x, y, z, diameter = places[0].tolist()
    return Soma((x, y, z), diameter / 2 if diameter >= 0 else np.nan)


def _check(table: np.ndarray, structure: np.ndarray, path: str) -> None:
    if not table.size or not structure.size:
        raise no_neuron("holds no points", path)
    has_shapes = table.shape[1:] == (4,) and structure.shape[1:] == (3,)
    if not has_shapes or table.dtype.kind not in "fiu" or structure.dtype.kind not in "iu":
        problem = "its points are not rows of four numbers, or its structure rows of three whole ones"
        raise InputError(problem, _REMEDY, path, code="syntax")
    if not (np.abs(table) < LARGEST).all():
        raise InputError("one of its points is not a number below 1e15", _REMEDY, path, code="bad-number")

    starts, types, parents = structure.astype(np.int64).T
    sizes = np.diff(starts, append=len(table))
    may_be_empty = (np.arange(len(starts)) == 0) & (types == SOMA)
    if starts[0] != 0 or starts.max() > len(table) or starts.min() < 0 or (sizes + may_be_empty <= 0).any():
        raise InputError("its sections do not run through its points in order", _REMEDY, path, code="count")
    is_misplaced = (parents < -1) | (parents >= np.arange(len(parents)))
    if is_misplaced.any():
        problem = f"the parent of section {is_misplaced.argmax()} is no section before it"
        raise InputError(problem, _REMEDY, path, code="missing-parent")
