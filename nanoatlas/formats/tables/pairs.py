"""The two neuron ids on each row of a synapse table or a table of links."""

import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import Report
from nanoatlas.formats.tables.cells import any_true, null_where
from nanoatlas.formats.tables.headers import SIDES, Header, id_prefix
from nanoatlas.formats.tables.ids import compact, concat_ids, read_neuron_ids
from nanoatlas.formats.tables.rows import Rows

CODEX_COORDINATES = {"pre_root_id", "post_root_id", "x", "y", "z"}
_CODEX_EVIDENCE_ROWS = 1000
_NOT_VALID = ("f", "false", "0")


def valid_rows(rows: Rows, header: Header, report: Report) -> Rows:
    """Return the rows that CAVE has not marked as invalid."""
    column = header.column("valid")
    if column is None:
        return rows
    return rows.without(rows.cells(column).are_among(_NOT_VALID), "marked as not valid", report)


def without_root_zero(ids: pa.Array, column: str) -> pa.Array:
    """CAVE's root id 0 stands for a place outside every segment."""
    if "root_id" not in column:
        return ids
    is_zero = pc.equal(ids, 0 if ids.type == pa.int64() else "0")
    return null_where(is_zero, ids) if any_true(is_zero) else ids


def blanks_repeat_ids(first_rows: Rows) -> bool:
    """Return whether a table is FlyWire Codex's synapse_coordinates, which writes an id only where it changes.

    With further columns or in another format, it is taken for that only if half its presynaptic ids are blank.
    """
    columns = {name.removesuffix(f"_{id_prefix(name)}"): name for name in first_rows.names}
    if not set(columns) >= CODEX_COORDINATES:
        return False
    head = first_rows.slice(0, _CODEX_EVIDENCE_ROWS)
    pre = head.text(columns["pre_root_id"])
    is_blank = pc.equal(pre, "")
    starts_complete = pre[0].as_py() and head.text(columns["post_root_id"])[0].as_py()
    equals_above = pc.equal(pre[1:], pre[:-1])
    spells_out_repeats = any_true(pc.and_not(equals_above, is_blank[1:]))
    if not starts_complete or spells_out_repeats:
        return False
    is_as_published = set(columns) == CODEX_COORDINATES and not first_rows.dialect.has_types
    return any_true(is_blank) if is_as_published else 2 * is_blank.true_count >= len(head)


class PartnerReader:
    """Reads both ids of each row, batch after batch. A null stands for no neuron."""

    def __init__(self, report: Report, starts_at_top: bool = True) -> None:
        self.report = report
        self.fills_blanks: bool | None = None if starts_at_top else False
        self.last_ids: dict[str, pa.Array] = {}

    def read(self, rows: Rows, header: Header, words_are_absent: bool) -> list[pa.Array]:
        """Return the presynaptic and the postsynaptic ids. `read_ids` explains `words_are_absent`."""
        if self.fills_blanks is None:
            self.fills_blanks = blanks_repeat_ids(rows)
            if self.fills_blanks:
                problem = "a blank id is read as the one above it, as in FlyWire Codex's tables"
                self.report.warn(None, "blank-ids", problem, "if it means no neuron, write 0")
        partners = []
        for side in SIDES:
            column = header.column(f"{side}_neuron") or ""
            ids = read_neuron_ids(rows.cells(column), id_prefix(column), words_are_absent)
            if self.fills_blanks:
                ids = self._filled(ids, side)
            partners.append(without_root_zero(ids, column))
        return partners

    def _filled(self, ids: pa.Array, side: str) -> pa.Array:
        above = self.last_ids.get(side, ids[:0])
        filled = pc.fill_null_forward(concat_ids([above, ids]))[len(above) :]
        self.last_ids[side] = filled[-1:]
        return filled if filled.type == pa.int64() else compact(filled)
