"""Calling the rule for a block, within the named regions if there are any. Blocks apart from those are not read."""

import numpy as np

from nanoatlas.core.columns import size, xyz
from nanoatlas.pairing.halo import block_box, no_synapses
from nanoatlas.pairing.rules import rule
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.probes import OUTSIDE, Probe
from nanoatlas.spatial.shapes import Region
from nanoatlas.store.snapshot import Snapshot, Synapses

_CONTENT = ("pre", "post", "cable")


def synapses_of(draft: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """Return what the rule finds in a block. With regions, that is just what a query of those regions would count."""
    if not pairing.regions:
        return rule(pairing.rule)(draft, block, pairing)

    probes = [draft.macro.probe(Region(name)) for name in pairing.regions]
    # Given partners may be any distance apart, so under that rule no block can be ruled out.
    if pairing.rule != "given" and not _comes_near(draft, block, probes, max(pairing.reach_nm)):
        return no_synapses()

    synapses = rule(pairing.rule)(draft, block, pairing)
    middles = (xyz(synapses.pre) + xyz(synapses.post)) / 2
    inside = np.zeros(size(synapses.pre), bool)
    for probe in probes:
        inside |= probe.points(middles)
    return synapses.take(inside)


def widest_nm(snapshot: Snapshot) -> list[int]:
    """Return the greatest diameter of any presynaptic terminal, of any postsynaptic one, and of any cable."""
    return [int(snapshot.blocks[f"{name}_widest"].max()) for name in _CONTENT]


def _comes_near(draft: Snapshot, block: int, probes: list[Probe], reach: int) -> bool:
    lows, highs = zip(*(block_box(draft, name, block, 0) for name in _CONTENT), strict=True)
    low = np.min(lows, axis=0, keepdims=True)
    high = np.max(highs, axis=0, keepdims=True)
    if (low > high).any():
        return False  # the block is empty
    margin = reach + sum(widest_nm(draft)) + 1
    return any(probe.boxes(low - margin, high + margin)[0] != OUTSIDE for probe in probes)
