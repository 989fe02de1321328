"""One neuron from its nN records."""

from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core import neuron as model
from nanoatlas.core.units import to_um
from nanoatlas.formats.links import break_loops, rows_of
from nanoatlas.formats.nn import grammar as g
from nanoatlas.formats.nn.records import Records


class _Trees(NamedTuple):
    rows: np.ndarray  # their trunk and axon records
    types: np.ndarray  # the type code of their nodes; the last entry is the soma's, for tree -1
    places: list[np.ndarray]  # x, y, z and diameter of the two or three places that each record names

    def of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.rows, rows) - 1


def parse_neuron(records: Records, rows: np.ndarray, nm: int) -> model.Neuron | None:
    """The neuron in these records, which start with its `neuron`; None if they have faults."""
    errors = records.report.errors
    rows = records.check_syntax(rows)
    kinds = records.kinds[rows]

    def between(first: int, last: int) -> np.ndarray:
        return rows[(kinds >= first) & (kinds <= last)]

    frame = rows[kinds <= g.AXON]
    heading = {kind: frame[records.kinds[frame] == kind] for kind in range(g.AXON + 1)}
    nodes, sites = between(g.FORK, g.TIP), between(g.TERMINAL, g.POST)
    id, type, subtype, region = (records.name(rows[0], offset) for offset in range(1, 5))
    if not id and records.whole[rows[0]]:
        records.fault(rows[0], "syntax", "this neuron has no id", "give it one")
    soma = _soma(records, heading[g.SOMA], heading[g.VERTEX], nm)
    trees = _trees(records, rows[0], heading, nodes[records.kinds[nodes] == g.FORK], sites)
    keys = records.id_keys(nodes, "node")
    linked = bool((records.tokens.counts[nodes] > 6).any()) or not len(trees.rows)
    cable = (_linked_cable if linked else _core_cable)(records, trees, nodes, keys)
    terminals = _terminals(records, trees, sites, between(g.SIZES, g.SIZES), keys, cable.pop("anchors"))
    guessed = _guesses(records, heading[g.GUESSED])
    records.uses("notes", heading[g.NOTE])
    notes = tuple(records.name(row, 1) or "" for row in heading[g.NOTE])
    tree_ids = {start: records.name(row, 1) or "" for start, row in zip(cable.pop("starts"), trees.rows, strict=True)}
    if records.report.errors > errors or not records.whole[rows].all():
        return None
    places, site_places = to_um(cable.pop("places"), nm), to_um(terminals.pop("places"), nm)
    sizes = {name: to_um(size, nm) for name, size in terminals.pop("sizes").items()}
    return model.Neuron(
        id or "",
        np.ascontiguousarray(places[:, :3]),
        radii=places[:, 3] / 2,
        soma=soma,
        terminals=model.Terminals(
            site_places[:, :3],
            diameters=site_places[:, 3],
            sizes=sizes,
            guessed="terminals" in guessed,
            potential="contacts" in guessed,
            **terminals,
        ),
        type=type,
        subtype=subtype,
        region=region,
        linked=linked,
        guessed_types="compartments" in guessed,
        notes=notes,
        tree_ids=tree_ids,
        **cable,
    )


def _guesses(records: Records, rows: np.ndarray) -> set[str]:
    records.uses("guesses", rows)
    words = [(records.name(row, 1) or "").lower() for row in rows]
    for row, word in zip(rows, words, strict=True):
        if word not in ("terminals", "contacts", "compartments") and records.whole[row]:
            records.fault(row, "syntax", f"{word!r} is nothing that can be guessed", records.form(row))
    return set(words)


def _soma(records: Records, rows: np.ndarray, vertices: np.ndarray, nm: int) -> model.Soma | None:
    outline = to_um(records.numbers(vertices, 1, "xxx"), nm) if len(vertices) else None
    if not len(rows) or not records.whole[rows[0]]:
        return None
    row, absent = rows[0], records.tokens.counts[rows[0]] == 2
    shape = "" if absent else (records.name(row, 4) or "sphere").lower()
    if outline is not None and shape != "free":
        records.fault(vertices[0], "order", "only a free soma has vertices", "write the shape as: free COUNT")
    if absent:
        records.uses("no-soma", rows)
        if records.name(row, 1) is not None:
            records.fault(row, "syntax", "this soma has 1 field", records.form(row))
        return None
    x, y, z = to_um(records.numbers(rows[:1], 1, "xxx"), nm)[0].tolist()
    scale = records.numbers(rows[:1], 5, "n" if shape == "free" else "d")[0]
    if shape == "free":
        records.check_count(row, scale[0], len(vertices), "vertices")
        radius = np.nan if outline is None else np.linalg.norm(outline - (x, y, z), axis=1).mean()
        return model.Soma((x, y, z), float(radius), shape, outline)
    if shape not in model.SHAPES:
        records.fault(row, "syntax", f"{shape!r} is no shape of a soma", f"use {', '.join(model.SHAPES)} or free")
    return model.Soma((x, y, z), float(to_um(scale, nm)[0]), shape)


def _trees(
    records: Records, start: int, heading: dict[int, np.ndarray], forks: np.ndarray, sites: np.ndarray
) -> _Trees:
    trunks, axons = heading[g.TRUNK], heading[g.AXON]
    for row in heading[g.DENDRITES][1:]:
        records.fault(row, "order", "this neuron has its dendrites record already", g.ORDER)
    for row in heading[g.DENDRITES][:1]:
        records.check_count(row, records.numbers(np.array([row]), 1, "n")[0, 0], len(trunks), "trunks")
    if len(trunks) and not (len(heading[g.DENDRITES]) and heading[g.DENDRITES][0] < trunks[0]):
        records.fault(trunks[0], "order", "this trunk has no dendrites record above it", g.ORDER)
    if len(axons) and len(trunks) and trunks[-1] > axons[0]:
        records.fault(trunks[-1], "order", "a trunk cannot follow an axon", g.ORDER)
    if not len(heading[g.DENDRITES]) and not len(trunks):
        records.fault(start, "order", "this neuron has no dendrites record", "write dendrites 0 after the soma")
    if len(axons) != 1:
        records.uses("axons", axons[1:] if len(axons) else [start])
    numbers = [*records.numbers(trunks, 2, "xxxd" * 2 + "nn"), *records.numbers(axons, 2, "xxxd" * 3 + "nn")]
    order = np.argsort(rows := np.r_[trunks, axons])
    rows, numbers = rows[order], [numbers[i] for i in order]
    records.id_keys(rows, "tree")
    types = np.r_[np.where(records.kinds[rows] == g.AXON, model.AXON, model.DENDRITE), model.SOMA]
    for column, (members, what) in enumerate(((forks, "forks"), (sites, "terminals"))):
        found = np.diff(np.searchsorted(members, rows), append=len(members))
        for row, values, count in zip(rows, numbers, found, strict=True):
            records.check_count(row, values[column - 2], count, what)
    return _Trees(rows, types, [values[:-2].reshape(-1, 4) for values in numbers])


def _references(records: Records, rows: np.ndarray, keys: np.ndarray, what: str) -> np.ndarray:
    """The node that the seventh field of each record names, -1 for none."""
    fields = np.minimum(records.tokens.first[rows] + 6, len(records.tokens.values) - 1)
    given = (records.tokens.counts[rows] > 6) & records.whole[rows] & ~np.isnan(records.tokens.values[fields])
    nodes = np.where(given, rows_of(keys, records.tokens.keys(fields)), -1)
    for i in np.flatnonzero(given & (nodes < 0)):
        problem = f"{what} {records.tokens.shown(fields[i])} is no node of this neuron"
        records.fault(rows[i], "missing-parent", problem, "name a fork, point or tip of the neuron, or write none")
    return nodes


def _linked_cable(records: Records, trees: _Trees, rows: np.ndarray, keys: np.ndarray) -> dict[str, Any]:
    counts, kinds, tree = records.tokens.counts[rows], records.kinds[rows], trees.of(rows)
    places = records.numbers(rows, 2, "xxxd")
    for row in rows[(counts == 6) & (kinds == g.FORK)]:
        records.fault(row, "missing-parent", "this fork has no parent, as the other nodes do", records.form(row))
    parents = _references(records, rows, keys, "parent")
    roots = rows[(parents < 0) & records.whole[rows] & (records.report.errors == 0)]
    break_loops(parents, records.tokens.lines[rows], records.report)
    types, coded = trees.types[tree], counts == 8
    if coded.any():
        types[coded] = np.nan_to_num(records.numbers(rows[coded], 7, "c")[:, 0])
    bounds = np.r_[np.searchsorted(rows, trees.rows), len(rows)].tolist()
    for row, named, start, stop in zip(trees.rows, trees.places, bounds, bounds[1:], strict=False):
        # The record repeats what the nodes say, so a disagreement would be a silent misread.
        own = places[start:stop, :3]
        for place in named[:, :3]:
            at_node = (own[own[:, 0] == place[0]] == place).all(axis=1).any()
            if (
                not at_node
                and records.whole[np.r_[row, rows[start:stop]]].all()
                and not np.isnan(np.r_[own, [place]]).any()
            ):
                records.fault(row, "geometry", "a place in this record is no node of its tree", "correct one of them")
                break
        if "points" not in records.declared:
            records.uses("points", rows[start:stop][kinds[start:stop] == g.POINT][len(named) :])
    records.uses("links", rows)
    records.uses("tips", rows[kinds == g.TIP])
    records.uses("codes", rows[coded])
    records.uses("fragments", roots[1:])
    cable = {"places": places, "parents": parents, "types": types, "node_ids": records.ids(rows, keys)}
    return cable | {"starts": bounds[:-1], "anchors": None}


def _core_cable(records: Records, trees: _Trees, forks: np.ndarray, keys: np.ndarray) -> dict[str, Any]:
    """The forks, then the places of each tree as a chain. Forks and terminals hang from the last, the root."""
    lengths = np.array([len(places) for places in trees.places])
    roots = len(forks) + np.cumsum(lengths) - 1
    starts, tree = roots - lengths + 1, trees.of(forks)
    parents = np.r_[roots[tree], np.arange(len(forks), roots[-1] + 1) - 1]
    parents[starts] = -1
    ids = records.ids(forks, keys)
    spare = np.arange(lengths.sum()) + 1 + keys.max(initial=0)  # nN gives the places no ids, but nodes need them
    return {
        "places": np.concatenate([records.numbers(forks, 2, "xxxd"), *trees.places]),
        "parents": parents,
        "types": np.r_[trees.types[tree], np.repeat(trees.types[:-1], lengths)],
        "node_ids": np.concatenate([ids, spare.astype(ids.dtype)]),
        "starts": starts.tolist(),
        "anchors": np.r_[roots, -1],
    }


def _terminals(
    records: Records, trees: _Trees, rows: np.ndarray, sized: np.ndarray, keys: np.ndarray, anchors: np.ndarray | None
) -> dict[str, Any]:
    kinds, tree = records.kinds[rows], trees.of(rows)
    for row in rows[(kinds == g.TERMINAL) & (tree < 0)][:1]:
        records.fault(row, "order", "this terminal is on no trunk or axon, so its kind is unknown", "write pre or post")
    records.uses("mixed", rows[kinds != g.TERMINAL])
    records.uses("links", rows[records.tokens.counts[rows] == 7])
    records.uses("sizes", sized)
    sizes = {}
    if len(sized) and len(rows):
        table = np.full((len(rows), len(model.SIZES)), np.nan)
        table[np.searchsorted(rows, sized) - 1] = records.numbers(sized, 1, "dddd")
        sizes = {name: size for name, size in zip(model.SIZES, table.T, strict=True) if not np.isnan(size).all()}
    nodes = _references(records, rows, keys if anchors is None else keys[:0], "node")
    return {
        "places": records.numbers(rows, 2, "xxxd"),
        "pre": (kinds == g.PRE) | ((kinds == g.TERMINAL) & (trees.types[tree] == model.AXON)),
        "nodes": nodes if anchors is None else anchors[tree],
        "ids": records.ids(rows, records.id_keys(rows, "terminal")),
        "sizes": sizes,
    }
