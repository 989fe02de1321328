"""The nodes of an SWC file, one to a line, as `id type x y z radius parent`."""

import math
import re

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.jit import kernel, starting_quickly
from nanoatlas.formats.io.tokens import Tokens, tokenize
from nanoatlas.formats.morphology.fields import ID_LIMIT, ID_TOO_LARGE, LARGEST, TYPE_LIMIT, known, why_no_number
from nanoatlas.formats.morphology.links import NodeList
from nanoatlas.formats.morphology.repair import mendable

COLUMNS = ("id", "type", "x", "y", "z", "radius", "parent")
ID, TYPE, X, Y, Z, RADIUS, PARENT = range(7)
SHAPE = f"a row is {' '.join(COLUMNS)}"

_NUMBER = r"[-+]?[\d.]++(?:[eE][-+]?\d++)?"
_GAP = r'[ \t,;"]++'
ROW_PATTERN = rf'^[ \t"]*+{_NUMBER}{_GAP}(?:(?:{_NUMBER}|NA){_GAP}){{5}}[-+\w]'
"""Matches a row up to the first letter of its parent."""

_WIDTH = len(COLUMNS)
_ROW = re.compile(ROW_PATTERN.encode(), re.MULTILINE)
_EMPTY_CELL = re.compile(rb"(?<=[^,;\s])([,;])[ \t]*+(?=\1[,; \t]*+[^,;\s])")
_DECIMAL_POINT = re.compile(rb"^[^#.\n]*+\.\d", re.MULTILINE)
_GROUPED = re.compile(rb"(?<![\d.])[1-9]\d{0,2}(?:\.\d{3})+(?![\d.eE])")
_COMMENT = re.compile(rb"#[^\n]*")
_ABSENT = ("na", "nan", "none", "null", "n/a", "empty")
_WHOLE_COLUMNS = [ID, TYPE, PARENT]
_LIMITS = np.array([np.inf, TYPE_LIMIT, LARGEST, LARGEST, LARGEST, LARGEST, np.inf])
_EXACT_IN_FLOAT = 2.0**53
_LONGEST_ROW = 2**12


def read_nodes(data: bytes, report: Report) -> NodeList:
    """Return the nodes of a file, and report the faults of its rows."""
    tokens = tokenize(_with_blanks(data, report))
    if not len(tokens.first):
        raise InputError("holds no nodes", "check that it was saved whole", report.path, code="empty")
    nodes = _plain_nodes(tokens, tokens.first, tokens.counts, tokens.lines)
    if nodes:
        return nodes
    records = _node_records(tokens, report, lacks_line_end=not data.endswith(b"\n"))
    first = tokens.first[records]
    lines = tokens.lines[records]
    return _plain_nodes(tokens, first, np.full(len(first), _WIDTH), lines) or _checked_nodes(
        tokens, first, lines, report
    )


def _with_blanks(data: bytes, report: Report) -> bytes:
    """Undo what spreadsheets write: commas or semicolons between fields, decimal commas, and quotes."""
    if not (b"," in data or b";" in data or b'"' in data):
        return data
    first_row = _ROW.search(data)
    start = first_row.start() if first_row else 0
    line = data[start : start + _LONGEST_ROW].split(b"\n")[0]
    line = line.split(b"#")[0].replace(b'"', b"")
    data = data.replace(b'"', b" ")

    has_semicolons = line.count(b";") > 1
    has_blanks = len(line.replace(b", ", b",").split()) >= _WIDTH
    if not has_semicolons and not has_blanks:
        return _with_empty_cells_named(data).replace(b",", b" ")
    if not _DECIMAL_POINT.search(data, start):  # else 1,250 may as well have a thousands comma, and is refused
        data = data.replace(b",", b".")
    elif has_semicolons:
        _refuse_thousands_points(data, start, report)
    if has_semicolons:
        data = _with_empty_cells_named(data)
    return data.replace(b";", b" ")


def _refuse_thousands_points(data: bytes, start: int, report: Report) -> None:
    """Where spreadsheets write semicolons, 56.514 is a whole number, unless another number has a decimal point."""
    rows = _COMMENT.sub(b"", data[start:])
    grouped = _GROUPED.search(rows)
    if grouped and b"." not in _GROUPED.sub(b"", rows):
        line = 1 + data.count(b"\n", 0, start) + rows.count(b"\n", 0, grouped.start())
        problem = f"{grouped[0].decode()!r} may hold a thousands separator"
        remedy = "save the numbers without one, or if these are fractions, with blanks between the fields"
        raise InputError(problem, remedy, report.path, line, "bad-number")


def _with_empty_cells_named(data: bytes) -> bytes:
    """An empty cell would vanish between blanks, and shift the cells after it."""
    return _EMPTY_CELL.sub(rb"\1empty", data)


def _plain_nodes(tokens: Tokens, first: np.ndarray, counts: np.ndarray, lines: np.ndarray) -> NodeList | None:
    """Return the nodes by the compiled shortcut, if every row is seven ordinary numbers."""
    if starting_quickly():
        return None
    all_plain, ids, parent_ids, points, radii, types = _plain_columns(tokens.values, first, counts)
    return NodeList(ids, parent_ids, points, radii, types, lines) if all_plain else None


@kernel
def _plain_columns(values: np.ndarray, first: np.ndarray, counts: np.ndarray) -> tuple:
    """Copy the fields into a column each, and stop at the first row that needs a closer look."""
    count = len(first)
    ids = np.empty(count, np.int64)
    parent_ids = np.empty(count, np.int64)
    points = np.empty((count, 3))
    radii = np.empty(count)
    types = np.empty(count, np.int32)
    is_plain = True
    for row in range(count):
        is_plain = counts[row] == _WIDTH
        if not is_plain:
            break
        field = first[row]
        for column in range(_WIDTH):
            is_plain &= abs(values[np.uint64(field + column)]) < LARGEST  # unsigned, to spare a check for wrapping
        id = values[np.uint64(field + ID)]
        type = values[np.uint64(field + TYPE)]
        radius = values[np.uint64(field + RADIUS)]
        parent_id = values[np.uint64(field + PARENT)]
        ids[row] = id
        types[row] = type
        parent_ids[row] = parent_id
        radii[row] = radius if radius >= 0 else np.nan
        for axis in range(3):
            points[row, axis] = values[np.uint64(field + X + axis)]
        is_plain &= (id >= 0) & (ids[row] == id) & (types[row] == type) & (parent_ids[row] == parent_id)
        if not is_plain:
            break
    return is_plain, ids, parent_ids, points, radii, types


def _node_records(tokens: Tokens, report: Report, lacks_line_end: bool) -> np.ndarray:
    """Return the records that are nodes. Lines of words above the nodes are a title or column names."""
    is_number = np.isfinite(tokens.values)
    starts_with_number = is_number[tokens.first]
    is_wide_enough = tokens.counts >= _WIDTH
    if starts_with_number[0] and (tokens.counts == _WIDTH).all():
        return np.arange(len(tokens.first))
    if not (starts_with_number & is_wide_enough).any():
        raise InputError("is not SWC: no row has seven numbers", SHAPE, report.path, tokens.lines[0], "wrong-kind")

    numbers = np.add.reduceat(is_number, tokens.first, dtype=np.int64)
    mostly_numbers = starts_with_number & (2 * numbers > tokens.counts)
    first_node = int(np.argmax((numbers >= 5) | mostly_numbers))
    for record in np.flatnonzero(is_wide_enough[:first_node])[-3:]:
        _check_column_names(tokens, record, report)

    records = np.arange(first_node, len(tokens.first))
    for record in records[~is_wide_enough[first_node:]]:
        line = tokens.lines[record]
        if lacks_line_end and record == records[-1]:
            report.error(line, "cut-short", "the file ends in the middle of a row", "copy or export it again")
        else:
            report.error(line, "syntax", f"this row has {tokens.counts[record]} fields, not 7", SHAPE)
    records = records[is_wide_enough[first_node:]]
    _check_extra_columns(tokens.counts[records], tokens.lines[records], report)
    return records


def _check_column_names(tokens: Tokens, record: int, report: Report) -> None:
    first = tokens.first[record]
    names = [tokens.raw(first + column).lower() for column in range(_WIDTH)]
    if {"x", "y", "z"} <= set(names) and names[X : Z + 1] != ["x", "y", "z"]:
        report.error(tokens.lines[record], "syntax", "the columns are not in SWC's order", SHAPE)


def _check_extra_columns(counts: np.ndarray, lines: np.ndarray, report: Report) -> None:
    """ESWC has more columns in every row. A stray long row has a split number or two nodes, and cannot be trusted."""
    long_rows = np.flatnonzero(counts > _WIDTH)
    if 2 * len(long_rows) > len(counts):
        report.warn(lines[counts.argmax()], "extra-columns", "columns past the seventh were left out")
        return
    for row in long_rows:
        problem = f"this row has {counts[row]} fields, and others 7"
        report.error(lines[row], "syntax", problem, f"{SHAPE}; # starts a remark")


def _checked_nodes(tokens: Tokens, first: np.ndarray, lines: np.ndarray, report: Report) -> NodeList:
    """Return the nodes of any rows, and report each field that is not the number that it should be."""
    fields = first[:, None] + np.arange(_WIDTH)
    table = tokens.values[fields]
    is_bad = ~(np.abs(table) < _LIMITS)
    whole = table[:, _WHOLE_COLUMNS]
    is_bad[:, _WHOLE_COLUMNS] |= whole != np.rint(whole)
    is_bad[:, ID] |= table[:, ID] < 0
    ids = _exact_ids(tokens, fields[:, ID], is_bad[:, ID])
    parent_ids = _exact_ids(tokens, fields[:, PARENT], is_bad[:, PARENT])

    is_absent = np.zeros_like(is_bad)
    is_absent[is_bad] = np.isin(np.strings.lower(tokens.texts(fields[is_bad])), _ABSENT)
    radii = np.where(is_bad[:, RADIUS], np.nan, known(table[:, RADIUS]))
    is_bad[:, RADIUS] &= ~is_absent[:, RADIUS]

    for row, column in np.argwhere(is_bad):
        field = fields[row, column]
        problem = f"{COLUMNS[column]} {tokens.shown(field)} {_fault(column, tokens.values[field])}"
        if is_absent[row, column] and column in (X, Y, Z):
            mendable(report, lines[row], "bad-number", problem, "correct it", "the cable now passes this node by")
        else:
            report.error(lines[row], "bad-number", problem, SHAPE)

    types = np.where(is_bad[:, TYPE], 0, table[:, TYPE]).astype(np.int32)
    nodes = NodeList(ids, parent_ids, table[:, X : Z + 1], radii, types, lines)
    return nodes.only(~is_bad[:, ID])


def _exact_ids(tokens: Tokens, fields: np.ndarray, is_bad: np.ndarray) -> np.ndarray:
    """Return ids, with -1 for bad ones. One too long for a float is read from its digits, or marked in `is_bad`."""
    values = tokens.values[fields]
    is_long = ~is_bad & (values >= _EXACT_IN_FLOAT)
    ids = np.where(is_bad | is_long, -1, values.clip(min=-ID_LIMIT / 2)).astype(np.int64)
    rows = np.flatnonzero(is_long)
    if not len(rows):
        return ids
    if not starting_quickly():
        ids[rows] = tokens.keys(fields[rows]).clip(min=-1)
    for row in rows[ids[rows] < 0]:
        digits = tokens.raw(fields[row])
        if digits.isdigit() and len(digits) <= len(str(ID_LIMIT)) and int(digits) < ID_LIMIT:
            ids[row] = int(digits)
        else:
            is_bad[row] = True
    return ids


def _fault(column: int, value: float) -> str:
    """Return the end of the message about a bad field."""
    if column not in _WHOLE_COLUMNS:
        return why_no_number(value)
    is_whole = math.isfinite(value) and value.is_integer()
    if is_whole and column == TYPE:
        return "is too large for a type code"
    if is_whole and value >= ID_LIMIT:
        return ID_TOO_LARGE
    if is_whole and value >= _EXACT_IN_FLOAT:
        return "is not written in full, so its last digits may be lost"
    return "is not a whole number of 0 or more" if column == ID else "is not a whole number"
