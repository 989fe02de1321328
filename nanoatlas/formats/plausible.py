"""Catching units that were assumed wrongly."""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import format_length

# The longest mouse axons span 15 mm in steps of tens of um; the smallest whole neurons span a few um.
_LARGEST_EXTENT = 20_000
_LARGEST_STEP = 200
_LARGEST_RADIUS = 8
_SMALLEST_EXTENT = 1.5
_ENOUGH_NODES = 50


def check_size(neuron: Neuron, report: Report) -> None:
    """Warn if a neuron that was taken to be in micrometres does not look it."""
    if len(neuron.points) < 2:
        return
    every = -(-len(neuron.points) // 200)  # a sample decides as well, and keeps reading quick
    points, parents, radii = neuron.points[::every], neuron.parents[::every], np.sort(neuron.radii[::every])
    extent = float(np.ptp(points, axis=0).max())
    steps = np.sort(np.abs(points - neuron.points[parents])[parents >= 0].max(axis=1, initial=0))
    large = extent > _LARGEST_EXTENT or (len(steps) and steps[len(steps) // 2] > _LARGEST_STEP)
    many = len(neuron.points) >= _ENOUGH_NODES
    if large or (many and (radii[len(radii) // 2] > _LARGEST_RADIUS or extent < _SMALLEST_EXTENT)):
        problem = f"read as micrometres, its sizes look wrong for a neuron (it spans {format_length(extent)})"
        report.warn(None, "implausible-units", problem, "state the units with --units, such as nm or 8nm")
