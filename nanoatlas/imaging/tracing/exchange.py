"""Tables with named columns, and their way from one task to another through the store's shuffle.

Rows are sent to a *bucket*, which is the share of all objects, or of all synapse marks, that one task takes.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import numpy as np

from nanoatlas.core.columns import Table, xyz, xyz_columns
from nanoatlas.core.ids import mix
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import ShufflePart, collect, spill


@dataclass(frozen=True, eq=False)
class Columns:
    """The base of tables whose fields are equally long arrays, with one value or one point in each row."""

    def _arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: column[rows] for name, column in self._arrays().items()})

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Return the rows of one or more tables as one."""
        arrays = [part._arrays() for part in parts]
        return cls(**{name: np.concatenate([part[name] for part in arrays]) for name in arrays[0]})

    def grouped_by(self, keys: np.ndarray) -> Iterator[tuple[int, Self]]:
        """Yield each value of an integer key with its rows, in their order."""
        order = np.argsort(keys, kind="stable")
        values, starts = np.unique(keys[order], return_index=True)
        for value, rows in zip(values.tolist(), np.split(order, starts[1:]), strict=False):
            yield value, self[rows]

    def as_table(self) -> Table:
        table: Table = {}
        for name, column in self._arrays().items():
            table |= xyz_columns(column, f"{name}_") if column.ndim == 2 else {name: column}
        return table

    @classmethod
    def from_table(cls, table: Table) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(**{name: table[name] if name in table else xyz(table, f"{name}_") for name in names})


Rows = TypeVar("Rows", bound=Columns)


@dataclass(frozen=True)
class Exchange:
    """A scratch folder that all workers reach, and the number of buckets."""

    arrays: ArrayStore
    bucket_count: int

    def send(self, rows: Columns, keys: np.ndarray) -> list[ShufflePart]:
        """Send each row to the bucket of its key."""
        if not len(rows):
            return []
        buckets = mix(keys) % np.uint64(self.bucket_count)
        return spill(self.arrays, rows.as_table(), buckets.astype(np.int64))

    def receive(self, kind: type[Rows], parts: list[ShufflePart]) -> Rows:
        """Return the rows of one or more parts, in the order in which they were sent."""
        return kind.from_table(collect(self.arrays, parts))

    def receive_by(self, column: str, kind: type[Rows], parts: list[ShufflePart]) -> dict[int, Rows]:
        """Return the rows of any number of parts, for each value of a column."""
        if not parts:
            return {}
        rows = self.receive(kind, parts)
        return dict(rows.grouped_by(getattr(rows, column)))
