"""Between a Neuron and the store's tables of whole nanometres."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, concat, distinct, order_by, size, span, take, xyz, xyz_columns
from nanoatlas.core.ids import TEXT
from nanoatlas.core.neuron import SIZES, Neuron, Soma, Terminals
from nanoatlas.core.topology import walk
from nanoatlas.core.units import size_to_nm, size_to_um, to_nm
from nanoatlas.store.schema import GUESSED, POTENTIAL, TERMINAL
from nanoatlas.store.snapshot import Snapshot

NeuronMetadata = dict[str, Any]
"""What a neuron has beside nodes and terminals: fields of its catalogue row, and its `details`."""

_BATCH_TERMINALS = 2**21


def encode_head(neuron: Neuron, path: object = None) -> NeuronMetadata:
    soma = neuron.soma
    x, y, z = to_nm(np.array(soma.center if soma else (0, 0, 0)), path).tolist()
    head: NeuronMetadata = {
        "type": neuron.type,
        "subtype": neuron.subtype,
        "region": neuron.region,
        "linked": int(neuron.linked),
    }
    head |= {"has_soma": int(bool(soma)), "x": x, "y": y, "z": z, "shape": soma and soma.shape}
    head["diameter"] = int(size_to_nm(np.array(2 * soma.radius if soma else np.nan), path))
    outline = to_nm(soma.outline, path).tolist() if soma and soma.outline is not None else None
    details = {"notes": list(neuron.notes), "guessed_types": neuron.guessed_types, "outline": outline}
    return head | {"details": {key: value for key, value in details.items() if value}}


def encode_sites(points: np.ndarray, columns: dict[str, Any], path: object = None) -> Table:
    """Sites in micrometres as a table. `columns` has pre, and may have diameter, id and any of SIZES."""
    table = xyz_columns(to_nm(points, path)) | {"pre": columns["pre"]} | encode_ids(columns.get("id"), len(points))
    table["diameter"] = size_to_nm(columns.get("diameter", np.full(len(points), np.nan)), path)
    return table | {name: to_nm(np.nan_to_num(columns[name]), path) for name in SIZES if name in columns}


def encode_ids(ids: np.ndarray | None, count: int) -> Table:
    """Terminal ids as the column id, or as name where they are not numbers from 0. No id is -1."""
    if ids is not None and ids.dtype.kind == "i" and ids.min(initial=0) >= 0:
        return {"id": ids}
    return {"id": np.full(count, -1, np.int32)} | ({} if ids is None else {"name": ids.astype(TEXT)})


def encode(neuron: Neuron, path: object = None) -> tuple[NeuronMetadata, Table, Table]:
    """The head, the nodes in depth-first order from the soma, and the sites."""
    head, tree, sites = encode_head(neuron, path), walk(neuron), neuron.terminals
    ids, places = neuron.node_ids[tree.rows], tree.places
    if ids.dtype.kind != "i":
        head["details"]["node_ids"], ids = ids.tolist(), np.zeros(len(ids), np.int64)
    if neuron.tree_ids:
        head["details"]["tree_ids"] = [[int(places[row]), id] for row, id in neuron.tree_ids.items()]
    nodes = xyz_columns(to_nm(neuron.points[tree.rows], path))
    nodes |= {"parent": tree.parents.astype(np.int32), "last": tree.last.astype(np.int32), "id": ids}
    nodes |= {"diameter": size_to_nm(2 * neuron.radii[tree.rows], path), "type": neuron.types[tree.rows]}
    table = encode_sites(
        sites.points, {"pre": sites.pre, "diameter": sites.diameters, "id": sites.ids} | sites.sizes, path
    )
    table |= {
        "node": places[sites.nodes].astype(np.int32),
        "flags": np.full(len(sites), GUESSED * sites.guessed + POTENTIAL * sites.potential, np.int32),
    }
    return head, nodes, table


def load_terminals(snapshot: Snapshot, numbers: np.ndarray) -> Table:
    """The terminals of these neurons, by neuron and id, with the column `pre`. Reads only their blocks."""
    wanted = np.zeros(len(snapshot.catalogue), bool)
    wanted[numbers] = True
    places = [snapshot.group("places", group) for group in distinct(snapshot.catalogue.numbers["group"][numbers])]
    parts = [{name: np.zeros(0, np.int32) for name in TERMINAL} | {"pre": np.zeros(0, bool)}]
    for block in distinct(np.concatenate([[], *(each["block"][wanted[each["neuron"]]] for each in places)])).astype(
        int
    ):
        for side in ("pre", "post"):
            table = snapshot.block(side, block)
            table = take(table, wanted[table["neuron"]])
            parts.append(table | {"pre": np.full(size(table), side == "pre")})
    table = concat(parts)
    return take(table, order_by(table["neuron"], table["id"]))


def load_neurons(snapshot: Snapshot, numbers: np.ndarray, terminals: bool = True) -> Iterator[Neuron]:
    """These neurons, group by group, in bounded memory. Without `terminals` no block is read."""
    rows = snapshot.catalogue.numbers
    numbers = numbers[order_by(rows["group"][numbers])]
    load = np.cumsum(rows["pre"][numbers].astype(np.int64) + rows["post"][numbers]) // _BATCH_TERMINALS
    group, details = -1, {}
    for batch in np.split(numbers, np.flatnonzero(np.diff(load)) + 1):
        sites = load_terminals(snapshot, batch if terminals else batch[:0])
        for number in batch.tolist():
            if group != rows["group"][number]:
                details = snapshot.details(group := int(rows["group"][number]))
            nodes = snapshot.group("nodes", group)
            own_nodes, own_sites = (take(table, span(table["neuron"], number)) for table in (nodes, sites))
            yield _decode(snapshot, number, details.get(snapshot.catalogue.ids[number], {}), own_nodes, own_sites)


def _decode(snapshot: Snapshot, number: int, details: dict[str, Any], nodes: Table, sites: Table) -> Neuron:
    catalogue, soma = snapshot.catalogue, None
    if catalogue.has_soma[number]:
        x, y, z = (catalogue.somata[number] / 1000).tolist()
        outline = np.array(details["outline"]) / 1000 if "outline" in details else None
        radius = float(size_to_um(catalogue.numbers["diameter"][number])) / 2
        soma = Soma((x, y, z), radius, catalogue.texts["shape"][number], outline)
    terminals = Terminals(
        xyz(sites) / 1000,
        sites["pre"],
        diameters=size_to_um(sites["diameter"]),
        nodes=sites["node"],
        ids=np.array(details["terminal_ids"], TEXT)[sites["id"]] if "terminal_ids" in details else sites["id"],
        sizes={n: np.where(sites[n] > 0, sites[n] / 1000, np.nan) for n in SIZES if n in sites and sites[n].any()},
        guessed=bool((sites["flags"] & GUESSED).any()),
        potential=bool((sites["flags"] & POTENTIAL).any()),
    )
    return Neuron(
        catalogue.ids[number],
        xyz(nodes) / 1000,
        nodes["parent"],
        radii=size_to_um(nodes["diameter"]) / 2,
        types=nodes["type"],
        node_ids=details.get("node_ids", nodes["id"]),
        soma=soma,
        terminals=terminals,
        type=catalogue.texts["type"][number],
        subtype=catalogue.texts["subtype"][number],
        region=catalogue.regions[number],
        linked=bool(catalogue.numbers["linked"][number]),
        guessed_types=details.get("guessed_types", False),
        notes=details.get("notes", ()),
        tree_ids=dict(details.get("tree_ids", ())),
    )
