"""Lengths as people type them, and the step between API micrometres and stored nanometres."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from nanoatlas.core.errors import InputError, UsageError

Length = float | str
Scale = tuple[float, float, float]
"""Nanometres per unit along x, y and z."""

MICROMETRES: Scale = (1000.0, 1000.0, 1000.0)
MAX_NM = 10**9  # one metre: sums and differences of two positions still fit 32 bits

_NM = {"nm": 1, "um": 10**3, "mm": 10**6, "cm": 10**7, "m": 10**9}
_WORDS = {"nanomet": "nm", "micromet": "um", "micron": "um", "millimet": "mm", "centimet": "cm", "met": "m"}
_LENGTH = re.compile(r"\s*+([-+]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d{1,3})?)?\s*+([^\W\d_]*+)\s*+")


def unit_nm(word: str) -> int | None:
    """Nanometres in a unit given by symbol or spelt out; None for any other word."""
    word = word.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    return _NM.get(_WORDS.get(re.sub(r"(er|re)?s?$", "", word), word))


def _nanometres(text: str, default: str) -> list[float]:
    """Comma-separated lengths. A unit on the last one alone, as in 4,4,40nm, serves all."""
    parts = []
    for part in text.split(","):
        match = _LENGTH.fullmatch(part)
        if not match or not match[1] or (match[2] and not unit_nm(match[2])):
            raise UsageError(f"{part.strip()!r} is not a length; write a number with nm, um or mm, such as 400nm")
        parts.append((match[1], match[2]))
    if parts[-1][1] and not any(unit for _, unit in parts[:-1]) and len(parts) == 3:
        default = parts[-1][1]
    values = [float(Decimal(number) * (unit_nm(unit or default) or 1)) for number, unit in parts]
    if not all(map(math.isfinite, values)):
        raise UsageError(f"{text!r} is too large for a length")
    return values


def lengths(value: Length | Sequence[Length] | np.ndarray, default: str = "um") -> list[float]:
    """Micrometres from numbers or from text such as "400nm" or "4,4,40nm". Bare numbers are in `default`."""
    if isinstance(value, str):
        return [nm / 1000 for nm in _nanometres(value, default)]
    if isinstance(value, Sequence | np.ndarray):
        return [um for item in value for um in lengths(item, default)]
    return lengths(repr(float(value)), default)


def length(value: Length) -> float:
    values = lengths(value)
    if len(values) != 1:
        raise UsageError(f"{value!r} should be one length, such as 400nm")
    return values[0]


def per_axis(value: Length | Sequence[Length], what: str) -> Scale:
    """Nanometres along each axis, from one positive length or three."""
    nm = [round(um * 1000, 9) for um in lengths(value)]
    if len(nm) not in (1, 3) or min(nm) <= 0:
        raise UsageError(f"{what} takes one positive length or three, such as 8nm or 4,4,40nm, not {value!r}")
    x, y, z = nm * (3 // len(nm))
    return x, y, z


def parse_units(units: str | None) -> Scale | None:
    """The value of --units: a unit, or a voxel size."""
    if units is None:
        return None
    if re.search(r"\d", units):
        return per_axis(units, "--units")
    if not unit_nm(units):
        raise UsageError(f"unknown units {units!r}; use nm, um, mm, or a voxel size such as 8nm or 4,4,40nm")
    return per_axis(f"1{units}", "--units")


def to_um(values: np.ndarray, nm_per_unit: float | Scale) -> np.ndarray:
    """Rescale without inventing digits: 4039.18 nm becomes 4.03918 um, not 4.0391799999999995."""
    if nm_per_unit in (1000, MICROMETRES):
        return values
    nm = values * np.asarray(nm_per_unit)
    scaled = nm / 1000
    if np.array_equal(nm, np.rint(nm)):  # one division of whole numbers rounds correctly
        return scaled
    with np.errstate(all="ignore"):
        power = 10.0 ** np.clip(14 - np.floor(np.log10(np.abs(scaled))), 0, 22)
        short = np.rint(scaled * power) / power
        return np.where(np.abs(short - scaled) <= 2 * np.spacing(np.abs(scaled)), short, scaled)


def to_nm(um: np.ndarray, path: object = None) -> np.ndarray:
    """Whole nanometres, as the store holds them."""
    nm = np.rint(np.asarray(um, np.float64) * 1000)
    if nm.size and not max(nm.max(), -nm.min()) <= MAX_NM:
        raise InputError("a position or size passes one metre", "state the units with --units", path, code="too-far")
    return nm.astype(np.int32)


def size_to_nm(um: np.ndarray, path: object = None) -> np.ndarray:
    """A diameter in whole nanometres, -1 where it is unknown."""
    return to_nm(np.where(np.isnan(um), -0.001, um), path)


def size_to_um(nm: np.ndarray) -> np.ndarray:
    return np.where(nm < 0, np.nan, nm / 1000)


def format_length(um: float) -> str:
    """A length in the unit that suits it."""
    value, unit = (um / 1000, "mm") if abs(um) >= 1000 else (um * 1000, "nm") if 0 < abs(um) < 1 else (um, "um")
    return f"{value:,.4g} {unit}" if abs(value) < 1000 else f"{value:,.0f} {unit}"
