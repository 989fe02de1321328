"""Snapshots that a reader derives from a stored one, without writing to the store."""

from collections.abc import Collection
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nanoatlas.core.columns import Table, size, take
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.changes import KEYS_IN_CHANGES
from nanoatlas.store.confidence import confidence
from nanoatlas.store.scratch import Scratch
from nanoatlas.store.snapshot import Snapshot

_ROUTED: WeakKeyDictionary[Snapshot, Snapshot] = WeakKeyDictionary()


def filter_by_confidence(snapshot: Snapshot, least: float) -> Snapshot:
    """Return the snapshot as if it had no synapses below this confidence. Nothing is read yet."""
    if snapshot.manifest["pairing"]["rule"] == "given":  # its synapses are certain
        return Snapshot(snapshot.arrays, snapshot.manifest | {"min_confidence": least})
    return ConfidentSnapshot(snapshot, least)


def with_route_lengths(snapshot: Snapshot) -> Snapshot:
    """Return the snapshot with the length, flags and tracts of every circuit.

    Edits of a large store leave those for later, and then this takes one pass over the synapses.
    """
    if not snapshot.refs.get("changes") or isinstance(snapshot, ConfidentSnapshot):
        return snapshot
    if snapshot not in _ROUTED:
        _ROUTED[snapshot] = _summed_anew(snapshot, 0)
    return _ROUTED[snapshot]


def _summed_anew(snapshot: Snapshot, least: float) -> Snapshot:
    from nanoatlas.pipelines.reconnect import reconnect  # it loads dask, which most readers never need

    view = reconnect(Snapshot(Scratch(snapshot.arrays), snapshot.manifest), least)
    return Snapshot(view.arrays, view.manifest | {"totals": view.totals()})


class ConfidentSnapshot(Snapshot):
    """Filters each block's synapses as it is read. Circuits and totals take one pass, when they are first asked for."""

    def __init__(self, stored: Snapshot, least: float) -> None:
        super().__init__(stored.arrays, stored.manifest | {"min_confidence": least})
        self._stored = Snapshot(stored.arrays, stored.manifest)
        self._stored.cache = self.cache
        self._least = least

    @cached_property
    def catalogue(self) -> Catalogue:
        return self._stored.catalogue

    def block(self, name: str, block: int, keep: bool = True, columns: Collection[str] | None = None) -> Table:
        table = super().block(name, block, keep, columns)
        return take(table, self._confident_rows(block)) if name == "synapses" else table

    def group(self, name: str, group: int, keep: bool = True, columns: Collection[str] | None = None) -> Table:
        source = self._summed if name in KEYS_IN_CHANGES else self._stored
        return source.group(name, group, keep, columns)

    def count_synapses(self, blocks: np.ndarray) -> int:
        return sum(size(self.block("synapses", block, False, ["pre"])) for block in blocks.tolist())

    def totals(self) -> dict[str, Any]:
        return self._summed.totals()

    @cached_property
    def _summed(self) -> Snapshot:
        return _summed_anew(self._stored, self._least)

    def _confident_rows(self, block: int) -> np.ndarray:
        def load() -> Table:
            synapses = self._stored.synapses(block, keep=False)
            return {"is_confident": confidence(self.manifest["pairing"], synapses) / 100 >= self._least}

        return self.cache.get(("confident", block), load)["is_confident"]
