"""MouseLight JSON, in micrometres: the axon and the dendrites are separate lists, which both start at the soma."""

import re
from collections.abc import Iterator

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA, Neuron
from nanoatlas.core.units import MICROMETRES, Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import is_json, laid_out_as, plain, read_json
from nanoatlas.formats.morphology.fields import declared, known, no_neuron, positions, reals, wholes
from nanoatlas.formats.morphology.links import link_parents

_SIGNS = re.compile(r'"(sampleNumber|idString)"\s*:')
_CREDITS = ("idString", "DOI", "sample", "label", "annotationSpace")


def sniff(head: str) -> bool:
    return is_json(head) and bool(_SIGNS.search(head))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    document = read_json(source, report)
    declared(MICROMETRES, units, report)
    with laid_out_as("MouseLight JSON", source.name):
        document = {"neurons": document} if isinstance(document, list) else document
        cells = document["neurons"] if "neurons" in document else [document.get("neuron", document)]
        neurons = [
            _neuron(plain(cell["idString"]) if len(cells) > 1 else source.stem, cell, document.get("comment"), report)
            for cell in cells
        ]
    if not neurons:
        raise no_neuron("holds no neuron", source.name)
    yield from filter(None, neurons)


def _neuron(id: str, cell: dict, comment: object, report: Report) -> Neuron | None:
    path, errors = report.path, report.errors
    nodes: list[dict] = [cell["soma"]] if cell.get("soma") else []
    parents, types = [np.full(len(nodes), -1)], [np.full(len(nodes), SOMA)]
    for key, type in (("axon", AXON), ("dendrite", DENDRITE)):
        arbor = cell.get(key) or []
        ids, wanted = (wholes([node[name] for node in arbor], name, path) for name in ("sampleNumber", "parentNumber"))
        above = link_parents(ids, wanted, np.zeros(len(ids), np.int64), report)
        codes = wholes([node.get("structureIdentifier") or 0 for node in arbor], "structureIdentifier", path)
        parents.append(np.where(above < 0, -1, above + len(nodes)))
        types.append(np.where((codes == SOMA) | (codes == APICAL), codes, type))  # 5 and 6 mean only fork and tip
        nodes += arbor
    if not nodes:
        raise no_neuron(f"neuron {id!r} has no soma, axon or dendrite", path)
    if report.errors > errors:
        return None
    points = positions([(node["x"], node["y"], node["z"]) for node in nodes], path)
    radii = known(reals([-1 if node.get("radius") is None else node["radius"] for node in nodes], "radius", path))
    return _joined(id, points, np.concatenate(parents), radii, np.concatenate(types), _notes(cell, comment))


def _joined(
    id: str, points: np.ndarray, parents: np.ndarray, radii: np.ndarray, types: np.ndarray, notes: tuple[str, ...]
) -> Neuron:
    """Roots that repeat the first node, to within a nanometre, become one soma."""
    copies = (parents < 0) & (np.abs(points - points[0]).max(axis=1) < 0.001) & (parents[0] < 0)
    radii[0] = np.fmax.reduce(radii[copies], initial=radii[0])
    copies[0] = False
    rows = np.r_[np.where(copies, 0, np.cumsum(~copies) - 1), -1]
    return Neuron(id, points[~copies], rows[parents[~copies]], radii=radii[~copies], types=types[~copies], notes=notes)


def _notes(cell: dict, comment: object) -> tuple[str, ...]:
    notes = [comment] if comment else []
    for key in filter(cell.get, _CREDITS):
        parts = cell[key].items() if isinstance(cell[key], dict) else [("", cell[key])]
        notes += [f"{key} {name}".strip() + f": {value}" for name, value in parts]
    return tuple(map(plain, notes))
