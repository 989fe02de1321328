"""Reducing any neuron to the paper's form: one soma, trunks, one axon, forks and terminals, and no parent links."""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import AXON, DENDRITE, Neuron, Soma, Terminals
from nanoatlas.formats.morphology.nn.trees import Division, Tree, divide


def to_core(neuron: Neuron, report: Report) -> Neuron:
    """Return the core form. Every terminal keeps its id, kind and position, so pairing finds the same synapses.

    Its nodes are the forks, and then the places of each tree as a chain. Forks and terminals hang from a chain's end.
    """
    division = divide(neuron)
    terminals = neuron.terminals
    soma = neuron.soma or _stand_in_soma(neuron, division)
    _say_what_changes(neuron, division, report)

    trunks = division.trees[: division.trunk_count]
    axons = division.trees[division.trunk_count :]
    is_fork = (division.node_trees >= 0) & ~division.named_by(trunks + axons[:1])
    if neuron.linked:
        is_fork &= division.walk.children > 1
    forks = division.walk.rows[is_fork]

    at_soma = len(neuron.points)  # one more row, on which stand-in trees sit
    if not trunks and not terminals.pre.all():
        trunks = [Tree("dt1", False, [at_soma] * 2)]
    trees = [*trunks, axons[0] if axons else Tree("a1", True, [at_soma] * 3)]
    axon_number = len(trunks)
    # The new number of each old tree. The last entry sends what was on the soma to the first tree.
    new_numbers = np.array([*range(division.trunk_count), *[axon_number] * len(axons), 0])
    fork_trees = new_numbers[division.node_trees[is_fork]]
    terminal_trees = new_numbers[division.terminal_trees]
    terminal_trees[terminal_trees == axon_number] = 0
    terminal_trees[terminals.pre] = axon_number

    chain_lengths = np.array([len(tree.named_rows) for tree in trees])
    chain_ends = len(forks) + np.cumsum(chain_lengths) - 1
    chain_starts = chain_ends - chain_lengths + 1
    rows = np.concatenate([forks, *(tree.named_rows for tree in trees)])
    parents = np.arange(len(rows)) - 1
    parents[: len(forks)] = chain_ends[fork_trees]
    parents[chain_starts] = -1
    node_trees = np.concatenate([fork_trees, np.repeat(np.arange(len(trees)), chain_lengths)])

    core_terminals = Terminals(
        terminals.points,
        terminals.pre,
        diameters=terminals.diameters,
        nodes=chain_ends[terminal_trees],
        ids=terminals.numbered(),
    )
    return Neuron(
        neuron.id,
        np.concatenate([neuron.points, [soma.center]])[rows],
        parents,
        radii=np.append(neuron.radii, np.nan)[rows],
        types=np.where(node_trees == axon_number, AXON, DENDRITE),
        node_ids=np.resize(neuron.node_ids[forks], len(rows)),  # only the forks' ids are written
        soma=soma,
        terminals=core_terminals,
        type=neuron.type,
        subtype=neuron.subtype,
        region=neuron.region,
        linked=False,
        tree_ids=dict(zip(chain_starts.tolist(), (tree.id for tree in trees), strict=True)),
    )


def _stand_in_soma(neuron: Neuron, division: Division) -> Soma:
    """Return a soma at the first node, or else at the first terminal, or else at the origin."""
    first_node = neuron.points[division.walk.rows[:1]]
    candidates = np.concatenate([first_node, neuron.terminals.points[:1], [[0, 0, 0]]])
    x, y, z = candidates[0].tolist()
    return Soma((x, y, z))


def _say_what_changes(neuron: Neuron, division: Division, report: Report) -> None:
    def say(code: str, change: str) -> None:
        report.warn(None, f"core-{code}", f"in the core form, neuron {neuron.id!r} {change}")

    terminals = neuron.terminals
    axon_count = len(division.trees) - division.trunk_count
    if neuron.linked and len(neuron.points):
        say("links", "loses its parent links and the points along its branches")
    if not neuron.soma:
        say("soma", "has no soma, so its first point stands in for one")
    if axon_count != 1:
        say("axon", f"has {axon_count} axons, and is written with one")
    if not division.trunk_count and not terminals.pre.all():
        say("trunk", "gets a trunk at the soma for its postsynaptic terminals")
    if terminals.guessed or terminals.potential:
        say("guess", "loses the mark that its terminals are a guess")
    if terminals.sizes:
        say("sizes", "loses its subsynaptic sizes")
    if terminals.has_connector().any():
        say("connectors", "loses its connector ids, which say who pairs with whom")
    if neuron.notes:
        say("notes", "loses its notes")
