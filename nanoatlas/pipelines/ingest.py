"""The stage `ingest`: read neuron files, and put their nodes and terminals aside in batches."""

import json
import os
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, concat, size
from nanoatlas.core.errors import Finding
from nanoatlas.core.ids import id_text
from nanoatlas.core.neuron import Neuron, Soma
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.morphology.batch import read_batch
from nanoatlas.formats.tables.plan import count_rows
from nanoatlas.pipelines.batches import Batch, BatchWriter
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.catalogue_parts import LABELS
from nanoatlas.store.encoding import METADATA_NUMBERS, EncodedNeuron, encode
from nanoatlas.store.layout import Layout
from nanoatlas.store.shuffle import ShufflePart, collect_arrow

_ROWS_PER_FILE = 500  # what opening a file costs, in rows


@dataclass
class NeuronsRead:
    """What the driver learns from a task that read neurons."""

    batches: list[Batch] = field(default_factory=list)
    count: int = 0
    findings: list[Finding] = field(default_factory=list)


def file_batches(sources: list[Source], task_rows: int) -> list[list[Source]]:
    """Return the files of each task. Small files share one."""
    batches: list[list[Source]] = []
    load = task_rows
    for source in sources:
        if load >= task_rows:
            batches.append([])
            load = 0
        batches[-1].append(source)
        load += count_rows(source) + _ROWS_PER_FILE
    return batches


def ingest_files(
    arrays: ArrayStore, layout: Layout, sources: list[Source], units: Scale | None, somata: list[ShufflePart]
) -> NeuronsRead:
    """Read neuron files. `somata` holds the rows of the neuron table that have a soma."""
    findings: list[Finding] = []
    neurons = ((neuron, source.name) for neuron, source in read_batch(sources, units, findings))
    read = ingest_neurons(arrays, layout, neurons, somata)
    read.findings = findings
    return read


def ingest_neurons(
    arrays: ArrayStore, layout: Layout, neurons: Iterable[tuple[Neuron, str]], somata: list[ShufflePart]
) -> NeuronsRead:
    """Take neurons, each with the name of the file that it came from."""
    read = NeuronsRead()
    held: list[_Held] = []
    rows = 0
    for neuron, path in _with_somata(neurons, collect_arrow(arrays, somata)):
        encoded = encode(neuron, path)
        held.append(_Held(neuron.id, path, encoded))
        read.count += 1
        rows += size(encoded.nodes) + size(encoded.terminals)
        if rows >= layout.task_rows:
            read.batches.append(_write(BatchWriter(arrays, layout), held))
            held = []
            rows = 0
    if held:
        read.batches.append(_write(BatchWriter(arrays, layout), held))
    return read


@dataclass
class _Held:
    id: str
    path: str
    encoded: EncodedNeuron


def _with_somata(neurons: Iterable[tuple[Neuron, str]], somata: pa.Table) -> Iterator[tuple[Neuron, str]]:
    """A soma from the neuron table is needed now, because nodes are numbered outwards from it."""
    row_of: dict[str, int] | None = None
    for neuron, path in neurons:
        if neuron.soma is None and len(somata):
            if row_of is None:
                row_of = {id: row for row, id in enumerate(somata["neuron_id"].cast(pa.string()).to_pylist())}
            if neuron.id in row_of:
                neuron = _with_soma(neuron, somata.slice(row_of[neuron.id], 1).to_pylist()[0])
        yield neuron, path


def _with_soma(neuron: Neuron, row: dict) -> Neuron:
    radius = np.nan if row["soma_radius"] is None else row["soma_radius"]
    neuron = copy(neuron)  # it may be the user's own object
    neuron.soma = Soma((row["soma_x"], row["soma_y"], row["soma_z"]), radius)
    return neuron


def _write(writer: BatchWriter, held: list[_Held]) -> Batch:
    codes = writer.codes_of(id_text([each.id for each in held]))
    writer.add("nodes", _joined([each.encoded.nodes for each in held], codes))
    writer.add_terminals(_joined([each.encoded.terminals for each in held], codes))

    metadata = [each.encoded.metadata for each in held]
    records = {"code": pa.array(codes), "path": pa.array([os.fsencode(each.path) for each in held], pa.binary())}
    for name in METADATA_NUMBERS:
        records[name] = pa.array([getattr(each, name) for each in metadata], pa.int32())
    for name in LABELS:
        records[name] = pa.array([getattr(each, name) for each in metadata], pa.string())
    writer.add("records", pa.table(records))

    details = pa.array([json.dumps(each.details) if each.details else None for each in metadata], pa.string())
    writer.add("details", pa.table({"code": codes, "json": details}).drop_null())
    return writer.write()


def _joined(tables: list[Table], codes: np.ndarray) -> Table:
    """Return a table for each neuron as one, with the column `code`."""
    return concat(tables) | {"code": codes.repeat([size(table) for table in tables])}
