"""The panel's lists of neurons, partners, circuits and synapses. Cells always come before fragments."""

import numpy as np

from nanoatlas.core.columns import order_by
from nanoatlas.core.wording import counted
from nanoatlas.viewer.scene.marks import ARROW
from nanoatlas.viewer.scene.paint import Paint
from nanoatlas.viewer.state.actions import MOST_ROWS
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.selecting import found_neurons
from nanoatlas.viewer.state.state import CHOICES
from nanoatlas.viewer.state.svoi import length_text
from nanoatlas.viewer.ui.widgets import Listing, Row, Widget, button, by_length, choice, heading, label, note

_ITEM_SHARE = 9  # of a row's width, where its + has 1
_AMOUNT_SHARE = 1.9


def _sorter(model: Model, *more: Widget) -> Row:
    """Return the row that sorts a list, with further widgets after it."""
    buttons = choice("sort", CHOICES["sort"], model.state.sort)
    return by_length([label("sort"), *buttons, *more])


def first_rows(model: Model, rows: list[Row], total: int, controls: list[Row]) -> Listing:
    """Return a list of which only the first rows are made."""
    is_cut_short = total > model.state.rows
    if not total:
        rows = [*rows, note("There is none.")]
    if is_cut_short and model.state.rows >= MOST_ROWS:
        rows = [*rows, note(f"These are the first {MOST_ROWS:,} of {total:,}.")]
    return Listing(controls, rows, has_more=is_cut_short and model.state.rows < MOST_ROWS)


# Neurons


def _neuron_order(model: Model, numbers: np.ndarray, synapses: np.ndarray) -> np.ndarray:
    """Return the rows of the neurons that the list shows, in its order. Fragments are sorted only when reached."""
    is_cell = model.neurons.is_cell(numbers)
    shown = np.zeros(0, np.int64)
    for rows in (np.flatnonzero(is_cell), np.flatnonzero(~is_cell)):
        if len(rows) and len(shown) < model.state.rows:
            keys = _sort_keys(model, numbers[rows], synapses[rows])
            shown = np.concatenate([shown, rows[order_by(*keys)]])
    return shown[: model.state.rows]


def _sort_keys(model: Model, numbers: np.ndarray, synapses: np.ndarray) -> list[np.ndarray]:
    by_id = model.neurons.id_ranks(numbers)
    if model.state.sort == "synapses":
        return [-synapses, by_id]
    if model.state.sort == "type":
        return [model.neurons.type_ranks(numbers), by_id]
    return [by_id]


def _neuron_rows(model: Model, numbers: np.ndarray, rows: list[Row]) -> list[Row]:
    """Return these neurons' rows, with a heading where the fragments begin."""
    cells = int(model.neurons.is_cell(numbers).sum())
    if cells == len(rows):
        return rows
    return [*rows[:cells], heading("fragments"), *rows[cells:]]


def _neuron_items(model: Model, numbers: np.ndarray) -> list[Widget]:
    ids = model.neurons.ids(numbers)
    kinds = model.neurons.kinds(numbers)
    swatches = Paint(model).swatches(numbers)
    items = []
    for id, kind, swatch in zip(ids, kinds, swatches, strict=True):
        selection = ("neuron", id)
        is_selected = selection == model.state.selection
        items.append(Widget("item", id, ("select", *selection), is_selected, kind, swatch, _ITEM_SHARE))
    return items


def _whole_button(model: Model, id: str, action: str = "whole") -> Widget:
    is_whole = id in model.state.neurons
    return button("\N{MINUS SIGN}" if is_whole else "+", action, id, is_on=is_whole)


def _neuron_list(model: Model, numbers: np.ndarray, synapses: np.ndarray, are_exact: bool = True) -> list[Row]:
    """Return the first rows of a list of neurons. Numbers of synapses that are not exact sort it, but are not shown."""
    order = _neuron_order(model, numbers, synapses)
    shown = numbers[order]
    rows = []
    for item, count in zip(_neuron_items(model, shown), synapses[order].tolist(), strict=True):
        amount = Widget("amount", f"{count:,}" if are_exact else "", share=_AMOUNT_SHARE)
        rows.append([item, amount, _whole_button(model, item.text)])
    return _neuron_rows(model, shown, rows)


def find_tab(model: Model) -> Listing:
    """Return the search for neurons, with those that are shown whole while nothing is typed."""
    state = model.state
    search = Widget("search", state.find, ("find",), detail="id or type; * is wild, commas make a list")
    numbers, advice = found_neurons(model)
    if advice:
        return Listing([[search]], [note(advice)])

    is_searching = bool(state.find.strip())
    summary = Widget("label", counted(len(numbers), "neuron" if is_searching else "cell"))
    buttons = [summary, button("show all", "whole_found", share=0.8)]
    if state.neurons:
        buttons.append(button(f"clear {len(state.neurons):,} shown", "whole_none", share=1.2))
    terminals = model.remember("found terminals", state.find, lambda: model.neurons.terminal_counts(numbers))
    rows = _neuron_list(model, numbers, terminals)
    if state.neurons and not is_searching:
        whole = [[item, _whole_button(model, item.text)] for item in _neuron_items(model, model.whole_numbers)]
        rows = [heading("shown whole"), *whole, heading("all cells"), *rows]
    return first_rows(model, rows, len(numbers), [[search], buttons, _sorter(model)])


def partners_tab(model: Model) -> Listing:
    """Return the selected neuron's partners. A row's count selects the circuit, and its + shows the partner whole."""
    state = model.state
    if state.selected_kind != "neuron":
        return Listing(rows=[note("Select a neuron to list its partners.")])
    id = state.selection[1]
    partners = model.partners(id, state.direction)
    order = _neuron_order(model, partners.numbers, partners.synapses)
    shown = partners.numbers[order]
    rows = []
    for item, synapses in zip(_neuron_items(model, shown), partners.synapses[order].tolist(), strict=True):
        circuit = (item.text, id) if state.direction == "input" else (id, item.text)
        strength = button(f"{synapses:,}", "select", "circuit", *circuit, share=_AMOUNT_SHARE)
        rows.append([item, strength, _whole_button(model, item.text, "add_partner")])
    controls = [_sorter(model, *choice("direction", CHOICES["direction"], state.direction))]
    return first_rows(model, _neuron_rows(model, shown, rows), len(partners.numbers), controls)


# The sVOI's six lists


def lists_tab(model: Model) -> Listing:
    """Return the list behind one of the sVOI's counts."""
    state = model.state
    name = state.listed
    controls = [_sorter(model, button("save CSV", "save", "list"))]
    total = model.count(name)
    if name == "synapses":
        drawn = len(model.content.synapses)
        if drawn < total:
            controls.append(note("These are the ones drawn. The CSV has all."))
        return first_rows(model, _synapse_list(model), drawn, controls)
    if name in ("neurons", "somata"):
        numbers = model.result.neurons if name == "neurons" else model.result.somata
        content = model.content
        rows = _neuron_list(model, numbers, content.terminal_counts(numbers), are_exact=not content.notes)
        return first_rows(model, rows, total, controls)
    if name != "circuits":
        whose = Widget("label", "onto the" if name == "afferent" else "from the")
        controls.append([whose, *choice("of", CHOICES["of"], state.of)])
    return first_rows(model, _circuit_list(model, name), total, controls)


def _pair_order(model: Model, pre: np.ndarray, post: np.ndarray, synapses: np.ndarray | None = None) -> np.ndarray:
    """Return the rows of the pairs that the list shows, in its order. Pairs of cells come first."""
    neurons = model.neurons
    fragments = 2 - neurons.is_cell(pre).astype(np.int64) - neurons.is_cell(post)
    keys = [neurons.id_ranks(pre), neurons.id_ranks(post)]
    if model.state.sort == "synapses" and synapses is not None:
        keys.insert(0, -synapses.astype(np.int64))
    elif model.state.sort == "type":
        keys = [neurons.type_ranks(pre), neurons.type_ranks(post), *keys]
    return order_by(fragments, *keys)[: model.state.rows]


def _pair_ids(model: Model, pre: np.ndarray, post: np.ndarray) -> list[tuple[str, str]]:
    return list(zip(model.neurons.ids(pre), model.neurons.ids(post), strict=True))


def _circuit_list(model: Model, name: str) -> list[Row]:
    circuits = model.result.circuits(name)
    synapses = circuits.get("synapses")
    order = _pair_order(model, circuits["pre"], circuits["post"], synapses)
    rows = []
    for row, pair in zip(order, _pair_ids(model, circuits["pre"][order], circuits["post"][order]), strict=True):
        selection = ("circuit", *pair)
        strength = "" if synapses is None else f"{synapses[row]:,} syn."
        is_selected = selection == model.state.selection
        rows.append([Widget("item", ARROW.join(pair), ("select", *selection), is_selected, strength)])
    return rows


def _synapse_list(model: Model) -> list[Row]:
    drawn = model.content.synapses
    order = _pair_order(model, drawn.pre_neuron, drawn.post_neuron)
    shown = drawn[order]
    gaps = np.linalg.norm(shown.pre - shown.post, axis=1)
    rows = []
    for row, pair, gap in zip(order, _pair_ids(model, shown.pre_neuron, shown.post_neuron), gaps, strict=True):
        rows.append([Widget("item", ARROW.join(pair), ("synapse", str(row)), detail=length_text(gap))])
    return rows
