"""SWC: one node a line, as `id type x y z radius parent`."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import AXON, DENDRITE, SOMA, Neuron
from nanoatlas.core.topology import depth_first
from nanoatlas.core.units import MICROMETRES, Scale, to_um, unit_nm
from nanoatlas.formats.links import break_loops, repeats, rows_of
from nanoatlas.formats.plausible import check_size
from nanoatlas.formats.printing import join_fields, numbers, to_bytes
from nanoatlas.formats.sources import Source
from nanoatlas.formats.text import read_text
from nanoatlas.formats.tokens import Tokens, tokenize

MAX_BYTES = 2**30
COLUMNS = ("id", "type", "x", "y", "z", "radius", "parent")
_ROW = re.compile(rb"^[ \t]*(?:[-+]?[\d.]+(?:[eE][-+]?\d+)?[ \t,;]+){6}[-+\w]", re.MULTILINE)
_COMMENT = re.compile(rb"#([^\n]*)")
_UNITS = re.compile(r"(?:coordinates?|units?)\s*[:=]?\s*(\w+)\s*", re.IGNORECASE)
_SHAPE = f"a row is {' '.join(COLUMNS)}"


def sniff(head: str) -> bool:
    return bool(_ROW.search(head.encode()))


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    data = read_text(source, report, MAX_BYTES)
    notes = [match[1].decode().strip() for match in _COMMENT.finditer(data, 0, data.rfind(b"#") + 2**12)]
    declared = [unit_nm(match[1]) if (match := _UNITS.fullmatch(note)) else None for note in notes]
    tokens = tokenize(_with_blanks(data))
    first, lines = _node_records(tokens, report, cut=not data.endswith(b"\n"))
    table = _numbers(tokens, first, lines, report)
    if report.errors:
        usable = np.isfinite(np.delete(table, 5, axis=1)).all(axis=1)
        table, first, lines = table[usable], first[usable], lines[usable]
    ids, parents = _links(tokens, table, first, lines, report, cut=not data.endswith(b"\n"))
    if report.errors:
        return
    nm = next(filter(None, declared), None)
    if nm and units and units != (nm, nm, nm):
        report.warn(None, "units-differ", "its header declares other units than --units; the header's were used")
    scale = (nm, nm, nm) if nm else units or MICROMETRES
    neuron = Neuron(
        source.stem,
        to_um(np.ascontiguousarray(table[:, 2:5]), scale),
        parents,
        radii=to_um(np.where(table[:, 5] < 0, np.nan, table[:, 5]), scale[0]),
        types=table[:, 1],
        node_ids=ids,
        notes=tuple(note for note, unit in zip(notes, declared, strict=True) if note and not unit),
    )
    if not nm and not units:
        check_size(neuron, report)
    yield neuron


def _with_blanks(data: bytes) -> bytes:
    """Commas or semicolons between fields, and decimal commas, as spreadsheets write them."""
    if b"," not in data and b";" not in data:
        return data
    row = _ROW.search(data)
    line = data[row.start() : row.start() + 2**12].split(b"\n")[0].split(b"#")[0] if row else b""
    if b";" in line or len(line.replace(b", ", b",").split()) >= len(COLUMNS):
        return data.replace(b",", b".").replace(b";", b" ")
    return data.replace(b",", b" ")


def _node_records(tokens: Tokens, report: Report, cut: bool) -> tuple[np.ndarray, np.ndarray]:
    """The first field and the line of each node. Lines of words above the nodes are a title or column names."""
    numeric = np.flatnonzero(np.isfinite(tokens.values[tokens.first]))
    if not len(tokens.first):
        raise InputError("holds no nodes", "check that it was saved whole", report.path, code="empty")
    if not len(numeric) or tokens.counts[numeric].max() < len(COLUMNS):
        problem = "is not SWC: no row has seven numbers"
        raise InputError(problem, _SHAPE, report.path, tokens.lines[0], "wrong-kind")
    start = 0
    while start < numeric[0] and np.isfinite(tokens.values[tokens.first[start] : tokens.first[start + 1]]).sum() < 5:
        names = [tokens.raw(tokens.first[start] + i).lower() for i in range(tokens.counts[start])]
        if {"x", "y", "z"} <= set(names) and len(names) >= len(COLUMNS) and names[2:5] != ["x", "y", "z"]:
            report.error(tokens.lines[start], "syntax", "the columns are not in SWC's order", _SHAPE)
        start += 1
    first, counts, lines = tokens.first[start:], tokens.counts[start:], tokens.lines[start:]
    for row in np.flatnonzero(counts < len(COLUMNS)):
        if row == len(counts) - 1 and cut:
            report.error(lines[row], "cut-short", "the file ends in the middle of a row", "copy or export it again")
        else:
            report.error(lines[row], "syntax", f"this row has {counts[row]} fields, not 7", _SHAPE)
    if counts.max() > len(COLUMNS):
        report.warn(lines[counts.argmax()], "extra-columns", "columns past the seventh were left out")
    return first[counts >= len(COLUMNS)], lines[counts >= len(COLUMNS)]


def _numbers(tokens: Tokens, first: np.ndarray, lines: np.ndarray, report: Report) -> np.ndarray:
    if len(first) and len(tokens.values) - first[0] == len(first) * len(COLUMNS):
        table = tokens.values[first[0] :].reshape(-1, len(COLUMNS))
    else:
        table = tokens.values[first[:, None] + np.arange(len(COLUMNS))]
    bad = ~np.isfinite(table)
    for column, limit in ((0, 1e18), (1, 2**31), (6, 1e18)):
        bad[:, column] |= (table[:, column] != np.rint(table[:, column])) | (np.abs(table[:, column]) >= limit)
    for row, column in np.argwhere(bad) if bad.any() else ():
        field, table[row, column] = first[row] + column, np.nan
        if column != 5 or tokens.raw(field).lower() not in ("na", "nan", "none"):
            kind = "a whole number" if column in (0, 1, 6) else "a number"
            report.error(lines[row], "bad-number", f"{COLUMNS[column]} {tokens.shown(field)} is not {kind}", _SHAPE)
    return table


def _whole(tokens: Tokens, values: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Ids too long for a float are read again from their digits."""
    whole = values.astype(np.int64)
    if len(long := np.flatnonzero(values >= 2**53)):
        exact = tokens.keys(fields[long])
        whole[long] = np.where(exact >= 0, exact, whole[long])
    return whole


def _links(
    tokens: Tokens, table: np.ndarray, first: np.ndarray, lines: np.ndarray, report: Report, cut: bool
) -> tuple[np.ndarray, np.ndarray]:
    ids, wanted = _whole(tokens, table[:, 0], first), _whole(tokens, table[:, 6], first + 6)
    for row in np.flatnonzero(ids < 0):
        report.error(lines[row], "bad-number", f"node id {ids[row]} is negative", "number the nodes from 1")
    for again, earlier in repeats(ids):
        problem = f"node id {ids[again]} was used on line {lines[earlier]} already"
        report.error(lines[again], "repeated-id", problem, "give each node its own id")
    parents = rows_of(ids, wanted)
    for row in np.flatnonzero((parents < 0) & (wanted > 0)):
        problem = f"parent {wanted[row]} of node {ids[row]} is not in the file"
        if cut:
            report.error(
                lines[row], "cut-short", f"{problem}, which lacks its last line end", "copy or export it again"
            )
        else:
            report.tolerate(lines[row], "missing-parent", f"{problem}, so the node is a root", "add it, or write -1")
    break_loops(parents, lines, report)
    return ids, parents


def write(neuron: Neuron, path: Path, report: Report) -> None:
    """Micrometres, parents before children, with the neuron's own node ids where they are numbers."""
    neuron = _as_nodes(neuron, report)
    ids = neuron.node_ids if neuron.node_ids.dtype.kind == "i" else np.arange(1, len(neuron.points) + 1)
    parents = np.r_[ids, -1][neuron.parents]
    order = np.argsort(ids) if (parents < ids).all() else depth_first(neuron.parents, -1)[0]
    x, y, z = (numbers(axis[order]) for axis in neuron.points.T)
    radii = numbers(neuron.radii[order], absent="-1")
    rows = join_fields(numbers(ids[order]), numbers(neuron.types[order]), x, y, z, radii, numbers(parents[order]))
    notes = [line for note in neuron.notes for line in note.splitlines()]
    header = "".join(f"# {line}\n" for line in [*notes, "COORDINATE : micrometers"])
    path.write_bytes(header.encode() + to_bytes(rows))


def _as_nodes(neuron: Neuron, report: Report) -> Neuron:
    """The neuron with all that SWC can hold as nodes. Says what it cannot hold."""
    terminals = neuron.terminals
    lost = {
        "terminals": len(terminals) and not terminals.guessed and neuron.linked,
        "type, subtype and region": neuron.type or neuron.subtype or neuron.region,
        "the soma's shape": neuron.soma and neuron.soma.shape != "sphere",
        "node ids that are not numbers": neuron.node_ids.dtype.kind != "i",
    }
    for what in filter(lost.get, lost):
        report.warn(None, f"left-out-{what.split()[0]}", f"SWC has no place for {what}", "write nN to keep all")
    points, parents, radii, types = neuron.points, neuron.parents, neuron.radii, neuron.types
    if not neuron.linked:
        report.warn(None, "inferred-links", "the source has no parent links, so those written are inferred")
        points, parents = np.r_[points, terminals.points], np.r_[parents, terminals.nodes]
        radii, types = np.r_[radii, terminals.diameters / 2], np.r_[types, np.where(terminals.pre, AXON, DENDRITE)]
    if neuron.soma and SOMA not in types:
        parents = np.r_[-1, parents + 1] if not neuron.linked else np.r_[-1, np.where(parents < 0, -1, parents + 1)]
        points, radii, types = np.r_[[neuron.soma.center], points], np.r_[neuron.soma.radius, radii], np.r_[SOMA, types]
    if not len(points):
        raise InputError(f"neuron {neuron.id!r} has no nodes, so SWC cannot hold it", "write nN", report.path)
    if len(points) == len(neuron.points):
        return neuron
    return Neuron(neuron.id, points, parents, radii=radii, types=types, notes=neuron.notes)
