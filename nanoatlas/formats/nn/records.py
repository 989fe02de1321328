"""Checked access to the records of an nN file: their keywords, numbers and ids."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.formats.links import repeats
from nanoatlas.formats.nn.grammar import EXTENSIONS, KEYWORDS, ORDER, RECORDS, UNKNOWN
from nanoatlas.formats.tokens import Tokens, word_key

_KEYS = np.array([word_key(keyword) for keyword in KEYWORDS])
_BY_KEY = np.argsort(_KEYS)
_MOST_FIELDS = 17
_FIELDS = np.array([[n in record.fields for n in range(_MOST_FIELDS + 1)] for record in RECORDS.values()])
_FOLLOWS = np.array([[before in record.follows.split() for before in KEYWORDS] for record in RECORDS.values()])


def keywords(tokens: Tokens) -> np.ndarray:
    """The place in KEYWORDS of each record's keyword, or UNKNOWN."""
    keys = tokens.keys(tokens.first, fold=True)
    kinds = _BY_KEY[np.minimum(np.searchsorted(_KEYS[_BY_KEY], keys), len(_KEYS) - 1)]
    return np.where(_KEYS[kinds] == keys, kinds, UNKNOWN)


@dataclass
class Records:
    """A record is named by its row in `tokens`. Faults go to `report`, and the fields at fault read as absent."""

    tokens: Tokens
    kinds: np.ndarray
    declared: set[str]
    report: Report

    def __post_init__(self) -> None:
        known = np.minimum(self.kinds, UNKNOWN - 1)
        self.whole = _FIELDS[known, np.minimum(self.tokens.counts, _MOST_FIELDS)] & (self.kinds != UNKNOWN)
        self.whole[np.isin(self.tokens.lines, self.tokens.unclosed)] = False

    def fault(self, row: int, code: str, problem: str, remedy: str) -> None:
        self.report.error(self.tokens.lines[row], code, problem, remedy)

    def form(self, row: int) -> str:
        return f"write {RECORDS[KEYWORDS[self.kinds[row]]].form}"

    def check_syntax(self, rows: np.ndarray) -> np.ndarray:
        """Report unknown, misshapen and misplaced records. Returns the rows whose keyword is known."""
        for row in rows[~self.whole[rows]]:
            if self.kinds[row] == UNKNOWN:
                problem = f"{self.tokens.shown(self.tokens.first[row])} is no keyword of nN"
                self.fault(row, "syntax", problem, f"use one of {', '.join(KEYWORDS)}; put comments in [brackets]")
            elif self.tokens.lines[row] not in self.tokens.unclosed:
                problem = f"this {KEYWORDS[self.kinds[row]]} has {self.tokens.counts[row] - 1} fields"
                self.fault(row, "syntax", problem, f"{self.form(row)}, with quotes around names that hold blanks")
        rows = rows[self.kinds[rows] != UNKNOWN]
        kinds = self.kinds[rows]
        for i in np.flatnonzero(~_FOLLOWS[kinds[1:], kinds[:-1]]):
            self.fault(rows[i + 1], "order", f"{KEYWORDS[kinds[i + 1]]} cannot follow {KEYWORDS[kinds[i]]}", ORDER)
        return rows

    def uses(self, extension: str, rows: np.ndarray | list[int]) -> None:
        if extension not in self.declared and len(rows):
            self.declared.add(extension)  # one mention a file is enough
            problem = f"{EXTENSIONS[extension]} needs the extension '{extension}'"
            self.fault(rows[0], "undeclared", problem, "add it to the extensions line of the header")

    def numbers(self, rows: np.ndarray, offset: int, pattern: str) -> np.ndarray:
        """Fields from `offset` on, one for each letter: x a coordinate, d a size or none, n a count, c a code."""
        fields = (self.tokens.first[rows] + offset)[:, None] + np.arange(len(pattern))
        values = self.tokens.values.take(fields, mode="clip")
        good = np.abs(values) < 1e15
        for column, letter in enumerate(pattern):
            value = values[:, column]
            if letter == "d":
                good[:, column] = (good[:, column] & (value >= 0)) | np.isnan(value)
            elif letter != "x":
                good[:, column] &= (value == np.rint(value)) & (value < 2**31) & (value >= -(2**31) * (letter == "c"))
        wanted = {"x": "a number", "d": "a size of 0 or more, or none", "n": "a count", "c": "a whole number"}
        for i, column in () if good.all() else np.argwhere(~good):
            values[i, column] = np.nan
            if self.whole[rows[i]]:
                problem = f"{self.tokens.shown(fields[i, column])} is not {wanted[pattern[column]]}"
                self.fault(rows[i], "bad-number", problem, self.form(rows[i]))
        return values

    def name(self, row: int, offset: int) -> str | None:
        field = self.tokens.first[row] + offset
        if not self.whole[row] or np.isnan(self.tokens.values[field]):
            return None
        try:
            return self.tokens.text(field)
        except ValueError:
            self.fault(row, "syntax", f"{self.tokens.shown(field)} holds a bad escape", "write \\\\ for a backslash")
            return None

    def id_keys(self, rows: np.ndarray, what: str) -> np.ndarray:
        """The keys of these records' ids, which must be present and distinct."""
        fields = self.tokens.first[rows] + (self.tokens.counts[rows] > 1)
        keys = self.tokens.keys(fields)
        for row in rows[np.isnan(self.tokens.values[fields])]:
            self.fault(row, "syntax", f"this {what} has no id", "give it one")
        for i, earlier in repeats(keys):
            problem = (
                f"{what} id {self.tokens.shown(fields[i])} was used on line {self.tokens.lines[rows[earlier]]} already"
            )
            self.fault(rows[i], "repeated-id", problem, f"give each {what} of a neuron its own id")
        return keys

    def ids(self, rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
        if keys.min(initial=0) >= 0:
            return keys
        try:
            return self.tokens.texts(self.tokens.first[rows] + (self.tokens.counts[rows] > 1))
        except ValueError:
            return np.array([self.name(row, 1) or "" for row in rows], np.dtypes.StringDType())

    def check_count(self, row: int, stated: float, found: int, what: str) -> None:
        if stated != found and not np.isnan(stated) and self.whole[row]:
            problem = f"this record counts {stated:.0f} {what}, but there are {found}"
            self.fault(row, "count", problem, f"correct the count, or restore the missing {what}")
