"""The four classes of spiking cell of Chadderdon et al. 2014, and which class a neuron's type has."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.core.errors import warn
from nanoatlas.networks.network import Network
from nanoatlas.networks.settings import look_up

# What an input opens: AMPA and NMDA, GABA at the soma, GABA at the dendrites, or AMPA alone.
EXCITES, SOMATIC, DENDRITIC, STIMULUS = range(4)


class Cell(NamedTuple):
    """In mV and ms."""

    rest: float
    threshold: float
    block: float  # above this it cannot fire
    refractory: float
    rise: float  # of the threshold after a spike, as a share of the way to `block`
    rise_decay: float
    after: float  # hyperpolarisation by a spike
    after_decay: float
    output: int


CLASSES = {
    "excitatory": Cell(-65, -40, -25, 5, 0.75, 8, 1, 400, EXCITES),
    "corticospinal": Cell(-65, -37.5, -25, 5, 0.25, 8, 1, 10, EXCITES),
    "fast-spiking": Cell(-63, -40, 100, 2.5, 0.25, 1.5, 0.5, 50, SOMATIC),
    "low-threshold": Cell(-65, -47, 100, 2.5, 0.25, 1.5, 0.5, 50, DENDRITIC),
}
_TYPES = {
    "excitatory": "e exc pyramidal pyr granule glutamatergic e2 str e6",
    "corticospinal": "spi",
    "fast-spiking": "i inh inhibitory interneuron gabaergic basket pv pvalb fs i2 i5 i6",
    "low-threshold": "martinotti sst som lts i2l i5l i6l",
}
_NUMBERS = {word: number for number, name in enumerate(CLASSES) for word in (name, *_TYPES[name].split())}
_TABLE = np.array(list(CLASSES.values()), np.float64)


def classes_of(network: Network, given: Mapping[str, str], quiet: bool = False) -> np.ndarray:
    """Each node's place in CLASSES. Later entries of `given` win. A type that has no class is taken as excitatory."""
    types = [None] * len(network) if network.types is None else network.types
    numbers = np.array([_NUMBERS.get(str(name).strip().casefold(), -1) for name in types], np.int64)
    for name, kind in given.items():
        numbers[network.named(name)] = look_up({key: _NUMBERS[key] for key in (*CLASSES, "inhibitory")}, kind, "class")
    if not quiet and network.types is not None and (numbers < 0).any():
        unknown = sorted({str(name or "none") for name in network.types[numbers < 0]})
        shown = ", ".join(unknown[:8]) + (f" and {len(unknown) - 8:,} more" if len(unknown) > 8 else "")
        warn(
            f"{np.count_nonzero(numbers < 0):,} of {len(network):,} neurons have a type without parameters ({shown}), "
            "and are taken as excitatory; say what they are with --cell TYPE=CLASS"
        )
    return np.maximum(numbers, 0)


def parameters(classes: np.ndarray) -> np.ndarray:
    """A row for each node, with the fields of `Cell`."""
    return _TABLE[classes]


def outputs(network: Network, classes: np.ndarray) -> np.ndarray:
    """What each link opens. That follows from its source, unless its own weight is negative."""
    kinds = _TABLE[classes, -1].astype(np.int8)[network.pre]
    return np.where((network.weights.data < 0) & (kinds == EXCITES), np.int8(SOMATIC), kinds)


def signed(network: Network, classes: np.ndarray) -> csr_array:
    """The weights between different nodes, negative where they inhibit."""
    values = np.where(outputs(network, classes) == EXCITES, 1.0, -1.0) * np.abs(network.weights.data)
    values[network.pre == network.post] = 0
    return csr_array((values, network.post, network.weights.indptr), shape=network.weights.shape)
