"""Tables in Excel workbooks (.xlsx).

openpyxl reads them a row at a time. calamine is quicker, but sets aside memory for a sheet's whole rectangle, which one
stray cell in a far corner makes enormous.
"""

import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.arrow_files import open_seekable
from nanoatlas.formats.tables.cells import column_key
from nanoatlas.formats.tables.rows import SAMPLE_ROWS, TITLE_LINES, Dialect, Request, Rows, Span, name_columns
from nanoatlas.formats.tables.stray_rows import units_in_title, without_stray_rows, without_totals

ZIP_MAGIC = b"PK\x03\x04"
OLD_WORKBOOK_MAGIC = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 2**29
MAX_SHEET_ROWS = 2**20  # as in Excel
BATCH_CELLS = 2**20
EXACT_BELOW = 10**15  # Excel keeps 15 digits of a number


@dataclass
class _Sheet:
    """A worksheet whose header fits the request."""

    worksheet: Any
    header_row: int
    dialect: Dialect


def read_workbook(source: Source, request: Request, report: Report, span: Span) -> Iterator[Rows]:
    """Yield the batches of the first sheet whose header fits. Its cells become text, as in a CSV file."""
    import openpyxl  # slow to import, and seldom needed

    try:
        with open_seekable(source) as file:
            _check_archive(file, source.name)
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # of styles that it cannot keep
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheet = _choose_sheet(workbook, request, report)
            yield from islice(_batches(sheet, span, report), 1 if span.is_sample else None)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile and the XML parser raise
        problem = f"is a workbook that is cut short or damaged ({str(error)[:100]})"
        raise InputError(problem, "save it again, as .xlsx or CSV", source.name, code="cut-short") from error


def _check_archive(file: pa.NativeFile, path: str) -> None:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    if not any(member.filename == "xl/workbook.xml" for member in members):
        problem = "is a zip archive, but no .xlsx workbook"
        raise InputError(problem, "unpack it, or save the table as .xlsx or CSV", path, code="wrong-kind")
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        problem = f"is a workbook that unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MiB"
        raise InputError(problem, "save the table as CSV", path, code="too-large")


def _choose_sheet(workbook: Any, request: Request, report: Report) -> _Sheet:
    candidates = [_with_header(worksheet, request, report.path) for worksheet in workbook.worksheets]
    sheets = [sheet for sheet in candidates if sheet]
    if not sheets:
        problem = f"has no such table in its sheets ({', '.join(workbook.sheetnames)[:200]})"
        raise InputError(problem, f"one needs a header row with {request.wanted}", report.path, code="columns")
    if len(sheets) > 1:
        problem = f"only the sheet {sheets[0].worksheet.title!r} is read, and not {sheets[1].worksheet.title!r}"
        report.warn(None, "several-sheets", problem, "save each sheet as a file of its own")
    return sheets[0]


def _with_header(worksheet: Any, request: Request, path: str) -> _Sheet | None:
    worksheet.reset_dimensions()  # some programs state a wrong size
    title_lines: list[str] = []
    for number, values in enumerate(worksheet.iter_rows(max_row=TITLE_LINES, values_only=True), 1):
        names = [_cell_text(value) for value in values]
        while names and not names[-1]:
            names.pop()
        if request.is_header([column_key(name) for name in names]):
            dialect = Dialect(name_columns(names, path, number), stated_units=units_in_title(title_lines))
            return _Sheet(worksheet, number, dialect)
        title_lines.append(" ".join(names))
    return None


def _batches(sheet: _Sheet, span: Span, report: Report) -> Iterator[Rows]:
    names = list(sheet.dialect.spellings)
    batch_rows = SAMPLE_ROWS if span.is_sample else BATCH_CELLS // len(names)
    first_row = sheet.header_row + 1
    sheet_rows = sheet.worksheet.iter_rows(min_row=first_row, max_col=len(names), values_only=True)
    numbered = enumerate(islice(sheet_rows, MAX_SHEET_ROWS), first_row)
    filled = ((number, values) for number, values in numbered if values.count(None) < len(values))

    batch = list(islice(filled, batch_rows))
    is_first = True
    while batch:
        following = list(islice(filled, batch_rows))
        rows = without_stray_rows(_as_rows(batch, sheet.dialect, report.path))
        if not following:
            rows = without_totals(rows, is_first, report)
        if len(rows):
            yield rows
        batch = following
        is_first = False


def _as_rows(numbered_rows: list[tuple[int, tuple]], dialect: Dialect, path: str) -> Rows:
    columns = {}
    for index, name in enumerate(dialect.spellings):
        text = [_cell_text(values[index]) for _, values in numbered_rows]
        columns[name] = pa.array(text, pa.string())
    row_numbers = np.array([number for number, _ in numbered_rows])
    return Rows(pa.table(columns), row_numbers, path, dialect)


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= EXACT_BELOW:
        return f"{value:.14E}"  # in the form that the readers refuse as an id
    return str(int(value)) if value == int(value) else repr(value)
