"""Saying what a format has no place for."""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import SOMA, Neuron


class Losses:
    """Notes which of `parts` any neuron has, for one warning at the end."""

    def __init__(self, *parts: str) -> None:
        self._parts, self._found = parts, set[str]()

    def see(self, neuron: Neuron) -> Neuron:
        sites, soma = neuron.terminals, neuron.soma
        traced = len(sites) and not sites.guessed
        has = {
            "terminals": traced,
            "sizes of terminals": traced and (sites.sizes or not np.isnan(sites.diameters).all()),
            "cable": len(neuron.points),
            "parent links": len(neuron.points),
            "compartments": neuron.types.any(),
            "node ids": len(neuron.points),
            "node ids that are not numbers": neuron.node_ids.dtype.kind != "i",
            "cell types and regions": neuron.type or neuron.subtype or neuron.region,
            "soma shapes": soma and soma.shape != "sphere",
            "somata that are not nodes": soma and SOMA not in neuron.types,
            "nodes without parent links": len(neuron.points) and not neuron.linked,
            "notes": neuron.notes,
        }
        self._found.update(part for part in self._parts if has[part])
        return neuron

    def tell(self, report: Report, target: str, remedy: str = "write nN to keep all") -> None:
        if lost := [part for part in self._parts if part in self._found]:
            report.warn(None, "left-out", f"left out of {target}: {', '.join(lost)}", remedy)
