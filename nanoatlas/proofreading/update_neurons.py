"""Putting edited neurons into the catalogue, their groups and their blocks. Synapses come after, in `repair`."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, order_by, size, span, take, xyz
from nanoatlas.core.errors import Report
from nanoatlas.core.ids import id_keys
from nanoatlas.pairing.settings import Layout
from nanoatlas.pairing.verdicts import among
from nanoatlas.pipelines.attach import catalogue_rows, places_of, segments
from nanoatlas.pipelines.index import store_block
from nanoatlas.pipelines.terminals import settle
from nanoatlas.proofreading.editable_neuron import Cell
from nanoatlas.proofreading.lineage import row_hashes, stored_nodes
from nanoatlas.spatial.partition import locate
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.catalogue_bridge import NEURON_NUMBERS, NEURON_TEXTS, save
from nanoatlas.store.encoding import load_terminals
from nanoatlas.store.schema import GROUP_TABLES, with_earlier_names
from nanoatlas.store.snapshot import Snapshot

_SHAPE = ("present", "linked", "has_soma", "x", "y", "z", "diameter", "nodes")


@dataclass
class Touched:
    """What differs between two versions. The tables have the rows of both."""

    edited: np.ndarray  # a mark for each neuron number
    reshaped: np.ndarray  # the numbers of those whose soma or cable changed, so that all their terminals count
    terminals: Table
    cable: Table

    @property
    def blocks(self) -> np.ndarray:
        return distinct(np.concatenate([self.terminals["block"], self.cable["block"]]))


def restock(pool: Executor, old: Snapshot, cells: dict[str, Cell | None]) -> tuple[Snapshot, Touched]:
    """A cell of None removes the neuron."""
    known = {id: number for number, id in enumerate(old.catalogue.texts["id"])}
    for id in cells:
        known.setdefault(id, len(known))
    present = {known[id]: cell for id in sorted(cells, key=known.__getitem__) if (cell := cells[id])}
    rows, details, new = _labelled(old, present)
    rows = {known[id]: {"id": id, "group": _group(old, id)} for id in cells} | rows
    draft = old.with_pieces(**save(old.arrays, *_catalogue(old.catalogue, rows, len(known))))
    touched = _touched(old, draft.catalogue, np.array(sorted(rows), np.int64), new)
    new["places"] = places_of(new["terminals"], new["cable"])
    groups = distinct(draft.catalogue.numbers["group"][touched.edited]).tolist()
    details = {id: details.get(id, {}) for id in cells}
    grouped = pool.map(lambda group: (group, _restock_group(draft, group, touched.edited, new, details)), groups)
    placed = pool.map(lambda b: (b, _restock_block(old, b, touched.edited, new)), touched.blocks.tolist())
    indexes = {"groups": with_rows(old.groups, dict(grouped)), "blocks": with_rows(old.blocks, dict(placed))}
    return draft.with_pieces(**{name: old.arrays.put(table) for name, table in indexes.items()}), touched


def with_rows(index: Table, rows: dict[int, dict[str, int]]) -> Table:
    index = {name: column.astype(np.int64) for name, column in index.items()}
    for place, row in rows.items():
        for name, value in row.items():
            index[name][place] = value
    return index


def _group(snapshot: Snapshot, id: str) -> int:
    return int(Layout(**snapshot.manifest["layout"]).group_of(id_keys([id]))[0])


def _labelled(old: Snapshot, cells: dict[int, Cell]) -> tuple[dict[int, dict], dict[str, dict], dict[str, Table]]:
    """As the stage `label` would: catalogue rows, details by id, and the tables of nodes, terminals and cable."""
    encoded = [cell.encoded() for cell in cells.values()]
    heads, numbers = [head for head, _, _ in encoded], np.array(list(cells), np.int32)
    nodes, sites = (
        [each[part] | {"neuron": np.full(size(each[part]), i, np.int32)} for i, each in enumerate(encoded)]
        for part in (1, 2)
    )
    tables = {"nodes": concat([blank(*GROUP_TABLES["nodes"]), *nodes])}
    tables["terminals"] = concat(sites)
    for _ in range(2):  # terminals at one position are ordered by id, and new ones get theirs in the first pass
        tables["terminals"] = settle(heads, tables["nodes"], tables["terminals"], {}, [], Report(old.arrays.name))
    tables["cable"] = segments(tables["nodes"], np.array([head["linked"] for head in heads], bool))
    groups = np.array([_group(old, head["id"]) for head in heads], np.int32)
    rows = catalogue_rows(old.macro, heads, tables["nodes"], tables["terminals"], tables["cable"], groups)
    tables = {name: with_earlier_names(table) | {"neuron": numbers[table["neuron"]]} for name, table in tables.items()}
    tables |= {name: _located(old, tables[name]) for name in ("terminals", "cable")}
    return dict(zip(cells, rows, strict=True)), {head["id"]: head["details"] for head in heads}, tables


def _located(snapshot: Snapshot, table: Table) -> Table:
    return table | {"block": locate(snapshot.partition, xyz(table))}


def _catalogue(old: Catalogue, rows: dict[int, dict[str, Any]], count: int) -> tuple:
    numbers = {name: np.pad(old.numbers[name], (0, count - len(old))) for name in NEURON_NUMBERS}
    numbers = with_rows(numbers, {i: {name: row.get(name, 0) for name in NEURON_NUMBERS} for i, row in rows.items()})
    texts = {name: old.texts[name] + [None] * (count - len(old)) for name in NEURON_TEXTS}
    for number, row in rows.items():
        for name in NEURON_TEXTS:
            texts[name][number] = row.get(name)
    return numbers, texts


def _touched(old: Snapshot, catalogue: Catalogue, numbers: np.ndarray, new: dict[str, Table]) -> Touched:
    earlier = numbers[numbers < len(old.catalogue)]
    nodes, terminals = stored_nodes(old, earlier), _located(old, load_terminals(old, earlier))

    def same_shape(number: int) -> bool:
        if number >= len(old.catalogue) or any(
            old.catalogue.numbers[name][number] != catalogue.numbers[name][number] for name in _SHAPE
        ):
            return False
        before, after = (take(table, span(table["neuron"], number)) for table in (nodes, new["nodes"]))
        return all(np.array_equal(before[name], after[name]) for name in before)

    reshaped = np.array([number for number in numbers.tolist() if not same_shape(number)], np.int64)
    cable = concat([_located(old, segments(nodes, old.catalogue.numbers["linked"] > 0)), new["cable"]])
    before, after = row_hashes(terminals), row_hashes(new["terminals"])
    terminals = concat([terminals, new["terminals"]])
    differ = ~np.concatenate([among(before, after), among(after, before)]) | among(terminals["neuron"], reshaped)
    edited = np.bincount(numbers, minlength=len(catalogue)) > 0
    return Touched(edited, reshaped, take(terminals, differ), take(cable, among(cable["neuron"], reshaped)))


def _restock_group(
    draft: Snapshot, group: int, edited: np.ndarray, new: dict[str, Table], details: dict[str, dict]
) -> dict[str, int]:
    row, own = {}, draft.catalogue.numbers["group"] == group
    for name in ("nodes", "places"):
        table = draft.group(name, group)
        table = concat([take(table, ~edited[table["neuron"]]), take(new[name], own[new[name]["neuron"]])])
        row[name] = draft.arrays.put(take(table, order_by(table["neuron"])))
    details = draft.details(group) | {id: details[id] for id in draft.catalogue.ids[own & edited]}
    return row | {"details": draft.arrays.put_json({id: each for id, each in details.items() if each})}


def _restock_block(old: Snapshot, block: int, edited: np.ndarray, new: dict[str, Table]) -> dict[str, int]:
    sites, cable = (take(new[name], new[name]["block"] == block) for name in ("terminals", "cable"))
    tables, same = {}, {}
    for name, added in (("pre", take(sites, sites["pre"])), ("post", take(sites, ~sites["pre"])), ("cable", cable)):
        table = old.block(name, block, keep=name != "cable")  # fresh memory is slow, and few rules pair by cable
        added = {c: _narrow(added[c]) for c in added if c not in ("pre", "block")}
        if (gone := edited.take(table["neuron"])).any() or size(added):
            tables[name] = concat([take(table, ~gone), added])  # nearly sorted still, which will do
        else:
            tables[name], same[name] = table, int(old.blocks[name][block])
    row = store_block(old.arrays, tables["pre"], tables["post"], tables["cable"], same)
    for name in ("pre", "post"):
        old.cache.get(row[name], tables[name].copy)  # pairing reads them next
    return row


def _narrow(column: np.ndarray) -> np.ndarray:
    """As the store would give it back."""
    narrow = column.astype(np.int32)
    return narrow if (narrow == column).all() else column
