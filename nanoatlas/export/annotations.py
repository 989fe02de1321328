"""Synapses as neuroglancer precomputed annotations: points midway between their terminals."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, size, take, xyz, xyz_columns
from nanoatlas.core.errors import Report
from nanoatlas.core.ids import mix
from nanoatlas.export.selection import Groups, Selection, scratch
from nanoatlas.formats.morphology.precomputed.writer import segment_id, tell_rounding, write_info
from nanoatlas.store.shuffle import collect, spill

LIMIT = 5000  # annotations in a cell, on average, at every level but the finest
SHARD_BITS, MINISHARD_BITS = 20, 10  # of the consecutive ids in a file, and of those in a part of its index
EVIDENCE = ("sites", "tips", "potential")
_SIDES = ("pre", "post")
_FLOATS = ("dx", "dy", "dz", "confidence")
_RECORD = [(name, "<f4") for name in (*"xyz", *_FLOATS)] + [("evidence", "<u4")]
_RELATED = [field for side in _SIDES for field in ((f"{side}_count", "<u4"), (f"{side}_segment", "<u8"))]


def write(selection: Selection, folder: Path, report: Report) -> int:
    """Annotation i is row i of the table of synapses."""
    segments = np.array([segment_id(id) for id in selection.ids], np.uint64)
    with scratch(folder) as arrays:
        total, corners, parcels, error = 0, [], [], 0.0
        for batch in filter(len, selection.batches()):
            table = _columns(batch, selection) | {"id": np.arange(total, total := total + len(batch))}
            points = xyz(table).astype(np.float32)
            corners += [points.min(axis=0), points.max(axis=0)]
            error = max(error, np.abs(points - xyz(table)).max())
            parcels += spill(arrays, table | xyz_columns(points), table["id"] >> SHARD_BITS)

        def shards() -> Iterator[Table]:
            for number in range(-(-total >> SHARD_BITS)):
                yield collect(arrays, [parcel for parcel in parcels if parcel.destination == number])

        grid = _Grid(np.array(corners or [np.zeros(3)], np.float64), total)
        for name in ("by_id", *_SIDES):
            (folder / name).mkdir(parents=True)
        shard_bits = (max(total - 1, 0) >> SHARD_BITS).bit_length()
        for number, table in enumerate(shards()):
            grid.count(xyz(table))
            (folder / "by_id" / f"{number:0{-(-shard_bits // 4)}x}.shard").write_bytes(_shard(table, segments))
        for side in _SIDES:
            related = Groups(arrays, len(segments), total)
            for table in shards():
                related.add(table | {"key": table[side]})
            for place, table in related:
                (folder / side / str(segments[place])).write_bytes(_listing(table))
        cells = Groups(arrays, len(names := grid.names()), total)
        for table in shards():
            cells.add(table | {"key": grid.assign(xyz(table), _chance(table))})
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(bytes(8))  # some readers fail on a cell without a file
        for cell, table in cells:
            (folder / names[cell]).write_bytes(_listing(take(table, np.argsort(_chance(table)))))
    write_info(folder, _info(grid, shard_bits))
    tell_rounding(error, "annotations", report)
    problem = "left out of precomputed annotations: synapse ids, verdicts, and the sizes of terminals"
    report.warn(None, "left-out-synapses", problem, "annotation i is row i, from 0, of the table of synapses")
    return total


def _columns(batch: pa.Table, selection: Selection) -> Table:
    pre, post = (np.rint(np.column_stack([batch[f"{s}_{a}"].to_numpy() for a in "xyz"]) * 1000) for s in _SIDES)
    table = xyz_columns((pre + post) / 2) | xyz_columns((post - pre).astype(np.float32), "d")
    table["confidence"] = batch["confidence"].to_numpy().astype(np.float32)
    table["evidence"] = pc.index_in(batch["evidence"], pa.array(EVIDENCE)).to_numpy()
    return table | {side: selection.places(batch, side) for side in _SIDES}


def _chance(table: Table) -> np.ndarray:
    return mix(table["id"]) / 2.0**64


def _records(table: Table, fields: list[tuple[str, str]]) -> np.ndarray:
    records = np.ones(size(table), fields)
    for name in table.keys() & dict(fields):
        records[name] = table[name]
    return records


def _listing(table: Table) -> bytes:
    return size(table).to_bytes(8, "little") + _records(table, _RECORD).tobytes() + table["id"].astype("<u8").tobytes()


def _shard(table: Table, segments: np.ndarray) -> bytes:
    """Consecutive ids in the sharded layout: where each minishard's index is, the records, and those indices."""
    records = _records(table | {f"{side}_segment": segments[table[side]] for side in _SIDES}, _RECORD + _RELATED)
    step, indices = 1 << SHARD_BITS - MINISHARD_BITS, []
    for start in range(0, len(records), step):
        index = np.repeat([[1], [0], [records.itemsize]], len(records[start : start + step]), axis=1).astype("<u8")
        index[:2, 0] = table["id"][start], start * records.itemsize  # ids and offsets are steps from the one before
        indices.append(index.tobytes())
    ends = records.nbytes + np.cumsum([0, *map(len, indices)] + [0] * ((1 << MINISHARD_BITS) - len(indices)))
    return b"".join([np.column_stack([ends[:-1], ends[1:]]).astype("<u8").tobytes(), records.tobytes(), *indices])


class _Grid:
    """Levels of cells, coarse to fine. A cell shows a random LIMIT of its points, and hands on the rest."""

    def __init__(self, corners: np.ndarray, total: int) -> None:
        self.low = np.floor(corners.min(axis=0))
        extent, self.shapes = np.floor(corners.max(axis=0)) + 1 - self.low, [np.ones(3, int)]
        while self.shapes[-1].prod() * LIMIT < total:
            sizes = extent / self.shapes[-1]
            self.shapes.append(self.shapes[-1] * np.where(2 * sizes > sizes.max(), 2, 1))
        self.extent = np.ceil(extent / self.shapes[-1]) * self.shapes[-1]
        self.counts = [np.zeros(shape.prod(), np.int64) for shape in self.shapes]

    def _cells(self, points: np.ndarray) -> Iterator[np.ndarray]:
        for shape in self.shapes:
            yield np.ravel_multi_index(tuple(((points - self.low) // (self.extent / shape)).astype(int).T), shape)

    def count(self, points: np.ndarray) -> None:
        for counts, cells in zip(self.counts, self._cells(points), strict=True):
            counts += np.bincount(cells, minlength=len(counts))

    def assign(self, points: np.ndarray, chance: np.ndarray) -> np.ndarray:
        """Each point's place in `names()`."""
        places, taken, first = np.full(len(points), -1), np.zeros(len(points)), 0
        for counts, cells in zip(self.counts, self._cells(points), strict=True):
            taken += LIMIT / counts[cells]
            chosen = (places < 0) & ((chance < taken) | (counts is self.counts[-1]))
            places[chosen], first = first + cells[chosen], first + len(counts)
        return places

    def names(self) -> list[str]:
        levels = enumerate(self.shapes)
        return [f"spatial{n}/{i}_{j}_{k}" for n, shape in levels for i, j, k in product(*map(range, shape))]


def _info(grid: _Grid, shard_bits: int) -> dict[str, Any]:
    sharding = {"@type": "neuroglancer_uint64_sharded_v1", "hash": "identity", "shard_bits": shard_bits}
    sharding |= {"preshift_bits": SHARD_BITS - MINISHARD_BITS, "minishard_bits": MINISHARD_BITS}
    evidence = {"id": "evidence", "type": "uint32", "enum_values": [0, 1, 2], "enum_labels": EVIDENCE}
    return {
        "@type": "neuroglancer_annotations_v1",
        "dimensions": {axis: [1e-9, "m"] for axis in "xyz"},
        "lower_bound": grid.low.astype(int).tolist(),
        "upper_bound": (grid.low + grid.extent).astype(int).tolist(),
        "annotation_type": "POINT",
        "properties": [*({"id": name, "type": "float32"} for name in _FLOATS), evidence],
        "relationships": [{"id": side, "key": side} for side in _SIDES],
        "by_id": {"key": "by_id", "sharding": sharding | {"minishard_index_encoding": "raw", "data_encoding": "raw"}},
        "spatial": [
            {
                "key": f"spatial{n}",
                "grid_shape": shape.tolist(),
                "chunk_size": (grid.extent // shape).astype(int).tolist(),
                "limit": LIMIT,
            }
            for n, shape in enumerate(grid.shapes)
        ],
    }
