"""A store as the `Connectome` on which the questions by neuron work."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import size, xyz
from nanoatlas.core.errors import InputError
from nanoatlas.macro.atlas import Macro
from nanoatlas.query import scan, tables, wiring
from nanoatlas.query.connectome import SYNAPSE_REGION, Circuits, Direction
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.snapshot import Snapshot, Synapses

_ROWS_BEFORE_SUMMING = 2**22
_PLACED_NEURON = ("neuron", "x", "y", "z")


class StoreConnectome:
    """See `Connectome` for what each method gives."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    @property
    def name(self) -> str:
        return self._snapshot.arrays.name

    @property
    def neuron_columns(self) -> list[str]:
        return list(tables.neuron_columns(self._snapshot))

    @property
    def synapse_columns(self) -> list[str]:
        return [SYNAPSE_REGION, *tables.synapse_columns(self._snapshot)]

    @property
    def has_numeric_ids(self) -> bool:
        return not self._snapshot.catalogue.index["ids"].any()

    @property
    def is_synthetic(self) -> bool:
        return self._snapshot.synthetic

    def numbers_of(self, ids: Sequence[str]) -> np.ndarray:
        return self._snapshot.catalogue.lookup(ids)

    def id_order(self, numbers: np.ndarray) -> np.ndarray:
        return np.argsort(self._snapshot.catalogue.ranks_of(numbers), kind="stable")

    def neuron_table(self, numbers: np.ndarray, columns: Sequence[str]) -> pa.Table:
        return tables.neuron_table(self._snapshot, numbers, list(columns))

    def scan(self, columns: Sequence[str], cells_only: bool = False) -> Iterator[tuple[np.ndarray, pa.Table]]:
        catalogue = self._snapshot.catalogue
        for numbers in [catalogue.cells] if cells_only else catalogue.batches():
            yield numbers, self.neuron_table(numbers, columns)

    def neurons_in(self, svoi: SVOI) -> np.ndarray:
        return scan.neurons_in(self._snapshot, self._snapshot.macro.probe(svoi))

    def total_input(self, numbers: np.ndarray) -> np.ndarray:
        return wiring.total_inputs(self._snapshot, numbers)

    def circuits(
        self, numbers: np.ndarray | None, direction: Direction, svoi: SVOI | None = None, label: str | None = None
    ) -> Iterator[Circuits]:
        if label == SYNAPSE_REGION and self._snapshot.macro.regions is None:
            raise InputError("has no atlas, so its synapses have no region", "build it with --atlas", self.name)
        if svoi is None and label is None:
            return self._stored_circuits(numbers, direction)
        side = "post" if direction == "input" else "pre"
        columns = _PLACED_NEURON if label in (None, SYNAPSE_REGION) else None
        blocks = synapses_at(self._snapshot, svoi, numbers, side, columns)
        return iter([self._summed_synapses(blocks, label)])

    def _stored_circuits(self, numbers: np.ndarray | None, direction: Direction) -> Iterator[Circuits]:
        name = "afferent" if direction == "input" else "efferent"
        for table in wiring.counted_circuits_of(self._snapshot, name, numbers):
            synapses = table["synapses"].astype(np.int64)
            if direction == "input":
                yield Circuits(pre=table["partner"], post=table["neuron"], synapses=synapses)
            else:
                yield Circuits(pre=table["neuron"], post=table["partner"], synapses=synapses)

    def _summed_synapses(self, blocks: Iterator[Synapses], label: str | None) -> Circuits:
        """Sum on the way, so that memory follows the circuits and not their synapses."""
        held = []
        limit = _ROWS_BEFORE_SUMMING
        rows = 0
        for synapses in blocks:
            ones = np.ones(size(synapses.pre), np.int64)
            held.append(Circuits(synapses.pre["neuron"], synapses.post["neuron"], ones, self._labels(synapses, label)))
            rows += len(ones)
            if rows > limit:
                held = [Circuits.join(held).summed()]
                rows = len(held[0])
                limit = max(limit, 2 * rows)
        return Circuits.join(held).summed()

    def _labels(self, synapses: Synapses, label: str | None) -> pa.Array | None:
        if label is None:
            return None
        if label == SYNAPSE_REGION:
            return region_names_at(self._snapshot.macro, _middles(synapses))
        return tables.user_synapse_column(self._snapshot, synapses, label)


def synapses_at(
    snapshot: Snapshot,
    svoi: SVOI | None,
    numbers: np.ndarray | None,
    side: str | None,
    columns: Sequence[str] | None = None,
) -> Iterator[Synapses]:
    """Yield the synapses in an sVOI that have one of these neurons on a side: "pre", "post", or None for either.

    Without an sVOI they may lie anywhere, and without neurons they may be of any. Their terminals have at least
    `columns`, or with None all.
    """
    probe = snapshot.macro.probe(svoi)
    if numbers is None:
        yield from scan.synapses_inside(snapshot, probe)
        return
    for synapses in wiring.synapses_of(snapshot, numbers, side, columns):
        yield synapses if svoi is None else synapses.take(probe.points(_middles(synapses)))


def region_names_at(macro: Macro, points_nm: np.ndarray) -> pa.Array:
    """Return the name of the atlas's region at each point of the specimen, or null."""
    rows = macro.regions_at(points_nm)
    return pa.array(macro.region_names, pa.string()).take(pa.array(rows, mask=rows < 0))


def _middles(synapses: Synapses) -> np.ndarray:
    return (xyz(synapses.pre).astype(np.int64) + xyz(synapses.post)) / 2
