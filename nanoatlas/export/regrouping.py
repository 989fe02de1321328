"""Rows gathered by a key on disk, for the indices of formats that are too large to sort in memory."""

from collections.abc import Iterator

from nanoatlas.core.columns import Table, order_by, runs, take
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import ShufflePart, by_destination, collect, spill

HELD_ROWS = 2**20  # in memory at a time


class RowsByKey:
    """Takes tables with an integer column `key`, and gives their rows back in the order of that key.

    Args:
        scratch: Where the rows wait.
        key_count: Every key is below this.
        expected_rows: About how many rows will be added.
    """

    def __init__(self, scratch: ArrayStore, key_count: int, expected_rows: int) -> None:
        self._scratch = scratch
        self._key_count = max(key_count, 1)
        self._batch_count = expected_rows // HELD_ROWS + 1
        self._parts: list[ShufflePart] = []

    def add(self, table: Table) -> None:
        batch_of_row = table["key"] * self._batch_count // self._key_count
        self._parts += spill(self._scratch, table, batch_of_row)

    def batches(self) -> Iterator[Table]:
        """Yield all rows, by key and then in the order of their adding. No key is in two batches."""
        for _, parts in sorted(by_destination(self._parts).items()):
            table = collect(self._scratch, parts)
            yield take(table, order_by(table["key"]))

    def __iter__(self) -> Iterator[tuple[int, Table]]:
        """Yield each key with its rows."""
        for table in self.batches():
            for key, rows in runs(table["key"]):
                yield key, take(table, rows)
