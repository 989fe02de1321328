"""The stage `attach`: bring each neuron's rows together, store its nodes, and send the rest to the blocks of space."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, between, concat, from_rows, size, take, without, xyz
from nanoatlas.core.errors import Finding, Report
from nanoatlas.core.ids import id_text, mix
from nanoatlas.pipelines.consistency import Tally
from nanoatlas.pipelines.coverage import Coverage, measure_coverage
from nanoatlas.pipelines.exchange import Inbox, send
from nanoatlas.pipelines.gather import gather
from nanoatlas.pipelines.ingest_tables import TABLE_COLUMNS
from nanoatlas.pipelines.neuron_set import NeuronSet, cable_segments, catalogue_rows, places_of
from nanoatlas.pipelines.tallies import tally_tables
from nanoatlas.pipelines.terminals import finalize_terminals
from nanoatlas.spatial.partition import locate
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.connectors import CONNECTOR, has_connector
from nanoatlas.store.layout import GROUPS_PER_BUCKET, Layout
from nanoatlas.store.schema import GROUP_TABLES, SIDES
from nanoatlas.store.shuffle import ShufflePart, stash
from nanoatlas.store.snapshot import Snapshot


@dataclass(frozen=True)
class AttachOptions:
    """What the tasks of this stage need to know of the inputs.

    Attributes:
        table_names: The site tables and synapse tables.
        skipped_ids: The neurons whose files could not be read.
        has_files: Whether there are neuron files, so that a site table must name no other neurons.
        only_neuron_tables: Whether there is no other input, so that each of their rows is a neuron.
    """

    table_names: list[str]
    skipped_ids: list[str]
    has_files: bool
    only_neuron_tables: bool = False


@dataclass
class Attached:
    """What the driver learns of one bucket.

    Attributes:
        count: How many neurons it has.
        groups: The rows of its groups in their index, with `first_neuron` counted from the bucket's first.
        catalogue: The `ids`, `values` and `labels` of its NeuronRows.
        sent: The files of "pre", "post" and "cable" for the blocks, and of "connectors" for the stage of that name.
        coverage: How its tables match its files.
        tally: What the checks of its tables count.
        findings: Its warnings.
    """

    count: int
    groups: Table
    catalogue: dict[str, list[ShufflePart]]
    sent: dict[str, list[str]]
    coverage: Coverage
    tally: Tally
    findings: list[Finding]


def attach_bucket(draft: Snapshot, options: AttachOptions, bucket: int, inboxes: dict[str, Inbox]) -> Attached:
    """Finish the neurons of one bucket. Their rows go on with `neuron` as a place in it, beside the column `bucket`."""
    arrays = draft.arrays
    report = Report(options.table_names[0] if options.table_names else "")
    gathered = gather(arrays, inboxes, options.only_neuron_tables)
    neurons = gathered.neurons
    coverage = measure_coverage(gathered, options.skipped_ids, options.has_files)
    finalize_terminals(neurons, options.table_names, report)

    located = {side: without(neurons.terminals[side], *TABLE_COLUMNS) for side in SIDES}
    located["cable"] = cable_segments(neurons.nodes, neurons.has_cable[neurons.nodes["neuron"]])
    for table in located.values():
        table["block"] = locate(draft.partition, xyz(table))
        table["bucket"] = np.full(size(table), bucket, np.int32)

    rows = catalogue_rows(draft.macro, neurons, located["cable"])
    catalogue = {
        "ids": stash(arrays, pa.table({"id": rows.ids})),
        "values": stash(arrays, rows.values),
        "labels": stash(arrays, rows.labels),
    }
    weights = rows.values["nodes"] + rows.values["pre"] + rows.values["post"] + 1
    groups = _store_groups(arrays, neurons, places_of(*located.values()), weights)
    sent = _send_to_blocks(draft, located)
    return Attached(len(neurons), groups, catalogue, sent, coverage, tally_tables(neurons), report.findings)


def _store_groups(arrays: ArrayStore, neurons: NeuronSet, places: Table, weights: np.ndarray) -> Table:
    """Cut the neurons into groups of about equal weight, and store the nodes, places and details of each."""
    shares = np.arange(GROUPS_PER_BUCKET) * weights.sum() / GROUPS_PER_BUCKET
    starts = (np.cumsum(weights) - weights / 2).searchsorted(shares).tolist()
    rows = []
    for first, stop in zip(starts, [*starts[1:], len(neurons)], strict=True):
        row = {"first_neuron": first}
        for name, table in (("nodes", neurons.nodes), ("places", places)):
            own = take(table, between(table["neuron"], first, stop - 1))
            row[name] = arrays.put(GROUP_TABLES[name].check(own | {"neuron": own["neuron"] - first}))
        detailed = [place for place in neurons.details if first <= place < stop]
        ids = id_text(neurons.ids.take(pa.array(detailed, pa.int64()))).to_pylist()
        details = {id: neurons.details[place] for id, place in zip(ids, detailed, strict=True)}
        row["details"] = arrays.put_json(details) if details else 0
        rows.append(row)
    return from_rows(rows)


def _send_to_blocks(draft: Snapshot, located: dict[str, Table]) -> dict[str, list[str]]:
    """Terminals with a connector id first go to meet their partners."""
    located = dict(located)
    with_connector = []
    for side in SIDES:
        marks = has_connector(located[side])
        if marks.any():
            with_connector.append(take(located[side], marks) | {"pre": np.full(marks.sum(), side == "pre")})
            located[side] = take(located[side], ~marks)
    sent = {name: send_by_block(draft, table) for name, table in located.items()}
    sent["connectors"] = []
    if with_connector:
        terminals = concat(with_connector)
        buckets = Layout(**draft.manifest["layout"]).buckets
        meeting_places = (mix(terminals[CONNECTOR]) % np.uint64(buckets)).astype(np.int32)
        sent["connectors"] = send(draft.arrays, terminals, meeting_places, buckets)
    return sent


def block_batches(draft: Snapshot) -> list[range]:
    """Return the blocks of each task."""
    return Layout(**draft.manifest["layout"]).batches(int(draft.partition["block"].max()) + 1)


def send_by_block(draft: Snapshot, table: Table) -> list[str]:
    """Send rows to the tasks of their `block`."""
    layout = Layout(**draft.manifest["layout"])
    last_batch = int(draft.partition["block"].max()) // layout.blocks_per_batch
    return send(draft.arrays, table, table["block"] // layout.blocks_per_batch, last_batch + 1)


def with_neuron_numbers(draft: Snapshot, table: Table) -> Table:
    """Return rows that this stage sent, with `neuron` as the number in the store."""
    if "bucket" not in table:
        return table
    first_numbers = draft.groups["first_neuron"][::GROUPS_PER_BUCKET].astype(np.int32)
    return without(table, "bucket") | {"neuron": table["neuron"] + first_numbers.take(table["bucket"])}
