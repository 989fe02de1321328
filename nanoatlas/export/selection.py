"""What an export holds, and a way to regroup it on disk."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, order_by, runs, take
from nanoatlas.core.neuron import Neuron
from nanoatlas.query.result import Result
from nanoatlas.query.tables import neuron_table
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.encoding import load_neurons
from nanoatlas.store.shuffle import ShufflePart, by_destination, collect, spill

HELD_ROWS = 2**20


@dataclass(frozen=True)
class Selection:
    """A result's neurons, with those that its rows of `edges` name: a graph needs both ends of every edge."""

    result: Result
    numbers: np.ndarray
    edges: str | None

    @classmethod
    def of(cls, result: Result, edges: str | None = None) -> "Selection":
        catalogue = result._snapshot.catalogue
        marked = result._neurons[catalogue.order]
        for batch in result._batches(edges) if edges and result.svoi else ():
            for side in ("pre", "post"):
                marked[pc.index_in(batch[f"{side}_neuron"], catalogue.id_text).to_numpy()] = True
        return cls(result, catalogue.order[marked], edges)

    @property
    def ids(self) -> list[str]:
        return self.result._snapshot.catalogue.ids[self.numbers].tolist()

    def table(self) -> pa.Table:
        return neuron_table(self.result._snapshot, self.numbers)

    def neurons(self, terminals: bool = True) -> Iterator[Neuron]:
        return load_neurons(self.result._snapshot, self.numbers, terminals)

    def batches(self) -> Iterator[pa.Table]:
        return self.result._batches(self.edges or "circuits")

    def places(self, batch: pa.Table, side: str) -> np.ndarray:
        """Where in `ids` the "pre" or "post" neuron of each edge is."""
        return pc.index_in(batch[f"{side}_neuron"], pa.array(self.ids, pa.string())).to_numpy().astype(np.int64)


@dataclass
class Groups:
    """Rows by their column `key`, in bounded memory. Keys are below `keys`, and about `rows` rows are to come."""

    arrays: ArrayStore
    keys: int
    rows: int
    parcels: list[ShufflePart] = field(default_factory=list)

    def add(self, table: Table) -> None:
        self.parcels += spill(self.arrays, table, table["key"] * (self.rows // HELD_ROWS + 1) // max(self.keys, 1))

    def batches(self) -> Iterator[Table]:
        """All rows, by key and then in the order of their adding. No key is in two batches."""
        for _, parcels in sorted(by_destination(self.parcels).items()):
            table = collect(self.arrays, parcels)
            yield take(table, order_by(table["key"]))

    def __iter__(self) -> Iterator[tuple[int, Table]]:
        return ((key, take(table, rows)) for table in self.batches() for key, rows in runs(table["key"]))


@contextmanager
def scratch(near: Path) -> Iterator[ArrayStore]:
    """On the output's disk, which must have room for the like anyway."""
    with tempfile.TemporaryDirectory(dir=near.parent) as folder:
        yield ArrayStore(folder)
