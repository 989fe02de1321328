"""The blocks that lie near a change."""

import numpy as np

from nanoatlas.core.columns import distinct
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.store.snapshot import Snapshot


def blocks_near(snapshot: Snapshot, name: str, lows: np.ndarray, highs: np.ndarray, margin: int = 0) -> set[int]:
    """Return the blocks whose box of that name comes within the margin of any of these boxes."""
    block_lows, block_highs = snapshot.bounds(name)
    filled = np.flatnonzero(block_lows[:, 0] <= block_highs[:, 0])
    if not len(lows) or not len(filled):
        return set()
    wide_lows = block_lows[filled].astype(np.int64) - margin
    wide_highs = block_highs[filled].astype(np.int64) + margin
    meeting, _ = overlaps(pack(lows, highs), wide_lows, wide_highs)
    return set(filled[distinct(meeting)].tolist())
