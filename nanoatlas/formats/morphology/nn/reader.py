"""Streaming an nN file: its header, its neurons one at a time, and its last record."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.jit import kernel
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale, unit_nm
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import text_chunks
from nanoatlas.formats.io.tokens import Tokens, tokenize
from nanoatlas.formats.morphology.nn import grammar as g
from nanoatlas.formats.morphology.nn.fields import Fields, read_fields
from nanoatlas.formats.morphology.nn.neuron import parse_neuron
from nanoatlas.formats.morphology.nn.records import Records

MAX_NEURON_BYTES = 2**30
_SIGNATURE = re.compile(r'^[ \t]*(\[.*\][ \t]*)?nN[ \t;,]+"?\d', re.IGNORECASE | re.MULTILINE)
_NEURON = re.compile(rb"\n[ \t]*neuron[ \t]", re.IGNORECASE)
_HEADER = {"units": "units nm|um|mm", "space": "space NAME", "extensions": "extensions NAME..., or extensions none"}


def sniff(head: str) -> bool:
    return bool(_SIGNATURE.search(head))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    """The file's own units hold, whatever `units` says."""
    batches = _batches(source, report)
    opening = next(batches, None)
    if opening is None:
        raise InputError("is empty", "check that it was saved whole", source.name, code="empty")
    nm, space, declared = _header(opening[0], opening[1].kinds, report)
    seen: dict[str, int] = {}
    count, finished, line = 0, False, 0
    for tokens, fields in chain([opening], batches):
        records, kinds = Records(tokens, fields, declared, report), fields.kinds
        for open_line in tokens.unclosed:
            report.error(open_line, "syntax", "a quote or a [comment] is not closed", "close it on the same line")
        cuts = np.flatnonzero((kinds == g.NEURON) | (kinds == g.EOF)).tolist()
        for start, stop in zip(cuts, [*cuts[1:], len(kinds)], strict=False):
            if finished or (kinds[start] == g.EOF and stop > start + 1):
                records.fault(start + (not finished), "order", "a record follows eof", "move eof to the end")
            if kinds[start] == g.EOF:
                stated = records.numbers(records.check_syntax(start, start + 1)[0], 1, "n")[0, 0]
                records.check_count(start, stated, count, "neurons")
                finished = True
                continue
            count, finished = count + 1, False
            if neuron := _neuron(records, start, stop, nm, seen):
                neuron.space = space
                yield neuron
        line = tokens.lines[-1]
    if not finished:
        problem = "the file ends without its eof record, so it is cut short"
        report.error(line, "cut-short", problem, f"copy it again, or if it is whole add the line: eof {count}")


def _neuron(records: Records, start: int, stop: int, nm: int, seen: dict[str, int]) -> Neuron | None:
    errors = records.report.errors
    id = records.name(start, 1)
    if id in seen:
        problem = f"neuron id {id!r} was used on line {seen[id]} already"
        records.fault(start, "repeated-id", problem, "give each neuron its own id")
    elif id:
        seen[id] = records.tokens.lines[start]
    if records.kinds[stop - 1] != g.END and g.END not in records.kinds[start:stop]:
        problem = f"neuron {id!r} stops here without its end record, so it is cut short"
        records.fault(stop - 1, "cut-short", problem, "copy the file again, or if the neuron is whole add: end")
    neuron = parse_neuron(records, start, stop, nm)
    return neuron if records.report.errors == errors else None


def _batches(source: Source, report: Report) -> Iterator[tuple[Tokens, Fields]]:
    for data, line in _whole_neurons(source, report):
        tokens = tokenize(data, line, brackets=True)
        if len(tokens.first):
            yield tokens, read_fields(tokens)


def _whole_neurons(source: Source, report: Report) -> Iterator[tuple[bytes, int]]:
    """Text cut only where a neuron begins."""
    held: list[memoryview] = []
    start = 1
    for data, line in text_chunks(source, report):
        cut = _last_neuron(data) if held else 0  # a small file is one batch
        if cut:
            yield b"".join([*held, memoryview(data)[:cut]]), start
            held, start = [], line + int(np.count_nonzero(np.frombuffer(data, np.uint8, cut) == 10))
        held.append(memoryview(data)[cut:])
        if sum(map(len, held)) > MAX_NEURON_BYTES:
            problem = f"one neuron takes more than the limit of {MAX_NEURON_BYTES // 2**20:,} MiB"
            raise InputError(problem, "split it", source.name, start, "too-large")
    yield b"".join(held), start


def _last_neuron(data: bytes) -> int:
    """Where the last line that starts a neuron begins, else 0. No keyword but neuron has a u beside an r."""
    letters, at = np.frombuffer(data, np.uint8), len(data)
    while (at := _ur_before(letters, at)) >= 0:
        if (match := _NEURON.search(data, max(at - 64, 0), at + 5)) and match.end() == at + 5:
            return match.start() + 1
    return 0


@kernel
def _ur_before(letters: np.ndarray, stop: int) -> int:
    for at in range(min(stop, len(letters) - 1) - 1, -1, -1):
        if letters[np.uint64(at)] | 32 == ord("u") and letters[at + 1] | 32 == ord("r"):
            return at
    return -1


def _header(tokens: Tokens, kinds: np.ndarray, report: Report) -> tuple[int, str, set[str]]:
    """Nanometres per unit, the space, and the declared extensions."""
    length = int(np.argmax(np.append((kinds == g.NEURON) | (kinds == g.EOF), True)))
    fields: dict[str, list[str]] = {}
    lines: dict[str, int] = {}
    for first, count, line in zip(tokens.first[:length], tokens.counts, tokens.lines, strict=False):
        keyword = tokens.raw(first).lower()
        if keyword == "nn" or (keyword in _HEADER and keyword not in fields):
            fields[keyword], lines[keyword] = [tokens.raw(first + i).strip('"') for i in range(1, count)], line
        elif "nn" in fields or keyword in g.KEYWORDS:
            problem = f"{tokens.shown(first)} does not belong in the header"
            report.error(line, "header", problem, "the header is nN, units, space, extensions; then comes a neuron")
        elif tokens.lines[0] == line and sniff(tokens.data[: 2**14].decode(errors="replace")):
            report.tolerate(line, "header", "a title stands above the header", "put it in [brackets]")
        else:
            break
    if "nn" not in fields and re.search(rb"(?i)\bnN[;,]\d", tokens.data[:1024]):
        problem = "has semicolons or commas between its fields, as a spreadsheet saves them"
        raise InputError(problem, "write blanks and decimal points", report.path, tokens.lines[0], "syntax")
    if "nn" not in fields:
        remedy = f"an nN file starts with the line: nN {g.VERSION}"
        raise InputError("is not an nN file", remedy, report.path, tokens.lines[0], "wrong-kind")
    if fields["nn"] != [g.VERSION]:
        problem = f"is nN {' '.join(fields['nn'])}, and this nanoatlas reads nN {g.VERSION}"
        raise InputError(problem, "upgrade nanoatlas", report.path, lines["nn"], "version")
    for keyword, form in _HEADER.items():
        values = fields.get(keyword, [])
        if not values or (keyword == "units" and (len(values) > 1 or not unit_nm(values[0]))):
            problem = f"the header's {keyword} record is {'wrong' if keyword in fields else 'missing'}"
            report.error(lines.get(keyword, lines["nn"]), "header", problem, f"write {form}")
    declared = {word.lower() for word in fields.get("extensions", g.EXTENSIONS)} - {"none"}
    for word in sorted(declared - set(g.EXTENSIONS)):
        report.error(lines["extensions"], "header", f"unknown extension {word!r}", f"use {', '.join(g.EXTENSIONS)}")
    return unit_nm("".join(fields.get("units", []))) or 1000, " ".join(fields.get("space", [])), declared
