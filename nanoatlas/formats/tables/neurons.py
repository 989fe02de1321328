"""Neuron tables, which give types, regions, somata and the user's own columns. Several are joined on the id."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import Finding, InputError, Report, warn, warn_once_per_code
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.cells import any_true, null_where
from nanoatlas.formats.tables.headers import Header, id_prefix, point_roles
from nanoatlas.formats.tables.ids import as_text, common_ids, concat_ids, read_neuron_ids, refuse_empty
from nanoatlas.formats.tables.lengths import LengthReader
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.pairs import without_root_zero
from nanoatlas.formats.tables.reader import read_span
from nanoatlas.formats.tables.rows import Request, Rows
from nanoatlas.formats.tables.user_columns import UserColumns, user_keys

LABELS = ("type", "subtype", "region")
SOMA_CENTRE = ("soma_x", "soma_y", "soma_z")
SOMA = (*SOMA_CENTRE, "soma_radius")
ROLES = (*LABELS, *point_roles("soma_"), "soma_radius")
SCHEMA = pa.schema({"neuron_id": pa.int64()} | dict.fromkeys(LABELS, pa.string()) | dict.fromkeys(SOMA, pa.float64()))

DERIVED_COLUMNS = ("atlas_region", "soma_shape", "nodes", "cable_um", "pre_terminals", "post_terminals")
"""What nanoatlas itself says about a neuron. A user's column of such a name is renamed."""

SAME_SOMA_UM = 50  # two points of one cell body lie closer than this
_WANTED = "the column neuron_id, and any of type, subtype, region; name others with --columns"


class Listing(NamedTuple):
    """Which neurons one file lists, and on which lines."""

    path: str
    ids: pa.Array
    lines: np.ndarray
    has_soma: np.ndarray


@dataclass(frozen=True)
class NeuronTable:
    """What the neuron tables say.

    Attributes:
        table: A row for each neuron, sorted by id. It has the columns of SCHEMA, where `neuron_id` is int64 or text and
            lengths are micrometres, and then the user's own. Whatever is unknown is null.
        listings: Where the rows came from, for messages.
    """

    table: pa.Table = field(default_factory=SCHEMA.empty_table)
    listings: list[Listing] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def ids(self) -> pa.Array:
        return self.table["neuron_id"].combine_chunks()

    @property
    def has_soma(self) -> np.ndarray:
        return self.table["soma_x"].is_valid().to_numpy()

    @property
    def user_columns(self) -> list[str]:
        return self.table.column_names[len(SCHEMA) :]

    def with_types(self, tables: Iterable[pa.Table | None]) -> "NeuronTable":
        """Return it with the types that synapse tables give, for the neurons that have none here."""
        found = [table for table in tables if table is not None and len(table)]
        if not found:
            return self
        types = _stacked(found)
        own = self.table.filter(self.table["type"].is_valid())
        type_ids, own_ids = common_ids([types["neuron_id"], own["neuron_id"]])
        types = types.filter(pc.invert(pc.is_in(type_ids, own_ids.combine_chunks())))
        joined, conflicts = _one_row_each(_stacked([self.table, types]))
        for conflict in conflicts:
            warn(f"the synapse tables give several types for {conflict.neurons}, so none is used; {_CHOOSE_TYPE}")
        return replace(self, table=joined)


_CHOOSE_TYPE = "state the right one in a --neurons table"


def read_neuron_tables(
    sources: Sequence[Source], options: TableOptions, findings: list[Finding] | None = None
) -> NeuronTable:
    """Read neuron tables, and join them on the id. Where two of them disagree, the value is unknown.

    Args:
        sources: The tables, which may be none.
        options: How to read them.
        findings: Takes the warnings. Without it they are raised.
    """
    if not sources:
        return NeuronTable()
    collected = [] if findings is None else findings
    user_columns = UserColumns()
    files = [_NeuronFile(source, options, Report(source.name, findings=collected)) for source in sources]
    _check_choices(files)
    for file in sorted(files, key=lambda file: file.report.path):
        for rows in file.batches:
            user_columns.add(rows, file.user_keys, (*DERIVED_COLUMNS, *SCHEMA.names))

    tables = [file.read(user_columns) for file in files]
    table, conflicts = _one_row_each(_stacked(tables))
    for conflict in conflicts:
        problem = f"the neuron tables disagree on {conflict.column} for {conflict.neurons}, so it is left unknown there"
        files[-1].report.warn(None, "tables-disagree", problem, "correct one of them, or rename its column")
    if findings is None:
        warn_once_per_code(collected)
    return NeuronTable(table, [file.listing for file in files])


def id_column(header: Header) -> str | None:
    return header.column("neuron_id") or ("id" if "id" in header.names else None)


def is_neuron_header(header: Header) -> bool:
    column = id_column(header)
    if column is None:
        return False
    if len(header.names) == 1 or header.columns_of(ROLES) or header.chosen.get("neuron_id") == column:
        return True
    # A word of a title, such as "neuron", must not pass for the header.
    return "id" in column and not header.names_partners


def _check_choices(files: list["_NeuronFile"]) -> None:
    """A choice of --columns must name a column of one table at least."""
    names = [name for file in files for name in file.header.names]
    if names:
        Header(names, files[0].options.columns).check_choices(ROLES, files[0].report.path)


class _NeuronFile:
    """One neuron table. Its cells are held until the types of the user's columns are known from all tables."""

    def __init__(self, source: Source, options: TableOptions, report: Report) -> None:
        self.options = options
        self.report = report
        request = Request(lambda names: is_neuron_header(Header(names, options.columns)), _WANTED)
        self.batches = list(read_span(source, request, report))
        self.header = Header(self.batches[0].names if self.batches else [], options.columns)
        self.id_column = id_column(self.header) or ""
        used = {self.id_column, *self.header.columns_of(ROLES)}
        if set(DERIVED_COLUMNS) <= set(self.header.names):  # our own export
            used.update(DERIVED_COLUMNS)
        self.user_keys = user_keys(self.header.names, used, options)
        self.listing = Listing(report.path, concat_ids([]), np.zeros(0, np.int64), np.zeros(0, bool))

    def read(self, user_columns: UserColumns) -> pa.Table:
        """Return a row for each of its neurons, and note the `listing`."""
        if not self.batches:
            self.report.warn(None, "no-rows", "has a header but no rows")
            return pa.unify_schemas([SCHEMA, user_columns.schema]).empty_table()
        table = _stacked([self._read_batch(rows, user_columns) for rows in self.batches])
        lines = np.concatenate([rows.lines for rows in self.batches])
        has_id = table["neuron_id"].is_valid().to_numpy()  # a cell body in CAVE may have no segment
        table = table.filter(has_id)
        has_soma = table["soma_x"].is_valid().to_numpy()
        self.listing = Listing(self.report.path, table["neuron_id"].combine_chunks(), lines[has_id], has_soma)

        merged, conflicts = _one_row_each(table)
        if len(merged) < len(table):
            self._report_repeats(conflicts)
        return merged

    def _read_batch(self, rows: Rows, user_columns: UserColumns) -> pa.Table:
        cells = rows.cells(self.id_column)
        ids = read_neuron_ids(cells, id_prefix(self.id_column))
        refuse_empty(cells, ids)
        columns = {"neuron_id": without_root_zero(ids, self.id_column)}
        for role in LABELS:
            column = self.header.column(role)
            text = rows.text(column) if column else pa.repeat("", len(rows))
            columns[role] = null_where(pc.equal(text, ""), text)
        somata = _read_somata(LengthReader(rows, self.header, self.options.units, self.report))
        for name, values in zip(SOMA, somata.T, strict=True):
            columns[name] = pa.array(values, from_pandas=True)
        own = user_columns.read(rows, self.user_keys, self.report)
        return pa.table(columns | dict(zip(own.column_names, own.columns, strict=True)))

    def _report_repeats(self, conflicts: list["_Conflict"]) -> None:
        ids = self.listing.ids
        if conflicts:
            repeated = conflicts[0].first_id
        else:
            counts = pc.value_counts(ids)
            repeated = str(counts.field("values").filter(pc.greater(counts.field("counts"), 1))[0])
        is_repeated = np.asarray(pc.equal(as_text(ids), repeated))
        first, second = self.listing.lines[is_repeated][:2]
        problem = f"neuron id {repeated!r} is on line {first} too"
        if "root_id" in self.id_column:  # CAVE lists cell bodies, and a segment with a false merge has several
            self.report.warn(second, "several-somata", f"{problem}, so only what its rows agree on is used")
        elif conflicts:
            raise InputError(problem, "keep one row for each neuron", self.report.path, second, "repeated-id")
        else:
            self.report.warn(second, "repeated-rows", f"{problem}; the rows agree, and count once")


def _read_somata(lengths: LengthReader) -> np.ndarray:
    """Return x, y, z and radius for each row, with NaN where there is no soma."""
    lines = lengths.rows.lines
    somata = np.full((len(lines), len(SOMA)), np.nan)
    ways = lengths.header.points("soma_")
    if not ways:
        return somata
    centres = np.column_stack(lengths.point(ways[0], optional=True))
    missing_axes = np.isnan(centres).sum(axis=1)
    is_partial = (missing_axes > 0) & (missing_axes < 3)
    if is_partial.any():
        lengths.report.warn(lines[is_partial][0], "partial-soma", "this soma lacks a coordinate, and is left out")

    for other in ways[1:]:
        if other[0].scale is None:
            continue
        other_centres = np.column_stack(lengths.point(other, optional=True))
        is_apart = np.abs(other_centres - centres).max(axis=1) > SAME_SOMA_UM
        if is_apart.any():
            used_names = ", ".join(column.name for column in ways[0])
            other_names = ", ".join(column.name for column in other)
            problem = f"somata are taken from {used_names}, and {other_names} put them elsewhere"
            lengths.report.warn(lines[is_apart][0], "somata-differ", problem, "check --units, or choose with --columns")

    radii = lengths.size("soma_radius")
    somata[:, :3] = centres
    if radii is not None:
        somata[:, 3] = radii
    somata[missing_axes > 0] = np.nan
    return somata


def _stacked(tables: list[pa.Table]) -> pa.Table:
    """Return the rows of all tables, whose first column is the id. A column that one lacks is null there."""
    ids = common_ids([table["neuron_id"] for table in tables])
    alike = [table.set_column(0, "neuron_id", own_ids) for table, own_ids in zip(tables, ids, strict=True)]
    return pa.concat_tables(alike, promote_options="default")


class _Conflict(NamedTuple):
    """The neurons whose rows disagree on one column."""

    column: str
    neuron_count: int
    first_id: str

    @property
    def neurons(self) -> str:
        if self.neuron_count == 1:
            return f"the neuron {self.first_id!r}"
        return f"{self.neuron_count:,} neurons, such as {self.first_id!r}"


def _one_row_each(table: pa.Table) -> tuple[pa.Table, list[_Conflict]]:
    """Merge the rows of each id, and sort them. A null gives way to a value, and values that differ give a null."""
    table = table.sort_by("neuron_id").combine_chunks()
    ids = table["neuron_id"]
    if not any_true(pc.equal(ids[1:], ids[:-1])):
        return table, []

    names = table.column_names[1:]
    # Arrow would take a name with a dot for a path, so the columns go by their numbers.
    numbered = table.rename_columns(["neuron_id", *map(str, range(len(names)))])
    aggregations = [(str(index), "min_max") for index in range(len(names))]
    extremes = numbered.group_by("neuron_id", use_threads=False).aggregate(aggregations).sort_by("neuron_id")
    merged = {"neuron_id": extremes["neuron_id"]}
    conflicts = []
    for index, name in enumerate(names):
        lowest, highest = extremes[f"{index}_min_max"].flatten()
        differs = pc.fill_null(pc.not_equal(lowest, highest), False)
        merged[name] = null_where(differs, lowest)
        if any_true(differs):
            differing = extremes["neuron_id"].filter(differs)
            conflicts.append(_Conflict(name, len(differing), str(differing[0])))

    lacks_centre = np.any([merged[name].is_null().to_numpy() for name in SOMA_CENTRE], axis=0)
    for name in SOMA:
        merged[name] = null_where(lacks_centre, merged[name])
    return pa.table(merged), conflicts
