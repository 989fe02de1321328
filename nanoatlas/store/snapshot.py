"""One version of a store, for reading. Stages read the version that they are building through this too."""

import json
import os
import pickle
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, size, take, xyz
from nanoatlas.macro.atlas import Macro
from nanoatlas.spatial.probes import OUTSIDE, Probe
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.cache import Cache
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.changes import VIEWS, with_changes
from nanoatlas.store.schema import BLOCK_TABLES, GROUP_TABLES, NEURON_NUMBERS
from nanoatlas.store.versions import Manifest

READER_CACHE = 3 * 2**29
WORKER_CACHE = 2**28


class Synapses(NamedTuple):
    """Row i of each table is one synapse: its two terminals, and its own columns."""

    pre: Table
    post: Table
    own: Table

    def take(self, rows: np.ndarray) -> "Synapses":
        return Synapses(*(take(table, rows) for table in self))


class Snapshot:
    def __init__(self, arrays: ArrayStore, manifest: Manifest, cache: int = READER_CACHE) -> None:
        self.arrays, self.manifest, self.cache = arrays, manifest, Cache(cache)
        self.routed: Snapshot | None = None  # kept here by `views.routed`
        self._bounds: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def __reduce__(self) -> tuple:
        return _on_worker, (pickle.dumps(self.arrays), json.dumps(self.manifest))

    @property
    def refs(self) -> dict[str, ContentHash]:
        return self.manifest["pieces"]

    def with_pieces(self, **refs: ContentHash) -> "Snapshot":
        """A draft of the next version. Pieces never change, so it shares this one's cache."""
        draft = Snapshot(self.arrays, self.manifest | {"pieces": self.refs | refs})
        draft.cache = self.cache
        return draft

    @cached_property
    def catalogue(self) -> Catalogue:
        numbers = self.arrays.get(self.refs["neurons"]) or blank(*NEURON_NUMBERS)
        return Catalogue(numbers, self.arrays.get_json(self.refs["names"]))

    @cached_property
    def macro(self) -> Macro:
        return Macro.restore(self.arrays.get_json(self.refs["macro"]))

    @cached_property
    def partition(self) -> Table:
        return self.arrays.get(self.refs["partition"])

    @cached_property
    def blocks(self) -> Table:
        """A row for each block: the refs of its tables, their counts, and its boxes."""
        return self.arrays.get(self.refs["blocks"])

    @cached_property
    def groups(self) -> Table:
        """A row for each group of neurons: the refs of its tables, and their counts."""
        return self.arrays.get(self.refs["groups"])

    def _table(self, ref: ContentHash, columns: tuple[str, ...], keep: bool) -> Table:
        if not ref:
            return blank(*columns)
        return self.cache.get(ref, lambda: self.arrays.get(ref)) if keep else self.arrays.get(ref)

    def block(self, name: str, block: int, keep: bool = True) -> Table:
        """One of the BLOCK_TABLES. Without `keep` it bypasses the cache, for callers that cache what they derive."""
        return self._table(int(self.blocks[name][block]), BLOCK_TABLES[name], keep)

    def group(self, name: str, group: int, keep: bool = True) -> Table:
        """One of the GROUP_TABLES. Each is sorted by its first columns, `neuron` leading.

        While there are `changes`, circuits come without their routes: see `nanoatlas.query.views.routed`.
        """
        ref, changes = int(self.groups[name][group]), self.refs.get("changes")
        if not changes or name not in VIEWS:
            return self._table(ref, GROUP_TABLES[name], keep)

        def load() -> Table:
            table, own = self._table(ref, GROUP_TABLES[name], False), self.catalogue.numbers["group"] == group
            return with_changes(name, table, self._table(changes, (), True), own)

        return self.cache.get((name, group, ref, changes), load) if keep else load()

    def details(self, group: int) -> dict[str, dict[str, Any]]:
        """What few neurons have and no query needs, by neuron id."""
        return self.arrays.get_json(int(self.groups["details"][group]))

    @cached_property
    def synthetic(self) -> bool:
        """Whether it holds what `synth` made, which says so in a neuron's notes or a table's name."""
        if any("synthetic" in each.get("notes", ()) for each in self.details(0).values()):
            return True
        files = self.arrays.get_json(self.refs["inputs"])["files"] if self.refs.get("inputs") else ()
        return any(os.path.basename(file["name"]).startswith("synthetic-") for file in files)

    def bounds(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Every block's box around its "pre", "post", "cable", "synapses", "routes" or "sources".

        Sources are the presynaptic ends of its synapses. A box around nothing is inside out.
        """
        if name not in self._bounds:
            self._bounds[name] = xyz(self.blocks, f"{name}_low_"), xyz(self.blocks, f"{name}_high_")
        return self._bounds[name]

    @cached_property
    def extent(self) -> np.ndarray | None:
        """The lowest and the highest corner of all content, if there is any."""
        somata = self.catalogue.somata[self.catalogue.has_soma]
        lows, highs = zip(*map(self.bounds, ("pre", "post", "cable")), (somata, somata), strict=True)
        corners = np.array([np.concatenate(lows).min(axis=0), np.concatenate(highs).max(axis=0)])
        return corners if (corners[0] <= corners[1]).all() else None

    def verdicts(self, name: str, probe: Probe) -> np.ndarray:
        """OUTSIDE, BORDER or INSIDE for each block's box."""
        low, high = self.bounds(name)
        verdicts, filled = np.full(len(low), OUTSIDE, np.int8), np.flatnonzero(low[:, 0] <= high[:, 0])
        verdicts[filled] = probe.boxes(low.take(filled, axis=0), high.take(filled, axis=0))
        return verdicts

    def blocks_meeting(self, name: str, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        lows, highs = self.bounds(name)
        return np.flatnonzero(((lows <= high) & (highs >= low) & (lows <= highs)).all(axis=1))

    def synapses(self, block: int, keep: bool = True) -> Synapses:
        """The synapses whose postsynaptic terminal lies in a block."""
        own, guests = self.block("synapses", block, keep), self.block("guests", block, keep)
        ends = []
        for side in ("pre", "post"):
            terminals = self.block(side, block, keep) if size(own) else blank(*BLOCK_TABLES[side])
            ends.append(take(concat([terminals, guests]) if size(guests) else terminals, own[side]))
        return Synapses(ends[0], ends[1], {name: own[name] for name in own if name not in ("pre", "post")})

    def totals(self) -> dict[str, Any]:
        neurons = take(self.catalogue.numbers, self.catalogue.order)
        return {
            "neurons": size(neurons),
            "nodes": int(neurons["nodes"].sum()),
            "cable_um": int(neurons["cable_pm"].sum()) / 1e6,
            "pre_terminals": int(neurons["pre"].sum()),
            "post_terminals": int(neurons["post"].sum()),
            "guessed_terminals": int(self.blocks["guessed_count"].sum()),
            "paired_pre_terminals": int(self.groups["paired_pre_count"].sum()),
            "paired_post_terminals": int(self.blocks["paired_post_count"].sum()),
            "synapses": int(self.blocks["synapse_count"].sum()),
            "circuits": int(self.groups["circuit_count"].sum()),
        }


@lru_cache(maxsize=1)
def _on_worker(arrays: bytes, manifest: str) -> Snapshot:
    """The tasks of one stage share a snapshot, and so its decoded atlas and cache, within each process."""
    return Snapshot(pickle.loads(arrays), json.loads(manifest), WORKER_CACHE)
