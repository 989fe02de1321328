"""Columns as lines of text, without a Python step per line."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def numbers(values: np.ndarray, absent: str = "none") -> pa.Array:
    """Each number with the fewest digits that read back exactly."""
    return pc.fill_null(pc.cast(pa.array(values, from_pandas=True), pa.string()), absent)


def join_fields(*columns: Any, separator: str = " ") -> pa.Array:
    """One line per row. A column is an array of text or one text for all rows; null fields are skipped."""
    return pc.binary_join_element_wise(*columns, separator, null_handling="skip")


def to_bytes(lines: pa.Array) -> bytes:
    if not len(lines):
        return b""
    whole = pa.LargeListArray.from_arrays([0, len(lines)], lines.cast(pa.large_string()))
    return pc.binary_join(whole, pa.scalar("\n", pa.large_string()))[0].as_buffer().to_pybytes() + b"\n"
