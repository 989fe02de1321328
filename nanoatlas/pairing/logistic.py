"""The logistic model in settings of format 1, which nanoatlas 0.1 fitted.

Nothing fits one any more. It is applied so that those files, and the stores made with them, keep their synapses.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nanoatlas.core.columns import size, take, xyz
from nanoatlas.pairing.halo import within
from nanoatlas.pairing.twigs import cosines, twigs_of
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.reach import Reach
from nanoatlas.store.confidence import percent
from nanoatlas.store.snapshot import Snapshot, Synapses

FEATURES = ("bias", "in_plane", "across", "twig", "tip", "facing", "second")


@dataclass(frozen=True)
class Calibration:
    """A logistic model of whether a terminal's nearest neighbour is its partner.

    Attributes:
        axis: The one that differs most from the other two. As a rule it runs across the sections.
        weights: One for each of FEATURES.
        cut: The least confidence that is kept, in percent.
    """

    axis: int
    weights: tuple[float, ...]
    cut: int

    def state(self) -> dict[str, Any]:
        """Return the model as JSON holds it."""
        weights = dict(zip(FEATURES, self.weights, strict=True))
        return {"axis": "xyz"[self.axis], "weights": weights, "cut": self.cut / 100}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Calibration":
        """Return the model that `state` gave, or raise ValueError."""
        weights = tuple(float(state["weights"][name]) for name in FEATURES)
        if not all(map(math.isfinite, weights)) or not 0 <= state["cut"] <= 1:
            raise ValueError("weights must be finite, and the cut from 0 to 1")
        axis = ["x", "y", "z"].index(state["axis"])
        return cls(axis, weights, round(100 * state["cut"]))


def apply_calibration(
    snapshot: Snapshot, synapses: Synapses, calibration: Calibration, reach_nm: tuple[int, ...]
) -> Synapses:
    """Return the synapses that pass the calibration's cut, each with its confidence."""
    features = _features(snapshot, synapses, reach_nm, calibration.axis)
    # A matrix product may round differently for another number of rows, so the terms are added one by one.
    log_odds = np.zeros(size(synapses.pre))
    for name, weight in zip(FEATURES, calibration.weights, strict=True):
        log_odds += features[name] * weight
    confidence = percent(0.5 + 0.5 * np.tanh(log_odds / 2))
    scored = synapses._replace(own=synapses.own | {"confidence": confidence})
    return scored.take(confidence >= calibration.cut)


def _features(snapshot: Snapshot, synapses: Synapses, reach_nm: tuple[int, ...], axis: int) -> dict[str, np.ndarray]:
    offsets = xyz(synapses.pre) - xyz(synapses.post)
    shares_of_reach = offsets.astype(np.float64) / reach_nm
    in_plane = np.delete(shares_of_reach, axis, axis=1)
    twigs = twigs_of(snapshot, synapses.post)
    return {
        "bias": np.ones(len(offsets)),
        "in_plane": np.hypot(*in_plane.T),
        "across": np.abs(shares_of_reach[:, axis]),
        "twig": cosines(xyz(twigs, "twig_"), offsets),
        "tip": twigs["is_tip"],
        "facing": cosines(xyz(synapses.pre, "d"), offsets),
        "second": _has_nearer_sibling(snapshot, synapses, Reach(reach_nm)),
    }


def _has_nearer_sibling(snapshot: Snapshot, synapses: Synapses, reach: Reach) -> np.ndarray:
    """Mark the synapses whose receiving neuron has another terminal that is nearer to the same partner."""
    partners = xyz(synapses.pre)
    marks = np.zeros(len(partners), bool)
    if not len(partners):
        return marks
    own_costs = reach.cost(partners - xyz(synapses.post))
    low = partners.min(axis=0) - reach.axes
    high = partners.max(axis=0) + reach.axes
    tree = pack(partners)
    for block in snapshot.blocks_meeting("post", low, high).tolist():
        post = snapshot.block("post", block)
        post = take(post, within(post, low, high))
        points = xyz(post)
        other, synapse = overlaps(tree, points - reach.axes, points + reach.axes)
        is_sibling = post["neuron"][other] == synapses.post["neuron"][synapse]
        is_nearer = reach.cost(partners[synapse] - points[other]) < own_costs[synapse]
        marks[synapse[is_sibling & is_nearer]] = True
    return marks
