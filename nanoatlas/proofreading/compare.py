"""Two sets of synapses against each other: stores, versions or tables."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, blank, concat, distinct, size, take, xyz
from nanoatlas.core.errors import UsageError, warn
from nanoatlas.core.ids import mix
from nanoatlas.core.lookup import find_rows, isin, with_multiplicity
from nanoatlas.core.output import PathLike, protecting_inputs, refuse_existing
from nanoatlas.core.units import Length, length
from nanoatlas.formats.tables.synapses import read_synapses
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.pairing.verdicts import ACCEPTED, SIDES, VERDICT, as_places, place_hashes
from nanoatlas.query.describe import names_store
from nanoatlas.query.store import Store, snapshot_at, snapshot_of
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.confidence import confidence
from nanoatlas.store.snapshot import Snapshot

_BATCH = 4096  # synapses whose neighbours are sought at a time


@protecting_inputs()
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
    """Count what one set of synapses has kept, gained and lost against another.

    Two synapses are the same if both their neurons and both their positions are, to the nanometre.

    Args:
        reference: What counts as true: an open store, a store's path, an earlier version as "PATH@3", or a synapse
            table.
        other: What is scored against it, in any of the same forms.
        units: Those of a table's positions, such as "nm". By default they are micrometres.
        tolerance: Synapses of one circuit whose midpoints are this close also count as the same, one to one.
        min_confidence: Leave out a store's synapses below this confidence, from 0 to 1.
        output: A .csv, .tsv or .parquet file for the lost and the gained synapses.
        overwrite: Whether `output` may replace a file.

    Returns:
        For "synapses" and for "circuits": the counts `kept`, `gained` and `lost`, and `precision`, `recall` and `f1`.
        A share of nothing is None.

    Raises:
        InputError: If either cannot be read.
        UsageError: If the tolerance is negative, or the least confidence is out of range.

    Examples:
        >>> scores = nanoatlas.compare("nanoatlas-demo/true-synapses.csv", "nanoatlas-demo/demo.zarr", units="nm")
        >>> list(scores["synapses"])
        ['kept', 'gained', 'lost', 'precision', 'recall', 'f1']
    """
    tolerance_nm = length(tolerance) * 1000
    least_confidence = min_confidence or 0
    if tolerance_nm < 0 or not 0 <= least_confidence <= 1:
        raise UsageError("the tolerance cannot be negative, and the least confidence is from 0 to 1")
    if output is not None:
        paths = [each for each in (reference, other) if not isinstance(each, Store)]
        refuse_existing(output, overwrite, inputs=paths)

    reference_source = _source(reference, units, least_confidence)
    other_source = _source(other, units, least_confidence)
    before = _hashes(reference_source, with_middles=tolerance_nm > 0)
    after = _hashes(other_source, with_middles=tolerance_nm > 0)
    lost = ~isin(before["synapse"], after["synapse"])
    gained = ~isin(after["synapse"], before["synapse"])
    if tolerance_nm:
        _unmark_nearby(before, after, lost, gained, tolerance_nm)

    circuits_before = distinct(before["circuit"])
    circuits_after = distinct(after["circuit"])
    shared_circuits = int(np.count_nonzero(isin(circuits_before, circuits_after)))
    if shared_circuits and lost.all():
        warn("they share circuits but no synapse; check --units, or allow for other positions with --tolerance")
    if output is not None:
        changes = [("lost", reference_source, lost), ("gained", other_source, gained)]
        write_table((table for change in changes for table in _listed(*change)), output, overwrite)
    return {
        "synapses": scores(int(np.count_nonzero(~lost)), len(lost), len(gained)),
        "circuits": scores(shared_circuits, len(circuits_before), len(circuits_after)),
    }


def scores(kept: int, true: int, found: int) -> dict[str, Any]:
    """Return the scores of finding `found` things, of which `kept` are among the `true` ones."""
    return {
        "kept": kept,
        "gained": found - kept,
        "lost": true - kept,
        "precision": _share(kept, found),
        "recall": _share(kept, true),
        "f1": _share(2 * kept, true + found),
    }


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None


@dataclass(frozen=True)
class _StoreSource:
    snapshot: Snapshot
    least_confidence: float

    def batches(self) -> Iterator[Table]:
        """Yield the synapses as verdicts name them, with the numbers of their neurons."""
        snapshot = self.snapshot
        for block in range(size(snapshot.blocks)):
            synapses = snapshot.synapses(block, keep=False)
            if self.least_confidence:
                percent = confidence(snapshot.manifest["pairing"], synapses)
                synapses = synapses.take(percent / 100 >= self.least_confidence)
            numbers = {"pre_number": synapses.pre["neuron"], "post_number": synapses.post["neuron"]}
            yield as_places(snapshot.catalogue, synapses) | numbers

    def ids(self, batch: Table, side: str) -> pa.Array:
        return self.snapshot.catalogue.ids_of(batch[f"{side}_number"]).cast(pa.string())


@dataclass(frozen=True)
class _TableSource:
    path: str
    units: str | None
    id_of_key: dict[int, str] = field(default_factory=dict)

    def batches(self) -> Iterator[Table]:
        """Yield the synapses that the table does not reject, as verdicts name them."""
        yield blank(*VERDICT)
        for batch in read_synapses(self.path, self.units, self.id_of_key):
            yield take(batch, batch["verdict"] == ACCEPTED)

    def ids(self, batch: Table, side: str) -> pa.Array:
        keys, places = np.unique(batch[f"{side}_key"], return_inverse=True)
        return pa.array(map(self.id_of_key.get, keys.tolist()), pa.string()).take(places)


_Source = _StoreSource | _TableSource


def _source(given: Store | PathLike, units: str | None, least_confidence: float) -> _Source:
    if isinstance(given, Store):
        return _StoreSource(snapshot_of(given), least_confidence)
    path = os.fspath(given)
    versioned = re.fullmatch(r"(?P<store>.+)@(?P<version>[0-9]+)", path)
    if versioned and not os.path.exists(path):
        snapshot = snapshot_at(ArrayStore(versioned["store"]), int(versioned["version"]))
        return _StoreSource(snapshot, least_confidence)
    if names_store(path):
        return _StoreSource(snapshot_at(ArrayStore(path)), least_confidence)
    return _TableSource(path, units)


def _hashes(source: _Source, with_middles: bool) -> Table:
    """Return a hash of each `synapse`, which differs between repeats of it, and of its `circuit`."""
    parts = []
    for batch in source.batches():
        circuits = mix(batch["pre_key"], batch["post_key"]).view(np.int64)
        part = {"synapse": place_hashes(batch), "circuit": circuits}
        if with_middles:
            part["middle"] = (xyz(batch, "pre_") + xyz(batch, "post_")) // 2
        parts.append(part)
    hashes = concat(parts)
    return hashes | {"synapse": with_multiplicity(hashes["synapse"])}


def _unmark_nearby(before: Table, after: Table, lost: np.ndarray, gained: np.ndarray, tolerance_nm: float) -> None:
    """Match lost and gained synapses of one circuit whose midpoints are close, one to one and nearest first."""
    pairs = _nearby(before, after, np.flatnonzero(lost), np.flatnonzero(gained), tolerance_nm)
    pairs = take(pairs, np.argsort(pairs["distance"], kind="stable"))
    while size(pairs):
        best = _is_first(pairs["lost"]) & _is_first(pairs["gained"])
        lost[pairs["lost"][best]] = False
        gained[pairs["gained"][best]] = False
        pairs = take(pairs, lost[pairs["lost"]] & gained[pairs["gained"]])


def _is_first(values: np.ndarray) -> np.ndarray:
    first_rows, _ = find_rows(values, values)
    return first_rows == np.arange(len(values))


def _nearby(before: Table, after: Table, lost_rows: np.ndarray, gained_rows: np.ndarray, tolerance_nm: float) -> Table:
    tree = pack(after["middle"][gained_rows])
    margin = int(tolerance_nm) + 1
    parts = [blank("lost", "gained", "distance")]
    for start in range(0, len(lost_rows), _BATCH):
        batch = lost_rows[start : start + _BATCH]
        middles = before["middle"][batch].astype(np.int64)
        queries, found = overlaps(tree, middles - margin, middles + margin)
        lost = batch[queries]
        gained = gained_rows[found]
        distances = np.linalg.norm(middles[queries] - after["middle"][gained], axis=1)
        matches = (before["circuit"][lost] == after["circuit"][gained]) & (distances <= tolerance_nm)
        parts.append(take({"lost": lost, "gained": gained, "distance": distances}, matches))
    return concat(parts)


def _listed(change: str, source: _Source, marks: np.ndarray) -> Iterator[pa.Table]:
    """Yield the marked synapses of a source, as rows of the table of differences."""
    start = 0
    for batch in source.batches():
        stop = start + size(batch)
        marked = take(batch, marks[start:stop])
        start = stop
        columns = {"change": pa.repeat(change, size(marked))}
        for side in SIDES:
            columns[f"{side}_neuron"] = source.ids(marked, side)
        for side in SIDES:
            for axis in "xyz":
                columns[f"{side}_{axis}"] = marked[f"{side}_{axis}"] / 1000
        yield pa.table(columns)
