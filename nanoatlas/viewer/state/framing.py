"""Which way is up in each view, and where its camera must be to show something."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from nanoatlas.spatial.shapes import Box, Region
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.camera import SIDES, Camera, Lens, Size, as_point
from nanoatlas.viewer.state.lit_structures import lit_in_nano, reach_of, skin_of
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import VIEWS

MARGIN = 1.14
LARGE_SHARE = 0.1
"""Tissue that is larger than this share of its atlas can be made out in the macro view."""

BRAIN_WIDE_SHARE = 0.45
"""Tissue that is larger than this share of its atlas is best seen in the macro view."""

SLAB = 0.125
"""With an image, what lies within this share of the picture's half side is drawn over the slice."""

_ROOM_ACROSS = 1.27  # how much wider than high a picture is at least
_INSET_CORNER = (0.64, 0.36)  # where the small view begins, to the right and upwards, in half sides
_TITLE_CORNER = (0.7, 0.74)  # and the title, to the left and upwards
_SHIFTS = list(product((0, 0.1, 0.2), (0, 0.15)))  # to the left and down, away from the small view, in half sides
_LEAST_HALF = 0.5
_LARGEST_FITTED = 1.5  # times the tissue's size, for a structure that the nano view is widened to show
_UPRIGHT_BONUS = 1.5  # A view from above must show so many times more than one from the side to be chosen.
_ATLAS_ANGLES = (-112, 20)  # from the left, and a little from the front and above
_AXES_WITH_UP = {
    "z": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "-z": [[1, 0, 0], [0, -1, 0], [0, 0, -1]],
    "y": [[1, 0, 0], [0, 0, -1], [0, 1, 0]],
    "-y": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
}


@dataclass(frozen=True)
class Cut:
    """The cutting plane. It takes away the side that faces the viewer, or with a `slab` all that lies far from it."""

    point: np.ndarray
    axis: np.ndarray
    slab: float = 0

    def kept_range(self, lens: Lens) -> tuple[float, float]:
        """Return the least and the most distance from the plane, along its axis, at which things are kept."""
        if self.slab:
            return -self.slab * lens.camera.half, self.slab * lens.camera.half
        return (0, np.inf) if self.axis @ lens.toward < 0 else (-np.inf, 0)

    def keeps(self, points: np.ndarray, lens: Lens) -> np.ndarray:
        """Return which of these points are not cut away."""
        least, most = self.kept_range(lens)
        distances = (points - self.point) @ self.axis
        return (distances >= least) & (distances <= most)


def macro_axes_in(model: Model, view: str) -> np.ndarray:
    """Return x, y and z of the macro view's space as directions in a view, in rows. Any stretch is left out."""

    def rotation() -> np.ndarray:
        linear = model.atlas.linear(model.extent.mean(axis=0), model.space(view), model.space("macro"))
        left, _, right = np.linalg.svd(linear)
        return left @ right

    return model.remember(f"{view} rotation", None, rotation, lasting=True)


def axes_of(model: Model, view: str) -> np.ndarray:
    """Return right, front and up in a view's space, as rows. They are anatomical only if the atlas knows them."""
    axes = model.atlas.anatomical_axes
    if axes is None:
        axes = np.array(_AXES_WITH_UP[model.state.up], float)
    return axes @ macro_axes_in(model, view)


def lens_of(model: Model, view: str, size: Size = (1, 1)) -> Lens:
    """Return a view's camera, for a picture of this size."""
    return Lens(model.state.camera(view), axes_of(model, view), size)


def cut_axes(model: Model, view: str) -> np.ndarray:
    """Return what the cutting plane calls x, y and z, as rows: the image's axes, or else the macro view's."""
    if not model.image:
        return macro_axes_in(model, view)
    in_macro = model.image.axes @ macro_axes_in(model, "nano").T
    return in_macro @ macro_axes_in(model, view)


def cut_of(model: Model, view: str) -> Cut | None:
    """Return the cutting plane in a view's space, if it is on."""
    state = model.state
    if state.cut is None:
        return None
    axis = cut_axes(model, view)["xyz".index(state.cut)]
    point = model.center(model.space(view)) + state.cut_offset * axis
    return Cut(point, axis, SLAB if model.image and view == "nano" else 0)


def svoi_spans(model: Model, view: str, solid: shapes.Solid) -> np.ndarray:
    """Return the three vectors from an sVOI's centre to its surface along its own axes, as rows, in a view's space."""
    return (model.stretch(solid, view) * shapes.half_sides(solid)).T


def fitted(model: Model, view: str, points: np.ndarray, margin: float = MARGIN) -> Camera:
    """Return a view's camera, moved and zoomed so that these points are seen, clear of the title and the small view."""
    lens = lens_of(model, view)
    seen = lens.basis @ points.T
    middle = (seen.min(axis=1) + seen.max(axis=1)) / 2
    right, down, _ = seen - middle[:, None]
    halves = {shift: _half_to_hold(right, -down, margin, shift) for shift in _SHIFTS}
    leftwards, downwards = min(halves, key=halves.__getitem__)
    half = halves[leftwards, downwards]
    middle += half * np.array([leftwards, -downwards, 0])
    return replace(lens.camera, focus=as_point(middle @ lens.basis), half=half)


def _half_to_hold(right: np.ndarray, up: np.ndarray, margin: float, shift: tuple[float, float]) -> float:
    """Return the least half side for points around the middle, once they are moved to the left and down."""
    leftwards, downwards = shift
    within_sides = margin * right.max() / (_ROOM_ACROSS - leftwards)
    within_height = margin * up.max() / (1 - downwards)

    # Each point must lie either beside a corner or below it.
    inset_right, inset_up = _INSET_CORNER
    title_left, title_up = _TITLE_CORNER
    clear_of_inset = np.minimum(right / (inset_right + leftwards), up / (inset_up + downwards))
    clear_of_title = np.minimum(-right / (title_left - leftwards), up / (title_up + downwards))
    return float(max(within_sides, within_height, clear_of_inset.max(), clear_of_title.max(), _LEAST_HALF))


def macro_corners(model: Model) -> np.ndarray:
    """Return the lowest and the highest corner of the atlas, or without one of the tissue."""
    return model.atlas.corners if model.atlas else model.extent


def tissue_share(model: Model) -> float:
    """Return the tissue's size as a share of the macro view's, by the diagonals of their boxes."""
    corners = model.atlas.convert(shapes.corners_of(*model.extent), "specimen", model.space("macro"))
    tissue = np.linalg.norm(np.ptp(corners, axis=0))
    whole = np.linalg.norm(np.ptp(macro_corners(model), axis=0))
    return float(tissue / whole) if whole else 1.0


def home_camera(model: Model, view: str) -> Camera:
    """Return a view's camera as it is at first: on the whole atlas, on the whole neurons, or on the sVOI."""
    if view == "macro":
        return fitted(model, view, model.atlas.sample if model.atlas else shapes.corners_of(*model.extent))
    whole = model.remember("whole points", model.state.neurons, lambda: model.whole.points())
    return _camera_on_tissue(model, whole) if len(whole) else camera_on_svoi(model)


def _camera_on_tissue(model: Model, points: np.ndarray) -> Camera:
    """Fit the nano view to some tissue and, in a view of all of it, to the structures of about its size."""
    clouds = [points]
    largest = _LARGEST_FITTED * reach_of(points)
    for name in lit_in_nano(model) if model.holds_all else ():
        structure = model.atlas.convert(skin_of(model, name).points, "atlas", "specimen")
        if reach_of(structure) < largest:
            clouds.append(structure)
    return fitted(model, "nano", np.concatenate(clouds))


def camera_on_svoi(model: Model) -> Camera:
    """Return the nano camera that shows the sVOI or, where the tissue is only a part of that, the tissue."""
    solid = model.solid
    if isinstance(model.state.svoi, Region) or (model.holds_all and isinstance(solid, Box)):
        tissue = model.remember("content points", model.counted, lambda: model.content.points())
        if len(tissue):
            return _camera_on_tissue(model, tissue)
    if isinstance(solid, Box):
        corners = model.atlas.convert(shapes.corners_of(solid.low, solid.high), solid.space, "specimen")
        return fitted(model, "nano", corners)
    return replace(model.state.nano, focus=as_point(model.center("specimen")), half=MARGIN * model.reach("nano"))


def follow(model: Model, always: bool = False) -> None:
    """Bring the nano view to the sVOI. A view of whole neurons stays as it is, while the sVOI is in sight."""
    seen = lens_of(model, "nano").project(model.center("specimen"))
    is_in_sight = np.abs(seen[:2] - 0.5).max() <= 0.5
    if always or not model.state.neurons or not is_in_sight:
        model.state.nano = camera_on_svoi(model)


def look_from(model: Model, azimuth: float, elevation: float) -> None:
    """Turn both views to these angles."""
    for view in VIEWS:
        model.state.set_camera(view, replace(model.state.camera(view), azimuth=azimuth, elevation=elevation))


def reset_cameras(model: Model) -> None:
    """Put both cameras where they are at first."""
    look_from(model, *_first_angles(model))
    for view in VIEWS:
        model.state.set_camera(view, home_camera(model, view))


def first_up(model: Model) -> str:
    """Return the axis that points up at first, where the anatomical directions are unknown.

    Microscopes count rows and sections downwards. So up is against y, or against z in what is flat along y.
    """
    if model.snapshot.synthetic:
        return "z"
    x, y, z = np.ptp(macro_corners(model), axis=0)
    is_flat_along_y = x * z > _UPRIGHT_BONUS * y * max(x, z)
    return "-z" if is_flat_along_y and not model.image else "-y"


def _first_angles(model: Model) -> tuple[float, float]:
    """Face the image's slice; or the side of a brain; or else the side from which most of the tissue is seen."""
    cut = cut_of(model, "nano")
    if model.image and cut:
        nano_axes = axes_of(model, "nano")
        return min(SIDES.values(), key=lambda angles: _directions(angles, nano_axes)[2] @ cut.axis)
    if model.atlas.anatomical_axes is not None:
        return _ATLAS_ANGLES
    axes = axes_of(model, "macro")
    sides = np.ptp(macro_corners(model), axis=0)

    def area(angles: tuple[float, float]) -> float:
        width, height, _ = np.abs(_directions(angles, axes)) @ sides
        _, elevation = angles
        bonus = 1 if elevation else _UPRIGHT_BONUS
        return bonus * width * height + 1e-6 * width**2  # Of two equal views, the wider is better.

    return max([SIDES["back"], SIDES["left"], SIDES["top"], (90, 90)], key=area)


def _directions(angles: tuple[float, float], axes: np.ndarray) -> np.ndarray:
    return Camera((0, 0, 0), 1, *angles).directions @ axes
