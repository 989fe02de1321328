"""The desktop window: it shows the server's pictures beside the painted panel, and passes events to the session."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyvista as pv
import vtkmodules.vtkRenderingUI  # noqa: F401  (registers the platform's interactor)
from PIL import Image
from vtkmodules.vtkInteractionStyle import vtkInteractorStyleUser
from vtkmodules.vtkRenderingCore import (
    vtkActor2D,
    vtkImageMapper,
    vtkRenderer,
    vtkRenderWindow,
    vtkRenderWindowInteractor,
)

from nanoatlas.viewer.render.screen import FINE
from nanoatlas.viewer.state import actions
from nanoatlas.viewer.state.camera import Size
from nanoatlas.viewer.ui import painted
from nanoatlas.viewer.ui.panel import panel
from nanoatlas.viewer.ui.pictures import beside, live_frame
from nanoatlas.viewer.ui.pointer import Pointer
from nanoatlas.viewer.ui.session import Session
from nanoatlas.viewer.ui.widgets import Widget

_BROWSER_NAMES = {
    "Prior": "PageUp",
    "Next": "PageDown",
    "Escape": "Escape",
    "KP_Enter": "Return",
    "Left": "ArrowLeft",
    "Right": "ArrowRight",
    "Up": "ArrowUp",
    "Down": "ArrowDown",
}
_TICK_MS = 15
_REST_SECONDS = 0.4  # of stillness, after which the picture is drawn finely
_SLOW_FRAME_SECONDS = 0.5  # past which it is not
_SCROLL_PIXELS = 60


class Window:
    """A window of this size, the panel included."""

    def __init__(self, session: Session, size: Size) -> None:
        self._session = session
        self._pointer = Pointer(session)
        self._placed: list[painted.Placed] = []
        self._scroll = 0.0
        self._typing: Widget | None = None
        self._replaces_text = False  # The first key replaces a field's text, as it would replace selected text.
        self._events: list[partial] = []
        self._shown_size: Size = (0, 0)
        self._refine_at = np.inf
        self._failure: BaseException | None = None

        self._mapper = vtkImageMapper(color_window=255, color_level=127.5)
        renderer = vtkRenderer()
        renderer.AddViewProp(vtkActor2D(mapper=self._mapper))
        self._window = vtkRenderWindow(multi_samples=0, size=size, window_name=f"nanoatlas: {session.model.name}")
        self._window.AddRenderer(renderer)
        style = vtkInteractorStyleUser()
        self._input: Any = vtkRenderWindowInteractor(render_window=self._window, interactor_style=style)

    def run(self) -> None:
        """Show the window until it is closed."""
        self._listen()
        self._show(is_fine=False)
        self._input.Initialize()
        self._input.AddObserver("TimerEvent", self._guarded(self._tick))
        self._input.CreateRepeatingTimer(_TICK_MS)
        self._input.Start()
        self._window.Finalize()
        if self._failure:
            raise self._failure

    def _listen(self) -> None:
        style = self._input.GetInteractorStyle()
        handlers: dict[str, Callable[[], None]] = {
            "MouseMoveEvent": partial(self._queue_at_pointer, self._pointer.move),
            "MouseWheelForwardEvent": partial(self._queue_at_pointer, self._wheel, 1),
            "MouseWheelBackwardEvent": partial(self._queue_at_pointer, self._wheel, -1),
            "KeyPressEvent": self._queue_key,
            "CharEvent": lambda: None,  # or VTK would act on keys too
        }
        for button in ("Left", "Middle", "Right"):
            press = partial(self._queue_press, button != "Left")
            handlers[f"{button}ButtonPressEvent"] = press
            handlers[f"{button}ButtonReleaseEvent"] = partial(self._queue_at_pointer, self._pointer.release)
            self._input.AddObserver(f"{button}ButtonDoubleClickEvent", self._guarded(press))
        for event, handler in handlers.items():
            style.AddObserver(event, self._guarded(handler))

    def _guarded(self, handler: Callable[[], None]) -> Callable[..., None]:
        """VTK would print an exception, Ctrl+C included, and carry on."""

        def call(*_: Any) -> None:
            try:
                handler()
            except BaseException as error:
                self._failure = error
                self._input.TerminateApp()

        return call

    # Events wait for the next tick, where a run of moves counts as its last, so a slow frame builds no backlog.

    def _queue_at_pointer(self, handler: Callable[..., None], *arguments: Any) -> None:
        x, from_bottom = self._input.GetEventPosition()
        y = self._window.GetSize()[1] - 1 - from_bottom
        if self._events and self._events[-1].func == handler == self._pointer.move:
            self._events.pop()
        self._events.append(partial(handler, x, y, *arguments))

    def _queue_press(self, pan: bool) -> None:
        self._queue_at_pointer(self._press, pan, bool(self._input.GetShiftKey()), bool(self._input.GetControlKey()))

    def _queue_key(self) -> None:
        name = self._input.GetKeySym() or ""
        letter = self._input.GetKeyCode() or ""
        key = _BROWSER_NAMES.get(name, letter if letter and letter.isprintable() else name)
        if not self._input.GetControlKey():
            self._events.append(partial(self._key, key))

    def _tick(self) -> None:
        events = self._events
        self._events = []
        has_changed = tuple(self._window.GetSize()) != self._shown_size
        for event in events:
            has_changed |= event.func != self._pointer.move or self._pointer.is_dragging
            event()
        can_refine = not self._pointer.is_dragging and self._session.screen.seconds < _SLOW_FRAME_SECONDS
        if has_changed or (can_refine and time.monotonic() > self._refine_at):
            self._show(is_fine=not has_changed)
            self._window.Render()

    def _show(self, is_fine: bool) -> None:
        session = self._session
        width, height = self._window.GetSize()
        session.resize(width - painted.WIDTH, height)
        scale = FINE if is_fine else 1
        views = live_frame(session.screen, session.size, scale).reduce(scale)
        image = beside(views, self._panel()).transpose(Image.Transpose.FLIP_TOP_BOTTOM)
        grid = pv.ImageData(dimensions=(*image.size, 1))
        grid.GetPointData().SetScalars(pv.convert_array(np.array(image).reshape(-1, 3)))
        self._mapper.SetInputData(grid)
        self._shown_size = (width, height)
        self._refine_at = np.inf if is_fine else time.monotonic() + _REST_SECONDS

    def _panel(self) -> Image.Image:
        session = self._session
        height = session.size[1]
        rows = panel(session.model)
        most_scroll = max(painted.lay_out(rows)[-1].bottom + painted.PADDING - height, 0)
        if self._scroll > 0 and self._scroll >= most_scroll:
            actions.more(session.model)
        self._scroll = min(max(self._scroll, 0), most_scroll)
        self._placed = painted.lay_out(rows, self._scroll)
        return painted.paint(self._placed, session.screen.theme, height, FINE, self._typing).reduce(FINE)

    def _press(self, x: int, y: int, pan: bool, shift: bool, control: bool) -> None:
        self._typing = None
        x_in_panel = x - self._session.size[0]
        if x_in_panel < 0:
            self._pointer.press(x, y, pan, shift, control)
        for place in self._placed:
            if not place.widget.action or not place.holds(x_in_panel, y):
                continue
            if place.widget.kind in ("field", "search"):
                self._typing = place.widget
                self._replaces_text = True
            else:
                self._session.act(*place.widget.action)

    def _wheel(self, x: int, y: int, steps: int) -> None:
        if x < self._session.size[0]:
            self._pointer.wheel(x, y, steps)
        else:
            self._scroll -= _SCROLL_PIXELS * steps

    def _key(self, key: str) -> None:
        if self._typing:
            self._type(self._typing, key)
        elif key == "q":
            self._input.TerminateApp()
        else:
            self._session.key(key)

    def _type(self, field: Widget, key: str) -> None:
        text = field.text
        if key == "BackSpace":
            text = text[:-1]
        elif len(key) == 1:
            text = key if self._replaces_text else text + key
        if text != field.text or len(key) == 1:
            self._replaces_text = False
        self._typing = None if key in ("Return", "Escape") else replace(field, text=text)
        if key == "Return" or field.kind == "search":
            self._session.act(*field.action, text)
