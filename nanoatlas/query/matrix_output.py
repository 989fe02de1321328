"""A matrix of synapse counts as a file: a table, or a heat map."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.core.plotting import NO_NAME, PICTURE_SUFFIXES, drawing, heat_map, save_figure, short_label
from nanoatlas.formats.tables.writer import TABLE_FORMATS, write_table
from nanoatlas.query.matrix import LabelledMatrix

MAX_WRITTEN_ENTRIES = 10**9  # zeros included
DRAWN_LABELS = 50  # on each axis of a heat map

_ENTRIES_AT_A_TIME = 2**24
_INCHES_PER_LABEL = 0.2
_INCHES_PER_LETTER = 0.06
_SMALLEST_SIDE_INCHES = 2.5


def check_matrix_path(path: PathLike) -> None:
    suffixes = [*(f".{format}" for format in TABLE_FORMATS), *PICTURE_SUFFIXES]
    if Path(path).suffix.lower() not in suffixes:
        raise UsageError(f"cannot tell the format of {path}; end its name in one of {', '.join(suffixes)}")


def write_matrix(matrix: LabelledMatrix, path: PathLike, overwrite: bool, remark: str = "") -> None:
    """Write a table or a picture, as the suffix says. `remark` goes into a picture's title."""
    if Path(path).suffix.lower() in PICTURE_SUFFIXES:
        _draw(matrix, path, overwrite, remark)
        return
    rows, columns = matrix.synapses.shape
    if rows * columns > MAX_WRITTEN_ENTRIES:
        problem = f"would hold {rows:,} x {columns:,} entries, and the limit is {MAX_WRITTEN_ENTRIES:,}"
        remedy = "name neurons with --pre and --post, group them with --by, or export the table of circuits"
        raise InputError(problem, remedy, path, code="too-large")
    write_table(dense_batches(matrix), path, overwrite)


def dense_batches(matrix: LabelledMatrix) -> Iterator[pa.Table]:
    """Yield the matrix as a table whose first column names the rows."""
    names = [NO_NAME if label is None else str(label) for label in matrix.columns.to_pylist()]
    title = matrix.row_title
    while title in names:
        title += "_"
    step = max(_ENTRIES_AT_A_TIME // max(len(names), 1), 1)
    for start in range(0, max(len(matrix.rows), 1), step):
        values = matrix.synapses[start : start + step].toarray(order="F")
        labels = matrix.rows[start : start + step].cast(pa.string()).fill_null(NO_NAME)
        yield pa.table([labels, *values.T], names=[title, *names])


def strongest_part(matrix: LabelledMatrix, rows: int, columns: int) -> LabelledMatrix:
    """Return at most this many rows and columns: those with the most synapses, in their own order."""
    kept_rows = _largest(matrix.synapses.sum(axis=1), rows)
    of_kept_rows = matrix.synapses[kept_rows]
    kept_columns = _largest(of_kept_rows.sum(axis=0), columns)
    return LabelledMatrix(
        of_kept_rows[:, kept_columns],
        matrix.rows.take(kept_rows),
        matrix.columns.take(kept_columns),
        matrix.row_title,
        matrix.column_title,
    )


def _largest(sums: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.argsort(-sums, kind="stable")[:count])


def _draw(matrix: LabelledMatrix, path: PathLike, overwrite: bool, remark: str) -> None:
    if not matrix.synapses.nnz:
        raise InputError("would be blank, because no synapse joins these neurons", path=path, code="empty-selection")
    shown = strongest_part(matrix, DRAWN_LABELS, DRAWN_LABELS)
    rows = shown.rows.to_pylist()
    columns = shown.columns.to_pylist()
    values = shown.synapses.toarray().astype(np.float64)
    values[values == 0] = np.nan

    remarks = [remark] if remark else []
    if values.shape != matrix.synapses.shape:
        whole = f"{len(matrix.rows):,} x {len(matrix.columns):,}"
        remarks.append(f"The strongest {len(rows)} x {len(columns)} of {whole}")
    width = _side_inches(len(columns), rows) + 1  # and the colour bar
    with drawing(width, _side_inches(len(rows), columns), ". ".join(remarks)) as figure:
        axes = figure.subplots()
        heat_map(axes, values, rows, columns, "synapses")
        axes.set_ylabel("presynaptic")
        axes.set_xlabel("postsynaptic" if matrix.column_title == "post" else matrix.column_title)
    with staged(path, overwrite) as draft:
        save_figure(figure, draft)


def _side_inches(cells: int, labels_across: list[object]) -> float:
    """Return the length of a side that holds some cells, and the labels of the other axis."""
    longest = max(len(short_label(label)) for label in labels_across)
    return max(cells * _INCHES_PER_LABEL, _SMALLEST_SIDE_INCHES) + longest * _INCHES_PER_LETTER + 1
