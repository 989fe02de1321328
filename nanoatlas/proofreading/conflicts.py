"""Which store's neuron or verdict a merge takes, and what it cannot decide by itself."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from nanoatlas.core.columns import Table, concat, size, split, take, xyz
from nanoatlas.core.ids import id_keys, id_order
from nanoatlas.pairing.verdicts import ACCEPTED, SIDES, among, load_verdicts, place_hashes
from nanoatlas.proofreading.lineage import fingerprints, load_lineage, verdict_prints
from nanoatlas.proofreading.rebuild import Share
from nanoatlas.store.snapshot import Snapshot


@dataclass
class Resolver:
    stores: list[Snapshot]
    prefer: str | None  # "first" or "last"
    rename: bool
    conflicts: list[str] = field(default_factory=list)  # which `prefer` has decided, if it is given
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # ids, by what became of them
    overruled: list[Table] = field(default_factory=list)  # for the lineage

    def choose(self, conflict: str, stores: list[int]) -> int:
        self.conflicts.append(f"{conflict} in {' and '.join(self.stores[i].arrays.name for i in sorted(stores))}")
        return max(stores) if self.prefer == "last" else min(stores)

    def neurons(self) -> list[Share]:
        holders: dict[str, dict[int, int]] = defaultdict(dict)  # the number in each store that has the id
        for i, store in enumerate(self.stores):
            for number in store.catalogue.order.tolist():
                holders[store.catalogue.ids[number]][i] = number
        ids = list(holders)
        keys, pasts = dict(zip(ids, id_keys(ids).tolist(), strict=True)), list(map(_past, self.stores))
        contested = [
            id
            for id in (ids[i] for i in id_order(ids))
            if len(holders[id]) > 1 or any(keys[id] in past for i, past in enumerate(pasts) if i not in holders[id])
        ]
        prints: dict[str, dict[int, int]] = defaultdict(dict)
        for i, store in enumerate(self.stores):
            own = [id for id in contested if i in holders[id]]
            for id, value in zip(own, fingerprints(store, store.catalogue.find(own)).tolist(), strict=True):
                prints[id][i] = value
        shares = [Share(store, {}) for store in self.stores]
        for id, numbers in holders.items():
            names = dict.fromkeys(numbers, id)
            if id in prints:
                names = self._settle(id, prints[id], [past.get(keys[id], set()) for past in pasts])
            for i, name in names.items():
                while name != id and name in keys:
                    name += "+"
                keys.setdefault(name, 0)
                shares[i].ids[numbers[i]] = name
        return shares

    def _settle(self, id: str, prints: dict[int, int], pasts: list[set[int]]) -> dict[int, str]:
        """The stores that give this neuron, and the id under which each does."""

        def supersedes(new: int, old: int) -> bool:
            return prints[old] in pasts[new] and prints.get(new) not in (prints[old], *pasts[old])

        stores = range(len(pasts))
        current = [i for i in prints if not any(supersedes(other, i) for other in stores)]
        rivals = sorted({prints[i]: i for i in reversed(current or list(prints))}.values())
        removers = [i for i in stores if i not in prints and any(pasts[i] & {prints[j], *pasts[j]} for j in prints)]
        if not current and removers:
            self.notes["removed in one store and left alone in the others, so removed"].append(id)
            return {}
        if len(rivals) == 1 and not removers:
            if len(prints) > 1:
                same = len(set(prints.values())) == 1
                how = (
                    "the same in several stores, so taken once"
                    if same
                    else "edited in one store only, so taken from there"
                )
                self.notes[how].append(id)
            return {rivals[0]: id}
        lines = [{prints[i], *pasts[i]} for i in rivals]
        related = bool(removers) or len(set().union(*lines)) < sum(map(len, lines))
        if self.rename and not related:
            self.notes["with clashing ids, so the later named STORE-ID"].append(id)
            return {i: f"{PurePath(self.stores[i].arrays.name).stem}-{id}" for i in rivals} | {rivals[0]: id}
        edited = f"neuron {id!r} was {'both removed and edited' if removers else 'edited differently'}"
        winner = self.choose(
            edited if related else f"the id {id!r} names different neurons", current + removers or rivals
        )
        losers = np.array([value for value in prints.values() if value != prints.get(winner)], np.int64)
        self.overruled.append({"key": id_keys([id]).repeat(len(losers)), "print": losers})
        return {winner: id} if winner in prints else {}

    def verdicts(self, shares: list[Share]) -> Table:
        tables = [load_verdicts(store) for store in self.stores]
        prints = [verdict_prints(table) for table in tables]
        pasts = [np.array(list(_past(store).get(0, ())), np.int64) for store in self.stores]
        parts = []
        for i, (table, share) in enumerate(zip(tables, shares, strict=True)):
            opposite, outdated = verdict_prints(table | {"verdict": -table["verdict"]}), np.zeros(size(table), bool)
            for theirs, past in zip(prints, pasts, strict=True):
                mutual = among(opposite, theirs) & among(opposite, pasts[i])
                outdated |= among(prints[i], past) & ~among(prints[i], theirs) & ~mutual
            table = table | {f"{side}_key": share.renamed(table[f"{side}_key"]) for side in SIDES}
            parts.append(take(table | {"store": np.full(size(table), i)}, ~outdated))
        table = concat(parts)
        table = self._agreed(table, place_hashes(table), table["verdict"], "is both accepted and rejected")
        real = (table["verdict"] == ACCEPTED) & (table["post_made"] == 0)
        places = np.where(real, place_hashes(table, "post"), place_hashes(table))
        table = self._agreed(table, places, place_hashes(table, "pre"), "is accepted with different partners")
        del table["store"]
        return take(table, np.unique(place_hashes(table), return_index=True)[1])

    def _agreed(self, table: Table, topics: np.ndarray, opinions: np.ndarray, conflict: str) -> Table:
        """Less the rows that lose, on topics where no store holds all the opinions."""
        first, keep = np.unique(topics, return_index=True, return_inverse=True), np.ones(len(topics), bool)
        disputed = among(topics, topics[opinions != opinions[first[1]][first[2]]])
        for _, own in split({"row": np.flatnonzero(disputed)}, first[2][disputed]):
            rows = own["row"]
            held = {i: set(opinions[rows[table["store"][rows] == i]]) for i in set(table["store"][rows].tolist())}
            if set(opinions[rows]) not in held.values():
                at = ",".join(f"{nm / 1000:.3f}" for nm in xyz(table, "post_")[rows[0]])
                winner = self.choose(f"the synapse at {at} {conflict}", list(held))
                keep[rows] = [opinion in held[winner] for opinion in opinions[rows]]
        prints = verdict_prints(take(table, ~keep))
        self.overruled.append({"key": np.zeros_like(prints), "print": prints})
        return take(table, keep)


def _past(store: Snapshot) -> dict[int, set[int]]:
    past, lineage = defaultdict(set), load_lineage(store)
    for key, value in zip(lineage["key"].tolist(), lineage["print"].tolist(), strict=True):
        past[key].add(value)
    return dict(past)
