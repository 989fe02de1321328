"""NMX, from PyKNOSSOS: a zip with NML files for each neuron, one for its skeleton and one for its soma's outline."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.archives import MAX_MEMBER_BYTES, unzip, zip_members
from nanoatlas.formats.io.compression import check_expansion
from nanoatlas.formats.io.sources import Source, is_hidden
from nanoatlas.formats.io.text import read_bytes
from nanoatlas.formats.morphology import nml
from nanoatlas.formats.morphology.contours import outlined_soma

PART = re.compile(r"_neuron_id[\d.]+_([a-z]+)_[^/]*\.nml$", re.IGNORECASE)


def sniff(head: str) -> bool:
    return head.startswith(("PK\x03\x04", "PK\x05\x06"))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    """Also serves any zip of NML files that lies inside another archive."""
    file = io.BytesIO(data := read_bytes(source, MAX_MEMBER_BYTES))
    members = [each for each in zip_members(file, source.name) if not is_hidden(each.name)]
    members = [each for each in members if each.name.lower().endswith((".nml", "annotation.xml"))]
    if not members:
        problem = "is an archive inside an archive" if source.member else "is a zip archive without an NML file"
        raise InputError(problem, "unpack it", source.name, code="too-deep" if source.member else "wrong-kind")
    check_expansion(sum(member.size for member in members), len(data), source.name)
    neurons: list[Neuron] = []
    outlines: dict[str, list[np.ndarray]] = {}
    for member in members:
        part = match[1].lower() if (match := PART.search(member.name)) else "skeleton"
        if part not in ("skeleton", "soma"):
            report.warn(None, "left-out", f"its {part} annotations were left out")
            continue
        name = f"{source.name}/{member.name}"
        inner = replace(source, name=name, data=unzip(file, member, name))
        report.path = name
        for tree in nml.trees(inner, units, report):
            if part == "soma":
                outlines.setdefault(tree.id, []).append(tree.points)
            else:
                neurons.append(tree)
        report.path = source.name
    neurons += [Neuron(id) for id in sorted(outlines.keys() - {neuron.id for neuron in neurons})]
    neurons = [_with_soma(neuron, outlines.get(neuron.id)) for neuron in neurons]
    if len({neuron.id for neuron in neurons}) < len(neurons):  # each NML file of a plain zip counts from 1
        for number, neuron in enumerate(neurons, 1):
            neuron.id = str(number)
    yield from nml.named(neurons, source.stem.removesuffix(".k"), report)


def _with_soma(neuron: Neuron, outlines: list[np.ndarray] | None) -> Neuron:
    if not outlines:
        return neuron
    kept = {name: getattr(neuron, name) for name in ("radii", "types", "node_ids", "notes")}
    return Neuron(neuron.id, neuron.points, neuron.parents, soma=outlined_soma(np.concatenate(outlines)), **kept)
