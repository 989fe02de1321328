"""A directed graph as GraphML, from a table of nodes and batches of edges."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.text_writer import join_fields, to_bytes

_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_NOT_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_LINES = 2**16  # at a time


def write(nodes: pa.Table, edges: Iterable[pa.Table], path: Path, report: Report) -> int:
    """Nodes have neuron_id and edges pre_neuron and post_neuron. Every other column is an attribute."""
    if len(pc.unique(_text(nodes["neuron_id"].combine_chunks(), report))) < len(nodes):
        raise InputError("would merge neurons whose ids differ only in control characters", "rename them", report.path)
    first, count = next(edges := iter(edges)), 0
    ends = {"source": "pre_neuron", "target": "post_neuron"}
    with open(path, "wb") as file:
        file.write(
            (
                _HEAD + _keys("node", nodes.schema) + _keys("edge", first.drop_columns(list(ends.values())).schema)
            ).encode()
        )
        file.write(b'<graph edgedefault="directed">\n')
        file.writelines(_elements("node", batch, {"id": "neuron_id"}, report) for batch in nodes.to_batches(_LINES))
        for table in chain([first], edges):
            file.writelines(_elements("edge", batch, ends, report) for batch in table.to_batches(_LINES))
            count += len(table)
        file.write(b"</graph>\n</graphml>\n")
    return count


def _keys(tag: str, schema: pa.Schema) -> str:
    def kind(type: pa.DataType) -> str:
        return "long" if pa.types.is_integer(type) else "double" if pa.types.is_floating(type) else "string"

    return "".join(
        f'<key id="{tag[0]}_{f.name}" for="{tag}" attr.name="{f.name}" attr.type="{kind(f.type)}"/>\n' for f in schema
    )


def _text(column: pa.Array, report: Report) -> pa.Array:
    text = column.cast(pa.string())
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return text
    if pc.any(pc.match_substring_regex(text, f'[&<>"\t\n\r]|{_NOT_XML}')).as_py():
        if pc.any(pc.match_substring_regex(text, _NOT_XML)).as_py():
            report.warn(None, "left-out", "XML cannot hold control characters, so those in names are replaced")
            text = pc.replace_substring_regex(text, _NOT_XML, "\N{REPLACEMENT CHARACTER}")
        for plain, escaped in _ESCAPES.items():
            text = pc.replace_substring(text, plain, escaped)
    return text


def _elements(tag: str, batch: pa.RecordBatch, own: dict[str, str], report: Report) -> bytes:
    texts = {name: _text(batch[name], report) for name in batch.schema.names}
    parts = [f"<{tag}", *(part for key, name in own.items() for part in (f' {key}="', texts[name], '"')), ">"]
    for name, text in texts.items():
        if tag == "node" or name not in own.values():  # an absent value gives no element
            parts.append(pc.binary_join_element_wise(f'<data key="{tag[0]}_{name}">', text, "</data>", ""))
    return to_bytes(join_fields(*parts, f"</{tag}>", separator=""))
