"""The microcircuit of mouse motor cortex, with the parameters of Chadderdon et al. 2014 (ModelDB 146949)."""

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.networks.network import Network

LAYERS = ("L2/3", "L5A", "L5B", "L6")
_DEPTHS = (143.0, 451.8, 663.6, 1059.0, 1412.0)  # um, of the layers' borders

# Size; kind (Excitatory, Fast-spiking or Low-threshold); first and last layer.
POPULATIONS = {
    "E2": (150, "E", 0, 0),
    "I2": (25, "F", 0, 0),
    "I2L": (25, "L", 0, 0),
    "STR": (167, "E", 1, 2),
    "SPI": (72, "E", 2, 2),
    "I5": (40, "F", 1, 2),
    "I5L": (40, "L", 1, 2),
    "E6": (192, "E", 3, 3),
    "I6": (32, "F", 3, 3),
    "I6L": (32, "L", 3, 3),
}
# From source to target: the percentage of targets that a cell reaches, and the weight before its gain.
# A weight of None depends on depth.
PROJECTIONS: dict[str, dict[str, tuple[int, float | None]]] = {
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
_GAINS = {
    "E": {"E": 48 / 11, "F": 21.0, "L": 10.5},
    "F": {"E": 84 / 11, "F": 48 / 11, "L": 48 / 11},
    "L": {"E": 42 / 11, "F": 24 / 11, "L": 48 / 11},
}
# Millivolts from an E2 cell above 250 um, above 350 um or deeper, onto a cell in L5A and onto one in L5B.
_BY_DEPTH = {
    "STR": np.array([[2.56, 0], [1.42, 0], [0.68, 0]]),
    "SPI": np.array([[3.26, 3.26], [3.37, 3.37], [2.12, 2.12]]),
    "I5L": np.array([[4.02, 4.02], [3.63, 1.42], [1.87, 0.53]]),
}


def motor_cortex(rng: np.random.Generator) -> Network:
    """Types are populations, regions are layers, and z is depth."""
    types = np.repeat(list(POPULATIONS), [size for size, *_ in POPULATIONS.values()])
    depths = np.concatenate([rng.uniform(_DEPTHS[a], _DEPTHS[b + 1], size) for size, _, a, b in POPULATIONS.values()])
    layers, parts = np.digitize(depths, _DEPTHS[1:-1]), []
    for source, targets in PROJECTIONS.items():
        for target, (percent, weight) in targets.items():
            pre, post = _draw(np.flatnonzero(types == source), np.flatnonzero(types == target), percent, rng)
            if weight is None:
                weights = _BY_DEPTH[target][np.digitize(depths[pre], (250, 350)), layers[post] - 1]
            else:
                weights = np.full(len(pre), weight * _GAINS[POPULATIONS[source][1]][POPULATIONS[target][1]])
            parts.append((pre, post, weights))
    pre, post, weights = map(np.concatenate, zip(*parts, strict=True))
    positions = np.outer(depths, (0, 0, 1))
    labels = {"types": types.tolist(), "regions": np.take(LAYERS, layers).tolist()}
    graph = Graph.from_links(pre, post, len(types), weights=weights, positions=positions, **labels)
    fast = np.array([POPULATIONS[name][1] == "F" for name in types])[graph.pre]
    return Network.of(graph, delays=rng.uniform(np.where(fast, 1.8, 3), np.where(fast, 2.2, 5)))


def _draw(
    sources: np.ndarray, targets: np.ndarray, percent: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    mean, itself = -(-percent * len(targets) // 100), sources[:, None] == targets
    degrees = np.clip(np.rint(rng.normal(mean, mean / 4, len(sources))), 1, len(targets) - itself.any())
    choices = np.argsort(rng.random(itself.shape) + itself, axis=1)
    rows, ranks = np.nonzero(np.arange(len(targets)) < degrees[:, None])
    return sources[rows], targets[choices[rows, ranks]]
