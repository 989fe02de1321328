"""Letting stored terminals point at where their known partners have gone.

A cell has thousands of receivers, which together hold much of a store. So they are not read as neurons: only the blocks
that point at a moved terminal are rewritten.
"""

from functools import partial

import numpy as np

from nanoatlas.core.columns import Table, concat, distinct_with_places, size, take, with_rows
from nanoatlas.core.cores import threads
from nanoatlas.pipelines.index import store_block
from nanoatlas.proofreading import lineage
from nanoatlas.proofreading.moves import Move, with_moved_partners
from nanoatlas.proofreading.nearby import blocks_near
from nanoatlas.store.known_pairs import PARTNER
from nanoatlas.store.snapshot import Snapshot
from nanoatlas.store.write_log import recording_pool


def update_partners(old: Snapshot, moves: list[Move]) -> Snapshot:
    """Return a draft whose postsynaptic terminals have followed these moves. Its synapses are still the old ones."""
    if not moves or not old.has_known_pairs:
        return old
    sources = np.concatenate([move.sources for move in moves])
    blocks = sorted(blocks_near(old, "partners", sources, sources))
    rows = {}
    gains = []
    with recording_pool(threads()) as pool:
        for block, (row, gain) in zip(blocks, pool.map(partial(_update_block, old, moves), blocks), strict=True):
            if row:
                rows[block] = row
                gains.append(gain)
    if not rows:
        return old

    of_terminals = concat(gains)
    receivers, places = distinct_with_places(of_terminals["neuron"])
    content_gains = np.zeros(len(receivers), np.int64)
    np.add.at(content_gains, places, of_terminals["gain"])
    entries = lineage.with_unread_neurons(old, receivers, content_gains)
    return old.with_pieces(blocks=old.arrays.put(with_rows(old.blocks, rows)), lineage=old.arrays.put(entries))


def _update_block(old: Snapshot, moves: list[Move], block: int) -> tuple[dict[str, int], Table]:
    """Return a block's new row in the index, if it changes, and what each changed terminal's hash gains."""
    before = old.block("post", block)
    after = before
    for move in moves:
        after = with_moved_partners(after, move)
    if after is before:
        return {}, {}
    is_changed = np.zeros(size(before), bool)
    for name in PARTNER:
        is_changed |= after[name] != before[name]
    gain = lineage.terminal_hashes(take(after, is_changed), "post")
    gain -= lineage.terminal_hashes(take(before, is_changed), "post")

    tables = {"pre": old.block("pre", block), "post": after, "cable": old.block("cable", block, keep=False)}
    unchanged = {name: int(old.blocks[name][block]) for name in ("pre", "cable")}
    return store_block(old.arrays, tables, unchanged), {"neuron": before["neuron"][is_changed], "gain": gain}
