"""Finding the synapses that a user names. They are returned as verdicts name them."""

import re
from collections.abc import Sequence

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, pick, size, take, xyz
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.ids import row_keys
from nanoatlas.core.lookup import find_rows, isin
from nanoatlas.core.output import PathLike
from nanoatlas.formats.tables.synapses import read_synapses
from nanoatlas.pairing.verdicts import as_places, has_both_terminals, load_verdicts, place_hashes
from nanoatlas.proofreading.nearby import blocks_near
from nanoatlas.query.tables import synapse_keys
from nanoatlas.store.schema import SIDES
from nanoatlas.store.snapshot import Snapshot

_PLACE = ("key", "x", "y", "z")
_PLACES = tuple(f"{side}_{name}" for side in SIDES for name in (*_PLACE, "made"))


def by_id(snapshot: Snapshot, ids: Sequence[str], near: np.ndarray | None) -> Table:
    """Return the synapses with these ids. An id is a hash, so blocks are searched until all are found."""
    for id in ids:
        if not re.fullmatch("s[0-9a-f]{16}", str(id)):
            raise UsageError(f"{id!r} is no synapse id; those are like s0123456789abcdef, as export gives them")
    wanted = np.array([int(id[1:], 16) for id in ids], np.uint64).view(np.int64)

    verdicts = load_verdicts(snapshot)  # a rejected synapse is in no block
    rows, _ = find_rows(_synapse_keys_of(verdicts), wanted)
    found = [blank(*_PLACES), take(pick(verdicts, *_PLACES), rows[rows >= 0])]
    is_missing = rows < 0
    for block in _nearest_first(snapshot, near):
        if not is_missing.any():
            break
        synapses = snapshot.synapses(block, keep=False)
        keys = synapse_keys(snapshot.catalogue, synapses.pre, synapses.post).view(np.int64)
        rows, _ = find_rows(keys, wanted)
        is_here = is_missing & (rows >= 0)
        found.append(as_places(snapshot.catalogue, synapses.take(rows[is_here])))
        is_missing &= ~is_here
    if is_missing.any():
        unknown = ids[int(is_missing.argmax())]
        remedy = "an id changes with its terminals, so export the synapses again"
        raise InputError(f"has no synapse {unknown}", remedy, snapshot.arrays.name, code="unknown-synapse")
    return concat(found)


def _nearest_first(snapshot: Snapshot, point: np.ndarray | None) -> list[int]:
    blocks = np.flatnonzero(snapshot.blocks["synapse_count"])
    if point is None:
        return blocks.tolist()
    lows, highs = snapshot.bounds("synapses")
    gaps = np.clip(point, lows[blocks], highs[blocks]) - point.astype(float)
    return blocks[np.argsort(np.abs(gaps).sum(axis=1))].tolist()


def _synapse_keys_of(verdicts: Table) -> np.ndarray:
    """Return what `synapse_keys` gives for the first terminals at the places of these verdicts."""
    columns = []
    for side in SIDES:
        columns += [verdicts[f"{side}_{name}"] for name in _PLACE]
        columns.append(np.zeros(size(verdicts), np.int32))
    return row_keys(*columns)


def in_table(snapshot: Snapshot, path: PathLike, units: str | None) -> Table:
    """Return the synapses in a file. Each row must join two terminals, or else be a synapse whose ends a rule made."""
    rows = concat([blank(*_PLACES, "line"), *read_synapses(path, units, {})])
    places = pick(rows, *_PLACES)
    is_unknown = ~has_both_terminals(snapshot, places)
    if not is_unknown.any():
        return places
    wanted = place_hashes(places)[is_unknown]
    parts = [pick(load_verdicts(snapshot), *_PLACES)]
    pre_points = xyz(places, "pre_")[is_unknown]
    post_points = xyz(places, "post_")[is_unknown]
    lows = np.minimum(pre_points, post_points)
    highs = np.maximum(pre_points, post_points)
    for block in sorted(blocks_near(snapshot, "synapses", lows, highs)):
        stored = as_places(snapshot.catalogue, snapshot.synapses(block, keep=False))
        parts.append(take(stored, isin(place_hashes(stored), wanted)))
    made = concat(parts)
    found, _ = find_rows(place_hashes(made), wanted)
    if (found < 0).any():
        line = rows["line"][is_unknown][found.argmin()]
        remedy = "give neurons and positions as export does, or state the units with --units"
        raise InputError("this row joins no two terminals of the store", remedy, path, line, "unknown-synapse")
    return concat([take(places, ~is_unknown), take(made, found)])
