"""Pairing anew the blocks that an edit can affect, and counting what that gains and loses into the circuits."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, pick, size, take, with_rows, xyz
from nanoatlas.core.ids import row_keys
from nanoatlas.core.lookup import find_rows, isin, with_multiplicity
from nanoatlas.pairing.api import derive_synapses, influence_nm
from nanoatlas.pairing.rules import rule
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.verdicts import load_verdicts
from nanoatlas.pipelines.index import CONTENT
from nanoatlas.pipelines.pair import anchors_of, store_synapses
from nanoatlas.proofreading.lineage import verdict_fingerprints
from nanoatlas.proofreading.nearby import blocks_near
from nanoatlas.proofreading.update_neurons import Touched
from nanoatlas.spatial.partition import locate
from nanoatlas.store.changes import CHANGE, summed
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.schema import SIDES, far_ends
from nanoatlas.store.snapshot import Snapshot, Synapses

_IDENTITY = ("neuron", "x", "y", "z", "duplicate_rank")
_DIFFERENCE = (*CHANGE, "synapses", "id", "x", "y", "z", "terminal")
"""A synapse that is gained (`synapses` is 1) or lost (-1). The last five columns are of its presynaptic terminal."""


def update_synapses(pool: Executor, old: Snapshot, draft: Snapshot, touched: Touched) -> Snapshot:
    """Return the draft with the synapses of its new neurons and verdicts. It comes with the synapses of `old`."""
    pairing = Pairing.restore(old.manifest["pairing"])
    margin = influence_nm(pairing, old, draft)
    rows: dict[int, dict[str, int]] = {}
    differences = [blank(*_DIFFERENCE)]
    waiting = sorted(_affected_blocks(old, draft, touched, pairing))
    while waiting:
        results = pool.map(partial(_pair_block, old, draft, touched.edited, pairing), waiting)
        for block, (row, difference) in zip(waiting, results, strict=True):
            rows[block] = row
            differences.append(difference)
        if not pairing.one_to_one:
            break
        # A changed choice frees or takes a terminal, which may change the next choice.
        points = np.concatenate(list(pool.map(partial(_changed_choices, old, draft, pairing), waiting)))
        waiting = sorted(blocks_near(draft, "post", points, points, margin) - rows.keys())
    draft = draft.with_pieces(blocks=draft.arrays.put(with_rows(draft.blocks, rows)))
    return _recounted(pool, draft, concat(differences))


def _affected_blocks(old: Snapshot, draft: Snapshot, touched: Touched, pairing: Pairing) -> set[int]:
    verdicts = _affected_verdicts(old, draft, touched)
    sources = xyz(touched.terminals)[touched.terminals["pre"]]
    blocks = {*touched.blocks.tolist(), *locate(draft.partition, xyz(verdicts, "post_")).tolist()}
    blocks |= blocks_near(old, "sources", sources, sources)  # they hold copies of those terminals
    blocks |= blocks_near(draft, "partners", sources, sources)
    if pairing.rule == "given":
        return blocks | blocks_near(draft, "post", xyz(verdicts, "post_"), xyz(verdicts, "post_"))

    points = np.concatenate([xyz(touched.terminals), xyz(verdicts, "pre_"), xyz(verdicts, "post_")])
    margin = influence_nm(pairing, old, draft)
    if not pairing.uses_surfaces:
        return blocks | blocks_near(draft, "post", points, points, margin)
    lows = [points, np.minimum(xyz(touched.cable), far_ends(touched.cable))]
    highs = [points, np.maximum(xyz(touched.cable), far_ends(touched.cable))]
    for snapshot in (old, draft):
        somata = snapshot.catalogue.soma_table
        somata = take(somata, isin(somata["neuron"], touched.reshaped))
        radii = somata["diameter"][:, None].clip(0) // 2 + 1
        lows.append(xyz(somata) - radii)
        highs.append(xyz(somata) + radii)
    for name in CONTENT:
        blocks |= blocks_near(draft, name, np.concatenate(lows), np.concatenate(highs), margin)
    return blocks


def _affected_verdicts(old: Snapshot, draft: Snapshot, touched: Touched) -> Table:
    """Return the verdicts that came or went, and those of the neurons that changed."""
    before = load_verdicts(old)
    after = load_verdicts(draft)
    went = ~isin(verdict_fingerprints(before), verdict_fingerprints(after))
    came = ~isin(verdict_fingerprints(after), verdict_fingerprints(before))
    keys = draft.catalogue.keys_of(np.union1d(touched.reshaped, touched.terminals["neuron"]))
    is_theirs = isin(after["pre_key"], keys) | isin(after["post_key"], keys)
    return concat([take(before, went), take(after, came | is_theirs)])


def _identities(*ends: Table) -> np.ndarray:
    """Return a hash of terminals, or of pairs of them."""
    return row_keys(*(end[name] for end in ends for name in _IDENTITY))


def _unshared(before: Synapses, after: Synapses) -> tuple[np.ndarray, np.ndarray]:
    """Mark the synapses of each that the other lacks."""
    first = with_multiplicity(_identities(before.pre, before.post))
    second = with_multiplicity(_identities(after.pre, after.post))
    return ~isin(first, second), ~isin(second, first)


def _pair_block(
    old: Snapshot, draft: Snapshot, edited: NumberSet, pairing: Pairing, block: int
) -> tuple[dict[str, int], Table]:
    """Store a block's synapses anew. Returns its new row in the index, and the difference."""
    before = old.synapses(block)
    after = derive_synapses(draft, block, pairing)
    is_lost, is_gained = _unshared(before, after)
    difference = concat([_changes(old, before, is_lost, edited, -1), _changes(draft, after, is_gained, edited, 1)])
    return store_synapses(draft, block, pairing, after, anchors_of(draft, after)), difference


def _changes(snapshot: Snapshot, synapses: Synapses, marks: np.ndarray, edited: NumberSet, step: int) -> Table:
    """An edited neuron's nodes may be numbered anew, so all its synapses go and come again."""
    is_theirs = edited.contains(synapses.pre["neuron"]) | edited.contains(synapses.post["neuron"])
    pre, post, _ = synapses.take(marks | is_theirs)
    changes = pick(pre, "id", "x", "y", "z")
    changes["terminal"] = _identities(pre)
    changes["synapses"] = np.full(size(pre), step)
    for side, ends in zip(SIDES, (pre, post), strict=True):
        changes[side] = ends["neuron"]
        changes[f"{side}_node"] = np.where(snapshot.catalogue.on_cable(ends), ends["node"], -1)
    return changes


def _changed_choices(old: Snapshot, draft: Snapshot, pairing: Pairing, block: int) -> np.ndarray:
    """Return the ends of the pairs that the rule itself gains or loses, whatever becomes of them afterwards."""
    before = rule(pairing.rule)(old, block, pairing)
    after = rule(pairing.rule)(draft, block, pairing)
    is_lost, is_gained = _unshared(before, after)
    lost = before.take(is_lost)
    gained = after.take(is_gained)
    return np.concatenate([xyz(ends) for ends in (lost.pre, lost.post, gained.pre, gained.post)])


def _recounted(pool: Executor, draft: Snapshot, difference: Table) -> Snapshot:
    """Return the draft with the difference among its `changes`, and with its groups' counts put right.

    A row that sums to nothing stays among the changes, since its route may differ.
    """
    if not size(difference):
        return draft
    earlier = draft.read("changes") or blank(*CHANGE, "synapses")
    draft = draft.with_pieces(changes=draft.arrays.put(summed([earlier, difference], *CHANGE)))

    def count_circuits(group: int) -> dict[str, int]:
        return {"circuit_count": size(draft.group("efferent", group, keep=False))}

    net = summed([difference], "pre", "post")
    groups = distinct(draft.catalogue.group_of(net["pre"][net["synapses"] != 0])).tolist()
    index = with_rows(draft.groups, dict(zip(groups, pool.map(count_circuits, groups), strict=True)))
    index["paired_pre_count"][0] += _newly_paired(pool, draft, take(difference, difference["id"] >= 0))
    return draft.with_pieces(groups=draft.arrays.put(index))


def _newly_paired(pool: Executor, draft: Snapshot, difference: Table) -> int:
    """Return how many presynaptic terminals gained their first partner, less those that lost their last."""
    terminals, examples, places = np.unique(difference["terminal"], return_index=True, return_inverse=True)
    gains = np.bincount(places, difference["synapses"], len(terminals))
    changed = np.flatnonzero(gains)
    points = xyz(difference)[examples[changed]]

    def served_in(block: int) -> np.ndarray:
        sources = draft.synapse_ends(block, "pre", draft.block("synapses", block)["pre"], columns=_IDENTITY)
        rows, _ = find_rows(terminals[changed], _identities(sources))
        return rows[rows >= 0]

    served = pool.map(served_in, blocks_near(draft, "sources", points, points))
    partners_now = np.bincount(np.concatenate([np.zeros(0, np.int64), *served]), minlength=len(changed))
    partners_before = partners_now - gains[changed]
    return int(np.count_nonzero(partners_now) - np.count_nonzero(partners_before))
