"""The desktop window: it shows the session's pictures beside the painted panel, and passes events back."""

import time
from collections.abc import Callable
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

from nanoatlas.viewer.ui import painted
from nanoatlas.viewer.ui.panel import panel
from nanoatlas.viewer.ui.saving import beside
from nanoatlas.viewer.ui.session import Session
from nanoatlas.viewer.ui.widgets import Cell

_NAMES = {"Prior": "PageUp", "Next": "PageDown", "Escape": "Escape", "KP_Enter": "Return"} | {
    side: f"Arrow{side}" for side in ("Left", "Right", "Up", "Down")
}
_TICK_MS, _REST = 15, 0.4


class Window:
    def __init__(self, session: Session, size: tuple[int, int]) -> None:
        self._session, self._placed, self._scroll = session, painted.Placed(), 0.0
        self._typing: Cell | None = None
        self._fresh = False  # the field's text is replaced by the first key, as selected text would be
        self._queue: list[tuple[Callable[..., None], tuple]] = []
        self._shown: tuple[tuple[int, int], float] = ((0, 0), 0)  # the last picture's size, and when to refine it
        self._mapper, self._window = vtkImageMapper(color_window=255, color_level=127.5), vtkRenderWindow()
        self._window.AddRenderer(renderer := vtkRenderer())
        renderer.AddViewProp(vtkActor2D(mapper=self._mapper))
        self._window.SetMultiSamples(0)
        self._window.SetSize(*size)
        self._window.SetWindowName(f"nanoatlas: {session.model.name}")
        self._input: Any = vtkRenderWindowInteractor(
            render_window=self._window, interactor_style=vtkInteractorStyleUser()
        )
        self._failure: BaseException | None = None

    def run(self) -> None:
        """Returns when the window is closed."""
        style, session = self._input.GetInteractorStyle(), self._session
        handlers: dict[str, Callable[[], None]] = {
            "MouseMoveEvent": lambda: self._later(session.move, *self._pointer()),
            "MouseWheelForwardEvent": lambda: self._later(self._wheel, *self._pointer(), 1),
            "MouseWheelBackwardEvent": lambda: self._later(self._wheel, *self._pointer(), -1),
            "KeyPressEvent": self._on_key,
            "CharEvent": lambda: None,
        }
        for button in ("Left", "Middle", "Right"):
            for press in ("Press", "DoubleClick"):
                handlers[f"{button}Button{press}Event"] = lambda pan=button != "Left": self._on_press(pan)  # type: ignore[misc]
            handlers[f"{button}ButtonReleaseEvent"] = lambda: self._later(session.release, *self._pointer())
        for event, handler in handlers.items():
            (self._input if "DoubleClick" in event else style).AddObserver(event, self._guarded(handler))
        self._show(False, self._window.GetSize())
        self._input.Initialize()
        self._input.AddObserver("TimerEvent", self._guarded(self._tick))
        self._input.CreateRepeatingTimer(_TICK_MS)
        self._input.Start()
        self._window.Finalize()
        if self._failure:
            raise self._failure

    def _guarded(self, handler: Callable[[], None]) -> Callable[..., None]:
        """VTK would print an exception, Ctrl+C included, and carry on."""

        def call(*_: Any) -> None:
            try:
                handler()
            except BaseException as error:
                self._failure = error
                self._input.TerminateApp()

        return call

    def _pointer(self) -> tuple[int, int]:
        x, y = self._input.GetEventPosition()
        return x, self._window.GetSize()[1] - 1 - y

    def _later(self, handler: Callable[..., None], *arguments: Any) -> None:
        """Events wait for the next tick, where a run of moves counts as its last: a slow frame builds no backlog."""
        if handler == self._session.move and self._queue and self._queue[-1][0] == handler:
            self._queue.pop()
        self._queue.append((handler, arguments))

    def _on_press(self, pan: bool) -> None:
        self._later(
            self._press, *self._pointer(), pan, bool(self._input.GetShiftKey()), bool(self._input.GetControlKey())
        )

    def _on_key(self) -> None:
        name, code = self._input.GetKeySym() or "", self._input.GetKeyCode() or ""
        if not self._input.GetControlKey():
            self._later(self._key, _NAMES.get(name, code if code.isprintable() and code else name))

    def _tick(self) -> None:
        session, (size, refine_at), now = self._session, self._shown, tuple(self._window.GetSize())
        events, self._queue = self._queue, []
        changed = now != size or any(handler != session.move or session.dragging for handler, _ in events)
        for handler, arguments in events:
            handler(*arguments)
        if changed or (time.monotonic() > refine_at and session.can_refine):
            self._show(not changed, self._window.GetSize())
            self._window.Render()

    def _show(self, fine: bool, size: tuple[int, int]) -> None:
        session = self._session
        session.resize(size[0] - painted.WIDTH, size[1])
        rows, frame = panel(session.model), session.frame(fine)
        self._scroll = min(max(self._scroll, 0), max(painted.lay_out(rows)[-1][0][3] + 14 - size[1], 0))
        self._placed = painted.lay_out(rows, self._scroll)
        side = painted.paint(self._placed, session.model.theme, session.size[1], 2, self._typing).reduce(2)
        image = beside(frame.reduce(1 + fine), side).transpose(Image.Transpose.FLIP_TOP_BOTTOM)
        grid = pv.ImageData(dimensions=(*image.size, 1))
        grid.GetPointData().SetScalars(pv.convert_array(np.array(image).reshape(-1, 3)))
        self._mapper.SetInputData(grid)
        self._shown = (size[0], size[1]), np.inf if fine else time.monotonic() + _REST

    def _press(self, x: int, y: int, pan: bool, shift: bool, control: bool) -> None:
        self._typing, across = None, x - self._session.size[0]
        if across < 0:
            self._session.press(x, y, pan, shift, control)
        for (left, top, right, bottom), cell in self._placed:
            if cell.action and left <= across < right and top <= y < bottom:
                if cell.kind in ("field", "search"):
                    self._typing, self._fresh = cell, True
                else:
                    self._session.act(*cell.action)

    def _wheel(self, x: int, y: int, steps: int) -> None:
        if x < self._session.size[0]:
            self._session.wheel(x, y, steps)
        else:
            self._scroll -= 60 * steps

    def _key(self, key: str) -> None:
        if (field := self._typing) is None:
            if key == "q":
                self._input.TerminateApp()
            else:
                self._session.key(key)
            return
        if len(key) == 1 or key == "BackSpace":
            text = field.text[:-1] if key == "BackSpace" else field.text * (not self._fresh) + key
            self._typing, self._fresh = (field := field._replace(text=text)), False
        if key == "Return" or field.kind == "search":
            self._session.act(*field.action, field.text)
        if key in ("Return", "Escape"):
            self._typing = None
        return None
