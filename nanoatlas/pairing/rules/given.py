"""The table names both partners: each postsynaptic terminal points at its presynaptic one, however far away."""

import numpy as np

from nanoatlas.core.columns import Table, concat, order_by, split, take, xyz, xyz_columns
from nanoatlas.core.ids import mix
from nanoatlas.core.lookup import find_rows
from nanoatlas.formats.tables.partners import partner_keys
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.partition import locate
from nanoatlas.store.schema import TERMINAL
from nanoatlas.store.snapshot import Snapshot, Synapses


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    post = snapshot.block("post", block)
    keys = partner_keys(post)
    rows = np.flatnonzero(keys).astype(np.int32)
    found = [dict.fromkeys((*TERMINAL, "row", "post"), rows[:0])]
    if len(rows):
        points = (xyz(post) + xyz(post, "partner_d"))[rows]
        links = {"post": rows, "sought": _hash(keys[rows], points)} | xyz_columns(points)
        found += [
            _partners(snapshot, home, own, block) for home, own in split(links, locate(snapshot.partition, points))
        ]
    pre = concat(found)
    pre = take(pre, order_by(pre["post"]))
    rows = pre.pop("post")
    return Synapses(pre, take(post, rows) | {"row": rows}, {})


def _partners(snapshot: Snapshot, home: int, links: Table, block: int) -> Table:
    """The terminals of the block `home` that the links seek. One that an edit has removed gives no synapse."""
    pre = snapshot.block("pre", home)
    near = pre["twin"] == 0
    for axis in "xyz":  # of a neighbour, only the rim is wanted
        near &= (pre[axis] >= links[axis].min()) & (pre[axis] <= links[axis].max())
    rows = np.flatnonzero(near).astype(np.int32)
    places, _ = find_rows(_hash(snapshot.catalogue.keys[pre["neuron"][rows]], xyz(pre)[rows]), links["sought"])
    rows, posts = rows[places[places >= 0]], links["post"][places >= 0]
    return take(pre, rows) | {"row": rows if home == block else np.full_like(rows, -1), "post": posts}


def _hash(keys: np.ndarray, points: np.ndarray) -> np.ndarray:
    return mix(keys, *points.T).view(np.int64)
