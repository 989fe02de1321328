"""What edits have superseded. By this a merge tells an old copy of a neuron from a rival one, without any history."""

import json

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, order_by, run_starts, size, split, take
from nanoatlas.core.ids import digest, mix
from nanoatlas.pairing.verdicts import among, place_hashes
from nanoatlas.store.encoding import NeuronMetadata, load_terminals
from nanoatlas.store.schema import GROUP_TABLES
from nanoatlas.store.snapshot import Snapshot

_BATCH_TERMINALS = 2**22


def stored_heads(snapshot: Snapshot, numbers: np.ndarray) -> dict[int, NeuronMetadata]:
    """What `encode` gave for these neurons."""
    rows, texts, heads = snapshot.catalogue.numbers, snapshot.catalogue.texts, {}
    for group, own in split({"number": numbers}, rows["group"][numbers]):
        details = snapshot.details(group)
        for number in own["number"].tolist():
            head: NeuronMetadata = {
                name: int(rows[name][number]) for name in ("linked", "has_soma", "x", "y", "z", "diameter")
            }
            head |= {name: texts[name][number] for name in ("type", "subtype", "region", "shape")}
            heads[number] = head | {"details": details.get(texts["id"][number], {})}
    return heads


def stored_nodes(snapshot: Snapshot, numbers: np.ndarray) -> Table:
    """By neuron."""
    groups = (snapshot.group("nodes", group) for group in distinct(snapshot.catalogue.numbers["group"][numbers]))
    nodes = concat([blank(*GROUP_TABLES["nodes"]), *(take(each, among(each["neuron"], numbers)) for each in groups)])
    return take(nodes, order_by(nodes["neuron"]))


def row_hashes(table: Table, *unless: str) -> np.ndarray:
    """A missing column hashes as zeros do."""
    sums = np.zeros(size(table), np.uint64)
    for name in table.keys() - {*unless, "duplicate_rank", "subtree_end"}:
        sums += mix(table[name] ^ np.int64(digest(name.encode()))) * (table[name] != 0)
    return mix(sums).view(np.int64)


def fingerprints(snapshot: Snapshot, numbers: np.ndarray) -> np.ndarray:
    """A hash of all that each neuron is, the same in any store."""
    rows, sums = snapshot.catalogue.numbers, np.zeros(len(snapshot.catalogue), np.int64)
    load = np.cumsum(rows["pre"][numbers].astype(np.int64) + rows["post"][numbers] + rows["nodes"][numbers])
    for batch in np.split(numbers, np.flatnonzero(np.diff(load // _BATCH_TERMINALS)) + 1):
        for number, head in stored_heads(snapshot, batch).items():
            sums[number] = digest(json.dumps(head, sort_keys=True).encode())
        for table in (stored_nodes(snapshot, batch), load_terminals(snapshot, batch)):
            np.add.at(sums, table["neuron"], row_hashes(table, "neuron"))
    return sums[numbers]


def verdict_prints(verdicts: Table) -> np.ndarray:
    return mix(place_hashes(verdicts), verdicts["verdict"]).view(np.int64)


def load_lineage(snapshot: Snapshot) -> Table:
    """The `key` of a neuron's id and a `print` that it once had. Verdicts have the key 0."""
    return snapshot.arrays.get(snapshot.refs.get("lineage", 0)) or blank("key", "print")


def joined_lineage(tables: list[Table]) -> Table:
    table = concat(tables)
    table = take(table, np.lexsort((table["print"], table["key"])))
    return take(table, run_starts(table["key"], table["print"]))
