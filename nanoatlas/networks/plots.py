"""The plots of outcomes. Each function draws on the figure that it is given last, so that `partial` makes it a Plot."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas import DataFrame

from nanoatlas.core.plotting import BLUE, GREY, short_label
from nanoatlas.networks.dynamics.power_law import FittedCounts, log_binned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_WIDTH = 8  # inches
_MOST_LABELS = 20
_MOST_PANELS = 6
_MOST_MARKERS = 40  # a longer curve is a plain line
_MOST_TICKS = 13
_MOST_SPIKES = 10**6
_COLOURS = 10  # of Matplotlib's palette tab10
_DISTRIBUTION_BINS = 30
_AXIS_LABELS = {
    "coupling": "coupling K",
    "g": "long links per node, g",
    "u": "chance of a long link, u",
    "start": "synchrony at the start",
    "synchrony": "synchrony r",
    "randomness": "phi, or 1 - p",
    "last_spike_ms": "last spike (ms)",
    "rate_hz": "rate (Hz)",
    "excitatory": "excitatory links per node",
    "inhibitory": "inhibitory links per node",
    "percent": "cells stimulated (%)",
    "threshold": "threshold (% of the cells)",
    "clustering": "clustering among targets",
}


def _value_text(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else short_label(value)


def _axis_label(column: str) -> str:
    return _AXIS_LABELS.get(column, column.replace("_", " "))


def _panels(figure: "Figure", count: int, **options: Any) -> list["Axes"]:
    return list(figure.subplots(1, count, squeeze=False, **options)[0])


def _labelled_groups(table: DataFrame, keys: Sequence[str]) -> list[tuple[str, DataFrame]]:
    """Return the rows for each combination of values of `keys`, with a label such as "h = 5, u = 0.1"."""
    if not keys:
        return [("", table)]
    groups = []
    for values, rows in table.groupby(list(keys), sort=False):
        parts = [f"{key} = {_value_text(value)}" for key, value in zip(keys, values, strict=True)]
        groups.append((", ".join(parts), rows))
    return groups


def curves(table: DataFrame, x: str, ys: Sequence[str], keys: Sequence[str], figure: "Figure") -> None:
    """Draw a panel for each of `ys`, with a line for each value of `keys`. A column `y`_sd gives error bars."""
    groups = _labelled_groups(table, keys)
    legend_width = 2 if len(groups) > 1 else 0
    figure.set_figwidth(max(_LEAST_WIDTH, 4 * len(ys) + legend_width))
    panels = _panels(figure, len(ys))
    for axes, y in zip(panels, ys, strict=True):
        for label, rows in groups:
            _curve(axes, rows, x, y, label)
        y_label = _axis_label(y)
        if f"{y}_sd" in table:
            y_label += " (mean and SD)"
        axes.set(xlabel=_axis_label(x), ylabel=y_label)
        if _is_log_spaced(table[x]):
            axes.set_xscale("log")
        if y == "synchrony":
            axes.set_ylim(0, 1.02)
    if 1 < len(groups) <= _MOST_LABELS:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "if"


def _is_log_spaced(values: pd.Series) -> bool:
    if not _is_numeric(values):
        return False
    spans_decades = 0 < values.min() < values.max() / 100
    crowds_low = values.median() < values.max() / 5
    return bool(spans_decades and crowds_low)


def _curve(axes: "Axes", rows: DataFrame, x: str, y: str, label: str) -> None:
    if _is_numeric(rows[x]):
        rows = rows.sort_values(x)
        places = rows[x]
        style = "o-" if len(rows) < _MOST_MARKERS else "-"
    else:
        places = rows[x].map(_value_text)
        style = "o"
    colour = None if label else BLUE  # several lines take the palette's colours
    axes.errorbar(places, rows[y], rows.get(f"{y}_sd"), fmt=style, color=colour, markersize=4, capsize=2, label=label)


def maps(table: DataFrame, value: str, keys: Sequence[str], figure: "Figure") -> None:
    """Draw `value` over the starting synchrony and the last of `keys`, in a panel for each value of the others."""
    *panel_keys, y = keys
    groups = _labelled_groups(table, panel_keys)[:_MOST_PANELS]
    figure.set_figwidth(max(_LEAST_WIDTH, 4 * len(groups)))
    panels = _panels(figure, len(groups), sharey=True)
    highest = max(table[value].max(), 1e-9)
    x_label = _axis_label("start") if value == "deviation" else "synchrony at the end"
    for axes, (label, rows) in zip(panels, groups, strict=True):
        grid = rows.pivot_table(value, y, "start")
        image = axes.imshow(grid, origin="lower", aspect="auto", vmin=0, vmax=highest)
        across = _tick_places(len(grid.columns))
        up = _tick_places(len(grid.index))
        axes.set_xticks(across, [f"{start:.2f}" for start in grid.columns[across]], rotation=90)
        axes.set_yticks(up, [_value_text(each) for each in grid.index[up]])
        axes.set(title=label, xlabel=x_label)
    panels[0].set_ylabel(_axis_label(y))
    figure.colorbar(image, ax=panels, label=value)


def _tick_places(count: int) -> np.ndarray:
    return np.arange(0, count, 1 + count // _MOST_TICKS)


def raster(times: np.ndarray, cells: np.ndarray, labels: np.ndarray, duration: float, figure: "Figure") -> None:
    """Draw the spikes in a row for each cell, grouped by the cells' labels, over the count of all spikes."""
    group_of_cell, names = pd.factorize(labels)
    cells_by_group = np.argsort(group_of_cell, kind="stable")
    row_of_cell = np.argsort(cells_by_group)
    if len(times) and times[-1] < duration / 2:  # the activity has died, and would be a sliver
        duration = min(max(1.5 * times[-1], 10), duration)
    figure.set_size_inches(10, 6.5)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(4, 1))

    stride = 1 + len(times) // _MOST_SPIKES
    shown = cells[::stride]
    height = float(np.clip(300 / len(labels), 0.8, 12))
    top.scatter(
        times[::stride],
        row_of_cell[shown],
        s=height**2,
        c=group_of_cell[shown] % _COLOURS,
        cmap="tab10",
        vmin=0,
        vmax=_COLOURS,
        marker="|",
        lw=min(height / 2, 1.5),
    )
    top.set_ylabel(f"cell (one spike in {stride})" if stride > 1 else "cell")
    top.set_ylim(len(labels) - 0.5, -0.5)
    if 1 < len(names) <= _MOST_LABELS:
        sizes = np.bincount(group_of_cell)
        middles = np.cumsum(sizes) - sizes / 2 - 0.5
        top.set_yticks(middles, [short_label(name) for name in names])

    counts, edges = np.histogram(times, np.arange(np.ceil(duration) + 1))
    bottom.stairs(counts, edges, fill=True, color=BLUE)
    bottom.set(xlabel="time (ms)", ylabel="spikes in 1 ms", xlim=(-duration / 100, duration))


def distributions(by_axis: Mapping[str, Mapping[str, FittedCounts]], figure: "Figure") -> None:
    """Draw histograms on logarithmic axes, each with its fit. They are keyed by their panel's axis and their label."""
    figure.set_size_inches(4.3 * len(by_axis), 4.6)
    for axes, x_label in zip(_panels(figure, len(by_axis)), by_axis, strict=True):
        axes.set(xlabel=x_label, ylabel="probability")
        for label, fitted in by_axis[x_label].items():
            if fitted.counts.any():
                _distribution(axes, fitted, label)
        if axes.lines:
            axes.legend(fontsize=8)


def _distribution(axes: "Axes", fitted: FittedCounts, label: str) -> None:
    law = fitted.law
    total = fitted.counts.sum()
    text = f"exponent {law.exponent:.2f}" if np.isfinite(law.exponent) else "too few values to fit"
    if label:
        text = f"{label}: {text}"
    centres, densities = log_binned(fitted.counts, 1, len(fitted.counts) - 1, _DISTRIBUTION_BINS)
    (dots,) = axes.loglog(centres, densities / total, "o", markersize=3.5, label=text)
    expected = law.shares() * law.values / total
    axes.plot(np.arange(law.low, law.high + 1), expected, color=dots.get_color(), lw=1)


def spectra(table: DataFrame, figure: "Figure") -> None:
    """Draw each graph's eigenvalues in the complex plane, coloured by how local their eigenvectors are."""
    graphs = table.groupby("graph", sort=False)
    figure.set_size_inches(max(_LEAST_WIDTH, 3.2 * len(graphs)), 3.4)
    panels = _panels(figure, len(graphs), sharex=True, sharey=True)
    lowest = table["entropy"].min()
    highest = table["entropy"].max()
    aspect = "equal" if table["imaginary"].any() else "auto"
    for axes, (name, rows) in zip(panels, graphs, strict=True):
        size = 5 if len(rows) > 200 else 20
        dots = axes.scatter(rows["real"], rows["imaginary"], size, rows["entropy"], vmin=lowest, vmax=highest)
        axes.set(title=name, xlabel="real part", aspect=aspect)
    panels[0].set_ylabel("imaginary part")
    figure.colorbar(dots, ax=panels, label="entropy of the eigenvector")


def lengths(table: DataFrame, unit: str, figure: "Figure") -> None:
    """Draw how many links each graph has at each distance."""
    axes = figure.subplots()
    edges = np.append(table["from"], table["to"].iloc[-1])
    for name in table.columns.drop(["from", "to"]):
        if name == "measured":
            axes.stairs(table[name], edges, label=name, fill=True, color=GREY, alpha=0.5)
        else:
            axes.stairs(table[name], edges, label=name, lw=1.5)
    axes.set(xlabel=f"distance ({unit})", ylabel="links")
    axes.legend()
