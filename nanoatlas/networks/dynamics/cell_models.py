"""The four classes of spiking cell of Chadderdon et al. 2014, and which class a neuron's type has."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.analysis.graph.model import with_values
from nanoatlas.core.errors import warn
from nanoatlas.networks.network import Network
from nanoatlas.networks.settings import known_name

# The kinds of input, by the receptors that they open.
EXCITATORY = 0  # AMPA and NMDA
SOMATIC = 1  # GABA at the soma
DENDRITIC = 2  # GABA at the dendrites
STIMULUS = 3  # AMPA alone

_UNKNOWN = -1
_MOST_LISTED_TYPES = 8


class CellParameters(NamedTuple):
    """In mV and ms."""

    rest: float
    threshold: float
    block: float  # above this it cannot fire
    refractory: float
    threshold_rise: float  # after a spike, as a share of the way to `block`
    threshold_decay: float
    hyperpolarisation: float  # by a spike
    hyperpolarisation_decay: float
    output: int  # the kind of input that it gives its targets


CLASSES = {
    "excitatory": CellParameters(-65, -40, -25, 5, 0.75, 8, 1, 400, EXCITATORY),
    "corticospinal": CellParameters(-65, -37.5, -25, 5, 0.25, 8, 1, 10, EXCITATORY),
    "fast-spiking": CellParameters(-63, -40, 100, 2.5, 0.25, 1.5, 0.5, 50, SOMATIC),
    "low-threshold": CellParameters(-65, -47, 100, 2.5, 0.25, 1.5, 0.5, 50, DENDRITIC),
}
_TYPES_OF_CLASS = {
    "excitatory": "e exc pyramidal pyr granule glutamatergic e2 str e6",
    "corticospinal": "spi",
    "fast-spiking": "i inh inhibitory interneuron gabaergic basket pv pvalb fs i2 i5 i6",
    "low-threshold": "martinotti sst som lts i2l i5l i6l",
}
_CLASS_OF_TYPE = {
    cell_type: number for number, name in enumerate(CLASSES) for cell_type in (name, *_TYPES_OF_CLASS[name].split())
}
_PARAMETERS = np.array(list(CLASSES.values()), np.float64)
_OUTPUTS = np.array([each.output for each in CLASSES.values()], np.int8)


def classes_of(network: Network, given: Mapping[str, str]) -> np.ndarray:
    """Return each node's place in CLASSES. Later entries of `given` win, and a type without a class is excitatory."""
    classes = _known_classes(network, given)
    classes[classes == _UNKNOWN] = _CLASS_OF_TYPE["excitatory"]
    return classes


def warn_of_unknown_types(network: Network, given: Mapping[str, str]) -> None:
    """Name the types that are taken as excitatory for want of a class."""
    unknown = _known_classes(network, given) == _UNKNOWN
    if network.types is None or not unknown.any():
        return
    names = sorted({str(name or "none") for name in network.types[unknown]})
    listed = ", ".join(names[:_MOST_LISTED_TYPES])
    if len(names) > _MOST_LISTED_TYPES:
        listed += f" and {len(names) - _MOST_LISTED_TYPES:,} more"
    warn(
        f"{np.count_nonzero(unknown):,} of {len(network):,} neurons have a type without parameters ({listed}), "
        "and are taken as excitatory; say what they are with --cell TYPE=CLASS"
    )


def _known_classes(network: Network, given: Mapping[str, str]) -> np.ndarray:
    classes = np.full(len(network), _UNKNOWN, np.int64)
    if network.types is not None:
        classes[:] = [_CLASS_OF_TYPE.get(str(name).strip().casefold(), _UNKNOWN) for name in network.types]
    for neurons, class_name in given.items():
        name = known_name((*CLASSES, "inhibitory"), class_name, "class")
        classes[network.named(neurons)] = _CLASS_OF_TYPE[name]
    return classes


def parameters(classes: np.ndarray) -> np.ndarray:
    """Return a row for each node, with the fields of `CellParameters`."""
    return _PARAMETERS[classes]


def is_excitatory(classes: np.ndarray) -> np.ndarray:
    """Mark the nodes that excite their targets."""
    return _OUTPUTS[classes] == EXCITATORY


def link_kinds(network: Network, classes: np.ndarray) -> np.ndarray:
    """Return the kind of input that each link gives. That follows from its source, unless its weight is negative."""
    kinds = _OUTPUTS[classes][network.pre]
    kinds[(network.weights.data < 0) & (kinds == EXCITATORY)] = SOMATIC
    return kinds


def signed_weights(network: Network, classes: np.ndarray) -> csr_array:
    """Return the weights between different nodes, negative where they inhibit."""
    signs = np.where(link_kinds(network, classes) == EXCITATORY, 1.0, -1.0)
    weights = signs * np.abs(network.weights.data)
    weights[network.pre == network.post] = 0
    return with_values(network.weights, weights)
