"""Reading SWC and ESWC."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import file_stem
from nanoatlas.core.units import MICROMETRES, Scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import read_text
from nanoatlas.formats.morphology.fields import declared, shown
from nanoatlas.formats.morphology.links import NodeList, link_nodes
from nanoatlas.formats.morphology.repair import Repairs
from nanoatlas.formats.morphology.sanity import check_size
from nanoatlas.formats.morphology.swc.footer import read_footer
from nanoatlas.formats.morphology.swc.header import Comments, read_comments
from nanoatlas.formats.morphology.swc.rows import ROW_PATTERN, SHAPE, read_nodes

MAX_BYTES = 2**30

_ROW = re.compile(ROW_PATTERN, re.MULTILINE)


def sniff(head: str) -> bool:
    return bool(_ROW.search(head))


def has_root(head: str) -> bool:
    """A stricter test, for names under which any table of numbers may come: some row has a negative parent."""
    return any(row[0].endswith("-") for row in _ROW.finditer(head))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = read_text(source, report, MAX_BYTES)
    nodes = read_nodes(data, report)
    nodes, parents = link_nodes(nodes, report, lacks_line_end=not data.endswith(b"\n"))
    if report.errors:
        return
    if isinstance(report, Repairs):
        nodes, parents = _without_unplaced(nodes, parents, report)

    comments = read_comments(data)
    scale = declared(comments.scale, units, report) if comments.scale else units or MICROMETRES
    points = nodes.points
    if comments.offset:
        points = (points + comments.offset).round(9)
    points = to_um(points, scale)
    terminals = None
    if comments.footer is not None:
        terminals = read_footer(comments, data, nodes.ids, points, scale, source.swap_prepost, report)

    neuron = Neuron(
        _neuron_id(source.stem, comments),
        points,
        parents,
        radii=to_um(nodes.radii, comments.radius_nm or scale[0]),
        types=nodes.types,
        node_ids=nodes.ids,
        terminals=terminals,
        notes=tuple(comments.notes),
    )
    if not comments.scale and not units:
        _check_assumed_units(neuron, comments, report)
    if not report.errors:
        yield neuron


def _neuron_id(stem: str, comments: Comments) -> str:
    """nanoatlas escapes what a file name cannot hold, so that L2/3 is written to L2%2F3.swc. This undoes that."""
    if "%" not in stem or not comments.by_nanoatlas:
        return stem
    id = unquote(stem)
    return id if file_stem(id) == stem else stem


def _check_assumed_units(neuron: Neuron, comments: Comments, report: Report) -> None:
    if comments.doubt:
        problem = f"it was read as micrometres, though its header says {shown(comments.doubt)}"
        report.warn(None, "implausible-units", problem, "state the units or the voxel size with --units")
    else:
        check_size(neuron, report)


def _without_unplaced(nodes: NodeList, parents: np.ndarray, report: Report) -> tuple[NodeList, np.ndarray]:
    """Drop the nodes without a position. Their children go to the nearest ancestor that has one."""
    kept = np.isfinite(nodes.points).all(axis=1)
    if not kept.any():
        raise InputError("no node has a position", SHAPE, report.path, code="bad-number")
    while True:
        loses_parent = (parents >= 0) & ~kept[parents]
        if not loses_parent.any():
            break
        parents[loses_parent] = parents[parents[loses_parent]]
    new_rows = np.append(np.cumsum(kept) - 1, -1)
    return nodes.only(kept), new_rows[parents[kept]]
