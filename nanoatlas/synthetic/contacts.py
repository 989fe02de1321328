"""Synthetic synapses where axons pass dendrites, and the boutons and spines that carry them."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from nanoatlas.core.columns import Table, concat, order_by, rank_in_run, size, take
from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import AXON, DENDRITE, Neuron, Terminals

UNPAIRED = 0.1  # of the synapses, for each kind of terminal
_GAP = (0.15, 0.3)  # between partners
APART = 0.75  # between contacts: with the gap above, no stranger comes within the default reach of 400 nm
_DETOUR = 5.0  # an axon bends this far to pass a bouton; beyond it, it sends a twig
_ROUNDS = 30


def cable_of(neurons: dict[int, Neuron], axon: bool) -> Table:
    """The axonal or dendritic segments, without those that leave the soma."""
    parts = []
    for number, neuron in neurons.items():
        nodes = np.flatnonzero((neuron.types == AXON if axon else neuron.types >= DENDRITE) & (neuron.parents > 0))
        ends = {
            "end": neuron.points[nodes],
            "start": neuron.points[neuron.parents[nodes]],
            "radius": neuron.radii[nodes],
        }
        parts.append({"neuron": np.full(len(nodes), number), "node": nodes} | ends)
    return concat(parts)


def _directions(rng: np.random.Generator, count: int) -> np.ndarray:
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _draw(rng: np.random.Generator, axons: Table, index: cKDTree, dendrites: Table, count: int, spine: float) -> Table:
    """Spots beside dendrites, each with the nearest axon of another neuron, the closest first."""
    on = take(dendrites, np.sort(rng.integers(size(dendrites), size=count)))
    spots = on["start"] + rng.random((count, 1)) * (on["end"] - on["start"])
    spots += _directions(rng, count) * (on["radius"] + rng.uniform(0.2, spine, count))[:, None]
    distances, rows = index.query(spots, 4)
    rows = np.minimum(rows, size(axons) - 1)  # past the end where there are fewer than four
    distances[axons["neuron"][rows] == on["neuron"][:, None]] = np.inf
    nearest = distances.argmin(axis=1)
    distances, rows = distances[np.arange(count), nearest], rows[np.arange(count), nearest]
    table = {"spot": spots, "post_neuron": on["neuron"], "post_node": on["node"]}
    table |= {"pre_neuron": axons["neuron"][rows], "pre_node": axons["node"][rows]}
    return take(table, np.argsort(distances)[: min(np.isfinite(distances).sum(), count // 2)])


def no_room() -> UsageError:
    return UsageError("these neurons have no room for so many synapses; ask for more neurons or fewer synapses")


def find_contacts(
    rng: np.random.Generator, axons: Table, dendrites: Table, synapses: int, in_tile: Callable[[np.ndarray], np.ndarray]
) -> Table:
    """The contacts of one tile. They keep clear of its faces, and so of every other tile's."""
    wanted, index = synapses + 2 * int(synapses * UNPAIRED), cKDTree(axons["end"], balanced_tree=False)
    found: Table = {}
    for attempt in range(_ROUNDS):
        more = _draw(rng, axons, index, dendrites, 3 * (wanted - size(found)) + 1000, 1.5 + attempt / 2)
        more = take(more, in_tile(more["spot"] - APART / 2) & in_tile(more["spot"] + APART / 2))
        found = concat([found, more] if found else [more])
        crowded = cKDTree(found["spot"], balanced_tree=False).query_pairs(APART, output_type="ndarray")[:, 1]
        found = take(found, np.bincount(crowded, minlength=size(found)) == 0)
        if size(found) >= wanted:
            found = take(found, rng.permutation(wanted))
            return terminal_pairs(rng, found.pop("spot"), synapses) | found
    raise no_room()


def terminal_pairs(rng: np.random.Generator, spots: np.ndarray, synapses: int) -> Table:
    """Both terminals of each spot. The first `synapses` have both; of the rest, half have just one or the other."""
    count, rows = len(spots), np.arange(len(spots))
    half_gap = _directions(rng, count) * rng.uniform(*_GAP, (count, 1)) / 2
    table = {"pre": (spots + half_gap).round(3), "post": (spots - half_gap).round(3)}
    for side, typical in (("pre", 0.7), ("post", 0.45)):
        table[f"{side}_diameter"] = rng.lognormal(np.log(typical), 0.25, count).round(3)
    return table | {"has_pre": (rows < synapses) | (rows % 2 == 0), "has_post": (rows < synapses) | (rows % 2 == 1)}


def with_terminals(neuron: Neuron, boutons: Table, spines: Table) -> Neuron:
    """The neuron with a node for each bouton, on its axon or on a twig, and with all its terminals."""
    ends, count = neuron.points[boutons["pre_node"]], len(neuron.points)
    step = ends - neuron.points[neuron.parents[boutons["pre_node"]]]
    twig = np.linalg.norm(boutons["pre"] - ends, axis=1) > _DETOUR
    along = np.where(twig, np.linalg.norm(boutons["pre"] - ends, axis=1), ((boutons["pre"] - ends) * step).sum(axis=1))
    order = order_by(boutons["pre_node"], twig, (along * 1000).astype(np.int64))
    boutons, twig = take(boutons, order), twig[order]
    nodes, rows = boutons["pre_node"], count + np.arange(size(boutons))
    # The boutons of one segment form a chain: into the segment itself, or out from its end.
    first = rank_in_run(nodes, twig) == 0
    parents = np.r_[neuron.parents, np.where(first, np.where(twig, nodes, neuron.parents[nodes]), rows - 1)]
    last = np.roll(first, -1) & ~twig
    parents[nodes[last]] = rows[last]
    terminals = Terminals(
        np.r_[boutons["pre"], spines["post"]],
        np.arange(size(boutons) + size(spines)) < size(boutons),
        diameters=np.r_[boutons["pre_diameter"], spines["post_diameter"]],
        nodes=np.r_[rows, spines["post_node"]],
    )
    return Neuron(
        neuron.id,
        np.r_[neuron.points, boutons["pre"]],
        parents,
        radii=np.r_[neuron.radii, np.where(twig, 0.09, neuron.radii[nodes])],
        types=np.r_[neuron.types, np.full(len(rows), AXON)],
        soma=neuron.soma,
        terminals=terminals,
        type=neuron.type,
        subtype=neuron.subtype,
        notes=neuron.notes,
    )
