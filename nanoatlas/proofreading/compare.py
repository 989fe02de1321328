"""Two sets of synapses against each other: stores, versions or tables."""

import os
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, blank, concat, distinct, size, take, xyz
from nanoatlas.core.errors import UsageError, warn
from nanoatlas.core.ids import mix
from nanoatlas.core.lookup import find_rows
from nanoatlas.core.output import PathLike, refuse_existing
from nanoatlas.core.units import Length, length
from nanoatlas.formats.tables.synapses import read_synapses
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.pairing.verdicts import SIDES, VERDICT, among, as_places, counted, place_hashes
from nanoatlas.query.describe import names_store
from nanoatlas.query.store import Store, snapshot_at, snapshot_of
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.confidence import confidence

Listing = Callable[[], Iterator[Table]]


def compare(
    reference: Store | PathLike,
    other: Store | PathLike,
    *,
    units: str | None = None,
    tolerance: Length = 0,
    min_confidence: float | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
) -> dict[str, dict[str, Any]]:
    """What `other` has gained, lost and kept of the synapses and circuits of `reference`. See docs/trust.md."""
    if (within := length(tolerance) * 1000) < 0 or not 0 <= (least := min_confidence or 0) <= 1:
        raise UsageError("the tolerance cannot be negative, and the least confidence is from 0 to 1")
    if output is not None:
        refuse_existing(output, overwrite)
    ids: dict[int, str] = {}
    listings = [_listing(each, units, least, ids) for each in (reference, other)]
    before, after = (concat(_hashed(table, within > 0) for table in listing()) for listing in listings)
    first, second = counted(before["synapse"]), counted(after["synapse"])
    lost, gained = ~among(first, second), ~among(second, first)
    if within:
        _match_nearby(before, after, lost, gained, within)
    old, new = distinct(before["circuit"]), distinct(after["circuit"])
    shared = int(np.count_nonzero(among(old, new)))
    if shared and lost.all():
        warn("they share circuits but no synapse; check --units, or allow for other positions with --tolerance")
    if output is not None:
        write_table(_differences(listings, (lost, gained), ids), output, overwrite)
    return {
        "synapses": scores(int(np.count_nonzero(~lost)), len(lost), len(gained)),
        "circuits": scores(shared, len(old), len(new)),
    }


def scores(kept: int, true: int, found: int) -> dict[str, Any]:
    """A share of nothing is None."""
    shares = {"precision": (kept, found), "recall": (kept, true), "f1": (2 * kept, true + found)}
    counts = {"kept": kept, "gained": found - kept, "lost": true - kept}
    return counts | {name: part / whole if whole else None for name, (part, whole) in shares.items()}


def _listing(source: Store | PathLike, units: str | None, least: float, ids: dict[int, str]) -> Listing:
    """A way to go through the synapses, batch by batch. `ids` learns the id of each neuron key."""
    if isinstance(source, Store):
        snapshot = snapshot_of(source)
    else:
        path, version = os.fspath(source), None
        if not os.path.exists(path) and (match := re.fullmatch(r"(.+)@([0-9]+)", path)):
            path, version = match[1], int(match[2])
        if version is None and not names_store(path):
            return lambda: chain(
                [blank(*VERDICT)], (take(t, t["verdict"] > 0) for t in read_synapses(path, units, ids))
            )
        snapshot = snapshot_at(ArrayStore(path), version)
    ids.update(zip(snapshot.catalogue.keys.tolist(), snapshot.catalogue.ids, strict=True))

    def blocks() -> Iterator[Table]:
        for block in range(size(snapshot.blocks)):
            synapses = snapshot.synapses(block, keep=False)
            sure = confidence(snapshot.manifest["pairing"], synapses) / 100 >= least if least else slice(None)
            yield take(as_places(snapshot.catalogue, synapses), sure)

    return blocks


def _hashed(table: Table, with_middles: bool) -> Table:
    hashes = {"synapse": place_hashes(table), "circuit": mix(table["pre_key"], table["post_key"]).view(np.int64)}
    return hashes | ({"middle": (xyz(table, "pre_") + xyz(table, "post_")) // 2} if with_middles else {})


def _match_nearby(before: Table, after: Table, lost: np.ndarray, gained: np.ndarray, within: float) -> None:
    """Unmark synapses of one circuit whose midpoints are close, one to one and nearest first."""
    rows, others = np.flatnonzero(lost), np.flatnonzero(gained)
    tree, margin = pack(after["middle"][others]), int(within) + 1
    parts = [blank("i", "j", "distance")]
    for batch in np.array_split(rows, len(rows) // 4096 + 1):
        points = before["middle"][batch].astype(np.int64)
        i, j = overlaps(tree, points - margin, points + margin)
        pairs = {
            "i": batch[i],
            "j": others[j],
            "distance": np.linalg.norm(points[i] - after["middle"][others[j]], axis=1),
        }
        parts.append(
            take(pairs, (before["circuit"][pairs["i"]] == after["circuit"][pairs["j"]]) & (pairs["distance"] <= within))
        )
    pairs = concat(parts)
    pairs = take(pairs, np.argsort(pairs["distance"], kind="stable"))
    while size(pairs):
        turn = np.arange(size(pairs))
        best = (find_rows(pairs["i"], pairs["i"])[0] == turn) & (find_rows(pairs["j"], pairs["j"])[0] == turn)
        lost[pairs["i"][best]] = gained[pairs["j"][best]] = False
        pairs = take(pairs, lost[pairs["i"]] & gained[pairs["j"]])


def _differences(listings: list[Listing], marks: tuple[np.ndarray, ...], ids: dict[int, str]) -> Iterator[pa.Table]:
    keys, names = np.array(list(ids), np.int64), pa.array(list(ids.values()), pa.string())
    for change, listing, marked in zip(("lost", "gained"), listings, marks, strict=True):
        for batch in listing():
            table, marked = take(batch, marked[: size(batch)]), marked[size(batch) :]
            yield pa.table(
                {"change": pa.repeat(change, size(table))}
                | {f"{side}_neuron": names.take(find_rows(keys, table[f"{side}_key"])[0]) for side in SIDES}
                | {f"{side}_{axis}": table[f"{side}_{axis}"] / 1000 for side in SIDES for axis in "xyz"}
            )
