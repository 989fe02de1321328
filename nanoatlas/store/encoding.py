"""Between a Neuron, in micrometres, and the store's tables of whole nanometres."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, order_by, size, span, take, xyz, xyz_columns
from nanoatlas.core.ids import TEXT
from nanoatlas.core.neuron import SIZES, Neuron, Soma, Terminals
from nanoatlas.core.topology import walk
from nanoatlas.core.units import size_to_nm, size_to_um, to_nm
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.catalogue_parts import LABELS
from nanoatlas.store.connectors import CONNECTOR, decode_connectors, encode_connectors, made_up_connectors
from nanoatlas.store.neuron_rows import in_batches, load_terminals
from nanoatlas.store.schema import GUESSED, POTENTIAL
from nanoatlas.store.snapshot import Snapshot

Details = dict[str, Any]
"""What few neurons have and no query needs: notes, space, guessed_types, outline, node_ids, tree_ids, terminal_ids."""

METADATA_NUMBERS = ("linked", "has_soma", "x", "y", "z", "diameter")
_DEFAULT_SPACE = "specimen"
_NM_PER_UM = 1000


@dataclass
class NeuronMetadata:
    """What a neuron has beside its nodes and terminals. The position, diameter and shape are those of its soma."""

    linked: int = 1
    has_soma: int = 0
    x: int = 0
    y: int = 0
    z: int = 0
    diameter: int = -1
    type: str | None = None
    subtype: str | None = None
    region: str | None = None
    shape: str | None = None
    details: Details = field(default_factory=dict)


class EncodedNeuron(NamedTuple):
    """A neuron as the stages take it. Its nodes are in depth-first order from the soma."""

    metadata: NeuronMetadata
    nodes: Table
    terminals: Table  # of both kinds, with the column `pre`


def encode(neuron: Neuron, path: object = None) -> EncodedNeuron:
    """Return a neuron in whole nanometres. `path` is its file, for messages."""
    metadata = _encode_metadata(neuron, path)
    tree = walk(neuron)
    places = tree.places
    node_ids = neuron.node_ids[tree.rows]
    if node_ids.dtype.kind != "i":
        metadata.details["node_ids"] = node_ids.tolist()
        node_ids = np.zeros(len(node_ids), np.int64)
    if neuron.tree_ids:
        metadata.details["tree_ids"] = [[int(places[row]), id] for row, id in neuron.tree_ids.items()]

    nodes = xyz_columns(to_nm(neuron.points[tree.rows], path))
    nodes["parent"] = tree.parents.astype(np.int32)
    nodes["subtree_end"] = tree.last.astype(np.int32)
    nodes["diameter"] = size_to_nm(2 * neuron.radii[tree.rows], path)
    nodes["type"] = neuron.types[tree.rows]
    nodes["id"] = node_ids

    terminals = encode_terminals(neuron.terminals, path)
    terminals["node"] = places[neuron.terminals.nodes].astype(np.int32)
    return EncodedNeuron(metadata, nodes, terminals)


def _encode_metadata(neuron: Neuron, path: object) -> NeuronMetadata:
    metadata = NeuronMetadata(int(neuron.linked))
    metadata.type = neuron.type or None
    metadata.subtype = neuron.subtype or None
    metadata.region = neuron.region or None
    if neuron.notes:
        metadata.details["notes"] = list(neuron.notes)
    if neuron.guessed_types:
        metadata.details["guessed_types"] = True
    if neuron.space != _DEFAULT_SPACE:
        metadata.details["space"] = neuron.space
    soma = neuron.soma
    if soma:
        metadata.has_soma = 1
        metadata.x, metadata.y, metadata.z = to_nm(np.array(soma.center), path).tolist()
        metadata.diameter = int(size_to_nm(np.array(2 * soma.radius), path))
        metadata.shape = soma.shape
        if soma.outline is not None and len(soma.outline):
            metadata.details["outline"] = to_nm(soma.outline, path).tolist()
    return metadata


def encode_terminals(terminals: Terminals, path: object = None) -> Table:
    """Return terminals as a table with the column `pre`. Their `node` is still a row of the neuron."""
    count = len(terminals)
    table = xyz_columns(to_nm(terminals.points, path)) | encode_ids(terminals.ids, count)
    table["pre"] = terminals.pre.copy()
    table["diameter"] = size_to_nm(terminals.diameters, path)
    table["node"] = terminals.nodes.astype(np.int32)
    table["flags"] = np.full(count, GUESSED * terminals.guessed + POTENTIAL * terminals.potential, np.int32)
    for name, sizes in terminals.sizes.items():
        table[name] = to_nm(np.nan_to_num(sizes), path)
    if terminals.connectors is not None and count:
        connectors = terminals.connectors
        values = connectors if connectors.dtype.kind == "i" else connectors.astype(object)
        table |= encode_connectors(pa.array(values, mask=~terminals.has_connector()))
    return table


def encode_ids(ids: np.ndarray | None, count: int) -> Table:
    """Return terminal ids as the column `id`, or as `name` where they are not numbers from 0. No id is -1."""
    if ids is not None and ids.dtype.kind == "i" and ids.min(initial=0) >= 0:
        return {"id": ids}
    table = {"id": np.full(count, -1, np.int32)}
    if ids is not None:
        table["name"] = ids.astype(TEXT)
    return table


def load_metadata(snapshot: Snapshot, numbers: np.ndarray) -> Iterator[tuple[str, NeuronMetadata]]:
    """Yield the id of each of these neurons, and what `encode` gave as its metadata. They should come by group."""
    catalogue = snapshot.catalogue
    columns = {name: catalogue.column(name, numbers).tolist() for name in METADATA_NUMBERS}
    columns |= {name: catalogue.label(name, numbers).to_pylist() for name in LABELS}
    groups = catalogue.group_of(numbers).tolist()
    details = {}
    for row, id in enumerate(catalogue.ids_of(numbers).to_pylist()):
        if row == 0 or groups[row] != groups[row - 1]:
            details = snapshot.details(groups[row])
        values = {name: column[row] for name, column in columns.items()}
        yield id, NeuronMetadata(**values, details=details.get(id, {}))


def by_group(catalogue: Catalogue, numbers: np.ndarray) -> np.ndarray:
    """Return these numbers in the order in which their neurons are quickest to read."""
    numbers = np.asarray(numbers, np.int32)
    return numbers[order_by(catalogue.group_of(numbers))]


def load_neurons(snapshot: Snapshot, numbers: np.ndarray, terminals: bool = True) -> Iterator[Neuron]:
    """Yield these neurons, group by group, in bounded memory. Without `terminals` no block is read."""
    catalogue = snapshot.catalogue
    for batch in in_batches(snapshot, by_group(catalogue, numbers)):
        all_terminals = _with_connectors(snapshot, load_terminals(snapshot, batch if terminals else batch[:0]))
        regions = catalogue.regions_of(batch).to_pylist()
        groups = catalogue.group_of(batch).tolist()
        for row, (id, metadata) in enumerate(load_metadata(snapshot, batch)):
            number = int(batch[row])
            nodes = snapshot.group("nodes", groups[row])
            own_nodes = take(nodes, span(nodes["neuron"], number))
            own_terminals = take(all_terminals, span(all_terminals["neuron"], number))
            metadata.region = regions[row]
            yield decode(id, EncodedNeuron(metadata, own_nodes, own_terminals))


def _with_connectors(snapshot: Snapshot, terminals: Table) -> Table:
    """Give connectors to the partners that a synapse table named, so that a neuron's file can hold them."""
    if not size(terminals) or not snapshot.has_listed_pairs:
        return terminals
    made_up = made_up_connectors(terminals, snapshot.catalogue.keys_of(terminals["neuron"]))
    stored = terminals.get(CONNECTOR, 0)
    return terminals | {CONNECTOR: np.where(stored != 0, stored, made_up)}


def decode(id: str, encoded: EncodedNeuron) -> Neuron:
    """Return the neuron that `encode` was given, to the nanometre, with its links running outwards from the soma."""
    metadata, nodes, terminals = encoded
    details = metadata.details
    return Neuron(
        id,
        xyz(nodes) / _NM_PER_UM,
        nodes["parent"],
        radii=size_to_um(nodes["diameter"]) / 2,
        types=nodes["type"].copy(),
        node_ids=details.get("node_ids", nodes["id"].copy()),
        soma=_decode_soma(metadata),
        terminals=_decode_terminals(terminals, details),
        type=metadata.type,
        subtype=metadata.subtype,
        region=metadata.region,
        space=details.get("space", _DEFAULT_SPACE),
        linked=bool(metadata.linked),
        guessed_types=details.get("guessed_types", False),
        notes=details.get("notes", ()),
        tree_ids=dict(details.get("tree_ids", ())),
    )


def _decode_soma(metadata: NeuronMetadata) -> Soma | None:
    if not metadata.has_soma:
        return None
    center = (metadata.x / _NM_PER_UM, metadata.y / _NM_PER_UM, metadata.z / _NM_PER_UM)
    radius = float(size_to_um(np.array(metadata.diameter))) / 2
    outline = np.array(metadata.details["outline"]) / _NM_PER_UM if "outline" in metadata.details else None
    return Soma(center, radius, metadata.shape or "sphere", outline)


def _decode_terminals(table: Table, details: Details) -> Terminals:
    ids = table["id"]
    if "terminal_ids" in details:
        ids = np.array(details["terminal_ids"], TEXT)[ids]
    sizes = {}
    for name in SIZES:
        if name in table and table[name].any():
            sizes[name] = np.where(table[name] > 0, table[name] / _NM_PER_UM, np.nan)
    return Terminals(
        xyz(table) / _NM_PER_UM,
        table["pre"],
        diameters=size_to_um(table["diameter"]),
        nodes=table["node"],
        ids=ids,
        connectors=decode_connectors(table),
        sizes=sizes,
        guessed=bool((table["flags"] & GUESSED).any()),
        potential=bool((table["flags"] & POTENTIAL).any()),
    )
