"""One version of a store, for reading. The stages read the version that they are building through this too."""

import json
import os
import pickle
from collections.abc import Collection
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, blank, pick, size, take, take_from_both, without, xyz
from nanoatlas.macro.atlas import Macro
from nanoatlas.spatial.probes import OUTSIDE, Probe
from nanoatlas.store import format1, words
from nanoatlas.store.arrays import ArrayStore, ContentHash, parse_ref, ref_text
from nanoatlas.store.cache import Cache
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.changes import KEYS_IN_CHANGES, summed, with_changes
from nanoatlas.store.root import Manifest
from nanoatlas.store.schema import BLOCK_TABLES, GROUP_TABLES, SIDES, Schema

READER_CACHE = 3 * 2**29
WORKER_CACHE = 2**28


class Synapses(NamedTuple):
    """Row i of each table is one synapse: its two terminals, and the columns that are its own."""

    pre: Table
    post: Table
    own: Table

    def take(self, rows: np.ndarray) -> "Synapses":
        """Return some of the synapses."""
        return Synapses(take(self.pre, rows), take(self.post, rows), take(self.own, rows))


class Snapshot:
    """Reads the tables that one manifest names. Callers share its tables, and must not change them."""

    def __init__(self, arrays: ArrayStore, manifest: Manifest, cache: int = READER_CACHE) -> None:
        self.arrays = arrays
        self.manifest = manifest
        self.cache = Cache(cache)
        self.refs = {name: parse_ref(ref) for name, ref in manifest["pieces"].items()}
        self.format: int = manifest.get("format", 1)
        self._bounds: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def __reduce__(self) -> tuple:
        return _on_worker, (pickle.dumps(self.arrays), json.dumps(self.manifest))

    def with_pieces(self, **refs: ContentHash) -> "Snapshot":
        """Return a draft of the next version. Pieces never change, so it shares this one's cache."""
        pieces = {name: ref_text(ref) for name, ref in (self.refs | refs).items() if ref}
        return self.with_entries(pieces=pieces)

    def with_entries(self, **entries: Any) -> "Snapshot":
        """Return a draft with other entries in its manifest."""
        manifest = self.manifest | entries
        manifest.pop("totals", None)
        draft = Snapshot(self.arrays, manifest)
        draft.cache = self.cache
        if "catalogue" in vars(self) and draft.refs.get("catalogue") == self.refs.get("catalogue"):
            draft.catalogue = self.catalogue
        return draft

    # The indexes.

    @cached_property
    def catalogue(self) -> Catalogue:
        if self.format == 1:
            return format1.Format1Catalogue(self.arrays, self.refs, self.cache)
        group_starts = self.arrays.get(self.refs["groups"], ["first_neuron"])["first_neuron"]
        return Catalogue(self.arrays, self.refs, group_starts, self.cache)

    @cached_property
    def macro(self) -> Macro:
        return Macro.restore(self.arrays.get_json(self.refs["macro"]))

    @cached_property
    def partition(self) -> Table:
        """The k-d tree that divides space into blocks."""
        return self.read("partition")

    @cached_property
    def blocks(self) -> Table:
        """A row for each block: the refs of its tables, their counts, and its boxes."""
        return self.read("blocks")

    @cached_property
    def groups(self) -> Table:
        """A row for each group of neurons: its first number, the refs of its tables, and their counts."""
        return self.read("groups")

    def read(self, name: str) -> Table:
        """Return a table that the manifest names, or {} if it names none."""
        return self._decode(self.refs.get(name, 0), None)

    def user_columns(self, table: str) -> dict[str, pa.DataType]:
        """Return the names and types of the users' columns of "neurons" or of "synapses", in their order."""
        listed = self.manifest.get("columns", {}).get(table, [])
        return {name: words.TYPES[kind] for name, kind in listed}

    # The tables of blocks and groups.

    def block(self, name: str, block: int, keep: bool = True, columns: Collection[str] | None = None) -> Table:
        """Return one of the BLOCK_TABLES.

        Args:
            name: Which table.
            block: The block's number.
            keep: Whether to cache it. Callers that cache what they derive from it need not.
            columns: The columns to decode, if not all. An optional one is left out if the table lacks it.
        """
        return self._table(int(self.blocks[name][block]), BLOCK_TABLES[name], keep, columns)

    def group(self, name: str, group: int, keep: bool = True, columns: Collection[str] | None = None) -> Table:
        """Return one of the GROUP_TABLES, as `block` does. It is sorted by its first columns, and always has `neuron`.

        While there are `changes`, circuits come without their routes: see `query.views.with_route_lengths`.
        """
        if name == "inputs" and name not in self.groups:  # format 1
            return summed([self.group("afferent", group, keep)], "neuron")
        changes = self.refs.get("changes", 0) if name in KEYS_IN_CHANGES else 0
        if changes:
            columns = (*KEYS_IN_CHANGES[name], "synapses")
        ref = int(self.groups[name][group])
        first_neuron = self.first_neuron(group)

        def load() -> Table:
            wanted = None if columns is None else {"neuron", *columns}
            table = dict(self._table(ref, GROUP_TABLES[name], False, wanted))
            table["neuron"] = table["neuron"] + first_neuron
            return with_changes(name, table, self._changes_of(name, group)) if changes else table

        key = (name, group, first_neuron, ref, changes, None if columns is None else tuple(columns))
        return self.cache.get(key, load) if keep else load()

    def first_neuron(self, group: int) -> int:
        """Return the number from which a group's stored tables count their neurons."""
        return 0 if self.format == 1 else int(self.groups["first_neuron"][group])

    def put_group_table(self, name: str, group: int, table: Table) -> ContentHash:
        """Store one of the GROUP_TABLES as `group` reads it."""
        table = GROUP_TABLES[name].check(table)
        return self.arrays.put(table | {"neuron": table["neuron"] - self.first_neuron(group)})

    def details(self, group: int) -> dict[str, dict[str, Any]]:
        """Return what few neurons have and no query needs, by neuron id."""
        ref = int(self.groups["details"][group])
        return self.arrays.get_json(ref) if ref else {}

    def synapses(self, block: int, keep: bool = True, rows: np.ndarray | None = None) -> Synapses:
        """Return the synapses that a block owns, or some of them. As a rule it holds their postsynaptic terminal."""
        own = self.block("synapses", block, keep)
        if rows is not None:
            own = take(own, rows)
        pre = self.synapse_ends(block, "pre", own["pre"], keep)
        post = self.synapse_ends(block, "post", own["post"], keep)
        return Synapses(pre, post, without(own, *SIDES))

    def synapse_ends(
        self, block: int, side: str, rows: np.ndarray, keep: bool = True, columns: Collection[str] | None = None
    ) -> Table:
        """Return the terminals that some of a block's synapses name on one side, whether its own or of its halo."""
        if not len(rows):
            return self._table(0, BLOCK_TABLES[side], keep, columns)
        own = self.block(side, block, keep, columns)
        if rows.max() < self.blocks[f"{side}_count"][block]:
            return own if _is_every_row(rows, own) else take(own, rows)
        return take_from_both(own, self.block("halo_terminals", block, keep, columns), rows)

    def count_synapses(self, blocks: np.ndarray) -> int:
        """Return how many synapses these blocks own."""
        return int(self.blocks["synapse_count"][blocks].sum())

    def _table(self, ref: ContentHash, schema: Schema, keep: bool, columns: Collection[str] | None) -> Table:
        if not ref:
            return schema.empty() if columns is None else blank(*columns)
        if columns is None:
            return self.cache.get(ref, lambda: self._decode(ref, None)) if keep else self._decode(ref, None)
        held = self.cache.find(ref) or self.cache.find((ref, "columns")) or {}
        missing = [name for name in columns if name not in held]
        if missing and ref not in self.cache:
            held = held | self._decode(ref, missing)
            if keep:
                self.cache.add((ref, "columns"), held)
        return pick(held, *(name for name in columns if name in held))

    def _decode(self, ref: ContentHash, columns: Collection[str] | None) -> Table:
        if self.format > 1:
            return self.arrays.get(ref, columns)
        if columns is not None:
            columns = [*columns, *(format1.OLD_NAMES.get(name, name) for name in columns)]
        return format1.with_new_names(self.arrays.get(ref, columns))

    def _changes_of(self, name: str, group: int) -> Table:
        """Return the changes that count in one table of one group."""
        changes = self.cache.get(self.refs["changes"], lambda: self.read("changes"))
        side = KEYS_IN_CHANGES[name]["neuron"]
        key = (self.refs["changes"], self.refs["groups"], side)
        groups = self.cache.get(key, lambda: {"group": self.catalogue.group_of(changes[side])})
        return take(changes, groups["group"] == group)

    # Space.

    def bounds(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of every block's box around its "pre", "post", "cable", "synapses", "routes" or "sources".

        Sources are the presynaptic terminals of its synapses. A box around nothing is inside out.
        """
        if name not in self._bounds:
            self._bounds[name] = xyz(self.blocks, f"{name}_low_"), xyz(self.blocks, f"{name}_high_")
        return self._bounds[name]

    @cached_property
    def extent(self) -> np.ndarray | None:
        """The lowest and the highest corner of all content, if there is any."""
        somata = xyz(self.catalogue.soma_table)
        boxes = [self.bounds(name) for name in ("pre", "post", "cable")]
        low = np.concatenate([somata, *(lows for lows, _ in boxes)]).min(axis=0)
        high = np.concatenate([somata, *(highs for _, highs in boxes)]).max(axis=0)
        return np.array([low, high]) if (low <= high).all() else None

    def classify_blocks(self, name: str, probe: Probe) -> np.ndarray:
        """Return OUTSIDE, BORDER or INSIDE for each block's box of that name."""
        lows, highs = self.bounds(name)
        filled = np.flatnonzero(lows[:, 0] <= highs[:, 0])
        classes = np.full(len(lows), OUTSIDE, np.int8)
        if len(filled):
            classes[filled] = probe.boxes(lows.take(filled, axis=0), highs.take(filled, axis=0))
        return classes

    def blocks_meeting(self, name: str, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the blocks whose box of that name meets the box from `low` to `high`."""
        meets = self.blocks[f"{name}_low_x"] <= self.blocks[f"{name}_high_x"]
        for place, axis in enumerate("xyz"):
            meets &= self.blocks[f"{name}_low_{axis}"] <= high[place]
            meets &= self.blocks[f"{name}_high_{axis}"] >= low[place]
        return np.flatnonzero(meets)

    # The whole.

    @cached_property
    def synthetic(self) -> bool:
        """Whether it holds what `synth` made, which says so in a neuron's notes or a table's name."""
        for group in self.catalogue.group_of(self.catalogue.cells[:1]).tolist():
            if any("synthetic" in details.get("notes", ()) for details in self.details(group).values()):
                return True
        files = self.arrays.get_json(self.refs["inputs"])["files"] if self.refs.get("inputs") else ()
        return any(os.path.basename(file["name"]).startswith("synthetic-") for file in files)

    @property
    def has_known_pairs(self) -> bool:
        """Whether the input named any terminal's partner."""
        return bool(self.blocks["known_count"].any())

    @property
    def has_listed_pairs(self) -> bool:
        """Whether any known partner came from a synapse table, and not from a connector id."""
        if self.format == 1:
            return self.manifest["pairing"]["rule"] == "given"
        return bool(self.blocks["listed_pair_count"].any())

    def totals(self) -> dict[str, Any]:
        """Return the counts that `nanoatlas info` prints."""
        if "cells" in self.manifest.get("totals", ()):
            return self.manifest["totals"]
        catalogue = self.catalogue
        totals = {
            "neurons": catalogue.total("present_sum"),
            "cells": catalogue.total("cell_count"),
            "fragments": catalogue.total("present_sum") - catalogue.total("cell_count"),
            "nodes": catalogue.total("nodes_sum"),
            "cable_um": catalogue.total("cable_pm_sum") / 1e6,
            "pre_terminals": catalogue.total("pre_sum"),
            "post_terminals": catalogue.total("post_sum"),
            "guessed_terminals": int(self.blocks["guessed_count"].sum()),
            "paired_pre_terminals": int(self.groups["paired_pre_count"].sum()),
            "paired_post_terminals": int(self.blocks["paired_post_count"].sum()),
            "synapses": int(self.blocks["synapse_count"].sum()),
            "circuits": int(self.groups["circuit_count"].sum()),
        }
        if "known_pair_count" in self.blocks and self.manifest["pairing"]["rule"] != "given":
            known_pairs = int(self.blocks["known_pair_count"].sum())
            if known_pairs:
                totals["known_pairs"] = known_pairs
                totals["known_pairs_kept"] = int(self.blocks["kept_pair_count"].sum())
        return totals

    @property
    def block_count(self) -> int:
        return size(self.blocks)


def _is_every_row(rows: np.ndarray, table: Table) -> bool:
    """Where partners were given, the synapses of a block are its postsynaptic terminals, row for row."""
    return len(rows) == size(table) and bool((rows[1:] > rows[:-1]).all())


@lru_cache(maxsize=1)
def _on_worker(arrays: bytes, manifest: str) -> Snapshot:
    """The tasks of one stage share a snapshot, and so its decoded atlas and cache, within each process."""
    return Snapshot(pickle.loads(arrays), json.loads(manifest), WORKER_CACHE)
