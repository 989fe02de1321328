"""Neurolucida ASC: nested parentheses that hold points, as `(x y z diameter)`, and properties."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.scanner import LOWER_CASE
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import MAX_DOCUMENT, line_at, read_text
from nanoatlas.formats.io.tokens import tokenize
from nanoatlas.formats.io.xml_json import MAX_DEPTH, too_deep
from nanoatlas.formats.morphology.contours import OTHER_CONTOURS, TREE_TYPES, Marker, Tracing, names_soma
from nanoatlas.formats.morphology.fields import LARGEST, NUMBER_TOO_LARGE

_START = re.compile(r'(?:\s++|;[^\n]*+)*+(?:\(\s*+[("A-Za-z;])')
_TEXT_OR_COMMENT = re.compile(rb'("[^"]*+")|;[^\n]*+')

# A point with a damaged x must not pass for an unknown property, which would be passed over.
_DAMAGED_X = rb'(?![A-Za-z]{2,}+\s)[^\s()"|<>]++(?:\s++[-+.\d]++){3}'
_POINT = rb'\(\s*+(?:[-+.\d]|(?i:nan?|inf)\b|%s)[^()"|<>]*+\)\s*+' % _DAMAGED_X
# A whole run of points is one token, so that the parser takes a step for each branch rather than for each point.
_TOKEN = re.compile(rb'(?P<points>(?:%s)++)|(?P<text>"[^"]*+")|[()<>|"]|[^\s()<>|"]++' % _POINT)
_POINTS_AS_LINES = bytes.maketrans(b"\n(),#", b"  \n _")
_NUMBER_STARTS = b"+-.0123456789"


def sniff(head: str) -> bool:
    return bool(_START.match(head))


@dataclass
class _Block:
    """A pair of brackets. One that starts with a word is a property or a marker, and one with text a contour."""

    offset: int
    is_spine: bool = False  # in <angle brackets>
    word: str = ""
    texts: list[str] = field(default_factory=list)
    items: list["range | _Block | None"] = field(default_factory=list)  # runs of points, blocks, and None for |

    def properties(self) -> dict[str, "_Block"]:
        blocks = [item for item in self.items if isinstance(item, _Block)]
        return {block.word.lower(): block for block in blocks if block.word}

    def runs(self) -> list[range]:
        return [item for item in self.items if isinstance(item, range)]


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = _TEXT_OR_COMMENT.sub(rb"\1", read_text(source, report, MAX_DOCUMENT))
    whole_file, point_runs = _parse(data, source.name)
    tracing = Tracing()
    for block in whole_file.items:
        if not isinstance(block, _Block):
            problem = "a point or a | stands outside every tree"
            raise InputError(problem, "check the brackets", source.name, code="syntax")
        _add_outer_block(block, tracing)
    table = _point_table(data, point_runs, tracing, source.name)
    yield tracing.neuron(source.stem, table, units, report)


def _parse(data: bytes, path: str) -> tuple[_Block, list[re.Match[bytes]]]:
    """Return the file as one block, and the text of each run of points."""
    open_blocks = [_Block(0)]
    point_runs = []
    point_count = 0
    for match in _TOKEN.finditer(data):
        block = open_blocks[-1]
        token = match[0]
        if match.lastgroup == "points":
            points = range(point_count, point_count + token.count(b")"))
            point_count = points.stop
            block.items.append(points)
            point_runs.append(match)
        elif match.lastgroup == "text":
            block.texts.append(" ".join(token[1:-1].decode().split()))
        elif token in (b"(", b"<"):
            inner = _Block(match.start(), is_spine=token == b"<")
            block.items.append(inner)
            open_blocks.append(inner)
            if len(open_blocks) > MAX_DEPTH:
                raise too_deep(MAX_DEPTH, path, line_at(data, match.start()))
        elif token == (b">" if block.is_spine else b")") and len(open_blocks) > 1:
            open_blocks.pop()
        elif token == b"|":
            block.items.append(None)
        elif _is_out_of_place(token, block):
            problem = f"{token[:40].decode(errors='replace')!r} is out of place"
            raise InputError(problem, "check the brackets and quotes", path, line_at(data, match.start()), "syntax")
        elif not (block.word or block.items or block.texts):
            block.word = token.decode()
    if len(open_blocks) > 1:
        problem = "the bracket that opens here is never closed, so the file is cut short"
        raise InputError(problem, "copy or export it again", path, line_at(data, open_blocks[-1].offset), "cut-short")
    return open_blocks[0], point_runs


def _is_out_of_place(token: bytes, block: _Block) -> bool:
    """Whether a token is a stray bracket or quote, or a number that belongs to no property and follows no name."""
    if token in (b")", b">", b'"'):
        return True
    follows_name = bool(block.texts) and not block.items
    return token[0] in _NUMBER_STARTS and not block.word and not follows_name


def _add_outer_block(block: _Block, tracing: Tracing) -> None:
    """Add a tree, a soma's contour, another contour or a marker."""
    if block.word:
        _add_markers(block, tracing)
        return
    properties = block.properties()
    tree_types = [TREE_TYPES[name] for name in properties if name in TREE_TYPES]
    is_soma = "cellbody" in properties or any(map(names_soma, block.texts[:1]))
    if block.is_spine:
        _add_markers(block, tracing)
    elif tree_types or not (is_soma or block.texts):
        _add_tree(block, tree_types[0] if tree_types else 0, tracing)
        return
    elif is_soma:
        tracing.contours.append(block.runs())
    else:
        tracing.left_out[OTHER_CONTOURS] += 1
    for inner in properties.values():
        _add_markers(inner, tracing)


def _add_markers(block: _Block, tracing: Tracing) -> None:
    """Add the points of a marker or a spine. Properties have none, but for a colour, which only looks like one."""
    if block.word.lower() == "color":
        return
    names = block.properties().get("name", block).texts[:1]
    label = "spine" if block.is_spine else " ".join(["marker", block.word, *names])
    tracing.markers += [Marker(label, points) for points in block.runs()]


def _add_tree(tree: _Block, type: int, tracing: Tracing) -> None:
    """Follow the branches without recursion, because real trees nest deeper than Python may."""
    # Each entry is the rest of a block's items, the fork that its branches start at, and the current branch's end.
    unfinished = [(iter(tree.items), -1, -1)]
    while unfinished:
        items, fork, last_point = unfinished.pop()
        for item in items:
            if item is None:
                last_point = fork
            elif isinstance(item, range):
                last_point = tracing.extend(item, last_point, type)
            elif item.word or item.is_spine:
                _add_markers(item, tracing)
            elif item.texts:
                tracing.left_out[OTHER_CONTOURS] += 1
            else:
                unfinished.append((items, fork, last_point))
                unfinished.append((iter(item.items), last_point, last_point))
                break


def _point_table(data: bytes, point_runs: list[re.Match[bytes]], tracing: Tracing, path: str) -> np.ndarray:
    """Return x, y, z and diameter of every point. A point may lack its diameter, or end in a section, like S1."""
    text = b"".join(run[0] for run in point_runs)
    tokens = tokenize(text.translate(_POINTS_AS_LINES))
    columns = np.arange(5)
    table = tokens.values.take(tokens.first[:, None] + columns, mode="clip")
    table[columns >= tokens.counts[:, None]] = np.nan
    last_fields = tokens.first + tokens.counts - 1
    names_section = tokens.letters[tokens.starts[last_fields]] | LOWER_CASE == ord("s")
    table[names_section & (tokens.counts == 4), 3] = np.nan

    has_position = (np.abs(table[:, :3]) < LARGEST).all(axis=1)
    has_bad_diameter = np.abs(table[:, 3]) >= LARGEST
    has_fifth_number = np.isfinite(table[:, 4])
    is_bad = (~has_position | has_bad_diameter | has_fifth_number) & tracing.used_points(len(table))
    if is_bad.any():
        row = int(is_bad.argmax())
        raise _bad_point(data, _point_offsets(point_runs)[row], table[row], path)
    return table[:, :4]


def _point_offsets(point_runs: list[re.Match[bytes]]) -> list[int]:
    offsets = []
    for run in point_runs:
        offsets += [run.start() + bracket.start() for bracket in re.finditer(rb"\(", run[0])]
    return offsets


def _bad_point(data: bytes, offset: int, values: np.ndarray, path: str) -> InputError:
    written = data[offset : data.index(b")", offset) + 1]
    text = " ".join(written[:60].decode(errors="replace").split())
    is_too_large = np.isfinite(values) & (np.abs(values) >= LARGEST)
    fault = NUMBER_TOO_LARGE if is_too_large.any() else "is not a point"
    return InputError(f"{text} {fault}", "a point is (x y z diameter)", path, line_at(data, offset), "bad-number")
