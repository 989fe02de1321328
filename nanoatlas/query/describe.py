"""The counts behind `nanoatlas info`, for a store or for neuron files."""

import os
from typing import Any

import numpy as np

from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.formats.morphology.api import stream


def names_store(path: str) -> bool:
    """Whether a path that may name neuron files is meant as a store."""
    return "://" in path or path.rstrip("/").endswith(".zarr") or os.path.isfile(os.path.join(path, "zarr.json"))


def _lengths(neuron: Neuron) -> tuple[float, float]:
    """Of all parent links, and of those that touch no soma, which is what MorphIO and NeuroM count."""
    rows = np.flatnonzero((neuron.parents >= 0) & neuron.linked)
    above = neuron.parents[rows]
    lengths = np.linalg.norm(neuron.points[rows] - neuron.points[above], axis=1)
    return float(lengths.sum()), float(lengths[(neuron.types[rows] != SOMA) & (neuron.types[above] != SOMA)].sum())


def describe(
    path: str,
    units: str | None = None,
    version: int | None = None,
    *,
    swap_prepost: bool = False,
    skip_bad: bool = False,
) -> dict[str, Any]:
    if names_store(path):
        from nanoatlas.query.store import open  # zarr takes a second to load

        return open(path, version=version).info()
    keys = ("neurons", "nodes", "cable_um", "neurite_um", "pre_terminals", "post_terminals", "guessed_terminals")
    totals: dict[str, Any] = dict.fromkeys(keys, 0)
    corners = np.zeros((0, 3))
    for neuron in stream(path, units=units, swap_prepost=swap_prepost, skip_bad=skip_bad):
        sites, pre = neuron.terminals, int(neuron.terminals.pre.sum())
        counts = (1, len(neuron.points), *_lengths(neuron), pre, len(sites) - pre, len(sites) * sites.guessed)
        totals = {key: totals[key] + count for key, count in zip(keys, counts, strict=True)}
        points = np.concatenate(
            [corners, neuron.points, sites.points, [neuron.soma.center] if neuron.soma else corners]
        )
        corners = np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else corners
    return totals | {"bounds_um": corners.tolist() or None}
