"""The JSON of navis.write_json: a list of neurons, each with its tables as JSON text of their own. It has no units."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import SOMA, Neuron, Terminals
from nanoatlas.core.units import MICROMETRES, Scale, stated_scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import is_json, laid_out_as, parse_json, plain, read_json
from nanoatlas.formats.morphology.connectors import are_row_numbers, connector_terminals
from nanoatlas.formats.morphology.fields import (
    declared,
    no_neuron,
    optional_ids,
    optional_sizes,
    positions,
    type_codes,
    wholes,
)
from nanoatlas.formats.morphology.links import NodeList, link_nodes, rows_of, unknown_lines
from nanoatlas.formats.morphology.sanity import check_size

_SIGNS = re.compile(r'"_(nodes|connectors)"\s*:\s*"\{')
_IS_PRE_BY_TYPE = {"0": True, "pre": True, "presynapse": True, "1": False, "post": False, "postsynapse": False}


def sniff(head: str) -> bool:
    return is_json(head) and bool(_SIGNS.search(head))


class _Table:
    """A data frame as pandas writes it: for each column, the value at each index."""

    def __init__(self, text: str, path: str) -> None:
        self._columns = parse_json(text.encode(errors="replace"), path)
        self._index = list(self._columns.get("x", ()))

    def __len__(self) -> int:
        return len(self._index)

    def column(self, name: str) -> list:
        values = self._columns[name]
        return [values[key] for key in self._index]

    def optional_column(self, name: str) -> list:
        return self.column(name) if name in self._columns else [None] * len(self)

    def positions(self, path: str) -> np.ndarray:
        rows = zip(self.column("x"), self.column("y"), self.column("z"), strict=True)
        return positions(list(rows), path)


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    document = read_json(source, report)
    entries = document if isinstance(document, list) else [document]
    for entry in entries:
        with laid_out_as("navis JSON", source.name):
            neuron = _neuron(entry, source.stem, units, report)
        if neuron:
            yield neuron


def _neuron(entry: dict, stem: str, units: Scale | None, report: Report) -> Neuron | None:
    errors_before = report.errors
    id = stem if entry.get("id") in (None, "") else plain(entry["id"])
    table = _Table(entry["_nodes"], report.path)
    if not len(table):
        raise no_neuron(f"neuron {id!r} has no nodes", report.path)
    nodes, parents = link_nodes(_node_list(table, entry, report.path), report)
    if report.errors > errors_before:
        return None

    own_scale = stated_scale(entry.get("units"))
    scale = declared(own_scale, units, report) if own_scale else units or MICROMETRES
    terminals = None
    if entry.get("_connectors"):
        terminals = _terminals(_Table(entry["_connectors"], report.path), nodes.ids, scale, report)
    name = entry.get("name")
    neuron = Neuron(
        id,
        to_um(nodes.points, scale),
        parents,
        radii=to_um(nodes.radii, scale[0]),
        types=nodes.types,
        node_ids=nodes.ids,
        terminals=terminals,
        notes=(plain(f"name: {name}"),) if name else (),
    )
    if not own_scale and not units:
        check_size(neuron, report)
    return neuron


def _node_list(table: _Table, entry: dict, path: str) -> NodeList:
    labels = [_label_number(label) for label in table.optional_column("label")]
    nodes = NodeList(
        ids=wholes(table.column("node_id"), "node_id", path),
        parent_ids=optional_ids(table.column("parent_id"), "parent_id", path),
        points=table.positions(path),
        radii=optional_sizes(table.optional_column("radius"), "radius", path),
        types=type_codes(np.array(labels)),
        lines=unknown_lines(len(table)),
    )
    tagged = (entry.get("tags") or {}).get("soma", [])  # pymaid keeps CATMAID's tags
    nodes.types[np.isin(nodes.ids, wholes(list(tagged), "a tagged node", path))] = SOMA
    return nodes


def _label_number(label: Any) -> float:
    """Labels are mostly SWC types, but may be any text."""
    try:
        return float(label)
    except (TypeError, ValueError, OverflowError):
        return 0


def _terminals(table: _Table, node_ids: np.ndarray, scale: Scale, report: Report) -> Terminals:
    path = report.path
    kinds = [_IS_PRE_BY_TYPE.get(str(kind).lower().removesuffix(".0")) for kind in table.column("type")]
    is_synapse = np.array([kind is not None for kind in kinds], bool)
    if not is_synapse.all():
        report.warn(None, "left-out", f"links that are not chemical synapses were left out ({(~is_synapse).sum():,})")

    wanted = optional_ids(table.optional_column("node_id"), "node_id", path)
    nodes = rows_of(node_ids, wanted)
    for node in wanted[(nodes < 0) & (wanted >= 0) & is_synapse]:
        problem = f"node {node} of a synapse is not in its neuron, so the synapse sits on none"
        report.tolerate(None, "unknown-node", problem, "export it again")

    connectors = optional_ids(table.optional_column("connector_id"), "connector_id", path)
    points = to_um(table.positions(path), scale)
    pre = np.array(kinds, bool)
    terminals = connector_terminals(connectors[is_synapse], points[is_synapse], pre[is_synapse], nodes[is_synapse])
    if are_row_numbers(connectors):
        terminals.connectors = None
    return terminals
