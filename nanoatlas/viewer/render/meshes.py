"""A scene's parts as PyVista meshes.

Points become offsets from a nearby origin, which float32 holds without jitter. They are also turned to lie along
right, front and up, since VTK's camera cannot mirror, and an atlas's axes may be left-handed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv

from nanoatlas.core.tubes import tube_mesh
from nanoatlas.viewer.scene.parts import OPAQUE, Balls, Chains, Part, Slice, Surface
from nanoatlas.viewer.state.camera import Lens
from nanoatlas.viewer.state.framing import Cut

TUBES = 24_000  # of a part; its other segments are lines
_FULL_SIDE = 600  # pixels
_THICK_PIXELS = 1.6  # of radius, above which a tube must look round
_FEW_TUBES = 4000  # that are thick, and so can have more sides
_FINE_SIDES = 12
_COARSE_SIDES = 7
_THIN_SIDES = 3
_JOINT_SHARE = 0.9  # of a tube's radius, so that the ball does not bulge through its flat sides


@dataclass(frozen=True)
class Mesh:
    """A mesh, and how to draw it."""

    data: pv.PolyData
    kind: str  # "solid", "glass", "slice", "lines", "balls", or "beads": balls that glow
    fog: float = 0
    line_width: float = 1  # in pixels
    texture: np.ndarray | None = None


@dataclass(frozen=True)
class Frame:
    """Where the meshes are built: around `origin`, for this lens and this cutting plane."""

    origin: np.ndarray
    lens: Lens
    cut: Cut | None

    @property
    def least_pixel(self) -> float:
        """The micrometres in a pixel of a least radius. They are fewer in a small picture, which would clog."""
        return self.lens.pixel * float(np.clip(min(self.lens.size) / _FULL_SIDE, 0.55, 1))

    def place(self, points: np.ndarray) -> np.ndarray:
        """Return points of the view's space as points of the meshes'."""
        return self.turn(points - self.origin)

    def turn(self, vectors: np.ndarray) -> np.ndarray:
        """Return directions of the view's space as directions of the meshes'."""
        return (vectors @ self.lens.axes.T).astype(np.float32)

    def keeps(self, points: np.ndarray) -> np.ndarray:
        """Return which points of the view's space are not cut away."""
        return self.cut.keeps(points, self.lens) if self.cut else np.ones(len(points), bool)


def meshes_of(part: Part, frame: Frame) -> dict[str, Mesh]:
    """Return the meshes that draw one part."""
    if isinstance(part, Chains):
        return _cable(part, frame)
    if isinstance(part, Balls):
        radii = np.maximum(part.radii, part.least_radius * frame.least_pixel)
        spheres = _spheres(part.points, radii, part.colors, frame)
        return {"balls": Mesh(spheres, "beads" if part.glows else "balls", part.fog)}
    if isinstance(part, Slice):
        return {"slice": _slice(part, frame)}
    return {"surface": _glass(part, frame) if part.rim else _solid(part, frame)}


def _polydata(points: np.ndarray, colors: np.ndarray | None, normals: np.ndarray | None = None) -> Any:
    """PyVista's own constructors check and copy so much that they would take longer than the drawing."""
    mesh = pv.PolyData()
    flat: Any = np.ascontiguousarray(points, np.float32).reshape(-1, 3)
    mesh.SetPoints(pv.vtk_points(flat, deep=False, allow_empty=True))
    if colors is not None:
        mesh.GetPointData().SetScalars(pv.convert_array(np.ascontiguousarray(colors, np.uint8), "colors"))
    if normals is not None:
        mesh.GetPointData().SetNormals(pv.convert_array(np.ascontiguousarray(normals, np.float32), "normals"))
    return mesh


def _cells(rows: Any) -> pv.CellArray:
    return pv.CellArray.from_regular_cells(rows) if len(rows) else pv.CellArray()


def _spheres(points: np.ndarray, radii: np.ndarray, colors: np.ndarray, frame: Frame) -> pv.PolyData:
    """Return points for VTK's sphere mapper, which draws each as a perfect sphere but knows no clipping plane."""
    rows = np.flatnonzero(frame.keeps(points))
    mesh = _polydata(frame.place(points[rows]), colors[rows, :3])
    mesh.SetVerts(_cells(np.arange(len(rows))[:, None]))
    mesh.GetPointData().AddArray(pv.convert_array(radii[rows].astype(np.float32), "radii"))
    return mesh


def _cable(chains: Chains, frame: Frame) -> dict[str, Mesh]:
    """Cable is tubes, with balls at the joints of thick ones. If it has too many segments, only the widest are."""
    pixel = frame.lens.pixel
    starts, chain_of_segment = chains.segments()
    ends = starts + 1
    points = frame.place(chains.points)
    least_radius = chains.least_radius * frame.least_pixel
    radii = np.maximum(chains.radii, least_radius).astype(np.float32)
    chain_colors = chains.colors[:, :3]
    colors = chain_colors.take(chain_of_segment, axis=0)

    is_tube = _are_widest(radii[ends], pixel) & chains.radii.any()
    widest_radii = np.maximum(radii[starts], radii[ends])
    is_thick = is_tube & (widest_radii > _THICK_PIXELS * pixel)
    is_thin = is_tube & ~is_thick

    sides = _FINE_SIDES if is_thick.sum() < _FEW_TUBES else _COARSE_SIDES
    trunks = _tubes(points, radii, starts[is_thick], colors[is_thick], sides)
    twigs = _tubes(points, radii, starts[is_thin], colors[is_thin], _THIN_SIDES)
    joint_rows = ends[is_thick]
    joints = _spheres(chains.points[joint_rows], _JOINT_SHARE * radii[joint_rows], colors[is_thick], frame)
    lines = _lines(points, chain_colors.repeat(chains.lengths, axis=0), starts[~is_tube])
    return {
        "trunks": Mesh(trunks, "solid", chains.fog),
        "twigs": Mesh(twigs, "solid", chains.fog),
        "joints": Mesh(joints, "balls", chains.fog),
        "lines": Mesh(lines, "lines", chains.fog, line_width=2 * least_radius / pixel),
    }


def _are_widest(radii: np.ndarray, pixel: float) -> np.ndarray:
    """Mark all segments or, if there are more than TUBES, at most so many that are wider than a pixel."""
    if len(radii) <= TUBES:
        return np.ones(len(radii), bool)
    least = np.partition(radii, -TUBES)[-TUBES]
    return radii > max(least, pixel)


def _tubes(points: np.ndarray, radii: np.ndarray, starts: np.ndarray, colors: np.ndarray, sides: int) -> pv.PolyData:
    """Return a tube from each of the points `starts` to the next."""
    ends = starts + 1
    tube = tube_mesh(points[starts], points[ends], radii[starts], radii[ends], sides)
    mesh = _polydata(tube.vertices, colors.repeat(2 * sides, axis=0), tube.normals)
    mesh.SetPolys(_cells(tube.quads))
    return mesh


def _lines(points: np.ndarray, point_colors: np.ndarray, starts: np.ndarray) -> pv.PolyData:
    mesh = _polydata(points, point_colors)
    mesh.SetLines(_cells(np.column_stack([starts, starts + 1])))
    return mesh


def _triangles(surface: Surface, triangles: np.ndarray, colors: np.ndarray, frame: Frame) -> pv.PolyData:
    """VTK lights a triangle by the side from which its corners run anticlockwise, so that must be its outside."""
    points = frame.place(surface.points)
    normals = frame.turn(surface.normals)
    sample = triangles[:: len(triangles) // 500 + 1]
    a, b, c = points[sample.T]
    runs_clockwise = np.sum(np.cross(b - a, c - a) * normals[sample[:, 0]]) < 0
    mesh = _polydata(points, colors, normals)
    mesh.SetPolys(_cells(triangles[:, ::-1] if runs_clockwise else triangles))
    return mesh


def _solid(surface: Surface, frame: Frame) -> Mesh:
    colors = surface.colors[surface.groups, :3]
    return Mesh(_triangles(surface, surface.triangles, colors, frame), "solid", surface.fog)


def _glass(surface: Surface, frame: Frame) -> Mesh:
    """Triangles go from back to front, in which order they blend truly on any OpenGL."""
    toward = frame.lens.toward
    facing = surface.normals @ toward
    colors = surface.colors[surface.groups]
    opacities = colors[:, 3]

    triangles = surface.triangles
    is_visible = opacities[triangles[:, 0]] > 0
    if not frame.cut and not surface.shows_back:
        is_visible &= facing[triangles].sum(axis=1) > 0
    triangles = triangles[is_visible]
    nearness = surface.points @ toward
    back_to_front = np.argsort(nearness[triangles].sum(axis=1))

    side_on = (1 - np.abs(facing)) ** 2
    colors[:, 3] = np.minimum(opacities + OPAQUE * surface.rim * side_on, OPAQUE)
    mesh = _triangles(surface, triangles[back_to_front], colors, frame)
    return Mesh(mesh, "glass", surface.fog)


def _slice(part: Slice, frame: Frame) -> Mesh:
    mesh = _polydata(frame.place(part.points), None)
    mesh.SetPolys(_cells(np.array([[0, 1, 3, 2]])))
    mesh.GetPointData().SetTCoords(pv.convert_array(np.array([[0, 0], [1, 0], [0, 1], [1, 1]], np.float32)))
    return Mesh(mesh, "slice", texture=part.colors[part.groups])
