"""The stage `route`: send the rows that were read to the bucket of their neuron.

A bucket is a range of id order. So a neuron's number, which is its place in that order, follows from its place in its
bucket, and no task or driver ever needs all ids.
"""

import numpy as np
import pyarrow as pa

from nanoatlas.core.ids import id_order, id_text, joined_ids
from nanoatlas.core.lookup import find_rows
from nanoatlas.pipelines.batches import KINDS, Batch
from nanoatlas.pipelines.exchange import send
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.id_ranges import IdRanges
from nanoatlas.store.shuffle import ShufflePart, collect_arrow, collect_either, row_count

Parts = dict[str, list[ShufflePart]]


def choose_buckets(batches: list[Batch], task_rows: int) -> IdRanges:
    """Return ranges of id order with about `task_rows` rows each, judged from the batches' samples."""
    total = sum(batch.rows for batch in batches)
    if total <= task_rows:
        return IdRanges([])
    numbers = np.concatenate([batch.sampled_numbers for batch in batches])
    names = [name for batch in batches for name in batch.sampled_names]
    ids = joined_ids([pa.array(numbers), id_text(names)])

    number_weights = []
    name_weights = []
    for batch in batches:
        weight = batch.rows / max(len(batch.sampled_numbers) + len(batch.sampled_names), 1)
        number_weights.append(np.full(len(batch.sampled_numbers), weight))
        name_weights.append(np.full(len(batch.sampled_names), weight))
    order = id_order(ids)
    rows_so_far = np.cumsum(np.concatenate(number_weights + name_weights)[order])

    count = -(-total // task_rows)
    cuts = rows_so_far.searchsorted(np.arange(1, count) * total / count, "right")
    starts = id_text(ids.take(order[cuts.clip(max=len(order) - 1)]))
    return IdRanges(starts.unique().to_pylist())


def bundle(batches: list[Batch], task_rows: int) -> list[Parts]:
    """Return the parts that each task takes. Small batches share one."""
    bundles: list[Parts] = []
    load = task_rows
    for batch in batches:
        if load + batch.rows / 2 >= task_rows:
            bundles.append({kind: [] for kind in KINDS})
            load = 0
        for kind, parts in batch.parts.items():
            bundles[-1][kind] += parts
        load += batch.rows
    return bundles


def route_bundle(arrays: ArrayStore, buckets: IdRanges, parts: Parts) -> dict[str, list[str]]:
    """Send some batches on, and return the files of each kind."""
    names = collect_arrow(arrays, parts["names"])
    if len(names):
        _, first_rows = np.unique(names["code"].to_numpy(), return_index=True)
        names = names.take(first_rows)
        name_buckets = buckets.locate(names["id"].combine_chunks())

    sent: dict[str, list[str]] = {}
    for kind in KINDS:
        rows = names if kind == "names" else collect_either(arrays, parts[kind])
        if not row_count(rows):
            sent[kind] = []
            continue
        codes = np.asarray(rows["code"])
        destinations = buckets.locate(pa.array(codes))
        if len(names):
            name_rows, _ = find_rows(names["code"].to_numpy(), codes)
            destinations = np.where(codes < 0, name_buckets.take(name_rows), destinations)
        sent[kind] = send(arrays, rows, destinations, len(buckets))
    return sent
