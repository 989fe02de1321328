"""Neurons gathered into groups by a column of the neuron table, as `--by` does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import UsageError
from nanoatlas.core.ids import id_order
from nanoatlas.query.conditions import find_column
from nanoatlas.query.connectome import Connectome


@dataclass(frozen=True)
class Grouping:
    """The column that `--by` names, and whether it describes neurons or synapses."""

    column: str
    of_synapses: bool

    @classmethod
    def named(cls, connectome: Connectome, name: str) -> "Grouping":
        column = find_column(name, list(dict.fromkeys([*connectome.neuron_columns, *connectome.synapse_columns])))
        return cls(column, of_synapses=column not in connectome.neuron_columns)


def values_of(connectome: Connectome, numbers: np.ndarray, column: str) -> pa.Array:
    """Return a column's value for each of these neurons, which may repeat."""
    distinct, rows = np.unique(numbers, return_inverse=True)
    return connectome.neuron_table(distinct, [column])[column].combine_chunks().take(rows)


def sorted_values(values: pa.Array) -> pa.Array:
    """Return the distinct values in order: numbers by size, text as ids are, and a missing value last."""
    distinct = pc.unique(values)
    known = distinct.drop_null()
    is_text = pa.types.is_string(known.type) or pa.types.is_large_string(known.type)
    order = id_order(known.to_pylist()) if is_text else pc.sort_indices(known)
    return pa.concat_arrays([known.take(order), pa.nulls(distinct.null_count, known.type)])


def rows_in(values: pa.Array, distinct: pa.Array) -> np.ndarray:
    """Return the row of each value among the distinct ones, where a missing value is a value too."""
    return pc.index_in(values, distinct, skip_nulls=False).to_numpy().astype(np.int64)


def sum_by(table: pa.Table, keys: Sequence[str]) -> pa.Table:
    """Return the sum of the column `synapses` for each combination of the keys."""
    sums = table.group_by(list(keys), use_threads=False).aggregate([("synapses", "sum")])
    return sums.rename_columns({"synapses_sum": "synapses"})


def require_positive(value: int, name: str) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise UsageError(f"{name} is a whole number from 1, not {value!r}")
