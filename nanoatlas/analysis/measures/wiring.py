"""Circuits in the brain: how long they are, where they run, and which kinds of neuron they join."""

from collections import Counter

import numpy as np
import pandas as pd

from nanoatlas.analysis.graph import distance
from nanoatlas.analysis.graph.groups import wiring_between
from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.measure import Group, Measured
from nanoatlas.analysis.measures.network import graph_with_links
from nanoatlas.analysis.panels import Bars, Column, Matrix, Steps
from nanoatlas.analysis.scopes.base import Routes, Scope, shared
from nanoatlas.analysis.undefined import Undefined

GROUP = Group("wiring")

# Ten round steps to a decade, from 0.1 um to 8 m, and a bin on either side for the rest.
_STEPS_OF_A_DECADE = [1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8]
_DECADES = 10.0 ** np.arange(-1, 7)
_LENGTH_EDGES = np.r_[0, np.outer(_DECADES, _STEPS_OF_A_DECADE).round(3).ravel(), np.inf]

_NO_REGIONS = "no neuron here has a region; build with --atlas, or give them in the --neurons table of build"
_NO_TYPES = "no neuron here has a type; give them in the --neurons table of build"
_CIRCUITS = Column("circuits", "circuits (count)")
_PROBABILITY = Column("probability", "connection probability (share of pairs)")


class _Tally:
    """Running counts over circuits. Those by region are keyed by its name, or by None for neurons without one."""

    def __init__(self) -> None:
        self.count = 0
        self.untraced = 0
        self.length_um = 0.0
        self.by_length = np.zeros(len(_LENGTH_EDGES) - 1, np.int64)
        self.by_tract: Counter[str] = Counter()
        self.within: Counter[str | None] = Counter()
        self.efferent: Counter[str | None] = Counter()
        self.afferent: Counter[str | None] = Counter()

    def add(self, routes: Routes) -> None:
        self.count += len(routes.lengths_um)
        self.untraced += routes.untraced
        self.length_um += routes.total_length_um
        self.by_length += np.histogram(routes.lengths_um, _LENGTH_EDGES)[0]
        self.by_tract.update(routes.through_tract)

        stays = routes.pre_region == routes.post_region
        self.within.update(_count_by_name(routes.pre_region[stays], routes.region_names))
        self.efferent.update(_count_by_name(routes.pre_region[~stays], routes.region_names))
        self.afferent.update(_count_by_name(routes.post_region[~stays], routes.region_names))


def _count_by_name(numbers: np.ndarray, names: np.ndarray) -> dict[str | None, int]:
    counts = np.bincount(numbers)
    return {names[number]: int(counts[number]) for number in np.flatnonzero(counts)}


@shared
def _tally(scope: Scope) -> _Tally:
    """Make the one pass over the circuits whose route meets the sVOI."""
    tally = _Tally()
    for routes in scope.routes():
        tally.add(routes)
    return tally


def _tally_of_some(scope: Scope) -> _Tally:
    tally = _tally(scope)
    if not tally.count:
        raise Undefined("no circuit passes here")
    return tally


def _untraced_note(tally: _Tally) -> str:
    if not tally.untraced:
        return ""
    return f"{tally.untraced:,} of {tally.count:,} routes are partial or inferred as straight lines"


@GROUP.measure(aliases=("circuit_count",))
def circuits(scope: Scope) -> int:
    """Circuits whose route meets the sVOI."""
    return _tally(scope).count


@GROUP.measure(unit="µm")
def route_length(scope: Scope) -> Measured:
    """Mean length of their routes, from soma to soma."""
    tally = _tally_of_some(scope)
    return Measured(tally.length_um / tally.count, _untraced_note(tally))


@GROUP.measure(Steps(_CIRCUITS, "from_um", "to_um", "route length (µm)", log_x=True), aliases=("circuit_lengths",))
def circuits_by_length(scope: Scope) -> Measured:
    """Circuits by the length of their route."""
    tally = _tally_of_some(scope)
    table = pd.DataFrame({"from_um": _LENGTH_EDGES[:-1], "to_um": _LENGTH_EDGES[1:], "circuits": tally.by_length})
    used = np.flatnonzero(tally.by_length)
    table = table[used[0] : used[-1] + 1]
    return Measured(table.reset_index(drop=True), _untraced_note(tally))


@GROUP.measure(Bars(_CIRCUITS, Column("region", "region")))
def circuits_by_region(scope: Scope) -> pd.DataFrame:
    """Circuits within, out of and into each region, by the regions of their two neurons."""
    tally = _tally_of_some(scope)
    totals = tally.within + tally.efferent + tally.afferent
    regions: list[str | None] = [*sorted(name for name in totals if name is not None)]
    if not regions:
        raise Undefined(_NO_REGIONS)
    if None in totals:
        regions.append(None)
    rows = [(name, totals[name], tally.within[name], tally.efferent[name], tally.afferent[name]) for name in regions]
    return pd.DataFrame(rows, columns=["region", "circuits", "within", "efferent", "afferent"])


@GROUP.measure(Bars(_CIRCUITS, Column("tract", "tract")))
def circuits_by_tract(scope: Scope) -> pd.DataFrame:
    """Circuits whose route passes through each tract."""
    by_tract = _tally_of_some(scope).by_tract
    rows = sorted((name, count) for name, count in by_tract.items() if count)
    if not rows:
        raise Undefined("no route passes a tract" if scope.macro.tracts else "the store was built without --tracts")
    return pd.DataFrame(rows, columns=["tract", "circuits"])


def _matrix(graph: Graph, labels: np.ndarray | None, why_undefined: str) -> pd.DataFrame:
    if labels is None or pd.isna(labels).all():
        raise Undefined(why_undefined)
    return wiring_between(graph, labels)


@GROUP.measure(Matrix(Column("synapses", "synapses (count)"), "region"))
def region_matrix(scope: Scope) -> pd.DataFrame:
    """Circuits, synapses and connection probability from region to region, among the sVOI's neurons."""
    graph = graph_with_links(scope)
    return _matrix(graph, graph.regions, _NO_REGIONS)


@GROUP.measure(Matrix(_PROBABILITY, "type"))
def type_matrix(scope: Scope) -> pd.DataFrame:
    """Circuits, synapses and connection probability from type to type, among the sVOI's neurons."""
    graph = graph_with_links(scope)
    return _matrix(graph, graph.types, _NO_TYPES)


@GROUP.measure(Steps(_PROBABILITY, "from_um", "to_um", "distance between somata (µm)", log_x=True))
def connection_probability(scope: Scope) -> Measured:
    """The share of ordered pairs of neurons that are linked, by the distance between their somata."""
    table = distance.connection_probability(graph_with_links(scope), scope.options.seed, scope.options.work)
    note = "pairs are sampled; the column `error` is the standard error" if table.error.any() else ""
    return Measured(table, note)
