"""Giving neurons new labels. Only their parts of the catalogue change, and no terminal is read."""

import numpy as np
import pyarrow as pa

from nanoatlas.proofreading import lineage
from nanoatlas.store.catalogue_edits import read_rows, with_neuron_rows
from nanoatlas.store.snapshot import Snapshot

Labels = dict[str, str | None]
"""New values for some of a neuron's type, subtype and region. None clears one."""


def update_labels(old: Snapshot, labels: dict[str, Labels]) -> Snapshot:
    """Return a draft in which some neurons, by id, have new labels."""
    if not labels:
        return old
    catalogue = old.catalogue
    numbers = np.sort(catalogue.find(labels))
    rows = read_rows(catalogue, numbers)
    stored = {row["neuron"]: row for row in rows.labels.to_pylist()}
    new = []
    for place, id in enumerate(catalogue.ids_of(numbers).to_pylist()):
        unlabelled = {"neuron": place}
        new.append(stored.get(place, unlabelled) | labels[id])
    rows.labels = pa.Table.from_pylist(new, rows.labels.schema)

    entries = lineage.with_unread_neurons(old, numbers, content_gains=np.zeros(len(numbers), np.int64))
    return with_neuron_rows(old, numbers, rows).with_pieces(lineage=old.arrays.put(entries))
