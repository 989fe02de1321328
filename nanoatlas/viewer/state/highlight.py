"""What a selection lights up, wherever it lies: a whole neuron, its partners, or a circuit's route."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, concat, size, span, take, xyz
from nanoatlas.core.errors import InputError
from nanoatlas.query.scan import wiring
from nanoatlas.query.tables import synapse_batches
from nanoatlas.store.snapshot import Snapshot, Synapses
from nanoatlas.viewer.state.content import (
    Content,
    dressed,
    no_cable,
    no_synapses,
    segments_of,
    some_synapses,
    synapse_view,
)


@dataclass
class Trace:
    """`roles` gives each lit neuron's key in the legend: "selected", "pre", "post" or "both"."""

    content: Content = field(default_factory=Content)
    roles: dict[int, str] = field(default_factory=dict)

    def points(self) -> np.ndarray:
        cable, synapses = self.content.cable, self.content.synapses
        return np.concatenate([cable["starts"], cable["ends"], synapses["pre"], synapses["post"]])


def own_rows(snapshot: Snapshot, name: str, number: int) -> Table:
    table = snapshot.group(name, int(snapshot.catalogue.numbers["group"][number]))
    return take(table, span(table["neuron"], number))


def partners(snapshot: Snapshot, number: int) -> tuple[Table, Table]:
    """The circuits onto a neuron, and those from it."""
    marked = np.arange(len(snapshot.catalogue)) == number
    return wiring(snapshot, "afferent", marked), wiring(snapshot, "efferent", marked)


def _somata(snapshot: Snapshot, numbers: list[int]) -> np.ndarray:
    return np.array([number for number in numbers if snapshot.catalogue.has_soma[number]], np.int64)


def whole_neuron(snapshot: Snapshot, number: int, with_partners: bool) -> Trace:
    roles: dict[int, str] = {}
    if with_partners:
        onto, out = partners(snapshot, number)
        roles = dict.fromkeys(onto["pre"].tolist(), "pre")
        roles |= {post: "both" if post in roles else "post" for post in out["post"].tolist()}
    roles[number] = "selected"
    linked = snapshot.catalogue.numbers["linked"][number]
    cable = dressed(segments_of(own_rows(snapshot, "nodes", number))) if linked else no_cable()
    return Trace(Content(cable, _somata(snapshot, list(roles))), roles)


def synapses_between(snapshot: Snapshot, pre: int, post: int) -> list[tuple[int, np.ndarray]]:
    """Each block that holds some, with their rows. A rule may have made terminals where `post` has none of its own."""
    places = [own_rows(snapshot, "places", number)["block"] for number in (pre, post)]
    weight = own_rows(snapshot, "efferent", pre)
    missing, found = int(weight["synapses"][weight["partner"] == post].sum()), []
    likely = [*np.intersect1d(places[0], places[1]).tolist(), *places[1].tolist(), *range(size(snapshot.blocks))]
    for block in dict.fromkeys(likely):
        if missing <= 0:
            break
        view = synapse_view(snapshot, block)
        if len(rows := np.flatnonzero((view["pre_neuron"] == pre) & (view["post_neuron"] == post))):
            found.append((block, rows))
            missing -= len(rows)
    return found


def synapse_rows(snapshot: Snapshot, places: list[tuple[int, np.ndarray]]) -> list[dict[str, Any]]:
    """As `export` writes them."""
    blocks = (snapshot.synapses(block).take(rows) for block, rows in places)
    return [row for batch in synapse_batches(snapshot, blocks) for row in batch.to_pylist()]


def find_synapse(snapshot: Snapshot, pre: int, post: int, id: str) -> dict[str, Any]:
    for row in synapse_rows(snapshot, synapses_between(snapshot, pre, post)):
        if row["synapse_id"] == id:
            return row
    raise InputError(f"there is no synapse {id!r}")


def route(snapshot: Snapshot, pre: int, post: int) -> Trace:
    """From the first soma along the cable to each synapse, and on to the second soma."""
    found, cable = synapses_between(snapshot, pre, post), [no_cable()]
    if not found:
        raise InputError("there is no such circuit")
    parts: list[Synapses] = [snapshot.synapses(block).take(rows) for block, rows in found]
    for number, ends in ((pre, concat(p.pre for p in parts)), (post, concat(p.post for p in parts))):
        nodes, reached = own_rows(snapshot, "nodes", number), np.sort(ends["node"][snapshot.catalogue.on_cable(ends)])
        # Nodes are numbered depth first, so a node is on the way if a terminal sits between it and its `last`.
        on_the_way = reached.searchsorted(nodes["last"], "right") > reached.searchsorted(np.arange(size(nodes)))
        cable.append(take(segments_of(nodes), on_the_way))
        cable.append({"starts": snapshot.catalogue.anchors(ends), "ends": xyz(ends), "neuron": ends["neuron"]})
        cable[-1]["node"] = ends["node"]
    synapses = concat([no_synapses(), *(some_synapses(snapshot, block, rows) for block, rows in found)])
    roles = {pre: "pre", post: "post" if post != pre else "both"}
    return Trace(Content(dressed(concat(cable)), _somata(snapshot, list(roles)), synapses), roles)
