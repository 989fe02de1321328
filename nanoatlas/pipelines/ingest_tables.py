"""The stage `sites`: read site tables and synapse tables, and put their terminals aside in batches."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, take
from nanoatlas.core.errors import Finding, Report
from nanoatlas.core.ids import TEXT, id_keys
from nanoatlas.core.units import size_to_nm, to_nm
from nanoatlas.formats.tables.neurons import NeuronTable
from nanoatlas.formats.tables.plan import SampleMisled, TablePart
from nanoatlas.formats.tables.terminals import SynapseRows, TerminalRows, read_part
from nanoatlas.pipelines.batches import Batch, BatchWriter
from nanoatlas.store import words
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.connectors import encode_connectors
from nanoatlas.store.known_pairs import partner_columns
from nanoatlas.store.layout import Layout
from nanoatlas.store.schema import GUESSED, POTENTIAL, USER
from nanoatlas.store.shuffle import ShufflePart, stash

TABLE_COLUMNS = ("table", "line", "paired", "node_id", "node_name", "has_id")
"""What a terminal from a table has until it is attached to its neuron.

`table` is its table's place among all, from 1, and 0 stands for a neuron's own file. `paired` marks a synapse table.
`node_id` is one more than the id of the node that it names, and `node_name` is such an id that is text.
`has_id` marks those that came with an id.
"""


@dataclass
class TableRead:
    """What the driver learns from a task that read part of a table.

    Attributes:
        batches: Its terminals.
        findings: Its warnings.
        has_pairs: Whether it is a synapse table.
        neuron_types: The types that it gives to neurons.
        too_long: The users' columns that have a text too long to keep.
        misled: Whether its columns differ from those that the plan foresaw, so that nothing else here counts.
    """

    batches: list[Batch] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    has_pairs: bool = False
    neuron_types: list[ShufflePart] = field(default_factory=list)
    too_long: list[str] = field(default_factory=list)
    misled: bool = False


def ingest_table(arrays: ArrayStore, layout: Layout, part: TablePart) -> TableRead:
    """Read one part of a site table or a synapse table."""
    report = Report(part.source.name)
    read = TableRead(findings=report.findings)
    try:
        for rows in read_part(part, report):
            writer = BatchWriter(arrays, layout)
            if isinstance(rows, SynapseRows):
                _add_synapses(writer, rows, part.number, read)
            else:
                terminals = _terminal_table(rows, part.number)
                writer.add_terminals(terminals | {"pre": rows.is_pre, "code": writer.codes_of(rows.neuron)})
            read.batches.append(writer.write())
    except SampleMisled:
        return TableRead(misled=True)
    return read


def _add_synapses(writer: BatchWriter, rows: SynapseRows, table_number: int, read: TableRead) -> None:
    """Each row gives two terminals. The postsynaptic one holds its partner, and the users' columns."""
    read.has_pairs = True
    if rows.neuron_types is not None:
        read.neuron_types += stash(writer.arrays, rows.neuron_types)
    pre = _terminal_table(rows.pre, table_number)
    post = _terminal_table(rows.post, table_number)

    has_pre = np.asarray(rows.pre.neuron.is_valid())
    offsets = [(pre[axis] - post[axis]) * has_pre for axis in "xyz"]
    post |= partner_columns(_keys_of(rows.pre.neuron), offsets)
    for name in rows.columns.column_names:
        values = rows.columns[name].combine_chunks()
        if words.longest_text(values) > words.MAX_TEXT_BYTES:
            read.too_long.append(name)
        else:
            post |= words.to_words(USER + name, values)

    for side, table, neurons in (("pre", pre, rows.pre.neuron), ("post", post, rows.post.neuron)):
        table["paired"] = np.ones(len(rows), bool)
        if neurons.null_count:
            table = take(table, np.asarray(neurons.is_valid()))
        writer.add(side, table | {"code": writer.codes_of(neurons.drop_null())})


def _keys_of(ids: pa.Array) -> np.ndarray:
    """Return the key of each id, or 0 for a null. Each distinct id is hashed once."""
    encoded = pc.dictionary_encode(ids)
    keys = np.append(id_keys(encoded.dictionary), 0)
    return keys.take(encoded.indices.fill_null(len(keys) - 1).to_numpy())


def _terminal_table(rows: TerminalRows, table_number: int) -> Table:
    count = len(rows)
    table = {"x": rows.x, "y": rows.y, "z": rows.z, "line": rows.line} | rows.sizes
    table["table"] = np.full(count, table_number + 1, np.int32)
    table["diameter"] = np.full(count, -1, np.int32) if rows.diameter is None else rows.diameter
    table["id"] = np.full(count, -1, np.int32)
    if rows.guessed is not None and rows.potential is not None:
        table["flags"] = (GUESSED * rows.guessed + POTENTIAL * rows.potential).astype(np.int32)
    if rows.terminal_id is not None and rows.terminal_id.type == pa.int64():
        table["id"] = rows.terminal_id.to_numpy()
    elif rows.terminal_id is not None:
        table["name"] = _as_numpy_text(rows.terminal_id)
    if rows.node_id is not None and rows.node_id.type == pa.int64():
        table["node_id"] = rows.node_id.fill_null(-1).to_numpy() + 1
    elif rows.node_id is not None:
        table["node_name"] = _as_numpy_text(rows.node_id)
    if rows.connector is not None:
        table |= encode_connectors(rows.connector)
    return table


def _as_numpy_text(ids: pa.Array) -> np.ndarray:
    return ids.fill_null("").to_numpy(zero_copy_only=False).astype(TEXT)


def ingest_neuron_table(arrays: ArrayStore, layout: Layout, neuron_table: NeuronTable) -> Batch:
    """Put aside what the neuron tables say, in the store's units."""
    table = neuron_table.table
    writer = BatchWriter(arrays, layout)
    path = neuron_table.listings[0].path if neuron_table.listings else None
    described = {"code": writer.codes_of(neuron_table.ids), "row": np.arange(len(table))}
    described["has_soma"] = neuron_table.has_soma
    for axis in "xyz":
        described[axis] = to_nm(table[f"soma_{axis}"].fill_null(0).to_numpy(), path)
    described["diameter"] = size_to_nm(2 * table["soma_radius"].fill_null(np.nan).to_numpy(), path)
    labels = {name: table[name] for name in ("type", "subtype", "region")}
    user_columns = {USER + name: table[name] for name in neuron_table.user_columns}
    writer.add("described", pa.table(described | labels | user_columns))
    return writer.write()
