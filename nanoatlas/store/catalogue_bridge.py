"""Attributes with an entry for every neuron, for the readers that have not moved to the catalogue's methods yet."""

from functools import cached_property
from typing import Any

import numpy as np

from nanoatlas.core.columns import xyz


class EarlierAttributes:
    @cached_property
    def _all(self: Any) -> Any:
        return np.arange(len(self))

    @cached_property
    def numbers(self: Any) -> Any:
        names = ("present", "linked", "has_soma", "x", "y", "z", "diameter", "nodes", "cable_pm", "pre", "post")
        table = {name: self.column(name, self._all) for name in names}
        return table | {"group": self.group_of(self._all), "soma_last": self.column("soma_subtree_end", self._all)}

    @cached_property
    def texts(self: Any) -> Any:
        names = ("type", "subtype", "region", "atlas_region", "shape")
        return {"id": self.ids.tolist()} | {name: self.label(name, self._all).to_pylist() for name in names}

    @cached_property
    def ids(self: Any) -> Any:
        return np.array(self.ids_of(self._all).to_pylist(), object)

    @cached_property
    def keys(self: Any) -> Any:
        return self.keys_of(self._all)

    @cached_property
    def ranks(self: Any) -> Any:
        ranks = np.full(len(self), -1, np.int32)
        ranks[self.order] = np.arange(len(self.order))
        return ranks

    @cached_property
    def id_text(self: Any) -> Any:
        return self.ids_of(self.order)

    @cached_property
    def somata(self: Any) -> Any:
        return xyz(self.numbers).astype(np.int32)

    @cached_property
    def has_soma(self: Any) -> Any:
        return self.numbers["has_soma"] > 0

    @cached_property
    def regions(self: Any) -> Any:
        return self.regions_of(self._all).to_pylist()


NEURON_NUMBERS = ("present", "group", "linked", "has_soma", "x", "y", "z", "diameter", "nodes", "soma_last")
NEURON_NUMBERS += ("cable_pm", "pre", "post")
NEURON_TEXTS = ("id", "type", "subtype", "region", "atlas_region", "shape")


def save_rows(arrays: Any, rows: Any) -> Any:
    numbers = {name: np.array([row[name] for row in rows], np.int64) for name in NEURON_NUMBERS}
    return save(arrays, numbers, {name: [row[name] for row in rows] for name in NEURON_TEXTS})


def save(arrays: Any, numbers: Any, texts: Any) -> Any:
    return {"neurons": arrays.put(numbers), "names": arrays.put_json(texts)}
