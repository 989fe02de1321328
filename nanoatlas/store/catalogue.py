"""One row for each neuron. Every other table names a neuron by its row here, its number."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, concat, order_by, rows_by_value, runs, take, xyz
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import id_keys, id_order, id_text, is_plain_number, joined_ids, narrowest_ids
from nanoatlas.core.lookup import count_not_above, find_rows
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.cache import Cache
from nanoatlas.store.catalogue_parts import (
    FRAGMENT_VALUES,
    LABELS,
    CatalogueHeader,
    joined_labels,
)
from nanoatlas.store.id_ranges import IdRanges
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.schema import CELL, USER


class Catalogue:
    """The neurons of one version. Methods take arrays of neuron numbers, and read only the parts that hold them.

    A build numbers neurons in id order, and edits add theirs at the end. A number is never reused: a removed neuron
    keeps its row, with `present` 0. What only cells have, and all labels, are held whole once they are needed.
    """

    def __init__(
        self, arrays: ArrayStore, refs: dict[str, ContentHash], group_starts: np.ndarray, cache: Cache
    ) -> None:
        self.arrays = arrays
        self._group_starts = group_starts
        self.index = arrays.get(refs["catalogue"])
        self._refs = refs
        self._cache = cache
        self._count = int(self.index["count"].sum())

    def __len__(self) -> int:
        return self._count

    @cached_property
    def header(self) -> CatalogueHeader:
        return CatalogueHeader(**self.arrays.get_json(self._refs["catalogue_header"]))

    @property
    def part_size(self) -> int:
        return self.header.part_size

    def total(self, name: str) -> int:
        """Return the sum of a column of the index over all parts."""
        return int(self.index[name].sum())

    def numbers_in(self, part: int) -> np.ndarray:
        """Return all numbers of one part, those of removed neurons too."""
        return np.arange(part * self.part_size, min((part + 1) * self.part_size, len(self)), dtype=np.int32)

    def group_of(self, numbers: np.ndarray) -> np.ndarray:
        """Return the group that holds the nodes and circuits of each neuron."""
        return count_not_above(self._group_starts[1:], np.asarray(numbers))

    # Ids and numbers.

    def ids_of(self, numbers: np.ndarray) -> pa.Array:
        """Return the ids of these neurons, as text."""
        return id_text(self.narrow_ids_of(numbers))

    def narrow_ids_of(self, numbers: np.ndarray) -> pa.Array:
        """Return the ids of these neurons: as int64 if their parts hold them so, and else as text."""
        numbers = np.asarray(numbers, np.int64)
        if len(self.index["count"]) == 1 and self.index["ids"][0]:
            return self._text_ids(0).take(numbers)
        plain = self.index["id_base"].take(numbers // self.part_size).astype(np.int64)
        has_text_ids = self.index["ids"].tolist()
        texts = []
        text_rows = []
        for part, rows, places in self._by_part(numbers):
            if has_text_ids[part]:
                texts.append(self._text_ids(part).take(places))
                text_rows.append(rows)
            else:
                plain[rows] += self._part_column(part, "id_offset").take(places)
        if not texts:
            return pa.array(plain)
        rows = np.concatenate(text_rows)
        sources = np.arange(len(numbers))
        sources[rows] = len(numbers) + np.arange(len(rows))
        return joined_ids([pa.array(plain), *texts]).take(sources)

    def keys_of(self, numbers: np.ndarray) -> np.ndarray:
        """Return the hash of each neuron's id, from which the ids of synapses and circuits derive."""
        if len(self) <= self.part_size:
            return self._first_part_keys.take(numbers)
        is_cell = self.is_cell(numbers)
        keys = np.empty(len(numbers), np.int64)
        keys[is_cell] = self._cell_keys.take(self._cell_set.places(numbers[is_cell]))
        keys[~is_cell] = id_keys(self.narrow_ids_of(numbers[~is_cell]))
        return keys

    def lookup(self, ids: Iterable[str] | pa.Array, removed: bool = False) -> np.ndarray:
        """Return the number of each id, or -1. With `removed`, neurons that are no longer present count too."""
        if not isinstance(ids, pa.Array):
            ids = pa.array([str(id).encode(errors="replace") for id in ids], pa.string())
        encoded = pc.dictionary_encode(narrowest_ids(ids))
        wanted = encoded.dictionary
        numbers = np.full(len(wanted), -1, np.int64)
        for part, rows in rows_by_value(self._part_ranges.locate(wanted)):
            numbers[rows] = self._lookup_in(part, wanted.take(rows))
        if self.header.sorted_count < len(self):
            for part in range(self.header.sorted_count // self.part_size, len(self.index["count"])):
                numbers = np.maximum(numbers, self._lookup_in(part, wanted))
        if not removed:
            numbers = self._unless_removed(numbers)
        return numbers[encoded.indices.to_numpy()]

    def find(self, ids: Iterable[str]) -> np.ndarray:
        """Return the number of each id, or raise InputError for one that the store lacks."""
        ids = list(ids)
        numbers = self.lookup(ids)
        if (numbers < 0).any():
            unknown = str(ids[numbers.argmin()])
            remedy = "list them with: nanoatlas export STORE neurons"
            raise InputError(f"there is no neuron {unknown!r}", remedy, code="unknown-neuron")
        return numbers

    def numbers_of_keys(self, keys: np.ndarray) -> np.ndarray:
        """Return the number of the neuron with each key, or -1. Any key but a cell's takes a pass over all ids."""
        rows, _ = find_rows(self._cell_keys, keys)
        numbers = np.append(self.cell_table["neuron"], -1)[rows]
        for part in range(len(self.index["count"])):
            missing = np.flatnonzero(numbers < 0)
            if not len(missing):
                break
            own = self.numbers_in(part)
            rows, _ = find_rows(self.keys_of(own), keys[missing])
            numbers[missing] = np.append(own, -1)[rows]
        return self._unless_removed(numbers).astype(np.int32)

    # Id order.

    def ranks_of(self, numbers: np.ndarray) -> np.ndarray:
        """Return numbers that sort as the ids of these neurons do."""
        sorted_count = self.header.sorted_count
        if sorted_count == len(self):
            return numbers.astype(np.int32, copy=False)
        preceding, added_ranks = self._added
        ranks = numbers + preceding.searchsorted(numbers, "right")
        is_added = numbers >= sorted_count
        ranks[is_added] = added_ranks[numbers[is_added] - sorted_count]
        return ranks.astype(np.int32)

    def in_id_order(self, numbers: np.ndarray) -> np.ndarray:
        """Return these numbers in the order of their ids."""
        return numbers[order_by(self.ranks_of(numbers))]

    def batches(self) -> Iterator[np.ndarray]:
        """Yield the numbers of all neurons that are present, in id order, about a part at a time."""
        sorted_count = self.header.sorted_count
        added = np.arange(sorted_count, len(self), dtype=np.int32)
        homes = np.minimum(self.preceding_added, max(sorted_count - 1, 0)) // self.part_size
        for part in range(max(sorted_count - 1, 0) // self.part_size + 1):
            numbers = self.numbers_in(part)
            if len(added):
                numbers = self.in_id_order(np.concatenate([numbers[numbers < sorted_count], added[homes == part]]))
            if self.total("present_sum") < len(self):
                numbers = numbers[self.column("present", numbers) > 0]
            yield numbers

    @cached_property
    def order(self) -> np.ndarray:
        """The numbers of all neurons that are present, in id order."""
        return np.concatenate(list(self.batches()))

    @cached_property
    def preceding_added(self) -> np.ndarray:
        """For each neuron that an edit added, how many of the sorted neurons precede it in id order."""
        return self.arrays.get(self._refs.get("added", 0)).get("preceding", np.zeros(0, np.int32))

    def count_preceding(self, ids: pa.Array) -> np.ndarray:
        """Return how many of the sorted neurons precede each of some ids that are not among them."""
        counts = np.zeros(len(ids), np.int32)
        for part, rows in rows_by_value(self._part_ranges.locate(narrowest_ids(ids))):
            numbers = self.numbers_in(part)
            numbers = numbers[numbers < self.header.sorted_count]
            order = id_order(joined_ids([self.narrow_ids_of(numbers), narrowest_ids(ids.take(rows))]))
            is_new = order >= len(numbers)
            counts[rows[order[is_new] - len(numbers)]] = part * self.part_size + np.cumsum(~is_new)[is_new]
        return counts

    # Cells.

    @cached_property
    def cell_table(self) -> Table:
        """The CELL columns of all cells, by number."""
        return concat([CELL.empty(), *(self.arrays.get(ref) for ref in self.index["cells"].tolist() if ref)])

    @cached_property
    def cells(self) -> np.ndarray:
        """The numbers of the neurons with a soma, cable or type, in id order. All others are fragments."""
        return self.in_id_order(self.cell_table["neuron"])

    @cached_property
    def soma_table(self) -> Table:
        """The CELL columns of the cells with a soma, by number."""
        return take(self.cell_table, self.cell_table["has_soma"] > 0)

    def is_cell(self, numbers: np.ndarray) -> np.ndarray:
        """Mark the neurons that are cells."""
        return self._cell_set.contains(numbers)

    def column(self, name: str, numbers: np.ndarray) -> np.ndarray:
        """Return a column of NEURON or CELL for these neurons."""
        if name in FRAGMENT_VALUES:
            return self.cell_columns(numbers, name)[name]
        values = np.empty(len(numbers), np.int32)
        for part, rows, places in self._by_part(numbers):
            values[rows] = self._part_column(part, name).take(places)
        return values

    def cell_columns(self, numbers: np.ndarray, *names: str) -> Table:
        """Return some columns of CELL for these neurons, with FRAGMENT_VALUES for those that are fragments."""
        rows = np.flatnonzero(self.is_cell(numbers))
        if len(rows) == len(numbers):
            return take({name: self.cell_table[name] for name in names}, self._cell_set.places(numbers))
        places = self._cell_set.places(numbers.take(rows)).astype(np.intp)
        table = {}
        for name in names:
            table[name] = np.full(len(numbers), FRAGMENT_VALUES.get(name, 0), self.cell_table[name].dtype)
            table[name][rows] = self.cell_table[name].take(places)
        return table

    def on_cable(self, terminals: Table) -> np.ndarray:
        """Mark the terminals that are reached along parent links. The route to any other is a straight line."""
        on_node = terminals["node"] >= 0
        if self._all_linked:
            return on_node
        return on_node & (self.cell_columns(terminals["neuron"], "linked")["linked"] > 0)

    def anchors(self, terminals: Table) -> np.ndarray:
        """Return where the last leg of the route to each terminal starts: at its node, else the soma, else itself."""
        return xyz(self.anchor_table(terminals))

    def anchor_table(self, terminals: Table) -> Table:
        """Return the `anchors` as x, y and z, with the marks `on_cable` and `has_soma`."""
        somata = self.cell_columns(terminals["neuron"], "has_soma", *"xyz")
        anchors = {"on_cable": self.on_cable(terminals), "has_soma": somata["has_soma"] > 0}
        from_soma = anchors["has_soma"] & ~anchors["on_cable"]
        if from_soma.all():
            return somata | anchors
        for axis in "xyz":
            own = np.add(terminals[axis], terminals["d" + axis], dtype=np.int32)
            anchors[axis] = own + from_soma * (somata[axis] - own)
        return anchors

    # Labels.

    @cached_property
    def label_table(self) -> pa.Table:
        """The `neuron`, LABELS and users' columns of all neurons that have any, by number."""
        return joined_labels([self.arrays.get_arrow(ref) for ref in self.index["labels"].tolist() if ref])

    @cached_property
    def labelled(self) -> np.ndarray:
        """The numbers of the neurons that have a label other than the atlas's region, ascending."""
        return self.label_table["neuron"].to_numpy()

    def label(self, name: str, numbers: np.ndarray) -> pa.Array:
        """Return one of LABELS, "atlas_region" or a user's column for these neurons. It is null where unknown."""
        if name == "atlas_region":
            if not self.any_in_atlas:
                return pa.nulls(len(numbers), pa.string())
            return pa.array(self.header.regions, pa.string()).take(self.column(name, numbers))
        return self.stored_label(name if name in LABELS else USER + name, numbers)

    def stored_label(self, name: str, numbers: np.ndarray) -> pa.Array:
        """Return a column of `label_table` for these neurons."""
        if name not in self.label_table.column_names:
            return pa.nulls(len(numbers))
        numbers = np.asarray(numbers, np.int64)
        rows = pa.array(self._labelled_set.places(numbers), mask=~self._labelled_set.contains(numbers))
        return self.label_table[name].take(rows).combine_chunks()

    def regions_of(self, numbers: np.ndarray) -> pa.Array:
        """Return the region that a file or a table gave each neuron, or else the atlas's."""
        return pc.coalesce(self.label("region", numbers), self.label("atlas_region", numbers))

    @property
    def any_in_atlas(self) -> bool:
        """Whether any neuron lies in a region of the atlas."""
        return self.total("in_atlas_count") > 0

    # Reading parts.

    def _by_part(self, numbers: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each part, which of these neurons are in it, and their places there."""
        parts, places = np.divmod(numbers, self.part_size)
        order = order_by(parts)
        places = places.take(order)
        for part, rows in runs(parts.take(order)):
            yield part, order[rows], places[rows]

    def _part_column(self, part: int, name: str) -> np.ndarray:
        ref = int(self.index["neurons"][part])
        return self._cache.get((ref, name), lambda: self.arrays.get(ref, [name]))[name]

    def _text_ids(self, part: int) -> pa.Array:
        ref = int(self.index["ids"][part])
        return self._cache.get(ref, lambda: {"id": self.arrays.get_arrow(ref)["id"].combine_chunks()})["id"]

    def _lookup_in(self, part: int, wanted: pa.Array) -> np.ndarray:
        """The distinct ids that are wanted are hashed, and not the part's many."""
        if self.index["ids"][part]:
            places = pc.index_in(self._text_ids(part), id_text(wanted))
        else:
            if wanted.type != pa.int64():
                wanted = pc.if_else(is_plain_number(wanted), wanted, None).cast(pa.int64())
            own = self._part_column(part, "id_offset") + np.int64(self.index["id_base"][part])
            places = pc.index_in(pa.array(own), wanted)
        numbers = np.full(len(wanted), -1, np.int64)
        numbers[places.drop_null().to_numpy()] = part * self.part_size + np.flatnonzero(np.asarray(places.is_valid()))
        return numbers

    def _unless_removed(self, numbers: np.ndarray) -> np.ndarray:
        if self.total("present_sum") == len(self):
            return numbers
        return np.where(self.column("present", numbers.clip(0)) > 0, numbers, -1)

    @cached_property
    def _part_ranges(self) -> IdRanges:
        return IdRanges(self.header.part_starts)

    @cached_property
    def _added(self) -> tuple[np.ndarray, np.ndarray]:
        """`preceding_added` in ascending order, and the rank of each added neuron."""
        order = id_order(self.narrow_ids_of(np.arange(self.header.sorted_count, len(self))))
        ranks = self.preceding_added.copy()
        ranks[order] += np.arange(len(order), dtype=np.int32)
        return self.preceding_added[order], ranks

    @cached_property
    def _cell_set(self) -> NumberSet:
        return NumberSet(self.cell_table["neuron"], len(self))

    @cached_property
    def _labelled_set(self) -> NumberSet:
        return NumberSet(self.labelled, len(self))

    @cached_property
    def _cell_keys(self) -> np.ndarray:
        return id_keys(self.narrow_ids_of(self.cell_table["neuron"]))

    @cached_property
    def _first_part_keys(self) -> np.ndarray:
        return id_keys(self.narrow_ids_of(self.numbers_in(0)))

    @cached_property
    def _all_linked(self) -> bool:
        return bool(self.cell_table["linked"].all())
