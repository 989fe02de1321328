"""How far each synapse can be trusted. Only a calibrated value is stored; the rest derives from the terminals."""

from typing import Any

import numpy as np

from nanoatlas.core.columns import size, xyz
from nanoatlas.store.snapshot import Synapses

CERTAIN = 100


def percent(chances: np.ndarray) -> np.ndarray:
    """Whole percent, short of certainty, which is kept for what somebody has checked."""
    return np.rint(100 * chances).clip(0, CERTAIN - 1).astype(np.int32)


def accepted(synapses: Synapses) -> np.ndarray:
    return synapses.own.get("accepted", np.zeros(size(synapses.pre), np.int32)) > 0


def confidence(pairing: dict[str, Any], synapses: Synapses) -> np.ndarray:
    """In percent. `pairing` is the manifest's."""
    pre, post, own = synapses
    if pairing["rule"] == "given":
        return np.full(size(pre), CERTAIN, np.int32)
    if "confidence" in own:
        return np.where(accepted(synapses), CERTAIN, own["confidence"])
    share = np.linalg.norm((xyz(pre) - xyz(post)) / pairing["reach_nm"], axis=1)
    if pairing["surfaces"]:
        share = (share - (pre["diameter"].clip(0) + post["diameter"].clip(0)) / 2 / pairing["reach_nm"][0]).clip(0)
    # The chance that an unrelated terminal, anywhere within reach, would lie farther off than this one.
    return np.where(accepted(synapses), CERTAIN, percent(1 - share * share * share))
