"""Changes that take the stages of a build: another pairing, and new blocks for the neurons of one or more stores."""

import json
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz
from nanoatlas.core.ids import TEXT, id_keys, id_order
from nanoatlas.core.lookup import find_rows
from nanoatlas.execution.runner import Runner, running
from nanoatlas.formats.tables.partners import partner_columns, partner_keys
from nanoatlas.macro.atlas import Macro
from nanoatlas.pairing.autoreach import with_auto_reach
from nanoatlas.pairing.settings import Layout, Pairing
from nanoatlas.pipelines import stages
from nanoatlas.pipelines.ingest import Ingested
from nanoatlas.proofreading.lineage import stored_heads
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import SCRATCH
from nanoatlas.store.snapshot import WORKER_CACHE, Snapshot

OVERFULL = 2**19  # rows, and also eight times the block size


@dataclass
class Share:
    """What one store gives to a new one."""

    snapshot: Snapshot
    ids: dict[int, str]  # the numbers of the neurons that it gives, and their new ids

    def keys(self) -> np.ndarray:
        """By number; 0 for a neuron that it does not give."""
        keys = np.zeros(len(self.snapshot.catalogue), np.int64)
        keys[list(self.ids)] = id_keys(list(self.ids.values()))
        return keys

    def renamed(self, keys: np.ndarray) -> np.ndarray:
        new = np.append(self.keys(), 0)[find_rows(self.snapshot.catalogue.keys, keys)[0]]
        return np.where(new != 0, new, keys)


def paired_anew(draft: Snapshot, pairing: Pairing) -> Snapshot:
    draft = Snapshot(draft.arrays, draft.manifest, WORKER_CACHE)
    try:
        with running() as runner:
            return stages.wire(runner, draft, with_auto_reach(draft, pairing))
    finally:
        draft.arrays.remove(SCRATCH)


def rebalanced(draft: Snapshot) -> Snapshot:
    """A store that grows by edits gets new blocks whenever one has grown far too large."""
    rows = sum(draft.blocks[f"{name}_count"].astype(np.int64) for name in ("pre", "post", "cable"))
    if np.max(rows) <= max(8 * draft.manifest["layout"]["block_size"], OVERFULL):
        return draft
    share = Share(draft, {number: draft.catalogue.ids[number] for number in draft.catalogue.order.tolist()})
    with running() as runner:
        placed = restacked(runner, draft.arrays, [share], draft.macro)
    manifest = draft.manifest | placed.manifest | {"pieces": draft.refs | placed.refs}
    return paired_anew(Snapshot(draft.arrays, manifest), Pairing.restore(draft.manifest["pairing"]))


def restacked(runner: Runner, arrays: ArrayStore, shares: list[Share], macro: Macro) -> Snapshot:
    """A draft, still without synapses. Stored rows take the place of files in the stages of a build."""
    counts = [
        share.snapshot.catalogue.numbers[n][list(share.ids)] for share in shares for n in ("nodes", "pre", "post")
    ]
    layout = Layout.for_rows(int(sum(map(np.sum, counts))), shares[0].snapshot.manifest["layout"]["block_size"])
    groups, blocks = [], []
    for share in shares:
        own = Layout(**share.snapshot.manifest["layout"])
        groups += [(arrays, layout, share, own.groups_in(bucket)) for bucket in range(own.buckets)]
        blocks += [(arrays, layout, share, batch) for batch in own.batches(size(share.snapshot.blocks))]
    read = runner.map("ingest", _send_neurons, groups) + runner.map("sites", _send_terminals, blocks)
    ids = [id for share in shares for id in share.ids.values()]
    return stages.place(
        runner, arrays, layout, stages.Inputs([], [], {}, None), macro, [ids[i] for i in id_order(ids)], read
    )


def _keyed(table: Table, keys: np.ndarray) -> Table:
    table = dict(table)
    table["key"] = keys.take(table.pop("neuron"))
    return take(table, table["key"] != 0)


def _send_neurons(arrays: ArrayStore, layout: Layout, share: Share, groups: range) -> Ingested:
    snapshot, keys, result = share.snapshot, share.keys(), Ingested()
    heads = stored_heads(snapshot, np.flatnonzero(np.isin(snapshot.catalogue.numbers["group"], groups) & (keys != 0)))
    texts = np.array([json.dumps(head) for head in heads.values()], TEXT)
    result.send(arrays, layout, "heads", {"head": texts, "key": keys[list(heads)]})
    result.send(arrays, layout, "nodes", _keyed(concat(snapshot.group("nodes", g, keep=False) for g in groups), keys))
    return result


def _send_terminals(arrays: ArrayStore, layout: Layout, share: Share, blocks: range) -> Ingested:
    tables = [(side, share.snapshot.block(side, block, keep=False)) for block in blocks for side in ("pre", "post")]
    sites = _keyed(concat(table | {"pre": np.full(size(table), side == "pre")} for side, table in tables), share.keys())
    if (partners := partner_keys(sites)).any():
        sites |= partner_columns(share.renamed(partners), list(xyz(sites, "partner_d").T))
    result = Ingested()
    result.send(
        arrays,
        layout,
        "own",
        {name: sites[name] for name in sites if name not in ("twin", "duplicate_rank", "dx", "dy", "dz")},
    )
    return result
