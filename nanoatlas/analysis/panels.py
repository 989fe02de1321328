"""The few kinds of plot that the tables of measures need. A panel says how to draw one table on one pair of axes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from nanoatlas.core.plotting import BLUE, GREY, NO_NAME, heat_map, short_label, tick_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS_IN_A_ROW = 3
_HISTOGRAM_BINS = 30
_MOST_NAMES = 24
_MOST_DOTS = 1500
_MOST_LINES = 6
_MOST_MARKERS = 30  # a longer curve is a plain line
_WIDE_RANGE = 200  # values that span a larger factor get a logarithmic axis
_FAR_OUTLIER = 20  # times the median


class Column(NamedTuple):
    """A column of a table, and the label of its axis, with the unit."""

    name: str
    label: str


@dataclass(frozen=True)
class Panel(ABC):
    """A way to draw a table, in which `value` is the column that is shown."""

    value: Column

    def has_values(self, table: pd.DataFrame) -> bool:
        """Return whether there is anything to draw."""
        return self.value.name in table and bool(table[self.value.name].notna().any())

    def is_worth_drawing(self, table: pd.DataFrame) -> bool:
        """Return whether there are values to compare. The table shows a single one better."""
        return self.has_values(table) and table[self.value.name].nunique() > 1

    @abstractmethod
    def draw(self, axes: "Axes", table: pd.DataFrame) -> None:
        """Draw a table that has values."""


def draw_panels(panels: Sequence[Panel], table: pd.DataFrame, figure: "Figure") -> None:
    """Draw in a grid those panels that are worth it, or failing that, those for which the table has values."""
    shown = [panel for panel in panels if panel.is_worth_drawing(table)]
    if not shown:
        shown = [panel for panel in panels if panel.has_values(table)]
    if not shown:
        figure.text(0.5, 0.5, "no values", ha="center", color=GREY)
        return
    columns = min(len(shown), _PANELS_IN_A_ROW)
    rows = math.ceil(len(shown) / columns)
    if columns == 1:
        figure.set_size_inches(6.4, 4.2)
    else:
        figure.set_size_inches(3.5 * columns + 0.6, 2.9 * rows)
    for place, panel in enumerate(shown, 1):
        panel.draw(figure.add_subplot(rows, columns, place), table)


def _label_axes(axes: "Axes", x_label: str, y_label: str, log_x: bool = False) -> None:
    from matplotlib.ticker import MaxNLocator

    axes.set(xlabel=x_label, ylabel=y_label)
    if log_x:
        axes.set_xscale("log")
    elif axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.xaxis.set_major_formatter(tick_text)
    axes.yaxis.set_major_formatter(tick_text)


def _marker(table: pd.DataFrame) -> str:
    return "." if len(table) < _MOST_MARKERS else ""


@dataclass(frozen=True)
class Histogram(Panel):
    """How many rows have each value. `counted` says what a row is."""

    counted: str

    def draw(self, axes: "Axes", table: pd.DataFrame) -> None:
        values = table[self.value.name].dropna().to_numpy(float)
        low = values.min()
        high = values.max()
        are_whole = (values % 1 == 0).all()
        are_equal = high - low < 1e-9 * abs(high)
        if are_whole or are_equal:
            width = (high - low) // _HISTOGRAM_BINS + 1
            edges = np.arange(low - 0.5, high + width, width)
        else:
            edges = np.linspace(low, high, _HISTOGRAM_BINS + 1)
        counts, _ = np.histogram(values, edges)
        axes.stairs(counts, edges, fill=True, color=BLUE)
        _label_axes(axes, self.value.label, f"{self.counted} (count)")
        axes.locator_params("both" if are_whole else "y", integer=True)
        # A few cells would not show beside thousands of fragments.
        if counts.max() > _WIDE_RANGE * counts[counts > 0].min():
            axes.set(yscale="log", ylim=(0.5, None))


@dataclass(frozen=True)
class Steps(Panel):
    """A value for each interval from the column `low` to the column `high`."""

    low: str
    high: str
    x_label: str
    log_x: bool = False

    def draw(self, axes: "Axes", table: pd.DataFrame) -> None:
        table = table.dropna(subset=self.value.name)
        starts = table[self.low]
        ends = table[self.high]
        if self.log_x:
            starts = starts.where(starts > 0, ends / 2)
        heights = table[self.value.name]
        axes.bar(starts, heights, ends - starts, align="edge", color=BLUE, edgecolor="white", linewidth=0.4)
        _label_axes(axes, self.x_label, self.value.label, self.log_x)


@dataclass(frozen=True)
class Bars(Panel):
    """A named bar for each of the first rows: those with the highest values, if `ranked`."""

    names: Column
    ranked: bool = True

    def draw(self, axes: "Axes", table: pd.DataFrame) -> None:
        shown = table[:_MOST_NAMES]
        if self.ranked:
            above_zero = int((table[self.value.name] > 0).sum())
            count = min(above_zero + 1, _MOST_NAMES)  # one empty bar stands for all the others
            shown = table.sort_values(self.value.name, ascending=False, kind="stable")[:count]
        places = range(len(shown))
        axes.barh(places, shown[self.value.name].astype(float).fillna(0), color=BLUE)

        y_label = self.names.label
        if len(shown) < len(table):
            y_label += f" (first {len(shown)} of {len(table):,})"
        _label_axes(axes, self.value.label, y_label)
        labels = [short_label(name) for name in shown[self.names.name]]
        axes.set_yticks(places, labels, fontsize=8)
        axes.set_ylim(len(shown) - 0.4, -0.6)
        axes.figure.set(figheight=0.9 + 0.16 * max(len(shown), 4))


@dataclass(frozen=True)
class Dots(Panel):
    """A dot for each row, or for a sample of them, with `value` against `x`."""

    x: Column
    log_if_skewed: bool = False

    def draw(self, axes: "Axes", table: pd.DataFrame) -> None:
        shown = table
        if len(shown) > _MOST_DOTS:  # thousands of fragments may lie on a few dots, and would crowd out the cells
            shown = table.drop_duplicates([self.x.name, self.value.name])
        if len(shown) > _MOST_DOTS:
            shown = shown.sample(_MOST_DOTS, random_state=0)
            axes.set_title(f"{len(shown):,} of {len(table):,}, at random", fontsize=8, color=GREY, loc="right")
        values = shown[self.value.name]
        axes.plot(shown[self.x.name], values, ".", color=BLUE, alpha=0.5, markersize=4)
        # A few long axons would squeeze all else into a corner.
        if self.log_if_skewed and values.max() > _FAR_OUTLIER * values.median():
            axes.set_xscale("symlog", linthresh=10)
            axes.set_yscale("symlog", linthresh=10)
            axes.set(xlim=(-1, None), ylim=(-1, None))
        _label_axes(axes, self.x.label, self.value.label)


@dataclass(frozen=True)
class CurveAndNull(Panel):
    """`value` against `x`, over the band of a null model, from the columns `null_mean` and `null_sd`."""

    x: Column

    def draw(self, axes: "Axes", table: pd.DataFrame) -> None:
        x = table[self.x.name]
        axes.plot(x, table[self.value.name], color=BLUE, label="measured", marker=_marker(table))

        mean = table.null_mean.astype(float)
        margin = 2 * table.null_sd.astype(float).fillna(0)
        lower = (mean - margin).clip(lower=0)
        axes.plot(x, mean, color=GREY, linestyle="--", label="null model, with 2 SD")
        axes.fill_between(x, lower, mean + margin, color=GREY, alpha=0.25, linewidth=0)
        axes.legend()
        _label_axes(axes, self.x.label, self.value.label)


@dataclass(frozen=True)
class MeanCurves(Panel):
    """The mean of `value` against `x` over the neurons of each population, where a missing row counts as zero."""

    x: Column

    def draw(self, axes: "Axes", table: pd.DataFrame) -> None:
        populations = table.groupby(table.population.fillna(NO_NAME))
        sizes = populations.neuron_id.nunique().nlargest(_MOST_LINES)
        labels = []
        for name, size in sizes.items():
            rows = populations.get_group(name)
            totals = rows.groupby(self.x.name)[self.value.name].sum()
            axes.plot(totals / size, marker=_marker(table))
            labels.append(f"{short_label(name)} ({size:,})")
        if len(labels) > 1:
            axes.legend(axes.lines, labels)
        x = table[self.x.name]
        _label_axes(axes, self.x.label, self.value.label, log_x=x.max() > _WIDE_RANGE * x.min())


@dataclass(frozen=True)
class Matrix(Panel):
    """`value` from each `pre` to each `post`, which are groups of the given kind, such as regions."""

    kind: str

    def draw(self, axes: "Axes", table: pd.DataFrame) -> None:
        values = table[self.value.name]
        pre = table.pre.fillna(NO_NAME)
        post = table.post.fillna(NO_NAME)
        sent = values.groupby(pre).sum()
        received = values.groupby(post).sum()
        totals = sent.add(received, fill_value=0)
        names = totals.nlargest(_MOST_NAMES).index.sort_values()

        rows = names.get_indexer(pre)
        columns = names.get_indexer(post)
        shown = (rows >= 0) & (columns >= 0)
        grid = np.full((len(names), len(names)), np.nan)
        grid[rows[shown], columns[shown]] = values[shown]
        heat_map(axes, grid, names, names, self.value.label)

        x_label = f"to {self.kind}"
        if len(names) < len(totals):
            x_label += f" (largest {len(names)} of {len(totals):,})"
        axes.set(xlabel=x_label, ylabel=f"from {self.kind}")
