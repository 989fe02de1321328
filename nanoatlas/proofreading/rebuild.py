"""Changes that take the stages of a build: another pairing, and new blocks for the neurons of one or more stores."""

import json
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, concat, distinct_with_places, take, without
from nanoatlas.core.ids import id_keys, id_text
from nanoatlas.core.lookup import find_rows, isin
from nanoatlas.execution.runner import Runner, running
from nanoatlas.macro.atlas import Macro
from nanoatlas.pairing.api import fit_pairing
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pipelines import stages
from nanoatlas.pipelines.attach import AttachOptions, block_batches
from nanoatlas.pipelines.batches import Batch, BatchWriter
from nanoatlas.pipelines.index import CONTENT
from nanoatlas.proofreading.editable_neuron import DERIVED
from nanoatlas.store import words
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.catalogue_parts import LABELS
from nanoatlas.store.encoding import METADATA_NUMBERS
from nanoatlas.store.known_pairs import PARTNER_OFFSET, has_partner, partner_columns, partner_keys
from nanoatlas.store.layout import Layout
from nanoatlas.store.schema import SIDES, USER
from nanoatlas.store.snapshot import WORKER_CACHE, Snapshot
from nanoatlas.store.write_log import SCRATCH

OVERFULL = 2**19  # rows of a block, which must also be eight times the block size
_OVERFULL_TASKS = 4  # of rows, in the neurons that edits have added

ColumnTypes = dict[str, dict[str, pa.DataType]]


@dataclass
class Share:
    """What one store gives to a new one: all its neurons but those `dropped`, some of them `renamed`, by number."""

    snapshot: Snapshot
    dropped: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    renamed: dict[int, str] = field(default_factory=dict)

    def kept(self, table: Table) -> Table:
        """Return the rows of the neurons that it gives."""
        return take(table, ~isin(table["neuron"], self.dropped)) if len(self.dropped) else table

    def new_ids(self, numbers: np.ndarray) -> pa.Array:
        ids = self.snapshot.catalogue.narrow_ids_of(numbers)
        if not self.renamed:
            return ids
        rows, _ = find_rows(np.array(list(self.renamed)), numbers)
        return pc.coalesce(id_text(list(self.renamed.values())).take(pa.array(rows, mask=rows < 0)), id_text(ids))

    def new_keys(self, keys: np.ndarray) -> np.ndarray:
        """Return the keys of neurons as they are in the new store."""
        old_keys = self.snapshot.catalogue.keys_of(np.array(list(self.renamed), np.int64))
        rows, _ = find_rows(old_keys, keys)
        return np.where(rows >= 0, np.append(id_keys(list(self.renamed.values())), 0)[rows], keys)


def paired_anew(draft: Snapshot, pairing: Pairing) -> Snapshot:
    """Return the draft with the synapses and circuits of another pairing."""
    draft = Snapshot(draft.arrays, draft.manifest, WORKER_CACHE)
    try:
        with running() as runner:
            return stages.derive_connectome(runner, draft, fit_pairing(draft, pairing))
    finally:
        draft.arrays.remove(SCRATCH)


def rebalanced(draft: Snapshot) -> Snapshot:
    """Return the draft, cut up anew if edits have made a block or the last group far too large."""
    layout = Layout(**draft.manifest["layout"])
    block_rows = sum(draft.blocks[f"{name}_count"].astype(np.int64) for name in CONTENT)
    catalogue = draft.catalogue
    added = np.arange(catalogue.header.sorted_count, len(catalogue))
    added_rows = sum(int(catalogue.column(name, added).sum()) for name in ("nodes", *SIDES))
    has_overfull_block = np.max(block_rows) > max(8 * layout.block_size, OVERFULL)
    return rebuilt(draft) if has_overfull_block or added_rows > _OVERFULL_TASKS * layout.task_rows else draft


def rebuilt(snapshot: Snapshot) -> Snapshot:
    """Return a draft with the same content in today's format, and with blocks and groups that suit it."""
    snapshot = Snapshot(snapshot.arrays, snapshot.manifest, WORKER_CACHE)
    carried = {name: snapshot.refs.get(name, 0) for name in ("verdicts", "lineage", "inputs")}
    try:
        with running() as runner:
            draft = reindexed(runner, snapshot.arrays, [Share(snapshot)], snapshot.macro).with_pieces(**carried)
            draft = stages.derive_connectome(runner, draft, Pairing.restore(snapshot.manifest["pairing"]))
    finally:
        snapshot.arrays.remove(SCRATCH)
    return Snapshot(snapshot.arrays, snapshot.manifest).with_entries(**draft.manifest)


def reindexed(runner: Runner, arrays: ArrayStore, shares: list[Share], macro: Macro) -> Snapshot:
    """Return a draft that still lacks synapses. Stored rows take the place of files in the stages of a build."""
    layout = Layout.for_rows(0, shares[0].snapshot.manifest["layout"]["block_size"])
    types = {table: _common_types([share.snapshot for share in shares], table) for table in ("neurons", "synapses")}
    parts = []
    groups = []
    blocks = []
    for share in shares:
        own = Layout(**share.snapshot.manifest["layout"])
        common = (arrays, layout, share, types)
        parts += [(*common, part) for part in range(len(share.snapshot.catalogue.index["count"]))]
        groups += [(arrays, layout, share, own.groups_in(bucket)) for bucket in range(own.buckets)]
        blocks += [(*common, batch) for batch in block_batches(share.snapshot)]
    batches = runner.map("ingest", _read_records, parts)
    batches += runner.map("ingest", _read_nodes, groups)
    batches += runner.map("sites", _read_terminals, blocks)

    draft, attached = stages.attach_neurons(runner, arrays, layout, macro, batches, AttachOptions([], [], False))
    columns = {table: [[name, str(kind)] for name, kind in each.items()] for table, each in types.items()}
    return stages.index_neurons(runner, draft, attached).with_entries(columns=columns, all_partners_present=False)


def _common_types(snapshots: list[Snapshot], table: str) -> dict[str, pa.DataType]:
    """Where stores differ in a column's type, integers give way to floats, and anything else to text."""
    types: dict[str, pa.DataType] = {}
    for snapshot in snapshots:
        for name, kind in snapshot.user_columns(table).items():
            kinds = {kind, types.get(name, kind)}
            if len(kinds) > 1:
                kind = pa.float64() if kinds == {pa.int64(), pa.float64()} else pa.string()
            types[name] = kind
    return types


def _with_codes(writer: BatchWriter, share: Share, table: Table) -> Table:
    table = share.kept(table)
    numbers, places = distinct_with_places(table["neuron"])
    return without(table, *DERIVED) | {"code": writer.codes_of(share.new_ids(numbers)).take(places)}


def _read_records(arrays: ArrayStore, layout: Layout, share: Share, types: ColumnTypes, part: int) -> Batch:
    catalogue = share.snapshot.catalogue
    numbers = share.kept({"neuron": catalogue.numbers_in(part)})["neuron"]
    numbers = numbers[catalogue.column("present", numbers) > 0]
    writer = BatchWriter(arrays, layout)
    records = {"code": writer.codes_of(share.new_ids(numbers))}
    records |= {name: catalogue.column(name, numbers) for name in METADATA_NUMBERS}
    records |= {name: catalogue.label(name, numbers) for name in LABELS}
    for name, kind in types["neurons"].items():
        records[USER + name] = catalogue.stored_label(USER + name, numbers).cast(kind, safe=False)
    writer.add("records", pa.table(records))
    return writer.write()


def _read_nodes(arrays: ArrayStore, layout: Layout, share: Share, groups: range) -> Batch:
    snapshot = share.snapshot
    writer = BatchWriter(arrays, layout)
    nodes = concat(snapshot.group("nodes", group, keep=False) for group in groups)
    writer.add("nodes", _with_codes(writer, share, nodes))

    details = {id: each for group in groups for id, each in snapshot.details(group).items()}
    rows = _with_codes(writer, share, {"neuron": snapshot.catalogue.find(details), "row": np.arange(len(details))})
    texts = pa.array([json.dumps(each) for each in details.values()], pa.string())
    writer.add("details", pa.table({"code": rows["code"], "json": texts.take(rows["row"])}))
    return writer.write()


def _read_terminals(arrays: ArrayStore, layout: Layout, share: Share, types: ColumnTypes, blocks: range) -> Batch:
    writer = BatchWriter(arrays, layout)
    for side in SIDES:
        terminals = concat(share.snapshot.block(side, block, keep=False) for block in blocks)
        if share.renamed and has_partner(terminals).any():
            offsets = [terminals[name] for name in PARTNER_OFFSET]
            terminals |= partner_columns(share.new_keys(partner_keys(terminals)), offsets)
        for name, kind in share.snapshot.user_columns("synapses").items():
            if kind != types["synapses"][name]:
                values = words.from_words(USER + name, terminals, kind).cast(types["synapses"][name], safe=False)
                terminals = without(terminals, *words.word_columns(USER + name, terminals))
                terminals |= words.to_words(USER + name, values)
        writer.add(side, _with_codes(writer, share, terminals))
    return writer.write()
