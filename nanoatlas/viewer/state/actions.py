"""What a button, a field or a key can do to the sVOI, the cameras and the settings.

An action is a function of the model and of texts, since that is what a browser sends. `selecting.py` and `edits.py`
hold further ones.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Region
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.camera import SIDES
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import CHOICES, COLORINGS, FIRST_ROWS, LAYERS

Function = TypeVar("Function", bound=Callable[..., None])

ACTIONS: dict[str, Callable[..., None]] = {}
LONGEST_SEARCH = 2000
MOST_ROWS = 5000  # of a list; the saved list has all
_NUDGES_IN_HALF_SIDE = 5
_SLIDES_IN_HALF_SIDE = 16
_CHOOSES_THE_LIST = ("tab", "listed", "of", "sort", "direction")


def action(function: Function) -> Function:
    """Make a function available to the panel and the keys, under its own name."""
    ACTIONS[function.__name__] = function
    return function


# The sVOI


def set_svoi(model: Model, svoi: SVOI, always_follow: bool = False) -> None:
    """Replace the sVOI, and bring the nano view to it."""
    model.atlas.solid(svoi)  # An unknown region raises before anything changes.
    model.state.svoi = svoi
    model.state.rows = FIRST_ROWS
    framing.follow(model, always_follow)


def movable(model: Model) -> shapes.Solid:
    """Return the sVOI or, in place of a region, the ball that the nano view shows."""
    svoi = model.state.svoi
    if not isinstance(svoi, Region):
        return svoi
    camera = model.state.nano
    return shapes.changed(Ball(camera.focus, camera.half / framing.MARGIN))


def moved_to(model: Model, center: np.ndarray, space: str) -> shapes.Solid:
    """Return the sVOI with its centre at a point of this space."""
    solid = movable(model)
    return shapes.changed(solid, model.atlas.convert(center, space, solid.space))


@action
def place(model: Model, text: str) -> None:
    """Set the sVOI from typed coordinates, or a region's name."""
    set_svoi(model, shapes.from_text(text, movable(model)), always_follow=True)


@action
def fix(model: Model, name: str) -> None:
    """Make a whole structure the sVOI."""
    set_svoi(model, Region(name))


@action
def shape(model: Model, kind: str = "") -> None:
    """Make the sVOI a "ball", a "cube", or the "region" that holds most of it. By default, swap ball and cube."""
    if kind == "region":
        shares = model.shares("regions") or model.shares("tracts")
        if not shares:
            raise UsageError("the sVOI lies in no structure; choose one in the index")
        largest, _ = shares[0]
        fix(model, largest)
        return
    solid = movable(model)
    half = round(float(shapes.half_sides(solid).max()), shapes.NANOMETRE_DIGITS)
    if kind == "ball" or (not kind and isinstance(solid, Box)):
        set_svoi(model, shapes.changed(Ball(solid.center, half, solid.space)))
    else:
        set_svoi(model, shapes.changed(Box.cube(solid.center, 2 * half, solid.space)))


@action
def resize(model: Model, factor: str) -> None:
    """Multiply the sVOI's size."""
    set_svoi(model, shapes.changed(movable(model), factor=float(factor)))


@action
def nudge(model: Model, right: str, down: str, nearer: str) -> None:
    """Move the sVOI as the main view sees it: by a fifth of its half side or, in the macro view, by enough to show."""
    view = model.state.main
    solid = movable(model)
    lens = framing.lens_of(model, view)
    stride = float(shapes.half_sides(solid).min()) / _NUDGES_IN_HALF_SIDE
    if view == "macro":
        stride = max(stride, lens.camera.half / 100)
    direction = np.array([float(right), float(down), float(nearer)]) @ lens.basis
    center = model.atlas.convert(solid.center, solid.space, model.space(view))
    set_svoi(model, moved_to(model, center + stride * direction, model.space(view)))


@action
def drag(model: Model, view: str, x: str, y: str, z: str, first_span: str) -> None:
    """Put the sVOI where its outline was dragged: at this centre, and with its first span this long, in a view."""
    moved = moved_to(model, np.array([float(x), float(y), float(z)]), model.space(view))
    model.state.svoi = moved
    model.state.rows = FIRST_ROWS
    factor = float(first_span) / float(np.linalg.norm(framing.svoi_spans(model, view, moved)[0]))
    is_warped = moved.space != model.space(view)  # Its span then varies a little as it moves, without a resize.
    if abs(factor - 1) > (0.02 if is_warped else 1e-9):
        model.state.svoi = shapes.changed(moved, factor=factor)
    if view == "macro" and not model.held:  # The view that is dragged in must hold still.
        framing.follow(model)


@action
def follow(model: Model) -> None:
    """Bring the nano view to the sVOI, as at the end of a drag."""
    framing.follow(model)


# The cameras


@action
def look(model: Model, side: str) -> None:
    """Look from the left, right, front, back, top or bottom."""
    framing.look_from(model, *SIDES[side])


@action
def reset(model: Model) -> None:
    """Put both cameras where they were at first."""
    framing.reset_cameras(model)


# Settings


@action
def choose(model: Model, setting: str, value: str) -> None:
    """Give a setting one of its CHOICES, named in lower case."""
    by_name = {str(choice).lower(): choice for choice in CHOICES[setting]}
    setattr(model.state, setting, by_name[value])
    if setting in _CHOOSES_THE_LIST:
        model.state.rows = FIRST_ROWS
    if setting == "cut":
        model.state.cut_offset = 0


@action
def flip(model: Model, setting: str) -> None:
    """Go on to a setting's next value."""
    values = CHOICES[setting]
    following = (values.index(getattr(model.state, setting)) + 1) % len(values)
    choose(model, setting, str(values[following]).lower())


def colorings(model: Model) -> list[str]:
    """Return all that the neurons can be coloured by."""
    others = [column for column in model.neurons.columns if column not in (*COLORINGS, "neuron_id")]
    return [*COLORINGS, *others]


@action
def color(model: Model, by: str = "") -> None:
    """Colour by neuron, by compartment, or by a column of the neuron table. By default, by the next of COLORINGS."""
    if not by:
        place = COLORINGS.index(model.coloring) if model.coloring in COLORINGS else -1
        by = COLORINGS[(place + 1) % len(COLORINGS)]
    if by not in COLORINGS and by not in model.neurons.columns:
        raise UsageError(f"color is one of {', '.join(colorings(model))}, not {by!r}")
    model.state.color = "neuron" if by == "neuron_id" else by


@action
def layer(model: Model, name: str) -> None:
    """Show or hide the cable, the somata or the terminals of the sVOI."""
    shown = set(model.state.layers) ^ {name}
    model.state.layers = tuple(each for each in LAYERS if each in shown)


@action
def slide(model: Model, steps: str) -> None:
    """Move the cutting plane: through an image by whole slices, or else by a share of the picture."""
    state = model.state
    if state.cut is None:
        return
    stride = state.camera(state.main).half / _SLIDES_IN_HALF_SIDE
    if model.image and state.main == "nano":
        spacing = model.image.spacing["xyz".index(state.cut)]
        stride = spacing * max(round(stride / spacing / 8), 1)
    state.cut_offset += float(steps) * stride


@action
def ruler(model: Model) -> None:
    """Start or stop measuring."""
    model.state.measuring = not model.state.measuring
    model.state.ruler = ()
    if model.state.measuring:
        model.message = "Click two points."


# The panel's lists


@action
def listing(model: Model, name: str) -> None:
    """Open one of the sVOI's six lists."""
    choose(model, "tab", "lists")
    choose(model, "listed", name)


@action
def more(model: Model) -> None:
    """Lengthen the open list."""
    model.state.rows = min(2 * model.state.rows, MOST_ROWS)


@action
def search(model: Model, text: str) -> None:
    """Search the atlas's names."""
    model.state.search = text[:LONGEST_SEARCH]
    model.state.rows = FIRST_ROWS


def is_shown(model: Model, structure: str) -> bool:
    """Return whether a structure is drawn, whatever the sVOI and the selection are."""
    state = model.state
    return structure in state.lit if state.atlas == "glass" else structure not in state.hidden


def _show(model: Model, structures: set[str], shown: bool) -> None:
    state = model.state
    if state.atlas == "glass":
        lit = set(state.lit) | structures if shown else set(state.lit) - structures
        state.lit = tuple(sorted(lit))
        return
    structures = model.atlas.with_descendants(structures)
    hidden = set(state.hidden) - structures if shown else set(state.hidden) | structures
    state.hidden = tuple(sorted(hidden))


@action
def reveal(model: Model, structure: str) -> None:
    """Show a structure that is hidden, or hide one that is shown."""
    _show(model, {structure}, not is_shown(model, structure))


@action
def show_found(model: Model) -> None:
    """Show every structure that the search has found."""
    _show(model, set(model.atlas.search(model.state.search)), True)


@action
def hide_found(model: Model) -> None:
    """Hide every structure that the search has found."""
    _show(model, set(model.atlas.search(model.state.search)), False)
