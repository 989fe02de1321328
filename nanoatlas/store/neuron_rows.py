"""The rows that some neurons have in the tables of their groups and blocks."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from nanoatlas.core.columns import Table, concat, distinct, rows_by_value, size, sorted_by, spans, take
from nanoatlas.core.cores import threads
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.schema import NODE, SIDES, TERMINAL
from nanoatlas.store.snapshot import Snapshot

BATCH_ROWS = 2**21  # nodes and terminals that are held at a time


def group_rows(
    snapshot: Snapshot, name: str, numbers: np.ndarray, columns: Collection[str] | None = None
) -> Iterator[Table]:
    """Yield these neurons' rows in one of the GROUP_TABLES, a group at a time."""
    numbers = distinct(np.asarray(numbers, np.int32))
    for group, own in rows_by_value(snapshot.catalogue.group_of(numbers)):
        yield rows_of_neurons(snapshot.group(name, group, columns=columns), numbers[own])


def rows_of_neurons(table: Table, numbers: np.ndarray) -> Table:
    """Return the rows that some neurons have in a group's table. Their numbers are distinct and ascending."""
    rows = spans(table["neuron"], numbers)
    return table if len(rows) == size(table) else take(table, rows)


def blocks_of(snapshot: Snapshot, numbers: np.ndarray) -> np.ndarray:
    """Return the blocks that hold terminals or cable of these neurons."""
    blocks = [places["block"] for places in group_rows(snapshot, "places", numbers)]
    return distinct(np.concatenate([np.zeros(0, np.int32), *blocks]))


def load_nodes(snapshot: Snapshot, numbers: np.ndarray) -> Table:
    """Return the nodes of these neurons, by neuron."""
    return sorted_by(concat([NODE.empty(), *group_rows(snapshot, "nodes", numbers)]), "neuron")


def load_terminals(snapshot: Snapshot, numbers: np.ndarray) -> Table:
    """Return the terminals of these neurons by neuron and id, with the column `pre`. Only their blocks are read."""
    numbers = distinct(np.asarray(numbers, np.int32))
    wanted = NumberSet(numbers, len(snapshot.catalogue))

    def in_block(block: int) -> list[Table]:
        tables = []
        for side in SIDES:
            rows = np.flatnonzero(wanted.contains(snapshot.block(side, block, columns=["neuron"])["neuron"]))
            if len(rows):
                tables.append(take(snapshot.block(side, block), rows) | {"pre": np.full(len(rows), side == "pre")})
        return tables

    parts = [TERMINAL.empty() | {"pre": np.zeros(0, bool)}]
    with ThreadPoolExecutor(threads()) as pool:
        for tables in pool.map(in_block, blocks_of(snapshot, numbers).tolist()):
            parts += tables
    return sorted_by(concat(parts), "neuron", "id")


def in_batches(snapshot: Snapshot, numbers: np.ndarray) -> list[np.ndarray]:
    """Return these numbers cut into batches whose nodes and terminals fit into memory."""
    rows = np.zeros(len(numbers), np.int64)
    for name in ("nodes", *SIDES):
        rows += snapshot.catalogue.column(name, numbers)
    batch_of = np.cumsum(rows) // BATCH_ROWS
    return np.split(numbers, np.flatnonzero(np.diff(batch_of)) + 1)
