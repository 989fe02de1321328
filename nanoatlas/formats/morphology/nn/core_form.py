"""Reducing any neuron to the paper's form: one soma, trunks, one axon, forks and terminals, and no links."""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import AXON, DENDRITE, Neuron, Soma, Terminals
from nanoatlas.core.topology import walk
from nanoatlas.formats.morphology.nn.trees import Tree, divide


def to_core(neuron: Neuron, report: Report) -> Neuron:
    """Every terminal keeps its id, kind and position, so pairing gives the same synapses."""
    tree, sites = walk(neuron), neuron.terminals
    trees, member = divide(neuron, tree)
    anywhere = np.r_[neuron.points[tree.rows[:1]], sites.points[:1], [[0, 0, 0]]][0]
    soma = neuron.soma or Soma(tuple(anywhere.tolist()))
    trunks, axons = [each for each in trees if not each.axon], [each for each in trees if each.axon]
    _say_what_changes(neuron, len(axons), bool(trunks), report)

    count, stand_in = len(trunks), len(neuron.points)  # stand-in trees sit on one more node, at the soma
    if not trunks and not sites.pre.all():
        trunks = [Tree("dt1", False, [stand_in] * 2)]
    kept = [*trunks, axons[0] if axons else Tree("a1", True, [stand_in] * 3)]
    target = np.r_[np.arange(count), np.full(len(axons), len(trunks)), 0].astype(np.int64)  # of each old tree
    is_fork = (member >= 0) & ((tree.children > 1) | (not neuron.linked))
    is_fork[tree.places[[row for each in kept for row in each.places if row != stand_in]]] = False
    forks = tree.rows[is_fork]

    lengths = np.array([len(each.places) for each in kept])
    roots = len(forks) + np.cumsum(lengths) - 1
    rows = np.r_[forks, [row for each in kept for row in each.places]]
    parents = np.r_[roots[target[member[is_fork]]], np.arange(len(forks), len(rows)) - 1]
    parents[roots - lengths + 1] = -1
    home = np.r_[target[member[is_fork]], np.repeat(np.arange(len(kept)), lengths)]
    site_tree = target[np.r_[member, -1][tree.places[sites.nodes]]]
    site_tree = np.where(sites.pre, len(trunks), np.where(site_tree == len(trunks), 0, site_tree))
    return Neuron(
        neuron.id,
        np.r_[neuron.points, [soma.center]][rows],
        parents,
        radii=np.r_[neuron.radii, np.nan][rows],
        types=np.where(home == len(trunks), AXON, DENDRITE),
        node_ids=np.resize(neuron.node_ids[forks], len(rows)),  # only the forks' ids are written
        soma=soma,
        terminals=Terminals(
            sites.points, sites.pre, diameters=sites.diameters, nodes=roots[site_tree], ids=sites.numbered()
        ),
        type=neuron.type,
        subtype=neuron.subtype,
        region=neuron.region,
        linked=False,
        tree_ids={int(start): each.id for start, each in zip(roots - lengths + 1, kept, strict=True)},
    )


def _say_what_changes(neuron: Neuron, axons: int, has_trunk: bool, report: Report) -> None:
    sites = neuron.terminals
    changes = {
        "links": (neuron.linked and len(neuron.points), "loses its parent links and the points along its branches"),
        "soma": (not neuron.soma, "has no soma, so its first point stands in for one"),
        "axon": (axons != 1, f"has {axons} axons, and is written with one"),
        "trunk": (not has_trunk and not sites.pre.all(), "gets a trunk at the soma for its postsynaptic terminals"),
        "guess": (sites.guessed or sites.potential, "loses the mark that its terminals are a guess"),
        "sizes": (sites.sizes, "loses its subsynaptic sizes"),
        "notes": (neuron.notes, "loses its notes"),
    }
    for code, (applies, what) in changes.items():
        if applies:
            report.warn(None, f"core-{code}", f"in the core form, neuron {neuron.id!r} {what}")
