"""The input names both partners: each postsynaptic terminal points at its presynaptic one, however far away."""

import numpy as np

from nanoatlas.core.columns import Table, concat, pick, size, split, take, take_from_both, xyz
from nanoatlas.core.ids import row_keys
from nanoatlas.core.lookup import find_rows, isin
from nanoatlas.pairing.halo import no_synapses
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.partition import locate
from nanoatlas.store.known_pairs import has_partner, partner_keys, partner_positions
from nanoatlas.store.schema import TERMINAL
from nanoatlas.store.snapshot import Snapshot, Synapses


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """Return the known pairs of a block's postsynaptic terminals. One whose partner an edit has removed gives none."""
    post = snapshot.block("post", block, keep=False)
    post = post | {"row": np.arange(size(post), dtype=np.int32)}
    is_known = has_partner(post)
    if not is_known.any():
        return no_synapses()
    if not is_known.all():
        post = take(post, is_known)

    # Most partners are in the same block, so only the others are located.
    sought = partner_positions(post) | {"key": partner_keys(post)}
    own_pre = snapshot.block("pre", block)
    rows = _rows_of_partners(snapshot, own_pre, sought)
    elsewhere = np.flatnonzero(rows < 0)
    sought = take(sought, elsewhere)
    rims = _rims(snapshot, block, sought)
    rim_rows = _rows_of_partners(snapshot, rims, sought)

    all_rows = rows.copy()
    all_rows[elsewhere] = np.where(rim_rows < 0, -1, size(own_pre) + rim_rows)
    is_found = all_rows >= 0
    if not is_found.all():
        post = take(post, is_found)
    return Synapses(take_from_both(own_pre, rims, all_rows[is_found]) | {"row": rows[is_found]}, post, {})


def _rims(snapshot: Snapshot, block: int, sought: Table) -> Table:
    """Return the presynaptic terminals of other blocks that lie within the box of the positions sought in each."""
    parts = [TERMINAL.empty()]
    for home, own in split(pick(sought, *"xyz"), locate(snapshot.partition, xyz(sought))):
        if home != block:
            pre = snapshot.block("pre", home)
            is_near = np.ones(size(pre), bool)
            for axis, values in own.items():
                is_near &= pre[axis] >= values.min()
                is_near &= pre[axis] <= values.max()
            parts.append(take(pre, is_near))
    return concat(parts)


def _rows_of_partners(snapshot: Snapshot, pre: Table, sought: Table) -> np.ndarray:
    """Return the row of the first terminal at each position whose neuron has the `key` that is sought, or -1.

    A build makes every partner that it is told of. So until the store is edited, a terminal that is alone at the
    position is the one, and the catalogue need not be read.
    """
    pre_places = row_keys(*pick(pre, *"xyz").values())
    sought_places = row_keys(*pick(sought, *"xyz").values())
    rows, is_any_shared = find_rows(pre_places, sought_places)
    if not snapshot.manifest.get("all_partners_present"):
        doubts = np.flatnonzero(rows >= 0)
    elif is_any_shared:
        first_rows, _ = find_rows(pre_places, pre_places)
        doubts = np.flatnonzero(isin(sought_places, pre_places[first_rows != np.arange(size(pre))]))
    else:
        return rows.astype(np.int32)

    candidates = np.flatnonzero(isin(pre_places, sought_places[doubts]) & (pre["duplicate_rank"] == 0))
    keys = snapshot.catalogue.keys_of(pre["neuron"][candidates])
    matches, _ = find_rows(
        row_keys(pre_places[candidates], keys), row_keys(sought_places[doubts], sought["key"][doubts])
    )
    rows[doubts] = np.append(candidates, -1)[matches]
    return rows.astype(np.int32)
