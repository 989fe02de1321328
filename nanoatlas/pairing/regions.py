"""Pairing limited to named regions. Blocks that lie apart from them are not read at all."""

import numpy as np

from nanoatlas.core.columns import blank, xyz
from nanoatlas.pairing.rules import rule
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.probes import OUTSIDE, Probe
from nanoatlas.spatial.shapes import Region
from nanoatlas.store.schema import TERMINAL
from nanoatlas.store.snapshot import Snapshot, Synapses

_CONTENT = ("pre", "post", "cable")


def synapses_of(draft: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """The block's synapses. With regions, just those that a query of these regions would count."""
    if not pairing.regions:
        return rule(pairing.rule)(draft, block, pairing)
    probes = [draft.macro.probe(Region(name)) for name in pairing.regions]
    # Given partners may be any distance apart, so no block can be ruled out.
    if pairing.rule != "given" and not any(_near(draft, block, probe, max(pairing.reach_nm)) for probe in probes):
        return Synapses(blank(*TERMINAL, "row"), blank(*TERMINAL, "row"), {})
    synapses = rule(pairing.rule)(draft, block, pairing)
    middles = (xyz(synapses.pre) + xyz(synapses.post)) / 2
    return synapses.take(np.flatnonzero(np.any([probe.points(middles) for probe in probes], axis=0)))


def _near(draft: Snapshot, block: int, probe: Probe, reach: int) -> bool:
    low, high = (np.array([draft.bounds(name)[end][block] for name in _CONTENT], np.int64) for end in (0, 1))
    low, high = low.min(axis=0, keepdims=True), high.max(axis=0, keepdims=True)
    margin = reach + sum(int(draft.blocks[f"{name}_widest"].max()) for name in _CONTENT) + 1
    return bool((low <= high).all() and probe.boxes(low - margin, high + margin)[0] != OUTSIDE)
