"""All that a button, a field or a key can do to the state. Arguments are text, as a browser sends them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Region
from nanoatlas.viewer.render.camera import STANDARD, point
from nanoatlas.viewer.render.picking import synapse_selection
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.model import MARGIN, Model, points_of
from nanoatlas.viewer.state.state import CHOICES, LAYERS
from nanoatlas.viewer.ui.panel import matches

ACTIONS: dict[str, Callable[..., None]] = {}


def action(function: Callable[..., None]) -> Callable[..., None]:
    ACTIONS[function.__name__] = function
    return function


def set_svoi(model: Model, svoi: SVOI) -> None:
    model.spaces.solid(svoi)  # an unknown region raises before anything changes
    model.state.svoi, model.state.page = svoi, 0
    model.follow()


def movable(model: Model) -> Ball | Box:
    """The sVOI or, in place of a region, the ball that the nano view shows."""
    if isinstance(model.state.svoi, Region):
        return shapes.changed(Ball(model.state.nano.focus, model.state.nano.half / MARGIN))
    return model.state.svoi


@action
def choose(model: Model, name: str, value: str) -> None:
    setattr(model.state, name, {str(each).lower(): each for each in CHOICES[name]}[value])
    model.state.page = 0 if name in ("tab", "listed", "of") else model.state.page
    model.state.cut_offset = 0 if name == "cut" else model.state.cut_offset


@action
def flip(model: Model, name: str) -> None:
    """On to a setting's next value."""
    values = CHOICES[name]
    choose(model, name, str(values[(values.index(getattr(model.state, name)) + 1) % len(values)]).lower())


@action
def place(model: Model, text: str) -> None:
    set_svoi(model, shapes.from_text(text, movable(model)))


@action
def fix(model: Model, name: str) -> None:
    set_svoi(model, Region(name))


@action
def shape(model: Model, kind: str = "") -> None:
    if kind == "region":
        if not (shares := model.census.regions or model.census.tracts):
            raise UsageError("the sVOI lies in no structure; choose one in the index")
        return fix(model, shares[0][0])
    solid = movable(model)
    half = round(float(shapes.halves(solid).max()), 3)
    if (kind or ("cube" if isinstance(solid, Ball) else "ball")) == "ball":
        return set_svoi(model, shapes.changed(Ball(solid.center, half, solid.space)))
    return set_svoi(model, shapes.changed(Box.cube(solid.center, 2 * half, solid.space)))


@action
def resize(model: Model, factor: str) -> None:
    set_svoi(model, shapes.changed(movable(model), factor=float(factor)))


@action
def nudge(model: Model, right: str, down: str, nearer: str) -> None:
    """As seen in the main view: by a fifth of the sVOI or, on the macro view, by enough to be seen."""
    view, solid = model.state.main, movable(model)
    lens, space = model.lens(view, (1, 1)), model.space[view]
    stride = max(float(shapes.halves(solid).min()) / 5, lens.camera.half / 100 * (view == "macro"))
    center = model.spaces.convert(solid.center, solid.space, space)
    center = center + stride * np.array([float(right), float(down), float(nearer)]) @ lens.basis
    set_svoi(model, shapes.changed(solid, model.spaces.convert(center, space, solid.space)))


@action
def select(model: Model, *selection: str) -> None:
    model.state.selection, model.clicked, model.pending = selection, None, ""
    if selection[:1] == ("circuit",):
        fit(model)
    if selection[:1] == ("structure",):
        model.state.hidden = tuple(name for name in model.state.hidden if name != selection[1])


@action
def synapse(model: Model, row: str) -> None:
    select(model, *synapse_selection(model, model.content.synapses, int(row)))


@action
def fit(model: Model) -> None:
    """Show all of the selection, or else of the sVOI."""
    if model.state.selection[:1] == ("structure",):
        box = model.spaces.solid(Region(model.state.selection[1]))
        view, points = "macro", np.array(box.center) + shapes.box_edges(-shapes.halves(box), shapes.halves(box))
        model.state.main = "macro"
    elif model.state.selection[:1] in (("synapse",), ("terminal",)):
        view, points = "nano", model.spot + shapes.box_edges([-2] * 3, [2] * 3)
    elif not len(points := points_of(model, model.trace.content)):
        return model.follow()
    else:
        view = "nano"
    focus, half = model.fit(view, points.reshape(-1, 3))
    return setattr(model.state, view, replace(getattr(model.state, view), focus=point(focus), half=1.3 * half))


@action
def go(model: Model, name: str = "") -> None:
    """Centre the sVOI on a structure or on the selection. In a structure, it goes to tissue if there is any."""
    if name:
        select(model, "structure", name)
    kind, solid, points = model.state.selection[:1], movable(model), points_of(model, model.trace.content)
    if kind == ("structure",):
        target = _within(model, model.state.selection[1])
    elif kind and model.spot is not None:
        target = model.spot
    elif kind == ("circuit",):
        target = model.trace.content.synapses["post"][0] / 1000
    elif kind and model.catalogue.has_soma[number := model.number(model.state.selection[1])]:
        target = model.catalogue.somata[number] / 1000
    elif len(points):
        target = _central(points)
    else:
        target = np.array(model.first_svoi().center)
    set_svoi(model, shapes.changed(solid, model.spaces.convert(target, "specimen", solid.space)))


def _central(points: np.ndarray) -> np.ndarray:
    """One of the points themselves, since the centroid of a curved thing may lie outside it."""
    return points[np.argmin(((points - np.median(points, axis=0)) ** 2).sum(axis=1))]


def _within(model: Model, name: str) -> np.ndarray:
    model.spaces.solid(Region(name))  # raises if it has no voxel
    macro, overview = model.snapshot.macro, model.overview
    for points in (model.catalogue.somata[overview.somata] / 1000, points_of(model, overview)):
        if (inside := macro.probe(Region(name)).points(points * 1000)).any():
            return _central(points[inside])
    zone = macro.zone(name)
    return model.spaces.convert(zone.labels.grid.backward(_central(zone.voxels) + 0.5) / 1000, "atlas", "specimen")


@action
def look(model: Model, side: str) -> None:
    azimuth, elevation = STANDARD[side]
    for view in ("macro", "nano"):
        setattr(model.state, view, replace(getattr(model.state, view), azimuth=azimuth, elevation=elevation))


@action
def reset(model: Model) -> None:
    model.reset_cameras()


@action
def slide(model: Model, steps: str) -> None:
    if model.state.cut:
        model.state.cut_offset += float(steps) * getattr(model.state, model.state.main).half / 16


@action
def ruler(model: Model) -> None:
    model.state.measuring, model.state.ruler = not model.state.measuring, ()
    model.message = "Click two points." * model.state.measuring


@action
def layer(model: Model, name: str) -> None:
    model.state.layers = tuple(each for each in LAYERS if (each in model.state.layers) != (each == name))


@action
def page(model: Model, number: str) -> None:
    model.state.page = max(int(number), 0)


@action
def listing(model: Model, name: str) -> None:
    choose(model, "tab", "lists")
    choose(model, "listed", name)


@action
def search(model: Model, text: str) -> None:
    model.state.search, model.state.page = text[:200], 0


def _set_hidden(model: Model, names: set[str], hidden: bool) -> None:
    """These structures and their descendants."""
    for labels in model.atlases:
        while (
            more := {
                each.name
                for each in labels.structures
                if each.parent is not None and labels.structures[each.parent].name in names
            }
            - names
        ):
            names = names | more
    now = set(model.state.hidden)
    model.state.hidden = tuple(sorted(now | names if hidden else now - names))


@action
def reveal(model: Model, name: str) -> None:
    _set_hidden(model, {name}, name not in model.state.hidden)


@action
def show_found(model: Model) -> None:
    _set_hidden(model, {name for name, _ in matches(model)}, False)


@action
def hide_found(model: Model) -> None:
    _set_hidden(model, {name for name, _ in matches(model)}, True)
