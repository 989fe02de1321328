"""Axon passing within reach of dendrite: one potential synapse for each apposition, where its gap is least.

An apposition is a connected stretch along which the two surfaces stay within reach, however the cable is cut into
segments. The block of the dendrite's segment at that least gap owns it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from nanoatlas.core.columns import Table, concat, run_starts, size, take
from nanoatlas.core.ids import mix
from nanoatlas.core.neuron import AXON
from nanoatlas.pairing import surfaces
from nanoatlas.pairing.halo import block_box, no_synapses
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.cones import END, RADIUS, START, closest_along, sphere_at, sphere_gaps, surface_towards
from nanoatlas.store.schema import POTENTIAL
from nanoatlas.store.snapshot import Snapshot, Synapses

_GROWTH = 8  # margins by which the box grows past an apposition that leaves it


class _Touches(NamedTuple):
    """Row i of each is one pair of segments within reach."""

    axons: Table
    dendrites: Table
    gaps: np.ndarray  # the least between the two
    along_axon: np.ndarray  # where that is, from 0 to 1
    along_dendrite: np.ndarray


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """Return a synapse for each apposition that the block owns."""
    reach = surfaces.single_reach(pairing)
    if not snapshot.blocks["cable_count"][block]:
        return no_synapses()
    touches, appositions = _whole_appositions(snapshot, block, reach, pairing.autapses)

    axon_positions = surfaces.end_coordinates(touches.axons["cone"])
    dendrite_positions = surfaces.end_coordinates(touches.dendrites["cone"])
    order = np.lexsort((*axon_positions, *dendrite_positions, touches.gaps, appositions))
    closest = order[run_starts(appositions[order])]
    return _synapses(touches, closest[touches.dendrites["block"][closest] == block])


def _whole_appositions(snapshot: Snapshot, block: int, reach: int, autapses: bool) -> tuple[_Touches, np.ndarray]:
    """Return the touches around a block, and the apposition of each. The box grows until the block's own are whole."""
    margin = reach + int(snapshot.blocks["cable_widest"][block])
    low, high = block_box(snapshot, "cable", block, margin)
    while True:
        touches = _touches(surfaces.neurites_in(snapshot, low, high), reach, autapses)
        appositions = _appositions(touches, reach)
        ours = np.isin(appositions, appositions[touches.dendrites["block"] == block])
        cones = np.concatenate([touches.axons["cone"][ours], touches.dendrites["cone"][ours]])
        nodes = cones[:, :, :RADIUS].reshape(-1, 3)
        # An apposition is whole once all its nodes are in the box, for then every segment that joins them is loaded.
        if ((nodes >= low) & (nodes <= high)).all():
            return touches, appositions
        low = np.minimum(low, nodes.min(axis=0) - _GROWTH * margin)
        high = np.maximum(high, nodes.max(axis=0) + _GROWTH * margin)


def _touches(cable: Table, reach: int, autapses: bool) -> _Touches:
    axons = take(cable, cable["type"] == AXON)
    dendrites = take(cable, cable["type"] != AXON)
    parts = []
    for axon_rows, dendrite_rows in surfaces.close_pairs(axons, dendrites, reach, autapses):
        along_axon = closest_along(axons["cone"], dendrites["cone"], axon_rows, dendrite_rows, float(reach))
        pairs = {"axon": axon_rows, "dendrite": dendrite_rows, "along_axon": along_axon}
        pairs = take(pairs, ~np.isnan(along_axon))
        spheres = sphere_at(axons["cone"][pairs["axon"]], pairs["along_axon"])
        gaps, along_dendrite = sphere_gaps(spheres, dendrites["cone"], np.arange(len(spheres)), pairs["dendrite"])
        pairs |= {"gap": surfaces.rounded_gaps(gaps), "along_dendrite": along_dendrite}
        parts.append(take(pairs, pairs["gap"] <= reach))
    pairs = concat(parts)
    axons = take(axons, pairs["axon"])
    dendrites = take(dendrites, pairs["dendrite"])
    return _Touches(axons, dendrites, pairs["gap"], pairs["along_axon"], pairs["along_dendrite"])


def _appositions(touches: _Touches, reach: int) -> np.ndarray:
    """Return a number for each touch, which those of one apposition share.

    A joint is a node of one neuron that is within reach of a segment of the other. Touches that share a joint belong
    together, so the appositions are the connected parts of the graph of touches and joints.
    """
    count = size(touches.axons)
    rows = np.arange(count)
    touch_rows = []
    joints = []
    sides = [(touches.axons, touches.dendrites), (touches.dendrites, touches.axons)]
    for side, (own, other) in enumerate(sides):
        nodes_at = {START: own["node"] - own["parent_offset"], END: own["node"]}
        for end, nodes in nodes_at.items():
            spheres = np.ascontiguousarray(own["cone"][:, end])
            gaps, _ = sphere_gaps(spheres, other["cone"], rows, rows)
            near = np.flatnonzero(surfaces.rounded_gaps(gaps) <= reach)
            hashes = mix(own["neuron"], nodes, other["neuron"], other["node"], np.full(count, side))
            touch_rows.append(near)
            joints.append(hashes[near])

    _, joint_numbers = np.unique(np.concatenate(joints), return_inverse=True)
    vertices = count + len(joint_numbers)
    edges = (np.concatenate(touch_rows), count + joint_numbers)
    graph = coo_array((np.ones(len(joint_numbers), bool), edges), shape=(vertices, vertices))
    _, parts = connected_components(graph, directed=False)
    return parts[:count]


def _synapses(touches: _Touches, rows: np.ndarray) -> Synapses:
    """Return a synapse for each of these touches, between the two surfaces where they are closest."""
    axons = take(touches.axons, rows)
    dendrites = take(touches.dendrites, rows)
    along_axon = touches.along_axon[rows]
    along_dendrite = touches.along_dendrite[rows]
    on_axon = sphere_at(axons["cone"], along_axon)
    on_dendrite = sphere_at(dendrites["cone"], along_dendrite)
    pre_points = surface_towards(on_axon, on_dendrite[:, :RADIUS])
    post_points = surface_towards(on_dendrite, on_axon[:, :RADIUS])
    pre = surfaces.made_terminals(axons, along_axon, pre_points, POTENTIAL)
    post = surfaces.made_terminals(dendrites, along_dendrite, post_points, POTENTIAL)
    return Synapses(pre, post, {})
