"""The parameters of a model or a simulation, as `--set` and `--sweep` give them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from nanoatlas.core.errors import UsageError

MOST_RUNS = 100_000  # of one sweep


@dataclass(frozen=True)
class Number:
    """A setting that takes a number from `low` to `high`. A default of None is worked out from other settings."""

    default: float | None
    low: float
    high: float

    def read(self, key: str, value: Any) -> float:
        """Return the value as a number, or refuse it in the name of `key`."""
        number = _as_float(value)
        if not self.low <= number <= self.high:
            raise self._refusal(key, "a number", value)
        return number

    def _refusal(self, key: str, kind: str, value: Any) -> UsageError:
        return UsageError(f"{key} takes {kind} from {self.low:,.10g} to {self.high:,.10g}, not {value!r}")


class WholeNumber(Number):
    """A setting that takes a whole number from `low` to `high`."""

    def read(self, key: str, value: Any) -> int:
        """Return the value as a whole number, or refuse it in the name of `key`."""
        number = _as_float(value)
        if not (self.low <= number <= self.high and number.is_integer()):
            raise self._refusal(key, "a whole number", value)
        return int(number)


@dataclass(frozen=True)
class Choice:
    """A setting that takes one of a few words."""

    default: str
    words: tuple[str, ...]

    def read(self, key: str, value: Any) -> str:
        """Return the value as one of the words, or refuse it in the name of `key`."""
        word = str(value).strip().casefold()
        if word not in self.words:
            raise UsageError(f"{key} is one of {', '.join(self.words)}, not {value!r}")
        return word


Setting = Number | Choice


def share(default: float | None) -> Number:
    """Return a setting that takes a number from 0 to 1."""
    return Number(default, 0, 1)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def known_name(names: Iterable[str], given: str, kind: str) -> str:
    """Return the one of `names` that was meant, in any letter case, and with _ or -. `kind` says what they are."""
    names = list(names)
    wanted = given.strip().casefold().replace("_", "-")
    for name in names:
        if name.replace("_", "-") == wanted:
            return name
    near = get_close_matches(wanted, names, n=1)
    hint = f" (did you mean {near[0]}?)" if near else ""
    raise UsageError(f"there is no {kind} {given!r}{hint}; use {', '.join(names) or 'none'}")


def resolve(settings: Mapping[str, Setting], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every setting's value: the given one, checked, or else its default."""
    values: dict[str, Any] = {key: setting.default for key, setting in settings.items()}
    for name, value in given.items():
        key = known_name(settings, name, "setting")
        if value is not None:
            values[key] = settings[key].read(key, value)
    return values


def parse_assignments(texts: Iterable[str] | None, flag: str) -> dict[str, str]:
    """Return the keys and values of a repeated flag that reads KEY=VALUE."""
    assigned: dict[str, str] = {}
    for text in texts or ():
        key, _, value = text.rpartition("=")
        key = key.strip()
        value = value.strip()
        if not key or not value:
            raise UsageError(f"{flag} takes a name, an equals sign and a value, not {text!r}")
        if assigned.get(key, value) != value:
            raise UsageError(f"{flag} gives {key} twice")
        assigned[key] = value
    return assigned


def parse_series(text: str) -> list[Any]:
    """Return the values of a sweep: A,B,C, or FROM:TO:COUNT evenly spaced, or FROM:TO:COUNT:log."""
    if ":" not in text:
        return [value.strip() for value in text.split(",")]
    refusal = UsageError(f"cannot sweep {text!r}; write A,B,C, or FROM:TO:COUNT, or above zero FROM:TO:COUNT:log")
    try:
        low, high, count = map(float, text.removesuffix(":log").split(":"))
    except ValueError:
        raise refusal from None
    if not count.is_integer() or not 1 <= count <= MOST_RUNS:
        raise refusal
    if not text.endswith(":log"):
        values = np.linspace(low, high, int(count))
    elif min(low, high) > 0:
        values = np.geomspace(low, high, int(count))
    else:
        raise refusal
    return [float(f"{value:.12g}") for value in values]
