"""The look that all plots share, and the few steps that every plot takes.

Draw inside `drawing`, and write the figure with `save_figure`:

    with drawing(width=6.4, height=4.2, title="Inputs") as figure:
        figure.subplots().plot(x, y, color=BLUE)
    save_figure(figure, "inputs.png")

Matplotlib takes a while to import, so it is imported only when something is drawn. It needs no display and no OpenGL.
"""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

BLUE = "#2a6f97"  # the data
ORANGE = "#d9730d"  # what is set against the data
GREY = "#8d99a6"  # references, null models and remarks
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
NO_NAME = "(none)"

_DOTS_PER_INCH = 150
_LONGEST_LABEL = 28  # characters
_WIDEST_DETAILED_LOG_AXIS = 300  # an axis that spans a smaller factor gets ticks at 2 and 5 too
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names are the user's text, and a $ in them is a $
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "nanoatlas",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


@contextmanager
def _style() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name may use letters that the font lacks
        yield


@contextmanager
def drawing(width: float, height: float, title: str = "") -> Iterator["Figure"]:
    """Yield an empty figure, with the shared style in force while it is drawn.

    Args:
        width: In inches.
        height: In inches.
        title: Shown above all panels, unless it is empty.
    """
    from matplotlib.figure import Figure

    with _style():
        figure = Figure(figsize=(width, height), layout="constrained")
        if title:
            figure.suptitle(title, wrap=True)
        yield figure
        for axes in figure.axes:
            _number_log_axis(axes.xaxis)
            _number_log_axis(axes.yaxis)


def _number_log_axis(axis: "Axis") -> None:
    """Label a logarithmic axis with ordinary numbers. Its usual labels are mathematics, which the style turns off."""
    from matplotlib.ticker import LogLocator, NullFormatter

    if axis.get_scale() == "linear":
        return
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        is_narrow = high < _WIDEST_DETAILED_LOG_AXIS * low
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
    axis.set_major_formatter(tick_text)
    axis.set_minor_formatter(NullFormatter())


def save_figure(figure: "Figure", target: str | os.PathLike[str] | IO, **options: Any) -> None:
    """Write a figure to a path, in the format of its suffix, or to an open file. `options` go to `Figure.savefig`."""
    with _style():
        figure.savefig(target, dpi=_DOTS_PER_INCH, **options)


def tick_text(value: float, _position: float | None = None) -> str:
    """Return a number as an axis shows it: in full from 1,000 on, and otherwise to four digits."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def short_label(name: object) -> str:
    """Return a user's name for something as one line that fits beside an axis. None and NaN read "(none)"."""
    import pandas as pd

    if pd.isna(name):
        return NO_NAME
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) <= _LONGEST_LABEL:
        return text
    return text[: _LONGEST_LABEL - 1] + "\N{HORIZONTAL ELLIPSIS}"


def heat_map(axes: "Axes", values: np.ndarray, rows: Iterable[object], columns: Iterable[object], label: str) -> None:
    """Draw a matrix with its first row at the top, a name for each row and column, and a colour bar.

    Args:
        axes: Where to draw.
        values: A dense matrix of values from zero up. NaN stays blank.
        rows: A name for each row. About forty fit, so choose the rows first.
        columns: A name for each column.
        label: What the colours mean, with the unit.
    """
    row_count, column_count = values.shape
    mesh = axes.pcolormesh(values, cmap="viridis", vmin=0)
    axes.figure.colorbar(mesh, ax=axes, label=label, format="{x:,.7g}")

    column_labels = [short_label(name) for name in columns]
    column_middles = np.arange(column_count) + 0.5
    axes.set_xticks(column_middles, column_labels, rotation=45, ha="right", rotation_mode="anchor", fontsize=8)

    row_labels = [short_label(name) for name in rows]
    row_middles = np.arange(row_count) + 0.5
    axes.set_yticks(row_middles, row_labels, fontsize=8)
    axes.set_ylim(row_count, 0)
