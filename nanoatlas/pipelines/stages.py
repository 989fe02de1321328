"""The stages of a build, in order. The driver holds a row per neuron, group and block, and nothing per terminal."""

from dataclasses import asdict, dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table
from nanoatlas.core.errors import Finding, InputError, warn_once_per_code
from nanoatlas.core.ids import id_keys, id_order
from nanoatlas.core.units import Scale
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.morphology.api import repeated_neuron
from nanoatlas.formats.morphology.batch import settle
from nanoatlas.formats.tables.terminals import NeuronMetadataRow
from nanoatlas.macro.atlas import Macro
from nanoatlas.pairing.settings import Layout, Pairing
from nanoatlas.pipelines.attach import Member, label_bucket
from nanoatlas.pipelines.index import index_batch
from nanoatlas.pipelines.ingest import (
    KINDS,
    Ingested,
    check_tables,
    file_batches,
    ingest_files,
    ingest_table,
    table_parts,
)
from nanoatlas.pipelines.pair import pair_batch
from nanoatlas.pipelines.reconnect import connected
from nanoatlas.spatial.partition import partition
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.catalogue_bridge import save_rows
from nanoatlas.store.schema import from_rows
from nanoatlas.store.shuffle import by_destination
from nanoatlas.store.snapshot import WORKER_CACHE, Snapshot


@dataclass(frozen=True)
class Inputs:
    files: list[Source]
    tables: list[Source]
    facts: dict[str, NeuronMetadataRow]
    units: Scale | None
    table_units: Scale | None = None
    columns: dict[str, str] = field(default_factory=dict)
    rule: str = "terminals"
    faults: list[Finding] = field(default_factory=list)  # met while the files were listed
    skip_bad: bool = False


def ingest(runner: Runner, arrays: ArrayStore, layout: Layout, inputs: Inputs) -> tuple[list[str], list[Ingested]]:
    """All neuron ids in id order, and what each task read."""
    somata = {id: facts.soma for id, facts in inputs.facts.items() if facts.soma}
    batches = file_batches(inputs.files, layout.task_rows)
    files = runner.map("ingest", ingest_files, [(arrays, layout, batch, inputs.units, somata) for batch in batches])
    findings = [*inputs.faults, *(finding for each in files for finding in each.findings)]
    skipped = settle(findings, inputs.skip_bad, sum(len(each.ids) for each in files))
    origins: dict[str, str] = {}
    for id, (path, _) in chain.from_iterable(zip(each.ids, each.origins, strict=True) for each in files):
        if id in origins:
            raise repeated_neuron(id, path, origins[id])
        origins[id] = path
    parts = [(table, i, part) for i, table in enumerate(inputs.tables) for part in table_parts(table, layout.task_rows)]
    tables = runner.map(
        "sites", ingest_table, [(arrays, layout, *part, inputs.table_units, inputs.columns) for part in parts]
    )
    warn_once_per_code(finding for each in tables for finding in each.findings)
    known = origins.keys() | inputs.facts.keys()
    check_tables(tables, known | skipped if inputs.files else None, inputs.rule)
    known.update(*(each.ids for each in tables))
    if not known:
        raise InputError("holds no neurons", "check the input", [*inputs.files, *inputs.tables][0].name, code="empty")
    # A neuron table may describe more cells than were given. Only a soma or a site makes one of them part of the store.
    ids = list(origins.keys() | somata.keys() | set(chain.from_iterable(each.ids for each in tables)))
    return [ids[i] for i in id_order(ids)], files + tables


def place(
    runner: Runner,
    arrays: ArrayStore,
    layout: Layout,
    inputs: Inputs,
    macro: Macro,
    ids: list[str],
    read: list[Ingested],
) -> Snapshot:
    """A draft with neurons, terminals and cable, but no synapses."""
    tree = partition(
        np.concatenate([np.zeros((0, 3), np.int32), *(s for each in read for s in each.samples)]), layout.block_size
    )
    macro = macro.fitted_to(np.concatenate([np.zeros((0, 3), np.int32), *(s for each in read for s in each.samples)]))
    refs = {"partition": arrays.put(tree), "macro": arrays.put_json(macro.state())}
    draft = Snapshot(arrays, {"pieces": refs, "layout": asdict(layout)}, WORKER_CACHE)
    members: list[list[Member]] = [[] for _ in range(layout.buckets)]
    for number, bucket in enumerate(layout.bucket_of(layout.group_of(id_keys(ids)))):
        members[bucket].append(Member(number, ids[number], inputs.facts.get(ids[number])))
    parcels = {kind: by_destination(parcel for each in read for parcel in each.parcels[kind]) for kind in KINDS}
    names = [table.name for table in inputs.tables]
    calls = [
        (draft, layout, i, own, {kind: parcels[kind][i] for kind in KINDS}, names) for i, own in enumerate(members)
    ]
    labelled = runner.map("label", label_bucket, calls)
    runner.release("ingest", "sites")
    warn_once_per_code(finding for each in labelled for finding in each.findings)

    terminals = by_destination(parcel for each in labelled for parcel in each.terminals)
    cable = by_destination(parcel for each in labelled for parcel in each.cable)
    batches = layout.batches(int(tree["block"].max()) + 1)
    blocks = runner.map(
        "index", index_batch, [(arrays, batch, terminals[i], cable[i]) for i, batch in enumerate(batches)]
    )
    runner.release("label")
    rows: dict[int, dict[str, Any]] = {number: row for each in labelled for number, row in each.neurons.items()}
    return draft.with_pieces(
        **save_rows(arrays, [rows[number] for number in range(len(ids))]),
        blocks=arrays.put(_table(blocks)),
        groups=arrays.put(_table([each.groups for each in labelled])),
    )


def wire(runner: Runner, draft: Snapshot, pairing: Pairing) -> Snapshot:
    """The draft with its synapses and circuits derived anew. This alone re-pairs a finished store."""
    layout = Layout(**draft.manifest["layout"])
    calls = [(draft, layout, pairing, batch) for batch in layout.batches(len(draft.blocks["pre"]))]
    wired = connected(runner, draft, runner.map("pair", pair_batch, calls))
    runner.release("pair", "afferents")
    wired.manifest["pairing"] = pairing.state()
    return wired


def _table(rows_by_task: list[list[dict[str, int]]]) -> Table:
    return from_rows(list(chain.from_iterable(rows_by_task)))
