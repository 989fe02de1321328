"""Synapses as neuroglancer's precomputed annotations: a point midway between the terminals of each.

The format holds every annotation several times: by its id, by each of its two neurons, and by place. The synapses
are read from the store once, and wait on disk while each of these indices is written.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, size, take, xyz, xyz_columns
from nanoatlas.core.errors import Report
from nanoatlas.core.ids import mix
from nanoatlas.core.output import scratch_beside
from nanoatlas.export.annotation_grid import AnnotationGrid
from nanoatlas.export.graph import SIDES, Graph
from nanoatlas.export.regrouping import RowsByKey
from nanoatlas.formats.morphology.precomputed.folders import segment_id
from nanoatlas.formats.morphology.precomputed.writer import tell_rounding, write_info
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import ShufflePart, by_destination, collect, spill

SHARD_BITS = 20  # a file of the index by id holds 2**SHARD_BITS consecutive ids
MINISHARD_BITS = 10  # and lists them in 2**MINISHARD_BITS parts
EVIDENCE = ("sites", "tips", "potential")

_NM_PER_UM = 1000
_EXACT_IN_FLOAT32 = 2**24
_OWN_FLOATS = ("dx", "dy", "dz", "confidence")
_EMPTY_LISTING = bytes(8)


def write(graph: Graph, folder: Path, report: Report) -> int:
    """Write the annotations, and return their number. Annotation i is row i of the table of synapses."""
    segments = np.array([segment_id(id) for id in graph.ids.to_pylist()], np.uint64)
    with scratch_beside(folder) as scratch_folder:
        scratch = ArrayStore(scratch_folder)
        annotations = _Annotations(graph, scratch)
        _write_by_id(folder / "by_id", annotations, segments)
        for side in SIDES:
            _write_by_neuron(folder / side, annotations, segments, side, scratch)
        grid = _write_by_place(folder, annotations, scratch)
    write_info(folder, _info(annotations, grid))

    tell_rounding(annotations.rounding_nm, "annotations", report)
    left_out = ", ".join(["synapse ids", "verdicts", *annotations.columns_left_out])
    problem = f"left out of precomputed annotations: {left_out}, and the sizes of terminals"
    report.warn(None, "left-out-synapses", problem, "annotation i is row i, from 0, of the table of synapses")
    return annotations.count


class _Annotations:
    """All synapses of a graph as annotations, waiting on disk in the shards of the index by id."""

    def __init__(self, graph: Graph, scratch: ArrayStore) -> None:
        self.count = 0
        self.rounding_nm = 0.0
        self.corners: list[np.ndarray] = []
        self._graph = graph
        self._scratch = scratch
        self._parts: list[ShufflePart] = []
        self._user_columns = graph.selection.user_columns("synapses")
        self._property_of_column = _property_names(self._user_columns)
        for batch in graph.edge_batches():
            self._add(batch)

    @property
    def float_properties(self) -> list[str]:
        return [*_OWN_FLOATS, *self._property_of_column.values()]

    @property
    def columns_left_out(self) -> list[str]:
        return [column for column in self._user_columns if column not in self._property_of_column]

    @property
    def shard_bits(self) -> int:
        last_shard = max(self.count - 1, 0) >> SHARD_BITS
        return last_shard.bit_length()

    def shards(self) -> Iterator[Table]:
        for _, parts in sorted(by_destination(self._parts).items()):
            yield collect(self._scratch, parts)

    def records(self, table: Table, further_fields: list[tuple[str, str]] | None = None) -> np.ndarray:
        """Return annotations as they lie in a file: the position, and then the properties."""
        fields = [(name, "<f4") for name in ("x", "y", "z", *self.float_properties)]
        fields += [("evidence", "<i4"), *(further_fields or [])]
        records = np.empty(size(table), fields)
        for name, _ in fields:
            records[name] = table[name]
        return records

    def listing(self, table: Table) -> bytes:
        """Return the file that lists some annotations: their number, their records and their ids."""
        count = size(table).to_bytes(8, "little")
        return count + self.records(table).tobytes() + table["id"].astype("<u8").tobytes()

    def _add(self, batch: pa.Table) -> None:
        user_properties = self._user_properties(batch)
        if not len(batch):
            return
        pre = _positions_nm(batch, "pre")
        post = _positions_nm(batch, "post")
        middles = (pre + post) / 2
        points = middles.astype(np.float32)
        self.rounding_nm = max(self.rounding_nm, np.abs(points - middles).max())
        self.corners += [points.min(axis=0), points.max(axis=0)]

        table = {
            "id": np.arange(self.count, self.count + len(batch)),
            "pre": self._graph.nodes_at("pre", batch),
            "post": self._graph.nodes_at("post", batch),
            "confidence": batch["confidence"].to_numpy().astype(np.float32),
            "evidence": pc.index_in(batch["evidence"], pa.array(EVIDENCE)).to_numpy(),
            **xyz_columns(points),
            **xyz_columns((post - pre).astype(np.float32), "d"),
            **user_properties,
        }
        self._parts += spill(self._scratch, table, table["id"] >> SHARD_BITS)
        self.count += len(batch)

    def _user_properties(self, batch: pa.Table) -> Table:
        """Return the user's columns as float32, and give up for good on those that it cannot hold."""
        properties = {}
        for column, name in list(self._property_of_column.items()):
            values = _as_float32(batch[column])
            if values is None:
                del self._property_of_column[column]
            else:
                properties[name] = values
        return properties


def _positions_nm(batch: pa.Table, side: str) -> np.ndarray:
    micrometres = np.column_stack([batch[f"{side}_{axis}"].to_numpy() for axis in "xyz"])
    return np.rint(micrometres * _NM_PER_UM)


def _property_names(columns: list[str]) -> dict[str, str]:
    """Return a name for each column that neuroglancer takes: a small letter, and then letters, digits or `_`."""
    taken = {"x", "y", "z", "id", "key", "evidence", *_OWN_FLOATS, *SIDES}
    taken |= {f"{side}_{field}" for side in SIDES for field in ("count", "segment")}
    names = {}
    for column in columns:
        name = re.sub(r"[^a-zA-Z0-9_]", "_", column)
        while name in taken or not re.match("[a-z]", name):
            name = f"table_{name}"
        taken.add(name)
        names[column] = name
    return names


def _as_float32(column: pa.ChunkedArray) -> np.ndarray | None:
    """Return numbers with NaN for the missing ones, or None for text and for whole numbers that would be rounded."""
    is_whole = pa.types.is_integer(column.type)
    if not (is_whole or pa.types.is_floating(column.type) or pa.types.is_boolean(column.type)):
        return None
    values = column.cast(pa.float64(), safe=False).to_numpy()
    if is_whole and (np.abs(values) > _EXACT_IN_FLOAT32).any():
        return None
    return values.astype(np.float32)


def _write_by_id(folder: Path, annotations: _Annotations, segments: np.ndarray) -> None:
    folder.mkdir(parents=True)
    hex_digits = (annotations.shard_bits + 3) // 4
    for number, table in enumerate(annotations.shards()):
        related = []
        for side in SIDES:
            table[f"{side}_count"] = np.ones(size(table))
            table[f"{side}_segment"] = segments[table[side]]
            related += [(f"{side}_count", "<u4"), (f"{side}_segment", "<u8")]
        records = annotations.records(table, related)
        (folder / f"{number:0{hex_digits}x}.shard").write_bytes(_shard_bytes(records, table["id"]))


def _shard_bytes(records: np.ndarray, ids: np.ndarray) -> bytes:
    """Return consecutive ids in the sharded layout: where each minishard's index is, the records, and those indices."""
    ids_in_minishard = 1 << (SHARD_BITS - MINISHARD_BITS)
    indices = []
    for start in range(0, len(records), ids_in_minishard):
        # An index gives each id as a step from the one before, and each offset as a gap after the record before.
        index = np.zeros((3, min(ids_in_minishard, len(records) - start)), "<u8")
        id_steps, gaps, sizes = index
        id_steps[0] = ids[start]
        id_steps[1:] = 1
        gaps[0] = start * records.itemsize
        sizes[:] = records.itemsize
        indices.append(index.tobytes())

    index_sizes = np.zeros(1 << MINISHARD_BITS, np.int64)
    index_sizes[: len(indices)] = [len(index) for index in indices]
    index_ends = records.nbytes + np.cumsum(index_sizes)
    index_places = np.column_stack([index_ends - index_sizes, index_ends]).astype("<u8")
    return b"".join([index_places.tobytes(), records.tobytes(), *indices])


def _write_by_neuron(
    folder: Path, annotations: _Annotations, segments: np.ndarray, side: str, scratch: ArrayStore
) -> None:
    folder.mkdir()
    by_neuron = RowsByKey(scratch, len(segments), annotations.count)
    for table in annotations.shards():
        by_neuron.add(table | {"key": table[side]})
    for node, table in by_neuron:
        (folder / str(segments[node])).write_bytes(annotations.listing(table))


def _write_by_place(folder: Path, annotations: _Annotations, scratch: ArrayStore) -> AnnotationGrid:
    corners = np.array(annotations.corners or [np.zeros(3)], np.float64)
    grid = AnnotationGrid(corners, annotations.count)
    for table in annotations.shards():
        grid.count(xyz(table))

    names = grid.file_names()
    by_cell = RowsByKey(scratch, len(names), annotations.count)
    for table in annotations.shards():
        by_cell.add(table | {"key": grid.assign(xyz(table), _chance(table))})
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(_EMPTY_LISTING)  # Some readers fail on a cell without a file.
    for cell, table in by_cell:
        shuffled = take(table, np.argsort(_chance(table)))
        (folder / names[cell]).write_bytes(annotations.listing(shuffled))
    return grid


def _chance(table: Table) -> np.ndarray:
    """Return a number from 0 to 1 for each annotation, which looks random and is the same in every export."""
    return mix(table["id"]) / 2.0**64


def _info(annotations: _Annotations, grid: AnnotationGrid) -> dict[str, Any]:
    properties: list[dict[str, Any]] = [{"id": name, "type": "float32"} for name in annotations.float_properties]
    # The type is int32 because neuroglancer's own Python reader fails on uint32.
    properties.append({"id": "evidence", "type": "int32", "enum_values": [0, 1, 2], "enum_labels": EVIDENCE})
    sharding = {
        "@type": "neuroglancer_uint64_sharded_v1",
        "hash": "identity",
        "shard_bits": annotations.shard_bits,
        "preshift_bits": SHARD_BITS - MINISHARD_BITS,
        "minishard_bits": MINISHARD_BITS,
        "minishard_index_encoding": "raw",
        "data_encoding": "raw",
    }
    return {
        "@type": "neuroglancer_annotations_v1",
        "dimensions": {axis: [1e-9, "m"] for axis in "xyz"},
        "lower_bound": grid.low.astype(int).tolist(),
        "upper_bound": (grid.low + grid.extent).astype(int).tolist(),
        "annotation_type": "POINT",
        "properties": properties,
        "relationships": [{"id": side, "key": side} for side in SIDES],
        "by_id": {"key": "by_id", "sharding": sharding},
        "spatial": grid.levels(),
    }
