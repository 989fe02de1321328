"""From whatever users hold to its scope."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.options import Options
from nanoatlas.analysis.scopes.base import Individual, Scope
from nanoatlas.analysis.scopes.graphs import scope_of_graph, scope_of_links
from nanoatlas.analysis.scopes.neurons import NeuronScope, read_individuals
from nanoatlas.analysis.scopes.store import SpecimensScope, StoreScope
from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.formats.io.sources import matches
from nanoatlas.formats.morphology.api import stream
from nanoatlas.formats.tables.links import is_link_table
from nanoatlas.formats.tables.reader import TABLE_SUFFIXES
from nanoatlas.query.describe import names_store
from nanoatlas.query.links import Links, read_links
from nanoatlas.query.store import Store, open, snapshot_of
from nanoatlas.spatial.shapes import SVOI

_MOST_PATHS_IN_A_NAME = 3


def scope_of(data: Any, svoi: SVOI | None, units: str | None, options: Options) -> Scope:
    """Return the scope of anything that `analyze` takes."""
    if isinstance(data, Graph):
        _refuse_places("a graph", svoi)
        return scope_of_graph(data, options)
    if isinstance(data, Links):
        _refuse_places("a table of links", svoi)
        return scope_of_links(data, options)
    is_single = isinstance(data, str | os.PathLike) or not isinstance(data, Iterable)
    items = [_opened(item) for item in ([data] if is_single else data)]

    if all(isinstance(item, Neuron) for item in items):
        individuals = [Individual(neuron, neuron.type) for neuron in items]
        return NeuronScope("Neurons", lambda: individuals, svoi, options)
    if all(isinstance(item, Store) for item in items):
        if units:
            raise UsageError("--units is for neuron files; a store knows its own")
        stores = [StoreScope(snapshot_of(store), svoi, options) for store in items]
        return stores[0] if len(stores) == 1 else SpecimensScope(stores)
    if all(isinstance(item, str) for item in items):
        return _scope_of_files(items, svoi, units, options)
    raise UsageError("analyze takes stores, neuron files or neurons, and only one of these kinds at a time")


def _opened(item: Any) -> Any:
    """Return the store that a path names, any other path as text, and anything else as it is."""
    if not isinstance(item, str | os.PathLike):
        return item
    path = os.fspath(item)
    return open(path) if names_store(path) else path


def _scope_of_files(paths: list[str], svoi: SVOI | None, units: str | None, options: Options) -> Scope:
    if len(paths) == 1 and _names_links(paths[0]):
        return scope_of(read_links(paths[0]), svoi, units, options)
    for path in matches(paths):
        if not os.path.exists(path):
            next(stream(path), None)  # raises the reader's error, even if no measure would read the file
    name = ", ".join(paths)
    if len(paths) > _MOST_PATHS_IN_A_NAME:
        name = f"{paths[0]} and {len(paths) - 1:,} more"
    return NeuronScope(name, partial(read_individuals, paths, units), svoi, options)


def _names_links(path: str) -> bool:
    """The suffix is asked first, since an SWC file's comments may look like a table of links too."""
    suffixes = Path(path.lower()).suffixes
    return any(suffix in (*TABLE_SUFFIXES, ".txt") for suffix in suffixes) and is_link_table(path)


def _refuse_places(what: str, svoi: SVOI | None) -> None:
    if svoi is not None:
        raise UsageError(f"an sVOI selects from tissue, and {what} has none; choose its neurons with --neurons")
