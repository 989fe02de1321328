"""Naming neurons that are in no store, but are listed in a table in memory."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.core.errors import UsageError
from nanoatlas.query.connectome import ID_COLUMN
from nanoatlas.spatial.shapes import SVOI


class ListedNeurons:
    """What `nanoatlas.query.naming` needs to choose among the rows of a table. A neuron's number is its row."""

    has_numeric_ids = False

    def __init__(self, name: str, table: pa.Table) -> None:
        self.name = name
        self.neuron_columns = table.column_names
        self._table = table

    @classmethod
    def of_graph(cls, name: str, graph: Graph) -> "ListedNeurons":
        """Return the nodes of a graph, which can be named by id and type, and tested by region too."""
        no_labels = [None] * len(graph)
        columns = {
            ID_COLUMN: pa.array(graph.ids, pa.string()),
            "type": pa.array(no_labels if graph.types is None else graph.types, pa.string()),
            "region": pa.array(no_labels if graph.regions is None else graph.regions, pa.string()),
        }
        return cls(name, pa.table(columns))

    def numbers_of(self, ids: Sequence[str]) -> np.ndarray:
        """Return the first row of each id, or -1."""
        rows = pc.index_in(pa.array(ids, pa.string()), self._table[ID_COLUMN])
        return rows.fill_null(-1).to_numpy().astype(np.int64)

    def neuron_table(self, numbers: np.ndarray, columns: Sequence[str]) -> pa.Table:
        """Return these columns of these rows."""
        return self._table.select(columns).take(numbers)

    def scan(self, columns: Sequence[str], cells_only: bool = False) -> Iterator[tuple[np.ndarray, pa.Table]]:
        """Yield all rows and these columns, as one batch."""
        yield np.arange(len(self._table)), self._table.select(columns)

    def neurons_in(self, svoi: SVOI) -> np.ndarray:
        """Refuse an sVOI, since a list has no places."""
        raise UsageError(f"an sVOI selects from tissue, and {self.name} has none")
