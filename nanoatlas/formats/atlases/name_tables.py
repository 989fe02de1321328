"""Names in text: tables with a header, and the bare rows of FreeSurfer, FSLeyes, ITK-SNAP, MRIcron and people."""

import csv
import re
from dataclasses import dataclass

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.atlases.name_entries import (
    NAME_COLUMNS,
    VALUE_COLUMNS,
    WHOLE_NUMBER,
    Entry,
    entry_of_fields,
    label_value,
    rgb_color,
)
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import read_text
from nanoatlas.formats.tables.reader import column_key
from nanoatlas.macro.structures import Structure

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 50  # rows
_MOST = 0.9  # of the rows
_COMMENT = re.compile(r"\s*#(?![0-9a-fA-F]{6}[,;\t|])")  # but not a colour in the first column
_SNAP_ROW = re.compile(r'\s*(?P<value>\d+)\s+(?P<rgb>\d+\s+\d+\s+\d+)\s+[\d.]+\s+[01]\s+[01]\s+"(?P<name>.*)"\s*')
_WORKBENCH_NUMBERS = re.compile(r"\s*(?P<value>\d+)\s+(?P<rgb>\d+\s+\d+\s+\d+)\s+\d+\s*")
_HEX_COLOUR = re.compile("#[0-9a-fA-F]{6}")
_BARE_ROW = re.compile(r'\s*"?(?P<value>-?\d+)"?(?: *(?P<separator>[,;\t|])\s*|\s+)(?P<rest>\S.*)')
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class _Line:
    number: int
    text: str


@dataclass(frozen=True)
class _BareRow:
    """A value and the fields after it. Where only blanks part them, a name may take up several fields."""

    line: int
    value: int
    fields: list[str]
    is_split_at_blanks: bool

    @property
    def before_last_numbers(self) -> list[str]:
        """The fields without the numbers at their end. The first is always kept."""
        end = len(self.fields)
        while end > 1 and _is_number(self.fields[end - 1]):
            end -= 1
        return self.fields[:end]


def text_entries(source: Source, report: Report) -> list[Entry]:
    lines = []
    for number, text in enumerate(read_text(source, report).decode().split("\n"), 1):
        if text.strip(_SEPARATORS + '"') and not _COMMENT.match(text):
            lines.append(_Line(number, text))
    try:
        for row, line in enumerate(lines[:_HEADER_WITHIN]):
            separator = _separator_of_header(line.text)
            if separator:
                return _table_entries(line, lines[row + 1 :], separator, source.name)
        return _workbench_entries(lines, source.name) or _bare_entries(_bare_rows(lines, report), source.name)
    except csv.Error as error:
        raise InputError(f"cannot be read as a table ({error})", "check it", source.name, code="syntax") from error


def _split(text: str, separator: str) -> list[str]:
    return next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True))


def _is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field.strip()))


def _separator_of_header(text: str) -> str | None:
    """Return the separator with which this line names a column of values and one of names, if any."""
    if _BARE_ROW.match(text):
        return None
    for separator in _SEPARATORS:
        columns = set(map(column_key, _split(text, separator)))
        value_column = next((column for column in VALUE_COLUMNS if column in columns), None)
        if value_column and (columns - {value_column}).intersection(NAME_COLUMNS):
            return separator
    return None


def _table_entries(header: _Line, lines: list[_Line], separator: str, path: str) -> list[Entry]:
    columns = [column_key(name) for name in _split(header.text, separator)]
    last = len(columns) - 1
    entries = []
    for line in lines:
        fields = _split(line.text, separator)
        if separator == " " and columns[last] in NAME_COLUMNS:
            fields = [*fields[:last], " ".join(fields[last:])]
        if "".join(fields[len(columns) :]).strip():
            problem = f"this row has {len(fields)} fields, and the header {len(columns)}"
            raise InputError(problem, "put a name that holds the separator in quotes", path, line.number, "syntax")
        padded = fields + [""] * len(columns)
        entries.append(entry_of_fields(dict(zip(columns, padded, strict=False)), path, line.number))
    return entries


def _workbench_entries(lines: list[_Line], path: str) -> list[Entry]:
    """Read Connectome Workbench's list, in which a line with a name is followed by its value and colour. Else none."""
    number_lines = [_WORKBENCH_NUMBERS.fullmatch(line.text) for line in lines]
    if len(lines) % 2 or any(number_lines[::2]):
        return []
    entries = []
    for name, numbers in zip(lines[::2], number_lines[1::2], strict=True):
        if not numbers:
            return []
        value = label_value(numbers["value"], path, name.number + 1)
        structure = Structure(value, name.text.strip(), color=rgb_color(numbers["rgb"].split()))
        entries.append(Entry(structure, name.number))
    return entries


def _bare_rows(lines: list[_Line], report: Report) -> list[_BareRow]:
    """Return the rows that start with a value. What lies above the first is a title."""
    rows = []
    for line in lines:
        row = _bare_row(line, report.path)
        if row:
            rows.append(row)
        elif rows and not WHOLE_NUMBER.match(line.text.strip(_SEPARATORS)):
            report.warn(line.number, "unread-row", "this row is not a value and a name, so it is left out")
    return rows


def _bare_row(line: _Line, path: str) -> _BareRow | None:
    snap = _SNAP_ROW.fullmatch(line.text)
    if snap:
        fields = [snap["name"], *snap["rgb"].split()]
        return _BareRow(line.number, label_value(snap["value"], path, line.number), fields, False)
    match = _BARE_ROW.match(line.text)
    if not match:
        return None
    value = label_value(match["value"], path, line.number)
    by_blanks = _BareRow(line.number, value, match["rest"].partition(" #")[0].split(), True)
    ends_in_colour = len(by_blanks.fields) - len(by_blanks.before_last_numbers) > 3
    has_separator = match["separator"] and not (match["separator"] == "\t" and ends_in_colour)  # FreeSurfer has both
    if has_separator or match["rest"].startswith('"'):
        return _BareRow(line.number, value, _split(match["rest"], match["separator"] or " "), False)
    return by_blanks


def _bare_entries(rows: list[_BareRow], path: str) -> list[Entry]:
    if rows and all(len(row.fields) >= 3 and all(map(_is_number, row.fields)) for row in rows):
        remedy = "write a value and a name on each row"
        raise InputError("holds only numbers, such as colours, and no names", remedy, path, code="wrong-kind")
    if rows and all(map(_starts_with_colour, rows)):
        return _colour_first_entries(rows)
    if all(len(row.fields) > 1 and _HEX_COLOUR.fullmatch(row.fields[0]) for row in rows):
        return [_entry(row, row.fields[1:], row.fields[0].lower()) for row in rows]
    ends_in_codes = _numbers_are_codes(rows)
    entries = []
    for row in rows:
        words = _name_fields(row, ends_in_codes)
        color = rgb_color(row.fields[len(words) : len(words) + 3])
        entries.append(_entry(row, words, color))
    return entries


def _entry(row: _BareRow, words: list[str], color: str | None) -> Entry:
    name = " ".join(words).strip() or f"label {row.value}"
    return Entry(Structure(row.value, name, color=color), row.line)


def _numbers_are_codes(rows: list[_BareRow]) -> bool:
    """In "1 Precentral_L 2001" the last number is a code, and in "1 Area 17" a part of the name.

    Codes are told by being dispensable: without them, the names are single words that still differ.
    """
    words_with_numbers = [row for row in rows if len(row.before_last_numbers) == 1 < len(row.fields)]
    distinct_names = {tuple(row.before_last_numbers) for row in rows}
    return min(len(words_with_numbers), len(distinct_names)) >= _MOST * len(rows)


def _name_fields(row: _BareRow, ends_in_codes: bool) -> list[str]:
    if not row.is_split_at_blanks:
        return row.fields[:1]
    ends_in_colour = len(row.fields) - len(row.before_last_numbers) > 3
    return row.before_last_numbers if ends_in_codes or ends_in_colour else row.fields


def _starts_with_colour(row: _BareRow) -> bool:
    return all(map(_is_number, row.fields[:3])) and not all(map(_is_number, row.fields))


def _colour_first_entries(rows: list[_BareRow]) -> list[Entry]:
    """Read rows of a value, red, green, blue, perhaps an opacity, and a name. FSLeyes's colours run from 0 to 1."""
    colours = [[float(field.replace(",", ".")) for field in row.fields[:3]] for row in rows]
    full_scale = 1 if max(map(max, colours)) <= 1 else 255
    name_start = 4 if all(_is_number(row.fields[3]) for row in rows) else 3
    entries = []
    for row, colour in zip(rows, colours, strict=True):
        levels = [f"{255 * level / full_scale:.0f}" for level in colour]
        entries.append(_entry(row, row.fields[name_start:], rgb_color(levels)))
    return entries
