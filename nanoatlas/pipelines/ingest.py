"""Stage 1: read neuron files and site tables, and send their rows to the bucket of their neuron."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.columns import Table, concat, size, xyz
from nanoatlas.core.errors import Finding, InputError, Report, warn
from nanoatlas.core.ids import TEXT, id_keys
from nanoatlas.core.neuron import Neuron, Soma
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.morphology.batch import read_batch
from nanoatlas.formats.tables.reader import parquet_file
from nanoatlas.formats.tables.rows import first_rows
from nanoatlas.formats.tables.terminals import read_sites, unknown_neuron
from nanoatlas.pairing.settings import Layout
from nanoatlas.spatial.partition import sample
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.encoding import encode, encode_ids
from nanoatlas.store.schema import GUESSED, POTENTIAL
from nanoatlas.store.shuffle import ShufflePart, spill

BYTES_PER_ROW = 40  # of text, for sizing the work before it is read
_ROWS_PER_FILE = 500  # what opening a file costs, in rows
KINDS = ("heads", "nodes", "own", "listed")  # own terminals come from a neuron's file, listed ones from a table


@dataclass
class Ingested:
    """What the driver learns from a task: one entry per neuron, and a thin sample of positions."""

    ids: list[str] = field(default_factory=list)
    origins: list[tuple[str, int | None]] = field(default_factory=list)  # from neuron files: where each id is
    parcels: dict[str, list[ShufflePart]] = field(default_factory=lambda: {kind: [] for kind in KINDS})
    samples: list[np.ndarray] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    table: str = ""
    lines: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # of the table, that first name each id
    paired: bool = False  # whether it names both partners

    def send(
        self, arrays: ArrayStore, layout: Layout, kind: str, table: Table, buckets: np.ndarray | None = None
    ) -> None:
        if size(table):
            buckets = layout.bucket_of(layout.group_of(table["key"])) if buckets is None else buckets
            self.parcels[kind] += spill(arrays, table, buckets)
            if kind != "heads":
                self.samples.append(sample(xyz(table), layout.block_size))


def count_rows(source: Source) -> int:
    """An estimate, from the size or the metadata."""
    parquet = parquet_file(source) if source.suffix in (".parquet", ".pq") else None
    return parquet.metadata.num_rows if parquet else source.size // BYTES_PER_ROW


def file_batches(sources: list[Source], task_rows: int) -> list[list[Source]]:
    """Small files share a task."""
    batches: list[list[Source]] = []
    load = task_rows
    for source in sources:
        if load >= task_rows:
            batches.append([])
            load = 0
        batches[-1].append(source)
        load += count_rows(source) + _ROWS_PER_FILE
    return batches


def table_parts(source: Source, task_rows: int) -> list[range | None]:
    """The row groups of a Parquet file that each task takes. Text streams through one task."""
    if not (parquet := parquet_file(source)) or not parquet.num_row_groups:
        return [None]
    step = max(task_rows * parquet.num_row_groups // max(parquet.metadata.num_rows, 1), 1)
    return [range(parquet.num_row_groups)[start : start + step] for start in range(0, parquet.num_row_groups, step)]


def ingest_files(
    arrays: ArrayStore, layout: Layout, sources: list[Source], units: Scale | None, somata: dict[str, Soma]
) -> Ingested:
    findings: list[Finding] = []

    def neurons() -> Iterator[tuple[Neuron, str]]:
        for neuron, source in read_batch(sources, units, findings):
            neuron.soma = neuron.soma or somata.get(neuron.id)  # needed now, because routes start there
            yield neuron, source.name

    result = ingest_neurons(arrays, layout, neurons())
    result.findings = findings
    return result


def ingest_neurons(arrays: ArrayStore, layout: Layout, neurons: Iterable[tuple[Neuron, str]]) -> Ingested:
    """Neurons, each with the name of the file that it came from."""
    result, rows = Ingested(), 0
    held: dict[str, list[Table]] = {"heads": [], "nodes": [], "own": []}

    def flush() -> None:
        for kind, tables in held.items():
            result.send(arrays, layout, kind, concat(tables))
            tables.clear()

    for neuron, path in neurons:
        head, nodes, sites = encode(neuron, path)
        key = id_keys([neuron.id])
        for kind, table in zip(held, ({"head": np.array([json.dumps(head)], TEXT)}, nodes, sites), strict=True):
            held[kind].append(table | {"key": key.repeat(size(table))})
        result.ids.append(neuron.id)
        result.origins.append((path, None))
        if (rows := rows + size(nodes) + size(sites)) >= layout.task_rows:
            flush()
            rows = 0
    flush()
    return result


def ingest_table(
    arrays: ArrayStore,
    layout: Layout,
    source: Source,
    number: int,
    groups: range | None,
    units: Scale | None,
    columns: Mapping[str, str] | None = None,
) -> Ingested:
    """`number` is the table's place among the site tables, by which later stages name it in messages."""
    result, report = Ingested(), Report(source.name)
    first_lines: dict[str, int] = {}
    for sites in read_sites(source, units, report, groups, columns, whole_nm=True):
        table, count, keys = sites.table, len(sites.neuron), id_keys(sites.neurons)
        table |= encode_ids(table.pop("id", None), count) | {"key": keys.take(sites.neuron)}
        table["table"] = np.full(count, number, np.int32)
        table.setdefault("diameter", np.full(count, -1, np.int32))
        if "guessed" in table:
            table["flags"] = (GUESSED * table.pop("guessed") + POTENTIAL * table.pop("potential")).astype(np.int32)
        if (nodes := table.pop("node", None)) is not None:
            # One more than the id, so that tables without the column read as naming no node.
            table |= {"node_id": nodes + 1} if nodes.dtype.kind == "i" else {"node_name": nodes}
        result.send(arrays, layout, "listed", table, layout.bucket_of(layout.group_of(keys)).take(sites.neuron))
        result.paired |= "paired" in table
        lines = table["line"][first_rows(sites.neuron)].tolist()
        first_lines = dict(zip(sites.neurons, lines, strict=True)) | first_lines
    result.ids, result.findings = list(map(sys.intern, first_lines)), report.findings
    result.table, result.lines = source.name, np.fromiter(first_lines.values(), np.int64)
    return result


def check_tables(tables: list[Ingested], known: Set[str] | None, rule: str) -> None:
    """Whether the tables suit the rule, and the neurons that files and the neuron table give, if there are files."""
    synapses = [each for each in tables if each.paired]
    if rule == "given" and not synapses:
        remedy = "give one with --terminals that has pre_neuron and post_neuron, or name those with --columns"
        raise InputError("the rule given needs a table that names both partners", remedy, code="columns")
    if synapses and rule != "given":
        warn(f"the table names both partners, but the rule {rule} finds its own; keep them with --pairing given")
    if known is None:
        return
    for each in tables:
        if not each.paired and (unknown := [r for r in zip(each.lines, each.ids, strict=True) if r[1] not in known]):
            line, id = min(unknown)
            raise unknown_neuron(id, each.table, line)
    # Most partners of a traced neuron have no skeleton themselves.
    if bare := (named := {id for each in synapses for id in each.ids}) - set(known):
        share = f"{len(bare):,} of the synapse table's {len(named):,} neurons"
        warn(f"{share}, such as {min(bare)!r}, have no file, and so no cable")
