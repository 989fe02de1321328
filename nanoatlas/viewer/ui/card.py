"""The panel's card for the selection: its labels, and what can be done with it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.viewer.data.highlight import terminal_position
from nanoatlas.viewer.scene.marks import ARROW
from nanoatlas.viewer.state.actions import is_shown
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import length_text, position_text
from nanoatlas.viewer.ui.widgets import Row, Widget, button, fact, label, note

_MOST_USER_FACTS = 5
_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
_SIDES = ("pre", "post")
_TERMINAL_COLUMNS = {f"{side}_{name}" for side in _SIDES for name in ("neuron", "x", "y", "z", "diameter")}


@dataclass
class _Card:
    rows: list[Row]
    edits: list[Row] = field(default_factory=list)


def card(model: Model) -> list[Row]:
    """Return the card of whatever is selected."""
    if not model.state.selection:
        return [[button("undo the last edit", "undo")]] if model.edits else []
    kind, *names = model.state.selection
    body = _CARDS[kind](model, *names)
    top = [Widget("heading", kind, share=3.2), button("go", "go"), button("fit", "fit"), button("close", "select")]
    rows = [top, *body.rows]
    if body.edits and model.editable:
        rows.append([Widget("heading", "proofread", share=4.2), button("undo", "undo")])
        rows += body.edits
    return rows


def _facts(values: dict[str, object]) -> list[Row]:
    """Return a row for each value that is known."""
    known = {name: value for name, value in values.items() if value not in (None, "")}
    return [fact(name, f"{value:.4g}" if isinstance(value, float) else str(value)) for name, value in known.items()]


def _position(model: Model, point: np.ndarray) -> list[Row]:
    coordinates = fact("at, \N{MICRO SIGN}m", ", ".join(f"{each:.3f}" for each in point))
    return [coordinates, *(fact("in", name) for name in model.atlas.names_at(point))]


def _neuron_item(model: Model, id: str) -> Row:
    (kind,) = model.neurons.kinds(np.array([model.neurons.number(id)]))
    return [Widget("item", id, ("select", "neuron", id), detail=kind)]


def _stepper() -> Row:
    return [button("previous synapse", "step", "-1"), button("next synapse", "step", "1")]


def _neuron(model: Model, id: str) -> _Card:
    state = model.state
    number = model.neurons.number(id)
    row = model.neurons.row(number)
    (kind,) = model.neurons.kinds(np.array([number]))
    is_cell = model.neurons.is_cell(np.array([number]))[0]
    rows = _facts({"id": id, "type": kind if is_cell else "a fragment", "region": row["region"]})
    rows += _facts({name: row[name] for name in model.neurons.user_columns})[:_MOST_USER_FACTS]
    if is_cell:
        soma = f"{row['soma_shape']} soma" if row["soma_shape"] else "no soma"
        rows.append(fact("cable", f"{length_text(row['cable_um'])}, {soma}"))
    rows.append(fact("terminals", f"{row['pre_terminals']:,} pre, {row['post_terminals']:,} post"))

    partners = []
    for direction in ("input", "output"):
        count = len(model.partners(id, direction).numbers)
        is_listed = state.tab == "partners" and state.direction == direction
        partners.append(button(f"{count:,} {direction} partners", "list_partners", direction, is_on=is_listed))
    show_whole = button("keep it shown", "whole", id, is_on=id in state.neurons)
    rows += [partners, [show_whole, button("colour partners", "flip", "partners", is_on=state.partners)], _stepper()]

    merge = button(f"merge with{_ELLIPSIS}", "await_click", "merge", is_on=bool(model.pending))
    retype = Widget("field", row["type"] or "", ("retype",), detail="its type")
    edits = [[button("remove", "remove", share=0.7), merge, retype]]
    if model.clicked is not None:
        edits.append([button("split here", "split"), *(button(f"add {side}", "add", side) for side in _SIDES)])
    return _Card(rows, edits)


def _synapse(model: Model, pre: str, post: str, id: str) -> _Card:
    row = model.synapse
    ends = {side: terminal_position(row, side) for side in _SIDES}
    gap = float(np.linalg.norm(ends["pre"] - ends["post"]))
    rows = [fact("id", id), fact("neurons", pre + ARROW + post)]
    rows += _position(model, (ends["pre"] + ends["post"]) / 2)
    rows.append(fact("gap", length_text(gap)))
    others = {name: value for name, value in row.items() if name not in (*_TERMINAL_COLUMNS, "synapse_id")}
    rows += _facts(others)[: 3 + _MOST_USER_FACTS]  # Evidence, confidence and verdict come before the user's columns.
    links = [button("route", "select", "circuit", pre, post, share=0.6)]
    for side, neuron in zip(_SIDES, (pre, post), strict=True):
        links.append(button(f"{side} terminal", "select", "terminal", neuron, side, position_text(ends[side])))
    verdicts = [button("accept", "judge", "accept"), button("reject", "judge", "reject")]
    return _Card([*rows, links, _stepper()], [verdicts])


def _terminal(model: Model, id: str, side: str, position: str) -> _Card:
    rows = [fact("kind", f"{side}synaptic"), *_position(model, np.asarray(model.spot)), _neuron_item(model, id)]
    move = button(f"move to{_ELLIPSIS}", "await_click", "move", is_on=bool(model.pending))
    return _Card(rows, [[move, button("delete", "delete")], [label("at"), Widget("field", position, ("move",))]])


def _circuit(model: Model, pre: str, post: str) -> _Card:
    route = model.highlight.content
    rows = [_neuron_item(model, pre), _neuron_item(model, post), fact("synapses", f"{len(route.synapses):,}")]
    rows += [fact("tract", name) for name in model.atlas.tracts_along(route.cable.starts, route.cable.ends)]
    if not model.neurons.is_linked(model.neurons.numbers((pre, post))).all():
        rows.append(note("Without parent links, the route is inferred."))
    return _Card([*rows, _stepper()])


def _structure(model: Model, name: str) -> _Card:
    rows = [[Widget("value", name)]]
    if model.clicked is not None:
        millimetres = model.atlas.convert(model.clicked, "specimen", "atlas") / 1000
        rows.append(fact(model.atlas.position_label, ", ".join(f"{each:.3g}" for each in millimetres)))
    toggle = button("hide" if is_shown(model, name) else "show", "reveal", name)
    return _Card([*rows, [toggle, button("fix the sVOI to it", "fix", name, share=2)]])


_CARDS: dict[str, Callable[..., _Card]] = {
    "neuron": _neuron,
    "synapse": _synapse,
    "terminal": _terminal,
    "circuit": _circuit,
    "structure": _structure,
}
