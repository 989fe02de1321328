"""Tree measures as tidy tables, all from one pass over the neurons, a batch at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nanoatlas.analysis.measure import Measured
from nanoatlas.analysis.morphology.forest import NO_PARENT, Forest, of_parent
from nanoatlas.analysis.morphology.sections import Sections
from nanoatlas.analysis.morphology.summaries import Columns, summarise
from nanoatlas.analysis.options import COMPARTMENTS, Options
from nanoatlas.analysis.scopes.base import Individual, Scope, shared
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.ids import id_order

NO_PARENT_LINKS = "this needs parent links, and the neurons have none"

_BATCH_NODES = 2**17
_MOST_SPHERES = 10**5
_COMPARTMENT_NAMES = np.array(["unlabelled", "soma", "axon", "basal", "apical"], object)
_KNOWN_WITHOUT_LINKS = ("neuron_id", "population", "extent_x_um", "extent_y_um", "extent_z_um")
_MEASURES_OF_BARCODES = {"tree_distances", "population_distances"}


class _Batch:
    """Some neurons, laid out as a forest and measured."""

    def __init__(self, individuals: list[Individual], options: Options) -> None:
        neurons = [each.neuron for each in individuals]
        self.options = options
        self.ids = np.array([neuron.id for neuron in neurons], object)
        self.populations = np.array([each.population for each in individuals], object)
        self.linked = np.array([neuron.linked for neuron in neurons])
        self.forest = Forest.of(neurons, COMPARTMENTS[options.compartment])
        self.sections = Sections(self.forest)

    def labels(self, neurons: np.ndarray) -> Columns:
        """Return the columns that say which neuron each row is of."""
        return {
            "neuron_id": self.ids[neurons],
            "population": self.populations[neurons],
            "linked": self.linked[neurons],
        }

    def tree_numbers(self) -> np.ndarray:
        """Return for each section the number of its tree within its neuron."""
        sections = self.sections
        of_tree = _numbers_within(sections.neuron[sections.is_root])
        return of_tree[sections.tree]


def _numbers_within(neurons: np.ndarray) -> np.ndarray:
    """Number sorted rows 0, 1, 2, ... within each neuron."""
    first_row = neurons.searchsorted(neurons)
    return np.arange(len(neurons)) - first_row


def _neuron_rows(batch: _Batch) -> Columns:
    count = len(batch.ids)
    measures = summarise(batch.sections, batch.sections.neuron, count)
    return batch.labels(np.arange(count)) | measures


def _tree_rows(batch: _Batch) -> Columns:
    sections = batch.sections
    roots = np.flatnonzero(sections.is_root)
    columns = batch.labels(sections.neuron[roots])
    columns["tree"] = batch.tree_numbers()[roots]
    columns["kind"] = _COMPARTMENT_NAMES[sections.compartment[roots]]
    columns |= summarise(sections, sections.tree, len(roots))
    del columns["stems"]  # always 1
    return columns


def _section_rows(batch: _Batch) -> Columns:
    sections = batch.sections
    numbers = _numbers_within(sections.neuron)
    return batch.labels(sections.neuron) | {
        "tree": batch.tree_numbers(),
        "section": numbers,
        "parent": of_parent(numbers, sections.parent, at_root=NO_PARENT),
        "kind": _COMPARTMENT_NAMES[sections.compartment],
        "children": sections.children,
        "length_um": sections.length,
        "surface_area_um2": sections.surface_area,
        "volume_um3": sections.volume,
        "branch_order": sections.hierarchy.branch_order,
        "strahler_order": sections.hierarchy.strahler_order,
        "path_distance_um": sections.hierarchy.path_distance,
        "radial_distance_um": sections.radial_distance,
        "local_angle_deg": sections.local_angle,
        "remote_angle_deg": sections.remote_angle,
        "taper": sections.taper,
        "asymmetry": sections.asymmetry,
        "tortuosity": sections.tortuosity,
    }


def _bar_rows(batch: _Batch) -> Columns:
    sections = batch.sections
    rows, births, deaths = sections.bars()
    return batch.labels(sections.neuron[rows]) | {
        "tree": batch.tree_numbers()[rows],
        "kind": _COMPARTMENT_NAMES[sections.compartment[rows]],
        "birth_um": births,
        "death_um": deaths,
    }


def _sholl_rows(batch: _Batch) -> Columns:
    step = batch.options.sholl_step_um
    if batch.forest.radial_distances.max(initial=0) > step * _MOST_SPHERES:
        raise Undefined(f"it would take over {_MOST_SPHERES:,} spheres; raise --sholl-step, or check --units")
    neurons, radii, crossings = batch.forest.sholl(step)
    return batch.labels(neurons) | {"radius_um": radii, "crossings": crossings}


_TABLES: dict[str, Callable[[_Batch], Columns]] = {
    "trees": _neuron_rows,
    "neurites": _tree_rows,
    "sections": _section_rows,
    "sholl": _sholl_rows,
    "barcodes": _bar_rows,
}


@dataclass
class _GrowingTable:
    """The rows of one table from each batch so far, or the reason why it has none."""

    rows_of: Callable[[_Batch], Columns]
    parts: list[Columns] = field(default_factory=list)
    failure: Undefined | None = None

    def add(self, batch: _Batch) -> None:
        if self.failure:
            return
        try:
            self.parts.append(self.rows_of(batch))
        except Undefined as reason:
            self.failure = reason

    def column(self, name: str) -> np.ndarray:
        return np.concatenate([part[name] for part in self.parts])

    def whole(self) -> pd.DataFrame:
        if self.failure:
            raise self.failure
        return pd.DataFrame({name: self.column(name) for name in self.parts[0]})


def _batches(individuals: Iterable[Individual]) -> Iterator[list[Individual]]:
    batch = []
    node_count = 0
    for individual in individuals:
        batch.append(individual)
        node_count += len(individual.neuron.points)
        if node_count >= _BATCH_NODES:
            yield batch
            batch = []
            node_count = 0
    if batch:
        yield batch


@shared
def _gathered(scope: Scope) -> dict[str, _GrowingTable]:
    """Return "trees", and each other table that a wanted measure needs."""
    needed = {"trees", *scope.wanted}
    if needed & _MEASURES_OF_BARCODES:
        needed.add("barcodes")
    tables = {name: _GrowingTable(rows_of) for name, rows_of in _TABLES.items() if name in needed}
    for individuals in _batches(scope.individuals()):
        batch = _Batch(individuals, scope.options)
        for table in tables.values():
            table.add(batch)
    if not tables["trees"].parts:
        raise Undefined("there is no neuron with cable here")
    return tables


def tree_table(scope: Scope, name: str) -> Measured:
    """Return one of the tables, in order of neuron id. A neuron without parent links has only its extent."""
    tables = _gathered(scope)
    table = _blank_the_unlinked(tables[name].whole(), keep_rows=name == "trees")
    linked = tables["trees"].column("linked")
    if not len(table):
        if not linked.any():
            raise Undefined(NO_PARENT_LINKS)
        if not tables["trees"].column("stems").any():
            raise Undefined("the neurons have no neurite of the kind asked for")
        raise Undefined("no cable reaches the first sphere; lower --sholl-step")
    note = ""
    if not linked.all():
        unlinked = np.count_nonzero(~linked)
        note = f"{unlinked:,} of {len(linked):,} neurons have no parent links; what needs them is left out"
    return Measured(_in_id_order(table), note)


def _blank_the_unlinked(table: pd.DataFrame, keep_rows: bool) -> pd.DataFrame:
    linked = table.pop("linked")
    if linked.all():
        return table
    if not keep_rows:
        return table[linked]
    for name in table.columns.difference(_KNOWN_WITHOUT_LINKS):
        table[name] = table[name].where(linked)
    return table


def _in_id_order(table: pd.DataFrame) -> pd.DataFrame:
    neuron_of_row, ids = pd.factorize(table.neuron_id)
    rank_of_neuron = np.argsort(id_order(np.asarray(ids, object)))
    order = np.argsort(rank_of_neuron[neuron_of_row], kind="stable")
    return table.iloc[order].reset_index(drop=True)
