"""What a calibrated pairing knows about a synapse, and the chance that it gives it."""

import numpy as np

from nanoatlas.core.columns import Table, distinct, pair_key, size, take, xyz
from nanoatlas.core.lookup import find_rows
from nanoatlas.pairing.settings import FEATURES, Calibration, Pairing
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.partition import locate
from nanoatlas.spatial.reach import Reach
from nanoatlas.store.confidence import percent
from nanoatlas.store.schema import far_ends
from nanoatlas.store.snapshot import Snapshot, Synapses


def features(snapshot: Snapshot, synapses: Synapses, reach_nm: tuple[int, ...], axis: int) -> np.ndarray:
    """A row for each synapse and a column for each of FEATURES, which docs/trust.md defines."""
    gaps = (xyz(synapses.pre) - xyz(synapses.post)).astype(np.float64)
    shares, (twigs, tips) = gaps / reach_nm, _twigs(snapshot, synapses.post)
    columns = {
        "bias": np.ones(len(gaps)),
        "in_plane": np.hypot(*np.delete(shares, axis, axis=1).T),
        "across": np.abs(shares[:, axis]),
        "twig": _cosines(twigs, gaps),
        "tip": tips,
        "facing": _cosines(xyz(synapses.pre, "d").astype(np.float64), gaps),
        "second": _second(snapshot, synapses, Reach(reach_nm)),
    }
    return np.column_stack([columns[name] for name in FEATURES])


def chances(rows: np.ndarray, weights: tuple[float, ...] | np.ndarray) -> np.ndarray:
    """Summed column by column, because a matrix product may round differently for another number of rows."""
    odds = sum((column * weight for column, weight in zip(rows.T, weights, strict=True)), np.zeros(len(rows)))
    return 0.5 + 0.5 * np.tanh(odds / 2)


def calibrated(snapshot: Snapshot, synapses: Synapses, pairing: Pairing, model: Calibration) -> Synapses:
    """The synapses that pass the model's cut, each with its confidence."""
    confidence = percent(chances(features(snapshot, synapses, pairing.reach_nm, model.axis), model.weights))
    return synapses._replace(own=synapses.own | {"confidence": confidence}).take(confidence >= model.cut)


def _cosines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """0 where either has no length."""
    return (first * second).sum(axis=1) / np.maximum(np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1), 1)


def _second(snapshot: Snapshot, synapses: Synapses, reach: Reach) -> np.ndarray:
    """Whether the receiving neuron has another terminal that is nearer to the same partner."""
    points, marks = xyz(synapses.pre), np.zeros(size(synapses.pre), bool)
    if not len(points):
        return marks
    costs, low, high = reach.cost(points - xyz(synapses.post)), points - reach.axes, points + reach.axes
    tree = pack(points)
    for block in snapshot.blocks_meeting("post", low.min(axis=0), high.max(axis=0)).tolist():
        post = snapshot.block("post", block)
        post = take(post, ((xyz(post) >= low.min(axis=0)) & (xyz(post) <= high.max(axis=0))).all(axis=1))
        j, i = overlaps(tree, xyz(post) - reach.axes, xyz(post) + reach.axes)
        nearer = (post["neuron"][j] == synapses.post["neuron"][i]) & (reach.cost(points[i] - xyz(post)[j]) < costs[i])
        marks[i[nearer]] = True
    return marks


def _twigs(snapshot: Snapshot, terminals: Table) -> tuple[np.ndarray, np.ndarray]:
    """The direction in which the cable reaches each terminal's node, and whether it ends there."""
    directions, tips = np.zeros((size(terminals), 3)), np.zeros(size(terminals))
    attached = np.flatnonzero(snapshot.catalogue.on_cable(terminals))
    homes = locate(snapshot.partition, far_ends(terminals)[attached])
    for block in distinct(homes).tolist():
        cable, rows = snapshot.block("cable", block), attached[homes == block]
        wanted = pair_key(terminals["neuron"][rows], terminals["node"][rows])
        found, _ = find_rows(pair_key(cable["neuron"], cable["node"]), wanted)
        directions[rows], tips[rows] = -xyz(cable, "d")[found], cable["last"][found] == cable["node"][found]
    return directions, tips
