"""The scene of one view: a few parts, each of plain arrays. It depends on no camera.

PyVista draws it on the server (render/meshes.py), and WebGL in the page (page/webgl.js). Both widen whatever is
thinner than a part's `least_radius`, in pixels, so the same scene serves every zoom. Positions are float64
micrometres, and colours are rows of red, green, blue and opacity, from 0 to 255.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from nanoatlas.core.tubes import unit_vectors
from nanoatlas.viewer.data.rows import Cable

OPAQUE = 255
_TRIANGLES_IN_CELL = 3  # that are left for each square of a grid's cell, as a surface runs slantwise through it

Painter = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Gives the colour of each piece of cable, from its neuron and its compartment."""


@dataclass(frozen=True, eq=False)
class Chains:
    """Cable, as unbranched chains of points. Each chain has one colour and one neuron."""

    points: np.ndarray
    radii: np.ndarray  # at each point
    lengths: np.ndarray  # how many points each chain has
    colors: np.ndarray
    neurons: np.ndarray
    least_radius: float
    fog: float = 0  # how far the back of the scene fades into the ground

    @classmethod
    def of(cls, cable: Cable, paint: Painter, least_radius: float, fog: float = 0) -> "Chains":
        """Return segments as chains, in which a point that two segments share is held once."""
        firsts = _first_segments(cable)
        points = np.insert(cable.ends, firsts, cable.starts[firsts], axis=0)
        radii = np.insert(cable.end_radii, firsts, cable.start_radii[firsts])
        lengths = np.diff(firsts, append=len(cable)) + 1
        neurons = cable.neuron[firsts]
        colors = paint(neurons, cable.compartment[firsts])
        return cls(points, radii, lengths, colors, neurons, least_radius, fog)

    @property
    def segment_count(self) -> int:
        """How many segments the chains have in all."""
        return len(self.points) - len(self.lengths)

    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the row of each segment's first point, and its chain."""
        chain = np.repeat(np.arange(len(self.lengths)), self.lengths - 1)
        return np.arange(len(chain)) + chain, chain

    def coarser(self, segments: int) -> "Chains":
        """Return these chains with about this many segments, by keeping every nth point and both ends of each."""
        if self.segment_count <= segments:
            return self
        spare = max(segments - len(self.lengths), segments // 4)  # Each chain needs one segment in any case.
        step = -(-self.segment_count // spare)
        firsts = np.cumsum(self.lengths) - self.lengths
        place = np.arange(len(self.points)) - np.repeat(firsts, self.lengths)
        is_kept = place % step == 0
        is_kept[firsts + self.lengths - 1] = True
        lengths = np.add.reduceat(is_kept.astype(np.int64), firsts)
        return replace(self, points=self.points[is_kept], radii=self.radii[is_kept], lengths=lengths)


def _first_segments(cable: Cable) -> np.ndarray:
    """Return the rows that begin a chain. Any other starts at the end of the one before it, and looks the same."""
    before = cable[:-1]
    after = cable[1:]
    continues = after.neuron == before.neuron
    continues &= after.compartment == before.compartment
    continues &= after.start_radii == before.end_radii
    for axis in range(3):
        continues &= after.starts[:, axis] == before.ends[:, axis]
    begins = np.ones(len(cable), bool)
    begins[1:] = ~continues
    return np.flatnonzero(begins)


@dataclass(frozen=True, eq=False)
class Balls:
    """Somata, terminals or dots."""

    points: np.ndarray
    radii: np.ndarray
    colors: np.ndarray
    neurons: np.ndarray | None  # of each ball, where it belongs to one
    least_radius: float
    fog: float = 0
    glows: bool = False
    caption: str = ""  # what each is, such as "presynaptic terminal"

    def fewer(self, count: int) -> "Balls":
        """Return about this many of the balls, evenly spread."""
        rows = slice(None, None, len(self.points) // count)
        return replace(self, points=self.points[rows], radii=self.radii[rows], colors=self.colors[rows], neurons=None)


@dataclass(frozen=True, eq=False)
class Surface:
    """Triangles. Each point belongs to a group, such as a soma or a region, which has a colour and a name."""

    points: np.ndarray
    normals: np.ndarray
    triangles: np.ndarray
    groups: np.ndarray
    colors: np.ndarray  # A group without any opacity is hidden.
    names: list[str]
    fog: float = 0
    shows_back: bool = False  # whether the far side of glass is seen through the near one
    rim: float = 0  # Above zero it is glass, which gains this much opacity where it is seen side on.

    def coarser(self, triangles: int) -> "Surface":
        """Return it with about this many triangles, by merging the points of a group that share a cell of a grid."""
        keys = self._cell_keys(triangles)
        _, firsts, merged, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)

        def means(vectors: np.ndarray) -> np.ndarray:
            return np.column_stack([np.bincount(merged, column) / counts for column in vectors.T])

        corners = merged[self.triangles]
        has_area = (corners != np.roll(corners, 1, axis=1)).all(axis=1)
        return replace(
            self,
            points=means(self.points),
            normals=unit_vectors(means(self.normals)),
            triangles=corners[has_area],
            groups=self.groups[firsts],
        )

    def _cell_keys(self, triangles: int) -> np.ndarray:
        """Return a number for each point's group and cell, in a grid that leaves about this many triangles."""
        a, b, c = self.points[self.triangles.T]
        areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
        cell_side = np.sqrt(_TRIANGLES_IN_CELL * areas.sum() / triangles)
        offsets = self.points - self.points.min(axis=0)
        cells = (offsets / cell_side).astype(np.int64)
        places = np.column_stack([cells, self.groups])
        return np.ravel_multi_index(tuple(places.T), tuple(places.max(axis=0) + 1))


@dataclass(frozen=True, eq=False)
class Slice:
    """A flat picture. Each pixel belongs to a group, such as a grey level or a region, which has a colour."""

    points: np.ndarray  # the corners: first row and column, end of the first row, start of the last row, and its end
    groups: np.ndarray  # (rows, columns)
    colors: np.ndarray


Part = Chains | Balls | Surface | Slice


@dataclass(frozen=True)
class Entry:
    """A line of the legend."""

    text: str
    color: str = ""  # as "#rrggbb"
    mark: str = "line"  # or "dot" for terminals, or "area" for a structure


@dataclass(frozen=True)
class Legend:
    """What the colours mean, and notes on what was left out."""

    entries: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Scene:
    """Parts by name, all within `radius` of `center`. Slices and glass come first, and never hide the rest."""

    parts: dict[str, Part]
    center: np.ndarray
    radius: float
    legend: Legend

    @classmethod
    def around(cls, parts: dict[str, Part], legend: Legend, otherwise: np.ndarray) -> "Scene":
        """Return the scene of the parts that are not empty. If all are, it is centred on `otherwise`."""
        filled = {name: part for name, part in parts.items() if len(part.points)}
        if not filled:
            return cls({}, otherwise, 1.0, legend)
        corners = np.concatenate([box_around(part.points) for part in filled.values()])
        center = box_around(corners).mean(axis=0)
        radius = max(_reach(part, center) for part in filled.values())
        return cls(filled, center, radius, legend)


def box_around(points: np.ndarray) -> np.ndarray:
    """Return the lowest and the highest corner. numpy reduces one column at a time far more quickly than all three."""
    return np.array([(column.min(), column.max()) for column in points.T]).T


def _reach(part: Part, center: np.ndarray) -> float:
    offsets = part.points - center
    farthest = np.sqrt(np.einsum("ij,ij->i", offsets, offsets).max())
    widest = part.radii.max() if isinstance(part, Chains | Balls) else 0
    return float(farthest + widest + 0.1)


def is_backdrop(part: Part) -> bool:
    """Return whether a part is a slice or glass, which everything else is drawn over."""
    return isinstance(part, Slice) or (isinstance(part, Surface) and part.rim > 0)
