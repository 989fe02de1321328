"""Each presynaptic terminal gets a partner on the nearest dendrite or soma surface of another neuron within reach."""

import numpy as np

from nanoatlas.core.columns import Table, concat, pick, run_starts, size, take, xyz
from nanoatlas.core.neuron import AXON
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.surfaces import close_pairs, made_terminals, neurites_in, settled, single_reach
from nanoatlas.spatial.cones import sphere_at, sphere_gaps, surface_towards
from nanoatlas.store.snapshot import Snapshot, Synapses


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    reach, pre = single_reach(pairing), snapshot.block("pre", block)
    pre = pre | {"row": np.arange(size(pre), dtype=np.int32)}
    if not size(pre):
        return Synapses(pre, pre, {})
    spheres = np.column_stack([xyz(pre), pre["diameter"].clip(0) / 2 * pairing.surfaces])
    margin = reach + int(spheres[:, 3].max()) + 1
    low, high = (corner[block].astype(np.int64) for corner in snapshot.bounds("pre"))
    targets = _targets(snapshot, low - margin, high + margin)
    found = []
    for i, j in close_pairs(pre | {"cone": np.stack([spheres] * 2, axis=1)}, targets, reach, pairing.autapses):
        gaps, along = sphere_gaps(spheres, targets["cone"], i, j)
        near = take({"i": i, "j": j, "gap": settled(gaps), "along": along}, settled(gaps) <= reach)
        ranks, places = snapshot.catalogue.ranks[targets["neuron"][near["j"]]], targets["cone"][near["j"], :, :3]
        near = take(near, np.lexsort((*places.reshape(-1, 6).T, ranks, near["gap"], near["i"])))
        found.append(take(near, run_starts(near["i"])))
    best = concat(found)
    hit = take(targets, best["j"])
    points = surface_towards(sphere_at(hit["cone"], best["along"]), spheres[best["i"], :3])
    return Synapses(take(pre, best["i"]), made_terminals(hit, best["along"], points, 0), {})


def _targets(snapshot: Snapshot, low: np.ndarray, high: np.ndarray) -> Table:
    """Dendrites, and each soma as a sphere that belongs to no node."""
    cable, catalogue = neurites_in(snapshot, low, high), snapshot.catalogue
    radii = catalogue.numbers["diameter"].clip(0)[:, None] / 2
    near = ((catalogue.somata + radii >= low) & (catalogue.somata - radii <= high)).all(axis=1)
    neurons = np.flatnonzero(catalogue.has_soma & near).astype(np.int32)
    spheres = np.hstack([catalogue.somata[neurons], radii[neurons]])
    somata = {"neuron": neurons, "node": np.full(len(neurons), -1, np.int32), "cone": np.stack([spheres] * 2, axis=1)}
    return concat([take(pick(cable, "neuron", "node", "up", "cone"), cable["type"] != AXON), somata])
