"""Which store's neuron or verdict a merge takes, and what it cannot decide by itself."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, concat, rows_by_value, size, take, xyz
from nanoatlas.core.ids import id_keys, id_order, id_text, joined_ids
from nanoatlas.core.lookup import isin
from nanoatlas.pairing.verdicts import ACCEPTED, load_verdicts, place_hashes
from nanoatlas.proofreading.lineage import fingerprints, load_lineage, verdict_fingerprints
from nanoatlas.proofreading.rebuild import Share
from nanoatlas.store.schema import SIDES
from nanoatlas.store.snapshot import Snapshot

EXAMPLES = 8
_SAME = "the same in several stores, so taken once"
_EDITED_ONCE = "edited in one store only, so taken from there"
_REMOVED = "removed in one store and left alone in the others, so removed"
_RENAMED = "with clashing ids, so the later named STORE-ID"


@dataclass
class Outcome:
    """How many neurons fared alike in a merge, and the first few of them."""

    count: int = 0
    examples: list[str] = field(default_factory=list)

    def add(self, ids: pa.Array) -> None:
        self.count += len(ids)
        self.examples += id_text(ids[: EXAMPLES - len(self.examples)]).to_pylist()


@dataclass
class _Copies:
    """What the stores of a merge know of one id.

    Attributes:
        held: The neuron's fingerprint in each store that has it.
        pasts: For every store, the fingerprints that its edits have superseded.
    """

    held: dict[int, int]
    pasts: list[set[int]]

    def current(self) -> list[int]:
        """Return the stores whose copy no other store has moved on from."""
        everyone = range(len(self.pasts))
        return [store for store in self.held if not any(self._supersedes(other, store) for other in everyone)]

    def removers(self) -> list[int]:
        """Return the stores that once had this very neuron, and have removed it."""
        all_it_was = set().union(*map(self._history, self.held))
        return [store for store, past in enumerate(self.pasts) if store not in self.held and past & all_it_was]

    def one_of_each(self, stores: list[int]) -> list[int]:
        """Return the first of these stores for each different copy that they hold."""
        first_with_fingerprint: dict[int, int] = {}
        for store in stores:
            first_with_fingerprint.setdefault(self.held[store], store)
        return sorted(first_with_fingerprint.values())

    def share_a_past(self, stores: list[int]) -> bool:
        """Return whether any two of these stores' copies were once the same."""
        histories = [self._history(store) for store in stores]
        return len(set().union(*histories)) < sum(map(len, histories))

    def _history(self, store: int) -> set[int]:
        return {self.held[store], *self.pasts[store]}

    def _supersedes(self, newer: int, older: int) -> bool:
        """One store has left the other's copy behind, and has not arrived at anything that the other has had."""
        return self.held[older] in self.pasts[newer] and self.held.get(newer) not in self._history(older)


class Resolver:
    """Decides between stores, which it names by their place in the merge.

    Attributes:
        conflicts: What it could not decide by itself, in words. `prefer` has decided those, if it is given.
        outcomes: What became of the neurons that several stores know.
        lineages: Those of the stores, and then one for each loser of a conflict.
    """

    def __init__(self, stores: list[Snapshot], prefer: str | None, rename: bool) -> None:
        self.stores = stores
        self.prefer = prefer
        self.rename = rename
        self.conflicts: list[str] = []
        self.outcomes: dict[str, Outcome] = defaultdict(Outcome)
        self.lineages = [load_lineage(store) for store in stores]
        self._pasts = [_by_key(lineage) for lineage in self.lineages]

    def choose(self, conflict: str, stores: list[int]) -> int:
        """Note a conflict between some stores, and return the one that wins it."""
        names = " and ".join(self.stores[store].arrays.name for store in sorted(stores))
        self.conflicts.append(f"{conflict} in {names}")
        return max(stores) if self.prefer == "last" else min(stores)

    # Neurons.

    def neurons(self) -> list[Share]:
        """Return what each store gives."""
        ids = self._contested_ids()
        keys = id_keys(ids)
        # These have a row for each store, and a column for each contested id.
        numbers = np.array([store.catalogue.lookup(ids) for store in self.stores])
        holds = numbers >= 0
        hashes = np.zeros(numbers.shape, np.int64)
        for place, store in enumerate(self.stores):
            hashes[place, holds[place]] = fingerprints(store, numbers[place, holds[place]])

        # Nearly all are the same wherever they are and were never edited, which needs no look at each.
        first_holders = holds.argmax(axis=0)
        columns = np.arange(len(ids))
        is_as_first = hashes == hashes[first_holders, columns]
        is_same = (is_as_first | ~holds).all(axis=0)
        is_plain = is_same & ~isin(keys, concat(self.lineages)["key"])
        if is_plain.any():
            self.outcomes[_SAME].add(ids.filter(is_plain))
        gives = np.zeros(numbers.shape, bool)
        gives[first_holders, columns] = is_plain

        shares = [Share(store) for store in self.stores]
        for column in np.flatnonzero(~is_plain).tolist():
            id = str(ids[column].as_py())
            holders = np.flatnonzero(holds[:, column]).tolist()
            held = {place: int(hashes[place, column]) for place in holders}
            for place, name in self._decide(id, int(keys[column]), held).items():
                gives[place, column] = True
                if name != id:
                    shares[place].renamed[int(numbers[place, column])] = self._unused(name, shares)
        for place, share in enumerate(shares):
            share.dropped = numbers[place, holds[place] & ~gives[place]]
        return shares

    def _contested_ids(self) -> pa.Array:
        """Return the ids of one store that another has or once had, in id order."""
        found = []
        for place, store in enumerate(self.stores):
            others = [other for other in range(len(self.stores)) if other != place]
            superseded = concat(self.lineages[other] for other in others)["key"]
            for numbers in store.catalogue.batches():
                ids = store.catalogue.narrow_ids_of(numbers)
                is_contested = isin(id_keys(ids), superseded) if len(superseded) else np.zeros(len(ids), bool)
                for other in others:
                    is_contested |= self.stores[other].catalogue.lookup(ids) >= 0
                found.append(ids.filter(is_contested))
        ids = joined_ids(found).unique()
        return ids.take(id_order(ids))

    def _unused(self, name: str, shares: list[Share]) -> str:
        def is_taken(share: Share) -> bool:
            return name in share.renamed.values() or share.snapshot.catalogue.lookup([name])[0] >= 0

        while any(map(is_taken, shares)):
            name += "+"
        return name

    def _decide(self, id: str, key: int, held: dict[int, int]) -> dict[int, str]:
        """Return the stores that give a neuron, and the id under which each does. `held` has its fingerprints."""
        copies = _Copies(held, [past.get(key, set()) for past in self._pasts])
        current = copies.current()
        removers = copies.removers()
        rivals = copies.one_of_each(current or list(held))
        if removers and not current:
            self.outcomes[_REMOVED].add(id_text([id]))
            return {}
        if len(rivals) == 1 and not removers:
            if len(held) > 1:
                are_all_same = len(set(held.values())) == 1
                self.outcomes[_SAME if are_all_same else _EDITED_ONCE].add(id_text([id]))
            return {rivals[0]: id}

        if removers:
            conflict = f"neuron {id!r} was both removed and edited"
        elif copies.share_a_past(rivals):
            conflict = f"neuron {id!r} was edited differently"
        elif self.rename:
            self.outcomes[_RENAMED].add(id_text([id]))
            later = {store: f"{PurePath(self.stores[store].arrays.name).stem}-{id}" for store in rivals[1:]}
            return {rivals[0]: id} | later
        else:
            conflict = f"the id {id!r} names different neurons"
        winner = self.choose(conflict, current + removers or rivals)
        # The losers count as superseded from now on, so that a later merge does not raise the conflict again.
        losers = np.array([fingerprint for fingerprint in held.values() if fingerprint != held.get(winner)], np.int64)
        self.lineages.append({"key": np.full(len(losers), key), "fingerprint": losers})
        return {winner: id} if winner in held else {}

    # Verdicts.

    def verdicts(self, shares: list[Share]) -> Table:
        """Return the verdicts of all stores, less those that one has withdrawn and those that lose a conflict."""
        parts = []
        for place, share in enumerate(shares):
            table = self._current_verdicts(place)
            table |= {f"{side}_key": share.new_keys(table[f"{side}_key"]) for side in SIDES}
            parts.append(table | {"store": np.full(size(table), place)})
        table = concat(parts)
        table = self._agreed(table, place_hashes(table), table["verdict"], "is both accepted and rejected")
        claims_terminal = (table["verdict"] == ACCEPTED) & (table["post_made"] == 0)
        topics = np.where(claims_terminal, place_hashes(table, "post"), place_hashes(table))
        table = self._agreed(table, topics, place_hashes(table, "pre"), "is accepted with different partners")
        del table["store"]
        _, each_once = np.unique(place_hashes(table), return_index=True)
        return take(table, each_once)

    def _withdrawn_verdicts(self, store: int) -> np.ndarray:
        return np.array(list(self._pasts[store].get(0, ())), np.int64)

    def _current_verdicts(self, store: int) -> Table:
        """A verdict is out of date if another store has withdrawn it, unless each has overruled the other's."""
        table = load_verdicts(self.stores[store])
        own = verdict_fingerprints(table)
        opposite = verdict_fingerprints(table | {"verdict": -table["verdict"]})
        has_overruled = isin(opposite, self._withdrawn_verdicts(store))
        is_outdated = np.zeros(size(table), bool)
        for other, snapshot in enumerate(self.stores):
            theirs = verdict_fingerprints(load_verdicts(snapshot))
            is_withdrawn = isin(own, self._withdrawn_verdicts(other)) & ~isin(own, theirs)
            is_outdated |= is_withdrawn & ~(has_overruled & isin(opposite, theirs))
        return take(table, ~is_outdated)

    def _agreed(self, table: Table, topics: np.ndarray, opinions: np.ndarray, conflict: str) -> Table:
        """Return the verdicts less those that lose, on the topics where no one store holds all the opinions."""
        _, first_rows, topic_of = np.unique(topics, return_index=True, return_inverse=True)
        first_opinions = opinions[first_rows][topic_of]
        disputed = np.flatnonzero(isin(topics, topics[opinions != first_opinions]))
        stays = np.ones(len(topics), bool)
        for _, own in rows_by_value(topic_of[disputed]):
            rows = disputed[own]
            held = defaultdict(set)
            for row in rows:
                held[int(table["store"][row])].add(opinions[row])
            if set(opinions[rows]) not in held.values():
                position = ",".join(f"{nm / 1000:.3f}" for nm in xyz(take(table, rows), "post_")[0])
                winner = self.choose(f"the synapse at {position} {conflict}", list(held))
                stays[rows] = [opinion in held[winner] for opinion in opinions[rows]]
        self.lineages.append({"fingerprint": verdict_fingerprints(take(table, ~stays))})
        return take(table, stays)


def _by_key(lineage: Table) -> dict[int, set[int]]:
    past = defaultdict(set)
    for key, fingerprint in zip(lineage["key"].tolist(), lineage["fingerprint"].tolist(), strict=True):
        past[key].add(fingerprint)
    return dict(past)
