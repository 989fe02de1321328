"""The tests of `--where`, such as `side=left` or `cable_um>500`. They are parsed, and never run as code."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, UsageError

WILDCARD = "*"

_TEST = re.compile(r"(?P<column>[^=!<>]+)(?P<operator>==|!=|<=|>=|=|<|>)(?P<value>(?![=<>]).*)", re.DOTALL)
_ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_TRUTH_VALUES = {"true": True, "t": True, "yes": True, "1": True, "false": False, "f": False, "no": False, "0": False}
_COLUMNS_LISTED = 40


@dataclass(frozen=True)
class Condition:
    """One test on one column of the neuron table."""

    column: str
    operator: str
    value: str

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{self.value}"

    def passes(self, table: pa.Table) -> np.ndarray:
        """Return whether each row passes. A missing value equals only the empty text, and is never more or less."""
        column = table[self.column].combine_chunks()
        if self.operator in _ORDERINGS:
            return self._compare(column)
        equal = self._equals(column)
        return ~equal if self.operator == "!=" else equal

    def _compare(self, column: pa.Array) -> np.ndarray:
        if not _holds_numbers(column):
            raise InputError(f"the test {str(self)!r} compares a column that holds no numbers", "use = or !=")
        known = as_mask(column.is_valid())
        values = column.fill_null(0).to_numpy()
        return known & _ORDERINGS[self.operator](values, self._number(self.value))

    def _equals(self, column: pa.Array) -> np.ndarray:
        if not self.value:
            return _is_missing(column)
        choices = [choice.strip() for choice in self.value.split(",")]
        if pa.types.is_boolean(column.type):
            return as_mask(pc.is_in(column, pa.array([self._truth(choice) for choice in choices])))
        if _holds_numbers(column):
            values = column.fill_null(0).to_numpy()
            equal = [values == self._number(choice) for choice in choices]
            return as_mask(column.is_valid()) & np.any(equal, axis=0)
        # The value as a whole is a choice too, since a label may itself hold a comma.
        return matches_any(column.cast(pa.string()), [self.value, *choices])

    def _number(self, text: str) -> int | float:
        """Whole numbers stay whole, because a float cannot hold an id of 18 digits."""
        if re.fullmatch(r"[-+]?[0-9]{1,20}", text):
            return int(text)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if math.isnan(number):
            raise InputError(f"the test {str(self)!r} needs a number", f"{self.column} holds plain numbers")
        return number

    def _truth(self, text: str) -> bool:
        if text.lower() not in _TRUTH_VALUES:
            raise InputError(f"the test {str(self)!r} needs true or false")
        return _TRUTH_VALUES[text.lower()]


def parse_conditions(tests: str | Iterable[str] | None, columns: Sequence[str]) -> list[Condition]:
    """Return the conditions that the texts state about a table with these columns."""
    if tests is None:
        return []
    if isinstance(tests, str):
        tests = [tests]
    return [_parse_condition(test, columns) for test in tests]


def _parse_condition(test: str, columns: Sequence[str]) -> Condition:
    parts = _TEST.fullmatch(test) if isinstance(test, str) else None
    if parts is None or not parts["column"].strip():
        remedy = "write a column, one of = != < <= > >=, and a value, like side=left or 'cable_um>500'"
        raise UsageError(f"{test!r} is not a test; {remedy}")
    column = find_column(parts["column"].strip(), columns)
    operator = "=" if parts["operator"] == "==" else parts["operator"]
    return Condition(column, operator, _unquoted(parts["value"].strip()))


def _unquoted(value: str) -> str:
    is_quoted = len(value) >= 2 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if is_quoted else value


def find_column(name: str, columns: Sequence[str]) -> str:
    """Return the column of that name, in any letter case, or raise an error that lists the columns."""
    if name in columns:
        return name
    in_other_case = [column for column in columns if column.casefold() == name.casefold()]
    if len(in_other_case) == 1:
        return in_other_case[0]

    remedy = "the columns are " + ", ".join(columns[:_COLUMNS_LISTED])
    if len(columns) > _COLUMNS_LISTED:
        remedy += ", ..."
    near = difflib.get_close_matches(name, columns, n=1)
    if near:
        remedy = f"did you mean {near[0]}? All {remedy}"
    raise InputError(f"there is no column {name!r}", remedy, code="unknown-column")


def matches_any(texts: pa.Array, patterns: Sequence[str]) -> np.ndarray:
    """Return whether each text equals one of the patterns, in which `*` stands for any characters."""
    found = as_mask(pc.is_in(texts, pa.array(patterns, texts.type)))
    for pattern in patterns:
        if WILDCARD in pattern:
            found = found | as_mask(pc.match_like(texts, _as_sql_pattern(pattern)))
    return found


def _as_sql_pattern(pattern: str) -> str:
    literal = re.sub(r"([\\%_])", r"\\\1", pattern)
    return literal.replace(WILDCARD, "%")


def as_mask(truths: pa.Array) -> np.ndarray:
    """Return Arrow booleans as a numpy mask, in which a missing value is False."""
    return truths.fill_null(False).to_numpy(zero_copy_only=False)


def _holds_numbers(column: pa.Array) -> bool:
    return pa.types.is_integer(column.type) or pa.types.is_floating(column.type)


def _is_missing(column: pa.Array) -> np.ndarray:
    missing = as_mask(column.is_null(nan_is_null=True))
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return missing | as_mask(pc.equal(column, ""))
    return missing
