"""Reading whole rows of the catalogue, and writing the parts in which some of them change."""

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import rows_by_value, take, with_rows
from nanoatlas.core.ids import joined_ids, narrowest_ids
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.catalogue_parts import (
    FRAGMENT_VALUES,
    NeuronRows,
    joined_labels,
    labelled_only,
    renumbered,
    write_part,
)
from nanoatlas.store.schema import NEURON
from nanoatlas.store.snapshot import Snapshot


def read_rows(catalogue: Catalogue, numbers: np.ndarray) -> NeuronRows:
    """Return all that the catalogue says of these neurons."""
    values = {name: catalogue.column(name, numbers) for name in NEURON.required}
    values |= catalogue.cell_columns(numbers, *FRAGMENT_VALUES)
    places = np.flatnonzero(np.isin(numbers, catalogue.labelled))
    labels = catalogue.label_table.take(catalogue.labelled.searchsorted(numbers[places]))
    return NeuronRows(catalogue.narrow_ids_of(numbers), values, renumbered(labels, places))


def removed_rows(ids: pa.Array) -> NeuronRows:
    """Return the rows of neurons that are no longer present."""
    values = dict.fromkeys(NEURON.required, 0) | FRAGMENT_VALUES
    return NeuronRows(ids, {name: np.full(len(ids), value) for name, value in values.items()}, joined_labels([]))


def with_neuron_rows(snapshot: Snapshot, numbers: np.ndarray, rows: NeuronRows) -> Snapshot:
    """Return a draft in which these neurons have these rows. The numbers ascend, and new ones follow on the last."""
    if not len(numbers):
        return snapshot
    arrays = snapshot.arrays
    catalogue = snapshot.catalogue
    changed = {}
    for part, own in rows_by_value(numbers // catalogue.part_size):
        places = numbers[own] % catalogue.part_size
        new_rows = _replaced(catalogue, part, places, _some_rows(rows, own))
        changed[part] = write_part(arrays, part * catalogue.part_size, new_rows)
    new_parts = max(max(changed) + 1 - len(catalogue.index["count"]), 0)
    index = {name: np.pad(column, (0, new_parts)) for name, column in catalogue.index.items()}

    new_ids = rows.ids.filter(numbers >= len(catalogue))
    preceding = np.concatenate([catalogue.preceding_added, catalogue.count_preceding(new_ids)])
    return snapshot.with_pieces(
        catalogue=arrays.put(with_rows(index, changed)), added=arrays.put({"preceding": preceding})
    )


def _some_rows(rows: NeuronRows, places: np.ndarray) -> NeuronRows:
    """`places` ascend."""
    labelled = rows.labels["neuron"].to_numpy()
    is_taken = np.isin(labelled, places)
    labels = renumbered(rows.labels.filter(pa.array(is_taken)), places.searchsorted(labelled[is_taken]))
    return NeuronRows(rows.ids.take(places), take(rows.values, places), labels)


def _replaced(catalogue: Catalogue, part: int, places: np.ndarray, new: NeuronRows) -> NeuronRows:
    """Return the rows of a part, with new ones at some places."""
    old = read_rows(catalogue, catalogue.numbers_in(part))
    is_added = places >= len(old.ids)
    ids = joined_ids([old.ids, narrowest_ids(new.ids.filter(is_added))])
    values = {}
    for name, column in old.values.items():
        values[name] = np.pad(column.astype(np.int64), (0, int(is_added.sum())))
        values[name][places] = new.values[name]
    stays = ~np.isin(old.labels["neuron"].to_numpy(), places)
    new_labels = renumbered(new.labels, places[new.labels["neuron"].to_numpy()])
    return NeuronRows(ids, values, labelled_only(joined_labels([old.labels.filter(pa.array(stays)), new_labels])))
