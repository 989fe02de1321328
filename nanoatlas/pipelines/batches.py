"""Rows that have been read, and wait in scratch files until it is known which bucket each neuron belongs to.

Until neurons have numbers, a row names its neuron by a `code`: the id itself if that is a plain number, and else minus
its key. Only the ids that are text travel beside the rows, once each.
"""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, size, take, xyz
from nanoatlas.core.ids import id_codes, id_text, narrowest_ids, row_keys
from nanoatlas.core.lookup import find_rows
from nanoatlas.spatial.partition import SAMPLES_PER_BLOCK
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.layout import Layout
from nanoatlas.store.shuffle import Rows, ShufflePart, row_count, stash

POINT_KINDS = ("nodes", "pre", "post")
"""The kinds of rows that have a position. They are tables of numpy arrays."""

NEURON_KINDS = ("names", "records", "details", "described")
"""The kinds with a row for a neuron, as Arrow tables.

`names` has each `id` that is text. `records` has what a file or a store says of a neuron: its METADATA_NUMBERS, its
labels and its `path`. `details` has its details as JSON. `described` has what the neuron tables say, and their `row`.
"""

KINDS = (*POINT_KINDS, *NEURON_KINDS)
ID_SAMPLES_PER_BUCKET = 128


@dataclass
class Batch:
    """What the driver learns of some rows: where they wait, and thin samples of their ids and positions.

    Attributes:
        parts: The rows of each kind.
        rows: How many there are in all.
        points: A sample of their positions, from which space is cut into blocks.
        sampled_numbers: A sample of the ids that are plain numbers, from which id order is cut into buckets.
        sampled_names: The same sample's other ids.
    """

    parts: dict[str, list[ShufflePart]]
    rows: int
    points: np.ndarray
    sampled_numbers: np.ndarray
    sampled_names: list[str]


@dataclass
class BatchWriter:
    """Gathers at most one table of each kind, and writes them as a Batch."""

    arrays: ArrayStore
    layout: Layout
    _tables: dict[str, Rows] = field(default_factory=dict)
    _names: list[pa.Table] = field(default_factory=list)

    def codes_of(self, ids: pa.Array) -> np.ndarray:
        """Return the code of each id, and keep the text of those that need it."""
        if ids.type == pa.int64() and narrowest_ids(ids).type == pa.int64():
            return ids.to_numpy()
        encoded = pc.dictionary_encode(ids)
        distinct_ids = narrowest_ids(encoded.dictionary)
        codes = id_codes(distinct_ids)
        self._names.append(pa.table({"code": codes, "id": id_text(distinct_ids)}).filter(codes < 0))
        return codes.take(encoded.indices.to_numpy())

    def add(self, kind: str, rows: Rows) -> None:
        """Take rows that have the column `code`."""
        if row_count(rows):
            self._tables[kind] = rows

    def add_terminals(self, terminals: Table) -> None:
        """Take terminals of both kinds, with the columns `code` and `pre`."""
        terminals = dict(terminals)
        is_pre = terminals.pop("pre")
        self.add("pre", take(terminals, is_pre))
        self.add("post", take(terminals, ~is_pre))

    def write(self) -> Batch:
        names = pa.concat_tables(self._names) if self._names else pa.table({})
        parts = {kind: stash(self.arrays, rows) for kind, rows in self._tables.items()}
        parts["names"] = stash(self.arrays, names)

        points = [np.zeros((0, 3), np.int32)]
        for rows in self._tables.values():
            if isinstance(rows, dict):
                points.append(_sample_points(rows, self.layout.block_size))
        all_codes = [np.asarray(rows["code"]) for rows in self._tables.values()]
        codes = _sample_codes(all_codes, max(self.layout.task_rows // ID_SAMPLES_PER_BUCKET, 1))
        texts = []
        if (codes < 0).any():
            rows, _ = find_rows(names["code"].to_numpy(), codes[codes < 0])
            texts = names["id"].take(rows).to_pylist()
        return Batch(parts, sum(map(len, all_codes)), np.concatenate(points), codes[codes >= 0], texts)


def _sample_points(table: Table, block_size: int) -> np.ndarray:
    """Return SAMPLES_PER_BLOCK of every `block_size` positions. The first is by chance, so small tables count too."""
    step = max(block_size // SAMPLES_PER_BLOCK, 1)
    start = int(row_keys(*(table[axis][:1] for axis in "xyz"))[0]) % step
    return xyz(take(table, slice(start, size(table), step))).astype(np.int32)


def _sample_codes(all_codes: list[np.ndarray], step: int) -> np.ndarray:
    """Return about one of every `step` codes, and at least one of each table."""
    samples = [codes[min(step, len(codes)) // 2 :: step] for codes in all_codes]
    return np.concatenate([np.zeros(0, np.int64), *samples])
