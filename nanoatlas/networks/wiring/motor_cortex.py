"""The microcircuit of mouse motor cortex, with the parameters of Chadderdon et al. 2014 (ModelDB 146949)."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nanoatlas.networks.network import Network

LAYERS = ("L2/3", "L5A", "L5B", "L6")
_BORDERS = (143.0, 451.8, 663.6, 1059.0, 1412.0)  # the depths of the layers' borders, in um

# The kinds of cell.
_EXCITATORY = "excitatory"
_FAST = "fast-spiking"
_LOW = "low-threshold"


class Population(NamedTuple):
    """Cells of one kind, spread evenly from the top of one layer to the bottom of another."""

    size: int
    kind: str
    first_layer: str
    last_layer: str


class Projection(NamedTuple):
    """The percentage of the targets that a cell reaches, and the weight before its gain; None if it goes by depth."""

    percent: int
    weight: float | None


POPULATIONS = {
    "E2": Population(150, _EXCITATORY, "L2/3", "L2/3"),
    "I2": Population(25, _FAST, "L2/3", "L2/3"),
    "I2L": Population(25, _LOW, "L2/3", "L2/3"),
    "STR": Population(167, _EXCITATORY, "L5A", "L5B"),
    "SPI": Population(72, _EXCITATORY, "L5B", "L5B"),
    "I5": Population(40, _FAST, "L5A", "L5B"),
    "I5L": Population(40, _LOW, "L5A", "L5B"),
    "E6": Population(192, _EXCITATORY, "L6", "L6"),
    "I6": Population(32, _FAST, "L6", "L6"),
    "I6L": Population(32, _LOW, "L6", "L6"),
}
_FROM_SOURCE_TO_TARGET: dict[str, dict[str, tuple[int, float | None]]] = {
    "E2": {
        "E2": (20, 0.66),
        "I2": (43, 0.23),
        "I2L": (51, 0.23),
        "STR": (80, None),
        "SPI": (80, None),
        "I5L": (51, None),
    },
    "I2": {"E2": (44, 1.5), "I2": (62, 1.5), "I2L": (34, 1.5)},
    "I2L": {"E2": (35, 0.83), "I2": (53, 1.5), "I2L": (9, 1.5)},
    "STR": {"E2": (20, 0.66), "STR": (44, 0.66), "SPI": (84, 0.66), "I5": (43, 0.46), "E6": (20, 0.66)},
    "SPI": {"SPI": (16, 0.66), "I5": (43, 0.23)},
    "I5": {"STR": (44, 1.5), "SPI": (44, 1.5), "I5": (62, 1.5), "I5L": (34, 1.5)},
    "I5L": {"STR": (35, 0.83), "SPI": (35, 0.83), "I5": (53, 1.5), "I5L": (9, 1.5)},
    "E6": {"STR": (20, 0.66), "SPI": (20, 0.66), "E6": (20, 0.66), "I6": (43, 0.23), "I6L": (51, 0.23)},
    "I6": {"E6": (44, 1.5), "I6": (62, 1.5), "I6L": (34, 1.5)},
    "I6L": {"E6": (35, 0.83), "I6": (53, 1.5), "I6L": (9, 1.5)},
}
PROJECTIONS = {
    (source, target): Projection(*values)
    for source, targets in _FROM_SOURCE_TO_TARGET.items()
    for target, values in targets.items()
}
# From the kind of the source to that of the target.
_GAINS = {
    _EXCITATORY: {_EXCITATORY: 48 / 11, _FAST: 21.0, _LOW: 10.5},
    _FAST: {_EXCITATORY: 84 / 11, _FAST: 48 / 11, _LOW: 48 / 11},
    _LOW: {_EXCITATORY: 42 / 11, _FAST: 24 / 11, _LOW: 48 / 11},
}
# Millivolts from an E2 cell above 250 um, above 350 um or deeper, onto a cell in L5A and onto one in L5B.
_DEPTH_STEPS = (250, 350)
_WEIGHTS_BY_DEPTH = {
    "STR": np.array([[2.56, 0], [1.42, 0], [0.68, 0]]),
    "SPI": np.array([[3.26, 3.26], [3.37, 3.37], [2.12, 2.12]]),
    "I5L": np.array([[4.02, 4.02], [3.63, 1.42], [1.87, 0.53]]),
}
# The shortest and the longest delay, in ms.
_FAST_DELAYS = (1.8, 2.2)
_OTHER_DELAYS = (3, 5)


def motor_cortex(rng: np.random.Generator) -> Network:
    """Draw the cells and their links. Types are populations, regions are layers, and z is depth."""
    sizes = [population.size for population in POPULATIONS.values()]
    types = np.repeat(list(POPULATIONS), sizes)
    depths = np.concatenate([_draw_depths(population, rng) for population in POPULATIONS.values()])
    layers = np.digitize(depths, _BORDERS[1:-1])

    pre_parts = []
    post_parts = []
    weight_parts = []
    for (source, target), projection in PROJECTIONS.items():
        sources = np.flatnonzero(types == source)
        targets = np.flatnonzero(types == target)
        pre, post = _draw_links(sources, targets, projection.percent, rng)
        if projection.weight is None:
            source_step = np.digitize(depths[pre], _DEPTH_STEPS)
            target_sublayer = layers[post] - LAYERS.index("L5A")
            weights = _WEIGHTS_BY_DEPTH[target][source_step, target_sublayer]
        else:
            gain = _GAINS[POPULATIONS[source].kind][POPULATIONS[target].kind]
            weights = np.full(len(pre), projection.weight * gain)
        pre_parts.append(pre)
        post_parts.append(post)
        weight_parts.append(weights)

    network = Network.from_links(
        np.concatenate(pre_parts),
        np.concatenate(post_parts),
        len(types),
        weights=np.concatenate(weight_parts),
        positions=np.outer(depths, (0, 0, 1)),
        types=types.tolist(),
        regions=np.take(LAYERS, layers).tolist(),
    )
    ranges = [_FAST_DELAYS if population.kind == _FAST else _OTHER_DELAYS for population in POPULATIONS.values()]
    shortest, longest = np.repeat(ranges, sizes, axis=0).T
    pre = network.pre
    return replace(network, delays=rng.uniform(shortest[pre], longest[pre]))


def _draw_depths(population: Population, rng: np.random.Generator) -> np.ndarray:
    top = _BORDERS[LAYERS.index(population.first_layer)]
    bottom = _BORDERS[LAYERS.index(population.last_layer) + 1]
    return rng.uniform(top, bottom, population.size)


def _draw_links(
    sources: np.ndarray, targets: np.ndarray, percent: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give each source a normally distributed number of different targets, never itself."""
    is_itself = sources[:, None] == targets
    available = len(targets) - is_itself.any()
    mean_degree = math.ceil(percent * len(targets) / 100)
    degrees = np.rint(rng.normal(mean_degree, mean_degree / 4, len(sources)))
    degrees = np.clip(degrees, 1, available)
    # Each source puts the targets in a random order, with itself last, and takes the first.
    shuffled = np.argsort(rng.random(is_itself.shape) + is_itself, axis=1)
    rows, ranks = np.nonzero(np.arange(len(targets)) < degrees[:, None])
    return sources[rows], targets[shuffled[rows, ranks]]
