"""The terminals of a set of neurons in their final form: each once, attached to the cable, and numbered."""

import numpy as np

from nanoatlas.core.columns import (
    Table,
    blank,
    concat,
    is_run_start,
    order_by,
    rank_in_run,
    run_starts,
    runs,
    size,
    span,
    take,
    xyz,
)
from nanoatlas.core.errors import Report
from nanoatlas.core.ids import TEXT, id_order
from nanoatlas.core.radix import sort_integers
from nanoatlas.formats.morphology.links import rows_of
from nanoatlas.formats.tables.attach import repeated_site, unknown_node
from nanoatlas.pipelines.neuron_set import NeuronSet
from nanoatlas.pipelines.repeats import each_terminal_once, rank_duplicates
from nanoatlas.spatial.attach import nearest_nodes
from nanoatlas.store.schema import GUESSED, SIDES

_NEEDED = ("neuron", "x", "y", "z", "id", "diameter", "node", "flags", "table", "line")


def finalize_terminals(neurons: NeuronSet, table_names: list[str], report: Report) -> None:
    """Give `neurons.terminals` all TERMINAL columns, and sort them by neuron and position.

    They keep the TABLE_COLUMNS. Ids that are text become their place in id order, and the texts go into the details.

    Args:
        neurons: With terminals as files and tables gave them.
        table_names: The site tables and synapse tables of the build, if any.
        report: Takes the warnings.
    """
    terminals = neurons.terminals
    for side in SIDES:
        zeros = {name: np.zeros(size(terminals[side]), np.int32) for name in _NEEDED if name not in terminals[side]}
        terminals[side] = terminals[side] | zeros
    if table_names:
        _drop_replaced(neurons, report)
    for side in SIDES:
        terminals[side] = each_terminal_once(terminals[side], side, table_names, report)
        terminals[side]["id"] = terminals[side]["id"].astype(np.int64, copy=False)
    if table_names:
        _find_nodes(neurons, table_names)
    _rank_names(neurons, table_names)
    _refuse_repeated_ids(neurons, table_names)
    for side in SIDES:
        rank_duplicates(terminals[side])
        terminals[side]["has_id"] = terminals[side]["id"] >= 0
        _add_offsets(neurons, terminals[side])
    _number_the_rest(neurons)


def _drop_replaced(neurons: NeuronSet, report: Report) -> None:
    """Once there is a site table no tip counts, and a neuron that it names has just the terminals that it lists."""
    if all(table["table"].all() for table in neurons.terminals.values()):
        return
    is_listed = np.zeros(len(neurons), bool)
    has_traced = np.zeros(len(neurons), bool)
    for table in neurons.terminals.values():
        is_listed[table["neuron"][table["table"] > 0]] = True
        has_traced[table["neuron"][_is_traced_in_file(table)]] = True
    for neuron in np.flatnonzero(is_listed & has_traced):
        problem = f"its sites replace the terminals in the file of {neurons.id_of(neuron)!r}"
        report.warn(None, "replaced-terminals", problem)
    for side, table in neurons.terminals.items():
        stays = (table["table"] > 0) | (_is_traced_in_file(table) & ~is_listed[table["neuron"]])
        neurons.terminals[side] = take(table, stays)


def _is_traced_in_file(terminals: Table) -> np.ndarray:
    return (terminals["table"] == 0) & (terminals["flags"] & GUESSED == 0)


def _both_sides(neurons: NeuronSet, rows: dict[str, np.ndarray], *names: str) -> Table:
    """Return some columns of some rows of both kinds as one table, with the `row` and the `side` of each."""
    parts = [blank("row", "side")]
    for place, side in enumerate(SIDES):
        table = neurons.terminals[side]
        part = take({name: table[name] for name in names if name in table}, rows[side])
        parts.append(part | {"row": rows[side], "side": np.full(len(rows[side]), place)})
    return concat(parts)


def _write_back(neurons: NeuronSet, both: Table, name: str, values: np.ndarray) -> None:
    """Put a value for each row of `_both_sides` into the terminals."""
    for place, side in enumerate(SIDES):
        is_own = both["side"] == place
        neurons.terminals[side][name][both["row"][is_own]] = values[is_own]


def _find_nodes(neurons: NeuronSet, table_names: list[str]) -> None:
    """A terminal from a table sits on the node that it names, or else on the nearest cable."""
    has_cable = neurons.has_cable
    for table in neurons.terminals.values():
        table["node"] = np.where(table["table"] > 0, np.int32(-1), table["node"])
    if not has_cable.any():
        return
    rows = {}
    for side, table in neurons.terminals.items():
        rows[side] = np.flatnonzero((table["table"] > 0) & has_cable[table["neuron"]])
    listed = _both_sides(neurons, rows, "neuron", *"xyz", "node_id", "node_name", "table", "line")
    listed = take(listed, order_by(listed["neuron"]))
    found = np.empty(size(listed), np.int32)
    for neuron, part in runs(listed["neuron"]):
        nodes = take(neurons.nodes, span(neurons.nodes["neuron"], neuron))
        own = take(listed, part)
        places = _named_nodes(neurons, neuron, nodes, own, table_names)
        loose = np.flatnonzero(places < 0)
        if len(loose):
            places[loose] = nearest_nodes(xyz(nodes), nodes["parent"], xyz(own)[loose])
        found[part] = places
    _write_back(neurons, listed, "node", found)


def _named_nodes(neurons: NeuronSet, neuron: int, nodes: Table, terminals: Table, table_names: list[str]) -> np.ndarray:
    """Return the place of the node that each of a neuron's terminals names, or -1 if it names none."""
    if "node_id" not in terminals and "node_name" not in terminals:
        return np.full(size(terminals), -1)
    named = terminals.get("node_id", np.zeros(size(terminals), np.int64)) - 1
    names_one = named >= 0
    if "node_name" in terminals:
        names_one |= terminals["node_name"] != ""
        named = np.where(terminals["node_name"] == "", named.astype(TEXT), terminals["node_name"])
    text_ids = neurons.details.get(neuron, {}).get("node_ids")
    places = np.where(names_one, rows_of(nodes["id"] if text_ids is None else np.array(text_ids, TEXT), named), -1)
    unknown = np.flatnonzero(names_one & (places < 0))
    if len(unknown):
        row = unknown[terminals["line"][unknown].argmin()]
        path = table_names[terminals["table"][row] - 1]
        raise unknown_node(named[row], neurons.id_of(neuron), path, terminals["line"][row])
    return places


def _rank_names(neurons: NeuronSet, table_names: list[str]) -> None:
    """Where any id of a neuron's terminals is text, all of them count as text."""
    if not any("name" in table for table in neurons.terminals.values()):
        return
    rows = {side: np.arange(size(table)) for side, table in neurons.terminals.items()}
    both = _both_sides(neurons, rows, "neuron", "id", "name", "table", "line")
    for table in neurons.terminals.values():
        table.pop("name", None)
    has_name = both["name"] != ""
    has_names = np.bincount(both["neuron"][has_name], minlength=len(neurons)) > 0
    both["name"] = np.where(has_name, both["name"], both["id"].astype(TEXT))
    named = take(both, has_names[both["neuron"]] & (has_name | (both["id"] >= 0)))
    order = id_order(named["name"])
    named = take(named, order[order_by(named["neuron"][order])])
    _refuse_repeats(neurons, named, "name", table_names)
    _write_back(neurons, named, "id", rank_in_run(named["neuron"]))
    for neuron, part in runs(named["neuron"]):
        neurons.details.setdefault(neuron, {})["terminal_ids"] = named["name"][part].tolist()


def _refuse_repeated_ids(neurons: NeuronSet, table_names: list[str]) -> None:
    keys = []
    for table in neurons.terminals.values():
        keys.append((table["id"] * len(neurons) + table["neuron"])[table["id"] >= 0])  # may wrap round, and so collide
    if is_run_start(sort_integers(np.concatenate(keys))).all():
        return
    rows = {side: np.flatnonzero(table["id"] >= 0) for side, table in neurons.terminals.items()}
    both = _both_sides(neurons, rows, "neuron", "id", "table", "line")
    _refuse_repeats(neurons, take(both, order_by(both["neuron"], both["id"])), "id", table_names)


def _refuse_repeats(neurons: NeuronSet, terminals: Table, name: str, table_names: list[str]) -> None:
    """Raise if terminals that are sorted by neuron and this column have a value twice. Name its later line."""
    repeats = np.flatnonzero(~is_run_start(terminals["neuron"], terminals[name]))
    if not len(repeats):
        return
    row = max(repeats[0] - 1, repeats[0], key=lambda each: (terminals["table"][each], terminals["line"][each]))
    table = terminals["table"][row]
    neuron = neurons.id_of(terminals["neuron"][row])
    path = table_names[table - 1] if table else None
    raise repeated_site(terminals[name][row], neuron, path, terminals["line"][row])


def _number_the_rest(neurons: NeuronSet) -> None:
    """Terminals without an id are numbered by kind and position, past the ids that their neuron has."""
    highest = np.zeros(len(neurons), np.int64)
    for table in neurons.terminals.values():
        if (table["id"] > 0).any():
            starts = run_starts(table["neuron"])
            owners = table["neuron"][starts]
            highest[owners] = np.maximum(highest[owners], np.maximum.reduceat(table["id"], starts))
    added = np.zeros(len(neurons), np.int64)
    for side in ("post", "pre"):
        table = neurons.terminals[side]
        lacks_id = table["id"] < 0
        owners = table["neuron"][lacks_id]
        table["id"][lacks_id] = (highest + added + 1).take(owners) + rank_in_run(owners)
        added += np.bincount(owners, minlength=len(neurons))
    for neuron, details in neurons.details.items():
        names = details.get("terminal_ids")
        if names:
            names += [f"{names[-1]}+{number + 1}" for number in range(added[neuron])]


def _add_offsets(neurons: NeuronSet, terminals: Table) -> None:
    for axis in "xyz":
        terminals["d" + axis] = np.zeros(size(terminals), np.int32)
    if not size(neurons.nodes):
        return
    on_cable = np.flatnonzero((terminals["node"] >= 0) & neurons.has_cable.take(terminals["neuron"]))
    node_rows = neurons.node_rows(terminals).take(on_cable)
    for axis in "xyz":
        terminals["d" + axis][on_cable] = neurons.nodes[axis].take(node_rows) - terminals[axis].take(on_cable)
