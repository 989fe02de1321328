"""One neuron from its nN records."""

from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core import neuron as model
from nanoatlas.core.jit import kernel
from nanoatlas.core.units import to_um
from nanoatlas.formats.morphology.links import break_loops
from nanoatlas.formats.morphology.nn import grammar as g
from nanoatlas.formats.morphology.nn.fields import ABSENT
from nanoatlas.formats.morphology.nn.records import Records


class _Trees(NamedTuple):
    rows: np.ndarray  # their trunk and axon records
    types: np.ndarray  # the type code of the soma's nodes, then of each tree's
    places: list[np.ndarray]  # x, y, z and diameter of the two or three places that each record names

    def bounds(self, rows: np.ndarray) -> np.ndarray:
        """Where the soma's part of these records begins, where each tree's does, and where the last ends."""
        bounds = np.zeros(len(self.rows) + 2, np.int64)
        bounds[1:-1], bounds[-1] = rows.searchsorted(self.rows), len(rows)
        return bounds

    def spread(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A value for the soma and one for each tree, as a value for each record."""
        bounds = self.bounds(rows)
        return values.repeat(bounds[1:] - bounds[:-1])


def parse_neuron(records: Records, start: int, stop: int, nm: int) -> model.Neuron | None:
    """The neuron in these records, which start with its `neuron`; None if they have faults."""
    errors = records.report.errors
    rows, kinds = records.check_syntax(start, stop)
    frame = rows[kinds <= g.AXON]
    frame_kinds = records.kinds.take(frame)
    heading = {kind: frame[frame_kinds == kind] for kind in range(g.AXON + 1)}
    nodes, sites = rows[(kinds >= g.FORK) & (kinds <= g.TIP)], rows[(kinds >= g.TERMINAL) & (kinds <= g.POST)]
    id, type, subtype, region = (records.name(start, offset) for offset in range(1, 5))
    if not id and records.whole[start]:
        records.fault(start, "syntax", "this neuron has no id", "give it one")
    soma = _soma(records, heading[g.SOMA], heading[g.VERTEX], nm)
    trees = _trees(records, start, heading, rows[kinds == g.FORK], sites)
    keys = records.fields.ids.take(nodes)
    linked = bool((records.tokens.counts.take(nodes) > 6).any()) or not len(trees.rows)
    referred = _references(records, nodes, keys, np.concatenate([nodes, sites]), linked)
    terminals = _terminals(records, trees, sites, rows[kinds == g.SIZES])
    if linked:
        cable, terminals["nodes"] = (
            _linked_cable(records, trees, nodes, keys, referred[: len(nodes)]),
            referred[len(nodes) :],
        )
    else:
        cable = _core_cable(records, trees, nodes, keys)
        terminals["nodes"] = trees.spread(cable.pop("anchors"), sites)
    guessed = _guesses(records, heading[g.GUESSED])
    records.uses("notes", heading[g.NOTE])
    notes = tuple(records.name(row, 1) or "" for row in heading[g.NOTE])
    tree_ids = {first: records.name(row, 1) or "" for first, row in zip(cable.pop("starts"), trees.rows, strict=True)}
    if records.report.errors > errors or not records.whole[start:stop].all():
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
    order = (rows := np.concatenate([trunks, axons])).argsort()
    rows, numbers = rows[order], [numbers[i] for i in order]
    records.check_tree_ids(rows)
    types = [model.SOMA, *(model.AXON if kind == g.AXON else model.DENDRITE for kind in records.kinds[rows].tolist())]
    trees = _Trees(rows, np.array(types, np.int32), [values[:-2].reshape(-1, 4) for values in numbers])
    for column, (members, what) in enumerate(((forks, "forks"), (sites, "terminals"))):
        bounds = trees.bounds(members).tolist()
        for row, values, first, stop in zip(rows.tolist(), numbers, bounds[1:], bounds[2:], strict=False):
            records.check_count(row, values[column - 2], stop - first, what)
    return trees


def _references(records: Records, nodes: np.ndarray, keys: np.ndarray, rows: np.ndarray, linked: bool) -> np.ndarray:
    """The node that the seventh field of each of `rows` names, -1 for none."""
    wanted = records.fields.references.take(rows)
    found = records.find(nodes, keys, wanted, "node")
    for row in rows[((found < 0) | (not linked)) & (wanted != ABSENT)]:
        problem = f"{records.tokens.shown(records.tokens.first[row] + 6)} is no node of this neuron"
        records.fault(row, "missing-parent", problem, "name a linked fork, point or tip of the neuron, or write none")
    return found


def _linked_cable(
    records: Records, trees: _Trees, rows: np.ndarray, keys: np.ndarray, parents: np.ndarray
) -> dict[str, Any]:
    counts, kinds, places = records.tokens.counts.take(rows), records.kinds.take(rows), records.places(rows)
    for row in rows[(counts == 6) & (kinds == g.FORK)]:
        records.fault(row, "missing-parent", "this fork has no parent, as the other nodes do", records.form(row))
    roots = rows[parents < 0] if records.report.errors == 0 else rows[:0]
    break_loops(parents, records.tokens.lines.take(rows), records.report)
    types, coded = trees.spread(trees.types, rows), (counts == 8).nonzero()[0]
    if len(coded):
        codes = records.numbers(rows[coded], 7, "c")[:, 0]
        types[coded] = np.where(np.isnan(codes), 0, codes)
    bounds = trees.bounds(rows).tolist()[1:]
    for row, named, start, stop in zip(trees.rows, trees.places, bounds, bounds[1:], strict=False):
        # The record repeats what the nodes say, so a disagreement would be a silent misread.
        if _strays(named, places[start:stop]) and records.whole[row] and records.fields.sound[rows[start:stop]].all():
            records.fault(row, "geometry", "a place in this record is no node of its tree", "correct one of them")
        if "points" not in records.declared:
            records.uses("points", rows[start:stop][kinds[start:stop] == g.POINT][len(named) :])
    records.uses("links", rows)
    records.uses("tips", rows[kinds == g.TIP])
    records.uses("codes", rows[coded])
    records.uses("fragments", roots[1:])
    return {
        "places": places,
        "parents": parents,
        "types": types,
        "node_ids": records.ids(rows, keys),
        "starts": bounds[:-1],
    }


@kernel
def _strays(named: np.ndarray, places: np.ndarray) -> bool:
    """Whether a named position is none of `places`. One with a bad number has been reported already."""
    for i in range(len(named)):
        x, y, z, row = named[i, 0], named[i, 1], named[i, 2], 0
        while row < len(places) and not (places[row, 0] == x and places[row, 1] == y and places[row, 2] == z):
            row += 1
        if row == len(places) and not np.isnan(x + y + z):
            return True
    return False


def _core_cable(records: Records, trees: _Trees, forks: np.ndarray, keys: np.ndarray) -> dict[str, Any]:
    """The forks, then the places of each tree as a chain. Forks and terminals hang from the last, the root."""
    lengths = np.array([len(places) for places in trees.places])
    roots = len(forks) + np.cumsum(lengths) - 1
    starts, anchors = roots - lengths + 1, np.concatenate([[-1], roots])
    parents = np.concatenate([trees.spread(anchors, forks), np.arange(len(forks), roots[-1] + 1) - 1])
    parents[starts] = -1
    ids = records.ids(forks, keys)
    spare = np.arange(lengths.sum()) + 1 + keys.max(initial=0)  # nN gives the places no ids, but nodes need them
    return {
        "places": np.concatenate([records.places(forks), *trees.places]),
        "parents": parents,
        "types": np.concatenate([trees.spread(trees.types, forks), trees.types[1:].repeat(lengths)]),
        "node_ids": np.concatenate([ids, spare.astype(ids.dtype)]),
        "starts": starts.tolist(),
        "anchors": anchors,
    }


def _terminals(records: Records, trees: _Trees, rows: np.ndarray, sized: np.ndarray) -> dict[str, Any]:
    kinds, types, keys = records.kinds.take(rows), trees.spread(trees.types, rows), records.fields.ids.take(rows)
    usual = kinds == g.TERMINAL
    for row in rows[usual & (types == model.SOMA)][:1]:
        records.fault(row, "order", "this terminal is on no trunk or axon, so its kind is unknown", "write pre or post")
    records.uses("mixed", rows[~usual])
    if "links" not in records.declared:
        records.uses("links", rows[records.tokens.counts[rows] == 7])
    records.uses("sizes", sized)
    records.find(rows, keys, keys[:0], "terminal")
    sizes = {}
    if len(sized) and len(rows):
        table = np.full((len(rows), len(model.SIZES)), np.nan)
        table[np.searchsorted(rows, sized) - 1] = records.numbers(sized, 1, "dddd")
        sizes = {name: size for name, size in zip(model.SIZES, table.T, strict=True) if not np.isnan(size).all()}
    pre = (kinds == g.PRE) | (usual & (types == model.AXON))
    return {"places": records.places(rows), "pre": pre, "ids": records.ids(rows, keys), "sizes": sizes}
