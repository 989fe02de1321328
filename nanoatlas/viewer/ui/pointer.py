"""The pointer in the desktop window's views. page/gestures.js gives the browser the same gestures."""

import time
from dataclasses import dataclass, replace

import numpy as np

from nanoatlas.viewer.render.overlays import handles_of
from nanoatlas.viewer.scene.layout import Inset, lens_in, scene_in
from nanoatlas.viewer.scene.marks import Marks, Outline, marks_of
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state.camera import Lens, as_point
from nanoatlas.viewer.state.state import other_view
from nanoatlas.viewer.ui.session import Session

_CLICK_PIXELS = 4  # that a click may wander
_GRIP_PIXELS = 9
_DEGREES_PER_PIXEL = 0.4
_ZOOM_PER_STEP = 0.8
_MOST_STEPS = 12
_HALF_RANGE = (0.02, 1e7)  # micrometres
_SLOW_MOVE_SECONDS = 0.4  # past which the rest of a drag moves only the outline


@dataclass
class _Drag:
    view: str
    mode: str  # "turn", "pan", "move" or "resize"
    lens: Lens
    outline: Outline
    corner: np.ndarray  # of the view in the picture
    start: np.ndarray  # in the view
    has_moved: bool = False


class Pointer:
    """Turns presses, moves, releases and the wheel into changes of the cameras, and into a session's actions."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._model = session.model
        self._drag: _Drag | None = None

    @property
    def is_dragging(self) -> bool:
        """Whether a button is down."""
        return self._drag is not None

    def _view_at(self, x: float, y: float) -> tuple[str, np.ndarray]:
        """Return the view under a pixel of the picture, and that view's top left corner."""
        inset = Inset.of(self._session.size)
        main = self._model.state.main
        if inset.holds(x, y):
            return other_view(main), np.array([inset.left, inset.top])
        return main, np.zeros(2)

    def press(self, x: float, y: float, pan: bool = False, shift: bool = False, control: bool = False) -> None:
        """Begin a drag or a click. `pan` is for any button but the left."""
        view, corner = self._view_at(x, y)
        lens = lens_in(self._model, view, self._session.size)
        marks = marks_of(self._model, view)
        start = np.array([x, y]) - corner
        if pan:
            mode = "pan"
        elif shift or control:
            mode = "move" if shift else "resize"
        else:
            mode = _mode_at(marks, lens, start)
        self._drag = _Drag(view, mode, lens, marks.movable, corner, start)

    def move(self, x: float, y: float) -> None:
        """Continue a drag, if there is one."""
        drag = self._drag
        if not drag:
            return
        here = np.array([x, y]) - drag.corner
        right, down = here - drag.start
        drag.has_moved |= max(abs(right), abs(down)) > _CLICK_PIXELS
        if not drag.has_moved:
            return
        camera = drag.lens.camera
        if drag.mode == "turn":
            turned = camera.turned(-_DEGREES_PER_PIXEL * right, _DEGREES_PER_PIXEL * down)
            self._model.state.set_camera(drag.view, turned)
        elif drag.mode == "pan":
            focus = as_point(drag.lens.focus - drag.lens.step(right, down))
            self._model.state.set_camera(drag.view, replace(camera, focus=focus))
        else:
            self._drag_svoi(drag, here)

    def _drag_svoi(self, drag: _Drag, here: np.ndarray) -> None:
        started = time.perf_counter()
        center = drag.outline.center
        first_span = float(np.linalg.norm(drag.outline.spans[0]))
        if drag.mode == "move":
            center = center + drag.lens.step(*(here - drag.start))
        else:
            middle = drag.lens.project(center)[:2]
            now, before = np.linalg.norm([here - middle, drag.start - middle], axis=1).clip(2)
            first_span *= now / before
        self._session.act("drag", drag.view, *map(str, center), str(first_span))
        scene_in(self._model, "nano", self._session.size)
        if time.perf_counter() - started > _SLOW_MOVE_SECONDS:
            self._model.held = self._model.counted

    def release(self, x: float, y: float) -> None:
        """End a drag, or make a click. A click on the small view swaps the two."""
        self.move(x, y)
        drag = self._drag
        self._drag = None
        self._model.held = None
        if not drag or drag.mode == "pan":
            return
        if drag.has_moved:
            if drag.mode != "turn":
                self._session.act("follow")
        elif drag.view == self._model.state.main:
            self._session.act("click", drag.view, *map(str, drag.start))
        else:
            self._session.act("flip", "main")

    def wheel(self, x: float, y: float, steps: float) -> None:
        """Zoom in by so many steps: on the pointer, or in the macro view on the sVOI. Far enough, swap the views."""
        model = self._model
        view, corner = self._view_at(x, y)
        lens = lens_in(model, view, self._session.size)
        marks = marks_of(model, view)
        home = framing.home_camera(model, view)
        camera = lens.camera
        zoom = _ZOOM_PER_STEP ** np.clip(steps, -_MOST_STEPS, _MOST_STEPS)
        half = float(np.clip(camera.half * zoom, *_HALF_RANGE))

        closest, farthest = marks.zoom_range
        is_past_range = half < closest if steps > 0 else half > farthest
        if view == model.state.main and is_past_range:
            model.state.set_camera(view, home)
            model.state.main = other_view(view)
            return
        pivot = lens.at(x - corner[0], y - corner[1]) if marks.pivot is None else marks.pivot
        if view == "macro" and min(half, camera.half) >= home.half:
            pivot = np.array(home.focus)
        focus = pivot + (lens.focus - pivot) * half / camera.half
        model.state.set_camera(view, replace(camera, focus=as_point(focus), half=half))


def _mode_at(marks: Marks, lens: Lens, pixel: np.ndarray) -> str:
    """Return what a plain drag from this pixel does."""
    if not marks.svoi:
        return "turn"
    handles = handles_of(marks.svoi, lens)
    if np.linalg.norm(pixel - handles.rim) <= _GRIP_PIXELS:
        return "resize"
    if np.linalg.norm(pixel - handles.middle) <= _GRIP_PIXELS * (2 if handles.is_small else 1.2):
        return "move"
    return "turn"
