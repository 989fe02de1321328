"""The rows of a text table or a workbook that hold no data: titles, blank rows, repeated headers and totals."""

import math
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import Report
from nanoatlas.core.units import Scale, stated_scale
from nanoatlas.formats.tables.cells import any_true, cast_or_none, column_key
from nanoatlas.formats.tables.rows import Rows

TOTAL_WORDS = (
    *("total", "totals", "sum", "grand_total", "total_sum", "subtotal", "all"),  # pandas calls its margins All
    *("summe", "gesamt", "gesamtergebnis", "ergebnis", "somme", "total_général", "total_general", "suma"),
    *("totale", "totale_complessivo", "totaal", "eindtotaal", "итого", "合计", "总计", "合計", "総計", "합계"),
)
MEAN_WORDS = ("mean", "average", "avg", "mittelwert", "moyenne", "promedio")
_FEWEST_SUMMED = 3  # rows and columns, for sums to be no coincidence
_UNITS_LINE = re.compile(r"""^[\s#"']*(?:units?|voxel[ _]size|resolution)\s*[:=]\s*(.+?)[\s,;"']*$""", re.IGNORECASE)
_LONGEST_UNITS_LINE = 200
_NUMBER_BUT_ZERO = re.compile(r"-?[0.,]*+[1-9][\d.,]*+")
_DELETE = "if it is a sum, delete the row"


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
    """Drop the last row of a table if its label and its cells both show that it holds totals or means.

    With only one of those signs it stays, with a warning.
    """
    if len(rows) < 2:
        return rows
    (last_row,) = rows.table[len(rows) - 1 :].to_pylist()
    last_cells = {name: cell.strip() for name, cell in last_row.items()}
    label_column, label = next((name, cell) for name, cell in last_cells.items() if cell)
    above = rows.slice(0, len(rows) - 1)
    line = rows.lines[-1]
    word = column_key(label)
    if word not in TOTAL_WORDS + MEAN_WORDS:
        if is_whole_table and _all_numbers_are_sums(above, last_cells):
            problem = "each number of the last row is the sum of those above it, but it is read like any other row"
            report.warn(line, "total-row", problem, _DELETE)
        return rows
    if any_true(pc.equal(above.text(label_column), label)):
        return rows

    statistic = pc.mean if word in MEAN_WORDS else pc.sum
    signs = [_summarises(above.text(name), cell, statistic) for name, cell in last_cells.items()]
    if is_whole_table and not any(signs):
        report.warn(line, "total-row", f"{label!r} is read like any other row", _DELETE)
        return rows
    report.warn(line, "total-row", f"the last row, {label!r}, holds totals, and is left out")
    return above


def _all_numbers_are_sums(above: Rows, last_cells: dict[str, str]) -> bool:
    """Zeros prove nothing, and neither does the first column, which may only number the rows."""
    cells = list(last_cells.items())[1:]
    numbers = [(name, cell) for name, cell in cells if _NUMBER_BUT_ZERO.fullmatch(cell)]
    if min(len(above), len(numbers)) < _FEWEST_SUMMED:
        return False
    return all(_summarises(above.text(name), cell, pc.sum) for name, cell in numbers)


def _summarises(above: pa.Array, cell: str, statistic: Callable[[pa.Array], pa.Scalar]) -> bool:
    """Return whether a cell is that statistic of the column above it, or blank below a column that has no blanks."""
    if not cell:
        return not any_true(pc.equal(above, ""))
    column = pc.replace_substring(pa.concat_arrays([above, pa.array([cell])]), ",", ".")
    numbers = cast_or_none(column.filter(pc.not_equal(column, "")), pa.float64())
    if numbers is None or len(numbers) < 2:
        return False
    stated = numbers[-1].as_py()
    return stated != 0 and math.isclose(statistic(numbers[:-1]).as_py(), stated, rel_tol=1e-4)
