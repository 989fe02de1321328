"""A SONATA circuit: a node for each neuron, with its morphology, and an edge for each synapse."""

import json
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import run_starts
from nanoatlas.core.errors import Report, require
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import file_stem
from nanoatlas.export.selection import Groups, Selection, scratch
from nanoatlas.formats.morphology.swc import writer as swc_writer

NODES, EDGES = "neurons", "synapses"
_ENDS = {"pre": ("source", "efferent"), "post": ("target", "afferent")}


def write(selection: Selection, folder: Path, report: Report) -> int:
    h5py = require("h5py", "interop")
    (folder / "morphologies").mkdir(parents=True)
    with h5py.File(folder / "nodes.h5", "w") as nodes, h5py.File(folder / "edges.h5", "w") as edges:
        for file in (nodes, edges):
            file.attrs.update(magic=np.uint32(0x0A7A), version=np.array([0, 1], np.uint32))
        _write_nodes(nodes.create_group(f"nodes/{NODES}"), selection, folder, report)
        count = _write_edges(edges.create_group(f"edges/{EDGES}"), selection, folder)
    types = f"node_type_id population model_type\n0 {NODES} biophysical\n1 {NODES} virtual\n"
    (folder / "node_types.csv").write_text(types)
    (folder / "edge_types.csv").write_text(f"edge_type_id population\n0 {EDGES}\n")
    (folder / "circuit_config.json").write_text(json.dumps(_config(), indent=2))
    report.warn(None, "left-out", "left out of SONATA: terminals without a partner, and the routes of circuits")
    problem = "edges have positions, but no section, weight or delay, and nodes no model"
    report.warn(None, "no-physiology", problem, "add those before you simulate")
    return count


def _config() -> dict[str, Any]:
    def files(kind: str, population: str, type: str) -> list[dict[str, Any]]:
        names = {f"{kind}s_file": f"$BASE_DIR/{kind}s.h5", f"{kind}_types_file": f"$BASE_DIR/{kind}_types.csv"}
        return [names | {"populations": {population: {"type": type}}}]

    return {
        "manifest": {"$BASE_DIR": "."},
        "metadata": {"status": "partial"},  # anatomy without physiology
        "components": {"morphologies_dir": "$BASE_DIR/morphologies"},
        "networks": {"nodes": files("node", NODES, "biophysical"), "edges": files("edge", EDGES, "chemical")},
    }


def _append(group: Any, name: str, values: Any) -> None:
    if isinstance(values, pa.ChunkedArray):
        numeric = pa.types.is_integer(values.type) or pa.types.is_floating(values.type)
        values = (values if numeric else values.fill_null("")).to_numpy()
    if name not in group:
        dtype = require("h5py", "interop").string_dtype() if values.dtype == object else values.dtype
        rest = values.shape[1:]
        group.create_dataset(name, (0, *rest), dtype, maxshape=(None, *rest), chunks=(2**13, *rest))
    dataset = group[name]
    dataset.resize((start := len(dataset)) + len(values), axis=0)
    if len(values):
        dataset[start:] = values


def _append_rows(group: Any, kind: str, rows: np.ndarray, types: np.ndarray) -> None:
    _append(group, f"{kind}_type_id", types.astype(np.int64))
    _append(group, f"{kind}_group_id", np.zeros(len(rows), np.uint32))
    _append(group, f"{kind}_group_index", rows.astype(np.uint64))


def _centred(neuron: Neuron) -> tuple[Neuron, np.ndarray]:
    """Some readers move a morphology's soma to its node's position and some its origin, so these are made one."""
    moved, origin = copy(neuron), np.array(neuron.soma.center if neuron.soma else neuron.points[0])
    moved.points = (neuron.points - origin).round(3)
    moved.soma = neuron.soma and replace(neuron.soma, center=(0, 0, 0), shape="sphere")  # nodes.h5 has the shape
    moved.type = moved.subtype = moved.region = None
    return moved, origin


def _write_nodes(group: Any, selection: Selection, folder: Path, report: Report) -> None:
    table, places = selection.table(), {id: place for place, id in enumerate(selection.ids)}
    names, somata = np.full(len(table), "", object), [f"soma_{axis}" for axis in "xyz"]
    positions = np.column_stack([table[name].to_numpy() for name in somata])
    for neuron in selection.neurons(terminals=False):
        if len(neuron.points):
            place = places[neuron.id]
            moved, positions[place] = _centred(neuron)
            names[place] = f"{place}_{file_stem(neuron.id)[:60]}"
            swc_writer.write(moved, folder / "morphologies" / f"{names[place]}.swc", report)
    _append(group, "node_id", rows := np.arange(len(table), dtype=np.uint64))
    _append_rows(group, "node", rows, names == "")
    columns = {name: table[name] for name in table.column_names if name not in somata} | {"morphology": names}
    columns["model_type"] = np.where(names == "", "virtual", "biophysical").astype(object)
    for name, values in (columns | dict(zip("xyz", positions.T, strict=True))).items():
        _append(group, f"0/{name}", values)


def _write_edges(group: Any, selection: Selection, folder: Path) -> int:
    count, neurons = 0, len(selection.numbers)
    with scratch(folder) as arrays:
        ranges = {side: Groups(arrays, neurons, selection.result.synapses) for side in _ENDS}
        for batch in selection.batches():
            _append_rows(group, "edge", np.arange(count, count + len(batch)), np.zeros(len(batch)))
            for side, (end, word) in _ENDS.items():
                _append(group, f"{end}_node_id", (nodes := selection.places(batch, side)).astype(np.uint64))
                for axis in "xyz":
                    _append(group, f"0/{word}_center_{axis}", batch[f"{side}_{axis}"])
                bounds = count + np.r_[starts := run_starts(nodes), len(nodes)]
                ranges[side].add({"key": nodes[starts], "start": bounds[:-1], "stop": bounds[1:]})
            for name in batch.column_names:
                if not name.endswith(("_neuron", "_x", "_y", "_z")):
                    _append(group, f"0/{name}", batch[name])
            count += len(batch)
        for side, name in (("pre", "source_to_target"), ("post", "target_to_source")):
            group[f"{_ENDS[side][0]}_node_id"].attrs["node_population"] = NODES
            _write_index(group.create_group(f"indices/{name}"), ranges[side], neurons)
    return count


def _write_index(group: Any, ranges: Groups, neurons: int) -> None:
    counts = np.zeros(neurons + 1, np.int64)
    _append(group, "range_to_edge_id", np.zeros((0, 2), np.uint64))
    for table in ranges.batches():
        counts[1:] += np.bincount(table["key"], minlength=neurons)
        _append(group, "range_to_edge_id", np.column_stack([table["start"], table["stop"]]))
    ends = np.cumsum(counts).astype(np.uint64)
    group["node_id_to_ranges"] = np.column_stack([ends[:-1], ends[1:]])
    group["node_id_to_range"] = group["node_id_to_ranges"]  # the name that Allen's reader looks for
