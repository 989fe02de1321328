"""Where an edit has put terminals, so that whatever names them can follow: verdicts, and known partners."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nanoatlas.core.columns import Table, take, xyz, xyz_columns
from nanoatlas.core.ids import row_keys
from nanoatlas.core.lookup import find_rows, isin
from nanoatlas.proofreading.editable_neuron import EditableNeuron
from nanoatlas.store.known_pairs import has_partner, partner_columns, partner_keys, partner_positions
from nanoatlas.store.schema import SIDES


class Move(Protocol):
    """A terminal is named by its kind, the key of its neuron's id, and its position."""

    @property
    def key(self) -> int:
        """The key of the neuron that had the terminals."""

    @property
    def sources(self) -> np.ndarray:
        """Where the presynaptic ones among them were."""

    def apply(self, is_pre: bool, keys: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the new keys and positions of any terminals of one kind."""


@dataclass(frozen=True)
class SplitOff:
    """The terminals on the marked nodes of `before` went to a new neuron."""

    before: EditableNeuron
    marks: np.ndarray
    new_key: int

    @property
    def key(self) -> int:
        return self.before.key

    @property
    def sources(self) -> np.ndarray:
        terminals = self.before.terminals
        return xyz(terminals)[terminals["pre"] & self.marks[terminals["node"]]]

    def apply(self, is_pre: bool, keys: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero(keys == self.key)
        terminals = take(self.before.terminals, self.before.terminals["pre"] == is_pre)
        found, _ = find_rows(row_keys(*xyz(terminals).T), row_keys(*points[rows].T))
        nodes = np.append(terminals["node"], -1)[found]
        is_made_by_rule = found < 0
        nodes[is_made_by_rule] = self.before.nearest_nodes(points[rows[is_made_by_rule]])
        is_split_off = self.marks[nodes]
        keys = keys.copy()
        keys[rows[is_split_off]] = self.new_key
        return keys, points


@dataclass(frozen=True)
class Merged:
    """All terminals of one neuron went to another."""

    key: int
    sources: np.ndarray
    new_key: int

    def apply(self, is_pre: bool, keys: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.where(keys == self.key, self.new_key, keys), points


@dataclass(frozen=True)
class Shifted:
    """The only terminal of its kind at a position went to another position."""

    key: int
    is_pre: bool
    start: np.ndarray
    end: np.ndarray

    @property
    def sources(self) -> np.ndarray:
        return self.start[None] if self.is_pre else np.zeros((0, 3), np.int32)

    def apply(self, is_pre: bool, keys: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_moved = (keys == self.key) & (points == self.start).all(axis=1) & (is_pre == self.is_pre)
        return keys, np.where(is_moved[:, None], self.end, points)


def moved_places(places: Table, move: Move) -> Table:
    """Return verdicts, or synapses named as verdicts name them, after a move."""
    for side in SIDES:
        keys, points = move.apply(side == "pre", places[f"{side}_key"].astype(np.int64), xyz(places, f"{side}_"))
        places = places | {f"{side}_key": keys} | xyz_columns(points, f"{side}_")
    return places


def with_moved_partners(terminals: Table, move: Move) -> Table:
    """Return terminals that point at where their known partners have gone: the same table, if none has."""
    rows = np.flatnonzero(has_partner(terminals) & (partner_keys(terminals) == move.key))
    if not len(rows):
        return terminals
    partners = xyz(partner_positions(take(terminals, rows)))
    has_moved = isin(row_keys(*partners.T), row_keys(*move.sources.T))
    if not has_moved.any():
        return terminals
    rows = rows[has_moved]
    keys, points = move.apply(True, np.full(len(rows), move.key), partners[has_moved])
    offsets = points - xyz(terminals)[rows]

    moved = dict(terminals)
    for name, values in partner_columns(keys, list(offsets.T)).items():
        moved[name] = terminals[name].astype(np.int32)
        moved[name][rows] = values
    return moved
