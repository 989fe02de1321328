"""A neuron reshaped to the rules that SONATA's developer guide sets for SWC files.

The soma is one node at the origin, and ids count from 1 without gaps, depth first. Every neurite starts at the soma,
and has one of the types axon, basal or apical throughout. No node of a neurite is moved or dropped.
"""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import DENDRITE, SOMA, Neuron, Terminals
from nanoatlas.core.topology import compartments, depth_first, walk

_SOMA_ROW = 0
_DECIMALS = 3  # of a micrometre, which makes whole nanometres


def conforming(neuron: Neuron, report: Report) -> tuple[Neuron, np.ndarray]:
    """Return the reshaped neuron, and the place of its origin in the specimen. Each kind of change is reported."""
    tree = walk(neuron)
    points = neuron.points[tree.rows]
    radii = neuron.radii[tree.rows]
    stated_types = neuron.types[tree.rows]

    in_soma = stated_types == SOMA
    if neuron.soma is None:
        in_soma[0] = True
    origin = np.array(neuron.soma.center) if neuron.soma else points[0]
    soma_radius = neuron.soma.radius if neuron.soma else radii[0]
    in_soma &= _joined_to_first(tree.parents, in_soma)

    types = compartments(neuron, tree)
    types[(types == 0) | (types == SOMA)] = DENDRITE
    in_neurite = ~in_soma
    is_root = tree.parents < 0
    leaves_soma = ~is_root & in_soma[tree.parents]
    changes_type = in_neurite & ~is_root & ~leaves_soma & (types != types[tree.parents])

    changes = {
        "a neuron without a soma gets one at its root": neuron.soma is None,
        "a soma of several nodes becomes one sphere": in_soma.sum() > 1,
        "pieces of cable that were not joined to the soma now start there": (in_neurite & is_root).any(),
        "a neurite that changed its type on the way now starts anew at the soma": changes_type.any(),
        "types other than 1 to 4 follow their neurite, or become 3": (types != stated_types)[in_neurite].any(),
        "unknown radii are written as 0": np.isnan(soma_radius) or np.isnan(radii[in_neurite]).any(),
    }
    for number, (change, happened) in enumerate(changes.items()):
        if happened:
            report.warn(None, f"reshaped-{number}", f"as SONATA requires, {change}, as in {neuron.id!r}")

    new_row = np.cumsum(in_neurite)
    parents = np.where(is_root | leaves_soma | changes_type, _SOMA_ROW, new_row[tree.parents])
    reshaped = _depth_first_neuron(
        neuron,
        points=np.concatenate([[origin], points[in_neurite]]) - origin,
        parents=np.concatenate([[-1], parents[in_neurite]]),
        radii=np.concatenate([[soma_radius], radii[in_neurite]]),
        types=np.concatenate([[SOMA], types[in_neurite]]),
    )
    return reshaped, origin


def _joined_to_first(parents: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Return which nodes of a walk are joined to its first node through marked nodes alone."""
    joined = np.zeros(len(parents), bool)
    joined[0] = marked[0]
    for row in np.flatnonzero(marked & (parents >= 0)):  # The nodes of a soma are few.
        joined[row] = joined[parents[row]]
    return joined


def _depth_first_neuron(
    original: Neuron, points: np.ndarray, parents: np.ndarray, radii: np.ndarray, types: np.ndarray
) -> Neuron:
    order, ordered_parents, _ = depth_first(parents, _SOMA_ROW)
    return Neuron(
        original.id,
        points[order].round(_DECIMALS),
        ordered_parents,
        radii=np.nan_to_num(radii[order]),
        types=types[order],
        terminals=Terminals(),
        notes=original.notes,
    )
