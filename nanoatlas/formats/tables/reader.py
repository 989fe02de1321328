"""Any table as batches of `Rows`. Its first bytes tell the format, whatever its name says."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.arrow_files import ARROW_FORMATS, read_arrow_file
from nanoatlas.formats.tables.cells import column_key
from nanoatlas.formats.tables.delimited import read_delimited
from nanoatlas.formats.tables.rows import SAMPLE, WHOLE_TABLE, Request, Rows, Span
from nanoatlas.formats.tables.workbooks import OLD_WORKBOOK_MAGIC, ZIP_MAGIC, read_workbook

__all__ = ["TABLE_SUFFIXES", "Rows", "column_key", "header_names", "read_rows", "read_span", "table_format"]

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".pq", ".feather", ".arrow", ".xlsx")
TEXT = "text"
WORKBOOK = "workbook"


def table_format(source: Source) -> str:
    """Return TEXT, WORKBOOK, or the name of one of Arrow's formats."""
    with source.open() as file:
        magic = file.read(4)
    if magic == OLD_WORKBOOK_MAGIC:
        problem = "is a workbook in Excel's old format, or one with a password"
        raise InputError(problem, "save it as plain .xlsx or CSV", source.name, code="wrong-kind")
    if magic == ZIP_MAGIC:
        return WORKBOOK
    return ARROW_FORMATS.get(magic, TEXT)


def read_rows(source: Source, is_header: Callable[[list[str]], bool], wanted: str, report: Report) -> Iterator[Rows]:
    """Yield all of a table's batches. None is empty.

    Args:
        source: The file.
        is_header: Tells whether these are the table's column names, as `column_key` gives them.
        wanted: Describes those names, for the message if no row has them.
        report: Takes the warnings.
    """
    return read_span(source, Request(is_header, wanted), report)


def read_span(source: Source, request: Request, report: Report, span: Span = WHOLE_TABLE) -> Iterator[Rows]:
    """Yield the batches of a table, or of a span of it. None is empty."""
    file_format = table_format(source)
    if file_format == TEXT:
        yield from read_delimited(source, request, report, span)
    elif file_format == WORKBOOK:
        yield from read_workbook(source, request, report, span)
    else:
        yield from read_arrow_file(source, file_format, request, span)


def header_names(source: Source, is_header: Callable[[list[str]], bool]) -> list[str] | None:
    """Return a table's column names, even if its rows have faults, or None if it has no such header."""
    headers = []

    def note_header(names: list[str]) -> bool:
        if is_header(names):
            headers.append(names)
        return bool(headers)

    with suppress(InputError):
        next(read_span(source, Request(note_header, ""), Report(source.name), SAMPLE), None)
    return headers[0] if headers else None
