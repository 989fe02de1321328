"""Synthetic contacts, at places where axons pass dendrites. Lengths are in micrometres."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from nanoatlas.core.columns import Table, concat, size, take
from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import AXON, DENDRITE, Neuron
from nanoatlas.synthetic.species import Species, draw_neuropil, random_diameters

SIDES = ("pre", "post")
UNPAIRED = 0.1  # terminals of each kind that have no partner, as a share of the synapses
TIDY_GAP = (0.15, 0.3)  # the least and the greatest distance between partners
APART = 0.75  # between contacts: with the gap above, no stranger comes within the default reach of 400 nm
MAX_ATTEMPTS = 30
NEAREST_AXONS = 4  # among which a tidy contact looks for another neuron's
NEAREST_SEGMENTS = 32  # among which the terminals of a clump choose


def no_room() -> UsageError:
    return UsageError("these neurons have no room for so many synapses; ask for more neurons or fewer synapses")


def contact_count(synapses: int) -> int:
    """Return how many tidy contacts hold so many synapses, and the terminals without a partner."""
    return synapses + 2 * int(synapses * UNPAIRED)


def cable_of(neurons: dict[int, Neuron], axon: bool) -> Table:
    """Return the axonal or the dendritic segments of the neurons, without those that leave the soma."""
    parts = []
    for number, neuron in neurons.items():
        is_wanted = neuron.types == AXON if axon else neuron.types >= DENDRITE
        nodes = np.flatnonzero(is_wanted & (neuron.parents > 0))
        segments = {
            "neuron": np.full(len(nodes), number),
            "node": nodes,
            "end": neuron.points[nodes],
            "start": neuron.points[neuron.parents[nodes]],
            "radius": neuron.radii[nodes],
        }
        parts.append(segments)
    return concat(parts)


def terminal_pairs(rng: np.random.Generator, spots: np.ndarray, synapses: int) -> Table:
    """Return a tidy contact at each spot. The first `synapses` have both terminals, and the rest just one.

    A table of contacts has the positions `pre` and `post`, their diameters, `has_pre` and `has_post` for whether each
    terminal is in the data, and `repeats_pre` for a row whose presynaptic terminal is that of the row above.
    """
    count = len(spots)
    half_gap = _random_directions(rng, count) * rng.uniform(*TIDY_GAP, (count, 1)) / 2
    is_synapse = np.arange(count) < synapses
    is_even = np.arange(count) % 2 == 0
    return {
        "pre": (spots + half_gap).round(3),
        "post": (spots - half_gap).round(3),
        "pre_diameter": random_diameters(rng, "pre", count),
        "post_diameter": random_diameters(rng, "post", count),
        "has_pre": is_synapse | is_even,
        "has_post": is_synapse | ~is_even,
        "repeats_pre": np.zeros(count, bool),
    }


def tidy_contacts(
    rng: np.random.Generator, axons: Table, dendrites: Table, synapses: int, in_tile: Callable[[np.ndarray], np.ndarray]
) -> Table:
    """Return the contacts of one tile. They keep clear of each other and of its faces, and so of other tiles'."""
    wanted = contact_count(synapses)
    axon_tree = cKDTree(axons["end"], balanced_tree=False)
    found: Table = {}
    for attempt in range(MAX_ATTEMPTS):
        tries = 3 * (wanted - size(found)) + 1000
        longest_spine = 1.5 + attempt / 2
        more = _spots_near_axons(rng, axons, axon_tree, dendrites, tries, longest_spine)
        low_corner = more["spot"] - APART / 2
        high_corner = more["spot"] + APART / 2
        more = take(more, in_tile(low_corner) & in_tile(high_corner))
        found = _without_crowding(concat([found, more]) if found else more)
        if size(found) >= wanted:
            found = take(found, rng.permutation(wanted))
            return terminal_pairs(rng, found.pop("spot"), synapses) | found
    raise no_room()


def _without_crowding(contacts: Table) -> Table:
    tree = cKDTree(contacts["spot"], balanced_tree=False)
    close_pairs = tree.query_pairs(APART, output_type="ndarray")
    is_kept = np.ones(size(contacts), bool)
    is_kept[close_pairs[:, 1]] = False
    return take(contacts, is_kept)


def _random_directions(rng: np.random.Generator, count: int) -> np.ndarray:
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _spots_near_axons(
    rng: np.random.Generator, axons: Table, axon_tree: cKDTree, dendrites: Table, count: int, longest_spine: float
) -> Table:
    """Try `count` spots beside dendrites, and return the half that lie closest to another neuron's axon."""
    segments = take(dendrites, np.sort(rng.integers(size(dendrites), size=count)))
    along = rng.random((count, 1))
    spots = segments["start"] + along * (segments["end"] - segments["start"])
    directions = _random_directions(rng, count)
    spine_lengths = segments["radius"] + rng.uniform(0.2, longest_spine, count)
    spots += directions * spine_lengths[:, None]

    distances, candidates = axon_tree.query(spots, NEAREST_AXONS)
    candidates = np.minimum(candidates, size(axons) - 1)  # a tree with too few points gives a row past its end
    is_same_neuron = axons["neuron"][candidates] == segments["neuron"][:, None]
    distances[is_same_neuron] = np.inf
    nearest = (np.arange(count), distances.argmin(axis=1))
    axon_rows = candidates[nearest]
    contacts = {
        "spot": spots,
        "post_neuron": segments["neuron"],
        "post_node": segments["node"],
        "pre_neuron": axons["neuron"][axon_rows],
        "pre_node": axons["node"][axon_rows],
    }
    kept_count = min(np.isfinite(distances[nearest]).sum(), count // 2)
    return take(contacts, np.argsort(distances[nearest])[:kept_count])


def species_contacts(
    rng: np.random.Generator, axons: Table, dendrites: Table, synapses: int, species: Species
) -> Table:
    """Return the contacts of one tile, in clumps beside dendrites. Each terminal belongs to cable near its clump."""
    neuropil = draw_neuropil(rng, species, synapses)
    axon_tree = cKDTree(axons["end"], balanced_tree=False)
    spots = _spots_near_axons(rng, axons, axon_tree, dendrites, 4 * neuropil.clump_count + 1000, longest_spine=1.5)
    if size(spots) < neuropil.clump_count:
        raise no_room()
    spots = take(spots, slice(neuropil.clump_count))
    neuropil.move_clumps(spots["spot"])

    axon_rows = _random_nearby_rows(rng, axon_tree, spots["spot"], neuropil.clump)
    # Each clump lies beside one dendrite. Its boutons are on other neurons, so that dendrite can always be a partner.
    is_host = axons["neuron"][axon_rows] == spots["post_neuron"][neuropil.clump]
    dendrite_tree = cKDTree(dendrites["end"], balanced_tree=False)
    dendrite_rows = _random_nearby_rows(rng, dendrite_tree, spots["spot"], neuropil.post_clump)

    contacts = neuropil.contacts(rng)
    for name in ("neuron", "node"):
        of_nearest_axon = spots[f"pre_{name}"][neuropil.clump]
        of_bouton = np.where(is_host, of_nearest_axon, axons[name][axon_rows])
        contacts[f"pre_{name}"] = of_bouton[neuropil.bouton]
    is_autapse = dendrites["neuron"][dendrite_rows] == contacts["pre_neuron"]
    for name in ("neuron", "node"):
        of_host = spots[f"post_{name}"][neuropil.post_clump]
        contacts[f"post_{name}"] = np.where(is_autapse, of_host, dendrites[name][dendrite_rows])
    return contacts


def _random_nearby_rows(rng: np.random.Generator, tree: cKDTree, centres: np.ndarray, clump: np.ndarray) -> np.ndarray:
    count = min(NEAREST_SEGMENTS, tree.n)
    _, candidates = tree.query(centres, range(1, count + 1))
    return candidates[clump, rng.integers(count, size=len(clump))]
