"""Eutectic NTS: one point to a line, as `number code tag x y z diameter`. The codes give a binary tree, depth first."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import MAX_DOCUMENT, line_at, read_text
from nanoatlas.formats.io.tokens import Tokens, tokenize
from nanoatlas.formats.morphology.contours import Marker, Tracing
from nanoatlas.formats.morphology.fields import LARGEST, why_no_number

# The kinds of point. Those up to SPINE are cable.
ORIGIN, ALONG, FORK, END, SPINE, SOMA_START, SOMA_POINT, OTHER = range(8)
_CODES = {
    ORIGIN: ["mto", "tto", "bto"],
    ALONG: ["cp", "fs"],
    FORK: ["bp"],
    END: ["ne", "es", "mae", "tae", "bae"],
    SPINE: ["sb"],
    SOMA_START: ["sos"],
    SOMA_POINT: ["scp", "soe"],
    OTHER: ["os", "ocp", "oe", "ds", "dcp", "de"],
}
_CODE_FIELD = 1
_PLACE_FIELDS = np.arange(3, 7)
_COUNT = re.compile(rb"^[ \t]*+No\. points[ \t]*+(\d{1,18})", re.IGNORECASE | re.MULTILINE)
_FIRST_ROW = re.compile(rb"^[ \t]*+\d++[ \t]++(?:[MTB]TO|SOS|OS|DS)[ \t]", re.IGNORECASE | re.MULTILINE)
_TOUCHING_MINUS = re.compile(rb"(?<=\d)-")  # columns have a fixed width, which a long negative number fills
_SHAPE = "a row is number, code, tag, x, y, z, diameter"


def sniff(head: str) -> bool:
    data = head.encode()
    return bool(_COUNT.search(data) or _FIRST_ROW.search(data))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = read_text(source, report, MAX_DOCUMENT)
    first_row = _FIRST_ROW.search(data)
    if not first_row:
        raise InputError("is not NTS: no row starts a tree or an outline", _SHAPE, source.name, code="wrong-kind")
    rows = _TOUCHING_MINUS.sub(b" -", data[first_row.start() :].lower())
    tokens = tokenize(rows, line_at(data, first_row.start()))
    kinds = _kinds(tokens, source.name)
    table = _places(tokens, source.name)
    _check_count(data[: first_row.start()], len(kinds), source.name)
    yield _trace(kinds, tokens.lines, report).neuron(source.stem, table, units, report)


def _check_count(header: bytes, count: int, path: str) -> None:
    statement = _COUNT.search(header)
    if not statement or int(statement[1]) == count:
        return
    stated = int(statement[1])
    problem = f"it says that it has {stated:,} points, and has {count:,}"
    code = "cut-short" if stated > count else "count"
    raise InputError(problem, "copy it again, or correct the count", path, line_at(header, statement.start()), code)


def _kinds(tokens: Tokens, path: str) -> np.ndarray:
    is_short = tokens.counts < 7
    if is_short.any():
        row = is_short.argmax()
        raise InputError(f"this row has {tokens.counts[row]} fields, not 7", _SHAPE, path, tokens.lines[row], "syntax")
    code_fields = tokens.first + _CODE_FIELD
    keys = tokens.keys(code_fields)
    kinds = np.full(len(keys), -1)
    for kind, codes in _CODES.items():
        code_keys = tokenize(" ".join(codes).encode()).keys(np.arange(len(codes)))
        kinds[np.isin(keys, code_keys)] = kind
    if (kinds < 0).any():
        row = kinds.argmin()
        problem = f"{tokens.shown(code_fields[row])} is no code of a point"
        raise InputError(problem, _SHAPE, path, tokens.lines[row], "syntax")
    return kinds


def _places(tokens: Tokens, path: str) -> np.ndarray:
    fields = tokens.first[:, None] + _PLACE_FIELDS
    table = tokens.values[fields]
    is_bad = ~(np.abs(table) < LARGEST)
    if is_bad.any():
        row, column = np.argwhere(is_bad)[0]
        problem = f"{tokens.shown(fields[row, column])} {why_no_number(table[row, column])}"
        raise InputError(problem, _SHAPE, path, tokens.lines[row], "bad-number")
    return table


def _runs(kinds: np.ndarray) -> list[range]:
    """Split the points into unbranched stretches of cable, and stretches of outline."""
    previous = np.append(-1, kinds[:-1])
    continues_cable = np.isin(previous, (ORIGIN, ALONG, SPINE)) & np.isin(kinds, (ALONG, FORK, END, SPINE))
    continues_outline = (kinds == previous) & (kinds >= SOMA_POINT)
    starts = np.flatnonzero(~continues_cable & ~continues_outline).tolist()
    return [range(start, stop) for start, stop in pairwise([*starts, len(kinds)])]


def _trace(kinds: np.ndarray, lines: np.ndarray, report: Report) -> Tracing:
    tracing = Tracing()
    open_forks: list[int] = []  # those whose second branch is still to come
    open_end = None  # the point from which cable goes on, if the last branch has not ended
    for run in _runs(kinds):
        first_kind = kinds[run[0]]
        if first_kind == OTHER:
            tracing.left_out["outlines and dots"] += 1
            continue
        if first_kind in (SOMA_START, SOMA_POINT):
            if first_kind == SOMA_START or not tracing.contours:
                tracing.contours.append([])
            tracing.contours[-1].append(run)
            continue

        parent = -1
        if first_kind == ORIGIN:
            open_forks.clear()
        elif open_end is not None:
            parent = open_end
        elif open_forks:
            parent = open_forks.pop()
        else:
            problem = "this point follows the last end of its tree, so it starts a piece of its own"
            report.tolerate(lines[run[0]], "missing-parent", problem, "mark its fork as BP")
        last_point = tracing.extend(run, parent, 0)
        if kinds[last_point] == FORK:
            open_forks.append(last_point)
        open_end = None if kinds[last_point] == END else last_point
    tracing.markers = [Marker("spine", range(row, row + 1)) for row in np.flatnonzero(kinds == SPINE)]
    return tracing
