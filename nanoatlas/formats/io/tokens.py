"""Splitting lines into fields and reading their numbers, in one compiled pass.

numpy's and pyarrow's text readers need one shape of line throughout, which neither nN nor real SWC has.
"""

import json
from typing import NamedTuple

import numpy as np

from nanoatlas.core.columns import ranges
from nanoatlas.core.ids import TEXT
from nanoatlas.core.jit import inline, kernel

_POWERS = np.array([float(10**power) for power in range(23)])


class Tokens(NamedTuple):
    """The fields of some text. A record is a line that has any."""

    data: bytes
    starts: np.ndarray
    stops: np.ndarray
    values: np.ndarray  # each field's number; NaN for the word none, infinity for any other word
    first: np.ndarray  # each record's first field
    counts: np.ndarray  # each record's number of fields
    lines: np.ndarray  # each record's line number
    unclosed: np.ndarray  # the lines on which a quote or a bracket stays open

    def raw(self, field: int) -> str:
        return self.data[self.starts[field] : self.stops[field]].decode()

    def shown(self, field: int) -> str:
        """A field as a message quotes it."""
        text = self.raw(field)
        return repr(text if len(text) <= 40 else text[:40] + "...")

    def text(self, field: int) -> str:
        """A field without its quotes. Raises ValueError for a bad escape."""
        text = self.raw(field)
        return json.loads(text, strict=False).encode().decode() if text.startswith('"') else text

    def keys(self, fields: np.ndarray) -> np.ndarray:
        """A plain whole number as itself, and any other field as a negative hash."""
        return _keys(np.frombuffer(self.data, np.uint8), self.starts, self.stops, fields)

    def texts(self, fields: np.ndarray) -> np.ndarray:
        starts, stops = self.starts[fields], self.stops[fields]
        data = np.frombuffer(self.data, np.uint8)
        short = (stops - starts <= 64) & (data[starts] != ord('"'))
        widths = np.where(short, stops - starts, 0)
        grid = np.zeros((len(fields), max(widths.max(initial=0), 1)), np.uint8)
        grid[np.arange(grid.shape[1]) < widths[:, None]] = data[ranges(starts, starts + widths)]
        texts = grid.view(f"S{grid.shape[1]}").ravel().astype(TEXT)
        texts[~short] = [self.text(field) for field in fields[~short]]
        return texts


def tokenize(data: bytes, first_line: int = 1, brackets: bool = False) -> Tokens:
    """Fields are separated by blanks. Comments start at #; with `brackets` they are [...], and quotes hold blanks."""
    text = data if data.endswith(b"\n") else data + b"\n"
    any_hard, *arrays = _scan(np.frombuffer(text, np.uint8), first_line, brackets, _POWERS)
    tokens = Tokens(text, *arrays)
    if any_hard:  # more digits than one exact division can round
        hard = np.flatnonzero(tokens.values == -np.inf)
        with np.errstate(over="ignore"):
            exact = tokens.texts(hard).astype(np.float64)
        tokens.values[hard] = np.where(np.isfinite(exact), exact, np.inf)
    return tokens


@inline
def field_key(data: np.ndarray, first: int, last: int) -> int:
    quoted = data[first] == 34 and last - first > 2
    start, stop = np.uint64(first + quoted), np.uint64(last - quoted)
    key, plain = 0, last - first - 2 * quoted <= 18 and (data[start] != 48 or last - first - 2 * quoted == 1)
    for i in range(start, stop):
        key, plain = key * 10 + data[i] - 48, plain & (data[i] >= 48) & (data[i] <= 57)
    if plain:
        return key
    key = 0
    for i in range(start, stop):
        key = (key + data[i]) * 0x2545F4914F6CDD1D & (2**62 - 1)
        key ^= key >> 29
    return -1 - key


@kernel
def _keys(data: np.ndarray, starts: np.ndarray, stops: np.ndarray, fields: np.ndarray) -> np.ndarray:
    keys = np.empty(len(fields), np.int64)
    for k in range(len(fields)):
        keys[k] = field_key(data, starts[fields[k]], stops[fields[k]])
    return keys


@kernel
def _scan(data: np.ndarray, line: int, brackets: bool, powers: np.ndarray) -> tuple:
    """Whether any number was left as -inf, then the arrays of Tokens. A last line end stops every inner loop."""
    most = len(data) // 2 + 2  # only the pages that get written take memory
    starts, stops, values = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most)
    first, lines, unclosed = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    comment, one = (91 if brackets else 35), np.uint64(1)
    i = fields = records = np.uint64(0)  # unsigned: no checks for wrap-around
    faults, fresh, any_hard = 0, True, False
    while i < np.uint64(len(data)):
        if data[i] <= 32:
            if data[i] == 10:
                line, fresh = line + 1, True
            i += one
            continue
        if data[i] == comment:
            while data[i] != 10 and not (brackets and data[i] == 93):
                i += one
            if data[i] == 93:
                i += one
            elif brackets:
                unclosed[faults], faults = line, faults + 1
            continue
        if fresh:
            first[records], lines[records], records, fresh = fields, line, records + one, False
        start, value = i, np.inf
        if brackets and data[i] == 34:
            i += one
            while data[i] != 10 and data[i] != 34:
                i += one + one if data[i] == 92 and data[i + one] != 10 else one
            if data[i] == 34:
                i += one
            else:
                unclosed[faults], faults = line, faults + 1
        else:
            if data[i] == 45 or data[i] == 43:
                i += one
            whole, digits, power = 0, 0, 0
            while 48 <= data[i] <= 57:
                whole, digits, i = whole * 10 + data[i] - 48, digits + 1, i + one
            if data[i] == 46:
                i += one
                while 48 <= data[i] <= 57:
                    whole, digits, power, i = whole * 10 + data[i] - 48, digits + 1, power - 1, i + one
            if digits and data[i] | 32 == 101:
                i += one
                sign, exponent = (-1 if data[i] == 45 else 1), 0
                if data[i] == 45 or data[i] == 43:
                    i += one
                digits = digits if 48 <= data[i] <= 57 else 0
                while 48 <= data[i] <= 57:
                    exponent, i = min(exponent * 10 + data[i] - 48, 9999), i + one
                power += sign * exponent
            if data[i] > 32 and data[i] != comment:
                while data[i] > 32 and data[i] != comment:
                    i += one
                word = 0
                for k in range(start, min(i, start + np.uint64(5))):
                    word = word << 8 | data[k] | 32
                value = np.nan if word == 0x6E6F6E65 else np.inf  # "none"
            elif digits > 18 or whole > 2**53 or (digits and abs(power) > 22):
                value, any_hard = -np.inf, True
            elif digits:
                value = whole / powers[np.uint64(-power)] if power < 0 else whole * powers[np.uint64(power)]
                value = -value if data[start] == 45 else value
        starts[fields], stops[fields], values[fields] = start, i, value
        fields += one
        if data[i] == 32:  # the usual single blank, without another turn of the loop
            i += one
    first[records] = fields
    counts = np.empty(records, np.int64)
    for record in range(len(counts)):
        counts[record] = first[record + 1] - first[record]
    first, lines = first[:records], lines[:records]
    return any_hard, starts[:fields], stops[:fields], values[:fields], first, counts, lines, unclosed[:faults]
