"""One row for each neuron. Every other table names a neuron by its row here, its number."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, xyz
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import id_keys, id_order
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.schema import NEURON_NUMBERS, NEURON_TEXTS


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A number is never reused: a removed neuron keeps its row, with `present` 0."""

    numbers: Table
    texts: dict[str, list[Any]]

    @classmethod
    def from_rows(cls, rows: list[dict[str, Any]]) -> "Catalogue":
        numbers = {name: np.array([row[name] for row in rows], np.int64) for name in NEURON_NUMBERS}
        return cls(numbers, {name: [row[name] for row in rows] for name in NEURON_TEXTS})

    def save(self, arrays: ArrayStore) -> dict[str, ContentHash]:
        return {"neurons": arrays.put(self.numbers), "names": arrays.put_json(self.texts)}

    def __len__(self) -> int:
        return len(self.texts["id"])

    @cached_property
    def ids(self) -> np.ndarray:
        return np.array(self.texts["id"], object)

    @cached_property
    def keys(self) -> np.ndarray:
        """A hash of each id, from which synapse and circuit ids derive."""
        return id_keys(self.ids)

    @cached_property
    def order(self) -> np.ndarray:
        """The numbers of the neurons that are present, in id order."""
        order = id_order(self.ids)
        return order[self.numbers["present"][order] > 0]

    @cached_property
    def ranks(self) -> np.ndarray:
        """Each number's place in `order`."""
        ranks = np.full(len(self), -1, np.int32)
        ranks[self.order] = np.arange(len(self.order))
        return ranks

    @cached_property
    def id_text(self) -> pa.Array:
        """The ids, by rank."""
        return pa.array(self.ids[self.order], pa.string())

    @cached_property
    def somata(self) -> np.ndarray:
        return xyz(self.numbers).astype(np.int32)

    @cached_property
    def has_soma(self) -> np.ndarray:
        return (self.numbers["has_soma"] > 0) & (self.numbers["present"] > 0)

    @cached_property
    def regions(self) -> list[str | None]:
        """The region that a file or a table gave, else the atlas's."""
        return [given or found for given, found in zip(self.texts["region"], self.texts["atlas_region"], strict=True)]

    @cached_property
    def _by_id(self) -> dict[str, int]:
        return {self.ids[number]: number for number in self.order.tolist()}

    def find(self, ids: Iterable[str]) -> np.ndarray:
        try:
            return np.array([self._by_id[str(id)] for id in ids], np.int64)
        except KeyError as error:
            remedy = "list them with: nanoatlas export STORE neurons"
            raise InputError(f"there is no neuron {error.args[0]!r}", remedy, code="unknown-neuron") from None

    def on_cable(self, terminals: Table) -> np.ndarray:
        """Which terminals are reached along parent links. The route to any other is a straight line."""
        return (terminals["node"] >= 0) & (self.numbers["linked"].take(terminals["neuron"]) > 0)

    def anchors(self, terminals: Table) -> np.ndarray:
        """Where the last leg of the route to each terminal starts: its node, else the soma, else itself."""
        neurons = terminals["neuron"]
        straight = ~self.on_cable(terminals) & self.has_soma.take(neurons)
        if straight.all():
            return self.somata.take(neurons, axis=0)
        anchors = np.stack([terminals[a] + terminals["d" + a] for a in "xyz"], axis=1, dtype=np.int32)
        return np.where(straight[:, None], self.somata.take(neurons, axis=0), anchors) if straight.any() else anchors
