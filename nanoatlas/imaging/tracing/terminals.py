"""From marks to terminals. The neurons near a mark *claim* it, and its claims then decide its terminals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from nanoatlas.core.columns import rank_in_run
from nanoatlas.core.neuron import AXON, Neuron
from nanoatlas.imaging.tracing.exchange import Columns
from nanoatlas.imaging.tracing.marks import CONTACT, POST, PRE, Marks


@dataclass(frozen=True, eq=False)
class Claims(Marks):
    """Marks, each with a neuron that may have a terminal there.

    Attributes:
        neuron: The neuron's number in the bucket of its label.
        node: Its nearest node.
        radius: The radius of that node.
        is_axon: Whether that node is on an axon.
        has_soma: Whether the neuron has one.
    """

    neuron: np.ndarray
    node: np.ndarray
    radius: np.ndarray
    is_axon: np.ndarray
    has_soma: np.ndarray


@dataclass(frozen=True, eq=False)
class FoundTerminals(Columns):
    """The claims that stood, with the side that each is on."""

    label: np.ndarray
    neuron: np.ndarray
    node: np.ndarray
    point: np.ndarray
    diameter: np.ndarray
    is_pre: np.ndarray


def claim(marks: Marks, neurons: dict[int, Neuron], slack: float) -> Claims:
    """Let an object's neuron that is nearest to each mark claim it, and any other that is within `slack` of that."""
    parts = []
    surface_distances = []
    for number, neuron in neurons.items():
        distances, nodes = KDTree(neuron.points).query(marks.point)
        surface_distances.append(distances - neuron.radii[nodes])
        claims = Claims(
            **vars(marks),
            neuron=np.full(len(marks), number),
            node=nodes,
            radius=neuron.radii[nodes],
            is_axon=neuron.types[nodes] == AXON,
            has_soma=np.full(len(marks), neuron.soma is not None),
        )
        parts.append(claims)
    beyond_nearest = (surface_distances - np.min(surface_distances, axis=0)).ravel()
    claims = Claims.joined(parts)
    return replace(claims, gap=claims.gap + beyond_nearest)[beyond_nearest <= slack]


def decide(claims: Claims) -> FoundTerminals:
    """Turn the nearest claim on a terminal's mark, and the nearest two on any other mark, into terminals.

    Where no side is given, the axon is presynaptic, or else the thinner cable. A mere contact counts only between two
    neurons, and not between like compartments of two that have somata.
    """
    claims = claims[np.lexsort((claims.node, claims.label, claims.gap, claims.key))]
    allowed_claims = np.where(np.isin(claims.role, (PRE, POST)), 1, 2)
    claims = claims[rank_in_run(claims.key) < allowed_claims]

    claims = claims[np.lexsort((claims.label, claims.radius, ~claims.is_axon, claims.key))]
    is_second = rank_in_run(claims.key) == 1
    is_first_of_two = np.r_[is_second[1:], False]
    has_partner = is_first_of_two | is_second
    partners = np.arange(len(claims)) + is_first_of_two - is_second

    is_pre = np.where(has_partner, is_first_of_two, claims.is_axon)
    is_pre[claims.role == PRE] = True
    is_pre[claims.role == POST] = False
    are_alike = (claims.is_axon == claims.is_axon[partners]) & claims.has_soma & claims.has_soma[partners]
    counts = (claims.role != CONTACT) | (has_partner & ~are_alike)
    return FoundTerminals(claims.label, claims.neuron, claims.node, claims.point, claims.diameter, is_pre)[counts]
