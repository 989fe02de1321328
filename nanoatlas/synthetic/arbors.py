"""Growing one synthetic neuron, a branch at a time."""

import numpy as np

from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA, Neuron, Soma, Terminals
from nanoatlas.synthetic.cells import DEPTH, Cell

_STEP = 6.0
_UP = np.array([0.0, 0.0, 1.0])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


class _Arbor:
    """Branches so far. A place on them is (row, position)."""

    def __init__(self, rng: np.random.Generator, cell: Cell) -> None:
        self.rng, self.pia, self.count = rng, cell.pia, 1
        self.parts = [(cell.soma[None], np.array([-1]), np.array([cell.radius]), np.array([SOMA]))]

    def add(self, parent: int, points: np.ndarray, radii: tuple[float, float], type: int) -> np.ndarray:
        """Append a chain, and return its rows. What would pass the pia bends to run beneath it."""
        points[:, 2] = self.pia - 15 * np.logaddexp(0, (self.pia - points[:, 2]) / 15)
        rows = self.count + np.arange(len(points))
        self.parts.append((points, np.r_[parent, rows[:-1]], np.geomspace(*radii, len(rows)), np.full(len(rows), type)))
        self.count += len(rows)
        return rows

    def run(self, start: np.ndarray, heading: np.ndarray, length: float, wander: float = 0.16) -> np.ndarray:
        """A path that drifts slowly about its heading, and jitters a little."""
        noise = self.rng.normal(size=(2, max(round(length / _STEP), 2), 3))
        drift = np.cumsum(noise[0], axis=0) / (1 + np.arange(noise.shape[1])[:, None] / 12) ** 0.5
        return start + _STEP * np.cumsum(_unit(heading + wander * (0.6 * drift + noise[1])), axis=0)

    def bush(
        self, row: int, start: np.ndarray, heading: np.ndarray, length: float, radius: float, type: int, forks: int
    ) -> None:
        """A branch that forks up to `forks` times in succession."""
        ends = forks == 0 or self.rng.random() < 0.12
        points = self.run(start, heading, length * self.rng.uniform(0.5, 1.3) * (2 if ends else 1))
        rows = self.add(row, points, (radius, max(radius * (0.55 if ends else 0.85), 0.09)), type)
        heading = _unit(heading + _unit(points[-1] - points[-2]))
        side = _unit(np.cross(heading, self.rng.normal(size=3))) * self.rng.uniform(0.35, 0.7)
        for sign in () if ends else (1, -1):
            self.bush(
                rows[-1],
                points[-1],
                _unit(heading + sign * side),
                length * 1.15,
                max(radius * 0.68, 0.1),
                type,
                forks - 1,
            )

    def sideways(self, rise: float) -> np.ndarray:
        angle = self.rng.uniform(0, 2 * np.pi)
        return _unit(np.array([np.cos(angle), np.sin(angle), rise]))

    def trunk(self, cell: Cell, heading: np.ndarray, radius: float, type: int) -> tuple[int, np.ndarray]:
        """The first node of a neurite, on the soma's surface."""
        point = (cell.soma + cell.radius * heading)[None]
        return self.add(0, point, (radius, radius), type)[0], point[0]


def grow(cell: Cell, seed: int) -> Neuron:
    """The cell's cable, without terminals. It depends only on the cell and the seed."""
    arbor = _Arbor(np.random.default_rng([seed, 1, cell.number]), cell)
    (_pyramidal if cell.pyramidal else _interneuron)(arbor, cell)
    points, parents, radii, types = map(np.concatenate, zip(*arbor.parts, strict=True))
    points, radii = points.round(3), radii.round(3)
    shape = "pyramid" if cell.pyramidal else "ovoid"
    return Neuron(
        f"n{cell.number + 1}",
        points,
        parents,
        radii=radii,
        types=types,
        soma=Soma(tuple(points[0].tolist()), float(radii[0]), shape),
        terminals=Terminals(),
        type=cell.type,
        subtype=cell.layer,
        notes=("synthetic",),
    )


def _pyramidal(arbor: _Arbor, cell: Cell) -> None:
    rng, scale = arbor.rng, cell.radius / 7
    for _ in range(rng.integers(4, 8)):
        heading = arbor.sideways(rng.uniform(-1.1, 0.1))
        arbor.bush(*arbor.trunk(cell, heading, 0.9 * scale, DENDRITE), heading, 24 * scale, 0.7 * scale, DENDRITE, 2)
    row, start = arbor.trunk(cell, _UP, 1.8 * scale, APICAL)
    height = np.clip(cell.pia - start[2] - 110, 30, 380 if cell.layer == "L6" else DEPTH)
    shaft = arbor.run(start, _UP, height, wander=0.05)
    rows = arbor.add(row, shaft, (1.5 * scale, 0.7 * scale), APICAL)
    for at in rng.integers(0, max(len(rows) * 3 // 5, 1), 2 + int(height / 90)):
        arbor.bush(rows[at], shaft[at], arbor.sideways(0.4), 26 * scale, 0.4, APICAL, 1)
    arbor.bush(rows[-1], shaft[-1], _UP, 22, 0.65 * scale, APICAL, 3)

    row, start = arbor.trunk(cell, -_UP, 0.9, AXON)
    stem = arbor.run(start, -_UP, rng.uniform(160, 300), wander=0.06)
    rows = arbor.add(row, stem, (0.45, 0.22), AXON)
    for at in rng.integers(6, len(rows), rng.integers(4, 7)):
        arbor.bush(rows[at], stem[at], arbor.sideways(rng.uniform(-0.3, 3)), 55, 0.16, AXON, 2)
    if cell.target is not None:
        _project(arbor, rows[-1], stem[-1], cell.target)


def _project(arbor: _Arbor, row: int, start: np.ndarray, target: np.ndarray) -> None:
    """Down into the white matter, across, and up to a terminal arbor."""
    distance = float(np.linalg.norm(target - start))
    dip = _UP * (900 + 0.22 * distance) + np.r_[arbor.rng.normal(0, 0.012 * distance, 2), arbor.rng.normal(0, 60)]
    t = np.linspace(0, 1, int((distance + 2 * dip[2]) / 40))[1:, None]
    curve = start + (target - start) * t * t * (3 - 2 * t) - 3 * dip * t * (1 - t)
    arbor.pia = max(arbor.pia, target[2] + 300)  # the far patch may lie higher
    rows = arbor.add(row, curve + arbor.rng.normal(0, 1.5, curve.shape), (0.3, 0.25), AXON)
    arbor.bush(rows[-1], curve[-1], _UP, 35, 0.22, AXON, 4)


def _interneuron(arbor: _Arbor, cell: Cell) -> None:
    rng = arbor.rng
    for heading in _unit(rng.normal(size=(rng.integers(4, 7), 3))):
        arbor.bush(*arbor.trunk(cell, heading, 0.7, DENDRITE), heading, 30, 0.55, DENDRITE, 2)
    heading = _unit(rng.normal(size=3))
    row, start = arbor.trunk(cell, heading, 0.6, AXON)
    stem = arbor.run(start, heading, 50)
    rows = arbor.add(row, stem, (0.35, 0.2), AXON)
    for at in rng.integers(2, len(rows), 6):
        arbor.bush(rows[at], stem[at], _unit(rng.normal(size=3)), 20, 0.15, AXON, 3)
