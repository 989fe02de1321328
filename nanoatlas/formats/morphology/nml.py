"""NML, from KNOSSOS and webKnossos: each tree is nodes in voxels, and edges without direction."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.units import Scale, format_length, to_um, unit_nm
from nanoatlas.formats.io.sources import Source, split_name
from nanoatlas.formats.io.xml_json import Element, elements, root_tag
from nanoatlas.formats.morphology.fields import declared, known, no_neuron, positions, reals, shown, wholes
from nanoatlas.formats.morphology.links import check_ids, link_edges, rows_of

_SOMA_WORDS = ("soma", "cell body", "cellbody")
_WEBKNOSSOS_TAGS = {"meta", "zoomlevel", "editrotation", "groups"}
_FINEST_VOXEL_NM = 1


def sniff(head: str) -> bool:
    return root_tag(head) == "things"


@dataclass
class _Tree:
    thing: Element
    nodes: list[tuple] = field(default_factory=list)  # x, y, z, radius, id, line
    edges: list[tuple] = field(default_factory=list)  # source, target, line


@dataclass
class _Document:
    trees: list[_Tree] = field(default_factory=list)
    tags: dict[str, Element] = field(default_factory=dict)  # the first of each kind
    comments: dict[str, list[str]] = field(default_factory=dict)  # by node

    def setting(self, tag: str) -> dict[str, str]:
        return self.tags[tag].attributes if tag in self.tags else {}

    @property
    def knossos(self) -> bool:
        """KNOSSOS counts voxels from 1 and gives radii in voxels. Its early versions did not sign their files."""
        if signed := self.setting("lastsavedin") or self.setting("createdin"):
            return not signed.get("version", "").lower().startswith("py")
        node = self.setting("node")
        return (
            "inVp" in node
            and "rotX" not in node
            and not self.tags.keys() & _WEBKNOSSOS_TAGS
            and "unit" not in self.setting("scale")
        )


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    stem = source.stem
    if source.member and stem == "annotation":  # KNOSSOS gives this name to the NML in every zip
        stem = split_name(source.name[: -len(source.member.name) - 1])[0].removesuffix(".k")
    yield from named(list(trees(source, units, report)), stem, report)


def named(neurons: list[Neuron], stem: str, report: Report) -> list[Neuron]:
    """Tree ids start at 1 in every file, so they need the file's name."""
    if not neurons and not report.errors:
        raise no_neuron("holds no tree with nodes", report.path)
    for neuron in neurons:
        neuron.id = stem if len(neurons) == 1 else f"{stem}-{neuron.id}"
    return neurons


def trees(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    """Each tree under its own id."""
    document = _parse(source, report)
    if not (grown := [tree for tree in document.trees if tree.nodes]):
        return
    voxel, unit = _voxel(document, units, report)
    if reals([document.setting("offset").get(axis, 0) for axis in "xyz"], "the offset", source.name).any():
        report.warn(document.tags["offset"].line, "offset", "its offset was not applied, as tracing tools differ on it")
    for number, tree in enumerate(grown, 1):
        if neuron := _neuron(tree, number, document, voxel, voxel[0] if document.knossos else unit, report):
            yield neuron


def _parse(source: Source, report: Report) -> _Document:
    document, tree = _Document(), None
    for element in elements(source, report):
        _, tag, attributes, line = element
        get = attributes.get
        document.tags.setdefault(tag, element)
        if tag == "thing":
            document.trees.append(tree := _Tree(element))
        elif tag == "node" and tree:
            tree.nodes.append((get("x"), get("y"), get("z"), get("radius", -1), get("id"), line))
        elif tag == "edge" and tree:
            tree.edges.append((get("source"), get("target"), line))
        if tag in ("node", "comment") and (text := get("content", get("comment", "")).strip()):
            document.comments.setdefault(get("node", get("id", "")), []).append(text)
    return document


def _voxel(document: _Document, units: Scale | None, report: Report) -> tuple[Scale, float]:
    """The voxel size, and the unit of the file's scale, in nanometres."""
    scale = document.setting("scale")
    line = document.tags["scale"].line if scale else None
    steps = reals([scale.get(axis, 1) for axis in "xyz"], "the scale", report.path, [line] * 3)
    unit: float | None = unit_nm(scale.get("unit", "nm"))
    if not unit or steps.min() <= 0:
        problem = f"the scale's unit {shown(scale['unit'])} is unknown" if not unit else "the scale is not positive"
        raise InputError(problem, "give the voxel size in nanometer or micrometer", report.path, line, "bad-number")
    if units and "unit" not in scale:
        if (steps == 1).all():
            return units, 1
        if units[0] == units[1] == units[2] in (1, 10**3, 10**6):
            unit, units = units[0], None
    elif not scale:
        report.warn(
            None, "implausible-units", "it has no scale, so a voxel counts as 1 nm", "give its size with --units"
        )
    elif "unit" not in scale and steps.max() < _FINEST_VOXEL_NM:
        problem = (
            f"no microscope has voxels of {format_length(steps.min() / 1000)}, so its scale was read as micrometres"
        )
        report.warn(line, "implausible-units", problem, "state the scale's unit with --units um or --units nm")
        unit = 1000
    x, y, z = (steps * unit).round(12).tolist()
    return declared((x, y, z), units, report), unit


def _neuron(
    tree: _Tree, number: int, document: _Document, voxel: Scale, radius_nm: float, report: Report
) -> Neuron | None:
    *_, radii, names, lines = zip(*tree.nodes, strict=True)
    ids, errors = wholes(names, "node id", report.path, lines), report.errors
    check_ids(ids, np.array(lines), report)
    ends = [end for edge in tree.edges for end in edge[:2]]
    wanted = wholes(ends, "an edge's end", report.path, [edge[2] for edge in tree.edges for _ in "st"])
    edges = rows_of(ids, wanted).reshape(-1, 2)
    for row in np.flatnonzero(edges.ravel() < 0):
        problem = f"node {wanted[row]} is not in this tree, so its edge was left out"
        report.tolerate(tree.edges[row // 2][2], "missing-parent", problem, "add the node, or remove the edge")
    if report.errors > errors:
        return None
    comments = [(row, text) for row, name in enumerate(names) for text in document.comments.get(name, ())]
    somata = [row for row, text in comments if text.lower() in _SOMA_WORDS]
    types = np.zeros(len(ids), np.int32)
    types[somata] = SOMA
    first = int(document.knossos and "nodes_0_based" not in document.tags)
    thing = tree.thing.attributes
    name = thing.get("name") or thing.get("comment")
    return Neuron(
        thing.get("id", str(number)).removesuffix(".0"),
        to_um(positions(tree.nodes, report.path, lines) - first, voxel),
        link_edges(len(ids), edges[(edges >= 0).all(axis=1)], report, somata[0] if somata else -1),
        radii=to_um(known(reals(radii, "radius", report.path, lines)), radius_nm),
        types=types,
        node_ids=ids,
        notes=(*([f"name: {name}"] if name else []), *(f"node {ids[row]}: {text}" for row, text in comments)),
    )
