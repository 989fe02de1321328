"""Axon passing within reach of dendrite: one potential synapse for each apposition, where its gap is least.

An apposition is a connected stretch along which the two surfaces stay within reach, however the cable is cut into
segments. The block of the dendrite's segment at that least gap owns it.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from nanoatlas.core.columns import Table, concat, run_starts, size, take
from nanoatlas.core.ids import mix
from nanoatlas.core.neuron import AXON
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.surfaces import close_pairs, made_terminals, neurites_in, settled, single_reach
from nanoatlas.spatial.cones import closest_along, sphere_at, sphere_gaps, surface_towards
from nanoatlas.store.schema import POTENTIAL
from nanoatlas.store.snapshot import Snapshot, Synapses


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    reach = single_reach(pairing)
    if not snapshot.blocks["cable_count"][block]:
        none = snapshot.block("cable", block)
        ends = made_terminals(none | {"cone": np.zeros((0, 2, 4))}, np.zeros(0), np.zeros((0, 3)), 0)
        return Synapses(ends, ends, {})
    margin = reach + int(snapshot.blocks["cable_widest"][block])
    low, high = (corner[block].astype(np.int64) for corner in snapshot.bounds("cable"))
    while True:
        cable = neurites_in(snapshot, low - margin, high + margin)
        axons, dendrites = take(cable, cable["type"] == AXON), take(cable, cable["type"] != AXON)
        touches = _touches(axons, dendrites, reach, pairing.autapses)
        axons, dendrites = take(axons, touches["i"]), take(dendrites, touches["j"])
        labels = _appositions(axons, dendrites, reach)
        ours = np.isin(labels, labels[dendrites["block"] == block])
        # An apposition is whole once all its nodes are in the box, for then every segment that joins them is loaded.
        nodes = np.concatenate([axons["cone"][ours], dendrites["cone"][ours]])[:, :, :3].reshape(-1, 3)
        if ((nodes >= low - margin) & (nodes <= high + margin)).all():
            break
        low, high = np.minimum(low, nodes.min(axis=0) - 8 * margin), np.maximum(high, nodes.max(axis=0) + 8 * margin)
    places = [place for side in (axons, dendrites) for place in side["cone"][:, :, :3].reshape(-1, 6).T]
    order = np.lexsort((*places, touches["gap"], labels))
    best = order[run_starts(labels[order])]
    best = best[dendrites["block"][best] == block]
    return _synapses(take(axons, best), take(dendrites, best), take(touches, best))


def _touches(axons: Table, dendrites: Table, reach: int, autapses: bool) -> Table:
    """Every pair of segments within reach, with its least gap and where along each that is."""
    found = []
    for i, j in close_pairs(axons, dendrites, reach, autapses):
        near = {"i": i, "j": j, "on_axon": closest_along(axons["cone"], dendrites["cone"], i, j, float(reach))}
        near = take(near, ~np.isnan(near["on_axon"]))
        spheres = sphere_at(axons["cone"][near["i"]], near["on_axon"])
        gaps, along = sphere_gaps(spheres, dendrites["cone"], np.arange(len(spheres)), near["j"])
        found.append(take(near | {"gap": settled(gaps), "on_dendrite": along}, settled(gaps) <= reach))
    return concat(found)


def _appositions(axons: Table, dendrites: Table, reach: int) -> np.ndarray:
    """A label for each touching pair. Two pairs join where they share one segment, and a node within reach of it."""
    rows, pairs, joints = np.arange(size(axons)), [], []
    for own, other in ((axons, dendrites), (dendrites, axons)):
        for end, nodes in enumerate((own["node"] - own["up"], own["node"])):
            gaps, _ = sphere_gaps(np.ascontiguousarray(own["cone"][:, end]), other["cone"], rows, rows)
            pairs.append(near := np.flatnonzero(settled(gaps) <= reach))
            joints.append(
                mix(own["neuron"], nodes, other["neuron"], other["node"], np.full(len(rows), own is axons))[near]
            )
    numbers = len(rows) + np.unique(np.concatenate(joints), return_inverse=True)[1]
    links = coo_array((np.ones(len(numbers), bool), (np.concatenate(pairs), numbers)), (len(rows) + len(numbers),) * 2)
    return connected_components(links, directed=False)[1][: len(rows)]


def _synapses(axons: Table, dendrites: Table, touches: Table) -> Synapses:
    first, second = sphere_at(axons["cone"], touches["on_axon"]), sphere_at(dendrites["cone"], touches["on_dendrite"])
    pre = made_terminals(axons, touches["on_axon"], surface_towards(first, second[:, :3]), POTENTIAL)
    post = made_terminals(dendrites, touches["on_dendrite"], surface_towards(second, first[:, :3]), POTENTIAL)
    return Synapses(pre, post, {})
