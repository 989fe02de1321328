"""`analyze`: from whatever users hold to the values of measures."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import fields
from functools import partial
from itertools import filterfalse
from typing import Any

from nanoatlas.analysis import registry
from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.options import Options
from nanoatlas.analysis.registry import Measure, Measured, Undefined
from nanoatlas.analysis.results import Analysis, plain
from nanoatlas.analysis.scope import GraphScope, Member, NeuronScope, Scope, SpecimensScope, StoreScope
from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.formats.io.sources import matches
from nanoatlas.formats.morphology.api import stream
from nanoatlas.query.describe import names_store
from nanoatlas.query.store import Store, open, snapshot_of
from nanoatlas.spatial.shapes import SVOI, Ball, Region

_QUICK = "cable_length,tissue_volume,synapse_density,cable_density,soma_radius,mean_degree,reciprocity"


def analyze(
    data: Any,
    measures: str | Iterable[str] | None = None,
    svoi: SVOI | None = None,
    *,
    units: str | None = None,
    **options: Any,
) -> Analysis:
    """Measure a store, neuron files or neurons, or several stores; whole, or within a Ball, Box or Region.

    `measures` are names or groups from docs/measures.md; by default, all that suit `data`.
    """
    if isinstance(measures, SVOI) or not isinstance(svoi, SVOI | None):
        raise UsageError("the call is analyze(data, measures, svoi), and an sVOI is a nanoatlas.Ball, Box or Region")
    if unknown := set(options) - (known := {field.name for field in fields(Options)}):
        raise UsageError(f"analyze has no option {min(unknown)!r}; it has {', '.join(sorted(known))}")
    chosen = registry.select(measures) if measures else None
    scope = _scope(data, svoi, units, Options(**options))
    if chosen is None:
        chosen = registry.of_groups(scope.groups)
        chosen |= registry.select("paths") if scope.options.source is not None else {}
    scope.wanted = {each.name for each in chosen.values()}
    return Analysis(scope.name, _about(scope), {name: (each, _take(each, scope)) for name, each in chosen.items()})


def quick_measures(store: Store, svoi: SVOI | None) -> list[tuple[str, str]]:
    """Labels and texts of the measures that take a moment, for the viewer."""
    found = analyze(store, _QUICK, svoi)
    return [(name.replace("_", " "), found._text(name, notes=False)) for name in found]


def _take(measure: Measure, scope: Scope) -> Measured:
    try:
        found = measure.compute(scope)
    except Undefined as reason:
        return Measured(None, str(reason))
    value, note, error = found if isinstance(found, Measured) else Measured(found)
    return Measured(value if hasattr(value, "columns") else plain(value), note, round(float(error), 12))


def _scope(data: Any, svoi: SVOI | None, units: str | None, options: Options) -> Scope:
    if isinstance(data, Graph):
        return GraphScope(data, options)
    items: list[Any] = [data] if isinstance(data, str | os.PathLike) or not isinstance(data, Iterable) else list(data)
    items = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in items]
    items = [open(each) if isinstance(each, str) and names_store(each) else each for each in items]
    if items and all(isinstance(each, Store) for each in items):
        if units:
            raise UsageError("--units is for neuron files; a store knows its own")
        stores = [StoreScope(snapshot_of(each), svoi, options) for each in items]
        return stores[0] if len(stores) == 1 else SpecimensScope(stores)
    if all(isinstance(each, Neuron) for each in items):
        return NeuronScope("Neurons", lambda: [(each, each.type) for each in items], svoi, options)
    if all(isinstance(each, str) for each in items):
        for path in filterfalse(os.path.exists, matches(items)):  # an error even if no measure would read it
            next(stream(path), None)
        name = ", ".join(items) if len(items) <= 3 else f"{items[0]} and {len(items) - 1:,} more"
        return NeuronScope(name, partial(_read, items, units), svoi, options)
    raise UsageError("analyze takes stores, neuron files or neurons, and only one of these kinds at a time")


def _read(paths: list[str], units: str | None) -> Iterator[Member]:
    """Files from several folders are a population for each folder. Otherwise each type is one."""
    folders: dict[str, list[str]] = {}
    for path in paths:
        folders.setdefault(os.path.normpath(path if os.path.isdir(path) else os.path.dirname(path)), []).append(path)
    for folder, own in folders.items():
        for neuron in stream(own, units=units):
            yield neuron, folder if len(folders) > 1 else neuron.type


def _about(scope: Scope) -> list[str]:
    """What a reader needs to know of the scope, in sentences."""
    svoi, options = scope.svoi, scope.options

    def point(values: Iterable[float]) -> str:
        return "(" + ", ".join(f"{value:.10g}" for value in values) + ") µm"

    if svoi is None or isinstance(svoi, Region):
        about = [f"The region {svoi.name}" if svoi else "Measured whole"]
    elif isinstance(svoi, Ball):
        about = [f"A ball of radius {svoi.radius:g} µm around {point(svoi.center)} in {svoi.space} space"]
    else:
        about = [f"The box from {point(svoi.low)} to {point(svoi.high)} in {svoi.space} space"]
    about += ["Only neurons whose soma is inside"] * (options.of == "somata")
    about += [f"Of neurites, only the kind {options.compartment}"] * (options.compartment != "all")
    if isinstance(scope, StoreScope):
        manifest = scope.snapshot.manifest
        about.append(f"Version {manifest['version']} of the store")
        about += ["Tips stand in for some terminals, so synapses are a guess"] * bool(
            manifest["totals"]["guessed_terminals"]
        )
        about += [f"Synapses with a confidence of {manifest.get('min_confidence')} or more"] * (
            "min_confidence" in manifest
        )
        about += ["It holds synthetic neurons"] * scope.snapshot.synthetic
    return [*about, f"Seed {options.seed}"]
