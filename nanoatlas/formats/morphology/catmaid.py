"""CATMAID JSON, in nanometres. Each of its four layouts is first turned into one `_Skeleton`.

- the API's compact skeletons: lists of nodes, connector links and tags;
- the web client's export, with `treenodes` and `connectors`;
- the older export, with `vertices` and `connectivity`;
- the MATLAB export, with `nodes`, `topology`, `syns_in` and `syns_out`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import SOMA, Neuron, Terminals
from nanoatlas.core.units import NANOMETRES, Scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import is_json, laid_out_as, plain, read_json
from nanoatlas.formats.morphology.connectors import connector_terminals
from nanoatlas.formats.morphology.fields import declared, no_neuron, optional_ids, optional_sizes, positions, wholes
from nanoatlas.formats.morphology.links import NodeList, link_edges, link_nodes, rows_of, unknown_lines

_KIND = "CATMAID JSON"
_SIGNS = re.compile(
    r"\A\s*\[\s*\[\s*\[\s*\d+\s*,\s*(\d+|null)\s*,"
    r'|"treenodes"\s*:|"skeletons"\s*:\s*\{|"nodes"\s*:\s*\[\s*\[\s*\d'
    r'|"(vertices|connectivity)"\s*:\s*\{\s*"\d+"\s*:\s*\{'
)
_PRE = 0
_POST = 1
_OTHER_RELATION = 2
_RELATIONS = {"presynaptic_to": _PRE, "postsynaptic_to": _POST}


def sniff(head: str) -> bool:
    return is_json(head) and bool(_SIGNS.search(head))


class _Node(NamedTuple):
    id: Any
    parent: Any
    position: tuple
    radius: Any


class _Link(NamedTuple):
    """Between a node and a connector."""

    node: Any
    connector: Any
    relation: Any
    position: tuple  # the connector's


@dataclass
class _Skeleton:
    """Values are as the JSON has them, and not yet checked."""

    nodes: list[_Node] = field(default_factory=list)
    links: list[_Link] = field(default_factory=list)
    tags: dict[str, list] = field(default_factory=dict)  # the nodes that have each
    edges: list[list] | None = None  # child and parent, in place of the nodes' own parents
    name: Any = None


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    document = read_json(source, report)
    skeletons = {}
    with laid_out_as(_KIND, source.name):
        holds_several = isinstance(document, dict) and "skeletons" in document
        values = document["skeletons"] if holds_several else {"": document}
        for skeleton_id, value in values.items():
            skeleton = _skeleton(value)
            if skeleton.nodes:
                skeletons[skeleton_id] = skeleton
    if not skeletons:
        raise no_neuron("holds no skeleton with nodes", source.name)
    declared(NANOMETRES, units, report)
    for skeleton_id, skeleton in skeletons.items():
        id = plain(skeleton_id) if len(skeletons) > 1 else source.stem
        with laid_out_as(_KIND, source.name):
            neuron = _neuron(id, skeleton_id, skeleton, report)
        if neuron:
            yield neuron


def _skeleton(value: Any) -> _Skeleton:
    if isinstance(value, list):
        return _from_compact(value)
    if "treenodes" in value:
        return _from_treenodes(value)
    if "vertices" in value:
        return _from_vertices(value)
    return _from_matlab(value.get("neuron", value))


def _three(values: list, start: int = 0) -> tuple:
    return values[start], values[start + 1], values[start + 2]


def _from_compact(parts: list) -> _Skeleton:
    """A node is [id, parent, user, x, y, z, radius, ...], and a link [node, connector, relation, x, y, z]."""
    padded: list[Any] = [*parts, None, None]
    node_rows, link_rows, tags = padded[:3]
    skeleton = _Skeleton(tags=dict((tags or {}).items()))
    for row in node_rows:
        skeleton.nodes.append(_Node(row[0], row[1], _three(row, 3), row[6]))
    for row in link_rows or []:
        if len(row) != 6:  # compact-arbor lists partners here, without positions
            raise TypeError
        skeleton.links.append(_Link(row[0], row[1], row[2], _three(row, 3)))
    return skeleton


def _from_treenodes(value: dict) -> _Skeleton:
    skeleton = _Skeleton()
    for id, node in value["treenodes"].items():
        skeleton.nodes.append(_Node(id, node.get("parent_id"), _three(node["location"]), node.get("radius")))
    for id, connector in value.get("connectors", {}).items():
        for key, relation in _RELATIONS.items():
            for node_id in connector.get(key, ()):
                skeleton.links.append(_Link(node_id, id, relation, _three(connector["location"])))
    return skeleton


def _from_vertices(value: dict) -> _Skeleton:
    """Vertices are nodes and connectors alike. `connectivity` leads from each node to its parent and its connectors."""
    vertices = value["vertices"]
    skeleton = _Skeleton(name=(value.get("neuron") or {}).get("neuronname"))
    for id, vertex in vertices.items():
        if vertex["type"] == "connector":
            continue
        skeleton.nodes.append(_Node(id, None, _position(vertex), vertex.get("radius")))
        for label in vertex.get("labels") or ():
            skeleton.tags.setdefault(label, []).append(id)

    edges = []
    for node, neighbours in value["connectivity"].items():
        for neighbour, edge in neighbours.items():
            if edge["type"] == "neurite":
                edges.append([node, neighbour])
            else:
                relation = _RELATIONS.get(edge["type"], _OTHER_RELATION)
                skeleton.links.append(_Link(node, neighbour, relation, _position(vertices[neighbour])))
    skeleton.edges = edges
    return skeleton


def _position(vertex: dict) -> tuple:
    return vertex["x"], vertex["y"], vertex["z"]


def _from_matlab(neuron: dict) -> _Skeleton:
    """A node is [id, x, y, z, ...], and a synapse [connector, x, y, z, node, ...]."""
    skeleton = _Skeleton(name=neuron.get("name"))
    for row in _matrix(neuron["nodes"]):
        skeleton.nodes.append(_Node(row[0], None, _three(row, 1), None))
    for key, relation in (("syns_out", _PRE), ("syns_in", _POST)):
        for row in _matrix(neuron.get(key)):
            skeleton.links.append(_Link(row[4], row[0], relation, _three(row, 1)))
    skeleton.tags["soma"] = [id for row in _matrix(neuron.get("soma")) for id in row]
    skeleton.edges = _matrix(neuron["topology"])
    return skeleton


def _matrix(value: Any) -> list:
    """Return rows. MATLAB writes some matrices as an object, column by column; one row flat; and one number bare."""
    if isinstance(value, dict):
        data = value.get("_ArrayData_") or []
        height = value["_ArraySize_"][0]
        return [data[row::height] for row in range(min(height, len(data)))]
    if value is None:
        return []
    if not isinstance(value, list):
        return [[value]]
    is_flat = value and not isinstance(value[0], list)
    return [value] if is_flat else value


def _node_list(skeleton: _Skeleton, path: str) -> NodeList:
    ids, parent_ids, places, radii = zip(*skeleton.nodes, strict=True)
    nodes = NodeList(
        ids=wholes(ids, "node id", path),
        parent_ids=optional_ids(parent_ids, "parent", path),
        points=positions(places, path),
        radii=optional_sizes(radii, "radius", path),
        types=np.zeros(len(ids), np.int32),
        lines=unknown_lines(len(ids)),
    )
    soma_ids = wholes(list(skeleton.tags.get("soma", [])), "a tagged node", path)
    nodes.types[np.isin(nodes.ids, soma_ids)] = SOMA
    return nodes


def _neuron(id: str, skeleton_id: str, skeleton: _Skeleton, report: Report) -> Neuron | None:
    errors_before = report.errors
    nodes, parents = link_nodes(_node_list(skeleton, report.path), report)
    if skeleton.edges is not None:
        ends = [end for edge in skeleton.edges for end in (edge[1], edge[0])]
        edges = _rows(nodes.ids, ends, "an edge", report.path).reshape(-1, 2)
        parents = link_edges(len(nodes.ids), edges, report)
    if report.errors > errors_before:
        return None

    notes = [f"name: {skeleton.name}"] if skeleton.name else []
    if skeleton_id and skeleton_id != id:
        notes.append(f"skeleton: {skeleton_id}")
    for tag, tagged_nodes in skeleton.tags.items():
        if tag != "soma":
            notes += [f"node {node}: {tag}" for node in tagged_nodes]
    return Neuron(
        id,
        to_um(nodes.points, 1),
        parents,
        radii=to_um(nodes.radii, 1),
        types=nodes.types,
        node_ids=nodes.ids,
        terminals=_terminals(skeleton.links, nodes.ids, report),
        notes=tuple(map(plain, notes)),
    )


def _rows(ids: np.ndarray, named: list, what: str, path: str) -> np.ndarray:
    wanted = wholes(named, f"the node of {what}", path)
    rows = rows_of(ids, wanted)
    missing = wanted[rows < 0]
    if len(missing):
        problem = f"node {missing[0]} of {what} is not in its skeleton"
        raise InputError(problem, "export it again", path, code="unknown-node")
    return rows


def _terminals(links: list[_Link], ids: np.ndarray, report: Report) -> Terminals:
    """The terminals on both sides of a synapse lie at their connector."""
    synaptic = [link for link in links if link.relation in (_PRE, _POST)]
    left_out = len(links) - len(synaptic)
    if left_out:
        report.warn(None, "left-out", f"links that are not chemical synapses were left out ({left_out:,})")
    connectors = wholes([link.connector for link in synaptic], "connector id", report.path)
    points = positions([link.position for link in synaptic], report.path)
    pre = np.array([link.relation == _PRE for link in synaptic], bool)
    nodes = _rows(ids, [link.node for link in synaptic], "a synapse", report.path)
    return connector_terminals(connectors, to_um(points, 1), pre, nodes)
