"""The synapses from some neurons onto others, as a matrix with a label for each row and column."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import InputError
from nanoatlas.query.connectome import ID_COLUMN, Circuits, Connectome
from nanoatlas.query.grouping import Grouping, rows_in, sorted_values, sum_by, values_of
from nanoatlas.query.naming import select_neurons
from nanoatlas.spatial.shapes import SVOI

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array

MAX_LABELS = 200_000  # on one axis; pandas keeps an object for each column
_BATCHES_HELD = 16  # before their sums are summed again


@dataclass(frozen=True)
class LabelledMatrix:
    """Entry [i, j] of `synapses` counts those from `rows[i]` onto `columns[j]`."""

    synapses: "csr_array"
    rows: pa.Array
    columns: pa.Array
    row_title: str = "pre"
    column_title: str = "post"

    def to_pandas(self) -> "DataFrame":
        import pandas as pd

        frame = pd.DataFrame.sparse.from_spmatrix(self.synapses)
        if self.synapses.dtype.kind == "f":  # pandas takes the gaps among floats for NaN
            frame = frame.fillna(0)
        frame.index = pd.Index(self.rows.to_pylist(), name=self.row_title)
        frame.columns = pd.Index(self.columns.to_pylist(), name=self.column_title)
        return frame


def synapse_matrix(
    connectome: Connectome,
    pre: np.ndarray | None,
    post: np.ndarray | None,
    grouping: Grouping | None,
    min_synapses: int,
    svoi: SVOI | None,
) -> LabelledMatrix:
    """Return the matrix between two sets of neurons. A side that is None has the partners of the other.

    If both are None, the matrix is square: it has all neurons, or those with a synapse in the sVOI.
    """
    from scipy.sparse import csr_array

    grouping = grouping or Grouping(ID_COLUMN, of_synapses=False)
    row_column = ID_COLUMN if grouping.of_synapses else grouping.column
    is_square = pre is None and post is None and not grouping.of_synapses
    if is_square and svoi is None and row_column == ID_COLUMN:
        pre = post = select_neurons(connectome)
        _check_size(connectome, len(pre))

    label = grouping.column if grouping.of_synapses else None
    circuits = _circuits_between(connectome, pre, post, svoi, label)
    entries = _summed_entries(connectome, (batch.at_least(min_synapses) for batch in circuits), row_column)

    senders = entries["pre"].combine_chunks()
    receivers = entries["post"].combine_chunks()
    rows = senders if pre is None else values_of(connectome, pre, row_column)
    columns = receivers if post is None or label else values_of(connectome, post, row_column)
    if is_square:
        rows = columns = pa.concat_arrays([rows, columns])
    rows = sorted_values(rows)
    columns = sorted_values(columns)
    _check_size(connectome, max(len(rows), len(columns)))

    places = (rows_in(senders, rows), rows_in(receivers, columns))
    synapses = csr_array((entries["synapses"].to_numpy(), places), shape=(len(rows), len(columns)))
    return LabelledMatrix(synapses, rows, columns, column_title=label or "post")


def _circuits_between(
    connectome: Connectome, pre: np.ndarray | None, post: np.ndarray | None, svoi: SVOI | None, label: str | None
) -> Iterator[Circuits]:
    """Start from the side that has fewer neurons."""
    if post is not None and (pre is None or len(post) < len(pre)):
        for batch in connectome.circuits(post, "input", svoi, label):
            yield batch if pre is None else batch[np.isin(batch.pre, pre)]
    else:
        for batch in connectome.circuits(pre, "output", svoi, label):
            yield batch if post is None else batch[np.isin(batch.post, post)]


def _summed_entries(connectome: Connectome, batches: Iterator[Circuits], column: str) -> pa.Table:
    """Return the synapses for each pair of labels, as the columns pre, post and synapses."""
    held = []
    for batch in batches:
        held.append(_entries(connectome, batch, column))
        if len(held) > _BATCHES_HELD:
            held = [sum_by(pa.concat_tables(held), ["pre", "post"])]
    held = held or [_entries(connectome, Circuits.join([]), column)]
    return sum_by(pa.concat_tables(held), ["pre", "post"])


def _entries(connectome: Connectome, circuits: Circuits, column: str) -> pa.Table:
    senders = values_of(connectome, circuits.pre, column)
    receivers = values_of(connectome, circuits.post, column) if circuits.labels is None else circuits.labels
    return sum_by(pa.table({"pre": senders, "post": receivers, "synapses": circuits.synapses}), ["pre", "post"])


def _check_size(connectome: Connectome, labels: int) -> None:
    if labels > MAX_LABELS:
        problem = f"the matrix would have {labels:,} rows or columns, and the limit is {MAX_LABELS:,}"
        remedy = "name neurons with --pre and --post, group them with --by, or export the table of circuits"
        raise InputError(problem, remedy, connectome.name, code="too-large")
