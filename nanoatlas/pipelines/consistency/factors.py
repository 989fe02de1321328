"""The likely mistake of units, when a table's terminals and their neurons' cable lie in different places."""

from collections.abc import Sequence

import numpy as np

from nanoatlas.core.units import MICROMETRES, Scale, parse_units

COMMON_UNITS = ("nm", "um", "mm", "4nm", "8nm", "16nm", "32nm", "4,4,40nm", "8,8,40nm", "16,16,40nm", "32,32,40nm")
TOLERANCE = 1.4  # terminals cover only a part of a neuron, so the factor that they show is rough
_TELLING_AXIS = 0.02  # of the widest axis; along a narrower one, as in a flat tracing, a ratio means little


def explain_misplacement(terminal_spread: Sequence[int], cable_spread: Sequence[int], units: Scale | None) -> str:
    """Return the likely cause and the remedy.

    Args:
        terminal_spread: How far the terminals lie from the origin along x, y and z.
        cable_spread: The same for their cable.
        units: What the table was read in, if the user said.
    """
    cable = np.maximum(cable_spread, 1)
    excess = np.maximum(terminal_spread, 1) / cable
    is_telling = cable >= _TELLING_AXIS * cable.max()

    def error(factor: np.ndarray) -> float:
        log_ratios = np.log(excess / factor)
        return float(np.abs(log_ratios[is_telling]).max())

    read_in = np.array(units or MICROMETRES)
    candidates = []
    for name in COMMON_UNITS:
        scale = np.array(parse_units(name))
        candidates.append((read_in / scale, f"if the table is in {name}, say so with --table-units {name}"))
    for name in COMMON_UNITS:
        for assumed in (read_in, np.array(MICROMETRES)):
            scale = np.array(parse_units(name))
            remedy = f"if the neuron files are in {name}, say so with --units {name} and give --table-units too"
            candidates.append((scale / assumed, remedy))
    factor, remedy = min(candidates, key=lambda candidate: error(candidate[0]))

    if error(np.ones(3)) < np.log(TOLERANCE):
        return "their scales agree, so check the origin, the order of the axes, and that the ids are of one version"
    if error(factor) < np.log(TOLERANCE):
        return f"the table's positions look {_times(factor)}: {remedy}"
    rough = np.array([float(f"{value:.2g}") for value in excess])
    return f"the table's positions look about {_times(rough)}: check --table-units, --units and the order of the axes"


def _times(factor: np.ndarray) -> str:
    """Return a factor in words, such as "1,000 times too large" or "4, 4 and 40 times too small along x, y and z"."""
    is_too_large = np.prod(factor) > 1
    times = factor if is_too_large else 1 / factor
    x, y, z = (_number(value) for value in times)
    direction = "too large" if is_too_large else "too small"
    if x == y == z:
        return f"{x} times {direction}"
    return f"{x}, {y} and {z} times {direction} along x, y and z"


def _number(value: float) -> str:
    return f"{value:.4g}" if value < 999.5 else f"{value:,.0f}"
