"""Lengths as people and files state them, and the step between the API's micrometres and the store's nanometres.

Every format reads its units here: `unit_nm` for one word, and `stated_scale` for a unit or a voxel size.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache

import numpy as np

from nanoatlas.core.errors import InputError, UsageError

Length = float | str
Scale = tuple[float, float, float]
"""Nanometres per unit along x, y and z."""

NM_PER_UM = 1000
NANOMETRES: Scale = (1.0, 1.0, 1.0)
MICROMETRES: Scale = (1000.0, 1000.0, 1000.0)
MAX_NM = 10**9  # one metre: sums and differences of two positions still fit 32 bits

# A new unit needs its symbol here, in lower case.
_NM_BY_SYMBOL = {"pm": 0.001, "å": 0.1, "nm": 1, "um": 10**3, "mm": 10**6, "cm": 10**7, "inch": 25_400_000, "m": 10**9}
# Units that are spelt out, in lower case and without the ending that `_WORD_ENDING` cuts off.
_SYMBOL_BY_STEM = {
    "picomet": "pm",
    "angstrom": "å",
    "angstroem": "å",
    "ångström": "å",
    "ångstrom": "å",
    "nanomet": "nm",
    "micromet": "um",
    "micron": "um",
    "millimet": "mm",
    "centimet": "cm",
    "inche": "inch",
    "met": "m",
}
_WORD_ENDING = re.compile(r"(er|re)?s?$")

# The micro sign as programs mangle it: escapes, XML's entities, UTF-8 read as Windows-1252, or a question mark.
_MANGLED_MICRO = re.compile(r"\\u00b5|\\u03bc|\\xb5|&#181;|&#xb5;|&micro;|Âµ|Î¼|[?\ufffd]{1,2}(?=m\b)", re.IGNORECASE)
_ESCAPED_ANGSTROM = re.compile(r"\\u00c5|\\u212b|\\xc5", re.IGNORECASE)

_NUMBER = r"[-+]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d{1,3})?"
_LENGTH = re.compile(rf"\s*+(?P<number>{_NUMBER})\s*+(?P<unit>[^\W\d_]*+)\s*+")

# What may surround the numbers and units of a voxel size, as in <Quantity([4 4 40], 'nanometer')> or 4x4x40 nm/px.
_PER_VOXEL = re.compile(r"(?:/|\bper\b)\s*(?:voxel|pixel|vx|px)s?", re.IGNORECASE)
_DECORATION = re.compile(
    r"""Quantity|Unit\b|array|[<>\[\]()'",;*\N{MULTIPLICATION SIGN}]|[xX](?=\s*[\d.])|\bby\b""",
)
_NUMBER_OR_WORD = re.compile(rf"(?P<number>{_NUMBER})|[^\s\d.]+|\S")
_LONGEST_STATEMENT = 200  # characters


def _mend_signs(text: str) -> str:
    text = _MANGLED_MICRO.sub("u", text)
    return _ESCAPED_ANGSTROM.sub("å", text)


@lru_cache(256)
def unit_nm(word: str) -> float | None:
    """Return the nanometres in a unit that is given by its symbol or spelt out, or None for any other word."""
    word = unicodedata.normalize("NFKC", _mend_signs(word))  # the micro sign becomes a Greek mu
    word = word.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    stem = _WORD_ENDING.sub("", word)
    symbol = _SYMBOL_BY_STEM.get(stem, word)
    return _NM_BY_SYMBOL.get(symbol)


def _in_nanometres(number: str, unit: str) -> float:
    """Multiply as decimals, so that 0.4um is exactly 400 nm."""
    return float(Decimal(number) * Decimal(str(unit_nm(unit))))


def stated_scale(statement: object, bare_unit: str | None = None) -> Scale | None:
    """Return the scale that a file states as a unit or a voxel size, or None if it states no length.

    It takes "microns", "8 nanometer", "4x4x40 nm", "[4 4 40] nanometer", and a list with a length for each axis.

    Args:
        statement: Text, or a list of texts and numbers.
        bare_unit: The unit of numbers that come without one. By default those state no length.
    """
    text = str(statement)
    if len(text) > _LONGEST_STATEMENT:
        return None
    return _scale_of_text(text, bare_unit)


@lru_cache(64)  # the files of a folder repeat theirs
def _scale_of_text(text: str, bare_unit: str | None) -> Scale | None:
    sizes = _sizes_in(text)
    if sizes is None or len(sizes) not in (1, 3):
        return None
    units = [unit for _, unit in sizes]
    only_last_has_unit = not any(units[:-1])
    shared_unit = units[-1] if only_last_has_unit and units[-1] else bare_unit

    nanometres = []
    for number, unit in sizes:
        unit = unit or shared_unit or ""
        if not unit_nm(unit):
            return None
        nanometres.append(round(_in_nanometres(number, unit), 9))
    if not all(0 < size < math.inf for size in nanometres):
        return None
    return _along_three_axes(nanometres)


def _sizes_in(text: str) -> list[tuple[str, str]] | None:
    """Split text into numbers, each with its unit or "". A unit without a number counts once."""
    text = _PER_VOXEL.sub(" ", _mend_signs(text))
    text = _DECORATION.sub(" ", text)
    sizes: list[tuple[str, str]] = []
    for token in _NUMBER_OR_WORD.finditer(text):
        if token["number"]:
            sizes.append((token["number"], ""))
        elif not unit_nm(token[0]):
            return None
        elif sizes and not sizes[-1][1]:
            sizes[-1] = (sizes[-1][0], token[0])
        else:
            sizes.append(("1", token[0]))
    return sizes


def _along_three_axes(nanometres: list[float]) -> Scale:
    if len(nanometres) == 1:
        nanometres = nanometres * 3
    return nanometres[0], nanometres[1], nanometres[2]


def parse_units(units: str | None) -> Scale | None:
    """Return the scale that the value of --units gives, as a unit or a voxel size."""
    if units is None:
        return None
    scale = stated_scale(units, bare_unit="um")
    if scale:
        return scale
    if re.search(r"\d", units):
        return per_axis(units, "--units")  # this says what is wrong with it
    raise UsageError(f"unknown units {units!r}; use nm, um, mm, or a voxel size such as 8nm or 4,4,40nm")


def _typed_nanometres(text: str, default_unit: str) -> list[float]:
    """Read lengths with commas between them. A unit on the last of three alone, as in 4,4,40nm, serves all."""
    numbers = []
    units = []
    for part in text.split(","):
        match = _LENGTH.fullmatch(part)
        if not match or not unit_nm(match["unit"] or default_unit):
            raise UsageError(f"{part.strip()!r} is not a length; write a number with nm, um or mm, such as 400nm")
        numbers.append(match["number"])
        units.append(match["unit"])
    if len(units) == 3 and not any(units[:-1]):
        default_unit = units[-1] or default_unit

    nanometres = []
    for number, unit in zip(numbers, units, strict=True):
        nanometres.append(_in_nanometres(number, unit or default_unit))
    if not all(map(math.isfinite, nanometres)):
        raise UsageError(f"{text!r} is too large for a length")
    return nanometres


def lengths(value: Length | Sequence[Length] | np.ndarray, default: str = "um") -> list[float]:
    """Return micrometres from numbers, or from text such as "400nm" or "4,4,40nm". Bare numbers are in `default`."""
    if isinstance(value, str):
        return [nm / NM_PER_UM for nm in _typed_nanometres(value, default)]
    if not isinstance(value, Sequence | np.ndarray):
        return lengths(repr(float(value)), default)
    micrometres = []
    for item in value:
        micrometres += lengths(item, default)
    return micrometres


def length(value: Length) -> float:
    """Return one length in micrometres."""
    values = lengths(value)
    if len(values) != 1:
        raise UsageError(f"{value!r} should be one length, such as 400nm")
    return values[0]


def per_axis(value: Length | Sequence[Length], what: str) -> Scale:
    """Return nanometres along each axis, from one positive length or three. `what` names the flag in a message."""
    nanometres = [round(um * NM_PER_UM, 9) for um in lengths(value)]
    if len(nanometres) not in (1, 3) or min(nanometres) <= 0:
        raise UsageError(f"{what} takes one positive length or three, such as 8nm or 4,4,40nm, not {value!r}")
    return _along_three_axes(nanometres)


def to_um(values: np.ndarray, nm_per_unit: float | Scale) -> np.ndarray:
    """Rescale without inventing digits: 4039.18 nm becomes 4.03918 um, not 4.0391799999999995."""
    if nm_per_unit in (NM_PER_UM, MICROMETRES):
        return values
    nanometres = values * np.asarray(nm_per_unit)
    micrometres = nanometres / NM_PER_UM
    if np.array_equal(nanometres, np.rint(nanometres)):  # one division of whole numbers rounds correctly
        return micrometres
    return _without_rounding_noise(micrometres)


def _without_rounding_noise(values: np.ndarray) -> np.ndarray:
    """Round to 15 digits where that moves a value by two of a float's smallest steps at most."""
    with np.errstate(all="ignore"):
        sizes = np.abs(values)
        decimals = 14 - np.floor(np.log10(sizes))
        power = 10.0 ** np.clip(decimals, 0, 22)  # higher powers of ten are not exact
        rounded = np.rint(values * power) / power
        is_noise = np.abs(rounded - values) <= 2 * np.spacing(sizes)
    return np.where(is_noise, rounded, values)


def to_nm(um: np.ndarray, path: object = None) -> np.ndarray:
    """Return whole nanometres, as the store holds them."""
    nanometres = np.rint(np.asarray(um, np.float64) * NM_PER_UM)
    farthest = max(nanometres.max(), -nanometres.min()) if nanometres.size else 0
    if not farthest <= MAX_NM:  # NaN fails too
        raise InputError("a position or size passes one metre", "state the units with --units", path, code="too-far")
    return nanometres.astype(np.int32)


def size_to_nm(um: np.ndarray, path: object = None) -> np.ndarray:
    """Return diameters in whole nanometres, with -1 for an unknown one."""
    return to_nm(np.where(np.isnan(um), -1 / NM_PER_UM, um), path)


def size_to_um(nm: np.ndarray) -> np.ndarray:
    """Return stored diameters in micrometres, with NaN for an unknown one."""
    return np.where(nm < 0, np.nan, nm / NM_PER_UM)


def format_length(um: float) -> str:
    """Return a length as text, in the unit that suits it."""
    value = um
    unit = "um"
    if abs(um) >= 1000:
        value = um / 1000
        unit = "mm"
    elif 0 < abs(um) < 1:
        value = um * NM_PER_UM
        unit = "nm"
    if abs(value) < 1000:
        return f"{value:,.4g} {unit}"
    return f"{value:,.0f} {unit}"
