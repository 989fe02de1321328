"""NML, from KNOSSOS and webKnossos: each tree is nodes in voxels, and edges without direction."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.units import NM_PER_UM, Scale, format_length, to_um, unit_nm
from nanoatlas.formats.io.sources import Source, split_name
from nanoatlas.formats.io.xml_json import Element, elements, root_tag
from nanoatlas.formats.morphology.fields import declared, known, no_neuron, positions, reals, shown, wholes
from nanoatlas.formats.morphology.links import NodeList, link_edges, rows_of, with_distinct_ids

_SOMA_WORDS = ("soma", "cell body", "cellbody")
_WEBKNOSSOS_TAGS = {"meta", "zoomlevel", "editrotation", "groups"}
_FINEST_VOXEL_NM = 1
_PLAIN_UNITS = [(nm, nm, nm) for nm in (1, 10**3, 10**6)]  # values of --units that are a unit, and no voxel size


def sniff(head: str) -> bool:
    return root_tag(head) == "things"


@dataclass
class _Tree:
    """Values are kept as the text that the file has."""

    attributes: dict[str, str]
    ids: list[str | None] = field(default_factory=list)
    positions: list[tuple] = field(default_factory=list)
    radii: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    edge_ends: list[str | None] = field(default_factory=list)  # the source and then the target of each edge
    edge_end_lines: list[int] = field(default_factory=list)

    def add_node(self, attributes: dict[str, str], line: int) -> None:
        self.ids.append(attributes.get("id"))
        self.positions.append((attributes.get("x"), attributes.get("y"), attributes.get("z")))
        self.radii.append(attributes.get("radius", "-1"))
        self.lines.append(line)

    def add_edge(self, attributes: dict[str, str], line: int) -> None:
        self.edge_ends += (attributes.get("source"), attributes.get("target"))
        self.edge_end_lines += (line, line)


@dataclass
class _Document:
    trees: list[_Tree] = field(default_factory=list)
    first_elements: dict[str, Element] = field(default_factory=dict)  # by tag
    comments: dict[str, list[str]] = field(default_factory=dict)  # by node id

    def setting(self, tag: str) -> dict[str, str]:
        element = self.first_elements.get(tag)
        return element.attributes if element else {}

    def is_from_knossos(self) -> bool:
        """Early versions of KNOSSOS did not sign their files, and PyKNOSSOS is another program."""
        signature = self.setting("lastsavedin") or self.setting("createdin")
        if signature:
            return not signature.get("version", "").lower().startswith("py")
        node = self.setting("node")
        has_webknossos_tags = self.first_elements.keys() & _WEBKNOSSOS_TAGS
        is_from_webknossos = has_webknossos_tags or "rotX" in node or "unit" in self.setting("scale")
        return "inVp" in node and not is_from_webknossos


class _Grid(NamedTuple):
    voxel: Scale
    first_voxel: int  # 0 or 1
    radius_nm: float  # in the unit of the radii


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    stem = source.stem
    if source.member and stem == "annotation":  # KNOSSOS gives this name to the NML in every zip
        archive = source.name.removesuffix(f"/{source.member.name}")
        stem = split_name(archive)[0].removesuffix(".k")
    yield from named_after(stem, list(read_trees(source, units, report)), report)


def named_after(stem: str, neurons: list[Neuron], report: Report) -> list[Neuron]:
    """Tree ids start at 1 in every file, so they need the file's name."""
    if not neurons and not report.errors:
        raise no_neuron("holds no tree with nodes", report.path)
    for neuron in neurons:
        neuron.id = stem if len(neurons) == 1 else f"{stem}-{neuron.id}"
    return neurons


def read_trees(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    """Yield each tree that has nodes, under its own id."""
    document = _parse(source, report)
    trees = [tree for tree in document.trees if tree.ids]
    if not trees:
        return
    grid = _grid(document, units, report)
    offset = [document.setting("offset").get(axis, 0) for axis in "xyz"]
    if reals(offset, "the offset", source.name).any():
        problem = "its offset was not applied, as tracing tools differ on it"
        report.warn(document.first_elements["offset"].line, "offset", problem)
    for number, tree in enumerate(trees, 1):
        neuron = _neuron(tree, number, document, grid, report)
        if neuron:
            yield neuron


def _parse(source: Source, report: Report) -> _Document:
    document = _Document()
    tree = None
    for element in elements(source, report):
        _, tag, attributes, line = element
        document.first_elements.setdefault(tag, element)
        if tag == "thing":
            tree = _Tree(attributes)
            document.trees.append(tree)
        elif tag == "node" and tree:
            tree.add_node(attributes, line)
        elif tag == "edge" and tree:
            tree.add_edge(attributes, line)
        if tag in ("node", "comment"):
            text = attributes.get("content", attributes.get("comment", "")).strip()
            if text:
                node = attributes.get("node", attributes.get("id", ""))
                document.comments.setdefault(node.partition(".")[0], []).append(text)  # PyKNOSSOS writes 7.0
    return document


def _grid(document: _Document, units: Scale | None, report: Report) -> _Grid:
    """KNOSSOS counts voxels from 1, and gives radii in voxels. Others give them in the scale's unit."""
    voxel, unit = _voxel_and_unit(document, units, report)
    if not document.is_from_knossos():
        return _Grid(voxel, 0, unit)
    first_voxel = 0 if "nodes_0_based" in document.first_elements else 1
    return _Grid(voxel, first_voxel, voxel[0])


def _voxel_and_unit(document: _Document, units: Scale | None, report: Report) -> tuple[Scale, float]:
    """Return the voxel size and the unit of the file's scale, in nanometres."""
    scale = document.setting("scale")
    line = document.first_elements["scale"].line if scale else None
    steps = reals([scale.get(axis, 1) for axis in "xyz"], "the scale", report.path, [line] * 3)
    unit = unit_nm(scale.get("unit", "nm"))
    if not unit or steps.min() <= 0:
        problem = "the scale is not positive" if unit else f"the scale's unit {shown(scale['unit'])} is unknown"
        raise InputError(problem, "give the voxel size in nanometer or micrometer", report.path, line, "bad-number")

    states_unit = "unit" in scale
    if units and not states_unit:
        if (steps == 1).all():
            return units, 1
        if units in _PLAIN_UNITS:
            unit = units[0]
            units = None
    elif not scale:
        problem = "it has no scale, so a voxel counts as 1 nm"
        report.warn(None, "implausible-units", problem, "give its size with --units")
    elif not states_unit and steps.max() < _FINEST_VOXEL_NM:
        size = format_length(steps.min() / NM_PER_UM)
        problem = f"no microscope has voxels of {size}, so its scale was read as micrometres"
        report.warn(line, "implausible-units", problem, "state the scale's unit with --units um or --units nm")
        unit = NM_PER_UM
    x, y, z = (steps * unit).round(12).tolist()
    return declared((x, y, z), units, report), unit


def _nodes(tree: _Tree, report: Report) -> NodeList:
    count = len(tree.ids)
    nodes = NodeList(
        ids=wholes(tree.ids, "node id", report.path, tree.lines),
        parent_ids=np.full(count, -1),
        points=positions(tree.positions, report.path, tree.lines),
        radii=known(reals(tree.radii, "radius", report.path, tree.lines)),
        types=np.zeros(count, np.int32),
        lines=np.array(tree.lines),
    )
    return with_distinct_ids(nodes, report)


def _edges(tree: _Tree, ids: np.ndarray, report: Report) -> np.ndarray:
    wanted = wholes(tree.edge_ends, "an edge's end", report.path, tree.edge_end_lines)
    ends = rows_of(ids, wanted)
    for end in np.flatnonzero(ends < 0):
        problem = f"node {wanted[end]} is not in this tree, so its edge was left out"
        report.tolerate(tree.edge_end_lines[end], "missing-parent", problem, "add the node, or remove the edge")
    edges = ends.reshape(-1, 2)
    return edges[(edges >= 0).all(axis=1)]


def _neuron(tree: _Tree, number: int, document: _Document, grid: _Grid, report: Report) -> Neuron | None:
    errors_before = report.errors
    nodes = _nodes(tree, report)
    edges = _edges(tree, nodes.ids, report)
    if report.errors > errors_before:
        return None

    name = tree.attributes.get("name") or tree.attributes.get("comment")
    notes = [f"name: {name}"] if name else []
    soma_rows = []
    for row, id in enumerate(nodes.ids.tolist()):
        for text in document.comments.get(str(id), ()):
            notes.append(f"node {id}: {text}")
            if text.lower() in _SOMA_WORDS:
                soma_rows.append(row)
    nodes.types[soma_rows] = SOMA
    return Neuron(
        tree.attributes.get("id", str(number)).removesuffix(".0"),
        to_um(nodes.points - grid.first_voxel, grid.voxel),
        link_edges(len(nodes.ids), edges, report, root=soma_rows[0] if soma_rows else -1),
        radii=to_um(nodes.radii, grid.radius_nm),
        types=nodes.types,
        node_ids=nodes.ids,
        notes=tuple(notes),
    )
