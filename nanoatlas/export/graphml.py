"""A directed graph as GraphML. Every column of the nodes and of the edges becomes an attribute.

networkx and igraph write GraphML too, but only from a whole graph in memory. This writer takes the edges in batches.
"""

from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, Report
from nanoatlas.export.graph import Graph
from nanoatlas.formats.io.text_writer import join_fields, to_bytes

_OPENING = b'<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_NEEDS_CARE = f'[&<>"\t\n\r]|{_NOT_IN_XML}'
_LINES_AT_A_TIME = 2**16

# The XML attributes that identify an element, and the columns that give them.
_IDENTITY = {"node": {"id": "neuron_id"}, "edge": {"source": "pre_neuron", "target": "post_neuron"}}


def write(graph: Graph, path: Path, report: Report) -> int:
    """Write the graph, and return the number of its edges."""
    if len(pc.unique(_as_xml(graph.ids, report))) < len(graph):
        raise InputError("would merge neurons whose ids differ only in control characters", "rename them", report.path)
    batches = graph.edge_batches()
    first_batch = next(batches)
    edge_schema = first_batch.drop_columns(["pre_neuron", "post_neuron"]).schema
    nodes = _ElementWriter("node", graph.node_table.schema, report)
    edges = _ElementWriter("edge", edge_schema, report)

    count = 0
    with open(path, "wb") as file:
        file.write(_OPENING + nodes.declarations() + edges.declarations())
        file.write(b'<graph edgedefault="directed">\n')
        file.writelines(nodes.elements(rows) for rows in graph.node_table.to_batches(_LINES_AT_A_TIME))
        for batch in chain([first_batch], batches):
            file.writelines(edges.elements(rows) for rows in batch.to_batches(_LINES_AT_A_TIME))
            count += len(batch)
        file.write(b"</graph>\n</graphml>\n")

    left_out = "cable and terminals" if graph.edges == "circuits" else "cable, and terminals without a partner"
    report.warn(None, "graph-only", f"left out of GraphML: {left_out}")
    return count


class _ElementWriter:
    """Writes the elements of one tag, "node" or "edge", which have an attribute for each field of a schema."""

    def __init__(self, tag: str, schema: pa.Schema, report: Report) -> None:
        self._tag = tag
        self._schema = schema
        self._report = report
        self._xml_names = _as_xml(pa.array(schema.names), report).to_pylist()
        self._keys = [f"{tag[0]}_{name}" for name in self._xml_names]

    def declarations(self) -> bytes:
        lines = []
        for key, name, field in zip(self._keys, self._xml_names, self._schema, strict=True):
            lines.append(
                f'<key id="{key}" for="{self._tag}" attr.name="{name}" attr.type="{_xml_type(field.type)}"/>\n'
            )
        return "".join(lines).encode()

    def elements(self, rows: pa.RecordBatch) -> bytes:
        parts = [f"<{self._tag}"]
        for attribute, column in _IDENTITY[self._tag].items():
            parts += [f' {attribute}="', _as_xml(rows[column], self._report), '"']
        parts.append(">")
        for key, column in zip(self._keys, self._schema.names, strict=True):
            values = _as_xml(rows[column], self._report)
            # A missing value makes this null, and so gives no element.
            parts.append(pc.binary_join_element_wise(f'<data key="{key}">', values, "</data>", ""))
        parts.append(f"</{self._tag}>")
        return to_bytes(join_fields(*parts, separator=""))


def _xml_type(arrow_type: pa.DataType) -> str:
    if pa.types.is_boolean(arrow_type):
        return "boolean"
    if pa.types.is_integer(arrow_type):
        return "long"
    return "double" if pa.types.is_floating(arrow_type) else "string"


def _as_xml(column: pa.Array, report: Report) -> pa.Array:
    text = column.cast(pa.string())
    if _xml_type(column.type) != "string" or not _any_match(text, _NEEDS_CARE):
        return text
    if _any_match(text, _NOT_IN_XML):
        report.warn(None, "left-out", "XML cannot hold control characters, so those in names are replaced")
        text = pc.replace_substring_regex(text, _NOT_IN_XML, "\N{REPLACEMENT CHARACTER}")
    for character, escaped in _ESCAPES.items():
        text = pc.replace_substring(text, character, escaped)
    return text


def _any_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())
