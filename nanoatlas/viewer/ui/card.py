"""The panel's card for the selection: its labels, and what can be done with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nanoatlas.core.wording import counted
from nanoatlas.viewer.data.highlight import terminal_position
from nanoatlas.viewer.scene.marks import ARROW
from nanoatlas.viewer.state.actions import is_shown
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import length_text, position_text
from nanoatlas.viewer.ui.widgets import Row, Widget, button, fact, label, note

_MOST_USER_FACTS = 5
_MOST_SYNAPSE_FACTS = 3 + _MOST_USER_FACTS  # Evidence, confidence and verdict come before the user's columns.
_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
_SIDES = ("pre", "post")
_TERMINAL_COLUMNS = ("neuron", "x", "y", "z", "diameter")
_STATED_COLUMNS = {"synapse_id", *(f"{side}_{name}" for side in _SIDES for name in _TERMINAL_COLUMNS)}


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
    rows = _neuron_facts(model, number, row)
    rows.append([_partners_button(model, id, "input"), _partners_button(model, id, "output")])
    show_whole = button("keep it shown", "whole", id, is_on=id in state.neurons)
    color_partners = button("colour partners", "flip", "partners", is_on=state.partners)
    rows += [[show_whole, color_partners], _stepper()]

    remove = button("remove", "remove", share=0.7)
    merge = button(f"merge with{_ELLIPSIS}", "await_click", "merge", is_on=bool(model.pending))
    retype = Widget("field", row["type"] or "", ("retype",), detail="its type")
    edits = [[remove, merge, retype]]
    if model.clicked is not None:
        additions = [button(f"add {side}", "add", side) for side in _SIDES]
        edits.append([button("split here", "split"), *additions])
    return _Card(rows, edits)


def _neuron_facts(model: Model, number: int, row: dict[str, Any]) -> list[Row]:
    numbers = np.array([number])
    (is_cell,) = model.neurons.is_cell(numbers)
    (kind,) = model.neurons.kinds(numbers) if is_cell else ["a fragment"]
    rows = _facts({"id": row["neuron_id"], "type": kind, "region": row["region"]})
    from_the_user = {name: row[name] for name in model.neurons.user_columns}
    rows += _facts(from_the_user)[:_MOST_USER_FACTS]
    if is_cell:
        soma = f"{row['soma_shape'] or 'no'} soma"
        rows.append(fact("cable", f"{length_text(row['cable_um'])}, {soma}"))
    rows.append(fact("terminals", f"{row['pre_terminals']:,} pre, {row['post_terminals']:,} post"))
    return rows


def _partners_button(model: Model, id: str, direction: str) -> Widget:
    count = len(model.partners(id, direction).numbers)
    is_listed = model.state.tab == "partners" and model.state.direction == direction
    return button(counted(count, f"{direction} partner"), "list_partners", direction, is_on=is_listed)


def _synapse(model: Model, pre: str, post: str, id: str) -> _Card:
    row = model.synapse
    pre_point = terminal_position(row, "pre")
    post_point = terminal_position(row, "post")
    rows = [fact("id", id), fact("neurons", pre + ARROW + post)]
    rows += _position(model, (pre_point + post_point) / 2)
    rows.append(fact("gap", length_text(math.dist(pre_point, post_point))))
    others = {name: value for name, value in row.items() if name not in _STATED_COLUMNS}
    rows += _facts(others)[:_MOST_SYNAPSE_FACTS]

    route = button("route", "select", "circuit", pre, post, share=0.6)
    pre_terminal = button("pre terminal", "select", "terminal", pre, "pre", position_text(pre_point))
    post_terminal = button("post terminal", "select", "terminal", post, "post", position_text(post_point))
    rows += [[route, pre_terminal, post_terminal], _stepper()]
    verdicts = [button("accept", "judge", "accept"), button("reject", "judge", "reject")]
    return _Card(rows, [verdicts])


def _terminal(model: Model, id: str, side: str, position: str) -> _Card:
    rows = [fact("kind", f"{side}synaptic")]
    rows += _position(model, np.asarray(model.spot))
    rows.append(_neuron_item(model, id))
    move_by_click = button(f"move to{_ELLIPSIS}", "await_click", "move", is_on=bool(model.pending))
    move_by_typing = Widget("field", position, ("move",))
    edits = [[move_by_click, button("delete", "delete")], [label("at"), move_by_typing]]
    return _Card(rows, edits)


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
