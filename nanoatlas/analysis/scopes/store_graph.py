"""The graph of some of a store's neurons."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.scopes.base import NM_PER_UM
from nanoatlas.core.columns import Table, blank, concat, take, xyz
from nanoatlas.query import scan
from nanoatlas.query.views import with_route_lengths
from nanoatlas.query.wiring import circuits_of
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.snapshot import Snapshot


def numbers_in(snapshot: Snapshot, svoi: SVOI | None, of: str) -> np.ndarray:
    """Return the ascending numbers of the "neurons" that meet an sVOI, or of those with their "somata" in it."""
    probe = snapshot.macro.probe(svoi)
    if of == "somata":
        return scan.somata_in(snapshot, probe)
    if svoi is None:
        return np.sort(snapshot.catalogue.order)
    return scan.neurons_in(snapshot, probe)


def circuits_among(snapshot: Snapshot, numbers: np.ndarray, columns: list[str] | None = None) -> Iterator[Table]:
    """Yield the circuits between neurons with these ascending numbers, a group of senders at a time."""
    if len(numbers) == len(snapshot.catalogue):
        yield from circuits_of(snapshot, "efferent", None, columns)
        return
    members = NumberSet(numbers, len(snapshot.catalogue))
    for circuits in circuits_of(snapshot, "efferent", numbers, columns):
        yield take(circuits, members.contains(circuits["partner"]))


def graph_among(snapshot: Snapshot, numbers: np.ndarray, with_routes: bool = False) -> Graph:
    """Return the neurons with these ascending numbers, in id order, and their circuits, weighted by synapses."""
    columns = ["neuron", "partner", "synapses"]
    if with_routes:
        snapshot = with_route_lengths(snapshot)
        columns.append("length")
    circuits = concat([blank(*columns), *circuits_among(snapshot, numbers, columns)])

    catalogue = snapshot.catalogue
    members = NumberSet(numbers, len(catalogue))
    nodes = catalogue.in_id_order(numbers)
    node_of_member = np.empty(len(nodes), np.int32)
    node_of_member[members.places(nodes)] = np.arange(len(nodes))

    somata = catalogue.cell_columns(nodes, "has_soma", "x", "y", "z")
    positions = xyz(somata) / NM_PER_UM
    positions[somata["has_soma"] == 0] = np.nan
    return Graph.from_links(
        node_of_member[members.places(circuits["neuron"])],
        node_of_member[members.places(circuits["partner"])],
        as_objects(catalogue.ids_of(nodes)),
        weights=circuits["synapses"],
        routes=circuits["length"] / NM_PER_UM if with_routes else None,
        positions=positions,
        types=as_objects(catalogue.label("type", nodes)),
        regions=as_objects(catalogue.regions_of(nodes)),
    )


def as_objects(texts: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Return a column of text as an array of strings and None."""
    return texts.cast(pa.string()).to_numpy(zero_copy_only=False)
