"""Tables joined to neurons that come one at a time, as `convert` needs them. A build joins them in its own stages."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import runs
from nanoatlas.core.errors import Finding, Report, warn, warn_once_per_code
from nanoatlas.core.ids import id_order
from nanoatlas.core.neuron import Neuron, Soma, Terminals
from nanoatlas.core.units import NM_PER_UM
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.attach import (
    attach_terminals,
    each_terminal_once,
    origin_of,
    repeated_rows,
    terminal_table,
    unknown_neuron,
)
from nanoatlas.formats.tables.ids import as_text
from nanoatlas.formats.tables.neurons import SCHEMA, SOMA_CENTRE, read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.plan import plan_tables
from nanoatlas.formats.tables.terminals import SynapseRows, read_part
from nanoatlas.pipelines.consistency import Tally, check_neuron_table, check_tallies, check_units

_ONE_PART = 2**62  # rows of a task, so that no table is divided


class _Run(NamedTuple):
    """The rows of one neuron in one batch."""

    batch: int
    rows: slice


class TableJoin:
    """Gives neurons the terminals, types and somata that tables list for them.

    Site tables come in any order and any size, so on entering they are sorted by neuron into a temporary file.

        with TableJoin(site_tables, neuron_tables, options) as tables:
            for neuron in neurons:
                yield tables.complete(neuron)
            yield from tables.remaining(have_files=True)
    """

    def __init__(self, site_tables: Sequence[Source], neuron_tables: Sequence[Source], options: TableOptions) -> None:
        self.options = TableOptions(options.units, options.columns, keep=())  # neuron files hold no users' columns
        self.paths = [source.name for source in site_tables]
        self.neuron_table = read_neuron_tables(neuron_tables, self.options)
        self.plan = plan_tables(site_tables, self.options, _ONE_PART)
        self.batches: list[pa.Table] = []
        self.runs_of_neuron: dict[str, list[_Run]] = {}
        self.row_of_neuron: dict[str, int] = {}
        self.file_ids: list[str] = []
        self.replaced_neurons = 0
        self.tally = Tally()

    def __enter__(self) -> "TableJoin":
        check_units(self.plan, self.neuron_table)
        self.scratch = tempfile.TemporaryDirectory(prefix="nanoatlas-", ignore_cleanup_errors=True)
        if self.plan.parts:
            self._sort_terminals(Path(self.scratch.name, "terminals.arrows"))
        ids = as_text(self.neuron_table.ids).to_pylist()
        self.row_of_neuron = {neuron_id: row for row, neuron_id in enumerate(ids)}
        return self

    def __exit__(self, *error: object) -> None:
        self.batches.clear()
        self.scratch.cleanup()

    def _sort_terminals(self, path: Path) -> None:
        findings: list[Finding] = []
        types = []
        byte_ranges: list[slice] = []
        with pa.OSFile(str(path), "wb") as file:
            for part in self.plan.parts:
                for batch in read_part(part, Report(part.source.name, findings=findings), whole_nm=False):
                    if isinstance(batch, SynapseRows):
                        types.append(batch.neuron_types)
                    table = self._sorted_by_neuron(terminal_table(batch, part.number), len(byte_ranges))
                    start = file.tell()
                    with pa.ipc.new_stream(file, table.schema) as stream:
                        stream.write_table(table)
                    byte_ranges.append(slice(start, file.tell()))
        warn_once_per_code(findings)
        self.neuron_table = self.neuron_table.with_types(types)
        if byte_ranges:
            with pa.memory_map(str(path)) as mapped:
                data = mapped.read_buffer()
            self.batches = [pa.ipc.open_stream(data[byte_range]).read_all() for byte_range in byte_ranges]

    def _sorted_by_neuron(self, table: pa.Table, batch_number: int) -> pa.Table:
        """Return a batch with each neuron's rows together, and note where they are."""
        encoded = pc.dictionary_encode(table["neuron"].combine_chunks())
        ids = encoded.dictionary.to_pylist()
        codes = encoded.indices.to_numpy()
        order = np.argsort(codes, kind="stable")
        for code, rows in runs(codes[order]):
            self.runs_of_neuron.setdefault(ids[code], []).append(_Run(batch_number, rows))
        return table.drop_columns("neuron").take(order)

    def _rows_of(self, neuron_id: str) -> pa.Table:
        pieces = [self.batches[run.batch][run.rows] for run in self.runs_of_neuron[neuron_id]]
        return pa.concat_tables(pieces, promote_options="default")

    def complete(self, neuron: Neuron) -> Neuron:
        """Change a neuron from a file in place, and return it. Once there is a site table, no tip is a terminal."""
        self.file_ids.append(neuron.id)
        has_traced_terminals = len(neuron.terminals) > 0 and not neuron.terminals.guessed
        if has_traced_terminals and neuron.id in self.runs_of_neuron:
            self.replaced_neurons += 1
        return self._complete(neuron)

    def _complete(self, neuron: Neuron) -> Neuron:
        if neuron.id in self.row_of_neuron:
            self._add_labels_and_soma(neuron, self.row_of_neuron[neuron.id])
        if neuron.id in self.runs_of_neuron:
            terminals = each_terminal_once(self._rows_of(neuron.id))
            attach_terminals(neuron, terminals, self.paths)
            self._count(neuron, terminals)
        elif self.paths and neuron.terminals.guessed:
            neuron.terminals = Terminals()
        return neuron

    def _add_labels_and_soma(self, neuron: Neuron, row: int) -> None:
        listed = {name: self.neuron_table.table[name][row].as_py() for name in SCHEMA.names}
        neuron.type = listed["type"] or neuron.type
        neuron.subtype = listed["subtype"] or neuron.subtype
        neuron.region = listed["region"] or neuron.region
        x, y, z = (listed[name] for name in SOMA_CENTRE)
        if neuron.soma is None and x is not None:
            radius = listed["soma_radius"]
            neuron.soma = Soma((x, y, z), np.nan if radius is None else radius)

    def _count(self, neuron: Neuron, terminals: pa.Table) -> None:
        is_repeat = repeated_rows(terminals)
        is_paired = terminals["is_paired"].to_numpy()
        table = terminals["table"].to_numpy()
        line = terminals["line"].to_numpy()
        self.tally.count_repeated_synapses(table, line, is_repeat & is_paired)
        sites = np.flatnonzero(~is_paired)
        if len(sites):
            self.tally.count_repeats(table[sites], line[sites], is_repeat[sites])
        if neuron.linked and len(neuron.points):
            self.tally.compare_with_cable(
                np.zeros(len(neuron.points), np.int32),
                neuron.points * NM_PER_UM,
                neuron.parents,
                np.zeros(len(terminals), np.int32),
                neuron.terminals.points * NM_PER_UM,
                neuron.terminals.nodes,
            )

    def remaining(self, have_files: bool, skipped: Collection[str] = ()) -> Iterator[Neuron]:
        """Yield the neurons that only tables give, in id order, and then warn of what does not fit together.

        Args:
            have_files: Whether neuron files were given. A site table may then name only the neurons that they or a
                neuron table give, while the partners in a synapse table need neither.
            skipped: The ids of the neurons whose files could not be read.
        """
        from_files = set(self.file_ids)
        with_terminals = [neuron_id for neuron_id in self.runs_of_neuron if neuron_id not in from_files]
        if have_files:
            self._refuse_unknown(with_terminals, skipped)
        with_soma = as_text(self.neuron_table.ids).filter(self.neuron_table.has_soma).to_pylist()
        ids = list({*with_terminals, *with_soma} - from_files)
        for row in id_order(ids):
            yield self._complete(Neuron(ids[row]))

        if self.replaced_neurons:
            warn(f"the site table replaces the terminals in the files of {self.replaced_neurons:,} neurons")
        found = from_files.union(self.runs_of_neuron, skipped)
        is_found = np.array([neuron_id in found for neuron_id in self.row_of_neuron], bool)
        check_neuron_table(self.neuron_table, is_found, self.file_ids)
        check_tallies([self.tally], self.paths, self.options)

    def _refuse_unknown(self, ids: list[str], skipped: Collection[str]) -> None:
        for neuron_id in ids:
            if neuron_id in self.row_of_neuron or neuron_id in skipped:
                continue
            rows = self._rows_of(neuron_id)
            if not rows["is_paired"].to_numpy().any():
                raise unknown_neuron(neuron_id, *origin_of(rows, 0, self.paths))
