"""Likely errors, ranked, for a proofreader to look at."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, blank, concat, pair_key, pick, run_starts, size, take, xyz, xyz_columns
from nanoatlas.core.errors import UsageError
from nanoatlas.core.ids import hex_ids, mix
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length, length
from nanoatlas.pairing.halo import with_halo
from nanoatlas.pairing.verdicts import SIDES, among, as_places, load_verdicts, place_hashes
from nanoatlas.query import scan, tables
from nanoatlas.query.store import Store, open, snapshot_of
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.probes import OUTSIDE, Probe
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.confidence import confidence
from nanoatlas.store.schema import far_ends, parent_rows
from nanoatlas.store.snapshot import Snapshot, Synapses

if TYPE_CHECKING:
    from pandas import DataFrame

KINDS = ("synapse", "terminal", "fragment")
_WORDS = ("doubtful synapse", "unpaired pre", "unpaired post", "loose fragment")
_ROW = ("kind", "score", "neuron", "other", "x", "y", "z", "distance", "synapse")
_ALONE = 0.05  # the score of an unpaired terminal with nothing near, whose partner is most likely not traced
_MOST_GAP_NM = 20_000


def review(
    store: Store | PathLike, svoi: SVOI | None = None, *, kinds: Sequence[str] = KINDS, top: int = 20, gap: Length = 1
) -> "DataFrame":
    """The `top` likeliest errors of each kind, by falling score. See docs/proofreading.md."""
    return suspects(store if isinstance(store, Store) else open(store), svoi, kinds, top, gap).to_pandas()


def suspects(store: Store, svoi: SVOI | None, kinds: Sequence[str], top: int, gap: Length) -> pa.Table:
    kinds, gap_nm = [kinds] if isinstance(kinds, str) else kinds, round(length(gap) * 1000)
    if not set(kinds) <= set(KINDS) or top < 1 or not 0 < gap_nm <= _MOST_GAP_NM:
        raise UsageError(f"the kinds are {', '.join(KINDS)}; --top is 1 or more; and --gap is from 1nm to 20um")
    snapshot = snapshot_of(store)
    probe, catalogue = snapshot.macro.probe(svoi), snapshot.catalogue
    finders = (_doubtful(snapshot, probe), _unpaired(snapshot, probe), _fragments(snapshot, probe, gap_nm))
    lists = [blank(*_ROW)]
    for batches in (finder for kind, finder in zip(KINDS, finders, strict=True) if kind in kinds):
        best = blank(*_ROW)
        for batch in batches:
            least = best["score"][-1] if size(best) == top else 0
            best = take(_ranked(concat([best, take(batch, batch["score"] >= least)])), slice(top))
        lists.append(best)
    rows = _ranked(concat(lists))
    alone = rows["other"] < 0
    return pa.table(
        {"kind": pa.array(_WORDS).take(rows["kind"]), "score": rows["score"].round(3).astype(float)}
        | {"neuron": tables.neuron_ids(catalogue, rows["neuron"])}
        | {"other": catalogue.id_text.take(pa.array(catalogue.ranks[rows["other"]], mask=alone))}
        | {axis: rows[axis] / 1000 for axis in "xyz"}
        | {"distance": pa.array(np.rint(rows["distance"]) / 1000, mask=alone)}
        | {"synapse_id": hex_ids("s", rows["synapse"]).take(pa.array(np.arange(len(alone)), mask=rows["kind"] > 0))}
    )


def _ranked(rows: Table) -> Table:
    return take(rows, np.lexsort((rows["z"], rows["y"], rows["x"], rows["kind"], -rows["score"])))


def _doubtful(snapshot: Snapshot, probe: Probe) -> Iterator[Table]:
    for synapses in scan.synapses_inside(snapshot, probe):
        pre, post, _ = synapses
        rows = {"score": 1 - confidence(snapshot.manifest["pairing"], synapses) / 100, "kind": np.zeros(size(pre), int)}
        rows |= {"neuron": pre["neuron"], "other": post["neuron"]} | xyz_columns((xyz(pre) + xyz(post)) // 2)
        rows["distance"] = np.linalg.norm(xyz(pre) - xyz(post), axis=1)
        rows["synapse"] = tables.synapse_keys(snapshot.catalogue, pre, post).view(np.int64)
        yield take(rows, rows["score"] > 0)


def _unpaired(snapshot: Snapshot, probe: Probe) -> Iterator[Table]:
    """The nearer a terminal of the other kind and another neuron, out to twice the reach, the likelier a miss."""
    reach, judged = np.array(snapshot.manifest["pairing"]["reach_nm"]), place_hashes(load_verdicts(snapshot))
    for kind, side, opposite in ((1, *SIDES), (2, *SIDES[::-1])):
        for block in np.flatnonzero(snapshot.verdicts(side, probe) != OUTSIDE).tolist():
            low, high = (corner[block].astype(np.int64) for corner in snapshot.bounds(side))
            own = snapshot.block(side, block)
            own = take(own, ~_paired(snapshot, side, block, low, high) & probe.points(xyz(own)))
            others = with_halo(snapshot, opposite, block, low - 2 * reach, high + 2 * reach)
            i, j = overlaps(pack(xyz(others)), xyz(own) - 2 * reach, xyz(own) + 2 * reach)
            ends = {side: take(own, i), opposite: take(others, j)}
            offsets = xyz(ends["pre"]) - xyz(ends["post"])
            pairs = {"i": i, "other": others["neuron"][j], "distance": np.linalg.norm(offsets, axis=1)}
            pairs["score"] = 1 - np.linalg.norm(offsets / reach, axis=1) / 2
            seen = among(place_hashes(as_places(snapshot.catalogue, Synapses(ends["pre"], ends["post"], {}))), judged)
            pairs = take(pairs, (pairs["score"] > _ALONE) & (pairs["other"] != own["neuron"][i]) & ~seen)
            pairs = _best_of_each(snapshot, pairs, "i")
            rows = {"kind": kind, "score": _ALONE, "other": -1, "distance": 0.0}
            table = pick(own, "neuron", "x", "y", "z") | {name: np.full(size(own), each) for name, each in rows.items()}
            for name in ("score", "other", "distance"):
                table[name][pairs["i"]] = pairs[name]
            yield table


def _paired(snapshot: Snapshot, side: str, block: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A postsynaptic terminal's synapses are in its own block. A presynaptic one's may be in others."""
    blocks = [block] if side == "post" else snapshot.blocks_meeting("sources", low, high).tolist()
    own = snapshot.block(side, block)
    paired, rows = np.zeros(size(own), bool), snapshot.block("synapses", block)[side]
    paired[rows[rows < size(own)]] = True
    for other in (other for other in blocks if other != block):
        guests = snapshot.block("guests", other)
        paired |= among(*(mix(table["neuron"], table["id"]).view(np.int64) for table in (own, guests)))
    return paired


def _best_of_each(snapshot: Snapshot, rows: Table, key: str) -> Table:
    rows = take(rows, np.lexsort((snapshot.catalogue.ranks[rows["other"]], -rows["score"], rows[key])))
    return take(rows, run_starts(rows[key]))


def _loose_ends(snapshot: Snapshot, group: int) -> Table:
    """The tips and roots of pieces without a soma, with the way in which each points and its piece's nodes."""
    nodes, catalogue = snapshot.group("nodes", group, keep=False), snapshot.catalogue
    rows, points = np.arange(size(nodes)), xyz(nodes)
    above, first = parent_rows(nodes)
    roots = np.maximum.accumulate(np.where(nodes["parent"] < 0, rows, 0))
    loose = ((roots > first) | ~catalogue.has_soma[nodes["neuron"]]) & (
        catalogue.numbers["linked"][nodes["neuron"]] > 0
    )
    is_tip = nodes["last"] == rows - first
    inner = np.where(nodes["parent"] >= 0, above, rows + ~is_tip)
    ends = pick(nodes, "neuron", "x", "y", "z") | xyz_columns(points - points[inner], "d")
    ends |= {"first": roots - first, "last": nodes["last"][roots]}
    return take(ends, loose & (is_tip | (roots == rows)))


def _fragments(snapshot: Snapshot, probe: Probe, gap: int) -> Iterator[Table]:
    """Each piece's best end: close to other cable, and pointing at it."""
    groups = (_loose_ends(snapshot, group) for group in range(size(snapshot.groups)))
    ends = concat(take(table, probe.points(xyz(table))) for table in groups)
    points, (low, high) = xyz(ends).astype(np.int64), snapshot.bounds("cable")
    found = [blank(*_ROW, "piece")]
    for block in np.flatnonzero(snapshot.blocks["cable_count"]).tolist():
        near = np.flatnonzero(((points + gap >= low[block]) & (points - gap <= high[block])).all(axis=1))
        if len(near):
            cable = snapshot.block("cable", block, keep=False)
            corners = xyz(cable), far_ends(cable)
            i, j = overlaps(pack(np.minimum(*corners), np.maximum(*corners)), points[near] - gap, points[near] + gap)
            found.append(_best_of_each(snapshot, _gaps(take(ends, near[i]), take(cable, j), gap), "piece"))
    yield _best_of_each(snapshot, concat(found), "piece")


def _gaps(ends: Table, cable: Table, gap: int) -> Table:
    steps, offsets, heading = (each.astype(float) for each in (xyz(cable, "d"), xyz(ends) - xyz(cable), xyz(ends, "d")))
    along = ((offsets * steps).sum(axis=1) / np.maximum((steps * steps).sum(axis=1), 1)).clip(0, 1)
    ways = along[:, None] * steps - offsets
    distances = np.linalg.norm(ways, axis=1)
    lengths = distances * np.linalg.norm(heading, axis=1)
    cosines = np.where(lengths > 0, (ways * heading).sum(axis=1) / np.maximum(lengths, 1e-9), 1)
    rows = pick(ends, "neuron", "x", "y", "z") | {"other": cable["neuron"], "distance": distances}
    rows |= {"score": (1 - distances / gap) * (3 + cosines) / 4, "piece": pair_key(ends["neuron"], ends["first"])}
    itself = (cable["neuron"] == ends["neuron"]) & (cable["node"] >= ends["first"]) & (cable["node"] <= ends["last"])
    return take(rows | {"kind": np.full(len(along), 3)}, (distances < gap) & ~itself)
