"""Store format 1, as format 2 would have it. This is all that a reader needs to know of the older format.

Its catalogue was one table and one JSON text, its neurons fell into groups by the hash of their id, and some columns
had other names. The first edit of such a store writes its next version in format 2.
"""

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, from_rows, take
from nanoatlas.core.ids import id_order, id_text
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.cache import Cache
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.catalogue_parts import (
    FRAGMENT_VALUES,
    LABELS,
    PART_NEURONS,
    CatalogueHeader,
    NeuronRows,
    write_part,
)
from nanoatlas.store.scratch import InMemory

NEW_NAMES = {
    "twin": "duplicate_rank",
    "up": "parent_offset",
    "last": "subtree_end",
    "soma_last": "soma_subtree_end",
    "guests": "halo_terminals",
    "print": "fingerprint",
}
OLD_NAMES = {new: old for old, new in NEW_NAMES.items()}


def with_new_names(table: Table) -> Table:
    """Return a table of either format with the names of format 2."""
    return {NEW_NAMES.get(name, name): column for name, column in table.items()}


class Format1Catalogue(Catalogue):
    """The old catalogue, converted in memory."""

    def __init__(self, arrays: ArrayStore, refs: dict[str, ContentHash], cache: Cache) -> None:
        values = with_new_names(arrays.get(refs["neurons"]))
        texts = arrays.get_json(refs["names"])
        self._groups = values["group"]
        memory = InMemory(arrays.name)
        super().__init__(memory, _convert(memory, values, texts), np.zeros(1, np.int32), cache)

    def group_of(self, numbers: np.ndarray) -> np.ndarray:
        return self._groups.take(numbers)


def _convert(arrays: ArrayStore, values: Table, texts: dict[str, list]) -> dict[str, ContentHash]:
    ids = id_text(texts["id"])
    regions = [None, *sorted(set(texts["atlas_region"]) - {None})]
    place_of_region = {name: place for place, name in enumerate(regions)}
    values["atlas_region"] = np.array([place_of_region[name] for name in texts["atlas_region"]])
    for name, value in FRAGMENT_VALUES.items():
        values[name] = np.where(values["present"] > 0, values[name], value)

    parts = []
    for first in range(0, len(ids), PART_NEURONS):
        rows = slice(first, first + PART_NEURONS)
        labels = {"neuron": pa.array(np.arange(len(ids[rows]), dtype=np.int32))}
        for name in LABELS:
            labels[name] = pa.array([text or None for text in texts[name][rows]], pa.string())
        parts.append(write_part(arrays, first, NeuronRows(ids[rows], take(values, rows), pa.table(labels))))

    ranks = np.argsort(id_order(ids))
    descents = np.flatnonzero(np.diff(ranks) < 0)
    sorted_count = int(descents[0]) + 1 if len(descents) else len(ids)
    header = CatalogueHeader(PART_NEURONS, sorted_count, texts["id"][PART_NEURONS:sorted_count:PART_NEURONS], regions)
    return {
        "catalogue": arrays.put(from_rows(parts)),
        "catalogue_header": header.save(arrays),
        "added": arrays.put({"preceding": ranks[:sorted_count].searchsorted(ranks[sorted_count:])}),
    }
