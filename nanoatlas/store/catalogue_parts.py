"""How the catalogue is stored: in parts of PART_NEURONS consecutive neuron numbers.

A part has up to four pieces. `neurons` has a row for each neuron, and `ids` too unless all are plain numbers.
`cells` and `labels` have rows only for the neurons that need them, so a fragment costs a few bytes.
"""

from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, take
from nanoatlas.core.ids import narrowest_ids
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.schema import CELL, NEURON

PART_NEURONS = 2**18
PART_TABLES = ("neurons", "ids", "cells", "labels")

LABELS = ("type", "subtype", "region", "shape")
_LABEL_SCHEMA = pa.schema({"neuron": pa.int32(), **dict.fromkeys(LABELS, pa.string())})

FRAGMENT_VALUES = {name: 0 for name in CELL.required if name not in ("neuron", "linked")}
FRAGMENT_VALUES |= {"diameter": -1, "soma_subtree_end": -1}
"""What the columns of cells are for a fragment."""


@dataclass
class NeuronRows:
    """All that the catalogue says of some neurons.

    Attributes:
        ids: The id of each, as `narrowest_ids`.
        values: A row for each, with the columns of NEURON and of FRAGMENT_VALUES.
        labels: A row for each that has a label, in order. `neuron` is its place among these neurons, and the other
            columns are LABELS and the users' own.
    """

    ids: pa.Array
    values: Table
    labels: pa.Table


@dataclass(frozen=True)
class CatalogueHeader:
    """What is needed to find one's way in the parts.

    Attributes:
        part_size: How many neurons a part has, but for the last.
        sorted_count: How many neurons are numbered in id order. Edits added the rest.
        part_starts: The first id of each part but the first, as far as they are sorted.
        regions: The names that the column `atlas_region` refers to.
    """

    part_size: int
    sorted_count: int
    part_starts: list[str]
    regions: list[str | None]

    def save(self, arrays: ArrayStore) -> ContentHash:
        return arrays.put_json(asdict(self))


def renumbered(labels: pa.Table, numbers: np.ndarray) -> pa.Table:
    """Return labels with other values in the column `neuron`."""
    return labels.set_column(labels.schema.get_field_index("neuron"), "neuron", pa.array(numbers, pa.int32()))


def joined_labels(tables: list[pa.Table]) -> pa.Table:
    """Return the rows of several tables of labels. A column that some lack is null there."""
    return pa.concat_tables(
        [pa.Table.from_batches([], _LABEL_SCHEMA), *tables], promote_options="default"
    ).combine_chunks()


def labelled_only(labels: pa.Table) -> pa.Table:
    """Return the rows that have any label, by neuron."""
    has_label = np.zeros(len(labels), bool)
    for column in labels.drop_columns("neuron").columns:
        has_label |= np.asarray(column.is_valid())
    rows = np.flatnonzero(has_label)
    neurons = labels["neuron"].to_numpy()[rows]
    return labels.take(rows[np.argsort(neurons)])


def write_part(arrays: ArrayStore, first: int, rows: NeuronRows) -> dict[str, int]:
    """Store the part that starts at the neuron number `first`, and return its row in the catalogue's index."""
    values = rows.values
    labels = labelled_only(rows.labels)
    labelled = labels["neuron"].to_numpy()

    is_cell = (values["has_soma"] > 0) | (values["nodes"] > 0)
    is_cell[labelled[np.asarray(labels["type"].is_valid())]] = True
    cell_rows = np.flatnonzero(is_cell)
    cells = take({name: values[name] for name in ("linked", *FRAGMENT_VALUES)}, cell_rows)
    cells["neuron"] = cell_rows + first

    neurons = {name: values[name] for name in NEURON.required}
    ids = narrowest_ids(rows.ids)
    row = {"ids": 0, "id_base": 0}
    if ids.type == pa.int64():
        row["id_base"] = pc.min(ids).as_py()
        neurons["id_offset"] = ids.to_numpy() - row["id_base"]
    else:
        row["ids"] = arrays.put_arrow(pa.table({"id": ids}))

    row["neurons"] = arrays.put(NEURON.check(neurons))
    row["cells"] = arrays.put(CELL.check(cells))
    row["labels"] = arrays.put_arrow(renumbered(labels, labelled + first))
    row["count"] = len(ids)
    row["cell_count"] = len(cell_rows)
    row["in_atlas_count"] = int(np.count_nonzero(values["atlas_region"]))
    for name in ("present", "nodes", "cable_pm", "pre", "post"):
        row[f"{name}_sum"] = int(values[name].sum(dtype=np.int64))
    return row
