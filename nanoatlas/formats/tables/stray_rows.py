"""The rows of a text table or a workbook that hold no data: titles, blank rows, repeated headers and totals."""

import math
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import Report
from nanoatlas.core.units import Scale, stated_scale
from nanoatlas.formats.tables.cells import any_true, cast_or_none, column_key
from nanoatlas.formats.tables.rows import Rows

TOTAL_WORDS = ("total", "totals", "sum", "grand_total", "total_sum")
_UNITS_LINE = re.compile(r"""^[\s#"']*(?:units?|voxel[ _]size|resolution)\s*[:=]\s*(.+?)[\s,;"']*$""", re.IGNORECASE)
_LONGEST_UNITS_LINE = 200


def units_in_title(lines: list[str]) -> Scale | None:
    """Return the units that a line above the header states, as `# units: nm` does."""
    for line in lines:
        statement = _UNITS_LINE.match(line[:_LONGEST_UNITS_LINE])
        scale = stated_scale(statement[1]) if statement else None
        if scale:
            return scale
    return None


def without_stray_rows(rows: Rows) -> Rows:
    """Drop blank rows, and the headers that stand in the middle of files that were joined end to end."""
    rows = rows.where(~_rows_that_hold(rows, [""] * len(rows.names)))
    return rows.where(~_rows_that_hold(rows, list(rows.dialect.spellings.values())))


def _rows_that_hold(rows: Rows, cells: list[str]) -> np.ndarray:
    matches = np.ones(len(rows), bool)
    for column, cell in zip(rows.table.columns, cells, strict=True):
        matches &= pc.equal(pc.utf8_trim_whitespace(column), cell).to_numpy()
        if not matches.any():
            break
    return matches


def without_totals(rows: Rows, is_whole_table: bool, report: Report) -> Rows:
    """Drop the last row of a table if it holds totals. One that is merely called Total stays, with a warning."""
    if len(rows) < 2:
        return rows
    (last_row,) = rows.table[len(rows) - 1 :].to_pylist()
    last_cells = {name: cell.strip() for name, cell in last_row.items()}
    filled = [name for name, cell in last_cells.items() if cell]
    label = last_cells[filled[0]]
    if column_key(label) not in TOTAL_WORDS:
        return rows
    above = rows.slice(0, len(rows) - 1)
    if any_true(pc.equal(above.text(filled[0]), label)):
        return rows

    line = rows.lines[-1]
    signs = [_sums_up(above.text(name), cell) for name, cell in last_cells.items()]
    if is_whole_table and not any(signs):
        report.warn(line, "total-row", f"{label!r} is read like any other row", "if it is a sum, delete the row")
        return rows
    report.warn(line, "total-row", f"the last row, {label!r}, holds totals, and is left out")
    return above


def _sums_up(above: pa.Array, cell: str) -> bool:
    """Return whether a cell is the sum of the column above it, or blank below a column that has no blanks."""
    if not cell:
        return not any_true(pc.equal(above, ""))
    column = pc.replace_substring(pa.concat_arrays([above, pa.array([cell])]), ",", ".")
    numbers = cast_or_none(column.filter(pc.not_equal(column, "")), pa.float64())
    if numbers is None or len(numbers) < 2:
        return False
    total = numbers[-1].as_py()
    sum_above = pc.sum(numbers[:-1]).as_py()
    return total != 0 and math.isclose(sum_above, total, rel_tol=1e-4)
