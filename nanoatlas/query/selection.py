"""The part of a store that a result or an export is about, and its rows as tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, pair_key, size, take
from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.query import scan, tables, wiring
from nanoatlas.query.naming import Names, Tests, require_neurons
from nanoatlas.query.store_connectome import StoreConnectome, synapses_at
from nanoatlas.query.synapse_places import with_places
from nanoatlas.query.views import with_route_lengths
from nanoatlas.spatial.probes import Probe
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.encoding import load_neurons
from nanoatlas.store.snapshot import Snapshot, Synapses

TABLES = ("synapses", "circuits", "neurons", "nodes", "terminals")

_NEURON_BATCH = 2**18


@dataclass(frozen=True, eq=False)
class Selection:
    """What lies in an sVOI and concerns some neurons. Each part that is None sets no bound.

    Attributes:
        snapshot: The version of the store.
        svoi: The place.
        named: The numbers of neurons, of which a synapse or circuit must have one on either side.
        pre: Those of which it must have one on its presynaptic side.
        post: Those of which it must have one on its postsynaptic side.
    """

    snapshot: Snapshot
    svoi: SVOI | None = None
    named: np.ndarray | None = None
    pre: np.ndarray | None = None
    post: np.ndarray | None = None

    def narrowed(
        self, neurons: Names | None, where: Tests | None, pre: Names | None, post: Names | None
    ) -> "Selection":
        """Return the selection of this sVOI that concerns the neurons of these names."""
        if neurons is None and not where and pre is None and post is None:
            return self
        connectome = StoreConnectome(self.snapshot)
        return Selection(
            self.snapshot,
            self.svoi,
            named=None if neurons is None and not where else require_neurons(connectome, neurons, where),
            pre=None if pre is None else require_neurons(connectome, pre),
            post=None if post is None else require_neurons(connectome, post),
        )

    @cached_property
    def probe(self) -> Probe:
        return self.snapshot.macro.probe(self.svoi)

    @property
    def is_by_neuron(self) -> bool:
        return self.named is not None or self.pre is not None or self.post is not None

    @property
    def is_everything(self) -> bool:
        return self.svoi is None and not self.is_by_neuron

    @cached_property
    def neuron_numbers(self) -> np.ndarray:
        """The selected neurons, in id order."""
        catalogue = self.snapshot.catalogue
        if self.is_everything:
            return catalogue.order
        if not self.is_by_neuron:
            return catalogue.in_id_order(scan.neurons_in(self.snapshot, self.probe))
        given = [numbers for numbers in (self.named, self.pre, self.post) if numbers is not None]
        numbers = np.unique(np.concatenate(given))
        if self.svoi is not None:
            numbers = np.intersect1d(numbers, scan.neurons_in(self.snapshot, self.probe))
        return catalogue.in_id_order(numbers)

    @cached_property
    def synapse_count(self) -> int:
        if self.is_by_neuron:
            return sum(size(synapses.pre) for synapses in self._synapses())
        return scan.count_synapses(self.snapshot, self.probe)

    @cached_property
    def circuits_meeting(self) -> np.ndarray:
        """The sorted `pair_key(pre, post)` of the circuits whose route meets the sVOI."""
        return scan.circuits_meeting(self.snapshot, self.probe)

    def neurons_with_ends_of(self, edges: str) -> np.ndarray:
        """Return the selected neurons and those at either end of the selected "circuits" or "synapses", in id order."""
        if self.is_everything:
            return self.neuron_numbers
        found = [self.neuron_numbers]
        if edges == "synapses":
            found += [np.union1d(each.pre["neuron"], each.post["neuron"]) for each in self._synapses()]
        else:
            found += [np.union1d(each["neuron"], each["partner"]) for each in self._circuits(self.snapshot)]
        return self.snapshot.catalogue.in_id_order(np.unique(np.concatenate(found)))

    def neurons(self, numbers: np.ndarray | None = None, terminals: bool = True) -> Iterator[Neuron]:
        """Yield these neurons, or else the selected ones, whole and in the store's own order."""
        return load_neurons(self.snapshot, self.neuron_numbers if numbers is None else numbers, terminals)

    def neuron_table(self, numbers: np.ndarray | None = None) -> pa.Table:
        """Return the rows of these neurons, or else of the selected ones."""
        return tables.neuron_table(self.snapshot, self.neuron_numbers if numbers is None else numbers)

    def user_columns(self, name: str) -> list[str]:
        """Return the columns of the "neurons" or the "synapses" that came from the user's own tables."""
        return list(self.snapshot.user_columns(name))

    def batches(self, name: str) -> Iterator[pa.Table]:
        """Yield one of TABLES in id order, in batches of bounded size. There is at least one, which may be empty."""
        if name not in TABLES:
            raise UsageError(f"there is no table {name!r}; use {', '.join(TABLES)}")
        if name in ("nodes", "terminals"):
            from nanoatlas.formats.morphology import node_tables  # which a query need not load

            return node_tables.batches(name, self.neurons(terminals=name == "terminals"))
        if name == "neurons":
            return self._neuron_batches()
        if name == "circuits":
            snapshot = with_route_lengths(self.snapshot)
            return tables.circuit_batches(snapshot, self._circuits(snapshot))
        if self.is_by_neuron:
            return self.placed_synapse_batches()
        return tables.synapse_batches(self.snapshot, self._synapses())

    def placed_synapse_batches(self) -> Iterator[pa.Table]:
        """Yield the synapses with their region, and their compartment and distance from the soma on both sides."""
        for batch in tables.synapse_batches(self.snapshot, self._synapses(), with_ends=True):
            yield with_places(self.snapshot, batch)

    def _neuron_batches(self) -> Iterator[pa.Table]:
        if self.is_everything:
            yield from map(self.neuron_table, self.snapshot.catalogue.batches())
            return
        for start in range(0, max(len(self.neuron_numbers), 1), _NEURON_BATCH):
            yield self.neuron_table(self.neuron_numbers[start : start + _NEURON_BATCH])

    def _synapses(self) -> Iterator[Synapses]:
        """Read the synapses of the fewest neurons that bound them, and test those against the other bounds."""
        bounds = [(self.named, None), (self.pre, "pre"), (self.post, "post")]
        given = [(numbers, side) for numbers, side in bounds if numbers is not None]
        numbers, side = min(given, key=lambda bound: len(bound[0]), default=(None, None))
        for synapses in synapses_at(self.snapshot, self.svoi, numbers, side):
            if len(given) > 1:
                synapses = synapses.take(self._concerns(synapses.pre["neuron"], synapses.post["neuron"]))
            yield synapses

    def _circuits(self, snapshot: Snapshot) -> Iterator[Table]:
        """Yield the selected rows of the efferent tables."""
        senders = self._senders()
        for table in wiring.circuits_of(snapshot, "efferent", senders):
            if self.is_by_neuron:
                table = take(table, self._concerns(table["neuron"], table["partner"]))
            if self.svoi is not None:
                keys = pair_key(table["neuron"], table["partner"])
                places = self.circuits_meeting.searchsorted(keys)
                table = take(table, self.circuits_meeting.take(places, mode="clip") == keys)
            yield table

    def _senders(self) -> np.ndarray | None:
        """Return neurons that include the presynaptic one of every selected circuit, or None for all."""
        if self.svoi is not None:
            return np.unique(self.circuits_meeting >> 32)
        if self.pre is not None:
            return self.pre
        if self.post is not None:
            return np.unique(wiring.wiring(self.snapshot, "afferent", self.post)["pre"])
        if self.named is not None:
            return np.union1d(self.named, wiring.wiring(self.snapshot, "afferent", self.named)["pre"])
        return None

    def _concerns(self, pre: np.ndarray, post: np.ndarray) -> np.ndarray:
        """Return which of these pairs of neurons lie within all bounds."""
        within = np.ones(len(pre), bool)
        if self.named is not None:
            within &= np.isin(pre, self.named) | np.isin(post, self.named)
        if self.pre is not None:
            within &= np.isin(pre, self.pre)
        if self.post is not None:
            within &= np.isin(post, self.post)
        return within
