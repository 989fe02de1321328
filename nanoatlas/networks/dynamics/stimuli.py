"""Which nodes a stimulus picks from: those with a name, or those in an sVOI."""

from collections.abc import Sequence

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.networks.network import Network, shortest_steps
from nanoatlas.query.store import Store
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Region

Stimulus = str | SVOI | frozenset[str]
"""A name as `Network.named` takes it, an sVOI, or the ids of some neurons."""


def stimuli_by_label(
    given: str | SVOI | Sequence[str | SVOI], source: Store | Graph | None, of: str
) -> dict[str, Stimulus]:
    """Return the stimuli that were asked for. A store, which knows all cable, says itself who is in an sVOI."""
    if isinstance(given, str | SVOI):
        given = [given]
    stimuli: dict[str, Stimulus] = {}
    for each in given:
        if isinstance(source, Store) and isinstance(each, SVOI):
            inside = source.query(each, of=of)
            stimuli[str(each)] = frozenset(inside.somata if of == "somata" else inside.neurons)
        else:
            stimuli[str(each)] = each
    return stimuli


def candidates_of(network: Network, stimulus: Stimulus) -> np.ndarray:
    """Return the numbers of the nodes that a stimulus picks from."""
    if isinstance(stimulus, str):
        marks = network.named(stimulus)
    elif isinstance(stimulus, Region):
        marks = network.named(stimulus.name)
    elif isinstance(stimulus, frozenset):
        marks = np.array([name in stimulus for name in network.ids], bool)
    else:
        marks = _inside(network, stimulus)
    if not marks.any():
        raise InputError("none of the simulated neurons lies in the sVOI to stimulate", "move it, or make it larger")
    return np.flatnonzero(marks)


def _inside(network: Network, shape: Ball | Box) -> np.ndarray:
    if network.positions is None or shape.space != "specimen":
        raise UsageError("this graph has no positions in that space, so no ball or box can be stimulated")
    points = np.zeros((len(network), 3))
    points[:, : network.positions.shape[1]] = network.positions
    if isinstance(shape, Ball):
        steps = shortest_steps(points - shape.center, network.period)
        return np.linalg.norm(steps, axis=1) <= shape.radius
    in_range = (shape.low <= points) & (points < shape.high)
    return np.asarray(in_range.all(axis=1))
