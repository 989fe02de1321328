"""Regions that are given as surfaces, filled into a fine grid of voxels.

A voxel belongs to a mesh if the surface winds around its centre. Each hole is first closed with a fan of triangles
from the middle of its rim. Meshes may overlap: a voxel then belongs to all of them, and is named after the smallest.

The filling is written here because VTK's stencils give a whole array for each mesh, and leak through holes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph

from nanoatlas.core.columns import ranges, run_starts
from nanoatlas.macro.coding import CodedVolume, refuse_many_codes
from nanoatlas.macro.runs import RunLengthVolume, Runs
from nanoatlas.macro.transform import Affine

GRID_VOXELS = 2**29  # in the box around all meshes
_MOST_VOXELS_ALONG = 4096
_FIRST_CENTER_OFFSET = np.array([0.5, 0.497, 0.504])  # unequal, so that a diagonal face meets no voxel's centre


@dataclass(frozen=True, eq=False)
class Mesh:
    """The surface of one region: vertices in any one unit, and three rows of them for each triangle."""

    vertices: np.ndarray
    triangles: np.ndarray


@dataclass(frozen=True, eq=False)
class _ClosedSurface:
    """Triangles without holes between them.

    Attributes:
        corners: The three corners of each triangle.
        weights: How many times each triangle counts, with a negative sign if it is to be turned round.
        has_sides: Whether neighbouring triangles agree on which side is outside.
    """

    corners: np.ndarray
    weights: np.ndarray
    has_sides: bool


@dataclass(frozen=True, eq=False)
class _Stretches:
    """The voxels inside one mesh, as sorted ranges of voxel numbers: i + shape[0] * (j + shape[1] * k)."""

    starts: np.ndarray
    stops: np.ndarray

    def holds(self, voxel_numbers: np.ndarray) -> np.ndarray:
        begun = np.searchsorted(self.starts, voxel_numbers, side="right")
        ended = np.searchsorted(self.stops, voxel_numbers, side="right")
        return begun > ended


def fill_meshes(meshes: dict[int, Mesh]) -> tuple[CodedVolume, np.ndarray]:
    """Fill the mesh of each structure value into one grid.

    Returns:
        The coded voxels, and the affine from a voxel's centre to the meshes' coordinates.
    """
    affine, shape = _grid_around(list(meshes.values()))
    inside = {}
    for value, mesh in meshes.items():
        on_grid = Mesh(Affine(affine).backward(mesh.vertices), mesh.triangles)
        inside[value] = _stretches_inside(_closed(on_grid), shape)
    return _overlaid(inside, shape), affine


def _grid_around(meshes: list[Mesh]) -> tuple[np.ndarray, np.ndarray]:
    """Return the affine and the shape of a grid of cubes that has a rim of empty voxels around the meshes."""
    low = np.min([mesh.vertices.min(axis=0) for mesh in meshes], axis=0)
    high = np.max([mesh.vertices.max(axis=0) for mesh in meshes], axis=0)
    sides = high - low
    voxel = max(np.cbrt(sides.prod() / GRID_VOXELS), sides.max() / _MOST_VOXELS_ALONG)
    affine = np.diag([voxel, voxel, voxel, 1.0])
    affine[:3, 3] = low - voxel * _FIRST_CENTER_OFFSET
    return affine, np.ceil(sides / voxel).astype(np.int64) + 2


def _closed(mesh: Mesh) -> _ClosedSurface:
    """Close each hole with a fan. The rim of a hole is made of the edges that no other triangle cancels."""
    vertices, triangles = _welded(mesh)
    directed_edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    edges, edge_rows = _distinct_rows(np.sort(directed_edges, axis=1))
    uses = np.bincount(edge_rows)
    runs_upward = directed_edges[:, 0] < directed_edges[:, 1]
    net_uses = np.bincount(edge_rows, np.where(runs_upward, 1, -1)).astype(np.int64)
    has_sides = not ((uses == 2) & (net_uses != 0)).any()
    open_uses = net_uses if has_sides else uses % 2

    rim = edges[open_uses != 0]
    links = coo_array((np.ones(len(rim)), rim.T), (len(vertices), len(vertices)))
    hole_of_edge = csgraph.connected_components(links, directed=False)[1][rim[:, 0]]
    edge_middles = vertices[rim].mean(axis=1)
    sums = np.column_stack([np.bincount(hole_of_edge, column) for column in edge_middles.T])
    apexes = sums[hole_of_edge] / np.bincount(hole_of_edge)[hole_of_edge, None]
    fans = np.concatenate([vertices[rim], apexes[:, None]], axis=1)

    corners = np.concatenate([vertices[triangles], fans])
    weights = np.r_[np.ones(len(triangles), np.int64), -open_uses[open_uses != 0]]
    return _ClosedSurface(corners, weights, has_sides)


def _welded(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Make coinciding vertices one, as STL needs, and drop triangles that are repeated or have a corner twice."""
    vertices, vertex_rows = _distinct_rows(mesh.vertices)
    triangles = vertex_rows[mesh.triangles]
    sorted_corners = np.sort(triangles, axis=1)
    _, first_copies = np.unique(_distinct_rows(sorted_corners)[1], return_index=True)
    has_three_corners = (np.diff(sorted_corners[first_copies], axis=1) > 0).all(axis=1)
    return vertices, triangles[first_copies[has_three_corners]]


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of an array, and which of them each row is."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    which = np.empty(len(rows), np.int64)
    which[order] = np.cumsum(is_new) - 1
    return ordered[is_new], which


def _stretches_inside(surface: _ClosedSurface, shape: np.ndarray) -> _Stretches:
    """Walk along each row of voxels, and count the crossings of the surface with their signs."""
    voxel_numbers, signs = _row_crossings(surface, shape)
    order = np.argsort(voxel_numbers)
    voxel_numbers = voxel_numbers[order]
    windings = np.cumsum(signs[order])  # the surface is closed, so this is 0 again at the end of each row
    is_last_at_voxel = np.diff(voxel_numbers, append=-1) != 0
    windings = windings[is_last_at_voxel]
    is_inside = windings != 0 if surface.has_sides else windings % 2 == 1
    changes = voxel_numbers[is_last_at_voxel][np.diff(is_inside, prepend=False)]
    return _Stretches(changes[::2], changes[1::2])


def _row_crossings(surface: _ClosedSurface, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first voxel beyond each place where a row of voxel centres passes a triangle, and the sign there.

    Each triangle is cut by the planes of voxel centres into segments, and each segment by the rows of its plane.
    Ranges include their low end only, and triangles that share an edge compute the same points on it. So a row that
    meets an edge or a corner is counted exactly once.
    """
    by_height = np.argsort(surface.corners[:, :, 2], axis=1, kind="stable")
    corners = np.take_along_axis(surface.corners, by_height[:, :, None], axis=1)
    keeps_its_turn = (by_height[:, 1] - by_height[:, 0]) % 3 == 1
    weights = np.where(keeps_its_turn, surface.weights, -surface.weights)

    triangles, k = _whole_numbers_between(corners[:, 0, 2], corners[:, 2, 2])
    bottom, middle, top = corners[triangles].transpose(1, 0, 2)
    is_below_middle = (k < middle[:, 2])[:, None]
    on_long_edge = _at_height(bottom, top, k)
    short_start = np.where(is_below_middle, bottom, middle)
    short_end = np.where(is_below_middle, middle, top)
    on_short_edge = _at_height(short_start, short_end, k)

    long_y = on_long_edge[:, 1]
    short_y = on_short_edge[:, 1]
    segments, j = _whole_numbers_between(np.minimum(long_y, short_y), np.maximum(long_y, short_y))
    start = on_long_edge[segments]
    step = (on_short_edge - on_long_edge)[segments]
    x = start[:, 0] + step[:, 0] * (j - start[:, 1]) / step[:, 1]
    i = np.ceil(x).astype(np.int64).clip(0, shape[0] - 1)
    signs = np.sign(step[:, 1]).astype(np.int64) * weights[triangles][segments]
    return i + shape[0] * (j + shape[1] * k[segments]), signs


def _whole_numbers_between(lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each n with low <= n < high, the row of its range and n itself."""
    starts = np.ceil(lows).astype(np.int64)
    stops = np.ceil(highs).astype(np.int64)
    return np.repeat(np.arange(len(starts)), stops - starts), ranges(starts, stops)


def _at_height(lower: np.ndarray, upper: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the x and y at which edges reach the heights z."""
    shares = (z - lower[:, 2]) / (upper[:, 2] - lower[:, 2])
    return lower[:, :2] + shares[:, None] * (upper[:, :2] - lower[:, :2])


def _overlaid(inside: dict[int, _Stretches], shape: np.ndarray) -> CodedVolume:
    """Give one code to each combination of meshes that occurs.

    Each mesh has a random 63-bit key, which is toggled wherever a row enters or leaves it. The running result tells
    the combinations apart. One voxel of each then shows which meshes it is made of.
    """
    mesh_keys = np.random.default_rng(0).integers(1, 2**63, len(inside))
    row_starts = np.arange(shape[1] * shape[2]) * shape[0]
    borders = [row_starts]
    toggles = [np.zeros(len(row_starts), np.int64)]
    for key, stretches in zip(mesh_keys, inside.values(), strict=True):
        borders += [stretches.starts, stretches.stops]
        toggles.append(np.full(2 * len(stretches.starts), key))
    voxel_numbers = np.concatenate(borders)
    order = np.argsort(voxel_numbers, kind="stable")
    voxel_numbers = voxel_numbers[order]
    firsts = run_starts(voxel_numbers)
    toggled = np.bitwise_xor.reduceat(np.concatenate(toggles)[order], firsts)
    combinations = np.bitwise_xor.accumulate(toggled)
    voxel_numbers = voxel_numbers[firsts]

    distinct_combinations = np.unique(combinations)  # the first is 0, as the grid's rim is empty
    refuse_many_codes(len(distinct_combinations) - 1, "different overlaps of meshes", "leave some meshes out")
    codes = np.searchsorted(distinct_combinations, combinations)
    examples = np.zeros(len(distinct_combinations), np.int64)
    examples[codes] = voxel_numbers

    rows, starts = np.divmod(voxel_numbers, shape[0])
    volume = RunLengthVolume.from_runs(shape.tolist(), [Runs(np.bincount(rows), starts.astype(np.int32), codes)])
    return CodedVolume(volume, _values_at(inside, examples))


def _values_at(inside: dict[int, _Stretches], voxel_numbers: np.ndarray) -> list[list[int]]:
    """Return the values of the meshes that hold each voxel, smallest mesh first. The first one names the voxel."""
    sizes = {value: (stretches.stops - stretches.starts).sum() for value, stretches in inside.items()}
    values: list[list[int]] = [[] for _ in voxel_numbers]
    for value in sorted(inside, key=sizes.__getitem__):
        for row in np.flatnonzero(inside[value].holds(voxel_numbers)):
            values[row].append(value)
    return values
