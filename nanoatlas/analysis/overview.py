"""The picture that opens a report: the tissue from its broadest side, and its strongest connections.

It is drawn flat, by Matplotlib, so it needs no OpenGL. It holds a bounded sample of the cable and the synapses.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.scopes.base import NM_PER_UM, Scope
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.plotting import BLUE, GREY, short_label, tick_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SEGMENTS = 200_000
_MOST_SYNAPSES = 50_000
_MOST_SOMATA = 20_000
# One for each connection. They stand out from the blue and the grey of the tissue.
_COLOURS = ("#d62728", "#ff7f0e", "#2ca02c", "#9467bd", "#e377c2", "#8c564b", "#bcbd22", "#17becf")
_SOMA_COLOUR = "#1d2730"
_AXIS_NAMES = "xyz"


def _no_points() -> np.ndarray:
    return np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class Connection:
    """One of the strongest circuits: the labels of its two neurons, its synapses, and where those in the sVOI lie."""

    pre: str
    post: str
    synapses: float
    points: np.ndarray = field(default_factory=_no_points)


@dataclass(frozen=True, eq=False)
class Overview:
    """What the picture shows, in um. `cable` has both ends of each parent link."""

    cable: np.ndarray
    synapses: np.ndarray
    somata: np.ndarray
    connections: list[Connection]
    is_sampled: bool

    @classmethod
    def of(cls, scope: Scope) -> "Overview":
        """Gather whatever the scope has."""
        cable = _Thinned(np.zeros((0, 2, 3)), _MOST_SEGMENTS)
        synapses = _Thinned(_no_points(), _MOST_SYNAPSES)
        somata = _Thinned(_no_points(), _MOST_SOMATA)
        connections = []
        with suppress(Undefined):
            cable.extend(np.stack([part.starts_nm, part.ends_nm], axis=1) for part in scope.segments())
        with suppress(Undefined):
            synapses.extend(scope.synapse_points())
        with suppress(Undefined):
            somata.extend([scope.somata().points])
        with suppress(Undefined):
            connections = _strongest_connections(scope)
        is_sampled = max(cable.stride, synapses.stride, somata.stride) > 1
        return cls(cable.rows() / NM_PER_UM, synapses.rows(), somata.rows(), connections, is_sampled)

    @property
    def has_tissue(self) -> bool:
        """Whether anything has a position."""
        return bool(len(self.cable) or len(self.synapses) or len(self.somata))

    def caption(self) -> str:
        """Say what the picture shows. It is empty if there is nothing to draw."""
        layers = {"cable in grey": self.cable, "synapses in blue": self.synapses, "somata in black": self.somata}
        shown = [text for text, rows in layers.items() if len(rows)]
        sentences = []
        if shown:
            sample = "An even sample of the tissue" if self.is_sampled else "The tissue"
            sentences.append(f"{sample}, seen from its broadest side, with {', '.join(shown)}.")
        if self.connections:
            sentences.append("The bars are the connections with the most synapses.")
        if any(len(connection.points) for connection in self.connections):
            sentences.append("Their synapses are marked in the same colours.")
        return " ".join(sentences)

    def draw(self, figure: "Figure") -> None:
        """Draw the tissue, the connections, or both side by side."""
        if self.has_tissue and self.connections:
            figure.set_size_inches(11, 5.6)
            left, right = figure.subplots(1, 2, width_ratios=(2.4, 1))
            self._draw_tissue(left)
            self._draw_connections(right)
        elif self.has_tissue:
            figure.set_size_inches(8, 5.6)
            self._draw_tissue(figure.subplots())
        else:
            figure.set_size_inches(6.4, 3.6)
            self._draw_connections(figure.subplots())

    def _draw_tissue(self, axes: "Axes") -> None:
        everything = np.concatenate([self.cable.reshape(-1, 3), self.synapses, self.somata])
        longest_first = np.argsort(-np.ptp(everything, axis=0), kind="stable")
        plane = longest_first[:2]

        # One line with a gap after each link is drawn many times sooner than as many lines.
        gaps = np.full((len(self.cable), 1, 2), np.nan)
        line = np.concatenate([self.cable[:, :, plane], gaps], axis=1).reshape(-1, 2)
        axes.plot(*line.T, color=GREY, linewidth=0.4, zorder=1, rasterized=True)
        _scatter(axes, self.synapses[:, plane], BLUE, size=_dot_size(self.synapses, 12), alpha=0.35)
        _scatter(axes, self.somata[:, plane], _SOMA_COLOUR, size=_dot_size(self.somata, 24), alpha=0.8)
        # The strongest is drawn last, so that it lies on top.
        for connection, colour in reversed(list(zip(self.connections, _COLOURS, strict=False))):
            _scatter(axes, connection.points[:, plane], colour, size=18, alpha=1, edge=0.3)

        across, down = (_AXIS_NAMES[axis] for axis in plane)
        axes.set(xlabel=f"{across} (µm)", ylabel=f"{down} (µm)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.invert_yaxis()  # as images are shown
        axes.xaxis.set_major_formatter(_coordinate_text)
        axes.yaxis.set_major_formatter(_coordinate_text)

    def _draw_connections(self, axes: "Axes") -> None:
        rows = np.arange(len(self.connections))
        counts = [connection.synapses for connection in self.connections]
        bars = axes.barh(rows, counts, height=0.3, color=_COLOURS[: len(rows)])
        axes.bar_label(bars, [tick_text(count) for count in counts], padding=3)
        for row, connection in enumerate(self.connections):
            label = f"{connection.pre} \N{RIGHTWARDS ARROW} {connection.post}"
            axes.text(0, row - 0.2, label, fontsize=8, va="bottom", in_layout=False)
        axes.set(xlabel="synapses (count)", yticks=[], ylim=(len(_COLOURS) - 0.5, -0.7))
        axes.margins(x=0.15)
        axes.locator_params("x", integer=True, nbins=5)
        axes.spines["left"].set_visible(False)


class _Thinned:
    """Every `stride`th row of a stream. The stride doubles whenever more than `most` rows are held."""

    def __init__(self, no_rows: np.ndarray, most: int) -> None:
        self.stride = 1
        self._most = most
        self._parts = [no_rows]
        self._held = 0

    def extend(self, parts: Iterable[np.ndarray]) -> None:
        for part in parts:
            self._parts.append(part[:: self.stride].copy())
            self._held += len(self._parts[-1])
            while self._held > self._most:
                self._parts = [self.rows()[::2]]
                self._held = len(self._parts[0])
                self.stride *= 2

    def rows(self) -> np.ndarray:
        return np.concatenate(self._parts)


def _strongest_connections(scope: Scope) -> list[Connection]:
    graph = scope.graph()
    pre = graph.pre
    weights = np.where(pre == graph.post, 0, np.abs(graph.weights.data))
    strongest = _highest(weights, len(_COLOURS))
    pairs = []
    connections = []
    for link in strongest:
        source = pre[link]
        target = graph.post[link]
        pairs.append((graph.ids[source], graph.ids[target]))
        connections.append(Connection(_label(graph, source), _label(graph, target), float(weights[link])))
    with suppress(Undefined):
        places = scope.synapses_of_circuits(pairs)
        connections = [replace(each, points=points) for each, points in zip(connections, places, strict=True)]
    return connections


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the rows of the highest values above zero, highest first, and of equal ones the first."""
    rows = np.flatnonzero(values > 0)
    if len(rows) > count:
        lowest_taken = np.partition(values, -count)[-count]
        rows = np.flatnonzero(values >= lowest_taken)
    return rows[np.argsort(-values[rows], kind="stable")[:count]]


def _label(graph: Graph, node: int) -> str:
    """Return a neuron's id, with its type if that says more and there is room."""
    neuron_id = graph.ids[node]
    neuron_type = None if graph.types is None else graph.types[node]
    with_type = f"{neuron_id} ({neuron_type})"
    if neuron_type and neuron_type not in neuron_id and short_label(with_type) == with_type:
        return with_type
    return short_label(neuron_id)


def _dot_size(points: np.ndarray, largest: float) -> float:
    """Return an area in square points that shrinks as the dots crowd."""
    return float(np.clip(150 / np.sqrt(len(points) + 1), 1, largest))


def _scatter(axes: "Axes", points: np.ndarray, colour: str, size: float, alpha: float, edge: float = 0) -> None:
    x, y = points.T
    axes.scatter(x, y, size, colour, alpha=alpha, linewidths=edge, edgecolors="white", zorder=2, rasterized=True)


def _coordinate_text(value: float, _position: int | None = None) -> str:
    """A small piece of tissue may lie far from the origin, so a coordinate keeps all its digits."""
    return f"{round(value, 6) + 0:,.10g}"
