"""Streaming an nN file: its header, its neurons one at a time, and its last record."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.jit import kernel
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.scanner import LOWER_CASE
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import count_lines, text_chunks
from nanoatlas.formats.io.tokens import Tokens, tokenize
from nanoatlas.formats.morphology.nn.fields import Fields, read_fields
from nanoatlas.formats.morphology.nn.grammar import END, EOF, ID_FIELD, NEURON
from nanoatlas.formats.morphology.nn.header import has_signature, read_header
from nanoatlas.formats.morphology.nn.neuron import parse_neuron
from nanoatlas.formats.morphology.nn.records import COUNT, Records

MAX_NEURON_BYTES = 2**30

_NEURON_LINE = re.compile(rb"\n[ \t]*neuron[ \t]", re.IGNORECASE)
_LONGEST_INDENT = 64
_LETTER_U = ord("u")
_LETTER_R = ord("r")


def sniff(head: str) -> bool:
    return has_signature(head)


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    """The file's own units hold, whatever `units` says."""
    batches = _batches(source, report)
    first_batch = next(batches, None)
    if first_batch is None:
        raise InputError("is empty", "check that it was saved whole", source.name, code="empty")
    tokens, fields = first_batch
    header = read_header(tokens, _cuts(fields)[0], report)

    line_by_id: dict[str, int] = {}
    count = 0
    has_ended = False
    for tokens, fields in chain([first_batch], batches):
        records = Records(tokens, fields, header.extensions, report)
        for line in tokens.unclosed:
            report.error(line, "syntax", "a quote or a [comment] is not closed", "close it on the same line")
        for start, stop in pairwise(_cuts(fields)):
            is_eof = fields.kinds[start] == EOF
            if has_ended or (is_eof and stop > start + 1):
                stray = start if has_ended else start + 1
                records.fault(stray, "order", "a record follows eof", "move eof to the end")
            has_ended = is_eof
            if is_eof:
                records.check_syntax(start, start + 1)
                records.check_count(start, records.number(start, 1, COUNT), count, "neurons")
                continue
            count += 1
            neuron = _neuron(records, start, stop, header.nm, line_by_id)
            if neuron:
                neuron.space = header.space
                yield neuron
    if not has_ended:
        problem = "the file ends without its eof record, so it is cut short"
        remedy = f"copy it again, or if it is whole add the line: eof {count}"
        report.error(tokens.lines[-1], "cut-short", problem, remedy)


def _cuts(fields: Fields) -> list[int]:
    """Return the rows of the `neuron` and `eof` records, and the number of all records."""
    rows = np.flatnonzero((fields.kinds == NEURON) | (fields.kinds == EOF))
    return [*rows.tolist(), len(fields.kinds)]


def _neuron(records: Records, start: int, stop: int, nm: float, line_by_id: dict[str, int]) -> Neuron | None:
    errors_before = records.report.errors
    id = records.name(start, ID_FIELD)
    if id in line_by_id:
        problem = f"neuron id {id!r} was used on line {line_by_id[id]} already"
        records.fault(start, "repeated-id", problem, "give each neuron its own id")
    elif id:
        line_by_id[id] = records.tokens.lines[start]
    if records.kinds[stop - 1] != END and END not in records.kinds[start:stop]:
        problem = f"neuron {id!r} stops here without its end record, so it is cut short"
        records.fault(stop - 1, "cut-short", problem, "copy the file again, or if the neuron is whole add: end")
    neuron = parse_neuron(records, start, stop, nm)
    return neuron if records.report.errors == errors_before else None


def _batches(source: Source, report: Report) -> Iterator[tuple[Tokens, Fields]]:
    for data, line in _whole_neurons(source, report):
        tokens = tokenize(data, line, brackets=True)
        if len(tokens.first):
            yield tokens, read_fields(tokens)


def _whole_neurons(source: Source, report: Report) -> Iterator[tuple[bytes, int]]:
    """Yield text that is cut only where a neuron begins, with the number of its first line."""
    held: list[memoryview] = []
    first_line = 1
    for data, line in text_chunks(source, report):
        cut = _last_neuron_start(data) if held else 0  # a small file is one batch
        chunk = memoryview(data)
        if cut:
            yield b"".join([*held, chunk[:cut]]), first_line
            held = []
            first_line = line + count_lines(chunk[:cut])
        held.append(chunk[cut:])
        if sum(map(len, held)) > MAX_NEURON_BYTES:
            problem = f"one neuron takes more than the limit of {MAX_NEURON_BYTES // 2**20:,} MiB"
            raise InputError(problem, "split it", source.name, first_line, "too-large")
    yield b"".join(held), first_line


def _last_neuron_start(data: bytes) -> int:
    """Return where the last line that starts a neuron begins, or 0. No other keyword has the letters "ur"."""
    letters = np.frombuffer(data, np.uint8)
    offset = _last_ur(letters, len(data))
    while offset >= 0:
        keyword_end = offset + len("uron ")
        match = _NEURON_LINE.search(data, max(offset - _LONGEST_INDENT, 0), keyword_end)
        if match and match.end() == keyword_end:
            return match.start() + 1
        offset = _last_ur(letters, offset)
    return 0


@kernel
def _last_ur(letters: np.ndarray, stop: int) -> int:
    """Return the offset of the last "ur" in any letter case that starts before `stop`, or -1."""
    for offset in range(min(stop, len(letters) - 1) - 1, -1, -1):
        if letters[np.uint64(offset)] | LOWER_CASE == _LETTER_U and letters[offset + 1] | LOWER_CASE == _LETTER_R:
            return offset
    return -1
