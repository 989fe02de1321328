"""Proofreading from the selection. Each edit is one version of the store, as `nanoatlas edit` makes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nanoatlas.core.errors import UsageError
from nanoatlas.query.store import open
from nanoatlas.spatial.shapes import Ball
from nanoatlas.store import versions
from nanoatlas.viewer.render.camera import point
from nanoatlas.viewer.state.actions import action
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import position_text


def _path(model: Model) -> str:
    """Of the store, if what the user sees is what an edit would change."""
    if not model.editable:
        raise UsageError("only the newest version of a store can be edited")
    if versions.head(model.snapshot.arrays)["version"] != model.version:
        _reopen(model, "", 0)
        raise UsageError("the store had changed, and is now shown as it is; nothing was edited")
    return model.snapshot.arrays.url


def _reopen(model: Model, done: str, edits: int) -> None:
    model.use(open(model.snapshot.arrays.url, min_confidence=model.snapshot.manifest.get("min_confidence")))
    model.edits, model.pending = edits, ""
    model.message = f"{done}: version {model.version}." + " Press u to undo." * (edits > 0)
    model.drop_stale_selection()


@contextmanager
def _editing(model: Model, done: str) -> Iterator[Any]:
    from nanoatlas.proofreading.api import edit

    with edit(_path(model)) as editor:
        yield editor
    _reopen(model, done, model.edits + 1)


def _selected(model: Model, kind: str) -> tuple[str, ...]:
    if model.state.selection[:1] != (kind,):
        raise UsageError(f"select a {kind} first")
    return model.state.selection[1:]


def _spot(model: Model) -> tuple[float, float, float]:
    if model.spot is None:
        raise UsageError("click the place on the neuron first")
    return point(model.spot)


@action
def judge(model: Model, verdict: str) -> None:
    id = _selected(model, "synapse")[2]
    with _editing(model, f"{verdict.capitalize()}ed {id}") as editor:
        {"accept": editor.accept, "reject": editor.reject}[verdict](id, near=_spot(model))


@action
def remove(model: Model) -> None:
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Removed {id}") as editor:
        editor.remove(id)


@action
def split(model: Model) -> None:
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Split {id}") as editor:
        editor.split(id, position=_spot(model))


@action
def merge(model: Model, other: str) -> None:
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Merged {other} into {id}") as editor:
        editor.merge(id, other)


@action
def retype(model: Model, type: str) -> None:
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Retyped {id}") as editor:
        editor.label(id, type=type.strip())


@action
def add(model: Model, side: str) -> None:
    (id,) = _selected(model, "neuron")
    with _editing(model, f"Added a {side}synaptic terminal to {id}") as editor:
        editor.add_terminal(id, side, _spot(model))


@action
def delete(model: Model) -> None:
    id, side, _ = _selected(model, "terminal")
    with _editing(model, f"Deleted a terminal of {id}") as editor:
        editor.delete_terminal(id, position=_spot(model), kind=side)
    model.state.selection, model.clicked = ("neuron", id), None


@action
def move(model: Model, to: str) -> None:
    (id, side, _), target = _selected(model, "terminal"), Ball(to, 1).center
    with _editing(model, f"Moved a terminal of {id}") as editor:
        editor.move_terminal(id, target, position=_spot(model), kind=side)
    model.state.selection = "terminal", id, side, position_text(round(each, 3) for each in target)


@action
def await_click(model: Model, edit: str) -> None:
    prompts = {"merge": "Click the neuron to merge into this one.", "move": "Click where the terminal belongs."}
    model.pending = "" if model.pending else edit
    model.message = f"{prompts[edit]} Esc cancels." * bool(model.pending)


@action
def undo(model: Model) -> None:
    from nanoatlas.store import history

    if not model.edits:  # a stray key must not take back a build, or another person's work
        raise UsageError("nothing was edited here; for earlier versions, use: nanoatlas undo")
    history.undo(_path(model))
    _reopen(model, "Undone", model.edits - 1)
