"""Cable as tapered surfaces, for the rules that pair by distance to them."""

from collections.abc import Iterator

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz, xyz_columns
from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import SOMA
from nanoatlas.pairing.halo import NOT_OWN
from nanoatlas.pairing.settings import Pairing
from nanoatlas.spatial.cones import END, RADIUS, START, cone_boxes
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.store.schema import SEGMENT, far_ends
from nanoatlas.store.snapshot import Snapshot

_BATCH = 4096  # queries at a time, which bounds the candidates in memory


def single_reach(pairing: Pairing) -> int:
    """Return the reach of a rule that pairs surfaces, or raise UsageError for an option that such a rule lacks."""
    if len(set(pairing.reach_nm)) > 1 or pairing.one_to_one or pairing.backend != "packed":
        raise UsageError(f"the rule {pairing.rule} takes one reach, and neither --one-to-one nor --backend")
    return pairing.reach_nm[0]


def rounded_gaps(gaps: np.ndarray) -> np.ndarray:
    """Return gaps to a tenth of a picometre, so that rounding errors decide neither the bound nor a tie."""
    return gaps.round(4)


def spheres_of(points: np.ndarray, diameters: np.ndarray) -> np.ndarray:
    """Return a sphere at each point. An unknown diameter counts as 0."""
    return np.column_stack([points, diameters.clip(0) / 2])


def as_cones(spheres: np.ndarray) -> np.ndarray:
    """Return each sphere as a cone of no length."""
    return np.stack([spheres, spheres], axis=1)


def neurites_in(snapshot: Snapshot, low: np.ndarray, high: np.ndarray) -> Table:
    """Return the segments outside somata whose surface may meet a box, each with its `block` and its `cone`."""
    margin = int(snapshot.blocks["cable_widest"].max()) // 2 + 1
    low = low - margin
    high = high + margin
    parts = [_with_cones(SEGMENT.empty(), 0)]
    for block in snapshot.blocks_meeting("cable", low, high).tolist():
        cable = snapshot.block("cable", block)
        near = cable["type"] != SOMA
        for axis, least, most in zip("xyz", low, high, strict=True):
            to_parent = cable[f"d{axis}"]
            near &= cable[axis] + np.maximum(to_parent, 0) >= least
            near &= cable[axis] + np.minimum(to_parent, 0) <= most
        parts.append(_with_cones(take(cable, near), block))
    return concat(parts)


def _with_cones(cable: Table, block: int) -> Table:
    leaves_soma = cable["parent_type"] == SOMA  # there a neurite keeps its own width
    start_diameters = np.where(leaves_soma, cable["diameter"], cable["parent_diameter"])
    starts = spheres_of(far_ends(cable), start_diameters)
    ends = spheres_of(xyz(cable), cable["diameter"])
    return cable | {"block": np.full(size(cable), block), "cone": np.stack([starts, ends], axis=1)}


def end_coordinates(cones: np.ndarray) -> np.ndarray:
    """Return six rows, with x, y and z of each cone's start and of its end. They serve to break ties."""
    return cones[:, :, :RADIUS].reshape(-1, 6).T


def close_pairs(first: Table, second: Table, reach: int, autapses: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows of both whose cones' boxes are within reach. A batch holds all the pairs of its `first` rows."""
    tree = pack(*cone_boxes(second["cone"]))
    low, high = cone_boxes(first["cone"], reach)
    for start in range(0, max(len(low), 1), _BATCH):
        batch = slice(start, start + _BATCH)
        first_rows, second_rows = overlaps(tree, low[batch], high[batch])
        first_rows += start
        allowed = autapses | (first["neuron"][first_rows] != second["neuron"][second_rows])
        yield first_rows[allowed], second_rows[allowed]


def made_terminals(segments: Table, along: np.ndarray, points: np.ndarray, flags: int) -> Table:
    """Return new terminals at `points`, each on the end of its segment that is nearer to the share `along`."""
    points = np.rint(points).astype(np.int32)
    at_child = along >= 0.5
    nodes = np.where(at_child, segments["node"], segments["node"] - segments["parent_offset"])
    nearer_end = np.where(at_child, END, START)
    node_points = segments["cone"][np.arange(len(points)), nearer_end, :RADIUS].astype(np.int32)
    to_node = node_points - points
    to_node[nodes < 0] = 0

    terminals = xyz_columns(points) | xyz_columns(to_node, "d")
    terminals["neuron"] = segments["neuron"]
    terminals["node"] = nodes
    constants = {"id": -1, "row": NOT_OWN, "diameter": -1, "duplicate_rank": 0, "flags": flags}
    for name, value in constants.items():
        terminals[name] = np.full(len(points), value, np.int32)
    return terminals
