"""How far each synapse can be trusted. Only what a model gave is stored; the rest derives from the terminals."""

from typing import Any

import numpy as np

from nanoatlas.core.columns import size, xyz
from nanoatlas.store.snapshot import Synapses

CERTAIN = 100


def percent(chances: np.ndarray) -> np.ndarray:
    """Return chances as whole percent, short of certainty, which is kept for what somebody has checked."""
    return np.rint(100 * chances).clip(0, CERTAIN - 1).astype(np.int32)


def accepted(synapses: Synapses) -> np.ndarray:
    """Mark the synapses that a proofreader accepted."""
    if "accepted" not in synapses.own:
        return np.zeros(size(synapses.pre), bool)
    return synapses.own["accepted"] > 0


def confidence(pairing: dict[str, Any], synapses: Synapses) -> np.ndarray:
    """Return the confidence of each synapse in percent. `pairing` is the manifest's."""
    if pairing["rule"] == "given":
        return np.full(size(synapses.pre), CERTAIN, np.int32)
    if "confidence" in synapses.own:
        return np.where(accepted(synapses), CERTAIN, synapses.own["confidence"])
    gaps = xyz(synapses.pre) - xyz(synapses.post)
    share_of_reach = np.linalg.norm(gaps / pairing["reach_nm"], axis=1)
    if pairing["surfaces"]:
        radii = (synapses.pre["diameter"].clip(0) + synapses.post["diameter"].clip(0)) / 2
        share_of_reach = (share_of_reach - radii / pairing["reach_nm"][0]).clip(0)
    # The chance that an unrelated terminal, anywhere within reach, would lie farther off than this one.
    chances = 1 - share_of_reach * share_of_reach * share_of_reach
    return np.where(accepted(synapses), CERTAIN, percent(chances))
