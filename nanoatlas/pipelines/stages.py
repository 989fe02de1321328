"""The stages of a build, in order. The driver holds rows for tasks, groups and blocks, and none for neurons."""

from dataclasses import asdict, replace

import numpy as np

from nanoatlas.core.columns import concat
from nanoatlas.core.errors import InputError, warn, warn_once_per_code
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.tables.neurons import NeuronTable
from nanoatlas.macro.atlas import Macro
from nanoatlas.pairing.api import fit_pairing
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pipelines.attach import Attached, AttachOptions, attach_bucket, block_batches
from nanoatlas.pipelines.batches import KINDS, Batch
from nanoatlas.pipelines.catalogue import write_catalogue
from nanoatlas.pipelines.connectors import join_connectors
from nanoatlas.pipelines.consistency import check_neuron_table, check_tallies
from nanoatlas.pipelines.coverage import check_coverage
from nanoatlas.pipelines.exchange import deliver, release
from nanoatlas.pipelines.index import CONTENT, index_batch
from nanoatlas.pipelines.inputs import Inputs
from nanoatlas.pipelines.pair import pair_batch
from nanoatlas.pipelines.reading import read_inputs
from nanoatlas.pipelines.reconnect import with_circuits
from nanoatlas.pipelines.route import bundle, choose_buckets, route_bundle
from nanoatlas.spatial.partition import partition
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.layout import SYNAPSES_WITH_DISTINCT_IDS, Layout
from nanoatlas.store.root import FORMAT
from nanoatlas.store.snapshot import WORKER_CACHE, Snapshot

STAGES = ("ingest", "sites", "route", "attach", "catalogue", "connectors", "index", "pair", "afferents", "connect")


def build_draft(
    runner: Runner,
    arrays: ArrayStore,
    inputs: Inputs,
    layout: Layout,
    macro: Macro,
    pairing: Pairing,
    verdicts: ContentHash = 0,
) -> Snapshot:
    """Run all stages, and return the new version, which is yet to be committed.

    Args:
        runner: Where the tasks run.
        arrays: The store to write.
        inputs: What to read.
        layout: How to cut up the work.
        macro: The macro atlas.
        pairing: How terminals become synapses.
        verdicts: The verdicts of an earlier version, which still hold.
    """
    read = read_inputs(runner, arrays, layout, inputs)
    table_names = [table.name for table in inputs.tables]
    options = AttachOptions(table_names, read.skipped_ids, inputs.has_files, inputs.only_neuron_tables)
    if not read.batches:
        raise _no_neurons(inputs)
    macro = macro.fitted_to(_sampled_points(read.batches))
    draft, attached = attach_neurons(runner, arrays, layout, macro, read.batches, options)
    if not any(bucket.count for bucket in attached):
        raise _no_neurons(inputs)
    has_connectors = any(bucket.sent["connectors"] for bucket in attached)
    _check_rule(pairing.rule, read.has_pairs, has_connectors)
    unused_rows = _check_inputs(inputs, read.neuron_table, attached)

    draft = index_neurons(runner, draft, attached)
    draft = draft.with_entries(columns=read.columns, all_partners_present=True, unused_neuron_rows=unused_rows)
    draft = draft.with_pieces(verdicts=verdicts)
    draft = derive_connectome(runner, draft, fit_pairing(draft, pairing))
    if draft.totals()["synapses"] > SYNAPSES_WITH_DISTINCT_IDS:
        warn("with this many synapses, a few may share an id; tell synapses apart by their neurons and positions")
    return draft


def _no_neurons(inputs: Inputs) -> InputError:
    names = [source.name for source in (*inputs.files, *inputs.tables)]
    names += [listing.path for listing in inputs.neuron_table.listings]
    return InputError("holds no neurons", "check the input", names[0] if names else None, code="empty")


def _check_rule(rule: str, has_pairs: bool, has_connectors: bool) -> None:
    if rule == "given" and not has_pairs and not has_connectors:
        problem = "the rule given needs connector ids, or a table that names both partners"
        remedy = "give one with --terminals that has pre_neuron and post_neuron, or name those with --columns"
        raise InputError(problem, remedy, code="columns")
    if has_pairs and rule != "given":
        warn(f"the table names both partners, but the rule {rule} finds its own; keep them with --pairing given")
    elif has_connectors and rule != "given":
        warn(f"connector ids name the partners, but the rule {rule} finds its own; keep them with --pairing given")


def _check_inputs(inputs: Inputs, neuron_table: NeuronTable, attached: list[Attached]) -> int:
    """Hold the tables against the neuron files and each other. Return how many rows of neuron tables are unused."""
    if inputs.only_neuron_tables:
        return 0
    table_names = [table.name for table in inputs.tables]
    coverages = [bucket.coverage for bucket in attached]
    check_coverage(coverages, table_names)
    check_tallies([bucket.tally for bucket in attached], table_names, inputs.table_options)
    is_found = np.zeros(len(neuron_table), bool)
    for coverage in coverages:
        is_found[coverage.found_rows] = True
    check_neuron_table(neuron_table, is_found, [id for coverage in coverages for id in coverage.file_ids])
    return int(np.count_nonzero(~is_found & ~neuron_table.has_soma))


def _sampled_points(batches: list[Batch]) -> np.ndarray:
    return np.concatenate([batch.points for batch in batches])


def attach_neurons(
    runner: Runner, arrays: ArrayStore, layout: Layout, macro: Macro, batches: list[Batch], options: AttachOptions
) -> tuple[Snapshot, list[Attached]]:
    """Cut space into blocks and id order into buckets, and run the stages `route` and `attach`."""
    buckets = choose_buckets(batches, layout.task_rows)
    layout = replace(layout, buckets=len(buckets))
    tree = partition(_sampled_points(batches), layout.block_size)
    draft = Snapshot(arrays, {"format": FORMAT, "layout": asdict(layout), "pieces": {}}, WORKER_CACHE)
    draft = draft.with_pieces(partition=arrays.put(tree), macro=arrays.put_json(macro.state()))

    calls = [(arrays, buckets, parts) for parts in bundle(batches, layout.task_rows)]
    routed = runner.map("route", route_bundle, calls)
    release(runner, "ingest", "sites")
    inboxes = {}
    for kind in KINDS:
        inboxes[kind] = deliver(runner, arrays, "route", [file for sent in routed for file in sent[kind]], len(buckets))
    calls_by_bucket = [
        (draft, options, bucket, {kind: inboxes[kind][bucket] for kind in KINDS}) for bucket in range(len(buckets))
    ]
    attached = runner.map("attach", attach_bucket, calls_by_bucket)
    release(runner, "route")
    warn_once_per_code(finding for bucket in attached for finding in bucket.findings)
    return draft, attached


def index_neurons(runner: Runner, draft: Snapshot, attached: list[Attached]) -> Snapshot:
    """Run the stages `catalogue`, `connectors` and `index`. The draft then has all but synapses and circuits."""
    arrays = draft.arrays
    draft = write_catalogue(runner, draft, attached)
    senders = [bucket.sent for bucket in attached]
    with_connector = [file for sent in senders for file in sent["connectors"]]
    if with_connector:
        meetings = deliver(runner, arrays, "attach", with_connector, len(attached))
        senders += runner.map("connectors", join_connectors, [(draft, inbox) for inbox in meetings])

    batches = block_batches(draft)
    inboxes = {}
    for name in CONTENT:
        files = [file for sent in senders for file in sent.get(name, ())]
        inboxes[name] = deliver(runner, arrays, "attach", files, len(batches))
    calls = [(draft, blocks, {name: inboxes[name][task] for name in CONTENT}) for task, blocks in enumerate(batches)]
    blocks = runner.map("index", index_batch, calls)
    release(runner, "attach", "connectors")
    return draft.with_pieces(blocks=arrays.put(concat(blocks)))


def derive_connectome(runner: Runner, draft: Snapshot, pairing: Pairing) -> Snapshot:
    """Run the stages `pair`, `afferents` and `connect`. This alone pairs a finished store anew."""
    draft = draft.with_entries(pairing=pairing.state())
    paired = runner.map("pair", pair_batch, [(draft, pairing, blocks) for blocks in block_batches(draft)])
    draft = with_circuits(runner, draft, "pair", paired)
    release(runner, "pair", "afferents")
    return draft
