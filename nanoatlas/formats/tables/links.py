"""Tables of links without positions: who connects to whom, and by how many synapses.

These are FlyWire Codex's connections, neuPrint's adjacencies, counts from CAVE, our own `circuits`, and edge lists.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, Report, warn_once_per_code
from nanoatlas.core.wording import counted
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.cells import column_key, is_absent, null_where
from nanoatlas.formats.tables.headers import SIDES, Header, parse_columns
from nanoatlas.formats.tables.ids import common_ids, compact, concat_ids
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.pairs import PartnerReader, valid_rows
from nanoatlas.formats.tables.reader import TABLE_SUFFIXES, header_names, read_span
from nanoatlas.formats.tables.rows import SAMPLE, Request, Rows
from nanoatlas.formats.tables.user_columns import LARGEST_EXACT_FLOAT, UserColumns, user_keys

ROLES = ("pre_neuron", "post_neuron", "synapses", "pre_type", "post_type", "valid")
_POSITION_ROLES = ("position", "pre_position", "post_position")
_OWN_COLUMNS = ("pre", "post", "synapses", "pre_type", "post_type")
_WANTED = "the columns pre and post, and perhaps synapses; name others with --columns"
_EDGE = re.compile(r"[0-9]+ [0-9]+( -?[0-9.]+)?")


@dataclass(frozen=True)
class LinkTable:
    """The rows of a table of links, as they stand in the file. A pair may be on several, as one for each neuropil.

    Attributes:
        table: `pre` and `post`, both int64 or both text; `synapses`, which is int64 unless the file has fractional
            weights; `pre_type` and `post_type` if the file has them; and then its other columns.
        count_column: The column that `synapses` came from. Without one, each row counts 1.
        lines: The line of each row, for messages.
        path: The file, for messages.
    """

    table: pa.Table
    count_column: str | None
    lines: np.ndarray
    path: str

    def find(self, name: str) -> pa.ChunkedArray | None:
        """Return the column of this name in any letter case, or None."""
        for own_name in self.table.column_names:
            if column_key(own_name) == column_key(name):
                return self.table[own_name]
        return None


def _request(chosen: Mapping[str, str]) -> Request:
    return Request(lambda names: Header(names, chosen).names_partners, _WANTED, names_without_header=_edge_list_names)


def _edge_list_names(cells: list[str]) -> list[str] | None:
    """An edge list needs no header if it starts with two numbered neurons, and perhaps a weight."""
    row = " ".join(cell.strip() for cell in cells)
    is_edge = len(cells) in (2, 3) and _EDGE.fullmatch(row)
    return ["pre", "post", "weight"][: len(cells)] if is_edge else None


def is_link_table(path: str | os.PathLike[str], columns: str | Mapping[str, str] | None = None) -> bool:
    """Return whether a path is a table that names both partners on each row. Only its start is read."""
    request = _request(parse_columns(columns))
    try:
        source = Source.of(path)
        # In another file, a comment may happen to have the words of a header, so there the rows must fit too.
        if source.suffix in TABLE_SUFFIXES and header_names(source, request.is_header):
            return True
        return next(read_span(source, request, Report(source.name), SAMPLE), None) is not None
    except InputError:
        return False


def read_link_table(path: str | os.PathLike[str], columns: str | Mapping[str, str] | None = None) -> LinkTable:
    """Read a table of links. A synapse table with positions serves too, and each of its rows counts 1.

    Args:
        path: A file or a URL.
        columns: The value of --columns, for the roles pre_neuron, post_neuron, synapses, pre_type and post_type.

    Raises:
        InputError: If it is no such table, or has a bad cell.
    """
    source = Source.of(path)
    report = Report(source.name)
    links = read_links(source, parse_columns(columns), report)
    warn_once_per_code(report.findings)
    return links


def read_links(source: Source, chosen: dict[str, str], report: Report) -> LinkTable:
    """Do what `read_link_table` does, with the warnings going to `report`."""
    batches = list(read_span(source, _request(chosen), report))
    if not batches:
        report.warn(None, "no-rows", "has a header but no rows")
        no_rows = pa.table(dict.fromkeys(("pre", "post", "synapses"), concat_ids([])))
        return LinkTable(no_rows, None, np.zeros(0, np.int64), source.name)
    header = Header(batches[0].names, chosen)
    header.check_choices(ROLES, source.name)
    count_column = None if header.is_synapses and "synapses" not in chosen else header.column("synapses")

    partner_reader = PartnerReader(report)
    batches = [valid_rows(rows, header, report) for rows in batches]
    batches = [rows for rows in batches if len(rows)] or batches[:1]
    partners = [partner_reader.read(rows, header, words_are_absent=False) for rows in batches]
    pre, post = _whole_id_columns(partners, header)
    columns = {"pre": pre, "post": post, "synapses": _counts(batches, count_column)}
    columns |= _types(batches, header)
    columns |= _other_columns(batches, header, count_column, report)
    table = pa.table(columns)

    lines = np.concatenate([rows.lines for rows in batches])
    is_complete = np.asarray(pc.and_(pre.is_valid(), post.is_valid()))
    if not is_complete.all():
        problem = f"left out {counted(int((~is_complete).sum()), 'row')} with a neuron on one side only"
        report.warn(lines[~is_complete][0], "no-partner", problem)
        table = table.filter(is_complete)
    return LinkTable(table, count_column, lines[is_complete], source.name)


def _whole_id_columns(partners: list[list[pa.Array]], header: Header) -> list[pa.Array]:
    """Join the batches. Among numbered neurons NA stands for none, but among named ones it is a name."""
    pre, post = common_ids([concat_ids(side) for side in zip(*partners, strict=True)])
    if pre.type == pa.int64() or header.is_own_export:
        return [pre, post]
    without_words = [compact(null_where(is_absent(ids), ids)) for ids in (pre, post)]
    if all(_has_only_numbers(ids) for ids in without_words):
        return without_words
    return [pre, post]


def _has_only_numbers(ids: pa.Array) -> bool:
    return ids.type == pa.int64() and ids.null_count < len(ids)


def _counts(batches: list[Rows], column: str | None) -> pa.Array:
    if column is None:
        return pa.array(np.ones(sum(len(rows) for rows in batches), np.int64))
    is_count = column != "weight"
    parts = []
    for rows in batches:
        counts = rows.exact_numbers(column, usually_whole=is_count)
        if is_count:
            rows.refuse(counts < 0, column, "is negative", "give a number of synapses, or call the column weight")
        parts.append(counts)
    counts = np.concatenate(parts)
    is_whole = (counts % 1 == 0) & (np.abs(counts) < LARGEST_EXACT_FLOAT)
    return pa.array(counts.astype(np.int64) if is_whole.all() else counts)


def _types(batches: list[Rows], header: Header) -> dict[str, pa.ChunkedArray]:
    types = {}
    for side in SIDES:
        column = header.column(f"{side}_type")
        if column:
            text = pa.chunked_array([rows.text(column) for rows in batches])
            types[f"{side}_type"] = null_where(pc.equal(text, ""), text)
    return types


def _other_columns(
    batches: list[Rows], header: Header, count_column: str | None, report: Report
) -> dict[str, pa.ChunkedArray]:
    used = header.columns_of({*ROLES, *_POSITION_ROLES} - {"synapses"}) | {count_column or ""}
    keys = user_keys(header.names, used, TableOptions())
    user_columns = UserColumns()
    for rows in batches:
        user_columns.add(rows, keys, _OWN_COLUMNS)
    table = pa.concat_tables(user_columns.read(rows, keys, report) for rows in batches)
    return dict(zip(table.column_names, table.columns, strict=True))
