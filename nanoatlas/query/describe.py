"""The counts behind `nanoatlas info`, for a store or for neuron files."""

from typing import Any

import numpy as np

from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.formats.io.locations import is_file

_TOTALS = ("neurons", "nodes", "cable_um", "neurite_um", "pre_terminals", "post_terminals", "guessed_terminals")


def names_store(path: str) -> bool:
    """Return whether a path that may name neuron files is meant as a store."""
    path = path.rstrip("/")
    return path.endswith(".zarr") or is_file(f"{path}/zarr.json")


def describe(
    path: str,
    units: str | None = None,
    version: int | None = None,
    *,
    swap_prepost: bool = False,
    skip_bad: bool = False,
) -> dict[str, Any]:
    """Return what `nanoatlas info --json` prints. Each kind of input loads only the code that reads it."""
    if names_store(path):
        from nanoatlas.query.store import open

        return open(path, version=version).info()

    from nanoatlas.formats.morphology.api import stream

    totals: dict[str, Any] = dict.fromkeys(_TOTALS, 0)
    corners = np.zeros((0, 3))
    for neuron in stream(path, units=units, swap_prepost=swap_prepost, skip_bad=skip_bad):
        for key, count in _counts(neuron).items():
            totals[key] += count
        corners = _widened(corners, neuron)
    return totals | {"bounds_um": corners.tolist() or None}


def _counts(neuron: Neuron) -> dict[str, float]:
    children = np.flatnonzero((neuron.parents >= 0) & neuron.linked)
    parents = neuron.parents[children]
    link_um = np.linalg.norm(neuron.points[children] - neuron.points[parents], axis=1)
    touches_soma = (neuron.types[children] == SOMA) | (neuron.types[parents] == SOMA)
    terminals = neuron.terminals
    pre_terminals = int(terminals.pre.sum())
    return {
        "neurons": 1,
        "nodes": len(neuron.points),
        "cable_um": float(link_um.sum()),
        "neurite_um": float(link_um[~touches_soma].sum()),  # what MorphIO and NeuroM count
        "pre_terminals": pre_terminals,
        "post_terminals": len(terminals) - pre_terminals,
        "guessed_terminals": len(terminals) if terminals.guessed else 0,
    }


def _widened(corners: np.ndarray, neuron: Neuron) -> np.ndarray:
    """Return the lowest and highest corner of a box, which may be absent, after it has taken in a neuron."""
    soma = np.reshape(neuron.soma.center if neuron.soma else [], (-1, 3))
    points = np.concatenate([corners, neuron.points, neuron.terminals.points, soma])
    if not len(points):
        return corners
    return np.array([points.min(axis=0), points.max(axis=0)])
