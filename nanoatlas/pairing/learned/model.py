"""The fitted numbers of the rule `learned`, and the weight that they give a candidate pair."""

from dataclasses import dataclass
from typing import Any

import numpy as np

LARGEST_WEIGHT = 1e6
SMALLEST_RATE = 1e-6
MOST_RATES = 17
STRONGEST_LEAN = 0.9
LEAST_ODDS = 0.05  # of a candidate against its terminal being an orphan, below which it is not considered

DIRECTIONS = ("tip", "twig", "post_node", "pre_node")
"""What the offset from a postsynaptic terminal to its partner is compared with.

"tip" is the segment that leads to the postsynaptic terminal's node if the cable ends there, and "twig" is that segment
if the cable goes on. "post_node" and "pre_node" lead from each terminal to its own node.
"""


@dataclass(frozen=True)
class Grid:
    """Cells for offsets: rings in the plane of the sections, and layers across them.

    Attributes:
        axis: The one that runs across the sections.
        ring_nm: The width of a ring.
        layer_nm: The thickness of a layer. Layer 0 has offset 0 in its middle, and each other lies on both its sides.
    """

    axis: int
    ring_nm: int
    layer_nm: int

    def place(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each offset's distance in the plane, in rings and not rounded, and its layer."""
        first, second = (offsets[:, axis].astype(np.float64) for axis in range(3) if axis != self.axis)
        rings = np.sqrt(first * first + second * second) / self.ring_nm
        layers = (np.abs(offsets[:, self.axis]) + self.layer_nm // 2) // self.layer_nm
        return rings, layers


class Lookup:
    """Reads some offsets' values from any table of one shape, evenly between the middles of the rings."""

    def __init__(self, grid: Grid, shape: tuple[int, ...], offsets: np.ndarray) -> None:
        ring_count, layer_count = shape
        rings, layers = grid.place(offsets)
        from_first_middle = np.clip(rings - 0.5, 0, ring_count - 1)
        inner_ring = from_first_middle.astype(np.int64)
        self._outward = from_first_middle - inner_ring
        self._cells = inner_ring * layer_count + layers
        self._cells[(rings >= ring_count) | (layers >= layer_count)] = -1

    def values(self, table: np.ndarray) -> np.ndarray:
        """Return each offset's value, or 0 if it lies beyond the table."""
        steps = np.diff(table, axis=0, append=table[-1:])
        inner_values = np.append(table, 0).take(self._cells)
        return inner_values + self._outward * np.append(steps, 0).take(self._cells)


@dataclass(frozen=True)
class Model:
    """A set of synapses is likely in proportion to the product of their weights and of their presynaptic rates.

    Attributes:
        grid: The cells of `offset_weights`.
        offset_weights: For each ring and layer, the density of a partner there over the density of orphans.
        rates: The factor for a presynaptic terminal's first partner, its second, and so on. The last serves for all
            further ones. Equal rates give a Poisson number of partners, and a second rate near 0 gives one at most.
        repeat: The factor for a partner whose neuron has another on the same presynaptic terminal.
        leans: One for each of DIRECTIONS. A pair's weight is multiplied by 1 + lean * cosine.
        cut: The least confidence that is kept, in percent.
        expected_precision: The share of the kept synapses that the model takes to be true, where it was fitted.
        expected_recall: The share of the true synapses that it takes to be kept.
    """

    grid: Grid
    offset_weights: tuple[tuple[float, ...], ...]
    rates: tuple[float, ...]
    repeat: float
    leans: tuple[float, ...]
    cut: int = 0
    expected_precision: float = 0.0
    expected_recall: float = 0.0

    @property
    def reach_nm(self) -> tuple[int, ...]:
        """How far the table of offsets reaches along x, y and z."""
        in_plane = len(self.offset_weights) * self.grid.ring_nm
        across = (2 * len(self.offset_weights[0]) - 1) * self.grid.layer_nm // 2
        return tuple(max(across, 1) if axis == self.grid.axis else in_plane for axis in range(3))

    @property
    def least_weight(self) -> float:
        """The weight that has LEAST_ODDS where the presynaptic terminal has no other partner."""
        return LEAST_ODDS / self.rates[0]

    @property
    def telling_leans(self) -> dict[str, float]:
        """The leans that are not 0, by direction. Tissue without cable has none."""
        return {name: lean for name, lean in zip(DIRECTIONS, self.leans, strict=True) if lean}

    @property
    def uses_twigs(self) -> bool:
        """Whether the model needs the segments that postsynaptic terminals sit on."""
        return "tip" in self.telling_leans or "twig" in self.telling_leans

    def weights_of(self, offsets: np.ndarray) -> np.ndarray:
        """Return the weight of each offset, before any direction is taken into account."""
        table = np.array(self.offset_weights)
        return Lookup(self.grid, table.shape, offsets).values(table)

    def state(self) -> dict[str, Any]:
        """Return the model as JSON holds it."""
        leans = dict(zip(DIRECTIONS, self.leans, strict=True))
        offsets = [list(ring) for ring in self.offset_weights]
        return {
            "axis": "xyz"[self.grid.axis],
            "cut": self.cut / 100,
            "expected": {"precision": self.expected_precision, "recall": self.expected_recall},
            "ring_nm": self.grid.ring_nm,
            "layer_nm": self.grid.layer_nm,
            "weights": {"rates": list(self.rates), "repeat": self.repeat, "leans": leans, "offsets": offsets},
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Model":
        """Return the model that `state` gave, or raise ValueError."""
        weights = state["weights"]
        axis = ["x", "y", "z"].index(state["axis"])
        ring_nm, layer_nm = _checked([state["ring_nm"], state["layer_nm"]], "ring_nm and layer_nm", 1, 10**6)
        offsets = tuple(_checked(ring, "offsets", 0, LARGEST_WEIGHT) for ring in weights["offsets"])
        rates = _checked(weights["rates"], "rates", SMALLEST_RATE, LARGEST_WEIGHT)
        if len({len(ring) for ring in offsets}) != 1 or len(rates) > MOST_RATES:
            raise ValueError(f"offsets must be a table, and the rates {MOST_RATES} at most")
        leans = _checked([weights["leans"][name] for name in DIRECTIONS], "leans", -STRONGEST_LEAN, STRONGEST_LEAN)
        shares = [weights["repeat"], state["cut"], state["expected"]["precision"], state["expected"]["recall"]]
        repeat, cut, precision, recall = _checked(shares, "repeat, cut and expected", 0, 1)
        return cls(
            grid=Grid(axis, round(ring_nm), round(layer_nm)),
            offset_weights=offsets,
            rates=rates,
            repeat=repeat,
            leans=leans,
            cut=round(100 * cut),
            expected_precision=precision,
            expected_recall=recall,
        )


def _checked(values: list[float], name: str, least: float, most: float) -> tuple[float, ...]:
    numbers = tuple(map(float, values))
    if not numbers or not all(least <= number <= most for number in numbers):
        raise ValueError(f"{name} must be numbers from {least:g} to {most:g}")
    return numbers
