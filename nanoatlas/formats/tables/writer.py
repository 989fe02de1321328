"""Tables out, as CSV, TSV, Parquet or Feather, batch by batch."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.formats.io.text_writer import join_fields, to_bytes

TABLE_FORMATS = ("csv", "tsv", "parquet", "feather")
SEPARATORS = {".csv": ",", ".tsv": "\t"}
_LINES = 2**18  # at a time


def write_table(batches: Iterable[pa.Table], path: PathLike, overwrite: bool = False) -> int:
    """Write by the suffix of `path`, and return the number of rows. There must be a batch, even if it is empty."""
    suffix, rows = Path(path).suffix.lower(), 0
    if suffix[1:] not in TABLE_FORMATS:
        raise UsageError(f"cannot tell the format of {path}; end its name in .csv, .tsv, .parquet or .feather")
    with staged(path, overwrite) as draft:
        first = next(batches := iter(batches))
        with open(draft, "wb") if suffix in SEPARATORS else _binary_writer(draft, first.schema) as file:
            for number, batch in enumerate(chain([first], batches)):
                if suffix in SEPARATORS:
                    file.writelines(text_lines(batch, SEPARATORS[suffix], header=not number))
                else:
                    file.write(batch)
                rows += len(batch)
    return rows


def _binary_writer(path: Path, schema: pa.Schema) -> Any:
    if path.suffix.lower() == ".feather":
        return pa.ipc.new_file(str(path), schema, options=pa.ipc.IpcWriteOptions(compression="zstd"))
    return pq.ParquetWriter(path, schema, compression="zstd")


def text_lines(table: pa.Table, separator: str = ",", header: bool = True) -> Iterable[bytes]:
    if header:
        yield (separator.join(_cells(pa.array(table.column_names), separator).to_pylist()) + "\n").encode()
    for batch in table.to_batches(_LINES):
        yield to_bytes(join_fields(*(_cells(column, separator) for column in batch.columns), separator=separator))


def _cells(column: pa.Array, separator: str) -> pa.Array:
    text = pc.fill_null(column.cast(pa.string()), "")
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return text
    # A spreadsheet would run text that starts like a formula. The apostrophe is its own sign for plain text.
    formula = pc.and_not(
        pc.match_substring_regex(text, r"^\s*[-=+@]|^[\t\r]"), pc.match_substring_regex(text, r"^-[0-9]+$")
    )
    if pc.any(formula).as_py():
        text = pc.if_else(formula, join_fields("'", text, separator=""), text)
    quoted = pc.match_substring_regex(text, f'["\r\n;{separator}]')
    if pc.any(quoted).as_py():
        text = pc.if_else(quoted, join_fields('"', pc.replace_substring(text, '"', '""'), '"', separator=""), text)
    return text
