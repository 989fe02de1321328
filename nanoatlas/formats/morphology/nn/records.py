"""Checked access to the records of an nN file: their keywords, numbers and ids."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.jit import kernel
from nanoatlas.core.lookup import find_rows
from nanoatlas.formats.io.tokens import Tokens
from nanoatlas.formats.morphology.fields import LARGEST
from nanoatlas.formats.morphology.links import repeats
from nanoatlas.formats.morphology.nn.fields import Fields
from nanoatlas.formats.morphology.nn.grammar import EXTENSIONS, KEYWORDS, ORDER, RECORDS, UNKNOWN

_FOLLOWS = np.array([[before in record.follows.split() for before in KEYWORDS] for record in RECORDS.values()])
_WANTED = {"x": "a number", "d": "a size of 0 or more, or none", "n": "a count", "c": "a whole number"}


@cache
def _limits(pattern: str) -> np.ndarray:
    """For each letter: its least value and its bound, and whether it may be a fraction, and none."""
    table = {
        "x": (-LARGEST, LARGEST, 1, 0),
        "d": (0, LARGEST, 1, 1),
        "n": (0, 2**31, 0, 0),
        "c": (-(2**31), 2**31, 0, 0),
    }
    return np.array([table[letter] for letter in pattern], np.float64)


@kernel
def _within(values: np.ndarray, first: np.ndarray, rows: np.ndarray, offset: int, limits: np.ndarray) -> tuple:
    """A table of the numbers, with NaN for those outside their limits, and the places of those in it."""
    table, bad, faults = np.empty((len(rows), len(limits))), np.empty(len(rows) * len(limits), np.int64), 0
    for i in range(len(rows)):
        for column in range(len(limits)):
            low, high, fraction, none = limits[column]
            table[i, column] = value = values[min(first[rows[i]] + offset + column, len(values) - 1)]
            if not ((low <= value < high and (fraction or value == np.rint(value))) or (none and np.isnan(value))):
                table[i, column], bad[faults], faults = np.nan, i * len(limits) + column, faults + 1
    return table, bad[:faults]


@dataclass
class Records:
    """A record is named by its row in `tokens`. Faults go to `report`, and the fields at fault read as absent."""

    tokens: Tokens
    fields: Fields
    declared: set[str]
    report: Report

    def __post_init__(self) -> None:
        self.kinds, self.whole = self.fields.kinds, self.fields.whole

    def fault(self, row: int, code: str, problem: str, remedy: str) -> None:
        self.report.error(self.tokens.lines[row], code, problem, remedy)

    def form(self, row: int) -> str:
        return f"write {RECORDS[KEYWORDS[self.kinds[row]]].form}"

    def check_syntax(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Report unknown, misshapen and misplaced records. Returns the rows whose keyword is known, and their kinds."""
        rows, kinds = np.arange(start, stop), self.kinds[start:stop]
        if not self.whole[start:stop].all():
            for row in rows[~self.whole[start:stop]]:
                self._misshapen(row)
            rows, kinds = rows[kinds != UNKNOWN], kinds[kinds != UNKNOWN]
        for i in (~_FOLLOWS.take(kinds[1:].astype(np.int16) * len(KEYWORDS) + kinds[:-1])).nonzero()[0]:
            self.fault(rows[i + 1], "order", f"{KEYWORDS[kinds[i + 1]]} cannot follow {KEYWORDS[kinds[i]]}", ORDER)
        return rows, kinds

    def _misshapen(self, row: int) -> None:
        if self.kinds[row] == UNKNOWN:
            problem = f"{self.tokens.shown(self.tokens.first[row])} is no keyword of nN"
            self.fault(row, "syntax", problem, f"use one of {', '.join(KEYWORDS)}; put comments in [brackets]")
        elif self.tokens.lines[row] not in self.tokens.unclosed:
            problem = f"this {KEYWORDS[self.kinds[row]]} has {self.tokens.counts[row] - 1} fields"
            self.fault(row, "syntax", problem, f"{self.form(row)}, with quotes around names that hold blanks")

    def uses(self, extension: str, rows: np.ndarray | list[int]) -> None:
        if extension not in self.declared and len(rows):
            self.declared.add(extension)  # one mention a file is enough
            problem = f"{EXTENSIONS[extension]} needs the extension '{extension}'"
            self.fault(rows[0], "undeclared", problem, "add it to the extensions line of the header")

    def numbers(self, rows: np.ndarray, offset: int, pattern: str) -> np.ndarray:
        """Fields from `offset` on, one for each letter: x a coordinate, d a size or none, n a count, c a code."""
        values, bad = _within(self.tokens.values, self.tokens.first, rows, offset, _limits(pattern))
        for place in bad.tolist():
            row, column = rows[place // len(pattern)], place % len(pattern)
            if self.whole[row]:
                shown = self.tokens.shown(self.tokens.first[row] + offset + column)
                self.fault(row, "bad-number", f"{shown} is not {_WANTED[pattern[column]]}", self.form(row))
        return values

    def places(self, rows: np.ndarray) -> np.ndarray:
        """x, y, z and diameter of nodes or terminals."""
        if self.fields.sound.take(rows).all():
            return self.fields.places.take(rows, axis=0)
        self._need_ids(rows)
        return self.numbers(rows, 2, "xxxd")

    def _need_ids(self, rows: np.ndarray) -> None:
        for row in rows[np.isnan(self.tokens.values[self._id_fields(rows)])]:
            self.fault(row, "syntax", f"this {KEYWORDS[self.kinds[row]]} has no id", "give it one")

    def _id_fields(self, rows: np.ndarray) -> np.ndarray:
        return self.tokens.first.take(rows) + (self.tokens.counts.take(rows) > 1)

    def name(self, row: int, offset: int) -> str | None:
        field = self.tokens.first[row] + offset
        if not self.whole[row] or math.isnan(self.tokens.values[field]):
            return None
        try:
            return self.tokens.text(field)
        except ValueError:
            self.fault(row, "syntax", f"{self.tokens.shown(field)} holds a bad escape", "write \\\\ for a backslash")
            return None

    def check_tree_ids(self, rows: np.ndarray) -> None:
        self._need_ids(rows)
        self.find(rows, self.tokens.keys(self._id_fields(rows)), rows[:0], "tree")

    def find(self, rows: np.ndarray, keys: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
        """The place among `rows` of each wanted key, or -1. Their own `keys` must be distinct."""
        found, repeated = find_rows(keys, wanted)
        for i, earlier in repeats(keys) if repeated else ():
            shown, line = self.tokens.shown(self._id_fields(rows[i : i + 1])[0]), self.tokens.lines[rows[earlier]]
            problem = f"{what} id {shown} was used on line {line} already"
            self.fault(rows[i], "repeated-id", problem, f"give each {what} of a neuron its own id")
        return found

    def ids(self, rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
        if keys.min(initial=0) >= 0:
            return keys
        try:
            return self.tokens.texts(self._id_fields(rows))
        except ValueError:
            return np.array([self.name(row, 1) or "" for row in rows], np.dtypes.StringDType())

    def check_count(self, row: int, stated: float, found: int, what: str) -> None:
        if stated != found and not math.isnan(stated) and self.whole[row]:
            problem = f"this record counts {stated:.0f} {what}, but there are {found}"
            self.fault(row, "count", problem, f"correct the count, or restore the missing {what}")
