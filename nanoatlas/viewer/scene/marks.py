"""Where the marks over a view belong, in the view's own space, and the words of the title.

page/marks.js draws them in the browser, and render/overlays.py on the server.
"""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.wording import counted
from nanoatlas.spatial.shapes import Ball, Box, Region
from nanoatlas.viewer.state import actions, framing
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.framing import Cut
from nanoatlas.viewer.state.model import Model

ARROW = " \N{RIGHTWARDS ARROW} "
_DOT = " \N{MIDDLE DOT} "
_NAMED_SHARES = 3
_FARTHEST_ZOOM = 6  # times the sVOI's reach, beyond which the nano view gives way to the macro view
_NEVER = 1e30


@dataclass(frozen=True)
class Outline:
    """A ball or a box, as a centre and the three vectors from there to its surface."""

    center: np.ndarray
    spans: np.ndarray
    is_ball: bool
    holds_all: bool = False  # Such an sVOI tells nothing, so a saved picture leaves it out.


@dataclass(frozen=True)
class Arm:
    """An arm of the compass. With two letters, the second names its other end."""

    direction: np.ndarray
    letters: str


@dataclass(frozen=True)
class Spot:
    """A named point."""

    point: np.ndarray
    text: str


@dataclass(frozen=True)
class Marks:
    """All that is drawn over a view, and what its gestures need to know."""

    axes: np.ndarray
    compass: list[Arm]
    cut: Cut | None
    svoi: Outline | None  # None for a region
    movable: Outline  # what a drag moves: the sVOI, or a ball in place of a region
    specimen: Outline | None
    spot: Spot | None
    ruler: np.ndarray
    ruler_text: str
    home: dict[str, object]  # the focus and the half side to which the camera returns when the views swap
    pivot: np.ndarray | None  # what a zoom closes in on, if not on the pointer
    zoom_range: tuple[float, float]  # of the half side, outside which the views swap


def marks_of(model: Model, view: str) -> Marks:
    """Return the marks of the view "nano" or "macro"."""
    is_region = isinstance(model.state.svoi, Region)
    movable = _outline(model, view, actions.movable(model), model.holds_all)
    is_speck = view == "macro" and bool(model.atlas) and model.state.atlas == "regions"
    ruler = model.atlas.convert(np.reshape(model.state.ruler, (-1, 3)), "specimen", model.space(view))
    home = framing.home_camera(model, view)
    return Marks(
        axes=framing.axes_of(model, view),
        compass=_compass(model, view),
        cut=framing.cut_of(model, view),
        svoi=None if is_region else movable,
        movable=movable,
        specimen=_specimen(model) if is_speck else None,
        spot=_spot(model, view),
        ruler=ruler,
        ruler_text=shapes.length_text(float(np.linalg.norm(ruler[1] - ruler[0]))) if len(ruler) == 2 else "",
        home={"focus": home.focus, "half": home.half},
        pivot=model.center(model.space(view)) if view == "macro" and not model.holds_all else None,
        zoom_range=_zoom_range(model, view, home.half),
    )


def _outline(model: Model, view: str, solid: shapes.Solid, holds_all: bool = False) -> Outline:
    center = model.atlas.convert(solid.center, solid.space, model.space(view))
    return Outline(center, framing.svoi_spans(model, view, solid), isinstance(solid, Ball), holds_all)


def _specimen(model: Model) -> Outline:
    low, high = model.extent
    return _outline(model, "macro", Box(low, np.maximum(high, low + shapes.SMALLEST_HALF)))


def _compass(model: Model, view: str) -> list[Arm]:
    """Anatomical directions are named only where the atlas knows them. Otherwise the arms are the view's own axes."""
    if model.atlas.anatomical_axes is None:
        return list(map(Arm, np.eye(3), "xyz"))
    return list(map(Arm, framing.axes_of(model, view), ("RL", "AP", "S")))


def _spot(model: Model, view: str) -> Spot | None:
    selection = model.state.selection
    point = model.spot
    if not selection or point is None:
        return None
    text = ARROW.join(selection[1:3]) if model.state.selected_kind == "synapse" else selection[1]
    return Spot(model.atlas.convert(point, "specimen", model.space(view)), text)


def _zoom_range(model: Model, view: str, home_half: float) -> tuple[float, float]:
    reach = model.reach(view)
    if view == "nano":
        shows_more = model.highlight.roles or model.state.neurons
        return 0, _NEVER if shows_more else _FARTHEST_ZOOM * reach
    if not model.atlas:
        return min(2 * reach, home_half / 2), _NEVER
    if model.state.atlas == "glass":
        return home_half / 16, _NEVER
    return max(min(2 * reach, home_half / 2), home_half / 16), _NEVER


def shares_text(shares: list[tuple[str, float]]) -> str:
    """Return the largest of the structures in an sVOI, each with its share unless that is all of it."""
    texts = [name if share > 0.9995 else f"{name} {100 * share:.3g}%" for name, share in shares[:_NAMED_SHARES]]
    rest = len(shares) - len(texts)
    return ", ".join(texts) + (f" and {rest} more" if rest else "")


def title_lines(model: Model, counts: dict[str, int]) -> list[str]:
    """Return the heading, which says where the sVOI is, and the two lines below it."""
    name = model.name or "nanoatlas"
    amounts = _amounts_text(model, counts)
    if model.holds_all:
        return [name, "all of the tissue", amounts]
    place = _place_text(model)
    caption = shapes.caption(model.counted)
    if not place:
        return [name, caption, amounts]
    return [place, name + _DOT + caption, amounts]


def _amounts_text(model: Model, counts: dict[str, int]) -> str:
    cells = int(model.neurons.is_cell(model.result.neurons).sum())
    fragments = counts["neurons"] - cells
    if cells and fragments:
        amounts = [f"{counted(cells, 'cell')} and {counted(fragments, 'fragment')}"]
    else:
        amounts = [counted(counts["neurons"], "neuron")]
    if counts["synapses"] or counts.get("circuits"):
        amounts.append(counted(counts["synapses"], "synapse"))
        if "circuits" in counts:
            amounts.append(counted(counts["circuits"], "circuit"))
    return _DOT.join(amounts)


def _place_text(model: Model) -> str:
    if isinstance(model.counted, Region):
        return model.atlas.own_name(model.counted.name)
    places = [shares_text(model.shares(volume)) for volume in ("regions", "tracts")]
    return _DOT.join(filter(None, places))
