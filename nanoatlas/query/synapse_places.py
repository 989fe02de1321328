"""Where each synapse lies: its region of the atlas, and its place on the cable of both its neurons."""

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, size, xyz
from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA
from nanoatlas.core.topology import inherit, sum_from_root
from nanoatlas.query import wiring
from nanoatlas.query.connectome import SYNAPSE_REGION
from nanoatlas.query.store_connectome import region_names_at
from nanoatlas.store.schema import parent_rows
from nanoatlas.store.snapshot import Snapshot

_COMPARTMENTS = {SOMA: "soma", AXON: "axon", DENDRITE: "dendrite", APICAL: "apical"}
_SIDES = ("pre", "post")
_NM_PER_UM = 1000


def with_places(snapshot: Snapshot, synapses: pa.Table) -> pa.Table:
    """Return a batch of `synapse_batches(with_ends=True)` with the region, compartments and distances of each row."""
    ends_nm = [np.rint(_positions_um(synapses, side) * _NM_PER_UM) for side in _SIDES]
    columns = {SYNAPSE_REGION: region_names_at(snapshot.macro, (ends_nm[0] + ends_nm[1]) / 2)}

    neurons = np.concatenate([synapses[f"_{side}_number"].to_numpy() for side in _SIDES])
    nodes = np.concatenate([synapses[f"_{side}_node"].to_numpy() for side in _SIDES])
    compartments, distances_um = _places_on_cable(snapshot, neurons, nodes)
    rows_of_side = {"pre": slice(0, len(synapses)), "post": slice(len(synapses), None)}
    names = pa.array([None, *_COMPARTMENTS.values()], pa.string())
    for side, rows in rows_of_side.items():
        columns[f"{side}_compartment"] = names.take(compartments[rows])
    for side, rows in rows_of_side.items():
        columns[f"{side}_distance_um"] = pa.array(distances_um[rows], from_pandas=True)

    table = synapses.drop_columns([f"_{side}_{name}" for side in _SIDES for name in ("number", "node")])
    for name, column in columns.items():
        if name in table.column_names:  # A column of the user's keeps its values, under another name.
            table = table.rename_columns({name: f"table_{name}"})
        table = table.append_column(name, column)
    return table


def _positions_um(synapses: pa.Table, side: str) -> np.ndarray:
    return np.column_stack([synapses[f"{side}_{axis}"].to_numpy() for axis in "xyz"])


def _places_on_cable(snapshot: Snapshot, neurons: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the compartment of each node (0 if unknown), and its distance from the soma (NaN if unknown)."""
    catalogue = snapshot.catalogue
    compartments = np.zeros(len(nodes), np.int32)
    distances_um = np.full(len(nodes), np.nan)
    on_cable = np.flatnonzero(nodes >= 0)
    on_cable = on_cable[np.argsort(neurons[on_cable], kind="stable")]
    sorted_neurons = neurons[on_cable]

    for cable in wiring.nodes_of(snapshot, np.unique(sorted_neurons)):
        if not size(cable):
            continue
        own = on_cable[np.isin(sorted_neurons, cable["neuron"])]
        rows = np.searchsorted(cable["neuron"], neurons[own]) + nodes[own]
        parents = _parents(cable)
        compartments[own] = _compartments(cable["type"], parents)[rows]
        distances_um[own] = _distances_from_root_nm(cable, parents)[rows] / _NM_PER_UM

    # The soma's tree comes first among a neuron's nodes, and no cable leads from the soma to any other.
    cells = catalogue.cell_columns(neurons, "has_soma", "linked", "soma_subtree_end")
    reaches_soma = (cells["has_soma"] > 0) & (cells["linked"] > 0) & (nodes <= cells["soma_subtree_end"])
    return compartments, np.where(reaches_soma, distances_um.round(3), np.nan)


def _parents(cable: Table) -> np.ndarray:
    """Return the row of each node's parent, or -1."""
    rows, _ = parent_rows(cable)
    return np.where(cable["parent"] < 0, -1, rows).astype(np.int64)


def _compartments(types: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """A node of another type, such as a fork point, is in the compartment of its neurite, if that has one."""
    is_known = (types >= SOMA) & (types <= APICAL)
    inherited = np.where(is_known, types, 0)[inherit(parents, is_known)]
    return np.where(is_known | (inherited != SOMA), inherited, 0)


def _distances_from_root_nm(cable: Table, parents: np.ndarray) -> np.ndarray:
    points = xyz(cable).astype(np.float64)
    link_nm = np.linalg.norm(points - points[parents], axis=1)
    return sum_from_root(parents, np.where(parents < 0, 0, link_nm))
