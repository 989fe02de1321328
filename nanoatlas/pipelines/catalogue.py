"""The stage `catalogue`: cut the buckets' neurons into the catalogue's parts, now that their numbers are known."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import concat, from_rows, take
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import joined_ids
from nanoatlas.execution.runner import Runner
from nanoatlas.pipelines.attach import Attached
from nanoatlas.pipelines.neuron_set import region_names
from nanoatlas.store import catalogue_parts
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.catalogue_parts import CatalogueHeader, NeuronRows, joined_labels, renumbered, write_part
from nanoatlas.store.layout import MAX_NEURONS
from nanoatlas.store.shuffle import ShufflePart, collect, collect_arrow
from nanoatlas.store.snapshot import Snapshot


class _BucketRows(NamedTuple):
    first_number: int
    parts: dict[str, list[ShufflePart]]


class _WrittenPart(NamedTuple):
    row: dict[str, int]
    first_id: str


def refuse_too_many(neuron_count: int) -> None:
    """Raise if a store cannot number this many neurons."""
    if neuron_count > MAX_NEURONS:
        problem = f"the input has {neuron_count:,} neurons, and a store holds at most {MAX_NEURONS:,}"
        raise InputError(
            problem, "cut the volume into several stores, or leave out the smallest fragments", code="limit"
        )


def write_catalogue(runner: Runner, draft: Snapshot, attached: list[Attached]) -> Snapshot:
    """Return the draft with its catalogue, and with its groups as far as they go."""
    arrays = draft.arrays
    counts = np.array([bucket.count for bucket in attached], np.int64)
    total = int(counts.sum())
    refuse_too_many(total)
    first_numbers = np.cumsum(counts) - counts

    part_size = catalogue_parts.PART_NEURONS
    shares: list[list[_BucketRows]] = [[] for _ in range(0, total, part_size)]
    groups = []
    for first, bucket in zip(first_numbers.tolist(), attached, strict=True):
        groups.append(bucket.groups | {"first_neuron": bucket.groups["first_neuron"] + first})
        if bucket.count:
            for part in range(first // part_size, (first + bucket.count - 1) // part_size + 1):
                shares[part].append(_BucketRows(first, bucket.catalogue))
    calls = [(arrays, part * part_size, part_size, share) for part, share in enumerate(shares)]
    written = runner.map("catalogue", _write_part, calls)

    header = CatalogueHeader(part_size, total, [part.first_id for part in written[1:]], region_names(draft.macro))
    return draft.with_pieces(
        catalogue=arrays.put(from_rows([part.row for part in written])),
        catalogue_header=header.save(arrays),
        groups=arrays.put(concat(groups)),
    )


def _write_part(arrays: ArrayStore, first: int, part_size: int, buckets: list[_BucketRows]) -> _WrittenPart:
    ids = []
    values = []
    labels = []
    for bucket in buckets:
        offset = bucket.first_number - first
        own = slice(max(-offset, 0), part_size - offset)
        ids.append(collect_arrow(arrays, bucket.parts["ids"])["id"].combine_chunks()[own])
        values.append(take(collect(arrays, bucket.parts["values"]), own))
        if bucket.parts["labels"]:
            table = collect_arrow(arrays, bucket.parts["labels"])
            places = table["neuron"].to_numpy() + offset
            labels.append(renumbered(table, places).filter(pa.array((places >= 0) & (places < part_size))))
    rows = NeuronRows(joined_ids(ids), concat(values), joined_labels(labels))
    return _WrittenPart(write_part(arrays, first, rows), str(rows.ids[0].as_py()))
