"""The stage `pair`: derive and store each block's synapses, and send them to the buckets of both their neurons."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, concat, from_rows, size, take, without
from nanoatlas.core.ids import row_keys
from nanoatlas.core.lookup import isin, with_multiplicity
from nanoatlas.pairing.api import derive_synapses
from nanoatlas.pairing.rules import given
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pipelines.exchange import send
from nanoatlas.pipelines.routes import synapse_ends
from nanoatlas.store.confidence import confidence
from nanoatlas.store.layout import GROUPS_PER_BUCKET
from nanoatlas.store.schema import SIDES, SYNAPSE, TERMINAL, box_columns
from nanoatlas.store.snapshot import Snapshot, Synapses


@dataclass
class Paired:
    """What the driver learns of some blocks: their new columns in the index, and the files that they sent."""

    blocks: Table
    outputs: list[str]
    inputs: list[str]


def pair_batch(draft: Snapshot, pairing: Pairing, blocks: range) -> Paired:
    """Derive, store and send the synapses of some blocks."""
    rows = []
    ends = []
    for block in blocks:
        synapses = derive_synapses(draft, block, pairing)
        anchors = anchors_of(draft, synapses)
        rows.append(store_synapses(draft, block, pairing, synapses, anchors))
        ends.append(synapse_ends(draft, synapses, anchors))
    return _send(draft, rows, ends)


def resend_batch(snapshot: Snapshot, least: float, blocks: range) -> Paired:
    """Send the stored synapses of some blocks that have at least this confidence, and count them anew."""
    rows = []
    ends = []
    for block in blocks:
        synapses = snapshot.synapses(block, keep=False)
        row = {}
        if least:
            is_confident = confidence(snapshot.manifest["pairing"], synapses) / 100 >= least
            synapses = synapses.take(is_confident)
            stored = snapshot.block("synapses", block, keep=False)
            row = _counts(snapshot, block, stored["post"][is_confident])
            if snapshot.format > 1:
                row |= _known_pair_counts(snapshot, block, Pairing.restore(snapshot.manifest["pairing"]), synapses)
        rows.append(row)
        ends.append(synapse_ends(snapshot, synapses, anchors_of(snapshot, synapses)))
    return _send(snapshot, rows, ends)


def anchors_of(snapshot: Snapshot, synapses: Synapses) -> dict[str, Table]:
    """Return the `anchor_table` of each side."""
    catalogue = snapshot.catalogue
    return {"pre": catalogue.anchor_table(synapses.pre), "post": catalogue.anchor_table(synapses.post)}


def send_by_neuron(draft: Snapshot, table: Table) -> list[str]:
    """Send rows to the bucket of their `neuron`."""
    buckets = draft.catalogue.group_of(table["neuron"]) // GROUPS_PER_BUCKET
    return send(draft.arrays, table, buckets, draft.manifest["layout"]["buckets"])


def _send(draft: Snapshot, rows: list[dict[str, int]], ends: list[tuple[Table, Table]]) -> Paired:
    outputs = send_by_neuron(draft, concat(table for table, _ in ends))
    inputs = send_by_neuron(draft, concat(table for _, table in ends))
    return Paired(from_rows(rows), outputs, inputs)


def store_synapses(
    draft: Snapshot, block: int, pairing: Pairing, synapses: Synapses, anchors: dict[str, Table]
) -> dict[str, int]:
    """Store a block's synapses, and return what they add to its row in the index.

    A synapse is two row numbers. Terminals that the block does not hold are copied into its halo, and numbered on from
    its own of that kind, so that a block's synapses are read without any other block.
    """
    table = dict(synapses.own)
    halos = []
    halo_count = 0
    for side, ends in zip(SIDES, (synapses.pre, synapses.post), strict=True):
        foreign = np.flatnonzero(ends["row"] < 0)
        table[side] = ends["row"].copy()
        table[side][foreign] = draft.blocks[f"{side}_count"][block] + halo_count + np.arange(len(foreign))
        halos.append(TERMINAL.check(take(without(ends, "row", "twin"), foreign)))
        halo_count += len(foreign)

    row = _counts(draft, block, table["post"]) | _known_pair_counts(draft, block, pairing, synapses)
    row["synapses"] = draft.arrays.put(SYNAPSE.check(table))
    row["halo_terminals"] = draft.arrays.put(concat(halos))
    sums = {axis: synapses.pre[axis] + synapses.post[axis] for axis in "xyz"}
    if size(sums):
        sums = {axis: np.array([values.min() // 2, -(-values.max() // 2)]) for axis, values in sums.items()}
    row |= box_columns("synapses", sums)
    row |= box_columns("sources", synapses.pre)
    return row | box_columns("routes", synapses.pre, synapses.post, *anchors.values())


def _counts(draft: Snapshot, block: int, post_rows: np.ndarray) -> dict[str, int]:
    post_count = int(draft.blocks["post_count"][block])
    is_paired = np.zeros(post_count, bool)
    is_paired[post_rows[post_rows < post_count]] = True
    return {"synapse_count": len(post_rows), "paired_post_count": int(np.count_nonzero(is_paired))}


def _known_pair_counts(draft: Snapshot, block: int, pairing: Pairing, synapses: Synapses) -> dict[str, int]:
    """Return how many pairs the input named in a block, and how many of them another rule has found too."""
    if pairing.rule == "given" or not draft.blocks["known_count"][block]:
        return {"known_pair_count": 0, "kept_pair_count": 0}
    known = given.pair(draft, block, pairing)
    kept = isin(_pair_identities(known), _pair_identities(synapses))
    return {"known_pair_count": size(known.post), "kept_pair_count": int(np.count_nonzero(kept))}


def _pair_identities(synapses: Synapses) -> np.ndarray:
    place = ("neuron", *"xyz")
    pre = [synapses.pre[name] for name in place]
    post = [synapses.post[name] for name in place]
    return with_multiplicity(row_keys(*pre, *post))
