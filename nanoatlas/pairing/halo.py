"""What a block needs from its neighbours."""

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz
from nanoatlas.core.jit import kernel
from nanoatlas.spatial.nearest import Sites
from nanoatlas.store.snapshot import Snapshot


def with_halo(snapshot: Snapshot, side: str, block: int, low: np.ndarray, high: np.ndarray) -> Table:
    """The block's "pre" or "post" terminals, then those of other blocks within the box. The latter have `row` -1."""
    own = snapshot.block(side, block)
    parts = [own | {"row": np.arange(size(own), dtype=np.int32)}]
    limits = np.array([low, high], np.int64)
    for other in snapshot.blocks_meeting(side, low, high):
        if other != block:
            table = snapshot.block(side, other)
            table = take(table, _within(table["x"], table["y"], table["z"], limits))
            parts.append(table | {"row": np.full(size(table), -1, np.int32)})
    return concat(parts)


@kernel
def _within(x: np.ndarray, y: np.ndarray, z: np.ndarray, limits: np.ndarray) -> np.ndarray:
    (x0, y0, z0), (x1, y1, z1), inside = limits[0], limits[1], np.empty(len(x), np.bool_)
    for i in range(len(x)):
        inside[i] = (x0 <= x[i]) & (x[i] <= x1) & (y0 <= y[i]) & (y[i] <= y1) & (z0 <= z[i]) & (z[i] <= z1)
    return inside


def as_sites(snapshot: Snapshot, terminals: Table) -> Sites:
    owners = snapshot.catalogue.ranks.take(terminals["neuron"])
    return Sites(xyz(terminals), owners, terminals["id"].astype(np.int64), terminals["twin"])
