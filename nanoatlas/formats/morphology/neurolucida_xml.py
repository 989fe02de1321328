"""Neurolucida XML: trees of nested branches, contours and markers, each a list of points."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import elements, root_tag
from nanoatlas.formats.morphology.contours import TREE_TYPES, Tracing, names_soma
from nanoatlas.formats.morphology.fields import positions, reals

_MARKS = ("marker", "spine", "varicosity")
_OTHERS = {"contour": "contours and labels", "text": "contours and labels", "vessel": "vessels"}


def sniff(head: str) -> bool:
    return root_tag(head) == "mbf"


@dataclass
class _Open:
    """An element that the reader is inside, and what its points are."""

    type: int | None = None  # of cable
    last: int = -1
    begun: bool = False
    contour: list[range] | None = None
    mark: str = ""


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    tracing, stack = Tracing(), [_Open()]
    rows: list[tuple] = []
    lines: list[int] = []
    for depth, tag, attributes, line in elements(source, report):
        del stack[depth + 1 :]
        outer, inner = stack[-1], _Open()
        stack.append(inner)
        if tag == "point" and (outer.type is not None or outer.contour is not None or outer.mark):
            _add_point(tracing, outer, len(rows))
            rows.append((*map(attributes.get, "xyz"), attributes.get("d", -1)))
            lines.append(line)
        elif tag == "tree":
            inner.type = TREE_TYPES.get(attributes.get("type", "").lower(), 0)
        elif tag == "branch":
            inner.type, inner.last = outer.type, outer.last
        elif tag in _MARKS:
            inner.mark = " ".join([tag, *attributes.get("type", "").split(), *attributes.get("name", "").split()])
        elif tag == "contour" and names_soma(attributes.get("name", "")):
            inner.contour = []
            tracing.contours.append(inner.contour)
        elif tag in _OTHERS:
            tracing.left_out[_OTHERS[tag]] += 1
    diameters = reals([row[3] for row in rows], "d", source.name, lines)
    yield tracing.neuron(source.stem, np.c_[positions(rows, source.name, lines), diameters], units, report)


def _add_point(tracing: Tracing, owner: _Open, row: int) -> None:
    point = range(row, row + 1)
    if owner.contour is not None:
        owner.contour.append(point)
    elif owner.type is None:
        tracing.markers.append((owner.mark, point))
    elif owner.begun and owner.last == row - 1:
        tracing.runs[-1] = (tracing.runs[-1][0], row + 1, *tracing.runs[-1][2:])
        owner.last = row
    else:
        owner.last, owner.begun = tracing.extend(point, owner.last, owner.type), True
