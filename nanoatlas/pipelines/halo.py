"""What a block needs from its neighbours."""

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz
from nanoatlas.spatial.nearest import Sites
from nanoatlas.store.snapshot import Snapshot


def with_halo(snapshot: Snapshot, side: str, block: int, low: np.ndarray, high: np.ndarray) -> Table:
    """The block's "pre" or "post" terminals, then those of other blocks within the box. The latter have `row` -1."""
    own = snapshot.block(side, block)
    parts = [own | {"row": np.arange(size(own), dtype=np.int32)}]
    limits = np.clip([low, high], -(2**31), 2**31 - 1).astype(np.int32)
    for other in snapshot.blocks_meeting(side, low, high):
        if other != block:
            table = snapshot.block(side, other)
            inside = np.ones(size(table), bool)
            for axis, (least, most) in zip("xyz", limits.T, strict=True):
                inside &= (table[axis] >= least) & (table[axis] <= most)
            table = take(table, inside)
            parts.append(table | {"row": np.full(size(table), -1, np.int32)})
    return concat(parts)


def as_sites(snapshot: Snapshot, terminals: Table) -> Sites:
    owners = snapshot.catalogue.ranks.take(terminals["neuron"])
    return Sites(xyz(terminals), owners, terminals["id"].astype(np.int64), terminals["twin"])
