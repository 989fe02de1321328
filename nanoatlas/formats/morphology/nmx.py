"""NMX, from PyKNOSSOS: a zip with NML files for each neuron, one for its skeleton and one for its soma's outline."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.archives import MAX_MEMBER_BYTES, Member, unzip, zip_members
from nanoatlas.formats.io.compression import check_expansion
from nanoatlas.formats.io.sources import Source, is_hidden
from nanoatlas.formats.io.text import read_bytes
from nanoatlas.formats.morphology import nml
from nanoatlas.formats.morphology.contours import outlined_soma

MEMBER_NAME = re.compile(r"_neuron_id[\d.]+_(?P<part>[a-z]+)_[^/]*\.nml$", re.IGNORECASE)


def sniff(head: str) -> bool:
    return head.startswith(("PK\x03\x04", "PK\x05\x06"))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    """This also serves any zip of NML files that lies inside another archive."""
    data = read_bytes(source, MAX_MEMBER_BYTES)
    archive = io.BytesIO(data)
    members = _nml_members(archive, source)
    check_expansion(sum(member.size for member in members), len(data), source.name)

    neurons: list[Neuron] = []
    outlines: dict[str, list[np.ndarray]] = {}
    for member in members:
        match = MEMBER_NAME.search(member.name)
        part = match["part"].lower() if match else "skeleton"
        if part == "skeleton":
            neurons += _trees(archive, member, source, units, report)
        elif part == "soma":
            for tree in _trees(archive, member, source, units, report):
                outlines.setdefault(tree.id, []).append(tree.points)
        else:
            report.warn(None, "left-out", f"its {part} annotations were left out")

    without_skeleton = outlines.keys() - {neuron.id for neuron in neurons}
    neurons += [Neuron(id) for id in sorted(without_skeleton)]
    neurons = [_with_soma(neuron, outlines.get(neuron.id)) for neuron in neurons]
    if len({neuron.id for neuron in neurons}) < len(neurons):  # each NML file of a plain zip counts from 1
        for number, neuron in enumerate(neurons, 1):
            neuron.id = str(number)
    yield from nml.named_after(source.stem.removesuffix(".k"), neurons, report)


def _nml_members(archive: io.BytesIO, source: Source) -> list[Member]:
    members = []
    for member in zip_members(archive, source.name):
        if member.name.lower().endswith((".nml", "annotation.xml")) and not is_hidden(member.name):
            members.append(member)
    if members:
        return members
    if source.member:
        raise InputError("is an archive inside an archive", "unpack it", source.name, code="too-deep")
    raise InputError("is a zip archive without an NML file", "unpack it", source.name, code="wrong-kind")


def _trees(archive: io.BytesIO, member: Member, source: Source, units: Scale | None, report: Report) -> list[Neuron]:
    """Read one NML file, with its faults reported under its own name."""
    name = f"{source.name}/{member.name}"
    inner = replace(source, name=name, data=unzip(archive, member, name))
    report.path = name
    trees = list(nml.read_trees(inner, units, report))
    report.path = source.name
    return trees


def _with_soma(neuron: Neuron, outlines: list[np.ndarray] | None) -> Neuron:
    """Return a new neuron, because its tips depend on where its soma is."""
    if not outlines:
        return neuron
    return Neuron(
        neuron.id,
        neuron.points,
        neuron.parents,
        radii=neuron.radii,
        types=neuron.types,
        node_ids=neuron.node_ids,
        soma=outlined_soma(np.concatenate(outlines)),
        notes=neuron.notes,
    )
