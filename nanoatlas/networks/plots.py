"""The pictures. Each function draws on the figure that it is given last."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pandas import DataFrame

from nanoatlas.networks.dynamics.power_law import PowerLaw, log_binned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 20
_MOST_PANELS = 6
_MEANINGS = {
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
}


def _text(value: Any) -> str:
    """Dollar signs in a name would start mathematics."""
    return f"{value:.3g}" if isinstance(value, float) else str(value)[:40].replace("$", r"\$")


def _label(key: str) -> str:
    return _MEANINGS.get(key, key.replace("_", " "))


def _groups(table: DataFrame, keys: Sequence[str]) -> list[tuple[str, DataFrame]]:
    if not keys:
        return [("", table)]
    return [
        (", ".join(f"{key} = {_text(value)}" for key, value in zip(keys, values, strict=True)), rows)
        for values, rows in table.groupby(list(keys), sort=False)
    ]


def curves(table: DataFrame, x: str, ys: Sequence[str], keys: Sequence[str], figure: "Figure") -> None:
    """A panel for each of `ys`, with a line for each value of `keys`. A column `y`_sd gives error bars."""
    numeric, groups = table[x].dtype.kind in "if", _groups(table, keys)
    figure.set_figwidth(max(8, 4 * len(ys) + 2 * (len(groups) > 1)))
    for axes, y in zip(figure.subplots(1, len(ys), squeeze=False)[0], ys, strict=True):
        for name, rows in groups:
            rows = rows.sort_values(x) if numeric else rows
            style = ("o-" if len(rows) < 40 else "-") if numeric else "o"
            places = rows[x] if numeric else rows[x].map(_text)
            axes.errorbar(places, rows[y], rows.get(f"{y}_sd"), fmt=style, markersize=4, capsize=2, label=name)
        axes.set(xlabel=_label(x), ylabel=_label(y) + (" (mean and SD)" if f"{y}_sd" in table else ""))
        if numeric and 0 < table[x].min() < table[x].max() / 100 and table[x].median() < table[x].max() / 5:
            axes.set_xscale("log")
        if y == "synchrony":
            axes.set_ylim(0, 1.02)
    if 1 < len(groups) <= _MOST_LABELS:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)


def maps(table: DataFrame, value: str, keys: Sequence[str], figure: "Figure") -> None:
    """`value` over the starting synchrony and the last of `keys`, in a panel for each value of the others."""
    groups = _groups(table, keys[:-1])[:_MOST_PANELS]
    figure.set_figwidth(max(8, 4 * len(groups)))
    panels = figure.subplots(1, len(groups), squeeze=False, sharey=True)[0]
    for axes, (name, rows) in zip(panels, groups, strict=True):
        grid = rows.pivot_table(value, keys[-1], "start")
        image = axes.imshow(grid, origin="lower", aspect="auto", vmin=0, vmax=max(table[value].max(), 1e-9))
        across, up = (slice(None, None, 1 + count // 13) for count in grid.shape[::-1])
        axes.set_xticks(np.arange(grid.shape[1])[across], [f"{x:.2f}" for x in grid.columns[across]], rotation=90)
        axes.set_yticks(np.arange(len(grid))[up], map(_text, grid.index[up]))
        axes.set(title=name, xlabel=_label("start") if value == "deviation" else "synchrony at the end")
    panels[0].set_ylabel(_label(keys[-1]))
    figure.colorbar(image, ax=panels, label=value)


def raster(times: np.ndarray, cells: np.ndarray, labels: np.ndarray, duration: float, figure: "Figure") -> None:
    """A row for each cell, grouped by label, over the count of all spikes."""
    names, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    names, codes = names[np.argsort(first)], np.argsort(np.argsort(first))[codes]
    rows, sizes = np.argsort(np.argsort(codes, kind="stable")), np.bincount(codes)
    figure.set_size_inches(10, 6.5)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    if len(times) and times[-1] < duration / 2:  # the activity has died, and would be a sliver
        duration = min(max(1.5 * times[-1], 10), duration)
    step, height = 1 + len(times) // 10**6, float(np.clip(300 / len(labels), 0.8, 12))
    colours = {"c": codes[cells[::step]] % 10, "cmap": "tab10", "vmin": 0, "vmax": 10}
    top.scatter(times[::step], rows[cells[::step]], height**2, marker="|", lw=min(height / 2, 1.5), **colours)
    top.set(ylabel="cell" + (f" (one spike in {step})" if step > 1 else ""), ylim=(len(labels) - 0.5, -0.5))
    if 1 < len(names) <= _MOST_LABELS:
        top.set_yticks(np.cumsum(sizes) - sizes / 2 - 0.5, map(_text, names))
    bottom.stairs(*np.histogram(times, np.arange(np.ceil(duration) + 1)), fill=True, color="0.25")
    bottom.set(xlabel="time (ms)", ylabel="spikes in 1 ms", xlim=(-duration / 100, duration))


def distributions(panels: Mapping[str, Mapping[str, tuple[np.ndarray, PowerLaw]]], figure: "Figure") -> None:
    """Histograms on logarithmic axes, each with its fit. A panel is named for its axis."""
    figure.set_size_inches(4.3 * len(panels), 4.6)
    for axes, (name, series) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        axes.set(xlabel=name, ylabel="probability")
        for label, (histogram, fit) in series.items():
            if not (total := histogram.sum()):
                continue
            centres, densities = log_binned(histogram, 1, len(histogram) - 1, 30)
            found = f"exponent {fit.exponent:.2f}" if np.isfinite(fit.exponent) else "too few values to fit"
            text = ": ".join(filter(None, (label, found)))
            (dots,) = axes.loglog(centres, densities / total, "o", markersize=3.5, label=text)
            line = fit.shares() * fit.values / total
            axes.plot(np.arange(fit.low, fit.high + 1), line, color=dots.get_color(), lw=1)
        if axes.lines:
            axes.legend(frameon=False, fontsize=8)


def spectra(table: DataFrame, figure: "Figure") -> None:
    """Each graph's eigenvalues in the complex plane, coloured by how local their eigenvectors are."""
    groups = table.groupby("graph", sort=False)
    figure.set_size_inches(max(8, 3.2 * len(groups)), 3.4)
    panels = figure.subplots(1, len(groups), squeeze=False, sharex=True, sharey=True)[0]
    scale = {"vmin": table["entropy"].min(), "vmax": table["entropy"].max()}
    for axes, (name, rows) in zip(panels, groups, strict=True):
        dots = axes.scatter(rows["real"], rows["imaginary"], 5 if len(rows) > 200 else 20, rows["entropy"], **scale)
        axes.set(title=name, xlabel="real part", aspect="equal" if table["imaginary"].any() else "auto")
    panels[0].set_ylabel("imaginary part")
    figure.colorbar(dots, ax=panels, label="entropy of the eigenvector")


def lengths(table: DataFrame, unit: str, figure: "Figure") -> None:
    """How many links each graph has at each distance."""
    axes = figure.subplots()
    for name in table.columns[2:]:
        style: dict[str, Any] = {"fill": True, "color": "0.8"} if name == "measured" else {"lw": 1.5}
        axes.stairs(table[name], [*table["from"], table["to"].iloc[-1]], label=name, **style)
    axes.set(xlabel=f"distance ({unit})", ylabel="links")
    axes.legend(frameon=False)
