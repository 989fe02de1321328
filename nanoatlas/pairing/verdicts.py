"""Accepted and rejected synapses, which overrule any pairing rule.

A verdict names each of its terminals by its place: the key of the neuron, which is a hash of its id, and the position.
So it outlives renumbering, and a new build. A verdict whose terminal is gone lies dormant.
"""

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, rows_by_value, size, span, take, xyz, xyz_columns
from nanoatlas.core.ids import mix
from nanoatlas.core.lookup import find_rows, isin
from nanoatlas.pairing.halo import NOT_OWN, within
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.attach import nearest_nodes
from nanoatlas.spatial.partition import locate
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.schema import SIDES, TERMINAL
from nanoatlas.store.snapshot import Snapshot, Synapses

ACCEPTED = 1
REJECTED = -1
NO_VERDICT = 0
PLACE = ("key", "x", "y", "z")
VERDICT = (*(f"{side}_{name}" for side in SIDES for name in (*PLACE, "made")), "verdict")

# What holds a postsynaptic terminal, from the weakest claim to the strongest.
_FREE = 0
_PAIRED_BY_RULE = 1
_PAIRED_BY_VERDICT = 2


def load_verdicts(snapshot: Snapshot) -> Table:
    """Return a version's verdicts, with the columns VERDICT."""
    ref = snapshot.refs.get("verdicts", 0)
    if not ref:
        return blank(*VERDICT)
    return snapshot.cache.get(ref, lambda: snapshot.arrays.get(ref))


def as_places(catalogue: Catalogue, synapses: Synapses) -> Table:
    """Return synapses as verdicts name them. `pre_made` and `post_made` mark terminals that a rule made."""
    places: Table = {}
    for side, terminals in (("pre", synapses.pre), ("post", synapses.post)):
        places[f"{side}_key"] = catalogue.keys_of(terminals["neuron"])
        places[f"{side}_made"] = (terminals["id"] < 0).astype(np.int32)
        for axis in "xyz":
            places[f"{side}_{axis}"] = terminals[axis]
    return places


def place_hashes(table: Table, *sides: str) -> np.ndarray:
    """Return a hash of each row's place on one side, or by default on both."""
    columns = [table[f"{side}_{name}"] for side in sides or SIDES for name in PLACE]
    return mix(*columns).view(np.int64)


def terminal_rows(snapshot: Snapshot, side: str, verdicts: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the block of each verdict's place on one side, and the row there of its first terminal, or -1."""
    points = xyz(verdicts, f"{side}_")
    wanted = place_hashes(verdicts, side)
    blocks = locate(snapshot.partition, points)
    rows = np.full(len(points), -1)
    for block, own in rows_by_value(blocks):
        terminals = snapshot.block(side, block)
        # Only terminals at the right positions need their neurons' keys.
        near = np.flatnonzero(within(terminals, points[own].min(axis=0), points[own].max(axis=0)))
        near = near[terminals["duplicate_rank"][near] == 0]
        near = near[isin(position_hashes(xyz(terminals)[near]), position_hashes(points[own]))]
        keys = snapshot.catalogue.keys_of(terminals["neuron"][near])
        found, _ = find_rows(mix(keys, *xyz(terminals)[near].T).view(np.int64), wanted[own])
        rows[own] = np.append(near, -1)[found]
    return blocks, rows


def position_hashes(points: np.ndarray) -> np.ndarray:
    """Return a hash of each position."""
    return mix(*points.T).view(np.int64)


def has_both_terminals(snapshot: Snapshot, verdicts: Table) -> np.ndarray:
    """Mark the verdicts that are in force. A terminal that a rule made needs only its neuron."""
    in_force = np.ones(size(verdicts), bool)
    for side in SIDES:
        _, rows = terminal_rows(snapshot, side, verdicts)
        exists = rows >= 0
        made = np.flatnonzero(~exists & (verdicts[f"{side}_made"] > 0))
        exists[made] = snapshot.catalogue.numbers_of_keys(verdicts[f"{side}_key"][made]) >= 0
        in_force &= exists
    return in_force


def apply_verdicts(snapshot: Snapshot, block: int, pairing: Pairing, synapses: Synapses) -> Synapses:
    """Return a block's synapses less the rejected, with every accepted one whose postsynaptic place is in the block."""
    verdicts = load_verdicts(snapshot)
    if not _may_concern(snapshot, block, synapses, verdicts):
        return synapses._replace(own=synapses.own | {"accepted": np.zeros(size(synapses.post), np.int32)})
    accepted = take(verdicts, verdicts["verdict"] == ACCEPTED)
    places = as_places(snapshot.catalogue, synapses)
    hashes = place_hashes(places)
    verdict_rows, _ = find_rows(place_hashes(verdicts), hashes)
    verdict = np.append(verdicts["verdict"], NO_VERDICT)[verdict_rows]

    unjudged = verdict == NO_VERDICT
    if pairing.one_to_one:
        is_first_at_place = synapses.pre["duplicate_rank"] == 0
        unjudged &= ~(is_first_at_place & _pre_is_taken(snapshot, places, accepted))
    # A synapse with a made terminal may come from any block, so it is always made again from its verdict.
    has_stored_terminals = (synapses.post["row"] != NOT_OWN) & (synapses.pre["id"] >= 0)
    stays = unjudged | ((verdict == ACCEPTED) & has_stored_terminals)
    own = synapses.own | {"accepted": (verdict == ACCEPTED).astype(np.int32)}
    synapses = synapses._replace(own=own).take(stays)

    missing = take(accepted, locate(snapshot.partition, xyz(accepted, "post_")) == block)
    missing = take(missing, ~isin(place_hashes(missing), hashes[stays]))
    missing = take(missing, has_both_terminals(snapshot, missing))
    if not size(missing):
        return synapses
    return _with_missing(snapshot, block, synapses, missing)


def _may_concern(snapshot: Snapshot, block: int, synapses: Synapses, verdicts: Table) -> bool:
    """Return whether any verdict lies in the block or at one of its synapses. That spares hashing their ids."""
    if (locate(snapshot.partition, xyz(verdicts, "post_")) == block).any():
        return True
    for side, terminals in (("pre", synapses.pre), ("post", synapses.post)):
        judged_positions = mix(*xyz(verdicts, f"{side}_").T)
        if isin(mix(*xyz(terminals).T), judged_positions).any():
            return True
    return False


def _pre_is_taken(snapshot: Snapshot, places: Table, accepted: Table) -> np.ndarray:
    """Mark the synapses whose presynaptic place belongs to an accepted synapse that is in force."""
    pre_places = place_hashes(places, "pre")
    claims = take(accepted, isin(place_hashes(accepted, "pre"), pre_places))
    claims = take(claims, has_both_terminals(snapshot, claims))
    return isin(pre_places, place_hashes(claims, "pre"))


def _with_missing(snapshot: Snapshot, block: int, synapses: Synapses, missing: Table) -> Synapses:
    """Add the accepted synapses that the rule did not find.

    Each takes a free postsynaptic terminal at its place, or else ousts the last one there that only the rule paired.
    """
    missing = take(missing, np.argsort(place_hashes(missing)))
    pre = _terminals_of(snapshot, "pre", block, missing)
    post = _terminals_of(snapshot, "post", block, missing)

    stored = snapshot.block("post", block)
    stored_places = mix(stored["neuron"], *xyz(stored).T)
    paired_rows = synapses.post["row"]
    is_accepted = synapses.own["accepted"] > 0
    claims = np.full(size(stored) + 1, _FREE)  # the last entry takes the row NOT_OWN
    np.maximum.at(claims, paired_rows, np.where(is_accepted, _PAIRED_BY_VERDICT, _PAIRED_BY_RULE))
    for synapse in np.flatnonzero(post["row"] != NOT_OWN):
        duplicates = np.flatnonzero(stored_places == stored_places[post["row"][synapse]])
        preference = np.lexsort((-stored["duplicate_rank"][duplicates], claims[duplicates]))
        row = duplicates[preference[0]]
        claims[row] = _PAIRED_BY_VERDICT
        post["row"][synapse] = row
        for name, column in stored.items():
            post[name][synapse] = column[row]

    ousted = (paired_rows != NOT_OWN) & (claims[paired_rows] == _PAIRED_BY_VERDICT) & ~is_accepted
    kept = synapses.take(~ousted)
    added = {"accepted": np.ones(size(missing), np.int32)}
    return Synapses(concat([kept.pre, pre]), concat([kept.post, post]), concat([kept.own, added]))


def _terminals_of(snapshot: Snapshot, side: str, block: int, verdicts: Table) -> Table:
    """Return each verdict's terminal on one side: the stored one, or else a new one at its place."""
    blocks, rows = terminal_rows(snapshot, side, verdicts)
    parts = [blank(*TERMINAL, "row", "verdict_row")]

    stored = np.flatnonzero(rows >= 0)
    for home, places in rows_by_value(blocks[stored]):
        own = stored[places]
        terminals = take(snapshot.block(side, home), rows[own])
        terminals["row"] = rows[own] if home == block else np.full(len(own), NOT_OWN)
        parts.append(terminals | {"verdict_row": own})

    made = np.flatnonzero(rows < 0)
    neurons = snapshot.catalogue.numbers_of_keys(verdicts[f"{side}_key"][made])
    for neuron, places in rows_by_value(neurons):
        own = made[places]
        terminals = _new_terminals(snapshot, neuron, xyz(verdicts, f"{side}_")[own])
        parts.append(terminals | {"verdict_row": own})

    terminals = concat(parts)
    return take(terminals, np.argsort(terminals.pop("verdict_row")))


def _new_terminals(snapshot: Snapshot, neuron: int, points: np.ndarray) -> Table:
    """Return terminals of a neuron at these points, on its nearest cable if it has any."""
    terminals = xyz_columns(points)
    constants = {"neuron": neuron, "id": -1, "row": NOT_OWN, "diameter": -1, "node": -1}
    for name, value in constants.items():
        terminals[name] = np.full(len(points), value, np.int32)

    numbers = np.array([neuron])
    cell = snapshot.catalogue.cell_columns(numbers, "linked", "nodes")
    if not (cell["linked"][0] and cell["nodes"][0]):
        return terminals
    nodes = snapshot.group("nodes", int(snapshot.catalogue.group_of(numbers)[0]))
    nodes = take(nodes, span(nodes["neuron"], neuron))
    terminals["node"] = nearest_nodes(xyz(nodes), nodes["parent"], points)
    to_node = xyz(nodes)[terminals["node"]] - points
    return terminals | xyz_columns(to_node, "d")
