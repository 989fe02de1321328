"""What edits have superseded. By this a merge tells an old copy of a neuron from a rival one, without any history.

A neuron's fingerprint is a hash of all that it is, the same in any store: the sum of a hash of its metadata and one of
each node and terminal. The lineage lists the `key` of a neuron's id with each `fingerprint` that it once had, and under
the key 0 each verdict that was withdrawn.

Some edits change a neuron without reading its nodes and terminals: a new label, or a known partner that has moved.
Their entry is `partial`. It holds the old fingerprint less the hash of the nodes and terminals that the neuron has now,
and that hash is added once they are read for another reason.
"""

import json
from dataclasses import asdict

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, run_starts, size, take
from nanoatlas.core.ids import digest, row_keys
from nanoatlas.core.lookup import find_rows
from nanoatlas.pairing.verdicts import place_hashes
from nanoatlas.store.encoding import NeuronMetadata, by_group, load_metadata
from nanoatlas.store.format1 import with_new_names
from nanoatlas.store.neuron_rows import blocks_of, group_rows
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.row_hashes import row_hashes
from nanoatlas.store.schema import SIDES, USER
from nanoatlas.store.snapshot import Snapshot

LINEAGE = ("key", "fingerprint", "partial")
_HASHED_ROWS = 2**16  # at a time


def fingerprints(snapshot: Snapshot, numbers: np.ndarray) -> np.ndarray:
    """Return the fingerprint of each of these neurons."""
    return metadata_hashes(snapshot, numbers) + content_hashes(snapshot, numbers)


def metadata_hashes(snapshot: Snapshot, numbers: np.ndarray) -> np.ndarray:
    """Return the part of each fingerprint that labels change. It is the same for nearly all fragments."""
    catalogue = snapshot.catalogue
    groups = distinct(catalogue.group_of(numbers)).tolist()
    with_details = catalogue.lookup([id for group in groups for id in snapshot.details(group)])
    is_plain = ~catalogue.is_cell(numbers) & (catalogue.column("linked", numbers) > 0)
    is_plain &= ~np.isin(numbers, catalogue.labelled) & ~np.isin(numbers, with_details)
    others = by_group(catalogue, numbers[~is_plain])
    names = snapshot.user_columns("neurons")
    user_labels = {name: catalogue.stored_label(USER + name, others).to_pylist() for name in names}

    hashes = []
    for row, (_, metadata) in enumerate(load_metadata(snapshot, others)):
        known = {name: values[row] for name, values in user_labels.items() if values[row] is not None}
        hashes.append(_hash_metadata(metadata, known))
    hashes.append(_hash_metadata(NeuronMetadata(), {}))
    rows, _ = find_rows(others, numbers)
    return np.array(hashes, np.int64)[rows]  # a plain fragment has the row -1, and so the last hash


def _hash_metadata(metadata: NeuronMetadata, user_labels: dict[str, object]) -> int:
    values = asdict(metadata)
    if user_labels:
        values["columns"] = user_labels
    return digest(json.dumps(values, sort_keys=True).encode())


def content_hashes(snapshot: Snapshot, numbers: np.ndarray) -> np.ndarray:
    """Return the part of each fingerprint that comes from nodes and terminals. Each block is read once."""
    members = distinct(np.asarray(numbers, np.int32))
    wanted = NumberSet(members, len(snapshot.catalogue))
    sums = np.zeros(len(members), np.int64)
    for nodes in group_rows(snapshot, "nodes", members):
        np.add.at(sums, wanted.places(nodes["neuron"]), row_hashes(nodes, "neuron"))
    parts = []
    blocks = blocks_of(snapshot, members).tolist()
    for block in blocks:
        for side in SIDES:
            terminals = snapshot.block(side, block)
            terminals = take(terminals, wanted.contains(terminals["neuron"]))
            parts.append(terminals | {"pre": np.full(size(terminals), side == "pre")})
        if block == blocks[-1] or sum(map(size, parts)) > _HASHED_ROWS:
            terminals = concat(parts)
            np.add.at(sums, wanted.places(terminals["neuron"]), row_hashes(terminals, "neuron"))
            parts = []
    return sums[wanted.places(np.asarray(numbers, np.int32))]


def terminal_hashes(terminals: Table, side: str) -> np.ndarray:
    """Return what each of some terminals of one kind adds to `content_hashes`."""
    return row_hashes(terminals | {"pre": np.full(size(terminals), side == "pre")}, "neuron")


def verdict_fingerprints(verdicts: Table) -> np.ndarray:
    """Return a hash of each verdict."""
    return row_keys(place_hashes(verdicts), verdicts["verdict"])


def stored_lineage(snapshot: Snapshot) -> Table:
    """Return the lineage as it is stored."""
    return concat([blank(*LINEAGE), with_new_names(snapshot.read("lineage"))])


def with_unread_neurons(snapshot: Snapshot, numbers: np.ndarray, content_gains: np.ndarray) -> Table:
    """Return the lineage with a partial entry for each of some neurons that are about to change.

    Args:
        snapshot: The version that still has them as they were.
        numbers: The neurons.
        content_gains: What the change adds to the `content_hashes` of each.
    """
    keys = snapshot.catalogue.keys_of(numbers)
    added = {"key": keys, "fingerprint": metadata_hashes(snapshot, numbers), "partial": np.ones(len(keys), np.int32)}
    lineage = concat([stored_lineage(snapshot), added])
    entries, neurons = _partial_entries(lineage, keys)
    lineage["fingerprint"][entries] -= content_gains[neurons]
    return joined_lineage([lineage])


def completed(lineage: Table, keys: np.ndarray, contents: np.ndarray) -> Table:
    """Return a lineage in which the entries for these neurons are whole, given their `content_hashes`."""
    entries, neurons = _partial_entries(lineage, keys)
    whole = lineage | {"fingerprint": lineage["fingerprint"].astype(np.int64), "partial": lineage["partial"].copy()}
    whole["fingerprint"][entries] += contents[neurons]
    whole["partial"][entries] = 0
    return whole


def _partial_entries(lineage: Table, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the partial entries for these neurons, and the place of each one's neuron among them."""
    places, _ = find_rows(keys, lineage["key"])
    entries = np.flatnonzero((places >= 0) & (lineage["partial"] > 0))
    return entries, places[entries]


def load_lineage(snapshot: Snapshot) -> Table:
    """Return the lineage with every entry whole."""
    lineage = stored_lineage(snapshot)
    keys = distinct(lineage["key"][lineage["partial"] > 0])
    if not len(keys):
        return lineage
    return completed(lineage, keys, content_hashes(snapshot, snapshot.catalogue.numbers_of_keys(keys)))


def joined_lineage(tables: list[Table]) -> Table:
    """Return the entries of several lineages, each once."""
    table = concat([blank(*LINEAGE), *tables])
    table = take(table, np.lexsort([table[name] for name in reversed(LINEAGE)]))
    return take(table, run_starts(*(table[name] for name in LINEAGE)))
