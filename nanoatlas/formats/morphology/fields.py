"""Checked numbers, units and synaptic sites, for every neuron reader."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.units import Scale

LARGEST = 1e15  # as in nN


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 42 else text[:40] + "..."


def _column(values: Sequence, convert: Callable, dtype: type, problem: str, path: str, lines: Sequence | None) -> Any:
    converted: list = []
    try:
        converted.extend(map(convert, values))
    except (TypeError, ValueError, OverflowError) as error:
        row = len(converted)
        problem = problem.format("is missing, or" if values[row] is None else shown(values[row]))
        raise InputError(problem, "correct it", path, lines[row] if lines else None, "bad-number") from error
    return np.array(converted, dtype)


def _real(value: Any) -> float:
    if not abs(number := float(value)) < LARGEST:
        raise ValueError
    return number


def _whole(value: Any) -> int:
    exact = isinstance(value, int) or (isinstance(value, str) and value.isdigit())
    number = value if exact else _real(value)
    if not abs(whole := int(number)) < 10**18 or (not exact and whole != number):
        raise ValueError
    return whole


def reals(values: Sequence, what: str, path: str, lines: Sequence | None = None) -> np.ndarray:
    """Attributes or JSON values as finite numbers."""
    return _column(values, _real, np.float64, what + " {} is not a number", path, lines)


def wholes(values: Sequence, what: str, path: str, lines: Sequence | None = None) -> np.ndarray:
    """Ids and codes, which never pass through a float if they are too long for one."""
    return _column(values, _whole, np.int64, what + " {} is not a whole number", path, lines)


def positions(rows: Sequence[Sequence], path: str, lines: Sequence | None = None) -> np.ndarray:
    return np.stack([reals([row[i] for row in rows], axis, path, lines) for i, axis in enumerate("xyz")], axis=1)


def known(sizes: np.ndarray) -> np.ndarray:
    """A negative radius stands for an unknown one."""
    return np.where(sizes < 0, np.nan, sizes)


def declared(scale: Scale, units: Scale | None, report: Report) -> Scale:
    """The units of a file that has its own, which --units never overrules."""
    if units and units != scale:
        report.warn(None, "units-differ", "the file has other units than --units; its own were used")
    return scale


def no_neuron(problem: str, path: str) -> InputError:
    return InputError(problem, "check that it is the right file", path, code="no-neuron")
