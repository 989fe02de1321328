"""Reading SWC and ESWC: one node a line, as `id type x y z radius parent`."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.jit import kernel
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import MICROMETRES, Scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import read_text
from nanoatlas.formats.io.tokens import Tokens, tokenize
from nanoatlas.formats.morphology.fields import LARGEST, declared
from nanoatlas.formats.morphology.links import link_parents, repeats
from nanoatlas.formats.morphology.repair import Repairs, mendable
from nanoatlas.formats.morphology.sanity import check_size
from nanoatlas.formats.morphology.swc.footer import read_footer
from nanoatlas.formats.morphology.swc.header import read_comments

MAX_BYTES = 2**30
COLUMNS = ("id", "type", "x", "y", "z", "radius", "parent")
_LIMITS = np.array([1e18, 2**31, LARGEST, LARGEST, LARGEST, LARGEST, 1e18])
_ROW_TEXT = (
    r'^[ \t"]*+[-+]?[\d.]++(?:[eE][-+]?\d++)?[ \t,;"]++(?:(?:[-+]?[\d.]++(?:[eE][-+]?\d++)?|NA)[ \t,;"]++){5}[-+\w]'
)
_ROW, _ROW_IN_HEAD = re.compile(_ROW_TEXT.encode(), re.MULTILINE), re.compile(_ROW_TEXT, re.MULTILINE)
_EMPTY_CELL = re.compile(rb"(?<=[^,;\s])([,;])[ \t]*+(?=\1[,; \t]*+[^,;\s])")
_DECIMAL_POINT = re.compile(rb"^[^#.\n]*+\.\d", re.MULTILINE)
_ABSENT = ("na", "nan", "none", "null", "n/a", "empty")
_SHAPE = f"a row is {' '.join(COLUMNS)}"


class _Nodes(NamedTuple):
    ids: np.ndarray
    types: np.ndarray
    points: np.ndarray
    radii: np.ndarray
    wanted: np.ndarray  # the id of each parent
    lines: np.ndarray

    def only(self, kept: np.ndarray) -> "_Nodes":
        return _Nodes(*(column[kept] for column in self))


def sniff(head: str) -> bool:
    return bool(_ROW_IN_HEAD.search(head))


def has_root(head: str) -> bool:
    """A stricter test, for names under which any table of numbers may come."""
    return any(row[0].endswith("-") for row in _ROW_IN_HEAD.finditer(head))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = read_text(source, report, MAX_BYTES)
    cut = not data.endswith(b"\n")
    tokens = tokenize(_with_blanks(data))
    nodes = _nodes(tokens, *_node_records(tokens, report, cut), report)
    if isinstance(report, Repairs):
        nodes = _without_copies(nodes, report)
    parents = link_parents(nodes.ids, nodes.wanted, nodes.lines, report, cut)
    if report.errors:
        return
    if isinstance(report, Repairs):
        nodes, parents = _without_unplaced(nodes, parents, report)
    comments = read_comments(data)
    scale = declared(comments.scale, units, report) if comments.scale else units or MICROMETRES
    points = to_um((nodes.points + comments.offset).round(9) if comments.offset else nodes.points, scale)
    footer = comments.footer is not None
    neuron = Neuron(
        source.stem,
        points,
        parents,
        radii=to_um(nodes.radii, scale[0]),
        types=nodes.types,
        node_ids=nodes.ids,
        terminals=read_footer(comments, data, nodes.ids, points, scale, source.swap_prepost, report)
        if footer
        else None,
        notes=tuple(comments.notes),
    )
    if not comments.scale and not units:
        check_size(neuron, report)
    if not report.errors:
        yield neuron


def _with_blanks(data: bytes) -> bytes:
    """Commas or semicolons between fields, decimal commas, and quotes, as spreadsheets write them."""
    if not (b"," in data or b";" in data or b'"' in data):
        return data
    start = row.start() if (row := _ROW.search(data)) else 0
    line = data[start : start + 2**12].split(b"\n")[0].split(b"#")[0].replace(b'"', b"")
    data = data.replace(b'"', b" ")
    semicolons = line.count(b";") > 1
    if not semicolons and len(line.replace(b", ", b",").split()) < len(COLUMNS):
        return _EMPTY_CELL.sub(rb"\1empty", data).replace(b",", b" ")
    if not _DECIMAL_POINT.search(data, start):  # else 1,250 may as well have a thousands comma, and is refused
        data = data.replace(b",", b".")
    return (_EMPTY_CELL.sub(rb"\1empty", data) if semicolons else data).replace(b";", b" ")


def _node_records(tokens: Tokens, report: Report, cut: bool) -> tuple[np.ndarray, np.ndarray]:
    """The first field and the line of each node. Lines of words above the nodes are a title or column names."""
    if not len(tokens.first):
        raise InputError("holds no nodes", "check that it was saved whole", report.path, code="empty")
    if math.isfinite(tokens.values[0]) and not np.count_nonzero(tokens.counts != len(COLUMNS)):
        return tokens.first, tokens.lines
    numeric = np.isfinite(tokens.values[tokens.first])
    if not (numeric & (tokens.counts >= len(COLUMNS))).any():
        problem = "is not SWC: no row has seven numbers"
        raise InputError(problem, _SHAPE, report.path, tokens.lines[0], "wrong-kind")
    numbers = np.add.reduceat(np.isfinite(tokens.values), tokens.first, dtype=np.int64)
    start = int(np.argmax((numbers >= 5) | (numeric & (2 * numbers > tokens.counts))))
    for row in np.flatnonzero(tokens.counts[:start] >= len(COLUMNS))[-3:]:
        names = [tokens.raw(tokens.first[row] + i).lower() for i in range(len(COLUMNS))]
        if {"x", "y", "z"} <= set(names) and names[2:5] != ["x", "y", "z"]:
            report.error(tokens.lines[row], "syntax", "the columns are not in SWC's order", _SHAPE)
    first, counts, lines = tokens.first[start:], tokens.counts[start:], tokens.lines[start:]
    for row in np.flatnonzero(counts < len(COLUMNS)):
        if row == len(counts) - 1 and cut:
            report.error(lines[row], "cut-short", "the file ends in the middle of a row", "copy or export it again")
        else:
            report.error(lines[row], "syntax", f"this row has {counts[row]} fields, not 7", _SHAPE)
    if counts.max() > len(COLUMNS):
        _check_extra_columns(counts, lines, report)
    return first[counts >= len(COLUMNS)], lines[counts >= len(COLUMNS)]


def _check_extra_columns(counts: np.ndarray, lines: np.ndarray, report: Report) -> None:
    """ESWC has more columns in every row. A stray long row has a split number or two nodes, and cannot be trusted."""
    if 2 * (counts > len(COLUMNS)).sum() > (counts >= len(COLUMNS)).sum():
        report.warn(lines[counts.argmax()], "extra-columns", "columns past the seventh were left out")
        return
    for row in np.flatnonzero(counts > len(COLUMNS)):
        report.error(
            lines[row], "syntax", f"this row has {counts[row]} fields, and others 7", f"{_SHAPE}; # starts a remark"
        )


@kernel
def _columns(values: np.ndarray, first: np.ndarray, limits: np.ndarray) -> tuple:
    """The columns in their own types, and the rows that need a closer look."""
    count, odd = len(first), 0
    ids, types, wanted = np.empty(count, np.int64), np.empty(count, np.int32), np.empty(count, np.int64)
    points, radii, rows = np.empty((count, 3)), np.empty(count), np.empty(count, np.int64)
    for row in range(count):
        at, plain = first[row], True
        for column in range(7):
            plain &= abs(values[at + column]) < min(limits[column], 2.0**53)
        ids[row], types[row], wanted[row] = values[at], values[at + 1], values[at + 6]
        for axis in range(3):
            points[row, axis] = values[at + 2 + axis]
        radii[row] = values[at + 5] if values[at + 5] >= 0 else np.nan
        if not (
            plain and 0 <= ids[row] == values[at] and types[row] == values[at + 1] and wanted[row] == values[at + 6]
        ):
            rows[odd], odd = row, odd + 1
    return ids, types, points, radii, wanted, rows[:odd]


def _nodes(tokens: Tokens, first: np.ndarray, lines: np.ndarray, report: Report) -> _Nodes:
    ids, types, points, radii, wanted, odd = _columns(tokens.values, first, _LIMITS)
    nodes = _Nodes(ids, types, points, radii, wanted, lines)
    if not len(odd):
        return nodes
    fields = first[odd, None] + np.arange(len(COLUMNS))
    table = tokens.values[fields]
    bad, whole = ~(np.abs(table) < _LIMITS), [0, 1, 6]
    bad[:, whole] |= table[:, whole] != np.rint(table[:, whole])
    for column, numbers in ((0, ids), (6, wanted)):  # ids too long for a float are read again from their digits
        long = ~bad[:, column] & (table[:, column] >= 2**53)
        numbers[odd[long]] = tokens.keys(fields[long, column])
        bad[long, column] = numbers[odd[long]] < 0
    bad[:, 0] |= table[:, 0] < 0
    absent = np.zeros_like(bad)
    absent[bad] = np.isin(np.strings.lower(tokens.texts(fields[bad])), _ABSENT)
    radii[odd[absent[:, 5]]], bad[:, 5] = np.nan, bad[:, 5] & ~absent[:, 5]
    for row, column in np.argwhere(bad):
        kind = "a whole number" if column in whole else "a number"
        kind = f"{kind} of 0 or more" if column == 0 else kind
        problem = f"{COLUMNS[column]} {tokens.shown(fields[row, column])} is not {kind}"
        if absent[row, column] and column in (2, 3, 4):
            mendable(report, lines[odd[row]], "bad-number", problem, "correct it", "the cable now passes this node by")
        else:
            report.error(lines[odd[row]], "bad-number", problem, _SHAPE)
    wanted[odd[bad[:, 6]]] = -1
    return nodes.only(np.setdiff1d(np.arange(len(ids)), odd[bad[:, 0]]))


def _without_copies(nodes: _Nodes, report: Repairs) -> _Nodes:
    kept = np.ones(len(nodes.ids), bool)
    for again, earlier in repeats(nodes.ids):
        if all(np.array_equal(column[again], column[earlier], equal_nan=True) for column in nodes[:-1]):
            report.record(
                nodes.lines[again], "repeated-id", f"this row repeats line {nodes.lines[earlier]}, so it was dropped"
            )
            kept[again] = False
    return nodes.only(kept)


def _without_unplaced(nodes: _Nodes, parents: np.ndarray, report: Report) -> tuple[_Nodes, np.ndarray]:
    """The children of a node without a position go to the nearest ancestor that has one."""
    kept = np.isfinite(nodes.points).all(axis=1)
    if not kept.any():
        raise InputError("no node has a position", _SHAPE, report.path, code="bad-number")
    while (lost := (parents >= 0) & ~kept[parents]).any():
        parents[lost] = parents[parents[lost]]
    return nodes.only(kept), np.r_[np.cumsum(kept) - 1, -1][parents[kept]]
