"""Neurolucida XML: trees of nested branches, contours and markers, each a list of points."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import elements, root_tag
from nanoatlas.formats.morphology.contours import OTHER_CONTOURS, TREE_TYPES, Marker, Tracing, names_soma
from nanoatlas.formats.morphology.fields import positions, reals

_MARKER_TAGS = ("marker", "spine", "varicosity")
_LEFT_OUT_BY_TAG = {"contour": OTHER_CONTOURS, "text": OTHER_CONTOURS, "vessel": "vessels"}


def sniff(head: str) -> bool:
    return root_tag(head) == "mbf"


@dataclass
class _Owner:
    """An element that the reader is inside, and what its points are: cable, a soma's contour, or markers."""

    cable_type: int | None = None
    last_point: int = -1
    has_points: bool = False
    contour: list[range] | None = None
    marker_label: str = ""

    def takes_points(self) -> bool:
        return self.cable_type is not None or self.contour is not None or bool(self.marker_label)


_OWNS_NOTHING = _Owner()


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    tracing = Tracing()
    owners = [_OWNS_NOTHING]
    places: list[tuple] = []
    lines: list[int] = []
    for depth, tag, attributes, line in elements(source, report):
        del owners[depth + 1 :]
        outer = owners[-1]
        if tag == "point" and outer.takes_points():
            _add_point(tracing, outer, len(places))
            places.append((*map(attributes.get, "xyz"), attributes.get("d", -1)))
            lines.append(line)
        owners.append(_opened(tag, attributes, outer, tracing))
    diameters = reals([place[3] for place in places], "d", source.name, lines)
    table = np.column_stack([positions(places, source.name, lines), diameters])
    yield tracing.neuron(source.stem, table, units, report)


def _opened(tag: str, attributes: dict[str, str], outer: _Owner, tracing: Tracing) -> _Owner:
    """Return what the points inside this element are."""
    if tag == "tree":
        return _Owner(cable_type=TREE_TYPES.get(attributes.get("type", "").lower(), 0))
    if tag == "branch":
        return _Owner(cable_type=outer.cable_type, last_point=outer.last_point)
    if tag in _MARKER_TAGS:
        label = f"{tag} {attributes.get('type', '')} {attributes.get('name', '')}"
        return _Owner(marker_label=" ".join(label.split()))
    if tag == "contour" and names_soma(attributes.get("name", "")):
        tracing.contours.append([])
        return _Owner(contour=tracing.contours[-1])
    if tag in _LEFT_OUT_BY_TAG:
        tracing.left_out[_LEFT_OUT_BY_TAG[tag]] += 1
    return _OWNS_NOTHING


def _add_point(tracing: Tracing, owner: _Owner, number: int) -> None:
    point = range(number, number + 1)
    if owner.contour is not None:
        owner.contour.append(point)
    elif owner.cable_type is None:
        tracing.markers.append(Marker(owner.marker_label, point))
    else:
        continues_run = owner.has_points and owner.last_point == number - 1
        if continues_run:
            tracing.runs[-1].stop += 1
        else:
            tracing.extend(point, owner.last_point, owner.cable_type)
        owner.last_point = number
        owner.has_points = True
