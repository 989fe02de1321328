"""The rows that a bucket receives, put together as its neurons."""

import json
import os
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, blank, distinct, is_run_start, sorted_by
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import id_order, joined_ids
from nanoatlas.core.lookup import find_rows
from nanoatlas.formats.morphology.api import repeated_neuron
from nanoatlas.pipelines.batches import NEURON_KINDS, POINT_KINDS
from nanoatlas.pipelines.exchange import Inbox
from nanoatlas.pipelines.neuron_set import NeuronSet
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.catalogue_parts import LABELS
from nanoatlas.store.encoding import METADATA_NUMBERS, NeuronMetadata
from nanoatlas.store.schema import NODE, SIDES, USER


@dataclass
class Gathered:
    """A bucket's neurons in id order, and what gave each.

    Attributes:
        neurons: With their terminals as they were read.
        has_record: For each, whether a file or a store gave it.
        table_row: For each, its row in the neuron table, or -1.
    """

    neurons: NeuronSet
    has_record: np.ndarray
    table_row: np.ndarray


def gather(arrays: ArrayStore, inboxes: dict[str, Inbox], only_neuron_tables: bool) -> Gathered:
    """Receive the rows of one bucket. Where neuron tables are the only input, each of their rows is a neuron."""
    points = {kind: inboxes[kind].receive(arrays) or blank("code") for kind in POINT_KINDS}
    received = {kind: inboxes[kind].receive_arrow(arrays) for kind in NEURON_KINDS}
    records = received["records"]
    described = received["described"]

    # A neuron table may describe more cells than were given. Only a soma or a terminal puts one of them in the store.
    standalone = described
    if len(described) and not only_neuron_tables:
        standalone = described.filter(described["has_soma"])
    all_codes = [_codes(records), _codes(standalone), *(points[side]["code"] for side in SIDES)]
    codes, ids = _in_id_order(distinct(np.concatenate(all_codes)), received["names"])
    for table in points.values():
        table["neuron"] = _places(codes, table.pop("code"))

    recorded = _places(codes, _codes(records))
    _refuse_repeated(records, recorded, ids)
    record_row = _row_of_each(recorded, len(ids))
    described_row = _row_of_each(_places(codes, _codes(described)), len(ids))
    metadata, has_table_soma = _metadata(records, record_row, described, described_row)
    labels = _labels(records, record_row, described, described_row, has_table_soma)

    details = {}
    if len(received["details"]):
        places = _places(codes, _codes(received["details"])).tolist()
        details = dict(zip(places, map(json.loads, received["details"]["json"].to_pylist()), strict=True))
    nodes = sorted_by(points["nodes"], "neuron") if len(points["nodes"]["neuron"]) else NODE.empty()
    neurons = NeuronSet(ids, metadata, labels, details, nodes, {side: points[side] for side in SIDES})
    table_row = np.append(described["row"].to_numpy() if len(described) else np.zeros(0, int), -1)[described_row]
    return Gathered(neurons, record_row >= 0, table_row)


def _codes(table: pa.Table) -> np.ndarray:
    return table["code"].to_numpy() if len(table) else np.zeros(0, np.int64)


def _places(codes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    if not len(wanted):
        return np.zeros(0, np.int32)
    return find_rows(codes, wanted)[0].astype(np.int32)


def _row_of_each(places: np.ndarray, count: int) -> np.ndarray:
    """Turn the place of each row's neuron round: return the row of each of `count` neurons, or -1."""
    rows = np.full(count, -1)
    rows[places[places >= 0]] = np.flatnonzero(places >= 0)
    return rows


def _in_id_order(codes: np.ndarray, names: pa.Table) -> tuple[np.ndarray, pa.Array]:
    """Return distinct, ascending codes in the order of their ids, and those ids."""
    if not (codes < 0).any():
        return codes, pa.array(codes.astype(np.int64))
    if pc.count_distinct(names["id"]) != pc.count_distinct(names["code"]):
        raise InputError("two neuron ids have the same 63-bit hash", "change the ids, say by a prefix", code="limit")
    texts = names["id"].combine_chunks().take(_places(_codes(names), codes[codes < 0]))
    ids = joined_ids([texts, pa.array(codes[codes >= 0])])
    order = id_order(ids)
    return codes[order], ids.take(order)


def _refuse_repeated(records: pa.Table, places: np.ndarray, ids: pa.Array) -> None:
    order = np.argsort(places, kind="stable")
    repeats = np.flatnonzero(~is_run_start(places[order]))
    if len(repeats):
        later = order[repeats[0]]
        earlier = order[repeats[0] - 1]
        paths = [os.fsdecode(records["path"][row].as_py()) for row in (later, earlier)]
        raise repeated_neuron(str(ids[places[later]].as_py()), *paths)


def _metadata(
    records: pa.Table, record_row: np.ndarray, described: pa.Table, described_row: np.ndarray
) -> tuple[Table, np.ndarray]:
    """Return the METADATA_NUMBERS of each neuron, and which of them get their soma from the neuron table."""
    metadata = {name: np.full(len(record_row), getattr(NeuronMetadata, name), np.int32) for name in METADATA_NUMBERS}
    has_record = record_row >= 0
    if len(records):
        for name, column in metadata.items():
            column[has_record] = records[name].to_numpy()[record_row[has_record]]
    if not len(described):
        return metadata, np.zeros(len(record_row), bool)
    has_table_soma = np.append(described["has_soma"].to_numpy(), False)[described_row] & ~has_record
    for name in ("has_soma", *"xyz", "diameter"):
        metadata[name][has_table_soma] = described[name].to_numpy()[described_row[has_table_soma]]
    return metadata, has_table_soma


def _labels(
    records: pa.Table,
    record_row: np.ndarray,
    described: pa.Table,
    described_row: np.ndarray,
    has_table_soma: np.ndarray,
) -> pa.Table:
    """What the neuron table says of a neuron comes before what its file says."""
    places = np.flatnonzero((record_row >= 0) | (described_row >= 0))
    labels = {"neuron": pa.array(places, pa.int32())}
    labels |= {name: pa.nulls(len(places), pa.string()) for name in LABELS}
    labels["shape"] = pc.if_else(has_table_soma[places], "sphere", labels["shape"])
    for table, rows in ((records, record_row[places]), (described, described_row[places])):
        for name in table.column_names:
            if name in LABELS or name.startswith(USER):
                values = table[name].take(pa.array(rows, mask=rows < 0))
                labels[name] = pc.coalesce(values, labels[name]) if name in labels else values
    return pa.table(labels)
