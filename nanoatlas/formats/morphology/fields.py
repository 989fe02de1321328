"""Checked numbers, ids and units, for every neuron reader."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.units import Scale

LARGEST = 1e15  # of a coordinate or a size, as in nN
ID_LIMIT = 2**63
TYPE_LIMIT = 2**31
NUMBER_TOO_LARGE = "is too large: numbers must be below 1e15"
ID_TOO_LARGE = "is too large: ids must be below 2^63"

_LONGEST_SHOWN = 40
_PLAIN_ID = re.compile(r"0|[1-9][0-9]{0,17}")


class _TooLargeError(ValueError):
    """Carries the end of the message."""


def shown(value: object) -> str:
    """Return a value as a message quotes it."""
    text = repr(value)
    if len(text) > _LONGEST_SHOWN + 2:
        return text[:_LONGEST_SHOWN] + "..."
    return text


def why_no_number(value: float) -> str:
    """Return the end of a message about a field with this value, which is NaN or infinite for a word."""
    return NUMBER_TOO_LARGE if math.isfinite(value) else "is not a number"


def _real(value: Any) -> float:
    number = float(value)
    if not abs(number) < LARGEST:
        raise _TooLargeError(why_no_number(number))
    return number


def _whole(value: Any) -> int:
    is_exact = isinstance(value, int) or (isinstance(value, str) and value.isdigit())
    if is_exact:
        whole = int(value)
        if abs(whole) >= ID_LIMIT:
            raise _TooLargeError(ID_TOO_LARGE)
        return whole
    number = float(value)
    if not abs(number) < LARGEST or not number.is_integer():  # a larger float may have lost digits
        raise ValueError
    return int(number)


def _converted(values: Sequence, convert: Callable, what: str, wanted: str, path: str, lines: Sequence | None) -> list:
    """Convert values one at a time, which is slower than in bulk but finds the one at fault."""
    converted: list = []
    try:
        converted.extend(map(convert, values))
    except (TypeError, ValueError, OverflowError) as error:
        row = len(converted)
        subject = "is missing, or" if values[row] is None else shown(values[row])
        fault = str(error) if isinstance(error, _TooLargeError) else f"is not {wanted}"
        line = None if lines is None else lines[row]
        raise InputError(f"{what} {subject} {fault}", "correct it", path, line, "bad-number") from error
    return converted


def reals(values: Sequence, what: str, path: str, lines: Sequence | None = None) -> np.ndarray:
    """Return XML attributes or JSON values as finite numbers. `what` names them in a message."""
    with suppress(TypeError, ValueError, OverflowError):
        numbers = np.array(list(map(float, values)))
        if (np.abs(numbers) < LARGEST).all():
            return numbers
    return np.array(_converted(values, _real, what, "a number", path, lines), np.float64)


def wholes(values: Sequence, what: str, path: str, lines: Sequence | None = None) -> np.ndarray:
    """Return ids or codes as int64. One that is too long for a float never passes through one."""
    if set(map(type, values)) <= {int, str}:
        with suppress(ValueError, OverflowError):
            return np.array(list(map(int, values)), np.int64)
    return np.array(_converted(values, _whole, what, "a whole number", path, lines), np.int64)


def positions(rows: Sequence[Sequence], path: str, lines: Sequence | None = None) -> np.ndarray:
    """Return the first three values of each row as an (n, 3) array."""
    columns = []
    for column, axis in enumerate("xyz"):
        values = [row[column] for row in rows]
        columns.append(reals(values, axis, path, lines))
    return np.stack(columns, axis=1)


def known(sizes: np.ndarray) -> np.ndarray:
    """Return sizes with NaN for the negative ones, which stand for unknown."""
    return np.where(sizes < 0, np.nan, sizes)


def optional_sizes(values: Sequence, what: str, path: str, lines: Sequence | None = None) -> np.ndarray:
    """Return radii or diameters, with NaN for those that are absent or negative."""
    stated = [-1 if value is None or value != value else value for value in values]
    return known(reals(stated, what, path, lines))


def optional_ids(values: Sequence, what: str, path: str, lines: Sequence | None = None) -> np.ndarray:
    """Return ids as int64, with -1 for those that are absent."""
    stated = [-1 if value is None else value for value in values]
    return wholes(stated, what, path, lines)


def type_codes(codes: np.ndarray) -> np.ndarray:
    """Return numbers as SWC type codes, with 0 for one that is negative, huge or NaN."""
    is_code = (codes >= 0) & (codes < TYPE_LIMIT)
    return np.where(is_code, codes, 0).astype(np.int32)


def ids_from_text(texts: Sequence[str]) -> np.ndarray:
    """Return ids as int64 where that loses nothing, and else as text. Among numbers, "" becomes -1."""
    if all(_PLAIN_ID.fullmatch(text) for text in texts if text):
        return np.array([int(text or -1) for text in texts], np.int64)
    return np.array(texts, np.dtypes.StringDType())


def declared(scale: Scale, units: Scale | None, report: Report) -> Scale:
    """Return the scale of a file that has its own, which --units never overrules."""
    if units and units != scale:
        report.warn(None, "units-differ", "the file has other units than --units; its own were used")
    return scale


def no_neuron(problem: str, path: str) -> InputError:
    return InputError(problem, "check that it is the right file", path, code="no-neuron")
