"""Traced neurons as two tables, in which they wait in the shuffle until their terminals have been decided."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.neuron import Neuron, Soma, Terminals
from nanoatlas.imaging.tracing.exchange import Columns
from nanoatlas.imaging.tracing.terminals import FoundTerminals

_NO_SOMA = Soma((np.nan, np.nan, np.nan))
_DECIMALS = 3


@dataclass(frozen=True, eq=False)
class NeuronRows(Columns):
    """A row for each neuron. The soma's columns are NaN or empty for one without."""

    label: np.ndarray
    id: np.ndarray
    node_count: np.ndarray
    soma_center: np.ndarray
    soma_radius: np.ndarray
    soma_shape: np.ndarray


@dataclass(frozen=True, eq=False)
class NodeRows(Columns):
    """A row for each node, neuron after neuron."""

    point: np.ndarray
    parent: np.ndarray
    radius: np.ndarray
    type: np.ndarray


def as_rows(neurons: list[Neuron], labels: list[int]) -> tuple[NeuronRows, NodeRows]:
    """Return one or more neurons as rows. `labels` holds the object of each."""
    somata = [neuron.soma or _NO_SOMA for neuron in neurons]
    text = np.dtypes.StringDType()
    neuron_rows = NeuronRows(
        label=np.array(labels, np.int64),
        id=np.array([neuron.id for neuron in neurons], text),
        node_count=np.array([len(neuron.points) for neuron in neurons]),
        soma_center=np.array([soma.center for soma in somata], float),
        soma_radius=np.array([soma.radius for soma in somata], float),
        soma_shape=np.array([soma.shape or "" for soma in somata], text),
    )
    nodes = [NodeRows(neuron.points, neuron.parents, neuron.radii, neuron.types) for neuron in neurons]
    return neuron_rows, NodeRows.joined(nodes)


def from_rows(
    neurons: NeuronRows, nodes: NodeRows | None, terminals: dict[int, FoundTerminals], potential: bool
) -> Iterator[Neuron]:
    """Yield the neurons again, with the terminals that were found for each of their numbers."""
    node_starts = np.r_[0, np.cumsum(neurons.node_count)]
    for number, name in enumerate(neurons.id.tolist()):
        soma = _soma(neurons, number)
        if nodes is None or not neurons.node_count[number]:
            yield Neuron(name, soma=soma)
            continue
        own = nodes[node_starts[number] : node_starts[number + 1]]
        yield Neuron(
            name,
            own.point,
            own.parent,
            radii=own.radius,
            types=own.type,
            soma=soma,
            terminals=_terminals(terminals.get(number), potential),
            guessed_types=True,
        )


def _soma(neurons: NeuronRows, number: int) -> Soma | None:
    if np.isnan(neurons.soma_center[number]).any():
        return None
    x, y, z = neurons.soma_center[number].tolist()
    return Soma((x, y, z), float(neurons.soma_radius[number]), str(neurons.soma_shape[number]))


def _terminals(found: FoundTerminals | None, potential: bool) -> Terminals:
    if found is None:
        return Terminals()
    points = found.point.round(_DECIMALS)
    diameters = found.diameter.round(_DECIMALS)
    return Terminals(points, found.is_pre, diameters=diameters, nodes=found.node, potential=potential)
