"""NeuroML 2, and the MorphML of NeuroML 1: cells made of segments, each a tapered cylinder that hangs from another.

libNeuroML builds a Python object for every element and follows includes to other files, so only the tests use it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA, Neuron
from nanoatlas.core.topology import depth_first
from nanoatlas.core.units import MICROMETRES, Scale, stated_scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import MAX_DOCUMENT, read_narrow
from nanoatlas.formats.io.xml_json import TEXT_TAG, Element, elements, root_tag
from nanoatlas.formats.morphology.fields import declared, known, reals, shown
from nanoatlas.formats.morphology.links import break_loops

Place = tuple[float, ...]
"""x, y, z and diameter."""

_TYPE_BY_NAME_START = {"dend": DENDRITE, "basal": DENDRITE, "apic": APICAL, "axon": AXON, "soma": SOMA}
_TYPE_BY_ONTOLOGY_TERM = {"GO:0030425": DENDRITE, "GO:0030424": AXON, "GO:0043025": SOMA}
_TYPES_IN_ORDER = (DENDRITE, APICAL, AXON, SOMA)  # each overrules those before it: apical ones are dendrites too
_SAME_POINT = 1e-6
_REMEDY = "export it again"


def sniff(head: str) -> bool:
    return root_tag(head) in ("neuroml", "morphml")


def has_segments(source: Source) -> bool:
    """Channels, synapses and networks are NeuroML too."""
    data = read_narrow(source, MAX_DOCUMENT)
    return b"segment " in data and b"distal" in data


@dataclass
class _Segment:
    id: str
    line: int
    parent: str | None = None
    fraction: float = 1  # of the way along its parent at which it starts
    proximal: Place | None = None
    distal: Place | None = None
    name: str = ""
    type: int = 0


@dataclass
class _Group:
    """A group of segments, or one of MorphML's cables or groups of cables."""

    type: int = 0
    members: list[str] = field(default_factory=list)
    includes: list[str] = field(default_factory=list)


@dataclass
class _Cell:
    id: str
    segments: list[_Segment] = field(default_factory=list)
    groups: dict[str, _Group] = field(default_factory=dict)

    def group(self, key: str) -> _Group:
        return self.groups.setdefault(key, _Group())


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    parser = _Parser(source.name)
    for element in elements(source, report, with_text=True):
        parser.take(element)
    cells = [cell for cell in parser.cells if cell.segments]
    if not cells:
        remedy = "name the file that holds the cell's segments"
        raise InputError("is NeuroML without a morphology", remedy, source.name, code="wrong-kind")
    scale = declared(parser.scale, units, report)
    for number, cell in enumerate(cells, 1):
        id = cell.id or f"{source.stem}-{number}"
        if len(cells) == 1:
            id = source.stem.removesuffix(".cell").removesuffix(".morph") or id
        neuron = _neuron(id, cell, scale, report)
        if neuron:
            yield neuron


def _type_by_name(name: str) -> int:
    name = name.lower()
    for start, type in _TYPE_BY_NAME_START.items():
        if name.startswith(start):
            return type
    return 0


class _Parser:
    """Collects the cells of a file from its elements, each of which it judges by the element around it."""

    def __init__(self, path: str) -> None:
        self.cells: list[_Cell] = []
        self.scale = MICROMETRES
        self._path = path
        self._open_tags: list[str] = []
        self._group = _Group()

    def take(self, element: Element) -> None:
        del self._open_tags[element.depth :]
        outer = self._open_tags[-1] if self._open_tags else None
        self._open_tags.append(element.tag)
        attributes = element.attributes
        if outer is None:
            self._take_units(element)
        elif element.tag == "cell" or (element.tag == "morphology" and outer != "cell"):
            self.cells.append(_Cell(attributes.get("id") or attributes.get("name", "")))
        elif not self.cells:
            return
        elif element.tag == "segment" and outer in ("morphology", "segments"):
            self._open_segment(element)
        elif outer == "segment" and self.cells[-1].segments:
            self._fill_segment(self.cells[-1].segments[-1], element)
        else:
            self._take_group_part(element, outer)

    def _take_units(self, root: Element) -> None:
        word = root.attributes.get("lengthUnits") or root.attributes.get("length_units") or "um"
        scale = stated_scale(word)
        if not scale:
            raise InputError(f"its unit {shown(word)} is unknown", "write micrometer", self._path, root.line, "header")
        self.scale = scale

    def _open_segment(self, element: Element) -> None:
        attributes = element.attributes
        if "id" not in attributes:
            raise InputError("this segment has no id", _REMEDY, self._path, element.line, "syntax")
        segment = _Segment(attributes["id"], element.line, attributes.get("parent"), name=attributes.get("name", ""))
        self.cells[-1].segments.append(segment)
        if "cable" in attributes:
            self.cells[-1].group(f"cable {attributes['cable']}").members.append(segment.id)

    def _fill_segment(self, segment: _Segment, element: Element) -> None:
        attributes = element.attributes
        if element.tag == "parent":
            segment.parent = attributes.get("segment")
            fraction = reals([attributes.get("fractionAlong", 1)], "fractionAlong", self._path, [element.line])
            segment.fraction = fraction.clip(0, 1).item()
        elif element.tag in ("proximal", "distal"):
            values = [*map(attributes.get, "xyz"), attributes.get("diameter", -1)]
            place = reals(values, "a coordinate or diameter", self._path, [element.line] * 4)
            setattr(segment, element.tag, tuple(place.tolist()))

    def _take_group_part(self, element: Element, outer: str) -> None:
        cell = self.cells[-1]
        attributes = element.attributes
        if element.tag in ("segmentgroup", "cablegroup"):
            name = attributes.get("id") or attributes.get("name", "")
            self._group = cell.group(name)
            self._group.type = _TYPE_BY_ONTOLOGY_TERM.get(attributes.get("neuroLexId", "")) or _type_by_name(name)
        elif element.tag == "member" and outer == "segmentgroup":
            self._group.members.append(attributes.get("segment", ""))
        elif element.tag == "include" and outer == "segmentgroup":
            self._group.includes.append(attributes.get("segmentGroup", ""))
        elif element.tag == "cable" and outer == "cablegroup":
            self._group.includes.append(f"cable {attributes.get('id')}")
        elif element.tag == "cable":
            self._group = cell.group(f"cable {attributes.get('id')}")
            self._group.type = _type_by_name(attributes.get("name", ""))
        elif element.tag == TEXT_TAG and self._open_tags[-3:-1] == ["cable", "group"]:
            type = _type_by_name(attributes["text"])
            if type and (type, self._group.type) != (DENDRITE, APICAL):
                self._group.type = type


def _members(cell: _Cell, type: int) -> set[str]:
    """Return the segments in the groups of one type, and in all that those include."""
    waiting = [key for key, group in cell.groups.items() if group.type == type]
    seen = set(waiting)
    members = set()
    while waiting:
        group = cell.group(waiting.pop())
        members.update(group.members)
        unseen = set(group.includes) - seen
        seen |= unseen
        waiting += unseen
    return members


def _assign_types(cell: _Cell) -> None:
    type_by_id = {}
    for type in _TYPES_IN_ORDER:
        type_by_id.update(dict.fromkeys(_members(cell, type), type))
    for segment in cell.segments:
        segment.type = type_by_id.get(segment.id) or _type_by_name(segment.name)


def _parent_rows(segments: list[_Segment], report: Report) -> np.ndarray:
    row_by_id: dict[str, int] = {}
    for row, segment in enumerate(segments):
        earlier = segments[row_by_id.setdefault(segment.id, row)]
        if earlier is not segment:
            problem = f"segment id {shown(segment.id)} was used on line {earlier.line} already"
            report.error(segment.line, "repeated-id", problem, "give each segment its own id")
        if segment.distal is None:
            report.error(segment.line, "syntax", "this segment has no distal point", _REMEDY)

    parents = np.full(len(segments), -1)
    for row, segment in enumerate(segments):
        if segment.parent in row_by_id:
            parents[row] = row_by_id[segment.parent]
        elif segment.parent not in (None, "-1"):
            problem = f"parent {shown(segment.parent)} of this segment is not in its cell, so it is a root"
            report.tolerate(segment.line, "missing-parent", problem, "add it, or remove the link")
    break_loops(parents, np.array([segment.line for segment in segments]), report)
    return parents


@dataclass
class _Nodes:
    places: list[Place] = field(default_factory=list)
    parents: list[int] = field(default_factory=list)
    types: list[int] = field(default_factory=list)

    def add(self, place: Place, parent: int, type: int) -> int:
        """Add a node and return its row, unless the parent lies just there and so serves for it."""
        if parent >= 0 and math.dist(place[:3], self.places[parent][:3]) < _SAME_POINT:
            return parent
        self.places.append(place)
        self.parents.append(parent)
        self.types.append(type)
        return len(self.places) - 1

    def add_segment(self, segment: _Segment, start: int, fractions: set[float]) -> dict[float, int]:
        """Add a segment below the node `start`, and return its node at 0, at 1, and at each of the fractions."""
        assert segment.distal is not None
        proximal = segment.proximal or (self.places[start] if start >= 0 else segment.distal)
        node_by_fraction = {}
        node = start
        for fraction in sorted(fractions | {0, 1}):
            ends = zip(proximal, segment.distal, strict=True)
            place = tuple((1 - fraction) * near + fraction * far for near, far in ends)
            node = self.add(place, node, segment.type)
            node_by_fraction[fraction] = node
        return node_by_fraction


def _neuron(id: str, cell: _Cell, scale: Scale, report: Report) -> Neuron | None:
    errors_before = report.errors
    parent_rows = _parent_rows(cell.segments, report)
    if report.errors > errors_before:
        return None
    _assign_types(cell)
    branch_fractions: list[set[float]] = [set() for _ in cell.segments]
    for segment, parent in zip(cell.segments, parent_rows.tolist(), strict=True):
        if parent >= 0:
            branch_fractions[parent].add(segment.fraction)

    nodes = _Nodes()
    nodes_along: dict[int, dict[float, int]] = {}
    for row in depth_first(parent_rows, -1)[0].tolist():
        segment = cell.segments[row]
        parent = parent_rows[row]
        start = nodes_along[parent][segment.fraction] if parent >= 0 else -1
        nodes_along[row] = nodes.add_segment(segment, start, branch_fractions[row])

    places = np.array(nodes.places)
    radii = known(places[:, 3]) / 2
    return Neuron(id, to_um(places[:, :3], scale), nodes.parents, radii=to_um(radii, scale[0]), types=nodes.types)
