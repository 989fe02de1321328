"""The panel: the sVOI, its counts, the selection's card, and the open tab."""

import math

import numpy as np

from nanoatlas.spatial.shapes import Region
from nanoatlas.viewer.scene.colors import hex_of
from nanoatlas.viewer.scene.structures import structure_colors
from nanoatlas.viewer.state import actions, framing
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.camera import SIDES, Camera
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import CHOICES, COLORINGS, LAYERS, LISTS
from nanoatlas.viewer.ui import lists
from nanoatlas.viewer.ui.card import card
from nanoatlas.viewer.ui.widgets import Listing, Row, Widget, button, by_length, choice, fact, heading, note

SAVED = ("picture", "turntable", "scene", "page")
_NAMED_SHARES = 3
_COLUMNS_IN_ROW = 3
_ABOUT_NEURONS = ("find", "partners")  # These tabs take some of the room of the sVOI.
_MINUS = "\N{MINUS SIGN}"
_FIELDS = {"ball": "x, y, z, radius", "cube": "x, y, z, edge", "box": "two corners"}


def panel(model: Model) -> list[Row]:
    """Return all of the panel's rows."""
    listing = open_tab(model)
    return [*top_rows(model, model.counts), *listing.controls, *listing.rows]


def top_rows(model: Model, counts: dict[str, int]) -> list[Row]:
    """Return the rows down to the tabs. Any of the sVOI's counts may be missing, if it is yet to come."""
    heading_row, shapes_row, field_row, note_row = _svoi(model)
    if model.state.tab in _ABOUT_NEURONS:
        rows = [heading_row, field_row]
    else:
        rows = [heading_row, shapes_row, field_row, note_row, *_place(model)]
    return [*rows, *_tiles(model, counts), *card(model), _tabs(model)]


def _tabs(model: Model) -> Row:
    names = [name for name in CHOICES["tab"] if name != "index" or model.atlas]
    tabs = [Widget("tab", name, ("choose", "tab", name), name == model.state.tab) for name in names]
    return by_length(tabs)


def open_tab(model: Model) -> Listing:
    """Return what lies below the tabs."""
    return _TABS[model.state.tab](model)


def _svoi(model: Model) -> list[Row]:
    state = model.state
    shape = shapes.shape_of(state.svoi)
    kinds = ["ball", "cube", "region"] if model.atlas else ["ball", "cube"]
    unit = "mm, atlas" if model.solid.space == "atlas" else "\N{MICRO SIGN}m"
    return [
        [Widget("heading", "sampling volume", share=2.2), *choice("main", ("macro", "nano"), state.main)],
        [button(kind, "shape", kind, is_on=kind == shape) for kind in kinds],
        [Widget("field", shapes.as_text(state.svoi), ("place",), detail="x,y,z,size or a region")],
        note("a region's name, or x, y, z" if isinstance(state.svoi, Region) else f"{_FIELDS[shape]} in {unit}"),
    ]


def _place(model: Model) -> list[Row]:
    """Return the rows that say where in the atlas the sVOI is."""
    if not model.atlas:
        return []
    rows = []
    if model.atlas.macro.regions:
        rows += _share_rows("region", model.shares("regions"))
    if model.atlas.macro.tracts:
        rows += _share_rows("tract", model.shares("tracts"))
    millimetres = model.center("atlas") / 1000
    position = ", ".join(f"{each:.3f}" for each in millimetres)
    return [*rows, fact(model.atlas.position_label, position)]


def _share_rows(name: str, shares: list[tuple[str, float]]) -> list[Row]:
    texts = [f"{structure} {100 * share:.3g}%" for structure, share in shares[:_NAMED_SHARES]]
    if len(shares) > _NAMED_SHARES:
        texts[-1] += f", and {len(shares) - _NAMED_SHARES} more"
    first, *others = texts or ["none"]
    return [fact(name, first), *(fact("", text) for text in others)]


def _tiles(model: Model, counts: dict[str, int]) -> list[Row]:
    state = model.state
    tiles = []
    for name in LISTS:
        count = f"{counts[name]:,}" if name in counts and not model.held else "\N{HORIZONTAL ELLIPSIS}"
        is_open = state.tab == "lists" and state.listed == name
        tiles.append(Widget("tile", count, ("listing", name), is_open, detail=name))
    return [tiles[:3], tiles[3:]]


def _index_tab(model: Model) -> Listing:
    state = model.state
    found = model.atlas.search(state.search)
    controls = [
        [Widget("search", state.search, ("search",), detail="search regions and tracts")],
        [Widget("label", f"{len(found):,} found"), button("show all", "show_found"), button("hide all", "hide_found")],
    ]
    rows = []
    for name in found[: state.rows]:
        selection = ("structure", name)
        color = hex_of(structure_colors(model)[name])
        item = Widget("item", name, ("select", *selection), selection == state.selection, color=color, share=4.4)
        toggle = button("hide" if actions.is_shown(model, name) else "show", "reveal", name)
        rows.append([item, toggle, button("go", "go", name, share=0.7)])
    return lists.first_rows(model, rows, len(found), controls)


def _side_name(model: Model, side: str) -> str:
    """Return a side's anatomical name where that is known, and else the axis from which it is seen."""
    if model.atlas.anatomical_axes is not None:
        return side
    toward = Camera((0, 0, 0), 1, *SIDES[side]).directions[2] @ framing.axes_of(model, model.state.main)
    axis = int(np.abs(toward).argmax())
    return ("+" if toward[axis] > 0 else _MINUS) + "xyz"[axis]


def _view_tab(model: Model) -> Listing:
    colors = [button(by, "color", by, is_on=by == model.coloring) for by in actions.colorings(model)]
    usual_colors = colors[: len(COLORINGS)]
    other_colors = colors[len(COLORINGS) :]

    rows = [heading("colour by"), by_length(usual_colors)]
    rows += _layer_rows(model)
    rows += _camera_rows(model)
    rows += _cut_and_ruler_rows(model)
    rows.append(heading("save"))
    rows.append([button(what, "save", what) for what in SAVED])
    rows.append(heading("colour by another column"))
    for first in range(0, len(other_colors), _COLUMNS_IN_ROW):
        rows.append(other_colors[first : first + _COLUMNS_IN_ROW])
    return Listing(rows=rows)


def _layer_rows(model: Model) -> list[Row]:
    state = model.state
    layers = [button(layer, "layer", layer, is_on=layer in state.layers) for layer in LAYERS]
    rows = [heading("show"), layers]
    if model.atlas:
        rows.append([Widget("label", "the atlas as"), *_choice(model, "atlas")])
    return rows


def _camera_rows(model: Model) -> list[Row]:
    sides = [button(_side_name(model, side), "look", side) for side in SIDES]
    rows = [heading("look from"), by_length(sides)]
    if model.atlas.anatomical_axes is None:
        rows.append([Widget("label", "up is"), *_choice(model, "up")])
    rows.append([button("reset", "reset"), *_choice(model, "theme"), button("keys", "flip", "keys")])
    return rows


def _cut_and_ruler_rows(model: Model) -> list[Row]:
    state = model.state
    axes = choice("cut", ("none", "x", "y", "z"), state.cut)
    back = button(_MINUS, "slide", "-1", share=0.7)
    forth = button("+", "slide", "1", share=0.7)
    ruler = button("ruler", "ruler", is_on=state.measuring)
    rows = [heading("cutting plane and ruler"), [*axes, back, forth, ruler]]
    if len(state.ruler) == 2:
        length = shapes.length_text(math.dist(*state.ruler))
        rows.append(fact("ruler", f"{length} in the specimen"))
    return rows


def _choice(model: Model, setting: str) -> Row:
    return choice(setting, CHOICES[setting], getattr(model.state, setting))


def _measures_tab(model: Model) -> Listing:
    from nanoatlas.analysis.api import quick_measures  # It is slow to import.

    measures = model.remember("measures", model.counted, lambda: quick_measures(model.store, model.counted))
    rows = [
        [Widget("label", name), Widget("value", text.replace(" um", " \N{MICRO SIGN}m"))] for name, text in measures
    ]
    return Listing(rows=rows)


_TABS = {
    "lists": lists.lists_tab,
    "find": lists.find_tab,
    "partners": lists.partners_tab,
    "index": _index_tab,
    "view": _view_tab,
    "measures": _measures_tab,
}
