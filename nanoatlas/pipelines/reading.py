"""The driver's part in reading a build's inputs: it starts the tasks, and passes on what they have to say."""

from dataclasses import dataclass, field

import pyarrow as pa

from nanoatlas.core.errors import InputError, warn, warn_once_per_code
from nanoatlas.core.ids import digest
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.morphology.batch import raise_or_skip_bad_files
from nanoatlas.formats.tables.neurons import SOMA, NeuronTable
from nanoatlas.formats.tables.options import check_kept
from nanoatlas.formats.tables.plan import TablePlan, plan_tables
from nanoatlas.pipelines.batches import Batch
from nanoatlas.pipelines.consistency import check_repeated_files, check_units
from nanoatlas.pipelines.ingest import file_batches, ingest_files, ingest_neurons
from nanoatlas.pipelines.ingest_tables import TableRead, ingest_neuron_table, ingest_table
from nanoatlas.pipelines.inputs import Inputs
from nanoatlas.store.arrays import ArrayStore, arrow_bytes
from nanoatlas.store.layout import Layout
from nanoatlas.store.shuffle import collect_arrow, stash
from nanoatlas.store.words import MAX_TEXT_BYTES
from nanoatlas.store.write_log import track_writes

UserColumns = dict[str, list[list[str]]]
"""The name and the type of each of the users' columns, for "neurons" and for "synapses", as a manifest lists them."""


@dataclass
class Read:
    """All that has been read.

    Attributes:
        batches: The rows.
        columns: The users' columns.
        neuron_table: What the neuron tables say, with any types that synapse tables give.
        skipped_ids: The neurons whose files could not be read.
        has_pairs: Whether a table names both partners.
    """

    batches: list[Batch]
    columns: UserColumns
    neuron_table: NeuronTable = field(default_factory=NeuronTable)
    skipped_ids: list[str] = field(default_factory=list)
    has_pairs: bool = False


def read_inputs(runner: Runner, arrays: ArrayStore, layout: Layout, inputs: Inputs) -> Read:
    """Run the stages `ingest` and `sites`."""
    batches, skipped_ids = _read_neurons(runner, arrays, layout, inputs)
    plan, tables = _read_tables(runner, arrays, layout, inputs)
    batches += [batch for table in tables for batch in table.batches]

    types = [collect_arrow(arrays, [part]) for table in tables for part in table.neuron_types]
    neuron_table = inputs.neuron_table.with_types(types)
    if len(neuron_table):
        with track_writes("sites", _content_key(neuron_table.table)):
            batches.append(ingest_neuron_table(arrays, layout, neuron_table))

    check_kept(inputs.table_options, [*plan.schema.names, *neuron_table.user_columns])
    too_long = sorted({name for table in tables for name in table.too_long})
    for name in too_long:
        warn(f"the synapse column {name!r} has a text of over {MAX_TEXT_BYTES} bytes, so it is not kept")
    columns = {
        "neurons": [[name, str(neuron_table.table[name].type)] for name in neuron_table.user_columns],
        "synapses": [[column.name, str(column.type)] for column in plan.schema if column.name not in too_long],
    }
    return Read(batches, columns, neuron_table, skipped_ids, any(table.has_pairs for table in tables))


def _content_key(table: pa.Table) -> str:
    """What the driver writes is named by its content, so that the tasks that read it can resume."""
    return f"{digest(arrow_bytes(table).to_pybytes()):016x}"


def _read_neurons(runner: Runner, arrays: ArrayStore, layout: Layout, inputs: Inputs) -> tuple[list[Batch], list[str]]:
    """Return the batches of the neuron files and objects, and the ids of the files that were skipped."""
    somata = []
    if inputs.has_files and inputs.neuron_table.has_soma.any():
        table = inputs.neuron_table.table.filter(inputs.neuron_table.has_soma).select(["neuron_id", *SOMA])
        with track_writes("ingest", _content_key(table)):
            somata = stash(arrays, table)
    calls = [(arrays, layout, files, inputs.units, somata) for files in file_batches(inputs.files, layout.task_rows)]
    read = runner.map("ingest", ingest_files, calls)
    if inputs.neurons:
        named = ((neuron, f"the neuron at place {place} of the sources") for place, neuron in enumerate(inputs.neurons))
        with track_writes("ingest"):
            read.append(ingest_neurons(arrays, layout, named, somata))
    findings = [*inputs.faults, *(finding for each in read for finding in each.findings)]
    count = sum(each.count for each in read)
    skipped_ids = raise_or_skip_bad_files(findings, inputs.skip_bad, count, inputs.atlas_axes)
    return [batch for each in read for batch in each.batches], sorted(skipped_ids)


def _read_tables(
    runner: Runner, arrays: ArrayStore, layout: Layout, inputs: Inputs
) -> tuple[TablePlan, list[TableRead]]:
    """The types of the users' columns are first guessed from a sample. If that misleads, all rows decide them."""
    rows_per_part = max(layout.task_rows // 2, 1)  # a synapse table has two terminals on a row
    for thorough in (False, True):
        plan = plan_tables(inputs.tables, inputs.table_options, rows_per_part, thorough)
        tables = runner.map("sites", ingest_table, [(arrays, layout, part) for part in plan.parts])
        if not any(table.misled for table in tables):
            break
    else:
        raise InputError("changed while it was being read", "run the build again", inputs.tables[0].name)
    if inputs.tables and not inputs.has_files and not any(table.batches for table in tables):
        plan.refuse_if_empty()
    warn_once_per_code(finding for table in tables for finding in table.findings)
    check_units(plan, inputs.neuron_table)
    hashed = [table for table in inputs.tables if runner.files[table.path].sha256]  # a URL may have no hash
    check_repeated_files([table.name for table in hashed], [runner.files[table.path].sha256 for table in hashed])
    return plan, tables
