"""The parameters of a model or a simulation, as `--set` and `--sweep` give them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, TypeVar

import numpy as np

from nanoatlas.core.errors import UsageError

T = TypeVar("T")
MAX_RUNS = 100_000  # of one sweep


@dataclass(frozen=True)
class Setting:
    """A number from `low` to `high`, whole if these are; or one of `choices`. A default of None is worked out later."""

    default: Any
    low: float = 0.0
    high: float = 1.0
    choices: tuple[str, ...] = ()

    def read(self, key: str, value: Any) -> Any:
        if self.choices:
            if (word := str(value).strip().casefold()) not in self.choices:
                raise UsageError(f"{key} is one of {', '.join(self.choices)}, not {value!r}")
            return word
        whole = isinstance(self.low, int)
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not self.low <= number <= self.high or (whole and not number.is_integer()):
            kind = "a whole number" if whole else "a number"
            raise UsageError(f"{key} takes {kind} from {self.low:,.10g} to {self.high:,.10g}, not {value!r}")
        return int(number) if whole else number


def look_up(table: Mapping[str, T], name: str, kind: str) -> T:
    key = name.strip().casefold().replace("_", "-")
    if known := [each for each in table if each.replace("_", "-") == key]:
        return table[known[0]]
    hint = "".join(f" (did you mean {each}?)" for each in get_close_matches(key, list(table), 1))
    raise UsageError(f"there is no {kind} {name!r}{hint}; use {', '.join(table) or 'none'}")


def resolve(table: Mapping[str, Setting], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting's value: the given one, checked, or the default."""
    values, keys = {key: setting.default for key, setting in table.items()}, {key: key for key in table}
    for name, value in given.items():
        key = look_up(keys, name, "setting")
        values[key] = values[key] if value is None else table[key].read(key, value)
    return values


def pairs(texts: Iterable[str] | None, flag: str) -> dict[str, str]:
    """Of flags that read KEY=VALUE."""
    found: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.rpartition("="))
        if not (key and equals and value):
            raise UsageError(f"{flag} takes a name, an equals sign and a value, not {text!r}")
        if found.setdefault(key, value) != value:
            raise UsageError(f"{flag} gives {key} twice")
    return found


def series(text: str) -> list:
    """The values of a sweep: A,B,C, or FROM:TO:COUNT evenly spaced, or FROM:TO:COUNT:log."""
    if ":" not in text:
        return [value.strip() for value in text.split(",")]
    parts = text.split(":")
    try:
        low, high, count = map(float, parts[:3])
    except ValueError:
        low = high = count = 0.0
    log = parts[3:] == ["log"]
    if not (count.is_integer() and 1 <= count <= MAX_RUNS) or (parts[3:] and not log) or (log and min(low, high) <= 0):
        raise UsageError(f"cannot sweep {text!r}; write A,B,C, or FROM:TO:COUNT, or above zero FROM:TO:COUNT:log")
    return [float(f"{value:.12g}") for value in (np.geomspace if log else np.linspace)(low, high, int(count))]
