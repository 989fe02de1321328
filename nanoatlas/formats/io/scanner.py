"""The loops behind tokens.py: one compiled scan of text, and the same in numpy for a quick start.

numpy's and pyarrow's text readers need one shape of line throughout, which neither nN nor real SWC has.
Offsets in the kernels are unsigned, which spares numba its checks for negative indices.
"""

import re

import numpy as np

from nanoatlas.core.jit import inline, kernel

NEWLINE = ord("\n")
BLANK = ord(" ")  # every byte up to this one separates fields
QUOTE = ord('"')
HASH = ord("#")
PLUS = ord("+")
MINUS = ord("-")
POINT = ord(".")
ZERO = ord("0")
NINE = ord("9")
OPEN_BRACKET = ord("[")
BACKSLASH = ord("\\")
CLOSE_BRACKET = ord("]")
LETTER_E = ord("e")
LOWER_CASE = 32  # the bit that makes a letter small

ONE = np.uint64(1)
POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly
MOST_DIGITS = 18  # that always fit an int64
WORD = np.inf  # the value of a field that is no number
HARD_NUMBER = -np.inf  # the value of a number with more digits than one exact division can round

_NONE = int.from_bytes(b"none", "big")
_HASH_FACTOR = 0x2545F4914F6CDD1D
_COMMENT = re.compile(rb"#[^\n]*")
_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_CONTROLS_AS_BLANKS = bytes.maketrans(bytes(range(BLANK)), b" " * BLANK)


@inline
def field_key(data: np.ndarray, first: int, last: int) -> int:
    """Return a field that is a plain whole number as itself, and any other as a negative hash. Quotes do not count."""
    quotes = data[first] == QUOTE and last - first > 2
    start = np.uint64(first + quotes)
    stop = np.uint64(last - quotes)
    length = last - first - 2 * quotes
    is_plain = length <= MOST_DIGITS and (data[start] != ZERO or length == 1)
    key = 0
    for i in range(start, stop):
        key = key * 10 + data[i] - ZERO
        is_plain &= (data[i] >= ZERO) & (data[i] <= NINE)
    if is_plain:
        return key
    key = 0
    for i in range(start, stop):
        key = (key + data[i]) * _HASH_FACTOR & (2**62 - 1)
        key ^= key >> 29
    return -1 - key


@kernel
def field_keys(data: np.ndarray, starts: np.ndarray, stops: np.ndarray, fields: np.ndarray) -> np.ndarray:
    keys = np.empty(len(fields), np.int64)
    for row in range(len(fields)):
        field = fields[row]
        keys[row] = field_key(data, starts[field], stops[field])
    return keys


@kernel
def scan(data: np.ndarray, line: int, brackets: bool, powers: np.ndarray) -> tuple:
    """Return whether any value is HARD_NUMBER, and then the arrays of Tokens.

    One pass splits the text and reads each number as whole digits times a power of ten, which rounds exactly while both
    fit a float. The text must end in a line end, which stops every inner loop.
    """
    most = len(data) // 2 + 2  # only the pages that get written take memory
    starts = np.empty(most, np.int32)
    stops = np.empty(most, np.int32)
    values = np.empty(most)
    first = np.empty(most, np.int64)
    lines = np.empty(most, np.int64)
    unclosed = np.empty(most, np.int64)
    comment = OPEN_BRACKET if brackets else HASH

    i = np.uint64(0)
    fields = np.uint64(0)
    records = np.uint64(0)
    faults = 0
    line_is_new = True
    any_hard = False
    while i < np.uint64(len(data)):
        if data[i] <= BLANK:
            if data[i] == NEWLINE:
                line += 1
                line_is_new = True
            i += ONE
            continue

        if data[i] == comment:
            while data[i] != NEWLINE and not (brackets and data[i] == CLOSE_BRACKET):
                i += ONE
            if data[i] == CLOSE_BRACKET:
                i += ONE
            elif brackets:
                unclosed[faults] = line
                faults += 1
            continue

        if line_is_new:
            first[records] = fields
            lines[records] = line
            records += ONE
            line_is_new = False
        start = i
        value = WORD

        if brackets and data[i] == QUOTE:
            i += ONE
            while data[i] != NEWLINE and data[i] != QUOTE:
                if data[i] == BACKSLASH and data[i + ONE] != NEWLINE:
                    i += ONE
                i += ONE
            if data[i] == QUOTE:
                i += ONE
            else:
                unclosed[faults] = line
                faults += 1
        else:
            # The sign, the digits and the exponent of a number.
            if data[i] == MINUS or data[i] == PLUS:
                i += ONE
            whole = 0
            digits = 0
            power = 0
            while ZERO <= data[i] <= NINE:
                whole = whole * 10 + data[i] - ZERO
                digits += 1
                i += ONE
            if data[i] == POINT:
                i += ONE
                while ZERO <= data[i] <= NINE:
                    whole = whole * 10 + data[i] - ZERO
                    digits += 1
                    power -= 1
                    i += ONE
            if digits and data[i] | LOWER_CASE == LETTER_E:
                i += ONE
                sign = -1 if data[i] == MINUS else 1
                if data[i] == MINUS or data[i] == PLUS:
                    i += ONE
                if not ZERO <= data[i] <= NINE:
                    digits = 0
                exponent = 0
                while ZERO <= data[i] <= NINE:
                    exponent = min(exponent * 10 + data[i] - ZERO, 9999)
                    i += ONE
                power += sign * exponent

            if data[i] > BLANK and data[i] != comment:  # the field goes on, so it is a word
                while data[i] > BLANK and data[i] != comment:
                    i += ONE
                letters = 0
                for k in range(start, min(i, start + np.uint64(5))):
                    letters = letters << 8 | data[k] | LOWER_CASE
                if letters == _NONE:
                    value = np.nan
            elif digits > MOST_DIGITS or whole > 2**53 or (digits and abs(power) >= len(powers)):
                value = HARD_NUMBER
                any_hard = True
            elif digits:
                value = whole / powers[np.uint64(-power)] if power < 0 else whole * powers[np.uint64(power)]
                if data[start] == MINUS:
                    value = -value

        starts[fields] = start
        stops[fields] = i
        values[fields] = value
        fields += ONE
        if data[i] == BLANK:  # the usual single blank, without another turn of the loop
            i += ONE

    first[records] = fields
    counts = np.empty(records, np.int64)
    for record in range(len(counts)):
        counts[record] = first[record + 1] - first[record]
    return (
        any_hard,
        starts[:fields],
        stops[:fields],
        values[:fields],
        first[:records],
        counts,
        lines[:records],
        unclosed[:faults],
    )


def scan_without_compiling(text: bytes, first_line: int) -> tuple:
    """Return the arrays of Tokens as `scan` does without brackets. It is slower, but starts at once."""
    text = _COMMENT.sub(lambda comment: b" " * len(comment[0]), text)
    letters = np.frombuffer(text, np.uint8)
    in_field = letters > BLANK
    bounds = np.flatnonzero(np.diff(in_field, prepend=False)).astype(np.int32)
    starts = bounds[::2].copy()
    stops = bounds[1::2].copy()

    line_ends = np.flatnonzero(letters == NEWLINE)
    field_lines = first_line + np.searchsorted(line_ends, starts)
    first = np.flatnonzero(np.diff(field_lines, prepend=first_line - 1))
    counts = np.diff(first, append=len(starts))
    values = _values(text.translate(_CONTROLS_AS_BLANKS))
    return starts, stops, values, first, counts, field_lines[first], np.zeros(0, np.int64)


def _values(text: bytes) -> np.ndarray:
    words = text.split()
    has_letters = bool(text.translate(None, b" +-.0123456789eE"))
    try:
        values = np.array(list(map(_value if has_letters else float, words)))
    except ValueError:
        values = np.array(list(map(_value, words)))
    values[np.isinf(values)] = WORD
    return values


def _value(word: bytes) -> float:
    if _NUMBER.fullmatch(word):
        return float(word)
    return np.nan if word.lower() == b"none" else WORD
