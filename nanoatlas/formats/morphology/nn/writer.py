"""Writing nN: with just the extensions that the neurons need, or in the paper's core form.

The functions that make lines add the extensions that those need to a set, `used`.
"""

import gzip
import math
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import zstandard

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.ids import id_text
from nanoatlas.core.neuron import AXON, DENDRITE, SIZES, SOMA, Neuron, Soma, Terminals
from nanoatlas.formats.io.text_writer import join_fields, numbers, to_bytes
from nanoatlas.formats.morphology.fields import LARGEST
from nanoatlas.formats.morphology.nn.core_form import to_core
from nanoatlas.formats.morphology.nn.grammar import BARE, EXTENSIONS, VERSION, name_field
from nanoatlas.formats.morphology.nn.trees import Division, divide

_NEEDS_QUOTES = f"^(?i:none|)$|[^{BARE}]"
_GZIP_LEVEL = 6


def write(neurons: Iterable[Neuron], path: Path, report: Report, core: bool = False) -> None:
    """The header names what the whole file uses, so the neurons wait in a temporary file until that is known."""
    used: set[str] = set()
    count = 0
    space = None
    with tempfile.TemporaryFile(dir=path.parent) as body:
        for neuron in neurons:
            space = space or neuron.space
            if neuron.space != space:
                problem = f"neuron {neuron.id!r} is in the space {neuron.space!r}, and those before it in {space!r}"
                raise InputError(problem, "write them to separate files", report.path)
            body.write(_neuron_text(to_core(neuron, report) if core else neuron, used))
            count += 1

        extensions = " ".join(extension for extension in EXTENSIONS if extension in used) or "none"
        header = f"nN {VERSION}\nunits um\nspace {name_field(space or 'specimen')}\nextensions {extensions}\n"
        body.seek(0)
        with open(path, "wb") as file, _compressor(file, path) as output:
            output.write(header.encode())
            shutil.copyfileobj(body, output)
            output.write(f"\neof {count}\n".encode())


def _compressor(file: IO[bytes], path: Path) -> AbstractContextManager[Any]:
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)
    if suffix in (".zst", ".zstd"):
        return zstandard.ZstdCompressor(write_checksum=True).stream_writer(file, closefd=False)
    return nullcontext(file)


def _number_fields(*values: float) -> str:
    fields = ["none" if math.isnan(value) else repr(float(value)).removesuffix(".0") for value in values]
    return " ".join(fields)


def _id_fields(ids: np.ndarray) -> pa.Array:
    text = id_text(ids)
    if ids.dtype.kind == "i" or not pc.any(pc.match_substring_regex(text, _NEEDS_QUOTES)).as_py():
        return text
    return pa.array(map(name_field, text.to_pylist()), pa.string())


def _picked(ids: pa.Array, rows: np.ndarray) -> pa.Array:
    """Return the ids at these rows, with null for -1."""
    return ids.take(pa.array(rows, mask=rows < 0))


def _check_numbers(neuron: Neuron) -> None:
    """What no reader of nN would take is never written."""
    terminals = neuron.terminals
    positions = [neuron.points, terminals.points]
    sizes = [2 * neuron.radii, terminals.diameters, *terminals.sizes.values()]
    if neuron.soma:
        positions.append(np.array(neuron.soma.center))
        sizes.append(np.array(neuron.soma.radius))
    if neuron.soma and neuron.soma.outline is not None:
        positions.append(neuron.soma.outline)

    for values in positions:
        if not (np.abs(values) < LARGEST).all():
            problem = f"neuron {neuron.id!r} has a position that is not a number below {LARGEST:g}"
            raise InputError(problem, "remove or correct it", code="bad-number")
    for values in sizes:
        if ((values < 0) | (values >= LARGEST)).any():
            problem = f"neuron {neuron.id!r} has a size that is not from 0 to {LARGEST:g}"
            raise InputError(problem, "correct it, or give NaN for an unknown one", code="bad-number")


def _neuron_text(neuron: Neuron, used: set[str]) -> bytes:
    _check_numbers(neuron)
    division = divide(neuron)
    tree_count = len(division.trees)
    if tree_count - division.trunk_count != 1:
        used.add("axons")

    # The places that a tree's record names are never forks. Without links, they have no record of their own.
    is_unnamed = (division.node_trees >= 0) & ~division.named_by(division.trees)
    is_fork = is_unnamed & (division.walk.children > 1) if neuron.linked else is_unnamed
    has_record = is_fork | neuron.linked
    node_ids = _id_fields(neuron.node_ids)

    # Every line gets the number of its tree. A stable sort then leaves its record, nodes and terminals in each.
    headings = [_opening_lines(neuron, used), *_tree_lines(neuron, division, is_fork)]
    lines = [
        pa.array(headings),
        _node_lines(neuron, division, node_ids, is_unnamed, is_fork, used),
        _terminal_lines(neuron, division, node_ids, used),
        pa.array([f"dendrites {division.trunk_count}", "end"]),
    ]
    line_trees = [np.arange(-1, tree_count), division.node_trees[has_record], division.terminal_trees, [-1, tree_count]]
    order = np.argsort(np.concatenate(line_trees), kind="stable")
    return b"\n" + to_bytes(pa.concat_arrays(lines).take(order))


def _opening_lines(neuron: Neuron, used: set[str]) -> str:
    names = (neuron.id, neuron.type, neuron.subtype, neuron.region)
    lines = ["neuron " + " ".join(map(name_field, names))]
    for note in neuron.notes:
        lines.append(f"note {name_field(note)}")
        used.add("notes")
    is_guessed = {
        "terminals": neuron.terminals.guessed,
        "contacts": neuron.terminals.potential,
        "compartments": neuron.guessed_types,
    }
    for part, guessed in is_guessed.items():
        if guessed:
            lines.append(f"guessed {part}")
            used.add("guesses")
    return "\n".join(lines + _soma_lines(neuron.soma, used))


def _soma_lines(soma: Soma | None, used: set[str]) -> list[str]:
    if soma is None:
        used.add("no-soma")
        return ["soma none"]
    center = _number_fields(*soma.center)
    if soma.shape != "free":
        return [f"soma {center} {soma.shape} {_number_fields(soma.radius)}"]
    vertices = [] if soma.outline is None else [f"vertex {_number_fields(*point)}" for point in soma.outline]
    return [f"soma {center} free {len(vertices)}", *vertices]


def _tree_lines(neuron: Neuron, division: Division, is_fork: np.ndarray) -> list[str]:
    slots = len(division.trees) + 1  # the first is the soma's
    fork_counts = np.bincount(division.node_trees[is_fork] + 1, minlength=slots)
    terminal_counts = np.bincount(division.terminal_trees + 1, minlength=slots)
    lines = []
    for slot, tree in enumerate(division.trees, 1):
        keyword = "axon" if tree.is_axon else "trunk"
        places = [_number_fields(*neuron.points[row], 2 * neuron.radii[row]) for row in tree.named_rows]
        counts = f"{fork_counts[slot]} {terminal_counts[slot]}"
        lines.append("  ".join([f"{keyword} {name_field(tree.id)}", *places, counts]))
    return lines


def _node_lines(
    neuron: Neuron, division: Division, ids: pa.Array, is_unnamed: np.ndarray, is_fork: np.ndarray, used: set[str]
) -> pa.Array:
    """Return the record of every node of a linked neuron, or of every fork of another, in the order of the walk."""
    children = division.walk.children
    is_tip = (division.node_trees >= 0) & (children == 0) & neuron.linked
    places = np.flatnonzero(is_fork | neuron.linked)
    rows = division.walk.rows[places]
    keywords = pa.array(["point", "fork", "tip"]).take((is_fork + 2 * is_tip)[places])
    fields = [keywords, ids.take(rows), *map(numbers, neuron.points[rows].T), numbers(2 * neuron.radii[rows])]
    if not neuron.linked or not len(rows):
        return join_fields(*fields)

    parents = neuron.parents[rows]
    types = neuron.types[rows]
    usual_types = [AXON if tree.is_axon else DENDRITE for tree in division.trees]
    has_usual_type = types == np.array([*usual_types, SOMA])[division.node_trees]
    parent_fields = pc.fill_null(_picked(ids, parents), "none")
    code_fields = pa.array(types, mask=has_usual_type).cast(pa.string())
    used.add("links")
    if (is_unnamed & (children == 1)).any():
        used.add("points")
    if is_tip.any():
        used.add("tips")
    if not has_usual_type.all():
        used.add("codes")
    if (parents < 0).sum() > 1:
        used.add("fragments")
    return join_fields(*fields, parent_fields, code_fields)


def _terminal_lines(neuron: Neuron, division: Division, node_ids: pa.Array, used: set[str]) -> pa.Array:
    """Return each terminal's record, with its sizes and its connector on further lines."""
    terminals = neuron.terminals
    are_axons = [tree.is_axon for tree in division.trees]
    on_axon = np.array([*are_axons, False])[division.terminal_trees]
    follows_tree = (division.terminal_trees >= 0) & (terminals.pre == on_axon)
    if not follows_tree.all():
        used.add("mixed")
    keywords = pa.array(["post", "pre", "terminal"]).take(np.where(follows_tree, 2, terminals.pre))
    fields = [keywords, _id_fields(terminals.numbered()), *map(numbers, terminals.points.T)]
    fields.append(numbers(terminals.diameters))
    if neuron.linked:
        fields.append(_picked(node_ids, terminals.nodes))
    lines = join_fields(*fields)
    lines = _with_sizes(lines, terminals, used)
    return _with_connectors(lines, terminals, used)


def _with_sizes(lines: pa.Array, terminals: Terminals, used: set[str]) -> pa.Array:
    if not terminals.sizes:
        return lines
    unknown = np.full(len(terminals), np.nan)
    table = np.array([terminals.sizes.get(part, unknown) for part in SIZES])
    has_sizes = ~np.isnan(table).all(axis=0)
    if has_sizes.any():
        used.add("sizes")
    return _with_record_below(lines, join_fields("sizes", *map(numbers, table)), has_sizes)


def _with_connectors(lines: pa.Array, terminals: Terminals, used: set[str]) -> pa.Array:
    has_connector = terminals.has_connector()
    if terminals.connectors is None or not has_connector.any():
        return lines
    used.add("connectors")
    return _with_record_below(lines, join_fields("connector", _id_fields(terminals.connectors)), has_connector)


def _with_record_below(lines: pa.Array, records: pa.Array, marked: np.ndarray) -> pa.Array:
    return pc.if_else(marked, join_fields(lines, records, separator="\n"), lines)
