"""Where every front end's events arrive: an action by name, a key, or a click in a view."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nanoatlas.core.errors import InputError, InputWarning, UsageError
from nanoatlas.viewer.scene.layout import lens_in
from nanoatlas.viewer.scene.picking import Hit, pick
from nanoatlas.viewer.state import edits, selecting
from nanoatlas.viewer.state.actions import ACTIONS
from nanoatlas.viewer.state.camera import Lens, Size, as_point
from nanoatlas.viewer.state.keys import BINDINGS
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import position_text
from nanoatlas.viewer.ui import saving

if TYPE_CHECKING:
    from nanoatlas.viewer.render.screen import Screen

_SUFFIXES = {"picture": "png", "turntable": "gif", "scene": "json", "list": "csv", "page": "html"}
_SMALLEST = (320, 240)
_LARGEST_SIDE = 3800
_SAVED_HEIGHT = 1000  # at least, of a picture that a key saves
_TURNTABLE_SIZE = (800, 600)


class Session:
    """One model under a user's hands. Files that the user saves go into `folder`, and are listed in `saved`."""

    def __init__(self, model: Model, folder: Path = Path()) -> None:
        self.model = model
        self.folder = folder
        self.saved: list[Path] = []
        self.size: Size = (1040, 860)  # of the picture, without the panel

    @cached_property
    def screen(self) -> "Screen":
        """What draws on the server. It is made on first use: PyVista is slow to import, and the page needs none."""
        from nanoatlas.viewer.render.screen import Screen

        return Screen(self.model)

    def close(self) -> None:
        """Free the OpenGL surface, if there is one."""
        if "screen" in vars(self):
            self.screen.close()

    def resize(self, width: float, height: float) -> None:
        """Set the picture's size, within what can be drawn."""
        new_width, new_height = np.clip((width, height), _SMALLEST, _LARGEST_SIDE)
        self.size = (int(new_width), int(new_height))

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Run a change. If it is refused, the state stays as it was, and the model's message says why."""
        model = self.model
        before = replace(model.state)
        model.message = ""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", InputWarning)
                yield
            model.check_selection()
        except (InputError, UsageError, OSError) as error:
            model.state = before
            model.message = str(error)
            model.drop_stale_selection()
        else:
            said = [str(warning.message) for warning in caught if warning.category is InputWarning]
            model.message = " ".join([model.message, *said]).strip()

    def act(self, name: str, *arguments: str) -> None:
        """Run one of the ACTIONS, or "save" or "click"."""
        with self.attempt():
            if name == "save":
                self._save(*arguments)
            elif name == "click":
                self._click(*arguments)
            else:
                ACTIONS[name](self.model, *arguments)

    def key(self, key: str) -> None:
        """Do what a key does, if anything. Keys are named as in a browser."""
        if key in BINDINGS:
            self.act(*BINDINGS[key])

    def _save(self, what: str) -> None:
        stem = saving.open_list(self.model) if what == "list" else what
        paths = (self.folder / f"nanoatlas-{stem}-{number}.{_SUFFIXES[what]}" for number in count(1))
        path = next(path for path in paths if not path.exists())
        if what in ("picture", "turntable"):
            self._save_drawing(what, path)
        else:
            save = {"scene": saving.save_scene, "list": saving.save_list, "page": saving.save_page}[what]
            save(self.model, path)
        self.saved.append(path)
        self.model.message = f"Saved {path.name}"

    def _save_drawing(self, what: str, path: Path) -> None:
        from nanoatlas.viewer.ui import pictures

        if what == "turntable":
            pictures.save_turntable(self.screen, path, _TURNTABLE_SIZE)
            return
        width, height = self.size
        growth = max(_SAVED_HEIGHT / height, 1)
        size = (min(round(growth * width), pictures.LARGEST_SIDE), round(growth * height))
        pictures.save_picture(self.screen, path, size)

    def _click(self, view: str, x: str, y: str) -> None:
        """Complete an edit that waits for a click, or set an end of the ruler, or else select what is there."""
        model = self.model
        state = model.state
        lens = lens_in(model, view, self.size)
        hit = pick(model, view, lens, float(x), float(y))
        if model.pending == "merge":
            if not hit or hit.selection[0] not in ("neuron", "terminal"):
                raise UsageError("click the cable or the soma of the neuron to merge")
            edits.merge(model, hit.selection[1])
        elif model.pending == "move":
            edits.move(model, position_text(self._point(hit, view, lens, float(x), float(y))))
        elif state.measuring:
            first_end = state.ruler if len(state.ruler) == 1 else ()
            state.ruler = (*first_end, as_point(self._point(hit, view, lens, float(x), float(y))))
        else:
            selecting.select(model, *(hit.selection if hit else ()))
            model.clicked = hit.point if hit else None

    def _point(self, hit: Hit | None, view: str, lens: Lens, x: float, y: float) -> np.ndarray:
        """Return where a click lands in the specimen. In empty space, a terminal that is moved keeps its depth."""
        model = self.model
        if hit:
            return hit.point
        point = lens.at(x, y)
        if model.pending == "move":
            terminal = model.atlas.convert(np.asarray(model.spot), "specimen", model.space(view))
            point += (terminal - point) @ lens.toward * lens.toward
        return model.atlas.convert(point, model.space(view), "specimen")
