"""Each presynaptic terminal gets a partner on the nearest dendrite or soma surface of another neuron within reach."""

import numpy as np

from nanoatlas.core.columns import Table, concat, pick, run_starts, size, take, xyz
from nanoatlas.core.neuron import AXON
from nanoatlas.pairing import surfaces
from nanoatlas.pairing.halo import block_box, own_terminals
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.cones import RADIUS, sphere_at, sphere_gaps, surface_towards
from nanoatlas.store.snapshot import Snapshot, Synapses


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """Return the synapses of the block's presynaptic terminals."""
    reach = surfaces.single_reach(pairing)
    pre = own_terminals(snapshot, "pre", block)
    if not size(pre):
        return Synapses(pre, pre, {})
    diameters = pre["diameter"] if pairing.surfaces else np.zeros(size(pre))
    spheres = surfaces.spheres_of(xyz(pre), diameters)
    margin = reach + int(spheres[:, RADIUS].max()) + 1
    targets = _targets(snapshot, *block_box(snapshot, "pre", block, margin))

    sources = {"neuron": pre["neuron"], "cone": surfaces.as_cones(spheres)}
    parts = []
    for terminal_rows, target_rows in surfaces.close_pairs(sources, targets, reach, pairing.autapses):
        gaps, along = sphere_gaps(spheres, targets["cone"], terminal_rows, target_rows)
        pairs = {"terminal": terminal_rows, "target": target_rows, "gap": surfaces.rounded_gaps(gaps), "along": along}
        parts.append(_nearest_of_each(snapshot, take(pairs, pairs["gap"] <= reach), targets))
    best = concat(parts)

    segments = take(targets, best["target"])
    nearest_spheres = sphere_at(segments["cone"], best["along"])
    points = surface_towards(nearest_spheres, spheres[best["terminal"], :RADIUS])
    post = surfaces.made_terminals(segments, best["along"], points, flags=0)
    return Synapses(take(pre, best["terminal"]), post, {})


def _nearest_of_each(snapshot: Snapshot, pairs: Table, targets: Table) -> Table:
    """Return each terminal's pair with the least gap. Ties go to the lower neuron id, and then by position."""
    ranks = snapshot.catalogue.ranks_of(targets["neuron"][pairs["target"]])
    positions = surfaces.end_coordinates(targets["cone"][pairs["target"]])
    order = np.lexsort((*positions, ranks, pairs["gap"], pairs["terminal"]))
    return take(pairs, order[run_starts(pairs["terminal"][order])])


def _targets(snapshot: Snapshot, low: np.ndarray, high: np.ndarray) -> Table:
    """Return the dendrites that may meet a box, and each soma that does as a sphere that belongs to no node."""
    cable = surfaces.neurites_in(snapshot, low, high)
    dendrites = take(pick(cable, "neuron", "node", "parent_offset", "cone"), cable["type"] != AXON)

    somata = snapshot.catalogue.soma_table
    spheres = surfaces.spheres_of(xyz(somata), somata["diameter"])
    centres = spheres[:, :RADIUS]
    radii = spheres[:, RADIUS:]
    near = ((centres + radii >= low) & (centres - radii <= high)).all(axis=1)
    near_somata = {
        "neuron": somata["neuron"][near].astype(np.int32),
        "node": np.full(near.sum(), -1, np.int32),
        "cone": surfaces.as_cones(spheres[near]),
    }
    return concat([dendrites, near_somata])
