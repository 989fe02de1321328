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
        numbers = np.array([store.catalogue.lookup(ids) for store in self.stores])  # a row for each store
        holds = numbers >= 0
        hashes = np.zeros(numbers.shape, np.int64)
        for place, store in enumerate(self.stores):
            hashes[place, holds[place]] = fingerprints(store, numbers[place, holds[place]])

        # Nearly all are the same wherever they are and were never edited, which needs no look at each.
        first_holders = holds.argmax(axis=0)
        columns = np.arange(len(ids))
        is_same = ((hashes == hashes[first_holders, columns]) | ~holds).all(axis=0)
        keys = id_keys(ids)
        is_plain = is_same & ~isin(keys, concat(self.lineages)["key"])
        if is_plain.any():
            self.outcomes[_SAME].add(ids.filter(is_plain))
        gives = np.zeros(numbers.shape, bool)
        gives[first_holders, columns] = is_plain

        shares = [Share(store) for store in self.stores]
        for column in np.flatnonzero(~is_plain).tolist():
            id = str(ids[column].as_py())
            held = {store: int(hashes[store, column]) for store in np.flatnonzero(holds[:, column]).tolist()}
            for store, name in self._decide(id, int(keys[column]), held).items():
                gives[store, column] = True
                if name != id:
                    shares[store].renamed[int(numbers[store, column])] = self._unused(name, shares)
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
        pasts = [past.get(key, set()) for past in self._pasts]
        stores = range(len(pasts))

        def supersedes(newer: int, older: int) -> bool:
            return held[older] in pasts[newer] and held.get(newer) not in (held[older], *pasts[older])

        current = [store for store in held if not any(supersedes(other, store) for other in stores)]
        lines = {store: {fingerprint, *pasts[store]} for store, fingerprint in held.items()}
        all_it_was = set().union(*lines.values())
        removers = [store for store in stores if store not in held and pasts[store] & all_it_was]
        if removers and not current:
            self.outcomes[_REMOVED].add(id_text([id]))
            return {}

        first_with_fingerprint: dict[int, int] = {}
        for store in current or held:
            first_with_fingerprint.setdefault(held[store], store)
        rivals = sorted(first_with_fingerprint.values())
        if len(rivals) == 1 and not removers:
            if len(held) > 1:
                self.outcomes[_SAME if len(set(held.values())) == 1 else _EDITED_ONCE].add(id_text([id]))
            return {rivals[0]: id}

        rival_lines = [lines[store] for store in rivals]
        share_a_past = len(set().union(*rival_lines)) < sum(map(len, rival_lines))
        if removers:
            conflict = f"neuron {id!r} was both removed and edited"
        elif share_a_past:
            conflict = f"neuron {id!r} was edited differently"
        elif self.rename:
            self.outcomes[_RENAMED].add(id_text([id]))
            later = {store: f"{PurePath(self.stores[store].arrays.name).stem}-{id}" for store in rivals[1:]}
            return {rivals[0]: id} | later
        else:
            conflict = f"the id {id!r} names different neurons"
        winner = self.choose(conflict, current + removers or rivals)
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
        disputed = np.flatnonzero(isin(topics, topics[opinions != opinions[first_rows][topic_of]]))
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
