"""The direction in which cable reaches a terminal. A postsynaptic twig tends to point at its partner."""

import numpy as np

from nanoatlas.core.columns import Table, pair_key, rows_by_value, size, xyz, xyz_columns
from nanoatlas.core.lookup import find_rows
from nanoatlas.spatial.partition import locate
from nanoatlas.store.schema import far_ends
from nanoatlas.store.snapshot import Snapshot

_CABLE_COLUMNS = ("neuron", "node", "subtree_end", "dx", "dy", "dz")


def twigs_of(snapshot: Snapshot, terminals: Table) -> Table:
    """Return the segment that ends at each terminal's node.

    The columns `twig_x`, `twig_y` and `twig_z` run from the node's parent to the node, and `is_tip` says whether the
    cable ends there. All are zero for a terminal without cable.
    """
    directions = np.zeros((size(terminals), 3), np.int32)
    is_tip = np.zeros(size(terminals), bool)
    attached = np.flatnonzero(snapshot.catalogue.on_cable(terminals))
    if len(attached):
        node_blocks = locate(snapshot.partition, far_ends(terminals)[attached])
        for block, places in rows_by_value(node_blocks):
            rows = attached[places]
            cable = snapshot.block("cable", block, columns=_CABLE_COLUMNS)
            wanted = pair_key(terminals["neuron"][rows], terminals["node"][rows])
            segments, _ = find_rows(pair_key(cable["neuron"], cable["node"]), wanted)
            to_parent = {axis: cable[f"d{axis}"][segments] for axis in "xyz"}
            directions[rows] = -xyz(to_parent)
            is_tip[rows] = cable["subtree_end"][segments] == cable["node"][segments]
    return xyz_columns(directions, "twig_") | {"is_tip": is_tip}


def cosines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the cosine between each two whole-nanometre vectors, or 0 where either has no length."""
    first = first.astype(np.float64)
    second = second.astype(np.float64)
    lengths = np.sqrt(_dot(first, first)) * np.sqrt(_dot(second, second))
    return _dot(first, second) / np.maximum(lengths, 1)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    products = first * second
    return products[:, 0] + products[:, 1] + products[:, 2]
