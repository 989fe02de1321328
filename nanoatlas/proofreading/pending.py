"""The edits of one `with` block, which are collected in memory until they become one version."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, concat, distinct, size, take
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import id_text
from nanoatlas.formats.tables.neurons import NeuronTable
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.verdicts import ACCEPTED, load_verdicts, place_hashes
from nanoatlas.proofreading.editable_neuron import EditableNeuron, load_editable
from nanoatlas.proofreading.known_partners import connectors_of, receivers_of, relink, stored_with_connectors
from nanoatlas.proofreading.moves import Move, move_partners, moved_places
from nanoatlas.proofreading.rebuild import paired_anew, rebalanced, rebuilt
from nanoatlas.proofreading.revise import relabelled, revise
from nanoatlas.store.root import FORMAT
from nanoatlas.store.schema import USER
from nanoatlas.store.snapshot import Snapshot

_STEPS_IN_SUMMARY = 3


class PendingEdits:
    """What has been done to a version so far.

    Attributes:
        stored: The version that the edits start from.
        neurons: Those that have been read, added or changed, by id. None stands for one that is removed.
        labels: The new labels of neurons that have not been read, by id.
        verdicts: All that hold now, the latest last.
        moves: Where terminals have gone, in order.
        pairing: The new pairing, if the store is to be paired anew.
        done: A few words for each step.
    """

    def __init__(self, stored: Snapshot) -> None:
        self.stored = stored
        self.neurons: dict[str, EditableNeuron | None] = {}
        self.labels: dict[str, dict[str, str | None]] = {}
        self.verdicts = load_verdicts(stored)
        self.moves: list[Move] = []
        self.pairing: Pairing | None = None
        self.done: list[str] = []
        self._user_columns = stored.user_columns("neurons")
        self._is_stored: dict[str, bool] = {}

    @cached_property
    def _base(self) -> Snapshot:
        """The stored version in today's format. An older one is converted, which takes as long as a build."""
        return self.stored if self.stored.format == FORMAT else rebuilt(self.stored)

    @property
    def tips_count(self) -> bool:
        """Whether tips serve as terminals here: they do already, or there are no terminals yet."""
        totals = self.stored.totals()
        return totals["guessed_terminals"] > 0 or totals["pre_terminals"] + totals["post_terminals"] == 0

    def has(self, id: str) -> bool:
        if id in self.neurons:
            return self.neurons[id] is not None
        self.look_up([id])
        return self._is_stored[id]

    def look_up(self, ids: list[str]) -> None:
        """Find out at once which of many ids the stored version has."""
        new = [id for id in ids if id not in self._is_stored]
        if new:
            self._is_stored.update(zip(new, (self.stored.catalogue.lookup(new) >= 0).tolist(), strict=True))

    def require(self, id: str) -> None:
        if not self.has(id):
            remedy = "list them with: nanoatlas export STORE neurons"
            raise InputError(f"has no neuron {id!r}", remedy, self.stored.arrays.name, code="unknown-neuron")

    def require_free(self, id: str) -> None:
        if not id or self.has(id):
            remedy = "give it another id, or use replace"
            raise InputError(f"has a neuron {id!r} already", remedy, self.stored.arrays.name, code="repeated-id")

    def load(self, *ids: str) -> list[EditableNeuron]:
        """Return these neurons as they are now, reading those that have not been read."""
        self.look_up(list(ids))
        for id in ids:
            self.require(id)
        unread = sorted(set(ids) - self.neurons.keys())
        if unread:
            self.neurons |= load_editable(self.stored, unread)
        for id in unread:
            self.set_labels(id, self.labels.pop(id, {}))
        return [editable for editable in map(self.neurons.get, ids) if editable]

    def set_labels(self, id: str, labels: dict[str, str | None]) -> None:
        """Labels alone change no terminal, so they need not have the neuron read."""
        editable = self.neurons.get(id)
        if editable is None:
            self.labels.setdefault(id, {}).update(labels)
            return
        for name, text in labels.items():
            setattr(editable.neuron, name, text)

    def set_user_labels(self, ids: list[str], neuron_table: NeuronTable) -> None:
        """Give neurons that have been added or replaced their values in the users' columns of a neuron table."""
        rows = pc.index_in(id_text(ids), id_text(neuron_table.ids))
        for name in neuron_table.user_columns:
            column = neuron_table.table[name].take(rows)
            kind = self._user_columns.setdefault(name, column.type)
            try:
                values = column.cast(kind).to_pylist()
            except pa.ArrowException as error:
                problem = f"the column {name!r} holds {column.type}, and the store's holds {kind}"
                raise InputError(problem, "correct or rename it", neuron_table.listings[0].path) from error
            for editable, value in zip(self.load(*ids), values, strict=True):
                if value is not None:
                    editable.user_labels[USER + name] = value

    def remove(self, id: str) -> None:
        self.require(id)
        self.neurons[id] = None
        self.labels.pop(id, None)

    def follow(self, move: Move) -> None:
        """Let whatever names a terminal go where the terminal went: verdicts, and known partners."""
        if len(move.sources) and self._base.has_known_pairs:
            self._load_numbers(receivers_of(self._base, move.key, move.sources))
        for editable in self._present():
            move_partners(editable.terminals, move)
        self.verdicts = moved_places(self.verdicts, move)
        self.moves.append(move)

    def relink(self, changed: list[EditableNeuron]) -> None:
        """Join anew the terminals that share a connector with any of these neurons, as they were or as they are."""
        connectors = connectors_of(changed)
        if not len(connectors):
            return
        catalogue = self._base.catalogue
        self._load_numbers(distinct(stored_with_connectors(self._base, "post", connectors)["neuron"]))
        pre = stored_with_connectors(self._base, "pre", connectors)
        pre = take(pre, ~np.isin(pre["neuron"], catalogue.lookup(list(self.neurons))))
        pre["key"] = catalogue.keys_of(pre.pop("neuron"))
        relink(self._present(), pre, connectors)

    def judge(self, places: Table, verdict: int) -> None:
        """Accept or reject synapses, which are named as verdicts name them."""
        self.verdicts = concat([self.verdicts, places | {"verdict": np.full(size(places), verdict)}])
        verb = "accept" if verdict == ACCEPTED else "reject"
        self.done.append(f"{verb} a synapse" if size(places) == 1 else f"{verb} {size(places):,} synapses")

    def summary(self) -> str:
        steps = self.done[:_STEPS_IN_SUMMARY]
        if len(self.done) > len(steps):
            steps.append(f"and {len(self.done) - len(steps):,} more")
        return "; ".join(steps)

    def finish(self) -> Snapshot:
        """Return the next version, which is yet to be committed."""
        listed = [[name, str(kind)] for name, kind in self._user_columns.items()]
        draft = self._base.with_entries(columns=self._base.manifest.get("columns", {}) | {"neurons": listed})
        draft = relabelled(draft, self.labels)
        _, from_the_end = np.unique(place_hashes(self.verdicts)[::-1], return_index=True)  # the latest word counts
        verdicts = take(self.verdicts, size(self.verdicts) - 1 - from_the_end)
        draft = rebalanced(revise(draft, self.neurons, verdicts))
        return paired_anew(draft, self.pairing) if self.pairing else draft

    def _present(self) -> list[EditableNeuron]:
        return [editable for editable in self.neurons.values() if editable]

    def _load_numbers(self, numbers: np.ndarray) -> None:
        ids = self._base.catalogue.ids_of(numbers).to_pylist()
        self.load(*(id for id in ids if id not in self.neurons))
