"""Who gives input to some neurons, and who receives their output."""

import numpy as np
import pyarrow as pa

from nanoatlas.query.connectome import ID_COLUMN, Circuits, Connectome, Direction
from nanoatlas.query.grouping import Grouping, rows_in, sorted_values, values_of
from nanoatlas.spatial.shapes import SVOI

DIRECTIONS: tuple[Direction, ...] = ("input", "output")
# The columns of every result. A label of the same name gets the prefix partner_. `partner_table` sets their order.
COLUMNS = ("direction", "partner", "synapses", "fraction")

# The columns of the neuron table that measure a neuron. All others label it.
_MEASURES = (
    "soma_shape",
    "soma_x",
    "soma_y",
    "soma_z",
    "soma_radius",
    "nodes",
    "cable_um",
    "pre_terminals",
    "post_terminals",
)


def partner_table(
    connectome: Connectome, numbers: np.ndarray, grouping: Grouping | None, min_synapses: int, svoi: SVOI | None
) -> pa.Table:
    """Return the inputs of these neurons and then their outputs, each strongest first."""
    label = grouping.column if grouping and grouping.of_synapses else None
    tables = []
    for direction in DIRECTIONS:
        circuits = Circuits.join(connectome.circuits(numbers, direction, svoi, label))
        total = circuits.synapses.sum()
        strong = circuits.at_least(min_synapses)
        if grouping is None:
            table = _by_neuron(connectome, strong, direction)
        else:
            table = _by_group(connectome, strong, direction, grouping)
        table = table.add_column(2, "fraction", pa.array(table["synapses"].to_numpy() / (total or 1), pa.float64()))
        tables.append(table.add_column(0, "direction", pa.repeat(direction, len(table))))
    return pa.concat_tables(tables, promote_options="permissive")


def _by_neuron(connectome: Connectome, circuits: Circuits, direction: Direction) -> pa.Table:
    partners, partner_of_circuit = np.unique(circuits.partners(direction), return_inverse=True)
    synapses = _sums(circuits, partner_of_circuit, len(partners))
    by_id = connectome.id_order(partners)
    order = by_id[np.argsort(-synapses[by_id], kind="stable")]

    columns = [column for column in connectome.neuron_columns if column not in _MEASURES]
    labels = connectome.neuron_table(partners, columns).take(order)
    table = {"partner": labels[ID_COLUMN], "synapses": synapses[order]}
    for column in columns[1:]:
        table[f"partner_{column}" if column in COLUMNS else column] = labels[column]
    return pa.table(table)


def _by_group(connectome: Connectome, circuits: Circuits, direction: Direction, grouping: Grouping) -> pa.Table:
    if not grouping.of_synapses:
        values = values_of(connectome, circuits.partners(direction), grouping.column)
    else:
        values = pa.nulls(0) if circuits.labels is None else circuits.labels
    if not len(values):
        return pa.table({"partner": values, "synapses": circuits.synapses})
    groups = sorted_values(values)
    synapses = _sums(circuits, rows_in(values, groups), len(groups))
    order = np.argsort(-synapses, kind="stable")
    return pa.table({"partner": groups.take(order), "synapses": synapses[order]})


def _sums(circuits: Circuits, row_of_circuit: np.ndarray, rows: int) -> np.ndarray:
    return np.bincount(row_of_circuit, circuits.synapses, rows).astype(circuits.synapses.dtype)
