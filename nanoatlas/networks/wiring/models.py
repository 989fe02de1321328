"""The wiring models by name."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.networks.network import Network
from nanoatlas.networks.settings import Setting, look_up, resolve
from nanoatlas.networks.wiring import coevolution, spatial
from nanoatlas.networks.wiring.motor_cortex import motor_cortex
from nanoatlas.networks.wiring.spatial import Rng


class Model(NamedTuple):
    make: Callable[..., Network]  # of a random generator and the settings
    settings: dict[str, Setting]


def _fuzzy(rng: Rng, nodes: int, positions: str, degree: float, p: float, r: float | None) -> Network:
    r = spatial.radius_for(nodes, positions, degree / p if p else 0) if r is None else r
    return spatial.fuzzy(spatial.placed(nodes, positions, rng), rng, p, r)


def _small_world(rng: Rng, nodes: int, positions: str, degree: float, phi: float, r: float | None) -> Network:
    r = spatial.radius_for(nodes, positions, degree) if r is None else r
    return spatial.small_world(spatial.placed(nodes, positions, rng), rng, phi, r)


def _gaussian(rng: Rng, nodes: int, positions: str, degree: float, p: float, sigma: float | None) -> Network:
    sigma = spatial.sigma_for(nodes, positions, degree / p if p else 0) if sigma is None else sigma
    return spatial.gaussian(spatial.placed(nodes, positions, rng), rng, p, sigma)


def grown(growth: coevolution.Growth) -> Network:
    return Network.of(Graph.from_links(growth.pre, growth.post, len(growth.state), weights=growth.signs))


def _co_evolving(rng: Rng, nodes: int, steps: int | None, updates: int, beta: float) -> Network:
    steps = steps or 5 * nodes
    return grown(next(coevolution.grow(nodes, steps, updates, beta, rng, every=steps)))


_PLACED = {
    "nodes": Setting(1024, 1, 100_000),
    "positions": Setting("random", choices=("random", "lattice", "ring")),
    "degree": Setting(12.0, 0.0, 1e5),
}
MODELS = {
    "fuzzy": Model(_fuzzy, _PLACED | {"p": Setting(0.5), "r": Setting(None)}),
    "small-world": Model(_small_world, _PLACED | {"phi": Setting(0.1), "r": Setting(None)}),
    "gaussian": Model(_gaussian, _PLACED | {"p": Setting(1.0), "sigma": Setting(None, 1e-9, 100.0)}),
    "ring": Model(
        spatial.ring,
        {
            "nodes": Setting(1000, 1, 10**6),
            "h": Setting(10, 0, 10**6),
            "u": Setting(0.1),
            "tries": Setting(10, 0, 1000),
        },
    ),
    "co-evolving": Model(
        _co_evolving,
        {
            "nodes": Setting(1000, 1, coevolution.MAX_NODES),
            "steps": Setting(None, 1, 10**7),
            "updates": Setting(1000, 1, 10**4),
            "beta": Setting(10.0, 1.0, 100.0),
        },
    ),
    "motor-cortex": Model(motor_cortex, {}),
}


def generate(name: str, settings: Mapping[str, Any] | None = None, *, seed: int = 0) -> Network:
    """A synthetic graph of the model `name`. The same seed gives the same graph."""
    return drawn(name, settings or {}, np.random.default_rng(seed))


def drawn(name: str, settings: Mapping[str, Any], rng: Rng) -> Network:
    model = look_up(MODELS, name, "model")
    return model.make(rng, **resolve(model.settings, settings))
