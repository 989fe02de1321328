"""What is shown wherever it lies, in the sVOI or beyond it: whole neurons, their partners, and a circuit's route."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz
from nanoatlas.core.errors import InputError
from nanoatlas.query.tables import synapse_batches
from nanoatlas.query.wiring import synapses_of, wiring
from nanoatlas.store.snapshot import Snapshot, Synapses
from nanoatlas.viewer.data import blocks
from nanoatlas.viewer.data.content import every_nth
from nanoatlas.viewer.data.neurons import Neurons
from nanoatlas.viewer.data.rows import Cable, Content, SynapsePoints

_MOST_TERMINALS = 300_000  # Neurons that have more between them are shown without their synapses.
_MOST_NODES = 4_000_000


@dataclass(eq=False)
class Highlight:
    """What a selection lights up. `roles` gives each lit neuron's part: "selected", "pre", "post" or "both"."""

    content: Content = field(default_factory=Content)
    roles: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Partners:
    """A neuron's partners on one side, and how many synapses it shares with each."""

    numbers: np.ndarray
    synapses: np.ndarray


def partners_of(snapshot: Snapshot, number: int, direction: str) -> Partners:
    """Return the neurons that give "input" to this one, or that receive its "output"."""
    table, side = ("afferent", "pre") if direction == "input" else ("efferent", "post")
    circuits = wiring(snapshot, table, np.array([number]))
    return Partners(circuits[side], circuits["synapses"].astype(np.int64))


def whole_neurons(snapshot: Snapshot, neurons: Neurons, numbers: np.ndarray, with_synapses: bool = True) -> Content:
    """Return the cable, somata and synapses of these neurons."""
    content = Content(somata=neurons.somata(numbers))
    linked = numbers[neurons.is_linked(numbers)]
    fits = np.cumsum(snapshot.catalogue.column("nodes", linked)) <= _MOST_NODES
    fits[:1] = True
    if not fits.all():
        content.notes.append(f"cable of the first {fits.sum():,} of {len(linked):,} neurons")
    nodes = (blocks.nodes_of(snapshot, number) for number in linked[fits].tolist())
    content.cable = Cable.joined([blocks.as_cable(blocks.segments_of(each)) for each in nodes])
    if not with_synapses or not len(numbers):
        return content
    if neurons.terminal_counts(numbers).sum() > _MOST_TERMINALS:
        content.notes.append("synapses only in the sVOI")
        return content
    synapses = [blocks.as_synapse_points(each) for each in synapses_of(snapshot, np.sort(numbers))]
    content.synapses = every_nth(SynapsePoints.joined(synapses), "synapses", content.notes)
    return content


def selected_neuron(snapshot: Snapshot, neurons: Neurons, number: int, with_partners: bool) -> Highlight:
    """Return one whole neuron and, if asked, the roles and somata of its partners."""
    roles: dict[int, str] = {}
    if with_partners:
        roles = dict.fromkeys(partners_of(snapshot, number, "input").numbers.tolist(), "pre")
        for partner in partners_of(snapshot, number, "output").numbers.tolist():
            roles[partner] = "both" if partner in roles else "post"
    roles[number] = "selected"
    content = whole_neurons(snapshot, neurons, np.array([number]), with_synapses=False)
    content.somata = neurons.somata(np.array(list(roles)))
    return Highlight(content, roles)


def synapses_between(snapshot: Snapshot, neurons: Neurons, pre: int, post: int) -> list[Synapses]:
    """Return a circuit's synapses, in parts. They are sought among those of the neuron that has fewer terminals."""
    pre_count, post_count = neurons.terminal_counts(np.array([pre, post]))
    number, side = (pre, "pre") if pre_count < post_count else (post, "post")
    found = []
    for synapses in synapses_of(snapshot, np.array([number]), side):
        is_theirs = (synapses.pre["neuron"] == pre) & (synapses.post["neuron"] == post)
        if is_theirs.any():
            found.append(synapses.take(np.flatnonzero(is_theirs)))
    return found


def synapses_along(snapshot: Snapshot, neurons: Neurons, number: int, post: int | None = None) -> SynapsePoints:
    """Return a neuron's synapses, or only those onto `post`, in their depth-first order along its cable.

    Of synapses that join the same two neurons at the same two points, one stands for all.
    """
    if post is None:
        found = list(synapses_of(snapshot, np.array([number])))
    else:
        found = synapses_between(snapshot, neurons, number, post)
    synapses = SynapsePoints.joined([blocks.as_synapse_points(each) for each in found])
    if not len(synapses):
        return synapses
    nodes = [np.where(each.pre["neuron"] == number, each.pre["node"], each.post["node"]) for each in found]
    keys = [np.concatenate(nodes), synapses.pre, synapses.post, synapses.pre_neuron, synapses.post_neuron]
    _, order = np.unique(np.column_stack(keys), axis=0, return_index=True)
    return synapses[order]


def synapse_rows(snapshot: Snapshot, neurons: Neurons, pre: int, post: int) -> list[dict[str, Any]]:
    """Return a circuit's synapses as `export` writes them."""
    batches = synapse_batches(snapshot, synapses_between(snapshot, neurons, pre, post))
    return [row for batch in batches for row in batch.to_pylist()]


def terminal_position(row: dict[str, Any], side: str) -> np.ndarray:
    """Return where the "pre" or "post" terminal of one of `synapse_rows` lies."""
    return np.array([row[f"{side}_{axis}"] for axis in "xyz"])


def route(snapshot: Snapshot, neurons: Neurons, pre: int, post: int) -> Highlight:
    """Return the way from the first soma along the cable to each synapse, and on to the second soma."""
    found = synapses_between(snapshot, neurons, pre, post)
    if not found:
        raise InputError("there is no such circuit")
    outward = _way_to(snapshot, pre, concat(synapses.pre for synapses in found))
    inward = _way_to(snapshot, post, concat(synapses.post for synapses in found))
    roles = {pre: "pre", post: "post" if post != pre else "both"}
    content = Content(
        cable=Cable.joined([outward, inward]),
        somata=neurons.somata(np.array(list(roles))),
        synapses=SynapsePoints.joined([blocks.as_synapse_points(synapses) for synapses in found]),
    )
    return Highlight(content, roles)


def _way_to(snapshot: Snapshot, number: int, terminals: Table) -> Cable:
    """Return a neuron's cable from its soma to some of its terminals, and the last legs from the cable to them."""
    catalogue = snapshot.catalogue
    no_girth = np.zeros(size(terminals), np.int32)
    legs = dict.fromkeys(("diameter", "parent_diameter", "type", "parent_type"), no_girth)
    legs.update(neuron=terminals["neuron"], starts=catalogue.anchors(terminals), ends=xyz(terminals))
    reached = np.sort(terminals["node"][catalogue.on_cable(terminals)])
    if not len(reached):
        return blocks.as_cable(legs)

    # Nodes are numbered depth first, so a node is on the way if a terminal sits between it and its subtree's end.
    nodes = blocks.nodes_of(snapshot, number)
    before_node = reached.searchsorted(np.arange(size(nodes)))
    up_to_subtree_end = reached.searchsorted(nodes["subtree_end"], "right")
    on_the_way = take(blocks.segments_of(nodes), up_to_subtree_end > before_node)
    return Cable.joined([blocks.as_cable(on_the_way), blocks.as_cable(legs)])
