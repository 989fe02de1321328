"""The panel's card for the selection: its labels, and what can be done with it."""

import numpy as np

from nanoatlas.core.columns import size
from nanoatlas.viewer.state.highlight import partners
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import position_text, pretty
from nanoatlas.viewer.ui.widgets import Cell, Row, button, fact, note

ARROW = " \N{RIGHTWARDS ARROW} "
_PARTNERS = 3  # listed on each side


def card(model: Model) -> list[Row]:
    if not model.state.selection:
        return [[button("undo the last edit", "undo")]] * (model.edits > 0)
    kind, *names = model.state.selection
    make = {"neuron": _neuron, "synapse": _synapse, "terminal": _terminal, "circuit": _circuit, "structure": _structure}
    rows, edits = make[kind](model, *names)  # type: ignore[operator]
    top = [Cell("heading", kind, share=3.2), button("go", "go"), button("fit", "fit"), button("close", "select")]
    if edits and model.editable:
        rows += [[Cell("heading", "proofread", share=4.2), button("undo", "undo")], *edits]
    return [top, *rows]


def neuron_kind(model: Model, number: int) -> str:
    return ", ".join(filter(None, (model.catalogue.texts[name][number] for name in ("type", "subtype"))))


def _position(model: Model, point: np.ndarray) -> list[Row]:
    rows = [fact("at, \N{MICRO SIGN}m", ", ".join(f"{each:.3f}" for each in point))]
    if model.atlases:
        atlas = model.spaces.convert(point, "specimen", "atlas")
        names = [labels.name_of(int(labels.codes(atlas[None] * 1000)[0])) for labels in model.atlases]
        rows += [fact("in", name) for name in names if name]
    return rows


def _neuron(model: Model, id: str) -> tuple[list[Row], list[Row]]:
    catalogue, number = model.catalogue, model.number(id)
    numbers = {name: int(column[number]) for name, column in catalogue.numbers.items()}
    facts = {"id": id, "type": neuron_kind(model, number), "region": catalogue.regions[number]}
    facts |= {"soma": catalogue.texts["shape"][number] or "none", "cable": pretty(numbers["cable_pm"] / 1e6)}
    rows = [fact(name, text) for name, text in facts.items() if text]
    rows.append(fact("terminals", f"{numbers['pre']:,} pre, {numbers['post']:,} post"))
    onto, out = model.remember("partners", id, lambda: partners(model.snapshot, number))
    text = f"partners: {size(onto):,} pre, {size(out):,} post"
    rows.append([button(text, "flip", "partners", on=model.state.partners)])
    for table in (onto, out) * model.state.partners:
        for row in np.argsort(-table["synapses"], kind="stable")[:_PARTNERS]:
            pre, post = catalogue.ids[table["pre"][row]], catalogue.ids[table["post"][row]]
            weight = f"{table['synapses'][row]:,} syn."
            rows.append([Cell("item", pre + ARROW + post, ("select", "circuit", pre, post), detail=weight)])
    edits = [
        [
            button("remove", "remove"),
            button("merge with\N{HORIZONTAL ELLIPSIS}", "await_click", "merge", on=bool(model.pending)),
        ],
        [
            Cell("label", "type", share=0.42),
            Cell("field", catalogue.texts["type"][number] or "", ("retype",), detail="none"),
        ],
    ]
    if model.clicked is not None:
        edits.append([button("split here", "split"), *(button(f"add {side}", "add", side) for side in ("pre", "post"))])
    return rows, edits


def _synapse(model: Model, pre: str, post: str, id: str) -> tuple[list[Row], list[Row]]:
    found = model.synapse
    ends = {side: np.array([found[f"{side}_{axis}"] for axis in "xyz"]) for side in ("pre", "post")}
    rows = [fact("id", id), fact("neurons", pre + ARROW + post), *_position(model, (ends["pre"] + ends["post"]) / 2)]
    rows.append(fact("gap", pretty(float(np.linalg.norm(ends["pre"] - ends["post"])))))
    for name in ("evidence", "confidence", "verdict"):
        if (value := found.get(name)) not in (None, ""):
            rows.append(fact(name, f"{value:.2f}" if isinstance(value, float) else str(value)))
    terminals = [
        button(f"{side} terminal", "select", "terminal", neuron, side, position_text(ends[side]))
        for side, neuron in (("pre", pre), ("post", post))
    ]
    rows.append([button("route", "select", "circuit", pre, post, share=0.6), *terminals])
    return rows, [[button("accept", "judge", "accept"), button("reject", "judge", "reject")]]


def _terminal(model: Model, neuron: str, side: str, _: str) -> tuple[list[Row], list[Row]]:
    rows = [fact("kind", f"{side}synaptic"), *_position(model, np.asarray(model.spot))]
    rows.append([Cell("item", neuron, ("select", "neuron", neuron), detail=neuron_kind(model, model.number(neuron)))])
    move = button("move to\N{HORIZONTAL ELLIPSIS}", "await_click", "move", on=bool(model.pending))
    return rows, [[move, button("delete", "delete")], [Cell("field", position_text(model.spot), ("move",))]]


def _circuit(model: Model, pre: str, post: str) -> tuple[list[Row], list[Row]]:
    rows = [
        [Cell("item", id, ("select", "neuron", id), detail=neuron_kind(model, model.number(id)))] for id in (pre, post)
    ]
    content, tracts = model.trace.content, model.snapshot.macro.tracts
    rows.append(fact("synapses", f"{size(content.synapses):,}"))
    if tracts:
        _, starts, ends = model.snapshot.macro.transform.segments(content.cable["starts"], content.cable["ends"])
        codes = np.unique(tracts.crossings(starts, ends)[1]).tolist()
        names = sorted({tracts.structures[place].name for code in codes for place in tracts.holds[code]})
        rows += [fact("tract", name) for name in names]
    if not all(model.catalogue.numbers["linked"][model.number(id)] for id in (pre, post)):
        rows.append(note("Without parent links, the route is inferred."))
    return rows, []


def _structure(model: Model, name: str) -> tuple[list[Row], list[Row]]:
    rows = [[Cell("value", name)]]
    if model.clicked is not None:
        clicked = model.spaces.convert(model.clicked, "specimen", "atlas") / 1000
        rows.append(fact("RAS mm", ", ".join(f"{each:.1f}" for each in clicked)))
    toggle = button("show" if name in model.state.hidden else "hide", "reveal", name)
    return [*rows, [toggle, button("fix the sVOI to it", "fix", name, share=2)]], []
