"""What is drawn over a view: the sVOI and its handles, selections, the ruler, the scale bar and orientation marks."""

from typing import NamedTuple

import numpy as np

from nanoatlas.spatial.shapes import Ball, Region
from nanoatlas.viewer.render.camera import Lens
from nanoatlas.viewer.render.canvas import Canvas
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import box_edges, pretty

_LEAST = 15  # pixels of radius, however small the sVOI
_ROUTE_SEGMENTS = 1500


class Handles(NamedTuple):
    middle: np.ndarray
    rim: np.ndarray
    small: bool  # so it is shown by a ring


def _seen(model: Model, view: str, lens: Lens, points: np.ndarray, space: str = "specimen") -> np.ndarray:
    return lens.project(model.spaces.convert(points, space, model.space[view]))[..., :2]


def _outline(model: Model, view: str, lens: Lens) -> np.ndarray:
    """Polylines, in pixels."""
    solid = model.solid
    if not isinstance(solid, Ball):
        return _seen(model, view, lens, box_edges(solid.low, solid.high), solid.space)
    flat = lens.basis[:2] @ model.stretch(view) * solid.radius / lens.pixel
    turn = np.linspace(0, 2 * np.pi, 181)
    ring = np.column_stack([np.cos(turn), np.sin(turn)]) @ np.linalg.cholesky(flat @ flat.T).T
    return (_seen(model, view, lens, np.array(solid.center), solid.space) + ring)[None]


def handles(model: Model, view: str, lens: Lens) -> Handles | None:
    if isinstance(model.state.svoi, Region):
        return None
    middle, corners = lens.project(model.center(model.space[view]))[:2], _outline(model, view, lens).reshape(-1, 2)
    rim = corners[np.argmax(corners @ [1, 0.8])]
    small = bool(np.linalg.norm(rim - middle) < _LEAST)
    return Handles(middle, middle + _LEAST * np.array([0.78, 0.625]) if small else rim, small)


def draw_svoi(canvas: Canvas, model: Model, view: str, lens: Lens, grips: bool) -> None:
    if not (grip := handles(model, view, lens)):
        return
    accent, (x, y) = model.theme.accent, grip.middle
    if grip.small:
        for radius, color in ((_LEAST + 1.2, model.theme.ground), (_LEAST - 1.2, model.theme.ground), (_LEAST, accent)):
            canvas.disc(x, y, radius, None, color)
        canvas.box((x - 21, y - _LEAST - 18, x + 21, y - _LEAST - 2), model.theme.ground, opacity=0.8, corner=4)
        canvas.text(x, y - _LEAST - 10, "sVOI", accent, 12, True, 0.5)
    else:
        for line in _outline(model, view, lens):
            canvas.line(line, accent, 1.2, 0.9 if view == "macro" else 0.6)
    if grips:
        canvas.disc(grip.rim[0], grip.rim[1], 4.5, model.theme.ground, accent)
    if grips and not grip.small:
        canvas.disc(x, y, 7, model.theme.ground, accent)
        canvas.disc(x, y, 2.5, accent)


def draw_specimen(canvas: Canvas, model: Model, lens: Lens, named: bool) -> None:
    edges = _seen(model, "macro", lens, box_edges(*model.extent))
    for edge in edges:
        canvas.line(edge, model.theme.ink, 0.8, 0.6)
    if named:
        corners = edges.reshape(-1, 2)
        _tag(canvas, model, corners[:, 0].max() + 22, corners[:, 1].mean(), "specimen")


def draw_trace(canvas: Canvas, model: Model, lens: Lens) -> None:
    """Over the macro view, where glass would dim it. Steps within one pixel are left out."""
    cable, paint = model.trace.content.cable, model.paint("macro")
    ends = np.stack([_seen(model, "macro", lens, cable[end] / 1000) for end in ("starts", "ends")], axis=1)
    for grain in 0.5 * 2.0 ** np.arange(8):
        cells = np.rint(ends / grain)
        rows = np.flatnonzero((cells[:, 0] != cells[:, 1]).any(axis=1))
        if len(rows) <= 8 * _ROUTE_SEGMENTS:
            break
    for line, color in zip(
        cells[rows] * grain, paint(cable["neuron"][rows], cable["type"][rows]).tolist(), strict=True
    ):
        canvas.line(line, tuple(color), 1.8)


def draw_pointed(canvas: Canvas, model: Model, view: str, lens: Lens, named: bool) -> None:
    """The selected spot, and the ruler."""
    theme, selection = model.theme, model.state.selection
    if selection and (spot := model.spot) is not None:
        x, y = _seen(model, view, lens, spot)
        canvas.disc(x, y, 9, None, theme.ink)
        if named:
            name = {"synapse": " \N{RIGHTWARDS ARROW} ".join(selection[1:3])}.get(selection[0], selection[1])
            _tag(canvas, model, x + 14, y - 14, name)
    if model.state.ruler:
        points = model.spaces.convert(model.state.ruler, "specimen", model.space[view])
        ends = lens.project(points)[:, :2]
        for x, y in ends:
            canvas.disc(x, y, 3.5, theme.ink, theme.ground)
        if len(ends) == 2 and named:
            canvas.line(ends, theme.ink, 1.6)
            x, y = ends.mean(axis=0) + 10
            _tag(canvas, model, x, y, pretty(float(np.linalg.norm(points[1] - points[0]))))


def _tag(canvas: Canvas, model: Model, x: float, y: float, text: str) -> None:
    if abs(x) + abs(y) < canvas.width + canvas.height:
        width = canvas.text(x + 6, y, text, model.theme.ink, room=320)
        canvas.box((x, y - 11, x + width + 11, y + 11), model.theme.card, model.theme.rule)
        canvas.text(x + 6, y, text, model.theme.ink, room=320)


def bar_length(most: float) -> float:
    """The longest of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(most))
    return float(max(step * power for step in (1, 2, 5) if step * power <= most * (1 + 1e-9)))


def draw_scale(canvas: Canvas, model: Model, lens: Lens, large: bool) -> None:
    length = bar_length(lens.pixel * (170 if large else 70))
    right, y = canvas.width - (28 if large else 10), canvas.height - (42 if large else 10)
    left = right - length / lens.pixel
    canvas.line([(left, y), (right, y)], model.theme.ink, 4 if large else 2)
    canvas.text(
        (left + right) / 2, y - (16 if large else 11), pretty(length), model.theme.ink, 15 if large else 11, align=0.5
    )


def draw_orientation(canvas: Canvas, model: Model, lens: Lens, large: bool) -> None:
    """Anatomical axes point to whichever of their ends is nearer."""
    arm, middle = (32, np.array([62, canvas.height - 78])) if large else (14, np.array([28, canvas.height - 27]))
    for axis, names in zip(lens.axes, ("RL", "AP", "SI") if model.atlases else "xyz", strict=True):
        seen = lens.basis @ axis
        flip = len(names) == 2 and seen[2] < -1e-6 and names != "SI"
        step = seen[:2] * (-1 if flip else 1)
        if (length := np.linalg.norm(step)) > 0.15:
            canvas.line([middle, middle + arm * step], model.theme.muted, 1.5 if large else 1)
            x, y = middle + step * (arm + (11 if large else 7) / length)
            canvas.text(x, y, names[int(flip)], model.theme.ink, 13 if large else 10, large, 0.5)
    canvas.disc(middle[0], middle[1], 2, model.theme.muted)
