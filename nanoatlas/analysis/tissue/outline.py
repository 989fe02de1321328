"""The volume that a cloud of points fills, in however many pieces and of whatever shape."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, Delaunay, QhullError

from nanoatlas.analysis.undefined import Undefined

_FEWEST_POINTS = 20
_MOST_POINTS = 10_000
_GAP = 3  # a tetrahedron this many times as long as the median one spans a gap
_CORNERS = 4


@dataclass(frozen=True, eq=False)
class Outline:
    """The Delaunay tetrahedra of some points, less those that span gaps.

    Attributes:
        origin: The mean of the points, in um. The mesh is relative to it, which keeps its arithmetic precise.
        mesh: All tetrahedra.
        volumes: Of each tetrahedron in um³, and 0 for one that spans a gap.
    """

    origin: np.ndarray
    mesh: Delaunay
    volumes: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray, what: str) -> "Outline":
        """Outline points in um. `what` names them in the reason, should they fill no volume."""
        if len(points) < _FEWEST_POINTS:
            raise Undefined(f"it takes {_FEWEST_POINTS} {what} to outline a volume, and there are {len(points)}")
        origin = points.mean(axis=0)
        try:
            mesh = Delaunay(points - origin)
        except QhullError:
            raise Undefined(f"the {what} lie in one plane, and fill no volume") from None
        volumes = _volumes_without_gaps(mesh.points[mesh.simplices])
        if not volumes.any():
            raise Undefined(f"the {what} fill no volume")
        return cls(origin, mesh, volumes)

    def pieces(self) -> list[np.ndarray]:
        """Return the rows of the points of each connected piece, largest first."""
        tetrahedra = self.mesh.simplices[self.volumes > 0]
        first_corners = tetrahedra[:, 0].repeat(_CORNERS - 1)
        other_corners = tetrahedra[:, 1:].ravel()
        point_count = len(self.mesh.points)
        ones = np.ones(len(other_corners), bool)
        joins = coo_array((ones, (other_corners, first_corners)), shape=(point_count, point_count))
        _, piece_of_point = connected_components(joins, directed=False)
        sizes = np.bincount(piece_of_point)
        largest_first = np.argsort(-sizes, kind="stable")
        return [np.flatnonzero(piece_of_point == piece) for piece in largest_first if sizes[piece] >= _CORNERS]

    def interior(self) -> np.ndarray:
        """Mark the points that are inside, and not on the surface. Those of a random cloud are spread evenly."""
        solid = self.volumes > 0
        marks = np.zeros(len(self.mesh.points), bool)
        marks[self.mesh.simplices[solid]] = True
        is_open = ~self._is_solid(self.mesh.neighbors)
        for corner in range(_CORNERS):
            # The face that lies opposite this corner is on the surface.
            exposed = self.mesh.simplices[solid & is_open[:, corner]]
            marks[np.delete(exposed, corner, axis=1)] = False
        return marks

    def shortfall(self) -> float:
        """Return how many times larger the true volume is likely to be: the outermost points leave out their share."""
        point_count = 0
        outermost = 0
        for piece in self.pieces():
            point_count += len(piece)
            try:
                outermost += len(ConvexHull(self.mesh.points[piece]).vertices)
            except QhullError:
                outermost += len(piece)
        return (point_count + 1) / (point_count - outermost + 1)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return random points that are spread evenly through the volume."""
        running_volume = np.cumsum(self.volumes)
        quantiles = (np.arange(count) + rng.random(count)) / count
        chosen = running_volume.searchsorted(quantiles * running_volume[-1])
        chosen = chosen.clip(max=len(running_volume) - 1)
        corners = self.mesh.points[self.mesh.simplices[chosen]]
        weights = rng.dirichlet(np.ones(_CORNERS), count)
        return self.origin + np.einsum("ij,ijk->ik", weights, corners)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Mark the points that lie in the volume."""
        return self._is_solid(self.mesh.find_simplex(points - self.origin))

    def _is_solid(self, tetrahedra: np.ndarray) -> np.ndarray:
        """Mark the tetrahedra that span no gap. SciPy gives the outside the number -1."""
        return np.append(self.volumes, 0)[tetrahedra] > 0


def _volumes_without_gaps(corners: np.ndarray) -> np.ndarray:
    longest_square = np.zeros(len(corners))
    for first, second in combinations(range(_CORNERS), 2):
        side = corners[:, first] - corners[:, second]
        longest_square = np.maximum(longest_square, (side**2).sum(axis=1))
    spans_no_gap = longest_square <= _GAP**2 * np.median(longest_square)
    sides = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(sides)) / 6 * spans_no_gap


def even_sample(parts: Iterable[np.ndarray], most: int = _MOST_POINTS, width: int = 3) -> np.ndarray:
    """Return a random sample of at most `most` of a stream of rows, which are `width` wide, without holding them all.

    Each row draws a random rank, and those with the lowest ranks so far are kept.
    """
    rng = np.random.default_rng(0)
    kept = np.zeros((0, width))
    ranks = np.zeros(0)
    for part in parts:
        if not len(part):
            continue
        new_ranks = rng.random(len(part))
        rank_to_beat = ranks.max() if len(ranks) == most else 1
        entering = np.flatnonzero(new_ranks < rank_to_beat)
        kept = np.concatenate([kept, part[entering]])
        ranks = np.concatenate([ranks, new_ranks[entering]])
        if len(ranks) > most:
            lowest = np.argpartition(ranks, most)[:most]
            kept = kept[lowest]
            ranks = ranks[lowest]
    return kept
