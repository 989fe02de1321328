"""Growing one synthetic neuron, a branch at a time. Lengths are in micrometres.

The numbers here are shapes chosen by eye, not measurements. Changing the order in which they are drawn changes every
synthetic neuron.
"""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA, Neuron, Soma, Terminals
from nanoatlas.synthetic.cells import DEPTH, PlannedCell

STEP = 6.0  # between nodes
UP = np.array([0.0, 0.0, 1.0])
PIA_MARGIN = 15  # within which cable bends to run beneath the pia
EARLY_END_CHANCE = 0.12  # that a branch ends although it might still fork
TYPICAL_SOMA_RADIUS = 7


class Node(NamedTuple):
    row: int
    point: np.ndarray


class Chain(NamedTuple):
    """Nodes of which each is the parent of the next."""

    rows: np.ndarray
    points: np.ndarray

    def node(self, index: int) -> Node:
        return Node(self.rows[index], self.points[index])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


class Arbor:
    """The branches that a cell has grown so far."""

    def __init__(self, rng: np.random.Generator, cell: PlannedCell) -> None:
        self.rng = rng
        self.cell = cell
        self.pia = cell.pia
        self.node_count = 1
        self.points = [cell.soma[None]]
        self.parents = [np.array([-1])]
        self.radii = [np.array([cell.radius])]
        self.types = [np.array([SOMA])]

    def add_chain(self, parent: int, points: np.ndarray, radii: tuple[float, float], swc_type: int) -> Chain:
        """Add nodes below the row `parent`, tapering from the first radius to the second."""
        depth = (self.pia - points[:, 2]) / PIA_MARGIN
        points[:, 2] = self.pia - PIA_MARGIN * np.logaddexp(0, depth)
        rows = self.node_count + np.arange(len(points))
        self.points.append(points)
        self.parents.append(np.concatenate([[parent], rows[:-1]]))
        self.radii.append(np.geomspace(*radii, len(rows)))
        self.types.append(np.full(len(rows), swc_type))
        self.node_count += len(rows)
        return Chain(rows, points)

    def add_trunk(self, heading: np.ndarray, radius: float, swc_type: int) -> Node:
        """Add the first node of a neurite, on the soma's surface."""
        point = self.cell.soma + self.cell.radius * heading
        return self.add_chain(0, point[None], (radius, radius), swc_type).node(0)

    def add_bush(
        self, start: Node, heading: np.ndarray, length: float, radius: float, swc_type: int, forks: int
    ) -> None:
        """Add a branch that forks up to `forks` times in succession."""
        is_last = forks == 0 or self.rng.random() < EARLY_END_CHANCE
        branch_length = length * self.rng.uniform(0.5, 1.3) * (2 if is_last else 1)
        end_radius = max(radius * (0.55 if is_last else 0.85), 0.09)
        path = self.wandering_path(start.point, heading, branch_length)
        branch = self.add_chain(start.row, path, (radius, end_radius), swc_type)

        heading = _unit(heading + _unit(path[-1] - path[-2]))
        sideways = _unit(np.cross(heading, self.rng.normal(size=3)))
        spread = sideways * self.rng.uniform(0.35, 0.7)
        if is_last:
            return
        fork = branch.node(-1)
        child_length = length * 1.15
        child_radius = max(radius * 0.68, 0.1)
        for child_heading in (heading + spread, heading - spread):
            self.add_bush(fork, _unit(child_heading), child_length, child_radius, swc_type, forks - 1)

    def wandering_path(self, start: np.ndarray, heading: np.ndarray, length: float, wander: float = 0.16) -> np.ndarray:
        """Return a path that drifts slowly about its heading, and jitters a little."""
        step_count = max(round(length / STEP), 2)
        pushes, jitter = self.rng.normal(size=(2, step_count, 3))
        damping = (1 + np.arange(step_count)[:, None] / 12) ** 0.5
        drift = np.cumsum(pushes, axis=0) / damping
        steps = _unit(heading + wander * (0.6 * drift + jitter))
        return start + STEP * np.cumsum(steps, axis=0)

    def sideways(self, rise: float) -> np.ndarray:
        """Return a random heading that climbs by `rise` for each step across."""
        angle = self.rng.uniform(0, 2 * np.pi)
        return _unit(np.array([np.cos(angle), np.sin(angle), rise]))


def grow(cell: PlannedCell, seed: int) -> Neuron:
    """Return the cell's cable, without terminals. It depends only on the cell and the seed."""
    arbor = Arbor(np.random.default_rng([seed, 1, cell.number]), cell)
    if cell.pyramidal:
        scale = cell.radius / TYPICAL_SOMA_RADIUS
        _grow_basal_dendrites(arbor, scale)
        _grow_apical_dendrite(arbor, scale)
        _grow_pyramidal_axon(arbor)
    else:
        _grow_interneuron(arbor)
    points = np.concatenate(arbor.points).round(3)
    radii = np.concatenate(arbor.radii).round(3)
    shape = "pyramid" if cell.pyramidal else "ovoid"
    return Neuron(
        f"n{cell.number + 1}",
        points,
        np.concatenate(arbor.parents),
        radii=radii,
        types=np.concatenate(arbor.types),
        soma=Soma(tuple(points[0].tolist()), float(radii[0]), shape),
        terminals=Terminals(),
        type=cell.type,
        subtype=cell.layer,
        notes=("synthetic",),
    )


def _grow_basal_dendrites(arbor: Arbor, scale: float) -> None:
    for _ in range(arbor.rng.integers(4, 8)):
        heading = arbor.sideways(arbor.rng.uniform(-1.1, 0.1))
        trunk = arbor.add_trunk(heading, 0.9 * scale, DENDRITE)
        arbor.add_bush(trunk, heading, 24 * scale, 0.7 * scale, DENDRITE, forks=2)


def _grow_apical_dendrite(arbor: Arbor, scale: float) -> None:
    """Grow a shaft towards the pia, with oblique branches on its lower part and a tuft at its end."""
    trunk = arbor.add_trunk(UP, 1.8 * scale, APICAL)
    tallest = 380 if arbor.cell.layer == "L6" else DEPTH
    height = np.clip(arbor.cell.pia - trunk.point[2] - 110, 30, tallest)
    path = arbor.wandering_path(trunk.point, UP, height, wander=0.05)
    shaft = arbor.add_chain(trunk.row, path, (1.5 * scale, 0.7 * scale), APICAL)
    lower_part = max(len(path) * 3 // 5, 1)
    oblique_count = 2 + int(height / 90)
    for index in arbor.rng.integers(0, lower_part, oblique_count):
        arbor.add_bush(shaft.node(index), arbor.sideways(0.4), 26 * scale, 0.4, APICAL, forks=1)
    arbor.add_bush(shaft.node(-1), UP, 22, 0.65 * scale, APICAL, forks=3)


def _grow_pyramidal_axon(arbor: Arbor) -> None:
    rng = arbor.rng
    trunk = arbor.add_trunk(-UP, 0.9, AXON)
    path = arbor.wandering_path(trunk.point, -UP, rng.uniform(160, 300), wander=0.06)
    stem = arbor.add_chain(trunk.row, path, (0.45, 0.22), AXON)
    collateral_count = rng.integers(4, 7)
    for index in rng.integers(6, len(path), collateral_count):
        heading = arbor.sideways(rng.uniform(-0.3, 3))
        arbor.add_bush(stem.node(index), heading, 55, 0.16, AXON, forks=2)
    if arbor.cell.target is not None:
        _grow_long_axon(arbor, stem.node(-1), arbor.cell.target)


def _grow_long_axon(arbor: Arbor, start: Node, target: np.ndarray) -> None:
    """Grow down into the white matter, across, and up to an arbor at the target."""
    rng = arbor.rng
    way = target - start.point
    distance = float(np.linalg.norm(way))
    scatter = np.append(rng.normal(0, 0.012 * distance, 2), rng.normal(0, 60))
    dip = UP * (900 + 0.22 * distance) + scatter
    node_count = int((distance + 2 * dip[2]) / 40)
    t = np.linspace(0, 1, node_count)[1:, None]  # from the start to the target
    across = way * t * t * (3 - 2 * t)
    down = 3 * dip * t * (1 - t)
    curve = start.point + across - down
    arbor.pia = max(arbor.pia, target[2] + 300)  # the far patch may lie higher
    rough_curve = curve + rng.normal(0, 1.5, curve.shape)
    tract = arbor.add_chain(start.row, rough_curve, (0.3, 0.25), AXON)
    end = Node(tract.rows[-1], curve[-1])
    arbor.add_bush(end, UP, 35, 0.22, AXON, forks=4)


def _grow_interneuron(arbor: Arbor) -> None:
    rng = arbor.rng
    dendrite_count = rng.integers(4, 7)
    for heading in _unit(rng.normal(size=(dendrite_count, 3))):
        trunk = arbor.add_trunk(heading, 0.7, DENDRITE)
        arbor.add_bush(trunk, heading, 30, 0.55, DENDRITE, forks=2)

    heading = _unit(rng.normal(size=3))
    trunk = arbor.add_trunk(heading, 0.6, AXON)
    path = arbor.wandering_path(trunk.point, heading, 50)
    stem = arbor.add_chain(trunk.row, path, (0.35, 0.2), AXON)
    for index in rng.integers(2, len(path), 6):
        arbor.add_bush(stem.node(index), _unit(rng.normal(size=3)), 20, 0.15, AXON, forks=3)
