"""A store as a scope, and several stores as specimens.

Most ids of a published data set are fragments. Nothing here holds anything for each of them, except the graph and the
routes. So beyond MOST_FRAGMENTS those two are of the cells alone, and say so.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.options import Options
from nanoatlas.analysis.scopes.base import NM_PER_UM, Census, Individual, Routes, Scope, Segments, Somata, parent_links
from nanoatlas.analysis.scopes.store_graph import as_objects, graph_among, numbers_in
from nanoatlas.analysis.scopes.store_outline import outline_around
from nanoatlas.analysis.scopes.store_routes import routes_among
from nanoatlas.analysis.tissue.outline import Outline
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.columns import distinct, xyz
from nanoatlas.core.units import size_to_um
from nanoatlas.query import scan
from nanoatlas.query.blocks import cable_view, middle_view
from nanoatlas.query.naming import require_neurons
from nanoatlas.query.store_connectome import StoreConnectome
from nanoatlas.query.wiring import synapses_of
from nanoatlas.spatial.probes import BORDER, INSIDE
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.encoding import load_neurons
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.snapshot import Snapshot, Synapses

MOST_FRAGMENTS = 500_000

_PM_PER_UM = 1e6
_PAIR_KEY_BASE = 2**32


class StoreScope(Scope):
    """One version of a store."""

    default_groups = ("tissue", "morphology", "wiring", "network")

    def __init__(self, snapshot: Snapshot, svoi: SVOI | None, options: Options) -> None:
        super().__init__(snapshot.arrays.name, svoi, options, snapshot.macro)
        self._snapshot = snapshot
        self._catalogue = snapshot.catalogue
        self._named: np.ndarray | None = None
        if options.names_some:
            self._named = require_neurons(StoreConnectome(snapshot), options.neurons, options.where).astype(np.int32)

    def remarks(self) -> list[str]:
        manifest = self._snapshot.manifest
        remarks = [f"Version {manifest['version']} of the store."]
        if self._snapshot.blocks["guessed_count"].any():
            remarks.append("Tips stand in for some terminals, so synapses are a guess.")
        if "min_confidence" in manifest:
            remarks.append(f"Synapses with a confidence of {manifest['min_confidence']} or more.")
        if self._snapshot.synthetic:
            remarks.append("It holds synthetic neurons.")
        return remarks

    # Which neurons are measured.

    @property
    def _takes_all(self) -> bool:
        return self.svoi is None and self._named is None and self.options.of == "neurons"

    @cached_property
    def _named_set(self) -> NumberSet | None:
        return None if self._named is None else NumberSet(self._named, len(self._catalogue))

    def _is_named(self, numbers: np.ndarray) -> np.ndarray:
        if self._named_set is None:
            return np.ones(len(numbers), bool)
        return self._named_set.contains(numbers)

    @cached_property
    def _neurons(self) -> np.ndarray:
        """The ascending numbers of all neurons that are measured. Of a whole store, that may be very many."""
        if self._named is not None and self.svoi is None and self.options.of == "neurons":
            return self._named
        inside = numbers_in(self._snapshot, self.svoi, self.options.of)
        return inside[self._is_named(inside)]

    @cached_property
    def _cells(self) -> np.ndarray:
        """The ascending numbers of the cells among them."""
        if self._takes_all:
            return np.sort(self._catalogue.cells)
        return self._neurons[self._catalogue.is_cell(self._neurons)]

    @cached_property
    def census(self) -> Census:
        neuron_count = self._snapshot.totals()["neurons"] if self._takes_all else len(self._neurons)
        return Census(cells=len(self._cells), fragments=neuron_count - len(self._cells))

    @property
    def _leaves_out_fragments(self) -> bool:
        return not self.options.exact and self.census.fragments > MOST_FRAGMENTS

    def _wired_neurons(self) -> np.ndarray:
        """Return the ascending numbers of the nodes of the graph."""
        if not self._leaves_out_fragments:
            return self._neurons
        if not self.census.cells:
            raise Undefined(
                f"all {self.census.fragments:,} neurons are fragments, too many to take by default; choose some with "
                "an sVOI, --neurons or --where, or take all with --exact"
            )
        return self._cells

    def wiring_note(self) -> str:
        if not self._leaves_out_fragments or not self.census.cells:
            return ""
        return f"among the {self.census.cells:,} cells; --exact takes the fragments too"

    # Somata and cable.

    def _somata_of(self, numbers: np.ndarray) -> Somata:
        numbers = self._catalogue.in_id_order(numbers)
        columns = self._catalogue.cell_columns(numbers, "x", "y", "z", "diameter")
        return Somata(
            ids=as_objects(self._catalogue.ids_of(numbers)),
            points=xyz(columns) / NM_PER_UM,
            radii=size_to_um(columns["diameter"]) / 2,
            shapes=as_objects(self._catalogue.label("shape", numbers)),
        )

    def all_somata(self) -> Somata:
        return self._somata_of(self._catalogue.soma_table["neuron"])

    def somata(self) -> Somata:
        inside = scan.somata_in(self._snapshot, self.probe)
        return self._somata_of(inside[self._is_named(inside)])

    def individuals(self) -> Iterator[Individual]:
        cells = self._catalogue.in_id_order(self._cells)
        with_nodes = cells[self._catalogue.column("nodes", cells) > 0]
        for neuron in load_neurons(self._snapshot, with_nodes, terminals=False):
            yield Individual(neuron, neuron.type)

    def _blocks(self, table: str, *classes: int) -> list[int]:
        """Return the blocks whose table lies wholly INSIDE the sVOI, or on its BORDER, or either."""
        class_of_block = self._snapshot.classify_blocks(table, self.probe)
        return np.flatnonzero(np.isin(class_of_block, classes)).tolist()

    def _segments_in(self, block: int) -> Segments:
        cable = cable_view(self._snapshot, block)
        if self._named is None:
            return self._clipped(cable["starts"], cable["ends"])
        named = self._is_named(cable["neuron"])
        return self._clipped(cable["starts"][named], cable["ends"][named])

    def segments(self) -> Iterator[Segments]:
        return map(self._segments_in, self._blocks("cable", INSIDE, BORDER))

    def segments_of(self, neuron_id: str) -> Segments:
        (neuron,) = load_neurons(self._snapshot, self._catalogue.find([neuron_id]), terminals=False)
        return self._clipped(*parent_links(neuron))

    def cable_length(self) -> float:
        if self.svoi is None and self._named is None:
            return self._snapshot.totals()["cable_um"]
        inside_pm = 0
        for block in self._blocks("cable", INSIDE):
            members = self._snapshot.block("members", block)
            inside_pm += int(members["cable_pm"][self._is_named(members["neuron"])].sum())
        on_border = sum(self._segments_in(block).lengths.sum() for block in self._blocks("cable", BORDER))
        return inside_pm / _PM_PER_UM + float(on_border)

    def outline(self) -> Outline:
        return outline_around(self._snapshot, self.probe)

    # Synapses and circuits.

    def _in_svoi(self, points_nm: np.ndarray) -> np.ndarray:
        """Return those of some points that lie in the sVOI, in um."""
        return points_nm[self.probe.points(points_nm)] / NM_PER_UM

    def synapse_points(self) -> Iterator[np.ndarray]:
        if self._named is None:
            for block in self._blocks("synapses", INSIDE, BORDER):
                yield self._in_svoi(middle_view(self._snapshot, block))
        else:
            for synapses in synapses_of(self._snapshot, self._named):
                yield self._in_svoi(_middles(synapses))

    def synapse_count(self) -> int:
        if self._named is None:
            return scan.count_synapses(self._snapshot, self.probe)
        return sum(len(points) for points in self.synapse_points())

    def synapses_of_circuits(self, pairs: list[tuple[str, str]]) -> list[np.ndarray]:
        senders = self._catalogue.find([pre for pre, _ in pairs])
        receivers = self._catalogue.find([post for _, post in pairs])
        parts = [[np.zeros((0, 3))] for _ in pairs]
        for synapses in synapses_of(self._snapshot, receivers, "post"):
            middles = _middles(synapses)
            for found, sender, receiver in zip(parts, senders, receivers, strict=True):
                of_pair = (synapses.pre["neuron"] == sender) & (synapses.post["neuron"] == receiver)
                found.append(self._in_svoi(middles[of_pair]))
        return [np.concatenate(found) for found in parts]

    def routes(self) -> Iterator[Routes]:
        # A route counts wherever its somata are, so the option `of` plays no part.
        leaves_out_fragments = self._leaves_out_fragments
        keys = None
        if self.svoi is not None:
            keys = scan.circuits_meeting(self._snapshot, self.probe)
            ends = distinct(np.concatenate(np.divmod(keys, _PAIR_KEY_BASE))).astype(np.int32)
        elif leaves_out_fragments or self.options.of == "neurons":
            ends = self._wired_neurons()
        else:
            ends = numbers_in(self._snapshot, None, "neurons")
        if leaves_out_fragments:
            ends = ends[self._catalogue.is_cell(ends)]
        return routes_among(self._snapshot, ends[self._is_named(ends)], keys)

    def graph(self) -> Graph:
        return graph_among(self._snapshot, self._wired_neurons())


def _middles(synapses: Synapses) -> np.ndarray:
    return (xyz(synapses.pre).astype(np.int64) + xyz(synapses.post)) / 2


class SpecimensScope(Scope):
    """Several stores, each of one specimen."""

    default_groups = ("specimens",)
    lack = "this is measured in one store at a time"

    def __init__(self, stores: list[StoreScope]) -> None:
        first = stores[0]
        name = ", ".join(store.name for store in stores)
        super().__init__(name, first.svoi, first.options, first.macro)
        self._stores = stores

    def wiring_note(self) -> str:
        if any(store.wiring_note() for store in self._stores):
            return "without the fragments of stores that have very many; --exact takes them too"
        return ""

    def specimens(self) -> list[Scope]:
        return list(self._stores)

    def individuals(self) -> Iterator[Individual]:
        for store in self._stores:
            for neuron, _ in store.individuals():
                yield Individual(neuron, store.name)
