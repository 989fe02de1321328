"""The panel: the sVOI, its counts, the selection's card, and the open tab."""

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
    names = [tab for tab in CHOICES["tab"] if tab != "index" or model.atlas]
    tabs = [Widget("tab", tab, ("choose", "tab", tab), tab == model.state.tab) for tab in names]
    heading_row, shapes_row, field_row, note_row = _svoi(model)
    svoi = [heading_row, shapes_row, field_row, note_row, *_place(model)]
    if model.state.tab in _ABOUT_NEURONS:
        svoi = [heading_row, field_row]
    return [*svoi, *_tiles(model, counts), *card(model), by_length(tabs)]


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
    macro = model.atlas.macro
    rows = []
    for name, labels in (("region", macro.regions), ("tract", macro.tracts)):
        if not labels:
            continue
        shares = model.shares(name + "s")
        texts = [f"{structure} {100 * share:.3g}%" for structure, share in shares[:_NAMED_SHARES]] or ["none"]
        if len(shares) > _NAMED_SHARES:
            texts[-1] += f", and {len(shares) - _NAMED_SHARES} more"
        rows += [fact("" if place else name, text) for place, text in enumerate(texts)]
    if model.atlas:
        millimetres = model.center("atlas") / 1000
        rows.append(fact(model.atlas.position_label, ", ".join(f"{each:.3f}" for each in millimetres)))
    return rows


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
    state = model.state
    colors = [button(by, "color", by, is_on=by == model.coloring) for by in actions.colorings(model)]
    rows = [heading("colour by"), by_length(colors[: len(COLORINGS)]), heading("show")]
    rows.append([button(layer, "layer", layer, is_on=layer in state.layers) for layer in LAYERS])
    if model.atlas:
        rows.append([Widget("label", "the atlas as"), *choice("atlas", CHOICES["atlas"], state.atlas)])
    rows += [heading("look from"), by_length([button(_side_name(model, side), "look", side) for side in SIDES])]
    if model.atlas.anatomical_axes is None:
        rows.append([Widget("label", "up is"), *choice("up", CHOICES["up"], state.up)])
    rows.append(
        [button("reset", "reset"), *choice("theme", CHOICES["theme"], state.theme), button("keys", "flip", "keys")]
    )

    rows.append(heading("cutting plane and ruler"))
    slides = [button(_MINUS, "slide", "-1", share=0.7), button("+", "slide", "1", share=0.7)]
    ruler = button("ruler", "ruler", is_on=state.measuring)
    rows.append([*choice("cut", ("none", "x", "y", "z"), state.cut), *slides, ruler])
    if len(state.ruler) == 2:
        length = float(np.linalg.norm(np.subtract(*state.ruler)))
        rows.append(fact("ruler", f"{shapes.length_text(length)} in the specimen"))

    rows += [heading("save"), [button(what, "save", what) for what in SAVED], heading("colour by another column")]
    columns = colors[len(COLORINGS) :]
    rows += [columns[first : first + _COLUMNS_IN_ROW] for first in range(0, len(columns), _COLUMNS_IN_ROW)]
    return Listing(rows=rows)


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
