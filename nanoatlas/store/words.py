"""Users' values as columns of 32-bit words, so that they travel with their terminals as any other column does.

A value takes the columns PREFIX/0, PREFIX/1 and so on, and PREFIX/known, which is 0 for a null. A number is its eight
bytes, and text is its UTF-8 filled up with zeros. A table that lacks the columns therefore has nulls.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, size

TYPES = {"bool": pa.bool_(), "int64": pa.int64(), "double": pa.float64(), "string": pa.string()}
"""The types that users' columns have, by the names under which a manifest lists them."""

MAX_TEXT_BYTES = 256  # each row of a block is as wide as its longest
_WORD_BYTES = 4


def longest_text(values: pa.Array) -> int:
    """Return the bytes of the longest value, or 0 if the values are no text."""
    if values.type != pa.string():
        return 0
    return pc.max(pc.binary_length(values)).as_py() or 0


def to_words(prefix: str, values: pa.Array) -> Table:
    """Return values of one of TYPES as columns."""
    if values.type == pa.string():
        words = _text_words(values.fill_null(""))
    elif values.type == pa.float64():
        words = values.fill_null(0).to_numpy().view("<i4").reshape(-1, 2)
    else:
        words = values.cast(pa.int64()).fill_null(0).to_numpy().view("<i4").reshape(-1, 2)
    table = {f"{prefix}/known": np.asarray(values.is_valid()).astype(np.int8)}
    for place in range(words.shape[1]):
        word = np.ascontiguousarray(words[:, place])
        if word.any():
            table[f"{prefix}/{place}"] = word
    return table


def _text_words(values: pa.Array) -> np.ndarray:
    width = max(-(-longest_text(values) // _WORD_BYTES), 1)
    if not len(values):
        return np.zeros((0, width), np.int32)
    padded = pc.ascii_rpad(values, width * _WORD_BYTES, "\0")
    return np.frombuffer(padded.buffers()[2], "<i4", len(values) * width).reshape(-1, width)


def word_columns(prefix: str, table: Table) -> list[str]:
    """Return the names of the columns that hold one value."""
    return [name for name in table if name.rpartition("/")[0] == prefix]


def from_words(prefix: str, table: Table, kind: pa.DataType) -> pa.Array:
    """Return the values that `to_words` put into a table."""
    if f"{prefix}/known" not in table:
        return pa.nulls(size(table), kind)
    is_null = table[f"{prefix}/known"] == 0
    suffixes = [name.rpartition("/")[2] for name in word_columns(prefix, table)]
    places = [int(suffix) for suffix in suffixes if suffix != "known"]
    words = np.zeros((size(table), max([1, *places]) + 1), "<i4")
    for place in places:
        words[:, place] = table[f"{prefix}/{place}"]
    if kind == pa.string():
        padded = words.view(f"S{words.shape[1] * _WORD_BYTES}")[:, 0]
        return pa.array(padded, pa.binary(), mask=is_null).cast(kind)
    numbers = words.view("<f8" if kind == pa.float64() else "<i8")[:, 0]
    return pa.array(numbers, mask=is_null).cast(kind)
