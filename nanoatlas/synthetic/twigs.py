"""Giving a synthetic neuron its terminals, and the short pieces of cable that reach them."""

import numpy as np

from nanoatlas.core.columns import Table, order_by, rank_in_run, size, take
from nanoatlas.core.neuron import AXON, Neuron, Terminals

LONGEST_DETOUR_UM = 5.0  # an axon bends this far to pass a bouton; beyond it, it sends a twig
TWIG_RADIUS_UM = 0.09


def with_terminals(neuron: Neuron, boutons: Table, spines: Table, spine_necks: bool) -> Neuron:
    """Return the neuron with its terminals. Each bouton gets a node, on the axon or on a twig.

    Args:
        neuron: The cable, without terminals.
        boutons: The contacts whose presynaptic terminal is this neuron's.
        spines: The contacts whose postsynaptic terminal is this neuron's.
        spine_necks: Whether each postsynaptic terminal gets a node too, on a twig of its own.
    """
    boutons, on_twig = _in_order_along_axon(neuron, boutons)
    segment = boutons["pre_node"]
    bouton_nodes = len(neuron.points) + np.arange(size(boutons))
    points = [neuron.points, boutons["pre"]]
    parents = [_parents_with_boutons(neuron, segment, on_twig, bouton_nodes)]
    radii = [neuron.radii, np.where(on_twig, TWIG_RADIUS_UM, neuron.radii[segment])]
    types = [neuron.types, np.full(size(boutons), AXON)]

    spine_nodes = spines["post_node"]
    if spine_necks:
        points.append(spines["post"])
        parents.append(spine_nodes)
        radii.append(np.full(size(spines), TWIG_RADIUS_UM))
        types.append(neuron.types[spine_nodes])
        spine_nodes = len(neuron.points) + size(boutons) + np.arange(size(spines))

    terminals = Terminals(
        np.concatenate([boutons["pre"], spines["post"]]),
        np.repeat([True, False], [size(boutons), size(spines)]),
        diameters=np.concatenate([boutons["pre_diameter"], spines["post_diameter"]]),
        nodes=np.concatenate([bouton_nodes, spine_nodes]),
    )
    return Neuron(
        neuron.id,
        np.concatenate(points),
        np.concatenate(parents),
        radii=np.concatenate(radii),
        types=np.concatenate(types),
        soma=neuron.soma,
        terminals=terminals,
        type=neuron.type,
        subtype=neuron.subtype,
        notes=neuron.notes,
    )


def _in_order_along_axon(neuron: Neuron, boutons: Table) -> tuple[Table, np.ndarray]:
    """Return the boutons in the order in which the cable passes them, and which of them need a twig."""
    segment = boutons["pre_node"]
    segment_end = neuron.points[segment]
    heading = segment_end - neuron.points[neuron.parents[segment]]
    offset = boutons["pre"] - segment_end
    distance = np.linalg.norm(offset, axis=1)
    on_twig = distance > LONGEST_DETOUR_UM
    progress = np.where(on_twig, distance, (offset * heading).sum(axis=1))
    order = order_by(segment, on_twig, (progress * 1000).astype(np.int64))
    return take(boutons, order), on_twig[order]


def _parents_with_boutons(
    neuron: Neuron, segment: np.ndarray, on_twig: np.ndarray, bouton_nodes: np.ndarray
) -> np.ndarray:
    """The boutons of one segment form a chain, which runs within the segment or, as a twig, out from its end."""
    starts_chain = rank_in_run(segment, on_twig) == 0
    chain_parent = np.where(on_twig, segment, neuron.parents[segment])
    bouton_parents = np.where(starts_chain, chain_parent, bouton_nodes - 1)
    parents = np.concatenate([neuron.parents, bouton_parents])
    rejoins_axon = np.roll(starts_chain, -1) & ~on_twig
    parents[segment[rejoins_axon]] = bouton_nodes[rejoins_axon]
    return parents
