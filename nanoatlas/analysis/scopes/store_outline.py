"""The outline of a store's tissue in and around an sVOI."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from nanoatlas.analysis.scopes.base import NM_PER_UM
from nanoatlas.analysis.tissue.outline import Outline, even_sample
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.query.blocks import cable_view, terminal_view
from nanoatlas.spatial.probes import OUTSIDE, Probe
from nanoatlas.store.snapshot import Snapshot

_TABLES = ("pre", "post", "cable")
_FEW_BLOCKS = 64  # a store of no more is outlined whole
_MARGIN = 20  # the blocks that the sVOI meets are this many times as wide as the margin around them

# A viewer asks at every move, and mostly for the same blocks.
_LAST_OUTLINE: WeakKeyDictionary[Snapshot, tuple[list[int], Outline]] = WeakKeyDictionary()


def outline_around(snapshot: Snapshot, probe: Probe) -> Outline:
    """Return the outline of the nodes and terminals in the blocks that an sVOI meets, and in their neighbours."""
    blocks = _blocks_around(snapshot, probe)
    if snapshot in _LAST_OUTLINE:
        last_blocks, outline = _LAST_OUTLINE[snapshot]
        if last_blocks == blocks:
            return outline
    points = even_sample(_points_of(snapshot, blocks))
    outline = Outline.around(points / NM_PER_UM, "nodes or terminals")
    _LAST_OUTLINE[snapshot] = (blocks, outline)
    return outline


def _blocks_around(snapshot: Snapshot, probe: Probe) -> list[int]:
    is_met = np.any([snapshot.classify_blocks(name, probe) != OUTSIDE for name in _TABLES], axis=0)
    if not is_met.any():
        raise Undefined("there is no tissue here")
    if len(is_met) <= _FEW_BLOCKS:
        return list(range(len(is_met)))
    bounds = [snapshot.bounds(name) for name in _TABLES]
    lows = np.min([low for low, _ in bounds], axis=0)
    highs = np.max([high for _, high in bounds], axis=0)
    met_low = lows[is_met].min(axis=0)
    met_high = highs[is_met].max(axis=0)
    margin = (met_high - met_low) / _MARGIN
    overlaps = (lows <= met_high + margin) & (highs >= met_low - margin)
    return np.flatnonzero(overlaps.all(axis=1)).tolist()


def _points_of(snapshot: Snapshot, blocks: list[int]) -> Iterator[np.ndarray]:
    for block in blocks:
        yield terminal_view(snapshot, "pre", block)["points"]
        yield terminal_view(snapshot, "post", block)["points"]
        yield cable_view(snapshot, block)["ends"]
