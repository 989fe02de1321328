"""What the picture that opens a report shows: a bounded sample of the tissue, and its strongest connections."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.scopes.base import NM_PER_UM, Scope, Segments
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.plotting import short_label

CONNECTIONS = 8

_MOST_SEGMENTS = 200_000
_MOST_SYNAPSES = 50_000
_MOST_SOMATA = 20_000
_NO_POINTS = np.zeros((0, 3))
_NO_CABLE = np.zeros((0, 2, 3))


@dataclass(frozen=True, eq=False)
class Connection:
    """One of the strongest circuits: its two neurons, its count of synapses, and where those in the sVOI lie."""

    pre: str
    post: str
    label: str
    synapses: float
    points: np.ndarray


@dataclass(frozen=True, eq=False)
class Overview:
    """Positions in um. Cable has a row for each parent link, with both its ends.

    Attributes:
        cable: Of all neurons.
        synapses: Of all neurons.
        somata: Of all neurons.
        is_sampled: Whether any of those three is a sample.
        connections: The strongest first.
        sender_cable: Of the presynaptic neuron of the strongest connection.
        receiver_cable: Of its postsynaptic neuron.
    """

    cable: np.ndarray
    synapses: np.ndarray
    somata: np.ndarray
    is_sampled: bool
    connections: list[Connection]
    sender_cable: np.ndarray
    receiver_cable: np.ndarray

    @classmethod
    def of(cls, scope: Scope) -> "Overview":
        """Gather whatever the scope has."""
        cable = _Thinned(_NO_CABLE, _MOST_SEGMENTS)
        synapses = _Thinned(_NO_POINTS, _MOST_SYNAPSES)
        somata = _Thinned(_NO_POINTS, _MOST_SOMATA)
        connections = []
        sender_cable = _NO_CABLE
        receiver_cable = _NO_CABLE
        with suppress(Undefined):
            cable.extend(_both_ends(part) for part in scope.segments())
        with suppress(Undefined):
            synapses.extend(scope.synapse_points())
        with suppress(Undefined):
            somata.extend([scope.somata().points])
        with suppress(Undefined):
            connections = _strongest_connections(scope)
            if connections:
                sender_cable = _both_ends(scope.segments_of(connections[0].pre))
                receiver_cable = _both_ends(scope.segments_of(connections[0].post))
        return cls(
            cable=cable.rows(),
            synapses=synapses.rows(),
            somata=somata.rows(),
            is_sampled=max(cable.stride, synapses.stride, somata.stride) > 1,
            connections=connections,
            sender_cable=sender_cable,
            receiver_cable=receiver_cable,
        )

    @property
    def has_tissue(self) -> bool:
        """Whether anything has a position."""
        return bool(len(self.cable) or len(self.synapses) or len(self.somata))

    @property
    def has_close_up(self) -> bool:
        """Whether the strongest connection has synapses in the sVOI, and cable to show them on."""
        has_cable = len(self.sender_cable) or len(self.receiver_cable)
        return bool(has_cable and len(self.connections[0].points))


class _Thinned:
    """Every `stride`th row of a stream. The stride doubles whenever more than `most` rows are held."""

    def __init__(self, no_rows: np.ndarray, most: int) -> None:
        self.stride = 1
        self._most = most
        self._parts = [no_rows]
        self._held = 0

    def extend(self, parts: Iterable[np.ndarray]) -> None:
        for part in parts:
            self._parts.append(part[:: self.stride].copy())
            self._held += len(self._parts[-1])
            while self._held > self._most:
                self._parts = [self.rows()[::2]]
                self._held = len(self._parts[0])
                self.stride *= 2

    def rows(self) -> np.ndarray:
        return np.concatenate(self._parts)


def _both_ends(segments: Segments) -> np.ndarray:
    return np.stack([segments.starts_nm, segments.ends_nm], axis=1) / NM_PER_UM


def _strongest_connections(scope: Scope) -> list[Connection]:
    graph = scope.graph()
    pre = graph.pre
    weights = np.where(pre == graph.post, 0, np.abs(graph.weights.data))
    links = _highest(weights, CONNECTIONS)
    if not len(links):
        return []
    pairs = list(zip(graph.ids[pre[links]], graph.ids[graph.post[links]], strict=True))
    try:
        places = scope.synapses_of_circuits(pairs)
    except Undefined:
        places = [_NO_POINTS] * len(pairs)
    connections = []
    for link, (sender, receiver), points in zip(links, pairs, places, strict=True):
        label = f"{_label(graph, pre[link])} \N{RIGHTWARDS ARROW} {_label(graph, graph.post[link])}"
        connections.append(Connection(sender, receiver, label, float(weights[link]), points))
    return connections


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the rows of the highest values above zero, highest first, and of equal ones the first."""
    rows = np.flatnonzero(values > 0)
    if len(rows) > count:
        lowest_taken = np.partition(values, -count)[-count]
        rows = np.flatnonzero(values >= lowest_taken)
    highest_first = np.argsort(-values[rows], kind="stable")
    return rows[highest_first[:count]]


def _label(graph: Graph, node: int) -> str:
    """Return a neuron's id, with its type if that says more and there is room."""
    neuron_id = graph.ids[node]
    neuron_type = None if graph.types is None else graph.types[node]
    with_type = f"{neuron_id} ({neuron_type})"
    if neuron_type and neuron_type not in neuron_id and short_label(with_type) == with_type:
        return with_type
    return short_label(neuron_id)
