"""One compiled pass over the records of nN, for each one's keyword and the fields of nodes and terminals."""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.formats.io.scanner import LOWER_CASE, field_key
from nanoatlas.formats.io.tokens import Tokens
from nanoatlas.formats.morphology.fields import LARGEST
from nanoatlas.formats.morphology.nn.grammar import (
    FORK,
    ID_FIELD,
    KEYWORDS,
    LINK_FIELD,
    PLACE_FIELD,
    POST,
    RECORDS,
    UNKNOWN,
)

NO_LINK = -(2**63)

_KEYWORD_WIDTH = max(map(len, KEYWORDS)) + 1
_KEYWORD_LETTERS = np.array([list(word.encode().ljust(_KEYWORD_WIDTH, b"\0")) for word in KEYWORDS], np.uint8)
_ALLOWED_COUNTS = np.array([sum(1 << count for count in record.field_counts) for record in RECORDS.values()])  # as bits


class Fields(NamedTuple):
    """A row for each record. The last four are set for nodes and terminals only."""

    kinds: np.ndarray
    whole: np.ndarray  # whether it has a number of fields that its keyword allows
    sound: np.ndarray  # whether it has an id, and valid numbers for its place
    ids: np.ndarray  # as Tokens.keys gives them
    places: np.ndarray  # x, y, z and diameter
    links: np.ndarray  # the key of its parent or its node, or NO_LINK


def read_fields(tokens: Tokens) -> Fields:
    arrays = _read_fields(
        tokens.letters,
        tokens.starts,
        tokens.stops,
        tokens.values,
        tokens.first,
        tokens.counts,
        _KEYWORD_LETTERS,
        _ALLOWED_COUNTS,
    )
    fields = Fields(*arrays)
    if len(tokens.unclosed):
        fields.whole[np.isin(tokens.lines, tokens.unclosed)] = False
    return fields


@kernel
def _read_fields(
    letters: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    values: np.ndarray,
    first: np.ndarray,
    counts: np.ndarray,
    keywords: np.ndarray,
    allowed_counts: np.ndarray,
) -> tuple:
    """Return the arrays of Fields. Keywords are tried from the last record's on, which is mostly this one's too."""
    total = len(first)
    kinds = np.empty(total, np.int8)
    whole = np.zeros(total, np.bool_)
    sound = np.zeros(total, np.bool_)
    ids = np.empty(total, np.int64)
    places = np.empty((total, 4))
    links = np.full(total, NO_LINK)
    kind = 0
    for row in range(total):
        field = first[row]
        count = counts[row]
        start = np.uint64(starts[field])
        length = stops[field] - starts[field]
        compared = np.uint64(min(length, _KEYWORD_WIDTH - 1))

        kinds[row] = UNKNOWN
        for _ in range(len(keywords)):
            differs = keywords[kind, compared] | (length >= _KEYWORD_WIDTH)  # a keyword ends in a zero
            for i in range(compared):
                differs |= (letters[start + i] | LOWER_CASE) ^ keywords[kind, i]
            if not differs:
                kinds[row] = kind
                whole[row] = allowed_counts[kind] >> min(count, 62) & 1
                break
            kind = kind + 1 if kind + 1 < len(keywords) else 0
        if not FORK <= kinds[row] <= POST:
            continue

        id_field = field + min(ID_FIELD, count - 1)
        ids[row] = field_key(letters, starts[id_field], stops[id_field])
        if not whole[row]:
            continue
        is_sound = not np.isnan(values[id_field])
        for axis in range(3):
            coordinate = values[field + PLACE_FIELD + axis]
            places[row, axis] = coordinate
            is_sound &= abs(coordinate) < LARGEST
        diameter = values[field + PLACE_FIELD + 3]
        places[row, 3] = diameter
        sound[row] = is_sound & (not (diameter < 0 or diameter >= LARGEST))  # NaN, for none, passes
        link_field = field + LINK_FIELD
        if count > LINK_FIELD and not np.isnan(values[link_field]):
            links[row] = field_key(letters, starts[link_field], stops[link_field])
    return kinds, whole, sound, ids, places, links
