"""Stage 2: bring each neuron's rows together, label it, store its nodes, and send the rest to the spatial blocks."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core.columns import Table, blank, distinct, order_by, size, span, take, xyz, xyz_columns
from nanoatlas.core.errors import Finding, Report
from nanoatlas.core.ids import id_keys
from nanoatlas.core.jit import kernel
from nanoatlas.core.lookup import find_rows
from nanoatlas.core.neuron import Neuron
from nanoatlas.formats.tables.terminals import NeuronMetadataRow
from nanoatlas.macro.atlas import Macro
from nanoatlas.pairing.settings import Layout
from nanoatlas.pipelines.terminals import settle
from nanoatlas.spatial.partition import locate
from nanoatlas.store.encoding import NeuronMetadata, encode_head
from nanoatlas.store.schema import GROUP_TABLES, parent_rows
from nanoatlas.store.shuffle import ShufflePart, collect, spill
from nanoatlas.store.snapshot import Snapshot

_MARKS = 2**24  # up to here, marking the pairs that occur is quicker than sorting them


class Member(NamedTuple):
    number: int
    id: str
    facts: NeuronMetadataRow | None


@dataclass
class Labelled:
    neurons: dict[int, dict[str, Any]]  # catalogue rows, by number
    groups: list[dict[str, int]]
    terminals: list[ShufflePart]
    cable: list[ShufflePart]
    findings: list[Finding]


def label_bucket(
    draft: Snapshot,
    layout: Layout,
    bucket: int,
    members: list[Member],
    parcels: dict[str, list[ShufflePart]],
    tables: list[str],
) -> Labelled:
    """`members` are the bucket's neurons, by number."""
    arrays, report = draft.arrays, Report(", ".join(tables[:1]))
    keys = id_keys([member.id for member in members])
    received = {kind: _by_member(collect(arrays, each), keys) for kind, each in parcels.items()}
    heads = _heads(members, received.pop("heads"))
    nodes = received.pop("nodes") or blank(*GROUP_TABLES["nodes"])
    nodes = take(nodes, order_by(nodes["neuron"]))
    terminals = settle(heads, nodes, received.pop("own"), received.pop("listed"), tables, report)
    cable = segments(nodes, np.array([head["linked"] for head in heads], bool))
    numbers, groups = np.array([member.number for member in members], np.int32), layout.group_of(keys)
    rows = catalogue_rows(draft.macro, heads, nodes, terminals, cable, groups)

    for table in (terminals, cable):
        table["block"] = locate(draft.partition, xyz(table))
    index = {"nodes": nodes, "places": places_of(terminals, cable)}
    stored = []
    for group in layout.groups_in(bucket):
        parts = {name: take(table, groups[table["neuron"]] == group) for name, table in index.items()}
        details = {head["id"]: head["details"] for head, of in zip(heads, groups, strict=True) if of == group}
        refs = {name: arrays.put(part | {"neuron": numbers[part["neuron"]]}) for name, part in parts.items()}
        stored.append(refs | {"details": arrays.put_json({id: each for id, each in details.items() if each})})
    sent = [
        spill(arrays, table | {"neuron": numbers.take(table["neuron"])}, table["block"] // layout.blocks_per_batch)
        for table in (terminals, cable)
    ]
    return Labelled(dict(zip(numbers.tolist(), rows, strict=True)), stored, sent[0], sent[1], report.findings)


def places_of(*tables: Table) -> Table:
    """Each `neuron` and `block` that occur together, in order."""
    neurons, blocks = (np.concatenate([table[name] for table in tables]) for name in ("neuron", "block"))
    width = int(blocks.max(initial=0)) + 1
    cells = neurons.astype(np.int64) * width + blocks
    if (count := int(cells.max(initial=0)) + 1) <= _MARKS:
        marks = np.zeros(count, bool)
        marks[cells] = True
        cells = np.flatnonzero(marks)
    cells = distinct(cells)
    return {"neuron": cells // width, "block": cells % width}


def _by_member(table: Table, keys: np.ndarray) -> Table:
    """The table with the hash of each row's neuron replaced by its place among the members."""
    if table:
        table["neuron"] = find_rows(keys, table.pop("key"))[0].astype(np.int32)
    return table


def _heads(members: list[Member], received: Table) -> list[NeuronMetadata]:
    texts = dict(zip(received["neuron"].tolist(), received["head"].tolist(), strict=True)) if received else {}
    heads, bare = [], encode_head(Neuron(""))
    for place, (_, id, facts) in enumerate(members):
        if place in texts:
            head = json.loads(texts[place])
        else:
            head = encode_head(Neuron(id, soma=facts.soma)) if facts and facts.soma else bare | {"details": {}}
        if facts:
            head |= {name: getattr(facts, name) or head[name] for name in ("type", "subtype", "region")}
        heads.append(head | {"id": id})
    return heads


def segments(nodes: Table, linked: np.ndarray) -> Table:
    """One segment from each node to its parent. A root's has no length, so that a lone node is found too."""
    nodes = take(nodes, linked[nodes["neuron"]])
    (above, first), rows, points = parent_rows(nodes), np.arange(size(nodes), dtype=np.int32), xyz(nodes)
    own = {name: column for name, column in nodes.items() if name not in ("id", "parent")}
    return (
        own
        | xyz_columns(points[above] - points, "d")
        | {"node": rows - first, "up": rows - above}
        | {"parent_diameter": own["diameter"][above], "parent_type": own["type"][above]}
    )


def picometres(offsets: np.ndarray) -> np.ndarray:
    """Lengths as integers, so that their sums do not depend on the order of adding."""
    # Without the view, numpy does not know numba's dtype for its own, and np.add.at is many times slower.
    return _picometres(np.ascontiguousarray(offsets, np.int32)).view(np.int64)


@kernel
def _picometres(offsets: np.ndarray) -> np.ndarray:
    lengths = np.empty(len(offsets), np.int64)
    for i in range(len(offsets)):
        x, y, z = float(offsets[i, 0]), float(offsets[i, 1]), float(offsets[i, 2])
        lengths[i] = np.rint(np.sqrt(x * x + y * y + z * z) * 1000)
    return lengths


def catalogue_rows(
    macro: Macro, heads: list[NeuronMetadata], nodes: Table, terminals: Table, cable: Table, groups: np.ndarray
) -> list[dict[str, Any]]:
    """The tables are sorted by `neuron`, which is a place in `heads`."""
    count, lengths = len(heads), np.zeros(len(heads), np.int64)
    np.add.at(lengths, cable["neuron"], picometres(xyz(cable, "d")))
    kinds = np.bincount(terminals["neuron"] * 2 + terminals["pre"], minlength=2 * count).reshape(-1, 2)
    sums = {"group": groups, "nodes": np.bincount(nodes["neuron"], minlength=count), "cable_pm": lengths}
    sums |= {"post": kinds[:, 0], "pre": kinds[:, 1], "soma_last": np.full(count, -1)}
    roots = np.flatnonzero(cable["node"] == 0)
    sums["soma_last"][cable["neuron"][roots]] = cable["last"][roots]
    return [
        {name: value for name, value in head.items() if name != "details"}
        | {name: int(values[i]) for name, values in sums.items()}
        | {"present": 1, "atlas_region": _region(macro, head, i, nodes if sums["nodes"][i] else terminals)}
        for i, head in enumerate(heads)
    ]


def _region(macro: Macro, head: NeuronMetadata, neuron: int, table: Table) -> str | None:
    """The region at the soma; without one, the region that holds most of the neuron's points."""
    if macro.regions is None:
        return None
    if head["has_soma"]:
        points = np.array([[head["x"], head["y"], head["z"]]])
    else:
        points = np.stack([table[axis][span(table["neuron"], neuron)] for axis in "xyz"], axis=1)
    codes = macro.regions.codes(macro.transform.forward(points))
    return macro.regions.name_of(int(np.bincount(codes[codes > 0], minlength=1).argmax()))
