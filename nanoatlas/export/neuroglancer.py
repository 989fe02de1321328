"""A folder for neuroglancer: skeletons with their segment properties, and synapses as annotations."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import Report
from nanoatlas.export import annotations
from nanoatlas.export.graph import Graph
from nanoatlas.formats.morphology.precomputed import writer as skeleton_writer


def write(graph: Graph, folder: Path, report: Report) -> int:
    """Write the folder, and return the number of synapses in it."""
    skeleton_writer.write(graph.neurons(), folder, report)
    _add_user_columns(folder / "skeletons" / "properties", graph)
    count = annotations.write(graph, folder / "synapses", report)
    report.warn(None, "left-out-unpaired", "left out of precomputed annotations: terminals without a partner")
    return count


def _add_user_columns(folder: Path, graph: Graph) -> None:
    """Add the user's own columns of the neuron table to the segment properties that the skeletons brought."""
    columns = graph.selection.user_columns("neurons")
    if not columns:
        return
    info = json.loads((folder / "info").read_text())
    properties = info["inline"]["properties"]
    ids = next(each["values"] for each in properties if each["type"] == "label")
    table = graph.node_table.take(pc.index_in(pa.array(ids, graph.ids.type), graph.ids))
    taken = {each["id"] for each in properties}
    for column in columns:
        name = f"table_{column}" if column in taken else column
        properties.append(_segment_property(name, table[column]))
    skeleton_writer.write_info(folder, info)


def _segment_property(name: str, column: pa.ChunkedArray) -> dict[str, Any]:
    """Neuroglancer's numbers have 32 bits and no gaps, so a column that does not fit them is given as text."""
    is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    if is_numeric and not column.null_count and (np.abs(column.to_numpy()) <= skeleton_writer.EXACT_NM).all():
        return {"id": name, "type": "number", "data_type": "float32", "values": column.to_pylist()}
    return {"id": name, "type": "string", "values": column.cast(pa.string()).fill_null("").to_pylist()}
