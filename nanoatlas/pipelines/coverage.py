"""Whether the neurons that site tables and synapse tables name are those that files and the neuron table give."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from nanoatlas.core.errors import warn
from nanoatlas.core.ids import id_text
from nanoatlas.formats.tables.attach import unknown_neuron
from nanoatlas.pipelines.gather import Gathered

_EXAMPLE_IDS = 100


class UnknownNeuron(NamedTuple):
    """A row of a site table that names a neuron which nothing else does."""

    table: int
    line: int
    id: str


@dataclass
class Coverage:
    """How the tables match the files in one bucket.

    Attributes:
        found_rows: The rows of the neuron table whose neuron has a file or a terminal.
        file_ids: A few of the neurons that have a file, those without a row in the neuron table first.
        unknown: The first row of a site table that names an unknown neuron, if any.
        bare_partner: The first neuron that a synapse table names and nothing else does, if any.
        unnamed_count: How many neurons have a file that no table of terminals names.
        unnamed_example: The first of them.
    """

    found_rows: np.ndarray
    file_ids: list[str]
    unknown: list[UnknownNeuron] = field(default_factory=list)
    bare_partner: str | None = None
    unnamed_count: int = 0
    unnamed_example: str = ""


def measure_coverage(gathered: Gathered, skipped_ids: list[str], has_files: bool) -> Coverage:
    """Compare the terminals of a bucket, as they were read, with its files."""
    neurons = gathered.neurons
    is_described = gathered.table_row >= 0
    is_found = gathered.has_record.copy()
    if is_described.any():
        for terminals in neurons.terminals.values():
            is_found |= neurons.count_rows(terminals) > 0
    with_file = np.flatnonzero(gathered.has_record)
    examples = with_file[np.argsort(is_described[with_file], kind="stable")[:_EXAMPLE_IDS]]
    coverage = Coverage(gathered.table_row[is_found & is_described], id_text(neurons.ids.take(examples)).to_pylist())
    if not has_files:
        return coverage

    is_known = gathered.has_record | is_described
    if skipped_ids:
        is_known |= np.asarray(pc.is_in(id_text(neurons.ids), id_text(skipped_ids)))
    is_partner = np.zeros(len(neurons), bool)
    is_named = np.zeros(len(neurons), bool)
    for terminals in neurons.terminals.values():
        if "table" in terminals:
            is_named[terminals["neuron"][terminals["table"] > 0]] = True
        is_paired = terminals.get("paired", np.zeros(len(terminals["neuron"]), bool))
        is_partner[terminals["neuron"][is_paired]] = True
        rows = np.flatnonzero(~is_known[terminals["neuron"]] & ~is_paired)
        if len(rows):
            row = rows[np.lexsort((terminals["line"][rows], terminals["table"][rows]))[0]]
            id = neurons.id_of(terminals["neuron"][row])
            coverage.unknown.append(UnknownNeuron(int(terminals["table"][row]), int(terminals["line"][row]), id))
    bare = np.flatnonzero(is_partner & ~is_known)
    coverage.bare_partner = neurons.id_of(bare[0]) if len(bare) else None
    unnamed = np.flatnonzero(gathered.has_record & ~is_named)
    coverage.unnamed_count = len(unnamed)
    coverage.unnamed_example = neurons.id_of(unnamed[0]) if len(unnamed) else ""
    return coverage


def check_coverage(coverages: list[Coverage], table_names: list[str]) -> None:
    """Refuse a site table that names an unknown neuron.

    In a synapse table that is usual, since most ids are fragments. It gets a warning only if files are left over too.
    """
    unknown = [each for coverage in coverages for each in coverage.unknown]
    if unknown:
        first = min(unknown)
        raise unknown_neuron(first.id, table_names[first.table - 1], first.line)
    bare_partners = [coverage.bare_partner for coverage in coverages if coverage.bare_partner is not None]
    with_unnamed = [coverage for coverage in coverages if coverage.unnamed_count]
    if bare_partners and with_unnamed:
        count = sum(coverage.unnamed_count for coverage in with_unnamed)
        files = f"no synapse names {count:,} of the neurons with a file, such as {with_unnamed[0].unnamed_example!r}"
        partners = f"the table's neuron {bare_partners[0]!r} has no file"
        warn(f"{files}, and {partners}; check that the ids are written alike, and are of one version of the data")
