"""Cable as tapered surfaces, for the rules that pair by distance to them."""

from collections.abc import Iterator

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, size, take, xyz, xyz_columns
from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import SOMA
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.cones import cone_boxes
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.store.schema import BLOCK_TABLES, far_ends
from nanoatlas.store.snapshot import Snapshot

_QUERIES = 4096  # at a time, which bounds the candidates in memory


def single_reach(pairing: Pairing) -> int:
    if len(set(pairing.reach_nm)) > 1 or pairing.one_to_one or pairing.backend != "packed":
        raise UsageError(f"the rule {pairing.rule} takes one reach, and neither --one-to-one nor --backend")
    return pairing.reach_nm[0]


def settled(gaps: np.ndarray) -> np.ndarray:
    """Gaps to a tenth of a picometre, so that rounding decides neither the bound nor a tie."""
    return gaps.round(4)


def neurites_in(snapshot: Snapshot, low: np.ndarray, high: np.ndarray) -> Table:
    """The segments outside somata whose surface may meet a box, each with its `block` and its `cone`."""
    margin = int(snapshot.blocks["cable_widest"].max()) // 2 + 1
    parts = [blank(*BLOCK_TABLES["cable"], "block") | {"cone": np.zeros((0, 2, 4))}]
    for block in snapshot.blocks_meeting("cable", low - margin, high + margin).tolist():
        cable = snapshot.block("cable", block)
        near = cable["type"] != SOMA
        for axis, least, most in zip("xyz", low - margin, high + margin, strict=True):
            offsets = cable[f"d{axis}"]
            near &= (cable[axis] + np.maximum(offsets, 0) >= least) & (cable[axis] + np.minimum(offsets, 0) <= most)
        cable = take(cable, near)
        # A neurite keeps its own width as it leaves the soma.
        start = np.where(cable["parent_type"] == SOMA, cable["diameter"], cable["parent_diameter"])
        ends = (
            np.column_stack([at, d.clip(0) / 2])
            for at, d in ((far_ends(cable), start), (xyz(cable), cable["diameter"]))
        )
        parts.append(cable | {"block": np.full(size(cable), block), "cone": np.stack(list(ends), axis=1)})
    return concat(parts)


def close_pairs(first: Table, second: Table, reach: int, autapses: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows of both whose cones' boxes are within reach, in batches that each hold all the pairs of a `first` row."""
    tree, (low, high) = pack(*cone_boxes(second["cone"])), cone_boxes(first["cone"], reach)
    for start in range(0, max(len(low), 1), _QUERIES):
        i, j = overlaps(tree, low[start : start + _QUERIES], high[start : start + _QUERIES])
        keep = autapses | (first["neuron"][i + start] != second["neuron"][j])
        yield i[keep] + start, j[keep]


def made_terminals(segments: Table, along: np.ndarray, points: np.ndarray, flags: int) -> Table:
    """Terminals at `points`, each on the nearer end of its segment."""
    points, at_child, count = np.rint(points).astype(np.int32), along >= 0.5, len(points)
    anchors = np.where(at_child[:, None], segments["cone"][:, 1, :3], segments["cone"][:, 0, :3]).astype(np.int32)
    nodes = np.where(at_child, segments["node"], segments["node"] - segments["up"])
    constants = {"id": -1, "row": -1, "diameter": -1, "twin": 0, "flags": flags}
    return (
        xyz_columns(points)
        | xyz_columns((anchors - points) * (nodes >= 0)[:, None], "d")
        | {"neuron": segments["neuron"], "node": nodes}
        | {name: np.full(count, value, np.int32) for name, value in constants.items()}
    )
