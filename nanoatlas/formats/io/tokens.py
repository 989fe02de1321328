"""Lines of text as fields, with the number that each field holds."""

import json
from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import starting_quickly
from nanoatlas.formats.io import scanner

_LONGEST_SHOWN = 40  # characters of a field in a message
_LONGEST_IN_BULK = 64  # bytes of a field that is turned into text along with the others
_MOST_WITHOUT_COMPILING = 2**23  # bytes, which take about as long as loading the kernel


class Tokens(NamedTuple):
    """The fields of some text. A record is a line that has any."""

    data: bytes
    starts: np.ndarray  # each field's first byte
    stops: np.ndarray
    values: np.ndarray  # each field's number; NaN for the word none, and infinity for any other word
    first: np.ndarray  # each record's first field
    counts: np.ndarray  # each record's number of fields
    lines: np.ndarray  # each record's line number
    unclosed: np.ndarray  # the lines on which a quote or a bracket stays open

    @property
    def letters(self) -> np.ndarray:
        return np.frombuffer(self.data, np.uint8)

    def raw(self, field: int) -> str:
        """Return a field as it is written."""
        return self.data[self.starts[field] : self.stops[field]].decode()

    def shown(self, field: int) -> str:
        """Return a field as a message quotes it."""
        text = self.raw(field)
        if len(text) > _LONGEST_SHOWN:
            text = text[:_LONGEST_SHOWN] + "..."
        return repr(text)

    def text(self, field: int) -> str:
        """Return a field without its quotes. A bad escape raises ValueError."""
        text = self.raw(field)
        if not text.startswith('"'):
            return text
        unquoted = json.loads(text, strict=False)
        unquoted.encode()  # an escape may spell half a character, and this raises then
        return unquoted

    def keys(self, fields: np.ndarray) -> np.ndarray:
        """Return each field that is a plain whole number as itself, and any other as a negative hash."""
        return scanner.field_keys(self.letters, self.starts, self.stops, fields)

    def texts(self, fields: np.ndarray) -> np.ndarray:
        """Return many fields as `text` does."""
        letters = self.letters
        starts = self.starts[fields]
        widths = self.stops[fields] - starts
        in_bulk = (widths <= _LONGEST_IN_BULK) & (letters[starts] != scanner.QUOTE)
        widths[~in_bulk] = 0

        # Each field becomes a row of a grid, padded with zeros, which numpy takes for fixed-width text.
        columns = np.arange(max(widths.max(initial=0), 1), dtype=np.int32)
        grid = letters.take(starts[:, None] + columns, mode="clip")
        grid[columns >= widths[:, None]] = 0
        texts = grid.view(f"S{len(columns)}").ravel().astype(np.dtypes.StringDType())
        texts[~in_bulk] = [self.text(field) for field in fields[~in_bulk]]
        return texts


def tokenize(data: bytes, first_line: int = 1, brackets: bool = False) -> Tokens:
    """Split text at blanks. Comments start at #. With `brackets` they are [...] instead, and quotes may hold blanks."""
    text = data if data.endswith(b"\n") else data + b"\n"
    if starting_quickly() and not brackets and len(text) <= _MOST_WITHOUT_COMPILING:
        return Tokens(text, *scanner.scan_without_compiling(text, first_line))

    letters = np.frombuffer(text, np.uint8)
    any_hard, *arrays = scanner.scan(letters, first_line, brackets, scanner.POWERS_OF_TEN)
    tokens = Tokens(text, *arrays)
    if any_hard:
        hard = np.flatnonzero(tokens.values == scanner.HARD_NUMBER)
        with np.errstate(over="ignore"):
            exact = tokens.texts(hard).astype(np.float64)
        tokens.values[hard] = np.where(np.isfinite(exact), exact, scanner.WORD)
    return tokens
