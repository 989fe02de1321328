"""BRIDGE, until the stages call `pairing.api`."""

from nanoatlas.pairing.logistic import Calibration, apply_calibration
from nanoatlas.pairing.settings import Pairing
from nanoatlas.store.snapshot import Snapshot, Synapses


def calibrated(snapshot: Snapshot, synapses: Synapses, pairing: Pairing, model: Calibration) -> Synapses:
    return apply_calibration(snapshot, synapses, model, pairing.reach_nm)
