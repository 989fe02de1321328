"""Where a graph comes from: a store, a table of links, or the caller's own."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.output import PathLike
from nanoatlas.networks.link_tables import SUFFIXES, read_links
from nanoatlas.networks.network import Network
from nanoatlas.query.store import Store, open, snapshot_of
from nanoatlas.spatial.shapes import SVOI, Ball, Region

GraphSource = Store | Graph | PathLike


def opened(
    source: GraphSource, nodes: PathLike | None = None, version: int | None = None, min_confidence: float | None = None
) -> Store | Graph:
    """A file is a table of links, and any other path a store."""
    if isinstance(source, Store | Graph):
        return source
    if os.path.isfile(source) or Path(source).suffix.lower() in SUFFIXES:
        if version is not None or min_confidence is not None:
            raise UsageError("--at and --min-confidence go with a store, not with a table of links")
        return read_links(source, nodes)
    if nodes is not None:
        raise UsageError("--nodes goes with a table of links; a store knows its own neurons")
    return open(source, version=version, min_confidence=min_confidence)


def name_of(source: GraphSource, svoi: SVOI | None) -> str:
    if isinstance(source, Graph):
        return f"a graph of {len(source):,} nodes"
    name = Path(snapshot_of(source).arrays.name if isinstance(source, Store) else source).name
    return name if svoi is None else f"{svoi.name if isinstance(svoi, Region) else 'an sVOI'} of {name}"


def load(source: GraphSource, svoi: SVOI | None = None, of: str = "neurons", placed: bool = False) -> Network:
    """With `placed`, a store's neuron that has no soma lies at the centre of its nodes and terminals."""
    source = opened(source)
    if isinstance(source, Graph) and svoi is not None:
        raise UsageError("an sVOI selects from a store, and this graph is not one")
    network = Network.of(source if isinstance(source, Graph) else Graph.from_store(source, svoi, of=of))
    if not len(network):
        raise InputError(f"{name_of(source, svoi)} holds no neurons", "choose a larger sVOI" if svoi else "")
    if isinstance(source, Graph):
        return network
    catalogue = snapshot_of(source).catalogue
    network = replace(network, subtypes=np.array(catalogue.texts["subtype"], object)[catalogue.find(network.ids)])
    if not placed:
        return network
    positions = np.array(network.positions)
    if rows := {network.ids[row]: row for row in np.flatnonzero(np.isnan(positions).any(axis=1))}:
        warn(f"{len(rows):,} of {len(network):,} neurons have no soma; each is placed at the centre of its points")
        for neuron in source.read(list(rows)):
            positions[rows[neuron.id]] = np.r_[neuron.points, neuron.terminals.points].mean(axis=0)
    return replace(network, positions=positions)


def ids_inside(store: Store, svoi: SVOI, of: str) -> frozenset[str]:
    result = store.query(svoi, of=of)
    return frozenset(result.somata if of == "somata" else result.neurons)


def chosen(network: Network, which: str | SVOI | frozenset[str]) -> np.ndarray:
    """The numbers of the nodes that have a name, one of some ids, or a position inside a shape."""
    if isinstance(which, str):
        return np.flatnonzero(network.named(which))
    if isinstance(which, frozenset):
        marked = np.array([name in which for name in network.ids], bool)
    elif isinstance(which, Region):
        marked = network.named(which.name)
    elif network.positions is None or which.space != "specimen":
        raise UsageError("this graph has no positions in that space, so no ball or box can be stimulated")
    else:
        points = np.pad(network.positions, ((0, 0), (0, 3 - network.positions.shape[1])))
        if isinstance(which, Ball):
            steps = np.abs(points - which.center)
            steps = np.minimum(steps, np.abs(network.period - steps)) if network.period else steps
            marked = np.linalg.norm(steps, axis=1) <= which.radius
        else:
            marked = np.asarray(((which.low <= points) & (points < which.high)).all(axis=1))
    if not marked.any():
        raise InputError("none of the simulated neurons lies in the sVOI to stimulate", "move it, or make it larger")
    return np.flatnonzero(marked)
