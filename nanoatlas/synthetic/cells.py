"""Where synthetic cells sit: in layers of different density and soma size, and in minicolumns.

All lengths are in micrometres, and z points up, towards the pia.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial import cKDTree

DENSITY = 19_000 / 1e9  # neurons in a cubic micrometre, as in the H01 sample
DEPTH = 1000.0
COLUMN_SPACING = 40.0
COLUMN_SCATTER = 4.0
NARROWEST_PATCH = 160.0
LONG_AXON_SHARE = 0.2  # of the pyramidal cells
INTERNEURON_SIZE = 0.85  # of a pyramidal soma in the same layer
NEARBY_CELLS = 24  # that share the terminals of one clump


class Layer(NamedTuple):
    """A layer of cortex. `top` and `bottom` are depths below the pia."""

    name: str
    top: float
    bottom: float
    relative_density: float
    soma_radius: float
    pyramidal_share: float


LAYERS = (
    Layer("L1", 0, 100, 0.2, 4.0, 0.0),
    Layer("L2/3", 100, 400, 1.1, 6.5, 0.8),
    Layer("L4", 400, 550, 1.8, 5.0, 0.8),
    Layer("L5", 550, 800, 0.65, 9.0, 0.8),
    Layer("L6", 800, DEPTH, 1.1, 6.0, 0.8),
)


class PlannedCell(NamedTuple):
    """A cell that has a place, but no cable yet."""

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


@dataclass(frozen=True)
class Patch:
    """A square column of cortex, below the point `top` of the pia."""

    top: np.ndarray
    side: float

    @classmethod
    def holding(cls, neurons: int, top: tuple[float, float, float] = (0, 0, DEPTH)) -> "Patch":
        """Return a patch that is wide enough for so many neurons."""
        side = float(np.sqrt(neurons / DENSITY / DEPTH))
        return cls(np.array(top, np.float64), max(side, NARROWEST_PATCH))

    def random_points(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return points that are spread evenly through the patch."""
        half = self.side / 2
        lowest = (-half, -half, -DEPTH)
        highest = (half, half, 0)
        return self.top + rng.uniform(lowest, highest, (count, 3))


def neuron_ids(numbers: np.ndarray) -> pa.Array:
    """Return the ids n1, n2, ... of the neuron numbers 0, 1, ..."""
    digits = pa.array(numbers + 1).cast(pa.string())
    return pc.binary_join_element_wise("n", digits, "")


def soma_points(cells: list[PlannedCell]) -> np.ndarray:
    return np.array([cell.soma for cell in cells])


def place_cells(
    rng: np.random.Generator, patch: Patch, numbers: range, partner: Patch | None = None
) -> list[PlannedCell]:
    """Return a cell in `patch` for each neuron number.

    Some pyramidal cells get a long axon, which runs to `partner`, or else far along the white matter.
    """
    count = len(numbers)
    layers = _random_layers(rng, count)
    columns = _minicolumn_centres(patch)
    chosen_columns = columns[rng.integers(len(columns), size=count)]
    places = chosen_columns + rng.normal(0, COLUMN_SCATTER, (count, 2))
    pia = float(patch.top[2])

    cells = []
    for number, layer, (x, y) in zip(numbers, layers, places, strict=True):
        pyramidal = bool(rng.random() < layer.pyramidal_share)
        target = None
        if pyramidal and rng.random() < LONG_AXON_SHARE:
            target = _axon_target(rng, patch, partner)
        radius = layer.soma_radius * rng.normal(1, 0.08)
        if not pyramidal:
            radius *= INTERNEURON_SIZE
        depth = rng.uniform(layer.top, layer.bottom)
        soma = patch.top + np.array([x, y, -depth])
        cells.append(PlannedCell(number, soma, float(radius), pyramidal, layer.name, pia, target))
    return cells


def _random_layers(rng: np.random.Generator, count: int) -> list[Layer]:
    thickness = np.array([layer.bottom - layer.top for layer in LAYERS])
    weights = thickness * [layer.relative_density for layer in LAYERS]
    chosen = rng.choice(len(LAYERS), count, p=weights / weights.sum())
    return [LAYERS[index] for index in chosen]


def _minicolumn_centres(patch: Patch) -> np.ndarray:
    """Return the points of a hexagonal lattice that lie in the patch, as offsets from its middle."""
    half = patch.side / 2
    farthest_step = int(half / COLUMN_SPACING * 1.2) + 2  # rows lie closer together than the spacing
    steps = np.arange(-farthest_step, farthest_step + 1)
    column, row = np.meshgrid(steps, steps)
    x = column + row % 2 / 2
    y = row * np.sqrt(3) / 2
    centres = COLUMN_SPACING * np.column_stack([x.ravel(), y.ravel()])
    is_inside = (np.abs(centres) <= half).all(axis=1)
    return centres[is_inside]


def _axon_target(rng: np.random.Generator, patch: Patch, partner: Patch | None) -> np.ndarray:
    # Both kinds of target draw the same random numbers, so that a partner changes nothing else.
    angle = rng.uniform(0, 2 * np.pi)
    distance = rng.uniform(800, 2000)
    x, y = rng.uniform(-patch.side / 2, patch.side / 2, 2)
    depth = rng.uniform(300, 700)
    if partner:
        return partner.top + np.array([x, y, -depth])
    heading = np.array([np.cos(angle), np.sin(angle), 0])
    return patch.top + distance * heading + np.array([0, 0, -depth])


def pick_nearby_cells(
    rng: np.random.Generator, somata: np.ndarray, centres: np.ndarray, clump: np.ndarray, arbor_radius: float
) -> np.ndarray:
    """Return a neuron number for each terminal. The terminals of a clump share a few cells from around it.

    Args:
        rng: The source of chance.
        somata: The soma of each neuron.
        centres: The middle of each clump.
        clump: The clump of each terminal.
        arbor_radius: How far the cells typically lie from the clump.
    """
    count = min(NEARBY_CELLS, len(somata))
    around = centres + rng.normal(0, arbor_radius / 2, centres.shape)
    _, candidates = cKDTree(somata).query(around, range(1, count + 1))
    rank = (rng.random(len(clump)) ** 2 * count).astype(np.intp)  # the square favours the nearest
    return candidates[clump, rank]
