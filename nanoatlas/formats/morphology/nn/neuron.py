"""One neuron from its nN records. `nm` is the number of nanometres in the file's unit."""

import numpy as np

from nanoatlas.core.neuron import AXON, SHAPES, SIZES, SOMA, Neuron, Soma, Terminals
from nanoatlas.core.neuron_parts import NO_CONNECTOR
from nanoatlas.core.units import to_um
from nanoatlas.formats.morphology.nn import grammar
from nanoatlas.formats.morphology.nn.cable import read_cable
from nanoatlas.formats.morphology.nn.outline import Outline, Trees, read_outline, read_trees
from nanoatlas.formats.morphology.nn.records import COUNT, POSITION, SIZE, Records

_GUESSES = ("terminals", "contacts", "compartments")
_SHAPE_FIELD = 4  # of a soma
_SCALE_FIELD = 5


def parse_neuron(records: Records, start: int, stop: int, nm: float) -> Neuron | None:
    """Return the neuron in these records, which start with its `neuron`, or None if they have faults."""
    errors_before = records.report.errors
    outline = read_outline(records, start, stop)
    id, cell_type, subtype, region = (records.name(start, offset) for offset in range(1, 5))
    if not id and records.whole[start]:
        records.fault(start, "syntax", "this neuron has no id", "give it one")
    soma = _soma(records, outline, nm)
    trees = read_trees(records, outline)
    terminals = _terminals(records, outline, trees, nm)
    cable = read_cable(records, outline, trees)
    guesses = _guesses(records, outline.guesses)
    records.uses("notes", outline.notes)
    notes = tuple(records.name(row, 1) or "" for row in outline.notes)
    tree_ids = [records.name(row, grammar.ID_FIELD) or "" for row in trees.rows]
    if records.report.errors > errors_before or not records.whole[start:stop].all():
        return None

    terminals.nodes = cable.terminal_nodes
    terminals.guessed = "terminals" in guesses
    terminals.potential = "contacts" in guesses
    places = to_um(cable.places, nm)
    return Neuron(
        id or "",
        np.ascontiguousarray(places[:, :3]),
        cable.parents,
        radii=places[:, 3] / 2,
        types=cable.types,
        node_ids=cable.ids,
        soma=soma,
        terminals=terminals,
        type=cell_type,
        subtype=subtype,
        region=region,
        linked=cable.linked,
        guessed_types="compartments" in guesses,
        notes=notes,
        tree_ids=dict(zip(cable.tree_starts, tree_ids, strict=True)),
    )


def _guesses(records: Records, rows: np.ndarray) -> set[str]:
    records.uses("guesses", rows)
    words = set()
    for row in rows:
        word = (records.name(row, 1) or "").lower()
        if word not in _GUESSES and records.whole[row]:
            records.fault(row, "syntax", f"{word!r} is nothing that can be guessed", records.form(row))
        words.add(word)
    return words


def _soma(records: Records, outline: Outline, nm: float) -> Soma | None:
    surface = None
    if len(outline.vertices):
        surface = to_um(records.numbers(outline.vertices, 1, POSITION), nm)
    if not len(outline.somata) or not records.whole[outline.somata[0]]:
        return None
    row = outline.somata[0]
    is_absent = records.tokens.counts[row] == 2
    shape = "" if is_absent else (records.name(row, _SHAPE_FIELD) or "sphere").lower()
    if surface is not None and shape != "free":
        records.fault(outline.vertices[0], "order", "only a free soma has vertices", "write the shape as: free COUNT")
    if is_absent:
        records.uses("no-soma", outline.somata)
        if records.name(row, 1) is not None:
            records.fault(row, "syntax", "this soma has 1 field", records.form(row))
        return None

    position = records.numbers(outline.somata[:1], 1, POSITION)
    x, y, z = to_um(position, nm)[0].tolist()
    center = (x, y, z)
    if shape == "free":
        records.check_count(row, records.number(row, _SCALE_FIELD, COUNT), len(outline.vertices), "vertices")
        radius = np.nan if surface is None else np.linalg.norm(surface - center, axis=1).mean()
        return Soma(center, float(radius), shape, surface)
    scale = np.array(records.number(row, _SCALE_FIELD, SIZE))
    if shape not in SHAPES:
        records.fault(row, "syntax", f"{shape!r} is no shape of a soma", f"use {', '.join(SHAPES)} or free")
    return Soma(center, to_um(scale, nm).item(), shape)


def _terminals(records: Records, outline: Outline, trees: Trees, nm: float) -> Terminals:
    """Return the terminals, so far without the nodes that they sit on."""
    rows = outline.terminals
    kinds = records.kinds.take(rows)
    tree_types = trees.spread(trees.types, rows)
    follows_tree = kinds == grammar.TERMINAL
    without_kind = rows[follows_tree & (tree_types == SOMA)]
    if len(without_kind):
        problem = "this terminal is on no trunk or axon, so its kind is unknown"
        records.fault(without_kind[0], "order", problem, "write pre or post")
    records.uses("mixed", rows[~follows_tree])
    if "links" not in records.declared:
        records.uses("links", rows[records.tokens.counts[rows] == grammar.LINK_FIELD + 1])

    keys = records.fields.ids.take(rows)
    records.check_distinct(rows, keys, "terminal")
    sizes = _sizes(records, outline, nm)
    places = to_um(records.places(rows), nm)
    return Terminals(
        places[:, :3],
        (kinds == grammar.PRE) | (follows_tree & (tree_types == AXON)),
        diameters=places[:, 3],
        ids=records.ids(rows, keys),
        sizes=sizes,
        connectors=_connectors(records, outline),
    )


def _terminal_above(outline: Outline, rows: np.ndarray) -> np.ndarray:
    return np.searchsorted(outline.terminals, rows) - 1


def _sizes(records: Records, outline: Outline, nm: float) -> dict[str, np.ndarray]:
    records.uses("sizes", outline.sizes)
    if not len(outline.sizes) or not len(outline.terminals):
        return {}
    table = np.full((len(outline.terminals), len(SIZES)), np.nan)
    table[_terminal_above(outline, outline.sizes)] = records.numbers(outline.sizes, 1, (SIZE,) * len(SIZES))
    sizes = {}
    for part, column in zip(SIZES, table.T, strict=True):
        if not np.isnan(column).all():
            sizes[part] = to_um(column, nm)
    return sizes


def _connectors(records: Records, outline: Outline) -> np.ndarray | None:
    rows = outline.connectors
    records.uses("connectors", rows)
    if not len(rows) or not len(outline.terminals):
        return None
    ids = records.ids(rows, records.id_keys(rows))
    none = NO_CONNECTOR if ids.dtype.kind == "i" else ""
    connectors = np.full(len(outline.terminals), none, ids.dtype)
    connectors[_terminal_above(outline, rows)] = ids
    return connectors
