"""The wiring models by name, with their settings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from nanoatlas.networks.network import Network
from nanoatlas.networks.settings import Choice, Number, Setting, WholeNumber, known_name, resolve, share
from nanoatlas.networks.wiring import coevolution, spatial
from nanoatlas.networks.wiring.motor_cortex import motor_cortex

_STEPS_TO_THE_PLATEAU = 5  # for each node


@dataclass(frozen=True)
class Model:
    """`draw` takes a random generator, and the value of each setting as a keyword."""

    draw: Callable[..., Network]
    settings: dict[str, Setting]
    has_delays: bool = False


def _within_reach(degree: float, p: float) -> float:
    """Return how many nodes must be within reach for `degree` of them to be linked, at the chance p."""
    return degree / p if p else 0


def _fuzzy(rng: Generator, nodes: int, positions: str, degree: float, p: float, r: float | None) -> Network:
    if r is None:
        r = spatial.radius_for(nodes, positions, _within_reach(degree, p))
    return spatial.fuzzy(spatial.place_nodes(nodes, positions, rng), rng, p, r)


def _small_world(rng: Generator, nodes: int, positions: str, degree: float, phi: float, r: float | None) -> Network:
    if r is None:
        r = spatial.radius_for(nodes, positions, degree)
    return spatial.small_world(spatial.place_nodes(nodes, positions, rng), rng, phi, r)


def _gaussian(rng: Generator, nodes: int, positions: str, degree: float, p: float, sigma: float | None) -> Network:
    if sigma is None:
        sigma = spatial.sigma_for(nodes, positions, _within_reach(degree, p))
    return spatial.gaussian(spatial.place_nodes(nodes, positions, rng), rng, p, sigma)


def _co_evolving(rng: Generator, nodes: int, steps: int | None, updates: int, beta: float) -> Network:
    if steps is None:
        steps = _STEPS_TO_THE_PLATEAU * nodes
    (grown,) = coevolution.grow(nodes, steps, updates, beta, rng, every=steps)
    return grown.network()


_PLACEMENT: dict[str, Setting] = {
    "nodes": WholeNumber(1024, 1, 100_000),
    "positions": Choice("random", ("random", "lattice", "ring")),
    "degree": Number(12.0, 0, 1e5),
}
_RADIUS = Number(None, 0, 1)
_SIGMA = Number(None, spatial.NARROWEST_GAUSSIAN, spatial.WIDEST_GAUSSIAN)
_RING: dict[str, Setting] = {
    "nodes": WholeNumber(1000, 1, 10**6),
    "h": WholeNumber(10, 0, 10**6),
    "u": share(0.1),
    "tries": WholeNumber(10, 0, 1000),
}
_GROWTH: dict[str, Setting] = {
    "nodes": WholeNumber(1000, 1, coevolution.MOST_NODES),
    "steps": WholeNumber(None, 1, 10**7),
    "updates": WholeNumber(1000, 1, 10**4),
    "beta": Number(10.0, 1, 100),
}
MODELS = {
    "fuzzy": Model(_fuzzy, {**_PLACEMENT, "p": share(0.5), "r": _RADIUS}),
    "small-world": Model(_small_world, {**_PLACEMENT, "phi": share(0.1), "r": _RADIUS}),
    "gaussian": Model(_gaussian, {**_PLACEMENT, "p": share(1.0), "sigma": _SIGMA}),
    "ring": Model(spatial.ring, _RING),
    "co-evolving": Model(_co_evolving, _GROWTH),
    "motor-cortex": Model(motor_cortex, {}, has_delays=True),
}


def generate(name: str, settings: Mapping[str, Any] | None = None, *, seed: int = 0) -> Network:
    """Draw a synthetic graph from a published model of wiring.

    Args:
        name: "fuzzy", "small-world", "gaussian", "ring", "co-evolving" or "motor-cortex".
        settings: The values of some of the model's settings, such as `{"nodes": 400}`. docs/networks.md lists them.
        seed: The same seed gives the same graph.

    Returns:
        The graph, which `fit`, `simulate` and `nanoatlas.analyze` take.

    Raises:
        UsageError: The model or a setting is unknown, a value is out of range, or the graph would be too dense.

    Examples:
        >>> from nanoatlas import networks
        >>> networks.generate("fuzzy", {"nodes": 64, "positions": "lattice", "p": 1, "degree": 4})
        <Graph: 64 nodes, 256 links>
    """
    return draw_network(name, settings or {}, np.random.default_rng(seed))


def model_called(name: str) -> Model:
    """Return the model that a user means."""
    return MODELS[known_name(MODELS, name, "model")]


def draw_network(name: str, settings: Mapping[str, Any], rng: Generator) -> Network:
    """Return a graph of a model, as `generate` does, from a given generator."""
    model = model_called(name)
    return model.draw(rng, **resolve(model.settings, settings))
