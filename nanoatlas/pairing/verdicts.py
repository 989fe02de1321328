"""Accepted and rejected synapses, which overrule any pairing rule.

A verdict names each end by its place: the hash of the neuron's id, and the position. So it outlives renumbering, and
a new build. One whose terminal is gone lies dormant.
"""

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, pick, rank_in_run, size, span, take, xyz, xyz_columns
from nanoatlas.core.ids import mix
from nanoatlas.core.lookup import find_rows
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.attach import nearest_nodes
from nanoatlas.spatial.partition import locate
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.schema import TERMINAL
from nanoatlas.store.snapshot import Snapshot, Synapses

ACCEPTED, REJECTED = 1, -1
SIDES = ("pre", "post")
PLACE = ("key", "x", "y", "z")
VERDICT = (*(f"{side}_{name}" for side in SIDES for name in (*PLACE, "made")), "verdict")


def load_verdicts(snapshot: Snapshot) -> Table:
    ref = snapshot.refs.get("verdicts", 0)
    return snapshot.cache.get(ref, lambda: snapshot.arrays.get(ref)) if ref else blank(*VERDICT)


def as_places(catalogue: Catalogue, synapses: Synapses) -> Table:
    """Synapses as verdicts name them. `made` marks an end that is no stored terminal, but a rule's."""
    table: Table = {}
    for side, end in zip(SIDES, synapses[:2], strict=True):
        columns = {"key": catalogue.keys[end["neuron"]], "made": (end["id"] < 0).astype(np.int32)} | pick(end, *"xyz")
        table |= {f"{side}_{name}": column for name, column in columns.items()}
    return table


def place_hashes(table: Table, *sides: str) -> np.ndarray:
    """A hash of each row's place on one side, or by default on both."""
    return mix(*(table[f"{side}_{name}"] for side in sides or SIDES for name in PLACE)).view(np.int64)


def among(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return find_rows(others, values)[0] >= 0


def counted(hashes: np.ndarray) -> np.ndarray:
    """Hashes that differ by how often each has occurred before, so that sets of them compare as multisets."""
    hashes = hashes.view(np.int64)
    if not find_rows(hashes, hashes[:0])[1]:
        return hashes
    order, turns = np.argsort(hashes, kind="stable"), np.empty(len(hashes), np.int64)
    turns[order] = rank_in_run(hashes[order])
    return hashes + turns


def numbers_of(catalogue: Catalogue, keys: np.ndarray) -> np.ndarray:
    """-1 for a neuron that is not in the store."""
    return np.append(catalogue.order, -1)[find_rows(catalogue.keys[catalogue.order], keys)[0]].astype(np.int32)


def terminal_rows(snapshot: Snapshot, side: str, verdicts: Table) -> tuple[np.ndarray, np.ndarray]:
    """The block of each end, and the row there of the first terminal at that place, or -1."""
    points, numbers = xyz(verdicts, f"{side}_"), numbers_of(snapshot.catalogue, verdicts[f"{side}_key"])
    blocks, rows = locate(snapshot.partition, points), np.full(len(points), -1)
    for block in distinct(blocks).tolist():
        table, own = snapshot.block(side, block), np.flatnonzero(blocks == block)
        wanted = mix(numbers[own], *points[own].T, np.zeros_like(own)).view(np.int64)
        rows[own] = find_rows(mix(*pick(table, "neuron", "x", "y", "z", "twin").values()).view(np.int64), wanted)[0]
    return blocks, rows


def has_both_terminals(snapshot: Snapshot, verdicts: Table) -> np.ndarray:
    """Which verdicts have both their ends."""
    live = np.ones(size(verdicts), bool)
    for side in SIDES:
        present = numbers_of(snapshot.catalogue, verdicts[f"{side}_key"]) >= 0
        live &= (terminal_rows(snapshot, side, verdicts)[1] >= 0) | (present & (verdicts[f"{side}_made"] > 0))
    return live


def judged(snapshot: Snapshot, block: int, pairing: Pairing, synapses: Synapses) -> Synapses:
    """A block's synapses less the rejected ones, with every accepted one whose postsynaptic end lies in the block."""
    verdicts, places = load_verdicts(snapshot), as_places(snapshot.catalogue, synapses)
    found = place_hashes(places)
    said = np.append(verdicts["verdict"], 0)[find_rows(place_hashes(verdicts), found)[0]]
    # One whose end the rule made may come from any block, so it is always made again from its verdict.
    stays = (said == 0) | ((said == ACCEPTED) & (synapses.post["row"] >= 0) & (synapses.pre["id"] >= 0))
    accepted = take(verdicts, verdicts["verdict"] == ACCEPTED)
    if pairing.one_to_one:
        rivals = place_hashes(places, "pre")
        claims = take(accepted, among(place_hashes(accepted, "pre"), rivals))
        claimed = among(rivals, place_hashes(claims, "pre")[has_both_terminals(snapshot, claims)])
        stays &= ~(claimed & (said == 0) & (synapses.pre["twin"] == 0))
    synapses = synapses._replace(own=synapses.own | {"accepted": (said == ACCEPTED).astype(np.int32)}).take(stays)
    missing = take(accepted, locate(snapshot.partition, xyz(accepted, "post_")) == block)
    missing = take(missing, ~among(place_hashes(missing), found[stays]))
    missing = take(missing, has_both_terminals(snapshot, missing))
    return _with_missing(snapshot, block, synapses, missing) if size(missing) else synapses


def _with_missing(snapshot: Snapshot, block: int, synapses: Synapses, missing: Table) -> Synapses:
    """Each takes a free postsynaptic terminal at its place, or else the last that only the rule has paired."""
    missing = take(missing, np.argsort(place_hashes(missing)))
    pre, post = (_ends(snapshot, side, block, missing) for side in SIDES)
    table, paired = snapshot.block("post", block), synapses.post["row"]
    claims = np.zeros(size(table) + 1, np.int64)  # 0 free, 1 paired, 2 accepted; the last entry takes row -1
    np.maximum.at(claims, paired, 1 + synapses.own["accepted"])
    places = mix(*pick(table, "neuron", "x", "y", "z").values())
    for i in np.flatnonzero(post["row"] >= 0):
        twins = np.flatnonzero(places == places[post["row"][i]])
        row = post["row"][i] = twins[np.lexsort((-table["twin"][twins], claims[twins]))[0]]
        claims[row] = 2
        for name, column in table.items():
            post[name][i] = column[row]
    ousted = (paired >= 0) & (claims[paired] == 2) & (synapses.own["accepted"] == 0)
    added = Synapses(pre, post, {"accepted": np.ones(size(missing), np.int32)})
    return Synapses(*(concat(pair) for pair in zip(synapses.take(~ousted), added, strict=True)))


def _ends(snapshot: Snapshot, side: str, block: int, verdicts: Table) -> Table:
    blocks, rows = terminal_rows(snapshot, side, verdicts)
    parts = [blank(*TERMINAL, "row", "order")]
    for home in distinct(blocks[rows >= 0]).tolist():
        own = np.flatnonzero((blocks == home) & (rows >= 0))
        row = rows[own] if home == block else np.full(len(own), -1)
        parts.append(take(snapshot.block(side, home), rows[own]) | {"row": row, "order": own})
    numbers = numbers_of(snapshot.catalogue, verdicts[f"{side}_key"])
    for number in distinct(numbers[rows < 0]).tolist():
        own = np.flatnonzero((numbers == number) & (rows < 0))
        parts.append(_made(snapshot, number, xyz(verdicts, f"{side}_")[own]) | {"order": own})
    ends = concat(parts)
    return take(ends, np.argsort(ends.pop("order")))


def _made(snapshot: Snapshot, number: int, points: np.ndarray) -> Table:
    """Terminals of a neuron at these points, on its nearest cable."""
    rows = snapshot.catalogue.numbers
    constants = {"neuron": number, "id": -1, "row": -1, "diameter": -1, "node": -1}
    table = xyz_columns(points) | {name: np.full(len(points), value, np.int32) for name, value in constants.items()}
    if not (rows["linked"][number] and rows["nodes"][number]):
        return table
    nodes = snapshot.group("nodes", rows["group"][number])
    nodes = take(nodes, span(nodes["neuron"], number))
    nearest = nearest_nodes(xyz(nodes), nodes["parent"], points)
    return table | {"node": nearest} | xyz_columns(xyz(nodes)[nearest] - points, "d")
