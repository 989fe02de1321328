"""The edits of one `with` block, which are collected in memory until they become one version."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, concat, distinct, size, take
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import id_text
from nanoatlas.core.lookup import isin
from nanoatlas.formats.tables.neurons import NeuronTable
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.verdicts import ACCEPTED, load_verdicts, place_hashes
from nanoatlas.proofreading import shared_connectors
from nanoatlas.proofreading.editable_neuron import EditableNeuron, load_editable
from nanoatlas.proofreading.moves import Move, moved_places, with_moved_partners
from nanoatlas.proofreading.rebuild import paired_anew, rebalanced, rebuilt
from nanoatlas.proofreading.revise import revise
from nanoatlas.proofreading.update_labels import Labels, update_labels
from nanoatlas.proofreading.update_partners import update_partners
from nanoatlas.store.connectors import CONNECTOR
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
        self.labels: dict[str, Labels] = {}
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
        """Return whether there is such a neuron, after the edits so far."""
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
            self._read(unread)
        return [editable for editable in map(self.neurons.get, ids) if editable]

    def _read(self, ids: list[str]) -> None:
        """Read stored neurons, and bring them up to date with the edits so far."""
        for id, editable in load_editable(self.stored, ids).items():
            self.neurons[id] = editable
            self.set_labels(id, self.labels.pop(id, {}))
            for move in self.moves:
                editable.terminals = with_moved_partners(editable.terminals, move)

    def set_labels(self, id: str, labels: Labels) -> None:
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
        for editable in self._present():
            editable.terminals = with_moved_partners(editable.terminals, move)
        self.verdicts = moved_places(self.verdicts, move)
        self.moves.append(move)

    def relink(self, gone: list[EditableNeuron], new: list[EditableNeuron]) -> None:
        """Join anew the terminals that share a connector with the neurons that have gone, or with the new ones."""
        before = shared_connectors.linking_terminals(gone)
        after = shared_connectors.linking_terminals(new)
        connectors = distinct(np.concatenate([before[CONNECTOR], after[CONNECTOR]]))
        if not len(connectors):
            return
        base = self._base
        with_other_sender = shared_connectors.with_other_senders(before, after)
        self._load_numbers(
            distinct(shared_connectors.stored_with_connectors(base, "post", with_other_sender)["neuron"])
        )

        senders = self._of_unread_neurons(shared_connectors.stored_with_connectors(base, "pre", connectors))
        if not base.has_listed_pairs:
            shared_connectors.relink(self._present(), senders, connectors, made_up_too=False)
            return
        maybe_made_up = np.setdiff1d(connectors, senders[CONNECTOR])
        receivers = take(after, ~after["pre"] & isin(after[CONNECTOR], maybe_made_up))
        listed = self._of_unread_neurons(shared_connectors.stored_with_made_up_connectors(base, receivers))
        shared_connectors.relink(self._present(), concat([senders, listed]), connectors, made_up_too=True)
        for editable in self._present():
            if CONNECTOR in editable.terminals:
                editable.drop_made_up_connectors(isin(editable.terminals[CONNECTOR], maybe_made_up))

    def _of_unread_neurons(self, terminals: Table) -> Table:
        """Return those of some stored terminals that no edit can have changed, with their neuron's `key`."""
        catalogue = self._base.catalogue
        terminals = take(terminals, ~isin(terminals["neuron"], catalogue.lookup(list(self.neurons))))
        terminals["key"] = catalogue.keys_of(terminals.pop("neuron"))
        return terminals

    def judge(self, places: Table, verdict: int) -> None:
        """Accept or reject synapses, which are named as verdicts name them."""
        self.verdicts = concat([self.verdicts, places | {"verdict": np.full(size(places), verdict)}])
        verb = "accept" if verdict == ACCEPTED else "reject"
        self.done.append(f"{verb} a synapse" if size(places) == 1 else f"{verb} {size(places):,} synapses")

    def summary(self) -> str:
        """Return the log's message for these edits, where the user gives none."""
        steps = self.done[:_STEPS_IN_SUMMARY]
        if len(self.done) > len(steps):
            steps.append(f"and {len(self.done) - len(steps):,} more")
        return "; ".join(steps)

    def finish(self) -> Snapshot:
        """Return the next version, which is yet to be committed."""
        listed = [[name, str(kind)] for name, kind in self._user_columns.items()]
        columns = self._base.manifest.get("columns", {}) | {"neurons": listed}
        draft = self._base.with_entries(columns=columns)
        draft = update_labels(draft, self.labels)
        draft = update_partners(draft, self.moves)
        draft = revise(draft, self.neurons, self._latest_verdicts())
        draft = rebalanced(draft)
        return paired_anew(draft, self.pairing) if self.pairing else draft

    def _latest_verdicts(self) -> Table:
        """Return the last word on each synapse."""
        latest_first = take(self.verdicts, np.arange(size(self.verdicts))[::-1])
        _, first_rows = np.unique(place_hashes(latest_first), return_index=True)
        return take(latest_first, first_rows)

    def _present(self) -> list[EditableNeuron]:
        return [editable for editable in self.neurons.values() if editable]

    def _load_numbers(self, numbers: np.ndarray) -> None:
        ids = self._base.catalogue.ids_of(numbers).to_pylist()
        self.load(*(id for id in ids if id not in self.neurons))
