"""One compiled pass over the records of nN: each one's keyword, and the fields of nodes and terminals."""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.jit import kernel
from nanoatlas.formats.io.tokens import Tokens, field_key
from nanoatlas.formats.morphology.fields import LARGEST
from nanoatlas.formats.morphology.nn.grammar import FORK, KEYWORDS, POST, RECORDS, UNKNOWN

ABSENT = -(2**63)
_WORDS = np.array([list(keyword.encode().ljust(10, b"\0")) for keyword in KEYWORDS], np.uint8)
_COUNTS = np.array([sum(1 << count for count in record.fields) for record in RECORDS.values()])


class Fields(NamedTuple):
    """A row per record. The last four are set for forks, points, tips and terminals only."""

    kinds: np.ndarray  # the keyword's place in KEYWORDS, or UNKNOWN
    whole: np.ndarray  # it has a number of fields that its keyword allows
    sound: np.ndarray  # it has an id, and valid numbers for its place
    ids: np.ndarray  # as Tokens.keys gives them
    places: np.ndarray
    references: np.ndarray  # the key of its parent or node, or ABSENT


def read_fields(tokens: Tokens) -> Fields:
    data = np.frombuffer(tokens.data, np.uint8)
    fields = Fields(*_read(data, tokens.starts, tokens.stops, tokens.values, tokens.first, _WORDS, _COUNTS))
    if len(tokens.unclosed):
        fields.whole[np.isin(tokens.lines, tokens.unclosed)] = False
    return fields


@kernel
def _read(
    data: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    values: np.ndarray,
    first: np.ndarray,
    words: np.ndarray,
    counts: np.ndarray,
) -> tuple:
    total = len(first)
    kinds, whole, sound = np.empty(total, np.int8), np.zeros(total, np.bool_), np.zeros(total, np.bool_)
    ids, places, references = np.empty(total, np.int64), np.empty((total, 4)), np.full(total, ABSENT)
    kind = 0
    for row in range(total):
        field, count = first[row], (first[row + 1] if row + 1 < total else len(values)) - first[row]
        start, length = np.uint64(starts[field]), np.uint64(min(stops[field] - starts[field], words.shape[1] - 1))
        kinds[row] = UNKNOWN
        for _ in range(len(words)):  # from the last record's keyword, which is mostly this one's too
            differs = words[kind, length] | (np.int64(length) != stops[field] - starts[field])
            for i in range(length):
                differs |= (data[start + i] | 32) ^ words[kind, i]
            if not differs:
                kinds[row], whole[row] = kind, counts[kind] >> min(count, 62) & 1
                break
            kind = kind + 1 if kind + 1 < len(words) else 0
        if not FORK <= kinds[row] <= POST:
            continue
        ids[row] = field_key(data, starts[field + (count > 1)], stops[field + (count > 1)])
        if whole[row]:
            x, y, z, diameter = values[field + 2], values[field + 3], values[field + 4], values[field + 5]
            places[row, 0], places[row, 1], places[row, 2], places[row, 3] = x, y, z, diameter
            fits = (abs(x) < LARGEST) & (abs(y) < LARGEST) & (abs(z) < LARGEST)
            sound[row] = fits & (not (diameter < 0 or diameter >= LARGEST)) & (not np.isnan(values[field + 1]))
            if count > 6 and not np.isnan(values[field + 6]):
                references[row] = field_key(data, starts[field + 6], stops[field + 6])
    return kinds, whole, sound, ids, places, references
