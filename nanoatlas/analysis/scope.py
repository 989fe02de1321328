"""What measures are taken of: a store, plain neurons, a graph, or several stores; whole, or within an sVOI."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.options import Options
from nanoatlas.analysis.registry import Undefined
from nanoatlas.core.columns import Table, pair_key, take
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import size_to_um
from nanoatlas.macro.atlas import Macro
from nanoatlas.query import scan
from nanoatlas.query.views import routed
from nanoatlas.spatial.probes import BORDER, INSIDE, OUTSIDE
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.encoding import load_neurons
from nanoatlas.store.snapshot import Snapshot

Member = tuple[Neuron, str | None]
"""A neuron, and the population in which it is compared."""

_KEPT_NODES = 5 * 10**6  # of plain files; more are read again for each pass


class Somata(NamedTuple):
    ids: np.ndarray
    points: np.ndarray  # um
    radii: np.ndarray
    shapes: np.ndarray

    def take(self, rows: np.ndarray) -> "Somata":
        return Somata(*(column[rows] for column in self))


class Scope:
    """A kind of scope overrides what it has. Asking for anything else is undefined, with `lack` as the reason."""

    groups: tuple[str, ...]  # of the measures that it gets by default
    lack: str

    def __init__(self, name: str, svoi: SVOI | None, options: Options, macro: Macro | None = None) -> None:
        self.name, self.svoi, self.options, self.macro = name, svoi, options, macro or Macro()
        self.probe = self.macro.probe(svoi)
        self.wanted: set[str] = set()  # the measures to come, so that one pass can serve them all
        self.done: dict[Callable, Any] = {}

    def all_somata(self) -> Somata:
        """In the sVOI or not."""
        raise Undefined(self.lack)

    def somata(self) -> Somata:
        somata = self.all_somata()
        return somata.take(self.probe.points(np.round(somata.points * 1000, 5)))

    def neuron_count(self) -> int:
        raise Undefined(self.lack)

    def members(self) -> Iterator[Member]:
        """The neurons that have nodes, whole."""
        raise Undefined(self.lack)

    def segments(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The middle and the length inside, in um, of each parent link that meets the sVOI."""
        raise Undefined(self.lack)

    def cable_length(self) -> float:
        return float(sum(lengths.sum() for _, lengths in self.segments()))

    def synapse_points(self) -> Iterator[np.ndarray]:
        raise Undefined(self.lack)

    def synapse_count(self) -> int:
        raise Undefined(self.lack)

    def circuits(self) -> Iterator[Table]:
        """Rows of "efferent" whose route meets the sVOI."""
        raise Undefined(self.lack)

    def graph(self) -> Graph:
        raise Undefined(self.lack)

    def _clipped(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lengths = np.linalg.norm(ends - starts, axis=1) * self.probe.shares(starts, ends)
        rows = np.flatnonzero(lengths)
        return (starts[rows] + ends[rows]) / 2000, lengths[rows] / 1000


class StoreScope(Scope):
    groups = ("tissue", "morphology", "wiring", "network")

    def __init__(self, snapshot: Snapshot, svoi: SVOI | None, options: Options) -> None:
        super().__init__(snapshot.arrays.name, svoi, options, snapshot.macro)
        self.snapshot, self.catalogue = snapshot, snapshot.catalogue

    @cached_property
    def numbers(self) -> np.ndarray:
        """Of the neurons that are measured, in id order."""
        order = self.catalogue.order
        if self.options.of == "somata":
            return order[scan.somata_inside(self.snapshot, self.probe)[order]]
        return order if self.svoi is None else order[scan.neurons_inside(self.snapshot, self.probe)[order]]

    def all_somata(self) -> Somata:
        catalogue = self.catalogue
        radii, shapes = size_to_um(catalogue.numbers["diameter"]) / 2, np.array(catalogue.texts["shape"], object)
        rows = catalogue.order[catalogue.has_soma[catalogue.order]]
        return Somata(catalogue.ids, catalogue.somata / 1000, radii, shapes).take(rows)

    def neuron_count(self) -> int:
        return len(self.numbers)

    def members(self) -> Iterator[Member]:
        numbers = self.numbers[self.catalogue.numbers["nodes"][self.numbers] > 0]
        return ((neuron, neuron.type) for neuron in load_neurons(self.snapshot, numbers, terminals=False))

    def _blocks(self, name: str, *verdicts: int) -> list[int]:
        return np.flatnonzero(np.isin(self.snapshot.verdicts(name, self.probe), verdicts or (BORDER, INSIDE))).tolist()

    def segments(self, *verdicts: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in self._blocks("cable", *verdicts):
            view = scan.cable_view(self.snapshot, block)
            yield self._clipped(view["starts"], view["ends"])

    def cable_length(self) -> float:
        if self.svoi is None:
            return self.snapshot.manifest["totals"]["cable_um"]
        whole = sum(int(self.snapshot.block("members", b)["cable_pm"].sum()) for b in self._blocks("cable", INSIDE))
        return whole / 1e6 + float(sum(lengths.sum() for _, lengths in self.segments(BORDER)))

    def synapse_points(self) -> Iterator[np.ndarray]:
        for block in self._blocks("synapses"):
            middles = scan.middle_view(self.snapshot, block)
            yield middles[self.probe.points(middles)] / 1000

    def synapse_count(self) -> int:
        return scan.count_synapses(self.snapshot, self.probe)

    @cached_property
    def _circuit_keys(self) -> np.ndarray:
        return scan.circuits_meeting(self.snapshot, self.probe)

    def circuits(self) -> Iterator[Table]:
        snapshot = routed(self.snapshot)
        if self.svoi is None:
            yield from scan.circuits_of(snapshot, "efferent", self.catalogue.ranks >= 0)
            return
        keys = self._circuit_keys
        for table in scan.circuits_of(snapshot, "efferent", np.bincount(keys >> 32, minlength=len(self.catalogue)) > 0):
            own = pair_key(table["neuron"], table["partner"])
            yield take(table, keys.take(keys.searchsorted(own), mode="clip") == own)

    def graph(self) -> Graph:
        return Graph.among(self.snapshot, self.numbers)

    def touched(self) -> np.ndarray:
        """A mark for each block with a terminal or cable that may be in the sVOI."""
        return np.any(
            [self.snapshot.verdicts(name, self.probe) != OUTSIDE for name in ("pre", "post", "cable")], axis=0
        )


class NeuronScope(Scope):
    groups = ("tissue", "morphology")
    lack = "plain neurons have no synapses; make a store of them with `nanoatlas build`"

    def __init__(self, name: str, read: Callable[[], Iterable[Member]], svoi: SVOI | None, options: Options) -> None:
        super().__init__(name, svoi, options)
        self._read = read
        self._kept: list[Member] | None = None

    def everyone(self) -> Iterator[Member]:
        """In the sVOI or not."""
        if self._kept is not None:
            yield from self._kept
            return
        kept, nodes = [], 0
        for member in self._read():
            if (nodes := nodes + len(member[0].points)) <= _KEPT_NODES:
                kept.append(member)
            yield member
        self._kept = kept if nodes <= _KEPT_NODES else None

    def _meets(self, neuron: Neuron) -> bool:
        soma = neuron.soma is not None and bool(self.probe.points(_nm(np.array([neuron.soma.center])))[0])
        if soma or self.options.of == "somata":
            return soma
        sites = self.probe.points(_nm(neuron.terminals.points))
        return self.svoi is None or bool(sites.any() or self.probe.segments(*_links(neuron)).any())

    def all_somata(self) -> Somata:
        rows = [(n.id, n.soma.center, n.soma.radius, n.soma.shape) for n, _ in self.everyone() if n.soma]
        ids, points, radii, shapes = zip(*rows, strict=True) if rows else ((),) * 4
        return Somata(
            np.array(ids, object), np.array(points, float).reshape(-1, 3), np.array(radii), np.array(shapes, object)
        )

    def neuron_count(self) -> int:
        return sum(self._meets(neuron) for neuron, _ in self.everyone())

    def members(self) -> Iterator[Member]:
        return (member for member in self.everyone() if len(member[0].points) and self._meets(member[0]))

    def segments(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return (self._clipped(*_links(neuron)) for neuron, _ in self.everyone())


def _nm(um: np.ndarray) -> np.ndarray:
    return np.round(um * 1000, 5)


def _links(neuron: Neuron) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of each parent link. A root's has no length."""
    points = _nm(neuron.points if neuron.linked else neuron.points[:0])
    return points[np.where(neuron.parents < 0, np.arange(len(points)), neuron.parents)] if len(
        points
    ) else points, points


class GraphScope(Scope):
    groups = ("network",)
    lack = "a graph has links only; this needs a store"

    def __init__(self, graph: Graph, options: Options) -> None:
        super().__init__("a graph", None, options)
        self._graph = graph

    def graph(self) -> Graph:
        return self._graph


class SpecimensScope(Scope):
    groups = ("specimens",)
    lack = "this is measured in one store at a time"

    def __init__(self, stores: list[StoreScope]) -> None:
        super().__init__(", ".join(each.name for each in stores), stores[0].svoi, stores[0].options, stores[0].macro)
        self.stores = stores

    def members(self) -> Iterator[Member]:
        return ((neuron, each.name) for each in self.stores for neuron, _ in each.members())
