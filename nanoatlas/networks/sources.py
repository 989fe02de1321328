"""Where a graph comes from: a store, a table of links, or the caller's own."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from nanoatlas.analysis.findings import TABLE_SUFFIXES
from nanoatlas.analysis.graph.model import Graph, has_position
from nanoatlas.analysis.scopes.store_graph import as_objects, graph_among, numbers_in
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.output import PathLike
from nanoatlas.networks.link_tables import read_network
from nanoatlas.networks.network import Network, as_network
from nanoatlas.query.store import Store, open, snapshot_of
from nanoatlas.spatial.shapes import SVOI, Region

GraphSource = Store | Graph | PathLike


def open_source(
    source: GraphSource, nodes: PathLike | None = None, version: int | None = None, min_confidence: float | None = None
) -> Store | Graph:
    """Read a file as a table of links, with a table of its `nodes`, or open any other path as a store."""
    if isinstance(source, Store | Graph):
        return source
    if os.path.isfile(source) or Path(source).suffix.lower() in TABLE_SUFFIXES:
        if version is not None or min_confidence is not None:
            raise UsageError("--at and --min-confidence go with a store, not with a table of links")
        return read_network(source, nodes)
    if nodes is not None:
        raise UsageError("--nodes goes with a table of links; a store knows its own neurons")
    return open(source, version=version, min_confidence=min_confidence)


def name_of(source: GraphSource, svoi: SVOI | None) -> str:
    """Return how titles and messages speak of a source."""
    if isinstance(source, Graph):
        return f"a graph of {len(source):,} nodes"
    path = snapshot_of(source).arrays.name if isinstance(source, Store) else source
    name = Path(path).name
    if svoi is None:
        return name
    part = svoi.name if isinstance(svoi, Region) else "an sVOI"
    return f"{part} of {name}"


def load_network(source: Store | Graph, svoi: SVOI | None, of: str) -> Network:
    """Return a graph as a network, or the "neurons" or "somata" of a store's sVOI with all circuits among them."""
    if isinstance(source, Store):
        network = _network_of_store(source, svoi, of)
    elif svoi is None:
        network = as_network(source)
    else:
        raise UsageError("an sVOI selects from a store, and this graph is not one")
    if not len(network):
        raise InputError(f"{name_of(source, svoi)} holds no neurons", "choose a larger sVOI" if svoi else "")
    return network


def _network_of_store(store: Store, svoi: SVOI | None, of: str) -> Network:
    store.query(svoi, of=of)  # refuses a wrong sVOI or `of`, and reads nothing
    snapshot = snapshot_of(store)
    numbers = numbers_in(snapshot, svoi, of)
    subtypes = snapshot.catalogue.label("subtype", snapshot.catalogue.in_id_order(numbers))
    return as_network(graph_among(snapshot, numbers, with_routes=True), subtypes=as_objects(subtypes))


def load_placed_network(source: GraphSource, svoi: SVOI | None, of: str) -> Network:
    """Return the network, in which a store's neuron without a soma lies at the centre of its nodes and terminals."""
    opened = open_source(source)
    network = load_network(opened, svoi, of)
    unplaced = np.flatnonzero(~has_position(network))
    if not isinstance(opened, Store) or not len(unplaced):
        return network
    warn(f"{len(unplaced):,} of {len(network):,} neurons have no soma; each is placed at the centre of its points")
    node_of_id = dict(zip(network.ids[unplaced], unplaced, strict=True))
    positions = np.array(network.positions)
    for neuron in opened.read(list(node_of_id)):
        points = np.concatenate([neuron.points, neuron.terminals.points])
        positions[node_of_id[neuron.id]] = points.mean(axis=0)
    return replace(network, positions=positions)
