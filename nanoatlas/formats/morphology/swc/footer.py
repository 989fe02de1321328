"""SWC's synapse footer: comment lines between `#start synapse` and `#end synapse`."""

import re
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.ids import compact_ids, id_text
from nanoatlas.core.neuron import Neuron, Terminals
from nanoatlas.core.units import Scale, to_um
from nanoatlas.formats.io.text import line_at
from nanoatlas.formats.io.text_writer import join_fields, numbers, to_bytes
from nanoatlas.formats.morphology.connectors import connector_terminals
from nanoatlas.formats.morphology.fields import positions, shown, wholes
from nanoatlas.formats.morphology.links import rows_of
from nanoatlas.formats.morphology.swc.header import DIRECTION, Comments

FIELDS = ("connector_id", "x", "y", "z", "treenode_id", "prepost", "label", "partner", "transmitter")
_ABSENT = ("na", "nan", "none", "unknown", "-1", "")
_LABELS = pa.array(["undefined", "soma", "axon", "dendrite", "apical.dendrite"])
_SHAPE = f"a synapse is {' '.join(FIELDS)}"
_FAR_UM = 5


def read_footer(
    comments: Comments, data: bytes, ids: np.ndarray, points: np.ndarray, scale: Scale, swap: bool, report: Report
) -> Terminals:
    """`points` are the nodes in micrometres. A file that says what 0 means is not swapped."""
    path = report.path
    if comments.unclosed is not None:
        problem, remedy = "its synapse footer has no end", "copy it again, or if it is whole add: #end synapse"
        raise InputError(problem, remedy, path, line_at(data, comments.unclosed), "cut-short")
    columns, lines = _columns(comments.footer or [], data, path)
    zero_in = comments.zero == "input" if comments.zero else swap
    meanings = {"0": not zero_in, "1": zero_in, "pre": True, "output": True, "post": False, "input": False}
    pre = [meanings.get(word.lower().removesuffix(".0")) for word in columns["prepost"]]
    if None in pre:
        problem = f"prepost {shown(columns['prepost'][pre.index(None)])} is neither 0 nor 1"
        raise InputError(problem, _SHAPE, path, lines[pre.index(None)], "bad-number")
    wanted = wholes([-1 if id.lower() in _ABSENT else id for id in columns["treenode_id"]], "treenode_id", path, lines)
    nodes = rows_of(ids, wanted)
    for row in np.flatnonzero((nodes < 0) & (wanted >= 0)):
        problem = f"node {wanted[row]} of this synapse is not in the file, so it sits on none"
        report.tolerate(lines[row], "unknown-node", problem, "correct it, or write -1")
    sites = positions(list(zip(*(columns[axis] for axis in "xyz"), strict=True)), path, lines)
    sites = to_um(sites + (comments.offset or 0), scale)
    if not comments.zero:  # else nanoatlas wrote it, on one scale
        sites = _on_scale(sites, nodes, points, report)
    if any(word.lower() not in _ABSENT for name in FIELDS[-2:] for word in columns.get(name, ())):
        report.warn(lines[0], "left-out", "the partners and transmitters of its synapses were left out")
    names = compact_ids(pa.array(columns["connector_id"], pa.string()))
    terminals = connector_terminals(names, sites, np.array(pre, bool), nodes)
    if comments.zero:  # nanoatlas wrote it, and numbered the terminals of each neuron on their own
        terminals.connectors = None
    return terminals


def _columns(footer: list[tuple[int, str]], data: bytes, path: str) -> tuple[dict[str, list[str]], list[int]]:
    offsets = [0, *(offset for offset, _ in footer)]
    lines = list(accumulate((data.count(b"\n", *span) for span in pairwise(offsets)), initial=1))[1:]
    rows, names = [_split(text) for _, text in footer], list(FIELDS)
    if rows and "x" in (heading := [name.lower() for name in rows[0]]):
        rows, lines = rows[1:], lines[1:]
        names = heading if set(FIELDS[:6]) <= set(heading) else names
    needed = max(map(names.index, FIELDS[:6])) + 1
    for row, line in zip(rows, lines, strict=True):
        if len(row) < needed:
            raise InputError(f"this synapse has {len(row)} fields, not 9", _SHAPE, path, line, "syntax")
    return {name: [row[i] if i < len(row) else "" for row in rows] for i, name in enumerate(names)}, lines


def _split(text: str) -> list[str]:
    """By the separators that the nodes may have: blanks, commas, or semicolons with decimal commas."""
    spaced = ";" in text or len(text.replace(", ", ",").split()) >= 6
    return re.findall(r"[^\s;]+", text.lstrip("#").replace(",", "." if spaced else " "))


def _on_scale(sites: np.ndarray, nodes: np.ndarray, points: np.ndarray, report: Report) -> np.ndarray:
    """Some tools rescale the nodes and not the footer, as in the specification's own example."""
    gaps = np.linalg.norm(sites - points[nodes], axis=1)[nodes >= 0]
    if not len(gaps) or np.median(gaps) < max(_FAR_UM, np.linalg.norm(np.ptp(points, axis=0)) / 2):
        return sites
    problem = "its synapses lie far from the nodes that they name, as if in other units, so they were put on those"
    report.warn(None, "synapse-scale", problem, "give both in the same units")
    return np.where(nodes[:, None] < 0, sites, points[nodes])


def footer_bytes(neuron: Neuron, ids: np.ndarray, report: Report) -> bytes:
    """Tips that only stand in for terminals get none. An empty footer says that the neuron has no sites."""
    sites = neuron.terminals
    if sites.guessed:
        return b""
    names = id_text(sites.numbered())
    if pc.any(pc.match_substring_regex(names, r"^$|[^!-~]|[#,;]")).as_py():
        report.warn(
            None, "left-out-ids", "SWC has no place for terminal ids with blanks or signs", "write nN to keep all"
        )
        names = numbers(np.arange(1, len(sites) + 1))
    types = np.r_[neuron.types, 0][sites.nodes]
    labels = _LABELS.take(np.where((types >= 0) & (types < len(_LABELS)), types, 0))
    columns = [
        names,
        *map(numbers, sites.points.T),
        numbers(np.r_[ids, -1][sites.nodes]),
        numbers(1 - sites.pre),
        labels,
    ]
    rows = to_bytes(join_fields("#", *columns, "NA", "NA"))
    return f"# {DIRECTION}\n#start synapse\n# {' '.join(FIELDS)}\n".encode() + rows + b"#end synapse\n"
