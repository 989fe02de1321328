"""The things that are drawn, as tables with named columns. Lengths are micrometres of the specimen."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Self

import numpy as np

UNKNOWN_CABLE_RADIUS = 0.06
UNKNOWN_TERMINAL_RADIUS = 0.11
UNKNOWN_SOMA_RADIUS = 1.0
_ENOUGH_POINTS = 10_000


_no_numbers = partial(np.zeros, 0, np.int64)
_no_lengths = partial(np.zeros, 0)
_no_points = partial(np.zeros, (0, 3))
_no_marks = partial(np.zeros, 0, bool)


def radii_of(diameters_nm: np.ndarray, unknown: float) -> np.ndarray:
    """Return radii in micrometres from the store's diameters, which are negative where the source gave none."""
    return np.where(diameters_nm < 0, unknown, diameters_nm / 2000)


@dataclass(frozen=True, eq=False)
class Rows:
    """A table whose fields are equally long arrays."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        columns = [getattr(self, column.name) for column in fields(self)]
        if isinstance(rows, slice):
            return type(self)(*(column[rows] for column in columns))
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)(*(column.take(rows, axis=0) for column in columns))

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        """Return the rows of these tables, one table after another."""
        filled = [table for table in tables if len(table)]
        if len(filled) < 2:
            return filled[0] if filled else cls()
        columns = ([getattr(table, column.name) for table in filled] for column in fields(cls))
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class Cable(Rows):
    """Segments, each from a node's parent (its start) to the node (its end)."""

    neuron: np.ndarray = field(default_factory=_no_numbers)
    starts: np.ndarray = field(default_factory=_no_points)
    ends: np.ndarray = field(default_factory=_no_points)
    start_radii: np.ndarray = field(default_factory=_no_lengths)
    end_radii: np.ndarray = field(default_factory=_no_lengths)
    compartment: np.ndarray = field(default_factory=_no_numbers)
    leaves_soma: np.ndarray = field(default_factory=_no_marks)


@dataclass(frozen=True, eq=False)
class Somata(Rows):
    """Cell bodies."""

    neuron: np.ndarray = field(default_factory=_no_numbers)
    points: np.ndarray = field(default_factory=_no_points)
    radii: np.ndarray = field(default_factory=_no_lengths)


@dataclass(frozen=True, eq=False)
class TerminalPoints(Rows):
    """Terminals, whether or not they are paired."""

    neuron: np.ndarray = field(default_factory=_no_numbers)
    points: np.ndarray = field(default_factory=_no_points)
    radii: np.ndarray = field(default_factory=_no_lengths)
    is_pre: np.ndarray = field(default_factory=_no_marks)


@dataclass(frozen=True, eq=False)
class SynapsePoints(Rows):
    """Synapses, each with both of its terminals."""

    pre_neuron: np.ndarray = field(default_factory=_no_numbers)
    post_neuron: np.ndarray = field(default_factory=_no_numbers)
    pre: np.ndarray = field(default_factory=_no_points)
    post: np.ndarray = field(default_factory=_no_points)
    pre_radii: np.ndarray = field(default_factory=_no_lengths)
    post_radii: np.ndarray = field(default_factory=_no_lengths)

    @property
    def middles(self) -> np.ndarray:
        """Where each synapse lies: half way between its terminals."""
        return (self.pre + self.post) / 2

    def ends(self, side: str) -> TerminalPoints:
        """Return their "pre" or "post" terminals."""
        is_pre = np.full(len(self), side == "pre")
        if side == "pre":
            return TerminalPoints(self.pre_neuron, self.pre, self.pre_radii, is_pre)
        return TerminalPoints(self.post_neuron, self.post, self.post_radii, is_pre)


@dataclass(eq=False)
class Content:
    """What there is to draw of an sVOI, of some neurons or of a route."""

    cable: Cable = field(default_factory=Cable)
    somata: Somata = field(default_factory=Somata)
    synapses: SynapsePoints = field(default_factory=SynapsePoints)
    terminals: TerminalPoints = field(default_factory=TerminalPoints)  # but for the ends of those synapses
    dots: np.ndarray = field(default_factory=_no_points)  # for the density of synapses that are too many to read
    is_sample: bool = False  # whether the cable is that of only some of the neurons
    notes: list[str] = field(default_factory=list)  # on what else was left out

    def terminal_counts(self, numbers: np.ndarray) -> np.ndarray:
        """Return how many of its lone terminals and ends of synapses each of these neurons has."""
        owners = np.concatenate([self.terminals.neuron, self.synapses.pre_neuron, self.synapses.post_neuron])
        owners.sort()
        return owners.searchsorted(numbers, "right") - owners.searchsorted(numbers)

    def points(self) -> np.ndarray:
        """Return enough of its points to tell its extent."""
        cable = self.cable
        clouds = [cable.starts, cable.ends, self.somata.points, self.terminals.points, self.synapses.post, self.dots]
        return np.concatenate([cloud[:: len(cloud) // _ENOUGH_POINTS + 1] for cloud in clouds])
