"""Eutectic NTS: one point a line, as `number code tag x y z diameter`. The codes give a binary tree in depth order."""

import re
from collections.abc import Iterator

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import MAX_DOCUMENT, line_at, read_text
from nanoatlas.formats.io.tokens import Tokens, tokenize
from nanoatlas.formats.morphology.contours import Tracing
from nanoatlas.formats.morphology.fields import LARGEST

ORIGIN, ALONG, FORK, END, SPINE, SOMA_START, SOMA_POINT, OTHER = range(8)
_CODES = ("mto tto bto", "cp fs", "bp", "ne es mae tae bae", "sb", "sos", "scp soe", "os ocp oe ds dcp de")
_COUNT = re.compile(rb"^[ \t]*+No\. points[ \t]*+(\d{1,18})", re.IGNORECASE | re.MULTILINE)
_ROW = re.compile(rb"^[ \t]*+\d++[ \t]++(?:[MTB]TO|SOS|OS|DS)[ \t]", re.IGNORECASE | re.MULTILINE)
_TOUCHING = re.compile(rb"(?<=\d)-")  # columns have a fixed width, which a long negative number fills
_SHAPE = "a row is number, code, tag, x, y, z, diameter"


def sniff(head: str) -> bool:
    return bool(_COUNT.search(head.encode()) or _ROW.search(head.encode()))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = read_text(source, report, MAX_DOCUMENT)
    if not (first_row := _ROW.search(data)):
        raise InputError("is not NTS: no row starts a tree or an outline", _SHAPE, source.name, code="wrong-kind")
    tokens = tokenize(_TOUCHING.sub(b" -", data[first_row.start() :].lower()), line_at(data, first_row.start()))
    kinds, table = _rows(tokens, source.name)
    if (stated := _COUNT.search(data, 0, first_row.start())) and int(stated[1]) != len(kinds):
        problem = f"it says that it has {int(stated[1]):,} points, and has {len(kinds):,}"
        code = "cut-short" if int(stated[1]) > len(kinds) else "count"
        raise InputError(
            problem, "copy it again, or correct the count", source.name, line_at(data, stated.start()), code
        )
    yield _trace(kinds, tokens.lines, report).neuron(source.stem, table, units, report)


def _rows(tokens: Tokens, path: str) -> tuple[np.ndarray, np.ndarray]:
    for row in np.flatnonzero(tokens.counts < 7)[:1]:
        raise InputError(f"this row has {tokens.counts[row]} fields, not 7", _SHAPE, path, tokens.lines[row], "syntax")
    keys, kinds = tokens.keys(tokens.first + 1), np.full(len(tokens.first), -1)
    for kind, codes in enumerate(_CODES):
        words = tokenize(codes.encode())
        kinds[np.isin(keys, words.keys(np.arange(len(words.values))))] = kind
    for row in np.flatnonzero(kinds < 0)[:1]:
        problem = f"{tokens.shown(tokens.first[row] + 1)} is no code of a point"
        raise InputError(problem, _SHAPE, path, tokens.lines[row], "syntax")
    fields = tokens.first[:, None] + np.arange(3, 7)
    for row, column in np.argwhere(~(np.abs(tokens.values[fields]) < LARGEST))[:1]:
        problem = f"{tokens.shown(fields[row, column])} is not a number"
        raise InputError(problem, _SHAPE, path, tokens.lines[row], "bad-number")
    return kinds, tokens.values[fields]


def _trace(kinds: np.ndarray, lines: np.ndarray, report: Report) -> Tracing:
    tracing, last = Tracing(), None
    forks: list[int] = []  # whose second branch is still to come
    cable = np.isin(kinds, (ORIGIN, ALONG, FORK, END, SPINE))
    goes_on = np.r_[False, np.isin(kinds, (ORIGIN, ALONG, SPINE))[:-1]] & cable & (kinds != ORIGIN)
    starts = np.flatnonzero(~goes_on & ~((kinds == np.r_[-1, kinds[:-1]]) & (kinds >= SOMA_POINT))).tolist()
    for run in map(range, starts, [*starts[1:], len(kinds)]):
        first, final = kinds[run[0]], kinds[run[-1]]
        if first == OTHER:
            tracing.left_out["outlines and dots"] += 1
        elif first == SOMA_START or (first == SOMA_POINT and not tracing.contours):
            tracing.contours.append([run])
        elif first == SOMA_POINT:
            tracing.contours[-1].append(run)
        else:
            if first == ORIGIN:
                last, forks = -1, []
            elif last is None and not forks:
                problem = "this point follows the last end of its tree, so it starts a piece of its own"
                report.tolerate(lines[run[0]], "missing-parent", problem, "mark its fork as BP")
            last = tracing.extend(run, last if last is not None else forks.pop() if forks else -1, 0)
            forks += [last] * int(final == FORK)
            last = None if final == END else last
    tracing.markers = [("spine", range(row, row + 1)) for row in np.flatnonzero(kinds == SPINE)]
    return tracing
