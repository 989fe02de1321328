"""Each postsynaptic terminal takes the nearest presynaptic terminal of another neuron within reach."""

import numpy as np

from nanoatlas.core.columns import Table, size, take
from nanoatlas.core.errors import UsageError
from nanoatlas.pairing.halo import as_terminal_set, block_box, own_terminals, with_halo, within
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.matching import Matching
from nanoatlas.spatial.nearest import UNPAIRED, nearest
from nanoatlas.spatial.reach import Reach
from nanoatlas.store.snapshot import Snapshot, Synapses

_FIRST_HALO = 4  # reaches, under one to one
_MOST_IN_HALO = 2**24  # terminals, which take about 2 GB to match
_NEIGHBOURS = 64  # blocks, which a halo may meet however large they are


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """Return the synapses of the block's postsynaptic terminals."""
    post = own_terminals(snapshot, "post", block)
    if not size(post):
        return Synapses(post, post, {})
    margin = np.array(pairing.reach_nm, np.int64)
    if pairing.surfaces:
        widths = int(snapshot.blocks["pre_widest"].max()) + int(snapshot.blocks["post_widest"].max())
        margin += (widths + 1) // 2

    choose = _one_to_one if pairing.one_to_one else _nearest
    pre, partners = choose(snapshot, block, pairing, margin)
    paired = np.flatnonzero(partners != UNPAIRED)
    return Synapses(take(pre, partners[paired]), take(post, paired), {})


def _nearest(snapshot: Snapshot, block: int, pairing: Pairing, margin: np.ndarray) -> tuple[Table, np.ndarray]:
    low, high = block_box(snapshot, "post", block, margin)
    if pairing.surfaces:
        _refuse_huge_halo(snapshot, low, high)
    pre = with_halo(snapshot, "pre", block, low, high)
    matching = _matching(snapshot, pre, snapshot.block("post", block), pairing)
    if pairing.backend == "packed" and not pairing.surfaces:
        return pre, nearest(matching.pre, matching.post, matching.reach, pairing.autapses)
    return pre, matching.nearest()


def _one_to_one(snapshot: Snapshot, block: int, pairing: Pairing, margin: np.ndarray) -> tuple[Table, np.ndarray]:
    """A choice can depend on a chain of others, so the halo grows until none of this block's is in doubt."""
    own = slice(int(snapshot.blocks["post_count"][block]))
    halo = _FIRST_HALO * margin
    while True:
        low, high = block_box(snapshot, "post", block, halo)
        _refuse_huge_halo(snapshot, low, high)
        pre = with_halo(snapshot, "pre", block, low, high)
        post = with_halo(snapshot, "post", block, low, high)
        pre_at_rim = ~within(pre, low + margin, high - margin)
        post_at_rim = ~within(post, low + margin, high - margin)
        partners, in_doubt = _matching(snapshot, pre, post, pairing).one_to_one(pre_at_rim, post_at_rim)
        if not in_doubt[own].any():
            return pre, partners[own]
        halo = 2 * halo


def _matching(snapshot: Snapshot, pre: Table, post: Table, pairing: Pairing) -> Matching:
    diameters = (pre["diameter"].clip(0), post["diameter"].clip(0)) if pairing.surfaces else None
    pre_set = as_terminal_set(snapshot, pre)
    post_set = as_terminal_set(snapshot, post)
    return Matching(pre_set, post_set, Reach(pairing.reach_nm), pairing.autapses, pairing.backend, diameters)


def _refuse_huge_halo(snapshot: Snapshot, low: np.ndarray, high: np.ndarray) -> None:
    blocks = snapshot.blocks_meeting("pre", low, high)
    terminals = snapshot.blocks["pre_count"][blocks].sum() + snapshot.blocks["post_count"][blocks].sum()
    if len(blocks) > _NEIGHBOURS and terminals > _MOST_IN_HALO:
        raise UsageError(f"one block would have to look at {terminals:,} terminals; shorten --reach, or check --units")
