"""Neurolucida ASC: nested parentheses that hold points, as `(x y z diameter)`, and properties."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import MAX_DOCUMENT, line_at, read_text
from nanoatlas.formats.io.tokens import tokenize
from nanoatlas.formats.io.xml_json import MAX_DEPTH, too_deep
from nanoatlas.formats.morphology.contours import TREE_TYPES, Tracing, names_soma
from nanoatlas.formats.morphology.fields import LARGEST

_START = re.compile(r'(?:\s++|;[^\n]*+)*+(?:\(\s*+[("A-Za-z;])')
_COMMENT = re.compile(rb'("[^"]*+")|;[^\n]*+')
# A point with a damaged x must not pass for an unknown property, which would be passed over.
_POINT_START = rb'[-+.\d]|(?i:nan?|inf)\b|(?![A-Za-z]{2,}+\s)[^\s()"|<>]++(?:\s++[-+.\d]++){3}'
# A whole run of points is one token, so that the loop below takes a step for each branch rather than each point.
_TOKEN = re.compile(
    rb'(?P<points>(?:\(\s*+(?:%s)[^()"|<>]*+\)\s*+)++)|(?P<text>"[^"]*+")|[()<>|"]|[^\s()<>|"]++' % _POINT_START
)
_AS_LINES = bytes.maketrans(b"\n(),#", b"  \n _")
_SHAPE = "a point is (x y z diameter)"


def sniff(head: str) -> bool:
    return bool(_START.match(head))


@dataclass
class _Block:
    """A pair of brackets. One that starts with a word is a property or a marker; with text, a contour."""

    offset: int
    spine: bool = False
    texts: list[str] = field(default_factory=list)
    head: str = ""
    items: list["range | _Block | None"] = field(default_factory=list)  # None stands for the | between branches

    def properties(self) -> dict[str, "_Block"]:
        return {item.head.lower(): item for item in self.items if isinstance(item, _Block) and item.head}

    def runs(self) -> list[range]:
        return [item for item in self.items if isinstance(item, range)]


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = _COMMENT.sub(rb"\1", read_text(source, report, MAX_DOCUMENT))
    top, runs = _parse(data, source.name)
    tracing = Tracing()
    for block in top.items:
        if not isinstance(block, _Block):
            raise InputError(
                "a point or a | stands outside every tree", "check the brackets", source.name, code="syntax"
            )
        _sort_out(block, tracing)
    yield tracing.neuron(source.stem, _points(data, runs, tracing, source.name), units, report)


def _parse(data: bytes, path: str) -> tuple[_Block, list[re.Match[bytes]]]:
    stack, runs, count = [_Block(0)], [], 0
    for match in _TOKEN.finditer(data):
        block, token = stack[-1], match[0]
        if match.lastgroup == "points":
            block.items.append(range(count, count := count + token.count(b")")))
            runs.append(match)
        elif match.lastgroup == "text":
            block.texts.append(" ".join(token[1:-1].decode().split()))
        elif token in b"(<":
            stack.append(_Block(match.start(), token == b"<"))
            block.items.append(stack[-1])
            if len(stack) > MAX_DEPTH:
                raise too_deep(MAX_DEPTH, path, line_at(data, match.start()))
        elif token == (b">" if block.spine else b")") and len(stack) > 1:
            stack.pop()
        elif token == b"|":
            block.items.append(None)
        elif token in b')>"' or (not block.head and (block.items or not block.texts) and token[0] in b"+-.0123456789"):
            problem = f"{token[:40].decode(errors='replace')!r} is out of place"
            raise InputError(problem, "check the brackets and quotes", path, line_at(data, match.start()), "syntax")
        elif not (block.head or block.items or block.texts):
            block.head = token.decode()
    if len(stack) > 1:
        problem = "the bracket that opens here is never closed, so the file is cut short"
        raise InputError(problem, "copy or export it again", path, line_at(data, stack[-1].offset), "cut-short")
    return stack[0], runs


def _sort_out(block: _Block, tracing: Tracing) -> None:
    properties = block.properties()
    type = next((TREE_TYPES[name] for name in properties if name in TREE_TYPES), None)
    if block.head or block.spine:
        _mark(block, tracing)
    elif type is None and ("cellbody" in properties or any(map(names_soma, block.texts[:1]))):
        tracing.contours.append(block.runs())
    elif type is None and block.texts:
        tracing.left_out["contours and labels"] += 1
    else:
        _grow(block, type or 0, tracing)
        return
    for item in properties.values() if not block.head else ():
        _mark(item, tracing)


def _mark(block: _Block, tracing: Tracing) -> None:
    """Markers and spines. Properties have no points, but for a colour, which only looks like one."""
    if block.head.lower() != "color":
        names = block.properties().get("name", block).texts[:1]
        label = "spine" if block.spine else " ".join(["marker", block.head, *names])
        tracing.markers += [(label, run) for run in block.runs()]


def _grow(tree: _Block, type: int, tracing: Tracing) -> None:
    stack = [(iter(tree.items), -1, -1)]  # the rest of a split, its fork, and the last point of the current branch
    while stack:
        items, fork, last = stack.pop()
        for item in items:
            if item is None:
                last = fork
            elif isinstance(item, range):
                last = tracing.extend(item, last, type)
            elif item.head or item.spine:
                _mark(item, tracing)
            elif item.texts:
                tracing.left_out["contours and labels"] += 1
            else:
                stack += [(items, fork, last), (iter(item.items), last, last)]
                break


def _points(data: bytes, runs: list[re.Match[bytes]], tracing: Tracing, path: str) -> np.ndarray:
    """x, y, z and diameter of every point. A point may lack its diameter, or name its section after it."""
    tokens = tokenize(b"".join(run[0] for run in runs).translate(_AS_LINES))
    fields = np.arange(5)
    table = tokens.values[np.minimum(tokens.first[:, None] + fields, len(tokens.values) - 1)]
    table[fields >= tokens.counts[:, None]] = np.nan
    section = np.frombuffer(tokens.data, np.uint8)[tokens.starts[tokens.first + tokens.counts - 1]] | 32 == ord("s")
    table[section & (tokens.counts == 4), 3] = np.nan
    bad = ~(np.abs(table[:, :3]) < LARGEST).all(axis=1) | (np.abs(table[:, 3]) >= LARGEST) | np.isfinite(table[:, 4])
    used = np.zeros(len(table), bool)
    for run in [*(range(*run[:2]) for run in tracing.runs), *(run for runs in tracing.contours for run in runs)]:
        used[run.start : run.stop] = True
    for row in np.flatnonzero(bad & used)[:1]:
        offset = [run.start() + match.start() for run in runs for match in re.finditer(rb"\(", run[0])][row]
        text = data[offset : data.index(b")", offset) + 1][:60].decode(errors="replace")
        raise InputError(f"{' '.join(text.split())} is not a point", _SHAPE, path, line_at(data, offset), "bad-number")
    return table[:, :4]
