"""CATMAID JSON, in nanometres: the API's compact skeletons, and the exports of the web client and of MATLAB."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import SOMA, Neuron, Terminals
from nanoatlas.core.units import Scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import is_json, laid_out_as, plain, read_json
from nanoatlas.formats.morphology.connectors import connector_terminals
from nanoatlas.formats.morphology.fields import declared, known, no_neuron, positions, reals, wholes
from nanoatlas.formats.morphology.links import link_edges, link_parents, rows_of

_SIGNS = re.compile(
    r'\A\s*\[\s*\[\s*\[\s*\d+\s*,\s*(\d+|null)\s*,|"treenodes"\s*:|"skeletons"\s*:\s*\{|"nodes"\s*:\s*\[\s*\[\s*\d'
)
_PRE, _POST = 0, 1


def sniff(head: str) -> bool:
    return is_json(head) and bool(_SIGNS.search(head))


class _Skeleton(NamedTuple):
    nodes: list  # x, y, z, radius, id, parent
    links: list  # x, y, z, connector, node, relation
    tags: dict[str, list]
    edges: list | None = None  # in place of parents
    name: str | None = None


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    document = read_json(source, report)
    with laid_out_as("CATMAID JSON", source.name):
        whole = isinstance(document, dict) and "skeletons" in document
        skeletons = {id: _skeleton(each) for id, each in (document["skeletons"] if whole else {"": document}).items()}
        skeletons = {id: skeleton for id, skeleton in skeletons.items() if skeleton.nodes}
    if not skeletons:
        raise no_neuron("holds no skeleton with nodes", source.name)
    declared((1, 1, 1), units, report)
    for id, skeleton in skeletons.items():
        with laid_out_as("CATMAID JSON", source.name):
            neuron = _neuron(plain(id) if len(skeletons) > 1 else source.stem, id, skeleton, report)
        if neuron:
            yield neuron


def _skeleton(value: Any) -> _Skeleton:
    if isinstance(value, list):
        nodes = [(row[3], row[4], row[5], row[6], row[0], row[1]) for row in value[0]]
        links = [(row[3], row[4], row[5], row[1], row[0], row[2]) for row in (value[1:] or [[]])[0]]
        if any(len(row) != 6 for row in (value[1:] or [[]])[0]):  # compact-arbor lists partners here, without positions
            raise TypeError
        return _Skeleton(nodes, links, dict((value[2:] or [{}])[0].items()) if any(value[2:3]) else {})
    if "treenodes" in value:
        nodes = [
            (*_three(node["location"]), node.get("radius"), id, node.get("parent_id"))
            for id, node in value["treenodes"].items()
        ]
        links = [
            (*_three(connector["location"]), id, node, relation)
            for id, connector in value.get("connectors", {}).items()
            for relation, key in ((_PRE, "presynaptic_to"), (_POST, "postsynaptic_to"))
            for node in connector.get(key, ())
        ]
        return _Skeleton(nodes, links, {})
    return _from_matlab(value.get("neuron", value))


def _three(location: list) -> tuple:
    return location[0], location[1], location[2]


def _matrix(value: Any) -> list:
    """MATLAB writes an empty matrix as an object, one row as a flat list, and one number bare."""
    if isinstance(value, dict):
        data, height = value.get("_ArrayData_") or [], value["_ArraySize_"][0]
        return [data[row::height] for row in range(min(height, len(data)))]
    value = value if isinstance(value, list) else [] if value is None else [value]
    return value if not value or isinstance(value[0], list) else [value]


def _from_matlab(neuron: dict) -> _Skeleton:
    links = [
        (*_three(row[1:]), row[0], row[4], relation)
        for relation, key in ((_PRE, "syns_out"), (_POST, "syns_in"))
        for row in _matrix(neuron.get(key))
    ]
    nodes = [(*_three(row[1:]), None, row[0], None) for row in _matrix(neuron["nodes"])]
    soma = [id for row in _matrix(neuron.get("soma")) for id in row]
    return _Skeleton(nodes, links, {"soma": soma}, _matrix(neuron["topology"]), neuron.get("name"))


def _neuron(id: str, own_id: str, skeleton: _Skeleton, report: Report) -> Neuron | None:
    path, errors = report.path, report.errors
    *_, radii, names, above = zip(*skeleton.nodes, strict=True)
    ids = wholes(names, "node id", path)
    wanted = wholes([-1 if parent is None else parent for parent in above], "parent", path)
    parents = link_parents(ids, wanted, np.zeros(len(ids), np.int64), report)
    somata = rows_of(ids, wholes(list(skeleton.tags.get("soma", [])), "a tagged node", path))
    types = np.zeros(len(ids), np.int32)
    types[somata[somata >= 0]] = SOMA
    if skeleton.edges is not None:
        edges = _rows(ids, [row[end] for row in skeleton.edges for end in (1, 0)], "an edge", path).reshape(-1, 2)
        parents = link_edges(len(ids), edges, report)
    notes = [
        f"{key}: {value}" for key, value in (("name", skeleton.name), ("skeleton", own_id != id and own_id)) if value
    ]
    notes += [f"node {node}: {tag}" for tag, nodes in skeleton.tags.items() for node in nodes if tag != "soma"]
    if report.errors > errors:
        return None
    return Neuron(
        id,
        to_um(positions(skeleton.nodes, path), 1),
        parents,
        radii=to_um(known(reals([-1 if radius is None else radius for radius in radii], "radius", path)), 1),
        types=types,
        node_ids=ids,
        terminals=_sites(skeleton.links, ids, report),
        notes=tuple(map(plain, notes)),
    )


def _rows(ids: np.ndarray, names: list, what: str, path: str) -> np.ndarray:
    rows = rows_of(ids, wanted := wholes(names, f"the node of {what}", path))
    for node in wanted[rows < 0][:1]:
        raise InputError(f"node {node} of {what} is not in its skeleton", "export it again", path, code="unknown-node")
    return rows


def _sites(links: list, ids: np.ndarray, report: Report) -> Terminals:
    """Both sides lie at their connector, so the nearest presynaptic site is the traced partner."""
    synaptic = [link for link in links if link[5] in (_PRE, _POST)]
    if len(synaptic) < len(links):
        report.warn(
            None, "left-out", f"links that are not chemical synapses were left out ({len(links) - len(synaptic):,})"
        )
    return connector_terminals(
        wholes([link[3] for link in synaptic], "connector id", report.path),
        to_um(positions(synaptic, report.path), 1),
        np.array([link[5] == _PRE for link in synaptic], bool),
        _rows(ids, [link[4] for link in synaptic], "a synapse", report.path),
    )
