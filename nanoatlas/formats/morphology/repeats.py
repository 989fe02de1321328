"""Warnings of cable, terminals and whole neurons that are there twice under different ids.

Nothing is dropped, because traced data has true twins. Both checks start from a neuron's tips, which are few: a
repeated branch repeats its tips, and a repeated neuron all of them.
"""

from hashlib import blake2b

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.jit import small_kernel
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.topology import INTERPRETED_NODES
from nanoatlas.formats.morphology.repair import name_nodes

# Tracers leave a few doubled links by accident. Repeats are worth a warning by their share of a neuron's cable.
_FEW_LINKS = 10
_NOTABLE_SHARE = 0.05
_NOTABLE_SHARE_OF_FEW = 0.25

# Weights without a common measure, so that different tips all but never give the same sum.
_TIP_WEIGHTS = (1.0, 2**0.5, 3**0.5)
_PARENT_WEIGHTS = (5**0.5, 7**0.5, 11**0.5)
_RADIUS_WEIGHT = 13**0.5
_TYPE_WEIGHT = 17**0.5


@small_kernel(INTERPRETED_NODES)
def _tip_keys(points: np.ndarray, parents: np.ndarray, radii: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Return a number for each tip that sums up its position, radius and type, and the position of its parent."""
    has_child = np.zeros(len(parents) + 1, np.bool_)  # roots mark the extra entry
    for parent in parents:
        has_child[parent] = True
    keys = np.empty(len(parents))
    count = 0
    for row in range(len(parents)):
        if has_child[row] or parents[row] < 0:
            continue
        key = types[row] * _TYPE_WEIGHT
        if radii[row] > 0:
            key += radii[row] * _RADIUS_WEIGHT
        for axis in range(3):
            key += points[row, axis] * _TIP_WEIGHTS[axis]
            key += points[parents[row], axis] * _PARENT_WEIGHTS[axis]
        keys[count] = key
        count += 1
    return keys[:count]


def check_repeats(neuron: Neuron, report: Report) -> int | None:
    """Warn of repeated cable and terminals. Return a signature that copies of the neuron share, if it has cable."""
    if not neuron.terminals.guessed and len(neuron.terminals) > 1:
        _check_terminals(neuron, report)
    arrays = map(np.ascontiguousarray, (neuron.points, neuron.parents, neuron.radii, neuron.types))
    keys = _tip_keys(*arrays)
    if not len(keys):
        return None
    keys.sort()
    if neuron.linked and np.count_nonzero(keys[1:] == keys[:-1]):
        _check_links(neuron, report)
    return int.from_bytes(blake2b(keys.data, digest_size=8).digest()) ^ len(neuron.points)


def _repeated_rows(table: np.ndarray) -> np.ndarray:
    """Mark the rows that equal an earlier one."""
    _, first_rows = np.unique(table, axis=0, return_index=True)
    is_repeat = np.ones(len(table), bool)
    is_repeat[first_rows] = False
    return is_repeat


def _check_links(neuron: Neuron, report: Report) -> None:
    parent_points = neuron.points[neuron.parents]
    lengths = np.linalg.norm(neuron.points - parent_points, axis=1)
    lengths[neuron.parents < 0] = 0
    is_repeat = _repeated_rows(np.hstack([neuron.points, parent_points])) & (lengths > 0)
    if not is_repeat.any():
        return
    share = lengths[is_repeat].sum() / lengths.sum()
    notable_share = _NOTABLE_SHARE if is_repeat.sum() > _FEW_LINKS else _NOTABLE_SHARE_OF_FEW
    if share >= notable_share:
        problem = f"{name_nodes(neuron, is_repeat)}: {share:.0%} of its cable repeats other cable exactly"
        report.warn(None, "repeated-cable", f"{problem}, and counts twice", "if it was saved twice, remove one copy")


def _check_terminals(neuron: Neuron, report: Report) -> None:
    terminals = neuron.terminals
    keys = terminals.points @ _TIP_WEIGHTS + terminals.pre * _TYPE_WEIGHT + terminals.nodes * _RADIUS_WEIGHT
    keys.sort()
    count = np.count_nonzero(keys[1:] == keys[:-1])
    if 3 * count >= len(terminals):  # a list that was saved twice has one repeat in two
        problem = f"neuron {neuron.id!r}: {count:,} of its {len(terminals):,} terminals repeat another exactly"
        report.warn(None, "repeated-terminal", problem, "if they were saved twice, remove the copies")
