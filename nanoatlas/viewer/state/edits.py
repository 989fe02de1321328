"""Proofreading from the selection. Each edit is one version of the store, as `nanoatlas edit` makes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.spatial.shapes import Ball, Point
from nanoatlas.store import versions
from nanoatlas.viewer.data.stores import open_store
from nanoatlas.viewer.state.actions import action
from nanoatlas.viewer.state.camera import as_point
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import NANOMETRE_DIGITS, position_text

if TYPE_CHECKING:
    from nanoatlas.proofreading.editor import Editor

_PROMPTS = {"merge": "Click the neuron to merge into this one.", "move": "Click where the terminal belongs."}


def is_newest(model: Model) -> bool:
    """Return whether the version that is shown is the store's newest."""
    return versions.head(model.snapshot.arrays)["version"] == model.version


def _store_to_edit(model: Model) -> str:
    """Return the store's address, if what the user sees is what an edit would change."""
    if not model.editable:
        raise UsageError("only the newest version of a store can be edited")
    if not is_newest(model):
        _reopen(model, "", edits=0)
        raise UsageError("the store had changed, and is now shown as it is; nothing was edited")
    return model.snapshot.arrays.url


def _reopen(model: Model, done: str, edits: int) -> None:
    min_confidence = model.snapshot.manifest.get("min_confidence")
    model.use(open_store(model.snapshot.arrays.url, min_confidence=min_confidence))
    model.edits = edits
    model.pending = ""
    model.walked = ()
    model.message = f"{done}: version {model.version}."
    if edits:
        model.message += " Press u to undo."
    model.drop_stale_selection()


@contextmanager
def _editing(model: Model, done: str) -> Iterator["Editor"]:
    from nanoatlas.proofreading.api import edit  # It loads the whole pipeline, which looking does not need.

    with edit(_store_to_edit(model)) as editor:
        yield editor
    _reopen(model, done, model.edits + 1)


def _selected(model: Model, kind: str) -> tuple[str, ...]:
    if model.state.selected_kind != kind:
        raise UsageError(f"select a {kind} first")
    return model.state.selection[1:]


def _spot(model: Model) -> Point:
    if model.spot is None:
        raise UsageError("click the place on the neuron first")
    return as_point(model.spot)


@action
def judge(model: Model, verdict: str) -> None:
    """Give the selected synapse the verdict "accept" or "reject"."""
    _, _, id = _selected(model, "synapse")
    with _editing(model, f"{verdict.capitalize()}ed {id}") as editor:
        give_verdict = {"accept": editor.accept, "reject": editor.reject}[verdict]
        give_verdict(id, near=_spot(model))


@action
def remove(model: Model) -> None:
    """Remove the selected neuron."""
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Removed {id}") as editor:
        editor.remove(id)


@action
def split(model: Model) -> None:
    """Split the selected neuron where it was clicked."""
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Split {id}") as editor:
        editor.split(id, position=_spot(model))


@action
def merge(model: Model, other: str) -> None:
    """Merge another neuron into the selected one."""
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Merged {other} into {id}") as editor:
        editor.merge(id, other)


@action
def retype(model: Model, type: str) -> None:
    """Set the selected neuron's type."""
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Retyped {id}") as editor:
        editor.label(id, type=type.strip())


@action
def add(model: Model, side: str) -> None:
    """Add a "pre" or "post" terminal to the selected neuron, where it was clicked."""
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Added a {side}synaptic terminal to {id}") as editor:
        editor.add_terminal(id, side, _spot(model))


@action
def delete(model: Model) -> None:
    """Delete the selected terminal, and select its neuron."""
    id, side, _ = _selected(model, "terminal")
    with _editing(model, f"Deleted a terminal of {id}") as editor:
        editor.delete_terminal(id, position=_spot(model), kind=side)
    model.state.selection = ("neuron", id)
    model.clicked = None
    model.drop_stale_selection()


@action
def move(model: Model, position: str) -> None:
    """Move the selected terminal to "x,y,z"."""
    id, side, _ = _selected(model, "terminal")
    target = Ball(position, 1).center
    with _editing(model, f"Moved a terminal of {id}") as editor:
        editor.move_terminal(id, target, position=_spot(model), kind=side)
    model.state.selection = ("terminal", id, side, position_text(np.round(target, NANOMETRE_DIGITS)))


@action
def await_click(model: Model, edit: str) -> None:
    """Let the next click complete a "merge" or a "move", or stop waiting for it."""
    if model.pending:
        model.pending = ""
        return
    model.message = f"{_PROMPTS[edit]} Esc cancels."
    model.pending = edit


@action
def undo(model: Model) -> None:
    """Take back the last edit that was made in this viewer."""
    from nanoatlas.store import history

    if not model.edits:  # A stray key must not take back a build, or another person's work.
        raise UsageError("nothing was edited here; for earlier versions, use: nanoatlas undo")
    history.undo(_store_to_edit(model))
    _reopen(model, "Undone", model.edits - 1)
