"""Reading SWC's synapse footer: the comment lines between `#start synapse` and `#end synapse`.

Other tools put a connector id in the first column, which partners share. nanoatlas does so where it knows partners, and
then says so above the footer. Otherwise its first column only numbers the terminals of one neuron.
"""

import re
from dataclasses import dataclass
from urllib.parse import unquote

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Terminals
from nanoatlas.core.units import Scale, to_um
from nanoatlas.formats.io.text import line_at
from nanoatlas.formats.morphology.connectors import connector_terminals, ids_from_connectors
from nanoatlas.formats.morphology.fields import ids_from_text, positions, shown, wholes
from nanoatlas.formats.morphology.links import repeats, rows_of
from nanoatlas.formats.morphology.swc.header import Comments, FooterRow

FIELDS = ("connector_id", "x", "y", "z", "treenode_id", "prepost", "label", "partner", "transmitter")
TERMINAL_ID = "terminal_id"  # a tenth field, where the connector ids do not give the terminals' own
NO_VALUE = "NA"

_NEEDED_FIELDS = FIELDS[:6]
_ABSENT = ("na", "nan", "none", "unknown", "-1", "")
_SHAPE = f"a synapse is {' '.join(FIELDS)}"
_FIELD = re.compile(r"[^\s;]+")
_FAR_UM = 5


@dataclass
class _Table:
    columns: dict[str, list[str]]
    lines: list[int]


def read_footer(
    comments: Comments, data: bytes, ids: np.ndarray, points: np.ndarray, scale: Scale, swap: bool, report: Report
) -> Terminals:
    """Return the terminals of a footer.

    Args:
        comments: Those of the file.
        data: The whole file, for line numbers.
        ids: The id of each node.
        points: The position of each node in micrometres.
        scale: The file's units.
        swap: Whether 0 means an input, in a file that does not say.
        report: Receives the faults.
    """
    if comments.open_footer is not None:
        line = line_at(data, comments.open_footer)
        remedy = "copy it again, or if it is whole add: #end synapse"
        raise InputError("its synapse footer has no end", remedy, report.path, line, "cut-short")
    table = _table(comments.footer or [], data, report.path)
    by_nanoatlas = comments.zero_means is not None
    zero_is_input = comments.zero_means == "input" if by_nanoatlas else swap
    pre = _are_outputs(table, zero_is_input, report.path)
    nodes = _nodes(table, ids, report)

    rows = list(zip(table.columns["x"], table.columns["y"], table.columns["z"], strict=True))
    places = positions(rows, report.path, table.lines)
    places = to_um(places + (comments.offset or 0), scale)
    if not by_nanoatlas:
        places = _on_scale_of_nodes(places, nodes, points, report)
    _warn_of_left_out(table, report)

    names = table.columns["connector_id"]
    if comments.shared_connectors:
        return _own_terminals(table, Terminals(places, pre, nodes=nodes), report.path)
    if by_nanoatlas:
        return Terminals(places, pre, nodes=nodes, ids=ids_from_connectors(ids_from_text(names)))
    connectors = ids_from_text(["" if name.lower() in _ABSENT else name for name in names])
    return connector_terminals(connectors, places, pre, nodes)


def _table(footer: list[FooterRow], data: bytes, path: str) -> _Table:
    lines = []
    line = 1
    offset = 0
    for footer_row in footer:
        line += data.count(b"\n", offset, footer_row.offset)
        offset = footer_row.offset
        lines.append(line)

    rows = [_split(footer_row.text) for footer_row in footer]
    names = list(FIELDS)
    heading = [name.lower() for name in rows[0]] if rows else []
    if "x" in heading:
        del rows[0], lines[0]
        if set(_NEEDED_FIELDS) <= set(heading):
            names = heading

    needed_width = max(map(names.index, _NEEDED_FIELDS)) + 1
    for row, line in zip(rows, lines, strict=True):
        if len(row) < needed_width:
            raise InputError(f"this synapse has {len(row)} fields, not 9", _SHAPE, path, line, "syntax")
    columns = {}
    for column, name in enumerate(names):
        columns[name] = [row[column] if column < len(row) else "" for row in rows]
    return _Table(columns, lines)


def _split(text: str) -> list[str]:
    """Split a row by the separators that the nodes may have: blanks, commas, or semicolons with decimal commas."""
    words = text.replace(", ", ",").split()
    commas_are_decimal = ";" in text or len(words) >= len(_NEEDED_FIELDS)
    text = text.lstrip("#").replace(",", "." if commas_are_decimal else " ")
    return _FIELD.findall(text)


def _are_outputs(table: _Table, zero_is_input: bool, path: str) -> np.ndarray:
    meanings = {"0": not zero_is_input, "1": zero_is_input, "pre": True, "output": True, "post": False, "input": False}
    outputs = []
    for word, line in zip(table.columns["prepost"], table.lines, strict=True):
        is_output = meanings.get(word.lower().removesuffix(".0"))
        if is_output is None:
            raise InputError(f"prepost {shown(word)} is neither 0 nor 1", _SHAPE, path, line, "bad-number")
        outputs.append(is_output)
    return np.array(outputs, bool)


def _nodes(table: _Table, ids: np.ndarray, report: Report) -> np.ndarray:
    """Return the row of the node that each synapse names, or -1."""
    stated = [-1 if id.lower() in _ABSENT else id for id in table.columns["treenode_id"]]
    wanted = wholes(stated, "treenode_id", report.path, table.lines)
    nodes = rows_of(ids, wanted)
    for row in np.flatnonzero((nodes < 0) & (wanted >= 0)):
        problem = f"node {wanted[row]} of this synapse is not in the file, so it sits on none"
        report.tolerate(table.lines[row], "unknown-node", problem, "correct it, or write -1")
    return nodes


def _on_scale_of_nodes(places: np.ndarray, nodes: np.ndarray, points: np.ndarray, report: Report) -> np.ndarray:
    """Some tools rescale the nodes and not the footer, as in the specification's own example."""
    on_node = nodes >= 0
    if not on_node.any():
        return places
    gaps = np.linalg.norm(places - points[nodes], axis=1)[on_node]
    half_extent = np.linalg.norm(np.ptp(points, axis=0)) / 2
    if np.median(gaps) < max(_FAR_UM, half_extent):
        return places
    problem = "its synapses lie far from the nodes that they name, as if in other units, so they were put on those"
    report.warn(None, "synapse-scale", problem, "give both in the same units")
    return np.where(on_node[:, None], points[nodes], places)


def _warn_of_left_out(table: _Table, report: Report) -> None:
    words = table.columns.get("partner", []) + table.columns.get("transmitter", [])
    if any(word.lower() not in _ABSENT for word in words):
        problem = "the partners and transmitters that its synapses name were left out; connector ids are kept"
        report.warn(table.lines[0], "left-out", problem)


def _own_terminals(table: _Table, terminals: Terminals, path: str) -> Terminals:
    """Give terminals the connectors and ids of a footer that nanoatlas wrote, where signs are escaped as in URLs."""
    names = table.columns["connector_id"]
    terminals.connectors = ids_from_text(["" if name == NO_VALUE else unquote(name) for name in names])
    if TERMINAL_ID in table.columns:
        terminals.ids = ids_from_text([unquote(name) for name in table.columns[TERMINAL_ID]])
    elif terminals.has_connector().all():
        terminals.ids = ids_from_connectors(terminals.connectors)
    for row, _ in repeats(terminals.numbered()):
        problem = f"terminal id {terminals.numbered()[row]} was used already"
        raise InputError(problem, "give each terminal its own id", path, table.lines[row], "repeated-id")
    return terminals
