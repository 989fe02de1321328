"""MouseLight JSON, in micrometres: the axon and the dendrites are separate lists, which both start at the soma."""

import re
from collections.abc import Iterator

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA, Neuron
from nanoatlas.core.units import MICROMETRES, Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import is_json, laid_out_as, plain, read_json
from nanoatlas.formats.morphology.fields import declared, no_neuron, optional_sizes, positions, wholes
from nanoatlas.formats.morphology.links import NodeList, link_nodes, unknown_lines

_SIGNS = re.compile(r'"(sampleNumber|idString)"\s*:')
_KEPT_AS_NOTES = ("idString", "DOI", "sample", "label", "annotationSpace")  # axes.py reads the last
_SAME_POINT_UM = 0.001


def sniff(head: str) -> bool:
    return is_json(head) and bool(_SIGNS.search(head))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    document = read_json(source, report)
    declared(MICROMETRES, units, report)
    neurons = []
    with laid_out_as("MouseLight JSON", source.name):
        if isinstance(document, list):
            document = {"neurons": document}
        cells = document.get("neurons", [document.get("neuron", document)])
        for cell in cells:
            id = plain(cell["idString"]) if len(cells) > 1 else source.stem
            neurons.append(_neuron(id, cell, _notes(cell, document.get("comment")), report))
    if not neurons:
        raise no_neuron("holds no neuron", source.name)
    yield from filter(None, neurons)


def _notes(cell: dict, comment: object) -> tuple[str, ...]:
    notes = [comment] if comment else []
    for key in filter(cell.get, _KEPT_AS_NOTES):
        if isinstance(cell[key], dict):
            notes += [f"{key} {name}: {value}" for name, value in cell[key].items()]
        else:
            notes.append(f"{key}: {cell[key]}")
    return tuple(map(plain, notes))


def _node_list(samples: list[dict], usual_type: int, path: str) -> NodeList:
    codes = wholes([sample.get("structureIdentifier") or 0 for sample in samples], "structureIdentifier", path)
    return NodeList(
        ids=wholes([sample["sampleNumber"] for sample in samples], "sampleNumber", path),
        parent_ids=wholes([sample["parentNumber"] for sample in samples], "parentNumber", path),
        points=positions([(sample["x"], sample["y"], sample["z"]) for sample in samples], path),
        radii=optional_sizes([sample.get("radius") for sample in samples], "radius", path),
        types=np.where(np.isin(codes, (SOMA, APICAL)), codes, usual_type),  # 5 and 6 mean only fork and tip
        lines=unknown_lines(len(samples)),
    )


def _neuron(id: str, cell: dict, notes: tuple[str, ...], report: Report) -> Neuron | None:
    errors_before = report.errors
    as_root = {"sampleNumber": 1, "parentNumber": -1, "structureIdentifier": SOMA}
    soma = [cell["soma"] | as_root] if cell.get("soma") else []
    parts = []
    part_parents = []
    count = 0
    for samples, usual_type in ((soma, SOMA), (cell.get("axon"), AXON), (cell.get("dendrite"), DENDRITE)):
        nodes, parents = link_nodes(_node_list(samples or [], usual_type, report.path), report)
        parts.append(nodes)
        part_parents.append(np.where(parents < 0, -1, parents + count))
        count += len(parents)
    if not count:
        raise no_neuron(f"neuron {id!r} has no soma, axon or dendrite", report.path)
    if report.errors > errors_before:
        return None

    points = np.concatenate([part.points for part in parts])
    radii = np.concatenate([part.radii for part in parts])
    types = np.concatenate([part.types for part in parts])
    parents = np.concatenate(part_parents)

    # The roots that repeat the first node become one soma, with the largest of their radii.
    at_first_node = np.abs(points - points[0]).max(axis=1) < _SAME_POINT_UM
    is_copy = at_first_node & (parents < 0) & (parents[0] < 0)
    radii[0] = np.fmax.reduce(radii[is_copy], initial=radii[0])
    is_copy[0] = False
    kept = ~is_copy
    new_rows = np.append(np.where(is_copy, 0, np.cumsum(kept) - 1), -1)
    return Neuron(id, points[kept], new_rows[parents[kept]], radii=radii[kept], types=types[kept], notes=notes)
