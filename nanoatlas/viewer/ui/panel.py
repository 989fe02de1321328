"""The panel: the sVOI, its counts, the selection, and a tab of lists, the index, view settings or measures."""

import numpy as np

from nanoatlas.core.columns import size
from nanoatlas.spatial.shapes import Region
from nanoatlas.viewer.render.camera import STANDARD
from nanoatlas.viewer.render.colors import hex_of
from nanoatlas.viewer.render.macro import structure_colors
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import CHOICES, LAYERS, LISTS
from nanoatlas.viewer.ui.card import ARROW, card, neuron_kind
from nanoatlas.viewer.ui.widgets import Cell, Row, button, choice, fact, heading, note, paged


def panel(model: Model) -> list[Row]:
    state = model.state
    tabs = [tab for tab in CHOICES["tab"] if tab != "index" or model.atlases]
    tab = {"lists": _lists, "index": _index, "view": _view, "measures": _measures}[state.tab]
    return [*_svoi(model), *_counts(model), *card(model), choice("tab", tabs, state.tab, "tab"), *tab(model)]


def _svoi(model: Model) -> list[Row]:
    state, census, shape = model.state, model.census, shapes.shape_of(model.state.svoi)
    kinds = ["ball", "cube", *["region"] * bool(model.atlases)]
    unit = "mm, atlas" if model.solid.space == "atlas" else "\N{MICRO SIGN}m"
    fields = {"ball": "x, y, z, radius", "cube": "x, y, z, edge", "box": "two corners"}
    rows = [
        [Cell("heading", "sampling volume", share=2.2), *choice("main", ("macro", "nano"), state.main)],
        [button(kind, "shape", kind, on=kind == shape) for kind in kinds],
        [Cell("field", shapes.as_text(state.svoi), ("place",), detail="x,y,z,size or a region")],
        note("a region's name, or x, y, z" if isinstance(state.svoi, Region) else f"{fields[shape]} in {unit}"),
    ]
    macro = model.snapshot.macro
    for name, labels, shares in (("region", macro.regions, census.regions), ("tract", macro.tracts, census.tracts)):
        texts = [f"{each} {100 * share:.3g}%" for each, share in shares[:3]] or ["none"]
        texts += [f"and {len(shares) - 3} more"] * (len(shares) > 3)
        rows += [fact("" if i else name, text) for i, text in enumerate(texts) if labels]
    if model.atlases:
        rows.append(fact("RAS mm", ", ".join(f"{each / 1000:.3f}" for each in model.center("atlas"))))
    return rows


def _counts(model: Model) -> list[Row]:
    state, counts = model.state, model.census.counts
    tiles = [
        Cell("tile", "\N{HORIZONTAL ELLIPSIS}" if model.held else f"{counts[name]:,}", ("listing", name), on, name)
        for name in LISTS
        for on in [state.tab == "lists" and name == state.listed]
    ]
    return [tiles[:3], tiles[3:]]


def _lists(model: Model) -> list[Row]:
    state, census, ids, name = model.state, model.census, model.catalogue.ids, model.state.listed
    synapses = model.content.synapses
    total = size(synapses) if name == "synapses" else census.counts[name]
    shown, pager = paged(state.page, total)
    selection: tuple[str, ...]
    rows = [[*pager, button("save CSV", "save", "list")]]
    if name in ("neurons", "somata"):
        numbers = census.neurons(name, shown)
        swatches = model.paint("macro")(numbers) if state.color != "compartment" else [None] * len(numbers)
        for number, swatch in zip(numbers, swatches, strict=True):
            selection, color = ("neuron", ids[number]), "" if swatch is None else hex_of(swatch)
            on = selection == state.selection
            rows.append([Cell("item", ids[number], ("select", *selection), on, neuron_kind(model, number), color)])
    elif name == "synapses":
        for row in range(total)[shown]:
            text = ids[synapses["pre_neuron"][row]] + ARROW + ids[synapses["post_neuron"][row]]
            gap = float(np.linalg.norm(synapses["pre"][row] - synapses["post"][row])) / 1000
            rows.append([Cell("item", text, ("synapse", str(row)), detail=shapes.pretty(gap))])
        rows += [note("These are the ones drawn. The CSV has all.")] * (total < census.counts[name])
    else:
        table = census.circuits(name, shown)
        for row, (pre, post) in enumerate(zip(ids[table["pre"]], ids[table["post"]], strict=True)):
            selection, weight = (
                ("circuit", pre, post),
                f"{table['synapses'][row]:,} syn." if "synapses" in table else "",
            )
            rows.append(
                [Cell("item", pre + ARROW + post, ("select", *selection), selection == state.selection, weight)]
            )
        if name != "circuits":
            rows.append(
                [
                    Cell("label", "onto the" if name == "afferent" else "from the"),
                    *choice("of", CHOICES["of"], state.of),
                ]
            )
    return rows


def _tidy(text: str) -> str:
    return text.casefold().replace("_", " ").replace("-", " ")


def matches(model: Model) -> list[tuple[str, str]]:
    """The name and colour of each structure that has every word of the search."""
    words, found = _tidy(model.state.search).split(), dict[str, str]()
    for labels in model.atlases:
        for structure, color in zip(labels.structures, structure_colors(model, labels), strict=True):
            if all(word in _tidy(f"{structure.name} {structure.abbreviation or ''}") for word in words):
                found.setdefault(structure.name, hex_of(color))
    return sorted(found.items(), key=lambda item: item[0].casefold())


def _index(model: Model) -> list[Row]:
    state, found = model.state, matches(model)
    shown, pager = paged(state.page, len(found))
    rows = [[Cell("search", state.search, ("search",), detail="search regions and tracts")]]
    rows.append([*pager, button("show", "show_found", share=0.6), button("hide", "hide_found", share=0.6)])
    for name, color in found[shown]:
        selection, visible = ("structure", name), name not in state.hidden
        item = Cell("item", name, ("select", *selection), selection == state.selection, color=color, share=4.4)
        rows.append([item, button("hide" if visible else "show", "reveal", name), button("go", "go", name, share=0.7)])
    return rows


def _view(model: Model) -> list[Row]:
    state = model.state
    rows = [
        heading("colour by"),
        [cell._replace(share=len(cell.text) + 4) for cell in choice("color", CHOICES["color"], state.color)],
        [button(layer, "layer", layer, on=layer in state.layers) for layer in LAYERS],
        heading("look from"),
        [button(name, "look", name, share=len(name) + 3) for name in STANDARD],
        [button("reset", "reset"), *choice("theme", CHOICES["theme"], state.theme), button("keys", "flip", "keys")],
        heading("cutting plane and ruler"),
        [
            *choice("cut", ("none", "x", "y", "z"), state.cut),
            button("\N{MINUS SIGN}", "slide", "-1", share=0.7),
            button("+", "slide", "1", share=0.7),
            button("ruler", "ruler", on=state.measuring),
        ],
    ]
    if len(state.ruler) == 2:
        rows.append(fact("ruler", f"{shapes.pretty(float(np.linalg.norm(np.subtract(*state.ruler))))} in the specimen"))
    return [*rows, heading("save"), [button(what, "save", what) for what in ("picture", "turntable", "scene")]]


def _measures(model: Model) -> list[Row]:
    from nanoatlas.analysis.api import quick_measures

    found = model.remember("measures", model.counted, lambda: quick_measures(model.store, model.counted))
    return [[Cell("label", name), Cell("value", text.replace(" um", " \N{MICRO SIGN}m"))] for name, text in found]
