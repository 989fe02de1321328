"""Writing tables as CSV, TSV, Parquet or Feather, batch by batch."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.formats.io.text_writer import join_fields, to_bytes
from nanoatlas.formats.tables.guards import WRITER_KEY, with_guards

TABLE_FORMATS = ("csv", "tsv", "parquet", "feather")
SEPARATORS = {".csv": ",", ".tsv": "\t"}
_LINES_AT_A_TIME = 2**18


def write_table(batches: Iterable[pa.Table], path: PathLike, overwrite: bool = False) -> int:
    """Write in the format that the suffix of `path` names, and return the number of rows.

    There must be a batch, even if it is empty, since the first one gives the columns.
    """
    suffix = Path(path).suffix.lower()
    if suffix.removeprefix(".") not in TABLE_FORMATS:
        raise UsageError(f"cannot tell the format of {path}; end its name in .csv, .tsv, .parquet or .feather")
    with staged(path, overwrite) as draft:
        if suffix in SEPARATORS:
            return _write_text(batches, draft, SEPARATORS[suffix])
        return _write_binary(iter(batches), draft, suffix)


def _write_text(batches: Iterable[pa.Table], path: Path, separator: str) -> int:
    row_count = 0
    with open(path, "wb") as file:
        for number, batch in enumerate(batches):
            file.writelines(text_lines(batch, separator, header=number == 0))
            row_count += len(batch)
    return row_count


def _write_binary(batches: Iterator[pa.Table], path: Path, suffix: str) -> int:
    first = next(batches)
    schema = first.schema.with_metadata((first.schema.metadata or {}) | {WRITER_KEY: b"table"})
    row_count = 0
    with _binary_writer(path, suffix, schema) as file:
        for batch in chain([first], batches):
            file.write(batch)
            row_count += len(batch)
    return row_count


def _binary_writer(path: Path, suffix: str, schema: pa.Schema) -> Any:
    if suffix == ".feather":
        return pa.ipc.new_file(str(path), schema, options=pa.ipc.IpcWriteOptions(compression="zstd"))
    from pyarrow.parquet import ParquetWriter  # slow to import, and not needed for text

    return ParquetWriter(path, schema, compression="zstd")


def text_lines(table: pa.Table, separator: str = ",", header: bool = True) -> Iterator[bytes]:
    """Yield a table as text, many lines at a time."""
    if header:
        names = _cells(pa.array(table.column_names, pa.string()), separator)
        yield (separator.join(names.to_pylist()) + "\n").encode()
    for batch in table.to_batches(_LINES_AT_A_TIME):
        columns = [_cells(column, separator) for column in batch.columns]
        yield to_bytes(join_fields(*columns, separator=separator))


def _cells(column: pa.Array, separator: str) -> pa.Array:
    text = pc.fill_null(column.cast(pa.string()), "")
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return text
    if pc.all(pc.ascii_is_alnum(text)).as_py():  # as most ids are, which spares the patterns
        return text
    text = with_guards(text)
    needs_quotes = pc.match_substring_regex(text, f'["\r\n;{separator}]')
    if not pc.any(needs_quotes).as_py():
        return text
    quoted = join_fields('"', pc.replace_substring(text, '"', '""'), '"', separator="")
    return pc.if_else(needs_quotes, quoted, text)
