"""Checked access to the records of an nN file: their keywords, numbers and ids."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.jit import kernel
from nanoatlas.core.lookup import find_rows, hash_rows
from nanoatlas.formats.io.tokens import Tokens
from nanoatlas.formats.morphology.fields import LARGEST, NUMBER_TOO_LARGE
from nanoatlas.formats.morphology.links import repeats
from nanoatlas.formats.morphology.nn.fields import Fields
from nanoatlas.formats.morphology.nn.grammar import EXTENSIONS, ID_FIELD, KEYWORDS, ORDER, PLACE_FIELD, RECORDS, UNKNOWN

_FEW_KEYS = 2**10  # for so few, one compiled call is quicker than the shortcuts of find_rows


class Number(NamedTuple):
    """What a field with a number may hold."""

    description: str
    least: float
    bound: float
    may_be_fraction: bool
    may_be_none: bool


COORDINATE = Number("a number", -LARGEST, LARGEST, True, False)
SIZE = Number("a size of 0 or more, or none", 0, LARGEST, True, True)
COUNT = Number("a count", 0, 2**31, False, False)
CODE = Number("a whole number", -(2**31), 2**31, False, False)
POSITION = (COORDINATE, COORDINATE, COORDINATE)
PLACE = (*POSITION, SIZE)


def _order_table() -> np.ndarray:
    """Return whether one kind of record may follow another, by [later, earlier]."""
    table = np.zeros((len(KEYWORDS), len(KEYWORDS)), bool)
    for later, record in enumerate(RECORDS.values()):
        for keyword in record.follows.split():
            table[later, KEYWORDS.index(keyword)] = True
    return table


_MAY_FOLLOW = _order_table()


@cache
def _limits(expected: tuple[Number, ...]) -> np.ndarray:
    return np.array([number[1:] for number in expected], np.float64)


@kernel
def _numbers_within(values: np.ndarray, first: np.ndarray, rows: np.ndarray, offset: int, limits: np.ndarray) -> tuple:
    """Return a table of the numbers with NaN for those outside their limits, and the flat indices of those."""
    width = len(limits)
    table = np.empty((len(rows), width))
    bad_cells = np.empty(len(rows) * width, np.int64)
    faults = 0
    for i in range(len(rows)):
        for column in range(width):
            least, bound, may_be_fraction, may_be_none = limits[column]
            field = min(first[rows[i]] + offset + column, len(values) - 1)
            value = values[field]
            fits = least <= value < bound and (may_be_fraction or value == np.rint(value))
            if fits or (may_be_none and np.isnan(value)):
                table[i, column] = value
            else:
                table[i, column] = np.nan
                bad_cells[faults] = i * width + column
                faults += 1
    return table, bad_cells[:faults]


class Records:
    """The records of some whole neurons. Each is named by its row in `tokens`.

    Faults go to `report`. Where that collects them and goes on, a field at fault reads as absent.
    """

    def __init__(self, tokens: Tokens, fields: Fields, declared: set[str], report: Report) -> None:
        self.tokens = tokens
        self.fields = fields
        self.kinds = fields.kinds
        self.whole = fields.whole
        self.declared = declared  # the extensions of the header
        self.report = report

    def fault(self, row: int, code: str, problem: str, remedy: str) -> None:
        self.report.error(self.tokens.lines[row], code, problem, remedy)

    def keyword(self, row: int) -> str:
        return KEYWORDS[self.kinds[row]]

    def form(self, row: int) -> str:
        """Return the remedy for a misshapen record."""
        return f"write {RECORDS[self.keyword(row)].form}"

    def shown(self, row: int, offset: int) -> str:
        return self.tokens.shown(self.tokens.first[row] + offset)

    def check_syntax(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Report unknown, misshapen and misplaced records. Return the rows whose keyword is known, and their kinds."""
        rows = np.arange(start, stop)
        kinds = self.kinds[start:stop]
        whole = self.whole[start:stop]
        if np.count_nonzero(whole) < len(whole):
            for row in rows[~whole]:
                self._report_misshapen(row)
            is_known = kinds != UNKNOWN
            rows = rows[is_known]
            kinds = kinds[is_known]
        pairs = kinds[1:].astype(np.int16) * len(KEYWORDS) + kinds[:-1]
        for earlier in (~_MAY_FOLLOW.take(pairs)).nonzero()[0]:
            row = rows[earlier + 1]
            self.fault(row, "order", f"{self.keyword(row)} cannot follow {self.keyword(rows[earlier])}", ORDER)
        return rows, kinds

    def _report_misshapen(self, row: int) -> None:
        if self.kinds[row] == UNKNOWN:
            remedy = f"use one of {', '.join(KEYWORDS)}; put comments in [brackets]"
            self.fault(row, "syntax", f"{self.shown(row, 0)} is no keyword of nN", remedy)
        elif self.tokens.lines[row] not in self.tokens.unclosed:
            problem = f"this {self.keyword(row)} has {self.tokens.counts[row] - 1} fields"
            self.fault(row, "syntax", problem, f"{self.form(row)}, with quotes around names that hold blanks")

    def uses(self, extension: str, rows: np.ndarray | list[int]) -> None:
        """Report the first of these records, unless the header declares the extension that they need."""
        if extension in self.declared or not len(rows):
            return
        self.declared.add(extension)  # one mention for a file is enough
        problem = f"{EXTENSIONS[extension]} needs the extension '{extension}'"
        self.fault(rows[0], "undeclared", problem, "add it to the extensions line of the header")

    def numbers(self, rows: np.ndarray, offset: int, expected: tuple[Number, ...]) -> np.ndarray:
        """Return a table of the fields from `offset` on, with a column for each expected number."""
        table, bad_cells = _numbers_within(self.tokens.values, self.tokens.first, rows, offset, _limits(expected))
        for cell in bad_cells.tolist():
            index, column = divmod(cell, len(expected))
            if self.whole[rows[index]]:
                self._report_bad_number(rows[index], offset + column, expected[column])
        return table

    def _report_bad_number(self, row: int, offset: int, expected: Number) -> None:
        value = self.tokens.values[self.tokens.first[row] + offset]
        is_too_large = LARGEST <= abs(value) < math.inf
        fault = NUMBER_TOO_LARGE if is_too_large else f"is not {expected.description}"
        self.fault(row, "bad-number", f"{self.shown(row, offset)} {fault}", self.form(row))

    def number(self, row: int, offset: int, expected: Number) -> float:
        value = float(self.tokens.values[self.tokens.first[row] + offset]) if self.whole[row] else math.nan
        if expected.least <= value < expected.bound and (expected.may_be_fraction or value.is_integer()):
            return value
        return self.numbers(np.array([row]), offset, (expected,))[0, 0]  # this reports it

    def places(self, rows: np.ndarray) -> np.ndarray:
        """Return x, y, z and diameter of nodes or terminals."""
        if np.count_nonzero(self.fields.sound.take(rows)) == len(rows):  # quicker than all() on few rows
            return self.fields.places.take(rows, axis=0)
        self._require_ids(rows, self._id_fields(rows))
        return self.numbers(rows, PLACE_FIELD, PLACE)

    def _id_fields(self, rows: np.ndarray) -> np.ndarray:
        """A record that has only its keyword gives that."""
        return self.tokens.first.take(rows) + (self.tokens.counts.take(rows) > ID_FIELD)

    def _require_ids(self, rows: np.ndarray, id_fields: np.ndarray) -> None:
        is_none = np.isnan(self.tokens.values[id_fields])
        for row in rows[is_none]:
            self.fault(row, "syntax", f"this {self.keyword(row)} has no id", "give it one")

    def id_keys(self, rows: np.ndarray) -> np.ndarray:
        """Return the keys of these records' ids, which they must have."""
        fields = self._id_fields(rows)
        self._require_ids(rows, fields)
        return self.tokens.keys(fields)

    def ids(self, rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Return the ids of these records: their keys if all are plain numbers, and else text."""
        if not np.count_nonzero(keys < 0):
            return keys
        try:
            return self.tokens.texts(self._id_fields(rows))
        except ValueError:  # `name` reports the bad escape
            return np.array([self.name(row, ID_FIELD) or "" for row in rows], np.dtypes.StringDType())

    def name(self, row: int, offset: int) -> str | None:
        """Return a field as text, or None for the word none."""
        field = self.tokens.first[row] + offset
        if not self.whole[row] or math.isnan(self.tokens.values[field]):
            return None
        try:
            return self.tokens.text(field)
        except ValueError:
            self.fault(row, "syntax", f"{self.tokens.shown(field)} holds a bad escape", "write \\\\ for a backslash")
            return None

    def find(self, rows: np.ndarray, keys: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
        """Return the index among `rows` of each wanted key, or -1. Their own `keys` are checked to be distinct."""
        search = hash_rows if len(keys) <= _FEW_KEYS else find_rows
        found, has_repeats = search(keys, wanted)
        if not has_repeats:
            return found
        id_fields = self._id_fields(rows)
        for index, earlier in repeats(keys):
            line = self.tokens.lines[rows[earlier]]
            problem = f"{what} id {self.tokens.shown(id_fields[index])} was used on line {line} already"
            self.fault(rows[index], "repeated-id", problem, f"give each {what} of a neuron its own id")
        return found

    def check_distinct(self, rows: np.ndarray, keys: np.ndarray, what: str) -> None:
        if len(keys) > 1:
            self.find(rows, keys, keys[:0], what)

    def check_count(self, row: int, stated: float, found: int, what: str) -> None:
        if stated != found and not math.isnan(stated) and self.whole[row]:
            problem = f"this record counts {stated:.0f} {what}, but there are {found}"
            self.fault(row, "count", problem, f"correct the count, or restore the missing {what}")
