"""From pointer, keys and buttons to the state. The window and the browser only pass their events on to this."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
from PIL import Image

from nanoatlas.core.errors import InputError, InputWarning, UsageError
from nanoatlas.spatial.shapes import Ball, Box
from nanoatlas.viewer.render.camera import STANDARD, Lens, Size, point
from nanoatlas.viewer.render.overlays import handles
from nanoatlas.viewer.render.picking import pick_macro, pick_nano
from nanoatlas.viewer.render.screen import Screen, inset_box, lens_of, other
from nanoatlas.viewer.state import actions, edits
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.ui import saving

BINDINGS: dict[str, tuple[str, ...]] = {
    "ArrowLeft": ("nudge", "-1", "0", "0"),
    "ArrowRight": ("nudge", "1", "0", "0"),
    "ArrowUp": ("nudge", "0", "-1", "0"),
    "ArrowDown": ("nudge", "0", "1", "0"),
    "PageUp": ("nudge", "0", "0", "-1"),
    "PageDown": ("nudge", "0", "0", "1"),
    "Escape": ("select",),
    "+": ("resize", "1.25"),
    "=": ("resize", "1.25"),
    "-": ("resize", "0.8"),
    "[": ("slide", "-1"),
    "]": ("slide", "1"),
    "0": ("reset",),
    **{str(digit): ("look", side) for digit, side in enumerate(STANDARD, 1)},
    **{name[0]: (name,) for name in ("go", "fit", "ruler", "undo")},
    "b": ("shape",),
    **{
        key: ("flip", name)
        for key, name in zip("mclpxh", ("main", "color", "theme", "partners", "cut", "keys"), strict=True)
    },
    **{key: ("save", what) for key, what in zip("stje", ("picture", "turntable", "scene", "list"), strict=True)},
}
_CLICK = 4  # pixels that a click may wander
_GRIP = 9
_SLOW_MOVE = 0.4  # seconds, past which a drag moves only the outline
_SLOW_FRAME = 0.5  # seconds, past which a resting picture is not refined


@dataclass
class Drag:
    view: str
    mode: str  # "turn", "pan", "move" or "resize"
    lens: Lens
    solid: Ball | Box
    start: np.ndarray
    corner: np.ndarray  # of the view in the picture
    moved: bool = False


class Session:
    def __init__(self, screen: Screen, folder: Path) -> None:
        """Saved files go into `folder`, and are listed in `saved`."""
        self.screen, self.model, self.folder, self.saved = screen, screen.model, folder, list[Path]()
        self.size: Size = (1040, 860)
        self._drag: Drag | None = None

    def resize(self, width: float, height: float) -> None:
        self.size = int(min(max(width, saving.SMALLEST[0]), 3800)), int(min(max(height, saving.SMALLEST[1]), 3800))

    def frame(self, fine: bool = False) -> Image.Image:
        return self.screen.frame(self.size, 1 + fine, live=True)

    @property
    def dragging(self) -> bool:
        return self._drag is not None

    @property
    def can_refine(self) -> bool:
        return not self.dragging and self.screen.seconds < _SLOW_FRAME

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """A refusal leaves the state as it was, and says why."""
        model, before = self.model, replace(self.model.state)
        model.message = ""
        try:
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always", InputWarning)
                yield
            model.check()
            model.message += "".join(f" {each.message}" for each in said if each.category is InputWarning)
        except (InputError, UsageError, OSError) as error:
            model.state, model.message = before, str(error)
            model.drop_stale_selection()

    def act(self, name: str, *arguments: str) -> None:
        with self._attempt():
            if name == "save":
                self._save(*arguments)
            else:
                actions.ACTIONS[name](self.model, *arguments)

    def _save(self, what: str) -> None:
        stem = self.model.state.listed if what == "list" else what
        suffix = {"picture": "png", "turntable": "gif", "scene": "json", "list": "csv"}[what]
        path = next(p for n in count(1) if not (p := self.folder / f"nanoatlas-{stem}-{n}.{suffix}").exists())
        if what == "picture":
            grown = max(1000 / self.size[1], 1)
            saving.save_picture(
                self.screen, path, (min(round(grown * self.size[0]), 4000), round(grown * self.size[1]))
            )
        elif what == "turntable":
            saving.save_turntable(self.screen, path, (800, 600))
        else:
            (saving.save_scene if what == "scene" else saving.save_list)(self.model, path)
        self.saved.append(path)
        self.model.message = f"Saved {path.name}"

    def key(self, key: str) -> None:
        if key in BINDINGS:
            self.act(*BINDINGS[key])

    def _view_at(self, x: float, y: float) -> tuple[str, np.ndarray]:
        left, top, width, height = inset_box(self.size)
        if 0 <= x - left < width and 0 <= y - top < height:
            return other(self.model.state.main), np.array([left, top])
        return self.model.state.main, np.zeros(2)

    def press(self, x: float, y: float, pan: bool = False, shift: bool = False, control: bool = False) -> None:
        view, corner = self._view_at(x, y)
        lens, start = lens_of(self.model, view, self.size), np.array([x, y]) - corner
        mode = "pan" if pan else "move" if shift else "resize" if control else "turn"
        if mode == "turn" and (grip := handles(self.model, view, lens)):
            if np.linalg.norm(start - grip.rim) <= _GRIP:
                mode = "resize"
            elif np.linalg.norm(start - grip.middle) <= _GRIP * (2 if grip.small else 1.2):
                mode = "move"
        self._drag = Drag(view, mode, lens, actions.movable(self.model), start, corner)

    def move(self, x: float, y: float) -> None:
        if not (drag := self._drag):
            return
        model, here = self.model, np.array([x, y]) - drag.corner
        right, down = here - drag.start
        drag.moved |= max(abs(right), abs(down)) > _CLICK
        if not drag.moved:
            return
        if drag.mode == "turn":
            setattr(model.state, drag.view, drag.lens.camera.turned(-0.4 * right, 0.4 * down))
        elif drag.mode == "pan":
            focus = point(drag.lens.focus - drag.lens.step(right, down))
            setattr(model.state, drag.view, replace(drag.lens.camera, focus=focus))
        else:
            self._drag_svoi(drag, here)

    def _drag_svoi(self, drag: Drag, here: np.ndarray) -> None:
        model, solid, space, started = self.model, drag.solid, self.model.space[drag.view], time.perf_counter()
        center = model.spaces.convert(solid.center, solid.space, space)
        if drag.mode == "move":
            target = model.spaces.convert(center + drag.lens.step(*(here - drag.start)), space, solid.space)
            moved = shapes.changed(solid, target)
        else:
            now, then = (max(float(np.linalg.norm(at - drag.lens.project(center)[:2])), 2) for at in (here, drag.start))
            moved = shapes.changed(solid, factor=now / then)
        with self._attempt():
            model.state.svoi, model.state.page = moved, 0
            if drag.view == "macro" and not model.held:  # the view that is dragged in must hold still
                model.follow()
            self.screen.prepare(self.size)
        if time.perf_counter() - started > _SLOW_MOVE:
            model.held = model.counted

    def release(self, x: float, y: float) -> None:
        self.move(x, y)
        drag, self._drag, self.model.held = self._drag, None, None
        if not drag:
            return
        with self._attempt():
            if not drag.moved and drag.mode != "pan":
                self._click(drag)
            elif drag.mode in ("move", "resize"):
                self.model.follow()

    def _click(self, drag: Drag) -> None:
        model, state = self.model, self.model.state
        if drag.view != state.main:
            state.main = drag.view
            return
        hit = (pick_nano if drag.view == "nano" else pick_macro)(model, drag.lens, *drag.start)
        free = model.spaces.convert(drag.lens.at(*drag.start), model.space[drag.view], "specimen")
        if model.pending == "move":
            depth = (model.spot - free) @ drag.lens.toward  # in empty space, it stays at its own depth
            edits.move(model, shapes.position_text(hit.point if hit else free + depth * drag.lens.toward))
        elif model.pending == "merge":
            if not hit or hit.selection[0] not in ("neuron", "terminal"):
                raise UsageError("click the cable or the soma of the neuron to merge")
            edits.merge(model, hit.selection[1])
        elif state.measuring:
            state.ruler = (*state.ruler[: len(state.ruler) % 2], point(hit.point if hit else free))
        else:
            actions.select(model, *(hit.selection if hit else ()))
            model.clicked = hit.point if hit else None

    def wheel(self, x: float, y: float, steps: float) -> None:
        """Positive steps zoom in: on the pointer in the nano view, and on the sVOI in the macro view."""
        model, state, (view, corner) = self.model, self.model.state, self._view_at(x, y)
        lens, (home, whole) = lens_of(model, view, self.size), model.macro_home()
        half = float(np.clip(lens.camera.half * 0.8 ** np.clip(steps, -12, 12), 0.02, 1e7))
        factor = half / lens.camera.half
        pivot = lens.at(*(np.array([x, y]) - corner)) if view == "nano" else model.center(model.space[view])
        pivot = home if view == "macro" and min(half, lens.camera.half) >= whole else pivot
        setattr(state, view, replace(lens.camera, focus=point(pivot + (lens.focus - pivot) * factor), half=half))
        closest = max(min(2 * model.reach("macro"), whole / 2), whole / 16 * bool(model.atlases))
        if view == state.main == "macro" and steps > 0 and half < closest:
            state.main, state.macro = "nano", replace(state.macro, focus=point(home), half=whole)
            model.follow()
        elif view == state.main == "nano" and steps < 0 and half > 6 * model.reach("nano") and not model.trace.roles:
            state.main = "macro"
            model.follow()
