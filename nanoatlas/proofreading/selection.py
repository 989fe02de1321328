"""Finding the synapses that a user names."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, pick, size, take
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.ids import mix
from nanoatlas.core.lookup import find_rows
from nanoatlas.core.output import PathLike
from nanoatlas.formats.tables.synapses import read_synapses
from nanoatlas.pairing.verdicts import (
    PLACE,
    SIDES,
    VERDICT,
    among,
    as_places,
    has_both_terminals,
    load_verdicts,
    place_hashes,
)
from nanoatlas.query.tables import synapse_keys
from nanoatlas.store.snapshot import Snapshot

_PLACES = VERDICT[:-1]


def by_id(snapshot: Snapshot, ids: Sequence[str], near: np.ndarray | None) -> Table:
    """An id is a hash, so blocks are searched until all are found: nearest first, if there is a hint."""
    for id in ids:
        if not re.fullmatch("s[0-9a-f]{16}", str(id)):
            raise UsageError(f"{id!r} is no synapse id; those are like s0123456789abcdef, as export gives them")
    wanted = np.array([int(id[1:], 16) for id in ids], np.uint64).view(np.int64)
    low, high = snapshot.bounds("synapses")
    blocks = np.flatnonzero(snapshot.blocks["synapse_count"])
    if near is not None:
        blocks = blocks[np.argsort(np.abs(np.clip(near, low[blocks], high[blocks]) - near.astype(float)).sum(axis=1))]
    found, missing = [blank(*_PLACES)], np.ones(len(wanted), bool)
    for block in blocks.tolist():
        synapses = snapshot.synapses(block, keep=False)
        rows = find_rows(synapse_keys(snapshot.catalogue, synapses.pre, synapses.post).view(np.int64), wanted)[0]
        found.append(as_places(snapshot.catalogue, synapses.take(rows[rows >= 0])))
        if not (missing := missing & (rows < 0)).any():
            return concat(found)
    # A rejected synapse is in no block.
    verdicts = load_verdicts(snapshot)
    twins = np.zeros(size(verdicts), np.int32)
    keys = mix(*(column for side in SIDES for column in (*(verdicts[f"{side}_{name}"] for name in PLACE), twins)))
    rows = find_rows(keys.view(np.int64), wanted[missing])[0]
    for row in np.flatnonzero(missing)[rows < 0][:1]:
        remedy = "an id changes with its terminals, so export the synapses again"
        raise InputError(f"has no synapse {ids[row]}", remedy, snapshot.arrays.name, code="unknown-synapse")
    return concat([*found, take(pick(verdicts, *_PLACES), rows)])


def in_table(snapshot: Snapshot, path: PathLike, units: str | None) -> Table:
    """Each row must join two of the store's terminals, or else be a synapse whose ends a rule made."""
    rows = concat([blank(*_PLACES, "line"), *read_synapses(path, units, {})])
    places = pick(rows, *_PLACES)
    if (unknown := ~has_both_terminals(snapshot, places)).any():
        hashes = place_hashes(places)
        stored = (as_places(snapshot.catalogue, snapshot.synapses(b, keep=False)) for b in range(size(snapshot.blocks)))
        made = concat(
            take(table, among(place_hashes(table), hashes[unknown]))
            for table in chain([load_verdicts(snapshot)], stored)
        )
        found = find_rows(place_hashes(made), hashes[unknown])[0]
        for line in rows["line"][unknown][found < 0][:1]:
            remedy = "give neurons and positions as export does, or state the units with --units"
            raise InputError("this row joins no two terminals of the store", remedy, path, line, "unknown-synapse")
        places = concat([take(places, ~unknown), take(pick(made, *_PLACES), found)])
    return places
