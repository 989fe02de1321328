"""Plain neurons as a scope: files, or neurons in memory."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from nanoatlas.analysis.options import Options
from nanoatlas.analysis.scopes.base import Census, Individual, Scope, Segments, Somata, parent_links, to_nm
from nanoatlas.analysis.scopes.listed import ListedNeurons
from nanoatlas.analysis.tissue.outline import Outline, even_sample
from nanoatlas.core.neuron import Neuron
from nanoatlas.formats.morphology.api import stream
from nanoatlas.query.naming import require_neurons
from nanoatlas.spatial.shapes import SVOI

_KEPT_NODES = 5 * 10**6  # more are read again for each pass
_TESTED_COLUMNS = pa.schema(
    {
        "neuron_id": pa.string(),
        "type": pa.string(),
        "subtype": pa.string(),
        "region": pa.string(),
        "nodes": pa.int64(),
        "cable_um": pa.float64(),
    }
)


class NeuronScope(Scope):
    """The neurons that `read` yields, which it may be asked to do more than once."""

    default_groups = ("tissue", "morphology")
    lack = "plain neurons have no synapses; make a store of them with `nanoatlas build`"

    def __init__(
        self, name: str, read: Callable[[], Iterable[Individual]], svoi: SVOI | None, options: Options
    ) -> None:
        super().__init__(name, svoi, options)
        self._read = read
        self._kept: list[Individual] | None = None
        self._named_ids = self._find_named() if options.names_some else None

    def _everyone(self) -> Iterator[Individual]:
        """Yield all neurons: in the sVOI or not, and named or not."""
        if self._kept is not None:
            yield from self._kept
            return
        kept = []
        node_count = 0
        for individual in self._read():
            node_count += len(individual.neuron.points)
            if node_count <= _KEPT_NODES:
                kept.append(individual)
            yield individual
        if node_count <= _KEPT_NODES:
            self._kept = kept

    def _find_named(self) -> set[str]:
        rows = [_tested_values(neuron) for neuron, _ in self._everyone()]
        table = pa.Table.from_pylist(rows, _TESTED_COLUMNS)
        numbers = require_neurons(ListedNeurons(self.name, table), self.options.neurons, self.options.where)
        return set(table["neuron_id"].take(numbers).to_pylist())

    def _named(self) -> Iterator[Individual]:
        for individual in self._everyone():
            if self._named_ids is None or individual.neuron.id in self._named_ids:
                yield individual

    def _meets_svoi(self, neuron: Neuron) -> bool:
        if neuron.soma is not None and self.probe.points(to_nm(np.array([neuron.soma.center]))).any():
            return True
        if self.options.of == "somata":
            return False
        if self.svoi is None or self.probe.points(to_nm(neuron.terminals.points)).any():
            return True
        return bool(self.probe.segments(*parent_links(neuron)).any())

    @cached_property
    def census(self) -> Census:
        are_cells = [_is_cell(neuron) for neuron, _ in self._named() if self._meets_svoi(neuron)]
        return Census(cells=are_cells.count(True), fragments=are_cells.count(False))

    def all_somata(self) -> Somata:
        return _somata_of(self._everyone())

    def somata(self) -> Somata:
        somata = _somata_of(self._named())
        return somata.take(self.probe.points(to_nm(somata.points)))

    def individuals(self) -> Iterator[Individual]:
        for individual in self._named():
            if len(individual.neuron.points) and self._meets_svoi(individual.neuron):
                yield individual

    def segments(self) -> Iterator[Segments]:
        for neuron, _ in self._named():
            yield self._clipped(*parent_links(neuron))

    def outline(self) -> Outline:
        return Outline.around(even_sample(self._all_points()), "nodes or terminals")

    def _all_points(self) -> Iterator[np.ndarray]:
        for neuron, _ in self._everyone():
            yield neuron.points
            yield neuron.terminals.points


def read_individuals(paths: list[str], units: str | None) -> Iterator[Individual]:
    """Yield the neurons of some files. Each of several folders is a population. Within one folder, each type is."""
    by_folder = defaultdict(list)
    for path in paths:
        folder = path if os.path.isdir(path) else os.path.dirname(path)
        by_folder[os.path.normpath(folder)].append(path)
    for folder, its_paths in by_folder.items():
        for neuron in stream(its_paths, units=units):
            yield Individual(neuron, folder if len(by_folder) > 1 else neuron.type)


def _is_cell(neuron: Neuron) -> bool:
    return neuron.soma is not None or len(neuron.points) > 0 or bool(neuron.type)


def _tested_values(neuron: Neuron) -> dict[str, object]:
    return {
        "neuron_id": neuron.id,
        "type": neuron.type,
        "subtype": neuron.subtype,
        "region": neuron.region,
        "nodes": len(neuron.points),
        "cable_um": neuron.cable_length,
    }


def _somata_of(individuals: Iterable[Individual]) -> Somata:
    ids = []
    somata = []
    for neuron, _ in individuals:
        if neuron.soma:
            ids.append(neuron.id)
            somata.append(neuron.soma)
    return Somata(
        ids=np.array(ids, object),
        points=np.array([soma.center for soma in somata], float).reshape(-1, 3),
        radii=np.array([soma.radius for soma in somata], float),
        shapes=np.array([soma.shape for soma in somata], object),
    )
