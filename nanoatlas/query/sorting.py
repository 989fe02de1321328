"""Putting rows into the id order of their neurons: in memory if they are few, and else through temporary files."""

import tempfile
from collections.abc import Iterable, Iterator

import numpy as np

from nanoatlas.core.columns import Table, concat, order_by, size, take
from nanoatlas.core.lookup import count_not_above
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.shuffle import ShufflePart, by_destination, collect, spill

SORT_ROWS = 2**20  # in memory at a time
_NODES_PER_SYNAPSE = 8  # a rough guess, for the rules that make their own terminals


def in_id_order(catalogue: Catalogue, tables: Iterable[Table], keys: tuple[str, ...]) -> Iterator[Table]:
    """Yield the rows of the tables, sorted. At least one table must come in, and at least one comes out.

    Args:
        catalogue: The neurons.
        tables: Synapses or circuits.
        keys: The columns of the presynaptic and the postsynaptic neuron, and then any that break ties.
    """
    with tempfile.TemporaryDirectory(prefix="nanoatlas-") as folder:
        arrays = ArrayStore(folder)
        parts: list[ShufflePart] = []
        bounds = None
        for table, is_all in _gathered(tables):
            if is_all:
                yield _sorted(catalogue, table, keys)
                return
            bounds = _share_bounds(catalogue) if bounds is None else bounds
            parts += spill(arrays, table, count_not_above(bounds, catalogue.ranks_of(table[keys[0]])))
        for _, share in sorted(by_destination(parts).items()):
            yield _sorted(catalogue, collect(arrays, share), keys)


def _gathered(tables: Iterable[Table]) -> Iterator[tuple[Table, bool]]:
    """Yield the rows in large tables, and whether that table has them all."""
    held = []
    rows = 0
    is_first = True
    for table in tables:
        held.append(table)
        rows += size(table)
        if rows > 2 * SORT_ROWS:
            yield concat(held), False
            held = [take(table, slice(0))]
            rows = 0
            is_first = False
    yield concat(held), is_first


def _sorted(catalogue: Catalogue, table: Table, keys: tuple[str, ...]) -> Table:
    ranks = [catalogue.ranks_of(table[key]) for key in keys[:2]]
    ties = [table[key] for key in keys[2:]]
    return take(table, order_by(*ranks, *ties))


def _share_bounds(catalogue: Catalogue) -> np.ndarray:
    """Return ranks that cut the neurons into shares of about SORT_ROWS outgoing synapses."""
    bounds = []
    so_far = 0
    for numbers in catalogue.batches():
        outputs = catalogue.column("pre", numbers) + catalogue.column("nodes", numbers) // _NODES_PER_SYNAPSE
        running_total = so_far + np.cumsum(outputs, dtype=np.int64)
        starts_share = np.diff(running_total // SORT_ROWS, prepend=so_far // SORT_ROWS) > 0
        bounds.append(catalogue.ranks_of(numbers[starts_share]))
        so_far += int(outputs.sum())
    return np.concatenate(bounds)
