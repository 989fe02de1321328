"""Pairing anew the blocks that an edit can affect, and counting what that gains and loses into the circuits."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, pair_key, pick, rows_by_value, size, take, with_rows, xyz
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
    """Return the blocks whose synapses may differ, or which hold copies of terminals that do."""
    verdicts = _affected_verdicts(old, draft, touched)
    judged = xyz(verdicts, "post_")
    senders = xyz(touched.terminals)[touched.terminals["pre"]]
    blocks = set(touched.blocks.tolist())
    blocks.update(locate(draft.partition, judged).tolist())
    blocks |= blocks_near(old, "sources", senders, senders)  # they hold copies of those terminals
    blocks |= blocks_near(draft, "partners", senders, senders)  # they name those terminals as known partners
    if pairing.rule == "given":
        return blocks | blocks_near(draft, "post", judged, judged)

    points = np.concatenate([xyz(touched.terminals), xyz(verdicts, "pre_"), judged])
    margin = influence_nm(pairing, old, draft)
    if not pairing.uses_surfaces:
        return blocks | blocks_near(draft, "post", points, points, margin)
    lows, highs = _boxes_of_surfaces(old, draft, touched)
    for name in CONTENT:
        blocks |= blocks_near(draft, name, np.concatenate([points, lows]), np.concatenate([points, highs]), margin)
    return blocks


def _boxes_of_surfaces(old: Snapshot, draft: Snapshot, touched: Touched) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of a box around each segment and soma of the reshaped neurons, in both versions."""
    nodes = xyz(touched.cable)
    parents = far_ends(touched.cable)
    lows = [np.minimum(nodes, parents)]
    highs = [np.maximum(nodes, parents)]
    for snapshot in (old, draft):
        somata = snapshot.catalogue.soma_table
        somata = take(somata, isin(somata["neuron"], touched.reshaped))
        radii = somata["diameter"][:, None].clip(0) // 2 + 1
        lows.append(xyz(somata) - radii)
        highs.append(xyz(somata) + radii)
    return np.concatenate(lows), np.concatenate(highs)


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
    index = with_rows(draft.groups, {})
    net = summed([difference], "pre", "post")
    net = take(net, net["synapses"] != 0)
    synapses_before = _synapses_between(draft, net)
    comes = synapses_before == 0
    goes = synapses_before + net["synapses"] == 0
    np.add.at(index["circuit_count"], draft.catalogue.group_of(net["pre"]), comes.astype(np.int64) - goes)
    # Only the sum of this column is ever read, so the first group takes the whole change.
    index["paired_pre_count"][0] += _newly_paired(pool, draft, take(difference, difference["id"] >= 0))

    earlier = draft.read("changes") or blank(*CHANGE, "synapses")
    changes = summed([earlier, difference], *CHANGE)
    return draft.with_pieces(changes=draft.arrays.put(changes), groups=draft.arrays.put(index))


def _synapses_between(snapshot: Snapshot, pairs: Table) -> np.ndarray:
    """Return how many synapses the circuits hold from each `pre` to its `post`.

    The groups of both neurons hold a circuit, and an edited neuron has partners in nearly every group. So each pair is
    looked up in that one of its two groups which serves more of the pairs.
    """
    pre_groups = snapshot.catalogue.group_of(pairs["pre"])
    post_groups = snapshot.catalogue.group_of(pairs["post"])
    by_sender = np.bincount(pre_groups)[pre_groups] >= np.bincount(post_groups)[post_groups]
    by_receiver = ~by_sender
    counts = np.zeros(size(pairs), np.int64)
    counts[by_sender] = _synapses_in(snapshot, "efferent", pairs["pre"][by_sender], pairs["post"][by_sender])
    counts[by_receiver] = _synapses_in(snapshot, "afferent", pairs["post"][by_receiver], pairs["pre"][by_receiver])
    return counts


def _synapses_in(snapshot: Snapshot, name: str, neurons: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """Return how many synapses each neuron has with its partner, in its "efferent" or "afferent" circuits."""
    counts = np.zeros(len(neurons), np.int64)
    for group, rows in rows_by_value(snapshot.catalogue.group_of(neurons)):
        circuits = snapshot.group(name, group, keep=False, columns=("partner", "synapses"))
        keys = pair_key(circuits["neuron"], circuits["partner"])
        found, _ = find_rows(keys, pair_key(neurons[rows], partners[rows]))
        counts[rows] = np.append(circuits["synapses"], 0)[found]
    return counts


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
