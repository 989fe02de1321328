"""The terminals of a set of neurons in their final form: chosen, attached to the cable, and numbered."""

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, order_by, rank_in_run, runs, size, span, take, xyz, xyz_columns
from nanoatlas.core.errors import Report
from nanoatlas.core.ids import TEXT, id_order
from nanoatlas.formats.tables.partners import PARTNER, each_site_once
from nanoatlas.formats.tables.terminals import repeated_site, site_nodes
from nanoatlas.spatial.attach import nearest_nodes
from nanoatlas.store.encoding import NeuronMetadata
from nanoatlas.store.schema import GUESSED

_SCAFFOLD = ("line", "table", "node_id", "node_name", "name", "paired")
_ORDER = ("neuron", "pre", "x", "y", "z", "id", "diameter", "node", *PARTNER)


def settle(
    heads: list[NeuronMetadata], nodes: Table, own: Table, listed: Table, tables: list[str], report: Report
) -> Table:
    """The `neuron` columns are places in `heads`, and `nodes` is sorted by it. `tables` names the site tables.

    Text ids become their place in id order, and the texts go into the neuron's details.
    """
    if tables:
        own = _not_replaced(heads, own, listed, report)
    if size(listed):
        listed = each_site_once(listed) if "paired" in listed else listed
        listed = listed | {"node": _listed_nodes(heads, nodes, listed, tables)}
    parts = [table for table in (own, listed) if size(table)]
    sites = dict(parts[0]) if len(parts) == 1 else concat([blank(*_ORDER[:8]) | {"pre": np.zeros(0, bool)}, *parts])
    sites["id"] = sites["id"].astype(np.int64)
    _rank_names(heads, sites, tables)
    _check_ids(heads, sites, tables)
    order = order_by(*(sites[key] for key in _ORDER if key in sites))
    sites = {name: column.take(order) for name, column in sites.items() if name not in _SCAFFOLD}
    sites.setdefault("flags", np.zeros(len(order), np.int32))
    _number_the_rest(heads, sites)
    sites["twin"] = rank_in_run(*(sites[key] for key in ("neuron", "pre", "x", "y", "z")))
    offsets = np.zeros((size(sites), 3), np.int32)
    linked = np.array([head["linked"] for head in heads], bool)
    if len(attached := np.flatnonzero((sites["node"] >= 0) & linked.take(sites["neuron"]))):
        rows = (
            np.searchsorted(nodes["neuron"], np.arange(len(heads)))[sites["neuron"][attached]] + sites["node"][attached]
        )
        offsets[attached] = xyz(nodes)[rows] - xyz(sites)[attached]
    return sites | xyz_columns(offsets, "d")


def _not_replaced(heads: list[NeuronMetadata], own: Table, listed: Table, report: Report) -> Table:
    """Once there is a site table no tip counts, and a neuron that it names has just the sites that it lists."""
    if not size(own):
        return own
    named = np.bincount(listed.get("neuron", own["neuron"][:0]), minlength=len(heads)) > 0
    traced = own["flags"] & GUESSED == 0
    for neuron in np.unique(own["neuron"][traced & named[own["neuron"]]]):
        report.warn(
            None, "replaced-terminals", f"its sites replace the terminals in the file of {heads[neuron]['id']!r}"
        )
    return take(own, traced & ~named[own["neuron"]])


def _listed_nodes(heads: list[NeuronMetadata], nodes: Table, listed: Table, tables: list[str]) -> np.ndarray:
    """The node that each site names, or else the nearest."""
    found = np.full(size(listed), -1, np.int32)
    cabled = np.array([head["linked"] for head in heads], bool) & (
        np.bincount(nodes["neuron"], minlength=len(heads)) > 0
    )
    if not cabled.any():
        return found
    rows = np.flatnonzero(cabled[listed["neuron"]])
    rows = rows[order_by(listed["neuron"][rows])]
    for neuron, part in runs(listed["neuron"][rows]):
        own, sites = take(nodes, span(nodes["neuron"], neuron)), take(listed, rows[part])
        sites["node"] = sites.get("node_id", np.zeros(size(sites), np.int64)) - 1
        if "node_name" in sites:
            sites["node"] = np.where(sites["node_name"] == "", sites["node"].astype(TEXT), sites["node_name"])
        names = heads[neuron]["details"].get("node_ids")
        ids = own["id"] if names is None else np.array(names, TEXT)
        places = site_nodes(ids, sites, heads[neuron]["id"], np.array(tables, object)[sites["table"]])
        if len(loose := np.flatnonzero(places < 0)):
            places[loose] = nearest_nodes(xyz(own), own["parent"], xyz(sites)[loose])
        found[rows[part]] = places
    return found


def _rank_names(heads: list[NeuronMetadata], sites: Table, tables: list[str]) -> None:
    if "name" not in sites:
        return
    has_names = np.bincount(sites["neuron"][sites["name"] != ""], minlength=len(heads)) > 0
    rows = np.flatnonzero(has_names[sites["neuron"]] & ((sites["name"] != "") | (sites["id"] >= 0)))
    names = np.where(sites["name"][rows] == "", sites["id"][rows].astype(TEXT), sites["name"][rows])
    order = id_order(names)
    order = order[order_by(sites["neuron"][rows[order]])]
    rows, names = rows[order], names[order]
    for i in np.flatnonzero((names[1:] == names[:-1]) & (np.diff(sites["neuron"][rows]) == 0))[:1]:
        raise _repeated(heads, sites, rows[i + 1], names[i], tables)
    sites["id"][rows] = rank_in_run(sites["neuron"][rows])
    for neuron, part in runs(sites["neuron"][rows]):
        heads[neuron]["details"]["terminal_ids"] = names[part].tolist()


def _repeated(heads: list[NeuronMetadata], sites: Table, row: int, id: object, tables: list[str]) -> Exception:
    line = sites["line"][row] if "line" in sites else 0
    return repeated_site(id, heads[sites["neuron"][row]]["id"], tables[sites["table"][row]] if line else None, line)


def _check_ids(heads: list[NeuronMetadata], sites: Table, tables: list[str]) -> None:
    keys = np.sort((sites["id"] * len(heads) + sites["neuron"])[sites["id"] >= 0])  # may wrap round, and so collide
    if (keys[1:] != keys[:-1]).all():
        return
    rows = np.flatnonzero(sites["id"] >= 0)
    rows = rows[order_by(sites["neuron"][rows], sites["id"][rows])]
    for row in rows[rank_in_run(sites["neuron"][rows], sites["id"][rows]) > 0][:1]:
        raise _repeated(heads, sites, row, sites["id"][row], tables)


def _number_the_rest(heads: list[NeuronMetadata], sites: Table) -> None:
    """Sites without an id are numbered by position, past the ids that their neuron has."""
    if not len(rows := np.flatnonzero(sites["id"] < 0)):
        return
    highest = np.zeros(len(heads), np.int64)
    np.maximum.at(highest, sites["neuron"], sites["id"])
    sites["id"][rows] = highest[sites["neuron"][rows]] + 1 + rank_in_run(sites["neuron"][rows])
    for neuron, part in runs(sites["neuron"][rows]):
        if names := heads[neuron]["details"].get("terminal_ids"):
            names += [f"{names[-1]}+{i + 1}" for i in range(part.stop - part.start)]
