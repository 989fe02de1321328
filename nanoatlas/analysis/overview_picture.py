"""The picture that opens a report. It is drawn flat, by Matplotlib, so it needs no OpenGL."""

from typing import TYPE_CHECKING

import numpy as np

from nanoatlas.analysis.overview import CONNECTIONS, Connection, Overview
from nanoatlas.core.plotting import BLUE, GREY, ORANGE, short_label, tick_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# One for each connection. They stand out from the blue and the grey of the tissue.
_COLOURS = ("#d62728", "#ff7f0e", "#2ca02c", "#9467bd", "#e377c2", "#8c564b", "#bcbd22", "#17becf")
_SOMA_COLOUR = "#1d2730"
_CLOSE_UP_WIDTH = 1.5  # times the span of the connection's synapses
_NARROWEST_CLOSE_UP = 10  # um


def caption(overview: Overview) -> str:
    """Say what the picture shows. The text is empty if there is nothing to draw."""
    layers = {
        "cable in grey": overview.cable,
        "synapses in blue": overview.synapses,
        "somata in black": overview.somata,
    }
    shown = [text for text, rows in layers.items() if len(rows)]
    sentences = []
    if shown:
        subject = "An even sample of the tissue" if overview.is_sampled else "The tissue"
        sentences.append(f"{subject}, seen from its broadest side, with {', '.join(shown)}.")
    if overview.connections:
        sentences.append("The bars are the connections with the most synapses.")
    if any(len(connection.points) for connection in overview.connections):
        sentences.append("Their synapses are marked in the same colours.")
    if overview.has_close_up:
        sentences.append("Below the bars is a close-up of the strongest.")
    return " ".join(sentences)


def draw_overview(overview: Overview, figure: "Figure") -> None:
    """Draw those of the three panels for which there is anything to show."""
    if overview.has_close_up:
        figure.set_size_inches(11, 7)
        layout = [["tissue", "bars"], ["tissue", "close-up"]]
    elif overview.has_tissue and overview.connections:
        figure.set_size_inches(11, 5)
        layout = [["tissue", "bars"]]
    elif overview.has_tissue:
        figure.set_size_inches(8, 5.6)
        layout = [["tissue"]]
    else:
        figure.set_size_inches(6.4, 3.6)
        layout = [["bars"]]
    widths = [1.8 if name == "tissue" else 1 for name in layout[0]]
    panels = figure.subplot_mosaic(layout, width_ratios=widths)  # type: ignore[arg-type]
    if "tissue" in panels:
        _draw_tissue(panels["tissue"], overview)
    if "bars" in panels:
        _draw_bars(panels["bars"], overview.connections)
    if "close-up" in panels:
        _draw_close_up(panels["close-up"], overview)


class _FlatView:
    """Axes that show the two coordinates along which some points spread most, at one scale."""

    def __init__(self, axes: "Axes", points: np.ndarray) -> None:
        longest_first = np.argsort(-np.ptp(points, axis=0), kind="stable")
        self.plane = longest_first[:2]
        self._axes = axes
        across, down = self.plane
        axes.set(xlabel=f"{'xyz'[across]} (µm)", ylabel=f"{'xyz'[down]} (µm)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.invert_yaxis()  # as images are shown
        axes.xaxis.set_major_formatter(_coordinate_text)
        axes.yaxis.set_major_formatter(_coordinate_text)
        axes.locator_params(nbins=5)

    def cable(self, cable: np.ndarray, colour: str, width: float, label: str = "") -> None:
        # One line with a gap after each link is drawn many times sooner than as many lines.
        gaps = np.full((len(cable), 1, 2), np.nan)
        line = np.concatenate([cable[:, :, self.plane], gaps], axis=1)
        x, y = line.reshape(-1, 2).T
        self._axes.plot(x, y, color=colour, linewidth=width, label=label, zorder=1, rasterized=True)

    def dots(self, points: np.ndarray, colour: str, size: float, alpha: float = 1, edge: float = 0) -> None:
        x, y = points[:, self.plane].T
        self._axes.scatter(x, y, size, colour, alpha=alpha, linewidths=edge, edgecolors="white", rasterized=True)


def _draw_tissue(axes: "Axes", overview: Overview) -> None:
    everything = np.concatenate([overview.cable.reshape(-1, 3), overview.synapses, overview.somata])
    view = _FlatView(axes, everything)
    view.cable(overview.cable, GREY, width=0.4)
    view.dots(overview.synapses, BLUE, _dot_size(overview.synapses, 12), alpha=0.35)
    view.dots(overview.somata, _SOMA_COLOUR, _dot_size(overview.somata, 24), alpha=0.8)
    # The strongest is drawn last, so that it lies on top.
    for place in reversed(range(len(overview.connections))):
        view.dots(overview.connections[place].points, _COLOURS[place], size=14, edge=0.3)


def _draw_bars(axes: "Axes", connections: list[Connection]) -> None:
    counts = [connection.synapses for connection in connections]
    bars = axes.barh(range(len(counts)), counts, height=0.3, color=_COLOURS[: len(counts)])
    axes.bar_label(bars, [tick_text(count) for count in counts], padding=3)
    for row, connection in enumerate(connections):
        axes.text(0, row - 0.2, connection.label, fontsize=8, va="bottom", in_layout=False)
    axes.set(xlabel="synapses (count)", yticks=[], ylim=(CONNECTIONS - 0.5, -0.7))
    axes.margins(x=0.15)
    axes.locator_params("x", integer=True, nbins=5)
    axes.spines["left"].set_visible(False)


def _draw_close_up(axes: "Axes", overview: Overview) -> None:
    strongest = overview.connections[0]
    low = strongest.points.min(axis=0)
    high = strongest.points.max(axis=0)
    middle = (low + high) / 2
    width = max(_CLOSE_UP_WIDTH * (high - low).max(), _NARROWEST_CLOSE_UP)

    view = _FlatView(axes, strongest.points)
    neurons = (
        (overview.receiver_cable, BLUE, f"to {short_label(strongest.post)}"),
        (overview.sender_cable, ORANGE, f"from {short_label(strongest.pre)}"),
    )
    for cable, colour, label in neurons:
        is_near = (np.abs(cable - middle) <= width / 2).all(axis=(1, 2))
        if is_near.any():
            view.cable(cable[is_near], colour, width=0.6, label=label)
    view.dots(strongest.points, _COLOURS[0], size=16, edge=0.3)
    if axes.lines:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=8, reverse=True, borderaxespad=0)


def _dot_size(points: np.ndarray, largest: float) -> float:
    """Return an area in square points that shrinks as the dots crowd."""
    return float(np.clip(150 / np.sqrt(len(points) + 1), 1, largest))


def _coordinate_text(value: float, _position: float | None = None) -> str:
    """A small piece of tissue may lie far from the origin, so a coordinate keeps all its digits."""
    return f"{round(value, 6) + 0:,.10g}"
