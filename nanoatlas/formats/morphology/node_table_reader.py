"""Reading node tables: a row for each node, with its id, its parent's id, its position and perhaps its neuron."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.ids import TEXT
from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA, Neuron
from nanoatlas.core.units import MICROMETRES, NANOMETRES, Scale, to_um
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.morphology.fields import LARGEST, NUMBER_TOO_LARGE, declared, ids_from_text, known, no_neuron
from nanoatlas.formats.morphology.links import NodeList, link_nodes
from nanoatlas.formats.morphology.node_columns import WANTED, LengthColumn, NodeColumns, find_node_columns
from nanoatlas.formats.morphology.sanity import check_size
from nanoatlas.formats.tables.ids import (
    as_text,
    common_ids,
    ids_to_numpy,
    read_neuron_ids,
    read_optional_ids,
    read_required_ids,
    refuse_empty,
)
from nanoatlas.formats.tables.reader import header_names, read_rows
from nanoatlas.formats.tables.rows import Rows

_TYPE_BY_WORD = {"soma": SOMA, "axon": AXON, "dendrite": DENDRITE, "basal": DENDRITE, "apical": APICAL}


@dataclass
class _Layout:
    columns: NodeColumns
    scale: Scale  # for the columns whose names state no unit
    units_are_assumed: bool
    stem: str  # the neuron's id, in a table without a column for that


def _is_header(names: list[str]) -> bool:
    return find_node_columns(names) is not None


def _batches(source: Source, report: Report) -> Iterator[Rows]:
    return read_rows(source, _is_header, WANTED, report)


def is_node_table(source: Source) -> bool:
    return header_names(source, _is_header) is not None


def first_neuron_id(source: Source) -> str:
    """Return the id of a node table's first neuron."""
    report = Report(source.name)
    rows = next(_batches(source, report), None)
    if rows is None:
        return source.stem
    return str(_neuron_ids(rows, _layout(rows, source, None, report))[0].as_py())


def read(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    """Rows may come in any order. A neuron is held only until its last row has been read."""
    batches = _batches(source, report)
    opening = _opening_batches(batches, source)
    layout = _layout(opening[0], source, units, report)
    last_batches = _last_batches(source, layout) if len(opening) > 1 else {}
    held: dict[str, list[NodeList]] = {}
    for number, rows in enumerate(chain(opening, batches)):
        for id, nodes in _nodes_by_neuron(rows, layout):
            held.setdefault(id, []).append(nodes)
            if last_batches.get(id, 0) <= number:
                neuron = _neuron(id, held.pop(id), layout, report)
                if neuron:
                    yield neuron


def _opening_batches(batches: Iterator[Rows], source: Source) -> list[Rows]:
    """Return the first two batches, which show whether there is more than one."""
    try:
        opening = list(islice(batches, 2))
    except InputError as error:
        if error.code != "columns" or is_node_table(source):
            raise
        remedy = f"give site tables with --terminals; a table of nodes needs {WANTED}"
        raise InputError(f"is not a neuron file: it {error.problem}", remedy, source.name, code="wrong-kind") from error
    if not opening:
        raise no_neuron("has the columns of a node table, but no rows", source.name)
    return opening


def _last_batches(source: Source, layout: _Layout) -> dict[str, int]:
    """Return the number of the last batch that has rows of each neuron."""
    last_batches = {}
    for number, rows in enumerate(_batches(source, Report(source.name))):
        ids = as_text(pc.unique(_neuron_ids(rows, layout))).to_pylist()
        last_batches.update(dict.fromkeys(ids, number))
    return last_batches


def _layout(rows: Rows, source: Source, units: Scale | None, report: Report) -> _Layout:
    columns = find_node_columns(rows.names)
    assert columns is not None
    x = columns.position[0]
    own_scale = (x.nm, x.nm, x.nm) if x.nm else rows.dialect.stated_units
    if own_scale:
        return _Layout(columns, declared(own_scale, units, report), False, source.stem)
    if units or columns.is_from_catmaid:
        return _Layout(columns, units or NANOMETRES, False, source.stem)
    counts_voxels = x.in_voxels or columns.is_from_neuprint
    if counts_voxels:
        problem = "its positions count voxels of a size that it does not state, and were read as micrometres"
        report.warn(None, "implausible-units", problem, "give the voxel size with --units, such as 8nm")
    return _Layout(columns, MICROMETRES, not counts_voxels, source.stem)


def _neuron_ids(rows: Rows, layout: _Layout) -> pa.Array:
    if not layout.columns.neuron:
        return pa.repeat(layout.stem, len(rows))
    cells = rows.cells(layout.columns.neuron)
    ids = read_neuron_ids(cells)
    refuse_empty(cells, ids)
    return ids


def _node_ids(rows: Rows, columns: NodeColumns) -> list[np.ndarray]:
    """Return the ids of the nodes and of their parents, both as int64 or both as text."""
    ids = read_required_ids(rows.cells(columns.node))
    parent_ids = read_optional_ids(rows.cells(columns.parent))
    return [ids_to_numpy(column) for column in common_ids([ids, parent_ids])]


def _lengths(rows: Rows, column: LengthColumn, usual_nm: float, optional: bool = False) -> np.ndarray:
    values = rows.numbers(column.name, optional)
    rows.refuse(np.abs(values) >= LARGEST, column.name, NUMBER_TOO_LARGE, "correct it")
    return to_um(values, column.nm or usual_nm)


def _radii(rows: Rows, layout: _Layout) -> np.ndarray:
    columns = layout.columns
    if columns.radius:
        return known(_lengths(rows, columns.radius, layout.scale[0], optional=True))
    if columns.diameter:
        return known(_lengths(rows, columns.diameter, layout.scale[0], optional=True)) / 2
    return np.full(len(rows), np.nan)


def _type_code(word: str) -> int:
    """Return the SWC type that a cell gives as a number or a word, or 0."""
    word = word.lower().removesuffix(".0")
    digits = word.removeprefix("-")
    if digits.isdecimal() and len(digits) < 10:
        return int(word)
    first_word = word.replace("_", " ").partition(" ")[0]
    return _TYPE_BY_WORD.get(first_word, 0)


def _types(rows: Rows, columns: NodeColumns) -> np.ndarray:
    """Return the types of the first column that gives any."""
    for column in columns.types:
        words = pc.dictionary_encode(rows.text(column))
        codes = np.array([_type_code(word) for word in words.dictionary.to_pylist()], np.int32)
        if codes.any():
            return codes[words.indices.to_numpy()]
    return np.zeros(len(rows), np.int32)


def _nodes_by_neuron(rows: Rows, layout: _Layout) -> Iterator[tuple[str, NodeList]]:
    ids, parent_ids = _node_ids(rows, layout.columns)
    axes = zip(layout.columns.position, layout.scale, strict=True)
    points = np.column_stack([_lengths(rows, column, nm) for column, nm in axes])
    nodes = NodeList(ids, parent_ids, points, _radii(rows, layout), _types(rows, layout.columns), rows.lines)

    neurons = pc.dictionary_encode(_neuron_ids(rows, layout))
    numbers = neurons.indices.to_numpy()
    order = np.argsort(numbers, kind="stable")
    stops = np.cumsum(np.bincount(numbers))
    for id, own_rows in zip(as_text(neurons.dictionary).to_pylist(), np.split(order, stops[:-1]), strict=True):
        yield id, nodes.only(own_rows)


def _joined(parts: list[NodeList]) -> NodeList:
    """Join the rows of several batches. The ids are text only if this neuron's own need it."""
    has_text = any(part.ids.dtype == TEXT for part in parts)
    for part in parts:
        if has_text and part.ids.dtype != TEXT:
            part.ids = part.ids.astype(TEXT)
            part.parent_ids = np.where(part.parent_ids < 0, "", part.parent_ids.astype(TEXT))
    columns = {}
    for column in fields(NodeList):
        columns[column.name] = np.concatenate([getattr(part, column.name) for part in parts])
    nodes = NodeList(**columns)
    if has_text:
        both = ids_from_text(nodes.ids.tolist() + nodes.parent_ids.tolist())
        nodes.ids, nodes.parent_ids = np.split(both, 2)
    return nodes


def _neuron(id: str, parts: list[NodeList], layout: _Layout, report: Report) -> Neuron | None:
    errors_before = report.errors
    nodes, parents = link_nodes(_joined(parts), report)
    if report.errors > errors_before:
        return None
    neuron = Neuron(id, nodes.points, parents, radii=nodes.radii, types=nodes.types, node_ids=nodes.ids)
    if layout.units_are_assumed:
        check_size(neuron, report)
    return neuron
