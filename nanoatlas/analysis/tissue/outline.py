"""The volume that a cloud of points fills, in however many pieces and of whatever shape, and its part in an sVOI."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, Delaunay, QhullError

from nanoatlas.analysis.registry import Undefined, shared
from nanoatlas.analysis.scope import NeuronScope, Scope, StoreScope
from nanoatlas.query import scan
from nanoatlas.spatial.probes import Solid
from nanoatlas.spatial.shapes import Region
from nanoatlas.store.snapshot import Snapshot

FEWEST = 20
_MOST = 10_000  # points in an outline
_GAP = 3  # a tetrahedron this many times as long as the median one spans a gap
_SAMPLES = 2**17
_FEW_BLOCKS = 64


class Filled(NamedTuple):
    volume: float  # um3
    points: np.ndarray  # spread evenly through it


@dataclass(frozen=True, eq=False)
class Outline:
    """The Delaunay tetrahedra of the points, less those that span gaps."""

    origin: np.ndarray
    mesh: Delaunay
    volumes: np.ndarray  # of each tetrahedron; 0 for one that spans a gap

    @classmethod
    def around(cls, points: np.ndarray, what: str) -> "Outline":
        if len(points) < FEWEST:
            raise Undefined(f"it takes {FEWEST} {what} to outline a volume, and there are {len(points)}")
        origin = points.mean(axis=0)
        try:
            mesh = Delaunay(points - origin)
        except QhullError:
            raise Undefined(f"the {what} lie in one plane, and fill no volume") from None
        corners = mesh.points[mesh.simplices]
        first, second = np.triu_indices(4, 1)
        longest = ((corners[:, first] - corners[:, second]) ** 2).sum(axis=2).max(axis=1)
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6 * (longest <= _GAP**2 * np.median(longest))
        if not volumes.any():
            raise Undefined(f"the {what} fill no volume")
        return cls(origin, mesh, volumes)

    def pieces(self) -> list[np.ndarray]:
        """The points of each connected piece, largest first."""
        kept, count = self.mesh.simplices[self.volumes > 0], len(self.mesh.points)
        joins = coo_array((np.ones(3 * len(kept), bool), (kept[:, 1:].ravel(), kept[:, 0].repeat(3))), (count, count))
        labels = connected_components(joins, directed=False)[1]
        sizes = np.bincount(labels)
        return [np.flatnonzero(labels == label) for label in np.argsort(-sizes, kind="stable") if sizes[label] > 3]

    def rim(self) -> np.ndarray:
        """A mark for each point on the surface. Given these, the others of a random cloud are spread evenly."""
        marks, open_faces = np.zeros(len(self.mesh.points), bool), np.r_[self.volumes, 0][self.mesh.neighbors] == 0
        for corner in range(4):
            marks[np.delete(self.mesh.simplices[open_faces[:, corner] & (self.volumes > 0)], corner, axis=1)] = True
        return marks

    def shortfall(self) -> float:
        """How much larger the true volume is likely to be: the outermost points leave out their share of it."""
        pieces = self.pieces()
        total, outermost = sum(map(len, pieces)), 0
        for piece in pieces:
            try:
                outermost += len(ConvexHull(self.mesh.points[piece]).vertices)
            except QhullError:
                outermost += len(piece)
        return (total + 1) / (total - outermost + 1)

    def sample(self, rng: np.random.Generator, count: int = _SAMPLES) -> np.ndarray:
        ends = np.cumsum(self.volumes)
        chosen = ends.searchsorted((np.arange(count) + rng.random(count)) / count * ends[-1]).clip(max=len(ends) - 1)
        weights = rng.dirichlet(np.ones(4), count)
        return self.origin + np.einsum("ij,ijk->ik", weights, self.mesh.points[self.mesh.simplices[chosen]])

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.r_[self.volumes, 0][self.mesh.find_simplex(points - self.origin)] > 0

    def within(self, scope: Scope) -> Filled:
        """Sample the outline or the sVOI, whichever lies more within the other. If it does so wholly, that is exact."""
        rng = np.random.default_rng(0)
        points = self.sample(rng)
        inside = scope.probe.points(points * 1000)
        if not inside.all():
            whole = _svoi_sample(scope, rng)
            held = self.holds(whole.points)
            if held.any() and held.mean() >= inside.mean():
                return Filled(whole.volume * float(held.mean()), whole.points[held])
        return Filled(float(self.volumes.sum() * inside.mean()) * self.shortfall(), points[inside])


def _svoi_sample(scope: Scope, rng: np.random.Generator) -> Filled:
    svoi, count = scope.svoi, _SAMPLES // 4
    assert svoi is not None
    if isinstance(svoi, Region):
        zone = scope.macro.zone(svoi.name)
        if not len(zone.voxels):
            return Filled(0.0, np.zeros((0, 3)))
        points = zone.labels.grid.backward(rng.choice(zone.voxels, count) + rng.random((count, 3)))
        volume = len(zone.voxels) / abs(np.linalg.det(zone.labels.grid.matrix))
    else:
        solid = Solid.of(svoi)
        points = rng.uniform(solid.low, solid.high, (count, 3))
        points = points[solid.points(points)]
        volume = np.prod(solid.high - solid.low) * (np.pi / 6 if solid.radius < np.inf else 1)
    if isinstance(svoi, Region) or svoi.space == "atlas":
        points = scope.macro.transform.backward(points)
        volume /= abs(np.linalg.det(scope.macro.transform.near(points.mean(axis=0)).matrix))
    return Filled(float(volume) / 1e9, points[np.argsort(points[:, 0])] / 1000)


def thinned(parts: Iterable[np.ndarray]) -> np.ndarray:
    """An even random sample of a stream of points."""
    rng, points, ranks = np.random.default_rng(0), np.zeros((0, 3)), np.zeros(0)
    for part in filter(len, parts):
        new = rng.random(len(part))
        rows = np.flatnonzero(new < (ranks.max() if len(ranks) == _MOST else 1))
        points, ranks = np.r_[points, part[rows]], np.r_[ranks, new[rows]]
        if len(ranks) > _MOST:
            rows = np.argpartition(ranks, _MOST)[:_MOST]
            points, ranks = points[rows], ranks[rows]
    return points


_LAST: WeakKeyDictionary[Snapshot, tuple[bytes, Outline]] = WeakKeyDictionary()  # a viewer asks at every move


def _blocks_around(scope: StoreScope) -> np.ndarray:
    """Those that the sVOI meets and their neighbours; of a small store, all."""
    lows, highs = zip(*map(scope.snapshot.bounds, ("pre", "post", "cable")), strict=True)
    low, high, touched = np.min(lows, axis=0), np.max(highs, axis=0), scope.touched()
    if len(touched) <= _FEW_BLOCKS or not touched.any():
        return np.arange(len(touched) * touched.any())
    first, last = low[touched].min(axis=0), high[touched].max(axis=0)
    return np.flatnonzero(((low <= last + (last - first) / 20) & (high >= first - (last - first) / 20)).all(axis=1))


def _outline_of_store(scope: StoreScope) -> Outline:
    snapshot, blocks = scope.snapshot, _blocks_around(scope)
    if not len(blocks):
        raise Undefined("there is no tissue here")
    if _LAST.get(snapshot, (None,))[0] != blocks.tobytes():
        points = thinned(
            part
            for block in blocks.tolist()
            for part in (
                *(scan.terminal_view(snapshot, side, block)["points"] for side in ("pre", "post")),
                scan.cable_view(snapshot, block)["ends"],
            )
        )
        _LAST[snapshot] = blocks.tobytes(), Outline.around(points / 1000, "nodes or terminals")
    return _LAST[snapshot][1]


@shared
def tissue(scope: Scope) -> Filled:
    """What nodes and terminals fill of the sVOI."""
    if isinstance(scope, StoreScope):
        filled = _outline_of_store(scope).within(scope)
    elif isinstance(scope, NeuronScope):
        points = thinned(each for neuron, _ in scope.everyone() for each in (neuron.points, neuron.terminals.points))
        filled = Outline.around(points, "nodes or terminals").within(scope)
    else:
        raise Undefined(scope.lack)
    if not filled.volume:
        raise Undefined("there is no tissue here, or only stray cable")
    return filled
