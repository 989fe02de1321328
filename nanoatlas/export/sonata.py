"""A SONATA circuit: a node for each neuron, with its morphology, and an edge for each synapse."""

import json
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import run_starts
from nanoatlas.core.errors import Report, require
from nanoatlas.core.output import file_stem, scratch_beside
from nanoatlas.export.graph import SIDES, Graph
from nanoatlas.export.regrouping import RowsByKey
from nanoatlas.export.sonata_morphology import conforming
from nanoatlas.formats.morphology.swc import writer as swc_writer
from nanoatlas.store.arrays import ArrayStore

NODE_POPULATION = "neurons"
EDGE_POPULATION = "synapses"

_MAGIC = 0x0A7A
_VERSION = (0, 1)
_BIOPHYSICAL, _VIRTUAL = "biophysical", "virtual"
_CHUNK_ROWS = 2**13
_LONGEST_STEM = 60  # characters of an id in the name of its morphology
_MISSING_INTEGER = -1

# SONATA's words for the two sides of a synapse.
_END = {"pre": "source", "post": "target"}
_DIRECTION = {"pre": "efferent", "post": "afferent"}
_INDEX = {"pre": "source_to_target", "post": "target_to_source"}

_SOMA_COLUMNS = ["soma_x", "soma_y", "soma_z"]
_END_COLUMNS = [f"{side}_{name}" for side in SIDES for name in ("neuron", "x", "y", "z")]

HdfGroup = Any  # h5py is optional


def write(graph: Graph, folder: Path, report: Report) -> int:
    """Write the circuit into a new folder, and return the number of its edges."""
    h5py = require("h5py", "interop")
    (folder / "morphologies").mkdir(parents=True)
    with h5py.File(folder / "nodes.h5", "w") as file:
        _mark_as_sonata(file)
        _write_nodes(file.create_group(f"nodes/{NODE_POPULATION}"), graph, folder, report)
    with h5py.File(folder / "edges.h5", "w") as file, scratch_beside(folder) as scratch:
        _mark_as_sonata(file)
        count = _write_edges(file.create_group(f"edges/{EDGE_POPULATION}"), graph, ArrayStore(scratch), report)

    node_types = f"0 {NODE_POPULATION} {_BIOPHYSICAL}\n1 {NODE_POPULATION} {_VIRTUAL}\n"
    (folder / "node_types.csv").write_text("node_type_id population model_type\n" + node_types)
    (folder / "edge_types.csv").write_text(f"edge_type_id population\n0 {EDGE_POPULATION}\n")
    (folder / "circuit_config.json").write_text(json.dumps(_circuit_config(), indent=2))

    report.warn(None, "left-out", "left out of SONATA: terminals without a partner, and the routes of circuits")
    problem = "edges have positions, but no section, weight or delay, and nodes no model"
    report.warn(None, "no-physiology", problem, "add those before you simulate")
    return count


def _mark_as_sonata(file: HdfGroup) -> None:
    file.attrs["magic"] = np.uint32(_MAGIC)
    file.attrs["version"] = np.array(_VERSION, np.uint32)


def _circuit_config() -> dict[str, Any]:
    nodes = {
        "nodes_file": "$BASE_DIR/nodes.h5",
        "node_types_file": "$BASE_DIR/node_types.csv",
        "populations": {NODE_POPULATION: {"type": _BIOPHYSICAL}},
    }
    edges = {
        "edges_file": "$BASE_DIR/edges.h5",
        "edge_types_file": "$BASE_DIR/edge_types.csv",
        "populations": {EDGE_POPULATION: {"type": "chemical"}},
    }
    return {
        "manifest": {"$BASE_DIR": "."},
        "metadata": {"status": "partial"},  # anatomy without physiology
        "components": {"morphologies_dir": "$BASE_DIR/morphologies"},
        "networks": {"nodes": [nodes], "edges": [edges]},
    }


def _write_nodes(population: HdfGroup, graph: Graph, folder: Path, report: Report) -> None:
    table = graph.node_table
    row_of_id = {id: row for row, id in enumerate(graph.ids.to_pylist())}
    positions = np.column_stack([table[name].to_numpy() for name in _SOMA_COLUMNS])
    morphologies = np.full(len(table), "", object)
    for neuron in graph.neurons():
        if not len(neuron.points):
            continue
        row = row_of_id[neuron.id]
        reshaped, origin = conforming(neuron, report)
        positions[row] = origin
        morphologies[row] = f"{row}_{file_stem(neuron.id)[:_LONGEST_STEM]}"
        swc_writer.write(reshaped, folder / "morphologies" / f"{morphologies[row]}.swc", report)

    is_virtual = morphologies == ""
    _append(population, "node_id", np.arange(len(table), dtype=np.uint64))
    _append_types_and_groups(population, "node", first_row=0, type_ids=is_virtual)
    reserved = {
        "morphology": morphologies,
        "model_type": np.where(is_virtual, _VIRTUAL, _BIOPHYSICAL).astype(object),
        "x": positions[:, 0],
        "y": positions[:, 1],
        "z": positions[:, 2],
    }
    _append_attributes(population, reserved, table.drop_columns(_SOMA_COLUMNS), report)


def _write_edges(population: HdfGroup, graph: Graph, scratch: ArrayStore, report: Report) -> int:
    edge_ranges = {side: RowsByKey(scratch, len(graph), graph.selection.synapse_count) for side in SIDES}
    count = 0
    for batch in graph.edge_batches():
        _append_types_and_groups(population, "edge", first_row=count, type_ids=np.zeros(len(batch)))
        positions = {}
        for side in SIDES:
            nodes = graph.nodes_at(side, batch)
            _append(population, f"{_END[side]}_node_id", nodes.astype(np.uint64))
            starts = run_starts(nodes)
            bounds = count + np.append(starts, len(nodes))
            edge_ranges[side].add({"key": nodes[starts], "start": bounds[:-1], "stop": bounds[1:]})
            for axis in "xyz":
                positions[f"{_DIRECTION[side]}_center_{axis}"] = batch[f"{side}_{axis}"].to_numpy()
        _append_attributes(population, positions, batch.drop_columns(_END_COLUMNS), report)
        count += len(batch)

    for side in SIDES:
        population[f"{_END[side]}_node_id"].attrs["node_population"] = NODE_POPULATION
        _write_index(population.create_group(f"indices/{_INDEX[side]}"), edge_ranges[side], len(graph))
    return count


def _write_index(index: HdfGroup, edge_ranges: RowsByKey, node_count: int) -> None:
    """Write, for each node, the ranges of rows in which its edges lie."""
    ranges_of_node = np.zeros(node_count, np.int64)
    _append(index, "range_to_edge_id", np.zeros((0, 2), np.uint64))
    for table in edge_ranges.batches():
        ranges_of_node += np.bincount(table["key"], minlength=node_count)
        _append(index, "range_to_edge_id", np.column_stack([table["start"], table["stop"]]))
    stops = np.cumsum(ranges_of_node)
    index["node_id_to_ranges"] = np.column_stack([stops - ranges_of_node, stops]).astype(np.uint64)
    index["node_id_to_range"] = index["node_id_to_ranges"]  # the name that Allen's reader looks for


def _append_types_and_groups(population: HdfGroup, kind: str, first_row: int, type_ids: np.ndarray) -> None:
    """All nodes, and all edges, have the same attributes, so they are all in group 0."""
    count = len(type_ids)
    _append(population, f"{kind}_type_id", type_ids.astype(np.int64))
    _append(population, f"{kind}_group_id", np.zeros(count, np.uint32))
    _append(population, f"{kind}_group_index", np.arange(first_row, first_row + count, dtype=np.uint64))


def _append_attributes(population: HdfGroup, reserved: dict[str, np.ndarray], table: pa.Table, report: Report) -> None:
    """Append the attributes that SONATA defines, and the columns of a table under names that HDF5 takes."""
    for name, values in reserved.items():
        _append(population, f"0/{name}", values)
    for column in table.column_names:
        name = quote(column, safe=" ()").replace(".", "%2E")
        if name in reserved or name == "dynamics_params":
            name = f"table_{name}"
        _append(population, f"0/{name}", _without_nulls(table[column], column, report))


def _without_nulls(column: pa.ChunkedArray, name: str, report: Report) -> np.ndarray:
    if pa.types.is_floating(column.type):
        return column.to_numpy()
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.int8())
    if not pa.types.is_integer(column.type):
        return column.cast(pa.string()).fill_null("").to_numpy()
    if column.null_count:
        report.warn(None, f"missing-{name}", f"HDF5 has no missing integers, so those of {name} are {_MISSING_INTEGER}")
    return column.fill_null(_MISSING_INTEGER).to_numpy()


def _append(group: HdfGroup, name: str, values: np.ndarray) -> None:
    """Add rows to the end of a dataset, which is created on first use."""
    if name not in group:
        dtype = require("h5py", "interop").string_dtype() if values.dtype == object else values.dtype
        row_shape = values.shape[1:]
        group.create_dataset(
            name, (0, *row_shape), dtype, maxshape=(None, *row_shape), chunks=(_CHUNK_ROWS, *row_shape)
        )
    dataset = group[name]
    start = len(dataset)
    dataset.resize(start + len(values), axis=0)
    if len(values):
        dataset[start:] = values
