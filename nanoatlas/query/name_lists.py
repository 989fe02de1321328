"""The names in an `@FILE`: a plain list, or a table of neurons such as `nanoatlas find` writes."""

import csv
import re

import pyarrow as pa

from nanoatlas.core.errors import InputError, Report, warn_once_per_code
from nanoatlas.core.units import MICROMETRES
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import head_bytes, read_text
from nanoatlas.formats.tables.guards import without_guards
from nanoatlas.formats.tables.neurons import read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions

# The headers that mark a column of names, best first, without case or punctuation.
_HEADERS = ("neuronid", "rootid", "ptrootid", "bodyid", "skeletonid", "skid", "partner", "id", "neuron", "type")
_BINARY_TABLES = (b"PAR1", b"ARROW1", b"PK\x03\x04")  # Parquet, Feather and xlsx
_SEPARATORS = "\t;,"
_TITLE_LINES = 49
_ROUNDED_NUMBER = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")


def read_names(path: str) -> list[str]:
    """Return the names in a file: those under a header such as `neuron_id`, or else all its cells."""
    source = Source.of(path)
    if head_bytes(source).startswith(_BINARY_TABLES):
        return _ids_of_table(source)
    report = Report(source.name)
    lines = read_text(source, report).decode().split("\n")
    warn_once_per_code(report.findings)

    rows = _rows(lines, source)
    for number, (_, cells) in enumerate(rows[: _TITLE_LINES + 1]):
        column = _column_of_names(cells)
        if column is not None:
            rows = [(line, cells[column : column + 1]) for line, cells in rows[number + 1 :]]
            break

    names = []
    for line, cells in rows:
        names += [_unless_rounded(cell, source, line) for cell in cells if cell]
    if not names:
        raise InputError("lists no names", "write an id or a type on each line", source.name, code="empty-selection")
    return without_guards(pa.array(names)).to_pylist()


def _rows(lines: list[str], source: Source) -> list[tuple[int, list[str]]]:
    """Return the number and the cells of each line that is neither blank nor a comment."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip() and not line.startswith("#")]
    sample = "".join(line for _, line in numbered[: 2 * _TITLE_LINES])
    separator = max(_SEPARATORS, key=sample.count)
    rows = []
    for number, line in numbered:
        try:
            cells = next(csv.reader([line], delimiter=separator))
        except csv.Error as error:
            raise InputError(str(error), "write an id or a type on each line", source.name, number) from error
        rows.append((number, [cell.strip() for cell in cells]))
    return rows


def _column_of_names(cells: list[str]) -> int | None:
    keys = [re.sub("[^a-z]", "", cell.lower()) if not re.search("[0-9]", cell) else "" for cell in cells]
    return next((keys.index(header) for header in _HEADERS if header in keys), None)


def _unless_rounded(cell: str, source: Source, line: int) -> str:
    if _ROUNDED_NUMBER.fullmatch(cell):
        problem = f"the id {cell} has been rounded, probably by a spreadsheet"
        raise InputError(problem, "save the ids as text", source.name, line, code="bad-value")
    return cell


def _ids_of_table(source: Source) -> list[str]:
    table = read_neuron_tables([source], TableOptions(units=MICROMETRES, keep=())).table
    return table["neuron_id"].cast("string").to_pylist()
