"""The few kinds of plot that tables need. Each function returns a panel: a way to draw a table on some axes."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[["Axes", pd.DataFrame], None]
Column = tuple[str, str]
"""A column, and the label of its axis with the unit."""

INK, GREY = "#2a6f97", "#8d99a6"
_MOST_NAMES, _MOST_DOTS, _MOST_LINES = 24, 1500, 6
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
def style() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


def draw(panels: Sequence[Panel], table: pd.DataFrame) -> "Figure":
    from matplotlib.figure import Figure

    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    with style():
        figure = Figure(
            figsize=(6.4 if columns == 1 else 3.5 * columns + 0.6, 4.2 if columns == 1 else 2.9 * rows),
            layout="constrained",
        )
        for i, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, i + 1)
            panel(axes, table)
            if not axes.has_data():
                axes.text(0.5, 0.5, "no values", ha="center", color=GREY, transform=axes.transAxes)
                axes.set(xticks=[], yticks=[])
    return figure


def _names(values: Any) -> list[str]:
    texts = (
        "(none)" if pd.isna(value) else "".join(c if c.isprintable() else " " for c in str(value)) for value in values
    )
    return [text if len(text) <= 28 else text[:27] + "\N{HORIZONTAL ELLIPSIS}" for text in texts]


def _label(axes: "Axes", x: str, y: str, log_x: bool = False) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

    axes.set(xlabel=x, ylabel=y)
    plain = FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}")
    if log_x:
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.xaxis.set_major_formatter(plain)
    axes.yaxis.set_major_formatter(plain)


def histogram(x: Column, counted: str) -> Panel:
    def panel(axes: "Axes", table: pd.DataFrame) -> None:
        values = table[x[0]].dropna().to_numpy(float)
        if len(values):
            low, high = values.min(), values.max()
            whole = (values % 1 == 0).all() or high - low < 1e-9 * abs(high)
            width = (high - low) // 30 + 1
            edges = np.arange(low - 0.5, high + width, width) if whole else np.linspace(low, high, 31)
            axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=INK)
        _label(axes, x[1], f"{counted} (count)")
        axes.locator_params("both" if (values % 1 == 0).all() else "y", integer=True)

    return panel


def steps(low: str, high: str, x: str, y: Column, log_x: bool = False) -> Panel:
    """A value for each interval from column `low` to column `high`."""

    def panel(axes: "Axes", table: pd.DataFrame) -> None:
        table = table[table[y[0]].notna()] if y[0] in table else table[:0].assign(**{y[0]: 0})
        starts = table[low].where(table[low] > 0, table[high] / 2) if log_x else table[low]
        if table[y[0]].any():
            axes.bar(
                starts, table[y[0]], table[high] - starts, align="edge", color=INK, edgecolor="white", linewidth=0.4
            )
        _label(axes, x, y[1], log_x and axes.has_data())

    return panel


def bars(names: Column, x: Column, ranked: bool = True) -> Panel:
    def panel(axes: "Axes", table: pd.DataFrame) -> None:
        shown = (table.sort_values(x[0], ascending=False, kind="stable") if ranked else table)[:_MOST_NAMES]
        if shown[x[0]].notna().any():
            axes.barh(range(len(shown)), shown[x[0]].astype(float).fillna(0), color=INK)
        _label(axes, x[1], names[1] + (f" (first {len(shown)} of {len(table):,})" if len(shown) < len(table) else ""))
        axes.set_yticks(range(len(shown)), _names(shown[names[0]]), fontsize=8)
        axes.set_ylim(len(shown) - 0.4, -0.6)
        axes.figure.set(figheight=0.9 + 0.16 * max(len(shown), 4))

    return panel


def dots(x: Column, y: Column, log: bool = False) -> Panel:
    def panel(axes: "Axes", table: pd.DataFrame) -> None:
        shown = table.sample(_MOST_DOTS, random_state=0) if len(table) > _MOST_DOTS else table
        axes.plot(shown[x[0]], shown[y[0]], ".", color=INK, alpha=0.5, markersize=4)
        if (
            log and shown[y[0]].max() > 20 * shown[y[0]].median()
        ):  # a few long axons would squeeze all else into a corner
            for scale in (axes.set_xscale, axes.set_yscale):
                scale("symlog", linthresh=10)
            axes.set(xlim=(-1, None), ylim=(-1, None))
        _label(axes, x[1], y[1])
        if len(shown) < len(table):
            axes.set_title(f"{len(shown):,} of {len(table):,}, at random", fontsize=8, color=GREY, loc="right")

    return panel


def curve(x: Column, y: Column, null: tuple[str, str] | None = None) -> Panel:
    """With `null`, the columns of a null model's mean and standard deviation, drawn as a band of two."""

    def panel(axes: "Axes", table: pd.DataFrame) -> None:
        axes.plot(table[x[0]], table[y[0]], color=INK, label="measured", marker="." if len(table) < 30 else "")
        if null:
            mean, spread = table[null[0]].astype(float), 2 * table[null[1]].astype(float).fillna(0)
            axes.plot(table[x[0]], mean, color=GREY, linestyle="--", label="null model, with 2 SD")
            axes.fill_between(
                table[x[0]], (mean - spread).clip(lower=0), mean + spread, color=GREY, alpha=0.25, linewidth=0
            )
            axes.legend()
        _label(axes, x[1], y[1])

    return panel


def mean_curves(x: Column, y: Column) -> Panel:
    """The mean over the neurons of each population, where a missing row counts as zero."""

    def panel(axes: "Axes", table: pd.DataFrame) -> None:
        groups = table.groupby(table.population.fillna("(none)"))
        sizes = groups.neuron_id.nunique().nlargest(_MOST_LINES)
        for name, size in sizes.items():
            axes.plot(groups.get_group(name).groupby(x[0])[y[0]].sum() / size, marker="." * (len(table) < 30))
        if len(sizes) > 1:
            axes.legend(
                axes.lines, [f"{name} ({size:,})" for name, size in zip(_names(sizes.index), sizes, strict=True)]
            )
        _label(axes, x[1], y[1], log_x=table[x[0]].max() > 200 * table[x[0]].min())

    return panel


def matrix(
    what: str, value: Column, ends: tuple[str, str] = ("pre", "post"), roles: tuple[str, str] = ("from", "to")
) -> Panel:
    def panel(axes: "Axes", table: pd.DataFrame) -> None:
        rows, columns = (table[end].fillna("(none)") for end in ends)
        totals = pd.concat([table[value[0]].groupby(each).sum() for each in (rows, columns)]).groupby(level=0).sum()
        names = totals.nlargest(_MOST_NAMES).index.sort_values()
        i, j = names.get_indexer(rows), names.get_indexer(columns)
        grid, kept = np.full((len(names), len(names)), np.nan), (i >= 0) & (j >= 0)
        grid[i[kept], j[kept]] = table[value[0]][kept]
        axes.figure.colorbar(axes.pcolormesh(grid, cmap="viridis", vmin=0), label=value[1], format="{x:,.7g}")
        places, more = (
            np.arange(len(names)) + 0.5,
            f" (largest {len(names)} of {len(totals):,})" * (len(names) < len(totals)),
        )
        axes.set_xticks(places, _names(names), rotation=45, ha="right", rotation_mode="anchor", fontsize=8)
        axes.set_yticks(places, _names(names), fontsize=8)
        axes.set(xlabel=f"{roles[1]} {what}{more}", ylabel=f"{roles[0]} {what}", ylim=(len(names), 0))

    return panel
