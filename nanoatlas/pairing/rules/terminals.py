"""Each postsynaptic terminal takes the nearest presynaptic terminal of another neuron within reach."""

from collections.abc import Iterator

import numpy as np

from nanoatlas.core.columns import Table, size, take, xyz
from nanoatlas.pairing.halo import as_sites, with_halo
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.matching import Candidates, candidates, choose_nearest, choose_one_to_one
from nanoatlas.spatial.nearest import nearest
from nanoatlas.spatial.reach import Reach
from nanoatlas.store.snapshot import Snapshot, Synapses


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    post = snapshot.block("post", block)
    post = post | {"row": np.arange(size(post), dtype=np.int32)}
    if not size(post):
        return Synapses(post, post, {})
    low, high = (corner[block].astype(np.int64) for corner in snapshot.bounds("post"))
    margin = np.array(pairing.reach_nm, np.int64)
    if pairing.surfaces:
        margin += (int(snapshot.blocks["pre_widest"].max()) + int(snapshot.blocks["post_widest"].max()) + 1) // 2
    pre, partners = (_one_to_one if pairing.one_to_one else _nearest)(snapshot, block, pairing, low, high, margin)
    paired = np.flatnonzero(partners >= 0)
    return Synapses(take(pre, partners[paired]), take(post, paired), {})


def _candidates(snapshot: Snapshot, pre: Table, post: Table, pairing: Pairing) -> Iterator[Candidates]:
    diameters = (pre["diameter"].clip(0), post["diameter"].clip(0)) if pairing.surfaces else None
    sites = as_sites(snapshot, pre), as_sites(snapshot, post)
    return candidates(*sites, Reach(pairing.reach_nm), pairing.autapses, pairing.backend, diameters)


def _nearest(
    snapshot: Snapshot, block: int, pairing: Pairing, low: np.ndarray, high: np.ndarray, margin: np.ndarray
) -> tuple[Table, np.ndarray]:
    pre, post = with_halo(snapshot, "pre", block, low - margin, high + margin), snapshot.block("post", block)
    sites = as_sites(snapshot, pre), as_sites(snapshot, post)
    if pairing.backend == "packed" and not pairing.surfaces:
        return pre, nearest(*sites, Reach(pairing.reach_nm), pairing.autapses)
    return pre, choose_nearest(*sites, _candidates(snapshot, pre, post, pairing))


def _one_to_one(
    snapshot: Snapshot, block: int, pairing: Pairing, low: np.ndarray, high: np.ndarray, margin: np.ndarray
) -> tuple[Table, np.ndarray]:
    """A choice can depend on a chain of others, so the halo grows until none of this block's is in doubt."""
    halo, count = 4 * margin, snapshot.blocks["post_count"][block]
    while True:
        pre, post = (with_halo(snapshot, side, block, low - halo, high + halo) for side in ("pre", "post"))
        unsure = [((xyz(t) < low - halo + margin) | (xyz(t) > high + halo - margin)).any(axis=1) for t in (pre, post)]
        sites = as_sites(snapshot, pre), as_sites(snapshot, post)
        partners, doubts = choose_one_to_one(*sites, _candidates(snapshot, pre, post, pairing), *unsure)
        if not doubts[:count].any():
            return pre, partners[:count]
        halo = 2 * halo
