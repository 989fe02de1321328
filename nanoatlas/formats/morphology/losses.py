"""Saying what a format has no place for."""

from collections.abc import Callable

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import SOMA, Neuron


def has_traced_terminals(neuron: Neuron) -> bool:
    return len(neuron.terminals) > 0 and not neuron.terminals.guessed


def _has_terminal_sizes(neuron: Neuron) -> bool:
    terminals = neuron.terminals
    has_diameters = not np.isnan(terminals.diameters).all()
    return has_traced_terminals(neuron) and (has_diameters or bool(terminals.sizes))


def _has_nodes(neuron: Neuron) -> bool:
    return len(neuron.points) > 0


# For each part of a neuron that a format may lack, a test whose result is true if a neuron has it.
_PARTS: dict[str, Callable[[Neuron], object]] = {
    "terminals": has_traced_terminals,
    "sizes of terminals": _has_terminal_sizes,
    "cable": _has_nodes,
    "parent links": _has_nodes,
    "compartments": lambda neuron: neuron.types.any(),
    "node ids": _has_nodes,
    "node ids that are not numbers": lambda neuron: neuron.node_ids.dtype.kind != "i",
    "cell types and regions": lambda neuron: neuron.type or neuron.subtype or neuron.region,
    "soma shapes": lambda neuron: neuron.soma and neuron.soma.shape != "sphere",
    "somata that are not nodes": lambda neuron: neuron.soma and SOMA not in neuron.types,
    "nodes without parent links": lambda neuron: _has_nodes(neuron) and not neuron.linked,
    "neurons without nodes": lambda neuron: not _has_nodes(neuron),
    "notes": lambda neuron: neuron.notes,
}


class Losses:
    """Notes which of `parts` any neuron has, for one warning at the end."""

    def __init__(self, *parts: str) -> None:
        self._parts = parts
        self._found: set[str] = set()

    def see(self, neuron: Neuron) -> Neuron:
        """Look at a neuron on its way to the writer."""
        for part in self._parts:
            if part not in self._found and _PARTS[part](neuron):
                self._found.add(part)
        return neuron

    def tell(self, report: Report, target: str, remedy: str = "write nN to keep all") -> None:
        lost = [part for part in self._parts if part in self._found]
        if lost:
            report.warn(None, "left-out", f"left out of {target}: {', '.join(lost)}", remedy)
