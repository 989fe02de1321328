"""What the results of `analyze` and of `nanoatlas.networks` share: a few numbers, tables and plots, and their forms."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nanoatlas.core.notebook import summary_html
from nanoatlas.core.plotting import drawing, tick_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Callable[["Figure"], None]
"""Draws on an empty figure, whose size it may change."""

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet")
_NOTEBOOK_ROWS = 60
_LEFT = ' style="text-align: left"'  # notebooks set all cells to the right
_RIGHT = ' style="text-align: right"'


class Findings(ABC):
    """The base of `Analysis` and `Outcome`.

    Attributes:
        title: What was measured or run.
        remarks: Sentences that a reader of the numbers needs.
        tables: Data frames, by name.
        plots: The plots that `figure` can draw, by name.
    """

    title: str
    remarks: list[str]
    tables: dict[str, pd.DataFrame]
    plots: dict[str, Plot]

    @abstractmethod
    def _texts(self) -> dict[str, str]:
        """Return each number as people read it, by name."""

    def _main_table(self) -> pd.DataFrame | None:
        """Return the table that belongs with the numbers wherever those are shown."""
        return None

    def figure(self, name: str) -> "Figure":
        """Draw one of the plots, under the title.

        Args:
            name: A key of `plots`.

        Returns:
            A Matplotlib figure, which its `savefig` writes to a file.

        Raises:
            KeyError: There is no such plot.

        Examples:
            >>> from nanoatlas import networks
            >>> outcome = networks.simulate("kuramoto", model="ring", settings={"nodes": 50, "duration": 5})
            >>> outcome.figure("synchrony").savefig("synchrony.png")
        """
        return draw(self.plots[name], self.title)

    def _repr_html_(self) -> str:
        parts = [summary_html(self.title, self._texts().items())]
        main_table = self._main_table()
        if main_table is not None:
            parts.append(html_table(main_table[:_NOTEBOOK_ROWS]))
            if len(main_table) > _NOTEBOOK_ROWS:
                parts.append(f"<p>These are the first {_NOTEBOOK_ROWS} of {len(main_table):,} rows.</p>")
        sentences = list(self.remarks)
        if self.tables:
            sentences.append(f"Tables: {', '.join(self.tables)}.")
        if self.plots:
            sentences.append(f"Plots, by figure(name): {', '.join(self.plots)}.")
        parts.extend(f"<p>{escape(sentence)}</p>" for sentence in sentences)
        return f"<div>{''.join(parts)}</div>"


def draw(plot: Plot, title: str = "") -> "Figure":
    """Return a plot as a figure in the shared style."""
    with drawing(8, 5, title) as figure:
        plot(figure)
    return figure


def as_json(value: Any) -> Any:
    """Return a value as JSON can hold it. A table is a list of rows, and what is not a finite number is None."""
    if isinstance(value, pd.DataFrame):
        return as_arrow(only_finite(value)).to_pylist()
    if isinstance(value, dict):
        return {key: as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def only_finite(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with NaN in place of infinities."""
    numbers = table.select_dtypes("floating")
    return table.assign(**numbers.where(np.isfinite(numbers)))


def as_arrow(table: pd.DataFrame) -> pa.Table:
    """Return a table as the writers take it. NaN is null, and a column of nothing but None is text."""
    columns = {}
    for name, values in table.items():
        column = pa.array(values, from_pandas=True)
        if pa.types.is_null(column.type) or pa.types.is_large_string(column.type):
            column = column.cast(pa.string())
        columns[name] = column
    return pa.table(columns)


def as_text(value: Any, missing: str = "-") -> str:
    """Return a value as people read it: whole numbers in full, and others to four digits."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {as_text(each, missing)}" for key, each in value.items())
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return missing
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return tick_text(value)


def html_table(table: pd.DataFrame) -> str:
    """Return all rows of a table as HTML, with numbers to the right and text escaped."""
    alignments = [_RIGHT if dtype.kind in "iuf" else _LEFT for dtype in table.dtypes]
    rows = [_html_row("th", table.columns, alignments)]
    for values in table.itertuples(index=False):
        rows.append(_html_row("td", values, alignments))
    return f"<table>{''.join(rows)}</table>"


def _html_row(tag: str, values: Iterable[Any], alignments: list[str]) -> str:
    cells = ""
    for value, alignment in zip(values, alignments, strict=True):
        cells += f"<{tag}{alignment}>{escape(as_text(value))}</{tag}>"
    return f"<tr>{cells}</tr>"
