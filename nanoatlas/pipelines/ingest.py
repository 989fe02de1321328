"""Stage 1: read neuron files and site tables, and send their rows to the bucket of their neuron."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.columns import Table, concat, size, xyz
from nanoatlas.core.errors import Finding, Report
from nanoatlas.core.ids import TEXT, id_keys
from nanoatlas.core.neuron import Neuron, Soma
from nanoatlas.core.units import Scale
from nanoatlas.formats.registry import read_source
from nanoatlas.formats.sites import read_sites
from nanoatlas.formats.sources import Source
from nanoatlas.formats.tables import parquet_file
from nanoatlas.pipelines.settings import Layout
from nanoatlas.spatial.partition import sample
from nanoatlas.store.depot import Depot
from nanoatlas.store.encoding import encode, encode_sites
from nanoatlas.store.spill import Parcel, spill

BYTES_PER_ROW = 40  # of text, for sizing the work before it is read
_ROWS_PER_FILE = 500  # what opening a file costs, in rows
KINDS = ("heads", "nodes", "own", "listed")  # own terminals come from a neuron's file, listed ones from a table


@dataclass
class Ingested:
    """What the driver learns from a task: one entry per neuron, and a thin sample of positions."""

    ids: list[str] = field(default_factory=list)
    origins: list[tuple[str, int | None]] = field(default_factory=list)  # the file and line that first name each id
    parcels: dict[str, list[Parcel]] = field(default_factory=lambda: {kind: [] for kind in KINDS})
    samples: list[np.ndarray] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def send(self, depot: Depot, layout: Layout, kind: str, table: Table) -> None:
        if size(table):
            self.parcels[kind] += spill(depot, table, layout.bucket_of(layout.group_of(table["key"])))
            if kind != "heads":
                self.samples.append(sample(xyz(table), layout.block_size))


def count_rows(source: Source) -> int:
    """An estimate, from the size or the metadata."""
    parquet = parquet_file(source) if source.suffix == ".parquet" else None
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
    depot: Depot, layout: Layout, sources: list[Source], units: Scale | None, somata: dict[str, Soma]
) -> Ingested:
    findings: list[Finding] = []

    def neurons() -> Iterator[tuple[Neuron, str]]:
        for source in sources:
            report = Report(source.name)
            for neuron in read_source(source, units, report):
                neuron.soma = neuron.soma or somata.get(neuron.id)  # needed now, because routes start there
                yield neuron, source.name
            findings.extend(report.findings)

    result = ingest_neurons(depot, layout, neurons())
    result.findings = findings
    return result


def ingest_neurons(depot: Depot, layout: Layout, neurons: Iterable[tuple[Neuron, str]]) -> Ingested:
    """Neurons, each with the name of the file that it came from."""
    result, rows = Ingested(), 0
    held: dict[str, list[Table]] = {"heads": [], "nodes": [], "own": []}

    def flush() -> None:
        for kind, tables in held.items():
            result.send(depot, layout, kind, concat(tables))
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
    depot: Depot, layout: Layout, source: Source, number: int, groups: range | None, units: Scale | None
) -> Ingested:
    """`number` is the table's place among the site tables, by which later stages name it in messages."""
    result, report = Ingested(), Report(source.name)
    first_lines: dict[str, int] = {}
    for sites in read_sites(source, units, report, groups):
        table = encode_sites(xyz(sites.table), sites.table, source.name)
        table |= {"key": id_keys(sites.neurons)[sites.neuron], "line": sites.table["line"]}
        table["table"] = np.full(size(table), number, np.int32)
        if (nodes := sites.table.get("node")) is not None:
            # One more than the id, so that tables without the column read as naming no node.
            table |= {"node_id": nodes + 1} if nodes.dtype.kind == "i" else {"node_name": nodes}
        result.send(depot, layout, "listed", table)
        first = np.flatnonzero(np.diff(np.maximum.accumulate(sites.neuron), prepend=-1))
        first_lines = dict(zip(sites.neurons, table["line"][first].tolist(), strict=True)) | first_lines
    result.ids, result.findings = list(first_lines), report.findings
    result.origins = [(source.name, line) for line in first_lines.values()]
    return result
