"""Site tables, which have a terminal on each row, and synapse tables, which have two."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import order_by
from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import SIZES
from nanoatlas.core.wording import counted
from nanoatlas.formats.tables.cells import is_absent, is_among
from nanoatlas.formats.tables.headers import SIDES, id_prefix
from nanoatlas.formats.tables.ids import (
    common_ids,
    compact,
    read_neuron_ids,
    read_optional_ids,
    read_required_ids,
    refuse_empty,
)
from nanoatlas.formats.tables.lengths import LengthReader
from nanoatlas.formats.tables.pairs import PartnerReader, valid_rows
from nanoatlas.formats.tables.parts import TablePart
from nanoatlas.formats.tables.rows import WHOLE_TABLE

PRE_WORDS = ("pre", "presynaptic", "presynapse", "presynaptic_to", "output", "axonal", "0")
POST_WORDS = ("post", "postsynaptic", "postsynapse", "postsynaptic_to", "input", "dendritic", "1")
NO_SYNAPSE_WORDS = ("2", "3", "gap_junction", "gapjunction", "gapjunction_with", "abutting")  # CATMAID's other links
FEWEST_ROW_NUMBERS = 10  # a shorter run of 0, 1, 2, ... may well be connectors


@dataclass
class TerminalRows:
    """A batch of terminals. A column that the table lacks is None.

    Ids are Arrow arrays as ids.py describes them. Lengths are int32 nanometres, with -1 for an unknown diameter and 0
    for another unknown size. If they were read without `whole_nm`, they are float64 micrometres, with NaN.
    """

    neuron: pa.Array  # null where this end of a synapse is on no neuron
    is_pre: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    line: np.ndarray
    diameter: np.ndarray | None = None
    node_id: pa.Array | None = None
    terminal_id: pa.Array | None = None
    connector: pa.Array | None = None  # terminals that share one are partners
    guessed: np.ndarray | None = None  # tips that stand in for terminals
    potential: np.ndarray | None = None  # contacts that may or may not be synapses
    sizes: dict[str, np.ndarray] = field(default_factory=dict)  # by the names in SIZES

    def __len__(self) -> int:
        return len(self.line)

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.x, self.y, self.z])


@dataclass
class SynapseRows:
    """A batch of a synapse table. `pre`, `post` and `columns` have a row for each of its rows."""

    pre: TerminalRows
    post: TerminalRows  # whose terminal_id is the table's id
    columns: pa.Table  # the user's own, with the plan's schema
    neuron_types: pa.Table | None = None  # each distinct neuron_id and type, where the table gives types

    def __len__(self) -> int:
        return len(self.pre)


def read_part(part: TablePart, report: Report, whole_nm: bool = True) -> Iterator[TerminalRows | SynapseRows]:
    """Yield the batches of a part of a site table or a synapse table. None is empty.

    Raises:
        InputError: For a bad cell or a missing column.
        SampleMisled: If the user's columns do not have the types that the plan guessed.
    """
    partner_reader = PartnerReader(report, starts_at_top=part.span.first_line == 1)
    has_rows = False
    for rows, header in part.rows(report):
        has_rows = True
        rows = valid_rows(rows, header, report)
        if not header.is_synapses and header.column("connector_id"):
            is_no_synapse = rows.cells(header.column("kind") or "").are_among(NO_SYNAPSE_WORDS)
            rows = rows.without(is_no_synapse, "of gap junctions or abutments", report)
        if not len(rows):
            continue
        lengths = LengthReader(rows, header, part.options.units, report, whole_nm)
        if header.is_synapses:
            yield _synapses(lengths, partner_reader, part)
        else:
            yield _sites(lengths, part.source.stem)
    if not has_rows and part.span == WHOLE_TABLE:
        report.warn(None, "no-rows", "has a header but no rows")


def _sites(lengths: LengthReader, file_stem: str) -> TerminalRows:
    rows = lengths.rows
    header = lengths.header
    is_pre = _read_kinds(lengths)
    x, y, z = lengths.point(header.point(""))
    terminals = TerminalRows(_site_neurons(lengths, file_stem), is_pre, x, y, z, rows.lines)
    _add_optional_columns(terminals, lengths, prefix="")

    id_column = header.column("terminal_id")
    if id_column:
        terminals.terminal_id = read_required_ids(rows.cells(id_column))
    connector_column = header.column("connector_id")
    if connector_column:
        connectors = read_optional_ids(rows.cells(connector_column))
        if not _are_row_numbers(connectors, terminals):
            terminals.connector = connectors
    for name in SIZES:
        sizes = lengths.size(name)
        if sizes is not None:
            terminals.sizes[name] = sizes.clip(0)
    return terminals


def _are_row_numbers(connectors: pa.Array, terminals: TerminalRows) -> bool:
    """Return whether connector ids only count each neuron's rows from 0, as navis's do for neuPrint's neurons."""
    if connectors.type != pa.int64() or connectors.null_count:
        return False
    numbers = connectors.to_numpy()
    if numbers.min() > 0 or numbers.max() + 1 < FEWEST_ROW_NUMBERS:
        return False
    neuron = pc.dictionary_encode(terminals.neuron).indices.to_numpy()
    order = order_by(neuron, numbers)
    numbers = numbers[order]
    is_same_neuron = np.diff(neuron[order]) == 0
    expected = np.where(is_same_neuron, numbers[:-1] + 1, 0)  # the first neuron may have begun in an earlier batch
    if not np.array_equal(numbers[1:], expected):
        return False
    # One neuron's outputs 0, 1, 2, ... onto another's inputs 0, 1, 2, ... are true connectors.
    changes_kind = np.diff(terminals.is_pre[order])
    return bool(is_same_neuron.all() or (changes_kind & is_same_neuron).any())


def _read_kinds(lengths: LengthReader) -> np.ndarray:
    """Return which terminals are presynaptic."""
    column = lengths.header.column("kind") or ""
    kinds, codes = lengths.rows.cells(column).distinct()
    words = kinds.text()
    kinds.refuse(~is_among(words, PRE_WORDS + POST_WORDS), "is no kind of site", "write pre or post")
    if is_among(words, ("0", "1")).any() and not lengths.header.column("connector_id"):  # navis does count so
        problem = f"{column} 0 is read as pre and 1 as post"
        lengths.report.warn(None, "numbered-kinds", problem, "if that is wrong, write the words")
    return is_among(words, PRE_WORDS).take(codes)


def _site_neurons(lengths: LengthReader, file_stem: str) -> pa.Array:
    column = lengths.header.column("neuron_id")
    if column:
        cells = lengths.rows.cells(column)
        ids = read_neuron_ids(cells, id_prefix(column))
        refuse_empty(cells, ids)
        return ids
    if not lengths.header.column("connector_id"):  # navis does save a table for each neuron
        problem = f"has no neuron column, so its sites go to the neuron {file_stem!r}"
        lengths.report.warn(None, "one-neuron", problem, "if it has one, name it with --columns neuron_id=COLUMN")
    return pa.repeat(compact(pa.array([file_stem]))[0], len(lengths.rows))


def _add_optional_columns(terminals: TerminalRows, lengths: LengthReader, prefix: str) -> None:
    """Fill in the columns that both kinds of table may have. `prefix` is "", "pre_" or "post_"."""
    terminals.diameter = lengths.size(f"{prefix}diameter")
    node_column = lengths.header.column(f"{prefix}node_id")
    if node_column:
        terminals.node_id = read_optional_ids(lengths.rows.cells(node_column))
    evidence_column = lengths.header.column("evidence")
    if evidence_column:
        evidence = lengths.rows.cells(evidence_column)
        terminals.guessed = evidence.are_among(("tips",))
        terminals.potential = evidence.are_among(("potential",))


def _synapses(lengths: LengthReader, partner_reader: PartnerReader, part: TablePart) -> SynapseRows:
    rows = lengths.rows
    header = lengths.header
    # Our own export has no row without a partner, so there NA is a neuron's id.
    neurons = partner_reader.read(rows, header, words_are_absent=not header.is_own_export)
    ends = []
    for side, ids in zip(SIDES, neurons, strict=True):
        x, y, z = lengths.point(header.synapse_point(side))
        is_pre = np.full(len(rows), side == "pre")
        terminals = TerminalRows(ids, is_pre, x, y, z, rows.lines)
        _add_optional_columns(terminals, lengths, prefix=f"{side}_")
        ends.append(terminals)
    pre, post = ends

    id_column = header.column("synapse_id")
    if id_column:
        post.terminal_id = read_required_ids(rows.cells(id_column))
    _warn_of_one_position(lengths)
    _warn_of_missing_partners(pre, post, lengths.report)
    columns = pa.table({})
    if part.user_columns:
        columns = part.user_columns.read(rows, part.user_keys(header), lengths.report)
    return SynapseRows(pre, post, columns, _neuron_types(lengths, neurons))


def _warn_of_one_position(lengths: LengthReader) -> None:
    header = lengths.header
    lacking = [side for side in SIDES if not header.point(f"{side}_")]
    if len(lacking) == 1 and not header.point(""):
        column = header.synapse_point(lacking[0])[0].name
        problem = f"has no {lacking[0]}synaptic position, so both terminals lie at {column}"
        lengths.report.warn(None, "one-position", problem, "if it has one, name it with --columns")


def _warn_of_missing_partners(pre: TerminalRows, post: TerminalRows, report: Report) -> None:
    if not pre.neuron.null_count and not post.neuron.null_count:
        return
    lacks_partner = np.asarray(pc.or_(pre.neuron.is_null(), post.neuron.is_null()))
    problem = f"no synapse comes from {counted(int(lacks_partner.sum()), 'row')} with a neuron on one side only"
    has_names = pa.string() in (pre.neuron.type, post.neuron.type)
    remedy = "if a neuron is really called NA or None, put an apostrophe before its id" if has_names else ""
    report.warn(pre.line[lacks_partner][0], "no-partner", problem, remedy)


def _neuron_types(lengths: LengthReader, neurons: list[pa.Array]) -> pa.Table | None:
    """Return the distinct pairs of id and type in neuPrint's type_pre and type_post."""
    tables = []
    for side, ids in zip(SIDES, common_ids(neurons), strict=True):
        column = lengths.header.column(f"{side}_type")
        if column:
            types = lengths.rows.text(column)
            is_known = ~is_absent(types) & np.asarray(ids.is_valid())
            tables.append(pa.table({"neuron_id": ids, "type": types}).filter(is_known))
    if not tables:
        return None
    return pa.concat_tables(tables).group_by(["neuron_id", "type"], use_threads=False).aggregate([])
