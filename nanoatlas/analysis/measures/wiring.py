"""Circuits in the brain: how long they are, where they run, and which kinds of neuron they join."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from nanoatlas.analysis import plots
from nanoatlas.analysis.graph import distance
from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.measures.network import wired
from nanoatlas.analysis.registry import Measured, Undefined, measure, shared
from nanoatlas.analysis.scope import Scope, StoreScope
from nanoatlas.core.columns import size
from nanoatlas.store.schema import PARTIAL, STRAIGHT, TRACT_BITS

_EDGES = np.r_[
    0, np.outer(10.0 ** np.arange(-1, 7), [1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8]).round(3).ravel(), np.inf
]


class _Tally(NamedTuple):
    by_length: np.ndarray
    length: float
    untraced: int
    by_region: np.ndarray  # circuits within, out of and into each of `regions`
    regions: np.ndarray
    by_tract: Counter[str]


def _codes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels as numbers, in order of name. Those without one come last, as None."""
    codes, names = pd.factorize(labels, sort=True)
    return np.where(codes < 0, len(names), codes).astype(np.int32), np.array([*names, None], object)


@shared
def _tally(scope: Scope) -> _Tally:
    """One pass over the circuits whose route meets the sVOI."""
    if not isinstance(scope, StoreScope):
        raise Undefined(scope.lack)
    codes, regions = _codes(np.array(scope.catalogue.regions, object))
    by_length, by_region = np.zeros(len(_EDGES) - 1, np.int64), np.zeros((3, len(regions)), np.int64)
    length, untraced, by_tract, bits = 0.0, 0, Counter[str](), dict[str, list[int]]()
    for place, structure in enumerate(scope.macro.tracts.structures if scope.macro.tracts else ()):
        bits.setdefault(structure.name, []).append(place)
    for table in scope.circuits():
        by_length += np.histogram(table["length"] / 1000, _EDGES)[0]
        length += float(table["length"].sum(dtype=np.int64)) / 1000
        untraced += int(np.count_nonzero(table["flags"] & (STRAIGHT | PARTIAL)))
        pre, post = codes[table["neuron"]], codes[table["partner"]]
        by_region += [
            np.bincount(c, minlength=len(regions)) for c in (pre[pre == post], pre[pre != post], post[pre != post])
        ]
        for name, places in bits.items():
            passes = np.zeros(size(table), bool)
            for word, bit in (divmod(place, TRACT_BITS) for place in places):
                passes |= table.get(f"tracts{word}", 0) >> bit & 1 > 0
            by_tract[name] += int(passes.sum())
    return _Tally(by_length, length, untraced, by_region, regions, +by_tract)


@measure(aliases=("circuit_count",))
def circuits(scope: Scope) -> int:
    """Circuits whose route meets the sVOI."""
    return int(_tally(scope).by_length.sum())


def _some(scope: Scope) -> _Tally:
    if not circuits(scope):
        raise Undefined("no circuit passes here")
    return _tally(scope)


def _untraced(scope: Scope) -> str:
    count = _some(scope).untraced
    return f"{count:,} of {circuits(scope):,} routes are partial or inferred as straight lines" * bool(count)


@measure(unit="µm")
def route_length(scope: Scope) -> Measured:
    """Mean length of their routes, from soma to soma."""
    return Measured(_some(scope).length / circuits(scope), _untraced(scope))


@measure(
    plots.steps("from_um", "to_um", "route length (µm)", ("circuits", "circuits (count)"), log_x=True),
    aliases=("circuit_lengths",),
)
def circuits_by_length(scope: Scope) -> Measured:
    """Circuits by the length of their route."""
    table = pd.DataFrame({"from_um": _EDGES[:-1], "to_um": _EDGES[1:], "circuits": _some(scope).by_length})
    first, last = np.flatnonzero(table.circuits)[[0, -1]]
    return Measured(table[first : last + 1].reset_index(drop=True), _untraced(scope))


_NO_REGIONS = "no neuron here has a region; build with --atlas, or give them in the --neurons table"


@measure(plots.bars(("region", "region"), ("circuits", "circuits (count)")))
def circuits_by_region(scope: Scope) -> pd.DataFrame:
    """Circuits within, out of and into each region, by the regions of their two neurons."""
    tally = _some(scope)
    if not tally.by_region[:, :-1].any():
        raise Undefined(_NO_REGIONS)
    table = pd.DataFrame({"region": tally.regions, "circuits": tally.by_region.sum(axis=0)})
    table[["within", "efferent", "afferent"]] = tally.by_region.T
    return table[table.circuits > 0].reset_index(drop=True)


@measure(plots.bars(("tract", "tract"), ("circuits", "circuits (count)")))
def circuits_by_tract(scope: Scope) -> pd.DataFrame:
    """Circuits whose route passes through each tract."""
    if not (by_tract := _some(scope).by_tract):
        raise Undefined("no route passes a tract" if scope.macro.tracts else "the store was built without --tracts")
    return pd.DataFrame(sorted(by_tract.items()), columns=["tract", "circuits"])


def between(graph: Graph, labels: np.ndarray) -> pd.DataFrame:
    """For each ordered pair of labels with a circuit: circuits, synapses, and the share of neuron pairs joined."""
    codes, names = _codes(labels)
    groups = csr_array(
        (np.ones(len(codes), np.int64), (np.arange(len(codes), dtype=np.int32), codes)), (len(codes), len(names))
    )
    weights = graph.weights
    ones = csr_array((np.ones(weights.nnz, np.int8), weights.indices, weights.indptr), weights.shape)
    counts, sums, apart = ((groups.T @ (each @ groups)).tocsr() for each in (ones, weights, graph.links))
    counts.sort_indices()
    pre, post = counts.nonzero()
    sizes = np.bincount(codes, minlength=len(names))
    table = pd.DataFrame({"pre": names[pre], "post": names[post], "circuits": counts.data})
    table["synapses"], table["pairs"] = (sums[pre, post] if len(pre) else 0), sizes[pre] * (sizes[post] - (pre == post))
    return table.assign(probability=(apart[pre, post] if len(pre) else 0) / table.pairs)


def _matrix(graph: Graph, labels: np.ndarray | None, lack: str) -> pd.DataFrame:
    if labels is None or pd.isna(labels).all():
        raise Undefined(lack)
    return between(graph, labels)


@measure(plots.matrix("region", ("synapses", "synapses (count)")))
def region_matrix(scope: Scope) -> pd.DataFrame:
    """Circuits, synapses and connection probability from region to region, among the sVOI's neurons."""
    return _matrix(wired(scope), wired(scope).regions, _NO_REGIONS)


@measure(plots.matrix("type", ("probability", "connection probability (share of pairs)")))
def type_matrix(scope: Scope) -> pd.DataFrame:
    """Circuits, synapses and connection probability from type to type, among the sVOI's neurons."""
    return _matrix(wired(scope), wired(scope).types, "no neuron here has a type; give them in the --neurons table")


@measure(
    plots.steps(
        "from_um",
        "to_um",
        "distance between somata (µm)",
        ("probability", "connection probability (share of pairs)"),
        log_x=True,
    )
)
def connection_probability(scope: Scope) -> Measured:
    """The share of ordered pairs of neurons that are linked, by the distance between their somata."""
    table = distance.connection_probability(wired(scope), seed=scope.options.seed, work=scope.options.work)
    return Measured(table, "pairs are sampled; the column `error` is the standard error" * bool(table.error.any()))
