"""Finding likely errors of each kind. Each finder yields tables with COLUMNS, and review.py ranks them."""

from collections.abc import Iterator

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, pair_key, pick, run_starts, size, take, xyz, xyz_columns
from nanoatlas.core.ids import mix
from nanoatlas.core.lookup import isin
from nanoatlas.pairing.halo import block_box, with_halo
from nanoatlas.pairing.verdicts import as_places, load_verdicts, place_hashes
from nanoatlas.query.scan import synapses_inside
from nanoatlas.query.tables import synapse_keys
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.probes import OUTSIDE, Probe
from nanoatlas.store.confidence import confidence
from nanoatlas.store.schema import far_ends, parent_rows
from nanoatlas.store.snapshot import Snapshot, Synapses

COLUMNS = ("kind", "score", "neuron", "other", "x", "y", "z", "distance", "synapse")
KIND_NAMES = ("doubtful synapse", "unpaired pre", "unpaired post", "loose fragment")
DOUBTFUL_SYNAPSE, UNPAIRED_PRE, UNPAIRED_POST, LOOSE_PIECE = range(len(KIND_NAMES))
NO_OTHER = -1

_SCORE_ALONE = 0.05  # of an unpaired terminal with nothing near, whose partner is most likely not traced
_REACHES_SEARCHED = 2


def doubtful_synapses(snapshot: Snapshot, probe: Probe) -> Iterator[Table]:
    """Yield the synapses that are not certain. The score is 1 less the confidence."""
    for synapses in synapses_inside(snapshot, probe):
        pre, post, _ = synapses
        rows = xyz_columns((xyz(pre) + xyz(post)) // 2)
        rows["kind"] = np.full(size(pre), DOUBTFUL_SYNAPSE)
        rows["score"] = 1 - confidence(snapshot.manifest["pairing"], synapses) / 100
        rows["neuron"] = pre["neuron"]
        rows["other"] = post["neuron"]
        rows["distance"] = np.linalg.norm(xyz(pre) - xyz(post), axis=1)
        rows["synapse"] = synapse_keys(snapshot.catalogue, pre, post).view(np.int64)
        yield take(rows, rows["score"] > 0)


def unpaired_terminals(snapshot: Snapshot, probe: Probe) -> Iterator[Table]:
    """Yield the terminals without a partner. The nearer one could be, out to twice the reach, the higher the score."""
    for kind, side in ((UNPAIRED_PRE, "pre"), (UNPAIRED_POST, "post")):
        for block in np.flatnonzero(snapshot.classify_blocks(side, probe) != OUTSIDE).tolist():
            terminals = snapshot.block(side, block)
            terminals = take(terminals, ~_is_paired(snapshot, side, block) & probe.points(xyz(terminals)))
            rows = pick(terminals, "neuron", "x", "y", "z")
            if_alone = {"kind": kind, "score": _SCORE_ALONE, "other": NO_OTHER, "distance": 0.0}
            for name, value in if_alone.items():
                rows[name] = np.full(size(terminals), value)
            nearest = _possible_partners(snapshot, side, block, terminals)
            for name in ("score", "other", "distance"):
                rows[name][nearest["terminal"]] = nearest[name]
            yield rows


def _is_paired(snapshot: Snapshot, side: str, block: int) -> np.ndarray:
    """A postsynaptic terminal's synapses are in its own block. A presynaptic one's may be in others."""
    terminals = snapshot.block(side, block)
    is_paired = np.zeros(size(terminals), bool)
    rows = snapshot.block("synapses", block)[side]
    is_paired[rows[rows < size(terminals)]] = True
    if side == "post":
        return is_paired
    identities = _identities(terminals)
    for other in snapshot.blocks_meeting("sources", *block_box(snapshot, side, block, 0)).tolist():
        if other != block:
            is_paired |= isin(identities, _identities(snapshot.block("halo_terminals", other)))
    return is_paired


def _identities(terminals: Table) -> np.ndarray:
    return mix(terminals["neuron"], terminals["id"]).view(np.int64)


def _possible_partners(snapshot: Snapshot, side: str, block: int, terminals: Table) -> Table:
    """Return each terminal's nearest of the other kind on another neuron, unless that pair has a verdict."""
    reach = np.array(snapshot.manifest["pairing"]["reach_nm"])
    margin = _REACHES_SEARCHED * reach
    opposite = "post" if side == "pre" else "pre"
    others = with_halo(snapshot, opposite, block, *block_box(snapshot, side, block, margin))
    points = xyz(terminals)
    own_rows, other_rows = overlaps(pack(xyz(others)), points - margin, points + margin)

    offsets = xyz(others)[other_rows] - points[own_rows]
    pairs = {"terminal": own_rows, "partner": other_rows, "other": others["neuron"][other_rows]}
    pairs["distance"] = np.linalg.norm(offsets, axis=1)
    pairs["score"] = 1 - np.linalg.norm(offsets / reach, axis=1) / _REACHES_SEARCHED
    pairs = take(pairs, (pairs["score"] > _SCORE_ALONE) & (pairs["other"] != terminals["neuron"][own_rows]))

    verdicts = load_verdicts(snapshot)
    if size(verdicts):
        both = {side: take(terminals, pairs["terminal"]), opposite: take(others, pairs["partner"])}
        places = as_places(snapshot.catalogue, Synapses(both["pre"], both["post"], {}))
        pairs = take(pairs, ~isin(place_hashes(places), place_hashes(verdicts)))
    return _best_of_each(snapshot, pairs, "terminal")


def _best_of_each(snapshot: Snapshot, rows: Table, key: str) -> Table:
    """Return the row with the highest score for each value of a column. Ties go to the lower id of `other`."""
    ranks = snapshot.catalogue.ranks_of(rows["other"])
    rows = take(rows, np.lexsort((ranks, -rows["score"], rows[key])))
    return take(rows, run_starts(rows[key]))


def loose_pieces(snapshot: Snapshot, probe: Probe, gap: int) -> Iterator[Table]:
    """Yield each piece of cable without a soma at its best end: one close to other cable, and pointing at it."""
    parts = []
    for group in range(size(snapshot.groups)):
        ends = _loose_ends(snapshot, group)
        parts.append(take(ends, probe.points(xyz(ends))))
    ends = concat(parts)
    points = xyz(ends).astype(np.int64)

    found = [blank(*COLUMNS, "piece")]
    for block in np.flatnonzero(snapshot.blocks["cable_count"]).tolist():
        low, high = block_box(snapshot, "cable", block, gap)
        near = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
        if not len(near):
            continue
        cable = snapshot.block("cable", block, keep=False)
        nodes = xyz(cable)
        parents = far_ends(cable)
        segments = pack(np.minimum(nodes, parents), np.maximum(nodes, parents))
        end_rows, segment_rows = overlaps(segments, points[near] - gap, points[near] + gap)
        approaches = _approaches(take(ends, near[end_rows]), take(cable, segment_rows), gap)
        found.append(_best_of_each(snapshot, approaches, "piece"))
    yield _best_of_each(snapshot, concat(found), "piece")


def _loose_ends(snapshot: Snapshot, group: int) -> Table:
    """Return the tips and roots of pieces without a soma.

    `dx`, `dy` and `dz` are the way in which each end points, and its piece is the nodes from `first` to `last`.
    """
    nodes = snapshot.group("nodes", group, keep=False)
    rows = np.arange(size(nodes))
    parents, neuron_starts = parent_rows(nodes)
    is_root = nodes["parent"] < 0
    is_tip = nodes["subtree_end"] == rows - neuron_starts
    roots = np.maximum.accumulate(np.where(is_root, rows, 0))  # nodes are numbered depth first

    cells = snapshot.catalogue.cell_columns(nodes["neuron"], "has_soma", "linked")
    hangs_on_soma = (roots == neuron_starts) & (cells["has_soma"] > 0)
    is_loose = ~hangs_on_soma & (cells["linked"] > 0)

    first_children = np.where(is_tip, rows, rows + 1)
    inward = np.where(is_root, first_children, parents)
    points = xyz(nodes)
    ends = pick(nodes, "neuron", "x", "y", "z") | xyz_columns(points - points[inward], "d")
    ends["first"] = roots - neuron_starts
    ends["last"] = nodes["subtree_end"][roots]
    return take(ends, is_loose & (is_tip | is_root))


def _approaches(ends: Table, cable: Table, gap: int) -> Table:
    """Score each end against the segment in the same row, and return those within the gap and on other pieces."""
    steps = xyz(cable, "d").astype(float)
    offsets = (xyz(ends) - xyz(cable)).astype(float)
    squared_lengths = np.maximum((steps * steps).sum(axis=1), 1)
    along = np.clip((offsets * steps).sum(axis=1) / squared_lengths, 0, 1)
    to_segment = along[:, None] * steps - offsets
    distances = np.linalg.norm(to_segment, axis=1)

    headings = xyz(ends, "d").astype(float)
    lengths = distances * np.linalg.norm(headings, axis=1)
    cosines = np.divide((to_segment * headings).sum(axis=1), lengths, out=np.ones(len(lengths)), where=lengths > 0)

    rows = pick(ends, "neuron", "x", "y", "z")
    rows["kind"] = np.full(len(along), LOOSE_PIECE)
    rows["score"] = (1 - distances / gap) * (3 + cosines) / 4  # pointing away halves it
    rows["other"] = cable["neuron"]
    rows["distance"] = distances
    rows["piece"] = pair_key(ends["neuron"], ends["first"])
    in_piece = (cable["node"] >= ends["first"]) & (cable["node"] <= ends["last"])
    is_itself = (cable["neuron"] == ends["neuron"]) & in_piece
    return take(rows, (distances < gap) & ~is_itself)
