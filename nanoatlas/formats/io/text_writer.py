"""Columns as lines of text, without a Python step for each line."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def numbers(values: np.ndarray, absent: str = "none") -> pa.Array:
    """Return each number with the fewest digits that read back exactly, and `absent` for NaN."""
    column = pa.array(values, from_pandas=True)
    return pc.fill_null(column.cast(pa.string()), absent)


def join_fields(*columns: Any, separator: str = " ") -> pa.Array:
    """Return a line for each row. A column is an array of text, or one text for all rows. Nulls are left out."""
    return pc.binary_join_element_wise(*columns, separator, null_handling="skip")


def to_bytes(lines: pa.Array) -> bytes:
    """Return the lines as UTF-8, each with its line end."""
    if not len(lines):
        return b""
    one_list = pa.LargeListArray.from_arrays([0, len(lines)], lines.cast(pa.large_string()))
    line_end = pa.scalar("\n", pa.large_string())
    text = pc.binary_join(one_list, line_end)[0]
    return text.as_buffer().to_pybytes() + b"\n"
