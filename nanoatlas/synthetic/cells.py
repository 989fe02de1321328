"""Where synthetic cells sit: in layers of different density and soma size, and in minicolumns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nanoatlas.formats.io.text_writer import join_fields

DENSITY = 19_000 / 1e9  # neurons in a cubic micrometre, as in the H01 sample
DEPTH = 1000.0
COLUMN_SPACING = 40.0
_COLUMN_SCATTER = 4.0
_NARROWEST = 160.0


class Layer(NamedTuple):
    name: str
    top: float
    bottom: float
    density: float  # relative
    soma_radius: float
    pyramidal: float  # share of its cells


LAYERS = (
    Layer("L1", 0, 100, 0.2, 4.0, 0.0),
    Layer("L2/3", 100, 400, 1.1, 6.5, 0.8),
    Layer("L4", 400, 550, 1.8, 5.0, 0.8),
    Layer("L5", 550, 800, 0.65, 9.0, 0.8),
    Layer("L6", 800, DEPTH, 1.1, 6.0, 0.8),
)


class Cell(NamedTuple):
    number: int
    soma: np.ndarray
    radius: float
    pyramidal: bool
    layer: str
    pia: float  # the height that an apical dendrite grows to
    target: np.ndarray | None  # where a long axon ends

    @property
    def type(self) -> str:
        return "pyramidal" if self.pyramidal else "interneuron"


def neuron_ids(numbers: np.ndarray) -> pa.Array:
    return join_fields("n", pa.array(numbers + 1).cast(pa.string()), separator="")


@dataclass(frozen=True)
class Patch:
    """A square column of cortex, below the point `top` of the pia."""

    top: np.ndarray
    side: float

    @classmethod
    def holding(cls, neurons: int, top: tuple[float, float, float] = (0, 0, DEPTH)) -> "Patch":
        return cls(np.array(top, np.float64), max(float(np.sqrt(neurons / DENSITY / DEPTH)), _NARROWEST))


def place_cells(rng: np.random.Generator, patch: Patch, numbers: range, partner: Patch | None = None) -> list[Cell]:
    """A fifth of the pyramidal cells send a long axon: to `partner`, or else far along the white matter."""
    count, half = len(numbers), patch.side / 2
    weights = np.array([layer.density * (layer.bottom - layer.top) for layer in LAYERS])
    layers = [LAYERS[i] for i in rng.choice(len(LAYERS), count, p=weights / weights.sum())]
    steps = np.arange(-int(half / COLUMN_SPACING) - 2, int(half / COLUMN_SPACING * 1.2) + 3)
    steps = np.union1d(steps, -steps)
    i, j = (each.ravel() for each in np.meshgrid(steps, steps))
    columns = COLUMN_SPACING * np.column_stack([i + j % 2 / 2, j * np.sqrt(3) / 2])
    columns = columns[(np.abs(columns) <= half).all(axis=1)]
    across = columns[rng.integers(len(columns), size=count)] + rng.normal(0, _COLUMN_SCATTER, (count, 2))
    cells = []
    for number, layer, (x, y) in zip(numbers, layers, across, strict=True):
        pyramidal, target = bool(rng.random() < layer.pyramidal), None
        if pyramidal and rng.random() < 0.2:
            angle = rng.uniform(0, 2 * np.pi)
            away = patch.top + rng.uniform(800, 2000) * np.array([np.cos(angle), np.sin(angle), 0])
            target = (partner.top if partner else away) + [
                *rng.uniform(-half, half, 2) * bool(partner),
                -rng.uniform(300, 700),
            ]
        radius = layer.soma_radius * rng.normal(1, 0.08) * (1 if pyramidal else 0.85)
        soma = patch.top + np.array([x, y, -rng.uniform(layer.top, layer.bottom)])
        cells.append(Cell(number, soma, float(radius), pyramidal, layer.name, float(patch.top[2]), target))
    return cells
